"""Does untidiness pass for change, or hide it? The verdict after `auto` on 600 values of each kind.

A stationary series is an AR(1) with correlation 0.4, and in a changing one that drifts from -0.3 to 0.7.
"""

import numpy as np
import pandas as pd
from _study import Row, averages, finish, options, replicate, show

import lsb_bayes as lsb

LENGTH = 600
KINDS = (
    "t(3)", "skewed", "outliers", "GARCH", "linear trend", "curved trend", "season", "random walk",
    "seasonal random walk", "log-normal", "exponential growth",
)  # fmt: skip


def shocks(kind: str, rng: np.random.Generator) -> np.ndarray:
    if kind == "t(3)":
        return rng.standard_t(3, LENGTH)
    if kind == "skewed":
        return rng.exponential(size=LENGTH) - 1
    z, variance = rng.standard_normal(LENGTH), 1.0
    for t in range(LENGTH if kind == "GARCH" else 0):
        z[t] *= np.sqrt(variance)
        variance = 0.05 + 0.12 * z[t] ** 2 + 0.83 * variance
    return z


def series(kind: str, drifting: bool, seed: int) -> np.ndarray:
    rng, t = np.random.default_rng(seed), np.arange(LENGTH)
    x, u = shocks(kind, rng), t / LENGTH
    correlation = u - 0.3 if drifting else np.full(LENGTH, 0.4)
    for i in t[1:]:
        x[i] += correlation[i] * x[i - 1]
    wild = (rng.random(LENGTH) < 0.01) * rng.choice([-1, 1], LENGTH) * rng.uniform(6, 12, LENGTH)
    return {
        "outliers": x + wild,
        "linear trend": x + 10 * u,
        "curved trend": x + 12 * (u - 0.4) ** 2 + 2 * np.sin(6 * u),
        "season": x + 3 * np.sin(2 * np.pi * t / 12) + np.cos(4 * np.pi * t / 12),
        "random walk": x.cumsum(),
        "seasonal random walk": x.reshape(-1, 12).cumsum(0).ravel(),
        "log-normal": np.exp(0.8 * x),
        "exponential growth": np.exp(4 * u + 0.08 * x),
    }.get(kind, x)


def trial(seed: int, kind: str, drifting: bool) -> Row:
    fit = lsb.auto(series(kind, drifting, seed), method="laplace", random_seed=seed, progressbar=False)
    test = fit.stationarity(progressbar=False)
    return {"reason": fit.search.reason, "log_bf10": test.log_bf10, "change": test.conclusion == "change"}


def study(count: int, workers: int = 1, kinds: tuple[str, ...] = KINDS) -> pd.DataFrame:
    cases = [{"kind": kind, "drifting": drifting} for drifting in (False, True) for kind in kinds]
    return replicate(trial, cases, count, workers)


if __name__ == "__main__":
    args = options(__doc__, replicates=(40, 1))
    runs = study(args.replicates, args.workers, KINDS[:1] if args.quick else KINDS)
    show(
        averages(pd.concat([runs, runs.assign(kind="all")]), ["drifting", "kind"], ["change"]),
        args.out / "rates.csv",
    )
    finish(runs, args.out)
