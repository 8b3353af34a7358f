"""Whether an approximation, or draws made elsewhere, are true to the posterior."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.inference.whitening import Whitened
from lsb_bayes.posterior.findings import Finding, finding

_MOST_DRAWS = 400
_ALLOWED, _STANDARD_ERRORS = 0.5, 5
_PROBE, _LEAST_SHARE = 1.5, 0.3  # in sd; and of the fall that a normal has there


def of_draws(density: Whitened, z: Array, variational: bool) -> Finding:
    """By Stein's identities: under the posterior each score averages 0, and its covariance with its z is -1.

    For a normal posterior these measure the draws' bias in sd, and their variance over the true one. They do not
    hold at the limits of a prior's support.
    """
    flat = z.reshape(-1, density.size)
    flat = flat[np.linspace(0, len(flat) - 1, min(len(flat), _MOST_DRAWS)).astype(int)]
    with np.errstate(all="ignore"):
        scores = np.array([density(one)[1] for one in flat])
        errors = np.hstack([scores * flat.std(0), (flat - flat.mean(0)) * scores + 1])
        excess = np.abs(errors.mean(0)) - _STANDARD_ERRORS * errors.std(0) / np.sqrt(len(flat))
    if density.prior.limited:
        return Finding(
            "draws", True, "The prior has limits, so the draws were not checked against the posterior."
        )
    advice = (
        "The variational fit has not converged, or cannot take this posterior's shape: run it longer, or use NUTS."
        if variational
        else "They may be from another model, or the sampler may have failed."
    )
    problem = (
        not excess.max() < _ALLOWED
        and f"The draws do not follow this model's posterior, so the bands are wrong. {advice}"
    )
    return finding("draws", [problem], "The draws agree with the slope of the posterior.")


def of_own_priors(approximation: Laplace) -> tuple[Finding, ...]:
    """A limit or a kink of a user's own prior, near the mode, is more than a normal approximation can follow."""
    spec, theta, spread = approximation.spec, approximation.theta, approximation.cov.spread
    if not spec.prior_table.own:
        return ()
    target, names = approximation.target(), []
    for at in (spec.coordinates.border[term.at] for term in spec.prior_table.own):
        step = _PROBE * spread @ spread[at] / np.linalg.norm(spread[at])
        falls = np.array([approximation.mode.value - target(theta + side * step)[0] for side in (-1, 1)])
        if not (np.isfinite(falls).all() and falls.mean() > _LEAST_SHARE * _PROBE**2 / 2):
            names += [name for name, part in spec.coordinates.slices.items() if part.start == at]
    problem = (
        bool(names)
        and f"The prior for {listed(names)} has a limit or a kink close to the estimate, which a normal "
        "approximation cannot follow. Use method='nuts'."
    )
    return (finding("prior", [problem], "The priors are smooth around the estimate."),)
