"""How often does `diagnose` flag a wrong model, and a right one? Series of 1000 values."""

import numpy as np
import pandas as pd
from _processes import AR2_TO_AR1, STATIONARY, Truth, link, times
from _study import Row, averages, finish, options, replicate, show
from scipy.signal import lfilter

import lsb_bayes as lsb

LENGTH = 1000
CHECKS = ["autocorrelation", "variance", "tails", "basis"]
AR3 = Truth(lsb.AR(3), {"pacf1": [0.5, 1], "pacf2": link(-0.4), "pacf3": link(0.2), "sigma": 0})
SMOOTH, STILL_SIGMA = lsb.Spline(5), {"pacf": lsb.Spline(5)}


def _ar2(noise: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -0.9, 0.5], noise)


# Each case is a series, drawn from a generator, with the process and the basis that it is fitted on.
RIGHT = {
    "changing AR(2)": (lambda rng: AR2_TO_AR1.simulate(LENGTH, rng), lsb.AR(2), SMOOTH),
    "MA(1)": (lambda rng: STATIONARY["MA(1)"].simulate(LENGTH, rng), lsb.MA(1), SMOOTH),
    "FD": (lambda rng: STATIONARY["FD"].simulate(LENGTH, rng), lsb.FD(), SMOOTH),
}
WRONG = {
    "AR(3) as AR(2)": (lambda rng: AR3.simulate(LENGTH, rng), lsb.AR(2), SMOOTH),
    "changing AR(2) as AR(1)": (lambda rng: AR2_TO_AR1.simulate(LENGTH, rng), lsb.AR(1), SMOOTH),
    "sigma steps by 1.4, held constant": (
        lambda rng: _ar2(rng.standard_normal(LENGTH) * np.where(times(LENGTH) > 0.6, 1.4, 1)),
        lsb.AR(2),
        STILL_SIGMA,
    ),
    "Student-t(3) noise": (lambda rng: _ar2(rng.standard_t(3, LENGTH)), lsb.AR(2), SMOOTH),
}
CASES = RIGHT | WRONG


def trial(seed: int, case: str) -> list[Row]:
    draw, process, basis = CASES[case]
    model, rows = lsb.Model(draw(np.random.default_rng(seed)), process, basis=basis), []
    for method in ("mle", "laplace"):
        found = model.fit(method, random_seed=seed, progressbar=False).diagnose()
        problems = [one.check for one in found.problems]
        row = {"model": "right" if case in RIGHT else "wrong", "method": method, "flagged": not found.ok}
        row |= {check: check in problems for check in CHECKS}
        rows.append(row | {"other": bool(set(problems) - set(CHECKS)), "problems": " ".join(problems)})
    return rows


def study(count: int, workers: int = 1) -> pd.DataFrame:
    return replicate(trial, [{"case": name} for name in CASES], count, workers)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """The share of fits flagged, and the share that each check flags."""
    table = averages(runs, ["model", "case", "method"], ["flagged", *CHECKS, "other"])
    return table[["replicates", "flagged", "flagged_se", *CHECKS, "other"]]


if __name__ == "__main__":
    args = options(__doc__, replicates=(150, 2))
    runs = study(args.replicates, args.workers)
    show(summary(runs), args.out / "rates.csv")
    finish(runs, args.out)
