"""All prediction errors of fractional noise, as Chebyshev series in 2 delta.

For a fixed delta the errors are conv(pi, a x) / a, one FFT. They are analytic in delta, so a short series
reproduces them over (-1/2, 1/2) to about 1e-11, and it does not depend on the curves.
"""

import numpy as np
from scipy import fft, special

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.lanes import WIDTH
from lsb_bayes.kernels.layout import padded_length


def term_count(length: int) -> int:
    """The errors hold powers T^delta, which take more terms as T grows."""
    return 22 if length <= 10_000 else 26 if length <= 1_000_000 else 28


def _at(delta: float, columns: Array) -> Array:
    """(1 + len(columns), T): the log variance after the first time, then the errors of each column."""
    length = columns.shape[1]
    size, lag = fft.next_fast_len(2 * length, real=True), np.arange(1, length)
    pi, a = (np.cumprod(np.r_[1, (lag - shift - delta) / lag]) for shift in (1, 0))
    errors = fft.irfft(fft.rfft(pi, size) * fft.rfft(a * columns, size), size)[:, :length] / a
    first = special.gammaln(2 - 2 * delta) - 2 * special.gammaln(2 - delta)
    later = first + np.cumsum(np.r_[0, np.log1p(-((delta / (lag[1:] - delta)) ** 2))])
    return np.vstack([np.r_[0, later], errors])


def _series(columns: Array) -> Array:
    """(1 + len(columns), terms, T): the Chebyshev series of those."""
    terms = term_count(columns.shape[1])
    values = np.zeros((1 + len(columns), terms, columns.shape[1]))
    for node, delta in enumerate(np.cos(np.pi * (np.arange(terms) + 0.5) / terms) / 2):
        values[:, node] = _at(delta, columns)
    values = fft.dct(values, axis=1, overwrite_x=True)
    values /= terms
    values[:, 0] /= 2
    return values


def table(columns: Array) -> Array:
    """The series of `columns` (n, T), laid out for the kernel: (time blocks, 1 + n, terms, WIDTH)."""
    padded = np.pad(columns, ((0, 0), (0, padded_length(columns.shape[1]) - columns.shape[1])))
    series = _series(padded)
    return np.ascontiguousarray(series.reshape(*series.shape[:2], -1, WIDTH).transpose(2, 0, 1, 3))


def errors(x: Array, eta: Array) -> tuple[Array, Array]:
    """Errors and log variances for unit innovations, where delta = tanh(eta / 2) / 2."""
    twice = np.tanh(eta / 2)
    if np.ptp(twice):
        log_var, error = (
            np.polynomial.chebyshev.chebval(twice, one, tensor=False) for one in _series(x[None])
        )
    else:
        log_var, error = _at(twice[0] / 2, x[None])
    room = 2 * special.expit(-eta[0])
    log_var[0] = special.gammaln(room) - 2 * special.gammaln((1 + room) / 2)
    return error, log_var
