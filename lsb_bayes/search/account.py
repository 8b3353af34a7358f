"""What `auto` tells its user: the table of candidates, and why the winner won."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lsb_bayes._support.printing import listed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.modelling.words import choices, counted, describe_treatment, grouped, span, steady_features
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import Candidate, curve_breaks, curve_names
from lsb_bayes.search.loop import SearchState


def _describe_bases(spec: Specification) -> str:
    labels = {name: repr(basis) for name, basis in spec.bases_of(*curve_names(spec)).items()}
    if len(set(labels.values())) == 1:
        return next(iter(labels.values()))
    varying = spec.varying
    return grouped(spec, {name: label for name, label in labels.items() if name in varying})


def table(state: SearchState, winner: Candidate) -> pd.DataFrame:
    """A row for each candidate, the winner first, and then one for each failure."""
    rows: list[dict[str, Any]] = [
        {
            "process": repr(one.spec.process),
            "basis": _describe_bases(one.spec),
            "prior": ", ".join(dict.fromkeys(repr(one.spec.prior_of(name)) for name in one.odds)),
            "mean": repr(one.spec.basis_of("mean") if one.spec.layout.has_mean else None),
            **choices(one.spec),
            "coefficients": one.spec.size,
            "log_evidence": one.fit.log_evidence,
            "score": one.score,
            "error": "",
        }
        for one in sorted(
            [*state.candidates, *state.passed_over], key=lambda one: (one is not winner, -one.score)
        )
    ]
    blank = {name: "" for name, value in rows[0].items() if isinstance(value, str)}
    rows += [blank | {"process": repr(one), "error": why} for one, why in state.failures]
    return pd.DataFrame(rows).astype({"coefficients": "Int64", "outliers": "Int64"})


def _times(spec: Specification, starts: Sequence[int]) -> str:
    time = spec.series.time[sorted(starts)]
    return listed(time.astype(str) if spec.series.dated else [f"{at:g}" for at in time], 8)


def _describe_change(winner: Candidate) -> str:
    """Which curves change, and where they and the level break, in the series' own time."""
    spec = winner.spec
    known = spec.known_starts(*winner.odds)
    text = (
        f"change in {listed(winner.odds, 10) if spec.layout.channels else span(winner.odds)}"
        if winner.odds
        else "constant curves"
    )
    if starts := [*known, *curve_breaks(spec)]:
        text += f" (abrupt at {_times(spec, starts)})"
    if of_mean := [start for family in families(spec) if family.of_mean for start in family.starts]:
        text += f", and breaks in the mean (at {_times(spec, of_mean)}),"
    return text


def reason(state: SearchState, winner: Candidate) -> str:
    """Why the winner won, and what to bear in mind."""
    process, tried = winner.spec.process, [*state.candidates, *state.passed_over]
    families = ", ".join(dict.fromkeys(type(one.spec.process).__name__ for one in tried))
    rivals = {
        "other process": [one for one in tried if one.spec.process != process and one.score <= winner.score],
        "stationary model": [one for one in tried if winner.odds and not one.odds],
    }
    best = {kind: state.best(group) for kind, group in rivals.items() if group}
    leads = [
        f"{winner.score - one.score:.1f} over the best {kind}, {one.spec.process!r}"
        for kind, one in best.items()
    ]
    text = (
        f"Tried {len(tried)} models ({families}). {process!r} with {_describe_change(winner)} has the highest "
        "log evidence, after allowing for the choice of curves and breaks"
    )
    text += f": {', and '.join(leads)}." if leads else "."
    if treatment := describe_treatment(winner.spec):
        text += f" It models {treatment}."
    if winner.spec.observation.counts:
        text += f" It models the log rate of {counted(winner.spec)}."
    if features := steady_features(winner.spec, winner.fit.theta):
        text += f" It allows for {listed(features, 9)}."
    more_evidence = [
        one for one in state.candidates if one.score + policy.SLOW_COST > winner.score and one is not winner
    ]
    if state.to_be_sampled and any(state.is_slow(one.fit) for one in more_evidence):
        text += " A model with more evidence was too slow to sample: see the table."
    if state.budget.cut_short:
        text += " The search left some models untried at its limit of work; a higher effort raises that."
    return text
