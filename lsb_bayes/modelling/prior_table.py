"""The prior of theta, entry by entry."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Leeway
from lsb_bayes.core.bases.breaks import SIZE_SD
from lsb_bayes.core.conditioning import Term
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.prior import LOG_GAMMA, LOGISTIC, NORMAL, log_prior
from lsb_bayes.modelling import own_priors
from lsb_bayes.modelling.coordinates import Coordinates
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.priors import AdaptivePrior, Prior

# A season, a line or covariates often make up nearly all of a series' variance, which a slow drift seldom does.
_MEAN_WIDENING = 2.0
# Where a user has a law of their own, the kernels get a normal so wide that its log density is a constant.
FLAT_SD = 1e10
LOG_FLAT = -np.log(FLAT_SD) - HALF_LOG_TWO_PI


def profile(prior: Prior, term: Term) -> Array:
    """Standard deviations over tau. Their squares sum to 1, but each break has the same, however many there are."""
    if term.basis.movable:
        return SIZE_SD * term.gains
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

    A user's `own` terms take the place of some entries' laws, and `tau_laws` of some groups' HalfNormal.
    """

    sd: Array
    law: Array
    group: Array
    tau_scales: Array
    tau_names: tuple[str, ...]
    own: tuple[own_priors.Term, ...] = ()
    tau_laws: dict[int, Law] = field(default_factory=dict)

    @classmethod
    def build(
        cls, coordinates: Coordinates, priors: Mapping[str, Prior], laws: own_priors.Laws
    ) -> "PriorTable":
        design, noise, tau_laws = coordinates.design, coordinates.noise, dict[int, Law]()
        law = np.array([NORMAL] * design.size + [parameter.law for parameter in noise.parameters], np.int64)
        sd, group, learned = np.ones(len(law)), np.full(len(law), -1), dict[str, float]()
        for curve in design.layout.curves:
            part, prior = design.slices[curve.name], priors[curve.name]
            sd[part.start], law[part.start] = curve.level_sd, LOGISTIC if curve.link == "bounded" else NORMAL
            for term in design.conditioned[curve.name].terms:
                basis, departures = term.basis, design.parts(curve.name)[term.basis]
                if isinstance(basis, Leeway):
                    sd[departures] = basis.scale * AdaptivePrior().profile(basis.degree)
                    continue
                wide = curve.group == "mean" and (basis.regressor or basis.continues)
                scale = prior.scale * (_MEAN_WIDENING if wide else 1)
                sd[departures] = profile(prior, term) * (1 if prior.learned else scale)
                if prior.learned:
                    group[departures] = len(learned)
                    if own_tau := laws.tau(curve, prior):
                        tau_laws[len(learned)], scale = own_tau, float(own_tau.quantile(0.68))
                    label = type(basis).__name__ if basis.movable else repr(basis)
                    first = not (basis.steady or basis.movable or curve.name in learned)
                    name = curve.name if first else f"{curve.name}: {label}"
                    learned[f"{name} {len(learned)}" if name in learned else name] = scale
        for one in (own := own_priors.terms_of(laws, coordinates)):
            sd[one.part], law[one.part] = FLAT_SD, NORMAL
        return cls(sd, law, group, np.array(list(learned.values())), tuple(learned), own, tau_laws)

    @property
    def tau_limits(self) -> Array:
        """Shaped (2, scales)."""
        limits = [
            self.tau_laws[g].limits if g in self.tau_laws else (0, np.inf) for g in range(len(self.tau_names))
        ]
        return np.reshape(limits, (-1, 2)).T.clip(0)

    @property
    def limited(self) -> bool:
        """Whether a user's own prior rules out some values that the default allows."""
        lower, upper = self.tau_limits
        return any(term.limited for term in self.own) or bool(lower.any() or np.isfinite(upper).any())

    def log_hyperprior(self, tau: Array) -> Array:
        """That of each tau, shaped (..., scales)."""
        result = np.log(2 / self.tau_scales) - HALF_LOG_TWO_PI - 0.5 * (tau / self.tau_scales) ** 2
        for g, law in self.tau_laws.items():
            result[..., g] = law.log_density(tau[..., g])
        return result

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
        values = np.array([log_prior(*pair, self.law[part], unused) for pair in pairs])
        for term in self.own:
            values -= LOG_FLAT * len(
                range(len(self.sd))[max(term.at, part.start) : min(term.part.stop, part.stop)]
            )
            if part.start <= term.at < part.stop:
                values += [term(one, unused) for one in theta.reshape(-1, len(self.sd))]
        return values.reshape(theta.shape[:-1])

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
        """Theta and tau, with these leading axes."""
        tau = np.abs(rng.standard_normal((*shape, len(self.tau_scales)))) * self.tau_scales
        for g, law in self.tau_laws.items():
            tau[..., g] = law.quantile(rng.random(shape))
        size = (*shape, len(self.sd))
        draws = {
            LOGISTIC: rng.logistic(size=size),
            NORMAL: self.sd_at(tau) * rng.normal(size=size),
            LOG_GAMMA: np.log(rng.gamma(2, 0.5, size)),
        }
        theta = np.select([self.law == kind for kind in draws], list(draws.values()))
        for term in self.own:
            theta[..., term.part] = term.draw(rng.random((*shape, term.size)))
        return theta, tau


def own_log_prior(
    own: tuple[own_priors.Term, ...], theta: Array, gradient: Array, barrier: bool = False
) -> float:
    """What a user's terms add to `log_prior`. Adds to `gradient`."""
    return sum(term(theta, gradient, barrier) - term.size * LOG_FLAT for term in own)


def curvature(theta: Array, sd: Array, law: Array) -> Array:
    """Minus the second derivative of each entry's log prior."""
    clipped = theta.clip(-30, 30)
    others = np.where(law == LOGISTIC, 0.5 / np.cosh(clipped / 2) ** 2, 2 * np.exp(clipped))
    return np.where(law == NORMAL, sd**-2.0, others)
