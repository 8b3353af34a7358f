"""The mean's level integrated out, held to quadrature and to the density that keeps it."""

import numpy as np
import plain
import pytest
from scipy import signal, special, stats
from specs import CONSTANT, EXACT, FAMILIES, LINE, noise, specify

import lsb_bayes as lsb
from lsb_bayes.inference.laplace import laplace
from lsb_bayes.inference.whitening import Whitened, funnel
from lsb_bayes.kernels import mean_level

CASES = [(process, EXACT, ()) for process in FAMILIES] + [
    (lsb.AR(2), lsb.Whittle(), ()),
    (lsb.MA(1), lsb.Dense(), ()),
    (lsb.ARMA(1, 1), EXACT, (0, 20, 21, 79)),
]


def persistent(length, seed, pacf=0.97):
    return signal.lfilter([1], [1, -pacf], np.random.default_rng(seed).standard_normal(length + 300))[300:]


@pytest.mark.parametrize(("process", "likelihood", "gaps"), CASES, ids=repr)
def test_the_integral_and_the_conditional_are_those_of_quadrature(process, likelihood, gaps):
    spec = specify(noise(80, gaps=gaps), process, LINE, LINE, likelihood)
    theta, index = np.linspace(-0.4, 0.5, spec.size), spec.design.slices["mean"].start
    level = np.array([index, 0.7, 0.2, 1.5])

    def integrated(at):
        values, gradients = map(np.array, zip(*map(spec.evaluate, mean_level.probes(at, level)), strict=True))
        return mean_level.integrate(values, gradients, level)

    grid, step = np.linspace(-8, 8, 801, retstep=True)
    joint = [spec.evaluate(np.r_[theta[:index], one, theta[index + 1 :]])[0] for one in grid]
    joint += stats.norm.logpdf(grid, scale=1.5)
    weights = special.softmax(joint)
    value, gradient, mean, sd = integrated(theta)
    assert value == pytest.approx(special.logsumexp(joint) + np.log(step), abs=1e-7)
    assert (mean, sd**2) == pytest.approx((weights @ grid, weights @ (grid - mean) ** 2), abs=1e-7)
    np.testing.assert_allclose(
        gradient, plain.numerical_gradient(lambda at: integrated(at)[0], theta), atol=1e-5
    )


@pytest.mark.parametrize("prior", [lsb.FixedPrior(), lsb.AdaptivePrior()], ids=repr)
@pytest.mark.parametrize("mean", [CONSTANT, LINE], ids=repr)
def test_the_density_is_the_posterior_in_other_coordinates(mean, prior):
    approximation = laplace(specify(persistent(120, 0), lsb.AR(2), LINE, mean, prior=prior))
    exact, usual = Whitened(approximation, True), Whitened(approximation)
    z = np.random.default_rng(0).standard_normal(exact.size)
    np.testing.assert_allclose(exact(z)[1], plain.numerical_gradient(lambda at: exact(at)[0], z), atol=1e-5)

    def slopes(density):
        """Of theta in the coefficients' normals. At fixed scales the usual map is linear."""
        size = approximation.spec.size
        columns = [
            plain.numerical_gradient(lambda at, i=i: density.theta(at)[i], z)[:size] for i in range(size)
        ]
        return np.array(columns)

    size, jacobian = approximation.spec.size, slopes(usual)
    same = np.r_[z[:size] + np.linalg.solve(jacobian, exact.theta(z) - usual.theta(z)), z[size:]]
    np.testing.assert_allclose(usual.theta(same), exact.theta(z), atol=1e-7)
    in_theta = usual(same)[0] - np.linalg.slogdet(jacobian)[1]
    assert exact(z)[0] - np.linalg.slogdet(slopes(exact))[1] == pytest.approx(in_theta, abs=1e-5)


def test_only_persistence_makes_a_funnel():
    def depth(pacf, mean=CONSTANT):
        return funnel(laplace(specify(persistent(300, 1, pacf), lsb.AR(1), CONSTANT, mean)))

    assert depth(0.97, None) == 0
    assert depth(0.2) < 0.1 < 0.2 < depth(0.97)


@pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
def test_persistent_series_end_with_hardly_a_divergence():
    def divergences(seed, **options):
        fit = lsb.Model(persistent(200, seed), lsb.AR(1)).fit(random_seed=seed, progressbar=False, **options)
        return int(fit.idata["sample_stats"]["diverging"].sum())

    assert sum(divergences(seed, target_accept=0.9) for seed in range(4)) > 20
    assert sum(divergences(seed) for seed in range(4)) <= 4
