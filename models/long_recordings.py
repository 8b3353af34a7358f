"""Does `auto(method="laplace")`, told nothing, follow twenty minutes of two wandering rhythms second by second?

`error` is the mean squared error of the log spectrum, and `coverage` the share of it inside the 95% bands. The rival
is a least-squares AR(4), the true order, in a sliding Hann window whose width the truth shows to be best.
"""

import _wandering_rhythms as rhythms
import numpy as np
from _study import Row, averages, finish, options, replicate, show
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

import lsb_bayes as lsb

STRIDE = 50  # between the times that are scored
WINDOWS = (301, 451, 601, 901, 1301, 1801, 2501)


def sliding(y: np.ndarray, window: int) -> np.ndarray:
    rows, taper = sliding_window_view(np.pad(y, (4, 0)), 5)[:, ::-1], np.hanning(window)
    products = fftconvolve(rows[:, :, None] * rows[:, None], taper[:, None, None], "same", axes=0)
    moments = products[::STRIDE] / fftconvolve(np.ones(len(y)), taper, "same")[::STRIDE, None, None]
    first = np.linalg.inv(moments)[:, 0]  # the prediction-error filter over its variance
    return rhythms.log_density(first / first[:, :1], first[:, 0] ** -0.5)


def trial(seed: int, seconds: int, length: int) -> Row:
    y, at = rhythms.simulate(length, seed, seconds), np.arange(0, length, STRIDE)
    truth = rhythms.log_density(*(part[at] for part in rhythms.equation(length, seed, seconds)))
    fit = lsb.auto(y, fs=rhythms.RATE, method="laplace", random_seed=seed, progressbar=False)
    band = fit.spectrum(rhythms.FREQUENCY, time=at / rhythms.RATE)
    estimate, lower, upper = (np.log(band[name].to_numpy()) for name in ("estimate", "lower", "upper"))
    return {
        "error": np.mean((estimate - truth) ** 2),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "sliding": min(np.mean((sliding(y, window) - truth) ** 2) for window in WINDOWS),
        "reason": fit.search.reason,
    }


if __name__ == "__main__":
    args = options(__doc__, replicates=(8, 1))
    speeds, length = ((5,), 20_000) if args.quick else ((5, 20), 120_000)
    cases = [{"seconds": seconds, "length": length} for seconds in speeds]
    runs = replicate(trial, cases, args.replicates, args.workers, same_seeds=True)
    show(averages(runs, ["seconds"], ["error", "sliding", "coverage"]), args.out / "errors.csv")
    finish(runs, args.out)
