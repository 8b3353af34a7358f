import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from lsb_bayes._support.files import atomic_path
from lsb_bayes.data.series import Series, as_series
from lsb_bayes.data.timeline import MAX_LENGTH

DIGITS = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]
CALENDARS = {
    "4ms": (250, "Hz"), "30s": (1 / 30, "Hz"), "15min": (1 / 15, "cycles per minute"),
    "h": (1, "cycles per hour"), "D": (1, "cycles per day"), "B": (1, "cycles per weekday"),
    "W-FRI": (1, "cycles per week"), "28D": (0.25, "cycles per week"), "MS": (1, "cycles per month"),
    "ME": (1, "cycles per month"), "BME": (1, "cycles per month"), "BMS": (1, "cycles per month"),
    "QE": (1, "cycles per quarter"), "YS": (1, "cycles per year"), "2YE": (0.5, "cycles per year"),
}  # fmt: skip


def labelled(index):
    return pd.Series(np.sin(np.arange(len(index))), index=index, name="level")


def dateutil_stamps():
    try:
        return stamps("D", tz="dateutil/Europe/Paris")
    except AttributeError:
        return pytest.param(None, marks=pytest.mark.skip("this pandas cannot use this dateutil's zones"))


def stamps(freq, periods=60, tz=None):
    return pd.DatetimeIndex(list(pd.date_range("2021-02-01", periods=periods, freq=freq, tz=tz)))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.array,
        np.float32,
        np.uint8,
        pd.Series,
        xr.DataArray,
        lambda v: pd.Series(v, dtype="Int64"),
    ],
)
def test_every_container_gives_the_same_series(convert):
    series = as_series(convert(DIGITS))
    assert series.values.dtype == np.float64
    assert series.values.tolist() == DIGITS
    assert series.time.tolist() == list(range(10))
    assert (series.fs, series.time_units, series.frequency_units) == (1, "samples", "cycles per sample")


def test_values_are_a_read_only_copy():
    mine = np.array(DIGITS, dtype=float)
    for y in (mine, pd.Series(mine, copy=False), xr.DataArray(mine)):
        series = as_series(y)
        assert not np.shares_memory(series.values, mine)
        assert not series.values.flags.writeable
    assert mine.flags.writeable


@pytest.mark.parametrize(
    "y",
    [
        [None, *DIGITS],
        [pd.NA, *DIGITS],
        np.ma.masked_equal([-9, *DIGITS], -9),
        np.ma.masked_invalid([np.inf, *DIGITS]),
        pd.Series([None, *DIGITS], dtype="Int32"),
        pd.Series([None, *DIGITS], dtype="float64[pyarrow]"),
    ],
)
def test_every_kind_of_missing_value_is_nan(y):
    np.testing.assert_array_equal(as_series(y).values, [np.nan, *DIGITS])


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([], "empty"),
        ([np.nan] * 20, "missing"),
        ([2.0] * 20, "constant"),
        ([*DIGITS, np.inf], "infinite value at position 10"),
        ([*DIGITS, 10**400], "infinite value at position 10"),
        ([*DIGITS, 1j], "complex"),
        ([str(digit) for digit in DIGITS], "text"),
        (pd.Series([*DIGITS, "x"]), "text at position 10"),
        (np.ones((20, 2)), "one-dimensional"),
        (pd.DataFrame({"a": DIGITS, "b": DIGITS}), "one-dimensional"),
        ([[1, 2], [3]], "one-dimensional"),
        (DIGITS[:7] + [None] * 9, "too short"),
        (range(MAX_LENGTH + 1), "too long"),
        ("data.csv", "read"),
        (dict(enumerate(DIGITS)), "dict"),
        (stamps("D"), "not real numbers"),
    ],
)
def test_bad_series_are_refused_with_the_cause(y, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        as_series(y)


@pytest.mark.parametrize("fs", [0, -1, np.nan, np.inf, "100", True, [1, 2]])
def test_bad_fs_is_refused(fs):
    with pytest.raises((ValueError, TypeError), match="fs must be"):
        as_series(DIGITS, fs)


def test_fs_wins_over_attrs_which_win_over_the_step():
    y = xr.DataArray(DIGITS, {"time": ("time", np.arange(10) / 250, {"units": "s"})}, "time")
    assert (as_series(y).fs, as_series(y).frequency_units) == (250, "Hz")
    y.attrs["fs"] = 100
    assert as_series(y).fs == 100
    assert "stamps give 250" in as_series(y).notes[0]
    series = as_series(y, fs=50)
    assert series.fs == 50
    assert as_series(series) is series
    assert as_series(as_series(DIGITS), fs=2).time[-1] == 4.5
    assert as_series(labelled(stamps("MS")), fs=12).frequency_units == "cycles per year"


@pytest.mark.parametrize(("fs", "digits"), [(256, 3), (360, 3), (44100, 6), (12, 3), (173.61, 5)])
def test_rounded_time_labels_give_the_true_rate(fs, digits):
    assert as_series(labelled(np.round(np.arange(4000) / fs, digits))).fs == fs


@pytest.mark.parametrize("tz", [None, "Europe/London"])
@pytest.mark.parametrize("freq", CALENDARS)
def test_calendars_are_found_filled_and_continued(freq, tz):
    full = stamps(freq, 90, tz)
    y = labelled(full[:40])
    series = as_series(y.drop(full[[3, 17, 18]]).iloc[::-1])
    assert (series.fs, series.frequency_units) == pytest.approx(CALENDARS[freq])
    assert series.time.tolist() == full[:40].tolist()
    np.testing.assert_array_equal(series.values, y.mask(y.index.isin(full[[3, 17, 18]])))
    assert series.future(50).tolist() == full[40:].tolist()
    assert series.head(20).future(5).tolist() == full[20:25].tolist()
    assert ["reversed" in series.notes[0], "3 skipped" in series.notes[1]] == [True, True]


def test_hours_pass_through_both_changes_of_the_clock():
    full = pd.date_range("2021-03-01", "2021-11-30", freq="h", tz="America/New_York")
    assert as_series(labelled(full)).notes == ()
    assert as_series(labelled(full[:50])).future(len(full) - 50).equals(full[50:])


def test_stamps_spoilt_by_summer_time_name_the_cure():
    hours = pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/Paris")
    with pytest.raises(ValueError, match=r"Duplicate.*position 27.*tz_localize"):
        as_series(labelled(hours.tz_localize(None)))
    with pytest.raises(ValueError, match=r"irregular.*tz_convert"):
        as_series(labelled(stamps("D", 90, "Europe/London").tz_convert("UTC")))


def test_a_sunday_to_thursday_week_has_no_gaps():
    full = pd.bdate_range("2021-01-03", periods=80, freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert as_series(labelled(full[:70])).future(10).tolist() == full[70:].tolist()


def test_periods_durations_and_date_strings_are_labels():
    quarters = as_series(labelled(pd.period_range("2000Q1", periods=12, freq="Q")))
    assert quarters.future(1)[0] == pd.Timestamp("2003-01-01")
    assert quarters.positions(pd.Period("2001Q2")).tolist() == [5]
    hours = as_series(labelled(pd.timedelta_range(0, periods=12, freq="6h")))
    assert (hours.time[-1], hours.time_units, hours.fs) == (66, "hours", pytest.approx(1 / 6))
    assert hours.positions(pd.Timedelta("1D")).tolist() == [4]
    for index in (stamps("D").strftime("%Y-%m-%d"), stamps("D").date):
        assert as_series(labelled(index)).time.tolist() == stamps("D").tolist()
    assert "not numbers or dates" in as_series(labelled(list("abcdefghij"))).notes[0]


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("freq", "shift", "cause"),
    [
        ("D", "-1D", "Duplicate"),
        ("D", "5h", "irregular"),
        ("h", "7min", "irregular"),
        ("W", "2D", "irregular"),
        ("MS", "12D", "irregular"),
        ("D", "-400D", "out of order"),
    ],
)
def test_bad_stamps_are_refused_by_position(freq, shift, cause, backwards):
    index = list(stamps(freq, 41))
    index[20] += pd.Timedelta(shift)
    with pytest.raises(ValueError, match=f"{cause}.* position 2[01]"):
        as_series(labelled(index[::-1] if backwards else index))


def test_a_mistyped_year_is_not_a_century_of_gaps():
    with pytest.raises(ValueError, match=r"position 30.*stretch"):
        as_series(labelled([*stamps("D", 30), pd.Timestamp("2201-03-03")]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(list(CALENDARS)), st.sets(st.integers(1, 58), max_size=15))
def test_dropped_stamps_come_back_as_gaps(freq, dropped):
    y = labelled(stamps(freq))
    series = as_series(y.drop(y.index[list(dropped)]))
    assert series.time.tolist() == y.index.tolist()
    assert set(np.flatnonzero(np.isnan(series.values))) == dropped


def test_positions():
    days = as_series(labelled(stamps("D", tz="Asia/Tokyo")))
    assert days.positions(["2021-02-03", "2021-02-04 20:00"]).tolist() == [2, 4]
    assert days.positions(days.to_dataarray().time[5:7]).tolist() == [5, 6]
    assert days.positions(days.to_dataarray().time[5]).tolist() == [5]
    assert days.positions(slice("2021-03", "2021-03")).tolist() == list(range(28, 59))
    numbers = as_series(DIGITS, fs=2)
    assert numbers.positions(1.1).tolist() == [2]
    assert numbers.positions(slice(1, 3, 2)).tolist() == [2, 4, 6]
    assert as_series(DIGITS).positions(slice(1.5, 4)).tolist() == [2, 3, 4]
    for series, time in [(days, "2020-01-01"), (numbers, 7), (numbers, np.nan), (numbers, slice(8, 9))]:
        with pytest.raises(ValueError, match="outside the series"):
            series.positions(time)
    for series, time in [(days, 3), (numbers, "2020-01-01")]:
        with pytest.raises(TypeError, match="time must be"):
            series.positions(time)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(30),
        pd.Index(range(622, 652), name="year"),
        np.arange(30) / 7,
        stamps("B"),
        stamps("h", tz="America/St_Johns"),
        dateutil_stamps(),
        stamps("ME", tz="UTC"),
        stamps("D", tz="-03:30"),
        pd.date_range("2020", periods=30, freq="3906250ns"),
        pd.date_range("0622-01-01", periods=30, freq="YS", unit="s"),
    ],
)
def test_round_trips(index, tmp_path):
    y = labelled(index)
    y.iloc[4] = np.nan
    y.attrs["units"] = "µV"
    series = as_series(y)
    series.to_dataset().to_netcdf(tmp_path / "series.nc", engine="h5netcdf")
    stored = Series.from_dataset(xr.load_dataset(tmp_path / "series.nc", engine="h5netcdf"))
    for copy in (stored, as_series(series.to_dataarray())):
        np.testing.assert_array_equal(copy.values, series.values)
        assert list(map(str, copy.time)) == list(map(str, series.time))
        assert list(map(str, copy.future(300))) == list(map(str, series.future(300)))
        for field in ("fs", "name", "units", "time_units", "frequency_units", "notes", "grid"):
            assert getattr(copy, field) == getattr(series, field)


def test_with_values_keeps_the_times():
    series = as_series(labelled(stamps("D", 10)))
    assert series.with_values(DIGITS).values.tolist() == DIGITS
    assert series.with_values(DIGITS).time.equals(series.time)
    with pytest.raises(ValueError, match="Expected 10"):
        series.with_values([1, 2])


def test_plain_arrays_do_not_import_xarray():
    code = (
        "import sys; from lsb_bayes.data.series import *; as_series(range(9)); print('xarray' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_atomic_path_writes_a_normal_file(tmp_path):
    (tmp_path / "plain").touch()
    with atomic_path(tmp_path / "out.csv") as temporary:
        temporary.write_text("new")
        assert not (tmp_path / "out.csv").exists()
    assert (tmp_path / "out.csv").read_text() == "new"
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_atomic_path_leaves_the_old_file_on_failure(tmp_path, error):
    def write():
        with atomic_path(tmp_path / "out.csv") as temporary:
            temporary.write_text("half")
            raise error

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(error):
        write()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]
