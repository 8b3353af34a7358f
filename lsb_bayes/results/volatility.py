"""The scale that a series had at each time, where GARCH noise makes it differ from the long-run sigma."""

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import GARCH
from lsb_bayes.inference.posterior import Member

MOST_ENTRIES = 30_000_000  # times by draws; on a longer series the draws take turns with fewer courses


def is_volatile(member: Member) -> bool:
    return isinstance(member.spec.noise, GARCH) and not member.from_format_2


def log_scales(member: Member, thetas: Array, log_sigmas: Array) -> Array:
    """log(sigma sqrt(h)), shaped (T, n), for these thetas (n, k) and their log sigma curves (T, n).

    The prediction errors are those of the point estimate. Trials have the mean of their own variances.
    """
    spec, centre = member.spec, member.estimate.theta
    noise, result = spec.noise, log_sigmas.astype(np.float32)
    assert isinstance(noise, GARCH)
    errors = [run.shocks(centre) * np.exp(spec.design.curve("sigma", centre)) for run in spec.density.runs]
    for column, free, log_sigma in zip(result.T, spec.density.constants(thetas), log_sigmas.T, strict=True):
        variances = [noise.variances(one * np.exp(-log_sigma), free)[:-1] for one in errors]
        column += np.log(np.mean(variances, axis=0)) / 2
    return result
