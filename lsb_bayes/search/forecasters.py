"""The models that `auto`'s forecasts average over."""

import numpy as np
from scipy import special

from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.averaging import Member
from lsb_bayes.search import policy
from lsb_bayes.search.loop import SearchState


def forecasters(state: SearchState, spec: Specification, estimate: Estimate) -> tuple[Member, ...]:
    """The final fit, and the best model in each rival form.

    One-step evidence is far too sure of which trend or transform will hold many steps ahead, since no model is
    right. Its differences vary from one stretch of a series to the next by about the root of the length, so the
    weights are tempered by that.
    """
    rivals, own = dict(state.rival_forms), state.setting.form_of(spec)
    if own not in rivals:
        return ()
    temperature = policy.TEMPERATURE * np.sqrt(spec.data.observed)
    lead = rivals.pop(own).score
    others = sorted(rivals.values(), key=lambda one: -one.score)[: policy.MOST_FORECASTERS - 1]
    others = [one for one in others if one.score > lead - 3 * temperature]
    weights = special.softmax(np.minimum([0, *(one.score - lead for one in others)], 0) / temperature)
    fitted = [(one.spec, Estimate("map", estimate.seed, one.fit.theta, one.fit.cov, ())) for one in others]
    return tuple(
        Member(*pair, float(weight))
        for pair, weight in zip([(spec, estimate), *fitted], weights, strict=True)
    )
