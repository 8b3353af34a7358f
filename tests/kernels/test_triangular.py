import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from lsb_bayes.core.precision import Covariance


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.integers(1, 12), st.integers(1, 40), st.booleans())
def test_many_vectors_are_solved_as_by_the_dense_factor(count, width, vectors, transposed):
    rng = np.random.default_rng(count)
    factor = np.asfortranarray(rng.uniform(-0.3, 0.3, (min(width, count), count)))
    factor[0] += 1
    lower = sum(np.diag(row[: count - lag], -lag) for lag, row in enumerate(factor))
    values = rng.standard_normal((count, vectors))
    found = Covariance(factor, np.arange(count), np.zeros((count, 0))).within_band(values, transposed)
    np.testing.assert_allclose(found, np.linalg.solve(lower if transposed else lower.T, values), atol=1e-10)
