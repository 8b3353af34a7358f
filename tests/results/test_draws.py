"""The draws behind the bands, the model behind a fit, and power under GARCH."""

import numpy as np
import pytest
import xarray as xr
from samples import QUIET

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
Y = np.random.default_rng(0).standard_normal(300) * np.repeat([1, 2], 150) + 3 * (np.arange(300) >= 90)
TIMES = [0, 148, 152, 299]


@pytest.fixture(scope="module", params=["mle", "laplace", "nuts", "auto"])
def fit(request):
    if request.param == "auto":
        return lsb.auto(Y, method="laplace", random_seed=1, **QUIET)
    model = lsb.Model(Y, lsb.AR(1), basis=lsb.Spline(3) + lsb.Breaks(), mean=lsb.Breaks(1))
    return model.fit(request.param, draws=500, random_seed=1, **QUIET)


def test_bands_of_the_draws_are_the_methods_own(fit):
    options = {"frequency": [0.1, 0.4], "db": True, "time": [20, 280]}
    draws, own = fit.draws("spectrum", **options), fit.spectrum(**options)
    assert draws.dims == ("chain", "draw", "time", "frequency")
    summary = lsb.bands(draws)
    for name in ("estimate", "lower", "upper"):
        assert (abs(summary[name] - own[name]) < 0.4 * own.sd).all()


def test_draw_k_is_the_same_draw_in_every_call(fit):
    variance = fit.draws("autocovariance", lags=0, time=TIMES).sel(lag=0, drop=True)
    power = fit.draws("band_power", (0, 0.5), time=TIMES[::-1]).squeeze("band", drop=True)
    np.testing.assert_allclose(variance, power.sel(time=TIMES), rtol=0.02)


def test_a_function_of_draws_has_bands_that_can_be_drawn(fit):
    covariance = fit.draws("autocovariance", lags=1, time=slice(0, 299, 10), draws=200)
    correlation = covariance.sel(lag=1) / covariance.sel(lag=0)
    pointwise, wider = (lsb.bands(correlation, simultaneous=flag) for flag in (False, True))
    assert (wider.upper >= pointwise.upper).all()
    assert ((correlation >= wider.lower) & (correlation <= wider.upper)).all("time").mean() > 0.93
    assert fit.plot(pointwise).axes[0].lines


def test_the_printed_model_is_python_that_builds_it(fit):
    text = fit.model.blocks()[-1]
    rebuilt = eval(text[text.index("lsb.Model(") :], {"lsb": lsb, "y": Y})
    assert (rebuilt.spec.process, rebuilt.spec.bases) == (fit.process, fit.model.spec.bases)


def test_bad_requests_are_refused(fit):
    with pytest.raises(ValueError, match="spectrum"):
        fit.draws("residuals")
    with pytest.raises((TypeError, ValueError), match="draw"):
        lsb.bands(xr.DataArray(np.zeros(3), dims="time"))


def test_power_under_garch_is_the_power_that_the_series_had():
    y, variances = np.random.default_rng(1).standard_normal(3000), np.ones(3000)
    for t in range(1, 3000):
        variances[t] = 0.02 + 0.13 * y[t - 1] ** 2 + 0.85 * variances[t - 1]
        y[t] *= np.sqrt(variances[t])
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), noise=lsb.GARCH()).fit("map", **QUIET)
    power = fit.band_power((0, 0.5), time=np.arange(100, 3000, 50)).estimate.to_numpy().ravel()
    np.testing.assert_allclose(power, variances[100::50], rtol=0.25)
    assert power.max() > 5 * power.min()
    assert np.ptp(fit.curves().estimate.sel(curve="sigma").to_numpy()) == 0
