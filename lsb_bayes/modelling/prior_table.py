"""The prior of theta, entry by entry."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.conditioning import Term
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Noise
from lsb_bayes.kernels.prior import LOG_GAMMA, LOGISTIC, NORMAL, log_prior
from lsb_bayes.modelling.priors import Prior

# A season, a line or covariates often make up nearly all of a series' variance, which a slow drift seldom does.
_MEAN_WIDENING = 2.0


def _profile(prior: Prior, term: Term) -> Array:
    """Relative standard deviations, whose squares sum to 1."""
    if (ranks := term.basis.ranks()) is None:
        return prior.profile(len(term.gains))
    sd = (
        term.gains / ranks
    )  # slower than a smooth curve's: seasons have sharp features, such as one busy month
    return sd / np.linalg.norm(sd)


@dataclass(frozen=True)
class PriorTable:
    """Each entry has a `law` of `kernels.prior`. A normal's sd is `sd`, times the tau of its `group` unless that
    is -1. Each tau is HalfNormal(tau_scales).

    Each term of a curve has its own tau. That of the first changing term is named as the curve, and any other
    as in "mean: Seasonal(12)".
    """

    sd: Array
    law: Array
    group: Array
    tau_scales: Array
    tau_names: tuple[str, ...]

    @classmethod
    def build(cls, design: Design, priors: Mapping[str, Prior], noise: Noise) -> "PriorTable":
        law = np.array([NORMAL] * design.size + [parameter.law for parameter in noise.parameters], np.int64)
        sd, group, learned = np.ones(len(law)), np.full(len(law), -1), dict[str, float]()
        for curve in design.layout.curves:
            part, prior = design.slices[curve.name], priors[curve.name]
            sd[part.start], law[part.start] = curve.level_sd, LOGISTIC if curve.link == "bounded" else NORMAL
            for term in design.conditioned[curve.name].terms:
                basis, departures = term.basis, design.parts(curve.name)[term.basis]
                wide = curve.name == "mean" and (basis.regressor or basis.continues)
                scale = prior.scale * (_MEAN_WIDENING if wide else 1)
                sd[departures] = _profile(prior, term) * (1 if prior.learned else scale)
                if prior.learned:
                    group[departures] = len(learned)
                    name = f"{curve.name}: {basis!r}" if basis.steady or curve.name in learned else curve.name
                    learned[f"{name} {len(learned)}" if name in learned else name] = scale
        return cls(sd, law, group, np.array(list(learned.values())), tuple(learned))

    def sd_at(self, tau: Array) -> Array:
        """Shaped (..., k), from tau shaped (..., scales)."""
        return self.sd * np.concatenate([tau, np.ones((*tau.shape[:-1], 1))], axis=-1)[..., self.group]

    def log_density(self, theta: Array, tau: Array, part: slice) -> Array:
        """That of one part of theta given tau, for draws shaped (..., k)."""
        sd, unused = np.broadcast_to(self.sd_at(tau), theta.shape), np.zeros(len(self.sd))
        pairs = zip(
            *(np.array(one[..., part]).reshape(-1, part.stop - part.start) for one in (theta, sd)),
            strict=True,
        )
        return np.reshape([log_prior(*pair, self.law[part], unused) for pair in pairs], theta.shape[:-1])

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
        """Theta and tau, with these leading axes."""
        tau = np.abs(rng.standard_normal((*shape, len(self.tau_scales)))) * self.tau_scales
        size = (*shape, len(self.sd))
        draws = {
            LOGISTIC: rng.logistic(size=size),
            NORMAL: self.sd_at(tau) * rng.normal(size=size),
            LOG_GAMMA: np.log(rng.gamma(2, 0.5, size)),
        }
        return np.select([self.law == law for law in draws], list(draws.values())), tau


def curvature(theta: Array, sd: Array, law: Array) -> Array:
    """Minus the second derivative of each entry's log prior."""
    clipped = theta.clip(-30, 30)
    others = np.where(law == LOGISTIC, 0.5 / np.cosh(clipped / 2) ** 2, 2 * np.exp(clipped))
    return np.where(law == NORMAL, sd**-2.0, others)
