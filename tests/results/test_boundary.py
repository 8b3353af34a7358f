"""Normal approximations near the limits of a curve's range."""

import numpy as np
import pytest
from samples import steady

import lsb_bayes as lsb
from lsb_bayes.results.boundary import NearLimit

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")


@pytest.mark.parametrize("method", ["mle", "map", "laplace"])
@pytest.mark.parametrize("basis", [lsb.Constant(), lsb.Spline(4)], ids=repr)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("missing", [0, 2])
def test_a_random_walk_spreads_as_the_root_of_the_horizon(method, basis, sign, missing):
    ratios = []
    for seed in range(5):
        y = np.random.default_rng(seed).standard_normal(300).cumsum() * sign ** np.arange(300)
        y[300 - missing :] = np.nan
        fit = lsb.Model(y, lsb.AR(1), basis={"pacf1": basis}).fit(method, random_seed=1)
        ratios.append(fit.forecast(3, draws=100).sd / np.sqrt(missing + np.arange(1, 4)))
    # With no prior, a spline's end is now and then undetermined, and the forecast says so by its width.
    unrestrained = method == "mle" and len(basis) > 1
    np.testing.assert_allclose(np.median(ratios, axis=0) if unrestrained else ratios, 1, rtol=0.3)


@pytest.mark.parametrize("method", ["mle", "laplace"])
@pytest.mark.parametrize("d", [0.49, -0.49])
def test_bands_hold_a_memory_near_its_limit_and_the_fit_warns(method, d):
    held = warned = 0
    for seed in range(100, 120):
        y = steady(lsb.FD(), 1000, seed, delta=2 * np.arctanh(2 * d))
        fit = lsb.Model(y, lsb.FD(), basis=lsb.Constant()).fit(method, random_seed=1)
        band = fit.curves(time=[0]).sel(curve="delta").squeeze()
        assert -0.5 < band.lower < band.upper < 0.5
        held += bool(band.lower <= d <= band.upper)
        warned += any("boundary" in message for message in fit.warnings)
    assert held >= 14
    assert warned >= 18


def test_a_band_from_draws_agrees_with_the_curves_own():
    y = steady(lsb.AR(1), 300, pacf1=5)
    fit = lsb.Model(y, lsb.AR(1), basis=lsb.Constant()).fit("map")
    assert fit.warnings
    drawn, direct = fit.ar_coefficients(time=[0], draws=20_000), fit.curves(time=[0]).sel(curve="pacf1")
    for end in ("lower", "upper"):
        assert drawn[end].item() == pytest.approx(direct[end].item(), abs=2e-3)


def test_an_interior_fit_is_left_alone():
    fit = lsb.Model(steady(lsb.AR(1), 300, pacf1=2), lsb.AR(1), basis=lsb.Constant()).fit("mle")
    assert not fit.warnings
    assert not NearLimit.of(fit.spec, fit.estimate).rows
