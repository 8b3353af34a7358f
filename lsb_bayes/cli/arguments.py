"""The options that the commands share. Importing this loads nothing heavy, so `--help` is instant."""

import argparse
import math
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from lsb_bayes.core.processes import Process

_READER_OPTIONS = (
    "time", "dayfirst", "timezone", "decimal", "delimiter", "encoding", "missing", "skip", "table", "sheet",
    "across",
)  # fmt: skip


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `Model` and `auto`."""
    about = "Without --process, whatever is not given here is chosen by a search."
    add = parser.add_argument_group("model", about).add_argument
    add(
        "--process",
        metavar="TEXT",
        help='the family, such as "AR(8)", "FD()", "VAR(2)" or "SARMA((1,0),(0,1),12)"',
    )
    add(
        "--basis", metavar="TEXT",
        help='the curves\' basis, such as "Spline(6)", or by curve: "{pacf: Spline(4), sigma: Spline(7)}"',
    )  # fmt: skip
    add(
        "--mean",
        metavar="TEXT",
        help='the mean\'s basis, such as "Spline(6) + Seasonal(12)", or none for zero',
    )
    add("--covariates", action="append", metavar="A,B", help="columns of the same file to add to the mean")
    add(
        "--effects",
        metavar="BASIS",
        help='lets the covariates\' effects change, as "Spline(5)" or "Breaks()"',
    )
    add("--noise", metavar="TEXT", help='"Gaussian()", "StudentT()" or "GARCH(StudentT())"')
    add(
        "--observation", metavar="TEXT",
        help='how the values were measured: "Noisy()", "Noisy(0.5)", "Poisson()", "NegativeBinomial()" or none',
    )  # fmt: skip
    add("--transform", metavar="TEXT", help="log, sqrt, a Box-Cox power such as 0.25, or none")
    add("--difference", metavar="LAGS", help="such as 1, or 1,12 for the seasonal difference too; or none")
    add(
        "--outliers", nargs="?", const="true", metavar="TIMES",
        help="alone, find isolated wild values and take them as gaps; or their times, with commas; or none",
    )  # fmt: skip
    add(
        "--period", type=float, metavar="N", help="the season's length in samples, for the search; 1 for none"
    )
    add(
        "--effort", type=str.lower, choices=("quick", "normal", "thorough"),
        help="the search's budget of work; default: normal",
    )  # fmt: skip
    add(
        "--prior",
        metavar="TEXT",
        help='"AdaptivePrior()" (default), "FixedPrior(0.5)", by curve, or "Priors(tau=Exponential(4))"',
    )
    add("--likelihood", metavar="TEXT", help='"LevinsonDurbin()" (default), "Whittle()" or "Dense()"')


def add_label_arguments(parser: argparse.ArgumentParser) -> None:
    """--by, --pool and --names."""
    about = "A label is a netCDF coordinate, a column of a long table, or a part of the files' names."
    add = parser.add_argument_group("conditions and subjects", about).add_argument
    add(
        "--by",
        action="append",
        metavar="NAME",
        help="a label whose levels have their own curves (repeatable)",
    )
    add(
        "--pool", action="append", metavar="NAME",
        help="a label whose levels depart at random from the shared curves (repeatable), or none",
    )  # fmt: skip
    add(
        "--names", metavar="PATTERN",
        help='for many files, such as "{subject}/{condition}.csv"; default: pairs, as in sub-01_task-rest.csv',
    )  # fmt: skip


def label_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those of `by` and `pool` that were given, each as a list; or None for --pool none."""
    options: dict[str, Any] = {}
    for option, texts in _given({"by": args.by, "pool": args.pool}).items():
        names = [name.strip() for text in texts for name in text.split(",")]
        if not all(names) or len(set(names)) < len(names):
            raise ValueError(f"--{option} takes different labels, with commas between them.")
        options[option] = None if option == "pool" and len(names) == 1 and _means_none(names[0]) else names
    return options


def add_fit_arguments(parser: argparse.ArgumentParser, method: str = "nuts") -> None:
    """--method (by default `method`), --seed, --draws, --chains, --target-accept and --sampler."""
    add = parser.add_argument_group("fit").add_argument
    methods = ("nuts", "laplace", "map", "mle")
    add("--method", type=str.lower, choices=methods, default=method, help=f"default: {method}")
    add("--seed", type=int, metavar="N", help="the same seed gives the same result")
    add("--draws", type=int, metavar="N", help="draws in each chain (default 1000; a search stops at enough)")
    add("--chains", type=int, metavar="N", help="default: 4 for nuts, 1 for laplace")
    add(
        "--target-accept",
        type=float,
        metavar="P",
        help="the acceptance rate of nuts; raise it if draws diverge",
    )
    add(
        "--sampler",
        type=str.lower,
        metavar="NAME",
        help="for nuts: nutpie (default), pymc, numpyro or blackjax",
    )


def add_reader_arguments(parser: argparse.ArgumentParser, column: bool = True) -> None:
    """--fs, the other options of `read`, and --column unless the command has its own."""
    about = "Most files need none of these. Where a file is ambiguous, the error names the option to use."
    add = parser.add_argument_group("reading", about).add_argument
    if column:
        add("--column", metavar="C", help="the column, channel or variable: its name, or its position from 0")
        add("--channels", metavar="A,B", help="several of them, or all, to model together")
    add("--fs", type=float, metavar="HZ", help="samples per unit of time; it wins over the file's own rate")
    add("--time", metavar="C", help="the column of times, or none to take the rows as evenly spaced")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2020 is 1 February")
    add("--timezone", metavar="ZONE", help="the zone of the file's clock, such as Europe/Paris")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--delimiter", metavar="CHAR", help="one character, or tab, space or none")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add(
        "--missing", action="append", metavar="MARK",
        help="a mark for a missing value (repeatable); none stops codes such as -999 being detected",
    )  # fmt: skip
    add("--skip", type=int, metavar="N", help="lines to ignore at the top")
    add("--table", type=int, metavar="N", help="which of several tables in the file, from 0")
    add("--sheet", metavar="S", help="a workbook's sheet: its name, or its position from 0")
    add("--across", action="store_true", default=None, help="the cells, row after row, are one series")


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _means_none(text: str) -> bool:
    return text.strip().lower() in ("none", "false")


def _parse(text: str, base: type, by_curve: bool = False) -> Any:
    from lsb_bayes._support.described import parse

    return parse(text, base, by_curve)


def process(args: argparse.Namespace) -> "Process | None":
    """The family that --process spells, if it was given."""
    from lsb_bayes.core.processes import Process

    return None if args.process is None else _parse(args.process, Process)


def _transform(text: str) -> str | float | None:
    from lsb_bayes.data.transforms import check_transform

    try:
        power = float(text)
    except ValueError:
        if (name := text.strip().lower()) not in ("log", "sqrt") and not _means_none(text):
            raise ValueError(f"--transform takes log, sqrt, a Box-Cox power or none, not {text!r}.") from None
        return None if _means_none(text) else name
    return check_transform(power)


def _difference(text: str) -> tuple[int, ...]:
    from lsb_bayes.data.transforms import check_difference

    lags = re.findall(r"[^\s,()\[\]]+", text)
    if _means_none(text) or lags == ["0"]:
        return ()
    if not lags or not all(lag.isdecimal() for lag in lags):
        raise ValueError(f"--difference takes lags, such as 1 or 1,12, or none; not {text!r}.")
    return check_difference(list(map(int, lags)))


def _outliers(text: str) -> bool | list[str]:
    if _means_none(text) or text.strip().lower() == "true":
        return not _means_none(text)
    if not re.search(r"\d", text) or os.path.isfile(text):
        raise ValueError(f"--outliers takes times, true or none, not {text!r}. Put each SOURCE before it.")
    return [time.strip() for time in text.split(",") if time.strip()]


def _period(period: float) -> float:
    if not 1 <= period < math.inf:
        raise ValueError(f"--period is a number of samples, from 1 for no season; not {period:g}.")
    return int(period) if period.is_integer() else period


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those options of `Model` or `auto` that were given, as it takes them."""
    from lsb_bayes.core.bases import Basis
    from lsb_bayes.core.noise import Noise
    from lsb_bayes.core.observation import Observation
    from lsb_bayes.graph.priors import read_priors
    from lsb_bayes.likelihood.likelihoods import Likelihood
    from lsb_bayes.modelling.priors import Prior

    if args.period is not None and args.process is not None:
        raise ValueError(
            '--period is for the search. With --process, give the season as --mean "Seasonal(12)", '
            '--difference 12 or --process "SARMA((1,0),(0,1),12)".'
        )
    if args.effort is not None and args.process is not None:
        raise ValueError("--effort is for the search, so it cannot go with --process.")
    readers: dict[str, Callable[[Any], Any]] = {
        "basis": lambda text: _parse(text, Basis, by_curve=True),
        "mean": lambda text: None if _means_none(text) else _parse(text, Basis),
        "prior": lambda text: (
            read_priors(text) if "priors(" in text.lower() else _parse(text, Prior, by_curve=True)
        ),
        "likelihood": lambda text: _parse(text, Likelihood),
        "noise": lambda text: _parse(text, Noise),
        "observation": lambda text: None if _means_none(text) else _parse(text, Observation),
        "transform": _transform,
        "difference": _difference,
        "outliers": _outliers,
        "period": _period,
        "effort": str,
    }
    texts = _given({name: getattr(args, name) for name in readers})
    return {name: readers[name](text) for name, text in texts.items()}


def covariates(args: argparse.Namespace) -> list[str]:
    """The columns that --covariates names."""
    names = [name.strip() for text in args.covariates or () for name in text.split(",")]
    if not all(names) or len(set(names)) < len(names):
        raise ValueError(
            "--covariates takes different columns, with commas between them, as in rain,temperature."
        )
    if args.effects and not names:
        raise ValueError("--effects is the basis of the covariates' effects, so it needs --covariates.")
    if names and args.mean is not None and _means_none(args.mean):
        raise ValueError("--covariates are part of the mean, so they cannot go with --mean none.")
    return names


def with_effects(args: argparse.Namespace, one: Any) -> Any:
    """A series that was read with its covariates, with their effects on the basis that --effects names."""
    from lsb_bayes.batch.covariates import Explained
    from lsb_bayes.core.bases import Basis

    if not (args.effects and isinstance(one, Explained)):
        return one
    return Explained(one.series, one.covariates * _parse(args.effects, Basis))


def channels(args: argparse.Namespace) -> dict[str, Any]:
    """`channels` for `read`, if --channels was given."""
    if args.channels is None:
        return {}
    if args.covariates:
        raise ValueError("--covariates is for one series, so it cannot go with --channels.")
    if not all(names := [name.strip() for name in args.channels.split(",")]):
        raise ValueError("--channels takes all, or names with commas between them, as in O1,O2.")
    return {"channels": "all" if names == ["all"] else names}


def is_built_in(source: str) -> bool:
    """A folder does not hide a data set: `analyze kobe --out kobe` must work twice."""
    from lsb_bayes.data import datasets

    return source in datasets.names() and not os.path.isfile(source)


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """`method`, and those of `random_seed`, `draws`, `chains`, `target_accept` and `sampler` given, checked."""
    from lsb_bayes.inference.estimate import Options

    sampling = {name: getattr(args, name) for name in ("draws", "chains", "target_accept", "sampler")}
    options = _given({"method": args.method, "random_seed": args.seed} | sampling)
    try:
        Options.build(**options)
    except ImportError as error:  # a sampler's extra
        raise ValueError(str(error)) from None
    return options


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those keyword options of `read` that were given; `column` and `fs` are not among them."""
    options = _given({name: getattr(args, name) for name in _READER_OPTIONS})
    if "time" in options and _means_none(options["time"]):
        options["time"] = False
    if options.get("missing") == ["none"]:
        options["missing"] = []
    return options


def load_source(
    source: str, column: str | None = None, fs: float | None = None, **options: Any
) -> "xr.DataArray":
    """The series in a file, or else a built-in data set. `attrs["description"]` says what was read."""
    from lsb_bayes.data import datasets
    from lsb_bayes.data.axes import check_fs
    from lsb_bayes.data.readers import read

    path = Path(os.path.expanduser(source))
    if is_built_in(source):
        if unused := list(_given({"column": column} | options)):
            raise ValueError(f"--{unused[0]} is for files, and {source} is a built-in data set.")
        series = datasets.load(source)
        series.attrs["description"] = f"{source} (built in): {series.attrs['description']}"
        if fs is not None:
            series.attrs["fs"] = check_fs(fs, "--fs")
            series.attrs["description"] += f" The rate is set to {fs:g}."
        return series
    if not os.path.lexists(path) and not re.search(r"[./\\]", source):
        names = ", ".join(datasets.names())
        raise ValueError(f"There is no file or built-in data set {source!r}. The data sets are {names}.")
    return read(source, column, fs, **options)


def check_out(folder: str, names: tuple[str, ...] = ()) -> Path:
    """`folder` as a path, once it is sure that the files `names` can be written in it. Nothing is created."""
    if not folder:
        raise ValueError("--out is empty: give the name of a folder.")
    path = Path(os.path.expanduser(folder))
    nearest = next(one for one in (path.absolute(), *path.absolute().parents) if os.path.lexists(one))
    if not nearest.is_dir():
        raise ValueError(f"Cannot write to --out {folder}: {nearest} is not a folder.")
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=nearest) as trial:
            Path(trial, *(part for part in path.absolute().relative_to(nearest).parts if part != "..")).mkdir(
                parents=True, exist_ok=True
            )
    except OSError as error:
        raise ValueError(f"Cannot write to --out {folder}: {error.strerror}.") from None
    if taken := [name for name in names if (path / name).is_dir()]:
        raise ValueError(f"Cannot write to --out {folder}: {taken[0]} is a folder there.")
    return path


def in_command_words(message: str) -> str:
    """A library message on one line, with its keyword arguments spelled as this program's options."""
    special = {
        "time=False": "--time none", "across=True": "--across", "dayfirst=True": "--dayfirst",
        "dayfirst=False": "--no-dayfirst", "missing=[]": "--missing none", "random_seed": "--seed",
        "let auto() choose": "leave out --process", "see diagnose()": "see the list of warnings",
        "changes() lists": "--verbose lists", "which diagnose() explains": "which are explained below",
        "stationarity() weighs": "the test of stationarity weighs",
        "outliers=True": "--outliers", "outliers=False": "--outliers none",
        "target_accept=": "--target-accept ", "target_accept": "--target-accept",
    }  # fmt: skip
    for keyword, option in special.items():
        message = message.replace(keyword, option)
    names = "|".join(
        (*_READER_OPTIONS, "column", "channels", "fs", "basis", "mean", "prior", "likelihood", "method")
    )
    names += (
        "|bootstrap|draws|chains|noise|observation|transform|difference|outliers|period|covariates|by|pool"
    )
    message = re.sub(rf"(?<![\w(/'\"-])(?<!\), )({names})=(?![\s,)]|\.(?!\w)|$)", r"--\1 ", message)
    message = re.sub(rf"(?<![\w(/'\"-])(?<!\), )({names})=", r"--\1", message)
    return " ".join("".join(one if one.isprintable() else " " for one in message).split())
