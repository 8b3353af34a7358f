"""The prior of theta as PyMC variables: at most six vectors, however many curves there are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.utils import normalize_size_param

from lsb_bayes._support.checks import Array
from lsb_bayes.graph import constants
from lsb_bayes.graph.ops import Draw, Tensor
from lsb_bayes.graph.own_priors import families, with_laws, with_terms
from lsb_bayes.graph.transforms import Banded, Limited, Linear, PartlyCentred, Skewed, freed
from lsb_bayes.modelling.approximation import Approximation
from lsb_bayes.modelling.specification import Specification

_DIMS = {
    "bounded_level": "bounded_curve",
    "level": "unbounded_curve",
    "departure": "departure_coef",
    "local": "local_coef",
    "tau": "tau_curve",
    "noise": "noise_constant",
}


@dataclass(frozen=True, eq=False)
class VectorPrior:
    """A vector's law: its name in a graph, each entry's log density, a way to draw it, and where samplers start."""

    name: str
    logp: Callable[..., Tensor]  # of the value and the variable's parameters
    draw: Callable[[np.random.Generator], Array]
    start: Array


class _VectorDraw(Draw):
    """Standard normals, which serve as a seed, to a draw."""

    __props__ = ("prior",)
    input_kinds = (("float64", 1),)
    gufunc_signature = "(n)->(n)"

    def __init__(self, prior: VectorPrior) -> None:
        self.prior = prior

    def __str__(self) -> str:
        return f"Draw{{{self.prior.name}}}"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        return [self.prior.draw(np.random.default_rng(np.array(inputs[0]).view(np.uint64)))]


class VectorRV(SymbolicRandomVariable):
    """A vector with a `VectorPrior`.

    PyMC's own distributions would start a sampler at the prior's centre, which ADVI cannot leave in time: in
    whitened coordinates it may be hundreds of sd away. `initval` would stop the model from being copied.
    """

    prior: VectorPrior

    @classmethod
    def rv_op(cls, *parameters: Tensor, prior: VectorPrior, size: Any = None, rng: Any = None) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = prior.start.shape if rv_size_is_none(size) else size
        next_rng, normals = pt.random.normal(size=shape, rng=rng, return_next_rng=True)
        draws: Tensor = Blockwise(_VectorDraw(prior))(normals)
        op = cls(
            inputs=[rng, size, *(one.type() for one in parameters)],
            outputs=[next_rng, pt.specify_shape(draws, (*[None] * (draws.ndim - 1), len(prior.start)))],
            extended_signature=",".join(["[rng]", "[size]", *("()" for _ in parameters)]) + "->[rng],()",
        )
        op.prior, op.name, op._print_name = prior, prior.name, (prior.name, f"\\operatorname{{{prior.name}}}")
        return op(rng, size, *parameters)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Tensor:
        return self.rv_op(*args, prior=self.prior, **kwargs)


class _Vector(pm.Continuous):
    rv_type = VectorRV
    rv_op = VectorRV.rv_op

    @classmethod
    def dist(cls, parameters: Sequence[Any], **kwargs: Any) -> Tensor:
        return super().dist(list(map(pt.as_tensor, parameters)), **kwargs)

    def support_point(rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
        return pt.zeros_like(rv) + rv.owner.op.prior.start


@_logprob.register(VectorRV)
def _logp(op: VectorRV, values: Any, rng: Any, size: Any, *parameters: Tensor, **kwargs: Any) -> Tensor:
    return op.prior.logp(values[0], *parameters)


def _variable(
    name: str, labels: Sequence[str], prior: VectorPrior, transform: Transform, *parameters: Any
) -> Tensor:
    pm.modelcontext(None).add_coord(_DIMS[name], list(labels))
    return _Vector(
        name, parameters, prior=prior, shape=len(labels), dims=_DIMS[name], default_transform=transform
    )


def _levels(
    spec: Specification, guide: Approximation, name: str, at: dict[str, int],
    family: str, logp: Callable[..., Tensor], *parameters: Any,
) -> Tensor:  # fmt: skip
    """Entries of theta, by their labels, whose prior has no learned scale."""
    table, entries = spec.prior_table, np.array(list(at.values()))
    mode, cov = guide.theta[entries], guide.cov.margin[np.ix_(entries, entries)]
    terms = {i: term for i, one in enumerate(entries) for term in table.own if term.at == one}
    if terms:
        default, given, parameters = logp, parameters, ()
        logp = lambda value: with_terms(default(value, *given), value, len(entries), terms)  # noqa: E731
        if name != "noise":
            family = families(family, [getattr(terms.get(i), "law", None) for i in range(len(entries))])
    lower, upper = np.transpose(
        [terms[i].limits if i in terms else (-np.inf, np.inf) for i in range(len(entries))]
    )
    transform: Transform = Linear(mode, cov)
    if np.isfinite([lower, upper]).any():
        free, slope = freed(mode, lower, upper)
        transform = Limited(Linear(free, cov * slope * slope[:, None]), lower, upper)
    prior = VectorPrior(family, logp, lambda rng: table.draw((), rng)[0][entries], mode)
    return _variable(name, list(at), prior, transform, *parameters)


def _tau(spec: Specification, guide: Approximation) -> Tensor:
    table, limits = spec.prior_table, spec.prior_table.tau_limits
    prior = VectorPrior(
        families("HalfNormal", [table.tau_laws.get(g) for g in range(len(table.tau_names))]),
        lambda tau, *_: with_laws(pm.HalfNormal.logp(tau, 0.0, table.tau_scales), tau, table.tau_laws),
        lambda rng: table.draw((), rng)[1],
        guide.tau,
    )
    transform = Limited(Skewed(freed(guide.tau_quantiles, *limits)[0]), *limits)
    shown = () if table.tau_laws else (0.0, table.tau_scales)
    return _variable("tau", table.tau_names, prior, transform, *shown)


def _departures(spec: Specification, guide: Approximation, at: dict[str, int]) -> Tensor:
    """The coefficients after each curve's level: standard normals times their prior sd."""
    table, entries = spec.prior_table, np.array(list(at.values()))
    sd, usual_sd = table.sd[entries], table.sd_at(guide.tau)[entries]
    mode, cov = guide.theta[entries], guide.cov.margin[np.ix_(entries, entries)]
    prior = VectorPrior(
        "Normal",
        lambda value, mu, sigma, *_: pm.Normal.logp(value, mu, sigma),
        lambda rng: rng.standard_normal(len(entries)),
        mode / usual_sd,
    )
    if not table.tau_names:
        return sd * _variable(
            "departure", list(at), prior, Linear(mode / sd, cov / sd / sd[:, None]), 0.0, 1.0
        )
    sd = sd * pt.concatenate([_tau(spec, guide), np.ones(1)])[table.group[entries]]
    # The third parameter is for the transform alone.
    return sd * _variable("departure", list(at), prior, PartlyCentred(mode, cov, usual_sd), 0.0, 1.0, sd)


def add_prior(spec: Specification, guide: Approximation) -> Tensor:
    """Add the variables to the current model, and return theta."""
    border, model = spec.coordinates.border, pm.modelcontext(None)
    theta, entries = _border(spec.dense, replace(guide, theta=guide.theta[border]))
    labels = [
        f"{name}_{i}" for name, part in spec.coordinates.slices.items() for i in range(part.stop - part.start)
    ]
    model.add_coord("theta_entry", [entries.get(label, label) for label in labels])
    if guide.penalties:
        local = _local(spec, guide, theta, [labels[at] for at in guide.cov.order])
        theta = pt.concatenate([theta, local])[np.argsort(np.r_[border, guide.cov.order])]
    return pm.Deterministic("theta", theta, dims="theta_entry")


def _local(spec: Specification, guide: Approximation, border: Tensor, labels: list[str]) -> Tensor:
    """The coefficients of the local splines in the order of time, under their learned penalties."""
    order = guide.cov.order
    places = {
        name: np.argsort(order)[np.isin(np.sort(order), np.r_[part])]
        for name, (_, part) in spec.design.splines.items()
    }

    def logp(value: Tensor, *_: Tensor) -> Tensor:
        result = pt.zeros_like(value)
        for name, penalty in guide.penalties.items():
            own = value[..., places[name]]
            terms = (
                penalty.log_density(np.zeros(penalty.count))[0] / penalty.count
            ) - 0.5 * penalty.precision.diagonal() * own**2
            for lag in range(1, penalty.order + 1):
                terms = terms[..., lag:].inc(
                    -penalty.precision.diagonal(lag) * own[..., lag:] * own[..., :-lag]
                )
            result = result[..., places[name]].set(terms)
        return result

    def draw(rng: np.random.Generator) -> Array:
        values = np.empty(len(order))
        for name, penalty in guide.penalties.items():
            values[places[name]] = penalty.draw(rng)
        return values

    # The parameter is for the transform alone.
    expected = guide.theta[order] + guide.cov.regression @ (border - guide.theta[guide.cov.border])
    return _variable(
        "local",
        labels,
        VectorPrior("GaussianMarkov", logp, draw, guide.theta[order]),
        Banded(guide.cov),
        expected,
    )


def _border(spec: Specification, guide: Approximation) -> tuple[Tensor, dict[str, str]]:
    """Theta for a model without local splines; and what its levels and constants are called."""
    slices, curves = spec.coordinates.slices, spec.layout.curves
    bounded = {curve.name: slices[curve.name].start for curve in curves if curve.link == "bounded"}
    unbounded = {curve.name: slices[curve.name].start for curve in curves if curve.link != "bounded"}
    # A level with a learned scale, as a VAR's lags have, goes with the departures.
    unbounded = {name: at for name, at in unbounded.items() if spec.prior_table.group[at] < 0}
    departures = {
        f"{name}_{i}": slices[name].start + i
        for name, basis in spec.bases.items()
        for i in range(name in bounded or name in unbounded, len(basis))
    }
    of_noise = {name: slices[name].start for name in constants.names_of_constants(spec.law)}
    parts, sd = [], spec.prior_table.sd[list(unbounded.values())]
    if bounded:
        parts.append(_levels(spec, guide, "bounded_level", bounded, "Logistic", pm.Logistic.logp, 0.0, 1.0))
    parts.append(_levels(spec, guide, "level", unbounded, "Normal", pm.Normal.logp, 0.0, sd))
    if departures:
        parts.append(_departures(spec, guide, departures))
    if of_noise:
        logp = partial(constants.default_logp, spec.law)
        parts.append(_levels(spec, guide, "noise", of_noise, "NoisePrior", logp))
    entries = [at for part in (bounded, unbounded, departures, of_noise) for at in part.values()]
    return pt.concatenate(parts)[np.argsort(entries)], {
        f"{name}_0": name for name in (*bounded, *unbounded, *of_noise)
    }
