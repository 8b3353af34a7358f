"""A posterior: weighted structures, each with its draws. A model without breaks has one.

Draws are numbered. Draw k always belongs to the same member, and has the same theta and the same breaks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.inference.changepoints.climb import NEGLIGIBLE, weigh
from lsb_bayes.inference.changepoints.placing import Placing, place
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import Estimate, Options, estimate
from lsb_bayes.inference.findings import Finding
from lsb_bayes.inference.laplace import Laplace, laplace
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families, placed, room, starts_of

GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples are as evenly spread, modulo 1, as any can be
_REFIT_VALUES = 400_000  # values times coefficients, over the refits of all a structure's breaks
_OVERHEAD = 500  # the values that cost as much as starting a fit does
_MOST_REFITS = 24  # of one break


@dataclass(frozen=True, eq=False, repr=False)
class Member:
    """One structure, fitted. The weights of a posterior's members sum to 1.

    `placing` has the doubt about the places of its `Breaks` and `Bends`. Where instead a search placed the breaks of a
    `Piecewise` basis, as it does for channels, `starts` (1 + draws, breaks) has the first sample of each new state: as
    the bases have it, and then at evenly spaced quantiles of its posterior.

    One `from_format_2` gives the spectrum that was saved: from the same draws, and without any GARCH volatility.
    """

    spec: Specification
    estimate: Estimate
    weight: float
    starts: Array | None = None
    placing: Placing | None = None
    from_format_2: bool = False

    def __repr__(self) -> str:
        bases = {name: self.spec.bases[name] for name in self.spec.varying}
        return f"Member({self.weight:.3f}: {self.spec.process!r}, {bases}, {self.spec.noise!r})"

    def moved(self, thetas: Array, numbers: Array) -> tuple[Array, Array]:
        """These thetas (n, k) carried to the places of the draws `numbers`, and those places (n, breaks)."""
        if self.placing is None:
            return thetas, np.zeros((len(thetas), 0), int)
        rows = numbers % len(self.placing.starts)
        spread = (thetas - self.estimate.theta) * (self.placing.spreads[rows] - 1)
        return thetas + spread + self.placing.shifts[rows], self.placing.starts[rows]

    def drawn(self, numbers: Array) -> tuple[Array, Array]:
        """The thetas (n, k) and the places (n, breaks) of the draws with these numbers."""
        pool = self.estimate.numbered(int(numbers.max(initial=0)) + 1)
        return self.moved(pool[numbers % len(pool)], numbers)

    def plug_ins(self, count: int) -> tuple[Array, Array]:
        """As `drawn`, for the point estimate at `count` of its places; or just once, if those are not in doubt."""
        numbers = np.arange(1 if self.placing is None else count)
        return self.moved(np.tile(self.estimate.theta, (len(numbers), 1)), numbers)

    def coef(self, thetas: Array, starts: Array) -> dict[str, Array]:
        """The coefficients as written, for draws with these places. A level is an average, so the constant moves."""
        spec, first = self.spec, 0
        coef = spec.coordinates.coef(thetas)
        for family in families(spec) if self.placing else ():
            own, first = starts[:, first : first + len(family.starts)], first + len(family.starts)
            where = len(spec.series), family.lags(spec)
            moved = family.term.averages(own, *where) - family.term.averages(
                np.array(family.starts, int), *where
            )
            for name in family.names if family.starts else ():
                coef[name][:, 0] -= (coef[name][:, dict(spec.bases[name].slices())[family.term]] * moved).sum(
                    1
                )
        return coef

    def fixed_at(self, count: int) -> Iterator["Member"]:
        """Members without doubt about their places, for the first `count` of this one's. They share its weight."""
        if self.placing is None:
            yield self
            return
        own, rows = self.estimate, self.placing.starts
        for starts, row, times in zip(
            *np.unique(rows[:count], True, return_counts=True, axis=0), strict=True
        ):
            spec, kept = placed(self.spec, starts)
            theta, draws = own.theta + self.placing.shifts[row], None
            if not own.is_normal and own.draws is not None:
                numbers = np.arange(own.draws[..., 0].size)
                draws = self.drawn(numbers[(rows[numbers % len(rows)] == starts).all(1)])[0][None, :, kept]
            cov, spreads = own.cov, self.placing.spreads[row]
            if not spec.banded:
                cov = (cov * np.outer(spreads, spreads))[np.ix_(kept, kept)]
            moved = replace(own, theta=theta[kept], cov=cov, draws=draws, seed=own.seed + int(row))
            yield Member(spec, moved, self.weight * times / len(rows[:count]))


def owners(weights: Sequence[float], count: int, step: float = GOLDEN) -> Array:
    """The member that each of the first `count` draws belongs to."""
    shares = np.cumsum(weights) / np.sum(weights)
    return np.searchsorted(shares, (0.01 + step * np.arange(count)) % 1).clip(max=len(shares) - 1)


def shares(members: Sequence[Member], count: int) -> Array:
    """How many of `count` draws each member gets."""
    return np.diff(np.round(count * np.cumsum([0, *(member.weight for member in members)]))).astype(int)


def reweighted(members: Sequence[Member]) -> tuple[Member, ...]:
    """With weights that sum to 1."""
    total = sum(member.weight for member in members)
    return tuple(replace(member, weight=member.weight / total) for member in members)


def placing_of(structure: Structure, share: float = 1.0) -> tuple[Placing | None, float]:
    """As `place`, with as many refits as the model's size allows. A `share` below 1 cuts them further."""
    spec = structure.spec
    affordable = _REFIT_VALUES / (
        (spec.series.values.size + _OVERHEAD) * spec.size * max(len(starts_of(spec)), 1)
    )
    return place(structure, round(share * min(affordable, _MOST_REFITS)))


def as_rival(fit: Laplace, options: Options, number: int) -> Estimate:
    """A member other than the leader only lends its draws, so the normal approximation is enough."""
    if options.method == "mle":
        return estimate(
            fit.spec, replace(options, seed=options.seed + number, progressbar=False), [fit.theta]
        )
    return Estimate("map", options.seed + number, fit.theta, fit.cov, ())


def _crowding(spec: Specification) -> tuple[Finding, ...]:
    """A warning if a structure has as many breaks as there is room for."""
    full = [
        one for one in families(spec) if not one.term.count and len(one.starts) >= max(room(spec, one), 1)
    ]
    message = "The model has as many breaks as it has room for ({}), so there may be more. Analyse a slice."
    return tuple(Finding("breaks", False, message.format(len(one.starts))) for one in full)


def with_places(found: Estimate, fit: Laplace, summed: float) -> Estimate:
    """The leader's final estimate, with the evidence `summed` over its breaks in place of that of its quick `fit`."""
    found = replace(found, findings=found.findings + _crowding(fit.spec))
    if found.log_evidence is None:
        return found
    return replace(found, log_evidence=found.log_evidence + summed - fit.log_evidence)


def placings(
    spec: Specification, known: Sequence[Array] = ()
) -> tuple[list[tuple[Laplace, Placing | None]], Array]:
    """The plausible structures of a model with unknown breaks, best first, and their log evidences."""
    found = weigh(spec, known)
    found = [one for one in found if one.log_evidence > found[0].log_evidence - NEGLIGIBLE]
    ranked = sorted(((one.fit, *placing_of(one)) for one in found), key=lambda one: -one[2])
    return [(fit, placing) for fit, placing, _ in ranked], np.array([log for *_, log in ranked])


def log_evidence(spec: Specification) -> float:
    """Laplace's, summed over any breaks."""
    return float(special.logsumexp(placings(spec)[1])) if families(spec) else laplace(spec).log_evidence


def posterior(spec: Specification, options: Options, known: Sequence[Array] = ()) -> tuple[Member, ...]:
    """Fit a model. Its likeliest structure comes first, and has the whole model's evidence."""
    if not families(spec):
        return (Member(spec, estimate(spec, options, known), 1.0),)
    with progress("Placing the breaks", None, options.progressbar):
        found, logs = placings(spec, known)
    best = found[0][0]
    leading = with_places(estimate(best.spec, options, [best.theta]), best, float(special.logsumexp(logs)))
    return tuple(
        Member(fit.spec, as_rival(fit, options, i) if i else leading, float(weight), placing=placing)
        for i, ((fit, placing), weight) in enumerate(zip(found, special.softmax(logs), strict=True))
    )
