"""The paper's study of the LR test's size and power, with the Bayes factor beside it.

An AR(1) has pacf1 = (0.5, slope) on (1, u). Size is measured on 20 times as many series as power, from the
two maximised likelihoods alone. The Bayes factor is by Laplace, under the default prior.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _processes import Truth
from _study import Row, averages, finish, options, panels, replicate, show
from scipy import stats

import lsb_bayes as lsb

PAPER_SIZE = {300: 0.0527, 500: 0.0476, 1000: 0.0510, 2000: 0.0499}
POWER = [{"length": length, "slope": slope} for length in (500, 2000) for slope in (0, 0.3, 0.6, 0.9, 1.2)]
LINEAR, CRITICAL = {"pacf": lsb.Polynomial(1)}, stats.chi2.isf(0.05, 1)


def model(seed: int, length: int, slope: float, basis: object = LINEAR) -> lsb.Model:
    y = Truth(lsb.AR(1), {"pacf1": [0.5, slope], "sigma": 0}).simulate(length, seed)
    return lsb.Model(y, lsb.AR(1), basis=basis, mean=None)


def size_trial(seed: int, length: int) -> Row:
    full, null = (
        model(seed, length, 0, one).fit("mle", progressbar=False) for one in (LINEAR, lsb.Constant())
    )
    statistic = 2 * (full.loglik - null.loglik)
    return {"statistic": statistic, "size": statistic > CRITICAL}


def power_trial(seed: int, length: int, slope: float) -> Row:
    test = model(seed, length, slope).fit("map", progressbar=False).stationarity(progressbar=False)
    return {
        "statistic": test.statistic,
        "lr_rejects": test.p_value < 0.05,
        "bf_above_10": test.log_bf10 > np.log(10),
        "bf_below_third": test.log_bf10 < -np.log(3),
    }


def theoretical_power(length: int, slope: float) -> float:
    """From the noncentral chi-squared that the Fisher matrix implies."""
    fisher = model(0, length, slope).fisher({"pacf1": [0.5, slope], "sigma": [0]})
    return stats.ncx2.sf(CRITICAL, 1, length * slope**2 / np.linalg.inv(fisher)[1, 1])


def size_summary(runs: pd.DataFrame) -> pd.DataFrame:
    return averages(runs, ["length"], ["size"]).assign(paper=pd.Series(PAPER_SIZE))


def power_summary(runs: pd.DataFrame) -> pd.DataFrame:
    table = averages(runs, ["length", "slope"], ["lr_rejects", "bf_above_10", "bf_below_third"])
    return table.assign(lr_theory=[theoretical_power(*setting) for setting in table.index])


def draw(table: pd.DataFrame, path: Path) -> None:
    figure, axes = panels(1, 2, sharey=True)
    slopes = np.linspace(0, 1.2, 25)
    for ax, length in zip(axes, table.index.unique("length"), strict=True):
        rows = table.loc[length]
        ax.plot(
            slopes, [theoretical_power(length, slope) for slope in slopes], "C0", lw=1, label="LR, in theory"
        )
        ax.errorbar(rows.index, rows.lr_rejects, 2 * rows.lr_rejects_se, fmt="C0o", label="LR rejects at 5%")
        ax.errorbar(
            rows.index, rows.bf_above_10, 2 * rows.bf_above_10_se, fmt="C1s:", label="Bayes factor > 10"
        )
        ax.set(title=f"T = {length}", xlabel="slope of pacf1, on the link scale")
    axes[0].set_ylabel("share of series, ± 2 standard errors")
    axes[1].legend(fontsize="small")
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__, replicates=(200, 2))
    size = replicate(size_trial, [{"length": one} for one in PAPER_SIZE], 5 * args.replicates, args.workers)
    show(size_summary(size), args.out / "size.csv")
    power = replicate(power_trial, POWER, args.replicates, args.workers)
    show(table := power_summary(power), args.out / "power.csv", digits=3)
    draw(table, args.out / "power.png")
    finish(pd.concat([size, power]), args.out)
