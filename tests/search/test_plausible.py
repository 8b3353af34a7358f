"""Bands that average over models and the places of breaks."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from samples import QUIET
from scipy import signal, special

import lsb_bayes as lsb
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
NOISE = np.random.default_rng(0).standard_normal(400)
JUMP = NOISE * np.repeat([1, 2.2], [160, 240])
FEW = {"processes": [lsb.WhiteNoise(), lsb.AR(1), lsb.MA(1)], "random_seed": 1, **QUIET}


def mixture(fits, weights, starts=None):
    members = tuple(
        Member(one.spec, one.estimate, weight, starts) for one, weight in zip(fits, weights, strict=True)
    )
    return lsb.Fit(
        fits[0].spec, fits[0].estimate, Search(fits[0].summary(), "", fits[0].spec, plausible=members)
    )


@pytest.fixture(scope="module")
def jumping():
    return lsb.auto(JUMP, method="laplace", **FEW)


def test_a_mixture_pools_its_members_in_the_series_own_units():
    y = 20 + signal.lfilter([1], [1, -0.9], NOISE)
    options = [{}, {"transform": "log"}, {"difference": 1}]
    fits = [lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), **one).fit("map") for one in options]
    weights, request = (
        np.array([0.5, 0.3, 0.2]),
        {"frequency": [0.02, 0.3], "db": True, "time": 200, "draws": 20_000},
    )
    mixed, parts = (
        mixture(fits, weights),
        xr.concat([one.spectrum(**request) for one in fits], "fit").squeeze(),
    )
    band = mixed.spectrum(**request).squeeze()
    np.testing.assert_allclose(band.estimate, weights @ parts.estimate.to_numpy())
    tails = np.array([1e-4, 0.003, 0.01, 0.02, 0.04, 0.07, 0.12, 0.25, 0.45])
    lowers = np.array(
        [[one.spectrum(ci_prob=1 - 2 * tail, **request).lower[0] for tail in tails] for one in fits]
    )
    for j, limit in enumerate(band.lower.to_numpy()):
        below = [np.interp(limit, quantiles, tails) for quantiles in lowers[..., j]]
        assert weights @ below == pytest.approx(0.025, abs=0.005)
    xr.testing.assert_allclose(*(one.spectrum(transformed=True, **request) for one in (mixed, fits[0])))
    xr.testing.assert_equal(mixed.curves(), fits[0].curves())
    peaks = [one.peak_frequency(time=0, draws=20).estimate.item() for one in (mixed, *fits)]
    assert peaks[0] in peaks[1:]


def test_the_places_of_a_break_follow_the_plain_posterior():
    fit = lsb.Model(JUMP, lsb.WhiteNoise(), basis=lsb.Breaks(1), mean=None).fit("map")
    t, squares = np.arange(1, 400), np.cumsum(JUMP**2)
    sides = [(t, squares[:-1]), (400 - t, squares[-1] - squares[:-1])]
    exact = special.softmax(sum(special.gammaln(n / 2) - n / 2 * np.log(total) for n, total in sides))
    assert np.abs(fit.break_probability()[1:].cumsum() - exact.cumsum()).max() < 0.06


def test_each_draw_has_its_own_break():
    def fitted(at):
        return lsb.Model(JUMP, lsb.AR(1), basis=lsb.Piecewise([at], lsb.Spline(2))).fit("map")

    fit, moved = fitted(0.4), fitted(0.5)
    moved.estimate = replace(moved.estimate, theta=moved.spec.coordinates.theta(fit.coef))
    shifted = mixture([fit], [1.0], np.array([[160], [200], [200]]))
    for result in (
        lambda one: one.spectrum([0.1], draws=20),
        lambda one: one.contrast((0, 170), (190, 399), draws=20),
    ):
        np.testing.assert_allclose(result(shifted).estimate, result(moved).estimate)


def test_bands_hold_both_sides_of_a_doubtful_break_and_no_more_elsewhere(jumping):
    members = jumping.search.plausible
    assert f"average over {len(members)} models" in jumping.search.reason
    assert members[0].estimate is jumping.estimate
    assert sum(one.weight for one in members) == pytest.approx(1)
    alone, begun = lsb.Fit(jumping.spec, jumping.estimate), members[0].placing.chances[0].cumsum()
    near = jumping.band_power((0, 0.5), time=np.flatnonzero((begun > 0.15) & (begun < 0.85)))
    assert ((near.lower < 1.1) & (near.upper > 4.5)).all()
    narrow, wide, own = (
        one.spectrum([0.1, 0.4], True, simultaneous=flag).sel(time=[50, 300])
        for one, flag in ((jumping, False), (jumping, True), (alone, True))
    )
    assert (wide.upper > narrow.upper).all()
    assert (wide.upper - wide.lower < 3 * (narrow.upper - narrow.lower)).all()
    assert (wide.upper - wide.lower > own.upper - own.lower).all()


def test_the_average_survives_saving_pickling_and_extending(jumping, tmp_path):
    jumping.save(tmp_path / "fit.nc")
    request = {"frequency": [0.2], "time": slice(150, 170), "draws": 100}
    for again in (lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(jumping))):
        xr.testing.assert_identical(again.spectrum(**request), jumping.spectrum(**request))
    longer = jumping.extend(2.2 * NOISE[:20])
    np.testing.assert_allclose(*(one.spectrum(**request).estimate for one in (longer, jumping)), rtol=0.1)


def test_nuts_lends_its_draws_and_an_mle_has_its_own(jumping):
    sampled, mle = (lsb.auto(JUMP, method=method, draws=100, chains=1, **FEW) for method in ("nuts", "mle"))
    found = [one.contrast((0, 120), (200, 399), (0, 0.5)).to_dataarray() for one in (jumping, sampled, mle)]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=0.7)
    assert sampled.search.plausible[0].estimate.method == "nuts"
    assert {one.estimate.method for one in mle.members} == {"mle"}
    assert np.ptp(mle.members[0].placing.starts) > 2


def test_a_users_own_basis_and_breaks_are_not_in_doubt():
    fit = lsb.auto(JUMP, method="map", basis=lsb.Piecewise([0.4]), **FEW)
    assert {(one.spec.bases["sigma"], one.starts) for one in fit.members} == {(lsb.Piecewise([0.4]), None)}


def test_a_light_rival_is_followed_closely_though_not_at_every_sample():
    fits = [lsb.Model(JUMP, lsb.AR(1), basis=lsb.Spline(size)).fit("map") for size in (1, 3)]
    steady, drifting, mixed = (
        one.spectrum([0.1], True, draws=20).estimate for one in (*fits, mixture(fits, [0.9, 0.1]))
    )
    np.testing.assert_allclose(mixed, 0.9 * steady + 0.1 * drifting, atol=0.03)
    assert len(np.unique(mixed)) < 150
