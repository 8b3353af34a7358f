"""The prior of theta, entry by entry."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Leeway
from lsb_bayes.core.bases.breaks import SIZE_SD
from lsb_bayes.core.conditioning import Term
from lsb_bayes.core.curves import Curve
from lsb_bayes.kernels.curves import HALF_LOG_TWO_PI
from lsb_bayes.kernels.prior import LOG_GAMMA, LOGISTIC, NORMAL, log_prior
from lsb_bayes.modelling import own_priors
from lsb_bayes.modelling.coordinates import Coordinates
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.priors import AdaptivePrior, Prior

# A season, a line or covariates often make up nearly all of a series' variance, which a slow drift seldom does.
_MEAN_WIDENING = 2.0
_OWN_SCALE, _LINK_SCALE = 1.0, 0.3  # of the levels of a channel's own lags in a VAR, and of another's
# That of a partial autocorrelation in its link, so that a prior's scale means the same for VAR as for AR.
_SLOPE = 0.5
_ONE_SD = 0.68  # the probability below a half-normal's scale
# Where a user has a law of their own, the kernels get a normal so wide that its log density is a constant.
FLAT_SD = 1e10
LOG_FLAT = -np.log(FLAT_SD) - HALF_LOG_TWO_PI


def profile(prior: Prior, term: Term) -> Array:
    """Standard deviations over tau. Their squares sum to 1, but each break has the same, however many there are."""
    if isinstance(term.basis, Leeway):
        return term.basis.scale * AdaptivePrior().profile(term.basis.degree)
    if term.basis.movable:
        return SIZE_SD * term.gains
    if carrier := term.basis.carrier:
        course = Term(term.basis.course, term.part, np.ones(len(term.basis.course) - 1))
        sd = term.gains * np.kron(1 / np.asarray(carrier.ranks()), profile(prior, course))
        return sd / np.linalg.norm(sd)
    if (ranks := term.basis.ranks()) is None:
        return prior.profile(len(term.gains))
    sd = (
        term.gains / ranks
    )  # slower than a smooth curve's: seasons have sharp features, such as one busy month
    return sd / np.linalg.norm(sd)


def _scale(curve: Curve, basis: Basis, prior: Prior) -> float:
    wide = curve.group == "mean" and (basis.regressor or basis.continues)
    return prior.scale * (_MEAN_WIDENING if wide else 1)


def _label(basis: Basis) -> str:
    """The same for any number of breaks."""
    if not basis.movable:
        return repr(basis)
    return f"{basis.carrier!r} * " * bool(basis.carrier) + type(basis).__name__


@dataclass
class _Scales:
    """The learned scales so far: the scale of each one's hyper-prior by its name, and any laws of the user's."""

    named: dict[str, float] = field(default_factory=dict)
    laws: dict[int, Law] = field(default_factory=dict)
    _numbers: dict[Hashable, int] = field(default_factory=dict)

    def number(self, key: Hashable, names: list[str], scale: float) -> int:
        """That of the scale for this key. A new one takes the first of the `names` that is free."""
        if key not in self._numbers:
            free = (name for name in names if name not in self.named)
            self._numbers[key] = len(self.named)
            self.named[next(free, f"{names[-1]} {len(self.named)}")] = scale
        return self._numbers[key]

    def of_term(
        self, curve: Curve, basis: Basis, prior: Prior, laws: own_priors.Laws, of_channels: bool
    ) -> int:
        law, label = laws.tau(curve, prior), _label(basis)
        names = (
            [] if basis.steady or basis.movable or basis.carrier else [curve.block + " change" * of_channels]
        )
        scale = float(law.quantile(_ONE_SD)) if law else _scale(curve, basis, prior)
        number = self.number((curve.block, basis, prior), [*names, f"{curve.block}: {label}"], scale)
        self.laws |= {number: law} if law else {}
        return number


@dataclass(frozen=True)
class PriorTable:
    """Each entry has a `law` of `kernels.prior`. A normal's sd is `sd`, times the tau of its `group` unless that
    is -1. Each tau is HalfNormal(tau_scales).

    Each term of a curve has its own tau. That of the first changing term is named as the curve, and any other
    as in "mean: Seasonal(12)". In a VAR the lags of a link share theirs, and later lags have less room. Their levels
    have a tau too, which is named as the link and shrinks an absent one towards zero.

    A user's `own` terms take the place of some entries' laws, and `tau_laws` of some groups' HalfNormal.
    """

    sd: Array
    law: Array
    group: Array
    tau_scales: Array
    tau_names: tuple[str, ...]
    own: tuple[own_priors.OwnTerm, ...] = ()
    tau_laws: dict[int, Law] = field(default_factory=dict)

    @classmethod
    def build(
        cls,
        coordinates: Coordinates,
        priors: Mapping[str, Prior],
        laws: own_priors.Laws,
        innovation_sd: Array,
    ) -> "PriorTable":
        """`innovation_sd` is about that of each standardised channel, and sets the scale of a link between two."""
        design, constants, scales = coordinates.design, coordinates.law.parameters, _Scales()
        law = np.array([NORMAL] * design.size + [parameter.law for parameter in constants], np.int64)
        sd, group = np.ones(len(law)), np.full(len(law), -1)
        for curve in design.layout.curves:
            part, prior = design.slices[curve.name], priors[curve.name]
            sd[part.start], law[part.start] = curve.level_sd, LOGISTIC if curve.link == "bounded" else NORMAL
            for term in design.conditioned[curve.name].terms:
                basis, departures = term.basis, design.parts(curve.name)[term.basis]
                fixed = 1 if prior.learned or basis.slight else _scale(curve, basis, prior)
                sd[departures] = profile(prior, term) * fixed
            if curve.lag:
                scale = _OWN_SCALE if curve.source == curve.channel else _LINK_SCALE
                sd[part] *= _SLOPE
                sd[part.start] = 1.0 if prior.learned else scale
                sd[part] *= innovation_sd[curve.channel] / innovation_sd[curve.source] / curve.lag
                if prior.learned and not laws.level(curve):
                    group[part.start] = scales.number(curve.block, [curve.block], scale)
            for basis, departures in design.parts(curve.name).items():
                if prior.learned and not basis.slight:
                    group[departures] = scales.of_term(
                        curve, basis, prior, laws, bool(design.layout.channels)
                    )
        for one in (own := own_priors.terms_of(laws, coordinates)):
            sd[one.part], law[one.part] = FLAT_SD, NORMAL
        return cls(
            sd, law, group, np.array(list(scales.named.values())), tuple(scales.named), own, scales.laws
        )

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
    own: tuple[own_priors.OwnTerm, ...], theta: Array, gradient: Array, barrier: bool = False
) -> float:
    """What a user's terms add to `log_prior`. Adds to `gradient`."""
    return sum(term(theta, gradient, barrier) - term.size * LOG_FLAT for term in own)


def curvature(theta: Array, sd: Array, law: Array) -> Array:
    """Minus the second derivative of each entry's log prior."""
    clipped = theta.clip(-30, 30)
    others = np.where(law == LOGISTIC, 0.5 / np.cosh(clipped / 2) ** 2, 2 * np.exp(clipped))
    return np.where(law == NORMAL, sd**-2.0, others)
