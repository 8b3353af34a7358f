"""Continuations of one channel, trial by trial."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.core.design import Design
from lsb_bayes.data.modelled import Observations, Run
from lsb_bayes.data.transforms import differenced, untransformed
from lsb_bayes.likelihood.gaps import Gaps
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.likelihood.scalar.density import ScalarDensity
from lsb_bayes.results.boundary import NearLimit
from lsb_bayes.results.forecasting.paths import Paths

_LEAST_DRAWS = 100  # of theta, however many trials there are


@dataclass(frozen=True)
class ScalarPaths(Paths):
    @cached_property
    def _recent(self) -> list[tuple[Design, Observations, Array]]:
        return list(map(cast(ScalarDensity, self.spec.density).recent, self.spec.data.runs))

    @cached_property
    def _near_limit(self) -> NearLimit:
        return NearLimit.of(self.spec, self.estimate)

    def _curves(self, theta: Array, past: Design | None = None) -> Array:
        """Kept where the recursions hold: a line, or a draw from an undetermined MLE, can leave that range."""
        curves, layout = past.curves if past else self._ahead, self.spec.layout
        eta = curves(theta)
        if self._near_limit.rows:
            eta = self._near_limit.natural(eta, curves(self.estimate.theta))
        layout.shape(eta).clip(-LINK_LIMIT, LINK_LIMIT, out=layout.shape(eta))
        layout.log_sigma(eta).clip(-100, 100, out=layout.log_sigma(eta))
        return eta

    def _corrections(self, run: Run, theta: Array, count: int, rng: np.random.Generator | None) -> Array:
        """What the gaps add to their stand-ins, in standard units: drawn, or without `rng` their conditional mean."""
        spec, (design, recent, pieces) = self.spec, self._recent[run.number]
        eta, used = self._curves(theta, design), sum(spec.difference)
        memory, result = spec.likelihood.predictor_memory, np.zeros((count, used + len(recent.x)))
        try:
            predictors = Predictors(spec.process, eta, eta.shape[1], memory, 0, pieces)
            gaps = Gaps(predictors, recent.with_values(recent.x - spec.layout.mean(eta)))
            shape = count, len(gaps.recent)
            normals = rng.standard_normal(shape) if rng else np.zeros(shape)
            result[:, used + gaps.recent] = gaps.corrections(normals)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The curves are so poorly determined within the gaps that no forecast can cross them. "
                "Use a Bayesian method or a smaller basis, or trim the gap at the end."
            ) from None
        return result

    def driven_by(self, run: Run, normals: Array, theta: Array, rng: np.random.Generator | None) -> Array:
        """A path under one theta for each row of `normals`."""
        spec, (design, recent, _) = self.spec, self._recent[run.number]
        centred = recent.x - (design.curve("mean", theta) if spec.layout.has_mean else 0)
        pasts, levels = np.broadcast_to(centred, (len(normals), len(centred))), run.levels
        if len(recent.gaps):
            corrections = self._corrections(run, theta, len(normals), rng)
            pasts = pasts + differenced(corrections.T, spec.difference)[-len(centred) :].T
            levels = run.filled[-corrections.shape[1] :] + run.units[1] * corrections
        # GARCH goes on from the same past errors, whatever this draw makes their long-run scale.
        past = (
            self._past_shocks[run.number, 0, -design.length :]
            * np.exp(design.curve("sigma", self.estimate.theta - theta))
            if spec.noise.is_volatile
            else None
        )
        shocks, eta = (
            spec.noise.from_normals(normals, spec.density.constants(theta), past),
            self._curves(theta),
        )
        ahead = Predictors(spec.process, eta, self.steps, spec.likelihood.predictor_memory, len(centred))
        x = ahead.simulate(shocks, pasts)
        return untransformed(run.following(x + spec.layout.mean(eta), levels), spec.transform)

    def _of_run(self, run: Run, normals: Array, rng: np.random.Generator, per_draw: int) -> Array:
        thetas = rng.permutation(self._thetas(-(-len(normals) // per_draw)))
        shares = np.array_split(normals, len(thetas))
        paths = np.vstack([self.driven_by(run, *pair, rng) for pair in zip(shares, thetas, strict=True)])
        return run.held(paths, rng.permutation(len(paths)) / len(paths)) if run.skipped else paths

    def drawn(self, normals: Array, rng: np.random.Generator, per_draw: int = 2) -> Array:
        runs = self.spec.data.runs
        normals = normals.reshape(len(normals), -1, len(runs))
        per_draw = min(per_draw * len(runs), max(per_draw, len(normals) // _LEAST_DRAWS))
        paths = [self._of_run(run, normals[..., run.number], rng, per_draw) for run in runs]
        return np.stack(paths, -1).reshape(len(normals), -1)

    def central(self) -> Array:
        still, runs = np.zeros((1, self.steps)), self.spec.data.runs
        paths = [
            run.held(self.driven_by(run, still, self.estimate.theta, None), np.array([0.5])) for run in runs
        ]
        return np.stack(paths, -1).ravel()
