"""A posterior: weighted structures, each with its draws. A model without breaks has one.

Draws are numbered. Draw k always belongs to the same member, and has the same theta and the same breaks.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families, placed
from lsb_bayes.posterior.estimate import Estimate

GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples are as evenly spread, modulo 1, as any can be


@dataclass(frozen=True, eq=False)
class Placing:
    """Draw k has its breaks at `starts[k % rows]`, and its theta moved and rescaled by that row's entries.

    Attributes
    ----------
    starts
        (rows, breaks), in the order of `starts_of`. A break that starts at the series' length is absent.
    shifts
        (rows, k): how far the mode is from the structure's own.
    spreads
        (rows, k): each coefficient's sd over that at the structure's own places. A size is less sure near an end.
    chances
        (breaks, T): the probability that each break starts at each sample.
    """

    starts: Array
    shifts: Array
    spreads: Array
    chances: Array

    @classmethod
    def drawn(cls, starts: Array, size: int, length: int) -> "Placing":
        """From exact draws of the places, whose thetas need no shift."""
        counts = [np.bincount(own, minlength=length + 1)[:length] for own in starts.T]
        shifts = np.zeros((len(starts), size))
        return cls(starts, shifts, shifts + 1, np.reshape(counts, (-1, length)) / len(starts))


@dataclass(frozen=True, eq=False)
class Selected:
    """The `trials` of the `whole` member that have these `labels`.

    A result f is a weighted sum over conditions and levels. To save taking it for each of them in every draw, it is
    `f(theta - columns @ weights) + f(columns) @ weights`, where `columns` (k, m) are their point estimates. Only the
    error of those is then taken at their centre. `weights` (m, n) are for the estimate, and then for each draw.
    """

    whole: "Member"
    labels: Mapping[str, Any]
    trials: Array
    columns: Array
    weights: Array


@dataclass(frozen=True, eq=False, repr=False)
class Member:
    """One structure, fitted. The weights of a posterior's members sum to 1.

    `placing` has the doubt about the places of its `Breaks` and `Bends`. A fit from an earlier format may instead have
    breaks that a search placed in a `Piecewise` basis. Then `starts` (1 + draws, breaks) has the first sample of each
    new state: as the bases have it, and then at evenly spaced quantiles of its posterior.

    One `from_format_2` gives the spectrum that was saved: from the same draws, and without any GARCH volatility.
    """

    spec: Specification
    estimate: Estimate
    weight: float
    starts: Array | None = None
    placing: Placing | None = None
    from_format_2: bool = False
    selection: Selected | None = None

    def __repr__(self) -> str:
        bases = {name: self.spec.bases[name] for name in self.spec.varying}
        return f"Member({self.weight:.3f}: {self.spec.process!r}, {bases}, {self.spec.noise!r})"

    def moved(self, thetas: Array, numbers: Array) -> tuple[Array, Array]:
        """These thetas (n, k) carried to the places of the draws `numbers`, and those places (n, breaks)."""
        if self.placing is None:
            return thetas, np.zeros((len(thetas), 0), int)
        rows = numbers % len(self.placing.starts)
        spread = (thetas - self.estimate.theta) * (self.placing.spreads[rows] - 1)
        return thetas + spread + self.placing.shifts[rows], self.placing.starts[rows]

    def drawn(self, numbers: Array) -> tuple[Array, Array]:
        """The thetas (n, k) and the places (n, breaks) of the draws with these numbers."""
        pool = self.estimate.numbered(int(numbers.max(initial=0)) + 1)
        return self.moved(pool[numbers % len(pool)], numbers)

    def plug_ins(self, count: int) -> tuple[Array, Array]:
        """As `drawn`, for the point estimate at `count` of its places; or just once, if those are not in doubt."""
        numbers = np.arange(1 if self.placing is None else count)
        return self.moved(np.tile(self.estimate.theta, (len(numbers), 1)), numbers)

    def coef(self, thetas: Array, starts: Array) -> dict[str, Array]:
        """The coefficients as written, for draws with these places. A level is an average, so the constant moves."""
        spec, first = self.spec, 0
        coef = spec.coordinates.coef(thetas)
        for family in families(spec) if self.placing else ():
            own, first = starts[:, first : first + len(family.starts)], first + len(family.starts)
            if family.term.carrier:
                continue
            where = len(spec.series), family.lags(spec)
            moved = family.term.averages(own, *where) - family.term.averages(
                np.array(family.starts, int), *where
            )
            for name in family.names if family.starts else ():
                coef[name][:, 0] -= (coef[name][:, dict(spec.bases[name].slices())[family.term]] * moved).sum(
                    1
                )
        return coef

    def fixed_at(self, count: int) -> Iterator["Member"]:
        """Members without doubt about their places, for the first `count` of this one's. They share its weight."""
        if self.placing is None:
            yield self
            return
        own, rows = self.estimate, self.placing.starts
        for starts, row, times in zip(
            *np.unique(rows[:count], True, return_counts=True, axis=0), strict=True
        ):
            spec, kept = placed(self.spec, starts)
            theta, draws = own.theta + self.placing.shifts[row], None
            if not own.is_normal and own.draws is not None:
                numbers = np.arange(own.draws[..., 0].size)
                draws = self.drawn(numbers[(rows[numbers % len(rows)] == starts).all(1)])[0][None, :, kept]
            cov, spreads = own.cov, self.placing.spreads[row]
            if not cov.banded:
                cov = Covariance.of((cov.margin * np.outer(spreads, spreads))[np.ix_(kept, kept)])
            moved = replace(own, theta=theta[kept], cov=cov, draws=draws, seed=own.seed + int(row))
            yield Member(spec, moved, self.weight * times / len(rows[:count]))


def owners(weights: Sequence[float], count: int, step: float = GOLDEN) -> Array:
    """The member that each of the first `count` draws belongs to."""
    shares = np.cumsum(weights) / np.sum(weights)
    return np.searchsorted(shares, (0.01 + step * np.arange(count)) % 1).clip(max=len(shares) - 1)


def shares(members: Sequence[Member], count: int) -> Array:
    """How many of `count` draws each member gets."""
    return np.diff(np.round(count * np.cumsum([0, *(member.weight for member in members)]))).astype(int)


def reweighted(members: Sequence[Member]) -> tuple[Member, ...]:
    """With weights that sum to 1."""
    total = sum(member.weight for member in members)
    return tuple(replace(member, weight=member.weight / total) for member in members)
