"""Is the stationarity test flattered by a search? Its false alarms and power after `auto`, at T = 500."""

import numpy as np
import pandas as pd
from _processes import STATIONARY, Truth
from _study import Row, averages, finish, options, replicate, show

import lsb_bayes as lsb

CHANGING = {"changing AR(1)": Truth(lsb.AR(1), {"pacf1": [-0.5, 2], "sigma": 0})}
TRUTHS = STATIONARY | CHANGING


def trial(seed: int, process: str) -> Row:
    fit = lsb.auto(TRUTHS[process].simulate(500, seed), method="laplace", random_seed=seed, progressbar=False)
    test = fit.stationarity(progressbar=False)
    return {
        "chosen": repr(fit.process),
        "tested": test.model,
        "p_value": test.p_value,
        "log_bf10": test.log_bf10,
        "lr_rejects": test.p_value < 0.05,
        "bf_above_10": test.log_bf10 > np.log(10),
    }


def study(count: int, workers: int = 1, processes: tuple[str, ...] = tuple(TRUTHS)) -> pd.DataFrame:
    return replicate(trial, [{"process": name} for name in processes], count, workers)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    pooled = runs[runs.process.isin(STATIONARY)].assign(process="all stationary")
    return averages(pd.concat([runs, pooled]), ["process"], ["lr_rejects", "bf_above_10"])


if __name__ == "__main__":
    args = options(__doc__, replicates=(200, 2))
    runs = study(args.replicates, args.workers, ("AR(2)", *CHANGING) if args.quick else tuple(TRUTHS))
    show(summary(runs), args.out / "rates.csv")
    finish(runs, args.out)
