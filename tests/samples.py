"""Simulated series with known curves."""

import json
from pathlib import Path

import numpy as np

import lsb_bayes as lsb

REFERENCE = json.loads((Path(__file__).parent / "records" / "reference.json").read_text())
LINE = lsb.Polynomial(1)
QUIET = {"progressbar": False}
CURVES = {
    lsb.WhiteNoise(): {},
    lsb.AR(2): {"pacf1": [0.4, 1.2], "pacf2": [-1.2, 0.6]},
    lsb.MA(1): {"ma_pacf1": [1.2, -1.5]},
    lsb.ARMA(1, 1): {"pacf1": [1.6, -0.6], "ma_pacf1": [0.6, 0.6]},
    lsb.EXP(2): {"cepstrum1": [0.7, -0.6], "cepstrum2": [-0.3, 0.3]},
    lsb.FD(): {"delta": [0.2, 1.2]},
    lsb.ARFIMA(1, 0): {"pacf1": [-1.4, 0.6], "delta": [0.6, 0.6]},
    lsb.FEXP(1): {"cepstrum1": [-0.8, 0.4], "delta": [0.6, 0.6]},
}
CURVES = {process: curves | {"sigma": [0.2, -0.4], "mean": [3.0]} for process, curves in CURVES.items()}


def drifting(process=lsb.AR(2), length=600, seed=0):  # noqa: B008
    return lsb.simulate(process, CURVES[process], length, basis=LINE, random_seed=seed)


def true_curves(process, length):
    """(curves, length), on the natural scale."""
    u = np.arange(1, length + 1) / length
    links = {"delta": lambda eta: np.tanh(eta / 2) / 2, "sigma": np.exp}
    return np.array(
        [
            links.get(name, (lambda eta: np.tanh(eta / 2)) if "pacf" in name else np.asarray)(
                np.polyval(coef[::-1], u)
            )
            for name, coef in CURVES[process].items()
        ]
    )


def steady(process, length, seed=0, **levels):
    return lsb.simulate(process, {"sigma": 0} | levels, length, basis=lsb.Constant(), random_seed=seed)


def flat(coef):
    return np.concatenate(list(coef.values()))
