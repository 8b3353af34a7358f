"""Breaks and Bends as terms of a model, against enumeration and plain definitions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import QUIET
from scipy import special, stats

import lsb_bayes as lsb
from lsb_bayes.inference.changepoints import partitions, summing
from lsb_bayes.inference.changepoints.regression import Regression
from lsb_bayes.inference.fitting import placings
from lsb_bayes.inference.laplace import laplace, quick_laplace
from lsb_bayes.modelling.structure import allowed_starts, families

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
STEADY = {"basis": lsb.Constant()}


def noise(length, seed=0):
    return np.random.default_rng(seed).standard_normal(length)


def one_break(what, seed):
    late = np.arange(80) >= 50
    if what == "level":
        return lsb.Model(noise(80, seed) + 1.5 * late, lsb.AR(1), mean=lsb.Breaks(1), **STEADY)
    if what == "slope":
        y = noise(80, seed) + 0.15 * late.cumsum()
        return lsb.Model(y, lsb.WhiteNoise(), mean=lsb.Bends(1), **STEADY)
    basis = {"sigma": lsb.Breaks(1)} if what == "sigma" else lsb.Breaks(1)
    return lsb.Model(noise(80, seed) * (1 + 1.5 * late), lsb.AR(1), basis=basis)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("what", ["level", "slope", "sigma", "all"])
def test_the_place_of_one_break_agrees_with_enumeration(what, seed):
    model = one_break(what, seed)
    (family,), (first, last) = families(model.spec), allowed_starts(model.spec, 3)
    logs = np.array([laplace(family.put_on(model.spec, [at])).log_evidence for at in range(first, last + 1)])
    fit = model.fit("map", **QUIET)
    chances = fit.break_probability().to_numpy()[first : last + 1]
    assert np.abs(chances - special.softmax(logs)).sum() / 2 < 0.1
    assert fit.log_evidence == pytest.approx(special.logsumexp(logs) - np.log(len(logs)), abs=0.3)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([lsb.Breaks(), lsb.Bends()]), st.integers(5, 55))
def test_the_scan_is_a_ratio_of_normal_densities(seed, term, at):
    rng = np.random.default_rng(seed)
    rows, root, taps = rng.standard_normal((2, 60)), rng.uniform(0.5, 2, 60), np.array([1, -0.6, 0.2])
    scan = Regression(
        rng.standard_normal(60), root, taps, rows, rng.standard_normal(2), np.array([0.5, 2]), ()
    )

    def whitened(row):
        return np.convolve(row, taps)[:60] * root

    old = sum(np.outer(whitened(row), whitened(row)) / one for row, one in zip(rows, [0.5, 2], strict=True))
    new = whitened(term.shape(np.arange(60) - at) / term.unit(60))
    densities = [
        stats.multivariate_normal(cov=np.eye(60) + old + sd**2 * np.outer(new, new)).logpdf(scan.values)
        for sd in (0, 0.2, 0.7, 1.5)
    ]
    expected = special.logsumexp(densities[1:], b=1 / 3) - densities[0]
    assert scan.added(term, 0.5)[at] == pytest.approx(expected, abs=1e-6)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999))
def test_the_partition_is_the_best_of_all(seed):
    x = noise(24, seed)
    pairs = [(a, b) for a in range(3, 19) for b in range(a + 3, 22)]
    best = min(pairs, key=lambda pair: sum(len(part) * part.var() for part in np.split(x, pair)))
    assert tuple(list(partitions.of_level(x[None]))[1][1]) == best


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_prior_of_the_places_sums_to_one(count):
    spec = lsb.Model(noise(20), lsb.WhiteNoise(), mean=lsb.Breaks(count), **STEADY).spec
    (family,), sets = families(spec), [()]
    for _ in range(count):
        sets = [(*one, at) for one in sets for at in range(max((3, *(start + 3 for start in one))), 18)]
    placed = family.put_on(spec, sets[0])
    assert len(sets) * np.exp(families(placed)[0].log_prior(placed)) == pytest.approx(1)


def test_the_sum_over_places_has_the_gradient_of_finite_differences():
    y = noise(60) * np.repeat([1, 2], 30) + 1.5 * (np.arange(60) >= 20)
    found, logs = placings(lsb.Model(y, lsb.AR(1), basis=lsb.Breaks(), mean=lsb.Breaks(1)).spec)
    mixture = summing.mixture([(fit.spec, placing) for fit, placing in found], special.softmax(logs))
    theta = 0.3 * noise(mixture.spec.size, 1)
    steps = 1e-6 * np.eye(len(theta))
    numerical = [(mixture.loglik(theta + step)[0] - mixture.loglik(theta - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(mixture.loglik(theta)[1], numerical, atol=1e-5)


@pytest.mark.parametrize("method", ["mle", "map", "laplace", "nuts"])
def test_every_method_finds_a_break_in_the_level_and_another_in_the_scale(method, tmp_path):
    y = noise(300) * np.repeat([1, 3], [200, 100]) + 4 * (np.arange(300) >= 80)
    model = lsb.Model(y, lsb.AR(1), basis=lsb.Breaks(), mean=lsb.Breaks(1))
    fit = model.fit(method, draws=200, random_seed=1, **QUIET)
    found = fit.changes().query("probability > 0.5").set_index("what")
    assert dict(found.time) == pytest.approx({"level": 80, "amplitude": 200}, abs=4)
    assert (found.size_lower < [4 if what == "level" else 9.54 for what in found.index]).all()
    assert (found.size_upper > [4 if what == "level" else 9.54 for what in found.index]).all()
    drawn = fit.idata["posterior"]
    assert float(drawn["mean_break_time"].median()) == pytest.approx(80, abs=1)
    assert float(drawn["mean_break_size"].median()) == pytest.approx(4, abs=0.5)
    assert float(drawn["break_count"].median()) == 1
    assert fit.stationarity().conclusion == "change"
    assert fit.forecast(30).estimate[-10:].mean() == pytest.approx(4, abs=1)
    fit.save(tmp_path / "fit.nc")
    again = lsb.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(again.components(draws=100), fit.components(draws=100))
    pd.testing.assert_frame_equal(again.changes(), fit.changes())


def test_a_band_holds_both_sides_of_a_break_whose_time_is_in_doubt():
    fit = one_break("level", 0).fit("laplace", random_seed=1, **QUIET)
    start = int(np.searchsorted(fit.break_probability().cumsum(), 0.5))
    width = (band := fit.components(time=[10, start - 1])).upper - band.lower
    assert width.to_numpy().ravel()[1] > 2 * width.to_numpy().ravel()[0]


def test_forty_jumps_are_forty_findings():
    rng = np.random.default_rng(0)
    starts = (24 * np.arange(1, 41) + rng.integers(-8, 9, 40)).tolist()
    y = noise(1000) + 6 * np.cumsum(np.isin(np.arange(1000), starts) * rng.choice([-1, 1], 1000))
    found = lsb.Model(y, lsb.AR(1), mean=lsb.Breaks(), **STEADY).fit("map", **QUIET).changes()
    assert sorted(found.query("probability > 0.9").time) == pytest.approx(starts, abs=1)


def test_a_bend_in_the_mean_goes_on_in_the_forecast():
    y = noise(200) + 0.2 * np.maximum(np.arange(200) - 120, 0)
    fit = lsb.Model(y, lsb.WhiteNoise(), mean=lsb.Bends(1), **STEADY).fit("map", **QUIET)
    assert float(fit.forecast(50).estimate[-1]) == pytest.approx(0.2 * 129, rel=0.05)
    assert fit.changes()["size"][0] == pytest.approx(0.2, abs=0.02)


def test_a_bend_that_could_be_anywhere_does_not_blow_the_forecast_up():
    for seed in range(6):
        fit = lsb.Model(noise(240, seed), lsb.WhiteNoise(), mean=lsb.Bends(1), **STEADY).fit("map", **QUIET)
        assert np.abs(np.quantile(fit.forecast(1, random_seed=1).draws, [0.005, 0.995])).max() < 4


def test_a_state_has_more_values_than_curves_that_jump():
    y = noise(200)
    y[-4:] *= 0.001
    fit = lsb.Model(y, lsb.AR(6), basis=lsb.Breaks(1)).fit("map", **QUIET)
    assert float(fit.break_probability()[-12:].sum()) == 0


def test_known_breaks_are_given_in_the_series_own_time():
    y = pd.Series(noise(48) + 5 * (np.arange(48) >= 30), pd.date_range("2001", periods=48, freq="MS"))
    by_label, by_share = (
        lsb.Model(y, lsb.AR(1), mean=basis, **STEADY).spec
        for basis in (lsb.Piecewise(at=["2003-07"]), lsb.Piecewise([30.5 / 48]))
    )
    assert quick_laplace(by_label).log_evidence == pytest.approx(quick_laplace(by_share).log_evidence)
    with pytest.raises(ValueError, match="2010"):
        lsb.Model(y, lsb.AR(1), mean=lsb.Piecewise(at=["2010-01"]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mean": lsb.Breaks(30)}, "too short"),
        ({"basis": {"pacf": lsb.Breaks(1), "sigma": lsb.Breaks(2)}}, "share their breaks"),
    ],
)
def test_breaks_that_cannot_be_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        lsb.Model(noise(40), lsb.AR(1), **options)


@pytest.mark.slow
@pytest.mark.parametrize("what", ["level", "sigma"])
def test_nuts_on_the_pymc_model_agrees_with_the_fit(what):
    import pymc as pm

    model = one_break(what, 1)
    idata = pm.sample(400, tune=300, chains=2, cores=1, model=model.pymc, random_seed=1, progressbar=False)
    theirs, ours = model.from_idata(idata, **QUIET), model.fit("nuts", random_seed=1, **QUIET)
    assert float(abs(theirs.break_probability() - ours.break_probability()).sum()) / 2 < 0.1
    name = "mean_break_time" if what == "level" else "break_time"
    assert float(idata["posterior"][name].median()) == pytest.approx(
        float(ours.idata["posterior"][name].median()), abs=1
    )
    first, second = (one.curves(time=[10, 75]) for one in (theirs, ours))
    assert (abs(first.estimate - second.estimate) < 0.3 * second.sd).all()
