"""A fitted structure, with its evidence summed over the places of its breaks.

Each break is moved in turn between its neighbours, with the others held. The joint posterior of the places is taken
to be the product of those distributions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.changepoints.regression import Regression
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import Family, families, openings

_SMALL_SHARE = 0.01  # of a jump, for finite differences


@dataclass(frozen=True)
class Profile:
    """One break's log evidence at each of the samples `at`, relative to that where it is."""

    at: Array
    logs: Array

    @property
    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.logs))

    @property
    def chances(self) -> Array:
        return np.exp(self.logs - self.log_total)


def windows(spec: Specification, family: Family) -> list[Array]:
    """The samples at which each break could start, with its neighbours where they are."""
    lows, highs = openings(spec, family)
    return [
        np.arange(min(low, start), max(high, start) + 1)
        for low, start, high in zip(lows[:-1], family.starts, highs[1:], strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Structure:
    fit: Laplace
    _regressions: dict[str, Regression] = field(default_factory=dict)
    _profiles: dict[Family, list[Profile]] = field(default_factory=dict)

    @property
    def spec(self) -> Specification:
        return self.fit.spec

    def family(self, like: Family) -> Family:
        """Its own, of the same curves and kind."""
        return next(one for one in families(self.spec) if one.key == like.key)

    def regression(self, name: str) -> Regression:
        if name not in self._regressions:
            self._regressions[name] = Regression.of(self.fit, name)
        return self._regressions[name]

    def rows(self, family: Family, name: str) -> Array:
        """Which of one curve's functions are this family's breaks, shaped (width, breaks)."""
        dense = self.spec.dense
        by_curve = np.split(family.sizes(dense), len(family.names))
        return by_curve[family.names.index(name)] - dense.design.slices[name].start

    def _level_across_gaps(self, at: Array, logs: Array) -> Array:
        """No value can tell where in a gap the mean jumped, though the regression's steady filter would."""
        _, first, gap = np.unique(self.spec.data.ranks[at], return_index=True, return_inverse=True)
        return np.maximum.reduceat(logs, first)[gap]

    def _beyond_normal(self, family: Family, spans: list[Array], profiles: list[Array]) -> Iterator[Array]:
        """A regression's `profiles` of jumps, with the likelihood's terms after the second.

        Among zero counts the curvature is nil, so to a regression a high rate there would cost nothing. The terms are
        for the curves as fitted, so they may not raise a place above what those give it.
        """
        passes = (self._by_two_passes(family, spans, share) for share in (1.0, _SMALL_SHARE, -_SMALL_SHARE))
        for start, at, logs, *each in zip(family.starts, spans, profiles, *passes, strict=True):
            whole, up, down = (one - one[start - at[0]] for one in each)
            quadratic = (up - down) / (2 * _SMALL_SHARE) + (up + down) / (2 * _SMALL_SHARE**2)
            yield np.minimum(logs + whole - quadratic, np.maximum(logs, whole))

    def _by_regression(self, family: Family, spans: list[Array]) -> Iterator[Array]:
        spec, of_level = self.spec, family.of_mean and family.term.kind == "jump"
        each = [
            self.regression(name).moved(family.term, self.rows(family, name), spans) for name in family.names
        ]
        sums = (np.sum(parts, axis=0) for parts in zip(*each, strict=True))
        profiles = [
            logs - logs[start - at[0]] for logs, start, at in zip(sums, family.starts, spans, strict=True)
        ]
        if of_level and spec.observation.counts and not family.term.carrier:
            profiles = list(self._beyond_normal(family, spans, profiles))
        for at, logs in zip(spans, profiles, strict=True):
            if of_level and spec.data.has_gaps:
                logs = self._level_across_gaps(at, logs)
            if family.of_mean:  # sigma would grow with the errors that a worse place leaves
                count = spec.data.observed
                logs = np.where(logs < 0, -count / 2 * np.log1p(2 * np.abs(logs) / count), logs)
            yield logs

    def _by_two_passes(self, family: Family, spans: list[Array], share: float = 1.0) -> Iterator[Array]:
        """A value's density depends only on the curves at its own time, so the likelihood of a jump's place is a
        running sum of those under the states before and after it. Every other jump is done in the same two passes.

        Only a `share` of each jump's height is moved.
        """
        spec, theta = self.spec, self.fit.theta
        eta, free, heights = (
            spec.design.curves(theta),
            spec.density.constants(theta),
            share * theta[family.sizes(spec)],
        )
        rows, gains = [spec.layout.rows[name] for name in family.names], []
        for parity in range(min(2, len(spans))):
            old, new = eta.copy(), eta.copy()
            for j in range(parity, len(spans), 2):
                old[rows, family.starts[j] : spans[j][-1]] -= heights[:, j, None]
                new[rows, spans[j][0] : family.starts[j]] += heights[:, j, None]
            gains.append(
                spec.density.log_densities_under(old, free) - spec.density.log_densities_under(new, free)
            )
        return (np.r_[0, np.cumsum(gains[j % 2][at[:-1]])] for j, at in enumerate(spans))

    def profiles(self, family: Family) -> list[Profile]:
        if family not in self._profiles:
            spans = windows(self.spec, family)
            scan = self._by_regression if is_linear(family) else self._by_two_passes
            self._profiles[family] = [
                Profile(at, logs - logs[start - at[0]])
                for at, logs, start in zip(
                    spans, scan(family, spans) if spans else (), family.starts, strict=True
                )
            ]
        return self._profiles[family]

    def log_places(self, family: Family) -> float:
        """What the prior of a family's breaks, and the sum over their places, add to the log evidence.

        A place that looks better is only a promise until the model is fitted there, so it counts as no better.
        """
        sums = (one.log_total - one.logs.max() for one in self.profiles(family))
        return family.log_prior(self.spec) + sum(sums)

    @cached_property
    def log_evidence(self) -> float:
        return self.fit.log_evidence + sum(map(self.log_places, families(self.spec)))


def is_linear(family: Family) -> bool:
    """Whether its places are weighed by regression, with all of each curve's coefficients integrated out."""
    return family.of_mean or family.term.kind == "bend" or bool(family.term.carrier)
