"""Processes of several channels: each maps u = t/T to its AR matrices, MA matrices and innovation covariance."""

from functools import cache, partial

import numpy as np

FREQUENCY = 0.001 + np.arange(50) / 100
_BURN_IN = 200


def _two_rhythms(drive, u):
    """After Zhao and Prado. The second channel drives the first."""
    radius, period = np.array([0.85 + u / 10, 0.95 - u / 10]), np.array([5 + 15 * u, 15 - 10 * u])
    first = np.diag(radius * np.cos(2 * np.pi / period)) + drive * np.eye(2, k=1)
    return [first, np.diag(-(radius**2))], [], np.eye(2)


def _slow_ma(u):
    """After Li and Krafty, as is the next."""
    own = 1.112 * (1 - 1.781 * np.array([np.sin(np.pi * u / 2), np.cos(0.4 * np.pi * u)]))
    return [], [np.diag(own + 1) - 1, np.diag([0.5, -1.2])], 0.2 + 0.8 * np.eye(2)


def _jump_ma(u):
    turning = np.array([[0, 0, 0], [0, -0.5, 0], [0.1, 0.3, 0]]) * (1 if u <= 0.5 else -1)
    first = np.array([[0.6, 0, 0], [0.2, 0, 0], [0, 0, 0.4]]) + turning
    return [], [first, np.diag([0.3, 0.3, 0])], 0.6 + 0.4 * np.eye(3)


def _three(first_link, second_link, u):
    """A resonance whose frequency drifts, then a low-pass channel, then another resonance."""
    first = np.array([[1.2 - 0.4 * u, 0, 0], [first_link, 0.5, 0], [0, second_link, -0.3]])
    return [first, np.diag([-0.7, 0, -0.5])], [], np.diag([1, 1 + u, 1])


def _waxing(u):
    return _three(0.4 + 0.4 * np.sin(3 * np.pi * u), 0.6 * u, u)


def _switching(u):
    on = 0.3 < u <= 0.65
    first = np.array([[1.1, 0.4 * (u > 0.65)], [0.6 * on, 0.2]])
    return [first, np.diag([-0.8, -0.3])], [], np.array([[1, 0.4], [0.4, 1 + on]])


def _mixed(u):
    """Two rhythms that three sensors pick up, without delay and with weights that drift."""
    sensors = np.array([[1, 0.3 + u / 2, 0.2], [0.8 - u / 2, 1, -0.3], [0.4, -0.5, 1]])
    lags = np.diag([1.5, 0.2 + u / 2, 0.3]), np.diag([-0.85, -0.8, 0])
    return [sensors @ one @ np.linalg.inv(sensors) for one in lags], [], sensors @ sensors.T


def _arma(u):
    first = np.array([[0.7, 0.3 * np.cos(np.pi * u)], [0, -0.5 + u]])
    return [first], [np.array([[0.6, 0], [0.5, 0.7 - u]])], np.array([[1, 0.5 - u], [0.5 - u, 1]])


PUBLISHED = {
    "apart": (partial(_two_rhythms, 0), 1024),
    "driven": (partial(_two_rhythms, -0.8), 1024),
    "slow_ma": (_slow_ma, 1024),
    "jump_ma": (_jump_ma, 600),
}
OWN = {
    "waxing": (_waxing, 1024),
    "switching": (_switching, 1024),
    "mixed": (_mixed, 1024),
    "arma": (_arma, 800),
}
LINKED = {"independent": (partial(_three, 0, 0), 1024), "chain": (partial(_three, 0.5, 0.5), 1024)}
PROCESSES = PUBLISHED | OWN | LINKED


@cache
def matrices(name):
    """The AR and MA matrices, shaped (time, lag, K, K), and the covariances."""
    process, length = PROCESSES[name]
    ar, ma, cov = map(np.array, zip(*map(process, np.arange(1, length + 1) / length), strict=True))
    return *(one.reshape(length, one.shape[1], *cov.shape[1:]) for one in (ar, ma)), cov


def simulate(name, seed):
    """Shaped (time, channel), from the difference equation."""
    ar, ma, cov = (np.concatenate([one[[0] * _BURN_IN], one]) for one in matrices(name))
    normals = np.random.default_rng(seed).standard_normal(cov.shape[:2])
    shocks = np.einsum("tij,tj->ti", np.linalg.cholesky(cov), normals)
    x = shocks.copy()
    for t in range(10, len(x)):
        for weights, past in (ar[t], x), (ma[t], shocks):
            x[t] += np.einsum("lij,lj->i", weights, past[t - 1 : t - 1 - len(weights) : -1])
    return x[_BURN_IN:]


def spectra(ar, ma, cov):
    """Log one-sided densities (time, frequency, channel), and squared coherences (time, frequency, pair)."""

    def polynomial(lags):
        waves = np.exp(-2j * np.pi * np.outer(FREQUENCY, np.arange(1, lags.shape[1] + 1)))
        return np.eye(cov.shape[1]) + np.einsum("fl,tlij->tfij", waves, lags)

    transfer = np.linalg.solve(polynomial(-ar), polynomial(ma))
    cross = transfer @ cov[:, None] @ transfer.conj().mT
    power, (i, j) = cross.diagonal(0, 2, 3).real, np.triu_indices(cov.shape[1], 1)
    return np.log(2 * power), abs(cross[..., i, j]) ** 2 / (power[..., i] * power[..., j])


def links(name):
    """Whether each source drives each target, for a process with no moving average."""
    return matrices(name)[0].any((0, 1)).T
