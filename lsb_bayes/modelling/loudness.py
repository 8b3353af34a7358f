"""How loud a filtered series is over time, so that its noise floor can keep the same distance below it.

A floor that stayed put would turn a change of amplitude into one of the spectrum's shape. One that followed every
flutter would copy chance into the stop band, where it would count as evidence.
So it moves only if BIC prefers that.
"""

import numpy as np
from scipy import fft

from lsb_bayes._support.checks import Array
from lsb_bayes.data.levels import bridged
from lsb_bayes.modelling.passband import Passband, standardised

_PER_CELL = 8  # independent values
_MOST_CELLS = 512
_MOST_STEPS = 200
_QUIETEST = 1e-10

type _Course = tuple[Array, Array, int]  # positions, the power at each, and the number of constants fitted


def _whitened_power(values: Array, passband: Passband) -> tuple[Array, float]:
    """The squares of the pass band made white, so that no one rhythm leads; and the independent values in each."""
    spectrum = passband.on(values.shape[1])
    gain = np.sqrt(spectrum) / (spectrum + 10 * passband.floor)
    power = fft.idct(gain * fft.dct(bridged(standardised(values)[0]))) ** 2
    output = gain**2 * spectrum
    seen = np.isfinite(values)
    power, trials = ((one * seen).sum(0)[seen.any(0)] for one in (power, 1))
    power /= trials
    return power / power.mean() + _QUIETEST, float(trials.mean() * output.mean() ** 2 / (output**2).mean())


def _smooth(power: Array, share: float) -> _Course:
    """Cosines through the log power of short cells, as many as BIC allows."""
    count = int(np.clip(share * len(power) / _PER_CELL, 2, min(_MOST_CELLS, len(power))))
    edges = np.linspace(0, len(power), count + 1).astype(int)
    cells = np.add.reduceat(power, edges[:-1]) / np.diff(edges)
    sizes = np.arange(1, max(2, count // 2) + 1)
    curves = np.exp(fft.idct(fft.dct(np.log(cells)) * (np.arange(count) < sizes[:, None])))
    curves *= (cells / curves).mean(1, keepdims=True)
    worth = share * len(power)
    best = int((worth * np.log(curves).mean(1) + sizes * np.log(worth)).argmin())
    return (edges[:-1] + edges[1:] - 1) / 2, curves[best], int(sizes[best])


def _steps(power: Array, share: float) -> _Course:
    """Steps, by binary segmentation."""
    least, price = max(int(_PER_CELL / share), 1), 3 * np.log(share * len(power))
    edges, waiting = [0, len(power)], [(0, len(power))]
    while waiting and len(edges) < _MOST_STEPS:
        first, stop = waiting.pop(0)
        part = power[first:stop]
        if not len(left := np.arange(least, len(part) - least + 1)):
            continue
        right, before, after = len(part) - left, part.cumsum(), part[::-1].cumsum()
        cost = left * np.log(before[left - 1] / left) + right * np.log(after[right - 1] / right)
        if share * (len(part) * np.log(part.mean()) - cost.min()) > price:
            edges.append(cut := first + int(left[cost.argmin()]))
            waiting += [(first, cut), (cut, stop)]
    at = np.sort(edges)
    levels = np.add.reduceat(power, at[:-1]) / np.diff(at)
    return np.column_stack([at[:-1], at[1:] - 1]).ravel(), levels.repeat(2), 3 * len(levels) - 2


def loudness(values: Array, passband: Passband) -> tuple[Array, Array]:
    """Times, and the amplitude at each relative to the whole, of rows of trials. Straight lines join them."""
    power, share = _whitened_power(values, passband)

    def bic(course: _Course) -> float:
        fitted = np.interp(np.arange(len(power)), course[0], np.sqrt(course[1])) ** 2
        return float(share * (np.log(fitted) + power / fitted).sum() + course[2] * np.log(share * len(power)))

    steady, best = (np.zeros(1), np.ones(1), 1), min(_smooth(power, share), _steps(power, share), key=bic)
    at, level, _ = best if best[2] > 1 and bic(best) < bic(steady) else steady
    return np.flatnonzero(np.isfinite(values).any(0))[at.astype(int)], np.sqrt(level)
