"""The spectral slope and the imaginary coherence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import lsb_bayes as lsb
from lsb_bayes.results.background import exponent


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0, 3), st.floats(4, 30), st.floats(1, 4))
def test_a_peak_does_not_pull_the_exponent(truth, centre, height):
    frequency = np.geomspace(2, 40, 48)
    log_power = (
        5 - truth * np.log(frequency) + height * np.exp(-0.5 * ((frequency - centre) / (centre / 12)) ** 2)
    )
    assert exponent(log_power, frequency) == pytest.approx(truth, abs=0.03)


def test_long_memory_has_twice_its_delta():
    y = lsb.simulate(lsb.FD(), {"delta": [0, 1.5], "sigma": [0]}, 1500, basis=lsb.Spline(2), random_seed=1)
    fit = lsb.Model(y, lsb.FD(), basis=lsb.Spline(2), fs=100).fit("laplace", random_seed=1)
    slope, curves = fit.draws("spectral_slope", (0.5, 5), time=[1, 14]), fit.draws("curves", time=[1, 14])
    np.testing.assert_allclose(slope, 2 * curves.sel(curve="delta"), atol=0.01)
    with pytest.raises(ValueError, match="no value at 0"):
        fit.spectral_slope((0, 5))


@pytest.mark.parametrize("lag", [0, 2])
def test_imaginary_coherence_is_scipys_and_needs_a_lag(lag):
    rng = np.random.default_rng(1)
    source, (a, b) = (
        signal.lfilter([1], [1, -0.6], rng.standard_normal(20_000)),
        rng.standard_normal((2, 20_000)),
    )
    a, b = source + 0.5 * a, np.roll(source, lag) + b
    fit = lsb.Model(pd.DataFrame({"A": a, "B": b}), lsb.VAR(6), basis=lsb.Constant()).fit("map")
    frequency, cross = signal.csd(a, b, nperseg=64)
    theirs = cross.imag**2 / signal.welch(a, nperseg=64)[1] / signal.welch(b, nperseg=64)[1]
    ours = fit.coherence(imaginary=True, frequency=frequency, time=0).estimate.sel(channel="A", other="B")[0]
    np.testing.assert_allclose(ours[2:], theirs[2:], atol=0.07)
    assert ours.max() > 0.3 if lag else ours.max() < 0.002
