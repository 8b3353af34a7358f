"""`lsb-bayes analyze`: from a file to what changed in it. Heavy libraries load only in `run`."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsb_bayes import __version__
from lsb_bayes.cli import arguments, summary
from lsb_bayes.cli.terminal import shows_progress
from lsb_bayes.cli.warming import second_compiler

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from lsb_bayes.fits.fit import Fit
    from lsb_bayes.inference.hypotheses.diagnostics import Diagnosis
    from lsb_bayes.posterior.verdict import Stationarity

FILES = ("report.html", "curves.csv", "fit.nc")
_TEST_FIELDS = (
    "statistic", "df", "p_value", "log_bf10", "log_bf10_se", "model", "evidence_method", "bootstrap",
    "curves", "sensitivity", "notes", "steady", "withheld", "compared",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE",
        help="a file, several as trials, or a built-in data set: kobe, nile, sunspots or ect_eeg",
    )  # fmt: skip
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help=f"write {', '.join(FILES)} in this folder")
    add("--json", action="store_true", help="print only one JSON object")
    add("--verbose", action="store_true", help="print every finding, note and warning, not one screen")
    add(
        "--bootstrap", type=int, default=0, metavar="N",
        help="take the LR test's p-value from N simulated series, such as 199",
    )  # fmt: skip
    arguments.add_model_arguments(parser)
    add = parser.add_argument_group("what is known of each value").add_mutually_exclusive_group().add_argument
    add("--errors", metavar="C", help="the column that has each value's standard error")
    add("--exposure", metavar="C", help="the column that has each count's exposure, such as a population")
    arguments.add_label_arguments(parser)
    arguments.add_fit_arguments(parser)
    arguments.add_reader_arguments(parser)


@contextmanager
def _collecting(cautions: list[str]) -> Iterator[None]:
    """Our warnings go to `cautions`, and whatever a library prints stays off standard output."""
    from lsb_bayes._support.checks import FitWarning
    from lsb_bayes.data.parsing.contents import ReadWarning

    with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
        warnings.simplefilter("always", FitWarning)
        warnings.simplefilter("always", ReadWarning)
        yield
    cautions += [str(one.message) for one in caught if issubclass(one.category, UserWarning)]


def run(args: argparse.Namespace) -> int:
    out = None if args.out is None else arguments.check_out(args.out, FILES)
    for source in args.sources:
        _refuse_overwriting(source, out)

    from lsb_bayes._support.checks import whole_number

    process, model_options = (
        arguments.process(args),
        arguments.model_options(args) | arguments.label_options(args),
    )
    options = arguments.fit_options(args) | {"progressbar": shows_progress()}
    whole_number(args.bootstrap, "--bootstrap", 0, 1_000_000)
    cautions: list[str] = []
    with _collecting(cautions):
        series, model_options = _read(args, _with_known(args, model_options))
    description = arguments.in_command_words(series.attrs["description"])
    read = [f"Read {description}"] if args.verbose else summary.wrapped(f"Read {description}", 3)
    if not args.json:
        print("\n".join(read))

    with _collecting(cautions), second_compiler(args.method) if process is None else nullcontext():
        fit = _fit(series, process, model_options, options)
        test, progressbar = None, options["progressbar"]
        if fit.testable:
            test = fit.stationarity(bootstrap=args.bootstrap, progressbar=progressbar)
        diagnosis, findings = fit.diagnose(), _findings(fit)
    cautions += [one.message for one in diagnosis.problems]
    cautions = list(dict.fromkeys(map(arguments.in_command_words, cautions)))
    files = [] if out is None else [str(out / name) for name in FILES]
    wrote = summary.wrapped(f"Wrote {', '.join(files)}", None if args.verbose else 3) if files else []
    if args.verbose and not args.json:
        print("\n".join(summary.in_full(fit, test, cautions)))
    elif not args.json:
        rows = summary.ROWS - len(read) - len(wrote) - 1  # and one for the next prompt
        print("\n".join(summary.in_brief(fit, test, cautions, rows)))

    if out is not None:
        source = [
            f"Read {description}",
            *([f"Data: {series.attrs['credit']}"] if "credit" in series.attrs else []),
        ]
        with _collecting([]):
            _write(out, fit, test, diagnosis, source, cautions)
    if args.json:
        facts = {"description": str(fit.describe())} | findings
        facts |= _in_fields(fit, test) | {"read": description, "warnings": cautions, "files": files}
        print(json.dumps(_finite(facts), indent=2, allow_nan=False))
    elif files:
        print("\n".join(wrote))
    return 0


def _with_known(args: argparse.Namespace, model_options: dict[str, Any]) -> dict[str, Any]:
    """The model's options, with an observation that knows the column of --errors or of --exposure."""
    from lsb_bayes.core.observation import NegativeBinomial, Noisy

    if (column := args.errors or args.exposure) is None:
        return model_options
    flag, usual = ("--errors", Noisy()) if args.errors else ("--exposure", NegativeBinomial())
    observation = model_options.get("observation", usual)
    if observation is None or observation.is_exact or observation.counts != usual.counts:
        raise ValueError(f"{flag} cannot go with --observation {args.observation}.")
    if len(args.sources) > 1 or args.by or args.pool or arguments.is_built_in(args.sources[0]):
        raise ValueError(
            f"{flag} names a column of one file, so it cannot go with trials or a built-in data set."
        )
    known = arguments.load_source(args.sources[0], column, args.fs, **arguments.reader_options(args))
    return model_options | {"observation": observation.knowing(known)}


def _column(args: argparse.Namespace, options: dict[str, Any]) -> str | None:
    """That of --column, or else the only one besides that of --errors or of --exposure."""
    from lsb_bayes.data.readers.reading import read_each

    if args.column is not None or args.channels or not (known := args.errors or args.exposure):
        return args.column
    others = [name for name in read_each(args.sources[0], args.fs, **options) if name != known]
    return others[0] if len(others) == 1 else None


def _read(args: argparse.Namespace, model_options: dict[str, Any]) -> tuple["xr.DataArray", dict[str, Any]]:
    """The series, and the model's options with any covariates in the mean."""
    from lsb_bayes.batch.covariates import with_covariates
    from lsb_bayes.batch.inputs import file_columns
    from lsb_bayes.data.readers.studies import read_study

    options, covariates = (
        arguments.reader_options(args) | arguments.channels(args),
        arguments.covariates(args),
    )
    source, labels = (
        args.sources[0],
        [name for key in ("by", "pool") for name in model_options.get(key) or ()],
    )
    if args.names is not None and len(args.sources) == 1:
        raise ValueError("--names is for many files, and only one was given.")
    if labels or len(args.sources) > 1:
        if covariates:
            raise ValueError(
                "--covariates is for one series, so it cannot go with --by, --pool or many files."
            )
        if built_in := list(filter(arguments.is_built_in, args.sources)):
            raise ValueError(f"Trials come from files, and {built_in[0]} is a built-in data set.")
        return read_study(args.sources, labels, args.names, args.column, args.fs, **options), model_options
    if not covariates:
        return arguments.load_source(source, _column(args, options), args.fs, **options), model_options
    if arguments.is_built_in(source):
        raise ValueError(f"--covariates is for files, and {source} is a built-in data set.")
    columns = None if args.column is None else [args.column]
    if isinstance(found := file_columns(source, columns, options | {"fs": args.fs}, covariates), Exception):
        raise found
    if len(found) > 1:
        raise ValueError(f"Choose the series with --column: one of {', '.join(map(repr, found)):.300}.")
    if isinstance(one := found.popitem()[1], Exception):
        raise one
    return one.series, with_covariates(model_options, arguments.with_effects(args, one).covariates)


def _refuse_overwriting(source: str, out: Path | None) -> None:
    path = Path(source).expanduser()
    if out and path.is_file() and any((out / name).exists() and path.samefile(out / name) for name in FILES):
        raise ValueError(f"--out {out} would overwrite {source}, the file to read. Choose another folder.")


def _fit(
    series: "xr.DataArray", process: Any, model_options: dict[str, Any], options: dict[str, Any]
) -> "Fit":
    if process is None:
        from lsb_bayes.search.auto import auto

        return auto(series, **options, **model_options)
    from lsb_bayes.model import Model

    return Model(series, process, **model_options).fit(**options)


def _in_fields(fit: "Fit", test: "Stationarity | None") -> dict[str, Any]:
    from lsb_bayes.modelling.words import noise_constants
    from lsb_bayes.presentation.report import UNTESTED

    series = fit.spec.series
    untested = dict.fromkeys(_TEST_FIELDS) | {"conclusion": "untested", "verdict": " ".join(UNTESTED)}
    return (test.to_dict() if test else untested) | {
        "process": repr(fit.process),
        "basis": {name: repr(basis) for name, basis in fit.basis.items()},
        "noise": repr(fit.noise),
        "observation": fit.observation and repr(fit.observation),
        "noise_constants": noise_constants(fit.spec, fit.estimate.theta),
        "covariates": summary.covariate_slopes(fit),
        "transform": fit.transform,
        "difference": list(fit.difference),
        "outliers": (fit.outliers.astype(str) if series.dated else fit.outliers).tolist(),
        "likelihood": repr(fit.spec.likelihood),
        "method": fit.method,
        "search": fit.search.reason if fit.search else None,
        "loglik": fit.loglik,
        "nic": fit.nic,
        "bic": fit.bic,
        "log_evidence": fit.estimate.log_evidence,
        "series": {
            "name": series.name,
            "units": series.units,
            "length": len(series.measured),
            "missing": series.measured.values.size - series.observed,
            "fs": series.fs,
        },
        "version": __version__,
    }


def _findings(fit: "Fit") -> dict[str, list[Any]]:
    """The changes of one series, or the links between channels."""
    if (links := summary.links(fit)) is not None:
        return {
            "channels": list(fit.series["channel"].data.tolist()),
            "connections": links.to_dict("records"),
        }
    changes = fit.changes()
    times = changes[["time", "lower", "upper"]]
    return {
        "changes": changes.assign(**times.astype(str) if fit.spec.series.dated else {}).to_dict("records")
    }


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity: they become null."""
    if isinstance(value, dict):
        return {key: _finite(one) for key, one in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def curve_table(fit: "Fit") -> "pd.DataFrame":
    """A row for each curve and time, with both kinds of 95% band."""
    pointwise, wider = fit._curves(0.95, (False, True), None)
    curves = pointwise.assign(simultaneous_lower=wider["lower"], simultaneous_upper=wider["upper"])
    table = curves.to_dataframe(["curve", "time"]).reset_index()
    columns = ["curve", "time", *map(str, curves.data_vars), "units"]
    return table.reindex(columns=columns, fill_value="")


@contextmanager
def _without_idle_jax() -> Iterator[None]:
    """nutpie lists JAX as imported, to load it on first use. Matplotlib's look at it would be one, and take seconds."""
    idle = sys.modules.pop("jax") if "jax" in sys.modules and "jax._src" not in sys.modules else None
    try:
        yield
    finally:
        if idle is not None:
            sys.modules.setdefault("jax", idle)


def _write(
    out: Path, fit: "Fit", test: "Stationarity | None", diagnosis: "Diagnosis", source: list[str],
    cautions: list[str],
) -> None:  # fmt: skip
    """Each file is made in full before any is put in place, so the folder does not mix two runs."""
    from lsb_bayes._support.files import atomic_path, write_csv
    from lsb_bayes.presentation.report import write_report

    own = {arguments.in_command_words(one.message) for one in diagnosis.problems}
    out.mkdir(parents=True, exist_ok=True)
    with (
        atomic_path(out / FILES[0]) as report,
        atomic_path(out / FILES[1]) as curves,
        atomic_path(out / FILES[2]) as saved,
        _without_idle_jax(),
        ThreadPoolExecutor(1) as pool,
    ):
        table = pool.submit(curve_table, fit)  # drawing the report leaves the other cores idle
        others = [one for one in cautions if one not in own]
        write_report(fit, report, test=test, diagnosis=diagnosis, source=source, cautions=others)
        fit.save(saved)
        write_csv(table.result(), curves)
