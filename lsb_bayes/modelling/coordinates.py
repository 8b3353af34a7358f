"""The two sets of coordinates.

Inference works in `theta`: each curve's level and orthonormal departures for the standardised series, then the
noise's constants on their link scale. Users see `coef`: coefficients on the bases as written, in the modelled
series' own units, then those constants on their natural scale.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.design import Design, block_diagonal
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.core.noise import Noise


def coefficient_vector(name: str, values: Any, sizes: Iterable[int], basis: Basis) -> Array:
    """One curve's entry in a `coef` dict, checked."""
    vector = np.atleast_1d(np.asarray(values, dtype=float))
    if vector.ndim != 1 or len(vector) not in sizes:
        raise ValueError(
            f"{name} is on {basis!r} and needs {len(basis)} coefficients, not shape {vector.shape}."
        )
    if not np.isfinite(vector).all():
        raise ValueError(f"The coefficients of {name} must be finite.")
    return vector


def check_curve_names(given: Any, names: Iterable[str], what: str = "coef") -> None:
    names = list(names)
    if not isinstance(given, Mapping):
        raise TypeError(f"{what} must be a dict by curve name: {', '.join(names)}.")
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"Unknown curve {unknown[0]!r} in {what}. This model has: {', '.join(names)}.")
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"{what} lacks {', '.join(missing)}. This model has: {', '.join(names)}.")


def linked_constants(noise: Noise, coef: Mapping[str, Any]) -> Array:
    """The noise's entries in a `coef` dict, checked and on the link scale."""
    given = {parameter.name: np.ravel(coef[parameter.name]).astype(float) for parameter in noise.parameters}
    if any(len(value) != 1 for value in given.values()):
        raise ValueError(f"Each constant of the noise is one number: {', '.join(given)}.")
    with np.errstate(all="ignore"):
        free = noise.link(np.array([value[0] for value in given.values()]))
    if not np.isfinite(free).all():
        raise ValueError(
            f"{noise!r} needs df above 2, and GARCH weights that are positive and sum to less than 1."
        )
    return free


@dataclass(frozen=True, eq=False)
class Coordinates:
    """`units` are the centre and the scale that standardise the series."""

    design: Design
    noise: Noise
    units: tuple[float, float]

    @property
    def constants(self) -> slice:
        """The noise's part of theta."""
        return slice(self.design.size, self.design.size + len(self.noise.parameters))

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Each curve's part of theta, then each constant's."""
        constants = enumerate(self.noise.parameters, self.design.size)
        return self.design.slices | {parameter.name: slice(at, at + 1) for at, parameter in constants}

    @cached_property
    def to_coef(self) -> tuple[Array, Array]:
        """The matrix and the offset of the map from theta to coef, but for the constants' links."""
        (centre, scale), offset = self.units, np.zeros(self.constants.stop)
        matrix = np.eye(len(offset))
        matrix[: self.design.size, : self.design.size] = self.design.to_written
        offset[self.slices["sigma"].start] = np.log(scale)
        if self.design.layout.has_mean:
            matrix[self.slices["mean"]] *= scale
            offset[self.slices["mean"].start] = centre
        return matrix, offset

    def jacobian(self, theta: Array) -> Array:
        """The derivative of coef, as one vector, in theta."""
        free, steps = theta[self.constants], 1e-5 * np.eye(len(self.noise.parameters))
        slopes = (self.noise.natural(free + steps) - self.noise.natural(free - steps)).T / 2e-5
        return block_diagonal(self.to_coef[0][: self.design.size, : self.design.size], slopes)

    def coef(self, theta: Array) -> dict[str, Array]:
        """From theta, shaped (..., k), to coefficients by name."""
        matrix, offset = self.to_coef
        theta = np.concatenate(
            [theta[..., : self.design.size], self.noise.natural(theta[..., self.constants])], -1
        )
        return {
            name: theta[..., part] @ matrix[part, part].T + offset[part] for name, part in self.slices.items()
        }

    def theta(self, coef: Mapping[str, Any]) -> Array:
        check_curve_names(coef, self.slices)
        (matrix, offset), parts = self.to_coef, []
        for name, basis in self.design.bases.items():
            at, written = self.slices[name], coefficient_vector(name, coef[name], [len(basis)], basis)
            parts.append(np.linalg.solve(matrix[at, at], written - offset[at]))
        return np.concatenate([*parts, linked_constants(self.noise, coef)])

    def eta(self, theta: Array, at: Array | slice = slice(None)) -> Array:
        """Link-scale curves in the modelled series' own units, shaped as `Design.curves` gives them."""
        (centre, scale), eta, layout = self.units, self.design.curves(theta, at), self.design.layout
        layout.log_sigma(eta)[...] += np.log(scale)
        if layout.has_mean:
            layout.mean(eta)[...] = centre + scale * layout.mean(eta)
        return eta

    def origin(self) -> Array:
        """Theta for white noise, with the noise's constants at their usual values."""
        return np.r_[np.zeros(self.design.size), [parameter.start for parameter in self.noise.parameters]]

    def carry(self, other: "Coordinates", theta: Array) -> Array:
        """Another model's curves for the same series, projected on these bases. What it lacks is at the origin."""
        result = self.origin()
        for name in self.slices.keys() & other.slices.keys():
            if other.design.bases.get(name) == self.design.bases.get(name):
                result[self.slices[name]] = theta[other.slices[name]]
            else:
                result[self.slices[name]] = self.design.project(name, other.design.curve(name, theta))
        return result

    def continued(self, other: "Coordinates", theta: Array) -> Array:
        """The same model's curves for the start of this series, carried on as a forecast would, and projected."""
        (centre, scale), (own_centre, own_scale) = other.units, self.units
        result = np.r_[np.zeros(self.design.size), theta[other.constants]]
        for name in other.design.bases:
            part, rows = other.design.ahead(name, self.design.length - other.design.length, False)
            curve = np.r_[other.design.curve(name, theta), theta[part] @ rows]
            if name == "sigma":
                curve += np.log(scale / own_scale)
            elif name == "mean":
                curve = (centre + scale * curve - own_centre) / own_scale
            result[self.slices[name]] = self.design.project(name, curve)
        return result


@dataclass(frozen=True, eq=False)
class LocalCoordinates(Coordinates):
    """With local splines, whose coefficients are as written but for the mean's units.

    `to_coef` and `jacobian` are those of the entries `border` alone.
    """

    design: LocalDesign

    @cached_property
    def dense(self) -> Coordinates:
        return Coordinates(self.design.dense, self.noise, self.units)

    @cached_property
    def border(self) -> Array:
        """The entries of theta that are not local, in the order of `dense`."""
        return np.r_[self.design.border, self.constants]

    @cached_property
    def to_coef(self) -> tuple[Array, Array]:
        return self.dense.to_coef

    @cached_property
    def scales(self) -> Array:
        """What multiplies each local entry."""
        scales = np.ones(self.constants.stop)
        scales[self.slices.get("mean", slice(0))] = self.units[1]
        return scales

    def jacobian(self, theta: Array) -> Array:
        return self.dense.jacobian(theta[self.border])

    def coef(self, theta: Array) -> dict[str, Array]:
        written = theta * self.scales
        written[..., self.border] = np.concatenate(
            list(self.dense.coef(theta[..., self.border]).values()), -1
        )
        return {name: written[..., part] for name, part in self.slices.items()}

    def theta(self, coef: Mapping[str, Any]) -> Array:
        check_curve_names(coef, self.slices)
        parts = [
            coefficient_vector(name, coef[name], [len(one)], one) for name, one in self.design.bases.items()
        ]
        written = np.concatenate([*parts, np.zeros(len(self.noise.parameters))])
        theta = written / self.scales
        dense = {name: written[self.design.dense_part(name)] for name in self.design.bases}
        theta[self.border] = self.dense.theta({**coef, **dense})
        return theta
