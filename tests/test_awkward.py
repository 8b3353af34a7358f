"""Awkward series end in finite bands with a warning, or in a refusal that names the cause."""

import re
import warnings

import numpy as np
import pytest
from awkward import awkward_series
from samples import QUIET

import lsb_bayes as lsb

SERIES = awkward_series()
TONE = "almost perfectly predictable"
WARNINGS = {
    "random walk": "wanders like a random walk",
    "integrated walk": f"wanders like a random walk|{TONE}",
    "pure tone": TONE,
    "two faint-noise tones": TONE,
    "straight line": TONE,
    "low-passed": TONE,
    "clipped": "251 values sit at the series' minimum or maximum",
    "silence": "159 equal values from position 121",
    "spike": "position 170",
    "rare counts": "only 2 distinct values",
    "nearly constant": "constant but for its last digits",
    "half missing": "52% of the values are missing",
    "every other missing": "No two neighbouring values",
    "second half missing": "50% of the values are missing",
    "very short": "12 values are few",
    "huge offset": None,
}
# No model can be fitted to these; and these others have no MLE under AR(3).
REFUSALS = {
    "alternating": "pure tone",
    "silent start": "200 equal values from position 0",
    "one odd value": "only 2 distinct values",
    "exploding": "some values dwarf all others",
}
WITHOUT_MLE = dict.fromkeys(["pure tone", "straight line"], "pure tone, a polynomial")
WITHOUT_MLE["very short"] = "too short"


def assert_usable(make, warning):
    """Finite results, and no warning but ours. One must match `warning`; with None there may be none."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = make()
        few = {"time": fit.series.time[:: len(fit.series) // 4], "draws": 20}
        for bands in (fit.curves(simultaneous=True), fit.spectrum(**few), fit.autocovariance(1, **few)):
            assert all(np.isfinite(bands[field]).all() for field in bands)
            assert (bands.lower <= bands.upper).all()
        test = fit.stationarity(**QUIET)
        assert np.isfinite([test.statistic, test.p_value, test.log_bf10, fit.loglik]).all()
    assert {one.category for one in caught} <= {lsb.FitWarning}
    if warning is None:
        assert not caught
    else:
        assert re.search(warning, " ".join(str(one.message) for one in caught))
        assert not fit.diagnose().ok


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize(("process", "method"), [(lsb.AR(3), "mle"), (lsb.ARMA(1, 1), "laplace")], ids=repr)
def test_a_given_model(name, process, method):
    def make():
        return lsb.Model(SERIES[name], process, basis=lsb.Spline(3)).fit(method, **QUIET)

    if cause := (REFUSALS | WITHOUT_MLE if method == "mle" else REFUSALS).get(name):
        with pytest.raises(ValueError, match=cause):
            make()
    else:
        assert_usable(make, WARNINGS[name])


def test_auto_takes_a_very_short_series():
    assert_usable(lambda: lsb.auto(SERIES["very short"], method="laplace", **QUIET), "values are few")


def test_auto_forecasts_a_random_walk_from_its_last_value():
    y = SERIES["random walk"]
    with warnings.catch_warnings(action="ignore", category=lsb.FitWarning):
        ahead = lsb.auto(y, method="laplace", **QUIET).forecast(4, random_seed=1)
    np.testing.assert_allclose(ahead.estimate, y[-1], atol=0.75)
    np.testing.assert_allclose(ahead.sd, np.sqrt([1, 2, 3, 4]), rtol=0.25)


@pytest.mark.parametrize("name", ["random walk", "clipped", "pure tone"])
def test_nuts(name):
    model = lsb.Model(SERIES[name], lsb.AR(2), basis=lsb.Spline(2))
    if name == "pure tone":  # AR(2) holds it exactly
        with pytest.raises(ValueError, match="pure tone"):
            model.fit(draws=100, chains=1, random_seed=1, **QUIET)
    else:
        assert_usable(lambda: model.fit(draws=100, chains=1, random_seed=1, **QUIET), WARNINGS[name])


@pytest.mark.parametrize("name", ["kobe", "nile", "sunspots"])
def test_the_shipped_series_raise_no_alarm(name):
    assert not lsb.Model(lsb.datasets.load(name), lsb.AR(2)).fit("map").warnings


@pytest.mark.parametrize("length", [299, 350, 398])
def test_an_exact_prediction_is_refused_wherever_rounding_stops_the_climb(length):
    with pytest.raises(ValueError, match="pure tone"):
        lsb.Model(SERIES["alternating"][:length], lsb.ARMA(1, 1), basis=lsb.Spline(3)).fit("laplace", **QUIET)
