"""Every shape of data, with the same calls. In each, the innovations' sd triples at the middle: 9.5 dB."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

SHAPES = {
    "series": {"time": 300},
    "trials": {"trial": 4, "time": 120},
    "channels": {"channel": 2, "time": 300},
    "both": {"trial": 3, "channel": 2, "time": 120},
    "long": {"time": 4000},
    "long trials": {"trial": 2, "time": 2000},
    "long channels": {"channel": 2, "time": 2000},
}
AHEAD = 10


def recorded(kind, untidy):
    """The values, and those that follow. Untidy ones have gaps, heavy tails and dates."""
    rng, (*runs, length) = np.random.default_rng(7), SHAPES[kind].values()
    shape = *runs, length + AHEAD
    shocks = rng.standard_t(6, shape) if untidy else rng.standard_normal(shape)
    y = 5 + signal.lfilter([1], [1, -0.4], shocks * np.where(np.arange(shape[-1]) < length // 2, 1, 3))
    if "channel" in SHAPES[kind]:
        y[..., 1, 1:] += 0.5 * y[..., 0, :-1]
    if untidy:
        y[rng.random(shape) < 0.02] = np.nan
    time = pd.date_range("2020", periods=shape[-1], freq="h") if untidy else np.arange(shape[-1])
    y = xr.DataArray(y, {"time": time}, list(SHAPES[kind]))
    return y[..., :length], y[..., length:]


def model(kind, untidy, **options):
    process = lsb.VAR(1) if "channel" in SHAPES[kind] else lsb.AR(1)
    sigma = lsb.Spline(every="100h" if untidy else 100) if "long" in kind else lsb.Breaks()
    noise = lsb.StudentT() if untidy else lsb.Gaussian()
    options = {"basis": {"sigma": sigma}, "noise": noise} | options
    return lsb.Model(recorded(kind, untidy)[0], process, **options)


@cache
def fitted(kind, untidy):
    return model(kind, untidy).fit("laplace", draws=100, random_seed=1)


def each_shape(test):
    cases = [(kind, False) for kind in SHAPES] + [("both", True), ("long channels", True)]
    return pytest.mark.parametrize(("kind", "untidy"), cases)(test)


def assert_the_rise(fit):
    time, fs = fit.series.indexes["time"], fit.series.attrs["fs"]
    third = len(time) // 3
    rise = fit.contrast(slice(time[0], time[third]), slice(time[-third], time[-1]), (0, fs / 2), draws=100)
    assert (abs(rise.estimate - 9.5) < 1 + 3 * rise.sd).all()


@each_shape
def test_the_change_is_found_sized_and_tested(kind, untidy):
    fit = fitted(kind, untidy)
    time, change = fit.series.indexes["time"], fit.changes().query("what == 'amplitude'").iloc[0]
    assert change["probability"] > 0.9
    assert change["lower"] <= time[len(time) * 11 // 20]
    assert change["upper"] >= time[len(time) * 9 // 20]
    assert_the_rise(fit)
    assert fit.stationarity().conclusion == "change"
    assert float(fit.residuals().std()) == pytest.approx(1, abs=0.15)


@each_shape
def test_it_forecasts_extends_and_is_kept(kind, untidy, tmp_path):
    fit, new = fitted(kind, untidy), recorded(kind, untidy)[1]
    band = fit.forecast(AHEAD, draws=200).transpose(..., *new.dims)
    assert ((new.values < band.lower) | (new.values > band.upper)).mean() < 0.25
    assert fit.extend(new).series.sizes["time"] == fit.series.sizes["time"] + AHEAD
    fit.save(tmp_path / "fit.nc")
    for copy in lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert copy.describe() == fit.describe()
        xr.testing.assert_identical(copy.forecast(2, draws=20), fit.forecast(2, draws=20))


@each_shape
def test_a_backtest_covers(kind, untidy):
    assert fitted(kind, untidy).backtest(2, 4).covered.mean() > 0.6


@pytest.mark.parametrize("kind", ["trials", "channels", "both"])
def test_a_differenced_model_is_taken_apart_and_drawn(kind):
    y = np.exp(recorded(kind, False)[0].cumsum("time") / 500)
    process = lsb.VAR(1) if "channel" in y.dims else lsb.AR(1)
    fit = lsb.Model(y, process, basis={"sigma": lsb.Spline(4)}, transform="log", difference=1).fit("map")
    trend = fit.components(draws=20).estimate.sel(component="trend")
    np.testing.assert_allclose(trend, y, rtol=0.05)
    periods = {"before": slice(0, 40), "after": slice(80, 119)}
    for name, options in {"changes": {}, "components": {}, "forecast": {}, "contrast": periods}.items():
        assert fit.plot(name, **options).axes
    assert lsb.compare({"one": fit, "other": fit}).plot().axes


@pytest.mark.parametrize("name", ["coherence", "phase", "granger", "pdc", "connections"])
def test_one_channel_has_no_measure_between_channels(name):
    with pytest.raises(ValueError, match="needs several channels"):
        getattr(fitted("trials", False), name)()


@pytest.mark.parametrize("kind", ["trials", "channels", "long", "long channels"])
def test_a_users_own_prior_is_followed(kind):
    import pymc as pm

    prior = lsb.Priors(level={"mean": pm.Normal.dist(50, 0.001)})
    fit = model(
        kind,
        False,
        basis=fitted(kind, False).basis["sigma"] if kind == "long" else lsb.Constant(),
        prior=prior,
    )
    trend = fit.fit("map").components(draws=20).estimate
    np.testing.assert_allclose(trend, 50, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SHAPES)
def test_nuts_agrees_with_laplace_and_arviz_reads_it(kind):
    import arviz as az

    normal, fit = fitted(kind, False), model(kind, False).fit("nuts", draws=200, chains=2, random_seed=1)
    assert fit.method == "nuts"
    assert_the_rise(fit)
    one, other = (each.curves(time=fit.series["time"][::40].values) for each in (fit, normal))
    assert np.median(abs(one.estimate - other.estimate) / other.sd) < 0.3
    assert np.median(one.sd / other.sd) == pytest.approx(1, abs=0.2)
    assert az.loo(fit.idata.isel(draw=slice(50), missing_dims="ignore")).elpd == pytest.approx(
        fit.loglik, rel=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["trials", "channels", "long", "long channels"])
def test_pymc_has_the_gradient_of_its_density(kind):
    own = model(kind, False, **({} if "long" in kind else {"basis": lsb.Spline(2)})).pymc
    logp, slope = own.compile_logp(mode="FAST_COMPILE"), own.compile_dlogp(mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    point = {name: one + 0.1 * rng.standard_normal(one.shape) for name, one in own.initial_point().items()}
    step = {one.name: 1e-6 * rng.standard_normal(point[one.name].shape) for one in own.value_vars}
    ends = [logp({name: point[name] + sign * step[name] for name in step}) for sign in (1, -1)]
    expected = slope(point) @ np.concatenate(list(map(np.ravel, step.values())))
    assert (ends[0] - ends[1]) / 2 == pytest.approx(expected, rel=1e-4)
