"""Numbers as people write them: decimal commas, thousands, signs and marks for a missing value."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from lsb_bayes.data.parsing.contents import Account, Options, ReadError, quoted, spread

LONGEST_CELL = 80
_MISSING = re.compile(
    r"|[-.*?:_—…/]+|[+-]?nan|n[./]?[ad]\.?|<na>|nat|null|none|nil|missing|m{1,2}|\\n|: [a-z]{1,3}"
    r"|#(n/a|na|nv|n/d|value!|div/0!|num!|ref!|null!)|-?1\.#(ind|qnan)\d*",
    re.IGNORECASE,
)
_CURRENCY = r"(?:R\$|US\$|[$€£¥₹])"
_DECORATED = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[+-])? ?{_CURRENCY}? ?(?P<late_sign>-)?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?[.,]?)(?:[eEdD](?P<exponent>[+-]?\d+))?"
    rf"(?P<end_sign>-)? ?(?:%|{_CURRENCY})?(?(open)\))(?P<flag> [bcdefnprsuz]{{1,2}}|[*#])?",
    re.ASCII,
)
_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})(?:[{mark}]\d*)?")
    for mark, group in [(".", "[,'’ ]"), (",", "[.'’ ]")]
}
_UNUSUAL = re.compile(r"[^-+.0-9eE]")
_NINES = re.compile(r"-?9{2,}(\.9+)?|-?9{3,}\.25|-[67]999|-32768|-32767")
_SURE_CODE = -99.9  # codes from here down are masked without a warning; -99 or 999 could be data


def is_missing(cell: str, options: Options) -> bool:
    """Whether a cell is empty or a mark for a missing value."""
    return cell in (options.missing or ()) or (len(cell) < 16 and _MISSING.fullmatch(cell) is not None)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return len(cell) <= LONGEST_CELL and (_PLAIN.fullmatch(cell) is not None or bool(_possible_marks(cell)))


def _possible_marks(cell: str) -> str:
    """The decimal marks with which a cell is a well-formed number."""
    match = _DECORATED.fullmatch(cell) if len(cell) <= LONGEST_CELL else None
    return "".join(mark for mark in ".," if match and _DIGITS[mark].fullmatch(match["digits"]))


def evident_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that most cells need, if any cell needs one."""
    needs = Counter(_possible_marks(cell) for cell in cells)
    return max(".,", key=lambda mark: needs[mark]) if needs["."] or needs[","] else None


def decimal_mark(cells: Sequence[str], table_mark: str | None, delimiter: str, account: Account) -> str:
    """The decimal mark of a column: from its own cells, else the table's, else the delimiter's custom."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    mark = evident_mark(spread(marked, 2000)) or table_mark
    marked = [] if mark else [cell for cell in marked if is_number(cell)]
    if mark or not marked:
        return mark or "."
    # Every one is like 1.234 or 1,234. Whole numbers in the hundreds beside them suggest thousands.
    example = marked[0]
    hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    if "." in example and delimiter != ";" and not hundreds:
        account.note(f"{quoted(example)} read as decimals (for thousands, pass decimal=',')")
        return "."
    if "," in example and delimiter == "," and hundreds:
        account.note(f"{quoted(example)} read as thousands (else pass decimal=',')")
        return "."
    if "," in example and delimiter == ";" and not hundreds:
        account.note(f"{quoted(example)} read as decimals (for thousands, pass decimal='.')")
        return ","
    raise ReadError(
        f"{quoted(example)} could have decimals or thousands. Pass decimal='.' or decimal=',' to say which "
        "is the decimal mark."
    )


def parse_numbers(
    cells: Sequence[str], mark: str, options: Options, account: Account, place: Callable[[int], str]
) -> np.ndarray:
    """Cells as floats, NaN where missing. `place` names the cell at an index, for errors."""
    if mark == "." and not options.missing and not _UNUSUAL.search("".join(cells)):
        with contextlib.suppress(ValueError):  # a mark such as "." or "-" goes the long way
            return np.fromiter(map(float, cells), float, len(cells))
    values = np.empty(len(cells))
    marks: Counter[str] = Counter()
    stated = set(options.missing or ())
    for index, cell in enumerate(cells):
        if cell not in stated and _PLAIN.fullmatch(cell) and (mark == "." or "." not in cell):
            values[index] = float(cell)
        elif is_missing(cell, options):
            values[index] = np.nan
            marks[cell] += 1
        elif (value := _decorated_number(cell, mark, account)) is not None:
            values[index] = value
        elif is_number(cell):
            raise ReadError(
                f"{place(index)} has {quoted(cell)}, but the decimal mark is '{mark}'. Correct the cell, or "
                "name the mark with decimal=."
            )
        else:
            raise ReadError(
                f"{place(index)} has {quoted(cell)}, which is not a number. Correct it, or pass "
                f"missing={quoted(cell)} if it marks a missing value."
            )
    if mark == ",":
        account.note("decimal comma")
    for cell, count in marks.most_common(5):
        account.note(f"{quoted(cell) if cell else 'empty cell'} read as missing ({count:,})")
    return values


def _decorated_number(cell: str, mark: str, account: Account) -> float | None:
    match = _DECORATED.fullmatch(cell) if len(cell) <= LONGEST_CELL else None
    if match is None or not _DIGITS[mark].fullmatch(match["digits"]):
        return None
    whole, _, fraction = match["digits"].partition(mark)
    if whole and not whole.isdigit():
        account.note("thousands separators dropped")
        whole = re.sub(r"\D", "", whole)
    if match["flag"]:
        account.note("flags after numbers dropped")
    if match["open"]:
        account.note("numbers in brackets read as negative")
    if "%" in cell:
        account.note("% signs dropped, so 5% is 5")
    negative = match["open"] or "-" in (match["sign"], match["late_sign"], match["end_sign"])
    return float(f"{'-' if negative else ''}{whole or 0}.{fraction}e{match['exponent'] or 0}")


def mask_stated(values: np.ndarray, options: Options, account: Account) -> np.ndarray:
    """NaN for the numbers that the caller named as missing."""
    for code in _stated_codes(options):
        if (found := values == code).any():
            account.note(f"{code:g} read as missing ({found.sum():,})")
            values = np.where(found, np.nan, values)
    return values


def mask_codes(values: np.ndarray, options: Options, account: Account) -> np.ndarray:
    """NaN for codes such as -999.9 that lie far from all other values, unless the caller named the codes."""
    if options.missing == () or _stated_codes(options):
        return values
    for extreme in (np.min, np.min, np.max):
        observed = values[np.isfinite(values)]
        if not len(observed) or np.ptp(observed) == 0:
            break
        code = extreme(observed)
        rest = observed[observed != code]
        count = len(observed) - len(rest)
        nines = _NINES.fullmatch(f"{code:.10g}")
        distance = np.abs(rest - code).min()
        only_negative = code < 0 <= rest.min()
        if nines and (distance > np.ptp(rest) * (1 if abs(code) > 99 else 3) or only_negative):
            say = account.note if code <= _SURE_CODE else account.doubt
            say(f"{code:.10g} read as missing ({count:,}; pass missing=[] to keep it)")
            values = np.where(values == code, np.nan, values)
        elif count > 1 and ((nines and abs(code) > 99) or (code == -1 and only_negative and rest.max() > 9)):
            account.doubt(
                f"{code:.10g} kept as a value ({count:,}; if it marks a gap, pass missing={code:.10g})"
            )
    return values


def _stated_codes(options: Options) -> list[float]:
    texts = (text.replace(",", ".") for text in options.missing or ())
    return [float(text) for text in texts if _PLAIN.fullmatch(text)]
