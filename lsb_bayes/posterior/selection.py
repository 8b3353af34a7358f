"""The posterior of some conditions or levels: a member of its own, whose draws are paired with the whole's.

Where a pooled label is left open, a result is the mean of its levels' own results, on the scale of its band. Each draw
weighs the levels at random, in just the way that adds Student's t doubt about the mean of their population.
"""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.core.nested import summed
from lsb_bayes.core.precision import Covariance
from lsb_bayes.data.grouping import Stratum
from lsb_bayes.posterior.estimate import Departures
from lsb_bayes.posterior.members import Member, Selected


def _stream(seed: int, *key: Any) -> np.random.Generator:
    """Whatever two selections have in common gets the same random numbers in both, and so cancels in a contrast."""
    return np.random.default_rng([seed, zlib.crc32(repr(key).encode())])


class _Population:
    """The levels of one pooled label. Arrays end with the estimate and then each draw."""

    def __init__(self, whole: Member, name: str) -> None:
        self.study, self.name, self.seed = whole.spec.study, name, whole.estimate.seed
        self.levels, self.between = self.study.stratum([name]), self.study.between(name)
        self.group = self.study.stratum(self.between).of_unit[np.unique(self.levels.of_unit, True)[1]]
        effects = dict(zip(self.study.strata, whole.estimate.departures.effects[1:], strict=True))
        self.effects = {one: effects[one] for one in self.study.pooled[name]}

    def _of_stratum(self, stratum: Stratum, condition: Mapping[str, Any]) -> Array:
        effects, table = self.effects[stratum], stratum.levels
        there = np.all([table[one] == condition.get(one, table[one]) for one in table], 0)
        which = pd.Index(table[self.name][there]).get_indexer(self.levels.levels[self.name])
        own = effects[np.flatnonzero(there)[which]]
        for level in np.flatnonzero(which < 0):
            # It never met this condition, so its departure there is any that the others make likely.
            rng = _stream(self.seed, stratum.name, level, *condition.values())
            mix = rng.standard_normal(effects.shape[::2]) * (np.arange(effects.shape[2]) > 0)
            own[level] = np.einsum("lwn,ln->wn", effects, mix) / np.sqrt(len(effects))
        return own

    def departures(self, condition: Mapping[str, Any]) -> Array:
        """Each level's, in this condition; shaped (levels, width, n)."""
        return np.sum([self._of_stratum(one, condition) for one in self.effects], 0)

    def centred(self, values: Array) -> Array:
        """Less the mean of the level's own group, along the first axis."""
        return values - (summed(values, self.group) / np.bincount(self.group)[:, None])[self.group]

    def doubt(self, own: Array, count: int) -> Array:
        """Weights (levels, n) that turn any values of all the levels into the error of the mean of the `own` ones."""
        freedom, shape = self.study.freedom_of_effects(self.name), (len(self.levels), count // 2)
        normals = self.centred(_stream(self.seed, self.name, *own).standard_normal(shape))
        weights = normals / np.sqrt(len(own) * _stream(self.seed, self.name).chisquare(freedom, shape[1]))
        mirrored = np.dstack([weights, -weights]).reshape(len(weights), -1)
        return np.pad(mirrored[:, : count - 1], ((0, 0), (1, 0)))  # the estimate has none

    def terms(self, labels: Mapping[str, Any], condition: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        """Its part of the selection's departure (width, n); and the offsets and weights of the levels that make it."""
        study, pooled = self.study, {name: one for name, one in labels.items() if name not in condition}
        chosen = study.chosen(pooled | {name: condition[name] for name in self.between})
        own, departures = np.unique(self.levels.of_unit[chosen]), self.departures(condition)
        weights = np.zeros(departures.shape[::2])
        weights[own] = 1 / len(own)
        offsets = self.centred(departures[..., 0])
        offsets[own] = departures[own, :, 0] - departures[own, :, 0].mean(0)
        if not any(study.stratum([name]).lies_within(self.levels) for name in pooled):
            weights += self.doubt(own, weights.shape[1])
        used = weights.any(1)
        return np.einsum("lwn,ln->wn", departures[used], weights[used]), offsets[used], weights[used]


def _of_conditions(
    whole: Member, labels: Mapping[str, Any], chosen: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """For each chosen condition: its departure (width, n), and the point departures and weights of `Selected`."""
    study, effects = whole.spec.study, whole.estimate.departures.effects
    populations = [_Population(whole, name) for name in study.pooled]
    for number in np.unique(study.conditions.of_unit[chosen]):
        terms = [one.terms(labels, study.conditions.levels.iloc[number].to_dict()) for one in populations]
        total = effects[0][number] + sum(part for part, _, _ in terms)
        offsets = np.vstack([np.zeros(len(total)), *(part for _, part, _ in terms)])
        weights = np.vstack([np.full(total.shape[1], 1.0 - len(terms)), *(part for *_, part in terms)])
        yield total, total[:, 0] + offsets, weights


def selected(member: Member, labels: Mapping[str, Any]) -> Member:
    """These labels replace any of the same name by which `member` was itself selected."""
    whole = member.selection.whole if member.selection else member
    labels = {**(member.selection.labels if member.selection else {}), **labels}
    spec, estimate, study = whole.spec, whole.estimate, whole.spec.study
    if not (labels or spec.grouping):
        return member
    chosen = study.chosen(labels)
    totals, points, weights = zip(*_of_conditions(whole, labels, chosen), strict=True)
    thetas = np.vstack([estimate.theta, estimate.numbered(totals[0].shape[1] - 1)])
    columns = np.tile(estimate.theta, (1 + sum(map(len, points)), 1))
    columns[:, : spec.design.size] += np.vstack([np.mean(totals, 0)[:, 0], *points])
    thetas[:, : spec.design.size] += np.mean(totals, 0).T
    mixing = np.vstack([np.full(len(thetas), -1.0), np.vstack(weights) / len(weights)])
    trials, chains = (
        np.flatnonzero(chosen[study.unit_of_trial]),
        1 if estimate.kept is None else len(estimate.kept),
    )
    own = replace(
        estimate, theta=thetas[0], cov=Covariance.of(np.atleast_2d(np.cov(thetas[1:].T))), paired=True,
        draws=thetas[1:].reshape(-1, chains, spec.size).swapaxes(0, 1), departures=Departures(),
        log_evidence=None, mixing=None,
    )  # fmt: skip
    part = spec if chosen.all() else spec.of_trials(trials)
    selection = Selected(whole, labels, trials, columns.T, mixing)
    return replace(member, spec=part, estimate=own, selection=selection)


def own_thetas(member: Member, count: int | None = None) -> Array:
    """Those of each unit of a member's grouping, (units, k, n): the estimate, then the first `count` draws or all."""
    whole = member.selection.whole if member.selection else member
    study, estimate = whole.spec.study, whole.estimate
    first = np.array([trials[0] for trials in member.spec.study.trials_of_unit])
    units = study.unit_of_trial[member.selection.trials[first] if member.selection else first]
    effects = [one[..., : None if count is None else 1 + count] for one in estimate.departures.effects]
    size = effects[0].shape[2]
    shared = np.vstack([estimate.theta, estimate.numbered(size)])[:size].T
    thetas = np.repeat(shared[None], len(units), 0)
    for stratum, own in zip([study.conditions, *study.strata], effects, strict=True):
        thetas[:, : own.shape[1]] += own[stratum.of_unit[units]]
    return thetas


def scored_theta(member: Member) -> Array:
    """The point estimate, as the member's density takes it."""
    return own_thetas(member, 0).ravel() if member.spec.grouping else member.estimate.theta
