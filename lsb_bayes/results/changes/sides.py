"""The states on the two sides of a change: what sets them apart, by how much, and where one gives way to the other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from lsb_bayes._support.checks import Array
from lsb_bayes.data.series import Series
from lsb_bayes.results.changes import noises, wording
from lsb_bayes.results.changes.record import What

_DELTAS = np.arange(-0.4, 0.61, 0.05)
_LONGEST_MEMORY = 1000
_DFS = np.array([3.0, 5.0, 10.0, 100.0])
_FEWEST = 6  # rows on a side, beyond its coefficients
_TEMPER = 0.85  # the two states are estimates, which a likelihood ratio takes for the truth


@dataclass(frozen=True)
class Rows:
    """The regression of `x` on a constant and its `lags`. `scale` is a first guess at the size of each error."""

    x: Array
    lags: list[int]
    usable: Array
    scale: Array

    def columns(self, part: slice) -> Array:
        """(rows, the constant, each lag, then x itself)."""
        at = np.arange(len(self.x))[part]
        return np.column_stack([np.ones(len(at)), noises.lagged(self.x, [*self.lags, 0], at)])

    def errors(self, part: slice) -> Array:
        """Those of the regression over this part alone; of the whole, if the part is too short for its own."""
        columns, root = self.columns(part), self.usable[part] / self.scale[part]
        spare = np.count_nonzero(root) - columns.shape[1]
        if spare < 2 * columns.shape[1] and len(columns) < len(self.x):
            return self.errors(slice(None))[part]
        factor = noises.triangle(columns * root[:, None])
        errors = columns[:, -1] - columns[:, :-1] @ _coefficients(factor, columns.shape[1] - 1)
        return errors * np.sqrt(1 + columns.shape[1] / max(spare, 1))


def _coefficients(factor: Array, count: int) -> Array:
    """Those of the last column on the first `count`, from the Cholesky factor of all their products."""
    return linalg.solve_triangular(factor[:count, :count].T, factor[-1, :count], check_finite=False)


def _left(factor: Array) -> Array:
    """The sum of squares that is left after the first 1, 2, .. columns."""
    return np.cumsum(factor[-1, ::-1] ** 2)[::-1][1:]


@dataclass(frozen=True)
class _Model:
    """Two states. `errors` (2, rows) are over the whole window; `shapes` are draws of each state's log spectrum less
    its mean, and `deltas` of its memory.
    """

    what: What
    log_evidence: float
    errors: Array
    shapes: Array | None = None
    deltas: Array | None = None


@dataclass(frozen=True)
class _Window:
    """`roots` (2, rows) weigh the rows of each side so that its errors are of size 1, and are 0 elsewhere."""

    rows: Rows
    part: slice
    columns: Array
    roots: Array

    @property
    def counts(self) -> Array:
        return np.count_nonzero(self.roots, axis=1)

    def loglik(self, left: Array) -> Array:
        """From each side's sums of squares, along the first axis."""
        counts = self.counts.reshape(2, *[1] * (left.ndim - 1))
        return -counts / 2 * np.log(left / counts)

    def amplitude(self) -> _Model:
        factor = noises.triangle(self.columns * self.roots.sum(0)[:, None])
        price = np.log(self.counts.sum()) / 2 * np.arange(len(factor) - 1)
        count = 1 + int(np.argmin(self.counts.sum() / 2 * np.log(_left(factor)) + price))
        errors = self.columns[:, -1] - self.columns[:, :count] @ _coefficients(factor, count)
        loglik = self.loglik(self.roots**2 @ errors**2).sum()
        return _Model("amplitude", loglik - price[count - 1], np.array([errors, errors]))

    def spectrum(self) -> _Model:
        factors = [noises.triangle(self.columns * root[:, None]) for root in self.roots]
        most = min(len(factors[0]) - 1, self.counts.min() - _FEWEST)
        price = np.log(self.counts).sum() / 2 * np.arange(most)
        logs = self.loglik(np.array([_left(one)[:most] for one in factors])).sum(0) - price
        # The order that tells the sizes is chosen leniently: a peak that is smoothed away would be misreported.
        count = 2 + int(np.argmax((logs + price - 3 * np.arange(most))[1:]))
        waves = np.exp(-1j * np.outer(self.rows.lags[: count - 1], wording.ANGLES))
        rng, errors, shapes = np.random.default_rng(0), [], []
        for factor, size in zip(factors, self.counts, strict=True):
            phi = _coefficients(factor, count)
            errors.append(self.columns[:, -1] - self.columns[:, :count] @ phi)
            normals = rng.standard_normal((count, wording.DRAWS)) * np.sqrt(_left(factor)[count - 1] / size)
            draws = phi + linalg.solve_triangular(factor[:count, :count].T, normals).T
            shapes.append(-2 * np.log(np.abs(1 - draws[:, 1:] @ waves)))
        return _Model("spectrum", logs[1:].max(), np.array(errors), np.array(shapes))

    def memory(self) -> _Model:
        """Fractional noise on each side, alone or with one AR(1) factor for both."""
        first = max(self.part.start - _LONGEST_MEMORY, 0)
        x, offset = self.rows.x[first : self.part.stop], self.part.start - first
        means = self.roots**2 @ x[offset:] / (self.roots**2).sum(1)
        filters = [noises.fractional_weights(delta, min(len(x), _LONGEST_MEMORY)) for delta in _DELTAS]
        of_x, of_one = (
            np.array([noises.filtered(one, ar) for ar in filters]) for one in (x, np.ones(len(x)))
        )
        errors = np.pad(of_x - means[:, None, None] * of_one, ((0, 0), (0, 0), (1, 0)))
        now, before = errors[..., offset + 1 :], errors[..., offset:-1]
        pairs = (now, now), (now, before), (before, before)
        sums = [np.einsum("st,sdt,sdt->sd", self.roots**2, *pair) for pair in pairs]
        phis = np.linspace(-0.9, 0.9, 19)[:, None]
        logs = self.loglik(sums[0][:, None] - 2 * phis * sums[1][:, None] + phis**2 * sums[2][:, None])
        joint = logs.max(2).sum(0) - np.log(self.counts.sum()) / 2 * (np.abs(phis[:, 0]) > 0.01)
        best = int(joint.argmax())
        at, shares = logs[:, best].argmax(1), np.cumsum(special.softmax(logs[:, best], axis=1), axis=1)
        uniforms = np.random.default_rng(0).random((2, wording.DRAWS))
        deltas = np.array(
            [
                np.interp(u, np.r_[0, share], np.r_[_DELTAS[0] - 0.025, _DELTAS + 0.025])
                for u, share in zip(uniforms, shares, strict=True)
            ]
        )
        shapes = -2 * deltas[..., None] * np.log(2 * np.sin(wording.ANGLES / 2))
        evidence = joint[best] - np.log(self.counts).sum() / 2
        return _Model("memory", evidence, (now - phis[best] * before)[[0, 1], at], shapes, deltas)


@dataclass(frozen=True)
class Sides:
    """The best account of two stretches. `inside` (2, rows) marks the usable rows of each."""

    model: _Model
    part: slice
    inside: Array
    errors: Array
    values: Array

    @classmethod
    def fit(
        cls, rows: Rows, smooth: Array, early: slice, late: slice, kinds: Sequence[str]
    ) -> "Sides | None":
        """None if a side is too short. `smooth` is a known course of the amplitude, which is taken out."""
        part = slice(early.start, late.stop)
        at, columns = np.arange(part.start, part.stop), rows.columns(part) / smooth[part, None]
        inside = np.array([at < early.stop, at >= max(late.start, early.stop)]) & rows.usable[part]
        if inside.sum(1).min() < _FEWEST + 2 or inside.sum() < columns.shape[1] + _FEWEST:
            return None
        roots, errors = inside / rows.scale[part] * smooth[part], None
        for _ in range(2):
            errors = _Window(rows, part, columns, roots).amplitude().errors[0]
            usual = (inside @ np.abs(errors) / inside.sum(1))[:, None] + 1e-12
            roots = inside / np.maximum(usual, np.abs(errors) / 4)
        window = _Window(rows, part, columns, roots)
        models = []
        for kind in kinds:
            if kind == "memory":  # it filters the series itself
                model = _Window(rows, part, columns, roots / smooth[part]).memory()
                models.append((model, model.errors / smooth[part]))
            else:
                model = getattr(window, kind)()
                models.append((model, model.errors))
        model, errors = max(models, key=lambda one: one[0].log_evidence)
        return cls(model, part, inside, errors, columns[:, -1])

    def places(self, first: int, last: int) -> Array:
        """The probability that the later state starts at each sample from `first` to `last`."""
        squares, dfs = self.errors**2 + 1e-24, _DFS[:, None, None]
        counts = self.inside.sum(1, keepdims=True)
        scales = ((np.sqrt(squares) * self.inside).sum(1, keepdims=True) / counts) ** 2
        for _ in range(4):
            scales = ((dfs + 1) * squares / (dfs + squares / scales) * self.inside).sum(
                -1, keepdims=True
            ) / counts
        logs = (
            -special.betaln(dfs / 2, 0.5)
            - np.log(dfs * scales) / 2
            - (dfs + 1) / 2 * np.log1p(squares / (dfs * scales))
        )
        early, late = logs[(logs * self.inside).sum((1, 2)).argmax()] * self.inside.any(0)
        totals = np.r_[0, np.cumsum(early - late)][first - self.part.start : last + 1 - self.part.start]
        return special.softmax(_TEMPER * totals)

    def _log_ratio(self, values: Array) -> Array:
        """Draws of the log of the later mean square over the earlier, for values that may be correlated."""
        means, variance = [], 0.0
        for row, inside in zip(values, self.inside, strict=True):
            squares = row[inside] ** 2 + 1e-24
            batches = [one.mean() for one in np.array_split(squares, min(len(squares) // 2, 20))]
            means.append(squares.mean())
            variance += (
                max(np.var(batches, ddof=1) / len(batches), squares.var() / len(squares)) / means[-1] ** 2
            )
        normals = special.ndtri((np.random.default_rng(0).permutation(wording.DRAWS) + 0.5) / wording.DRAWS)
        return np.log(means[1] / means[0]) + np.sqrt(variance) * normals

    def in_words(self, series: Series, drift: bool = False) -> tuple[What, str]:
        """It is the amplitude that changed if the log spectrum moved as a whole by more than it changed in shape."""
        model, shift = self.model, self._log_ratio(self.errors)
        if model.shapes is None:
            return "amplitude", wording.amplitude(shift)
        bending, power = model.shapes[1] - model.shapes[0], self._log_ratio(np.array([self.values] * 2))
        if not drift and abs(shift.mean()) > bending.mean(0).std():
            return "amplitude", wording.amplitude(power)
        if model.deltas is not None:
            return "memory", wording.memory(*model.deltas)
        size = wording.spectrum(series, bending + shift[:, None])
        if abs(power.mean()) > np.log(2) + power.std():
            size += f", and the amplitude {wording.moved(wording.DECIBELS * power, 'dB')}"
        return "spectrum", size
