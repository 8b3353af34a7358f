"""The index of a series in memory: its text, its declared frequency, and labels that pick from it."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil.relativedelta import FR
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

from lsb_bayes import ReadWarning
from lsb_bayes.data.series import Series, as_series

DAYS = pd.date_range("2021-01-20", periods=60)
MONTHS = pd.date_range("2019-01-01", periods=60, freq="MS")
QUARTERS = pd.period_range("1955Q1", periods=60, freq="Q")
HOURS = pd.date_range("2021-01-30", periods=60, freq="h")
HOLIDAYS = USFederalHolidayCalendar()


def labelled(index):
    return pd.Series(np.sin(np.arange(len(index))), index=index)


def saved(series):
    return Series.from_dataset(series.to_dataset())


def written(dates, *forms):
    return [pytest.param(dates.strftime(form), dates, id=form) for form in forms]


@pytest.mark.parametrize("holder", ["pandas", "category", "object", "xarray"])
@pytest.mark.parametrize(
    ("index", "dates"),
    [
        *written(
            DAYS, "%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d.%m.%y", "%Y%m%d", " %F "
        ),
        *written(MONTHS, "%d/%m/%Y", "%m/%d/%Y", "%b %Y", "%b-%y", "%Y-%m", "%YM%m", "%Y%m", "%Y.%m"),
        *written(HOURS, "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H", "%d-%b-%Y %H:%M:%S"),
        (QUARTERS.astype(str), QUARTERS.to_timestamp()),
        (QUARTERS, QUARTERS.to_timestamp()),
        (DAYS.strftime("%Y%m%d").astype(int), DAYS),
        (MONTHS.strftime("%Y%m").astype(int), MONTHS),
        (MONTHS.strftime("%Y.%m").astype(float), MONTHS),
        (pd.Index(DAYS.date), DAYS),
        (pd.Index([day.encode() for day in DAYS.strftime("%F")]), DAYS),
        (
            pd.period_range("2021-01-04", periods=60, freq="W").astype(str),
            pd.date_range("2021-01-04", periods=60, freq="7D"),
        ),
        (pd.Index(map(str, range(1900, 1960))), pd.RangeIndex(1900, 1960)),
        (pd.Index([f"{year}/{year % 100 + 1:02}" for year in range(1900, 1960)]), pd.RangeIndex(1900, 1960)),
        (pd.timedelta_range(0, periods=60, freq="h").astype(str), pd.RangeIndex(60)),
        (pd.Index(pd.date_range("2021", periods=60, freq="2s").time), pd.RangeIndex(0, 120, 2)),
    ],
)
def test_newest_first_labels_with_a_skip_are_put_in_order(index, dates, holder):
    y = labelled(index.astype(holder) if holder in ("category", "object") else index)
    given = y.iloc[np.delete(np.arange(60), 7)[::-1]]
    series = as_series(xr.DataArray(given.to_numpy(), {"date": given.index}) if holder == "xarray" else given)
    assert series.time.tolist() == dates.tolist()
    np.testing.assert_array_equal(series.values, y.mask(np.arange(60) == 7))
    assert series.observed == 59


@pytest.mark.parametrize("levels", [[MONTHS.year, MONTHS.month], [["ACME"] * 60, MONTHS]])
def test_levels_of_an_index_give_dates(levels):
    assert as_series(labelled(pd.MultiIndex.from_arrays(levels))[::-1]).time.tolist() == MONTHS.tolist()


def test_labels_that_cannot_be_trusted_say_so():
    with pytest.raises(ValueError, match=r"day first or month first\. Convert the index"):
        as_series(labelled([f"{day:02}/01/2021" for day in range(1, 11)]))
    with pytest.raises(ValueError, match="row 60 has 'Total'"):
        as_series(labelled([*DAYS.strftime("%d/%m/%Y"), "Total"]))
    with pytest.warns(ReadWarning, match="no known form of date"):
        as_series(labelled(DAYS.strftime("%Y day %j")))
    assert "taken in order" in as_series(labelled([str(7 * n % 23) for n in range(20)])).notes[0]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian"])
def test_model_calendars(calendar):
    def series(freq, periods):
        time = xr.date_range("2000-01-01", periods=periods, freq=freq, calendar=calendar, use_cftime=True)
        return as_series(xr.DataArray(np.arange(periods), {"time": time}).drop_isel(time=5)[::-1])

    for freq, periods, unit in [("MS", 40, "month"), ("ME", 40, "month"), ("D", 400, "day")]:
        found = series(freq, periods)
        assert (found.fs, found.frequency_units, found.observed) == (1, f"cycles per {unit}", periods - 1)
        np.testing.assert_array_equal(found.values[6:], np.arange(6, periods))
    assert series("MS", 40).future(1)[0] == pd.Timestamp("2003-05-01")


def test_model_months_from_the_year_0_are_counted():
    time = xr.date_range("0000-01-01", periods=30, freq="MS", calendar="noleap", use_cftime=True)
    series = as_series(labelled(time))
    assert (series.time.tolist(), series.time_units) == (list(range(30)), "months")


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    ("freq", "fs", "unit"),
    [
        (offsets.CustomBusinessDay(calendar=HOLIDAYS), 1, "weekday"),
        (offsets.CustomBusinessDay(weekmask="Mon Wed Sat", holidays=["2021-11-24"]), 1, "weekday"),
        (offsets.CustomBusinessDay(calendar=np.busdaycalendar("1111001", ["2021-11-25"])), 1, "weekday"),
        (offsets.CustomBusinessHour(calendar=HOLIDAYS, start="09:30", end="16:30"), 1, "business hour"),
        (offsets.BusinessHour(start=["08:00", "14:00"], end=["12:00", "18:00"]), 1, "business hour"),
        (offsets.CustomBusinessMonthBegin(calendar=HOLIDAYS), 1, "month"),
        (offsets.CustomBusinessMonthEnd(calendar=HOLIDAYS), 1, "month"),
        (offsets.SemiMonthBegin(day_of_month=10), 2, "month"),
        (offsets.FY5253(weekday=5, startingMonth=1), 1, "year"),
        (offsets.FY5253Quarter(weekday=5), 1, "quarter"),
        (offsets.Easter(), 1, "year"),
        (pd.DateOffset(months=2), 0.5, "month"),
        (pd.DateOffset(days=10), 0.1, "day"),
        (pd.DateOffset(days=30), 1 / 30, "day"),
        (pd.DateOffset(days=61), 1 / 61, "day"),
        (pd.DateOffset(months=1, day=1, weekday=FR(3)), 1, "month"),
        ("bh", 1, "business hour"), ("2B", 0.5, "weekday"), ("B", 1, "weekday"), ("WOM-3FRI", 1, "month"),
        ("LWOM-THU", 1, "month"), ("SME", 2, "month"), ("SMS", 2, "month"), ("BQE", 1, "quarter"),
        ("BYS", 1, "year"), ("BME", 1, "month"), ("QS", 1, "quarter"), ("24h", 1, "day"), ("D", 1, "day"),
        ("2W-WED", 0.5, "week"), ("250ms", 4, "Hz"),
    ],
    ids=str,
)  # fmt: skip
def test_a_declared_frequency_is_followed(freq, fs, unit, zone):
    full = pd.date_range("2021-10-05", periods=70, freq=freq, tz=zone)
    for y in (labelled(full[:12]), labelled(full[:12])[::-1], labelled(full[:12]).to_xarray()):
        series = as_series(y)
        copies = [saved(series), as_series(saved(series).to_dataarray()), pickle.loads(pickle.dumps(series))]
        for one in (series, *copies):
            assert (one.fs, one.frequency_units.removeprefix("cycles per ")) == (pytest.approx(fs), unit)
            assert one.time.tolist() == full[:12].tolist()
            assert one.future(58).tolist() == full[12:].tolist()
        assert series.head(9).future(3).tolist() == full[9:12].tolist()
        assert as_series(saved(series), fs=3).future(58).tolist() == full[12:].tolist()


@pytest.mark.parametrize(
    "full",
    [
        *(
            pd.date_range("2020", periods=90, freq=f)
            for f in ["SME", "SMS", "SMS-16", "WOM-3FRI", "LWOM-MON"]
        ),
        pd.date_range("2020-03-01", periods=90, freq="3WOM-3FRI"),
        pd.DatetimeIndex([month.replace(day=day) for month in MONTHS[:30] for day in (1, 11, 21)]),
    ],
)
def test_calendars_are_found_without_a_declared_frequency(full):
    series = saved(as_series(labelled(full[1:50].delete([3, 20, 21]))[::-1]))
    assert (series.time.tolist(), series.observed, len(series.notes)) == (full[1:50].tolist(), 46, 2)
    assert series.future(40).tolist() == full[50:].tolist()


def test_a_grid_pickled_without_a_period_opens():
    series = as_series(labelled(MONTHS))
    del vars(series.grid)["period"]
    assert pickle.loads(pickle.dumps(series)).positions("2019Q2").tolist() == [3]


@pytest.mark.parametrize(
    "index",
    [
        QUARTERS,
        QUARTERS.astype(str),
        QUARTERS.to_timestamp(),
        QUARTERS.to_timestamp(how="end"),
        pd.period_range("1955Q1", periods=60, freq="Q-MAR"),
        *(pd.date_range("1955", periods=60, freq=freq) for freq in ["QS", "QE", "BQS", "BQE"]),
        pd.date_range("1955", periods=60, freq="QE", tz="Asia/Tokyo"),
    ],
)
def test_quarters_are_picked_by_name(index):
    for series in (as_series(labelled(index)), saved(as_series(labelled(index)))):
        assert series.positions(slice("1960Q1", "1960Q4")).tolist() == [20, 21, 22, 23]
        assert series.positions(["1955Q1", "1960q2", "Q3 1960", "1969-Q4"]).tolist() == [0, 21, 22, 59]
        for outside in ("1954Q4", "1970Q1"):
            with pytest.raises(ValueError, match="outside"):
                series.positions(outside)


@pytest.mark.parametrize(
    "freq", ["Y", "Y-JUN", "Q", "Q-NOV", "M", "2M", "W", "W-WED", "D", "h", "min", "s", "ms"]
)
def test_periods_are_picked_by_their_own_labels(freq):
    index = pd.period_range("1990-02-03", periods=20, freq=freq)
    series = saved(as_series(labelled(index.delete(4))))
    assert series.future(1)[0] == (index[-1] + 1).start_time
    for labels in (index, index.astype(str), index.end_time.floor("ms")):
        assert series.positions(labels).tolist() == list(range(20))
        assert series.positions(slice(labels[3], labels[6])).tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("start", "freq", "label", "expected"),
    [
        ("2020", "ME", "2020-03", ["2020-03-31"]),
        ("2020", "ME", "März 2020", ["2020-03-31"]),
        ("2020", "ME", np.datetime64("2020-03"), ["2020-03-31"]),
        ("2020", "ME", pd.Period("2020-03"), ["2020-03-31"]),
        ("2020", "ME", slice("2020M02", pd.Period("2020Q1")), ["2020-02-29", "2020-03-31"]),
        ("2020", "YE", "2021", ["2021-12-31"]),
        ("2020", "YE", "2021Q1", ["2021-12-31"]),
        ("2020", "YS", "2021Q4", ["2021-01-01"]),
        ("2020", "QS", "2020-03", ["2020-01-01"]),
        ("2020", "QS", slice("2020H2", "2020H2"), ["2020-07-01", "2020-10-01"]),
        ("2020-01-20", "B", "2020-02", ["2020-02-03"]),
        ("2020-01-01 18:00", "D", "2020-01-05", ["2020-01-05 18:00"]),
        ("2020-01-01 18:00", "D", datetime.date(2020, 1, 5), ["2020-01-05 18:00"]),
        (
            "2020-01-01T00:00Z",
            "h",
            slice("2020-01-01 03:00+02:00", "2020-01-01 02"),
            ["2020-01-01 01:00Z", "2020-01-01 02:00Z"],
        ),
    ],
)
def test_a_label_means_its_whole_period(start, freq, label, expected):
    series = as_series(labelled(pd.date_range(start, periods=20, freq=freq)))
    assert series.time[series.positions(label)].tolist() == list(map(pd.Timestamp, expected))


def test_an_ambiguous_label_warns():
    with pytest.warns(UserWarning, match="02 March 2021"):
        assert as_series(labelled(DAYS)).positions("03/02/2021").tolist() == [41]


def test_a_label_holds_both_of_an_hour_that_comes_twice():
    series = as_series(labelled(pd.date_range("2020-10-25", periods=30, freq="30min", tz="Europe/Paris")))
    assert series.positions(slice("2020-10-25 02", "2020-10-25 02")).tolist() == [4, 5, 6, 7]
    with pytest.raises(ValueError, match="Cannot read time"):
        series.positions("")


def test_months_alone_and_durations_as_text():
    y = labelled(MONTHS[3:30].strftime("%B"))
    series = as_series(y[::-1])
    assert (series.time.tolist(), series.values.tolist()) == (list(range(4, 31)), y.tolist())
    assert as_series(labelled(HOURS - HOURS[0])).positions(slice("2h", "4h")).tolist() == [2, 3, 4]
