"""Runs of equal values, in which a model's sigma would fall to zero.

A run far longer than the series' others is a different state, such as a peg, an outage or digital silence, and says
nothing about the process. Runs that keep coming, as in counts, dry seasons and clipping, are data.
"""

import numpy as np

from lsb_bayes._support.checks import Array

LONG_RUN = 6  # no curve can follow a shorter one
_LEAST_STUCK = 8
_FALSE_ALARMS = 1e-3  # the expected number of stuck runs in a series whose ties come by chance
_RESTS, _LONGER = 4, 8  # among so many runs at a limit, a stuck one is so many times longer than the next
_LEAST_ROUNDING = 0.1  # as a share of the usual step

_LEAST_CLIPPED = 0.005  # as a share of the values


def runs_of(values: Array) -> tuple[Array, Array]:
    """The position and the length of each run of one value, single values included."""
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    seen = np.isfinite(values[edges[:-1]])
    return edges[:-1][seen], np.diff(edges)[seen]


def longest_run(values: Array) -> tuple[int, int]:
    """The length and the position of the longest run of one value."""
    starts, lengths = runs_of(values)
    return int(lengths.max()), int(starts[lengths.argmax()])


def stuck_runs(values: Array) -> tuple[tuple[int, int], ...]:
    """The start and the stop of each run that is too long for the series' own chance of a repeat."""
    starts, lengths = runs_of(values)
    chance = len(starts) * (1 - 1 / np.minimum(lengths, _LEAST_STUCK).mean()) ** (lengths - 1)
    stuck, level = (lengths >= _LEAST_STUCK) & (chance < _FALSE_ALARMS), values[starts]
    for limit in (level.min(), level.max()):  # a series may keep coming to rest there
        if (at := level == limit).sum() >= _RESTS:
            stuck[at] &= lengths[at] > _LONGER * np.sort(lengths[at])[-2]
    return tuple(zip(starts[stuck].tolist(), (starts + lengths)[stuck].tolist(), strict=True))


def rounding_sd(values: Array) -> float:
    """That of rounding to the series' resolution, kept well above nothing and below the series' own steps."""
    seen = values[np.isfinite(values)]
    steps = np.abs(np.diff(seen))
    rounding = max(
        np.diff(np.unique(seen)).min() / np.sqrt(12), _LEAST_ROUNDING * np.median(steps[steps > 0])
    )
    return float(min(rounding, steps.max() * np.std(np.diff(seen) / steps.max()) / 2))


def clipped(values: Array) -> int:
    """How many values pile up at the series' limits. Zero is no such limit: many quantities rest there."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 8:
        return 0
    at_ends, least = counts[[0, -1]], np.maximum(4 * counts[[1, -2]], max(5, _LEAST_CLIPPED * counts.sum()))
    return int(at_ends[(at_ends > least) & (distinct[[0, -1]] != 0)].sum())
