"""The log-likelihood of a long recording and its information, as sums over stretches that can run anywhere.

The stretches do not depend on where they run.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.executors import completed
from lsb_bayes._support.threads import in_parallel
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.core.noise import GARCH
from lsb_bayes.core.processes import Process
from lsb_bayes.data.modelled import Observations
from lsb_bayes.kernels.predictors import autoregressive, interpolated
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Evaluator
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin, Likelihood
from lsb_bayes.likelihood.predictors import kernels_for
from lsb_bayes.likelihood.stretch import Group, Stretch
from lsb_bayes.likelihood.stretch_information import Entries, information

STRETCH = 2**14
_LEAD, _LEAD_SEASONS = 1024, 64  # in which a predictor that is not a plain autoregression forgets its start
_PER_JOB = 4  # stretches


def check_local(process: Process, likelihood: Likelihood, design: LocalDesign) -> None:
    """Refuse what cannot be scored in stretches."""
    spline = next(iter(design.splines.values()))[0]
    many = f"{spline!r}, which has {spline.intervals + 1:,} knots here"
    if not isinstance(likelihood, LevinsonDurbin):
        raise ValueError(f"{likelihood!r} cannot take {many}. Use LevinsonDurbin(), the default.")
    if kernels_for(process.shape()) is interpolated and design.shape_changes:
        raise ValueError(
            f"The spectrum of {process!r} cannot change beside {many}. Use AR(p), ARMA(p, q) or FD()."
        )
    if process.long_memory and likelihood.memory is None:
        raise ValueError(f"With {many}, {process!r} needs likelihood=LevinsonDurbin(memory=200) or the like.")


def _run(job: tuple[Callable[[Stretch, Array], Any], list[tuple[Stretch, Array]]]) -> list[Any]:
    return [job[0](*pair) for pair in job[1]]


@dataclass(frozen=True, eq=False)
class LocalDensity(Density):
    """The density of a model with local splines. Its stretches run on the `executor`, or else on threads."""

    design: LocalDesign
    executor: Any = None

    @cached_property
    def lead(self) -> int:
        """How many observed values before a stretch its predictions need."""
        lags = [one.lags for one in self.process.factors if len(one.lags)]
        longest = sum(int(one[-1]) for one in lags)
        plain = kernels_for(self.process.shape()) is autoregressive and not isinstance(self.noise, GARCH)
        if plain and not self.data.has_gaps:
            return longest
        seasons = _LEAD_SEASONS * max((int(one[0]) for one in lags), default=1)
        return longest + max(_LEAD, min(seasons, STRETCH), self.likelihood.predictor_memory or 0)

    def window(self, start: int, stop: int) -> tuple[int, Observations]:
        """The scored values from `start` to `stop` after their lead-in, and where that begins."""
        data, seen = self.data.observations, self._seen
        rank, used = int(np.searchsorted(seen, start)) - self.lead, len(data.taps) - 1
        while rank > used and used and self.lead and seen[rank] - seen[rank - used] != used:
            rank -= 1  # no difference in the window may reach a gap before it
        first = start if not self.lead else int(seen[rank]) if rank > used else 0
        gaps = data.gaps[(data.gaps >= (first or -used)) & (data.gaps < stop)]
        return first, Observations(data.x[first:stop], gaps - first, data.taps)

    @cached_property
    def _seen(self) -> Array:
        return np.flatnonzero(self.data.observations.seen)

    def _stretch(self, start: int, stop: int) -> Stretch:
        design, (first, data) = self.design, self.window(start, stop)
        lead, first = start - first, first + self.data.start
        members: dict[tuple[Basis, bool], list[str]] = {}
        for name, basis in design.bases.items():
            members.setdefault((basis, name == "mean"), []).append(name)
        groups, index, size = [], [], 0
        for (basis, _), names in members.items():
            columns, spline = [design.dense_part(name) for name in names], None
            if names[0] in design.splines:
                spline = design.splines[names[0]][0]
                ends = spline.entries(np.array([first, first + len(data.x) - 1]))[0]
                own = np.arange(ends[0, 0], ends[1, -1] + 1)
                columns = [
                    np.r_[design.dense_part(name), design.splines[name][1].start + own] for name in names
                ]
            index.append(np.transpose(columns))
            part, size = size + np.arange(index[-1].size).reshape(index[-1].shape), size + index[-1].size
            dense = design.dense.rows(names[0])[:, first : first + len(data.x)].T
            rough = any(not term.local for term in basis.terms)
            groups.append(Group([design.layout.rows[name] for name in names], dense, spline, part, rough))
        whole = np.r_[*map(np.ravel, index), design.size + np.arange(len(self.noise.parameters))]
        model = self.process, self.noise, self.likelihood
        return Stretch(*model, data, first, lead, groups, whole, design.shape_changes)

    @cached_property
    def stretches(self) -> list[Stretch]:
        seen = self.data.observations.seen
        edges = np.linspace(0, len(seen), -(-len(seen) // STRETCH) + 1).astype(int).tolist()
        return [self._stretch(start, stop) for start, stop in pairwise(edges) if seen[start:stop].any()]

    def _each(self, method: Callable[[Stretch, Array], Any], theta: Array) -> Iterator[Any]:
        """What `method` gives for each stretch, in their order."""
        pairs = [(stretch, theta[stretch.index]) for stretch in self.stretches]
        if self.executor is None:
            return iter(in_parallel(lambda pair: method(*pair), pairs))
        jobs = [(method, pairs[i : i + _PER_JOB]) for i in range(0, len(pairs), _PER_JOB)]
        done = {}
        with closing(completed(_run, jobs, self.executor)) as results:
            for position, result in results:
                if isinstance(result, Exception):
                    raise result
                done[position] = result
        return (one for position in sorted(done) for one in done[position])

    @cached_property
    def evaluate(self) -> Evaluator:
        def evaluate(theta: Array) -> tuple[float, Array]:
            total, gradient = 0.0, np.zeros(len(theta))
            for stretch, (value, part) in zip(self.stretches, self._each(Stretch.score, theta), strict=True):
                total += value
                gradient[stretch.index] += part
            return total, gradient

        return evaluate

    def innovations(self, theta: Array) -> tuple[Array, Array]:
        whole = np.full((2, self.design.length), np.nan)
        for one, part in zip(self.stretches, self._each(Stretch.innovations, theta), strict=True):
            whole[:, one.first + one.lead : one.first + len(one.data.x)] = part
        return whole[0], whole[1]

    def information(self, theta: Array) -> Iterator[Entries]:
        """The information of all the values, as parts to be summed."""
        return self._each(information, theta)

    def fisher(self, theta: Array, quick: bool = False, exact_mean: bool = False) -> Array:
        raise ValueError("With so many knots the information is banded, and is never held as a square array.")
