"""Moves that change the noise and the outliers."""

from dataclasses import replace

import numpy as np

from lsb_bayes.core.noise import GARCH, Gaussian, Noise, StudentT
from lsb_bayes.inference.residual_signs import clustering, heaviness
from lsb_bayes.modelling.outliers import find_outliers
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_breaks, ranked
from lsb_bayes.search.loop import Proposals, Proposing, SearchState

# The noises with one feature fewer, and with heavy tails.
_SIMPLER: dict[Noise, list[Noise]] = {
    StudentT(): [Gaussian()], GARCH(): [Gaussian()], GARCH(StudentT()): [StudentT(), GARCH()],
}  # fmt: skip
_HEAVIER: dict[Noise, Noise] = {Gaussian(): StudentT(), GARCH(): GARCH(StudentT())}


def _richer(model: Candidate) -> list[Noise]:
    """The noises with one more feature, where the residuals show a sign of it."""
    noise, residuals = model.spec.noise, model.spec.density.residuals(model.fit.theta)
    noises: list[Noise] = []
    if noise in _HEAVIER and heaviness(residuals) > policy.SIGNAL:
        noises.append(_HEAVIER[noise])
    if (
        not noise.is_volatile
        and np.isfinite(residuals).sum() >= policy.LEAST_FOR_GARCH
        and clustering(residuals) > policy.SIGNAL
    ):
        noises.append(GARCH(noise))
    return noises


def best_noise(state: SearchState, model: Candidate) -> Proposing[Candidate]:
    while "noise" not in state.setting.fixed:
        noises = [*_richer(model), *_SIMPLER.get(model.spec.noise, [])]
        fitted = yield from state.each([Proposal(replace(model.spec, noise=one), [model]) for one in noises])
        if (best := state.best([model, *filter(None, fitted)])) is model:
            break
        model = best
    return model


def _improve(state: SearchState, model: Candidate) -> Proposals:
    """The best noise with the model's own outliers, with none, and with those that its form suggests."""
    best = yield from best_noise(state, model)
    if "outliers" in state.setting.fixed:
        return
    bare = replace(model.spec, outliers=state.setting.base.outliers)
    found = tuple(sorted({*bare.outliers, *find_outliers(bare)}))
    for outliers in dict.fromkeys([found, bare.outliers]):
        other = yield Proposal(replace(best.spec, outliers=outliers), [best])
        if other and other.score > best.score - policy.CLOSE:
            yield from best_noise(state, other)


def on_leaders(state: SearchState) -> Proposals:
    """Heavy tails, clustering and outliers can pass for change, and change for them: so try both kinds of leader."""
    for model in dict.fromkeys([*state.changing[:1], state.best(state.stationary), state.leader]):
        yield from _improve(state, model)


def on_breaks(state: SearchState) -> Proposals:
    """Breaks in the curves are sought without volatility, which would hide them. Offer it back to the best."""
    if state.leader.spec.noise.is_volatile:
        calm = (one for one in state.candidates if not one.spec.noise.is_volatile)
        for model in ranked(one for one in calm if curve_breaks(one.spec))[:1]:
            yield from best_noise(state, model)
