"""A model with local splines, in terms that carry over from a stretch of a recording to the whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Constant, Covariates, LocalSpline, joined
from lsb_bayes.core.bases.local import time_step
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.inference import health
from lsb_bayes.inference.banded.newton import BandedLaplace, banded_laplace
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.modelling.specification import Bases, Specification
from lsb_bayes.search.candidate import Candidate
from lsb_bayes.search.form import Form
from lsb_bayes.search.loop import SearchState


def round_spacing(spacing: float, step: float) -> float:
    """The nearest of 1, 2, 5, 10, .. units of time, where a sample lasts `step` of them."""
    rungs = np.outer(10.0 ** (np.floor(np.log10(spacing * step)) + np.arange(2)), [1, 2, 5]).ravel()
    return float(f"{rungs[np.abs(np.log(rungs / (spacing * step))).argmin()]:.1g}")


@dataclass(frozen=True)
class Plan:
    """`spacings` has the samples between knots, roughly, for each curve that changes. The mean may be one."""

    process: Process
    form: Form
    noise: Noise
    spacings: Mapping[str, float]

    def spaced(self, names: list[str], spacing: float) -> "Plan":
        return replace(self, spacings={**self.spacings, **dict.fromkeys(names, spacing)})

    def keeping(self, names: list[str]) -> "Plan":
        return replace(self, spacings={name: one for name, one in self.spacings.items() if name in names})


@dataclass(frozen=True)
class Trial:
    """A plan, fitted."""

    plan: Plan
    candidate: Candidate

    @property
    def freedom(self) -> dict[str, float]:
        """Each local spline's effective number of coefficients."""
        fit = self.candidate.fit
        return (
            {name: one.freedom for name, one in fit.evidence.items()}
            if isinstance(fit, BandedLaplace)
            else {}
        )

    def use(self, names: list[str]) -> float:
        """The largest share of its coefficients that any of these curves uses."""
        bases = self.candidate.spec.bases
        return max(
            (one / len(bases[name]) for name, one in self.freedom.items() if name in names), default=0.0
        )


@dataclass
class Bench:
    """Fits plans to the series of `state`, and enters them among its candidates."""

    state: SearchState
    executor: Any = None
    _trials: dict[str, Trial | None] = field(default_factory=dict)

    def stretch(self, first: int, stop: int) -> "Bench":
        """The same for these samples alone. Covariates keep to their rows, so with any it is the first samples."""
        base, state = self.state.setting.base, self.state
        if any(isinstance(term, Covariates) for basis in base.bases.values() for term in basis.terms):
            first, stop = 0, stop - first
        series = base.series.head(stop - first).with_values(base.data.floored[first:stop])
        part = replace(base, floor=None, skipped=(), outliers=()).resized(series)
        basis = state.basis and replace(state.setting, base=part).resolve(_resized(state.basis, base, part))
        return Bench(SearchState(replace(state.setting, base=part), state.processes, basis))

    def spec(self, plan: Plan) -> Specification:
        setting, step = self.state.setting, time_step(self.state.setting.base.series)
        spec = setting.recast(setting.base, plan.process, self.state.basis or Constant())
        spec = replace(plan.form.put_on(spec, setting.base), noise=plan.noise)

        def spline(spacing: float) -> Basis:
            every = round_spacing(spacing, step)
            return LocalSpline(every, every / step, len(spec.series))

        spacings = {name: one for name, one in plan.spacings.items() if name in spec.bases}
        return spec.with_bases(
            {name: joined([spec.bases[name], spline(one)]) for name, one in spacings.items()}
        )

    def fit(self, plan: Plan, parent: Trial | None = None) -> Trial | None:
        """None if it cannot be fitted. No model is fitted twice."""
        spec = self.spec(plan)
        key = repr((spec.process, spec.bases, spec.noise, spec.transform, spec.difference))
        if key not in self._trials:
            try:
                with np.errstate(all="ignore"):
                    self._trials[key] = Trial(plan, self._candidate(spec, parent))
            except (ValueError, ArithmeticError) as error:
                self._trials[key] = None
                self.state.failures.append((spec.process, str(error)))
        return self._trials[key]

    def _candidate(self, spec: Specification, parent: Trial | None) -> Candidate:
        spec.check()
        known, penalties = list[Array](), None
        if parent and isinstance(fit := parent.candidate.fit, BandedLaplace) and spec.banded:
            penalties = fit.penalties_for(spec)
        if parent and (old := parent.candidate.spec).series is spec.series:
            alike = (old.transform, old.difference, type(old.process))
            if alike == (spec.transform, spec.difference, type(spec.process)):
                known.append(spec.carry(old, parent.candidate.fit.theta))
        found = (
            banded_laplace(spec, known, penalties, True, self.executor)
            if spec.banded
            else quick_laplace(spec, known)
        )
        health.refuse_degenerate(spec, found.theta)
        if not found.mode.converged and spec.banded and spec.noise != self.state.setting.base.noise:
            raise ValueError("It did not converge, so its evidence cannot be trusted.")
        candidate = self.state.scored(found)
        if not np.isfinite(candidate.score):
            raise ValueError("Its evidence is not finite.")
        self.state.candidates.append(candidate)
        return candidate


def _resized(basis: Bases, whole: Specification, part: Specification) -> Bases:
    if isinstance(basis, Basis):
        return basis.resized(len(whole.series), len(part.series))
    return {key: one.resized(len(whole.series), len(part.series)) for key, one in basis.items()}
