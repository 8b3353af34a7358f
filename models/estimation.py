"""The paper's estimation study: Levinson-Durbin (LD) against block Whittle, with the Bayesian estimate beside them.

An AR(2) turns into an AR(1). A series' error is the root mean square over time of the curves phi21 and phi22.
The Bayesian estimate is the posterior mode under LD and the default prior.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _processes import AR2_TO_AR1, Truth, times
from _study import Row, averages, finish, options, panels, replicate, root_averages, show

import lsb_bayes as lsb

LENGTHS = (128, 512, 2048, 4096)
ESTIMATORS = {"LD": (lsb.LevinsonDurbin(), "mle"), "Whittle": (lsb.Whittle(), "mle")}
ESTIMATORS["Bayes"] = (lsb.LevinsonDurbin(), "map")
# Errors of phi21 and phi22 at each length, from the results that the paper's authors stored.
AUTHORS = {
    "LD": [(0.129, 0.126), (0.059, 0.061), (0.030, 0.031), (0.022, 0.022)],
    "Whittle": [(0.203, 0.145), (0.082, 0.073), (0.038, 0.035), (0.026, 0.025)],
}


def _phi(truth: Truth, u: np.ndarray) -> np.ndarray:
    first, second = truth.curve("pacf1", u), truth.curve("pacf2", u)
    return np.array([first * (1 - second), second])


def squared_errors(y: np.ndarray, likelihood: lsb.Whittle | lsb.LevinsonDurbin, method: str = "mle") -> Row:
    model = lsb.Model(y, lsb.AR(2), basis={"pacf": lsb.Polynomial(2)}, mean=None, likelihood=likelihood)
    fitted, u = Truth(lsb.AR(2), model.fit(method, progressbar=False).coef), times(len(y))
    return dict(zip(("phi21", "phi22"), ((_phi(fitted, u) - _phi(AR2_TO_AR1, u)) ** 2).mean(1), strict=True))


def trial(seed: int, length: int) -> list[Row]:
    y = AR2_TO_AR1.simulate(length, seed)
    return [{"estimator": name, **squared_errors(y, *how)} for name, how in ESTIMATORS.items()]


def study(count: int, workers: int = 1, lengths: tuple[int, ...] = LENGTHS) -> pd.DataFrame:
    return replicate(trial, [{"length": length} for length in lengths], count, workers)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """The mean of each series' error. Read as pooled errors, the authors' would beat the Cramér-Rao bound."""
    roots = runs.assign(phi21=np.sqrt(runs.phi21), phi22=np.sqrt(runs.phi22))
    table = averages(roots, ["estimator", "length"], ["phi21", "phi22"]).loc[list(ESTIMATORS)]
    theirs = {
        name: pd.DataFrame(rows, LENGTHS, ["authors_phi21", "authors_phi22"])
        for name, rows in AUTHORS.items()
    }
    return table.join(pd.concat(theirs, names=table.index.names))


def pooled(runs: pd.DataFrame) -> pd.DataFrame:
    """The root mean square over time and series together."""
    return root_averages(runs, ["estimator", "length"], ["phi21", "phi22"]).loc[list(ESTIMATORS)]


def efficient_errors(length: int) -> np.ndarray:
    """The Cramér-Rao bound on the pooled errors of phi21 and phi22, by the delta method."""
    model = lsb.Model(AR2_TO_AR1.simulate(length, 0), lsb.AR(2), basis={"pacf": lsb.Polynomial(2)}, mean=None)
    cov = np.linalg.inv(length * model.fisher(AR2_TO_AR1.coef | {"sigma": [0]}))[:6, :6]
    u = times(length)
    first, second = AR2_TO_AR1.curve("pacf1", u), AR2_TO_AR1.curve("pacf2", u)
    by_first, by_second = (np.vander(u, 3, increasing=True).T * (1 - pacf**2) / 2 for pacf in (first, second))
    slopes = np.array([[*(by_first * (1 - second)), *(-by_second * first)], [*(0 * by_first), *by_second]])
    return np.sqrt(np.einsum("cit,ij,cjt->c", slopes, cov, slopes) / length)


def draw(table: pd.DataFrame, path: Path) -> None:
    figure, axes = panels(1, 2, sharey=True)
    for ax, curve in zip(axes, ("phi21", "phi22"), strict=True):
        for i, name in enumerate(ESTIMATORS):
            rows = table.loc[name]
            root = np.sqrt(rows.index)
            ax.errorbar(
                rows.index, root * rows[curve], 2 * root * rows[f"{curve}_se"], color=f"C{i}", label=name
            )
            if name in AUTHORS:
                ax.plot(rows.index, root * rows[f"authors_{curve}"], f"C{i}x:", label=f"{name}, the authors'")
        ax.set(title=curve, xlabel="T", xscale="log")
        ax.set_xticks(rows.index, rows.index)
        ax.minorticks_off()
    axes[0].set_ylabel("√T × error, ± 2 standard errors")
    axes[1].legend(fontsize="small")
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__, replicates=(200, 3))
    runs = study(args.replicates, args.workers)
    show(table := summary(runs), args.out / "errors.csv")
    show(pooled(runs), args.out / "pooled.csv")
    bounds = pd.DataFrame(map(efficient_errors, LENGTHS), LENGTHS, ["phi21", "phi22"])
    show(bounds, args.out / "cramer_rao.csv")
    draw(table, args.out / "errors.png")
    finish(runs, args.out)
