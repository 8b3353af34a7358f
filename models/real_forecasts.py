"""Forecasts of fifty real series by `auto`, against stored scores of statsforecast's AutoARIMA and AutoETS.

The series are from Hyndman's Time Series Data Library, in real_series.jsonl under LSB_BAYES_DATA. Each is forecast
from three origins, with a new search at each. The loss is the mean pinball loss of 19 quantiles.
"""

import json
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from _study import Row, finish, options, replicate, show

import lsb_bayes as lsb

CORPUS = Path(os.environ.get("LSB_BAYES_DATA", ""), "real_series.jsonl")
PROBABILITIES = np.linspace(0.05, 0.95, 19)
STEPS = {1: 6, 4: 8, 12: 12}


@cache
def corpus() -> list[dict]:
    return [json.loads(line) for line in CORPUS.read_text().splitlines()]


def as_series(entry: dict) -> pd.Series:
    """With dates if it is monthly or quarterly. Only the season matters, so the year is any."""
    if entry["period"] == 1:
        return pd.Series(entry["values"])
    start = f"1900-{round(entry['start'] % 1 * 12) % 12 + 1}"
    return pd.Series(
        entry["values"], pd.date_range(start, periods=len(entry["values"]), freq=f"{12 // entry['period']}MS")
    )


def trial(seed: int, index: int, windows_back: int) -> Row:
    y, steps = as_series(corpus()[index]), STEPS[corpus()[index]["period"]]
    origin = len(y) - windows_back * steps
    fit = lsb.auto(y.iloc[:origin], method="laplace", random_seed=seed, progressbar=False)
    quantiles = np.quantile(fit.forecast(steps)["draws"], PROBABILITIES, axis=0)
    excess = y.to_numpy()[origin : origin + steps] - quantiles
    return {
        "loss": np.mean(excess * (PROBABILITIES[:, None] - (excess < 0))),
        "covered": np.mean((excess[0] >= 0) & (excess[-1] <= 0)),
        "passed": fit.diagnose().ok,
    }


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """By period: the geometric mean of our loss over each peer's, the 90% bands' coverage, and checks passed."""
    means = runs.astype({"passed": float}).groupby("index")[["loss", "covered", "passed"]].mean()
    peers = pd.DataFrame([corpus()[i]["peers"] for i in means.index], means.index)
    logs = np.log(peers.rdiv(means.pop("loss"), axis=0))
    rows = pd.concat([logs, means], axis=1).assign(period=[str(corpus()[i]["period"]) for i in means.index])
    table = pd.concat([rows, rows.assign(period="all")]).groupby("period").mean()
    return table.assign(**np.exp(table[logs.columns]))


if __name__ == "__main__":
    args = options(__doc__, replicates=(1, 1))
    if not CORPUS.is_file():
        print(f"Skipped: LSB_BAYES_DATA does not hold {CORPUS.name}.")
        sys.exit()
    indices = [len(corpus()) - 2] if args.quick else range(len(corpus()))
    cases = [{"index": index, "windows_back": back} for index in indices for back in (1, 2, 3)]
    runs = replicate(trial, cases, args.replicates, args.workers)
    show(summary(runs), args.out / "scores.csv")
    finish(runs, args.out)
