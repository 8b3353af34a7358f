"""What the scripts share: their options, seeded replicates, and tables with Monte Carlo errors."""

import argparse
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

import lsb_bayes as lsb

type Row = dict[str, Any]

_SEEDS_PER_CASE = 100_000


def _positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)


def options(description: str | None, replicates: tuple[int, int] | None = None) -> argparse.Namespace:
    """The command line. A Monte Carlo study gives its full and its quick number of `replicates`."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    folder = Path("output", Path(sys.argv[0]).stem)
    parser.add_argument("--quick", action="store_true", help="a small run, only to see that it works")
    parser.add_argument("--out", type=Path, default=folder, metavar="DIR", help=f"default: {folder}")
    if replicates:
        parser.add_argument("--workers", type=_positive, default=1, metavar="N", help="processes to use")
        parser.add_argument(
            "--replicates",
            type=_positive,
            metavar="N",
            help=f"series for each case; default: {replicates[0]}",
        )
    chosen = parser.parse_args()
    if replicates:
        chosen.replicates = chosen.replicates or replicates[chosen.quick]
        # Spawned workers inherit these.
        os.environ.update(LSB_BAYES_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    try:
        chosen.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {chosen.out}: {error.strerror}")
    return chosen


def _run(job: tuple[Callable[..., Row | list[Row]], Row, int]) -> list[Row]:
    trial, case, seed = job
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lsb.FitWarning)  # a fit with a warning counts like any other
            found = trial(seed, **case)
    except Exception as error:  # one failure must not lose a long run; `finish` reports it
        return [{**case, "seed": seed, "failure": repr(error)}]
    return [
        {**case, "seed": seed, **row, "failure": ""}
        for row in (found if isinstance(found, list) else [found])
    ]


def replicate(
    trial: Callable[..., Row | list[Row]],
    cases: Sequence[Row],
    count: int,
    workers: int = 1,
    *,
    same_seeds: bool = False,
) -> pd.DataFrame:
    """The rows of `trial(seed, **case)` for `count` seeds of each case, whatever the number of workers.

    Cases have seeds of their own, so that they can be pooled, unless `same_seeds` gives each 0, 1, ...
    """
    stride = 0 if same_seeds else max(_SEEDS_PER_CASE, count)
    jobs = [(trial, case, i * stride + n) for i, case in enumerate(cases) for n in range(count)]
    bar = {"total": len(jobs), "disable": None, "leave": False}
    if workers == 1:
        results = list(tqdm(map(_run, jobs), **bar))
    else:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            results = list(tqdm(pool.map(_run, jobs), **bar))
    runs = pd.DataFrame([row for rows in results for row in rows])
    if (runs.failure != "").all():
        raise RuntimeError(f"Every replicate failed, the first with {runs.failure[0]}")
    return runs


def averages(runs: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    """Each column's mean in each group, beside its Monte Carlo standard error."""
    groups = runs[runs.failure == ""].astype(dict.fromkeys(columns, float)).groupby(by, sort=False)
    table = groups.size().to_frame("replicates")
    for name in columns:
        table[name], table[f"{name}_se"] = groups[name].mean(), groups[name].sem()
    return table


def root_averages(runs: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    """Root mean squares from columns of squares, with errors by the delta method."""
    table = averages(runs, by, columns)
    for name in columns:
        table[name] = np.sqrt(table[name])
        table[f"{name}_se"] /= 2 * table[name]
    return table


def show(table: pd.DataFrame, path: Path, digits: int = 4) -> None:
    """Print a table and write it as CSV."""
    table.to_csv(path)
    print(f"\n{path}\n{table.round(digits).to_string(na_rep='')}", flush=True)


def panels(rows: int, columns: int, **shared: Any) -> tuple[Figure, Any]:
    """A figure and its axes, which need no display."""
    figure = Figure(figsize=(1 + 3.6 * columns, 0.6 + 2.8 * rows), dpi=130, layout="constrained")
    return figure, figure.subplots(rows, columns, **shared)


def finish(runs: pd.DataFrame, out: Path) -> None:
    """Keep every replicate, and exit with an error if any failed."""
    runs.to_csv(out / "replicates.csv", index=False)
    if len(failed := runs[runs.failure != ""].dropna(axis=1)):
        sys.exit(f"{len(failed)} replicates failed, and are left out of the tables:\n{failed.to_string()}")
