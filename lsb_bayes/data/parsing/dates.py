"""Dates and times of day as people write them."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from lsb_bayes.data.grids import DAY, TICKS_PER_SECOND
from lsb_bayes.data.parsing.contents import Account, ReadError, quoted
from lsb_bayes.data.parsing.numerals import LONGEST_CELL
from lsb_bayes.data.timeline import MAX_LENGTH, grid_length

# English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTH_NAMES = [
    "january januar janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
]
MONTH_INITIALS = "DJFMAMJJASONDJ"  # from December to the January after next, so that seasons wrap round
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"(?:^|(?<=[ T_]))(?P<hour>\d{1,2})"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|utc|gmt|[a-z]{1,3}[sd]?t)? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
ISO_STAMP = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[ T][0-2]\d:[0-5]\d(?::[0-5]\d(?:\.\d{1,6})?)?)?", re.ASCII)
_STOPWATCH = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)", re.ASCII)
# Other spellings of a date and time, and how to write them as the date followed by the clock.
_RESPELLINGS = [
    (re.compile(pattern, re.ASCII), replacement)
    for pattern, replacement in [
        (r"^\[(.*)\]$", r"\1"),
        (r"^(.{6,}) (?:-|to) (?=.*\d[-/.:]\d).{5,}$", r"\1"),  # an interval stands for its start
        (r"^(\d{4}-\d\d-\d\d[^/]*)/\d{4}-\d\d-\d\d.*$", r"\1"),
        (r"^(\d{8})T(\d\d):?(\d\d):?(\d\d)", r"\1T\2:\3:\4"),
        (r"^(\d+[-/.]\d+[-/.]\d+)[ T_](\d\d?)[-.h](\d\d)[-.m](\d\d)s?", r"\1 \2:\3:\4"),  # 12h30m00s
        (r"(?<=[A-Za-z/]\d{4}):(?=\d\d:)", " "),  # 01MAR2021:10:00:00
        (r"^(.*) (\d\d:\d\d:\d\d(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \3 \2"),  # Mon Mar 1 10:00:00 2021
        (r"^(\d\d?:\d\d[\d:.]*),? (\d+[-/.]\w+[-/.]\d+)$", r"\2 \1"),
    ]
]
_PLAIN_STAMP = re.compile(r"[\d/.-]+([ T]\d+:[\d:.]+Z?)?", re.ASCII)  # the usual case, kept quick
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b|(?<=\d)t$"
)
_PERIOD = re.compile(r"(\d{4})[-: ]?([qmwhst]) ?(\d\d?)|([qmwhst]) ?(\d\d?)[-/ ]+(\d{4})|(\d)q ?(\d{4})")
_MAX_SECONDS = 3e11  # about 9,500 years: a longer time from the origin is not a date
_MONTHS_IN = {"m": 1, "q": 3, "t": 3, "h": 6, "s": 6}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

type Readings = dict[str, tuple[int, int, int]]  # year, month and day, for each order that a date may have


def month_number(cell: str) -> int | None:
    """The month that a name or abbreviation stands for."""
    return _MONTH_OF.get(folded(cell).rstrip("."))


def season_month(cell: str) -> int | None:
    """The middle month of a season such as DJF."""
    return (MONTH_INITIALS.find(cell) + 1 or None) if len(cell) == 3 else None


def folded(text: str) -> str:
    """Lower case without accents."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.lower()


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone, or minutes and seconds."""
    return len(cell) <= LONGEST_CELL and (is_stopwatch(cell) or _CLOCK.match(cell.strip("[]")) is not None)


def is_stopwatch(cell: str) -> bool:
    """Whether a cell is minutes and seconds, as its fraction shows: 01:02.5."""
    return _STOPWATCH.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is laid out as a date, with or without a time of day."""
    return len(cell) <= LONGEST_CELL and bool(_readings(_split_clock(cell)[0]))


def clock_seconds(cell: str) -> float:
    """Seconds since midnight, or NaN."""
    if watch := _STOPWATCH.fullmatch(cell):
        return 60 * int(watch[1]) + float(watch[2].replace(",", "."))
    return _split_clock(cell)[1] if is_clock(cell) else np.nan


def calendar_dates(year: np.ndarray, month: np.ndarray | int = 1, day: np.ndarray | int = 1) -> np.ndarray:
    """Dates from whole numbers, NaT where there is no such day."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("int64").astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype("int64").astype("m8[D]")
    exists = valid & (days.astype("M8[M]") == months)
    return np.where(exists, days, np.datetime64("NaT", "D")).astype("M8[us]")


def with_seconds(dates: np.ndarray | np.datetime64, seconds: np.ndarray) -> pd.DatetimeIndex:
    """Dates moved on by seconds, to the microsecond."""
    seconds = np.where(np.abs(seconds) < _MAX_SECONDS, seconds, np.nan)
    return pd.DatetimeIndex(dates + np.rint(seconds * TICKS_PER_SECOND["us"]).astype("m8[us]"))


def named_period(text: str) -> pd.Period | None:
    """The period that a code such as 2020Q3 names, or the day or month whose text has only one reading."""
    readings = set(_readings(text).values()) if text == _split_clock(text)[0] else set()
    if len(readings) != 1 or (date := readings.pop())[0] < 0:
        return None
    if code := _PERIOD.fullmatch(folded(text)):
        letter = code[2] or code[4] or "q"
        freq = "W" if letter == "w" else {1: "M", 3: "Q", 6: "6M"}[_MONTHS_IN[letter]]
    else:
        freq = "M" if len(re.findall(r"\d+|[a-z]+", _FILLER.sub("", folded(text)))) == 2 else "D"
    return pd.Period(datetime.date(*date), freq)


def parse_dates(
    cells: Sequence[str],
    dayfirst: bool | None,
    account: Account,
    place: Callable[[int], str],
    clock: pd.TimedeltaIndex | None = None,
) -> pd.DatetimeIndex:
    """A column of dates. One order of day, month and year must suit every cell; a `clock` beside helps choose."""
    if all(map(ISO_STAMP.fullmatch, cells)):
        with contextlib.suppress(ValueError):  # the long way names the cell at fault, and takes 24:00
            return pd.DatetimeIndex(np.array(cells, dtype="M8[us]"))
    texts, seconds, offsets = zip(*(_split_clock(cell[:LONGEST_CELL]) for cell in cells), strict=True)
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    readings = [_readings(text) for text in distinct]
    stamps = {}
    for order in _ORDER_NAMES:
        year, month, day = np.array([reading.get(order, (0, 0, 0)) for reading in readings])[codes].T
        dates = calendar_dates(_full_years(year, month > 0), month, day)
        stamps[order] = _with_zone(with_seconds(dates, np.array(seconds)), np.array(offsets))
    if dayfirst is not None:
        del stamps["mdy" if dayfirst else "dmy"]
    valid = {order: dates for order, dates in stamps.items() if not dates.hasnans}
    if dayfirst is not None and len(valid) > 1:
        del valid["ymd"]
    if not valid:
        index = int(np.argmax(min((dates.isna() for dates in stamps.values()), key=np.sum)))
        advice = "Correct it" if dayfirst is None else "Correct it, check dayfirst="
        raise ReadError(
            f"{place(index)} has {quoted(cells[index])}, which is not a date like the others. "
            f"{advice}, or pass time=False to take the rows in order."
        )
    timed = valid if clock is None else {order: dates + clock for order, dates in valid.items()}
    order = _choose_order(timed, cells, account)
    if any(len(set(reading.values())) > 1 for reading in readings):
        account.note(f"dates read {_ORDER_NAMES[order]}")
    if readings[0][order][0] < 0:
        account.note(f"two-digit years read as {valid[order].year.min()} to {valid[order].year.max()}")
    if len(set(offsets)) > 1 and not np.isnan(offsets).all():
        account.note("changing UTC offsets " + ("converted to UTC" if valid[order].tz else "dropped"))
    return valid[order]


def _choose_order(valid: dict[str, pd.DatetimeIndex], cells: Sequence[str], account: Account) -> str:
    """The order of day, month and year that gives the most regular dates, or an error if that is unclear."""
    first, *others = valid
    if all(valid[first].equals(valid[other]) for other in others):
        return first
    # The series of a long table repeat each other's dates, and may start on different ones.
    rising = {
        order: dates if dates.is_unique else dates.unique().sort_values() for order, dates in valid.items()
    }
    lengths = {order: grid_length(dates, MAX_LENGTH) for order, dates in rising.items()}
    if min(lengths.values()) == np.inf:  # a logger's events, or jitter, spoil the grid in every order
        lengths = {order: _usual_steps(dates) for order, dates in valid.items()}
    if _are_days_of_one_month(valid) and 2 * lengths["ymd"] >= sorted(lengths.values())[1]:
        account.doubt(f"{quoted(cells[0])} taken to start with the year (if it ends with it, pass dayfirst=)")
        return "ymd"
    if len(valid) == 3 and lengths["ymd"] >= min(lengths["dmy"], lengths["mdy"]):
        del lengths["ymd"]  # rare with two-digit years, so it must fit better to count
    best, runner_up = sorted(lengths, key=lambda order: lengths[order])[:2]
    if lengths[runner_up] > 2 * lengths[best] or valid[best].equals(valid[runner_up]):
        return best
    if "dmy" in valid and ("mdy" not in valid or re.match(r"\d+\.\d+\.\d", cells[0])):
        return "dmy"  # nobody writes the month first with dots
    if "dmy" not in valid:
        return "mdy"
    example = cells[int(np.argmax(valid["dmy"] != valid["mdy"]))]
    raise ReadError(
        f"dates such as {quoted(example)} could be day first or month first. Pass dayfirst=True or "
        "dayfirst=False."
    )


def _are_days_of_one_month(valid: dict[str, pd.DatetimeIndex]) -> bool:
    """Whether the other orders give one day in each year, and not one on which yearly figures are dated."""
    if "ymd" not in valid or len(set(zip(valid["ymd"].year, valid["ymd"].month, strict=True))) > 1:
        return False
    others = [dates[0] for order, dates in valid.items() if order != "ymd"]
    return valid["ymd"].day.nunique() > 1 and not any(
        one.is_month_start or one.is_month_end for one in others
    )


def _usual_steps(dates: pd.DatetimeIndex) -> float:
    """How many of their usual steps the dates travel, forwards or back. A wrong order makes them leap."""
    steps = np.abs(np.diff(dates.unique().asi8)).astype(float)
    return float(steps.sum() / np.median(steps)) if len(steps) else np.inf


def _full_years(year: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give two-digit years (stored less 100) the centuries that keep them in sequence and in the past."""
    short = known & (year < 0)
    if not short.any():
        return year
    running = np.unwrap(year[short] + 100, period=100)
    latest = datetime.date.today().year + 10
    full = year.copy()
    full[short] = running + (latest - running.max()) // 100 * 100
    return full


def _with_zone(local: pd.DatetimeIndex, offsets: np.ndarray) -> pd.DatetimeIndex:
    """Local times with their offsets from UTC applied, if every one has an offset."""
    if np.isnan(offsets).any():
        return local
    if np.ptp(offsets) == 0:
        return local.tz_localize(datetime.timezone(datetime.timedelta(seconds=float(offsets[0]))))
    if (local - local.normalize()).nunique() == 1:
        return local  # daily data: the local date is what matters
    return with_seconds(local.to_numpy(), -offsets).tz_localize("UTC")


def _split_clock(cell: str) -> tuple[str, float, float]:
    """The date's text, seconds since midnight, and the offset from UTC in seconds or NaN."""
    if cell[8:9] == "T" or cell[10:11] == "/" or not _PLAIN_STAMP.fullmatch(cell):
        for pattern, replacement in _RESPELLINGS:
            cell = pattern.sub(replacement, cell)
    match = _CLOCK.search(cell)
    if match is None:
        return cell, 0.0, np.nan
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + float((match["second"] or "0").replace(",", "."))
    offset = 0.0 if (match["zone"] or "").lower() in ("z", "utc", "gmt") else np.nan
    if text := (match["offset"] or "").replace(":", ""):
        offset = (3600 * int(text[1:3]) + 60 * int(text[3:] or 0)) * (-1 if text[0] == "-" else 1)
    return cell[: match.start()], seconds, offset if abs(offset) < DAY else np.nan


@lru_cache(maxsize=4096)
def _readings(text: str) -> Readings:
    """The year, month and day that a date's text gives in each order. A two-digit year is stored less 100."""
    has_clock = text[-1:] in (" ", "T")
    text = _FILLER.sub("", folded(text).strip(" '")).strip(" ,_")
    if period := _PERIOD.fullmatch(text):
        return _unambiguous(_period_start(period))
    if has_clock and re.fullmatch(r"[0-9]{8}", text):
        return _unambiguous((int(text[:4]), int(text[4:6]), int(text[6:])))
    if not re.fullmatch(r"[a-z0-9][-/., a-z0-9年月日]*", text) or re.fullmatch(
        r"\d+([., ]+\d+|[.,]\d{3}.*)?", text
    ):
        return {}
    parts = re.findall(r"\d+|[a-z]+", text)
    digits = [part for part in parts if part.isdigit()]
    if not 2 <= len(parts) <= 3 or any(len(part) not in (1, 2, 4) for part in digits):
        return {}
    if len(digits) < len(parts):
        month = _MONTH_OF.get(next(part for part in parts if not part.isdigit()))
        if month is None or len(digits) < len(parts) - 1:
            return {}
        year, day = (digits[0], "1") if len(digits) == 1 else digits if len(digits[0]) == 4 else digits[::-1]
        return _unambiguous((_year(year), month, int(day)))
    if len(parts) == 2:
        year, month_text = sorted(parts, key=len, reverse=True)
        return _unambiguous((int(year), int(month_text), 1)) if len(year) == 4 > len(month_text) else {}
    if re.fullmatch(r"[\d ,]+|\d+\.\d+[ ,].*|\d+[ ,]+\d+\.\d+", text):
        return {}  # numbers side by side
    first, second, third = map(int, parts)
    if len(parts[0]) == 4:
        return _unambiguous((first, second, third))
    readings = {"dmy": (_year(parts[2]), second, first), "mdy": (_year(parts[2]), first, second)}
    return readings | ({"ymd": (_year(parts[0]), second, third)} if len(parts[2]) < 4 else {})


def _period_start(match: re.Match[str]) -> tuple[int, int, int]:
    """The first day of a period such as 2020Q3, 2020M07 or 2020-W27."""
    year = int(match[1] or match[6] or match[8])
    letter, number = match[2] or match[4] or "q", int(match[3] or match[5] or match[7])
    if letter != "w":
        return year, (number - 1) * _MONTHS_IN[letter] + 1, 1
    try:
        return datetime.date.fromisocalendar(year, number, 1).timetuple()[:3]
    except ValueError:
        return year, 0, 0


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) - 100


def _unambiguous(date: tuple[int, int, int]) -> Readings:
    return dict.fromkeys(_ORDER_NAMES, date)
