"""The Fisher information against reference values and its definition by quadrature."""

import numpy as np
import plain
import pytest
import specs
from hypothesis import given
from specs import CONSTANT, FAMILIES, LINE, REFERENCE, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes.likelihood.fisher import rough_fisher

every_family = pytest.mark.parametrize("process", FAMILIES, ids=repr)


def written_fisher(spec, theta):
    inverse = np.linalg.inv(spec.coordinates.to_coef[0])
    return inverse.T @ spec.density.fisher(theta) @ inverse


@every_family
@pytest.mark.parametrize("repeats", [1, 50])
def test_reference_values(process, repeats):
    case, spec = REFERENCE["cases"][repr(process)], specify(REFERENCE["x"] * repeats, process)
    found = written_fisher(spec, spec.coordinates.theta(case["coef"]))
    np.testing.assert_allclose(found, case["fisher"], rtol=0, atol=1e-4 if repeats > 1 else 1e-5)


@specs.quick(30)
@given(specs.processes.filter(lambda process: len(process.curves) < 10), specs.seeds)
def test_constant_curves_match_the_spectral_integral(process, seed):
    spec = specify(noise(40), process, CONSTANT)
    theta = random_theta(spec, seed)
    log_link = getattr(process, "link", None) == "log"
    expected = plain.information(dict(zip(spec.bases, theta, strict=True)), log_link)
    np.testing.assert_allclose(spec.density.fisher(theta), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("level", [-9, 6, 9])
def test_ar1_near_a_unit_root(level):
    spec = specify(noise(40), lsb.AR(1), CONSTANT)
    assert spec.density.fisher(np.array([level, 0.0]))[0, 0] == pytest.approx(
        0.25 / np.cosh(level / 2) ** 2, rel=1e-4
    )


@every_family
@pytest.mark.parametrize("gaps", [(), (0, 20, 21)])
def test_the_mean_block_is_the_finite_sample_one(process, gaps):
    spec = specify(noise(50, gaps=gaps), process, mean=lsb.Polynomial(2))
    theta, seen = random_theta(spec), np.isfinite(spec.data.x)
    covariance = plain.implied_covariance(specs.written_curves(spec, theta))[np.ix_(seen, seen)]
    basis, found = lsb.Polynomial(2).matrix(50)[seen], written_fisher(spec, theta)
    expected = basis.T @ np.linalg.solve(covariance, basis) / seen.sum()
    np.testing.assert_allclose(found[-3:, -3:], expected, rtol=1e-6)
    np.testing.assert_allclose(found[-3:, :-3], 0, atol=1e-12)


@every_family
def test_the_rough_version_is_close(process):
    spec = specify(noise(600), process, LINE)
    theta = random_theta(spec)
    np.testing.assert_allclose(
        rough_fisher(process, spec.design, theta), spec.density.fisher(theta), atol=0.03
    )


@pytest.mark.parametrize("length", [120, 8192])
@pytest.mark.parametrize("covariate", [lambda t: t % 2, lambda t: t == 1, lambda t: t == 50, lambda t: t < 4])
def test_no_short_event_or_periodic_covariate_is_missed(covariate, length):
    basis = lsb.Custom(lambda u: np.c_[u**0, covariate(np.arange(length))])
    spec = specify(noise(length), lsb.WhiteNoise(), basis)
    np.testing.assert_allclose(spec.density.fisher(np.zeros(2)), 2 * np.eye(2), atol=0.05)
    np.testing.assert_allclose(rough_fisher(spec.process, spec.design, np.zeros(2)), 2 * np.eye(2), atol=0.8)


def test_a_season_in_sigma_is_well_determined_beside_persistent_volatility():
    basis, noise = {"sigma": lsb.Seasonal(8, 1)}, lsb.GARCH(alpha=0.05, beta=0.94)
    y = lsb.simulate(lsb.WhiteNoise(), {"sigma": [0, 0.3, 0]}, 4000, basis=basis, noise=noise, random_seed=0)
    fit = lsb.Model(y, lsb.WhiteNoise(), basis=basis, noise=noise, mean=None).fit("map")
    spec, theta, step = fit.spec, fit.estimate.theta, np.array([0, 1e-4, 0])
    curvature = (spec.evaluate(theta - step)[1] - spec.evaluate(theta + step)[1])[1] / 2e-4
    assert spec.density.information(theta).edge[1, 1] == pytest.approx(curvature, rel=0.2)
