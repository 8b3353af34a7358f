"""Effects and seasons that change: whether `auto` finds them, when, and whether its bands hold the truth.

An effect is that of one covariate in 400 values of AR(1) noise with correlation 0.5. A season is a yearly cycle of
amplitude 0.3 in 240 months of noise with sd 0.03. The weekend case is six weeks of hours, forecast for a seventh.
"""

import _study
import numpy as np
import pandas as pd
from scipy import signal

import lsb_bayes as lsb

LENGTH, MONTHS, WEEK = 400, 240, 168


def auto(y: pd.Series | np.ndarray, seed: int, **options: object) -> lsb.Fit:
    return lsb.auto(y, method="laplace", random_seed=seed, progressbar=False, **options)


def likely(fit: lsb.Fit, what: str) -> pd.DataFrame:
    return fit.changes().query(f"what == '{what}' and probability >= 0.5")


def effect(seed: int, course: str, given: bool) -> _study.Row:
    """If the course is `given`, the model is `Covariates * Spline(6)` or `Covariates * Breaks()`."""
    rng, u = np.random.default_rng(seed), np.linspace(0, 1, LENGTH)
    moves = {
        "constant": 0 * u,
        "drift": np.sin(np.pi * (1.5 * u + rng.random())) / 2,
        "jump": u > rng.uniform(0.2, 0.8),
    }
    x, truth = rng.normal(0.5, 1, LENGTH), 1 - moves[course]
    y = truth * x + signal.lfilter([1], [1, -0.5], rng.standard_normal(LENGTH + 50))[50:]
    if given:
        mean = lsb.Covariates(x) * (lsb.Breaks() if course == "jump" else lsb.Spline(6))
        model = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=mean)
        fit = model.fit("laplace", random_seed=seed, progressbar=False)
    else:
        fit = auto(y, seed, mean=lsb.Covariates(x))
    bands = fit.effects().isel(covariate=0)
    return {
        "covered": float(((bands.lower <= truth) & (truth <= bands.upper)).mean()),
        "found": len(likely(fit, "effect")) > 0,
    }


def season(seed: int, change: str, shape: str) -> _study.Row:
    rng, t = np.random.default_rng(seed), np.arange(MONTHS)
    start, angle = rng.integers(60, 180), 2 * np.pi * (t / 12 + rng.random())
    angle -= 2 * np.pi / 6 * (t >= start) * (change == "later")
    cycle = np.cos(angle) if shape == "sinusoid" else np.exp(2 * np.cos(angle)) / 3.3 - 0.7
    cycle *= np.where((t >= start) & (change == "shrinks"), 0.1, 0.3)
    months = pd.date_range("2000", periods=MONTHS, freq="MS")
    found = likely(auto(pd.Series(5 + cycle + rng.normal(0, 0.03, MONTHS), months), seed), "season")
    return {"found": len(found) > 0, "in_time": (abs(months.searchsorted(found["time"]) - start) <= 6).any()}


def weekend(seed: int) -> _study.Row:
    hours = pd.date_range("2024", periods=7 * WEEK, freq="h")
    hour = hours.hour.to_numpy()
    working = 50 + 15 * np.exp(-((hour - 8) ** 2) / 4) + 20 * np.exp(-((hour - 18) ** 2) / 6)
    y = np.where(hours.day_of_week < 5, working, 45 + 12 * np.exp(-((hour - 13) ** 2) / 16))
    y += np.random.default_rng(seed).normal(0, 2, len(y))
    ahead = auto(pd.Series(y, hours)[:-WEEK], seed).forecast(WEEK).estimate.to_numpy()
    return {
        "forecast": np.mean((ahead - y[-WEEK:]) ** 2),
        "last_week": np.mean((y[-2 * WEEK : -WEEK] - y[-WEEK:]) ** 2),
    }


if __name__ == "__main__":
    args = _study.options(__doc__, replicates=(40, 1))
    courses = [
        {"course": one, "given": given} for given in (True, False) for one in ("constant", "drift", "jump")
    ]
    seasons = [
        {"change": one, "shape": shape}
        for shape in ("sinusoid", "peaked")
        for one in ("none", "shrinks", "later")
    ]
    of_effects = _study.replicate(
        effect, courses[-1:] if args.quick else courses, args.replicates, args.workers
    )
    _study.show(
        _study.averages(of_effects, ["given", "course"], ["covered", "found"]), args.out / "effects.csv", 3
    )
    count = (args.replicates + 1) // 2
    of_seasons = _study.replicate(season, seasons[-1:] if args.quick else seasons, count, args.workers)
    _study.show(
        _study.averages(of_seasons, ["shape", "change"], ["found", "in_time"]), args.out / "seasons.csv", 3
    )
    runs = [of_effects, of_seasons]
    if not args.quick:
        runs.append(_study.replicate(weekend, [{}], 3, args.workers).assign(case="weekend"))
        _study.show(
            _study.root_averages(runs[-1], ["case"], ["forecast", "last_week"]), args.out / "weekend.csv", 2
        )
    _study.finish(pd.concat(runs), args.out)
