"""Information criteria and the table of coefficients."""

import numpy as np
import pandas as pd
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.building import MAX_COEFFICIENTS
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import starts_of
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.mixing import Mixing


def _parameters(spec: Specification) -> int:
    """The coefficients of every condition, and the places of the breaks."""
    others = len(spec.study.conditions) - 1 if spec.grouping else 0
    return spec.size + others * spec.design.size + len(starts_of(spec))


def nic(spec: Specification, loglik: float, unscored: int = 0) -> float:
    """Here and in `bic`, `unscored` counts the observed values that `loglik` leaves out."""
    return (_parameters(spec) - loglik) / (int(spec.scored.sum()) - unscored)


def bic(spec: Specification, loglik: float, unscored: int = 0) -> float:
    return float(_parameters(spec) * np.log(int(spec.scored.sum()) - unscored) - 2 * loglik)


def written_sd(spec: Specification, estimate: Estimate) -> Array:
    coordinates = spec.coordinates
    sd, turn = coordinates.factors * np.sqrt(estimate.cov.diagonal()), coordinates.jacobian(estimate.theta)
    sd[coordinates.border] = np.sqrt((turn @ estimate.cov.margin * turn).sum(1))
    return sd


def written_cov(spec: Specification, estimate: Estimate) -> Array:
    if spec.size > MAX_COEFFICIENTS:
        raise ValueError(
            f"The covariance of {spec.size:,} coefficients is above the limit of {MAX_COEFFICIENTS:,} for a square "
            "array. summary() has their standard deviations, and idata has joint draws."
        )
    factors = spec.coordinates.factors.copy()
    factors[spec.coordinates.border] = 1  # the Jacobian has theirs
    return estimate.cov.turned(spec.coordinates.jacobian(estimate.theta)).toarray() * np.outer(
        factors, factors
    )


def coefficient_table(spec: Specification, estimate: Estimate, ci_prob: float) -> pd.DataFrame:
    coef, tails = spec.coordinates.coef(estimate.theta), np.array([1 - ci_prob, 1 + ci_prob]) / 2
    index = pd.Index(
        spec.design.coefficient_names + [parameter.name for parameter in spec.law.parameters],
        name="coefficient",
    )
    centre, sd = np.concatenate(list(coef.values())), written_sd(spec, estimate)
    lower, upper = centre + np.outer(special.ndtri(tails), sd)
    if spec.law.parameters:  # a symmetric interval could leave their range
        part = spec.coordinates.constants
        lower[part], upper[part] = np.quantile(spec.law.natural(estimate.sample()[:, part]), tails, axis=0)
    sampler = {}
    if estimate.kept is not None:
        draws = spec.coordinates.written(estimate.kept)
        lower, upper = np.quantile(draws, tails, axis=(0, 1))
        sd[estimate.cov.order] = draws[..., estimate.cov.order].std((0, 1))
        if estimate.is_chains:
            mixing = Mixing(draws).table() if estimate.mixing is None else estimate.mixing
            sampler = dict(zip(("r_hat", "ess_bulk"), mixing, strict=True))
    return pd.DataFrame({"estimate": centre, "sd": sd, "lower": lower, "upper": upper} | sampler, index)
