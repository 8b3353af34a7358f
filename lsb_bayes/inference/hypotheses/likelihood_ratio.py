"""The likelihood-ratio test of changing against constant curves."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.progress import progress
from lsb_bayes.inference import health
from lsb_bayes.inference.estimate import covariance_of_maximum
from lsb_bayes.inference.modes import maximum_likelihood
from lsb_bayes.inference.optimiser import ROUGH, Optimum
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.limits import at_boundary


@dataclass(frozen=True)
class LikelihoodRatio:
    statistic: float
    df: int
    p_value: float
    notes: tuple[str, ...]


def null_of(full: Specification, names: list[str]) -> Specification:
    """The model in which these curves do not change. A season stays, unless it is all that there is to test."""
    return full.constant(name for name in names if name not in full.changing).steady(names)


def with_known_mean(full: Specification, names: list[str]) -> Specification:
    """The model for the series less the mean that it has when the curves `names` are constant.

    Under long memory the mean is so poorly determined that a changing delta gains by moving it, which doubles
    the test's false alarms. With the mean held, they are at their nominal rate.
    """
    null = null_of(full, names)
    theta = maximum_likelihood(null).theta
    centred = full.with_values(full.data.units[1][0] * null.density.centred(theta))
    centred = dataclasses.replace(centred, transform=None, difference=(), outliers=())
    bases = {name: basis for name, basis in full.bases.items() if name != "mean"}
    return dataclasses.replace(centred, bases=bases, priors={name: full.priors[name] for name in bases})


def _maxima(full: Specification, null: Specification, known: Optimum | None) -> tuple[Optimum, Optimum]:
    """Both MLEs. The larger model's is never the lower."""
    top, bottom = known or maximum_likelihood(full), maximum_likelihood(null)
    if top.value < bottom.value:
        top = maximum_likelihood(full, [full.carry(null, bottom.theta)])
    return top, bottom


def _bootstrap(
    full: Specification,
    null: Specification,
    theta: Array,
    count: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Array:
    """LR statistics of series drawn from the fitted null."""
    statistics = np.empty(count)
    with progress("Bootstrap", count, progressbar, "fit") as bar:
        for i in range(count):
            values = null.density.simulate(theta, rng)
            small, large = null.with_values(values), full.with_values(values)
            bottom = maximum_likelihood(small, tolerance=ROUGH)
            top = maximum_likelihood(large, [large.carry(small, bottom.theta)], ROUGH)
            statistics[i] = 2 * (top.value - bottom.value)
            bar.update()
    return statistics


def _notes(
    full: Specification, null: Specification, top: Optimum, bottom: Optimum, bootstrap: int
) -> Iterator[str]:
    df = full.size - null.size
    if any(at_boundary(full, top.theta, covariance_of_maximum(full, top)).values()):
        yield "No MLE exists for this model, so the LR test's chi-squared p-value is unreliable."
    if not bootstrap and health.roots_cancel(full, top.theta):
        yield "AR and MA roots nearly cancel, which makes the LR test too eager: try bootstrap=199."
    if not (top.converged and bottom.converged):
        yield "The optimiser did not converge, so the LR statistic may be wrong."
    if df > full.data.observed / 25 and not bootstrap:
        yield (
            f"With {df} degrees of freedom for {full.data.observed} values the LR test is too eager: "
            "try bootstrap=199."
        )
    if (
        full.layout.has_mean
        and len(full.bases.get("delta", ())) > len(null.bases.get("delta", ()))
        and not bootstrap
    ):
        yield "With long memory and a fitted mean the LR test is too eager (about 10% at 5%): try bootstrap=199."
    if not full.likelihood.is_density:
        yield "Whittle is a pseudo-likelihood, so the chi-squared p-value and the Bayes factor are approximate."


def likelihood_ratio(
    full: Specification,
    names: list[str],
    known: Optimum | None,
    bootstrap: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> LikelihoodRatio:
    """Test the curves `names`. `known` is the larger model's MLE, if that has been found already."""
    null = null_of(full, names)
    top, bottom = _maxima(full, null, known)
    statistic, df = max(0.0, 2 * (top.value - bottom.value)), full.size - null.size
    p_value = float(special.chdtrc(df, statistic))
    if bootstrap:
        exceeded = (_bootstrap(full, null, bottom.theta, bootstrap, rng, progressbar) >= statistic).sum()
        p_value = float(1 + exceeded) / (1 + bootstrap)
    return LikelihoodRatio(statistic, df, p_value, tuple(_notes(full, null, top, bottom, bootstrap)))
