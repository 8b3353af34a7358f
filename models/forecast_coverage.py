"""Do 90% forecast bands cover 90% of what comes next, 1 and 10 steps ahead?

Each fit sees 500 values, on the default basis and prior. The true curves go on changing past the end.
"""

import pandas as pd
from _processes import AR2_TO_AR1, GROWING_MEMORY, Truth
from _study import Row, averages, finish, options, replicate, show

import lsb_bayes as lsb

LENGTH, STEPS = 500, (1, 10)
TRUTHS = {
    "AR(2)": AR2_TO_AR1,
    "ARMA(1, 1)": Truth(lsb.ARMA(1, 1), {"pacf1": [0.5, 1.5], "ma_pacf1": [1, -0.5], "sigma": [0, 0.7]}),
    "FD": GROWING_MEMORY,
}


def trial(seed: int, process: str) -> list[Row]:
    y = TRUTHS[process].simulate(LENGTH + max(STEPS), seed)
    model, future, rows = lsb.Model(y[:LENGTH], TRUTHS[process].process), y[LENGTH:], []
    for method in ("mle", "laplace"):
        fit = model.fit(method, random_seed=seed, progressbar=False)
        band = fit.forecast(max(STEPS), ci_prob=0.9, draws=400)
        covered = ((band.lower <= future) & (future <= band.upper)).to_numpy()
        rows.append({"method": method} | {f"step_{step}": covered[step - 1] for step in STEPS})
    return rows


def study(count: int, workers: int = 1) -> pd.DataFrame:
    return replicate(trial, [{"process": name} for name in TRUTHS], count, workers)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([runs, runs.assign(process="all")])
    return averages(both, ["process", "method"], [f"step_{step}" for step in STEPS])


if __name__ == "__main__":
    args = options(__doc__, replicates=(300, 2))
    runs = study(args.replicates, args.workers)
    show(summary(runs), args.out / "coverage.csv")
    finish(runs, args.out)
