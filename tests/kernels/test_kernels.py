import platform
import re

import numba
import numpy as np
import pytest
import specs
from hypothesis import given
from hypothesis import strategies as st

from lsb_bayes.kernels import lanes, polynomials, ranks


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_recursion_and_the_link_compile_to_vector_instructions():
    @numba.njit
    def recursion(eta, tape):
        for j in range(len(eta)):
            lanes.set_row(eta, j, lanes.bounded(lanes.row(eta, j)))
        polynomials.step_up(eta, len(eta), tape)

    eta, tape = np.random.default_rng(0).normal(size=(2, lanes.WIDTH)), np.zeros((3, lanes.WIDTH))
    first, second = np.tanh(eta / 2)
    recursion(eta, tape)
    np.testing.assert_allclose(tape[1:], [first * (1 - second), second], atol=1e-14)
    assembly = recursion.inspect_asm(recursion.signatures[0])
    packed, scalar = (len(re.findall(rf"(?:mul|div|madd\d*){kind}d\b", assembly)) for kind in "ps")
    assert (packed > 20, scalar) == (True, 0)


@pytest.mark.parametrize("offset", [-1, 2])
def test_vector_loads_and_stores_obey_bounds_checking(offset):
    @numba.njit(boundscheck=True)
    def copy(array, source, target):
        lanes.store(array, target, lanes.load(array, source))

    array = np.arange(lanes.WIDTH + 1.0)
    copy(array, 1, 0)
    assert array[0] == 1
    for source, target in [(offset, 0), (0, offset)]:
        with pytest.raises(IndexError):
            copy(array, source, target)


@specs.quick(300)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20),
    st.integers(2, 500),
    st.sampled_from([0, 1e-300, 1e-12, 1]),
    specs.seeds,
)
def test_order_statistics_equal_those_of_a_sort(centres, count, spread, seed):
    """Ties, clusters and outliers of any size."""
    rng = np.random.default_rng(seed)
    samples = rng.choice(centres, (3, count)) + spread * rng.standard_normal((3, count))
    wanted, ordered = np.array([0, rng.integers(count - 1), count - 2]), np.sort(samples)
    expected = [ordered[:, wanted], ordered[:, wanted + 1]]
    np.testing.assert_allclose(ranks.neighbours(samples, wanted), expected, rtol=0, atol=1e-305)
