"""The loop of `auto`: a greedy local search over models.

A move is a generator. It reads the state and yields proposals; each `yield` gives back the fitted candidate, or
None if the fit failed or could not be afforded. Only the loop fits, remembers, scores and counts work.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsb_bayes.core.processes import Process
from lsb_bayes.inference import costs, health
from lsb_bayes.inference.budget import PARTITION, Budget, work_of
from lsb_bayes.inference.changepoints.climb import NEGLIGIBLE, Climb, suggested
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.modelling.structure import ANOTHER_BREAK, Family, families, is_placed, unplaced
from lsb_bayes.posterior.limits import radii
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import (
    Candidate,
    Proposal,
    curve_breaks,
    curve_names,
    ranked,
    shared_scale_credit,
)
from lsb_bayes.search.fitting import Job, Queue, identity
from lsb_bayes.search.same_values import log_density_of_head, log_density_of_outliers
from lsb_bayes.search.setting import Setting

_OF_ONE_CLIMB, _FEWEST_FITS = 0.6, 2  # its share of a move's allowance, and what makes it worth starting

type Proposing[Result] = Generator[Proposal, Candidate | None, Result]
type Proposals = Proposing[None]
type Move = Callable[[SearchState], Proposals]


def spending[M: Move](share: float) -> Callable[[M], M]:
    """Give a move another share of the budget than `policy.SHARE`."""

    def marked(move: M) -> M:
        vars(move)["share"] = share
        return move

    return marked


@dataclass
class SearchState:
    """What the user fixed, and what has been tried. `processes` and `basis` are None where the search is free.

    Candidates that were `passed_over` are only listed. `notes` are sentences for the user. `inherited` is the
    leader of an earlier search.
    """

    setting: Setting
    processes: list[Process] | None = None
    basis: Bases | None = None
    to_be_sampled: bool = False
    candidates: list[Candidate] = field(default_factory=list)
    passed_over: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    budget: Budget = field(default_factory=Budget)
    inherited: Specification | None = None
    failures: list[tuple[Process, str]] = field(default_factory=list)
    _fits: dict[Hashable, Laplace | None] = field(default_factory=dict)
    _queue: Queue = field(default_factory=Queue)
    _allowance: Budget | None = None
    _spent: dict[Move, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def allowance(self) -> Budget:
        """That of the move being played."""
        return self._allowance or self.budget

    def apart(self, share: float = 1.0, **changes: Any) -> "SearchState":
        """A new search under the same options, on a share of the allowance."""
        options = {"setting": self.setting, "processes": self.processes, "basis": self.basis} | changes
        return SearchState(**options, budget=self.allowance.part(share))  # type: ignore[arg-type]

    def inherit(self, earlier: "SearchState | None") -> None:
        """Take over the fits and the leader of a search that began from the very same model and values."""
        base = self.setting.base
        if (
            earlier
            and earlier.setting.base.series is base.series
            and identity(earlier.setting.base) == identity(base)
        ):
            self._fits |= earlier._fits
            self.inherited = None if self.processes else earlier.leader.spec

    def best(self, among: Iterable[Candidate]) -> Candidate:
        if best := max(among, key=lambda candidate: candidate.score, default=None):
            return best
        raise ValueError(f"No model could be fitted. {self.failures[-1][1] if self.failures else ''}")

    @property
    def leader(self) -> Candidate:
        return self.best(self.candidates)

    @property
    def allowed(self) -> list[Candidate]:
        """The candidates that respect the user's basis, if there is one."""
        if self.basis is None or self.is_local:
            return self.candidates
        asked = (self.setting.recast(one.spec, one.spec.process, self.basis) for one in self.candidates)
        pairs = zip(self.candidates, asked, strict=True)
        return [one for one, spec in pairs if unplaced(one.spec).bases == unplaced(spec).bases]

    @property
    def stationary(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if not candidate.odds]

    @property
    def is_local(self) -> bool:
        """Whether local splines have been chosen. Fits with them are too slow for most moves."""
        return bool(self.candidates) and self.candidates[0].spec.banded

    @property
    def changing(self) -> list[Candidate]:
        """The candidates with a changing curve, highest pruned score first."""
        return ranked(candidate for candidate in self.candidates if candidate.odds)

    @property
    def contenders(self) -> list[Candidate]:
        """The best changing candidate of each of a few processes near the lead. A slow one must be first."""
        by_process: dict[Process, Candidate] = {}
        for candidate in self.changing:
            by_process.setdefault(candidate.spec.process, candidate)
        few = list(by_process.values())[: policy.CONTENDERS]
        few[1:] = [one for one in few[1:] if not costs.slow_to_sample(one.spec, one.fit.theta)]
        lead = max([self.leader.score, *(candidate.pruned_score for candidate in few)])
        return [candidate for candidate in few if candidate.pruned_score > lead - policy.CLOSE]

    def is_slow(self, fit: Laplace) -> bool:
        return (costs.slow_to_sample if self.to_be_sampled else costs.slow_to_optimise)(fit.spec, fit.theta)

    def scored(self, fit: Laplace) -> Candidate:
        """The evidence of a structure with breaks is summed over their places."""
        structure, prices = Structure(fit), {True: 0.0, False: 0.0}
        for family in families(fit.spec):
            prices[family.of_mean] += np.log1p(-ANOTHER_BREAK) - structure.log_places(family)
        missing = 0.0 if is_placed(fit.spec) else policy.MISSING_BREAKS_COST
        return Candidate(fit, self._correction(fit) - sum(prices.values()) - missing, prices[False])

    def _correction(self, fit: Laplace) -> float:
        """What is added to a candidate's log evidence. Any further term of the score belongs here."""
        handicap = policy.SLOW_COST if self.to_be_sampled and self.is_slow(fit) else 0.0
        spec, setting = fit.spec, self.setting
        form = setting.form_of(spec)
        prior = form.cost + policy.NOISE_COST * len(spec.law.parameters)
        prior += policy.ERROR_COST * (spec.is_latent and not setting.base.is_latent)
        if spec.noise.is_volatile and not spec.changes("sigma") and "noise" not in setting.fixed:
            prior -= policy.STEADY_GARCH_CREDIT
        prior += policy.MEMORY_COST * spec.process.long_memory
        if spec.changes(*curve_names(spec)):
            prior += policy.CHANGE_COST
        if curve_breaks(spec) and any(term.drifts for term in spec.terms(*curve_names(spec))):
            prior += policy.BOTH_COST
        seasonal = form.seasons or form.factors or max(form.difference, default=1) > 1
        if "period" not in setting.fixed and (seasonal or any(term.steady for term in spec.terms("sigma"))):
            prior += policy.FOUND_PERIOD_COST
        if costs.is_fractional_product(spec.process):
            prior += policy.FRACTIONAL_PRODUCT_COST
        prior += policy.UNSTABLE_COST * (radii(spec, fit.theta, policy.STABILITY_TIMES).max() >= 1)
        if setting.chooses_prior:
            prior -= shared_scale_credit(spec)
        if setting.wants_outliers:
            prior -= policy.WANTED_OUTLIER_CREDIT * len(spec.outliers)
        unscored = log_density_of_outliers(spec, setting.head) - log_density_of_head(fit, setting.head)
        return unscored - prior - handicap

    def run(self, opening: Sequence[Move], refining: Sequence[Move], after_each: Move) -> None:
        """Play the opening once. Then go round the other moves, until each has seen about the leader's score
        or the budget is nearly spent.
        """
        for move in opening:
            self.play(move)
        seen = dict.fromkeys(refining, -np.inf)
        while due := [move for move in refining if self.leader.score > seen[move] + policy.CLOSE]:
            if not self.budget.affords(policy.RESERVE * self.budget.total):
                return
            move = min(due, key=seen.__getitem__)
            self.play(move)
            self.play(after_each)
            seen[move] = self.leader.score

    def _kept_for_change(self) -> float:
        """Settling the form of a steady model must leave enough to ask whether it changes."""
        if not self.candidates or any(one.odds for one in self.candidates):
            return 0.0
        return min(self.budget.total / 2, policy.FITS_FOR_CHANGE * work_of(self.leader.spec))

    def play(self, move: Callable[["SearchState"], Proposing[Any]], share: float | None = None) -> Any:
        """Evaluate a move's proposals, as far as its `share` of the budget allows, and give what it returns."""
        own = share or getattr(move, "share", None)
        share, left = own or policy.SHARE, self.budget.left - (0 if own else self._kept_for_change())
        most = min(share * left, share * self.budget.total - self._spent[move])
        self._allowance = allowance = self.budget.part(share, most)
        proposing, result = move(self), None
        try:
            while proposal := proposing.send(result):
                result = self.evaluate(proposal)
                if result and proposal.sought:
                    result = self._climb(result, proposal.sought, proposal.needed)
        except StopIteration as end:
            return end.value
        finally:
            self._spent[move] += allowance.spent
            self._allowance = None
            self._queue.clear()
        return None

    def _job(self, proposal: Proposal) -> tuple[Hashable, Job]:
        spec = self.setting.with_memory(proposal.spec)
        return identity(spec), Job(dataclasses.replace(proposal, spec=spec), tuple(self.candidates))

    def _may_try(self, spec: Specification) -> bool:
        """What the user asked for is tried, however large."""
        asked = self.basis is not None or (self.processes and not spec.changes(*curve_names(spec)))
        return bool(asked) or self.setting.has_room(spec)

    def _is_needed(self, spec: Specification) -> bool:
        """Whatever it costs: a first model with change, one without, and one on the user's basis."""
        changes = spec.changes(*curve_names(spec))
        if not any(bool(one.odds) == changes for one in self.candidates):
            return True
        return self.basis is not None and changes and not self.allowed

    def _affords(self, proposal: Proposal) -> bool:
        return proposal.needed or self._is_needed(proposal.spec) or self.allowance.affords(proposal.work)

    def affords_many(self) -> bool:
        """Whether the move being played could try several models as large as the leader."""
        return self.allowance.affords(policy.FEWEST_FITS * work_of(self.leader.spec))

    def foresee(self, proposals: Iterable[Proposal]) -> list[Proposal]:
        """Let other cores start on proposals that the move may be about to make, in this order. Gives them back."""
        proposals, jobs, left = list(proposals), dict[Hashable, Job](), self.allowance.left
        for key, job in map(self._job, proposals):
            if key not in self._fits and self._may_try(job.proposal.spec) and job.proposal.work < left:
                jobs.setdefault(key, job)
                left -= job.proposal.work
        self._queue.foresee(jobs)
        return proposals

    def each(self, proposals: Iterable[Proposal]) -> Proposing[list[Candidate | None]]:
        """For a move: the candidates of proposals that do not depend on each other."""
        fitted = []
        for proposal in self.foresee(proposals):
            fitted.append((yield proposal))
        return fitted

    def evaluate(self, proposal: Proposal) -> Candidate | None:
        """Score a proposal, and enter it among the candidates. No model is fitted or entered twice."""
        key, job = self._job(proposal)
        if key not in self._fits:
            if not (self._may_try(job.proposal.spec) and self._affords(job.proposal)):
                return None
            self._fits[key] = self._fit(key, job)
        fit = self._fits[key]
        return self.enter(fit, proposal.probe) if fit else None

    def enter(self, fit: Laplace, probe: bool = False) -> Candidate:
        if known := next((candidate for candidate in self.candidates if candidate.fit is fit), None):
            return known
        with np.errstate(all="ignore"):
            candidate = self.scored(fit)
        if not probe:
            self.candidates.append(candidate)
        return candidate

    def _as_searched(self, spec: Specification) -> Specification:
        """Without any family that has no breaks, unless it is the user's."""
        for family in families(spec):
            in_mean = any(map(family.term.is_like, self.setting.base.terms("mean")))
            given = in_mean if family.of_mean else self.basis is not None
            if not (family.starts or given):
                spec = family.taken_off(spec)
        return spec

    @np.errstate(all="ignore")
    def _climb(self, parent: Candidate, family: Family, needed: bool) -> Candidate | None:
        """Enter the best structure with each plausible number of the family's breaks. Gives the best that has any."""
        spec, to_beat = family.put_on(parent.spec, family.starts), -np.inf
        if is_placed(spec) and self.basis is None:
            to_beat = parent.fit.log_evidence + self.leader.score - parent.score
        climb = Climb(self.allowance.part(_OF_ONE_CLIMB), to_beat)
        if needed:
            least = min(PARTITION + policy.FEWEST_FITS * work_of(spec), self.budget.total / 2)
            climb.budget.total = max(climb.budget.total, least)
        if is_placed(spec) and not climb.budget.affords(PARTITION + _FEWEST_FITS * work_of(spec)):
            return None
        climb.budget.spend(PARTITION)
        here = climb.enter(dataclasses.replace(parent.fit, spec=spec))
        climb.run(here, family, [(), *suggested(here.fit, family)])
        found, with_breaks = climb.by_count(), list[Candidate]()
        for one in found:
            if not with_breaks or one.log_evidence > found[0].log_evidence - NEGLIGIBLE:
                fit = dataclasses.replace(one.fit, spec=self._as_searched(one.spec))
                entered = self.enter(self._fits.setdefault(identity(fit.spec), fit) or fit)
                with_breaks += [entered] if one.family(family).starts else []
        return next(iter(with_breaks), None)

    def _fit(self, key: Hashable, job: Job) -> Laplace | None:
        (result, work), spec = self._queue.outcome(key, job), job.proposal.spec
        self.allowance.spend(work)
        if isinstance(result, Laplace):
            return result
        if (
            isinstance(result, health.ExactPrediction)
            and not spec.terms("sigma")
            and not spec.noise.parameters
        ):
            raise result  # the whole series is predicted exactly, so any model that were left would be a poor one
        self.failures.append((spec.process, str(result)))
        return None
