"""Made-up numbers, and ways to lay them out as text for the reader's tests."""

import warnings

import numpy as np
import pandas as pd

from lsb_bayes import read
from lsb_bayes.data.readers import ReadWarning

N = 48
VALUES = np.round(np.random.default_rng(1).uniform(10, 90, N), 2)
DAYS = pd.date_range("2021-03-01", periods=N)
WEEKDAYS = pd.bdate_range("2021-03-01", periods=N)
MONTHS = pd.date_range("2001-01-01", periods=N, freq="MS")
QUARTERS = pd.date_range("2001-01-01", periods=N, freq="QS")
YEARS = pd.date_range("1961-01-01", periods=N, freq="YS")
HOURS = pd.date_range("2021-03-01", periods=N, freq="h")
QUARTER_HOURS = pd.date_range("2021-03-01", periods=N, freq="15min") + pd.Timedelta("18h")
SECONDS = pd.date_range("2021-03-01 10:00", periods=N, freq="s")
YEAR_NUMBERS = YEARS.year
COUNT = np.arange(N)


def rows(template, times=COUNT, step=1):
    """A line for each value: v is the value, c the same with a decimal comma, w another, t the time."""
    lines = [
        template.format(t=t, v=v, c=f"{v:.2f}".replace(".", ","), w=round(200 - v, 2), i=i, n=i + 1,
                        q=getattr(t, "quarter", 0), s=i / 250)
        for i, (t, v) in enumerate(zip(times, VALUES, strict=True))
    ]  # fmt: skip
    return "\n".join(lines[::step]) + "\n"


def by_year(template, cell, separator=""):
    lines = [
        template.format(year=2001 + i, months=separator.join(cell.format(v) for v in twelve))
        for i, twelve in enumerate(VALUES.reshape(-1, 12))
    ]
    return "\n".join(lines) + "\n"


def across(cell, separator, items=VALUES):
    return separator.join(cell.format(item) for item in items)


MONTH_NAMES = list(MONTHS[:12].strftime("%b"))


def check_layout(tmp_path, text, time, options=None):
    (tmp_path / "file.txt").write_text(text, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReadWarning)
        y = read(tmp_path / "file.txt", **(options or {}))
    np.testing.assert_array_equal(y, VALUES)
    if isinstance(time, pd.Index):
        assert y.indexes["time"].tolist() == time.tolist()
    else:
        assert y.attrs.get("fs") == time
        np.testing.assert_allclose(np.diff(y.time), 1 / (time or 1))
