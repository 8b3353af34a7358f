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


def _series(columns: Array) -> Array:
    """(1 + len(columns), terms, T): the log variance, then the errors of each column."""
    length = columns.shape[1]
    terms, size = term_count(length), fft.next_fast_len(2 * length, real=True)
    values, lag = np.zeros((1 + len(columns), terms, length)), np.arange(1, length)
    for node, delta in enumerate(np.cos(np.pi * (np.arange(terms) + 0.5) / terms) / 2):
        pi, a = (np.cumprod(np.r_[1, (lag - shift - delta) / lag]) for shift in (1, 0))
        values[1:, node] = fft.irfft(fft.rfft(pi, size) * fft.rfft(a * columns, size), size)[:, :length] / a
        first = special.gammaln(2 - 2 * delta) - 2 * special.gammaln(2 - delta)
        values[0, node, 1:] = first + np.cumsum(np.r_[0, np.log1p(-((delta / (lag[1:] - delta)) ** 2))])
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
    log_var, error = (
        np.polynomial.chebyshev.chebval(np.tanh(eta / 2), one, tensor=False) for one in _series(x[None])
    )
    room = 2 * special.expit(-eta[0])
    log_var[0] = special.gammaln(room) - 2 * special.gammaln((1 + room) / 2)
    return error, log_var
