"""A table's columns, whether they came as text or already typed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from lsb_bayes.data.parsing import dates, numerals
from lsb_bayes.data.parsing.contents import Account, Options, ReadError, quoted, spread

MAX_TIME = 1e19  # above any count of nanoseconds that 64 signed bits hold
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^()\[\]]{1,20})[)\]]")
_HOBO_NAME = re.compile(r"[^,(]*(?:, ([^(]+?))? ?\(LGR S/N.*")  # Temp, °C (LGR S/N: 1234)
_RECORD_NAME = re.compile(r"rec(ord)?( ?(no|nr|nbr|num|number))?")


@dataclass(frozen=True)
class Style:
    """The options and conventions that all the columns of a table share."""

    options: Options
    lines: np.ndarray | None = None
    delimiter: str = ","
    decimal: str | None = None  # the mark that some cell of the table needs

    def place(self, index: int) -> str:
        return f"row {index}" if self.lines is None else f"line {self.lines[index]}"


@dataclass(eq=False)
class Column:
    """One column. `cells` are text, numbers (an array) or dates (an index)."""

    name: str | None  # None without a header
    position: int
    cells: Sequence[str] | np.ndarray | pd.DatetimeIndex
    style: Style
    stated_units: str = ""

    @property
    def label(self) -> str:
        return f"column {quoted(self.name) if self.name else self.position}"

    @property
    def is_text(self) -> bool:
        return isinstance(self.cells, list | tuple)

    @cached_property
    def units(self) -> str | None:
        """From the row of units, or from brackets that end the name."""
        if logged := _HOBO_NAME.fullmatch((self.name or "")[:200]):
            return logged[1]
        bracketed = _BRACKETED.fullmatch((self.name or "")[:200])
        return self.stated_units.strip("()[] ") or (bracketed[2] if bracketed else None)

    @cached_property
    def key(self) -> str:
        """The name without its units, case, accents or punctuation."""
        name = (self.name or "")[:200]
        bracketed = _BRACKETED.fullmatch(name)
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bracketed[1] if bracketed else name)
        return re.sub(r"[\W_]+", " ", dates.folded(name)).strip()

    @cached_property
    def sample(self) -> Sequence[str]:
        """Some of the text cells that are not missing, from all along the column."""
        texts = cast(Sequence[str], self.cells)
        for cells in (spread(texts, 100), texts):
            if present := [cell for cell in cells if not numerals.is_missing(cell, self.style.options)]:
                return spread(present, 100)
        return []

    @cached_property
    def kind(self) -> str:
        """What most cells are: "number", "date", "clock", "text" or "empty"."""
        if not self.is_text:
            return "date" if isinstance(self.cells, pd.DatetimeIndex) else "number"
        if not self.sample:
            return "empty"
        for kind, test in [
            ("number", numerals.is_number),
            ("clock", dates.is_clock),
            ("date", dates.is_date),
        ]:
            if 2 * sum(map(test, self.sample)) >= len(self.sample):
                return kind
        return "text"

    @property
    def is_constant(self) -> bool:
        if not self.is_text:
            return pd.Series(self.cells).nunique() <= 1
        if len(set(self.sample)) > 1:
            return False
        return sum(not numerals.is_missing(cell, self.style.options) for cell in set(self.cells)) <= 1

    @property
    def is_counter(self) -> bool:
        """Whether it goes up by one in every row, or is a logger's record number, which may skip or restart."""
        if self.is_text and not all(cell.isdigit() for cell in self.cells[:10]):
            return False
        if self.whole is None:
            return False
        by_one = np.diff(self.whole) == 1
        return bool(by_one.mean() > 0.5 if _RECORD_NAME.fullmatch(self.key) else by_one.all())

    def numbers(self, account: Account) -> np.ndarray:
        """The cells as floats, or an error that names the one at fault."""
        if not isinstance(self.cells, list | tuple):
            return np.array(self.cells, dtype=float)
        style = self.style
        mark = style.options.decimal or numerals.decimal_mark(
            self.cells, style.decimal, style.delimiter, account
        )
        return numerals.parse_numbers(self.cells, mark, style.options, account, style.place)

    def values(self, account: Account) -> np.ndarray:
        """The cells as floats, with NaN for missing-value codes such as -999 in a column of text."""
        numbers = self.numbers(account)
        if not self.is_text:
            return numbers
        numbers = numerals.mask_codes(numbers, self.style.options, account)
        if self.name is None and self.style.lines is not None and _starts_with_metadata(numbers):
            line = self.style.lines[0]
            account.doubt(
                f"line {line}, {quoted(self.cells[0])}, is unlike the rest but was read as data (to leave "
                "out lines at the top, pass skip=)"
            )
        return numbers

    @cached_property
    def complete(self) -> np.ndarray | None:
        """The cells as floats if every one is a finite number, as a column of times must be."""
        try:
            numbers = self.numbers(Account()) if self.kind == "number" else None
        except ReadError:
            return None
        return numbers if numbers is not None and (np.abs(numbers) < MAX_TIME).all() else None

    @cached_property
    def whole(self) -> np.ndarray | None:
        """The cells as integers, if they all are."""
        numbers = self.complete
        if numbers is None or (numbers % 1).any() or np.abs(numbers).max() > 2**53:
            return None
        return numbers.astype("int64")


def _starts_with_metadata(numbers: np.ndarray) -> bool:
    """Whether the first number looks like a count of the others, or a code or a time far outside them."""
    rest = numbers[1:][np.isfinite(numbers[1:])]
    if len(rest) < 20 or not float(numbers[0]).is_integer():
        return False
    beyond = max(numbers[0] - rest.max(), rest.min() - numbers[0])
    return bool(beyond > (0 if numbers[0] == len(numbers) - 1 else 100 * np.ptp(rest)))
