"""Values with error, counts and irregular times, held to dense definitions and to other libraries."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, special, stats

import lsb_bayes as lsb
from lsb_bayes.kernels.latent.counts import LARGEST_TERM
from lsb_bayes.kernels.latent.errors import LEAST_VARIANCE

LINE = lsb.Polynomial(1)


def irregular(values, rng, repeats=False):
    times = np.cumsum(rng.exponential(1, len(values)))
    return pd.Series(values, times.round() + 0.3 if repeats else times)


def sample(kind, between, rng, length=60, repeats=False):
    x = lsb.simulate(lsb.AR(1), {"pacf1": 1.5, "sigma": -0.7}, length, basis=LINE, random_seed=rng)
    observation = {
        "exact": None,
        "learned": lsb.Noisy(),
        "known": lsb.Noisy(rng.uniform(0.1, 0.6, length)),
        "poisson": lsb.Poisson(rng.uniform(1, 3, length)),
        "binomial": lsb.NegativeBinomial(),
    }[kind]
    if observation and observation.counts:
        y = rng.poisson(np.exp(x + rng.uniform(0, 3))).astype(float)
    else:
        y = 5 + 3 * (x + 0.3 * rng.standard_normal(length))
    y[rng.choice(length, 4)] = np.nan
    return irregular(y, rng, repeats) if between else y, observation


def near_origin(spec, rng):
    return spec.density.origin() + 0.3 * rng.standard_normal(spec.size)


def signal_law(spec, theta):
    """The mean and the covariance of the signal at the values, from dense matrices."""
    eta, places = spec.design.curves(theta), spec.series.places[np.isfinite(spec.series.measured.values)]
    rows, length = spec.density.nodes.rows(eta), len(spec.series)
    whitener = sum(np.diag(row[j:], -j) for j, row in enumerate(rows))
    lines = np.maximum(1 - np.abs(places[:, None] - np.arange(length)), 0)
    cell = np.ceil(places).astype(int)
    share = places - cell + 1
    bridge = np.minimum.outer(share, share) - np.outer(share, share)
    bridge *= (cell[:, None] == cell) * 2 / (whitener[cell] ** 2).sum(1)
    centre, scale = np.ravel(spec.data.units)
    cov = lines @ np.linalg.inv(whitener.T @ whitener) @ lines.T + bridge
    return centre + scale * lines @ eta[-1], scale**2 * cov


def count_law(spec, theta):
    seen = np.isfinite(spec.series.measured.values)
    y, exposure = (
        spec.series.measured.values[seen],
        np.broadcast_to(np.ravel(spec.observation.known), seen.shape)[seen],
    )
    dispersion = spec.coordinates.coef(theta).get("dispersion", [0.0])[0]

    def log_probability(signal):
        mean = exposure * np.exp(signal)
        if not dispersion:
            return stats.poisson.logpmf(y, mean).sum(-1)
        return stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * mean)).sum(-1)

    def slope_and_weight(signal):
        mean = exposure * np.exp(signal)
        return (y - mean) / (1 + dispersion * mean), mean * (1 + dispersion * y) / (
            1 + dispersion * mean
        ) ** 2

    return log_probability, slope_and_weight


def second_order(spec, theta, weight_at):
    """The next term of the expansion, for each log rate given its neighbours."""
    rows, h = spec.density.nodes.rows(spec.design.curves(theta)), 1e-3
    cell = np.ceil(spec.series.places[np.isfinite(spec.series.measured.values)]).astype(int)
    whitener = sum(np.diag(row[j:], -j) for j, row in enumerate(rows))
    below, weight, above = map(weight_at, (-h, 0, h))
    variance = 1 / ((whitener[cell] ** 2).sum(1) / spec.data.units[1] ** 2 + np.bincount(cell)[cell] * weight)
    third, fourth = (above - below) / (2 * h), (above - 2 * weight + below) / h**2
    terms = 5 * third**2 * variance**3 / 24 - fourth * variance**2 / 8
    return (terms / np.hypot(1, terms / LARGEST_TERM)).sum()


def dense_laplace(spec, theta):
    """The log-likelihood; and the mode and the covariance of the normals that drive the signal."""
    (mean, cov), (log_probability, derivatives) = signal_law(spec, theta), count_law(spec, theta)
    values, vectors = np.linalg.eigh(cov)
    root = vectors * np.sqrt(values.clip(0))

    def curvature(z):
        return np.eye(len(z)) + root.T * derivatives(mean + root @ z)[1] @ root

    z = optimize.minimize(
        lambda z: z @ z / 2 - log_probability(mean + root @ z),
        np.zeros(len(mean)),
        jac=lambda z: z - root.T @ derivatives(mean + root @ z)[0],
        hess=curvature,
        method="trust-exact",
        options={"gtol": 1e-9},
    ).x
    value = log_probability(mean + root @ z) - z @ z / 2 - np.linalg.slogdet(curvature(z))[1] / 2
    value += second_order(spec, theta, lambda shift: derivatives(mean + root @ z + shift)[1])
    return value, z, np.linalg.inv(curvature(z)), lambda z: log_probability(mean + z @ root.T)


def assert_gradient(spec, theta, tolerance=2e-4):
    steps = 1e-4 * np.eye(len(theta))
    differences = [(spec.evaluate(theta + step)[0] - spec.evaluate(theta - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(spec.evaluate(theta)[1], differences, rtol=tolerance, atol=tolerance)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["exact", "learned", "known", "poisson", "binomial"]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 4),
    st.integers(0, 2**31),
)
def test_the_likelihood_and_its_gradient_match_the_dense_definition(kind, between, repeats, order, seed):
    rng = np.random.default_rng(seed)
    y, observation = sample(kind, between or kind == "exact", rng, repeats=repeats and kind != "exact")
    process = lsb.AR(order) if order else lsb.WhiteNoise()
    spec = lsb.Model(y, process, basis=LINE, mean=LINE, observation=observation).spec
    theta, values = near_origin(spec, rng), spec.series.measured.values
    if spec.observation.counts:
        expected = dense_laplace(spec, theta)[0]
    else:
        (mean, cov), seen = signal_law(spec, theta), np.isfinite(values)
        sd = spec.coordinates.coef(theta).get("error_sd", np.ravel(spec.observation.known))
        cov += np.diag(
            np.broadcast_to(np.maximum(sd**2, LEAST_VARIANCE * spec.data.units[1] ** 2), seen.shape)[seen]
        )
        expected = stats.multivariate_normal(mean, cov).logpdf(values[seen])
        assert np.nansum(spec.density.pointwise(theta)) == pytest.approx(expected, rel=1e-7)
    assert spec.density.loglik(theta) == pytest.approx(expected, rel=1e-7)
    assert_gradient(spec, theta)


@pytest.mark.parametrize("pacf", [[0.8], [0.7, -0.5, 0.3]])
def test_constant_curves_give_the_state_space_likelihood(pacf):
    sarimax = pytest.importorskip("statsmodels.tsa.statespace.sarimax")
    y = np.random.default_rng(0).standard_normal(300).cumsum() / 5
    y[[0, 17, 18, 299]] = np.nan
    phi = np.zeros(0)
    for kappa in pacf:
        phi = np.r_[phi - kappa * phi[::-1], kappa]
    theirs = sarimax.SARIMAX(y, order=(len(pacf), 0, 0), measurement_error=True, tolerance=0)
    coef = {f"pacf{j + 1}": 2 * np.arctanh(one) for j, one in enumerate(pacf)} | {"sigma": np.log(0.4)}
    model = lsb.Model(y, lsb.AR(len(pacf)), basis=lsb.Constant(), mean=None, observation=lsb.Noisy(0.3))
    assert model.loglik(coef) == pytest.approx(theirs.loglike([*phi, 0.09, 0.16]), abs=1e-8)


def test_an_irregular_autoregression_nears_the_continuous_one_as_the_grid_is_refined():
    rng, decay = np.random.default_rng(1), 4.0
    times = np.sort(rng.uniform(0, 200, 200))
    cov = np.exp(-np.abs(times[:, None] - times) / decay) + 0.04 * np.eye(len(times))
    y = linalg.cholesky(cov, lower=True) @ rng.standard_normal(len(times))
    misses = []
    for fs in (0.5, 2, 8, 32):
        phi = np.exp(-1 / (fs * decay))
        options = {"basis": lsb.Constant(), "mean": None, "fs": fs, "observation": lsb.Noisy(0.2)}
        ours = lsb.Model(pd.Series(y, times), lsb.AR(1), **options).loglik(
            {"pacf1": 2 * np.arctanh(phi), "sigma": np.log1p(-(phi**2)) / 2}
        )
        misses.append(abs(ours - stats.multivariate_normal(cov=cov).logpdf(y)))
    assert misses == sorted(misses, reverse=True)
    assert misses[1] < 0.3
    assert misses[3] < 0.003


@pytest.mark.parametrize("kind", ["poisson", "binomial"])
@pytest.mark.parametrize("between", [False, True])
def test_laplace_and_the_filter_are_near_importance_sampling_for_counts(kind, between):
    rng = np.random.default_rng(2)
    y, observation = sample(kind, between, rng)
    model = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), observation=observation)
    spec, theta = model.spec, model.fit("map").estimate.theta
    _, mode, cov, log_probability = dense_laplace(spec, theta)
    proposal = stats.multivariate_normal(mode, cov, seed=rng)
    z = proposal.rvs(20_000)
    sampled = special.logsumexp(
        log_probability(z) + stats.norm.logpdf(z).sum(1) - proposal.logpdf(z), b=1 / len(z)
    )
    assert spec.density.loglik(theta) == pytest.approx(sampled, abs=0.25)
    assert np.nansum(spec.density.pointwise(theta)) == pytest.approx(sampled, abs=0.25)


FAMILIES = [lsb.ARMA(1, 1), lsb.FD(), lsb.EXP(2), lsb.SARMA((1, 0), (1, 0), 4), lsb.ARFIMA(1, 0)]


@pytest.mark.parametrize("process", FAMILIES, ids=repr)
def test_gaps_are_the_case_without_error_in_every_family(process):
    rng = np.random.default_rng(3)
    y, options = sample("exact", False, rng, 50)[0], {"basis": LINE, "likelihood": lsb.LevinsonDurbin(20)}
    plain, faint = (lsb.Model(y, process, observation=one, **options).spec for one in (None, lsb.Noisy(1e-9)))
    theta = near_origin(plain, rng)
    assert faint.density.loglik(theta) == pytest.approx(plain.density.loglik(theta), abs=1e-5)
    np.testing.assert_allclose(faint.density.residuals(theta), plain.density.residuals(theta), atol=1e-5)
    assert_gradient(lsb.Model(y, process, observation=lsb.Noisy(0.5), **options).spec, theta)


def channels(kind, between, rng):
    each = [sample(kind, False, rng, 50) for _ in range(2)]
    frame = pd.DataFrame({name: y for name, (y, _) in zip("ab", each, strict=True)})
    return frame.set_axis(irregular(frame.a, rng).index) if between else frame, each[0][1]


@pytest.mark.parametrize("kind", ["learned", "known", "poisson", "binomial"])
@pytest.mark.parametrize("between", [False, True])
def test_channels_and_trials_have_the_right_gradient(kind, between):
    rng = np.random.default_rng(4)
    frame, observation = channels(kind, between, rng)
    for process, dims in ((lsb.VAR(2), None), (lsb.VAR(0), None), (lsb.AR(2), ("time", "trial"))):
        spec = lsb.Model(frame, process, basis=LINE, dims=dims, observation=observation).spec
        assert_gradient(spec, theta := near_origin(spec, rng) / 2)
        slack = 0.01 if observation.counts else 1e-8
        assert np.nansum(spec.density.pointwise(theta)) == pytest.approx(
            spec.density.loglik(theta), rel=slack
        )


def test_channels_without_error_have_the_plain_likelihood():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(rng.standard_normal((80, 2)), columns=["a", "b"])
    options = {"basis": LINE, "mean": None}
    plain, faint = (
        lsb.Model(frame, lsb.VAR(2), observation=one, **options).spec for one in (None, lsb.Noisy(1e-9))
    )
    theta = near_origin(plain, rng) / 2
    assert faint.density.loglik(theta) == pytest.approx(plain.density.loglik(theta), abs=1e-5)


def test_local_splines_have_the_right_gradient_and_a_banded_information():
    rng = np.random.default_rng(6)
    y, observation = sample("poisson", False, rng, 1200)
    spec = lsb.Model(y, lsb.AR(1), basis={"sigma": lsb.Spline(every=30)}, observation=observation).spec
    assert spec.banded
    assert_gradient(spec, theta := near_origin(spec, rng) / 2, 1e-3)
    assert np.linalg.eigvalsh(spec.density.information(theta).toarray()).min() > -1e-8


@pytest.mark.parametrize("kind", ["exact", "learned", "poisson", "binomial"])
def test_the_information_is_the_variance_of_the_score(kind):
    rng = np.random.default_rng(7)
    y, observation = sample(kind, True, rng, 400)
    model = lsb.Model(y, lsb.AR(1), basis=LINE, mean=lsb.Seasonal(7, 1), observation=observation)
    density, theta = model.spec.density, model.fit("map").estimate.theta
    others = [density.of_values(density.simulate(theta, rng)) for _ in range(300)]
    scores = np.array([one.evaluate(theta)[1] for one in others])
    expected = np.mean([one.information(theta).toarray() for one in others[:30]], 0)
    assert np.abs(scores.mean(0) / scores.std(0))[: model.spec.design.size].max() < 0.3
    np.testing.assert_allclose(np.sqrt(expected.diagonal()), scores.std(0), rtol=0.2)


@pytest.mark.parametrize(("level", "sd"), [(-3, 0.7), (-3.5, 1.5), (-5, 2.5)])
def test_rare_independent_counts_are_near_quadrature(level, sd):
    y = (rng := np.random.default_rng(0)).poisson(np.exp(rng.normal(level, sd, 300)))
    z = np.linspace(-8, 8, 2001)
    exact = np.log(stats.poisson.pmf(y[:, None], np.exp(level + sd * z)) @ special.softmax(-z * z / 2)).sum()
    model = lsb.Model(y, lsb.WhiteNoise(), basis=lsb.Constant(), observation=lsb.Poisson())
    assert model.loglik({"sigma": np.log(sd), "mean": level}) == pytest.approx(exact, abs=sd**2 / 2)
