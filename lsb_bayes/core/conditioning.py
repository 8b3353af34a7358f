"""One basis at the sample times, conditioned: a level, then each term's departures with mean 0 and mean square 1.

Terms are conditioned one by one, so that a term's prior does not depend on what it is added to.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Movable, sample_times
from lsb_bayes.data.transforms import differenced

_CACHED_ENTRIES, _CACHED_TERM_ENTRIES = 100_000, 500_000


@dataclass(frozen=True)
class Term:
    """One term of a basis, and its `part` of the curve's coefficients.

    `gains` is how much the differences magnify each of its functions, relative to the others. For breaks it is
    their `shares`.
    """

    basis: Basis
    part: slice
    gains: Array


@dataclass(frozen=True)
class Conditioned:
    """`rows` (size, T) span the basis; `to_written` (size, size) maps their coefficients to its own.

    Regressors are differenced at `lags`.
    """

    rows: Array
    to_written: Array
    terms: tuple[Term, ...] = ()
    lags: tuple[int, ...] = ()

    @cached_property
    def gram(self) -> Array:
        """The rows' mean products: the identity for a single smooth term."""
        return self.rows @ self.rows.T / self.rows.shape[1]

    def ahead(self, steps: int, linear: bool, of_mean: bool = True) -> Array:
        """The rows at the next samples, shaped (size, steps). A term that is no regressor holds its last value,
        or if `linear` its last slope. So does a bend, but in the mean.
        """
        length, (before, last) = self.rows.shape[1], self.rows[:, -2:].T
        rows = np.repeat(last[:, None], steps, axis=1)
        for term in self.terms:
            basis, part = term.basis, term.part
            if basis.regressor and (of_mean or basis.carrier or not basis.movable):
                future = differenced(basis.continued(length, steps, linear), self.lags)[-steps:]
                rows[part] = (future @ self.to_written[part, part] + self.to_written[0, part]).T
            elif linear or basis.continues:
                rows[part] += np.outer((last - before)[part], np.arange(1, steps + 1))
        return rows


def _dependent(basis: Basis, length: int, lags: tuple[int, ...]) -> ValueError:
    if basis.carrier:
        return ValueError(
            f"{basis!r} cannot be estimated: {basis.subject} is zero for too long. Let it follow Trend() or Breaks()."
        )
    smooth = sum(not term.regressor for term in basis.terms)
    return ValueError(
        f"The functions of {basis!r} are linearly dependent over {length} samples"
        + (" once differenced. " if lags else ". ")
        + "Remove a repeated function or use a smaller basis."
        + (" A spline or a polynomial already holds a straight line." if smooth > 1 else "")
    )


def _differenced(basis: Basis, written: Array, lags: tuple[int, ...]) -> Array:
    """The values that the differences use up are never scored, and take the average of the rest."""
    changes = differenced(written, lags)
    if (np.ptp(changes, axis=0) <= 1e-9 * np.ptp(written, axis=0)).any():
        raise ValueError(
            f"difference={lags[0] if len(lags) == 1 else lags} removes all or part of {basis!r} from the series, "
            "or leaves only a constant, so it cannot be estimated. Leave out that term, or the difference."
        )
    return np.vstack([np.tile(changes.mean(0), (sum(lags), 1)), changes])


def _smoothest_first(q: Array) -> Array:
    """The rotation of orthonormal columns that orders them by roughness."""
    length, size = len(q), q.shape[1] + 1
    stride = max(1, length // (64 * size))  # second differences of adjacent samples would drown in rounding
    roughness = np.diff(q[::stride], 2, axis=0)
    turn = linalg.svd(roughness, full_matrices=len(roughness) < size)[2][::-1]
    return turn * np.where(turn @ (sample_times(length) ** 3 @ q) < 0, -1, 1)[:, None]


def _found_term(basis: Basis, length: int, lags: tuple[int, ...]) -> tuple[Array, Array, Array, Array]:
    """Its rows, the map to its written coefficients, its written functions' averages, and its gains."""
    plain, ranks = basis.matrix(length)[:, 1:], basis.ranks()
    written = _differenced(basis, plain, lags) if lags and basis.regressor else plain
    average = written.mean(0)
    if isinstance(basis, Movable):  # only centred, so that a size means the same wherever its break is
        units, shares = (
            np.repeat(one, len(basis.starts)) for one in (basis.units(length, lags), basis.shares)
        )
        average *= not basis.carrier
        return ((written - average) / units).T, np.diag(1 / units), average, shares
    if basis.carrier:  # the course is conditioned as it would be alone, for each of the carrier's functions
        sizes = np.sqrt(np.mean(basis.carrier.matrix(length)[:, 1:] ** 2, 0))
        turn = np.kron(np.diag(1 / sizes), _term(basis.course, length, ())[1])
        gains = (written @ turn).std(0)
        if gains.min() < 1e-10:
            raise _dependent(basis, length, lags)
        return ((written - average) @ turn / gains).T, turn / gains, average, gains
    magnitude = np.abs(written).max(0)
    q, r = linalg.qr((written - average) / np.where(magnitude, magnitude, 1), mode="economic")
    if length <= len(basis) or np.abs(np.diag(r)).min() < 1e-10 * np.sqrt(length):
        raise _dependent(basis, length, lags if basis.regressor else ())
    if ranks is not None and np.ptp(ranks):  # a rotation would mix ranks, so each is only scaled, as one
        alike = (ranks[:, None] == ranks) / (ranks[:, None] == ranks).sum(1)
        sd = np.sqrt(written.var(0) @ alike)
        return ((written - average) / sd).T, np.diag(1 / sd), average, sd / np.sqrt(plain.var(0) @ alike)
    turn = (_smoothest_first(q) if ranks is None else np.eye(len(r))) * np.sqrt(length)
    return turn @ q.T, linalg.solve_triangular(r, turn.T) / magnitude[:, None], average, np.ones(len(r))


_cached_term = lru_cache(maxsize=24)(_found_term)


def _term(basis: Basis, length: int, lags: tuple[int, ...]) -> tuple[Array, Array, Array, Array]:
    """A search tries one spline or season beside ever other breaks."""
    lasting = not basis.movable and length * len(basis) <= _CACHED_TERM_ENTRIES
    return (_cached_term if lasting else _found_term)(basis, length, lags)


def _condition(basis: Basis, length: int, lags: tuple[int, ...]) -> Conditioned:
    rows, to_written, terms = np.ones((len(basis), length)), np.eye(len(basis)), list[Term]()
    for term, part in basis.slices():
        rows[part], to_written[part, part], average, gains = _term(term, length, lags)
        to_written[0, part] = -average @ to_written[part, part]
        terms.append(Term(term, part, gains))
    result = Conditioned(rows, to_written, tuple(terms), lags)
    if len(terms) > 1 and np.linalg.eigvalsh(result.gram)[0] < 1e-12:
        raise _dependent(basis, length, lags)
    return result


_condition_cached = lru_cache(maxsize=64)(_condition)


def condition(basis: Basis, length: int, lags: tuple[int, ...] = ()) -> Conditioned:
    return (_condition_cached if length * len(basis) <= _CACHED_ENTRIES else _condition)(basis, length, lags)
