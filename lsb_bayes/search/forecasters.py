"""The models that `auto`'s forecasts average over."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.results.averaging import Member, reweighted
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate
from lsb_bayes.search.form import Form
from lsb_bayes.search.loop import SearchState


def forecasters(state: SearchState, winner: Candidate, plausible: Sequence[Member]) -> tuple[Member, ...]:
    """The `plausible` models in the winner's form, and the best model in each rival form.

    One-step evidence is too sure of which trend or transform will hold many steps ahead, since no model is right.
    Its differences vary from one stretch of a series to the next by about the root of the length, so the forms'
    weights are tempered by that. The rivals had less of the search's care than the winner, and count for less.
    """
    form_of, best = state.setting.form_of, dict[Form, Candidate]()
    own = form_of(winner.spec)
    members = list(reweighted([member for member in plausible if form_of(member.spec) == own]))
    for candidate in sorted(state.candidates if state.basis is None else [], key=lambda one: -one.score):
        best.setdefault(form_of(candidate.spec), candidate)
    temperature = policy.TEMPERATURE * np.sqrt(winner.spec.data.observed)
    for rival in [one for form, one in best.items() if form != own][: policy.MOST_RIVAL_FORMS]:
        if (weight := np.exp((rival.score - winner.score) / temperature)) > policy.LEAST_FORM_WEIGHT:
            estimate = Estimate("map", members[0].estimate.seed, rival.fit.theta, rival.fit.cov, ())
            members.append(Member(rival.spec, estimate, policy.RIVAL_SHARE * float(weight)))
    return reweighted([replace(member, starts=None) for member in members])
