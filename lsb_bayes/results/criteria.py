"""Information criteria and the table of coefficients."""

from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse, special

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.health import mixing
from lsb_bayes.modelling.coordinates import LocalCoordinates
from lsb_bayes.modelling.specification import MAX_COEFFICIENTS, Specification
from lsb_bayes.modelling.structure import starts_of


def _parameters(spec: Specification) -> int:
    """The coefficients, and the places of the breaks."""
    return spec.size + len(starts_of(spec))


def nic(spec: Specification, loglik: float, unscored: int = 0) -> float:
    """Here and in `bic`, `unscored` counts the observed values that `loglik` leaves out."""
    return (_parameters(spec) - loglik) / (spec.data.observed - unscored)


def bic(spec: Specification, loglik: float, unscored: int = 0) -> float:
    return float(_parameters(spec) * np.log(spec.data.observed - unscored) - 2 * loglik)


def _linear(spec: Specification, theta: Array) -> tuple[Array, Array, Array]:
    """With local splines: the border, its derivative in theta, and what multiplies each other entry."""
    coordinates = cast(LocalCoordinates, spec.coordinates)
    return coordinates.border, coordinates.jacobian(theta), coordinates.scales


def written_sd(spec: Specification, estimate: Estimate) -> Array:
    if not spec.banded:
        return np.sqrt(np.diag(written_cov(spec, estimate)))
    border, matrix, scales = _linear(spec, estimate.theta)
    sd = scales * np.sqrt(estimate.cov.diagonal())
    sd[border] = np.linalg.norm(matrix @ estimate.cov.spread[border], axis=1)
    return sd


def written_cov(spec: Specification, estimate: Estimate) -> Array:
    if spec.banded:
        if spec.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"The covariance of {spec.size:,} coefficients is above the limit of {MAX_COEFFICIENTS:,} for a square "
                "array. summary() has their standard deviations, and idata has joint draws."
            )
        border, turn, scales = _linear(spec, estimate.theta)
        matrix = sparse.diags_array(scales).tolil()
        matrix[np.ix_(border, border)] = turn
        cov = matrix.tocsr() @ (estimate.cov @ matrix.T.toarray())
        return (cov + cov.T) / 2
    matrix = spec.coordinates.jacobian(estimate.theta)
    cov = matrix @ estimate.cov @ matrix.T
    return (cov + cov.T) / 2


def coefficient_table(spec: Specification, estimate: Estimate, ci_prob: float) -> pd.DataFrame:
    coef, tails = spec.coordinates.coef(estimate.theta), np.array([1 - ci_prob, 1 + ci_prob]) / 2
    index = pd.Index(
        [f"{name}[{i}]" for name, basis in spec.bases.items() for i in basis.coefficient_names()]
        + [parameter.name for parameter in spec.noise.parameters],
        name="coefficient",
    )
    centre, sd = np.concatenate(list(coef.values())), written_sd(spec, estimate)
    lower, upper = centre + np.outer(special.ndtri(tails), sd)
    if spec.noise.parameters:  # a symmetric interval could leave their range
        part = spec.coordinates.constants
        lower[part], upper[part] = np.quantile(spec.noise.natural(estimate.sample()[:, part]), tails, axis=0)
    sampler = {}
    if estimate.draws is not None and not estimate.is_normal:
        draws = np.concatenate(list(spec.coordinates.coef(estimate.draws).values()), axis=2)
        lower, upper = np.quantile(draws, tails, axis=(0, 1))
        sampler = dict(zip(("r_hat", "ess_bulk"), mixing(draws), strict=True)) if estimate.is_chains else {}
    return pd.DataFrame({"estimate": centre, "sd": sd, "lower": lower, "upper": upper} | sampler, index)
