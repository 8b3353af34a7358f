"""EEGLAB, BrainVision, FIF and GDF recordings, and the channels that "all" leaves out."""

import struct
import sys

import numpy as np
import pytest
from scipy.io import savemat

from lsb_bayes import ReadError, ReadWarning, read, read_all
from lsb_bayes.data.gathering import gather

mne = pytest.importorskip("mne")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.random.default_rng(0).integers(-400, 400, (3, 300)) / 4
NAMES = ["Fz", "Cz", "Pz"]


def write_set(folder, data="a.fdt", nested=True, types=("", "", ""), name="a.set", **more):
    places = np.rec.fromarrays([np.array(NAMES, object), np.array(types, object)], names="labels,type")
    fields = {"nbchan": 3.0, "trials": 1.0, "pnts": 300.0, "srate": 200.0, "xmin": 0.0, "data": data}
    fields |= {"times": 5.0 * np.arange(300), "chanlocs": places, "event": [], **more}
    savemat(folder / name, {"EEG": fields} if nested else fields, appendmat=False)
    X.T.astype("<f4").tofile(folder / "a.fdt")
    return folder / name


def write_vhdr(folder, data="a.eeg", markers="a.vmrk", units=("µV",) * 3, common="", binary="", marks=""):
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile={data}\nMarkerFile={markers}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels=3\nSamplingInterval=5000\n{common}\n[Binary Infos]\nBinaryFormat=INT_16\n{binary}\n"
        "[Channel Infos]\n"
        + "".join(f"Ch{i + 1}={NAMES[i]},,0.25,{units[i]}\n" for i in range(3))
        + "[Coordinates]\nCh1=1,45,90\nCh2=1,0,0\nCh3=1,45,-90\n",
        encoding="utf-8",
    )
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"[Marker Infos]\nMk1=New Segment,,1,1,0\n{marks}"
    )
    (4 * X.T).astype("<i2").tofile(folder / "a.eeg")
    return folder / "a.vhdr"


def check_recording(y, units="µV"):
    np.testing.assert_allclose(y, X, rtol=1e-6)
    assert (list(y.channel), y.attrs["fs"], y.attrs["units"]) == (NAMES, 200, units)


@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize("data", ["a.fdt", "name_before.fdt", X], ids=["beside", "renamed", "embedded"])
def test_eeglab(tmp_path, data, nested):
    path = write_set(tmp_path, data, nested)
    check_recording(read(path, channels="all"))
    np.testing.assert_allclose(read(path, "EEG.data[1]" if nested else "data[1]"), X[1])


def test_eeglab_saved_as_mat(tmp_path):
    check_recording(read(write_set(tmp_path, name="a.mat"), channels="all"))


@pytest.mark.parametrize(("size", "cause"), [(None, "missing"), (1200, "cut short"), (4800, "more values")])
def test_eeglab_with_a_faulty_data_file(tmp_path, size, cause):
    path = write_set(tmp_path)
    (tmp_path / "a.fdt").unlink() if size is None else (tmp_path / "a.fdt").write_bytes(bytes(size))
    with pytest.raises(ReadError, match=cause):
        read(path, "Fz")


def test_eeglab_epochs_are_never_one_recording(tmp_path):
    epochs = {"trials": 3.0, "pnts": 100.0, "times": 5.0 * np.arange(100)}
    with pytest.raises(ReadError, match="3 epochs"):
        read(write_set(tmp_path, **epochs))
    path = write_set(tmp_path, X.reshape(3, 100, 3, order="F"), **epochs)
    with pytest.warns(ReadWarning, match="3 epochs"):
        np.testing.assert_array_equal(read(path, "EEG.data[1][2]"), X[1, 200:])


def test_eeglab_without_mne(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne.io", None)
    with pytest.raises(ReadError, match=r"lsb-bayes\[eeg\]"):
        read(write_set(tmp_path))
    with pytest.warns(ReadWarning, match="plain arrays"):
        np.testing.assert_array_equal(read(write_set(tmp_path, X), "EEG.data[1]"), X[1])


def test_brainvision(tmp_path):
    check_recording(read(write_vhdr(tmp_path), channels="all"))
    found = read_all(write_vhdr(tmp_path, units=("mV", "", "µS")))
    assert [y.attrs["units"] for y in found.values()] == ["mV", "µV", "µS"]
    np.testing.assert_allclose(list(found.values()), X, rtol=1e-6)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"common": "DataPoints=400"}, "counts 400"), ({"binary": "UseBigEndianOrder=YES"}, "BigEndian")],
)
def test_brainvision_that_would_be_misread(tmp_path, fault, cause):
    with pytest.raises(ReadError, match=cause):
        read(write_vhdr(tmp_path, **fault), "Fz")


@pytest.mark.parametrize("fs", [None, 100])
@pytest.mark.parametrize("channels", [None, "all"])
def test_joins_reach_the_model(tmp_path, channels, fs):
    cut = write_set(tmp_path, event={"type": "boundary", "latency": 101.0, "duration": 50.0})
    for path in (cut, write_vhdr(tmp_path, marks="Mk2=New Segment,,101,1,0\n")):
        y = read(path, None if channels else "Fz", fs=fs, channels=channels)
        assert gather(y).history.joins == (100,)
        assert "cut or paused in 1 place" in y.attrs["description"]
    assert "joins" not in read(write_vhdr(tmp_path), "Fz").attrs


def test_a_stated_filter_reaches_the_model(tmp_path):
    edfio = pytest.importorskip("edfio")
    signal = edfio.EdfSignal(X[0, :200], 200, prefiltering="HP:0.1Hz LP:40Hz")
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    raw = mne.io.RawArray(X.copy(), mne.create_info(NAMES, 200, "eeg"), verbose="error")
    raw.filter(None, 40, verbose="error").save(tmp_path / "a.fif", verbose="error")
    for name in ("a.edf", "a.fif"):
        assert read(tmp_path / name, 0).attrs["lowpass"] == 40
        assert gather(read(tmp_path / name, channels="all", fs=100)).history.lowpass == 0.2
    assert "lowpass" not in read(write_set(tmp_path), "Fz").attrs


@pytest.mark.parametrize(("part", "header"), [("a.eeg", "a.vhdr"), ("a.vmrk", "a.vhdr"), ("a.fdt", "a.set")])
def test_a_part_points_to_its_header(tmp_path, part, header):
    write_set(tmp_path), write_vhdr(tmp_path)
    with pytest.raises(ReadError, match=f"Read the header, {header}"):
        read(tmp_path / part)


@pytest.mark.parametrize("absolute", [True, False])
def test_a_header_cannot_name_a_file_elsewhere(tmp_path, absolute):
    write_set(tmp_path), write_vhdr(tmp_path)
    (inner := tmp_path / "inner").mkdir()
    outside = tmp_path if absolute else ".."
    for write, option, name in [
        (write_set, "data", "a.fdt"), (write_vhdr, "data", "a.eeg"), (write_vhdr, "markers", "a.vmrk"),
    ]:  # fmt: skip
        with pytest.raises(ReadError, match="outside its own folder"):
            read(write(inner, **{option: f"{outside}/{name}"}), "Fz")


def test_files_may_be_links_and_paths_relative(tmp_path, monkeypatch):
    write_set(tmp_path), write_vhdr(tmp_path)
    (inner := tmp_path / "inner").mkdir()
    for name in ("a.set", "a.fdt", "a.vhdr", "a.vmrk", "a.eeg"):  # as DataLad keeps them
        (inner / name).symlink_to((tmp_path / name).rename(tmp_path / f"stored{name[1:]}"))
    monkeypatch.chdir(inner)
    for name in ("a.set", "a.vhdr", "../inner/a.set", "../inner/a.vhdr"):
        check_recording(read(name, channels="all"))


def write_fif(path, kinds, bads=()):
    info = mne.create_info([f"{kind}{i}" for i, kind in enumerate(kinds)], 200, kinds)
    info["bads"] = list(bads)
    mne.io.RawArray(np.resize(X, (len(kinds), 300)), info, verbose="error").save(path, verbose="error")
    return path


@pytest.mark.parametrize("name", ["a.fif", "a_raw.fif.gz"])
def test_all_means_the_good_brain_channels(tmp_path, name):
    path = write_fif(tmp_path / name, ["eeg", "eeg", "eeg", "eog", "ecg", "misc", "stim"], ["eeg1"])
    with pytest.warns(ReadWarning, match=r"'eeg1' \(bad\), 'eog3' \(eog\).*ecg4.*misc5.*'stim6' \(trigger\)"):
        y = read(path, channels="all")
    np.testing.assert_array_equal(y, X[[0, 2]])
    assert (y.attrs["units"], "left out" in y.attrs["description"]) == ("V", True)
    np.testing.assert_array_equal(read(path, channels=["eeg1", "stim6"]), X[[1, 0]])


def test_without_brain_channels_only_triggers_are_left_out(tmp_path):
    with pytest.warns(ReadWarning, match="stim2"):
        y = read(write_fif(tmp_path / "a.fif", ["ecg", "emg", "stim"]), channels="all")
    assert list(y.channel) == ["ecg0", "emg1"]


def test_eeglab_channel_types(tmp_path):
    with pytest.warns(ReadWarning, match=r"'Pz' \(eog\)"):
        y = read(write_set(tmp_path, types=("EEG", "EEG", "EOG")), channels="all")
    assert list(y.channel) == ["Fz", "Cz"]


def test_gdf(tmp_path):
    header = b"GDF 1.25" + b" " * 160 + b"2020010100000000" + struct.pack("<q", 1024) + bytes(44)
    header += struct.pack("<qIII", 3, 1, 2, 3) + b"".join(name.encode().ljust(16) for name in NAMES)
    header += b" " * 240 + b"uV      " * 3 + struct.pack("<6d6q", *np.repeat([-100, 100, -400, 400], 3))
    header += b" " * 240 + struct.pack("<6I", 100, 100, 100, 3, 3, 3) + bytes(96)
    records = (4 * X).reshape(3, 3, 100).swapaxes(0, 1).astype("<i2")
    (tmp_path / "a.gdf").write_bytes(header + records.tobytes() + b"\x01" + bytes(7))
    y = read(tmp_path / "a.gdf", channels="all")
    np.testing.assert_allclose(y, X * 1e-6, atol=1e-12)
    assert (list(y.channel), y.attrs["fs"], y.attrs["units"]) == (NAMES, 200, "V")


@pytest.mark.parametrize(
    ("kind", "label"), [("Bdf", "Status"), ("Edf", "TRIGGER"), ("Edf", "STI 014"), ("Edf", "Event marker")]
)
def test_edf_triggers_are_read_only_by_name(tmp_path, kind, label):
    edfio = pytest.importorskip("edfio")
    signals = [
        getattr(edfio, f"{kind}Signal")(x, 100, label=name)
        for x, name in zip(X, ["Fz", "Cz", label], strict=True)
    ]
    getattr(edfio, kind)(signals).write(path := tmp_path / "recording")
    with pytest.warns(ReadWarning, match=f"'{label}' .trigger. left out"):
        assert list(read(path, channels="all").channel) == ["Fz", "Cz"]
    np.testing.assert_allclose(read(path, label), X[2], atol=0.01)


@pytest.mark.parametrize(
    ("brain", "others"),
    [
        (["Fp1", "Cz"], ["EXG1", "GSR1", "Erg1", "Resp", "Plet", "Temp", "Status"]),
        (["A1", "A32"], ["EXG8", "Status"]),
        (["EEG Fpz-Cz", "M1"], ["EOG horizontal", "Chin EMG", "ECG II", "VEOG", "SpO2"]),
        (["ECG", "Resp", "Pressure"], ["Status"]),
    ],
)
def test_the_bodys_channels_are_left_out_beside_the_brains(tmp_path, brain, others):
    edfio = pytest.importorskip("edfio")
    signals = [edfio.BdfSignal(X[0], 100, label=name) for name in brain + others]
    edfio.Bdf(signals).write(path := tmp_path / "a.bdf")
    with pytest.warns(ReadWarning, match=f"'{others[0]}'.* left out"):
        assert list(read(path, channels="all").channel) == brain
