"""The calling convention of the predictor kernels.

Each module of predictors has the same two entry points, for innovations of unit scale:

    forward(eta, shape, pieces, data, lags, error, log_var) -> plan
    backward(eta, shape, plan, data, lags, error_bar, log_var_bar, eta_bar, data_bar)

eta       (curves, columns) link-scale curves, a column a sample time, padded to a multiple of WIDTH
shape     integers, indexed by the names below
pieces    (n, 3) start, stop and least number of nodes of stretches over which the curves are smooth
data      flat; the value `lag` steps before column i is data[lags[ORIGIN] + lag * lags[STRIDE] + i].
          A stride of -1 reads a zero-padded series, and a positive one a matrix with a row for each lag.
plan      what `forward` decided, for `backward` to follow

`backward` adds to eta_bar and, unless it is empty, to data_bar. With error_bar = 1 and a matrix for data,
data_bar receives the predictors' own weights: simulation and missing values need no kernels of their own.
"""

import math

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.kernels.arrays import empty, integers, zeros
from lsb_bayes.kernels.jit import helper, kernel
from lsb_bayes.kernels.lanes import WIDTH, Lanes, absolute, load, minimum, ramp, total

# shape: the orders, whether there is a delta, whether cepstra have a log link, the most lags to use, and whether
# the polynomial factors must be multiplied out first. Then come three numbers for each such factor.
AR_ORDER, MA_ORDER, CEPSTRA, FRACTIONAL, LOG_LINK, MEMORY, PRODUCT, POLYNOMIALS = range(8)
SIGN, ORDER, SPACING = range(3)
# lags: the layout of the data, the number of values before column 0, and the number of real columns
ORIGIN, STRIDE, BEFORE, COUNT = range(4)

# Weights of an infinite filter are dropped from the lag at which they fall below this.
TOLERANCE = 1e-10
# No predictor beats the innovation variance of 1: one that does has been lost to rounding.
_LEAST_VARIANCE = 0.999

UNLIMITED = 2**40
MAX_WEIGHTS = 100_000_000  # length times reach, for a series with gaps


def padded_length(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def pad_columns(rows: Array) -> Array:
    """`rows` with its last column repeated up to a multiple of WIDTH."""
    count = rows.shape[1]
    memory = np.empty(len(rows) * padded_length(count) + 8)
    skip = -memory.ctypes.data // 8 % 8  # to a cache line: a vector across two takes twice as long to load
    padded = memory[skip : skip - 8].reshape(len(rows), padded_length(count))
    padded[:, :count] = rows
    padded[:, count:] = rows[:, -1:]
    return padded


@helper
def polynomials_of(shape: Array) -> Array:
    """A row for each polynomial factor, in curve order."""
    return shape[POLYNOMIALS:].reshape((-1, 3))


@helper
def sigma_row(shape: Array) -> int:
    """Sigma follows the curves that shape the spectrum, and the mean, if any, follows sigma."""
    return shape[AR_ORDER] + shape[MA_ORDER] + shape[CEPSTRA] + shape[FRACTIONAL]


@helper
def is_constant(pieces: Array) -> bool:
    return len(pieces) == 1 and pieces[0, 2] == 1


@helper
def is_idle(error_bar: Array, log_var_bar: Array, column: int) -> bool:
    """Whether a block has no cotangent, as when only the weights near a gap are wanted."""
    return total(absolute(load(error_bar, column)) + absolute(load(log_var_bar, column))) == 0


@helper
def log_of_variance(var: float) -> float:
    return math.log(var) if var > _LEAST_VARIANCE else math.nan


@helper
def new_lags(origin: int, stride: int, before: int, count: int) -> Array:
    lags = integers(4)
    lags[ORIGIN], lags[STRIDE], lags[BEFORE], lags[COUNT] = origin, stride, before, count
    return lags


@kernel
def pad_series(x: Array, shape: Array, before: int) -> tuple[Array, Array]:
    """`x` as data and lags, for predicting the values from position `before` on."""
    front = 2 * WIDTH + sigma_row(shape)
    data = zeros(front + len(x) + 3 * WIDTH)
    for t in range(len(x)):
        data[front + t] = x[t]
    return data, new_lags(front + before, -1, before, len(x) - before)


@helper
def column_of(eta: Array, shape: Array, column: int) -> Array:
    """The curves that shape the spectrum, at one time."""
    values = empty(sigma_row(shape))
    for j in range(len(values)):
        values[j] = eta[j, column]
    return values


@helper
def past_count(shape: Array, lags: Array, column: int) -> int:
    """How many past values the predictor at `column` uses."""
    return min(lags[BEFORE] + column, shape[MEMORY])


@helper
def past_counts(shape: Array, lags: Array, column: int) -> Lanes:
    return minimum(ramp(lags[BEFORE] + column), shape[MEMORY])


@kernel
def reach_of(shape: Array, plan: Array, before: int, columns: int) -> int:
    """The largest lag that a family's kernels read under `plan`."""
    p, q, cepstra = shape[AR_ORDER], shape[MA_ORDER], shape[CEPSTRA]
    if shape[FRACTIONAL] or (cepstra and p + q):
        return min(before + columns - 1, shape[MEMORY])
    reach = 0 if q or cepstra else p
    for block in range(columns // WIDTH if q or cepstra else 0):  # their plans hold each block's cut, if any
        known = min(before + (block + 1) * WIDTH - 1, shape[MEMORY])
        reach = max(reach, known if plan[block] < 0 else plan[block])
    return reach
