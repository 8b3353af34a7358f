"""The breaks that `auto` finds in real series, against those that people marked.

The series and their marks are from the Turing Change Point Dataset (van den Burg and Williams 2020), as are the two
scores. They are read from marked_changes.jsonl in the folder that LSB_BAYES_DATA names: a line for each series, with
`name`, `values`, and `marks`, which holds a list of first samples for each annotator.
"""

import json
import os
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from _study import options, show

import lsb_bayes as lsb

MARGIN = 5


def segments(points: list[int], length: int) -> list[set[int]]:
    return [set(range(*ends)) for ends in pairwise(sorted({0, *points, length}))]


def cover(marked: list[int], found: list[int], length: int) -> float:
    """Each marked segment's best Jaccard overlap with a found one, weighted by its length."""
    ours = segments(found, length)
    return sum(len(a) * max(len(a & b) / len(a | b) for b in ours) for a in segments(marked, length)) / length


def matched(marked: set[int], found: set[int], margin: int) -> int:
    """How many marks have a found point of their own within the margin."""
    unused = sorted(found)
    for mark in sorted(marked):
        if near := [at for at in unused if abs(at - mark) <= margin]:
            unused.remove(near[int(np.abs(np.array(near) - mark).argmin())])
    return len(found) - len(unused)


def f1(marks: list[list[int]], found: list[int], margin: int = MARGIN) -> float:
    ours, theirs = {0, *found}, [{0, *marked} for marked in marks]
    precision = matched(set().union(*theirs), ours, margin) / len(ours)
    recall = np.mean([matched(marked, ours, margin) / len(marked) for marked in theirs])
    return float(2 / (1 / precision + 1 / recall))


def scores(values: list[float], marks: list[list[int]]) -> dict[str, object]:
    table = lsb.auto(values, method="laplace", random_seed=1, progressbar=False).changes()
    found = sorted(table.query("kind in ('jump', 'bend') and probability >= 0.5").time)
    covers = [cover(marked, found, len(values)) for marked in marks]
    return {"cover": np.mean(covers), "f1": f1(marks, found), "found": found}


if __name__ == "__main__":
    chosen, path = options(__doc__), Path(os.environ.get("LSB_BAYES_DATA", "."), "marked_changes.jsonl")
    if not path.exists():
        print(f"Skipped: there is no {path}. Set LSB_BAYES_DATA to its folder.")
        raise SystemExit
    warnings.simplefilter("ignore", lsb.FitWarning)
    cases = sorted(map(json.loads, path.read_text().splitlines()), key=lambda case: len(case["values"]))
    rows = {
        case["name"]: scores(case["values"], case["marks"]) for case in cases[: 1 if chosen.quick else None]
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table[["cover", "f1"]].mean()
    show(table, chosen.out / "scores.csv", 3)
