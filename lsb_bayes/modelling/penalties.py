"""The prior of a local spline: a difference penalty that also pulls to the curve's level.

The coefficients have a precision proportional to I + (reach^2 D'D)^order, where D takes first differences. That
is a Gaussian Markov prior, which cosines diagonalise.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, sparse

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Entries
from lsb_bayes.modelling.specification import Specification

FLAT = 10.0  # the tau that stands in for no penalty: it only holds what the data leave undetermined
# Each order's longest reach, in knots: past it, rounding would swamp the pull to the level.
_LONGEST = {1: 4096.0, 2: 128.0, 3: 16.0}
_REACHES = 2 ** np.arange(-1.5, 12.1, 0.25)


@lru_cache(maxsize=16)
def cosine_table(count: int) -> tuple[Array, Array]:
    """For each cosine of the coefficients, its eigenvalue of D'D, and the mean square of its curve.

    The first is the constant, which the level takes over.
    """
    angles = np.pi * np.arange(count) / count
    gain = np.cos(np.outer(angles, np.arange(4))) @ [2416, 2382, 240, 2] / 5040
    return 4 * np.sin(angles / 2) ** 2, gain * (angles > 0)


@lru_cache(maxsize=16)
def _roughness(count: int, order: int) -> Entries:
    """The lower half of (D'D)^order."""
    eye = sparse.eye_array(count, format="csr")
    differences = eye[1:] - eye[:-1]
    lower = sparse.tril(sparse.linalg.matrix_power(differences.T @ differences, order), format="coo")
    return lower.row, lower.col, lower.data


def smoothnesses(count: int) -> list[tuple[int, float]]:
    """The orders and reaches that a learned penalty on so many B-splines may have. All are equally likely."""
    pairs = (
        (order, one) for order, most in _LONGEST.items() for one in _REACHES if one <= min(most, count / 4)
    )
    return [(2, 0.0), *pairs]


@dataclass(frozen=True)
class Penalty:
    """Under it, a curve with `count` B-splines departs from its level by `tau` in root mean square, and forgets a
    departure over about `reach` knots. The higher the `order`, the smoother it is.
    """

    count: int
    tau: float
    order: int = 2
    reach: float = 0.0

    @classmethod
    def first(cls, spec: Specification, name: str) -> "Penalty":
        """That from which the learning of a curve's starts, or its fixed one."""
        prior, count = spec.priors[name], len(spec.design.splines[name][0]) - 1
        return cls(count, prior.scale / 2, 2, 1.0) if prior.learned else cls(count, prior.scale)

    @classmethod
    def drawn(cls, spec: Specification, name: str, rng: np.random.Generator) -> "Penalty":
        """From the hyper-prior."""
        first, prior = cls.first(spec, name), spec.priors[name]
        law, choices = spec.laws.tau(spec.layout[name], prior), smoothnesses(first.count)
        tau = float(law.quantile(rng.random())) if law else prior.scale * abs(rng.standard_normal())
        return cls(first.count, tau, *choices[rng.integers(len(choices))]) if prior.learned else first

    def draw(self, rng: np.random.Generator) -> Array:
        return fft.idct(np.sqrt(self.variances) * rng.standard_normal(self.count), norm="ortho")

    @cached_property
    def variances(self) -> Array:
        """That of each cosine."""
        roughness, gain = cosine_table(self.count)
        profile = 1 / (1 + (self.reach**2 * roughness) ** self.order)
        return self.tau**2 * profile / np.mean(profile * gain)

    @cached_property
    def precision(self) -> sparse.csr_array:
        rows, columns, values = self.lower_half
        lower = sparse.csr_array((values, (rows, columns)), (self.count, self.count))
        return sparse.csr_array(lower + sparse.tril(lower, -1).T)

    @cached_property
    def lower_half(self) -> Entries:
        rows, columns, roughness = _roughness(self.count, self.order)
        return (
            rows,
            columns,
            ((rows == columns) + self.reach ** (2 * self.order) * roughness) / self.variances[0],
        )

    def log_density(self, coef: Array) -> tuple[float, Array]:
        """And its gradient. In cosines, no large terms cancel."""
        waves = fft.dct(coef, norm="ortho")
        pull = waves / self.variances
        return -0.5 * (waves @ pull + self._log_volume), -fft.idct(pull, norm="ortho")

    @cached_property
    def _log_volume(self) -> float:
        return float(np.log(2 * np.pi * self.variances).sum())
