import warnings

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from lsb_bayes import ReadError, ReadWarning, read, read_all
from lsb_bayes.data.series import as_series

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 60))
COUNT = np.arange(60)
DAYS = pd.date_range("2020-01-01", periods=60)
SINCE = {"units": "days since 2020-01-01"}
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.nc"


def write(path, variables, kind="NETCDF4", unlimited=None, **attributes):
    """Store each (dimensions, values, attributes) as it is, with no packing or masking."""
    with netCDF4.Dataset(path, "w", format=kind) as root:
        root.setncatts(attributes)
        for name, (dimensions, values, facts) in variables.items():
            values, facts = np.asarray(values), dict(facts)
            folder, _, name = name.rpartition("/")
            group = root.createGroup(folder) if folder else root
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in {**root.dimensions, **group.dimensions}:
                    group.createDimension(dimension, None if dimension == unlimited else size)
            dtype = str if values.dtype.kind == "U" else values.dtype
            fill = facts.pop("_FillValue", None)
            variable = group.createVariable(name, dtype, dimensions.split(), fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(facts)
            variable[:] = values
    return path


def along(path, counts, attributes=None, **facts):
    variables = {"time": ("time", counts, facts), "x": ("time", X[: len(counts)], {})}
    return write(path, variables, **attributes or {})


NAN, PACKED = np.nan, {"scale_factor": np.float32(0.5), "add_offset": np.float32(100)}
CELLS = {
    "default fill": ("f4", [1, 9.969209968386869e36, 3], {}, [1, NAN, 3]),
    "packed default fill": ("i2", [2, -32767, 4], PACKED, [101, NAN, 102]),
    "another fill": ("i2", [2, -32767, -1], {"_FillValue": -1}, [2, -32767, NAN]),
    "bytes have no default": ("i1", [1, -127, 3], {}, [1, -127, 3]),
    "two marks": ("i4", [1, -8, -9], {"missing_value": np.int32([-8, -9])}, [1, NAN, NAN]),
    "a mark in double precision": ("f4", [1, -99.9, 3], {"missing_value": -99.9}, [1, NAN, 3]),
    "a mark as text": ("f4", [1, -99.9, 3], {"missing_value": "-99.9"}, [1, NAN, 3]),
    "range": ("f4", [-1, 0.1, 1], {"valid_range": [0, 0.1]}, [NAN, 0.1, NAN]),
    "least": ("f8", [-1, 0, 9], {"valid_min": 0}, [NAN, 0, 9]),
    "most": ("i2", [-1, 0, 9], {"valid_max": np.int16(0)}, [-1, 0, NAN]),
    "packed range": ("i2", [-2, 0, 10], PACKED | {"valid_range": np.int16([0, 10])}, [NAN, 100, 105]),
    "unpacked range": ("i2", [-2, 0, 10], PACKED | {"valid_range": np.float32([100, 105])}, [NAN, 100, 105]),
    "unsigned": ("i1", [1, -56, -1], {"_Unsigned": "true", "_FillValue": -1}, [1, 200, NAN]),
    "unsigned range": ("i2", [1, -6, -5], {"_Unsigned": "true", "valid_range": np.int16([0, -6])}, [1, 65530, NAN]),
}  # fmt: skip


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("case", CELLS)
def test_missing_and_packed_cells(path, case, kind):
    dtype, stored, facts, expected = CELLS[case]
    write(path, {"x": ("time", np.array(stored, dtype), facts)}, kind)
    np.testing.assert_allclose(read(path), expected, rtol=1e-7)


@pytest.mark.parametrize("unlimited", [None, "time"])
@pytest.mark.parametrize("kind", CLASSIC)
def test_classic_files_are_read_whole_or_refused(path, kind, unlimited):
    flags = ("time", np.int8(COUNT % 3), {"long_name": "qualité", "comment": ""})
    write(path, {"time": ("time", 1.0 * COUNT, SINCE), "flag": flags, "x": ("time", X, {})}, kind, unlimited)
    np.testing.assert_array_equal(read(path, "x"), X)
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(X[-1:].astype(">f8").tobytes()) + 7])
    with pytest.raises(ReadError, match="cut short"):
        read(path, "x")


@pytest.mark.parametrize("facts", [{}, {"coordinates": "when"}])
def test_an_auxiliary_time_keeps_its_outages(path, facts):
    kept = np.delete(COUNT, [7, 8])
    y = read(write(path, {"tas": ("obs", X[kept], facts), "when": ("obs", kept, SINCE)}))
    assert y.indexes["time"].equals(DAYS)
    np.testing.assert_array_equal(y, np.where(np.isin(COUNT, kept), X, NAN))
    assert len(read(path, time=False)) == 58
    assert len(read(path, time="when")) == len(read(path, time="obs")) == 60


def test_more_stations_than_times(path):
    tas = np.outer(Y, X[:10])
    opened = ("station", COUNT, SINCE)
    write(path, {"tas": ("station obs", tas, {}), "time": ("obs", COUNT[:10], SINCE), "opened": opened})
    np.testing.assert_array_equal(list(read_all(path).values()), tas)


NAMES = ("station letters", np.array([list("Oslo"), list("Rom\0")], "S1"), {"cf_role": "timeseries_id"})
ORDER = np.argsort(np.r_[COUNT, COUNT[:40]], kind="stable")
STATIONS = {
    "padded": {
        "time": ("station obs", [COUNT, np.where(COUNT < 40, COUNT + 5, -1)], SINCE | {"_FillValue": -1}),
        "tas": ("station obs", [X, np.where(COUNT < 40, Y, NAN)], {}),
    },
    "contiguous": {
        "size": ("station", [60, 40], {"sample_dimension": "obs"}),
        "time": ("obs", np.r_[COUNT, COUNT[5:45]], SINCE),
        "tas": ("obs", np.r_[X, Y[:40]], {}),
    },
    "indexed": {
        "owner": ("obs", np.repeat([0, 1], [60, 40])[ORDER], {"instance_dimension": "station"}),
        "time": ("obs", np.r_[COUNT, COUNT[5:45]][ORDER], SINCE),
        "tas": ("obs", np.r_[X, Y[:40]][ORDER], {}),
    },
}


@pytest.mark.parametrize("layout", STATIONS)
def test_stations_with_their_own_times(path, layout):
    found = read_all(write(path, {"name": NAMES, "lat": ("station", [60.0, 42], {}), **STATIONS[layout]}))
    assert list(found) == ["tas[Oslo]", "tas[Rom]"]
    for y, values, days in zip(found.values(), (X, Y[:40]), (DAYS, DAYS[5:45]), strict=True):
        np.testing.assert_array_equal(y, values)
        assert y.indexes["time"].equals(days)


def test_groups_have_their_own_time_or_the_one_above(path):
    variables = {
        "time": ("time", COUNT, SINCE),
        "a/x": ("time", X, {}),
        "b/c/hour": ("hour", COUNT[:30], {"units": "hours since 2021-01-01"}),
        "b/c/T": ("hour", Y[:30], {"units": "K"}),
    }
    found = read_all(write(path, variables))
    assert list(found) == ["a/x", "b/c/T"]
    assert found["a/x"].indexes["time"].equals(DAYS)
    assert found["b/c/T"].indexes["time"].equals(pd.date_range("2021", periods=30, freq="h"))
    for name in ("x", "a/x", "/a/x"):
        np.testing.assert_array_equal(read(path, name), X)


def test_dates_and_flags_among_the_data_are_not_the_time(path):
    peak = DAYS + pd.to_timedelta(COUNT % 5, "h")
    data = {"x": ("time", X), "peak": ("time", peak), "good": ("time", X > 0)}
    xr.Dataset(data, {"time": COUNT + 1}).to_netcdf(path)
    assert list(read_all(path)) == ["x", "peak"]
    np.testing.assert_array_equal(read(path, "x").time, COUNT + 1)


def test_times_as_text(path):
    write(path, {"time": ("obs", DAYS.strftime("%Y-%m-%d").tolist(), {}), "x": ("obs", X, {})})
    assert read(path).indexes["time"].equals(DAYS)


@pytest.mark.parametrize(
    ("origin", "attributes", "hour"),
    [
        ("00:00:00 UTC", {}, 1),
        ("00:00:00Z", {}, 1),
        ("00:00:00+00:00", {}, 1),
        ("0:0:0.0 -6:00", {}, 7),
        ("03:00:00 +0100", {}, 3),
        ("00:00:00 0:00", {}, 1),
        ("00:00", {"Conventions": "CF-1.8"}, 1),
        ("00:00", {}, 0),
    ],
)
def test_a_declared_zone_is_converted(path, origin, attributes, hour):
    along(path, COUNT, attributes, units=f"hours since 2020-01-01 {origin}")
    assert read(path, timezone="Europe/Paris").indexes["time"][0] == pd.Timestamp(
        2020, 1, 1, hour, tz="Europe/Paris"
    )
    assert read(path).indexes["time"].tz is None


@pytest.mark.parametrize("day", [1, 16, 28])
@pytest.mark.parametrize("origin", ["0000-01-01", "0001-01-01", "1850-1-1 12:00"])
@pytest.mark.parametrize("calendar", ["julian", "noleap", "365_day", "all_leap", "360_day", "standard"])
def test_months_of_every_calendar(path, calendar, origin, day):
    months, units = pd.date_range("1498-01-01", periods=60, freq="MS", unit="us"), f"days since {origin}"
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
        dates = [cftime.datetime(m.year, m.month, day, calendar=calendar, has_year_zero=True) for m in months]
        counts = cftime.date2num(dates, units, calendar, has_year_zero=True)
    along(path, counts, units=units, calendar=calendar)
    assert read(path).indexes["time"].equals(months)


def test_months_of_the_year_0_are_counted(path):
    along(path, 15 + 30 * COUNT, units="days since 0000-01-01", calendar="360_day")
    series = as_series(read(path))
    assert (series.frequency_units, series.time.tolist()) == ("cycles per month", COUNT.tolist())


def test_julian_days_are_converted(path):
    along(path, COUNT, units="days since 2019-12-19", calendar="julian")
    with pytest.warns(ReadWarning, match="converted to the Gregorian"):
        assert read(path).indexes["time"].equals(DAYS)


@pytest.mark.parametrize("start", ["00:00", "00:30"])
@pytest.mark.parametrize(
    ("unit", "dtype", "step"),
    [("hours", "f4", "10min"), ("hours", "f4", "20min"), ("hours", "f4", "h"), ("days", "f4", "h"),
     ("minutes", "f4", "h"), ("seconds", "f4", "h"), ("days", "f8", "s"), ("days", "f8", "10min")],
)  # fmt: skip
def test_rounded_counts_give_the_exact_stamps(path, unit, dtype, step, start):
    stamps = pd.date_range(f"2020-03-01 {start}", periods=60, freq=step)
    counts = (stamps - pd.Timestamp("1900")) / pd.Timedelta(1, unit)
    along(path, counts.to_numpy(dtype), units=f"{unit} since 1900-01-01")
    assert read(path).indexes["time"].tolist() == stamps.tolist()


@pytest.mark.parametrize(
    ("units", "counts", "step"),
    [
        ("day as %Y%m%d.%f", DAYS.strftime("%Y%m%d").astype(float), "D"),
        ("day as %Y%m%d.%f", 20200101 + COUNT / 24, "h"),
        ("month as %Y%m.%f", 202001.0 + COUNT // 12 * 100 + COUNT % 12, "MS"),
        ("Days since 2020", COUNT, "D"),
        ("days since 20200101", COUNT, "D"),
        ("weeks since 2020/1/1", COUNT, "7D"),
        ("nanoseconds since 2020-01-01T00:00:00.000000000", COUNT * 10**7, "10ms"),
    ],
)
def test_other_units_of_time(path, units, counts, step):
    along(path, counts, units=units, calendar="proleptic_gregorian")
    assert read(path).indexes["time"].tolist() == pd.date_range("2020", periods=60, freq=step).tolist()


def test_both_hdf5_libraries_share_a_process_and_a_file(path):
    for engine in ("h5netcdf", "netcdf4", "h5netcdf"):
        xr.DataArray(X, {"time": DAYS}, name="x").to_netcdf(path, engine=engine)
        with xr.open_dataarray(path, engine="h5netcdf") as opened:
            np.testing.assert_array_equal(read(path), opened)
