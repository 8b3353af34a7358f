"""Dense linear algebra that survives rounding."""

import numpy as np
from scipy import linalg, sparse

from lsb_bayes._support.checks import Array


def cholesky(matrix: Array) -> Array:
    """The lower factor of a matrix that is positive definite but for rounding, which a ridge makes up for."""
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if not failed and np.isfinite(factor.trace()):
        return factor
    scale = np.sqrt(np.maximum(np.nan_to_num(np.diag(matrix), nan=1.0, posinf=1e300), 1e-300))
    unit = np.nan_to_num(matrix / scale / scale[:, None]).clip(-1, 1)
    np.fill_diagonal(unit, 1)
    for ridge in (0, *np.logspace(-13, -1, 7)):
        factor, failed = linalg.lapack.dpotrf(unit + ridge * np.eye(len(unit)), lower=True)
        if not failed:
            return factor * scale[:, None]
    return np.diag(scale)


def inverse(factor: Array) -> Array:
    """The inverse of a matrix, from its lower Cholesky factor."""
    root = linalg.lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root


def block_diagonal(*blocks: Array) -> Array:
    """SciPy's dense version asks whether each block is JAX's, which imports JAX once ArviZ is loaded: two seconds."""
    return sparse.block_diag(list(map(sparse.coo_array, blocks))).toarray()
