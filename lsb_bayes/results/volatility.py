"""The scale that a series had at each time, where GARCH noise makes it differ from the long-run sigma."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.selection import scored_theta

MOST_ENTRIES = 20_000_000  # times by draws; on a longer series the draws take turns with fewer courses


def is_volatile(member: Member) -> bool:
    return member.spec.noise.is_volatile and not member.from_format_2


def log_volatility(member: Member, thetas: Array, log_sigmas: Array) -> Array:
    """log(sqrt(h)), shaped (channels, T, n), for these thetas (n, k) and their log sigma curves, shaped alike.

    The prediction errors are those of the point estimate. Trials have the mean of their own variances.
    """
    spec, centre, result = member.spec, member.estimate.theta, np.empty(log_sigmas.shape, np.float32)
    shocks = spec.data.shaped(spec.density.shocks(scored_theta(member)))
    for k, name in enumerate(spec.layout.names("sigma")):
        errors = shocks[:, k] * np.exp(spec.design.curve(name, centre))
        for column, free, log_sigma in zip(
            result[k].T, spec.density.constants(thetas), log_sigmas[k].T, strict=True
        ):
            variances = spec.noise.variances(errors * np.exp(-log_sigma), free)[:, :-1]
            column[:] = np.log(variances.mean(0)) / 2
    return result
