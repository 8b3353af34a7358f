"""Does `auto` agree with real signals, and with those who cut them into states?

The signals are from the UCR segmentation archive (Gharghabi et al. 2017). They are read from segments.jsonl in the
folder that LSB_BAYES_DATA names: a line for each, with `name`, `values`, and the first samples of its new states in
`changes`. Each contrast is between neighbouring quarters, and is set beside that of Welch's estimates.
"""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _study import options, show
from marked_changes import cover, f1
from scipy import signal

import lsb_bayes as lsb

BANDS = {"low": (0.01, 0.04), "middle": (0.04, 0.12), "high": (0.12, 0.3)}


def welch_decibels(values: np.ndarray) -> np.ndarray:
    frequency, density = signal.welch(values, nperseg=256)
    return 10 * np.log10(
        [density[(low <= frequency) & (frequency <= high)].mean() for low, high in BANDS.values()]
    )


def scores(y: np.ndarray, marks: list[int]) -> dict[str, float]:
    fit = lsb.auto(y, method="laplace", random_seed=1, progressbar=False)
    seasons = fit.components(time=np.arange(len(y)), draws=20).estimate.drop_sel(component="trend")
    quarters = np.array_split(np.arange(len(y)), 4)
    rises = np.diff(
        [welch_decibels((y - seasons.sum("component").to_numpy())[at]) for at in quarters], axis=0
    )
    periods = [slice(at[0], at[-1]) for at in quarters]
    ours = [fit.contrast(*periods[i : i + 2], BANDS, draws=300) for i in range(3)]
    estimate, lower, upper = (
        np.array([one[name] for one in ours]) for name in ("estimate", "lower", "upper")
    )
    found = sorted(fit.changes().query("kind in ('jump', 'bend') and probability >= 0.5").time.astype(int))
    return {
        "from_welch": np.abs(estimate - rises).mean(),
        "outside": np.mean((rises < lower - 1) | (rises > upper + 1)),
        "cover": cover(marks, found, len(y)),
        "f1": f1([marks], found, len(y) // 100),
    }


if __name__ == "__main__":
    chosen, path = options(__doc__), Path(os.environ.get("LSB_BAYES_DATA", "."), "segments.jsonl")
    if not path.exists():
        print(f"Skipped: there is no {path}. Set LSB_BAYES_DATA to its folder.")
        raise SystemExit
    warnings.simplefilter("ignore", lsb.FitWarning)
    cases = sorted(map(json.loads, path.read_text().splitlines()), key=lambda case: len(case["values"]))
    rows = {
        case["name"]: scores(np.array(case["values"]), case["changes"])
        for case in cases[: 1 if chosen.quick else None]
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    show(pd.concat([table, table.agg(["mean", "median"])]), chosen.out / "scores.csv", 3)
