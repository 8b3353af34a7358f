"""A specification as a PyMC model."""

from typing import Any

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

from lsb_bayes.graph.ops import SeriesDraw, Tensor, series_loglik
from lsb_bayes.kernels.prior import LOGISTIC, NORMAL
from lsb_bayes.modelling.specification import Specification


class SpecifiedRV(SymbolicRandomVariable):
    """A specification's series, given theta."""

    extended_signature = "[rng],[size],(k)->[rng],(n)"
    _print_name = ("LocallyStationary", "\\operatorname{LocallyStationary}")

    spec: Specification

    @classmethod
    def rv_op(cls, theta: Tensor, *, spec: Specification, size: Any = None, rng: Any = None) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        inner = theta.type()
        batch = tuple(inner.shape)[:-1] if rv_size_is_none(size) else tuple(size)
        next_rng, normals = pt.random.normal(size=(*batch, len(spec.series)), rng=rng, return_next_rng=True)
        op = cls(inputs=[rng, size, inner], outputs=[next_rng, Blockwise(SeriesDraw(spec))(inner, normals)])
        op.spec = spec
        return op(rng, size, theta)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Tensor:
        return self.rv_op(*args, spec=self.spec, **kwargs)


class _Specified(pm.Continuous):
    rv_type = SpecifiedRV
    rv_op = SpecifiedRV.rv_op

    @classmethod
    def dist(cls, theta: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([theta], **kwargs)

    def support_point(rv: Tensor, size: Tensor, theta: Tensor) -> Tensor:
        return pt.full_like(rv, rv.owner.op.spec.data.units[0])


@_logprob.register(SpecifiedRV)
def _logp(op: SpecifiedRV, values: Any, rng: Any, size: Tensor, theta: Tensor, **kwargs: Any) -> Tensor:
    return maybe_resize(series_loglik(op.spec, theta, values[0]), size)


def _theta(spec: Specification) -> Tensor:
    """The prior: at most four vectors, however many curves there are."""
    table, model = spec.prior_table, pm.modelcontext(None)
    entries = [(name, i) for name, basis in spec.bases.items() for i in range(len(basis))]
    names, labels = np.array([(name, f"{name}_{i}") for name, i in entries]).T
    is_level = np.array([i == 0 for _, i in entries])
    bounded, unbounded, departures = map(
        np.flatnonzero, (table.law == LOGISTIC, is_level & (table.law == NORMAL), ~is_level)
    )
    parts = []
    if len(bounded):
        model.add_coord("bounded_curve", names[bounded].tolist())
        parts.append(pm.Logistic("bounded_level", 0, 1, shape=len(bounded), dims="bounded_curve"))
    model.add_coord("unbounded_curve", names[unbounded].tolist())
    parts.append(pm.Normal("level", 0, table.sd[unbounded], shape=len(unbounded), dims="unbounded_curve"))
    if len(departures):
        model.add_coord("departure_coef", labels[departures].tolist())
        departure = pm.Normal("departure", 0, 1, shape=len(departures), dims="departure_coef")
        sd = table.sd[departures]
        if table.tau_names:
            model.add_coord("tau_curve", table.tau_names)
            tau = pm.HalfNormal("tau", table.tau_scales, shape=len(table.tau_names), dims="tau_curve")
            sd = sd * pt.concatenate([tau, np.ones(1)])[table.group[departures]]
        parts.append(departure * sd)
    return pt.concatenate(parts)[np.argsort(np.concatenate([bounded, unbounded, departures]))]


def _add_coefficients(spec: Specification, theta: Tensor) -> None:
    """One product for all the curves: each row of `band` is a row of its curve's block of the matrix."""
    (matrix, offset), width = spec.coordinates.to_coef, max(map(len, spec.bases.values()))
    band, columns = np.zeros((spec.size, width)), np.zeros((spec.size, width), int)
    for part in spec.design.slices.values():
        band[part, : part.stop - part.start] = matrix[part, part]
        columns[part] = np.minimum(part.start + np.arange(width), part.stop - 1)
    table = pytensor.shared(np.column_stack([offset, band]))  # so that other data need no other graph
    coef = table[:, 0] + (table[:, 1:] * theta[columns]).sum(1)
    for name, part in spec.design.slices.items():
        pm.modelcontext(None).add_coord(f"{name}_coef", spec.bases[name].coefficient_names())
        pm.Deterministic(name, coef[part], dims=f"{name}_coef")


def _time_labels(time: pd.Index) -> pd.Index:
    """Samplers and netCDF take no time zones, so such dates are given in UTC."""
    return time.tz_convert(None) if isinstance(time, pd.DatetimeIndex) and time.tz else time


def build(spec: Specification) -> pm.Model:
    """The `pm.Model` of a specification, with the same prior and likelihood as our own inference.

    Each curve is a Deterministic that holds its coefficients on the basis as written, over `<curve>_coef`.
    The free variables are for the series standardised to unit variance: `bounded_level` (pacfs and delta)
    and `level` are the curves' averages, `departure` is standard normal, and `tau` has the learned scales.
    The series is `y`, over `time`; its missing values are integrated out.
    """
    with pm.Model(coords={"time": _time_labels(spec.series.time)}, model=None) as model:
        theta = _theta(spec)
        _add_coefficients(spec, theta)
        # As a tensor, the series keeps its NaN: PyMC would impute those of an array.
        _Specified("y", theta, spec=spec, observed=pt.as_tensor(spec.series.values), dims="time")
    return model
