"""Runs of equal values and interpolated stretches, in which a model's sigma would fall to zero.

A run far longer than the series' others is a different state, such as a peg, an outage or digital silence, and says
nothing about the process. Runs that keep coming, as in counts, dry seasons and clipping, are data.
"""

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.data.rounding import last_digit

LONG_RUN = 6  # no curve can follow a shorter one
_LEAST_STUCK = 8
_FALSE_ALARMS = 1e-3  # the expected number of stuck runs in a series whose ties come by chance
_RESTS, _LONGER = 4, 8  # among so many runs at a limit, a stuck one is so many times longer than the next
_LEAST_ROUNDING = 0.1  # as a share of the usual step
_LEAST_LEVELS = 2
_AROUND = 21  # the bends that give the usual size of one
_STRAIGHT = 0.1  # where a larger share of the bends is as small, the series is just smooth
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


def _polynomial_runs(values: Array, degree: int, error: float) -> Array:
    """Which values lie inside a stretch that is a polynomial to within `error`, for too long to be so by chance."""
    bends, tolerance = np.abs(np.diff(values, degree + 1)), 2 ** (degree + 1) * error
    exact, bent, inside = bends <= tolerance, np.flatnonzero(bends > tolerance), np.zeros(len(values), bool)
    if not exact.any() or len(bent) < max(_AROUND, len(values) // _AROUND):
        return inside
    starts, stops = _stretches(exact).T
    around = ndimage.median_filter(bends[bent], _AROUND, mode="mirror")
    # The usual gap between readings is a converter's step, at which they fall in line by chance.
    step = max(tolerance, np.median(np.diff(np.unique(values[bent + 1]))))
    chance = step / around[np.searchsorted(bent, starts).clip(max=len(bent) - 1)]
    expected = len(values) * np.minimum(chance, 1) ** (stops - starts)
    as_rare = np.searchsorted(np.sort(expected), expected, "right")  # many short ones are evidence too
    filled = (chance < _STRAIGHT) & (expected < _FALSE_ALARMS * as_rare**2)
    for start, stop in zip(starts[filled], stops[filled] + degree, strict=True):
        moving = np.median(np.abs(np.diff(values[start : stop + 1]))) > 0  # or it is a run of equal values
        inside[start + 1 : stop] = moving
    return inside


def _stretches(chosen: Array) -> Array:
    return np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)


def interpolated_runs(values: Array) -> tuple[tuple[int, int], ...]:
    """The start and the stop of each stretch that is exactly a line or a cubic, as interpolation leaves a gap."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < _AROUND:
        return ()
    single = (distinct == distinct.clip(-1e38, 1e38).astype(np.float32)).all()
    error = max(0.502 * last_digit(distinct), (1e-7 if single else 1e-12) * np.abs(distinct).max())
    inside = _polynomial_runs(values, 1, error) | _polynomial_runs(values, 3, error)
    return tuple(map(tuple, _stretches(inside).tolist()))


def coarse_cells(values: Array) -> tuple[float, ...]:
    """As `Floor.cells`, if the values are multiples of a step and rest on several levels inside their range."""
    (starts, lengths), distinct = runs_of(values), np.unique(values[np.isfinite(values)])
    step, resting = np.diff(distinct).min(), np.isin(distinct, values[starts[lengths >= LONG_RUN]])
    multiples, moves = (distinct - distinct[0]) / step, np.abs(np.diff(values))
    coarse = np.median(moves[moves > 0]) < 1.5 * step and resting[1:-1].sum() >= _LEAST_LEVELS
    if not coarse or not np.allclose(multiples, multiples.round(), 0, 0.01):
        return ()
    return float(step), float(lengths.max())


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
