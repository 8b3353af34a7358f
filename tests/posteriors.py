"""Holding the density that `fit` samples to that of the PyMC model."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import join_nonshared_inputs

from lsb_bayes.inference.guide import pymc_model
from lsb_bayes.inference.laplace import laplace
from lsb_bayes.inference.whitening import Whitened


def derivative(function, point, direction, step=0.005):
    """By central differences of the sixth order: good to about 1e-11."""
    rises = [
        function(point + k * step * direction) - function(point - k * step * direction) for k in (1, 2, 3)
    ]
    return (45 * rises[0] - 9 * rises[1] + rises[2]) / (60 * step)


def assert_same_posterior(spec):
    """The value, and the gradient along a random direction, to 1e-8 after the change of variables."""
    found = laplace(spec)
    model, ours = pymc_model(spec, found), Whitened(found)
    parts = model.replace_rvs_by_values([model["theta"], model.named_vars.get("tau", pt.zeros(0))])
    (logp, *parts), flat = join_nonshared_inputs(
        model.initial_point(), [model.logp(), *parts], model.value_vars
    )
    theta_and_tau = pytensor.function([flat], parts, mode="FAST_COMPILE")

    def z(point):
        return ours.z(*theta_and_tau(point))

    def log_jacobian(point):
        return np.linalg.slogdet([derivative(z, point, axis) for axis in np.eye(len(point))])[1]

    point, direction = np.random.default_rng(0).uniform(-0.7, 0.7, (2, ours.size))
    value, gradient = pytensor.function([flat], [logp, pt.grad(logp, flat)], mode="FAST_COMPILE")(point)
    our_value, our_gradient = ours(z(point))
    assert value == pytest.approx(
        our_value + spec.density.log_jacobian + log_jacobian(point), rel=0, abs=1e-8
    )
    slope = our_gradient @ derivative(z, point, direction) + derivative(log_jacobian, point, direction, 0.02)
    assert gradient @ direction == pytest.approx(slope, rel=0, abs=1e-8)
