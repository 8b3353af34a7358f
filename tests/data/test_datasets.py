import hashlib
import os
from pathlib import Path

import numpy as np
import pooch
import pytest
from scipy.signal import periodogram

from lsb_bayes import datasets
from lsb_bayes.data.series import as_series


@pytest.mark.parametrize(
    ("name", "length", "first", "start", "frequency_units"),
    [
        ("kobe", 3048, -143, "0", "Hz"),
        ("nile", 663, 1157, "622", "cycles per year"),
        ("sunspots", 3120, 58, "1749-01-01 00:00:00", "cycles per year"),
    ],
)
def test_shipped_series(name, length, first, start, frequency_units):
    y = datasets.load(name)
    series = as_series(y)
    assert (len(series), series.values[0], str(series.time[0])) == (length, first, start)
    assert (series.frequency_units, series.notes) == (frequency_units, ())
    assert {"units", "fs", "credit", "description"} <= set(y.attrs)


def test_the_solar_cycle_lasts_eleven_years():
    y = datasets.load("sunspots")
    frequency, power = periodogram(y, y.attrs["fs"])
    assert 1 / frequency[np.argmax(power)] == pytest.approx(11, abs=0.5)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match="kobe, nile, sunspots, ect_eeg"):
        datasets.load("niles")


def test_the_eeg_is_read_from_the_data_folder():
    if not (Path(os.environ.get("LSB_BAYES_DATA", "")) / "eeg_F3.txt").is_file():
        pytest.skip("LSB_BAYES_DATA does not name a folder with eeg_F3.txt")
    series = as_series(datasets.load("ect_eeg"))
    assert (len(series), series.fs, series.frequency_units) == (3600, 1, "cycles per sample")
    assert series.values[:2].tolist() == [9.246088, -104.907539]


@pytest.fixture
def served(monkeypatch, tmp_path):
    """The replies that a stand-in for the network will give, one for each download."""
    replies = []

    def download(url, output_file, pooch):
        reply = replies.pop(0)
        if isinstance(reply, Exception):
            raise reply
        Path(output_file).write_bytes(reply)

    monkeypatch.delenv("LSB_BAYES_DATA", raising=False)
    monkeypatch.setattr(pooch.core, "choose_downloader", lambda *args, **kwargs: download)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setattr(datasets, "_EEG_URL", "mock://eeg")
    monkeypatch.setattr(datasets, "_EEG_SHA256", hashlib.sha256(b"1 2\n3 4\n").hexdigest())
    return replies


def test_the_eeg_is_fetched_once(served):
    served.append(b"1 2\n3 4\n")
    for _ in range(2):
        assert datasets.load("ect_eeg").values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("reply", "cause"), [(b"5 6\n", "SHA-256"), (ConnectionError(), "ConnectionError")])
def test_a_failed_fetch_says_what_to_do_and_keeps_nothing(served, tmp_path, reply, cause):
    served.append(reply)
    with pytest.raises(ValueError, match=f"{cause}.*LSB_BAYES_DATA"):
        datasets.load("ect_eeg")
    assert not list((tmp_path / "cache").iterdir())


def test_a_changed_local_copy_is_refused(served, monkeypatch, tmp_path):
    (tmp_path / "eeg_F3.txt").write_text("5 6\n")
    monkeypatch.setenv("LSB_BAYES_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="not the published file"):
        datasets.load("ect_eeg")
