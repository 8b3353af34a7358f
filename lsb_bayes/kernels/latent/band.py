"""Symmetric banded matrices, stored as band[d, i] = entry (i + d, i).

Every array over the nodes has `width` columns of zeros before them and more after, so no loop tests for an end.
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import zeros
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.lanes import WIDTH, load, splat, store

_LARGE = 1e100
# Unsigned indices spare each access its test for a negative one.
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


@helper
def padded_count(width: int, count: int) -> int:
    return count + 2 * width + WIDTH


@inner
def log_product(values: Array) -> float:
    """Logarithms are dear, so they are taken of long products. It is NaN unless all the values are positive."""
    total, product, least = 0.0, 1.0, 1.0
    for value in values:
        product, least = product * value, min(least, value)
        if not 1 / _LARGE < product < _LARGE:
            total, product = total + math.log(product), 1.0
    return total + math.log(product) if least > 0 else math.nan


@inner
def gram(rows: Array, count: int, band: Array) -> None:
    """Fill `band` with the precision of the nodes."""
    width, stride = rows.shape
    for i in range(width, width + count, WIDTH):
        for d in range(width):
            total = splat(0.0)
            for j in range(width - d):
                total += load(rows, j * stride + i + d + j) * load(rows, (j + d) * stride + i + d + j)
            store(band, d * stride + i, total)


@inner
def gram_adjoint(rows: Array, count: int, moments: Array) -> Array:
    """The gradient in `rows` of minus half the shocks' expected squares, given the nodes' second `moments`."""
    (width, stride), bar = rows.shape, zeros(rows.shape)
    for i in range(width, width + count, WIDTH):
        for j in range(width):
            total = splat(0.0)
            for k in range(width):
                total -= load(rows, k * stride + i) * load(moments, abs(j - k) * stride + i - max(j, k))
            store(bar, j * stride + i, total)
    return bar


@inner
def shocks_of(rows: Array, count: int, x: Array) -> Array:
    (width, stride), shocks = rows.shape, zeros(len(x))
    for i in range(width, width + count, WIDTH):
        total = splat(0.0)
        for j in range(width):
            total += load(rows, j * stride + i) * load(x, i - j)
        store(shocks, i, total)
    return shocks


@helper
def _factor(band: Array, count: int, width: np.uint64) -> None:
    for i in range(width, width + np.uint64(count)):
        inverse = 1.0 / band[0, i]
        for d in range(_ONE, width):
            share = band[d, i] * inverse
            for e in range(d, width):
                band[e - d, i + d] -= share * band[e, i]
            band[d, i] = share
        band[0, i] = inverse


@inner
def factor(band: Array, count: int) -> None:
    """Replace the matrix by L D L': row 0 gets 1 / D, and the others L. Here and below, a narrow band is unrolled."""
    if len(band) == _TWO:
        _factor(band, count, _TWO)
    elif len(band) == _THREE:
        _factor(band, count, _THREE)
    else:
        _factor(band, count, np.uint64(len(band)))


@helper
def _forwards(band: Array, count: int, x: Array, width: np.uint64) -> None:
    last = 0.0
    for i in range(width, width + np.uint64(count)):
        value = x[i]
        for d in range(_TWO, width):
            value -= band[d, i - d] * x[i - d]
        x[i] = last = value - band[1, i - _ONE] * last


@helper
def _backwards(band: Array, count: int, x: Array, width: np.uint64) -> None:
    last = 0.0
    for step in range(np.uint64(count)):
        i = width + np.uint64(count) - _ONE - step
        value = x[i] * band[0, i]
        for d in range(_TWO, width):
            value -= band[d, i] * x[i + d]
        x[i] = last = value - band[1, i] * last


@inner
def solve(band: Array, count: int, x: Array) -> None:
    """In place, by a factored band."""
    if len(band) == _TWO:
        _forwards(band, count, x, _TWO)
        _backwards(band, count, x, _TWO)
    elif len(band) == _THREE:
        _forwards(band, count, x, _THREE)
        _backwards(band, count, x, _THREE)
    else:
        _forwards(band, count, x, np.uint64(len(band)))
        _backwards(band, count, x, np.uint64(len(band)))


@inner
def correlate(band: Array, count: int, normals: Array) -> None:
    """In place, turn standard normals into ones whose precision is the factored band."""
    for i in range(len(band), len(band) + count):
        normals[i] /= math.sqrt(band[0, i])
    _backwards(band, count, normals, np.uint64(len(band)))


@helper
def _invert(band: Array, count: int, cov: Array, width: np.uint64) -> None:
    for step in range(np.uint64(count)):
        i = width + np.uint64(count) - _ONE - step
        variance = band[0, i]
        for d in range(_ONE, width):
            value = 0.0
            for e in range(_ONE, d):
                value -= band[e, i] * cov[d - e, i + e]
            for e in range(d, width):
                value -= band[e, i] * cov[e - d, i + d]
            cov[d, i] = value
            variance -= band[d, i] * value
        cov[0, i] = variance


@inner
def inverse_within(band: Array, count: int) -> Array:
    """The inverse of a factored band, within that band, by Takahashi's recursion."""
    cov = zeros(band.shape)
    if len(band) == _TWO:
        _invert(band, count, cov, _TWO)
    elif len(band) == _THREE:
        _invert(band, count, cov, _THREE)
    else:
        _invert(band, count, cov, np.uint64(len(band)))
    return cov
