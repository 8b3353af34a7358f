"""Moves that make each curve constant, smooth, rough or quick."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lsb_bayes.core.bases import Basis, Constant, Spline, joined
from lsb_bayes.core.processes import AR
from lsb_bayes.inference.residual_signs import clustering
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import breaks_in, without_breaks
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import (
    Candidate,
    Proposal,
    curve_breaks,
    curve_names,
    is_costly,
    spectral,
    worth_changing,
)
from lsb_bayes.search.loop import Proposals, Proposing, SearchState
from lsb_bayes.search.moves.orders import usual_spline


def with_decay(state: SearchState, spec: Specification, keys: Iterable[str], decay: float) -> Specification:
    """The model with these curves under a prior of this decay, where that is ours to choose."""
    free = [
        name
        for name in spec.layout.names(*keys)
        if spec.priors[name].learned and "prior" not in state.setting.fixed
    ]
    return dataclasses.replace(spec, priors=spec.priors | dict.fromkeys(free, AdaptivePrior(decay=decay)))


def shaped(
    state: SearchState, spec: Specification, bases: Mapping[str, Basis], decay: float
) -> Specification:
    """The same, with these curves on these bases."""
    return with_decay(state, spec.reshaped(bases), bases, decay)


def has_room(spec: Specification) -> bool:
    return spec.size <= min(
        spec.data.observed / policy.VALUES_PER_COEFFICIENT, policy.MOST_COEFFICIENTS * spec.layout.count
    )


def shape_of(spec: Specification, name: str) -> Basis:
    """One curve's basis, without its seasons."""
    return joined(term for term in spec.terms(name) if not term.steady)


def _spline_sizes(candidate: Candidate) -> dict[str, int]:
    shapes = {name: without_breaks(shape_of(candidate.spec, name)) for name in candidate.odds}
    return {name: len(shape) for name, shape in shapes.items() if isinstance(shape, Spline)}


def _splines(spec: Specification, sizes: Mapping[str, int]) -> dict[str, Basis]:
    """For each curve, a spline of this size and the breaks that it has."""
    return {name: joined([Spline(size), *breaks_in(spec.basis_of(name))]) for name, size in sizes.items()}


def smoothness(state: SearchState) -> Proposals:
    """Try the contenders' splines smoother and rougher."""
    choices = [
        (policy.SMOOTH_SIZE, policy.SMOOTH),
        (policy.LARGEST_SIZE, policy.USUAL),
        (policy.LARGEST_SIZE, policy.ROUGH),
    ]
    if not state.setting.chooses_prior:
        choices = [(size, policy.USUAL) for size in policy.FIXED_PRIOR_SIZES]
    proposals = []
    for model in state.contenders:
        if is_costly(model.spec) and model is not state.leader:
            continue
        for largest, decay in choices:
            sizes = {name: min(size, largest) for name, size in _spline_sizes(model).items()}
            proposals.append(Proposal(shaped(state, model.spec, _splines(model.spec, sizes), decay), [model]))
    yield from state.each(proposals)


def finer_splines(state: SearchState) -> Proposals:
    """Double the leader's splines, and again for each curve that gains by it."""
    model = state.leader
    sizes = _spline_sizes(model)
    while sizes := {name: 2 * size for name, size in sizes.items() if 2 * size <= policy.LARGEST_SIZE}:
        spec = model.spec.reshaped(_splines(model.spec, sizes))
        if not (has_room(spec) and (finer := (yield Proposal(spec, [model])))):
            return
        sizes = {
            name: sizes[name] for name in sizes if finer.odds[name] > model.odds[name] + policy.OWN_SHAPE
        }
        model = finer


def quick_spectrum(state: SearchState) -> Proposals:
    """Try a short autoregression on fine splines: change can be too quick for a coarser one to hint at it."""
    model = state.best(state.stationary)
    process, form = model.spec.process, state.setting.form_of(model.spec)
    if form.factors or model.spec.layout.channels:  # too slow on fine splines
        return
    if state.processes is None:
        process = AR(int(np.clip(len(process.plain.curves) - 1, *policy.QUICK_ORDERS)))
    coarse = state.setting.on_shape(model.spec, process, usual_spline(model.spec, process))
    names = spectral(coarse, curve_names(coarse))
    for size in policy.QUICK_SIZES:
        if has_room(spec := shaped(state, coarse, dict.fromkeys(names, Spline(size)), policy.ROUGH)):
            model = (yield Proposal(spec, [model])) or model


def quick_sigma(state: SearchState) -> Proposals:
    """Try the leader's sigma on the finest spline, for a variance that swings as a seasonal one does."""
    leader = state.leader
    size = min(
        policy.LARGEST_SIZE,
        leader.spec.data.observed // leader.spec.layout.count // policy.VALUES_PER_COEFFICIENT,
    )
    if (
        size <= max(*map(len, leader.spec.bases_of("sigma").values()), policy.USUAL_SIZE)
        or clustering(leader.shocks) < policy.SIGNAL
    ):
        return
    plain = leader.spec
    if "noise" not in state.setting.fixed:  # volatility would take the swings for its own
        plain = dataclasses.replace(plain, noise=plain.noise.calm)
    sizes = (dict.fromkeys(plain.layout.names("sigma"), one) for one in (size, size // 2))
    specs = [shaped(state, plain, _splines(plain, one), policy.ROUGH) for one in sizes]
    finest = yield Proposal(specs[0], [leader], probe=True)
    if finest and finest.score > leader.score + policy.FINE_SIGMA_GAIN:
        for spec in specs:
            yield Proposal(spec, [leader])


def _best_shapes(model: Candidate, pool: list[Candidate]) -> Specification:
    """The model with each curve in the shape that has the best odds in the `pool`, or else constant."""

    def merit(source: Candidate, name: str) -> float:
        return source.odds.get(name, -np.inf) - (0 if source is model else policy.OWN_SHAPE)

    names = curve_names(model.spec)
    sources = {name: max(pool, key=lambda source: merit(source, name)) for name in names}
    kept, _ = worth_changing(model.spec, {name: merit(sources[name], name) for name in names})
    bases = {name: shape_of(sources[name].spec, name) if name in kept else Constant() for name in names}
    priors = model.spec.layout.spelled_out({name: sources[name].spec.prior_of(name) for name in kept})
    return dataclasses.replace(model.spec.reshaped(bases), priors=model.spec.priors | priors)


def _pays_for_its_breaks(source: Candidate, model: Candidate) -> bool:
    gain = sum(max(0, odds - max(0, model.odds.get(name, 0))) for name, odds in source.odds.items())
    return gain >= source.break_cost - model.break_cost


def _relatives(state: SearchState, model: Candidate) -> list[Candidate]:
    """Those whose shapes the model could borrow. Curves share their breaks, so all have the same ones or none."""
    same = [one for one in state.changing if one.spec.process == model.spec.process]
    same = [one for one in same if _pays_for_its_breaks(one, model)]
    shared = next(filter(None, (curve_breaks(one.spec) for one in (model, *same))), ())
    return [one for one in same if curve_breaks(one.spec) in ((), shared)]


def _useful_terms(model: Candidate) -> Specification:
    """Where a curve has both a smooth term and breaks, only those that the data support."""
    bases = {}
    for name in model.odds:
        if len(terms := shape_of(model.spec, name).terms) > 1:
            bases[name] = joined(one for one in terms if model.fit.log_odds(name, one) > policy.WEAK_CHANGE)
    return model.spec.reshaped(bases)


def pruned(state: SearchState, model: Candidate, pool: Sequence[Candidate] = ()) -> Proposing[Candidate]:
    """The model with its weak curves held constant, and with any better shapes that the `pool` has."""
    specs = [_best_shapes(model, [model, *pool]), _best_shapes(model, [model]), _useful_terms(model)]
    fitted = yield from state.each(Proposal(spec, [model]) for spec in specs)
    best = state.best([model, *(one for one in fitted if one and one.odds)])
    # One at a time, since two curves may stand in for each other.
    while len(best.odds) > 1 and min(best.odds.values()) < policy.WEAK_CHANGE:
        smaller = yield Proposal(best.spec.steady([min(best.odds, key=best.odds.__getitem__)]), [best])
        if not smaller or smaller.score <= best.score:
            break
        best = smaller
    return best


def combine(state: SearchState) -> Proposals:
    """Give each curve of a contender the best shape that it has had so far, and hold weak ones constant."""
    for model in state.contenders:
        yield from pruned(state, model, _relatives(state, model))
