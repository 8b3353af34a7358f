"""PyTensor Ops for a series whose breaks are summed out. They run in Python, with one likelihood for each placing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from lsb_bayes._support.checks import Array
from lsb_bayes.graph.ops import Computed, Draw, Loglik, Tensor
from lsb_bayes.modelling.mixture import Mixture
from lsb_bayes.modelling.structure import families, times_of


class _OfMixture(Computed):
    __props__ = ("mixture",)

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.mixture.spec.process!r}}}"


class MixtureLoglik(_OfMixture, Loglik):
    """(theta, y) to the log-likelihood of the model's series."""

    input_kinds = (("float64", 1), ("float64", 1))
    gufunc_signature = "(k),(n)->(),(k)"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        if not np.array_equal(inputs[1], self.mixture.spec.series.measured.values, equal_nan=True):
            raise ValueError(
                "This model's breaks are summed over the places that its own series allows, so it scores no other."
            )
        return self.mixture.loglik(inputs[0])


class MixtureDraw(_OfMixture, Draw):
    """(theta, standard normals) to a series, whose breaks are where the model's own might be, given theta."""

    input_kinds = (("float64", 1), ("float64", 1))
    gufunc_signature = "(k),(n)->(n)"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        spec, kept = self.mixture.structures[self.mixture.chosen(inputs[0])]
        return [spec.density.from_normals(inputs[0][kept], inputs[1])]


class _Chosen(_OfMixture):
    """Theta to the row of its places."""

    input_kinds = (("float64", 1),)

    def new_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        return [pt.dscalar()]

    def infer_shape(self, node: Apply, input_shapes: Any) -> list[Any]:
        return [()]

    def compute(self, *inputs: Array) -> Sequence[Any]:
        return [float(self.mixture.chosen(inputs[0]))]


def add_breaks(mixture: Mixture, theta: Tensor) -> None:
    """Give each draw its breaks' times, and their number if that is learned."""
    spec, first = mixture.spec, 0
    row = pt.cast(_Chosen(mixture).make_node(theta).outputs[0], "int64")
    for family in families(spec):
        starts, first = mixture.starts[:, first : first + len(family.starts)], first + len(family.starts)
        if family.starts:
            pm.modelcontext(None).add_coord(family.name, np.arange(len(family.starts)))
            times = pt.as_tensor(times_of(spec.series, starts)[0])
            pm.Deterministic(f"{family.name}_time", times[row], dims=family.name)
        if not family.term.count:
            pm.Deterministic(f"{family.name}_count", pt.as_tensor((starts < len(spec.series)).sum(1))[row])
