"""Constant curves that roughly fit a series, from its periodogram."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.processes import Process
from lsb_bayes.kernels import layout

_SCATTERED_STARTS, _SCATTER = 3, 1.5
_TAPERED = 0.1  # the share of the series at each end


def has_several_modes(process: Process) -> bool:
    """Moving averages fold at the unit circle, and two factors can stand in for each other."""
    return len(process.factors) > 1 or bool(process.shape()[layout.MA_ORDER])


def periodogram(x: Array) -> Array:
    """A lightly tapered periodogram on an even grid from 0 to pi, padded against wrapping round."""
    edge = np.minimum(np.arange(len(x)) + 0.5, np.arange(len(x))[::-1] + 0.5) / (_TAPERED * len(x))
    tapered = np.nan_to_num(x) * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    power = np.abs(np.fft.rfft(tapered, 2 ** int(np.ceil(np.log2(len(x) + 512))))) ** 2
    return power + 1e-12 * power.mean() + 1e-300


def _orders_of_fitting(process: Process) -> Iterator[tuple[int, ...]]:
    """Seasonal factors cannot stand in for the others, so they always go last."""
    seasonal = [j for j, factor in enumerate(process.factors) if factor.lags[0] > 1]
    for order in permutations(j for j in range(len(process.factors)) if j not in seasonal):
        yield *order, *seasonal


def levels_for(process: Process, centred: Array, thorough: bool) -> Iterator[Array]:
    """Levels of the process's curves but sigma: each factor in turn fits what the others left of the spectrum."""
    factors, raw = process.factors, periodogram(centred)
    frequency = np.linspace(0, np.pi, len(raw)).clip(1 / len(centred))
    for order in _orders_of_fitting(process):
        left, levels = raw, {}
        for j in order:
            levels[j] = factors[j].guess(left)
            if j != order[-1]:
                left = left * np.exp(-factors[j].log_power(levels[j][:, None], frequency)[0])
        yield np.concatenate([[], *(levels[j] for j in sorted(levels))])
    if thorough and has_several_modes(process):
        count = len(process.layout.shaping)
        yield np.zeros(count)
        yield from _SCATTER * np.random.default_rng(0).standard_normal((_SCATTERED_STARTS, count))
