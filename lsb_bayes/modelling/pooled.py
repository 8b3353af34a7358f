"""The density of trials whose curves differ by condition or at random, with those departures integrated out.

What is left depends on the shared curves alone, so it is fitted, weighed and tested like any other density. Each
unit's log-likelihood is taken as quadratic about its own posterior mean. NUTS and `model.pymc` use the exact ones.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Constants
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Evaluator
from lsb_bayes.likelihood.stretch import Stretch
from lsb_bayes.modelling.expansion import Expansion, expand
from lsb_bayes.modelling.hierarchy import Hierarchy

TOO_MANY_KNOTS = "by and pool cannot be used with so many knots. Use a smaller basis, such as Spline(20)."
_MOST_ENTRIES = 100_000_000  # of the precision between the units and the border


@dataclass(frozen=True, eq=False)
class PooledDensity(Density):
    """`shared` is the density of the trials if they all had the same curves.

    Every method also takes all the units' own coefficients, end to end, in place of the shared theta. It is then exact.
    """

    shared: Density
    hierarchy: Hierarchy

    @property
    def _size(self) -> int:
        return len(self.hierarchy.own.sd)

    def of_values(self, values: Array) -> "PooledDensity":
        shared = self.shared.of_values(values)
        return replace(self, data=shared.data, shared=shared)

    @property
    def law(self) -> Constants:
        return self.shared.law

    @cached_property
    def log_jacobian(self) -> float:
        return self.shared.log_jacobian

    @cached_property
    def units(self) -> list[Density]:
        return [self.shared.of_trials(trials) for trials in self.hierarchy.study.trials_of_unit]

    @cached_property
    def expansion(self) -> Expansion:
        """The climb starts from the shared curves' first guess, with each unit's own sigma."""
        start = max(
            self.shared.guesses(),
            key=lambda theta: np.nan_to_num(self.shared.evaluate(theta)[0], nan=-np.inf),
        )
        points, sigmas = (
            np.tile(start, (len(self.units), 1)),
            self.design.levels[self.design.layout.part("sigma")],
        )
        for own, unit in zip(points, self.units, strict=True):
            squares = np.ma.masked_invalid(unit.data.shaped(unit.shocks(start)) ** 2).mean((0, 2))
            own[sigmas] += np.log(squares.filled(1).clip(1e-12)) / 2
        try:
            return expand(self.hierarchy, self.units, points)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The curves of some trials run off to the limits of their range. Look for a silent stretch, a pure "
                "tone or a huge outlier; or use a lower order, or a difference."
            ) from None

    @cached_property
    def _quadratic(self) -> tuple[Array, Array, Array, float]:
        """Theta's log-likelihood: a point, and the precision, the slope and the value there."""
        normal, size = self.expansion.normal, self._size
        centre, root, prior = normal.mean[:size], normal.root[:size, :size], normal.prior.diagonal()[:size]
        whitener = np.linalg.inv(root)
        volume = np.log(root.diagonal() * np.sqrt(prior)).sum() - prior @ centre**2 / 2
        value = normal.log_evidence + normal.log_averaging + self.expansion.constants.sum() - volume
        return centre, whitener.T @ whitener - np.diag(prior), prior * centre, value

    def own_thetas(self, theta: Array) -> Array:
        """(units, k): as given, or their posterior means given the shared theta."""
        if theta.size > self._size:
            return theta.reshape(len(self.units), -1)
        normal = self.expansion.normal
        return normal.of_units(normal.border_given(theta[:, None]))[..., 0]

    def _evaluator(self) -> Evaluator:
        def evaluate(theta: Array) -> tuple[float, Array]:
            if theta.size > self._size:
                pairs = zip(self.units, self.own_thetas(theta), strict=True)
                values, slopes = zip(*(unit.evaluate(own) for unit, own in pairs), strict=True)
                return sum(values), np.concatenate(slopes)
            centre, precision, slope, value = self._quadratic
            bend = precision @ (theta - centre)
            return value + (theta - centre) @ (slope - bend / 2), slope - bend

        return evaluate

    def loglik(self, theta: Array) -> float:
        """At the conditions' estimates and the learned spreads. Only the pooled departures are integrated out."""
        if theta.size > self._size:
            return super().loglik(theta)
        normal = self.expansion.normal
        own = slice(len(theta), len(theta) + self.hierarchy.counts[0] * self.hierarchy.width)
        contrasts, prior = normal.border_given(theta[:, None])[own, 0], normal.prior.diagonal()[own]
        volume = np.log(normal.root.diagonal()[own] * np.sqrt(prior)).sum() - prior @ contrasts**2 / 2
        return float(super().loglik(theta) - volume - normal.log_averaging)

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        return self._quadratic[1] / self.data.observed

    @property
    def information_is_curvature(self) -> bool:
        return True

    def _gathered(self, parts: Iterable[Array], by_value: bool = False) -> Array:
        """Arrays over each unit's times or values, as one over all. NaN follows the end of a short unit."""
        count = self.design.layout.count
        size = len(self.informative) if by_value else self.data.cube.size
        whole = np.full(size, np.nan).reshape(len(self.data.cube), count, -1)
        for trials, part in zip(self.hierarchy.study.trials_of_unit, parts, strict=True):
            own = part.reshape(len(trials), count, -1)
            whole[trials, :, : own.shape[2]] = own
        return whole.ravel()

    def _by_unit(self, method: str, theta: Array, *arguments: Any) -> list[Any]:
        pairs = zip(self.units, self.own_thetas(theta), strict=True)
        return [getattr(unit, method)(own, *arguments) for unit, own in pairs]

    def centred(self, theta: Array) -> Array:
        return self._gathered(self._by_unit("centred", theta))

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        errors, log_vars = zip(*self._by_unit("innovations", theta), strict=True)
        return self._gathered(errors), self._gathered(log_vars)

    def innovations_under(self, eta: Array) -> tuple[Array, Array]:
        """Each unit keeps its own departure from these curves."""
        centre, parts = self._quadratic[0], []
        for unit, own in zip(self.units, self.own_thetas(centre), strict=True):
            parts.append(
                unit.innovations_under(eta[:, : unit.design.length] + unit.design.curves(own - centre))
            )
        errors, log_vars = zip(*parts, strict=True)
        return self._gathered(errors), self._gathered(log_vars)

    def pointwise(self, theta: Array) -> Array:
        return self._gathered(self._by_unit("pointwise", theta), by_value=True)

    def residuals(self, theta: Array) -> Array:
        return self._gathered(self._by_unit("residuals", theta), by_value=True)

    def normal_scores(self, theta: Array) -> Array:
        return self._gathered(self._by_unit("normal_scores", theta))

    def one_step(self, theta: Array, rng: np.random.Generator) -> Array:
        return self._gathered(self._by_unit("one_step", theta, rng), by_value=True)

    def from_normals(self, theta: Array, normals: Array) -> Array:
        normals, trials = normals.reshape(*self.data.cube.shape[:2], -1), self.hierarchy.study.trials_of_unit
        each = zip(self.units, self.own_thetas(theta), trials, strict=True)
        parts = (
            unit.from_normals(own, normals[rows, :, : unit.design.length].ravel()) for unit, own, rows in each
        )
        return self._gathered(parts, by_value=True)

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        return self._gathered(self._by_unit("simulate", theta, rng), by_value=True)

    def log_densities_under(self, eta: Array, free: Array) -> Array:
        centre, total = self._quadratic[0], np.zeros(self.design.length)
        for unit, own in zip(self.units, self.own_thetas(centre), strict=True):
            length = unit.design.length
            total[:length] += unit.log_densities_under(
                eta[:, :length] + unit.design.curves(own - centre), free
            )
        return total

    def mean_regression(self, theta: Array, channel: int, lags: int) -> tuple[Array, Array, Array]:
        precisions, pulls, filters = zip(*self._by_unit("mean_regression", theta, channel, lags), strict=True)
        precision, pull = (
            np.sum([np.pad(one, (0, self.design.length - len(one))) for one in part], 0)
            for part in (precisions, pulls)
        )
        return precision, pull, np.mean(filters, 0)

    def log_densities(self, error: Array, log_var: Array, free: Array) -> Array:
        return self.shared.log_densities(error, log_var, free)

    def guesses(self, thorough: bool = False) -> Iterator[Array]:
        yield self._quadratic[0].copy()

    def autoregressive_order(self, most: int) -> int:
        return self.shared.autoregressive_order(most)

    @property
    def informative(self) -> Array:
        return self.shared.informative

    def check(self) -> None:
        if self.design.splines:
            raise ValueError(TOO_MANY_KNOTS)
        self.shared.check()
        count, width = len(self.hierarchy.study.units), self._size
        if count * width**2 * (1 + sum(self.hierarchy.counts)) > _MOST_ENTRIES:
            raise ValueError(
                f"{count:,} sets of curves with {width:,} coefficients each are too many for by and pool. Use a lower "
                "order, a smaller basis or fewer channels; or pool only the subjects, with no label that crosses them."
            )
        series = self.hierarchy.study.series
        for unit, trials in zip(self.units, self.hierarchy.study.trials_of_unit, strict=True):
            values = np.ma.masked_invalid(unit.data.shaped(unit.data.x))
            if (values.max((0, 2)) == values.min((0, 2))).any() and values.count() > values.shape[1]:
                raise ValueError(
                    f"Trial {series.trials[trials[0]]!r} has a constant channel, as a dead sensor gives, so its own "
                    "sigma would be zero. Leave it out, or mark those values as missing (NaN)."
                )

    def _stretches(self) -> Iterable[Stretch]:
        return ()
