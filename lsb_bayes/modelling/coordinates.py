"""The two sets of coordinates.

Inference works in `theta`: each curve's level and orthonormal departures for the standardised series, then the
constants of the noise or the observation, on their link scale. Users see `coef`: coefficients on the bases as written,
in the modelled series' own units, then those constants on their natural scale.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.algebra import block_diagonal
from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Constants

_STEP = 1e-5  # for the slopes of the links of the noise's constants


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


def linked_constants(law: Constants, coef: Mapping[str, Any]) -> Array:
    """The entries of a noise or an observation in a `coef` dict, checked and on the link scale."""
    given = {parameter.name: np.ravel(coef[parameter.name]).astype(float) for parameter in law.parameters}
    if any(len(value) != 1 for value in given.values()):
        raise ValueError(f"Each constant is one number: {', '.join(given)}.")
    with np.errstate(all="ignore"):
        free = law.link(np.array([value[0] for value in given.values()]))
    if not np.isfinite(free).all():
        raise ValueError(
            f"A constant among {', '.join(given)} is out of range. Each is positive, and the noise needs df above 2, "
            "and GARCH weights that are positive and sum to less than 1."
        )
    return free


@dataclass(frozen=True, eq=False)
class Coordinates:
    """`units` are the centres and the scales that standardise the channels.

    Only the border is conditioned. A local spline's coefficients are as written, but for their curve's units.
    """

    design: Design
    law: Constants
    units: tuple[Array, Array]

    @property
    def constants(self) -> slice:
        """The constants' part of theta."""
        return slice(self.design.size, self.design.size + len(self.law.parameters))

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Each curve's part of theta, then each constant's."""
        constants = enumerate(self.law.parameters, self.design.size)
        return self.design.slices | {parameter.name: slice(at, at + 1) for at, parameter in constants}

    @cached_property
    def border(self) -> Array:
        """The entries of theta that are not those of a local spline."""
        return np.r_[self.design.border, self.constants]

    @cached_property
    def in_units(self) -> tuple[Array, Array]:
        """The offset and the factor that put each link-scale curve into the modelled series' own units."""
        return self.design.layout.in_units(*self.units)

    @cached_property
    def factors(self) -> Array:
        """That of each entry's curve."""
        of_curves = np.repeat(self.in_units[1], list(map(len, self.design.bases.values())))
        return np.r_[of_curves, np.ones(len(self.law.parameters))]

    @cached_property
    def to_coef(self) -> tuple[Array, Array]:
        """The matrix and the offset of the map from the border of theta to coef, but for the constants' links."""
        matrix, offset, size = np.eye(len(self.border)), np.zeros(len(self.border)), len(self.design.border)
        matrix[:size, :size] = self.design.to_written * self.factors[self.design.border, None]
        offset[self.design.blocks[:, 0]] = self.in_units[0]
        return matrix, offset

    @property
    def to_departure(self) -> Array:
        """The matrix that takes a change in the curves' part of theta to that in coef."""
        return self.to_coef[0][: self.design.size, : self.design.size]

    def jacobian(self, theta: Array) -> Array:
        """The derivative of the border of coef, as one vector, in that of theta."""
        free, steps = theta[self.constants], _STEP * np.eye(len(self.law.parameters))
        slopes = (self.law.natural(free + steps) - self.law.natural(free - steps)).T / (2 * _STEP)
        size = len(self.design.border)
        return block_diagonal(self.to_coef[0][:size, :size], slopes)

    def written(self, theta: Array) -> Array:
        """From theta to coef as one vector; both are shaped (..., k)."""
        (matrix, offset), result = self.to_coef, theta * self.factors
        for name in self.design.bases:
            at, own = self.design.dense_part(name), self.design.in_border(name)
            result[..., at] = theta[..., at] @ matrix[own, own].T + offset[own]
        result[..., self.constants] = self.law.natural(theta[..., self.constants])
        return result

    def from_written(self, written: Array) -> Array:
        """The inverse of `written`."""
        (matrix, offset), theta = self.to_coef, written / self.factors
        for name in self.design.bases:
            at, own = self.design.dense_part(name), self.design.in_border(name)
            theta[..., at] = np.linalg.solve(
                matrix[own, own], np.atleast_2d(written[..., at] - offset[own]).mT
            ).mT
        theta[..., self.constants] = self.law.link(written[..., self.constants])
        return theta

    def coef(self, theta: Array) -> dict[str, Array]:
        """From theta, shaped (..., k), to coefficients by name."""
        written = self.written(theta)
        return {name: written[..., part] for name, part in self.slices.items()}

    def theta(self, coef: Mapping[str, Any]) -> Array:
        """From a user's coefficients, which are checked."""
        check_curve_names(coef, self.slices)
        parts = [
            coefficient_vector(name, coef[name], [len(one)], one) for name, one in self.design.bases.items()
        ]
        return self.from_written(np.concatenate([*parts, self.law.natural(linked_constants(self.law, coef))]))

    def eta(self, theta: Array, at: Array | slice = slice(None)) -> Array:
        """Link-scale curves in the modelled series' own units, shaped as `Design.curves` gives them."""
        return (self.in_units[0] + self.in_units[1] * self.design.curves(theta, at).T).T

    def carry(self, other: "Coordinates", theta: Array) -> Array:
        """Another model's curves for the same series, projected on these bases. What it lacks is at the origin."""
        result = np.r_[np.zeros(self.design.size), [one.start for one in self.law.parameters]]
        for name in self.slices.keys() & other.slices.keys():
            if other.design.bases.get(name) == self.design.bases.get(name):
                result[self.slices[name]] = theta[other.slices[name]]
            else:
                result[self.slices[name]] = self.design.project(name, other.design.curve(name, theta))
        return result

    def continued(self, other: "Coordinates", theta: Array) -> Array:
        """The same model's curves for the start of this series, carried on as a forecast would, and projected."""
        result = np.r_[np.zeros(self.design.size), theta[other.constants]]
        for name, offset, factor, own_offset, own_factor in zip(
            other.design.bases, *other.in_units, *self.in_units, strict=True
        ):
            part, rows = other.design.ahead(name, self.design.length - other.design.length, False)
            curve = np.r_[other.design.curve(name, theta), theta[part] @ rows]
            curve = (offset + factor * curve - own_offset) / own_factor
            result[self.slices[name]] = self.design.project(name, curve)
        return result
