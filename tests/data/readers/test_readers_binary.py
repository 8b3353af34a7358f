import datetime
import pickle
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat, wavfile

from lsb_bayes import read
from lsb_bayes.data.readers import ReadError, ReadWarning, read_all
from lsb_bayes.data.series import as_series

pytestmark = pytest.mark.filterwarnings("error::lsb_bayes.data.readers.ReadWarning")
X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 200))
COUNTS = np.round(X * 30_000).astype("int32")
DAYS = pd.date_range("2020-01-01", periods=200, name="date")


def write_xlsx(path):
    pytest.importorskip("openpyxl")
    with path.open("wb") as file:
        pd.DataFrame({"x": X}, DAYS).to_excel(file, startrow=2, startcol=1, engine="openpyxl")


def write_parquet(path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"x": X}, DAYS).to_parquet(path)


def write_netcdf(path, engine="h5netcdf"):
    xr.DataArray(X, {"time": DAYS.rename("time")}, name="x", attrs={"units": "K"}).to_netcdf(
        path, engine=engine
    )


def write_npy(path, array=X, save=np.save):
    with path.open("wb") as file:
        save(file, array)


def write_npz(path):
    write_npy(path, save=lambda file, x: np.savez_compressed(file, x=x, fs=50))


def write_mat(path):
    savemat(path, {"record": {"x": X, "Fs": 50, "subject": "A"}}, appendmat=False, do_compression=True)


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as store:
        store["x"], store["fs"] = X[None], [[50.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_audio(path, kind="WAV", subtype="PCM_24"):
    pytest.importorskip("soundfile").write(path, X, 50, subtype, format=kind)


def write_edf(path, kind="Edf"):
    edfio = pytest.importorskip("edfio")
    signal = getattr(edfio, f"{kind}Signal")(X, 50, label="x", physical_dimension="uV")
    getattr(edfio, kind)([signal], annotations=[edfio.EdfAnnotation(1, None, "event")]).write(path)


def write_seismic(path, kind="MSEED"):
    trace = pytest.importorskip("obspy").Trace(X.astype("float32"), {"sampling_rate": 50, "channel": "x"})
    trace.write(str(path), kind)


# name: writer, precision, rate (None if dated), units, the module and the extra that it needs
FORMATS = {
    "xlsx": (write_xlsx, 1e-15, None, None, "openpyxl excel"),
    "Parquet": (write_parquet, 0, None, None, "pyarrow.parquet parquet"),
    "netCDF 4": (write_netcdf, 0, None, "K", None),
    "netCDF 3": (lambda path: write_netcdf(path, "scipy"), 0, None, "K", None),
    "npy": (write_npy, 0, 1, None, None),
    "npz": (write_npz, 0, 50, None, None),
    "MAT 5": (write_mat, 0, 50, None, None),
    "MAT 7.3": (write_mat73, 0, 50, None, None),
    "WAV": (write_audio, 1e-6, 50, None, "soundfile audio"),
    "FLAC": (lambda path: write_audio(path, "FLAC"), 1e-6, 50, None, None),
    "EDF": (write_edf, 1e-4, 50, "uV", "edfio edf"),
    "BDF": (lambda path: write_edf(path, "Bdf"), 1e-5, 50, "uV", None),
    "miniSEED": (write_seismic, 1e-7, 50, "counts", "obspy seismic"),
    "SAC": (lambda path: write_seismic(path, "SAC"), 1e-7, 50, None, None),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file [1]"  # no suffix to go by, and no pattern to expand


@pytest.mark.parametrize("name", FORMATS)
def test_values_rate_and_units_come_from_the_file(name, path):
    write, precision, fs, units, _ = FORMATS[name]
    write(path)
    series = as_series(read(path))
    np.testing.assert_allclose(series.values, X, rtol=0, atol=precision)
    assert (series.fs, series.units) == (fs or 1, units)
    np.testing.assert_array_equal(series.time, DAYS if fs is None else np.arange(200) / fs)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_short_is_refused_or_warned_of(name, path):
    FORMATS[name][0](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises((ReadError, ReadWarning)):
        read(path)


@pytest.mark.parametrize("name", [name for name, facts in FORMATS.items() if facts[-1]])
def test_a_missing_library_names_its_extra(name, path, monkeypatch):
    FORMATS[name][0](path)
    module, extra = FORMATS[name][-1].split()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ReadError, match=rf'pip install "lsb-bayes\[{extra}\]"'):
        read(path)


class Marker:
    """Unpickling it makes a folder."""

    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return self.folder.mkdir, ()


@pytest.mark.parametrize("suffix", [".pkl", ".npy", ".npz", ".mat", ".mseed", ".sac", ".csv"])
def test_nothing_is_unpickled(tmp_path, suffix):
    marker, path = Marker(tmp_path / "unpickled"), tmp_path / f"file{suffix}"
    objects = np.array([marker], dtype=object)
    for write in (
        lambda: path.write_bytes(pickle.dumps(marker)),
        lambda: write_npy(path, objects),
        lambda: write_npy(path, objects, np.savez),
    ):
        write()
        with pytest.raises(ReadError, match="pickle"):
            read(path)
    path.write_bytes(pickle.dumps(marker, protocol=0))
    with pytest.raises(ReadError):
        read(path)
    assert not marker.folder.exists()
    pickle.loads(path.read_bytes())
    assert marker.folder.exists()


def test_sheets(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made in 2020"]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame({"x": X}).to_excel(book, sheet_name="North")
        clock = pd.date_range("2020", periods=200, freq="min")
        pd.DataFrame({"Date": clock.date, "Time": clock.time, "y": Y}).to_excel(book, sheet_name="South")
    with pytest.warns(ReadWarning, match="sheet= for 'South'"):
        np.testing.assert_allclose(read(tmp_path / "book.xlsx"), X)
    south = read(tmp_path / "book.xlsx", sheet="South")
    np.testing.assert_allclose(south, Y)
    assert south.indexes["time"].equals(clock)
    with pytest.raises(ReadError, match="'Cover', 'North', 'South'"):
        read(tmp_path / "book.xlsx", sheet="West")


def test_excel_durations_are_seconds(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Elapsed", "Lap (min)"])
    for row, count in enumerate(np.abs(COUNTS).tolist()):
        book.active.append([datetime.timedelta(seconds=10 * row), datetime.timedelta(milliseconds=count)])
    book.save(tmp_path / "book.xlsx")
    series = as_series(read(tmp_path / "book.xlsx"))
    np.testing.assert_allclose(series.values, np.abs(COUNTS) / 1000)
    assert (series.units, series.fs, series.frequency_units) == ("s", 0.1, "Hz")


def test_excel_merged_years_stand_for_each_of_their_rows(tmp_path):
    pytest.importorskip("openpyxl")
    index = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["Year", "Month"])
    pd.DataFrame({"x": X}, index).to_excel(tmp_path / "book.xlsx", merge_cells=True)
    np.testing.assert_allclose(read(tmp_path / "book.xlsx"), X)
    assert read(tmp_path / "book.xlsx").indexes["time"].equals(MONTHS)


def test_parquet_keeps_zones_and_gaps(path):
    pytest.importorskip("pyarrow")
    time = pd.date_range("2021-10-28", periods=200, freq="h", tz="Europe/Paris")
    counts = pd.array([None, *COUNTS[1:]], dtype="Int32")
    pd.DataFrame({"site": "A", "when": time, "n": counts}).to_parquet(path)
    np.testing.assert_array_equal(read(path), [np.nan, *COUNTS[1:]])
    assert read(path).indexes["time"].equals(time)


def test_netcdf_stations_packing_and_grids(path):
    data = xr.DataArray(
        [X, [np.nan, *Y[1:]]], {"station": ["a", "b"], "time": DAYS.rename("time")}, name="t2m"
    )
    data.to_netcdf(path, encoding={"t2m": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32767}})
    np.testing.assert_allclose(list(read_all(path).values()), data, atol=1e-4)
    assert list(read_all(path)) == ["t2m[a]", "t2m[b]"]
    data.expand_dims(level=3).to_netcdf(path)
    with pytest.raises(ReadError, match="Select one place"):
        read(path)


MONTHS = pd.date_range("1948-01-01", periods=200, freq="MS")
NO_LEAP = np.cumsum([0, *np.resize([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 199)])


@pytest.mark.parametrize(
    ("units", "calendar", "counts"),
    [
        ("months since 1960-01-01", "360", np.arange(200) - 143.5),
        ("days since 1850-01-01", "noleap", 98 * 365 + NO_LEAP),
        ("days since 1850-01-01", "noleap", 98 * 365 + NO_LEAP + 15.5),
        ("days since 1948-01-01", "360_day", 15 + 30 * np.arange(200)),
        ("hours since 1-1-1 00:00:0.0", "standard", 17_067_072 + 24.0 * (MONTHS - MONTHS[0]).days),
    ],
)
def test_netcdf_months_in_other_calendars(path, units, calendar, counts):
    time = ("time", np.array(counts), {"units": units, "calendar": calendar})
    xr.Dataset({"x": ("time", X)}, {"time": time}).to_netcdf(path)
    assert read(path).indexes["time"].tolist() == MONTHS.tolist()


def test_netcdf_days_without_leap_years_stay_numbers(path):
    time = ("time", np.arange(200), {"units": "days since 2000-01-01", "calendar": "noleap"})
    xr.Dataset({"x": ("time", X)}, {"time": time}).to_netcdf(path)
    with pytest.warns(ReadWarning, match="ordinary calendar"):
        assert as_series(read(path)).frequency_units == "cycles per day"


def test_matrices_have_time_along_the_longer_side(path):
    for matrix in (np.array([X, Y]), np.array([X, Y]).T):
        write_npy(path, matrix)
        np.testing.assert_array_equal(read(path, 1), Y)
        savemat(path, {"eeg": matrix, "t": np.arange(200) / 256}, appendmat=False)
        assert {name: y.attrs["fs"] for name, y in read_all(path).items()} == {"eeg[0]": 256, "eeg[1]": 256}
        with pytest.raises(ReadError, match="several columns"):
            read(path)


def test_stereo(path):
    pytest.importorskip("soundfile")
    wavfile.write(path, 8000, np.array([COUNTS, -COUNTS], dtype="int16").T)
    np.testing.assert_array_equal(read(path, "right"), -COUNTS / 32768)
    assert read(path, 0, fs=100).attrs["fs"] == 100


def test_edf_channels_keep_their_own_rates(path):
    edfio = pytest.importorskip("edfio")
    edfio.Edf([edfio.EdfSignal(X, 100, label="EEG"), edfio.EdfSignal(Y[:20], 10, label="Resp")]).write(path)
    assert {name: (len(y), y.attrs["fs"]) for name, y in read_all(path).items()} == {
        "EEG": (200, 100),
        "Resp": (20, 10),
    }


def test_seismic_segments_leave_a_gap(path):
    obspy = pytest.importorskip("obspy")
    parts = [obspy.Trace(COUNTS[i : i + 80], {"starttime": obspy.UTCDateTime(i)}) for i in (0, 120)]
    obspy.Stream(parts).write(str(path), "MSEED")
    np.testing.assert_array_equal(read(path), [*COUNTS[:80], *[np.nan] * 40, *COUNTS[120:]])
