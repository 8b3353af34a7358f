"""The paper's study of Whittle's block length N and step S, on the AR(2) that turns into an AR(1).

The error is the root mean square over time, series and the curves phi21 and phi22. Every setting sees the same
series, so differences between settings are more precise than their standard errors suggest.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _processes import AR2_TO_AR1
from _study import Row, finish, options, panels, replicate, root_averages, show
from estimation import squared_errors

import lsb_bayes as lsb

EXPONENTS, STEPS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8), (0.35, 0.5, 0.8)


def trial(seed: int, length: int) -> list[Row]:
    y, rows = AR2_TO_AR1.simulate(length, seed), []
    for exponent, step in product(EXPONENTS, STEPS):
        block = round(length**exponent)
        errors = squared_errors(y, lsb.Whittle(block, round(step * block)))
        rows.append({"exponent": exponent, "step": step, "error": np.mean(list(errors.values()))})
    return rows


def study(count: int, workers: int = 1, lengths: tuple[int, ...] = (512, 1024)) -> pd.DataFrame:
    return replicate(trial, [{"length": length} for length in lengths], count, workers)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    return root_averages(runs, ["length", "exponent", "step"], ["error"])


def draw(table: pd.DataFrame, path: Path) -> None:
    figure, axes = panels(1, 2, sharey=True)
    for ax, length in zip(axes, table.index.unique("length"), strict=True):
        for step in STEPS:
            rows = table.loc[length].xs(step, level="step")
            ax.errorbar(rows.index, rows.error, 2 * rows.error_se, marker="o", ms=3, label=f"S = {step} N")
        ax.set(title=f"T = {length}", xlabel="log N / log T")
    axes[0].set(ylabel="error, ± 2 standard errors", ylim=(0, None))
    axes[1].legend()
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__, replicates=(100, 2))
    runs = study(args.replicates, args.workers)
    show(table := summary(runs), args.out / "errors.csv")
    draw(table, args.out / "errors.png")
    finish(runs, args.out)
