"""The time axes of netCDF files: counts since an origin, in any calendar of the CF conventions."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import UNIT_SECONDS, unit_of_axis
from lsb_bayes.data.grids import DAY
from lsb_bayes.data.parsing.coded_times import EARLY_IN_MONTH, counted_dates
from lsb_bayes.data.parsing.contents import Account, quoted
from lsb_bayes.data.parsing.dates import calendar_dates

_SECONDS_IN = UNIT_SECONDS | {"nanoseconds": 1e-9, "ns": 1e-9}
_CALENDARS = {
    "gregorian": "standard", "utc": "standard", "tai": "standard", "no_leap": "noleap", "365": "noleap",
    "360": "360_day",
}  # fmt: skip
_ORIGIN = re.compile(
    r"(?P<year>-?\d{1,4})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?"
    r"(?:[ T_]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *(?P<utc>Z|UTC?|GMT)? *(?:(?P<sign>[-+ ]|(?<= ))(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_UNIX_DAY = 2_440_588  # the Julian day number of 1 January 1970
_REFORM = pd.Timestamp("1582-10-15")  # the standard calendar is Julian before it


def are_dates(units: str) -> bool:
    """Whether units are those of dates, such as "days since 1850-1-1" or "day as %Y%m%d.%f"."""
    return bool(re.search(r" since | as %Y", units, re.IGNORECASE))


def decode_times(counts: np.ndarray, units: str, calendar: str, account: Account) -> pd.Index:
    """Dates, in UTC if the units name a zone. Numbers, where the ordinary calendar has no such dates."""
    unit = unit_of_axis(re.split(" since | as ", units.lower())[0].strip())
    if are_dates(units):
        calendar = calendar.strip().lower() or "standard"
        calendar = _CALENDARS.get(calendar, calendar)
        if " as %Y" in units and np.isfinite(counts).all():
            counts, unit, units = _as_counts(counts, unit, units, calendar)
        try:
            with warnings.catch_warnings(action="ignore"):  # cftime's, of a year 0 in a calendar without one
                stamps = _dates(counts, unit, units, calendar, account)
        except (ValueError, OverflowError):  # an unknown calendar, or an origin that it does not have
            stamps = None
        if stamps is not None:
            return stamps
        account.doubt(f"time kept as {quoted(units)}, which are not dates of the ordinary calendar")
    return pd.Index(counts, name=unit or None)


def _as_counts(codes: np.ndarray, unit: str, units: str, calendar: str) -> tuple[np.ndarray, str, str]:
    """CDO's absolute times, such as 20200731.5 or 202007, as counts with their unit and origin."""
    import cftime

    whole = np.floor(codes).astype("int64")
    if unit == "month":
        return whole // 100 * 12 + whole % 100 - 1, unit, "months since 0-1-1"
    if unit != "day":
        return codes, unit, units
    days, which = np.unique(whole, return_inverse=True)
    dates = [cftime.datetime(day // 10_000, day // 100 % 100, day % 100, calendar=calendar) for day in days]
    elapsed = np.array([(date - dates[0]).days for date in dates])[which]
    since = f"days since {dates[0].year}-{dates[0].month}-{dates[0].day}"
    return elapsed + np.rint((codes - whole) * DAY) / DAY, unit, since


def _dates(counts: np.ndarray, unit: str, units: str, calendar: str, account: Account) -> pd.Index | None:
    import cftime

    text = re.split(" since ", units, flags=re.IGNORECASE)[-1].strip()
    origin = _ORIGIN.fullmatch(text) if not re.match(r"\d{5}", text) else None
    origin = origin or _ORIGIN.fullmatch(pd.Timestamp(text).isoformat())
    if origin is None or unit not in _SECONDS_IN or unit in ("quarter", "year"):
        return None
    year, month, day = (int(origin[part] or 1) for part in ("year", "month", "day"))
    if unit == "month":  # stamps mark a month's start or its middle
        return _months(np.floor(12 * year + month - 1 + counts + EARLY_IN_MONTH), units, account)
    start = cftime.datetime(year, month, day, calendar=calendar, has_year_zero=year == 0 or None)
    clock = sum(float(origin[part] or 0) * _SECONDS_IN[part] for part in ("hour", "minute", "second"))
    offset = 3600 * int(origin["hours"] or 0) + 60 * int(origin["minutes"] or 0)
    clock += offset if origin["sign"] == "-" else -offset

    stamps = None
    if calendar in ("standard", "proleptic_gregorian", "julian"):  # these count real days
        stamps = counted_dates(counts, _SECONDS_IN[unit], (start.toordinal() - _UNIX_DAY) * DAY + clock)
    if stamps is None or calendar == "julian" or (calendar == "standard" and stamps.min() < _REFORM):
        seconds = counts.astype(float) * _SECONDS_IN[unit] + clock
        if np.median(np.abs(np.diff(seconds))) >= 28 * DAY:
            for shift in (0, 4 * DAY):  # twelfths of a year fall on either side of a month's start
                dates = [start + datetime.timedelta(seconds=elapsed + shift) for elapsed in seconds]
                if np.ptp([date.day for date in dates]) <= 4:
                    return _months(np.array([12 * d.year + d.month - 1 for d in dates]), units, account)
        if stamps is not None:
            account.doubt("dates of the Julian calendar were converted to the Gregorian")
    if stamps is None or (stamps.isna() != np.isnan(counts)).any():
        return None
    return stamps.tz_localize("UTC") if origin["utc"] or origin["hours"] else stamps


def _months(months: np.ndarray, units: str, account: Account) -> pd.Index | None:
    """First days of the months counted from the year 0, if each has one stamp."""
    if not np.isfinite(months).all() or len(np.unique(months)) < len(months):
        return None
    months = months.astype("int64")
    if months.min() < 12 or months.max() >= 12 * 10_000:
        account.note("time counted in months from the year 0, as dates run from the year 1 to 9999")
        return pd.Index(months, name="month")
    account.note(f"{quoted(units)} read as months")
    return pd.DatetimeIndex(calendar_dates(months // 12, months % 12 + 1))
