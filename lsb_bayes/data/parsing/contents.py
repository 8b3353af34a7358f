"""The options, results, errors and size limits that all the readers share."""

import importlib
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np
import pandas as pd

from lsb_bayes.data.timeline import MAX_LENGTH

MAX_FILE_BYTES = 2_000_000_000  # also once unpacked
MAX_VALUES = 200_000_000  # in all the channels of a binary file
MAX_TEXT_BYTES = 256_000_000  # text and spreadsheets take many times their size in memory
MAX_LINES = 5_000_000
MAX_CELLS = 25_000_000
MAX_COLUMNS = 10_000
CUT_SHORT = "the file is shorter than its header says, so it may have been cut short"
TOO_LARGE = "it is too large for the memory available. Save the part you need on its own."


class ReadError(ValueError):
    """A file that cannot be read as a series, or not without an option."""


class ReadWarning(UserWarning):
    """A file was read, but a choice was made that its owner should check."""


@dataclass(frozen=True)
class Options:
    """The caller's answers to what a file leaves open. `read` describes each."""

    time: str | int | bool | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] | None = None
    skip: int = 0
    table: int = 0
    sheet: str | int | None = None
    across: bool = False
    labels: tuple[str, ...] = ()  # the columns that tell a long table's trials apart; not an option of `read`


@dataclass
class Account:
    """A log of the choices made while reading.

    Every choice goes in the series' description. Those in `doubts` also raise a `ReadWarning`.
    """

    choices: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, choice: str) -> None:
        if choice not in self.choices:
            self.choices.append(choice)

    def note_sentence(self, sentence: str) -> None:
        self.note(sentence[0].lower() + sentence[1:].rstrip("."))

    def doubt(self, choice: str) -> None:
        self.note(choice)
        if choice not in self.doubts:
            self.doubts.append(choice)


@dataclass
class Channel:
    """One series in a file. Its values are parsed only if it is chosen."""

    name: str | None
    position: int
    load: Callable[[Account], np.ndarray]
    time: pd.Index | None = None  # a numeric index is named for its unit
    fs: float | None = None
    units: str | None = None
    lines: np.ndarray | None = None  # where each value is in the file, for messages
    minor: bool = False  # constant, empty or a counter, so never the one meant among others
    aliases: tuple[str, ...] = ()  # other names that `column=` may give
    aside: str = ""  # its kind, such as "trigger" or "bad", if it is not among the recording's signals
    start: str | None = None  # the UTC instant of time 0, in ISO 8601
    joins: tuple[float, ...] = ()  # the seconds at which the recording starts anew
    lowpass: float | None = None  # the edge of a filter that the header states, in Hz

    @property
    def label(self) -> str:
        return self.name or str(self.position)


class Seconds(str):
    """The text of a spreadsheet's duration cell, which keeps its unit."""


@contextmanager
def library_warnings(account: Account) -> Iterator[None]:
    """Log a library's user warnings, which concern the file, as doubts. Drop its other warnings."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always", UserWarning)
        yield
    said = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
    for message in list(said)[:3]:  # there may be one for every record
        account.doubt(" ".join(message.split())[:200].rstrip("."))


def held(values: np.ndarray) -> Callable[[Account], np.ndarray]:
    """A `Channel.load` for values that are already numbers."""

    def load(account: Account) -> np.ndarray:
        check_length(len(values))
        return np.ma.filled(values.astype(float), np.nan)

    return load


def check_size(amount: int, limit: int, what: str) -> None:
    """Refuse a file that holds more than `limit` of something."""
    if amount > limit:
        raise ReadError(
            f"it holds more than the limit of {limit:,} {what}. Save the part you need on its own."
        )


def check_length(length: int) -> None:
    """Refuse a file that holds a series of more than `MAX_LENGTH` values."""
    check_size(length, MAX_LENGTH, "values in a series")


def spread[T](items: Sequence[T], count: int = 300) -> Sequence[T]:
    """At most `count` items, evenly spaced through a sequence."""
    return items[:: len(items) // count + 1]


def require(module: str, extra: str) -> ModuleType:
    """Import an optional reader, or say how to install it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(module)
    except ImportError as error:
        raise ReadError(
            f'this format needs {module}. Install it: pip install "lsb-bayes[{extra}]"'
        ) from error


def quoted(text: object, most: int = 50) -> str:
    """A file's own text, safe and short enough for a one-line message."""
    flat = re.sub(r"\s+", " ", str(text)).strip()
    return repr(flat if len(flat) <= most else flat[: most - 1] + "…")


def listing(items: list[str], most: int = 12) -> str:
    """Items joined by commas, cut short if there are many."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
