"""How labelled trials fall into conditions, and into the levels that are pooled."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.data.series import Series
from lsb_bayes.data.trial_labels import plain

_WHERE = (
    "Labels are coordinates along `trial`, columns of a long table, or the events and metadata of Epochs."
)


def _names(given: Any, argument: str) -> tuple[str, ...]:
    names = () if given is None or given is False else [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(one, str) for one in names):
        raise TypeError(f"{argument} must be the name of a label, or a list of names, not {given!r:.100}.")
    return tuple(dict.fromkeys(names))


@dataclass(frozen=True)
class Grouping:
    """Each level of `by` has its own curves, which are `shrunk` by the prior unless the fit is an MLE.

    Each level of `pool` departs from those at random. With neither, all trials share their curves.
    """

    by: tuple[str, ...] = ()
    pool: tuple[str, ...] = ()
    shrunk: bool = True

    @classmethod
    def of(cls, by: Any, pool: Any) -> "Grouping":
        grouping = cls(_names(by, "by"), _names(pool, "pool"))
        if both := [name for name in grouping.by if name in grouping.pool]:
            raise ValueError(
                f"{both[0]!r} is in both by and pool. Conditions to compare go in by, and subjects or trials in pool."
            )
        return grouping

    @property
    def labels(self) -> tuple[str, ...]:
        return *self.by, *self.pool

    def __bool__(self) -> bool:
        return bool(self.labels)


@dataclass(frozen=True)
class Stratum:
    """A set of levels, each of which has its own departure. `levels` has a row of labels for each."""

    labels: tuple[str, ...]
    levels: pd.DataFrame = field(compare=False)
    of_unit: Array = field(compare=False)

    @property
    def name(self) -> str:
        return "_".join(self.labels)

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def level_names(self) -> list[Any]:
        if self.levels.shape[1] == 1:
            return self.levels.iloc[:, 0].tolist()
        return [", ".join(map(str, row)) for row in self.levels.itertuples(index=False)]

    def lies_within(self, other: "Stratum") -> bool:
        """Whether each of its levels is part of a single one of the other's."""
        return len(set(zip(self.of_unit, other.of_unit, strict=True))) == len(self)


@dataclass(frozen=True, eq=False)
class Study:
    """The trials of a series under a grouping. A *unit* is the trials that have all its labels in common."""

    series: Series
    grouping: Grouping

    @cached_property
    def of_trials(self) -> pd.DataFrame:
        """A row of labels for each trial."""
        known = {"trial": self.series.trials, **self.series.trial_labels}
        return pd.DataFrame({name: pd.Series(known[name], dtype=object) for name in self.grouping.labels})

    @cached_property
    def unit_of_trial(self) -> Array:
        return self.of_trials.groupby(list(self.of_trials), sort=False).ngroup().to_numpy()

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row of labels for each."""
        return self.of_trials.drop_duplicates(ignore_index=True)

    @cached_property
    def trials_of_unit(self) -> list[Array]:
        order = self.unit_of_trial.argsort(kind="stable")
        return np.split(order, np.bincount(self.unit_of_trial).cumsum()[:-1])

    def stratum(self, labels: Iterable[str]) -> Stratum:
        """The combinations of these labels, in the order in which they first appear. No label makes one level."""
        if not (names := list(labels)):
            return Stratum((), pd.DataFrame(index=[0]), np.zeros(len(self.units), int))
        codes = self.units.groupby(names, sort=False).ngroup().to_numpy()
        return Stratum(tuple(names), self.units[names].drop_duplicates(ignore_index=True), codes)

    @cached_property
    def conditions(self) -> Stratum:
        return self.stratum(self.grouping.by)

    def between(self, pooled: str) -> list[str]:
        """The labels of `by` that never vary within a level of this one, as a subject's group does not."""
        own = self.stratum([pooled])
        return [name for name in self.grouping.by if own.lies_within(self.stratum([name]))]

    @cached_property
    def pooled(self) -> dict[str, list[Stratum]]:
        """For each pooled label: its levels, then any combinations with the conditions that vary within them.

        A stratum with the same levels as another could not be told from it, and is left out.
        """
        found: dict[str, list[Stratum]] = {}
        for name in sorted(self.grouping.pool, key=lambda name: self.units[name].nunique()):
            within = [one for one in self.grouping.by if one not in self.between(name)]
            for one in map(self.stratum, ([name], [name, *within])):
                known = (other for own in found.values() for other in own)
                if not any(len(one) == len(other) and one.lies_within(other) for other in known):
                    found.setdefault(name, []).append(one)
        return found

    @cached_property
    def strata(self) -> list[Stratum]:
        """All that are pooled: the `nested` ones last."""
        every = [one for own in self.pooled.values() for one in own]
        return [one for one in every if one not in self.nested] + self.nested

    @cached_property
    def nested(self) -> list[Stratum]:
        """The finest stratum and those that it lies within, one inside another; coarsest first."""
        chain: list[Stratum] = []
        for one in sorted((one for own in self.pooled.values() for one in own), key=len, reverse=True):
            if not chain or chain[0].lies_within(one):
                chain.insert(0, one)
        return chain

    def freedom(self, pooled: str) -> int:
        """The degrees of freedom of the spread among a label's levels."""
        return self.units[pooled].nunique() - len(self.stratum(self.between(pooled)))

    def freedom_of_effects(self, pooled: str) -> int:
        """The same, less the levels that met only one of the conditions that vary within the others."""
        met = self.stratum([pooled, *self.grouping.by]).levels[pooled].value_counts()
        return max(1, self.freedom(pooled) - int((met == 1).sum() * (met.max() > 1)))

    def check(self, taken: Iterable[str]) -> None:
        """Refuse labels that cannot serve, or whose names are `taken` in a posterior."""
        if clash := [name for name in taken if name in self.grouping.labels]:
            raise ValueError(f"The label {clash[0]!r} has the name of a part of the model. Rename it.")
        if not self.series.trials:
            raise ValueError(f"by and pool need several labelled trials, and this is one series. {_WHERE}")
        known = ["trial", *self.series.trial_labels]
        if unknown := [name for name in self.grouping.labels if name not in known]:
            raise ValueError(f"Unknown label {unknown[0]!r}. These trials have: {', '.join(known)}. {_WHERE}")
        for name, own in self.of_trials.items():
            if own.isna().any():
                lacking = listed(repr(self.series.trials[i]) for i in np.flatnonzero(own.isna()))
                raise ValueError(
                    f"The label {name!r} is missing for trial {lacking}. Fill it in, or drop those."
                )
            if own.is_unique and (pd.to_numeric(own, "coerce") % 1 > 0).any():
                raise ValueError(
                    f"The label {name!r} is a measurement, with another value in every trial. Cut it into a few levels."
                )
            if own.nunique() < 2:
                raise ValueError(
                    f"The label {name!r} has only one level, {own[0]!r}, so there is nothing to compare or pool. "
                    "Leave it out."
                )
        for name in self.grouping.pool:
            if not self.freedom(name):
                same = listed(map(repr, self.between(name)))
                raise ValueError(
                    f"{same} is the same thing as {name!r}: each condition has only one {name}, so the difference "
                    f"between conditions is confounded with that between {name}s. Add more of them, or leave "
                    f"{name!r} out of pool to compare just these."
                )

    def chosen(self, labels: Mapping[str, Any]) -> Array:
        """Which units have these labels. Each is a level or a list of them, and is compared as text."""
        if unknown := [name for name in labels if name not in self.grouping.labels]:
            known = f"It has: {', '.join(self.grouping.labels)}. " * bool(self.grouping)
            raise ValueError(
                f"This model has no label {unknown[0]!r}. {known}To tell a label's levels apart, fit with it in by= "
                "or pool=."
            )
        chosen = np.ones(len(self.units), bool)
        for name, given in labels.items():
            own, asked = (
                self.units[name].astype(str),
                list(map(str, plain(np.ravel(np.array(given, object))))),
            )
            if lacking := [one for one in asked if one not in own.tolist()]:
                raise ValueError(
                    f"There is no {name} {lacking[0]!r}. Choose from {listed(own.unique(), 12)}."
                )
            chosen &= own.isin(asked).to_numpy()
        if not chosen.any():
            raise ValueError(f"No trial has all of {dict(labels)!r}.")
        return chosen

    def within(self, trials: Array) -> Grouping:
        """What is left of the grouping among some of the trials."""
        varying = self.of_trials.iloc[trials].nunique() > 1
        by, pool = (
            tuple(name for name in names if varying[name]) for names in (self.grouping.by, self.grouping.pool)
        )
        part = Study(self.series.of_trials(trials), Grouping(by, pool))
        return Grouping(by, tuple(filter(part.freedom, pool)), self.grouping.shrunk)
