"""Series with one known jump, with a smooth drift, and with no change at all. None is drawn by the package."""

from collections.abc import Callable

import numpy as np
from scipy import signal

LENGTH = 600
BURN = 300

type Array = np.ndarray
type Rng = np.random.Generator


def autoregression(shocks: Array, *phis: float | Array) -> Array:
    """Each coefficient is a number, or its value at each time."""
    table = np.column_stack([np.broadcast_to(phi, len(shocks)) for phi in phis])
    x = np.zeros(len(shocks) + len(phis))
    for t, shock in enumerate(shocks):
        x[t + len(phis)] = table[t] @ x[t : t + len(phis)][::-1] + shock
    return x[len(phis) :]


def _fractional(shocks: Array, delta: float) -> Array:
    lags = np.arange(1, len(shocks))
    return signal.fftconvolve(shocks, np.cumprod(np.r_[1, (lags - 1 + delta) / lags]))[: len(shocks)]


def _garch(rng: Rng, length: int) -> Array:
    x, variance = rng.standard_normal(length), 1.0
    for t in range(length):
        x[t] *= np.sqrt(variance)
        variance = 0.05 + 0.12 * x[t] ** 2 + 0.83 * variance
    return x


def steady(kind: str, rng: Rng, length: int = LENGTH) -> Array:
    total = length + BURN
    normal, u = rng.standard_normal(total), (np.arange(total) - BURN) / length
    usual = autoregression(normal, 0.5)
    kinds: dict[str, Callable[[], Array]] = {
        "white": lambda: normal,
        "AR(1)": lambda: autoregression(normal, rng.uniform(-0.5, 0.95)),
        "AR(2)": lambda: autoregression(normal, 1.5, -0.85),
        "ARMA": lambda: signal.lfilter([1, -0.5], [1, -0.9], normal),
        "long memory": lambda: _fractional(normal, 0.35),
        "t(3)": lambda: autoregression(rng.standard_t(3, total), 0.5),
        "skewed": lambda: autoregression(rng.exponential(size=total), 0.5),
        "outliers": lambda: usual + 8 * rng.choice([-1, 0, 1], total, p=[0.005, 0.99, 0.005]),
        "GARCH": lambda: autoregression(_garch(rng, total), 0.5),
        "linear trend": lambda: usual + 8 * u,
        "curved trend": lambda: usual + rng.choice([12 * (u - 0.3) ** 2, 3 * np.sin(5 * u), np.exp(2.5 * u)]),
        "season": lambda: usual + 3 * np.sin(np.arange(total) * np.pi / 6),
        "random walk": lambda: np.cumsum(normal),
        "log-normal": lambda: np.exp(0.7 * usual),
        "low-passed": lambda: signal.lfilter(*signal.butter(4, 0.2), normal),
        "band-passed": lambda: signal.lfilter(*signal.butter(3, [0.1, 0.3], "band"), normal),
    }
    return kinds[kind]()[BURN:]


STEADY = (
    "white", "AR(1)", "AR(2)", "ARMA", "long memory", "t(3)", "skewed", "outliers", "GARCH", "linear trend",
    "curved trend", "season", "random walk", "log-normal", "low-passed", "band-passed",
)  # fmt: skip
WHATS = ("level", "slope", "amplitude", "spectrum", "memory")


def changing(what: str, rng: Rng, course: Array, size: float = 1.0) -> Array:
    """`what` follows `course` from 0 to 1, upwards or downwards. A third of the series have heavy tails."""
    course = np.r_[np.full(BURN, course[0]), course]
    total, sign, phi = len(course), rng.choice([-1, 1]), rng.uniform(0, 0.6)
    shocks = rng.standard_t(5, total) * np.sqrt(0.6) if rng.random() < 1 / 3 else rng.standard_normal(total)
    usual, swing = autoregression(shocks, phi), sign * size * (course - 0.5)
    if what == "level":
        x = usual + 2 * swing / np.sqrt(1 - phi**2)
    elif what == "slope":
        x = usual + sign * size * 30 * np.cumsum(course) / (total - BURN)
    elif what == "amplitude":
        x = autoregression(shocks * 2.5**swing, phi)
    elif what == "memory":
        x = np.where(course, *(_fractional(shocks, 0.22 + side * sign * size * 0.22) for side in (1, -1)))
    elif rng.random() < 0.5:
        x = autoregression(shocks, 0.25 + 0.9 * swing)
    else:
        x = autoregression(shocks, 1.7 * np.cos(1 + 0.5 * swing), -(0.85**2))
    return x[BURN:]


def jump(what: str, rng: Rng, size: float = 1.0) -> tuple[Array, int]:
    """A series, and the first sample of its new state. Memory shows slowly, so its series are longer."""
    length = 2000 if what == "memory" else LENGTH
    at = int(rng.integers(length // 4, 3 * length // 4))
    return changing(what, rng, 1.0 * (np.arange(length) >= at), size), at


def drift(what: str, rng: Rng) -> Array:
    """Along a line, an S or an arch."""
    u = np.linspace(0, 1, LENGTH)
    course = rng.choice([u, (1 + np.tanh(6 * (u - 0.5))) / 2, np.sin(np.pi * u)])
    return changing(what, rng, course, 2 if what == "level" else 1.3)
