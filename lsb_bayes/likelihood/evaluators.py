"""A log-likelihood as a function of theta, with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import numpy as np

from lsb_bayes._support import threads
from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels import layout, loglik
from lsb_bayes.kernels.addresses import directory
from lsb_bayes.kernels.curves import contract, expand
from lsb_bayes.kernels.gaps import with_gaps
from lsb_bayes.kernels.latent.marginal import marginal
from lsb_bayes.kernels.predictors import autoregressive, fractional, interpolated, truncated
from lsb_bayes.likelihood import fractional_table
from lsb_bayes.likelihood.predictors import NO_PIECES, kernels_for

# From theta to the log-likelihood and its gradient. Where floating point gives out, the value is not finite.
type Evaluator = Callable[[Array], tuple[float, Array]]

# Long series are summed in stretches of a fixed length, so that the result does not depend on the threads.
_STRETCH = 2**14
_THREADS_FROM = 4 * _STRETCH
_MAX_TABLE_ENTRIES = 400_000_000


def steps_for(
    shape: Array, noise: Noise, gaps: bool, predictors: ModuleType | None = None
) -> tuple[Any, ...]:
    """The kernels that `loglik.STEPS` lists, for one kind of model."""
    flat, predictors = with_gaps if gaps else loglik.complete, predictors or kernels_for(shape)
    own = loglik.multiplied_out if shape[layout.PRODUCT] else flat
    return own, flat, predictors.forward, predictors.backward, noise.kernel


@cache
def addresses(steps: tuple[Any, ...]) -> Array:
    """Of the kernels that `loglik.STEPS` or `LATENT_STEPS` lists, or of a noise alone."""
    interfaces = (
        (loglik.NOISE,) if len(steps) == 1 else loglik.LATENT_STEPS if marginal in steps else loglik.STEPS
    )
    return np.array([one.address(step) for one, step in zip(interfaces, steps, strict=False)], np.int64)


@dataclass(frozen=True)
class Compiled:
    """An evaluator that is one kernel of `loglik.OF_THETA`, so the sampler and the Ops call the very same code."""

    function: Any
    size: int
    arrays: tuple[Array, ...]
    steps: tuple[Any, ...] = ()

    @cached_property
    def arguments(self) -> tuple[Array, Array]:
        return directory(self.arrays), addresses(self.steps)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        if len(theta) != self.size:  # the kernels check no index
            raise ValueError(f"This model has {self.size} coefficients, not {len(theta)}.")
        return self.function(np.array(theta, float), *self.arguments)


class _Stretches(Compiled):
    """The AR kernel, on several threads where the series is long."""

    def __call__(self, theta: Array) -> tuple[float, Array]:
        *fixed, (length, _, _) = self.arrays

        def stretch(first: int) -> tuple[float, Array]:
            ends = np.array([length, first, min(first + _STRETCH, length)])
            return Compiled(self.function, self.size, (*fixed, ends))(theta)

        firsts = range(0, length, _STRETCH)
        parts = list(map(stretch, firsts)) if length < _THREADS_FROM else threads.in_parallel(stretch, firsts)
        return sum(value for value, _ in parts), np.sum([part for _, part in parts], axis=0)


def through_curves(function: Evaluator, design: Design) -> Evaluator:
    """An evaluator from a Python function of the padded curves."""

    def evaluate(theta: Array) -> tuple[float, Array]:
        value, eta_bar = function(expand(theta, design.matrix, design.blocks))
        return value, contract(eta_bar, design.matrix, design.blocks)

    return evaluate


def pieces_for(process: Process, design: Design) -> Array:
    """The interpolated kernels need the smooth stretches; any others only gain by knowing of constant curves."""
    if kernels_for(process.shape()) is interpolated:
        return design.pieces()
    return NO_PIECES if design.shape_changes else np.array([[0, design.length, 1]])


def levinson_durbin(
    process: Process, noise: Noise, design: Design, data: Observations, memory: int | None
) -> Evaluator:
    """The fastest exact evaluator for this process and series."""
    shape, length, common = process.shape(memory), len(data.x), (design.matrix, design.blocks)
    kernels, size = kernels_for(shape), design.size + len(noise.parameters)
    gaussian, plain = noise.kernel is loglik.gaussian, not len(data.gaps) and not shape[layout.PRODUCT]
    if plain and kernels is autoregressive:
        x = layout.pad_columns(data.x[None])[0]
        arrays = (*common, shape, x, noise.fixed, np.array([length, 0, length]))
        kind = _Stretches if gaussian and length > _STRETCH else Compiled
        return kind(autoregressive.fused, size, arrays, () if gaussian else (noise.kernel,))
    if plain and gaussian and kernels is fractional and memory is None:
        columns = np.vstack([data.x, design.rows("mean")]) if design.layout.has_mean else data.x[None]
        if (len(columns) + 1) * length * fractional_table.term_count(length) > _MAX_TABLE_ENTRIES:
            raise ValueError(
                "This series is above the limit for an exact FD likelihood with this mean. "
                "Use a smaller basis for the mean, or LevinsonDurbin(memory=1000)."
            )
        return Compiled(
            fractional.tabulated, size, (*common, np.array([length]), fractional_table.table(columns))
        )
    series = np.ascontiguousarray(data.x), data.gaps, data.taps
    pieces, limited = pieces_for(process, design), process.long_memory and (memory or length) < length - 1
    if (
        kernels is interpolated
        and limited
        and not len(data.gaps)
        and 1 < pieces[:, 2].max() < truncated.NODES - 2
    ):
        kernels = truncated
    steps = steps_for(shape, noise, bool(len(data.gaps)), kernels)
    return Compiled(loglik.general, size, (*common, shape, pieces, *series, noise.fixed), steps)
