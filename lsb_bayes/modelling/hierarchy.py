"""The departures of conditions and of pooled levels from the shared curves, given a quadratic for each unit."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg

from lsb_bayes._support.algebra import block_diagonal, cholesky
from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.nested import Integrated, Nesting
from lsb_bayes.data.grouping import Study
from lsb_bayes.modelling.prior_table import PriorTable
from lsb_bayes.modelling.spreads import Scaled, Spread

_FIRST_SCALE = 0.3  # of its hyper-prior's


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The border is theta, then contrasts among the conditions, then the effects of any strata that are not nested.

    `own` is the prior of theta, `differences` that of each contrast, and `spread` that of each pooled stratum.
    """

    study: Study
    own: Scaled
    differences: Scaled
    spread: Spread

    @classmethod
    def of(cls, study: Study, design: Design, table: PriorTable) -> "Hierarchy":
        priors = (Scaled.of(table, width, study.grouping.shrunk) for width in (len(table.sd), design.size))
        return cls(study, next(priors), next(priors), Spread.of(design, table))

    @property
    def width(self) -> int:
        return len(self.differences.sd)

    @cached_property
    def contrasts(self) -> Array:
        """(conditions, conditions - 1), orthonormal. They sum to zero, so theta is the conditions' average."""
        return linalg.helmert(len(self.study.conditions)).T

    @cached_property
    def counts(self) -> list[int]:
        """How many effects the contrasts and each stratum have in the border."""
        crossed = [one for one in self.study.strata if one not in self.study.nested]
        return [self.contrasts.shape[1], *map(len, crossed)]

    @cached_property
    def nesting(self) -> Nesting:
        crossed = (np.eye(len(one))[one.of_unit] for one in self.study.strata[: len(self.counts) - 1])
        loads = np.hstack([self.contrasts[self.study.conditions.of_unit], *crossed])
        return Nesting(self.width, loads, [one.of_unit for one in self.study.nested])

    def in_border(self, border: Array) -> list[Array]:
        """From (size, ...) to the effects, each (count, width, ...), of the contrasts and the strata that it holds."""
        effects = border[len(self.own.sd) :].reshape(-1, self.width, *border.shape[1:])
        return [effects[first:stop] for first, stop in pairwise(accumulate(self.counts, initial=0))]

    def first(self) -> "Learned":
        scales = [_FIRST_SCALE * self.spread.diagonal.hyper] * len(self.study.strata)
        return Learned(self.own.hyper, self.differences.hyper, scales, self.independent(scales))

    def independent(self, scales: list[Array]) -> list[Array]:
        return [np.diag(self.spread.diagonal.at(one) ** 2) for one in scales]


@dataclass(frozen=True)
class Learned:
    """The scales of theta and of the contrasts; and each stratum's scales and covariance."""

    own: Array
    differences: Array
    scales: list[Array]
    covariances: list[Array]

    @property
    def every_scale(self) -> Array:
        return np.concatenate([self.own, self.differences, *self.scales])


@dataclass(frozen=True, eq=False)
class Normal:
    """The posterior of all the effects at `learned`, where each unit's log-likelihood is
    `pull @ own - own @ precision @ own / 2`.
    """

    hierarchy: Hierarchy
    precision: Array
    pull: Array
    learned: Learned

    @cached_property
    def integrated(self) -> Integrated:
        roots = map(cholesky, self.learned.covariances[len(self.hierarchy.counts) - 1 :])
        return Integrated.of(self.hierarchy.nesting, self.precision, self.pull, list(roots))

    @cached_property
    def prior(self) -> Array:
        """The prior precision of the border."""
        hierarchy, learned = self.hierarchy, self.learned
        each = [np.diag(hierarchy.differences.at(learned.differences) ** 2), *learned.covariances]
        effects = (
            np.kron(np.eye(n), np.linalg.inv(cov)) for n, cov in zip(hierarchy.counts, each, strict=False)
        )
        return block_diagonal(np.diag(hierarchy.own.at(learned.own) ** -2.0), *effects)

    @cached_property
    def root(self) -> Array:
        """A lower triangular root of the border's covariance, so that each entry follows from those before it."""
        reverse = cholesky((self.integrated.precision + self.prior)[::-1, ::-1])
        return np.ascontiguousarray(linalg.lapack.dtrtri(reverse, lower=True)[0].T[::-1, ::-1])

    @cached_property
    def mean(self) -> Array:
        return self.root @ (self.root.T @ self.integrated.pull)

    @cached_property
    def regression(self) -> Array:
        """How the means of the border's other entries follow theta."""
        size = len(self.hierarchy.own.sd)
        return linalg.solve_triangular(self.root[:size, :size].T, self.root[size:, :size].T).T

    def border_given(self, theta: Array, normals: Array | None = None) -> Array:
        """(size, n) from thetas (k, n): the other entries at their means, or as these `normals` draw them."""
        size = len(theta)
        rest = self.mean[size:, None] + self.regression @ (theta - self.mean[:size, None])
        return np.concatenate([theta, rest if normals is None else rest + self.root[size:, size:] @ normals])

    def of_units(self, border: Array, normals: list[Array] | None = None) -> Array:
        return self.hierarchy.nesting.of_units(border, self.integrated.effects(border, normals))

    @cached_property
    def moments(self) -> list[tuple[Array, Array]]:
        """For the contrasts and then each stratum: the effects' means (count, width), and their summed covariance."""
        hierarchy, nested = self.hierarchy, self.integrated.effects(self.mean[:, None])
        means = [*hierarchy.in_border(self.mean), *(one[..., 0] for one in nested)]
        covariances = [np.tensordot(one, one, ([0, 2], [0, 2])) for one in hierarchy.in_border(self.root)]
        return list(zip(means, covariances + self.integrated.covariances(self.root), strict=True))

    def with_scales_updated(self) -> "Normal":
        """One step, for departures that are independent."""
        hierarchy, old, size = self.hierarchy, self.learned, len(self.hierarchy.own.sd)
        (means, covariance), *strata = self.moments
        scales = [
            hierarchy.spread.diagonal.updated(own, means, cov.diagonal())
            for own, (means, cov) in zip(old.scales, strata, strict=True)
        ]
        own = hierarchy.own.updated(old.own, self.mean[None, :size], (self.root[:size] ** 2).sum(1))
        differences = hierarchy.differences.updated(old.differences, means, covariance.diagonal())
        return replace(self, learned=Learned(own, differences, scales, hierarchy.independent(scales)))

    def with_covariances_updated(self) -> "Normal":
        old = self.learned
        each = zip(old.covariances, old.scales, self.moments[1:], strict=True)
        new = [self.hierarchy.spread.updated(cov, scales, *moments) for cov, scales, moments in each]
        return replace(self, learned=replace(old, covariances=new))

    @cached_property
    def log_evidence(self) -> float:
        """At the learned values, and but for the constants of the units' quadratics."""
        volume = np.log(self.root.diagonal()).sum() + np.linalg.slogdet(self.prior)[1] / 2
        return float(self.integrated.constant + self.integrated.pull @ self.mean / 2 + volume)

    @cached_property
    def log_averaging(self) -> float:
        """What averaging over all that is learned, but for theta's own scales, adds to the log evidence."""
        hierarchy, learned, ((contrasts, cov), *strata) = self.hierarchy, self.learned, self.moments
        total = 0.0
        if len(contrasts):
            total += hierarchy.differences.log_averaging(learned.differences, cov.diagonal(), len(contrasts))
        for scales, prior, (means, cov) in zip(learned.scales, learned.covariances, strata, strict=True):
            as_independent = cov.diagonal() / prior.diagonal() * hierarchy.spread.diagonal.at(scales) ** 2
            total += hierarchy.spread.diagonal.log_averaging(scales, as_independent, len(means))
            total += hierarchy.spread.log_averaging(prior, scales, cov, len(means))
        return total

    @cached_property
    def governed(self) -> list[Array]:
        """For the contrasts and each stratum, the prior's share of each entry's precision, given all the others."""
        hierarchy, study = self.hierarchy, self.hierarchy.study
        information = self.precision.diagonal(0, 1, 2)[:, : hierarchy.width].sum(0)
        sds = (
            hierarchy.differences.at(self.learned.differences),
            *map(hierarchy.spread.diagonal.at, self.learned.scales),
        )
        return [
            1 / (1 + sd**2 * information / len(one))
            for sd, one in zip(sds, [study.conditions, *study.strata], strict=True)
        ]

    @cached_property
    def widened(self) -> "Normal":
        """For draws and tests, which must not trust the directions in which a few levels happen to agree."""
        each = zip(self.learned.covariances, self.learned.scales, self.hierarchy.study.strata, strict=True)
        wider = [self.hierarchy.spread.widened(cov, scales, len(one)) for cov, scales, one in each]
        return replace(self, learned=replace(self.learned, covariances=wider))
