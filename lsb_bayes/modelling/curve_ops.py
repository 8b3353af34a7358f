"""PyTensor Ops for a series under curves that are arbitrary tensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numba
import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.tensor.blockwise import Blockwise

from lsb_bayes.core import evaluators
from lsb_bayes.core.checks import Array
from lsb_bayes.core.evaluators import HALF_LOG_TWO_PI, curve_loglik
from lsb_bayes.core.kernels.addresses import array_type
from lsb_bayes.core.kernels.lanes import WIDTH
from lsb_bayes.core.predictors import Predictors, kernels_for
from lsb_bayes.core.processes import Process
from lsb_bayes.modelling.linking import as_kernel
from lsb_bayes.modelling.ops import Draw, Function, Loglik, Native, Tensor, linked_loglik


@dataclass(frozen=True)
class Law:
    """A process under arbitrary curves. `steady` promises that only sigma changes over time."""

    process: Process
    memory: int | None
    steady: bool


def _pieces(count: int, steady: bool) -> Array:
    """Nothing is known about how smooth a user's curves are, so each time is a piece of its own."""
    pieces = np.ones((1 if steady else count, 3), np.int64)
    for i in range(len(pieces)):
        pieces[i, 0], pieces[i, 1] = i, count if steady else i + 1
    return pieces


def _on_curves(loglik: Function, pieces: Function, steady: bool) -> Function:
    """Adapt a function like `curve_loglik`'s to unpadded curves. Numba can compile the result."""

    def function(eta: Array, x: Array, shape: Array) -> tuple[Array, Array, Array]:
        rows, count = eta.shape
        if len(x) != count or not count:
            raise ValueError("The curves and the series must have the same length, of at least 1.")
        # A mean of zero comes last: its gradient is minus that of the series.
        padded = np.zeros((rows + 1, -(-count // WIDTH) * WIDTH))
        for j in range(rows):
            for t in range(padded.shape[1]):
                padded[j, t] = eta[j, min(t, count - 1)]
        value, bar = loglik(padded, shape, pieces(count, steady), x)
        for t in range(count):
            value -= 0.0 if np.isnan(x[t]) else HALF_LOG_TWO_PI
        return (
            np.asarray(value if np.isfinite(value) else -np.inf),
            bar[:rows, :count].copy(),
            -bar[rows, :count],
        )

    return function


class _OnCurves(Loglik):
    """(curves, centred series, shape) to the log-likelihood and its gradient in the first two."""

    differentiable = 2
    gufunc_signature = "(c,n),(n),(s)->(),(c,n),(n)"
    input_kinds = (("float64", 2), ("float64", 1), ("int64", 1))


class CurveLoglik(_OnCurves, Native):
    __props__ = ("kernels", "steady")

    def __init__(self, kernels: str, steady: bool) -> None:
        self.kernels, self.steady = kernels, steady

    def compute(self, *inputs: Array) -> Sequence[Any]:
        return _on_curves(curve_loglik(import_module(self.kernels)), _pieces, self.steady)(
            *map(np.copy, inputs)
        )

    def native(self) -> Function:
        function = _on_curves(linked_loglik(self.kernels), numba.njit(_pieces), self.steady)
        kinds = tuple(array_type(*kind) for kind in self.input_kinds)
        kernel = as_kernel(function, str(self), kinds)

        def loglik_of_curves(eta: Array, x: Array, shape: Array) -> tuple[Array, Array, Array]:
            return kernel(eta.copy(), x.copy(), shape.copy())

        return numba_njit(loglik_of_curves)


class CurveLoglikWithGaps(_OnCurves):
    __props__ = ("law",)

    def __init__(self, law: Law) -> None:
        self.law = law

    def _loglik(self, eta: Array, shape: Array, pieces: Array, x: Array) -> tuple[float, Array]:
        if np.isnan(x).any():
            return evaluators.curve_loglik_with_gaps(self.law.process, self.law.memory, eta, pieces, x)
        return curve_loglik(kernels_for(shape))(eta, shape, pieces, x)

    def compute(self, *inputs: Array) -> Sequence[Any]:
        return _on_curves(self._loglik, _pieces, self.law.steady)(*map(np.copy, inputs))


def centred_loglik(law: Law, eta: Tensor, x: Tensor, gaps: bool) -> Tensor:
    """The log-likelihood (...) of `x` (..., n) under curves (..., curves, n). With `gaps`, x has NaN."""
    shape = law.process.shape(law.memory)
    op = CurveLoglikWithGaps(law) if gaps else CurveLoglik(kernels_for(shape).__name__, law.steady)
    return Blockwise(op).make_node(eta, x, shape).outputs[0]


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
