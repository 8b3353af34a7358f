"""How far the levels of a pooled label depart from the shared curves: the prior of that spread, and its estimate.

Within a block of coefficients the departures are correlated, as when a strong rhythm moves many partial
autocorrelations together. The block's covariance is inverse Wishart about a diagonal one, whose scales are learned.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special
from scipy.linalg import lapack

from lsb_bayes._support.checks import Array
from lsb_bayes.core.design import Design
from lsb_bayes.modelling.prior_table import PriorTable

FREEDOM = (
    2  # of the Student-t law that any one departure has, given the scales. Each correlation is then uniform.
)
SCALE = 1.0  # of the half-normal prior of each scale, on the link scale
_WIDEST = 10.0  # the sd that stands in for a user's own prior


@dataclass(frozen=True, eq=False)
class Scaled:
    """Independent normals. Each sd is `sd`, times the scale of its `group` unless that is -1.

    A scale is half-normal, with its entry of `hyper`.
    """

    sd: Array
    group: Array
    hyper: Array
    names: tuple[str, ...]

    @classmethod
    def of(cls, table: PriorTable, width: int, shrunk: bool) -> "Scaled":
        """The model's own prior of its first `width` coefficients, taken as normal; or else a flat one."""
        if not shrunk:
            return cls(np.full(width, _WIDEST**2), np.full(width, -1), np.zeros(0), ())
        return cls(table.sd[:width].clip(max=_WIDEST), table.group[:width], table.tau_scales, table.tau_names)

    def at(self, scales: Array) -> Array:
        return self.sd * np.concatenate([scales, [1.0]])[self.group]

    def drawn(self, rng: np.random.Generator) -> Array:
        """`at` some scales from their prior."""
        return self.at(self.hyper * np.abs(rng.standard_normal(len(self.hyper))))

    def by_group(self, values: Array) -> Array:
        return np.bincount(self.group + 1, values, len(self.hyper) + 1)[1:]

    def _resolved(self, scales: Array, variances: Array, count: int) -> Array:
        return (count - variances / self.at(scales) ** 2).clip(0)

    def updated(self, scales: Array, means: Array, variances: Array) -> Array:
        """MacKay's step to the mode of the log scales, from some levels' posterior means and summed variances."""
        squares = self.by_group((means**2).sum(0) / self.at(scales) ** 2)
        resolved = self.by_group(self._resolved(scales, variances, len(means)))
        return scales * np.sqrt((squares + 1) / (resolved + (scales / self.hyper) ** 2))

    def log_sd(self, scales: Array, variances: Array, count: int) -> Array:
        """About the posterior sd of each log scale."""
        information = self.by_group(self._resolved(scales, variances, count) ** 2) / max(count, 1)
        return (2 * information + 2 * (scales / self.hyper) ** 2 + 1) ** -0.5

    def log_density(self, effects: Array, scales: Array) -> tuple[float, Array, Array]:
        """That of some levels' effects (count, width), with its gradients in them and in the log scales."""
        sd = self.at(scales)
        squares = (effects / sd) ** 2
        value = -squares.sum() / 2 - len(effects) * np.log(np.sqrt(2 * np.pi) * sd).sum()
        return float(value), -effects / sd**2, self.by_group((squares - 1).sum(0))

    def log_hyperprior(self, scales: Array) -> tuple[float, Array]:
        """As a density of the log scales, with its gradient."""
        ratio = scales / self.hyper
        return float((np.log(2 / np.pi) / 2 + np.log(ratio) - ratio**2 / 2).sum()), 1 - ratio**2

    def log_averaging(self, scales: Array, variances: Array, count: int) -> float:
        """What averaging over the scales adds to the log evidence at their mode."""
        volume = np.log(np.sqrt(2 * np.pi) * self.log_sd(scales, variances, count)).sum()
        return self.log_hyperprior(scales)[0] + volume


@cache
def log_constant(size: int, count: int) -> float:
    """That of the matrix Student-t law of a block's departures at so many levels, but for their scales."""
    freedom = FREEDOM + np.arange(size)
    return float((special.gammaln((freedom + count) / 2) - special.gammaln(freedom / 2)).sum())


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-12) ** exponent @ vectors.T


@dataclass(frozen=True, eq=False)
class Spread:
    """The prior of one stratum's departures. Each block's covariance is inverse Wishart, so that a departure is
    Student-t with `FREEDOM` degrees of freedom and the scale that `diagonal` gives it.
    """

    diagonal: Scaled
    blocks: list[Array]
    first_mean: int  # the first of the means' coefficients

    @classmethod
    def of(cls, design: Design, table: PriorTable) -> "Spread":
        """Each curve, or each link of a VAR, has a scale for its level and one for each term.

        The blocks are the curves' levels, each function of a term across the curves that have it, and all of the mean.
        """
        sd, group = np.ones(design.size), np.empty(design.size, int)
        names, blocks = dict[str, int](), defaultdict[Hashable, list[int]](list)
        for curve in design.layout.curves:
            level, of_mean = design.slices[curve.name].start, curve.group == "mean"
            group[level] = names.setdefault(curve.block, len(names))
            sd[level] = table.sd[level].clip(max=1) if curve.lag else 1
            blocks["mean" if of_mean else "level"].append(level)
            for term, part in design.parts(curve.name).items():
                # An evoked response is brief, and so needs the rough functions as much as the smooth ones.
                profile = table.sd[part] ** (not of_mean)
                sd[part] = sd[level] * profile / np.linalg.norm(profile)
                group[part] = names.setdefault(f"{curve.block}: {term!r}", len(names))
                for function, at in enumerate(range(part.start, part.stop)):
                    blocks["mean" if of_mean else (term, function)].append(at)
        diagonal = Scaled(sd, group, np.full(len(names), SCALE), tuple(names))
        return cls(diagonal, list(map(np.array, blocks.values())), min(blocks.get("mean", [design.size])))

    def _weight(self, block: Array) -> int:
        return FREEDOM + (len(block) - 1) * bool(block[0] >= self.first_mean)

    def updated(self, cov: Array, scales: Array, means: Array, covariance: Array) -> Array:
        """A step from `cov` towards its posterior mean, from the levels' means and their summed covariance.

        It is MacKay's step for a matrix, in which the diagonal counts for `FREEDOM` levels. For the means it counts for
        as many more as they have coefficients, as in variational Bayes. Else they would take up every slow wave of
        each trial, and the process would lose its low frequencies without end.
        """
        result, sd = np.zeros_like(cov), self.diagonal.at(scales)
        for block in self.blocks:
            own, weight = np.ix_(block, block), self._weight(block)
            root = np.linalg.cholesky(cov[own])
            whitener = np.linalg.inv(root)
            resolved = (weight + len(means)) * np.eye(len(block)) - whitener @ covariance[own] @ whitener.T
            scatter, half = (
                np.hstack([whitener * sd[block] * np.sqrt(weight), whitener @ means[:, block].T]),
                _power(resolved, 0.5),
            )
            # The symmetric solution of x @ resolved @ x = scatter @ scatter.T. Other roots overshoot, and swing.
            inverse = np.linalg.inv(half)
            step = root @ inverse @ _power(half @ scatter @ scatter.T @ half, 0.5) @ inverse
            result[own] = step @ step.T
        return result

    def widened(self, cov: Array, scales: Array, count: int) -> Array:
        """With the diagonal's share of the directions that so many levels cannot pin down."""
        share = np.empty(len(cov))
        for block in self.blocks:
            share[block] = (len(block) - 1) / (len(block) - 1 + count)
        return cov + np.diag(share * self.diagonal.at(scales) ** 2)

    def log_averaging(self, cov: Array, scales: Array, covariance: Array, count: int) -> float:
        """About what averaging over the covariance adds to the log evidence at `cov`."""
        total, sd = 0.0, self.diagonal.at(scales)
        for block in self.blocks:
            own, weight = np.ix_(block, block), self._weight(block)
            ratios = np.linalg.eigvalsh(cov[own] / np.outer(sd[block], sd[block]))
            resolved = (1 - covariance[own].diagonal() / count / cov[own].diagonal()).clip(0)
            information = count * np.outer(resolved, resolved)[np.triu_indices(len(block))]
            total -= (
                weight * (np.log(ratios) + 1 / ratios - 1).sum() + np.log1p(information / weight).sum()
            ) / 2
        return total

    def log_density(self, effects: Array, scales: Array) -> tuple[float, Array, Array]:
        """That of departures (levels, width), with the covariance integrated out: a matrix Student-t for each block.

        Also its gradients in the departures and in the log scales.
        """
        count, sd = len(effects), np.sqrt(FREEDOM) * self.diagonal.at(scales)
        value, slope, scaled = (
            -count * np.log(np.sqrt(np.pi) * sd).sum(),
            np.empty_like(effects),
            effects / sd,
        )
        for block in self.blocks:
            own, total = scaled[:, block], FREEDOM + len(block) - 1 + count
            factor, solved, _ = lapack.dposv(np.eye(len(block)) + own.T @ own, own.T)
            value += log_constant(len(block), count) - total * np.log(factor.diagonal()).sum()
            slope[:, block] = -total * solved.T
        slope /= sd
        return float(value), slope, self.diagonal.by_group(-count - (slope * effects).sum(0))

    def draw(self, count: int, sd: Array, rng: np.random.Generator) -> Array:
        """The departures of so many levels from the prior, where `diagonal` gives this `sd`."""
        effects = rng.standard_normal((count, len(self.diagonal.sd)))
        for block in self.blocks:
            normals = rng.standard_normal((FREEDOM + len(block) - 1, len(block)))
            effects[:, block] = effects[:, block] @ _power(normals.T @ normals / FREEDOM, -0.5)
        return effects * sd
