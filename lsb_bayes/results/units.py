"""A model's spectrum and autocovariances carried back through its differences and its transform.

A difference divides the spectrum by its gain. A transform without a difference is undone by Mehler's formula: if
w is normal with autocorrelation rho, g(w) has the autocovariance sum c_k rho^k, where c_k is the square of g's k-th
Hermite coefficient. Under a difference w has no level of its own, so g is taken as straight at the series' local one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.data import transforms
from lsb_bayes.data.modelled import ModelledSeries
from lsb_bayes.inference.posterior import Member
from lsb_bayes.kernels.predictors.autocovariance import autocovariances
from lsb_bayes.likelihood.predictors import flattened
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.draws import Quantity

_LEVEL_WINDOW = 9  # the fewest samples that give a local level
_POWERS, _NODES = 6, 20  # the powers of rho that are told apart, and the nodes that find their weights
_LAGS = 64  # the fewest from which the spectrum of rho^2, rho^3, .. is made
_HIGHEST = 10  # times the largest value: the inverse of a negative power has no bound, and so no variance


def reference_scale(spec: Specification, transformed: bool) -> float:
    """The unit in which the results of all models of this series are pooled, so that no square overflows."""
    plain = transformed or (spec.transform is None and not spec.difference)
    return (spec.data if plain else ModelledSeries(spec.series.values, True)).units[1]


@dataclass(frozen=True, eq=False)
class Units:
    """One member's results over `scale` squared: of the series itself, or if `transformed` of the modelled one.

    Methods take standardised curves (curves, points) whose log sigma has had `log_gain` added.
    """

    member: Member
    scale: float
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
        """At each sample, the log of what one unit of the standardised series is in units of `scale`."""
        data = self.spec.data
        log_scale = np.log(data.units[1]) - np.log(self.scale)
        if self.curved or self.transformed or data.transform is None:
            return None if self.curved or not log_scale else np.full(len(data.values), log_scale)
        level = transforms.untransformed(data.filled, data.transform)
        log_slope = -transforms.log_slope(level, data.transform)
        window = max(data.difference) * -(-_LEVEL_WINDOW // max(data.difference))  # whole seasons
        squares = np.exp(2 * (log_slope - log_slope.max()))
        local = ndimage.convolve1d(squares, np.full(window, 1 / window), mode="reflect")
        return log_scale + log_slope.max() + np.log(local.clip(1e-300)) / 2

    def quantity(
        self,
        of: Callable[[Array], Array],
        width: int,
        natural: Callable[[Array], Array],
        cost: int = 0,
        **kind: bool,
    ) -> Quantity:
        """One that `of` makes from `log_power` or `covariances`."""
        return Quantity(
            of,
            width,
            natural,
            max(cost, self.cost),
            log_gain=self.log_gain,
            uses_mean=self.curved,
            of_power=True,
            **kind,
        )

    @property
    def poles(self) -> Array:
        """The angular frequencies that the differences remove."""
        return np.unique([2 * np.pi * (j / lag) for lag in self.difference for j in range(lag // 2 + 1)])

    def _modelled_covariances(self, eta: Array, lags: Array) -> Array:
        process = self.spec.process
        flat = flattened(eta[: len(process.curves)].clip(-LINK_LIMIT, LINK_LIMIT), process.shape())
        unit = autocovariances(flat[:-1, : eta.shape[1]].T.copy(), process.shape(), lags)
        return np.nan_to_num(unit * np.exp(2 * self.spec.layout.log_sigma(eta))[:, None]).clip(-1e100, 1e100)

    @cached_property
    def _largest_variance(self) -> float:
        """Near a unit root a model's variance is far above any that the series shows, and g would blow it up."""
        return float(np.nanmax(np.abs(self.spec.density.centred(self.member.estimate.theta))) / 1.5) ** 2

    def _mehler(self, eta: Array, covariances: Array) -> tuple[Array, Array]:
        """From w's autocovariances, lag 0 first: the factor by which they enter g(w)'s, and the rest of those."""
        (centre, scale), data = self.spec.data.units, self.spec.data
        known = covariances[:, 0] > 0
        variance = np.where(known, covariances[:, 0], np.inf).clip(1e-16, self._largest_variance)
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        weights /= weights.sum()
        w = centre + scale * (np.outer(nodes, np.sqrt(variance)) + self.spec.layout.mean(eta))
        y = (
            transforms.untransformed(w, data.transform).clip(max=_HIGHEST * np.nanmax(data.values))
            / self.scale
        )
        y -= weights @ y
        orders = np.arange(1, _POWERS)[:, None]
        terms = (special.eval_hermitenorm(orders, nodes) * weights @ y) ** 2 / special.factorial(orders)
        rho = (covariances / np.where(known, covariances[:, 0], 1)[:, None]).clip(-1, 1)
        rest = (weights @ y**2 - terms.sum(0)).clip(0)[
            :, None
        ] * rho  # the last power stands for all higher ones
        for term in terms[:0:-1]:
            rest += term[:, None]
            rest *= rho
        return terms[0] / variance, rest * rho

    def covariances(self, eta: Array, lags: Array) -> Array:
        """Shaped (points, lags). Under a difference they are those of the differences."""
        if not self.curved:
            return self._modelled_covariances(eta, lags)
        modelled = self._modelled_covariances(eta, np.r_[0, lags])
        factor, rest = self._mehler(eta, modelled)
        return (factor[:, None] * modelled + rest)[:, 1:]

    def log_power(self, eta: Array, angles: Array) -> Array:
        """log(2 pi f), shaped (points, F), and finite at every pole."""
        process = self.spec.process
        result = process.log_power(eta, np.where(angles, angles, self.resolution * process.long_memory))
        for lag in self.difference:
            gain = np.abs(np.sin(lag * angles / 2)).clip(np.sin(lag * self.resolution / 2))
            result -= 2 * np.log(2 * gain)
        if not self.curved:
            return result
        lags = np.arange(self.cost)
        factor, rest = self._mehler(eta, self._modelled_covariances(eta, lags))
        u = lags / len(lags)
        parzen = np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3) * np.where(lags, 2, 1)
        power = np.exp(result.clip(max=300, out=result), out=result) * factor[:, None]
        power += (rest @ (parzen[:, None] * np.cos(np.outer(lags, angles)))).clip(1e-300)
        return np.log(power, out=power)
