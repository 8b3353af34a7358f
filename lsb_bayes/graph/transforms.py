"""PyMC transforms under which the posterior is close to a standard normal.

They change only what a sampler moves in. The variables keep their own priors, so `pm.find_MAP`, predictive sampling
and `compute_log_prior` never see them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor.blockwise import Blockwise
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.core.precision import Covariance
from lsb_bayes.graph.ops import Computed, Tensor
from lsb_bayes.modelling.approximation import REACH, conditionals

_MOST_BEND = 0.85


def _root(cov: Array) -> Array:
    """The Cholesky factor, with a ridge against rounding."""
    return np.linalg.cholesky(cov + 1e-10 * np.diag(np.diag(cov)))


class _Whitening(Transform):
    name, ndim_supp = "whitened", 0  # the Jacobians are triangular, so each entry has its own factor


class Linear(_Whitening):
    """For a vector that is about Normal(centre, cov)."""

    def __init__(self, centre: Array, cov: Array) -> None:
        self.centre, self.root = centre, _root(cov)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - self.centre) @ linalg.solve_triangular(
            self.root, np.eye(len(self.root)), lower=True
        ).T

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centre + value @ self.root.T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + np.log(np.diag(self.root))


class Skewed(_Whitening):
    """For independent entries with these quantiles, shaped (3, entries): a hyperbola through them.

    The log of a scale has a long tail on one side and a cliff on the other, at which NUTS would diverge.
    """

    def __init__(self, quantiles: Array) -> None:
        low, self.median, high = quantiles
        self.slope = (high - low) / (2 * REACH)
        bend = (high + low - 2 * self.median) / (2 * (np.hypot(1, REACH) - 1))
        self.bend = bend.clip(-_MOST_BEND * self.slope, _MOST_BEND * self.slope)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rise, gap = value - self.median + self.bend, self.slope**2 - self.bend**2
        return (self.slope * rise - self.bend * pt.sqrt(rise**2 + gap)) / gap

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.median + self.slope * value + self.bend * (pt.sqrt(1 + value**2) - 1)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.slope + self.bend * value / pt.sqrt(1 + value**2))


class Limited(_Whitening):
    """Another whitening, of entries that are first freed from their limits. A limit may be infinite."""

    def __init__(self, inner: Transform, lower: Array, upper: Array) -> None:
        self.inner, self.limited = inner, np.isfinite(lower) | np.isfinite(upper)
        self.edge, self.sign, self.inverse_width = _from_edge(lower, upper)

    def _where_limited(self, limited: Tensor, free: Tensor) -> Tensor:
        return limited if self.limited.all() else pt.where(self.limited, limited, free)

    def _distance(self, free: Tensor) -> Tensor:
        return 1 / (pt.exp(-self._where_limited(self.sign * free, 0)) + self.inverse_width)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        distance = self._where_limited(self.sign * (value - self.edge), 1)
        free = -self.sign * pt.log(1 / distance - self.inverse_width)
        return self.inner.forward(self._where_limited(free, value), *inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        free = self.inner.backward(value, *inputs)
        return self._where_limited(self.edge + self.sign * self._distance(free), free)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        free = self.inner.backward(value, *inputs)
        own = self._where_limited(2 * pt.log(self._distance(free)) - self.sign * free, 0)
        return own + self.inner.log_jac_det(value, *inputs)


def _from_edge(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """A finite limit, or 0; the direction that leads inwards from it; and one over the range's width."""
    sign = np.where(np.isfinite(lower), 1.0, -1.0)
    return np.nan_to_num(np.where(sign > 0, lower, upper), posinf=0), sign, 1 / (upper - lower)


def freed(values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """What `Limited` hands to its inner whitening, and the slope of that in the values."""
    (edge, sign, inverse_width), limited = _from_edge(lower, upper), np.isfinite(lower) | np.isfinite(upper)
    distance = np.where(limited, sign * (values - edge), 1)
    room = 1 / distance - inverse_width
    return np.where(limited, -sign * np.log(room), values), 1 / (distance**2 * room)


class PartlyCentred(_Whitening):
    """For standard normals that become coefficients when multiplied by `sd`, the variable's last input.

    At `usual_sd` the coefficients are about Normal(mode, cov). Each in turn is centred on its approximate mean given
    `sd` and those before it: the centred form where the data speak, and the non-centred one where they do not.
    Those that the prior governs come first, so that the rest follow them along the likelihood's ridges.
    """

    def __init__(self, mode: Array, cov: Array, usual_sd: Array) -> None:
        self.order = np.argsort(-np.diag(cov) / usual_sd**2, kind="stable")
        root = _root(cov[np.ix_(self.order, self.order)])
        self.data_precision, rows = conditionals(root, usual_sd[self.order] ** -2.0)
        self.lower, self.pull = np.tril(rows, -1), rows @ mode[self.order]

    def _sd_and_precision(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        sd = inputs[-1][..., self.order]
        return sd, self.data_precision + sd**-2

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        sd, precision = self._sd_and_precision(inputs)
        coef = value[..., self.order] * sd
        return (coef * precision + coef @ self.lower.T - self.pull) / pt.sqrt(precision)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        sd, precision = self._sd_and_precision(inputs)
        matrix = self.lower + np.eye(len(self.order)) * precision[..., None]
        coef = pt.linalg.solve_triangular(
            matrix, self.pull + value * pt.sqrt(precision), lower=True, check_finite=False, b_ndim=1
        )
        return (coef / sd)[..., np.argsort(self.order)]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        sd, _ = self._sd_and_precision(inputs)
        return -0.5 * pt.log1p(self.data_precision * sd**2)[..., np.argsort(self.order)]


class BandedRoot(Computed):
    """`Covariance.within_band`, which is linear."""

    __props__ = ("cov", "transposed")
    input_kinds, gufunc_signature = (("float64", 1),), "(n)->(n)"

    def __init__(self, cov: Covariance, transposed: bool = False) -> None:
        self.cov, self.transposed = cov, transposed

    def __str__(self) -> str:
        return "BandedRoot"

    def compute(self, *inputs: Array) -> Sequence[Any]:
        return [self.cov.within_band(inputs[0], self.transposed)]

    def pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        return [BandedRoot(self.cov, not self.transposed)(cotangents[0])]


class Banded(_Whitening):
    """For the band of a covariance, about the mean that is the variable's last input."""

    def __init__(self, cov: Covariance) -> None:
        self.cov = cov

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        away = value - inputs[-1]
        result = away * self.cov.factor[0]
        for lag, diagonal in enumerate(self.cov.factor[1:], 1):
            result = result[..., :-lag].inc(away[..., lag:] * diagonal[:-lag])
        return result

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-1] + Blockwise(BandedRoot(self.cov))(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) - np.log(self.cov.factor[0])
