"""Seconds that other tools take on the series of the data folder. `run.py` gives each an environment of its own."""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def rows(*names):
    lines = (Path(os.environ["LSB_BAYES_DATA"], f"{name}.jsonl").read_text().splitlines() for name in names)
    return [json.loads(line) for file in lines for line in file]


def claspy(values, period):
    from claspy.segmentation import BinaryClaSPSegmentation

    BinaryClaSPSegmentation().fit_predict(values)


def rbeast(values, period):
    import Rbeast

    Rbeast.beast(values, season="none", quiet=True, print_param=False, print_progress=False)


def statsforecast(values, period):
    from statsforecast.models import AutoARIMA

    AutoARIMA(season_length=period).fit(values)


def seconds(tool, row):
    start = time.perf_counter()
    tool(np.array(row["values"], float), row.get("period"))
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tool, series = globals()[sys.argv[1]], rows(*sys.argv[2:])
    seconds(tool, series[0])  # which compiles
    print("\n" + json.dumps([seconds(tool, row) for row in series]))
