"""Bands for a quantity that is too costly to draw at every time, such as a matrix at every frequency.

The estimate is taken at every time, and the band's distances from it at enough times to follow the bases.
"""

from collections.abc import Sequence

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.results.draws import CHUNK_ENTRIES, Draws

_STRIDE = 0.2  # how far the functions of a basis move, in root mean square, between the times that are drawn


def drawn_times(sources: Sequence[Draws], at: Array) -> Array:
    """Which of the rising samples `at` are drawn."""
    steps = np.zeros(len(at) - 1)
    for source in sources:
        design = source.member.spec.design
        shaped = {design.bases[curve.name]: curve.name for curve in source.member.spec.process.curves}
        for name in shaped.values():
            steps = np.maximum(steps, np.sqrt((np.diff(design.rows(name)[:, at]) ** 2).mean(0)))
        for spline, _ in design.splines.values():
            steps = np.maximum(steps, _STRIDE * np.diff(at) / spline.spacing)
        for starts in source.starts:
            steps += np.diff(np.searchsorted(np.sort(starts), at, "right")) * 10 * _STRIDE / len(starts)
    crossed = np.diff(np.r_[0, steps.cumsum()] // _STRIDE) > 0
    return np.unique(np.r_[0, np.flatnonzero(crossed) + 1, np.flatnonzero(steps > _STRIDE / 2), len(at) - 1])


def _plug_in(sources: Sequence[Draws], at: Array) -> Array:
    total = np.zeros((len(at), sources[0].quantity.width))
    for source in sources:
        own = source.first(source.plug_ins)
        size = max(1, CHUNK_ENTRIES // own.cost)
        with limit_threads():
            for first in range(0, len(at), size):
                total[first : first + size] += source.member.weight * own.values(
                    at[first : first + size]
                ).mean(-1)
    return total


def interpolated(sources: Sequence[Draws], at: Array, nodes: Array, drawn: Array) -> Array:
    """The fields at the samples `at`, from those `drawn` at its `nodes`, where only the sd is on the natural scale."""
    natural, centre = sources[0].quantity.natural, _plug_in(sources, at)
    drawn[1] /= (natural(drawn[3]) - natural(drawn[2])).clip(1e-300)  # per width of the band
    drawn[[0, 2, 3]] -= centre[nodes]
    place = np.interp(at, at[nodes], np.arange(len(nodes)))
    before = place.astype(int).clip(max=len(nodes) - 2)
    fields = np.array(
        [row[before] + (place - before)[:, None] * np.diff(row, axis=0)[before] for row in drawn]
    )
    for row in (0, 2, 3):
        fields[row] = natural(fields[row] + centre)
    fields[1] *= fields[3] - fields[2]
    return fields
