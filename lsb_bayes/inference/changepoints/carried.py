"""The products that weigh a break in a season or an effect at every place at once.

Its functions are the carrier's, cut off before the break. Each product is then a sum from the break to the end.
"""

import numpy as np

from lsb_bayes._support.checks import Array

_FADED = 1e-4  # a filter's taps past the last so large are left out


def _to_the_end(terms: Array) -> Array:
    return terms[::-1].cumsum(0)[::-1]


def _of_steps(functions: Array, taps: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
    length = len(functions)
    pulls, own = np.zeros(rows.shape), np.zeros(length)
    later, partly_filtered = np.zeros(functions.shape), np.zeros(functions.shape)
    for lag, tap in enumerate(taps[:length]):
        end = length - lag
        pulls[:end] += tap * rows[lag:]
        own[:end] += tap**2 * weights[lag:]
        later[:end] += tap * weights[lag:, None] * partly_filtered[lag:]
        partly_filtered[lag:] += tap * functions[:end]
    half = functions[:, :, None] * (own[:, None] * functions / 2 + later)[:, None, :]
    return _to_the_end(pulls[:, :, None] * functions[:, None, :]), _to_the_end(half + half.mT)


def products(functions: Array, sloped: bool, taps: Array, weights: Array, rows: Array) -> tuple[Array, Array]:
    """For `functions` (T, m) that start at each sample, as a jump or a bend, and then pass through the filter `taps`:
    their products with the `rows` (T, k), shaped (T, k, m); and with each other under the `weights`, shaped (T, m, m).
    """
    taps = taps[: np.flatnonzero(np.abs(taps) > _FADED * np.abs(taps).max())[-1] + 1]
    if not sloped:
        return _of_steps(functions, taps, weights, rows)
    # A bend is a jump in the function times the time, less one in the function itself.
    time, eye = np.arange(-len(functions), 0.0), np.eye(functions.shape[1])
    crossed, own = _of_steps(np.hstack([functions * time[:, None], functions]), taps, weights, rows)
    mix = np.vstack([eye, 0 * eye]) + (1 - time[:, None, None]) * np.vstack([0 * eye, eye])
    return crossed @ mix, mix.mT @ own @ mix
