"""Objects that hold one series and know its rate, name or units."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsb_bayes as lsb
from lsb_bayes.batch.inputs import gather
from lsb_bayes.data.series import as_series

mne, obspy = pytest.importorskip("mne"), pytest.importorskip("obspy")
VALUES = np.random.default_rng(0).normal(size=400)


def trace(values=VALUES, start=0, **header):
    header = {"station": "KOB", "channel": "BHZ", "sampling_rate": 100} | header
    return obspy.Trace(values.copy(), header | {"starttime": obspy.UTCDateTime(2020, 1, 1) + start})


def raw(names, first=0):
    info = mne.create_info(names, 100, "eeg")
    return mne.io.RawArray(np.tile(VALUES, (len(names), 1)), info, first_samp=first, verbose=False)


@pytest.mark.parametrize(
    ("y", "name", "units"),
    [
        (trace(sac={"idep": 7}), "KOB..BHZ", "nm/s"),
        (obspy.Stream([trace()]), "KOB..BHZ", None),
        (raw(["Cz"]), "Cz", "V"),
        (pd.DataFrame({"x": VALUES}, pd.Index(np.arange(400) / 100, name="s")), "x", None),
        (xr.Dataset({"x": (("k", "t"), VALUES[None], {"units": "m"})}, attrs={"fs": 100}), "x", "m"),
    ],
)
def test_rate_name_and_units_are_kept(y, name, units):
    series = lsb.Model(y, lsb.AR(1)).spec.series
    assert (series.fs, series.frequency_units, series.name, series.units) == (100, "Hz", name, units)
    np.testing.assert_array_equal(series.values, VALUES)
    assert lsb.explore.spectrogram(y, 64).frequency.max() == 50
    assert as_series(y, fs=20).fs == 20


def test_a_single_row_or_column_is_a_series():
    column = np.ma.masked_greater(VALUES[:, None], 2)
    for y in (column, column.T, column.tolist()):
        np.testing.assert_array_equal(as_series(y).values, np.where(VALUES > 2, np.nan, VALUES))


def test_breaks_in_a_stream_are_gaps():
    stream = obspy.Stream([trace(VALUES[:100]), trace(VALUES[150:], 1.5)])
    for y in (stream, stream.copy().merge()[0]):
        assert np.flatnonzero(np.isnan(as_series(y).values)).tolist() == list(range(100, 150))
    assert len(stream) == 2


@pytest.mark.parametrize("date", [None, 1e9])
def test_bad_annotations_are_gaps_in_their_own_channels(date):
    recording = raw(["Cz", "Pz"], first=250).set_meas_date(date)
    marks = mne.Annotations([1, 2, 3], 0.5, ["BAD_move", "stimulus", "bad pop"], ch_names=[[], [], ["Pz"]])
    recording.set_annotations(marks).crop(0.5)
    channels, _ = gather(recording, None, None, {}, bool)
    assert np.flatnonzero(np.isnan(as_series(channels["Cz"]).values)).tolist() == list(range(50, 100))
    one = recording.copy().pick("Pz")
    for y in (one, channels["Pz"]):
        np.testing.assert_array_equal(as_series(y).values, one.get_data(reject_by_annotation="NaN")[0])
        assert "100 samples annotated as bad" in as_series(y).notes[0]


@pytest.mark.parametrize("y", [raw(["Cz", "Pz"]), obspy.Stream([trace(), trace(channel="BHN")])])
def test_several_channels_are_for_fit_many(y):
    with pytest.raises(ValueError, match=r"holds 2.*fit_many"):
        as_series(y)
    assert [as_series(one).fs for one in gather(y, None, None, {}, bool)[0].values()] == [100, 100]
