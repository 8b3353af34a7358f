"""A model's spectrum and autocovariances carried back through its differences and its transform.

A difference divides the spectrum by its gain. A transform without a difference is undone by Mehler's formula: if
w is normal with autocorrelation rho, g(w) has the autocovariance sum c_k rho^k, where c_k is the square of g's k-th
Hermite coefficient. Under a difference w has no level of its own, so g is taken as straight at the series' local one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from lsb_bayes._support.checks import Array
from lsb_bayes.data import transforms
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member
from lsb_bayes.results.draws import Quantity

_LEVEL_WINDOW = 9  # the fewest samples that give a local level
_POWERS, _NODES = 6, 20  # the powers of rho that are told apart, and the nodes that find their weights
_LAGS = 64  # the fewest from which the spectrum of rho^2, rho^3, .. is made

_LARGEST_SDS = 1.5  # the largest value is taken to be at least this many sds out
_HIGHEST = 10  # times the largest value: the inverse of a negative power has no bound, and so no variance


def reference_scale(spec: Specification, transformed: bool) -> Array:
    """Each channel's unit, in which the results of all models of this series are pooled so that no square overflows."""
    plain = transformed or (spec.transform is None and not spec.difference)
    return (spec.data if plain else Modelled(spec.series.cube, True)).units[1]


@dataclass(frozen=True, eq=False)
class Units:
    """One member's results over `scale` squared: of the series itself, or if `transformed` of the modelled one.

    Methods take standardised curves (curves, points), followed by any rows of `log_gain`. They give an array shaped
    (points, channels, ...).
    """

    member: Member
    scale: Array
    transformed: bool

    @property
    def spec(self) -> Specification:
        return self.member.spec

    @property
    def difference(self) -> tuple[int, ...]:
        return () if self.transformed else self.spec.difference

    @property
    def curved(self) -> bool:
        """Whether Mehler's formula is needed."""
        return not (self.transformed or self.spec.transform is None or self.spec.difference)

    @property
    def cost(self) -> int:
        """How many lags `log_power` holds for each point."""
        longest = max((int(factor.lags[-1]) for factor in self.spec.process.factors), default=0)
        return max(_LAGS, 4 * longest) if self.curved else 0

    @property
    def resolution(self) -> float:
        """Half the lowest Fourier frequency, which is as near to a pole as the series can see."""
        return np.pi / len(self.spec.series)

    @cached_property
    def log_gain(self) -> Array | None:
        """(channels, T): the log of what one unit of the standardised series is in units of `scale`."""
        data = self.spec.data
        log_scale = (np.log(data.units[1]) - np.log(self.scale))[:, None]
        if self.curved or self.transformed or self.spec.transform is None:
            return (
                None if self.curved or not log_scale.any() else np.repeat(log_scale, len(self.spec.series), 1)
            )
        level = transforms.untransformed(data.filled, data.transform)
        log_slope = -data.shaped(transforms.log_slope(level, data.transform))
        window = max(data.difference) * -(-_LEVEL_WINDOW // max(data.difference))  # whole seasons
        top = log_slope.max((0, 2))[:, None]
        local = ndimage.convolve1d(
            np.exp(2 * (log_slope - top)).mean(0), np.full(window, 1 / window), mode="reflect"
        )
        return log_scale + top + np.log(local.clip(1e-300)) / 2

    def _log_gain_in(self, eta: Array) -> Any:
        """That of the power."""
        rows = eta[len(self.spec.layout.curves) :]
        return 2 * rows.T[..., None] if len(rows) else 0.0

    def quantity(
        self, of: Callable[[Array], Array], width: int, natural: Callable[[Array], Array], cost: int = 0,
        joint: bool = False, modal: bool = False,
    ) -> Quantity:  # fmt: skip
        """One that `of` makes from `log_power` or `covariances`. Each of its `width` entries gets every channel."""
        count = self.spec.layout.count
        return Quantity(
            lambda eta: of(eta).mT.reshape(eta.shape[1], -1), width * count, natural,
            max(width, cost, self.cost) * count**2, joint, self.log_gain, modal and count == 1,
            uses_mean=self.curved, of_power=True, costly=count > 1,
        )  # fmt: skip

    @property
    def poles(self) -> Array:
        """The angular frequencies that the differences remove."""
        return np.unique([2 * np.pi * (j / lag) for lag in self.difference for j in range(lag // 2 + 1)])

    def _modelled_covariances(self, eta: Array, lags: Array) -> Array:
        return np.nan_to_num(self.spec.process.autocovariances(eta, lags)).clip(-1e100, 1e100)

    @cached_property
    def _largest_variance(self) -> Array:
        """Near a unit root a model's variance is far above any that the series shows, and g would blow it up."""
        centred = self.spec.data.shaped(self.spec.density.centred(self.member.estimate.theta))
        return (np.nanmax(np.abs(centred), (0, 2)) / _LARGEST_SDS) ** 2

    def _mehler(self, eta: Array, covariances: Array) -> tuple[Array, Array]:
        """From w's autocovariances, lag 0 first: the factor by which they enter g(w)'s, and the rest of those."""
        (centre, scale), data = self.spec.data.units, self.spec.data
        known = covariances[..., 0] > 0
        variance = np.where(known, covariances[..., 0], np.inf).clip(1e-16, self._largest_variance)
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        weights /= weights.sum()
        w = centre + scale * (nodes[:, None, None] * np.sqrt(variance) + self.spec.layout.means(eta).T)
        y = (
            transforms.untransformed(w, data.transform).clip(max=_HIGHEST * np.nanmax(data.cube, (0, 2)))
            / self.scale
        )
        y -= np.tensordot(weights, y, 1)
        orders = np.arange(1, _POWERS)[:, None]
        hermite = special.eval_hermitenorm(orders, nodes) * weights / np.sqrt(special.factorial(orders))
        terms = np.tensordot(hermite, y, 1)[..., None] ** 2
        rho = (covariances / np.where(known, covariances[..., 0], 1)[..., None]).clip(-1, 1)
        # The last power stands for all higher ones.
        rest = (np.tensordot(weights, y**2, 1)[..., None] - terms.sum(0)).clip(0) * rho
        for term in terms[:0:-1]:
            rest += term
            rest *= rho
        return terms[0] / variance[..., None], rest * rho

    def covariances(self, eta: Array, lags: Array) -> Array:
        """Under a difference they are those of the differences."""
        if not self.curved:
            return self._modelled_covariances(eta, lags) * np.exp(self._log_gain_in(eta))
        modelled = self._modelled_covariances(eta, np.r_[0, lags])
        factor, rest = self._mehler(eta, modelled)
        return (factor * modelled + rest)[..., 1:]

    def log_power(self, eta: Array, angles: Array) -> Array:
        """log(2 pi f), which is finite at every pole."""
        process = self.spec.process
        result = process.log_spectra(eta, np.where(angles, angles, self.resolution * process.long_memory))
        result += self._log_gain_in(eta)
        for lag in self.difference:
            gain = np.abs(np.sin(lag * angles / 2)).clip(np.sin(lag * self.resolution / 2))
            result -= 2 * np.log(2 * gain)
        if not self.curved:
            return result
        lags = np.arange(self.cost)
        factor, rest = self._mehler(eta, self._modelled_covariances(eta, lags))
        u = lags / len(lags)
        parzen = np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3) * np.where(lags, 2, 1)
        power = np.exp(result.clip(max=300, out=result), out=result) * factor
        power += (rest @ (parzen[:, None] * np.cos(np.outer(lags, angles)))).clip(1e-300)
        return np.log(power, out=power)
