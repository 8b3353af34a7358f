"""A normal posterior for effects that are nested, as trials are in subjects, under a border that all of them share.

A unit's coefficients are theta, plus its share of the border's other effects, plus an effect from each nested stratum.
Those are integrated out from the finest up, so the cost is linear in the number of units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array


def summed(values: Array, owner: Array) -> Array:
    """Along the first axis, for each of the owners 0, 1, .."""
    order, counts = owner.argsort(kind="stable"), np.bincount(owner)
    if counts.max() == 1:
        return values[order]
    return np.add.reduceat(values[order], counts.cumsum() - counts)


def _products(one: Array, other: Array) -> Array:
    """The sum over the first axis of `one.T @ other`."""
    return one.reshape(-1, one.shape[-1]).T @ other.reshape(-1, other.shape[-1])


@dataclass(frozen=True, eq=False)
class Nesting:
    """Theta has k entries, and an effect moves the first `width` of them.

    `loads` (units, effects) are the shares of the border's effects. `levels` has each unit's level in each nested
    stratum, coarsest first.
    """

    width: int
    loads: Array
    levels: Sequence[Array]

    @cached_property
    def parents(self) -> list[Array]:
        """For each stratum, the level of the one before that each of its own lies in; 0 for the first."""
        above = [np.zeros(len(self.loads), int), *self.levels]
        return [one[np.unique(own, True)[1]] for one, own in zip(above, self.levels, strict=False)]

    def of_units(self, border: Array, nested: Sequence[Array]) -> Array:
        """Every unit's coefficients (units, k, n), from the border (size, n) and each stratum's (levels, width, n)."""
        (count, effects), draws = self.loads.shape, border.shape[1]
        size = len(border) - effects * self.width
        result = np.repeat(border[None, :size], count, 0)
        shares = self.loads @ border[size:].reshape(effects, self.width * draws)
        result[:, : self.width] += shares.reshape(count, self.width, draws)
        for own, levels in zip(nested, self.levels, strict=True):
            result[:, : self.width] += own[levels]
        return result

    def to_border(self, slopes: Array) -> Array:
        """The adjoint of `of_units` in the border: from (units, k, n) to (size, n)."""
        effects = self.loads.T @ slopes[:, : self.width].reshape(len(slopes), -1)
        return np.concatenate([slopes.sum(0), effects.reshape(-1, slopes.shape[2])])

    def across(self, precision: Array) -> Array:
        """Each unit's precision (units, k, k), as that between its own coefficients and the border."""
        own = precision[..., : self.width]
        return np.concatenate([precision, *(load[:, None, None] * own for load in self.loads.T)], 2)


@dataclass(frozen=True, eq=False)
class Conditional:
    """A stratum's effects, given the border and the sum of the effects `above` each of its levels.

    They are `root @ (pull - on_above @ above - on_border @ border + normals)`. The levels are on the first axis.
    """

    root: Array
    pull: Array
    on_above: Array
    on_border: Array
    parent: Array


@dataclass(frozen=True, eq=False)
class Integrated:
    """What is left when the nested effects are integrated out: the border's log-likelihood, which is
    `constant + pull @ border - border @ precision @ border / 2`; and each stratum's `Conditional`, coarsest first.
    """

    precision: Array
    pull: Array
    constant: float
    strata: list[Conditional]

    @classmethod
    def of(cls, nesting: Nesting, precision: Array, pull: Array, roots: Sequence[Array]) -> "Integrated":
        """From each unit's quadratic log-likelihood, and the root of each stratum's prior covariance."""
        width, across, strata, constant = nesting.width, nesting.across(precision), list[Conditional](), 0.0
        total, total_pull = nesting.to_border(across), nesting.to_border(pull[..., None])
        held = [precision[:, :width, :width], across[:, :width], pull[:, :width, None]]
        owners = [*nesting.parents[1:], *nesting.levels[-1:]]
        for prior, owner, parent in reversed(list(zip(roots, owners, nesting.parents, strict=True))):
            held = [summed(one, owner) for one in held]
            factor = np.linalg.cholesky(np.eye(width) + prior.T @ held[0] @ prior)
            root = prior @ np.linalg.inv(factor).mT
            on_above, on_border, own_pull = whitened = [root.mT @ one for one in held]
            total -= _products(on_border, on_border)
            total_pull -= _products(on_border, own_pull)
            constant += (own_pull**2).sum() / 2 - np.log(factor.diagonal(0, 1, 2)).sum()
            strata.insert(0, Conditional(root, own_pull, on_above, on_border, parent))
            if len(strata) < len(roots):
                held = [one - on_above.mT @ part for one, part in zip(held, whitened, strict=True)]
        return cls(total, total_pull[:, 0], constant, strata)

    def effects(self, border: Array, normals: Sequence[Array | float] | None = None) -> list[Array]:
        """Each stratum's (levels, width, n), given the border (size, n). Without `normals`, their means."""
        found, above = [], None
        for one, own in zip(self.strata, normals or [0.0] * len(self.strata), strict=True):
            whitened = one.pull - one.on_border @ border + own
            if above is not None:
                whitened -= one.on_above @ above[one.parent]
            found.append(one.root @ whitened)
            above = found[-1] if above is None else found[-1] + above[one.parent]
        return found

    def pulled_back(self, slopes: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The adjoint of `effects`: slopes in the border and in the normals, from those in the effects."""
        of_border, of_normals, below = np.zeros((len(self.pull), 1)), list[Array](), np.zeros(())
        for one, own in zip(self.strata[::-1], slopes[::-1], strict=True):
            of_normals.insert(0, whitened := one.root.mT @ (own + below))
            of_border -= _products(one.on_border, whitened)
            if one is not self.strata[0]:
                below = summed(below - one.on_above.mT @ whitened, one.parent)
        return of_border, of_normals

    def covariances(self, spread: Array) -> list[Array]:
        """For each stratum, the sum of its effects' posterior covariances. The border's is `spread @ spread.T`."""
        found, above = [], None
        for one in self.strata:
            follows, own = -one.root @ (one.on_border @ spread), one.root @ one.root.mT
            total = own.sum(0)
            if above is not None:
                gain, (above_follows, above_cov) = (
                    one.root @ one.on_above,
                    (part[one.parent] for part in above),
                )
                follows -= gain @ above_follows
                total += _products((gain @ above_cov).mT, gain.mT)
            found.append(total + _products(follows.mT, follows.mT))
            if one is self.strata[-1]:
                break
            if above is None:
                above = follows, own
            else:
                kept = np.eye(own.shape[1]) - gain
                above = follows + above_follows, own + kept @ above_cov @ kept.mT
        return found
