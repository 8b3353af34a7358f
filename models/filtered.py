"""Is `auto` right on filtered recordings? False alarms, power, the spectrum in the pass band, and time.

Series are AR(1) at 250 Hz before the filter. Their lag-1 correlation is 0.5, or drifts from -0.3 to 0.7.
The Bayes factor is set beside that of the signal band alone, resampled to a series that needs no floor.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from _study import Row, averages, finish, options, replicate, show
from scipy import fft, signal

import lsb_bayes as lsb

FS, LENGTH = 250, 600


def butterworth(edges: float | list[float], kind: str) -> Callable[[np.ndarray], np.ndarray]:
    return partial(signal.sosfiltfilt, signal.butter(4, edges, kind, fs=FS, output="sos"))


# Each filter, and a band in Hz that it leaves as it was.
FILTERS = {
    "low-pass 40 Hz": (butterworth(40, "low"), (2, 25)),
    "causal FIR 45 Hz": (partial(signal.lfilter, signal.firwin(83, 45, fs=FS), 1), (2, 35)),
    "band-pass 1-40 Hz": (butterworth([1, 40], "band"), (4, 25)),
    "band-pass 8-30 Hz": (butterworth([8, 30], "band"), (12, 24)),
    "high-pass 30 Hz": (butterworth(30, "high"), (50, 120)),
    "notch 50 Hz": (partial(signal.filtfilt, *signal.iirnotch(50, 30, FS)), (2, 40)),
}


def unfiltered(seed: int, drifts: bool) -> np.ndarray:
    x = np.random.default_rng(seed).standard_normal(LENGTH)
    for t, correlation in enumerate(
        np.linspace(-0.3, 0.7, LENGTH)[1:] if drifts else [0.5] * (LENGTH - 1), 1
    ):
        x[t] += correlation * x[t - 1]
    return x


def timed_fit(y: np.ndarray) -> tuple[lsb.Fit, float]:
    start = time.process_time()
    fit = lsb.auto(y, fs=FS, method="laplace", random_seed=1, progressbar=False)
    return fit, time.process_time() - start


def decimated(fit: lsb.Fit) -> np.ndarray:
    """The cosine components in the signal band, as a shorter series that fills all its frequencies."""
    y = fit.series.to_numpy()[np.isfinite(fit.residuals().to_numpy())]  # without a causal filter's start
    low, high = (round(2 * len(y) * edge / FS) for edge in fit.signal_band)
    return fft.idct(fft.dct(y)[low:high])


def trial(seed: int, kind: str, drifts: bool) -> Row:
    (apply, band), x = FILTERS[kind], unfiltered(seed, drifts)
    fit, seconds = timed_fit(y := apply(x))
    frequency, welch = signal.welch(y, FS, nperseg=125)
    inside = (frequency >= band[0]) & (frequency <= band[1])
    modelled = fit.spectrum(frequency[inside], time=fit.series.time[::30], draws=20).estimate
    return {
        "chosen": repr(fit.process),
        "change": fit.stationarity().conclusion == "change",
        "log_bf10": fit.stationarity().log_bf10,
        "log_bf10_decimated": timed_fit(decimated(fit))[0].stationarity().log_bf10,
        "db_over_welch": 10 * np.log10(float(modelled.mean()) / welch[inside].mean()),
        "seconds": seconds,
        "seconds_unfiltered": timed_fit(x)[1] if seed % 4 == 0 else np.nan,
    }


def study(count: int, workers: int = 1, kinds: tuple[str, ...] = tuple(FILTERS)) -> pd.DataFrame:
    timed_fit(unfiltered(0, False))  # loads the kernels
    cases = [{"kind": kind, "drifts": drifts} for drifts in (False, True) for kind in kinds]
    return replicate(trial, cases, count, workers)


if __name__ == "__main__":
    args = options(__doc__, replicates=(40, 1))
    runs = study(args.replicates, args.workers, ("low-pass 40 Hz",) if args.quick else tuple(FILTERS))
    columns = ["change", "log_bf10", "log_bf10_decimated", "db_over_welch", "seconds", "seconds_unfiltered"]
    show(averages(runs, ["drifts", "kind"], columns), args.out / "rates.csv", 2)
    finish(runs, args.out)
