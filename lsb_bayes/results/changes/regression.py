"""The evidence for a given set of breaks.

A series is a sum of breaks, a polynomial and correlated noise. The sizes of the breaks and of the polynomial's terms
are integrated out, and the noise and the degree are summed over. Shifting a break shifts its whitened shape, so
one correlation gives the evidence for it at every position.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from lsb_bayes._support.checks import Array
from lsb_bayes.results.changes.noises import Whitener

JUMP, BEND, SHORT_EASE, LONG_EASE = range(4)
EASES = (1 / 7, 1 / 3)  # how much of the series a smooth step takes
_STEEPNESS = 25  # the usual bend gains the height of the usual jump in 1/25 of the series
_CURVED = 0.25  # beside a bend, a curved trend is less likely by this factor
_SIZE_DF = 2.0  # the sizes of breaks have Student's prior
_TAILS = ((3.0, 0.06), (8.0, 0.2))  # degrees of freedom of the errors, with priors; the rest is normal
_TIED = 0.25  # the odds that a jump and a bend come together
_JITTER = 1e-11


class Break(NamedTuple):
    """`at` is the first sample that it moves."""

    at: int
    shape: int


type Breaks = tuple[Break, ...]


@dataclass(frozen=True)
class Prior:
    """
    Attributes
    ----------
    size
        The usual height of a jump, and of a trend.
    shapes
        The odds of one more jump, bend, short smooth step and long one.
    degrees
        The probability of each degree of the polynomial, from 0.
    noises
        White noise comes first.
    gap
        The fewest samples that a state lasts.
    grain
        Detail finer than this is not read: the evidence is as if white noise of this sd had been added.
    restless
        What multiplies the odds of there being any break, in a noise that wanders.
    """

    size: float
    shapes: Sequence[float] | Array
    degrees: Array
    noises: Sequence[Whitener]
    gap: int
    grain: float = 0.0
    restless: float = 1.0


def degree_prior(flat: float, straight: float, most: int) -> Array:
    curved = 1 / np.arange(2, most + 1)
    return np.r_[flat, straight, (1 - flat - straight) * curved / curved.sum()]


def log_sum(logs: Array, axis: int | None = None) -> Array:
    """As SciPy's logsumexp, whose checks take longer than these small sums."""
    return np.logaddexp.reduce(logs.ravel() if axis is None else logs, axis=axis or 0)


def _tail_gain(squares: Array) -> Array:
    """By how much the log-likelihood of each row of squared errors rises if it may have heavy tails."""
    squares, count = squares + 1e-300, squares.shape[1]
    squares /= squares.mean(1, keepdims=True)
    logs = [np.full(len(squares), np.log(1 - sum(prior for _, prior in _TAILS)))]
    for df, prior in _TAILS:
        scale = np.sqrt(squares).mean(1, keepdims=True) ** 2
        for _ in range(2):
            scale = ((df + 1) * squares / (df + squares / scale)).mean(1, keepdims=True)
        each = -special.betaln(df / 2, 0.5) - np.log(df * scale[:, 0] / (2 * np.pi * np.e)) / 2
        logs.append(np.log(prior) + count * each - (df + 1) / 2 * np.log1p(squares / (df * scale)).sum(1))
    return log_sum(np.array(logs), 0)


@dataclass(frozen=True)
class Evidence:
    """`logs` is the log joint density of the data and the breaks with each (noise, degree)."""

    breaks: Breaks
    logs: Array
    ridges: Array

    @cached_property
    def log(self) -> float:
        return float(log_sum(self.logs))

    def leading(self, count: int, least_degree: int = 0) -> list[tuple[int, int]]:
        logs = self.logs[:, least_degree:]
        order = np.argsort(-logs, axis=None)[:count]
        pairs = (divmod(int(at), logs.shape[1]) for at in order if logs.flat[at] >= logs.max() - 3)
        return [(noise, least_degree + degree) for noise, degree in pairs]


class Regression:
    """`y` is (series, n): several series share their breaks and their noise. `weights` are relative precisions, and
    0 at gaps. The rows of `known` are always in the regression. A line may be as high as `height`.
    """

    def __init__(
        self, y: Array, weights: Array, prior: Prior, known: Array | None = None, height: float = 0
    ) -> None:
        self.y, self.weights, self.prior = y, weights, prior
        self.width, self.length = y.shape
        self.seen, self.padded = weights > 0, fft.next_fast_len(2 * self.length, real=True)
        self.count = self.width * int(self.seen.sum())

        steps = np.arange(1, self.length + 1)
        self.spans = np.array([0, 0, *(max(4, round(share * self.length)) for share in EASES)])
        eases = [(1 - np.cos(np.pi * np.minimum(steps / span, 1))) / 2 for span in self.spans[2:]]
        self.shapes = np.array([np.ones(self.length), _STEEPNESS * steps / self.length, *eases])
        degrees = np.arange(len(prior.degrees))
        polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, self.length), degrees[-1]).T
        polynomials *= np.maximum(degrees, 1)[:, None] ** -1.0
        polynomials[:2] *= max(1, height / prior.size)
        polynomials[0] *= 2
        self.fixed = np.vstack([*([] if known is None else [known]), polynomials])
        self.first_degree = len(self.fixed) - len(degrees)

        precision = np.tile(weights * 1.0, (len(prior.noises), 1))
        for row, noise in zip(precision, prior.noises, strict=True):
            row[: noise.start] *= noise.trust
        self.roots = np.sqrt(precision)
        jacobians = self.width / 2 * np.log(precision[:, self.seen]).sum(1)
        self.log_priors = (
            np.log(prior.degrees) + (jacobians + [one.log_prior for one in prior.noises])[:, None]
        )

        responses = np.array([noise.response(self.length) for noise in prior.noises])
        self.blurs = prior.grain**2 * np.cumsum(responses**2, 1) * precision
        filters = self.spectrum(responses)[:, None]
        self.responses = self.inverse(filters * self.spectrum(self.shapes))
        self.white_y, self.white_fixed = (
            self.inverse(filters * self.spectrum(rows)) * self.roots[:, None] for rows in (y, self.fixed)
        )
        self.restless = np.log(prior.restless) * np.array([[noise.wanders] for noise in prior.noises])
        self.totals = (self.white_y**2).sum((1, 2)) + self.width * self.blurs.sum(1) + 1e-300
        self.rough_variances = self.totals / self.count
        self._scans: dict[int, tuple[Array, Array]] = {}
        self._evidence: dict[Breaks, Evidence] = {}

    def spectrum(self, rows: Array) -> Array:
        return fft.rfft(rows, self.padded)

    def inverse(self, spectra: Array) -> Array:
        return fft.irfft(spectra, self.padded)[..., : self.length]

    def columns(self, breaks: Breaks, noises: slice = slice(None)) -> Array:
        """Whitened and weighted, shaped (noises, breaks and then fixed columns, n)."""
        fixed = self.white_fixed[noises]
        columns = np.zeros((len(fixed), len(breaks) + fixed.shape[1], self.length))
        columns[:, len(breaks) :] = fixed
        for j, (at, shape) in enumerate(breaks):
            columns[:, j, at:] = self.responses[noises, shape, : self.length - at] * self.roots[noises, at:]
        return columns

    def plain_columns(self, breaks: Breaks) -> Array:
        shifted = (np.r_[np.zeros(at), self.shapes[shape, : self.length - at]] for at, shape in breaks)
        return np.vstack([*shifted, self.fixed])

    def log_prior(self, breaks: Breaks) -> float:
        """Against there being none. Their number is geometric, and each is anywhere."""
        shapes = dict(reversed(breaks))
        count = len(shapes)
        places = sum(np.log(self.prior.shapes[shape] / self.length) for shape in shapes.values())
        number = special.gammaln(count + 1)
        return float(number + places + (len(breaks) - count) * np.log(_TIED))

    def evidence(self, breaks: Breaks) -> Evidence:
        if breaks not in self._evidence:
            self._evidence[breaks] = self._weigh(breaks)
        return self._evidence[breaks]

    @property
    def weighed(self) -> list[Evidence]:
        """Every set of breaks so far, best first."""
        return sorted(self._evidence.values(), key=lambda one: -one.log)

    def _weigh(self, breaks: Breaks) -> Evidence:
        columns, count = self.columns(breaks), len(breaks)
        products, cross = columns @ columns.mT, columns @ self.white_y.mT
        each, diagonal, first = (
            np.arange(len(columns)),
            np.arange(columns.shape[1]),
            count + self.first_degree,
        )
        products[:, diagonal, diagonal] *= 1 + _JITTER
        variances, stretch = self.rough_variances, np.ones(columns.shape[:2])
        stretch[:, :count] = 100
        # The first round learns the noise's variance and the breaks' sizes, which set the second's priors.
        for final in (False, True):
            ridges = variances[:, None] / (stretch * self.prior.size**2)
            factor = np.linalg.cholesky(products + ridges[:, None] * np.eye(len(diagonal)))
            inverse = np.linalg.inv(factor)
            scores = inverse @ cross
            left = self.totals[:, None] - np.cumsum((scores**2).sum(2), 1)[:, first:]
            left = np.maximum(left, _JITTER * self.totals[:, None])
            occam = np.cumsum(np.log(np.sqrt(ridges) / factor[:, diagonal, diagonal]), 1)[:, first:]
            logs = self.log_priors + self.width * occam - self.count / 2 * np.log(left)
            best = logs.argmax(1)
            inverse *= (diagonal <= first + best[:, None])[..., None]
            sizes = inverse.mT @ scores
            if not final:
                variances = left[each, best] / self.count
                squares = (sizes**2).sum(2) + self.width * variances[:, None] * (inverse**2).sum(1)
                stretch[:, :count] = (_SIZE_DF + squares[:, :count] / self.prior.size**2) / (
                    _SIZE_DF + self.width
                )
        # Student's prior is a normal one whose variance is stretched, at this price.
        price = _SIZE_DF / 2 * (np.log(stretch) + 1 / stretch - 1).sum(1)
        near = np.flatnonzero(logs.max(1) > logs.max() - 10 - 0.2 * self.count)
        squares = (self.white_y[near] - sizes[near].mT @ columns[near]) ** 2 + self.blurs[near, None]
        logs[near] += _tail_gain(squares[..., self.seen].reshape(len(near), -1))[:, None]
        logs[:, 2:] += np.log(_CURVED) if any(shape == BEND for _, shape in breaks) else 0
        logs += self.restless if breaks else 0
        return Evidence(breaks, logs - price[:, None] + self.log_prior(breaks), ridges)

    def scan_terms(self, noise: int) -> tuple[Array, Array]:
        """What correlates a row with each whitened shape, and each shape's squared length at each position."""
        if noise not in self._scans:
            responses = self.responses[noise]
            lengths = self.inverse(self.spectrum(self.roots[noise] ** 2) * self.spectrum(responses**2).conj())
            self._scans[noise] = self.spectrum(responses).conj(), lengths
        return self._scans[noise]

    def allowed(self, others: Breaks) -> Array:
        """Where a break of each shape may join these: the log of its prior odds, but for that of their number."""
        gap, at = self.prior.gap, np.arange(self.length)
        fits = (at >= gap) & (at <= self.length - np.maximum(gap, self.spans * 2 // 3)[:, None])
        shares = np.array(self.prior.shapes)
        odds = fits * shares[:, None] / self.length
        for other, shape in others:
            odds[slice(0, 2) if shape <= BEND else shape, max(other - gap + 1, 0) : other + gap] = 0
        for other, shape in others:
            if shape <= BEND and shares[1 - shape] and (other, 1 - shape) not in others:
                odds[1 - shape, other] = _TIED
        return np.log(odds, out=np.full(odds.shape, -np.inf), where=odds > 0)


class Solution:
    """The regression under one noise and one degree."""

    def __init__(
        self, of: Regression, breaks: Breaks, noise: int, degree: int, ridges: Array | None = None
    ) -> None:
        self.of, self.breaks, self.noise, self.degree = of, breaks, noise, degree
        self.columns = of.columns(breaks, slice(noise, noise + 1))[
            0, : len(breaks) + of.first_degree + degree + 1
        ]
        vague = of.rough_variances[noise] / (10 * of.prior.size) ** 2
        self.ridges = np.full(len(self.columns), vague) if ridges is None else ridges[: len(self.columns)]
        products, y = self.columns @ self.columns.T, of.white_y[noise]
        self.inverse = np.linalg.inv(products + np.diag(self.ridges + _JITTER * np.diag(products)))
        self.sizes = self.inverse @ (self.columns @ y.T)
        self.errors = y - self.sizes.T @ self.columns
        left = (
            (self.errors**2).sum() + of.width * of.blurs[noise].sum() + self.ridges @ (self.sizes**2).sum(1)
        )
        self.left = max(left, _JITTER * of.totals[noise])

    @classmethod
    def best(cls, of: Regression, evidence: Evidence, least_degree: int = 0) -> "Solution":
        noise, degree = evidence.leading(1, least_degree)[0]
        return cls(of, evidence.breaks, noise, degree, evidence.ridges[noise])

    @cached_property
    def _crossed(self) -> Array:
        """Each column, then the errors, times each whitened shape at each position: (rows, shapes, n)."""
        rows = self.of.spectrum(np.vstack([self.columns, self.errors]) * self.of.roots[self.noise])
        return self.of.inverse(rows[:, None] * self.of.scan_terms(self.noise)[0])

    def episode(self) -> tuple[Break, Break]:
        """The best pair of bends of which the second undoes the first. Neither may gain anything alone."""
        of, count = self.of, len(self.columns)
        ramp, crossed, best = of.responses[self.noise, BEND], self._crossed[:, BEND], (-np.inf, 0, 0)
        weights = of.spectrum(of.roots[self.noise] ** 2)
        for span in np.unique(np.geomspace(of.prior.gap, max(of.length // 4, of.prior.gap), 7).astype(int)):
            shape = ramp - np.r_[np.zeros(span), ramp[:-span]]
            lengths = of.inverse(weights * of.spectrum(shape**2).conj())[:-span]
            pair = crossed[:, :-span] - crossed[:, span:]
            free = np.maximum(
                lengths - (self.inverse @ pair[:count] * pair[:count]).sum(0), 1e-6 * np.abs(lengths)
            )
            gains = (pair[count:] ** 2).sum(0) / (free + 1e-300)
            at = of.prior.gap + int(gains[of.prior.gap : -of.prior.gap].argmax())
            best = max(best, (gains[at], at, at + int(span)))
        return Break(best[1], BEND), Break(best[2], BEND)

    @cached_property
    def scan(self) -> Array:
        """Log Bayes factors, shaped (breaks + 1, shapes, n), for a break of each shape at each position: in place of
        each of the present ones, and then beside them all.
        """
        of, count = self.of, len(self.breaks)
        lengths, crossed = of.scan_terms(self.noise)[1], self._crossed.reshape(len(self._crossed), -1)
        with_columns, with_errors = crossed[: len(self.columns)], crossed[len(self.columns) :]
        shares = self.inverse @ with_columns
        free = np.maximum(lengths.ravel() - (shares * with_columns).sum(0), 1e-9 * np.abs(lengths.ravel()))

        # Taking a break out is an update of rank one. The last row takes none out.
        shares = np.vstack([shares[:count], np.zeros(len(free))])
        sizes = np.vstack([self.sizes[:count], np.zeros(of.width)])
        own = np.r_[np.diag(self.inverse)[:count], 1][:, None]
        ridge = self.left / of.count / of.prior.size**2 / 2
        free = free + shares**2 / own + ridge
        squares = (sizes**2).sum(1, keepdims=True) / own
        gains = (with_errors**2).sum(0) + shares / own * (2 * sizes @ with_errors + shares * squares)
        kept = np.maximum(1 - gains / free / (self.left + squares), _JITTER)
        logs = of.width / 2 * np.log(ridge / free) - of.count / 2 * np.log(kept)
        return logs.reshape(count + 1, -1, of.length)

    def draws(self, count: int) -> Array:
        """(count, columns) sizes for the first series, the same at every call."""
        values, vectors = np.linalg.eigh(self.inverse * self.left / self.of.count)
        normals = np.random.default_rng(0).standard_normal((count // 2, len(values)))
        return self.sizes[:, 0] + np.vstack([normals, -normals]) @ (vectors * np.sqrt(values.clip(0))).T

    @cached_property
    def plain_columns(self) -> Array:
        return self.of.plain_columns(self.breaks)[: len(self.columns)]

    def part(self, *shapes: int, trend: bool = False) -> Array:
        """`plain_columns`, with zeros for all but the breaks of these shapes, and perhaps the polynomial."""
        kept = np.zeros(len(self.columns), bool)
        kept[: len(self.breaks)] = [shape in shapes for _, shape in self.breaks]
        kept[len(self.breaks) + self.of.first_degree :] = trend
        return self.plain_columns * kept[:, None]
