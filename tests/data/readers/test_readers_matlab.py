import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from lsb_bayes import ReadError, ReadWarning, read, read_all

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 100))
COUNT = np.arange(100)


def is_records(value):
    return isinstance(value, list) and isinstance(value[0], dict)


def as_version_5(value):
    """A dict is a structure, a list of them a structure array, and any other list a cell array."""
    if isinstance(value, dict):
        return {name: as_version_5(item) for name, item in value.items()}
    if is_records(value):
        return np.array([tuple(record.values()) for record in value], [(name, object) for name in value[0]])
    if isinstance(value, list):
        cells = np.empty(len(value), object)
        cells[:] = value
        return cells
    return value


def put_version_73(group, name, value):
    def references(items):
        store = group.file.require_group("#refs#")
        stored = [put_version_73(store, str(len(store)), item).ref for item in items]
        return np.array(stored, h5py.ref_dtype)[:, None]

    if isinstance(value, dict) or is_records(value):
        inner = group.create_group(name)
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                put_version_73(inner, field, value[field])
            else:
                inner[field] = references([record[field] for record in value])
    elif isinstance(value, list):
        group.create_dataset(name, data=references(value)).attrs["MATLAB_class"] = np.bytes_("cell")
    elif isinstance(value, str):
        group.create_dataset(name, data=np.uint16([*value.encode()])).attrs["MATLAB_class"] = np.bytes_(
            "char"
        )
    else:
        group[name] = np.atleast_2d(value).T
    return group[name]


def write_version_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as store:
        for name, value in variables.items():
            put_version_73(store, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=["5", "7.3"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / "file.mat"
        savemat(path, as_version_5(variables)) if request.param == "5" else write_version_73(path, variables)
        return path

    return save


def rates(path):
    return {name: y.attrs.get("fs") for name, y in read_all(path).items()}


def test_each_series_has_the_nearest_rate(saved):
    eeg, ecg = {"x": X, "fs": 250}, {"x": Y, "hdr": {"Fs": 1000}}
    assert rates(saved(eeg=eeg, ecg=ecg, other={"x": X})) == {"eeg.x": 250, "ecg.x": 1000, "other.x": None}
    assert rates(saved(fs=10, a={"eeg": eeg, "b": {"x": X}})) == {"a.eeg.x": 250, "a.b.x": 10}
    assert rates(saved(x=X, recorder={"fs": 50})) == {"x": 50}
    assert rates(saved(run=[eeg, {"x": Y, "fs": 500}])) == {"run[0].x": 250, "run[1].x": 500}
    assert rates(saved(x=[X, Y[:50]], fs=[20, 40])).items() >= {"x[0]": 20, "x[1]": 40}.items()
    with pytest.warns(ReadWarning, match="may be another series'"):
        read(saved(x=X, fs=50, sr=100))
    with pytest.warns(ReadWarning, match="may be another series'"):
        assert read(saved(x=X, eeg=eeg), "x").attrs["fs"] == 250


def test_each_series_has_the_nearest_times(saved):
    path = saved(fs=10, a={"x": X, "t": COUNT / 250}, b={"x": Y, "t": COUNT / 500}, c={"x": X})
    assert rates(path) == {"a.x": 250, "b.x": 500, "c.x": 10}


@pytest.mark.parametrize("step", ["h", "10min", "s", "D"])
def test_datenums_are_dates(saved, step):
    stamps = pd.date_range("2020-01-01", periods=100, freq=step)
    datenums = 737_791 + np.asarray((stamps - stamps[0]) / pd.Timedelta(1, "D"))
    assert read(saved(t=datenums, x=X)).indexes["time"].tolist() == stamps.tolist()


def test_eeglab_times_are_milliseconds(saved):
    eeg = {"data": np.array([X, Y]), "srate": 250, "times": 4.0 * COUNT - 200}
    y = read(saved(EEG=eeg), "EEG.data[1]")
    np.testing.assert_allclose(y.time, COUNT / 250 - 0.2)
    assert y.attrs["fs"] == 250
    epochs = np.array([[X, Y, -X], [Y, X, -Y]]).transpose(0, 2, 1)
    np.testing.assert_array_equal(read(saved(EEG=eeg | {"data": epochs}), "EEG.data[1][2]"), -Y)


def test_fieldtrip_trials(saved):
    data = {
        "label": ["C3", "Cz"],
        "fsample": 200,
        "hdr": {"Fs": 1000},
        "trial": [np.array([X, Y]), np.array([-X, -Y])],
        "time": [COUNT / 200, COUNT / 200 - 1],
    }
    assert rates(saved(data=data)) == {f"data.trial[{i}][{j}]": 200 for i in (0, 1) for j in (0, 1)}
    y = read(saved(data=data), "data.trial[1][1]")
    np.testing.assert_array_equal(y, -Y)
    np.testing.assert_allclose(y.time, COUNT / 200 - 1)


def test_records_of_single_numbers_make_a_series(saved):
    records = [{"t": t, "x": x} for t, x in zip(COUNT / 50, X, strict=True)]
    y = read(saved(log=records))
    np.testing.assert_array_equal(y, X)
    assert y.attrs["fs"] == 50
    np.testing.assert_array_equal(read(saved(y=Y, events=[{"at": x} for x in X[:20]])), Y)


def test_objects_and_empty_arrays_are_not_data(tmp_path):
    write_version_73(path := tmp_path / "file.mat", {"when": np.uint32(COUNT), "none": np.uint64([0, 0])})
    with h5py.File(path, "r+") as store:
        store["when"].attrs["MATLAB_object_decode"], store["none"].attrs["MATLAB_empty"] = 3, 1
    with pytest.raises(ReadError, match="plain arrays"):
        read(path)
