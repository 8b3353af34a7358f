"""A specification as a PyMC model."""

from typing import Any, cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import maybe_resize, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.utils import normalize_size_param

from lsb_bayes.graph import constants, fingerprint
from lsb_bayes.graph.hierarchy import add_departures
from lsb_bayes.graph.mixture_ops import MixtureDraw, MixtureLoglik, add_breaks
from lsb_bayes.graph.ops import SeriesDraw, Tensor, series_loglik
from lsb_bayes.graph.prior_variables import add_prior
from lsb_bayes.modelling.approximation import Approximation
from lsb_bayes.modelling.mixture import Mixture
from lsb_bayes.modelling.pooled import PooledDensity
from lsb_bayes.modelling.specification import Specification


class SpecifiedRV(SymbolicRandomVariable):
    """A specification's series, given theta."""

    extended_signature = "[rng],[size],(k)->[rng],(n)"
    _print_name = ("LocallyStationary", "\\operatorname{LocallyStationary}")

    name = "LocallyStationary"

    spec: Specification
    mixture: Mixture | None

    @classmethod
    def rv_op(
        cls,
        theta: Tensor,
        *,
        spec: Specification,
        mixture: Mixture | None = None,
        size: Any = None,
        rng: Any = None,
    ) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        inner = theta.type()
        batch = tuple(inner.shape)[:-1] if rv_size_is_none(size) else tuple(size)
        next_rng, normals = pt.random.normal(
            size=(*batch, spec.series.measured.values.size), rng=rng, return_next_rng=True
        )
        draw = Blockwise(MixtureDraw(mixture) if mixture else SeriesDraw(spec))
        op = cls(inputs=[rng, size, inner], outputs=[next_rng, draw(inner, normals)])
        op.spec, op.mixture = spec, mixture
        return op(rng, size, theta)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Tensor:
        return self.rv_op(*args, spec=self.spec, mixture=self.mixture, **kwargs)


class _Specified(pm.Continuous):
    rv_type = SpecifiedRV
    rv_op = SpecifiedRV.rv_op

    @classmethod
    def dist(cls, theta: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([theta], **kwargs)

    def support_point(rv: Tensor, size: Tensor, theta: Tensor) -> Tensor:
        return pt.full_like(rv, np.nanmedian(rv.owner.op.spec.series.measured.values))


@_logprob.register(SpecifiedRV)
def _logp(op: SpecifiedRV, values: Any, rng: Any, size: Tensor, theta: Tensor, **kwargs: Any) -> Tensor:
    if op.mixture:
        return maybe_resize(Blockwise(MixtureLoglik(op.mixture)).make_node(theta, values[0]).outputs[0], size)
    return maybe_resize(series_loglik(op.spec, theta, values[0]), size)


def _add_coefficients(spec: Specification, theta: Tensor) -> None:
    """One product for all the curves: each row of `band` is a row of its curve's block of the matrix."""
    design, (matrix, offset) = spec.design, spec.coordinates.to_coef
    shape = design.size, int(design.blocks[:, 2].max())
    band, columns, offsets = np.zeros(shape), np.indices(shape)[0], np.zeros(design.size)
    band[:, 0] = spec.coordinates.factors[: design.size]  # all that a local spline needs
    for name in design.bases:
        at, own = design.dense_part(name), design.in_border(name)
        band[at, : len(at)], columns[at, : len(at)], offsets[at] = matrix[own, own], at, offset[own]
    table = pytensor.shared(np.column_stack([offsets, band]))  # so that other data need no other graph
    coef = table[:, 0] + (table[:, 1:] * theta[columns]).sum(1)
    for name, part in spec.design.slices.items():
        pm.modelcontext(None).add_coord(f"{name}_coef", spec.bases[name].coefficient_names())
        pm.Deterministic(name, coef[part], dims=f"{name}_coef")


def _time_labels(time: pd.Index) -> pd.Index:
    """Samplers and netCDF take no time zones, so such dates are given in UTC."""
    return time.tz_convert(None) if isinstance(time, pd.DatetimeIndex) and time.tz else time


def build(spec: Specification, guide: Approximation, mixture: Mixture | None = None) -> pm.Model:
    """The `pm.Model` of a specification, with the same prior and likelihood as our own inference.

    Each curve is a Deterministic that holds its coefficients on the basis as written, over `<curve>_coef`.
    The free variables are for the series standardised to unit variance: `bounded_level` (pacfs and delta)
    and `level` are the curves' averages, `departure` is standard normal, and `tau` has the learned scales.
    `local` has the coefficients of any local splines, whose penalties are held at their learned values.
    `noise` has the noise's constants on their link scale, and `theta` gathers them all.
    `guide` sets only the coordinates that samplers move in. A `mixture` sums over the places of the breaks.
    With `by` or `pool`, each set of levels has its standardised departures, such as `subject_theta`, and their scales,
    `subject_scale`. From those follow `subject_departure`, on the bases as written, and `subject_spread`.
    The series is `y`, over `time`; its missing values are integrated out. Channels and trials are end to end
    over `value`, by trial and then by channel.
    """
    dim = "value" if spec.series.labels else "time"
    labels = (
        np.arange(spec.series.measured.values.size)
        if spec.series.labels
        else _time_labels(spec.series.measured.time)
    )
    with pytensor.config.change_flags(floatX="float64"), pm.Model(coords={dim: labels}, model=None) as model:
        theta = add_prior(spec, guide)
        _add_coefficients(spec, theta)
        for name, value in constants.natural(spec.law, theta[spec.coordinates.constants]).items():
            pm.Deterministic(name, value)
        if mixture:
            add_breaks(mixture, theta)
        if spec.grouping:
            theta = add_departures(spec, cast(PooledDensity, spec.density).expansion.normal, theta)
        # As a tensor, the series keeps its NaN: PyMC would impute those of an array.
        _Specified(
            "y",
            theta,
            spec=spec,
            mixture=mixture,
            observed=pt.as_tensor(spec.series.measured.values),
            dims=dim,
        )
        parts = fingerprint.fingerprint(spec)
        model.add_coord("part_of_model", list(parts))
        pm.Data(fingerprint.NAME, np.array(list(parts.values())), dims="part_of_model")
    return model
