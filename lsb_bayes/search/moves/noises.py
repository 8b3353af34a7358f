"""Moves that change the noise, the observation and the outliers."""

from dataclasses import replace

import numpy as np

from lsb_bayes.core.noise import GARCH, Gaussian, Noise, StudentT
from lsb_bayes.core.observation import Noisy
from lsb_bayes.core.processes import AR
from lsb_bayes.inference.residual_signs import clustering, heaviness
from lsb_bayes.modelling.outliers import find_outliers
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_breaks, curve_names, ranked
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


def _other_laws(state: SearchState, model: Candidate) -> list[Specification]:
    spec = model.spec
    if spec.is_latent or "noise" in state.setting.fixed:
        return [replace(spec, observation=one) for one in state.setting.other_observations(spec)]
    return [replace(spec, noise=one) for one in (*_richer(model), *_SIMPLER.get(spec.noise, []))]


def best_noise(state: SearchState, model: Candidate, needed: bool = False) -> Proposing[Candidate]:
    """Or, for measured values, the best observation."""
    while True:
        others = [Proposal(spec, [model], needed=needed) for spec in _other_laws(state, model)]
        fitted = yield from state.each(others)
        if (best := state.best([model, *filter(None, fitted)])) is model:
            return model
        model = best


def first_observation(state: SearchState) -> Proposals:
    """Errors or scattered counts would mislead all that follows, so they are weighed at once, on any budget."""
    for model in list(state.candidates) if state.setting.base.is_latent else ():
        yield from best_noise(state, model, needed=True)


def _levels_off(model: Candidate) -> bool:
    """Whether its spectrum ends on a floor far below its top, as it does if the values have white errors."""
    eta = model.spec.design.curves(model.fit.theta, model.spec.design.samples(policy.STABILITY_TIMES))
    power = model.spec.process.log_power(eta, np.linspace(np.pi / 64, np.pi, 64)).mean(0)
    floor = power[len(power) // 2 :]
    return bool(
        np.ptp(floor) < policy.FLAT_TOP
        and power.min() > floor.min() - policy.FLAT_TOP / 2
        and np.ptp(power) > 2 * policy.FLAT_TOP
    )


def with_error(state: SearchState) -> Proposals:
    """Try a short autoregression with an error of measurement. It enters only if it wins: its spectrum is that of the
    process alone, and would be averaged with those of the values.
    """
    leader, spec = state.leader, state.leader.spec
    ruled_out = (
        spec.is_latent
        or spec.floor
        or spec.hum
        or spec.difference
        or spec.process.season
        or spec.layout.channels
    )
    if ruled_out or state.processes or "observation" in state.setting.fixed or not spec.noise.is_gaussian:
        return
    if spec.process == AR(1) or not spec.process.factors or not _levels_off(leader):
        return
    best, scales = leader, spec.bases_of("sigma")
    for order in range(1, min(len(spec.layout.shaping), policy.FEW_CURVES) + 1):
        noisy = replace(state.setting.with_shapes_of(leader, AR(order)), observation=Noisy())
        # A steady error beside a changing process makes the spectrum's shape change.
        for one in (noisy, noisy.steady(curve_names(noisy)).with_bases(scales)):
            best = state.best(filter(None, [best, (yield Proposal(one, [leader], probe=True))]))
        if best is leader and order > 1:
            return
    if best is not leader:
        yield Proposal(best.spec)
        yield Proposal(best.spec.steady(curve_names(best.spec)), [best])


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
