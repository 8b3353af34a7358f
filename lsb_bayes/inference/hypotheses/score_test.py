"""Whether curves on local splines change, and whether their knots are close enough."""

import dataclasses
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.core.bases.local import LEAST_SPACING
from lsb_bayes.inference.hypotheses.likelihood_ratio import LikelihoodRatio, null_of
from lsb_bayes.inference.laplace import carried, quick_laplace, resumed
from lsb_bayes.inference.smoothing import Evidence
from lsb_bayes.inference.target import Target
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.findings import Finding, finding

_SCORE_FORM = (
    "With so many knots the LR statistic would be too eager, so the test is in Rao's score form, which needs only "
    "the constant model. It has little power against slow change, for which the Bayes factor is the guide."
)
_CLEAR_GAIN, _GAIN_PER_COEFFICIENT = 10.0, 0.005  # in log evidence, beyond the error of a rough fit


def _score(full: Specification, null: Specification, names: list[str]) -> tuple[float, float, Array]:
    """The statistic, its degrees of freedom, and the null's mode. Curves that are not tested keep their penalty."""
    fitted, target = quick_laplace(null), Target.likelihood(full)
    target, theta = (
        replace(target, penalties=target.penalties | fitted.penalties),
        full.carry(null, fitted.theta),
    )
    gradient, cov = target(theta)[1], target.expected_precision(theta).inverse()
    tested = (
        (target.penalties[name], part) for name, (_, part) in full.design.splines.items() if name in names
    )
    freedom = sum(Evidence.of(*pair, theta, cov).freedom for pair in tested)
    return float(gradient @ (cov @ gradient)), freedom + full.dense.size - null.dense.size, fitted.theta


def score_test(
    full: Specification, names: list[str], bootstrap: int, rng: np.random.Generator, progressbar: bool
) -> LikelihoodRatio:
    null = null_of(full, names)
    statistic, freedom, theta = _score(full, null, names)
    p_value, exceeded = float(special.chdtrc(freedom, statistic)), 0
    if bootstrap:
        with progress("Bootstrap", bootstrap, progressbar, "fit") as bar:
            for _ in range(bootstrap):
                values = null.density.simulate(theta, rng)
                exceeded += _score(full.with_values(values), null.with_values(values), names)[0] >= statistic
                bar.update()
        p_value = (1 + exceeded) / (1 + bootstrap)
    return LikelihoodRatio(statistic, round(freedom), p_value, (_SCORE_FORM,))


def is_all_local(spec: Specification, names: list[str]) -> bool:
    return spec.banded and not set(names) & set(spec.dense.changing)


def odds_by_scale(
    spec: Specification, names: list[str], theta: Array, factors: Sequence[float]
) -> list[float]:
    """The log odds of these local splines, with their prior's scale times each factor."""
    evidence = {name: one.evidence for name, one in quick_laplace(spec, [theta]).learned.items()}
    return [
        sum(
            evidence[name].learn(spec.priors[name].scaled(one)).log_odds for name in names if name in evidence
        )
        for one in factors
    ]


def spacing(spec: Specification, estimate: Estimate) -> Finding:
    """Whether knots twice as close have clearly more evidence."""
    splines = {name: one for name, (one, _) in spec.design.splines.items()}
    halved = {
        name: spec.dense.bases[name] + dataclasses.replace(one, spacing=max(one.spacing / 2, LEAST_SPACING))
        for name, one in splines.items()
    }
    finer = spec.with_bases(halved)
    try:
        check_model(finer)
        coarse = resumed(spec, estimate)
        fine = carried(finer, coarse)
    except ValueError:
        return Finding("basis", True, "Not checked: there is no room for twice as many knots.")
    gain = fine.log_evidence - coarse.log_evidence
    problem = (
        gain > _CLEAR_GAIN + _GAIN_PER_COEFFICIENT * spec.size
        and f"The knots are too far apart: twice as many gain {gain:.0f} in log evidence. Use a smaller every=; "
        "under AdaptivePrior close knots cost little but time."
    )
    return finding(
        "basis", [problem], f"Twice as many knots would not fit better (log evidence {gain:+.0f})."
    )
