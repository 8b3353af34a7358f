"""The models that `auto` has tried, and how they rank."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from lsb_bayes.core.bases import Constant
from lsb_bayes.core.checks import Array
from lsb_bayes.core.likelihoods import LevinsonDurbin
from lsb_bayes.core.processes import Process
from lsb_bayes.core.progress import steps_taken
from lsb_bayes.inference import costs, health
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.workflows.candidates import Setting, describe_bases

CURVE_COST = 0.6  # in log prior odds: a curve is a little likelier to be constant than to change
_MEMORY = 200
_SLOW_COST = 20.0  # the log evidence by which a slow model must win, if NUTS is to sample it
_STAGE_WORK = 1_500_000_000  # some ten or twenty seconds
_STAGE_WORK_PER_VALUE = 6000
_PER_COEFFICIENT = 0.01  # breaks ties in favour of the model that is quicker to sample


def _subset_cost(curves: int, changing: int | Array) -> Array:
    """Minus the log prior of one set of changing curves, against none: curves tend to change together."""
    return np.log(special.comb(curves, changing)) + CURVE_COST * changing


def worth_changing(odds: dict[str, float], curves: int) -> tuple[list[str], float]:
    """The most probable set of changing curves, from each one's log odds; and its log odds against none."""
    names = sorted(odds, key=lambda name: -odds[name])
    totals = np.cumsum([0, *(odds[name] for name in names)]) - _subset_cost(curves, np.arange(len(names) + 1))
    return names[: totals.argmax()], float(totals.max())


@dataclass(frozen=True, eq=False)
class Trial:
    """One fitted candidate. `break_cost` is what its breaks' unknown positions take from the log evidence."""

    fit: Laplace
    break_cost: float = 0.0
    to_be_sampled: bool = False

    @property
    def spec(self) -> Specification:
        return self.fit.spec

    @cached_property
    def slow(self) -> bool:
        return (costs.slow_to_sample if self.to_be_sampled else costs.is_dear)(self.spec, self.fit.theta)

    @property
    def _handicap(self) -> float:
        return self.break_cost + _SLOW_COST * (self.to_be_sampled and self.slow)

    @cached_property
    def odds(self) -> dict[str, float]:
        """The log Bayes factor of each changing curve of the process, given the others."""
        return {name: self.fit.log_odds(name) for name in self.spec.varying if name != "mean"}

    @cached_property
    def score(self) -> float:
        subset = float(_subset_cost(len(self.spec.process.curves), len(self.odds)))
        return self.fit.log_evidence - subset - self._handicap - _PER_COEFFICIENT * self.spec.size

    @cached_property
    def promise(self) -> float:
        """About what the score would be with the curves that do not earn their keep held constant."""
        gain = worth_changing(self.odds, len(self.spec.process.curves))[1] - sum(self.odds.values())
        return self.fit.log_evidence + gain - self._handicap


@dataclass
class Trials:
    """With `truncate`, long memory is cut where the exact likelihood would be slow. With `own_prior`, every
    candidate keeps the user's priors.
    """

    setting: Setting
    truncate: bool
    to_be_sampled: bool
    own_prior: bool
    done: list[Trial] = field(default_factory=list)
    failed: list[tuple[Process, str]] = field(default_factory=list)
    work_left: float = _STAGE_WORK
    cut_short: bool = False

    @cached_property
    def observed(self) -> int:
        return int(np.isfinite(self.setting.series.values).sum())

    def next_stage(self) -> None:
        """Each stage of the search has its own allowance of work, so that no series keeps it going for long."""
        self.work_left = max(_STAGE_WORK, _STAGE_WORK_PER_VALUE * len(self.setting.series))

    def exhausted(self) -> bool:
        self.cut_short |= self.work_left <= 0
        return self.work_left <= 0

    def spec(self, process: Process, basis: Bases = Constant()) -> Specification:
        setting, values = self.setting, self.setting.series.values
        dear = costs.is_product(process) or (process.long_memory and np.isnan(values).any())
        if self.truncate and dear and len(values) > _MEMORY:
            setting = dataclasses.replace(setting, likelihood=LevinsonDurbin(_MEMORY))
        return setting.spec(process, basis)

    def run(
        self,
        spec: Specification,
        near: Sequence[Trial] = (),
        starts: Sequence[Array] = (),
        break_cost: float = 0.0,
        record: bool = True,
    ) -> Trial | None:
        """Fit a candidate from the curves of those `near` it, or from `starts`. A failure is noted, and gives None."""
        if self.exhausted():
            return None
        before, cost = steps_taken(), float(spec.size)
        try:
            spec.check()
            known = [*(spec.carry(trial.spec, trial.fit.theta) for trial in near), *starts]
            with np.errstate(all="ignore"):
                fit = quick_laplace(spec, known, near[0].fit.tau_for(spec) if near else None)
                trial = Trial(fit, break_cost, self.to_be_sampled)
                health.refuse_degenerate(spec, trial.fit.theta)
                cost = costs.step_cost(spec, fit.theta)
                if not np.isfinite(trial.promise):
                    raise ValueError("Its evidence is not finite.")
        except health.ExactPrediction:
            raise  # its evidence has no bound, so any model that were left would be a poor one
        except (ValueError, ArithmeticError) as error:
            self.failed.append((spec.process, str(error)))
            return None
        finally:
            self.work_left -= (steps_taken() - before) * cost * len(spec.series)
        self.done += [trial] * record
        return trial

    def best(self, among: Iterable[Trial] | None = None) -> Trial:
        trials = list(self.done if among is None else among)
        if not trials:
            raise ValueError(f"No model could be fitted. {self.failed[-1][1] if self.failed else ''}")
        return max(trials, key=lambda trial: trial.score)

    def table(self, winner: Trial) -> pd.DataFrame:
        rows = [
            {
                "process": repr(trial.spec.process),
                "basis": describe_bases(trial.spec),
                "prior": ", ".join(dict.fromkeys(repr(trial.spec.priors[name]) for name in trial.odds)),
                "coefficients": trial.spec.size,
                "log_evidence": trial.fit.log_evidence,
                "score": trial.score,
                "error": "",
            }
            for trial in sorted(self.done, key=lambda trial: (trial is not winner, -trial.score))
        ]
        rows += [
            {"process": repr(process), "basis": "", "prior": "", "error": why} for process, why in self.failed
        ]
        return pd.DataFrame(rows).astype({"coefficients": "Int64"})
