"""Small models and random curves for the tests of the mathematics."""

import json
from pathlib import Path

import numpy as np
import plain
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

import lsb_bayes as lsb
from lsb_bayes.data.series import as_series
from lsb_bayes.modelling import building

REFERENCE = json.loads((Path(__file__).parent / "records" / "reference.json").read_text())
FAMILIES = [
    lsb.WhiteNoise(),
    lsb.AR(3),
    lsb.MA(2),
    lsb.ARMA(2, 2),
    lsb.EXP(2),
    lsb.FD(),
    lsb.ARFIMA(1, 1),
    lsb.FEXP(2),
]
CONSTANT, LINE, EXACT, FIXED = lsb.Constant(), lsb.Polynomial(1), lsb.LevinsonDurbin(), lsb.FixedPrior()


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def specify(y, process, basis=LINE, mean=None, likelihood=EXACT, prior=FIXED):
    return building.specify(as_series(y), process, basis, mean, prior, likelihood)


def noise(length, seed=0, gaps=()):
    y = 1.5 + 3 * np.random.default_rng(seed).standard_normal(length)
    y[list(gaps)] = np.nan
    return y


def random_theta(spec, seed=0, level=0.7, change=0.3):
    """Levels with sd `level`, and departures whose root mean square is about `change`."""
    theta = np.random.default_rng(seed).standard_normal(spec.size)
    for part in spec.design.slices.values():
        theta[part.start] *= level
        theta[part.start + 1 : part.stop] *= change / np.sqrt(part.stop - part.start)
    if getattr(spec.process, "link", None) == "log":
        theta[[spec.design.slices[name].start for name in spec.bases if name.startswith("cepstrum")]] -= 1.5
    return theta


def loglik(spec, theta):
    return spec.evaluate(theta)[0] + spec.density.log_jacobian


def written_curves(spec, theta):
    """Link-scale curves from the coefficients on the bases as written."""
    return {
        name: spec.bases[name].matrix(len(spec.series)) @ c
        for name, c in spec.coordinates.coef(theta).items()
    }


def plain_loglik(spec, theta):
    log_link = getattr(spec.process, "link", None) == "log"
    memory = spec.likelihood.predictor_memory
    return plain.loglik(spec.series.values, written_curves(spec, theta), memory, log_link)


def assert_gradient(spec, theta, tolerance=1e-6):
    gradient = spec.evaluate(theta)[1]
    expected = plain.numerical_gradient(lambda at: spec.evaluate(at)[0], theta)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(gradient, expected, rtol=0, atol=tolerance * (1 + np.abs(expected).max()))


_orders, _links = st.integers(0, 3), st.sampled_from(["identity", "log"])
processes = st.one_of(
    st.builds(lsb.AR, st.sampled_from([0, 1, 2, 5, 17])),
    st.builds(lsb.MA, st.integers(1, 4)),
    st.builds(lsb.ARMA, _orders, _orders),
    st.builds(lsb.EXP, st.integers(1, 3), _links),
    st.just(lsb.FD()),
    st.builds(lsb.ARFIMA, _orders, _orders),
    st.builds(lsb.FEXP, _orders, _links),
)
bases = st.sampled_from(
    [
        lsb.Spline(4),
        CONSTANT,
        lsb.Polynomial(2),
        lsb.BSpline(3, degree=1),
        lsb.Fourier(1),
        lsb.Wavelet(2),
        lsb.Wavelet(1, "db2"),
        lsb.Piecewise([0.3], LINE),
        lsb.Custom(lambda u: np.c_[np.ones_like(u), np.sin(1e4 * u**2)]),  # a rough covariate
    ]
)
means = st.sampled_from([None, CONSTANT, lsb.Spline(3)])
memories = st.sampled_from([None, None, 1, 2, 7, 16, 33, 500])
seeds = st.integers(0, 2**16)


@st.composite
def specs(draw, gaps=False):
    """A model of 48 to 110 values, with `gaps` at the start, the end, in a block or scattered."""
    process, length = draw(processes), draw(st.integers(48, 80))
    many = len(process.curves) > 5
    basis = draw(st.sampled_from([CONSTANT, LINE]) if many else bases)
    length += 30 * many
    missing = set()
    if gaps:
        run, middle = draw(st.integers(1, 4)), draw(st.integers(5, length - 10))
        patterns = [
            range(run),
            range(length - run, length),
            range(middle, middle + run),
            range(run, length, 11),
        ]
        missing = set().union(*draw(st.lists(st.sampled_from(patterns), min_size=1, max_size=3)))
    y = noise(length, draw(seeds), sorted(missing))
    return specify(y, process, basis, draw(means), lsb.LevinsonDurbin(draw(memories)))
