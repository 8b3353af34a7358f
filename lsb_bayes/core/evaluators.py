"""The Levinson-Durbin log-likelihood of one series as a function of the coefficients, with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy import linalg

from lsb_bayes.core import fractional_table, threads
from lsb_bayes.core.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.gaps import Gaps
from lsb_bayes.core.kernels import autoregressive, fractional, interpolated, layout
from lsb_bayes.core.kernels.curves import contract, expand, loglik_of_curves
from lsb_bayes.core.predictors import NO_PIECES, Predictors, kernels_for
from lsb_bayes.core.processes import Process

HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)

# Long series are summed in stretches of a fixed length, so that the result does not depend on the threads.
_STRETCH = 2**14
_THREADS_FROM = 4 * _STRETCH
_MAX_TABLE_ENTRIES = 400_000_000


class Evaluator(Protocol):
    def __call__(self, coef: Array, /) -> tuple[float, Array]:
        """The log-likelihood and its gradient. Where floating point gives out, the value is not finite."""


@dataclass(frozen=True)
class Compiled:
    """An evaluator that is `function(coef, *arrays) + constant`, where Numba can compile `function`."""

    function: Callable[..., tuple[float, Array]]
    arrays: tuple[Any, ...]
    constant: float

    def __call__(self, coef: Array) -> tuple[float, Array]:
        value, gradient = self.function(coef, *self.arrays)
        return value + self.constant, gradient


class _Stretches(Compiled):
    """The AR kernel, on several threads where the series is long."""

    def __call__(self, coef: Array) -> tuple[float, Array]:
        *fixed, _, length = self.arrays

        def stretch(first: int) -> tuple[float, Array]:
            return self.function(coef, *fixed, first, min(first + _STRETCH, length))

        firsts = range(0, length, _STRETCH)
        parts = list(map(stretch, firsts)) if length < _THREADS_FROM else threads.in_parallel(stretch, firsts)
        return sum(value for value, _ in parts) + self.constant, np.sum([part for _, part in parts], axis=0)


@cache
def curve_loglik(kernels: ModuleType) -> Callable[..., tuple[float, Array]]:
    """`loglik_of_curves` for one module of kernels."""
    return loglik_of_curves(kernels.forward, kernels.backward)


def curve_loglik_with_gaps(
    process: Process, memory: int | None, eta: Array, pieces: Array, x: Array
) -> tuple[float, Array]:
    """As `curve_loglik`'s function, for a series with NaN."""
    has_mean = len(eta) > len(process.curves)
    try:
        with np.errstate(all="ignore"):
            gaps = Gaps(Predictors(process, eta, len(x), memory, 0, pieces), x - has_mean * eta[-1, : len(x)])
            value, eta_bar, x_bar = gaps.loglik()
    except linalg.LinAlgError:
        return -np.inf, np.zeros_like(eta)
    if has_mean:
        eta_bar[-1, : len(x)] = -x_bar
    return value, eta_bar


@dataclass(frozen=True)
class ThroughCurves:
    """An evaluator from a function of the padded curves: `function(eta, *arrays) + constant`."""

    function: Callable[..., tuple[float, Array]]
    arrays: tuple[Any, ...]
    constant: float
    design: Design

    def __call__(self, coef: Array) -> tuple[float, Array]:
        value, eta_bar = self.function(expand(coef, self.design.matrix, self.design.blocks), *self.arrays)
        return value + self.constant, contract(eta_bar, self.design.matrix, self.design.blocks)


@dataclass(frozen=True)
class WithGaps(ThroughCurves):
    """For a series with NaN. `arrays` are the pieces and the series."""

    shape: Array


def pieces_for(process: Process, design: Design) -> Array:
    """The interpolated kernels need the smooth stretches; any others only gain by knowing of constant curves."""
    count = len(process.curves) - 1
    if kernels_for(process.shape()) is interpolated:
        return design.pieces(count)
    return np.array([[0, design.length, 1]]) if (design.blocks[:count, 2] == 1).all() else NO_PIECES


def levinson_durbin(process: Process, design: Design, x: Array, memory: int | None) -> Evaluator:
    """The fastest exact evaluator for this process and series."""
    shape, length, observed = process.shape(memory), len(x), int(np.isfinite(x).sum())
    kernels, constant = kernels_for(shape), -observed * HALF_LOG_TWO_PI
    if observed < length:
        with_gaps = partial(curve_loglik_with_gaps, process, memory)
        return WithGaps(with_gaps, (pieces_for(process, design), x), constant, design, shape)
    if kernels is autoregressive:
        arrays = (design.matrix, design.blocks, shape, layout.pad_columns(x[None])[0], length, 0, length)
        return (Compiled if length <= _STRETCH else _Stretches)(autoregressive.fused, arrays, constant)
    if kernels is fractional and memory is None:
        columns = np.vstack([x, *(design.rows(j) for j in range(2, len(design.bases)))])
        if (len(columns) + 1) * length * fractional_table.term_count(length) > _MAX_TABLE_ENTRIES:
            raise ValueError(
                "This series is above the limit for an exact FD likelihood with this mean. "
                "Use a smaller basis for the mean, or LevinsonDurbin(memory=1000)."
            )
        table = fractional_table.table(columns)
        return Compiled(fractional.tabulated, (design.matrix, design.blocks, table, length), constant)
    return ThroughCurves(curve_loglik(kernels), (shape, pieces_for(process, design), x), constant, design)
