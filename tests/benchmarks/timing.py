"""What the benchmarks share."""

import resource
import time

import numpy as np

import lsb_bayes as lsb

PAPER = {"basis": {"pacf": lsb.Spline(4), "sigma": lsb.Spline(7)}, "mean": None}


def eeg():
    return lsb.datasets.load("ect_eeg").to_numpy()


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def once(function):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def fastest(*functions, budget=2.0):
    """Each function's least seconds, over rounds in which they take turns, after a first call."""
    for one in functions:
        one()
    rounds = max(2, int(budget / sum(once(one)[1] for one in functions)))
    return np.min([[once(one)[1] for one in functions] for _ in range(min(rounds, 300))], axis=0)


def curves_for(process, size=4):
    """Moderate curves on `Spline(size)`: partial autocorrelations that move by about a quarter of their range."""
    rng = np.random.default_rng(0)
    coef = {}
    for j, curve in enumerate(process.curves):
        level = 0 if curve.name == "sigma" else 1 if curve.name == "delta" else 0.8 * (-1) ** j / (1 + j / 2)
        coef[curve.name] = np.r_[level, rng.normal(0, 0.5 / (1 + j / 2), size - 1)] / (
            1 + (curve.group == "cepstrum")
        )
    return coef


def gradient_of(process, length, memory=None):
    """A function that evaluates the log-likelihood and its gradient, at the truth."""
    coef, basis = curves_for(process), lsb.Spline(4)
    y = lsb.simulate(process, coef, length, basis=basis, random_seed=0, memory=200)
    spec = lsb.Model(y, process, basis=basis, mean=None, likelihood=lsb.LevinsonDurbin(memory)).spec
    theta = spec.coordinates.theta(coef)
    return lambda: spec.evaluate(theta)
