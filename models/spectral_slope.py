"""The exponent of a 1/f background that moves from 1 to 2 under two peaks, against specparam in sliding windows.

Each series has 10,000 values at 250 Hz, and the exponent is taken from 2 to 40 Hz. specparam is run if it is installed,
on Welch's spectrum in windows of 4 and of 10 seconds.
"""

from importlib.util import find_spec

import _study
import numpy as np
from scipy import signal

import lsb_bayes as lsb

LENGTH, RATE, BETWEEN = 10_000, 250, (2, 40)
_KNOTS = 21  # steady series that are blended


def simulate(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The series and its exponent. The peaks are Gaussian in log power, as specparam supposes."""
    frequency, exponent = np.fft.rfftfreq(LENGTH, 1 / RATE), np.linspace(1, 2, LENGTH)
    centres, heights = rng.uniform([8, 18], [12, 25]), rng.uniform([0.6, 0.3], [1.2, 0.6])
    peaks = 10 ** (heights * np.exp(-0.5 * ((frequency[:, None] - centres) / [1.2, 2]) ** 2)).sum(1)
    noise, knots = np.fft.rfft(rng.standard_normal(LENGTH)), np.linspace(1, 2, _KNOTS)
    steady = (np.fft.irfft(noise * np.sqrt(peaks * (frequency.clip(0.5) / 10) ** -one)) for one in knots)
    weights = (np.interp(exponent, knots, row) for row in np.eye(_KNOTS))
    return sum(one * weight for one, weight in zip(steady, weights, strict=True)), exponent


def by_specparam(y: np.ndarray, at: np.ndarray, seconds: int) -> np.ndarray:
    from specparam import SpectralModel

    found, width = [], seconds * RATE
    for start in (at - width // 2).clip(0, len(y) - width):
        model = SpectralModel(peak_width_limits=(1, 8), max_n_peaks=4, verbose=False)
        model.fit(*signal.welch(y[start : start + width], RATE, nperseg=2 * RATE), BETWEEN)
        found.append(model.get_params("aperiodic", "exponent"))
    return np.array(found)


def trial(seed: int, model: str) -> _study.Row:
    y, exponent = simulate(np.random.default_rng(seed))
    at, options = np.linspace(0, LENGTH - 1, 41).astype(int), {"random_seed": seed, "progressbar": False}
    if model.startswith("specparam"):
        return {"error": np.mean((by_specparam(y, at, int(model.split()[1])) - exponent[at]) ** 2)}
    if model == "auto":
        fit = lsb.auto(y, fs=RATE, method="laplace", **options)
    else:
        fit = lsb.Model(y, lsb.AR(40), basis=lsb.Spline(3), fs=RATE).fit("laplace", **options)
    slope = fit.spectral_slope(BETWEEN, time=at / RATE, draws=200).estimate
    return {"error": float(((slope - exponent[at]) ** 2).mean())}


if __name__ == "__main__":
    args = _study.options(__doc__, replicates=(6, 1))
    models = ["AR(40)"] if args.quick else ["AR(40)", "auto"]
    models += ["specparam 4 s", "specparam 10 s"] if find_spec("specparam") else []
    cases = [{"model": one} for one in models]
    runs = _study.replicate(trial, cases, args.replicates, args.workers, same_seeds=True)
    _study.show(_study.root_averages(runs, ["model"], ["error"]), args.out / "errors.csv", 3)
    _study.finish(runs, args.out)
