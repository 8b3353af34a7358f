"""A few order statistics of many samples, by histograms: several times as fast as sorting or partitioning."""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers
from lsb_bayes.kernels.jit import inner, kernel


@inner
def _bin(values: Array, bins: Array, counts: Array) -> bool:
    """Fill each value's bin, and the number of values up to each bin's end. False if all values are equal."""
    low = high = values[0]
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    scale = 0.5 * (len(counts) - 0.5) / (0.5 * high - 0.5 * low)
    if not math.isfinite(scale):
        return False
    counts.fill(0)
    for i in range(len(values)):
        bins[i] = (0.5 * values[i] - 0.5 * low) * (2.0 * scale)
    for i in range(len(values)):
        counts[bins[i]] += 1
    for i in range(1, len(counts)):
        counts[i] += counts[i - 1]
    return True


@inner
def _narrow(values: Array, bins: Array, counts: Array, rank: int, pool: Array) -> tuple[int, int]:
    """Put the values from the bins of `rank` and the next in `pool`. Returns how many, and the rank among them."""
    first = 0
    while counts[first] <= rank:
        first += 1
    last = first
    while counts[last] <= rank + 1:
        last += 1
    size = 0
    if first == last:
        for i in range(len(values)):
            if bins[i] == first:
                pool[size] = values[i]
                size += 1
        return size, rank - (counts[last] - size)
    below, above = -math.inf, math.inf
    for i in range(len(values)):
        if bins[i] == first:
            below = max(below, values[i])
        elif bins[i] == last:
            above = min(above, values[i])
    pool[0], pool[1] = below, above
    return 0, 0


@kernel
def neighbours(samples: Array, ranks: Array) -> Array:
    """The values at each rank and the next, (2, rows, ranks), of finite samples shaped (rows, n)."""
    count = samples.shape[1]
    result, pool = empty((2, len(samples), len(ranks))), empty(count)
    bins, counts = np.empty((2, count), np.uint32), integers(count // 8 + 4)
    few_counts = integers(16)
    for row in range(len(samples)):
        varied = _bin(samples[row], bins[0], counts)
        for j in range(len(ranks)):
            pool[0] = pool[1] = samples[row, 0]
            size, rank = _narrow(samples[row], bins[0], counts, ranks[j], pool) if varied else (0, 0)
            while size and _bin(pool[:size], bins[1], few_counts):
                size, rank = _narrow(pool[:size], bins[1], few_counts, rank, pool)
            result[0, row, j], result[1, row, j] = pool[0], pool[1]
    return result
