"""A model with unknown breaks in PyMC, and a posterior from what PyMC drew for it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from lsb_bayes._support.progress import progress
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.inference import guide, health
from lsb_bayes.inference.changepoints import summing
from lsb_bayes.inference.estimate import Options, from_idata
from lsb_bayes.inference.fitting import placings
from lsb_bayes.inference.foreign_draws import read_draws
from lsb_bayes.modelling.mixture import Mixture
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.posterior.estimate import sampled
from lsb_bayes.posterior.members import Member, Placing
from lsb_bayes.posterior.mixing import Mixing

if TYPE_CHECKING:
    import pymc as pm


def _mixture(spec: Specification) -> tuple[Mixture, float]:
    """With the model's log evidence, by Laplace."""
    with limit_threads():
        found, logs = placings(spec)
    structures = [(fit.spec, placing) for fit, placing in found]
    return summing.mixture(structures, special.softmax(logs)), float(special.logsumexp(logs))


def _likeliest(spec: Specification) -> Specification:
    """With `by` or `pool`, breaks are not summed over: they stay at their likeliest places."""
    spec = spec.for_method("nuts")
    return placings(spec)[0][0][0].spec if spec.grouping and families(spec) else spec


def pymc_model(spec: Specification) -> "pm.Model":
    """That of any model."""
    if spec.grouping or not families(spec):
        return guide.pymc_model(_likeliest(spec))
    mixture = _mixture(spec)[0]
    return guide.pymc_model(mixture.spec, mixture=mixture)


def from_pymc_draws(spec: Specification, idata: Any, options: Options) -> Member:
    """Each draw gets its places given its theta, which together are exact draws from the posterior."""
    if spec.grouping or not families(spec):
        spec = _likeliest(spec)
        return Member(spec, from_idata(spec, idata, options), 1.0)
    with progress("Weighing the draws", None, options.progressbar):
        mixture, log_evidence = _mixture(spec)
        spec, drawn = mixture.spec, read_draws(mixture.spec, idata, options.seed)
        found = sampled(drawn.method, options.seed, drawn.theta, drawn.tau)
        thetas = found.numbered(drawn.theta[..., 0].size)
        probabilities = np.array([mixture.probabilities(theta) for theta in thetas])
    rows, length = list(map(mixture.chosen, thetas, probabilities)), len(spec.series)
    chances = [np.bincount(own, probabilities.mean(0), length + 1)[:length] for own in mixture.starts.T]
    still = np.zeros(thetas.shape), np.ones(thetas.shape)
    placing = Placing(mixture.starts[rows], *still, np.array(chances)) if chances else None
    mixing = Mixing(np.dstack([spec.coordinates.written(drawn.theta), drawn.tau]))
    findings = (
        *(health.of_chains(mixing, drawn.stats) if found.is_chains else ()),
        *health.of_curves(spec, found.theta, found.cov, drawn.method),
    )
    found = replace(
        found, findings=findings, stats=drawn.stats, log_evidence=log_evidence, sampler=drawn.sampler,
        progressbar=options.progressbar,
    )  # fmt: skip
    return Member(spec, found, 1.0, placing=placing)
