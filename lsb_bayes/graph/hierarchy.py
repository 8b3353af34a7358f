"""The departures of conditions and pooled levels as PyMC variables."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from lsb_bayes._support.checks import Array
from lsb_bayes.graph.ops import Tensor
from lsb_bayes.modelling.hierarchy import Normal
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.spreads import FREEDOM, Scaled, Spread, log_constant


class _Conditional(Transform):
    """Whitens effects (count, width) about the mean and by the stretch that are the variable's last two inputs.

    `root` (parts, size, size) has that of the covariance of each independent part.
    """

    name, ndim_supp = "whitened", 2

    def __init__(self, root: Array) -> None:
        self.root = root

    @staticmethod
    def _times(matrices: Array, value: Tensor) -> Tensor:
        parts = value.reshape((*tuple(value.shape)[:-2], len(matrices), 1, -1))
        return (matrices * parts).sum(-1).reshape(value.shape)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._times(np.linalg.inv(self.root), value / inputs[-1] - inputs[-2])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (inputs[-2] + self._times(self.root, value)) * inputs[-1]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        stretch = pt.log(inputs[-1]) + pt.zeros_like(value)
        return stretch.sum((-2, -1)) + np.linalg.slogdet(self.root)[1].sum()


def _normal_logp(value: Tensor, sd: Tensor, *_: Tensor) -> Tensor:
    return pm.Normal.logp(value, 0.0, sd).sum((-2, -1))


def _student_logp(spread: Spread, count: int, value: Tensor, sd: Tensor, *_: Tensor) -> Tensor:
    """As `Spread.log_density`."""
    total = -count * pt.log(np.sqrt(np.pi * FREEDOM) * sd).sum()
    for size in sorted(set(map(len, spread.blocks))):
        blocks = np.array([block for block in spread.blocks if len(block) == size])
        own = pt.moveaxis((value / sd)[..., blocks], -3, -2)
        factor = pt.linalg.cholesky(np.eye(size) + own.mT @ own / FREEDOM)
        total += len(blocks) * log_constant(size, count)
        total -= (FREEDOM + size - 1 + count) * pt.log(pt.diagonal(factor, 0, -2, -1)).sum((-2, -1))
    return total


def _effects(
    name: str, dim: str, prior: Scaled, fitted: tuple[Array, Array], whitening: tuple[Tensor, Array],
    logp: Callable[..., Tensor], draw: Callable[[Array, np.random.Generator], Array],
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """Add one set of effects with its scales. Gives them, their prior sd, and the same before they are stretched.

    `fitted` has the learned scales, and how far they govern each entry; `whitening` the conditional mean and root.
    """
    (centre, governed), (expected, root), scales = fitted, whitening, np.zeros(0)
    if prior.names:
        pm.modelcontext(None).add_coord(f"{name}_scale_of", prior.names)
        scales = pm.HalfNormal(f"{name}_scale", prior.hyper, dims=f"{name}_scale_of")
    sd = prior.sd * pt.concatenate([scales, np.ones(1)])[prior.group]
    stretch = (sd / prior.at(centre)) ** governed

    def random(sd: Array, *_: Array, rng: np.random.Generator, size: Any = None) -> Array:
        return draw(sd, rng)

    effects = pm.CustomDist(
        f"{name}_theta", sd, expected, stretch, logp=logp, random=random, signature="(w),(n,w),(w)->(n,w)",
        support_point=lambda rv, size, sd, expected, stretch: expected * stretch,
        default_transform=_Conditional(root), dims=(dim, "coefficient"),
    )  # fmt: skip
    return effects, sd, effects / stretch


def add_departures(spec: Specification, normal: Normal, theta: Tensor) -> Tensor:
    """Add the variables to the current model, and return every unit's own theta, end to end."""
    model, hierarchy, study = pm.modelcontext(None), spec.hierarchy, spec.study
    width, spread, to_written = hierarchy.width, hierarchy.spread, spec.coordinates.to_departure.T
    model.add_coords({"coefficient": spec.design.coefficient_names, "curve": list(spec.bases)})
    border, above, own = theta, None, pt.zeros((len(study.units), width))
    nested = dict(zip(study.nested, normal.integrated.strata, strict=True))
    strata, scales = [study.conditions, *study.strata], [normal.learned.differences, *normal.learned.scales]
    first = spec.size
    for stratum, fitted, (means, _) in zip(
        strata, zip(scales, normal.governed, strict=True), normal.moments, strict=True
    ):
        if not (name := stratum.name):
            continue
        model.add_coord(name, stratum.level_names)
        if one := nested.get(stratum):
            whitened = one.pull[..., 0] - (one.on_border * border).sum(-1)
            whitened -= 0 if above is None else (one.on_above * above[one.parent][:, None]).sum(-1)
            whitening = (one.root * whitened[:, None]).sum(-1), one.root
        else:
            part = slice(first, first + means.size)
            regression = normal.root[part, :first] @ np.linalg.inv(normal.root[:first, :first])
            expected = normal.mean[part] + regression @ (border - normal.mean[:first])
            whitening, first = (expected.reshape(means.shape), normal.root[None, part, part]), part.stop
        if stratum == study.conditions:
            model.add_coord(f"{name}_contrast", range(1, len(stratum)))
            draw = lambda sd, rng, shape=means.shape: sd * rng.standard_normal(shape)  # noqa: E731
            contrasts, _, plain = _effects(
                name, f"{name}_contrast", hierarchy.differences, fitted, whitening, _normal_logp, draw
            )
            effects = hierarchy.contrasts @ contrasts
        else:
            law = partial(_student_logp, spread, len(stratum)), partial(spread.draw, len(stratum))
            effects, sd, plain = _effects(name, name, spread.diagonal, fitted, whitening, *law)
            chance = pm.ChiSquared(f"{name}_chi_squared", FREEDOM + len(stratum), dims="coefficient")
            variances = (FREEDOM * sd**2 + (effects**2).sum(0)) / chance
            by_curve = np.add.reduceat(np.eye(width), spec.design.levels) @ variances
            pm.Deterministic(f"{name}_spread", pt.sqrt(by_curve) * spec.coordinates.in_units[1], dims="curve")
        pm.Deterministic(f"{name}_departure", effects @ to_written, dims=(name, "coefficient"))
        own += effects[stratum.of_unit]
        if one:
            above = plain if above is None else plain + above[one.parent]
        else:
            border = pt.concatenate([border, plain.ravel()])
    return (theta + own @ np.eye(width, spec.size)).ravel()
