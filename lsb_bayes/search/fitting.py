"""The fits of a search, some of which run ahead on other cores.

All that a fit depends on is fixed when it is first foreseen, and it counts only once it is asked for. So the search
is the same on any number of cores.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from lsb_bayes._support import threads
from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import steps_taken
from lsb_bayes.inference import health, modes
from lsb_bayes.inference.budget import work_of
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.likelihood.scalar.guesses import has_several_modes
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import refuse_brief_states, starts_of
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names, ranked

# On fewer values, fits are mostly Python, and threads only fight over the interpreter.
_WORTH_THREADS = 1500

type Outcome = tuple[Laplace | Exception, float]  # the fit or why there is none, and the work that it took


def identity(spec: Specification) -> Hashable:
    """What tells one model of the series from another. The prior on a constant curve's change does not."""
    parts = {one.name: getattr(spec, one.name) for one in dataclasses.fields(spec) if one.name != "series"}
    parts |= {"bases": tuple(spec.bases.items()), "priors": tuple(spec.priors[name] for name in spec.varying)}
    return tuple(parts.values())


def _treatment(spec: Specification) -> tuple:
    return spec.transform, spec.difference, type(spec.process)


def _evidence_to_beat(spec: Specification, candidates: Sequence[Candidate]) -> float:
    """The best among models of the same values, with no more breaks. A stationary one competes with its own kind."""
    changes = spec.changes(*curve_names(spec))
    return max(
        (
            one.fit.log_evidence
            for one in candidates
            if (changes or not one.odds)
            and (one.spec.difference, one.spec.outliers) == (spec.difference, spec.outliers)
            and len(starts_of(one.spec)) <= len(starts_of(spec))
        ),
        default=-np.inf,
    )


@dataclass(frozen=True)
class Job:
    """A proposal, with the candidates that were `known` when it was made."""

    proposal: Proposal
    known: tuple[Candidate, ...]

    def _starts(self) -> list[Array]:
        """The parents' curves; and where those may lead to the wrong mode, a fit of this very process."""
        spec, sources = self.proposal.spec, list(self.proposal.parents)

        def kind(one: Specification) -> tuple:
            return one.process, one.difference, one.bases_of("mean")

        guesses = []
        if spec.banded:  # a second start would double a long climb
            own = (
                one
                for one in sources
                if one.spec.series is spec.series and _treatment(one.spec) == _treatment(spec)
            )
            return [spec.carry(one.spec, one.fit.theta) for one in own][:1]
        near = any(parent.spec.difference == spec.difference for parent in sources)
        if not any(kind(parent.spec) == kind(spec) for parent in sources) and (
            not near or has_several_modes(spec.process)
        ):
            if same := ranked(one for one in self.known if kind(one.spec) == kind(spec)):
                sources.append(same[0])
            else:
                guesses += modes.starts(spec, thorough=False)[:1]
        sources = [one for one in sources if one.spec.difference == spec.difference]
        return [*(spec.carry(source.spec, source.fit.theta) for source in sources), *guesses]

    @np.errstate(all="ignore")
    def run(self) -> Outcome:
        spec, parents = self.proposal.spec, self.proposal.parents
        before, theta = steps_taken(), None
        result: Laplace | Exception
        try:
            check_model(spec)
            refuse_brief_states(spec)
            like = parents[0].fit if parents else None
            result = quick_laplace(spec, self._starts(), like, rival=_evidence_to_beat(spec, self.known))
            health.refuse_degenerate(spec, result.theta)
            theta = result.theta
            if not np.isfinite(Candidate(result).pruned_score):
                raise ValueError("Its evidence is not finite.")
        except (ValueError, ArithmeticError) as error:
            result = error
        return result, work_of(spec, steps_taken() - before, theta)


@dataclass
class Queue:
    """The jobs that a move has foreseen."""

    _jobs: dict[Hashable, Job] = field(default_factory=dict)
    _ahead: dict[Hashable, Future[Outcome]] = field(default_factory=dict)
    _pool: ThreadPoolExecutor | None = None

    def foresee(self, jobs: dict[Hashable, Job]) -> None:
        """The first is about to be asked for, so only the others go to other threads."""
        for position, (key, job) in enumerate(jobs.items()):
            if self._jobs.setdefault(key, job) is not job or not position:
                continue
            if threads.available() > 1 and job.proposal.spec.series.values.size >= _WORTH_THREADS:
                self._pool = self._pool or ThreadPoolExecutor(threads.available() - 1)
                self._ahead[key] = self._pool.submit(job.run)

    def outcome(self, key: Hashable, job: Job) -> Outcome:
        """That of the job foreseen under this key, or else of `job`. While another thread is on it, do the next."""
        job, future = self._jobs.pop(key, job), self._ahead.pop(key, None)
        if future is None or future.cancel():
            return job.run()
        for later, waiting in self._ahead.items():
            if not future.done() and waiting.cancel():
                self._ahead[later] = Future()
                self._ahead[later].set_result(self._jobs[later].run())
        return future.result()

    def clear(self) -> None:
        """Forget what was not asked for."""
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._jobs, self._ahead, self._pool = {}, {}, None
