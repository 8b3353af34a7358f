"""Is a change in the measuring mistaken for one in the process? False alarms, power, coverage and calibration.

The process is an Ornstein-Uhlenbeck one of variance 1, with 300 values. Its decay time is 5, or grows from 2 to 12.
Its errors shrink from an sd of 1.2 to 0.1 and are known; or its times are random, and grow six times denser.
"""

import numpy as np
import pandas as pd
from _study import Row, averages, finish, options, replicate, show
from scipy import stats

import lsb_bayes as lsb

LENGTH, COUNTS, RANKS = 300, 60, 40
LAPLACE = {"method": "laplace", "random_seed": 1, "progressbar": False}


def record(seed: int, measuring: str, slows: bool) -> tuple[pd.Series, lsb.Noisy | None, np.ndarray]:
    """The values, their observation, and the process at their times."""
    rng, dense = np.random.default_rng(seed), measuring == "denser sampling"
    steps = rng.exponential(np.geomspace(2.15, 2.15 / 6, LENGTH)) if dense else np.ones(LENGTH)
    time, x = steps.cumsum(), rng.standard_normal(LENGTH)
    decay = 2 * 6 ** (time / time[-1]) if slows else 5
    for i, kept in enumerate(np.exp(-steps / decay)[1:], 1):
        x[i] = kept * x[i - 1] + np.sqrt(1 - kept**2) * x[i]
    if dense:
        return pd.Series(x, time), None, x
    sd = np.linspace(1.2, 0.1, LENGTH)
    return pd.Series(x + sd * rng.standard_normal(LENGTH)), lsb.Noisy(sd), x


def trial(seed: int, measuring: str, slows: bool) -> Row:
    y, observation, x = record(seed, measuring, slows)
    given = {"observation": observation} if observation else {}
    linear = lsb.Model(y, lsb.AR(1), basis=lsb.Polynomial(1), **given).fit(**LAPLACE)
    row = {"lr_rejects": linear.stationarity(progressbar=False).p_value < 0.05}
    if slows:
        return row | {"auto_says_change": np.nan, "signal_coverage": np.nan}
    found = lsb.auto(y, **given, **LAPLACE)
    bands = found.signal(draws=400)
    covered = float(((bands["lower"] < x) & (x < bands["upper"])).mean()) if observation else np.nan
    return row | {"auto_says_change": found.stationarity().conclusion == "change", "signal_coverage": covered}


def ranks(seed: int) -> Row:
    """Simulation-based calibration of NUTS for counts: where the true coefficients fall among the draws."""
    import pymc as pm

    rng, laws = np.random.default_rng(seed), {"pacf1": (1.0, 0.7), "sigma": (-0.9, 0.3), "mean": (1.0, 0.7)}
    truth = {name: [rng.normal(*law)] for name, law in laws.items()}
    model = {"basis": lsb.Constant(), "observation": lsb.Poisson()}
    y = lsb.simulate(lsb.AR(1), truth, COUNTS, random_seed=rng, **model)
    prior = lsb.Priors(level={name: pm.Normal.dist(*law) for name, law in laws.items()})
    fit = lsb.Model(y, lsb.AR(1), prior=prior, **model).fit(
        draws=10 * (RANKS - 1), chains=1, random_seed=seed, progressbar=False
    )
    draws = fit.idata["posterior"]
    return {name: int((draws[name].to_numpy().ravel()[::10] < truth[name][0]).sum()) for name in laws}


def uniformity(runs: pd.DataFrame) -> pd.DataFrame:
    """The p-value of each coefficient's ranks, in eight bins."""
    kept = runs.loc[runs.failure == "", ["pacf1", "sigma", "mean"]].astype(int)
    tests = {name: stats.chisquare(np.bincount(8 * kept[name] // RANKS, minlength=8)).pvalue for name in kept}
    return pd.DataFrame({"p_value": tests, "mean_rank": (kept.mean() + 0.5) / RANKS})


if __name__ == "__main__":
    args = options(__doc__, replicates=(100, 1))
    kinds = ["denser sampling"] if args.quick else ["shrinking errors", "denser sampling"]
    cases = [{"measuring": kind, "slows": slows} for slows in (False, True) for kind in kinds]
    runs = replicate(trial, cases, args.replicates, args.workers)
    columns = ["auto_says_change", "lr_rejects", "signal_coverage"]
    show(averages(runs, ["slows", "measuring"], columns), args.out / "rates.csv", 3)
    calibration = replicate(ranks, [{}], 2 * args.replicates, args.workers)
    show(uniformity(calibration), args.out / "calibration.csv", 3)
    finish(pd.concat([runs, calibration]), args.out)
