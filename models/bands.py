"""Frequentist against Bayesian 95% bands: coverage and width as T grows, and near a boundary.

The truth lies in the fitted basis. NUTS runs one chain of 500 draws, on a sixth of the series except at T = 1024.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from _processes import AR2_TO_AR1, Truth, link, times
from _study import Row, averages, finish, options, panels, replicate, show

import lsb_bayes as lsb

TRUTHS = {
    "AR(2)": Truth(lsb.AR(2), AR2_TO_AR1.coef | {"sigma": [0, 0.5]}),
    "pacf 0.90 to 0.99": Truth(lsb.AR(1), {"pacf1": [link(0.9), link(0.99) - link(0.9)], "sigma": [0, 0.5]}),
    "delta 0.35 to 0.48": Truth(lsb.FD(), {"delta": [link(0.7), link(0.96) - link(0.7)], "sigma": [0, 0.5]}),
}
SETTINGS = [("AR(2)", 64), ("AR(2)", 256), ("AR(2)", 1024)]
SETTINGS += [("pacf 0.90 to 0.99", 256), ("delta 0.35 to 0.48", 256)]
METHODS = ("mle", "laplace", "nuts")
MEASURES = ["pointwise", "simultaneous", "width"]


def fitted(model: lsb.Model, method: str, seed: int) -> lsb.Fit:
    if method != "advi":
        return model.fit(method, random_seed=seed, chains=1, draws=500, progressbar=False)
    import pymc as pm
    import pytensor

    # It starts at the mode, in whitened coordinates, so a short run converges: compiling would take longer.
    with pytensor.config.change_flags(mode="FAST_COMPILE"), model.pymc:
        approximation = pm.fit(
            500, obj_optimizer=pm.adam(learning_rate=0.015), random_seed=seed, progressbar=False
        )
        return model.from_idata(approximation.sample(500, random_seed=seed), progressbar=False)


def trial(seed: int, process: str, length: int, method: str) -> list[Row]:
    """For each curve: the share of times covered, whether the simultaneous band holds it all, and the width."""
    truth = TRUTHS[process]
    model = lsb.Model(truth.simulate(length, seed), truth.process, basis=lsb.Polynomial(2))
    fit = fitted(model, method, seed)
    at = np.linspace(0, length - 1, min(length, 128)).round().astype(int)
    pointwise, simultaneous = fit.curves(time=at), fit.curves(simultaneous=True, time=at)
    rows = []
    for name in truth.coef:
        true = truth.curve(name, times(length)[at])
        each, whole = pointwise.sel(curve=name), simultaneous.sel(curve=name)
        rows.append(
            {
                "curve": name,
                "pointwise": float(((each.lower <= true) & (true <= each.upper)).mean()),
                "simultaneous": float(((whole.lower <= true) & (true <= whole.upper)).all()),
                "width": float((each.upper - each.lower).mean()),
                "warned": bool(fit.warnings),
            }
        )
    return [*rows, {**pd.DataFrame(rows)[[*MEASURES, "warned"]].mean(), "curve": "average"}]


def study(
    count: int,
    workers: int = 1,
    settings: list[tuple[str, int]] = SETTINGS,
    methods: tuple[str, ...] = METHODS,
) -> pd.DataFrame:
    cases = [
        {"process": process, "length": length, "method": method}
        for process, length in settings
        for method in methods
    ]
    return replicate(trial, cases, count, workers, same_seeds=True)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    table = averages(runs, ["curve", "process", "length", "method"], [*MEASURES, "warned"])
    return table.drop(columns="warned_se")


def draw(table: pd.DataFrame, path: Path) -> None:
    """The AR(2) on average over its curves; near a boundary, the curve that is near it."""
    near = table.query("process != 'AR(2)' and curve in ('pacf1', 'delta')").droplevel("curve")
    shown = pd.concat([table.loc["average"].query("process == 'AR(2)'"), near])
    figure, axes = panels(1, 3, sharey=True)
    methods = shown.index.unique("method")
    for i, method in enumerate(methods):
        rows = shown.xs(method, level="method")
        place = np.arange(len(rows)) + 0.15 * (i - (len(methods) - 1) / 2)
        for ax, name in zip(axes, MEASURES, strict=True):
            ax.errorbar(rows[name], place, xerr=2 * rows[f"{name}_se"], fmt="osD^"[i], ms=4, label=method)
    axes[0].set_yticks(range(len(rows)), [f"{process}, T = {length}" for process, length in rows.index])
    axes[0].invert_yaxis()
    for ax, label in zip(axes, ["pointwise coverage", "simultaneous coverage", "mean width"], strict=True):
        ax.set_xlabel(f"{label}, ± 2 standard errors")
    for ax in axes[:2]:
        ax.axvline(0.95, color="0.6", ls=":")
    axes[2].legend()
    figure.savefig(path)


if __name__ == "__main__":
    args = options(__doc__, replicates=(300, 2))
    runs = study(args.replicates, args.workers, [SETTINGS[0], SETTINGS[-2]] if args.quick else SETTINGS)
    show(table := summary(runs), args.out / "coverage.csv", digits=3)
    draw(table, args.out / "coverage.png")
    finish(runs, args.out)
