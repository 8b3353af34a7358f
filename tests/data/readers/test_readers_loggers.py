"""Loggers' tall headers and rows of events, stamps made in packets, and long tables."""

import numpy as np
import pandas as pd
import pytest
from text_samples import DAYS, HOURS, VALUES, rows

from lsb_bayes import ReadError, ReadWarning, read, read_all

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TITLE = '"TOA5","site","CR1000","1","OS","CPU:wind.cr1","1","fast"\n'


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log.dat").write_text(text, encoding="utf-8")
        return tmp_path / "log.dat"

    return save


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("title", ["", TITLE, "Mast 4,,,\n"])
@pytest.mark.parametrize(
    ("below", "units"),
    [
        ("TS,RN,m/s,m/s\n,,Smp,Smp\n", "m/s"),
        ("TS,RN,Volts,meters/second\n,,Min,Min\n", "meters/second"),
        ("TS,RN,,arb\n,,,Avg\n", "arb"),
        ("TS,RN,,\n,,Avg,Max\n", None),
        (",,degC,W/m^2\nkind,count,Avg,Max\nsensor,logger,A1,B2\n", "W/m^2"),
        (",,Avg,Avg\n,,m s-1,m s-1\n", "m s-1"),
    ],
)
def test_a_header_of_several_rows(saved, title, below, units, separator):
    text = title + "TIMESTAMP,RECORD,u,v\n" + below + rows('"{t:%F %T}",{i},{w},{v}', HOURS)
    y = read(saved(text.replace(",", separator)), "v")
    np.testing.assert_array_equal(y, VALUES)
    assert (y.attrs.get("units"), y.indexes["time"].tolist()) == (units, HOURS.tolist())


def test_a_restarted_record_counter_is_not_data_and_marks_are_gaps(saved):
    cells = ['"NAN"', -7999, *VALUES[2:]]
    body = "".join(f'"{t}",{i % 30},{cells[i]}\n' for i, t in enumerate(HOURS))
    y = read(saved(TITLE + '"TIMESTAMP","RECORD","T"\n"TS","RN","Deg C"\n"","","Avg"\n' + body))
    np.testing.assert_array_equal(y, [np.nan, np.nan, *VALUES[2:]])
    assert (y.name, y.attrs["units"]) == ("T", "Deg C")


@pytest.mark.parametrize("form", ["%y/%m/%d %T", "%m/%d/%y %I:%M:%S %p", "%d.%m.%y %T", "%F %T"])
@pytest.mark.parametrize("start", ["2023-06-29", "2011-03-04"])
def test_rows_of_events_are_passed_over(saved, form, start):
    times = pd.date_range(start, periods=len(VALUES), freq="2h")
    lines = [
        (t, f"{v},{'' if i in (0, 9) else 2 * v},")
        for i, (t, v) in enumerate(zip(times, VALUES, strict=True))
    ]
    lines += [
        (times[i] + pd.Timedelta(s, "s"), ",,Logged") for i, s in [(0, -70), (5, 0), (20, 433), (-1, 9)]
    ]
    path = saved(
        '"Plot Title: well"\n"#","Date Time, GMT+00:00","Temp, °C (LGR S/N: 1)","RH, % (LGR S/N: 1)","Host"\n'
        + "".join(f"{n},{t:{form}},{cells}\n" for n, (t, cells) in enumerate(sorted(lines), 1))
    )
    y = read(path, channels=["Temp", "RH"])
    np.testing.assert_array_equal(y[0], VALUES)
    assert np.flatnonzero(np.isnan(y[1])).tolist() == [0, 9]
    assert (y.indexes["time"].tolist(), list(y["units"])) == (times.tolist(), ["°C", "%"])
    assert "4 row(s) off the grid with no reading" in y.attrs["description"]


def test_a_reading_off_the_grid_is_still_refused(saved):
    with pytest.raises(ReadError, match="irregular"):
        read(saved("time,y\n" + rows("{t},{v}", HOURS) + "2021-03-02 23:07:00,\n2021-03-02 23:20:00,5\n"))


SAMPLES = np.arange(1200)
SIGNAL = np.random.default_rng(2).normal(size=1200).round(3)
DELAYS = np.random.default_rng(3).uniform(0, 0.01, 100).repeat(12)
STAMPS = {
    "dated back from each packet": SAMPLES / 256 + DELAYS,
    "one for each packet": SAMPLES // 12 * 12 / 256 + DELAYS,
    "in bursts": SAMPLES // 12 * 12 / 256 + DELAYS + SAMPLES % 12 * 1e-4,
    "each on its own": SAMPLES / 256 + np.random.default_rng(4).normal(0, 0.001, 1200),
}
SPELLINGS = {
    "seconds": lambda t: f"{9000 + t:.4f}",
    "milliseconds": lambda t: f"{5000 + 1000 * t:.0f}",
    "Unix": lambda t: f"{1.7e9 + t:.4f}",
    "dates": lambda t: f"{pd.Timestamp('2024-05-01 10:00') + pd.Timedelta(t, 's'):%F %T.%f}",
}


def stamped(stamps, kept=SAMPLES, spelling="seconds"):
    return "timestamp,x\n" + "".join(f"{SPELLINGS[spelling](stamps[i])},{SIGNAL[i]}\n" for i in kept)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", STAMPS)
def test_stamps_that_agree_with_a_stated_rate(saved, kind, spelling):
    y = read(saved(stamped(STAMPS[kind], spelling=spelling)), fs=256)
    np.testing.assert_array_equal(y, SIGNAL)
    np.testing.assert_allclose(y.time, SAMPLES / 256)


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("kind", STAMPS)
def test_lost_packets_become_gaps(saved, kind, in_header):
    lost = np.isin(SAMPLES // 12, [20, 60, 61, 62])
    path = saved("# Sample rate: 256 Hz\n" * in_header + stamped(STAMPS[kind], SAMPLES[~lost]))
    with pytest.warns(ReadWarning, match=r"48 sample\(s\) lost in 2 place"):
        y = read(path, fs=None if in_header else 256)
    np.testing.assert_array_equal(y, np.where(lost, np.nan, SIGNAL))


@pytest.mark.parametrize("fs", [None, 128, 250, 270, 512])
@pytest.mark.parametrize("kind", STAMPS)
def test_stamps_that_do_not_fit_the_rate_are_refused(saved, kind, fs):
    with pytest.raises(ReadError, match="fs="):
        read(saved(stamped(STAMPS[kind])), fs=fs)


@pytest.mark.parametrize("kind", STAMPS)
def test_repeated_packets_are_refused(saved, kind):
    with pytest.raises(ReadError, match="Correct the file"):
        read(saved(stamped(STAMPS[kind], np.r_[:600, 588:1200])), fs=256)


@pytest.mark.parametrize("form", ["%F", "%d/%m/%Y", "%y/%m/%d", "%-m/%-d/%y"])
def test_a_long_table(saved, form):
    body = rows(f"a;{{t:{form}}};{{w}}", DAYS) + rows(f"b;{{t:{form}}};{{v}}", DAYS - pd.Timedelta("9D"))
    found = read_all(saved("Sales by shop;;\n\nunique_id;ds;y\n" + body))
    np.testing.assert_array_equal(found["b"], VALUES)
    assert (list(found), found["a"].indexes["time"].tolist()) == (["a", "b"], DAYS.tolist())


@pytest.mark.parametrize("key", ["unique_id", "item", "series", "Region", "Product No"])
@pytest.mark.parametrize("stamps", [DAYS.astype(str), range(1, 49)], ids=["dates", "steps"])
@pytest.mark.parametrize("labels", [("H1", "H2"), ("1", "2")])
def test_long_tables_of_numbered_series_or_steps(saved, key, stamps, labels):
    body = rows(labels[0] + ",{t},{w}", stamps) + rows(labels[1] + ",{t},{v}", stamps)
    found = read_all(saved(f"{key},ds,y\n" + body))
    assert tuple(found) == labels
    np.testing.assert_array_equal(found[labels[1]], VALUES)


@pytest.mark.parametrize("form", ["%y/%m/%d", "%d/%m/%y", "%m/%d/%y"])
@pytest.mark.parametrize("start", ["2023-06-25 12:00", "2011-03-04 12:00"])
def test_a_clock_in_its_own_column_settles_the_order_of_dates(saved, form, start):
    times = pd.date_range(start, periods=len(VALUES), freq="30min")
    y = read(saved("Date,Time,y\n" + rows(f"{{t:{form}}},{{t:%T}},{{v}}", times)))
    assert y.indexes["time"].tolist() == times.tolist()


@pytest.mark.parametrize("form", ["%F_%H-%M-%S", "%d.%m.%Y %H.%M.%S", "%m/%d/%y %Hh%Mm%Ss"])
def test_clocks_without_colons(saved, form):
    y = read(saved("time;y\n" + rows(f"{{t:{form}}};{{v}}", HOURS + pd.Timedelta("754s"))))
    assert y.indexes["time"].tolist() == (HOURS + pd.Timedelta("754s")).tolist()


def test_days_of_one_month_are_not_taken_for_years(saved):
    def dated(start):
        return saved("date,y\n" + "".join(f"{start}/{i + 1:02},{VALUES[i]}\n" for i in range(20)))

    def last(path, **options):
        return str(read(path, **options).indexes["time"][-1].date())

    with pytest.warns(ReadWarning, match="start with the year"):
        assert last(dated("23/06")) == "2023-06-20"
    assert last(dated("23/06"), dayfirst=True) == "2020-06-23"
    assert (last(dated("30/06")), last(dated("01/01"))) == ("2020-06-30", "2020-01-01")


def test_a_long_table_dated_by_excel_day_numbers(saved):
    days = range(44201, 44249)
    found = read_all(saved("unique_id,ds,y\n" + rows("a,{t},{w}", days) + rows("b,{t},{v}", days)))
    assert found["b"].indexes["time"][0] == pd.Timestamp("2021-01-05")


def test_heartbeats_are_read_at_their_own_times(saved):
    y = read(saved(stamped(stamps := (0.8 + 0.05 * SIGNAL).cumsum())))
    np.testing.assert_array_equal(y, SIGNAL)
    np.testing.assert_allclose(y.time, 9000 + stamps, atol=1e-4)


def test_replicates_share_their_time_and_that_is_said(saved):
    with pytest.warns(ReadWarning, match="share a stamp"):
        y = read(saved(stamped(SAMPLES // 3)))
    np.testing.assert_array_equal(y, SIGNAL)
    np.testing.assert_array_equal(y.time, 9000 + SAMPLES // 3)
