"""Whether a finding of change outlasts the assumptions that the residuals reject.

Heavy tails, outliers, volatility clustering and leftover autocorrelation all inflate the tests. So where the
residuals show one, the Bayes factor is taken again under a model that allows for it.
"""

from dataclasses import replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.core.noise import GARCH, StudentT
from lsb_bayes.inference import residual_signs
from lsb_bayes.inference.hypotheses import diagnostics
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.outliers import find_outliers
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.verdict import leaning

_SIGN = 5.4  # a squared z-score that one correct model in a hundred reaches
_LAGS = 40


def _inflation(scores: Array) -> float:
    """How many times the variance of a sum of their squares or products exceeds that for independent scores."""
    squares = residual_signs.autocorrelations(scores, min(_LAGS, len(scores) // 4)) ** 2
    return max(1.0, 1 + 2 * float((squares - 1 / len(scores)).sum()))


def _repaired(full: Specification, scores: Array) -> tuple[Specification, list[str]]:
    """The tested model with the noise and the outliers that the fit's normal `scores` call for, and why."""
    if full.is_latent:  # it takes no other noise
        return full, []
    clustered = full.noise.is_volatile
    inner, causes = full.noise.calm, []
    if not diagnostics.tails(scores).ok:
        outliers = tuple(sorted({*full.outliers, *find_outliers(full)}))
        if inner.is_gaussian or outliers != full.outliers:
            inner, full, causes = StudentT(), replace(full, outliers=outliers), ["heavy tails"]
    if not clustered and residual_signs.clustering(scores) > _SIGN:
        clustered, causes = True, [*causes, "volatility clustering"]
    if not causes:
        return full, causes
    likelihood = LevinsonDurbin(full.likelihood.predictor_memory)
    return replace(full, noise=GARCH(inner) if clustered else inner, likelihood=likelihood), causes


def doubt(
    full: Specification, theta: Array, null: Specification, scores: Array, penalty: float
) -> tuple[bool, str]:
    """Whether "change" must be withheld, and a sentence on it; none if the fit's normal `scores` are in order."""
    repaired, causes = _repaired(full, scores)
    correlated = not diagnostics.autocorrelation(full, scores, theta).ok
    if not (causes := [*causes, "autocorrelation"] if correlated else causes):
        return False, ""
    opening = f"The residuals show {listed(causes)}, which can pass for change."
    try:
        with np.errstate(all="ignore"):
            top = quick_laplace(repaired, [repaired.carry(full, theta)])
            smaller = repaired.with_bases(null.bases)
            bottom = quick_laplace(smaller, [smaller.carry(repaired, top.theta)])
    except ValueError:
        return True, f"{opening} No model that allows for that could be fitted."
    gain = repaired.evaluate(top.theta)[0] - smaller.evaluate(bottom.theta)[0]
    excess = gain * (1 - 1 / _inflation(scores)) if correlated else 0.0
    log_bf10 = top.log_evidence - bottom.log_evidence - excess - penalty
    if leaning(log_bf10) == "change":
        return False, f"{opening} The change outlasts allowing for that (log BF10 = {log_bf10:.1f})."
    return (
        True,
        f"{opening} Allowing for that, log BF10 is only {log_bf10:.1f}. auto() looks for a better model.",
    )
