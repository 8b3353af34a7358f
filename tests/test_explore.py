import matplotlib
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa import stattools

from lsb_bayes import explore

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
Y = 5 + signal.lfilter([1], [1, -0.9, 0.4], np.random.default_rng(0).normal(size=600))
EVERY = [explore.spectrogram, explore.acf, explore.pacf]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def hourly():
    y = pd.Series(Y, pd.date_range("2021-03-20", periods=600, freq="h", tz="Asia/Tokyo"), name="$x^{$ cost")
    y.attrs["units"] = "US$"
    return y.drop(y.index[200:300])


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.integers(8, 200), st.integers(1, 8), st.floats(0.01, 1000), st.sampled_from(["hann", ("tukey", 0.25)])
)
def test_spectrogram_is_scipys(window, step, fs, taper):
    ours = explore.spectrogram(Y, window, step, fs=fs, taper=taper)
    frequency, time, power = signal.spectrogram(Y, fs, taper, window, window - step)
    np.testing.assert_allclose(ours, power, rtol=1e-7, atol=1e-12 / fs)
    np.testing.assert_allclose(ours.frequency, frequency)
    np.testing.assert_allclose(ours.time, time, atol=0.51 / fs)
    np.testing.assert_allclose(ours.mean("time"), signal.welch(Y, fs, taper, window, window - step)[1])
    decibels = explore.spectrogram(Y, window, step, fs=fs, taper=taper, db=True)
    np.testing.assert_allclose(10 ** (decibels / 10), ours)


@pytest.mark.parametrize(("window", "step"), [(600, 1), (101, 70)])
def test_correlations_are_those_of_statsmodels(window, step):
    windows = [Y[start : start + window] for start in range(0, 601 - window, step)]
    acf = [stattools.acf(values, nlags=12)[1:] for values in windows]
    pacf = [stattools.pacf(values, 12, method="ywm")[1:] for values in windows]
    np.testing.assert_allclose(explore.acf(Y, 12, window, step).T, acf, atol=1e-12)
    np.testing.assert_allclose(explore.pacf(Y, 12, window, step).T, pacf, atol=1e-12)


def test_scattered_gaps_bias_neither_power_nor_correlation():
    rng = np.random.default_rng(1)
    y = signal.lfilter([1], [1, -0.6], rng.normal(size=40_000))
    y[rng.random(len(y)) < 0.3] = np.nan
    assert float(explore.spectrogram(y).mean("time").integrate("frequency")) == pytest.approx(
        1 / 0.64, rel=0.05
    )
    assert explore.acf(y, 2).mean("time").values == pytest.approx([0.6, 0.36], abs=0.03)
    assert explore.pacf(y, 2).mean("time").values == pytest.approx([0.6, 0], abs=0.03)


@pytest.mark.parametrize("estimate", EVERY)
def test_dates_and_long_gaps_are_carried(estimate):
    result = estimate(hourly(), window=50, step=50)
    assert isinstance(result, xr.DataArray)
    assert result.indexes["time"].equals(
        pd.date_range("2021-03-21 01:00", periods=12, freq="50h", tz="Asia/Tokyo")
    )
    assert np.flatnonzero(np.isnan(result.values).any(axis=0)).tolist() == [4, 5]


def test_units():
    result = explore.spectrogram(xr.DataArray(Y, attrs={"units": "µV", "fs": 250}))
    assert (result.units, result.frequency.units, result.time.units) == ("µV²/Hz", "Hz", "s")
    assert explore.spectrogram(hourly()).units == "(US$)²/(cycles per hour)"


def test_silence_has_no_power_and_no_correlation():
    y = np.r_[np.full(100, 0.1), Y[:100]]
    assert (explore.spectrogram(y, 100, 100)[:, 0] == 0).all()
    assert explore.pacf(y, 5, 100, 100).isnull().all("lag").values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 601}, "window.*600"), ({"window": 2.5}, "window.*whole"), ({"step": 0}, "step"),
        ({"lags": 0}, "lags"), ({"lags": 50, "window": 50}, "lags, for a window of 50"), ({"fs": 0}, "fs"),
    ],
)  # fmt: skip
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        explore.acf(Y, **options)


@pytest.mark.parametrize("estimate", EVERY)
def test_the_image_shows_the_estimate_at_its_dates_under_the_users_text(estimate):
    result = estimate(hourly())
    figure = result.plot()
    figure.canvas.draw()  # fails if the name is parsed as mathematics
    ax = figure.axes[0]
    assert "$x^{$ cost" in ax.get_title("left")
    assert ax.get_xlabel() == "time (Asia/Tokyo)"
    (mesh,) = ax.collections
    expected = 10 * np.log10(result.values) if estimate is explore.spectrogram else result.values
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), expected)
    first = mdates.num2date(mesh.get_coordinates()[0, :2, 0].mean())
    assert abs(first - result.indexes["time"][0]) < pd.Timedelta("1s")


def test_one_window_is_a_curve_and_slices_are_drawn_by_xarray():
    whole = explore.pacf(Y, 5, window=600)
    np.testing.assert_array_equal(whole.plot().axes[0].lines[0].get_ydata(), whole[:, 0])
    result, (first, second) = explore.acf(hourly(), 3), plt.subplots(2)[1]
    (line,) = result.sel(lag=1).plot(ax=first)
    np.testing.assert_array_equal(line.get_ydata(), result[0])
    assert len(result.plot.line(x="time", ax=second)) == 3
    first.figure.canvas.draw()
    decibels = 10 * np.log10(explore.spectrogram(Y))  # must not be taken for a density again
    np.testing.assert_array_equal(decibels.plot(ax=plt.subplots()[1]).get_array(), decibels)
    assert result.long_name == "autocorrelation of $x^{$ cost"
