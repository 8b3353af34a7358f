"""What MNE's and ObsPy's objects say about a recording must reach the model, by every door."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import lsb_bayes as lsb
from lsb_bayes.batch import inputs
from lsb_bayes.data.series import as_series

mne = pytest.importorskip("mne")
obspy = pytest.importorskip("obspy")
mne.set_log_level("error")


def red(seed, shape, phi=0.9):
    noise = np.random.default_rng(seed).standard_normal((*shape[:-1], shape[-1] + 200))
    return lfilter([1], [1, -phi], noise)[..., 200:]


def laplace(y, process, **options):
    return lsb.Model(y, process, **options).fit("laplace", random_seed=1, progressbar=False)


def epochs_of(values, kinds="eeg", **options):
    return mne.EpochsArray(values, mne.create_info(values.shape[1], 100, kinds), tmin=-0.2, **options)


def gather(many):
    return inputs.gather(many, None, None, {}, lambda path: False)[0]


def series_of(y, **options):
    return lsb.Model(y, lsb.VAR(1), basis=lsb.Constant(), **options).spec.series


@pytest.mark.parametrize("baseline", [(None, 0), (None, None), (0.3, 0.5)])
@pytest.mark.parametrize("as_array", [False, True])
def test_a_baseline_correction_is_no_change(baseline, as_array):
    values = red(1, (60, 1, 100))
    corrected = epochs_of(values.copy(), baseline=baseline)
    options = {"dims": ("trial", "time"), "fs": 100} if as_array else {}
    fit = laplace(corrected.get_data()[:, 0].round(3) if as_array else corrected, lsb.AR(1), **options)
    plain = laplace(epochs_of(values), lsb.AR(1))
    assert fit.stationarity().p_value > 0.01
    ours, true = (np.log(one.curves().estimate.sel(curve="sigma").values) for one in (fit, plain))
    np.testing.assert_allclose(ours, true, atol=0.03)


def test_a_real_change_survives_a_baseline_correction():
    values = red(2, (60, 1, 100), 0.5) * np.repeat([1, 2], 50)
    fit = laplace(epochs_of(values, baseline=(None, 0)), lsb.AR(1))
    rise = fit.contrast(slice(-0.2, 0.1), slice(0.5, 0.79), {"all": (0, 50)})
    assert rise.estimate.item() == pytest.approx(6, abs=1)


def test_free_levels_are_saved(tmp_path):
    fit = laplace(epochs_of(red(3, (12, 1, 60)), baseline=(None, 0)), lsb.AR(1))
    fit.save(tmp_path / "fit.nc")
    again = lsb.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.spec.series.offsets, fit.spec.series.offsets)
    xr.testing.assert_allclose(again.forecast(3, random_seed=1), fit.forecast(3, random_seed=1))


def test_a_recording_starts_anew_at_a_join():
    info = mne.create_info(2, 100, "eeg")
    parts = [mne.io.RawArray(red(k, (2, 400)) + 40 * (-1) ** k, info).filter(None, 45) for k in range(6)]
    fit = laplace(mne.concatenate_raws(parts), lsb.VAR(4), basis=lsb.Constant())
    assert fit.spec.series.history.joins == (400, 800, 1200, 1600, 2000)
    assert fit.connections()["p_adjusted"].min() > 0.01


def test_a_filter_on_record_is_found_in_short_epochs():
    raw = mne.io.RawArray(red(4, (2, 2400), 0.5), mne.create_info(2, 200, "eeg")).filter(None, 30)
    short = mne.make_fixed_length_epochs(raw, 0.15, preload=True)
    with pytest.warns(lsb.FitWarning, match="filtered or oversampled"):
        laplace(short, lsb.VAR(3), basis=lsb.Constant())


def test_only_good_brain_channels_enter():
    kinds = ["eeg", "eeg", "eeg", "eog", "misc", "stim"]
    raw = mne.io.RawArray(red(5, (6, 200)), mne.create_info(list("ABCDEF"), 100, kinds))
    raw.info["bads"] = ["B"]
    assert list(series_of(raw).channels) == list(gather(raw)) == ["A", "C"]


def test_pooled_conditions_are_named():
    events = np.column_stack([np.arange(8) * 100, np.zeros(8, int), [1, 2] * 4])
    epochs = epochs_of(red(6, (8, 2, 50)), events=events, event_id={"left": 1, "right": 2})
    assert any("left, right are pooled" in note for note in series_of(epochs).notes)
    assert not any("pooled" in note for note in series_of(epochs["left"]).notes)


def test_an_evoked_is_one_run_in_its_own_units():
    series = series_of(epochs_of(red(7, (8, 2, 50)), "hbo").average())
    assert (series.fs, series.time[0], series.trials) == (100, -0.2, ())
    assert set(np.ravel(series.units)) == {"M"}


def traces(delay):
    values = red(8, (1, 1200), 0.7)[0]
    start, skip = obspy.UTCDateTime(2020, 1, 1), round(100 * delay)
    return [
        obspy.Trace(
            values[first : first + 1000] + red(9 + k, (1, 1000), 0)[0],
            {"sampling_rate": 100, "starttime": start + k * delay, "station": "AB"[k]},
        )
        for k, first in enumerate((0, skip))
    ]


@pytest.mark.parametrize("door", [obspy.Stream, lambda both: dict(zip("AB", both, strict=True))])
def test_traces_are_cut_to_the_time_that_they_share(door):
    first, second = both = traces(0.03)
    np.testing.assert_array_equal(series_of(door(both)).cube[0], [first.data[3:], second.data[:-3]])
    with pytest.raises(ValueError, match=r"0\.4 of a step apart"):
        series_of(door(traces(0.004)))


def test_dims_loses_no_label():
    epochs = epochs_of(red(10, (5, 2, 40)))
    series = series_of(epochs, dims=("trial", "channel", "time"))
    assert (series.fs, series.time[0], set(np.ravel(series.units))) == (100, -0.2, {"V"})
    days = pd.date_range("2020", periods=40, tz="Europe/Paris")
    frame = pd.DataFrame(red(11, (2, 40)).T, days, ["a", "b"])
    assert series_of(frame, dims=("time", "channel")).time.equals(days)


def test_a_batch_of_epochs_keeps_their_times():
    each = gather(epochs_of(red(12, (3, 1, 40))))
    series = as_series(each[2])
    assert (len(each), series.fs, series.time[0], series.units) == (3, 100, -0.2, "V")


def test_masked_rows_are_gaps():
    rows = [np.ma.masked_equal(np.r_[row[:-1], -9999], -9999) for row in red(13, (3, 40))]
    cube = series_of(rows, dims=("channel", "time")).cube
    assert np.isnan(cube[..., -1]).all()
    assert np.isfinite(cube[..., :-1]).all()


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_frame_is_its_own_series(shuffled):
    values, days = red(14, (3, 50)), pd.date_range("2020", periods=50)
    frame = pd.DataFrame(
        {"unique_id": np.repeat(list("abc"), 50), "ds": np.tile(days, 3), "y": values.ravel()}
    )
    frame.index = np.tile(np.arange(50), 3)  # as pandas.concat leaves it
    each = gather(frame.sort_values("ds") if shuffled else frame)
    assert len(each) == 3
    for one, own in zip(map(as_series, each.values()), values, strict=True):
        np.testing.assert_array_equal(one.values, own)
        assert one.time.equals(days)


def test_a_panel_keeps_its_zone(tmp_path):
    hours = pd.date_range("2020-03-27", periods=90, freq="h", tz="Europe/Paris")
    fit = laplace(pd.DataFrame(red(15, (2, 90), 0.3).T, hours), lsb.VAR(1), basis=lsb.Constant())
    fit.save(tmp_path / "fit.nc")
    for one in (fit, lsb.load(tmp_path / "fit.nc")):
        assert str(pd.DatetimeIndex(one.idata["observed_data"]["time"].to_index()).tz) == "Europe/Paris"
