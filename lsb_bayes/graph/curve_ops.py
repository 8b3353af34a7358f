"""PyTensor Ops for a series under curves that are arbitrary tensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor.blockwise import Blockwise

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian, Noise
from lsb_bayes.core.observation import Exact, Observation
from lsb_bayes.core.processes import Process
from lsb_bayes.graph.linking import Names, names_of
from lsb_bayes.graph.ops import Draw, Function, Native, Tensor
from lsb_bayes.kernels.lanes import WIDTH
from lsb_bayes.kernels.loglik import OF_CURVES
from lsb_bayes.likelihood.evaluators import steps_for
from lsb_bayes.likelihood.predictors import Predictors


@dataclass(frozen=True)
class CurveLaw:
    """A process under arbitrary curves. With `steady`, only sigma changes over time."""

    process: Process
    memory: int | None
    steady: bool
    noise: Noise = Gaussian()
    observation: Observation = Exact()


class CurveLoglik(Native):
    """(curves, centred series, free and fixed constants, shape) to the log-likelihood and its first three gradients."""

    __props__ = ("kernels", "steady")
    interface, differentiable = OF_CURVES, 3
    gufunc_signature = "(c,n),(n),(k),(f),(s)->(),(c,n),(n),(k)"
    input_kinds = (("float64", 2), ("float64", 1), ("float64", 1), ("float64", 1), ("int64", 1))

    def __init__(self, kernels: Names, steady: bool) -> None:
        self.kernels, self.steady = kernels, steady

    def define(self, call: Function, steps: Function) -> Function:
        steady = self.steady

        def loglik_of_curves(
            eta: Array, x: Array, free: Array, fixed: Array, shape: Array
        ) -> tuple[Array, ...]:
            (rows, count), kernels = eta.shape, np.array(steps())
            if len(x) != count or not count:
                raise ValueError("The curves and the series must have the same length, of at least 1.")
            # A mean of zero comes last: its gradient is minus that of the series.
            padded = np.zeros((rows + 1, -(-count // WIDTH) * WIDTH))
            for j in range(rows):
                for t in range(padded.shape[1]):
                    padded[j, t] = eta[j, min(t, count - 1)]
            # Nothing is known about how smooth a user's curves are, so each time is a piece of its own.
            pieces = np.ones((1 if steady else count, 3), np.int64)
            for t in range(len(pieces)):
                pieces[t, 0], pieces[t, 1] = t, count if steady else t + 1
            filled, gaps, missing = np.zeros(count), np.empty(count, np.int64), 0
            for t in range(count):
                if np.isnan(x[t]):
                    gaps[missing], missing = t, missing + 1
                else:
                    filled[t] = x[t]
            series = filled, gaps[:missing], np.ones(1)
            arguments = (padded, free.copy(), shape.copy(), pieces, *series, fixed.copy(), kernels[1:])
            value, bar, free_bar = call(kernels[0], arguments)
            for constant in free:  # the kernels clip what they take, which would hide a NaN
                value = np.nan if np.isnan(constant) else value
            value = value if value < np.inf else -np.inf
            return np.asarray(value), bar[:rows, :count].copy(), -bar[rows, :count], free_bar

        return loglik_of_curves


def centred_loglik(law: CurveLaw, eta: Tensor, x: Tensor, free: Tensor, gaps: bool) -> Tensor:
    """The log-likelihood (...) of `x` (..., n) under curves (..., curves, n). With `gaps`, x has NaN."""
    shape = law.process.shape(law.memory)
    steps = steps_for(shape, law.noise, gaps)
    op = Blockwise(CurveLoglik(names_of([steps[0], *steps]), law.steady))
    return op.make_node(eta, x, free, law.noise.fixed, shape).outputs[0]


class CurveDraw(Draw):
    """(curves, the noise's constants, standard normals) to a centred series."""

    __props__ = ("law",)
    gufunc_signature = "(c,n),(k),(n)->(n)"
    input_kinds = (("float64", 2), ("float64", 1), ("float64", 1))

    def __init__(self, law: CurveLaw) -> None:
        self.law = law

    def compute(self, *inputs: Array) -> Sequence[Any]:
        (eta, free, normals), law = inputs, self.law
        if np.isnan(free).any():
            raise ValueError(
                "The noise needs df above 2, and GARCH weights that are positive and sum to less than 1."
            )
        shocks = law.noise.from_normals(normals, free)
        return [Predictors(law.process, eta, len(normals), law.memory).simulate(shocks)]
