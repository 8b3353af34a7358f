"""Changing ARFIMA and FEXP with a limited memory, whose nodes are the lanes of a vector."""

from dataclasses import dataclass

import numpy as np
import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st
from specs import CONSTANT, LINE, assert_gradient, loglik, noise, random_theta, specify

import lsb_bayes as lsb
from lsb_bayes.core.factors import Cepstral, Fractional, MovingAverage
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels.predictors import truncated

products = st.one_of(
    st.builds(lsb.ARFIMA, st.integers(1, 3), st.integers(0, 2)),
    st.builds(lsb.ARFIMA, st.just(0), st.integers(1, 2)),
    st.builds(lsb.FEXP, st.integers(1, 3), st.sampled_from(["identity", "log"])),
)
bases = st.sampled_from([LINE, lsb.Spline(5), lsb.Piecewise([0.1, 0.8], LINE)])


@dataclass(frozen=True, repr=False)
class MAFEXP(Process):
    def compose(self):
        return MovingAverage(1), Cepstral(1), Fractional()


def limited(length, process, basis, mean, memory, seed=0):
    spec = specify(noise(length, seed), process, basis, mean, lsb.LevinsonDurbin(memory))
    assert truncated.forward in spec.evaluate.steps
    return spec


def assert_pointwise_and_gradient(spec, theta, tolerance=1e-6):
    """`pointwise` takes the general kernels, one node at a time."""
    assert loglik(spec, theta) == pytest.approx(spec.density.pointwise(theta).sum(), rel=1e-8)
    assert_gradient(spec, theta, tolerance)


@specs.quick(25)
@given(products, st.integers(60, 130), bases, specs.means, st.sampled_from([1, 2, 17, 50]), specs.seeds)
def test_random_models_match_the_plain_recursion(process, length, basis, mean, memory, seed):
    spec = limited(length, process, basis, mean, memory, seed)
    theta = random_theta(spec, seed, level=0.7)
    assert loglik(spec, theta) == pytest.approx(specs.plain_loglik(spec, theta), rel=1e-8)
    assert_gradient(spec, theta)


@pytest.mark.parametrize(("length", "memory"), [(4001, 200), (1700, 600)])
def test_a_piece_longer_than_one_transform(length, memory):
    spec = limited(length, lsb.ARFIMA(1, 1), LINE, LINE, memory)
    assert_pointwise_and_gradient(spec, random_theta(spec, level=0.5))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("curve", "level"), [("delta", 0), ("delta", 9), ("pacf1", 6), ("ma_pacf1", 8)])
def test_near_the_boundaries(curve, level, sign):
    spec = limited(300, lsb.ARFIMA(1, 1), LINE, CONSTANT, 100)
    theta = random_theta(spec, level=0.3)
    theta[spec.design.slices[curve].start] = sign * level
    assert_pointwise_and_gradient(spec, theta, 1e-5)


def test_curves_that_happen_to_be_constant_have_the_gradient_of_changing_ones():
    spec = limited(500, lsb.FEXP(2), lsb.Spline(4), None, 100)
    theta = np.zeros(spec.size)
    theta[spec.design.levels] = 0.4
    assert_pointwise_and_gradient(spec, theta)


def test_a_moving_average_beside_cepstra():
    spec = limited(200, MAFEXP(), LINE, None, 40)
    assert_pointwise_and_gradient(spec, random_theta(spec, level=0.5))
