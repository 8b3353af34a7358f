"""`lsb-bayes batch`: one fit for each column, channel or file."""

import argparse
import json
import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from lsb_bayes.cli import arguments
from lsb_bayes.cli.terminal import shows_progress

if TYPE_CHECKING:
    from lsb_bayes.batch.table import Batch

_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help="files, folders of files, or built-in data sets")
    add(
        "--column",
        action="append",
        metavar="C",
        help="take this column from each file (repeatable); default: all",
    )
    add("--out", metavar="DIR", help="save each fit and summary.csv here; a rerun resumes")
    add("--adjust", choices=("bh", "holm", "none"), default="bh", help="for multiple testing (default: bh)")
    add("--json", action="store_true", help="print only JSON: a list with an object for each series")
    arguments.add_model_arguments(parser)
    arguments.add_fit_arguments(parser)
    where = parser.add_argument_group("workers", "By default the work is done in this process.")
    add = where.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start N processes on this machine")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster there, such as tcp://127.0.0.1:8786")
    arguments.add_reader_arguments(parser, column=False)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if not address.strip():
        raise ValueError("--scheduler is empty: give an address such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install it with: pip install 'lsb-bayes[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ValueError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"The scheduler at {address} has no workers yet. Waiting for one.", file=sys.stderr)
        yield client


def _read(args: argparse.Namespace) -> dict[Hashable, Any]:
    from lsb_bayes.batch.folder import Folder
    from lsb_bayes.batch.inputs import read_files

    options = arguments.reader_options(args)
    covariates, built_in = arguments.covariates(args), list(filter(arguments.is_built_in, args.sources))
    if covariates and built_in:
        raise ValueError(f"--covariates is for files, and {built_in[0]} is a built-in data set.")
    named: dict[Hashable, Any] = {name: arguments.load_source(name, fs=args.fs) for name in built_in}
    files = [source for source in args.sources if source not in built_in]
    if not files and (unused := [*(["column"] if args.column else []), *options]):
        raise ValueError(f"--{unused[0]} is for files, and these are built-in data sets.")
    is_result = Folder(args.out).holds if args.out else lambda _: False
    for name, series in read_files(
        files, args.column, options | {"fs": args.fs}, is_result, covariates
    ).items():
        if name in named:
            raise ValueError(
                f"{name!r} names both a built-in data set and a series in the files. Run them apart."
            )
        named[name] = arguments.with_effects(args, series)
    return {
        name: ValueError(arguments.in_command_words(str(one))) if isinstance(one, Exception) else one
        for name, one in named.items()
    }


def _as_json(batch: "Batch", read: dict[Hashable, str]) -> str:
    rows = batch.table.reset_index().astype(object)
    records = rows.where(rows.notna() & ~rows.isin([float("inf"), -float("inf")]), None).to_dict("records")
    return json.dumps([row | {"read": read.get(row["series"], "")} for row in records], indent=1)


def run(args: argparse.Namespace) -> int:
    """Exit status 0 if any series was fitted, else 2. Bad options raise ValueError or TypeError."""
    from lsb_bayes._support.checks import FitWarning, whole_number
    from lsb_bayes.batch.covariates import Explained
    from lsb_bayes.batch.many import MAX_WORKERS, fit_many
    from lsb_bayes.data.readers import ReadWarning

    process, options = arguments.process(args), arguments.model_options(args) | arguments.fit_options(args)
    if args.workers is not None:
        whole_number(args.workers, "--workers", 1, MAX_WORKERS)
    out = None if args.out is None else arguments.check_out(args.out)
    with warnings.catch_warnings(record=True, action="always", category=ReadWarning) as doubts:
        named = _read(args)
    arrays = {name: one.series if isinstance(one, Explained) else one for name, one in named.items()}
    read = {name: one.attrs["description"] for name, one in arrays.items() if not isinstance(one, Exception)}
    if read and not args.json:
        print("".join(f"Read {arguments.in_command_words(line)}\n" for line in read.values()))
    for doubt in doubts or ():
        print(f"Warning: {arguments.in_command_words(str(doubt.message))}", file=sys.stderr)
    with _cluster(args.scheduler) as client, warnings.catch_warnings(action="ignore", category=FitWarning):
        batch = fit_many(
            named, process, executor=client, workers=args.workers, out=out, adjust=args.adjust,
            progressbar=shows_progress(), **options,
        )  # fmt: skip
    print(_as_json(batch, read) if args.json else repr(batch))
    if out and not args.json:
        print(f"The fits and summary.csv are in {out}.")
    if not batch.fits:
        first = arguments.in_command_words(batch.table["error"].iloc[0])
        print(f"lsb-bayes: error: no series could be fitted. The first failed thus: {first}", file=sys.stderr)
    return 0 if batch.fits else 2
