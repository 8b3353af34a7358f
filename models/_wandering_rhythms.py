"""A long recording like sleep EEG: a slow rhythm near 3 Hz and a fast one near 14 Hz, which wander, wax and wane."""

import numpy as np
from scipy.interpolate import CubicSpline

RATE = 100
FREQUENCY = np.linspace(0.5, 49.5, 99)


def equation(length, seed, seconds):
    """The AR(4) polynomial (time, 5) and the innovation sd, from four curves that take a new value every `seconds`."""
    spacing = seconds * RATE
    times = spacing * np.arange(-(-length // spacing) + 2)
    values = np.random.default_rng([seed, 0]).uniform(-1, 1, (len(times), 4))
    slow, sharpness, fast, loudness = CubicSpline(times, values)(np.arange(length)).T
    polynomial = np.zeros((length, 5))
    polynomial[:, 0] = 1
    for radius, hertz in (0.88, 3 + slow), (np.tanh(1.4 + 0.4 * sharpness), 14 + 3 * fast):
        first, second = np.broadcast_arrays(-2 * radius * np.cos(2 * np.pi * hertz / RATE), radius**2)
        polynomial += first[:, None] * np.roll(polynomial, 1, 1) + second[:, None] * np.roll(polynomial, 2, 1)
    return polynomial, np.exp(loudness / 2)


def simulate(length, seed, seconds=5):
    polynomial, sd = equation(length, seed, seconds)
    x = np.pad(sd * np.random.default_rng([seed, 1]).standard_normal(length), (4, 0))
    for t, weights in enumerate(polynomial[:, :0:-1]):
        x[t + 4] -= weights @ x[t : t + 4]
    return x[4:]


def log_density(polynomial, sd):
    """One-sided and per hertz, shaped (time, frequency)."""
    waves = np.exp(-2j * np.pi / RATE * np.outer(np.arange(polynomial.shape[1]), FREQUENCY))
    return 2 * np.log(sd[:, None] / abs(polynomial @ waves)) + np.log(2 / RATE)
