"""The rivals of a break: correlated noise, as filters that whiten it; and changes of scale, as weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from lsb_bayes._support.checks import Array

_MOST_ROWS = 20_000
_CLIP = 3.0  # in local sd
_SCALE_PRICE = 10.0  # in log-likelihood, for letting the scale vary


@dataclass(frozen=True)
class Whitener:
    """The filter `ar(B) / ma(B)`. Its first `start` errors lack a past, and have the relative precision `trust`."""

    ar: Array
    log_prior: float
    ma: Sequence[float] = (1.0,)
    start: int = 0
    trust: float = 1.0

    @property
    def wanders(self) -> bool:
        """Whether the noise is at or near a unit root."""
        return bool(abs(self.ar.sum()) < 0.15 * sum(self.ma))

    def response(self, length: int) -> Array:
        padded = np.r_[self.ar, np.zeros(length)][:length]
        return signal.lfilter([1.0], self.ma, padded) if len(self.ma) > 1 else padded


def arma(share: float, pairs: Iterable[tuple[float, float]]) -> list[Whitener]:
    """Noises (1 - phi B) x = (1 - theta B) e that divide a `share` of the prior between them."""
    pairs = list(pairs)
    return [
        Whitener(
            np.array([1.0, -phi]),
            np.log(share / len(pairs)),
            (1.0, -theta),
            1,
            1 / (1 + (phi - theta) ** 2 / (1 - phi**2)) if phi < 1 else 1.0,
        )
        for phi, theta in pairs
    ]


def fractional_weights(delta: float, length: int) -> Array:
    """The coefficients of (1 - B)^delta."""
    lags = np.arange(1, length)
    return np.cumprod(np.r_[1.0, (lags - 1 - delta) / lags])


def fractional(share: float, deltas: Sequence[float], length: int) -> list[Whitener]:
    return [Whitener(fractional_weights(delta, length), np.log(share / len(deltas))) for delta in deltas]


def integrated(share: float, phis: Sequence[float]) -> list[Whitener]:
    """Noises whose first difference is an AR(1)."""
    return [Whitener(np.array([1.0, -1 - phi, phi]), np.log(share / len(phis))) for phi in phis]


def lagged(x: Array, lags: Sequence[int], rows: Array) -> Array:
    """x at each of `rows` less each of `lags`, shaped (rows, lags), with zeros before its start."""
    reach = max(lags, default=0)
    return np.r_[np.zeros(reach), x][rows[:, None] + reach - np.array(lags, int)]


def triangle(columns: Array, ridge: float = 0) -> Array:
    """The lower Cholesky factor of the products of `columns`, which may be dependent."""
    products = columns.T @ columns
    return np.linalg.cholesky(products + np.diag(1e-12 * np.diag(products) + 1e-30 + ridge))


def autoregression(
    x: Array, weights: Array, most: int, period: int = 0, price: float | None = None, grain: float = 0
) -> tuple[Array, list[int]]:
    """The filter and the lags of a regression of x on its past, which large errors do not sway.

    The lags are 1 to at most `most`, with or without two at `period`. Each costs `price`: by default, BIC's.
    """
    extra = [period, period + 1] if 1 < period <= len(x) // 4 else []
    plain = list(range(1, most + 1))
    orders = [plain, [*extra, *(lag for lag in plain if lag not in extra)]][: 1 + bool(extra)]
    rows = np.flatnonzero(weights)
    rows = rows[rows >= max([most, *extra])][:: 1 + len(x) // _MOST_ROWS]
    if len(rows) < 2 * most + 6:
        return np.ones(1), []
    price = np.log(len(rows)) / 2 if price is None else price
    root, best = np.sqrt(weights[rows]), (np.inf, np.ones(1), list[int]())
    for lags in orders:
        columns = np.column_stack([np.ones(len(rows)), lagged(x, [*lags, 0], rows)]) * root[:, None]
        if lags is plain:
            size = np.abs(
                columns[:, -1] - columns[:, :-1] @ np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
            )
            damping = np.minimum(1, (_CLIP * 1.25 * size.mean() + 1e-300) / (size + 1e-300))
        factor = triangle(columns * damping[:, None], grain**2 * weights[rows].sum())
        left = np.cumsum(factor[-1, ::-1] ** 2)[::-1][1:]
        costs = len(rows) / 2 * np.log(left) + price * np.arange(len(left))
        if costs.min() < best[0]:
            count = int(costs.argmin())
            phi = np.linalg.solve(factor[: count + 1, : count + 1].T, factor[-1, : count + 1])[1:]
            ar = np.zeros(max(lags[:count], default=0) + 1)
            ar[0], ar[lags[:count]] = 1, -phi
            best = costs.min(), ar, lags[:count]
    return best[1:]


def filtered(x: Array, ar: Array) -> Array:
    return signal.convolve(x, ar)[: len(x)]


def fitted(
    share: float, x: Array, weights: Array, period: int, difference: int = 0, grain: float = 0
) -> Whitener:
    """The autoregression that suits x, or its difference at a lag. It pays for its coefficients as in BIC."""
    taps = np.r_[1.0, np.zeros(difference - 1), -1.0] if difference else np.ones(1)
    x = filtered(x - (x[0] if difference else x.mean()), taps)
    usable = weights * (np.arange(len(x)) >= difference)
    ar, lags = autoregression(x, usable, min(16, len(x) // 12), period, grain=grain)
    squares, start = filtered(x - x.mean(), ar) ** 2 * weights, len(ar) + len(taps) - 2
    trust = min(1.0, (squares[start:].mean() + 1e-300) / (squares[: max(start, 1)].mean() + 1e-300))
    return Whitener(
        np.convolve(ar, taps), np.log(share) - len(lags) / 2 * np.log(len(x)), start=start, trust=trust
    )


def _neighbours(values: Array, width: float) -> Array:
    """Each value's neighbours on both sides, summed with weights that fall by e in `width` samples."""
    keep = np.exp(-1 / width)
    ahead, back = (signal.lfilter([0, 1], [1, -keep], side) for side in (values, values[::-1]))
    return ahead + back[::-1]


def local_scale(errors: Array, seen: Array) -> Array:
    """The size of the errors near each time, relative to the usual. Each is predicted from its neighbours, over
    the width that predicts best; that is the whole series, unless a shorter one is clearly better.
    """
    size = np.abs(errors) * seen
    usual = size.sum() / max(seen.sum(), 1)
    if not usual > 0:
        return np.ones(len(size))
    size /= usual

    def loglik(scale: Array) -> float:
        return float(-(seen * (np.log(scale) + 2.5 * np.log1p((size / scale) ** 2 / 4))).sum())

    def smoothed(width: float) -> Array:
        scale, count = np.full(size.shape, np.inf), _neighbours(seen * 1.0, width) + 1e-9
        for _ in range(3):  # a wild value should not raise the scale round it
            scale = (_neighbours(np.minimum(size, 4 * scale), width) + 1e-9) / count + 0.01
        return np.asarray(scale)

    steady = np.full(len(size), np.minimum(size, 4).sum() / seen.sum())
    scales = [smoothed(width) for width in (12, 36, 108, 324) if width < len(size) / 4]
    best = max(scales, key=loglik, default=steady)
    return best / np.median(best) if loglik(best) > loglik(steady) + _SCALE_PRICE else np.ones(len(size))


def tamed(y: Array) -> Array:
    """y with wild values, alone or in runs of up to three, pulled in to its running median, which keeps steps."""
    reach = 3 if len(y) >= 40 else 1
    middle = ndimage.median_filter(y, 2 * reach + 1, mode="mirror")
    moves = np.abs(np.r_[y[reach:] - y[:-reach], y[-reach:] - y[-2 * reach : -reach]]) / np.sqrt(2)
    size = np.maximum(moves, np.abs(y - middle))
    usual = ndimage.median_filter(size, 41, mode="mirror")
    sides = np.pad(usual, 20, "edge")
    # The noisier side sets the scale, so that an onset is not wild.
    limit = _CLIP * 1.2 * np.max([sides[:-40], usual, sides[40:], np.full(len(y), size.mean() / 4)], axis=0)
    return middle + (y - middle).clip(-limit, limit)
