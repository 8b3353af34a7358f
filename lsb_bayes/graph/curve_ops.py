"""PyTensor Ops for a series under curves that are arbitrary tensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor.blockwise import Blockwise

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.core.processes import Process
from lsb_bayes.graph.linking import Names, names_of
from lsb_bayes.graph.ops import Draw, Function, Native, Tensor
from lsb_bayes.kernels.lanes import WIDTH
from lsb_bayes.kernels.loglik import OF_CURVES
from lsb_bayes.likelihood.evaluators import steps_for
from lsb_bayes.likelihood.predictors import Predictors


@dataclass(frozen=True)
class Law:
    """A process under arbitrary curves. With `steady`, only sigma changes over time."""

    process: Process
    memory: int | None
    steady: bool


class CurveLoglik(Native):
    """(curves, centred series, shape) to the log-likelihood and its gradient in the first two."""

    __props__ = ("kernels", "steady")
    interface, differentiable = OF_CURVES, 2
    gufunc_signature = "(c,n),(n),(s)->(),(c,n),(n)"
    input_kinds = (("float64", 2), ("float64", 1), ("int64", 1))

    def __init__(self, kernels: Names, steady: bool) -> None:
        self.kernels, self.steady = kernels, steady

    def define(self, call: Function, steps: Function) -> Function:
        steady = self.steady

        def loglik_of_curves(eta: Array, x: Array, shape: Array) -> tuple[Array, Array, Array]:
            (rows, count), kernels, none = eta.shape, np.array(steps()), np.zeros(0)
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
            arguments = (
                padded,
                none,
                shape.copy(),
                pieces,
                filled,
                gaps[:missing],
                np.ones(1),
                none,
                kernels[1:],
            )
            value, bar, _ = call(kernels[0], arguments)
            return (
                np.asarray(value if np.isfinite(value) else -np.inf),
                bar[:rows, :count].copy(),
                -bar[rows, :count],
            )

        return loglik_of_curves


def centred_loglik(law: Law, eta: Tensor, x: Tensor, gaps: bool) -> Tensor:
    """The log-likelihood (...) of `x` (..., n) under curves (..., curves, n). With `gaps`, x has NaN."""
    shape = law.process.shape(law.memory)
    steps = steps_for(shape, Gaussian(), gaps)
    return (
        Blockwise(CurveLoglik(names_of([steps[0], *steps]), law.steady)).make_node(eta, x, shape).outputs[0]
    )


class CurveDraw(Draw):
    """(curves, standard normals) to a centred series."""

    __props__ = ("law",)
    gufunc_signature = "(c,n),(n)->(n)"
    input_kinds = (("float64", 2), ("float64", 1))

    def __init__(self, law: Law) -> None:
        self.law = law

    def compute(self, *inputs: Array) -> Sequence[Any]:
        eta, normals = inputs
        return [Predictors(self.law.process, eta, len(normals), self.law.memory).simulate(normals)]
