"""Taking in channels and trials, and refusing them with the cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import lsb_bayes as lsb
from lsb_bayes.data.gathering import gather

CUBE = np.random.default_rng(0).standard_normal((4, 3, 200))
FRAME = pd.DataFrame(CUBE[0].T, columns=list("ABC"))
DIMS = ("trial", "channel", "time")


@settings(derandomize=True, deadline=None)
@given(st.permutations(range(3)))
def test_axes_may_come_in_any_order(order):
    dims = [DIMS[axis] for axis in order]
    for panel in (
        gather(CUBE.transpose(order), dims=dims),
        gather(xr.DataArray(CUBE.transpose(order), dims=dims)),
    ):
        np.testing.assert_array_equal(panel.cube, CUBE)


def test_one_column_or_one_trial_is_a_plain_series():
    for one in FRAME[["A"]], xr.DataArray(CUBE[:1, :1], dims=DIMS), FRAME[["A"]].assign(time=np.arange(200)):
        assert gather(one).values.ndim == 1
        np.testing.assert_array_equal(gather(one).values, CUBE[0, 0])
    assert (
        lsb.Model(FRAME[["A"]], lsb.VAR(2)).fit("mle").loglik
        == lsb.Model(FRAME["A"], lsb.AR(2)).fit("mle").loglik
    )


def test_a_column_of_dates_is_the_time_and_skipped_stamps_are_gaps():
    panel = gather(FRAME.assign(date=pd.date_range("2000", periods=200, freq="MS")).drop(index=7))
    assert (panel.channels, panel.dated, len(panel)) == (tuple("ABC"), True, 200)
    assert np.isnan(panel.cube[..., 7]).all()


def test_mne_objects_keep_their_names_units_and_times():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["C3", "C4", "STI"], 100.0, ["eeg", "eeg", "stim"])
    epochs = gather(mne.EpochsArray(CUBE, info, tmin=-0.5, verbose=False))
    raw = gather(mne.io.RawArray(CUBE[0], info, verbose=False))
    for panel in epochs, raw:
        assert (panel.channels, panel.units, panel.fs, panel.frequency_units) == (
            ("C3", "C4"),
            "V",
            100,
            "Hz",
        )
    assert epochs.time[0] == -0.5
    np.testing.assert_array_equal(epochs.cube, CUBE[:, :2])


def test_read_gives_several_channels(tmp_path):
    FRAME.set_index(pd.Index(np.arange(200) / 50, name="time (s)")).to_csv(path := tmp_path / "three.csv")
    two = lsb.read(path, channels=["C", "A"])
    np.testing.assert_allclose(two, CUBE[0, [2, 0]])
    assert (gather(two).channels, gather(two).fs) == (("C", "A"), 50)
    assert lsb.read(path, channels="all").sizes == {"channel": 3, "time": 200}
    with pytest.raises(lsb.ReadError, match="'D' is not one"):
        lsb.read(path, channels=["A", "D"])


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (CUBE[0], {}, "dims="),
        (CUBE[0], {"dims": ("channel", "sample")}, "dims must name"),
        (FRAME.assign(D=FRAME["B"] * 1e9), {}, "'D' is a duplicate of 'B'. Drop 'D'"),
        (FRAME.sub(FRAME.mean(axis=1), axis=0).astype("float32"), {}, "average reference.* Drop 'C'"),
        (FRAME.set_axis(list("ABA"), axis=1), {}, "'A' is duplicated"),
        (FRAME.assign(C=1.0), {}, "Channel 'C': The series is constant"),
        ({"A": FRAME["A"], "B": FRAME["B"][:-1]}, {}, "different lengths"),
        (
            {name: xr.DataArray(CUBE[0, fs], attrs={"fs": fs}) for name, fs in (("A", 1), ("B", 2))},
            {},
            "different rates",
        ),
        (FRAME[:30], {}, "too many coefficients"),
    ],
)
def test_bad_input_gets_its_cause(y, options, cause):
    with pytest.raises(ValueError, match=cause):
        lsb.Model(y, lsb.VAR(2), **options)


def test_a_delayed_copy_is_named():
    with pytest.raises(ValueError, match="channel 'C' exactly"):
        lsb.Model(FRAME.assign(C=np.roll(FRAME["A"], 1)), lsb.VAR(1)).fit("map")
