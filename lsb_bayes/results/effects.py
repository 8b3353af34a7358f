"""The effects of the covariates in the mean, in words."""

from collections.abc import Iterator

import numpy as np

from lsb_bayes._support.printing import listed
from lsb_bayes.core.bases import Covariates
from lsb_bayes.posterior.members import Member

_MOST_TOLD = 4
_DRAWS = 1000


def describe_effects(member: Member) -> Iterator[str]:
    """The clearest ones, with their 95% intervals. Under a log, an effect is also a percentage."""
    spec, found = member.spec, []
    if not any(isinstance(term, Covariates) for term in spec.terms("mean")):
        return
    coef = spec.coordinates.coef(np.vstack([member.estimate.theta, member.estimate.sample(_DRAWS)]))
    for channel, (mean, basis) in enumerate(spec.bases_of("mean").items()):
        whose = f" in {spec.series.channels[channel]}" if spec.series.channels else ""
        for term, part in basis.slices():
            for name, drawn in zip(getattr(term, "names", ()), coef[mean][:, part].T, strict=False):
                size, low, high = drawn[0], *np.quantile(drawn[1:], [0.025, 0.975])
                share = f"; {np.expm1(size):+.1%}" if spec.transform == "log" and abs(size) < 1 else ""
                text = f"{size:+.3g} for {name}{whose} ({low:.3g} to {high:.3g}{share})"
                found.append((-abs(size) / (high - low), text))
    scale = "level" if spec.transform is None else "log" if spec.transform == "log" else "transformed series"
    told = listed([text for _, text in sorted(found)], _MOST_TOLD)
    yield f"The effect on the {scale} of one more unit of a covariate is {told}."
