"""The VARs over which results are averaged."""

import numpy as np
from scipy import special

from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.posterior import Member, reweighted
from lsb_bayes.search import panel_breaks
from lsb_bayes.search.channels.state import MOST_COEFFICIENTS, ChannelSearch
from lsb_bayes.search.channels.tried import Tried, breaks_of

_MOST_RIVALS, _LEAST_WEIGHT, _TEMPERATURE = 6, 0.03, 4.0


def _weighted(search: ChannelSearch, winner: Tried) -> list[tuple[Tried, float]]:
    """The winner, then its heaviest rivals.

    The evidence picks the order that predicts best. Where no order is right, the others err differently, so
    the weights between orders are tempered.
    """
    weights: dict[Tried, float] = {}
    for process in dict.fromkeys(one.spec.process for one in search.models):
        same = [one for one in search.models if one.spec.process == process]
        scores = np.array([one.score for one in same])
        share = np.exp((scores.max() - winner.score) / _TEMPERATURE)
        weights |= dict(zip(same, share * special.softmax(scores), strict=True))
    least = _LEAST_WEIGHT * sum(weights.values())
    rivals = [one for one in weights if one is not winner and one.spec.size <= MOST_COEFFICIENTS / 2]
    rivals = sorted(rivals, key=lambda one: -weights[one])[:_MOST_RIVALS]
    return [(one, weights[one]) for one in (winner, *rivals) if one is winner or weights[one] > least]


def members(search: ChannelSearch, winner: Tried, fitted: Estimate) -> tuple[Member, ...]:
    """What the bands average over. Weights come from priors, so an MLE has no rivals."""
    alone, found = fitted.method == "mle" or search.basis is not None, []
    for i, (one, weight) in enumerate([(winner, 1.0)] if alone else _weighted(search, winner)):
        own = Estimate("map", fitted.seed + i, one.fit.theta, one.fit.cov, ()) if i else fitted
        placed = [at for breaks in breaks_of(one.spec) & set(search.break_costs) for at in breaks]
        starts = [int(at * len(one.spec.series)) for at in placed]
        found.append(
            Member(one.spec, own, weight, panel_breaks.places(one.spec, own, starts) if starts else None)
        )
    return reweighted(found)
