"""The models that `auto`'s forecasts average over."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lsb_bayes.core.bases import Seasonal, Trend, joined
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.estimate import Options
from lsb_bayes.inference.fitting import as_rival, placing_of
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member, reweighted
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

    def form_of(spec: Specification) -> Form:
        """Without what hardly matters far ahead: the places of breaks, the harmonics, and how a season changed."""
        form = state.setting.form_of(spec)
        trend = form.trend and joined(term for term in form.trend.terms if not term.slight)
        bends = tuple(type(term)() for term in form.breaks if term.kind == "bend")
        changing = (Trend(),) * any(term.changes for term in form.products)
        seasons = tuple(Seasonal(term.season or 2) for term in form.seasons)
        return replace(form, trend=trend, seasons=seasons, breaks=bends, products=changing)

    own, best = form_of(winner.spec), dict[Form, Candidate]()
    members = list(reweighted([member for member in plausible if form_of(member.spec) == own]))
    for candidate in sorted(state.candidates if state.basis is None else [], key=lambda one: -one.score):
        best.setdefault(form_of(candidate.spec), candidate)
    temperature = policy.TEMPERATURE * np.sqrt(winner.spec.data.observed)
    options = Options.build("map", members[0].estimate.seed, progressbar=False)
    for other in [one for form, one in best.items() if form != own][: policy.MOST_RIVAL_FORMS]:
        if (weight := float(np.exp((other.score - winner.score) / temperature))) > policy.LEAST_FORM_WEIGHT:
            placing = placing_of(Structure(other.fit), 0)[0]
            members.append(
                Member(
                    other.spec, as_rival(other.fit, options, 0), policy.RIVAL_SHARE * weight, placing=placing
                )
            )
    return reweighted(members)
