"""The density of independent trials that share their curves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data.modelled_panels import ModelledTrials
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Compiled, Evaluator


def _joined(name: str) -> Callable[..., Array]:
    def method(self: "TrialDensity", *arguments: object) -> Array:
        return np.concatenate([getattr(run, name)(*arguments) for run in self.runs])

    return method


@dataclass(frozen=True, eq=False)
class TrialDensity(Density):
    """Arrays over time have the trials end to end."""

    data: ModelledTrials

    @cached_property
    def runs(self) -> list[Density]:
        runs = [
            Density(run, self.process, self.noise, self.likelihood, self.design) for run in self.data.runs
        ]
        for run in runs:
            if run.data.start == self.data.start:
                vars(run).update(scored=self.scored, pieces=self.pieces)
        return runs

    @cached_property
    def evaluate(self) -> Evaluator:
        evaluators = [run.evaluate for run in self.runs]
        # A trial may take only microseconds, so each kernel is called with nothing in between.
        calls = [(one.function, one.arguments) if type(one) is Compiled else (one, ()) for one in evaluators]

        def total(theta: Array) -> tuple[float, Array]:
            theta = np.array(theta, float)
            values, gradients = zip(*(function(theta, *rest) for function, rest in calls), strict=True)
            return sum(values), np.add.reduce(gradients)

        return total

    centred, residuals, normal_scores = _joined("centred"), _joined("residuals"), _joined("normal_scores")
    shocks, pointwise, one_step = _joined("shocks"), _joined("pointwise"), _joined("one_step")
    simulate = _joined("simulate")

    def from_normals(self, theta: Array, normals: Array) -> Array:
        pairs = zip(self.runs, normals.reshape(len(self.runs), -1), strict=True)
        return np.concatenate([run.from_normals(theta, own) for run, own in pairs])

    def _mean_information(self, theta: Array, quick: bool) -> Array:
        """Per observation, so the fullest trial stands for all."""
        return max(self.runs, key=lambda run: run.data.observed)._mean_information(theta, quick)
