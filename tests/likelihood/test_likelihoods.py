"""The three likelihoods against reference values, plain definitions, statsmodels and finite differences."""

import pickle

import numpy as np
import plain
import pytest
import specs
from hypothesis import given
from specs import CONSTANT, FAMILIES, LINE, REFERENCE, assert_gradient, loglik, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.likelihood import fractional_table
from lsb_bayes.likelihood.predictors import Predictors

every_family = pytest.mark.parametrize("process", FAMILIES, ids=repr)


@every_family
def test_reference_values(process):
    case = REFERENCE["cases"][repr(process)]
    spec, with_mean = specify(REFERENCE["x"], process), specify(REFERENCE["x"], process, mean=LINE)
    assert loglik(spec, spec.coordinates.theta(case["coef"])) == pytest.approx(case["loglik"], abs=1e-8)
    theta = with_mean.coordinates.theta(case["coef"] | {"mean": REFERENCE["mean"]})
    assert loglik(with_mean, theta) == pytest.approx(case["loglik_with_mean"], abs=1e-8)


@specs.quick(70)
@given(specs.specs(), specs.seeds)
def test_random_models_match_the_plain_recursion(spec, seed):
    theta = random_theta(spec, seed)
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-8)
    assert_gradient(spec, theta)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("process", "curve", "level"),
    [
        (lsb.AR(3), "pacf1", 7),
        (lsb.AR(3), "pacf3", 5),
        (lsb.MA(2), "ma_pacf1", 9),
        (lsb.MA(2), "ma_pacf2", 9),
        (lsb.ARMA(1, 1), "pacf1", 6),
        (lsb.ARMA(2, 2), "ma_pacf1", 9),
        (lsb.EXP(2), "cepstrum1", 3),
        (lsb.FD(), "delta", 9),
        (lsb.ARFIMA(1, 1), "delta", 7),
        (lsb.ARFIMA(1, 1), "pacf1", 5),
        (lsb.ARFIMA(1, 1), "ma_pacf1", 8),
        (lsb.FEXP(1), "delta", 7),
    ],
    ids=str,
)
def test_near_the_boundaries(process, curve, level, sign):
    """A level of 5 is a pacf of 0.987; 9 is 0.9998, or a delta of 0.4999."""
    spec = specify(noise(50), process, mean=CONSTANT)
    theta = random_theta(spec, level=0.3, change=0.2)
    theta[spec.design.slices[curve].start] = sign * level
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-7)
    assert_gradient(spec, theta, 1e-5)


@pytest.mark.parametrize("process", [lsb.AR(3), lsb.FD()], ids=repr)
@pytest.mark.parametrize("level", [-40, 20, 40])
def test_gradient_where_the_link_rounds_to_its_limit(process, level):
    spec = specify(noise(50), process)
    theta = random_theta(spec)
    theta[0] = level
    assert_gradient(spec, theta)


@specs.quick(40)
@given(specs.specs(), specs.seeds)
def test_wild_coefficients_give_a_number_or_a_refusal_but_no_exception(spec, seed):
    value, gradient = spec.evaluate(random_theta(spec, seed, level=4, change=2))
    assert not np.isfinite(value) or np.isfinite(gradient).all()
    assert value != np.inf


@pytest.mark.parametrize(("p", "q"), [(0, 0), (3, 0), (0, 2), (2, 2), (1, 3)])
@pytest.mark.parametrize("gaps", [(), (0, 30, 31, 199)])
def test_constant_arma_equals_statsmodels(p, q, gaps):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    y = noise(200, gaps=gaps)
    spec = specify(y, lsb.ARMA(p, q), CONSTANT)
    theta = random_theta(spec, seed=p + q)
    phi, ma, _, _, sigma = plain.frozen(plain.at(specs.written_curves(spec, theta), 0))
    expected = SARIMAX(y, order=(p, 0, q), tolerance=0).loglike(np.r_[-phi[1:], ma[1:], sigma**2])
    assert loglik(spec, theta) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("process", [lsb.MA(1), lsb.ARMA(1, 3), lsb.ARMA(4, 1)], ids=repr)
@pytest.mark.parametrize("level", [0, -3, 9])
def test_one_pass_for_a_constant_arma_equals_the_general_kernel(process, level):
    steady, general = (specify(noise(333), process, basis, LINE) for basis in ({"sigma": LINE}, LINE))
    theta = random_theta(steady)
    theta[steady.design.slices["ma_pacf1"]] = level
    (value, gradient), expected = steady.evaluate(theta), general.evaluate(general.carry(steady, theta))
    assert value == pytest.approx(expected[0], rel=1e-9)
    shared = np.concatenate(
        [expected[1][general.design.slices[name]][: len(one)] for name, one in steady.bases.items()]
    )
    np.testing.assert_allclose(gradient, shared, rtol=0, atol=1e-7 * np.abs(shared).max())


@pytest.mark.parametrize("likelihood", [lsb.LevinsonDurbin(), lsb.Whittle(), lsb.Dense()], ids=repr)
@pytest.mark.parametrize("scale", [1e-13, 1e15])
def test_units_change_only_the_jacobian(likelihood, scale):
    unit, scaled = (specify(s * noise(60), lsb.AR(2), LINE, LINE, likelihood) for s in (1, scale))
    theta = random_theta(unit)
    shift = likelihood.share(60) * 60 * np.log(scale)
    assert loglik(scaled, theta) == pytest.approx(loglik(unit, theta) - shift, rel=1e-12)
    np.testing.assert_allclose(scaled.coordinates.coef(theta)["pacf1"], unit.coordinates.coef(theta)["pacf1"])
    np.testing.assert_allclose(
        scaled.coordinates.coef(theta)["mean"], scale * unit.coordinates.coef(theta)["mean"]
    )


def test_long_series_give_the_same_on_any_number_of_threads():
    spec = specify(noise(70_001), lsb.AR(17), lsb.Spline(3), LINE)
    theta = random_theta(spec, level=0.2)
    with limit_threads(1):
        value, gradient = spec.evaluate(theta)
    threaded = spec.evaluate(theta)
    assert threaded[0] == value
    np.testing.assert_array_equal(threaded[1], gradient)
    whole = spec.evaluate.function(theta, *spec.evaluate.arguments)
    assert whole[0] == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(whole[1], gradient, rtol=1e-9)


def test_a_pickled_specification_evaluates_the_same():
    spec = specify(noise(60), lsb.ARFIMA(1, 0), lsb.Custom(lambda u: np.c_[u**0, u**2]))
    theta = random_theta(spec)
    value = loglik(spec, theta)
    assert loglik(pickle.loads(pickle.dumps(spec)), theta) == value


class TestApproximations:
    """Each shortcut keeps to the error that it states."""

    @staticmethod
    def errors_and_plain(process, theta_seed, length, basis, times):
        spec = specify(noise(length), process, basis)
        theta = random_theta(spec, theta_seed, change=0.6)
        curves = dict(zip(spec.bases, spec.design.curves(theta), strict=True))
        expected = np.array([plain.innovation(spec.data.x, plain.at(curves, t), t) for t in times]).T
        return np.array(spec.density.innovations(theta))[:, times], expected

    @pytest.mark.parametrize("process", [lsb.MA(2), lsb.ARMA(2, 2), lsb.EXP(4)], ids=repr)
    def test_the_cut_of_a_converged_filter(self, process):
        found, expected = self.errors_and_plain(process, 1, 700, lsb.Spline(4), np.arange(5, 700, 41))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)

    @pytest.mark.parametrize("process", [lsb.ARFIMA(1, 1), lsb.FEXP(2)], ids=repr)
    @pytest.mark.parametrize("basis", [lsb.Spline(5), lsb.Fourier(2), lsb.Piecewise([0.4], LINE)], ids=repr)
    def test_interpolation_between_frozen_processes(self, process, basis):
        found, expected = self.errors_and_plain(process, 2, 700, basis, np.r_[0:700:41, 279, 280])
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)

    @pytest.mark.parametrize("length", [50, 4000, 10_001])
    def test_the_fractional_table(self, length):
        x = np.random.default_rng(0).standard_normal(length)
        eta = np.array([8 * np.sin(np.arange(length)), np.zeros(length)])
        direct = Predictors(lsb.FD(), eta, length).forward(x)[:2]
        np.testing.assert_allclose(fractional_table.errors(x, eta[0]), direct, rtol=0, atol=1e-9)

    @pytest.mark.parametrize("level", [-4.0, 0.0, 1.0, 6.0])
    def test_its_shortcut_for_a_constant_memory(self, level):
        x, eta = np.random.default_rng(0).standard_normal(700), np.outer([level, 0], np.ones(700))
        direct = Predictors(lsb.FD(), eta, 700).forward(x)[:2]
        np.testing.assert_allclose(fractional_table.errors(x, eta[0]), direct, rtol=0, atol=1e-9)


class TestSimulation:
    @specs.quick(60)
    @given(specs.specs(), specs.seeds)
    def test_it_inverts_the_plain_innovations(self, spec, seed):
        theta, length = random_theta(spec, seed), len(spec.data.x)
        eta, memory = spec.design.curves(theta), spec.likelihood.memory
        normals = np.random.default_rng(seed).standard_normal(length)
        x = Predictors(spec.process, eta, length, memory).simulate(normals)
        log_link = getattr(spec.process, "link", None) == "log"
        lower, var = plain.predictor_matrix(dict(zip(spec.bases, eta, strict=True)), memory, log_link)
        np.testing.assert_allclose(lower @ x / np.sqrt(var), normals, rtol=0, atol=1e-6)

    @every_family
    @pytest.mark.parametrize("memory", [None, 20])
    def test_it_continues_a_past_and_works_in_chunks(self, process, memory, monkeypatch):
        spec = specify(noise(150), process, lsb.Spline(3))
        eta, normals = spec.design.curves(random_theta(spec)), np.random.default_rng(1).standard_normal(150)
        whole = Predictors(process, eta, 150, memory).simulate(normals)
        for cut in (1, 37, 149):
            rest = Predictors(process, eta[:, cut:], 150 - cut, memory, cut)
            np.testing.assert_allclose(rest.simulate(normals[cut:], whole[:cut]), whole[cut:], atol=1e-6)
        monkeypatch.setattr("lsb_bayes.likelihood.predictors._CHUNK_ENTRIES", 100)
        np.testing.assert_allclose(Predictors(process, eta, 150, memory).simulate(normals), whole, atol=1e-6)


class TestDense:
    @every_family
    @pytest.mark.parametrize("gaps", [(), (0, 9, 10)])
    def test_value_and_gradient(self, process, gaps):
        spec = specify(noise(24, gaps=gaps), process, LINE, LINE, lsb.Dense())
        theta = random_theta(spec, 3)
        curves = specs.written_curves(spec, theta)
        expected = plain.gaussian_loglik(spec.series.values - curves["mean"], plain.dense_covariance(curves))
        assert loglik(spec, theta) == pytest.approx(expected, rel=1e-8)
        assert_gradient(spec, theta)
        error, log_var = spec.density.innovations(theta)
        terms = -0.5 * (np.log(2 * np.pi) + log_var + error**2 * np.exp(-log_var))
        assert np.nansum(terms) + spec.density.log_jacobian == pytest.approx(expected, rel=1e-8)

    @pytest.mark.parametrize("likelihood", [lsb.Dense(), lsb.LevinsonDurbin(5)], ids=repr)
    def test_a_likelihood_simulates_its_own_density(self, likelihood):
        spec = specify(noise(40), lsb.ARFIMA(1, 1), LINE, LINE, likelihood)
        theta = random_theta(spec)
        again = spec.density.from_normals(theta, spec.density.normal_scores(theta))
        np.testing.assert_allclose(again, spec.series.values, atol=1e-6)

    @every_family
    @pytest.mark.parametrize("level", [0.5, 4, -4])
    def test_it_equals_levinson_durbin_for_constant_curves(self, process, level):
        dense, exact = (
            specify(noise(90), process, CONSTANT, LINE, one) for one in (lsb.Dense(), specs.EXACT)
        )
        theta = random_theta(dense)
        theta[dense.design.slices["delta"].start if process.long_memory else 0] = level
        assert loglik(dense, theta) == pytest.approx(loglik(exact, theta), rel=1e-8)
        gradient = exact.evaluate(theta)[1]
        np.testing.assert_allclose(dense.evaluate(theta)[1], gradient, atol=1e-7 * np.abs(gradient).max())

    def test_it_names_its_limit(self):
        with pytest.raises(ValueError, match="limited to 2000 values"):
            specify(noise(2001), lsb.AR(1), likelihood=lsb.Dense())


class TestWhittle:
    @every_family
    @pytest.mark.parametrize("likelihood", [lsb.Whittle(), lsb.Whittle(15, 4), lsb.Whittle(100)], ids=repr)
    def test_value_and_gradient(self, process, likelihood):
        spec = specify(noise(100), process, LINE, LINE, likelihood)
        theta = random_theta(spec)
        coef, x = spec.coordinates.coef(theta), spec.series.values - specs.written_curves(spec, theta)["mean"]

        def curve_at(u):
            return {name: level + slope * u for name, (level, slope) in coef.items()}

        expected = plain.whittle(x, curve_at, *likelihood.sizes(100))
        assert loglik(spec, theta) == pytest.approx(expected, rel=1e-11)
        assert_gradient(spec, theta)

    @pytest.mark.parametrize("likelihood", [lsb.Whittle(), lsb.Dense()], ids=repr)
    def test_gradient_under_the_log_link(self, likelihood):
        spec = specify(noise(40), lsb.FEXP(2, "log"), likelihood=likelihood)
        assert_gradient(spec, random_theta(spec))

    @pytest.mark.parametrize(
        ("y", "process", "likelihood", "message"),
        [
            (noise(50, gaps=[3]), lsb.AR(1), lsb.Whittle(), "missing values"),
            (noise(50), lsb.AR(1), lsb.Whittle(60), "longer than the series"),
            (noise(50), lsb.AR(8), lsb.Whittle(), "too few frequencies"),
        ],
    )
    def test_refusals(self, y, process, likelihood, message):
        with pytest.raises(ValueError, match=message):
            specify(y, process, likelihood=likelihood)
