"""WIDTH discrete Fourier transforms at once, for convolutions.

A sequence of n complex values is a workspace of 2n rows, each real part before its imaginary one. The frequencies
come out in bit-reversed order, which a product of two transforms does not mind, and the inverse expects.
"""

import math

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty
from lsb_bayes.kernels.jit import helper, inner
from lsb_bayes.kernels.lanes import row, set_row

_IN_CACHE = 64  # values, whose short passes are all made before going on to the next


@inner
def roots_of_unity(size: int) -> Array:
    """The cosine and sine of pi j / span at row span + j, for each power of two `span` below `size`."""
    roots = empty((size, 2))
    for j in range(size // 4):
        cosine, sine, at = math.cos(2 * math.pi * j / size), math.sin(2 * math.pi * j / size), size // 2 + j
        roots[at, 0], roots[at, 1], roots[at + size // 4, 0], roots[at + size // 4, 1] = (
            cosine,
            sine,
            -sine,
            cosine,
        )
    for i in range(size // 2 - 1, 0, -1):
        roots[i, 0], roots[i, 1] = roots[2 * i, 0], roots[2 * i, 1]
    return roots


@helper
def _get(values: Array, i: int) -> tuple:
    return row(values, 2 * i), row(values, 2 * i + 1)


@helper
def _put(values: Array, i: int, value: tuple) -> None:
    set_row(values, 2 * i, value[0])
    set_row(values, 2 * i + 1, value[1])


@helper
def _butterfly(low: tuple, high: tuple, roots: Array, at: int, inverse: bool) -> tuple:
    (a, b), (c, d), cosine, sine = low, high, roots[at, 0], roots[at, 1]
    if inverse:
        c, d = c * cosine - d * sine, d * cosine + c * sine
        return (a + c, b + d), (a - c, b - d)
    return (a + c, b + d), ((a - c) * cosine + (b - d) * sine, (b - d) * cosine - (a - c) * sine)


@helper
def _passes(values: Array, roots: Array, first: int, stop: int, span: int, inverse: bool) -> None:
    """The butterflies of this span and of half of it, together: storing the values costs more than the sums."""
    half = span // 2
    for i in range(first, stop if span == 1 else 0, 2):
        a, b = _butterfly(_get(values, i), _get(values, i + 1), roots, 1, inverse)
        _put(values, i, a)
        _put(values, i + 1, b)
    for start in range(first, stop, 2 * span):
        for j in range(half):
            i = start + j
            a, b, c, d = (
                _get(values, i),
                _get(values, i + half),
                _get(values, i + span),
                _get(values, i + span + half),
            )
            if inverse:
                (a, b), (c, d) = (
                    _butterfly(a, b, roots, half + j, True),
                    _butterfly(c, d, roots, half + j, True),
                )
            a, c = _butterfly(a, c, roots, span + j, inverse)
            b, d = _butterfly(b, d, roots, span + half + j, inverse)
            if not inverse:
                (a, b), (c, d) = (
                    _butterfly(a, b, roots, half + j, False),
                    _butterfly(c, d, roots, half + j, False),
                )
            _put(values, i, a)
            _put(values, i + half, b)
            _put(values, i + span, c)
            _put(values, i + span + half, d)


@inner
def transform(values: Array, roots: Array) -> None:
    """In place. The length is a power of two."""
    size = len(values) // 2
    block = min(size, _IN_CACHE)
    for first in range(0, size, block):
        span = size // 2
        while span:
            if first % (2 * span) == 0:
                _passes(values, roots, first, first + max(2 * span, block), span, False)
            span //= 4


@inner
def invert(values: Array, roots: Array) -> None:
    """The inverse of `transform`, times the length."""
    size = len(values) // 2
    block, shortest = min(size, _IN_CACHE), max(size // 2, 1)
    while shortest >= 4:
        shortest //= 4
    for stop in range(block, size + 1, block):
        span = shortest
        while span < size and stop % (2 * span) == 0:
            _passes(values, roots, stop - max(2 * span, block), stop, span, True)
            span *= 4
