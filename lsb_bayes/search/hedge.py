"""The last step of `auto`: a tighter prior for the curves that may or may not change."""

import dataclasses

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Spline
from lsb_bayes.inference import costs
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, Proposal, curve_names
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.moves.shapes import shaped


def _probabilities(odds: Array) -> Array:
    """Each curve's probability of changing, when the more of the others change, the likelier it is to."""
    chances = special.expit(odds)
    for _ in range(10):
        others = chances.sum() - chances
        chances = special.expit(odds - policy.CURVE_COST + np.log((1 + others) / (len(odds) - others)))
    return chances


def hedge(state: SearchState, winner: Candidate) -> tuple[Specification, list[str]]:
    """The winner, with each doubtful curve under a prior that is tighter the less likely it is to change.

    That shrinks them about as averaging over both possibilities would. Also returns their names.
    """
    spec, theta, names = winner.spec, winner.fit.theta, curve_names(winner.spec)
    size = min(policy.HEDGE_SIZE, spec.data.observed // (policy.VALUES_PER_CURVE * len(names)))
    if size < 2:
        return spec, []
    freed = {name: Spline(size) for name in names if name not in winner.odds}
    if state.to_be_sampled and costs.quick_to_sample(spec, theta):
        loose = spec.with_bases(freed)
        if not costs.quick_to_sample(loose, loose.carry(spec, theta)):  # a doubt is not worth minutes
            freed = {name: basis for name, basis in freed.items() if name == "sigma"}
    if not (free := state.evaluate(Proposal(shaped(state, spec, freed, policy.USUAL), [winner], probe=True))):
        return spec, []
    odds = np.array([free.odds.get(name, -np.inf) for name in names])
    chances = dict(zip(names, _probabilities(odds), strict=True))
    tau = dict(zip(free.spec.prior_table.tau_names, free.fit.scales.tau, strict=True))
    unlikely, likely = policy.DOUBTFUL
    priors = {
        name: dataclasses.replace(
            free.spec.priors[name], scale=float(f"{policy.HEDGE_SCALE * chances[name] * tau[name]:.2g}")
        )
        for name in names
        if unlikely < chances[name] < likely
    }
    hedged = free.spec.steady(name for name in freed if chances[name] <= unlikely)
    return dataclasses.replace(hedged, priors=hedged.priors | priors), list(priors)
