"""Trend, season and covariate: how often the bands of components, coefficients and forecasts hold the truth.

Each series is a line, a monthly pattern with one busy month, a covariate and AR(1) noise with correlation 0.5.
"""

import _study
import numpy as np
import pandas as pd
from scipy import signal

import lsb_bayes as lsb

STEPS = 12


def trial(seed: int, length: int, method: str) -> _study.Row:
    rng, t = np.random.default_rng(seed), np.arange(length + STEPS)
    rain = pd.Series(rng.gamma(2, 1, len(t)), name="rain")
    season = 3 * np.cos(2 * np.pi * (t / 12 + rng.random())) + 3 * ((t % 12 == 11) - 1 / 12)
    truth = np.array([10 + 5 * t / length, season, 0.7 * rain])
    y = truth.sum(0) + signal.lfilter([1], [1, -0.5], rng.standard_normal(len(t) + 50))[50:]
    mean = lsb.Trend() + lsb.Seasonal(12) + lsb.Covariates(rain)
    model = lsb.Model(y[:length], lsb.AR(1), basis=lsb.Constant(), mean=mean)
    fit = model.fit(method, random_seed=seed, draws=300, chains=2, progressbar=False)
    parts, ahead = fit.components(0.9, draws=600), fit.forecast(STEPS, ci_prob=0.9, draws=400)
    held = ((parts.lower <= truth[:, :length]) & (truth[:, :length] <= parts.upper)).mean("time").to_series()
    forecast = float(((ahead.lower <= y[length:]) & (y[length:] <= ahead.upper)).mean())
    return {**held, "forecast": forecast, "false_alarm": not fit.diagnose()["autocorrelation"].ok}


def study(replicates: int, workers: int = 1) -> pd.DataFrame:
    cases = [{"length": n, "method": method} for n in (60, 240) for method in ("mle", "laplace", "nuts")]
    return _study.replicate(trial, cases, replicates, workers)


if __name__ == "__main__":
    args = _study.options(__doc__, replicates=(100, 2))
    runs = study(args.replicates, args.workers)
    columns = ["trend", "season", "rain", "forecast", "false_alarm"]
    _study.show(_study.averages(runs, ["length", "method"], columns), args.out / "coverage.csv", 3)
    _study.finish(runs, args.out)
