"""A local search over the number and the places of breaks. Scans and partitions propose, and the evidence decides."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, permutations

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import steps_taken
from lsb_bayes.core.bases import Covariates
from lsb_bayes.inference import health, modes
from lsb_bayes.inference.budget import Budget, work_of
from lsb_bayes.inference.changepoints import partitions
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import (
    ANOTHER_BREAK,
    Family,
    allowed_starts,
    families,
    is_placed,
    nearest_starts,
    openings,
    room,
)

NEGLIGIBLE = 5.0  # in log evidence: a structure so far behind has under a hundredth of the weight
_GAIN = 0.1  # in log evidence: less is within the error of a quick fit
_HOPELESS, _SURPRISE = 15.0, 3.0  # in log evidence; and how many times its promise a move may gain
_OTHER_GAINS = 100.0  # what pruning, or another noise or order, may add once the breaks are there
_MOST_MOVES = 4  # of the same breaks, each with a new fit
_SCANNED_CURVES = 8  # for each channel, the first of a process, besides sigma; later ones seldom change alone
_HIGHEST_ORDER = 20  # of the piecewise autoregression that proposes breaks
# Of a break, as multiples of BIC's, which is too low where the plain model's errors are correlated.
_PRICES = np.array([0.5, 1.5, 6.0])
_SCREENING_ORDER = 8  # the highest of the autoregression that screens breaks in the level
_WEAKEST = 2  # breaks, each of which is tried out


def _valid(spec: Specification, family: Family, starts: Iterable[int]) -> tuple[int, ...]:
    """In order, within the series, and less any that come too soon after another."""
    kept, earliest = list[int](), 0
    inside = sorted(np.clip(list(starts), *allowed_starts(spec, family.least)).tolist())
    for start, after in zip(inside, nearest_starts(spec, family.least, inside)[1], strict=True):
        if start >= earliest:
            kept.append(start)
            earliest = after
    return tuple(kept)


@dataclass
class Climb:
    """The structures of one model that have been fitted. Until one has all the breaks that the user
    asked for, the `budget` is no limit. It gives up once it has no hope of reaching the log evidence `to_beat`.
    """

    budget: Budget = field(default_factory=Budget)
    to_beat: float = -np.inf
    fitted: dict[tuple, Structure | None] = field(default_factory=dict)

    def enter(self, fit: Laplace) -> Structure:
        self.fitted[tuple(families(fit.spec))] = structure = Structure(fit)
        return structure

    def at(self, parent: Structure, family: Family, starts: Iterable[int]) -> Structure | None:
        """The parent with this family's breaks at these samples, or None if it cannot be fitted."""
        spec = family.put_on(parent.spec, _valid(parent.spec, family, starts))
        if (key := tuple(families(spec))) not in self.fitted:
            placed = any(is_placed(one.spec) for one in self.fitted.values() if one)
            if placed and not self.budget.affords(work_of(spec)):
                return None
            fit = paid_refit(spec, parent.fit, self.budget)
            self.fitted[key] = Structure(fit) if fit else None
        return self.fitted[key]

    def settled(
        self, here: Structure | None, family: Family, moves: int = _MOST_MOVES, rival: float = -np.inf
    ) -> Structure | None:
        """The same breaks, moved to their best places, unless that could not bring them near a `rival`'s evidence."""
        for _ in range(moves if here else 0):
            assert here is not None
            own = here.family(family)
            promised = [(one.logs.max(), int(one.at[one.logs.argmax()])) for one in here.profiles(own)]
            if not (movers := [j for j, (gain, _) in enumerate(promised) if gain > _GAIN]):
                break
            if here.log_evidence + _SURPRISE * sum(gain for gain, _ in promised) < rival - _HOPELESS:
                break
            # Neighbours that move at once may undo each other's gain.
            for some in (movers, [max(movers, key=promised.__getitem__)]):
                starts = [promised[j][1] if j in some else start for j, start in enumerate(own.starts)]
                apart = len(_valid(here.spec, own, starts)) == len(starts)
                there = self.at(here, own, starts) if apart else None
                if there and there.fit.log_evidence > here.fit.log_evidence:
                    break
            else:
                break
            here = there
        return here

    def _changed(self, here: Structure, family: Family) -> Iterator[Sequence[int]]:
        """Other sets of breaks that might do as well: with more, and with fewer."""
        starts, space = family.starts, room(here.spec, family) - len(family.starts)
        weak, new = _by_weakness(here, family), new_breaks(here, family)[: max(space, 0)]
        likely = [at for odds, at in new if odds > 0]
        if len(likely) > 1:
            yield [*starts, *likely]
        if new and (new[0][0] > -NEGLIGIBLE or not starts):
            yield [*starts, new[0][1]]
        if len(needless := [at for odds, at in weak if odds < 0]) > 1:
            yield [at for at in starts if at not in needless]
        for odds, gone in weak[:_WEAKEST]:
            if odds < 3 * NEGLIGIBLE or len(starts) == 1:
                yield [at for at in starts if at != gone]

    def _swapped(self, here: Structure, family: Family) -> Iterator[Structure | None]:
        """With as many breaks: the weakest goes wherever the scan would put a new one."""
        gone = _by_weakness(here, family)[0][1]
        if fewer := self.at(here, family, [at for at in family.starts if at != gone]):
            own = fewer.family(family)
            yield from (self.at(fewer, own, [*own.starts, at]) for _, at in new_breaks(fewer, own)[:2])

    def _near(self, here: Structure, family: Family) -> Iterator[Structure | None]:
        own = here.family(family)
        if own.term.count:
            return self._swapped(here, own)
        return (self.at(here, own, starts) for starts in self._changed(here, own))

    def _filled(self, here: Structure | None, family: Family) -> Structure | None:
        """With breaks added one by one, up to the family's count."""
        while here and len((own := here.family(family)).starts) < (own.term.count or 0):
            added = (self.at(here, own, [*own.starts, at]) for _, at in new_breaks(here, own))
            here = self.settled(next(filter(None, added), None), family)
        return here

    def _is_worthwhile(self, best: Structure, first: Structure, family: Family) -> bool:
        if (behind := self.to_beat - best.log_evidence - _OTHER_GAINS) > 0:
            promised = sum(max(odds, 0) for odds, _ in new_breaks(best, best.family(family)))
            if behind > _SURPRISE * (best.log_evidence - first.log_evidence + promised):
                return False
        return self.budget.affords(work_of(best.spec))

    def run(self, here: Structure, family: Family, proposed: Iterable[Sequence[int]] = ()) -> Structure:
        """Climb in one family, from `here` or from the best of the `proposed` sets of breaks."""
        starts = [here, *(self.at(here, here.family(family), one) for one in proposed)]
        rival = -np.inf if family.term.count else max(one.log_evidence for one in starts if one)
        found = [self._filled(self.settled(one, family, rival=rival), family) for one in starts if one]
        best = max(filter(None, found), key=lambda one: one.log_evidence, default=here)
        while len(best.family(family).starts) >= (family.term.count or 0) and self._is_worthwhile(
            best, here, family
        ):
            for near in self._near(best, family):
                near = self.settled(near, family, rival=best.log_evidence)
                if near and near.log_evidence > best.log_evidence + _GAIN:
                    best = near
                    break
            else:
                break
        return best

    def together(self, here: Structure, family: Family, level: Family) -> Structure:
        """Add breaks to an effect and the level at once, while that gains."""
        with suppress(ValueError, ArithmeticError):
            while spec := with_the_level(here, here.family(family), here.family(level)):
                if (there := self.enter(refit(spec, here.fit))).log_evidence < here.log_evidence + _GAIN:
                    break
                here = there
        return here

    def by_count(self) -> list[Structure]:
        """The best structure with each number of breaks, best first. Its sum over places stands for the others."""
        best: dict[tuple[int, ...], Structure] = {}
        for one in sorted(filter(None, self.fitted.values()), key=lambda one: -one.fit.log_evidence):
            if is_placed(one.spec):
                best.setdefault(tuple(len(family.starts) for family in families(one.spec)), one)
        return sorted(best.values(), key=lambda one: -one.log_evidence)


def refit(spec: Specification, parent: Laplace) -> Laplace:
    """A structure that differs from the parent's in its breaks."""
    vars(spec)["data"] = parent.spec.data
    check_model(spec)
    starts = [spec.carry(parent.spec, parent.theta)]
    new = {at for one in families(spec) if one.of_mean for at in one.starts}
    if len(new - {at for one in families(parent.spec) for at in one.starts}) > 1 and not spec.banded:
        # The parent's process may have taken the new breaks for persistence, which is a mode of its own.
        starts += modes.starts(spec, thorough=False)[:1]
    # A break changes how rough local splines are, so they must settle.
    fit = quick_laplace(spec, starts, parent, hurried=not spec.banded)
    health.refuse_degenerate(spec, fit.theta)
    if not np.isfinite(fit.log_evidence):
        raise ValueError("Its evidence is not finite.")
    return fit


def paid_refit(spec: Specification, parent: Laplace, budget: Budget) -> Laplace | None:
    """None if it fails."""
    before, fit = steps_taken(), None
    with suppress(ValueError, ArithmeticError):
        fit = refit(spec, parent)
    budget.spend(work_of(spec, steps_taken() - before, fit.theta if fit else None))
    return fit


def _log_odds_of_place(spec: Specification, count: int) -> float:
    """The log prior odds of one more break at one sample."""
    return float(np.log(ANOTHER_BREAK * (count + 1) / len(spec.series)))


def new_breaks(here: Structure, family: Family) -> list[tuple[float, int]]:
    """In each stretch between breaks, the log odds of one more and its best place; likeliest first."""
    spec = here.spec
    count, firsts = spec.layout.count, [curve.name for curve in family.curves if curve.lag <= 1]
    names = dict.fromkeys([*firsts[: _SCANNED_CURVES * count], *firsts[-count:]])
    logs = sum(here.regression(name).added(family.term, spec.priors[name].scale) for name in names)
    found = []
    for low, high in zip(*openings(spec, family), strict=True):
        if len(own := np.asarray(logs)[low : high + 1]):
            odds = np.logaddexp.reduce(own) + _log_odds_of_place(spec, len(family.starts))
            found.append((float(odds), low + int(own.argmax())))
    return sorted(found, reverse=True)


def with_the_level(here: Structure, family: Family, level: Family) -> Specification | None:
    """One more break in an effect and in the level together, where a scan of the centred covariate puts it.

    If the covariate is far from zero, neither gains anything without the other.
    """
    if not isinstance(carrier := family.term.carrier, Covariates):
        return None
    values = carrier.matrix(len(here.spec.series))[:, 1]
    centred = replace(family, term=replace(family.term, carrier=Covariates(values - values.mean())))
    for odds, at in new_breaks(here, centred)[:1]:
        if odds > 0 and all(len(one.starts) < (one.term.count or np.inf) for one in (family, level)):
            spec = family.put_on(here.spec, _valid(here.spec, family, [*family.starts, at]))
            return level.put_on(spec, _valid(spec, level, [*level.starts, at]))
    return None


def _by_weakness(here: Structure, family: Family) -> list[tuple[float, int]]:
    """Each break's log odds, roughly, and its place; weakest first."""
    dense, found = here.fit.dense, []
    prior_sd = dense.spec.prior_table.sd_at(dense.scales.tau)
    for at, start, profile in zip(
        family.sizes(dense.spec).T, family.starts, here.profiles(family), strict=True
    ):
        cov, size = dense.cov.margin[np.ix_(at, at)], dense.theta[at]
        odds = (
            0.5 * (size @ np.linalg.solve(cov, size) + np.linalg.slogdet(cov)[1]) - np.log(prior_sd[at]).sum()
        )
        found.append(
            (odds + profile.log_total + _log_odds_of_place(here.spec, len(family.starts) - 1), start)
        )
    return sorted(found)


def suggested(fit: Laplace, family: Family) -> list[list[int]]:
    """Sets of breaks for one family, from a plain piecewise model of what the rest of this fit leaves."""
    spec, count = fit.spec, fit.spec.layout.count
    if family.term.carrier:
        return []
    if family.of_mean:
        if spec.difference and family.term.kind == "jump":
            return []  # each is then one wild difference, which the scan sees by itself
        left, sloped = without_regressors(fit), family.term.kind == "bend" and not spec.difference
        found, size = partitions.of_level(left, sloped), count
    elif family.term.kind == "jump":
        lags = {curve.lag or curve.name for curve in family.curves if curve.group not in ("sigma", "mix")}
        order = min(len(lags), _HIGHEST_ORDER)
        # An autoregression stands in for the process only if that is one; or else it gets the process's errors.
        plain = (
            order and len(spec.process.factors) <= 1 and not spec.process.zeros(np.ones((spec.size, 1))).size
        )
        x = spec.density.centred(fit.theta) if plain else spec.density.innovations(fit.theta)[0]
        order = partitions.affordable_order(order if plain else min(order, 2), count)
        found, size = partitions.of_dependence(spec.data.shaped(x), order), partitions.size_of(order, count)
    else:
        return []
    if family.term.count:
        return [starts for _, starts in islice(found, family.term.count)][-1:]
    price = (size + 1) / 2 * np.log(spec.data.observed)
    sets = partitions.worthwhile(found, _PRICES * price, room(spec, family))
    if not family.of_mean:
        return sets
    order = int(np.clip(len(spec.process.plain.layout.shaping), 1, _SCREENING_ORDER))
    gains = [partitions.gain_beside_lags(left, starts, sloped, order) for starts in sets]
    return [
        one for one, gain in zip(sets, gains, strict=True) if gain > _PRICES[0] * price * len(one) - _HOPELESS
    ]


def without_regressors(fit: Laplace) -> Array:
    """Each modelled channel, averaged over its trials, less its seasons and covariates."""
    dense, names = fit.dense, fit.spec.layout.names("mean")
    theta, x = dense.theta.copy(), np.ma.masked_invalid(fit.spec.data.shaped(fit.spec.data.x))
    for term, part in (pair for name in names for pair in dense.spec.design.parts(name).items()):
        theta[part] *= bool(term.carrier) or (term.regressor and not term.movable)
    return x.mean(0).filled(np.nan) - [dense.spec.design.curve(name, theta) for name in names]


@np.errstate(all="ignore")
def weigh(spec: Specification, known: Sequence[Array] = ()) -> list[Structure]:
    """The plausible structures of a model whose breaks are unknown, best first. Any `starts` are a first guess."""
    climb = Climb()
    best = climb.enter(quick_laplace(spec, known))
    health.refuse_degenerate(spec, best.fit.theta)
    order = families(spec)[::-1]  # the mean's first: its breaks would pass for change in all else
    for family, level in permutations(order, 2):
        if level.key == (*family.key[:2], ""):
            best = climb.together(best, family, level)
    for family in order * min(len(order), 2):
        best = climb.run(best, family, suggested(best.fit, best.family(family)))
    if not (found := climb.by_count()):
        raise ValueError("No fit was found with so many breaks. Use a lower count, or leave it open.")
    return found
