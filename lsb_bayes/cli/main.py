"""The `lsb-bayes` command: its subcommands, and how it ends when something is wrong."""

import argparse
import atexit
import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import NoReturn

from lsb_bayes import __version__
from lsb_bayes.cli import analyze as analyze_command
from lsb_bayes.cli import batch as batch_command
from lsb_bayes.cli.arguments import in_command_words
from lsb_bayes.cli.terminal import Tolerant, interruptible

BAD_INPUT, INTERRUPTED = 2, 130
_COMMANDS = {
    "analyze": (analyze_command, "Fit one series, and test whether its parameters change over time."),
    "batch": (batch_command, "Fit each column, channel or file, and list the verdicts."),
}
_EXAMPLES = """examples:
  lsb-bayes analyze kobe --out report
  lsb-bayes analyze eeg.csv --column F3 --fs 256 --process "AR(8)" --basis "Spline(6)"
  lsb-bayes analyze sales.csv --transform log --period 12 --outliers
  lsb-bayes analyze sub-*_task-*.csv --by task --pool sub
  lsb-bayes analyze nile --method mle --json"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lsb-bayes",
        description="Time-varying spectra, bands and stationarity tests for a time series.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name, (module, about) in _COMMANDS.items():
        # No abbreviations: a later option would break the scripts that used them.
        module.add_arguments(commands.add_parser(name, help=about, description=about, allow_abbrev=False))
    return parser


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a shorter series, a smaller model or fewer --draws."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """The libraries make millions of lasting objects, and each full collection, as at exit, visits them all."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    try:
        with interruptible(), _rare_collections(), redirect_stdout(Tolerant(sys.stdout)):
            args = build_parser().parse_args(argv)
            return int(_COMMANDS[args.command][0].run(args))
    except KeyboardInterrupt:
        print("lsb-bayes: interrupted.", file=Tolerant(sys.stderr))
        return INTERRUPTED
    except (ValueError, TypeError, OSError, ModuleNotFoundError, MemoryError) as error:
        print(f"lsb-bayes: error: {in_command_words(_cause(error))}", file=Tolerant(sys.stderr))
        return BAD_INPUT
