"""Fitting a model whose breaks may be unknown: its plausible structures, and their weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.inference.changepoints.climb import NEGLIGIBLE, weigh
from lsb_bayes.inference.changepoints.placing import place
from lsb_bayes.inference.changepoints.structures import Structure
from lsb_bayes.inference.departures import with_departures
from lsb_bayes.inference.estimate import Options, estimate
from lsb_bayes.inference.laplace import Laplace, laplace
from lsb_bayes.inference.screening import screened
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families, room, starts_of
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.findings import Finding
from lsb_bayes.posterior.members import Member, Placing

_REFIT_VALUES = 400_000  # values times coefficients, over the refits of all a structure's breaks
_OVERHEAD = 500  # the values that cost as much as starting a fit does
_MOST_REFITS = 24  # of one break
_RIVAL_DRAWS = 400  # if they have to be stored


def placing_of(structure: Structure, share: float = 1.0) -> tuple[Placing | None, float]:
    """As `place`, with as many refits as the model's size allows. A `share` below 1 cuts them further."""
    spec = structure.spec
    affordable = _REFIT_VALUES / (
        (spec.series.values.size + _OVERHEAD) * spec.size * max(len(starts_of(spec)), 1)
    )
    return place(structure, round(share * min(affordable, _MOST_REFITS)))


def as_rival(fit: Laplace, options: Options, number: int) -> Estimate:
    """A member other than the leader only lends its draws, so the normal approximation is enough."""
    if options.method == "mle":
        return estimate(
            fit.spec, replace(options, seed=options.seed + number, progressbar=False), [fit.theta]
        )
    found = with_departures(fit.spec, Estimate("map", options.seed + number, fit.theta, fit.cov, ()))
    return screened(fit, found, 1, _RIVAL_DRAWS)


def _crowding(spec: Specification) -> tuple[Finding, ...]:
    """A warning if a structure has as many breaks as there is room for."""
    full = [
        one for one in families(spec) if not one.term.count and len(one.starts) >= max(room(spec, one), 1)
    ]
    message = "The model has as many breaks as it has room for ({}), so there may be more. Analyse a slice."
    return tuple(Finding("breaks", False, message.format(len(one.starts))) for one in full)


def with_places(found: Estimate, fit: Laplace, summed: float) -> Estimate:
    """The leader's final estimate, with the evidence `summed` over its breaks in place of that of its quick `fit`."""
    found = replace(found, findings=found.findings + _crowding(fit.spec))
    if found.log_evidence is None:
        return found
    return replace(found, log_evidence=found.log_evidence + summed - fit.log_evidence)


def placings(
    spec: Specification, known: Sequence[Array] = ()
) -> tuple[list[tuple[Laplace, Placing | None]], Array]:
    """The plausible structures of a model with unknown breaks, best first, and their log evidences."""
    found = weigh(spec, known)
    found = [one for one in found if one.log_evidence > found[0].log_evidence - NEGLIGIBLE]
    ranked = sorted(((one.fit, *placing_of(one)) for one in found), key=lambda one: -one[2])
    return [(fit, placing) for fit, placing, _ in ranked], np.array([log for *_, log in ranked])


def log_evidence(spec: Specification) -> float:
    """Laplace's, summed over any breaks."""
    return float(special.logsumexp(placings(spec)[1])) if families(spec) else laplace(spec).log_evidence


def posterior(spec: Specification, options: Options, known: Sequence[Array] = ()) -> tuple[Member, ...]:
    """Fit a model. Its likeliest structure comes first, and has the whole model's evidence."""
    spec = spec.for_method(options.method)
    if not families(spec):
        return (Member(spec, estimate(spec, options, known), 1.0),)
    with progress("Placing the breaks", None, options.progressbar):
        found, logs = placings(spec, known)
    best = found[0][0]
    leading = with_places(
        estimate(best.spec, options, [best.theta], best if spec.banded else None),
        best,
        float(special.logsumexp(logs)),
    )
    return tuple(
        Member(fit.spec, as_rival(fit, options, i) if i else leading, float(weight), placing=placing)
        for i, ((fit, placing), weight) in enumerate(zip(found, special.softmax(logs), strict=True))
    )
