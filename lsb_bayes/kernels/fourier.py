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
    for j in range(size // 2):
        angle = 2 * math.pi * j / size
        roots[size // 2 + j, 0], roots[size // 2 + j, 1] = math.cos(angle), math.sin(angle)
    for i in range(size // 2 - 1, 0, -1):
        roots[i, 0], roots[i, 1] = roots[2 * i, 0], roots[2 * i, 1]
    return roots


@helper
def _butterflies(values: Array, roots: Array, first: int, stop: int, span: int, inverse: bool) -> None:
    for start in range(first, stop, 2 * span):
        for j in range(span):
            low, high = 2 * (start + j), 2 * (start + j + span)
            cosine, sine = roots[span + j, 0], roots[span + j, 1]
            a, b, c, d = row(values, low), row(values, low + 1), row(values, high), row(values, high + 1)
            if inverse:
                c, d = c * cosine - d * sine, d * cosine + c * sine
            set_row(values, low, a + c)
            set_row(values, low + 1, b + d)
            c, d = a - c, b - d
            if not inverse:
                c, d = c * cosine + d * sine, d * cosine - c * sine
            set_row(values, high, c)
            set_row(values, high + 1, d)


@inner
def transform(values: Array, roots: Array) -> None:
    """In place. The length is a power of two."""
    size = len(values) // 2
    block = min(size, _IN_CACHE)
    for first in range(0, size, block):
        span = size // 2
        while span:
            if first % (2 * span) == 0:
                _butterflies(values, roots, first, first + max(2 * span, block), span, False)
            span //= 2


@inner
def invert(values: Array, roots: Array) -> None:
    """The inverse of `transform`, times the length."""
    size = len(values) // 2
    block = min(size, _IN_CACHE)
    for stop in range(block, size + 1, block):
        span = 1
        while span < size and stop % (2 * span) == 0:
            _butterflies(values, roots, stop - max(2 * span, block), stop, span, True)
            span *= 2
