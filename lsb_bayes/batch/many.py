"""Fitting many series, here or on workers, with results that survive an interruption."""

import dataclasses
import os
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import closing, nullcontext
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import FitWarning, Seed, generator, one_of, whole_number
from lsb_bayes._support.executors import check_executor, completed, process_pool
from lsb_bayes._support.progress import progress
from lsb_bayes.batch import jobs as batch_jobs
from lsb_bayes.batch.covariates import Explained, check_mean
from lsb_bayes.batch.folder import Folder, file_names
from lsb_bayes.batch.inputs import Named, as_names, gather
from lsb_bayes.batch.jobs import Job, Plan, digest, fingerprint
from lsb_bayes.batch.table import ADJUSTMENTS, Batch, tabulate
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.processes import Process
from lsb_bayes.data.axes import check_fs
from lsb_bayes.data.series import as_series
from lsb_bayes.fits.fit import Fit

MAX_WORKERS = 1024


def _jobs(
    named: Named, by_position: bool, plan: Plan, fs: float | None, entropy: int
) -> dict[Hashable, Job | Exception]:
    """A seed comes from the series' name, or without one from its values, so that order does not matter."""
    jobs, seen = dict[Hashable, Job | Exception](), Counter[str]()
    for name, given in named.items():
        try:
            if isinstance(given, Exception):
                raise given
            covariates = given.covariates if isinstance(given, Explained) else None
            series = as_series(given.series if covariates else given, fs)
            key = digest(series.values if by_position else repr(name))
            seen[key] += 1
            if not (series.name or by_position):
                series = dataclasses.replace(series, name=str(name))
            seed = int(digest(f"{entropy} {key} {seen[key]}")[:12], 16)  # 15 digits survive a spreadsheet
            jobs[name] = plan.job(series, seed, covariates)
        except Exception as error:  # a Custom basis may raise anything
            jobs[name] = error
    return jobs


def _announce(batch: Batch) -> None:
    failed, doubtful = (int((batch.table[column] != "").sum()) for column in ("error", "warnings"))
    troubles = [f"{failed} failed (see table['error'])"] if failed else []
    troubles += [f"{doubtful} had warnings (see table['warnings'])"] if doubtful else []
    if troubles:
        warnings.warn(f"Of {len(batch.table)} series, {' and '.join(troubles)}.", FitWarning, stacklevel=3)


def fit_many(
    series: Any,
    process: Process | None = None,
    *,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    method: str = "nuts",
    random_seed: Seed = None,
    test: bool = True,
    adjust: str = "bh",
    fs: float | None = None,
    axis: int | str | None = None,
    columns: Any = None,
    covariates: Any = None,
    read_options: Mapping[str, Any] | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Batch:
    """Fit and test each of many series. One that cannot be fitted is a row with its reason.

    Parameters
    ----------
    series
        A dict or list of series, a DataFrame (by column), a Dataset (by variable), a 2-D array or DataArray,
        or a file, a folder or a list of files (by column or channel).
    process
        The family, or None for `auto` to choose one for each series.
    executor, workers
        A `concurrent.futures.Executor` or a Dask `Client`; or a number of processes to start. With neither,
        the work is done in this process. The results are the same.
    out
        A folder. Each fit is saved there as it ends, and `summary.csv` at the end. A rerun loads the fits
        whose data and options are unchanged.
    random_seed
        Each series draws its own seed from this and its name.
    test, adjust
        Whether to test for stationarity, and how to adjust the p-values: "bh" (Benjamini-Hochberg), "holm"
        or "none".
    axis
        An array's axis of time. By default that is the dimension `time`, or the last if it is the longer.
    columns, read_options
        Which series or columns to take, and keyword options for `read`.
    covariates
        The names of columns that are not fitted, but join the mean of the others in their own table or file.
    options
        `basis`, `mean`, `prior`, `likelihood`, `noise`, `transform`, `difference`, `outliers` and `observation` as in
        `Model`, and `draws`, `chains`, `tune` and `target_accept` as in `Model.fit`. Without a process, the
        options of `auto`, such as `period`.

    Returns
    -------
    Batch
        `table`, with a row for each series, and `fits` by name.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> kobe = lsb.datasets.load("kobe")
    >>> batch = lsb.fit_many({"before": kobe[:1000], "all": kobe}, lsb.AR(4), method="laplace")
    >>> list(batch.fits), batch.table.loc["all", "verdict"]
    (['before', 'all'], 'change')
    """
    plan = Plan.build(process, method, test, options)
    one_of(adjust, "adjust", ADJUSTMENTS)
    check_executor(executor)
    if workers is not None and executor is not None:
        raise ValueError("Give executor or workers, not both.")
    workers = None if workers is None else whole_number(workers, "workers", 1, MAX_WORKERS)
    if not isinstance(read_options, Mapping | None):
        raise TypeError(f"read_options must be a dict of options for read, not {read_options!r}.")
    rate = {} if fs is None else {"fs": check_fs(fs)}
    # As in Model.fit, a point estimate does not differ from run to run.
    entropy = int(
        generator(0 if random_seed is None and method in ("map", "mle") else random_seed).integers(2**62)
    )
    if isinstance(covariates, Basis | Mapping | pd.DataFrame | pd.Series | np.ndarray):
        raise TypeError(
            "covariates takes a list of the columns' names. For a table, use mean=Covariates(table)."
        )
    if covariates := [] if covariates is None else as_names(covariates):
        check_mean(options)
    folder = None if out is None else Folder(out)
    is_result = folder.holds if folder else lambda _: False
    named, by_position = gather(
        series, axis, columns, {**(read_options or {}), **rate}, is_result, covariates
    )
    if not named:
        raise ValueError("There are no series to fit.")
    if folder:
        folder.create()

    prepared, files = _jobs(named, by_position, plan, fs, entropy), file_names(named)
    jobs = {name: job for name, job in prepared.items() if isinstance(job, Job)}
    outcomes: dict[Hashable, Fit | Exception] = {
        name: error for name, error in prepared.items() if isinstance(error, Exception)
    }
    extras = {name: {"seed": job.seed, "file": files[name] if folder else ""} for name, job in jobs.items()}
    prints = {name: fingerprint(job, random_seed is not None) for name, job in jobs.items() if folder}
    with progress("Fitting", len(jobs), progressbar, "fit") as bar:
        for name in jobs:
            if folder and (found := folder.finished(files[name], prints[name])):
                outcomes[name], extras[name]["seed"] = found
                bar.update()
        resumed, waiting = tuple(n for n in jobs if n in outcomes), [n for n in jobs if n not in outcomes]
        with (
            # Jobs on threads swap the warning filters out of turn; this puts the caller's back.
            warnings.catch_warnings(action="ignore", category=FitWarning),
            process_pool(min(workers, len(waiting)))
            if workers and waiting
            else nullcontext(executor) as pool,
            closing(completed(batch_jobs.run, [jobs[name] for name in waiting], pool)) as results,
        ):
            for position, outcome in results:
                outcomes[name := waiting[position]] = outcome
                if folder and isinstance(outcome, Fit):
                    folder.save(files[name], prints[name], outcome, jobs[name].seed)
                bar.update()

    outcomes = {name: outcomes[name] for name in named}
    fits = {name: one for name, one in outcomes.items() if isinstance(one, Fit)}
    batch = Batch(tabulate(outcomes, extras, test, adjust), fits, adjust, resumed)
    if folder:
        folder.finish(batch.table)
    _announce(batch)
    return batch
