"""Spectral measures of a VAR. Each takes its `Matrices` at n points and F angular frequencies.

Results are shaped (K, K, n, F): with the channels first, small matrices are inverted by whole-array steps.
"""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.matrices import Matrices

_MOST_DOUBLINGS = 30


def _at_frequencies(coefficients: Array, angles: Array) -> Array:
    """Polynomials in the backshift, whose coefficients are along the last axis."""
    waves = np.exp(-1j * np.outer(np.arange(coefficients.shape[-1]), angles)).view(float)
    return (coefficients.reshape(-1, len(waves)) @ waves).view(complex).reshape(*coefficients.shape[:-1], -1)


def _polynomial(model: Matrices) -> Array:
    """I - A1 B - ..: (n, p + 1, K, K)."""
    points, _, count, _ = model.lags.shape
    return np.concatenate([np.broadcast_to(np.eye(count), (points, 1, count, count)), -model.lags], 1)


def inverse_spectra(model: Matrices, angles: Array) -> Array:
    """The inverse of `cross_spectra`."""
    whitened = _at_frequencies((model.whitener[:, None] @ _polynomial(model)).transpose(2, 3, 0, 1), angles)
    result, conjugate = np.empty_like(whitened), whitened.conj()
    for i in range(len(result)):
        result[i, i:] = (conjugate[:, i, None] * whitened[:, i:]).sum(0)
        result[i + 1 :, i] = result[i, i + 1 :].conj()
    return result


def cross_spectra(model: Matrices, angles: Array) -> Array:
    """2 pi times the spectral matrix. The angle of [i, j] is positive where i leads j."""
    matrix = inverse_spectra(model, angles)
    for k in range(len(matrix)):  # Gauss-Jordan, which needs no pivoting on a positive definite matrix
        column, pivot = matrix[:, k].copy(), 1 / np.abs(matrix[k, k].real).clip(1e-300)
        matrix[:, k], matrix[k, k] = 0, 1
        matrix[k] *= pivot
        for i in range(len(matrix)):
            if i != k:
                matrix[i] -= column[i] * matrix[k]
    return matrix


def powers(matrix: Array) -> Array:
    """The diagonal, shaped (K, n, F)."""
    return np.abs(np.einsum("ii...->i...", matrix).real)


def _normalised(matrix: Array) -> Array:
    diagonal = powers(matrix)
    return (matrix.real**2 + matrix.imag**2) / (diagonal[:, None] * diagonal)


def _imaginary(matrix: Array) -> Array:
    diagonal = powers(matrix)
    return matrix.imag**2 / (diagonal[:, None] * diagonal)


def coherence(model: Matrices, angles: Array) -> Array:
    return _normalised(cross_spectra(model, angles))


def imaginary_coherence(model: Matrices, angles: Array) -> Array:
    """The squared imaginary part of the coherency (Nolte et al.). Sources that are mixed without a lag have none."""
    return _imaginary(cross_spectra(model, angles))


def imaginary_partial_coherence(model: Matrices, angles: Array) -> Array:
    return _imaginary(inverse_spectra(model, angles))


def partial_coherence(model: Matrices, angles: Array) -> Array:
    return _normalised(inverse_spectra(model, angles))


def pdc(model: Matrices, angles: Array) -> Array:
    """Squared generalised partial directed coherence (Baccalá and Sameshima), by source and target."""
    sd = np.sqrt((model.root**2).sum(2))
    values = _at_frequencies((_polynomial(model) / sd[:, None, :, None]).transpose(3, 2, 0, 1), angles)
    squares = values.real**2 + values.imag**2
    return squares / squares.sum(1, keepdims=True)


def _steady_error(transition: Array, gain: Array, noise: Array) -> Array:
    """P = F P (I + G P)^-1 F' + Q, by the doubling algorithm."""
    a, g, p, size = transition.mT, gain, noise, transition.shape[1]
    for _ in range(_MOST_DOUBLINGS):
        solved = np.linalg.inv(np.eye(size) + g @ p)
        forward = solved @ a
        p, g, a = p + a.mT @ p @ forward, g + a @ solved @ g @ a.mT, a @ forward
        if not np.abs(a).max() > 1e-6:  # what is left to add goes as its square
            break
    return p


def _from_one_source(model: Matrices, source: int, angles: Array) -> Array:
    """Without the source, its last p values are a hidden state (Gutknecht and Barnett). The Kalman filter of that
    state gives the other channels' innovations, and the share of each that is its own shock's.
    """
    points, order, count, _ = model.lags.shape
    rest, cov = np.delete(np.arange(count), source), model.root @ model.root.mT
    loads, among, shared = (
        model.lags[:, :, rest, source].mT,
        cov[:, rest][:, :, rest],
        np.zeros((points, order, count - 1)),
    )
    transition, noise = np.tile(np.eye(order, k=-1), (points, 1, 1)), np.zeros((points, order, order))
    transition[:, 0], shared[:, 0], precision = (
        model.lags[:, :, source, source],
        cov[:, source, rest],
        np.linalg.inv(among),
    )
    noise[:, 0, 0] = 1 / (model.whitener[:, :, source] ** 2).sum(1)
    error = _steady_error(transition - shared @ precision @ loads, loads.mT @ precision @ loads, noise)
    reduced = loads @ error @ loads.mT + among
    gain = (transition @ error @ loads.mT + shared) @ np.linalg.inv(reduced)
    closed, drive, own = transition - gain @ loads, shared - gain @ among, among.diagonal(0, 1, 2)
    # Faddeev and LeVerrier's recursion gives each transfer function as a ratio of polynomials.
    below, above, adjugate = [np.ones(points)], [own], np.tile(np.eye(order), (points, 1, 1))
    for lag in range(1, order + 1):
        response, adjugate = (loads @ adjugate * drive.mT).sum(2), closed @ adjugate
        below.append(-np.trace(adjugate, 0, 1, 2) / lag)
        above.append(response + below[-1][:, None] * own)
        adjugate += below[-1][:, None, None] * np.eye(order)
    top, bottom = (np.abs(_at_frequencies(np.array(one).T, angles)) for one in (above, below))
    return np.log((reduced.diagonal(0, 1, 2) * own).T[..., None] * (bottom / top) ** 2).clip(0)


def granger(model: Matrices, angles: Array) -> Array:
    """Geweke's (1984) measure given the other channels, by source and target."""
    points, order, count, _ = model.lags.shape
    result = np.zeros((count, count, points, len(angles)))
    for source in range(count if order else 0):
        result[source, np.arange(count) != source] = _from_one_source(model, source, angles)
    return result
