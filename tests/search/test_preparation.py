"""Filters, tones and runs of equal values: what `auto` makes of them before it searches."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import lsb_bayes as lsb
from lsb_bayes.data.floor import Floor
from lsb_bayes.search.preparation import prepare
from lsb_bayes.search.setting import Setting

FS, T = 250, np.arange(1000)


def red(seed=0, denominator=(1, -0.5)):
    return signal.lfilter([1], denominator, np.random.default_rng(seed).standard_normal(1500))[500:]


def butter(x, edges=40, kind="low"):
    return signal.sosfiltfilt(signal.butter(4, edges, kind, fs=FS, output="sos"), x)


def prepared(y, **options):
    return prepare(Setting.build(y, **options).base)[0]


def auto(y, **options):
    with warnings.catch_warnings(action="ignore", category=lsb.FitWarning):
        return lsb.auto(y, **{"method": "laplace", "random_seed": 1, "progressbar": False} | options)


@pytest.fixture(scope="module")
def low_passed():
    return butter(red()), auto(butter(red()), fs=FS)


@pytest.mark.parametrize(
    ("y", "edges"),
    [
        (butter(red()), [0, 40]),
        (butter(red(), [8, 30], "band"), [7, 33]),
        (butter(red(), 30, "high"), [26, 125]),
        (butter(red(), 8, "high"), [7, 125]),
        (butter(red(), [40, 60], "stop"), [0, 40, 60, 125]),
        (signal.resample(red()[:250], 1000), [0, 31]),
        (np.where(T % 97, butter(red()), np.nan), [0, 43]),
    ],
    ids=["low", "band", "high", "narrow high", "stop", "resampled", "gaps"],
)
def test_the_signal_band_is_found(y, edges):
    np.testing.assert_allclose(FS * np.ravel(prepared(y).floor.bands), edges, atol=5)


@pytest.mark.parametrize(
    "y",
    [
        red(),
        red().cumsum().cumsum(),
        red(1, [1, -2.7607, 3.8106, -2.6535, 0.9238]),
        T + 0.01 * red(),
        np.tile(red()[:12], 84)[:1000] + 0.01 * red(1),
        np.diff(red()),
    ],
    ids=["ar", "integrated twice", "sharp peaks", "trend", "season", "over-differenced"],
)
def test_a_wide_range_that_is_real_is_left_alone(y):
    spec = prepared(y)
    assert (spec.floor, spec.skipped, spec.bases["mean"]) == (None, (), lsb.Constant())


def test_auto_models_the_pass_band_and_marks_the_rest(low_passed):
    y, fit = low_passed
    frequency, welch = signal.welch(y, FS, nperseg=125)
    power = fit.band_power((4, 30), time=[2.0], draws=20).estimate.item()
    assert power == pytest.approx(np.trapezoid(welch[2:16], frequency[2:16]), rel=0.15)
    assert fit.signal_band == pytest.approx((0, 40), abs=5)
    assert "signal band" in fit.search.reason
    assert fit.stationarity().conclusion != "change"
    assert not fit.warnings
    np.testing.assert_array_equal(fit.series, y)
    assert "no signal" in [text.get_text() for text in fit.plot("spectrum", draws=20).axes[0].texts]


def test_a_floor_is_saved_and_pickled(low_passed, tmp_path):
    (fit := low_passed[1]).save(tmp_path / "fit.nc")
    for again in (lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.spec.floor == fit.spec.floor
        assert again.residuals().identical(fit.residuals())


def test_a_given_model_warns_of_the_filter():
    with pytest.warns(lsb.FitWarning) as caught:
        lsb.Model(butter(red()), lsb.AR(4), fs=FS, basis=lsb.Constant()).fit("map")
    assert any("signal band is 0 to" in str(one.message) and "auto()" in str(one.message) for one in caught)


def test_the_floor_follows_a_jump_in_amplitude():
    y = butter(red() * np.where(T < 400, 1, 10))
    sd = prepared(y).floor.sd(y)
    assert sd[420:].mean() / sd[:380].mean() == pytest.approx(10, rel=0.25)


def test_a_causal_filters_start_is_left_out():
    ((start, stop),) = prepared(signal.lfilter(signal.firwin(83, 45, fs=FS), 1, red())).skipped
    assert start == 0
    assert 38 < stop < 55


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(3, 999), st.floats(0.01, 10))
def test_a_floor_gives_a_shorter_series_the_same_noise_and_allows_a_log(length, sd):
    y, floor = np.exp(red()), Floor(((0.0, sd), (500.0, 2 * sd)))
    np.testing.assert_array_equal(floor.added_to(y)[:length], floor.added_to(y[:length]))
    spec = dataclasses.replace(Setting.build(y, transform="log").base, floor=floor)
    assert np.isfinite(spec.data.x).all()


@pytest.mark.parametrize(("hertz", "fs", "seen_at"), [(50.03, FS, 50.03), (60, 100, 40), (31.7, FS, 31.7)])
def test_a_tone_goes_in_the_mean_at_its_frequency(hertz, fs, seen_at):
    y = red() + np.sin(2 * np.pi * hertz * T / fs)
    (term,) = prepared(y, fs=fs).bases["mean"].terms
    assert fs / term.period == pytest.approx(seen_at, abs=0.1 * fs / len(T))
    assert prepare(Setting.build(y, fs=fs).base, free_mean=False)[0].bases["mean"] == lsb.Constant()


def test_a_hum_that_wanders_is_followed():
    hum = 5 * np.sin(2 * np.pi * np.cumsum(50 + 0.1 * np.sin(T / 200)) / FS)
    waves = prepared(red() + hum, fs=FS).bases["mean"].matrix(len(T))
    assert (hum - waves @ np.linalg.lstsq(waves, hum)[0]).std() < 0.05 * hum.std()


def test_a_forecast_from_a_peg_stays_on_it():
    y = 10 + red()[:200].cumsum() / 10
    y[150:] = y[150]
    fit = auto(y)
    ahead = fit.forecast(20, draws=400)
    assert fit.spec.skipped == ((150, 200),)
    assert "equal values" in fit.search.reason
    np.testing.assert_allclose(ahead.estimate, y[-1])
    assert (ahead.draws[:, -1] == y[-1]).mean() == pytest.approx(50 / 70, abs=0.05)


def test_the_zeros_of_counts_are_kept():
    spec = prepared(np.random.default_rng(0).poisson(0.3, 400))
    assert not spec.skipped
    assert spec.floor.rounding == pytest.approx(12**-0.5)


@pytest.mark.parametrize(
    "y", [2.0 * T[:66], np.sin(0.3 * T[:206]), np.tile(red()[:12], 9)], ids=["line", "tone", "season"]
)
def test_an_exact_series_is_continued(y):
    np.testing.assert_allclose(auto(y[:-6]).forecast(6, draws=100).estimate, y[-6:], atol=0.01 * y.std())
