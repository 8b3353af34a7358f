"""Room to move for the curves in which the search found no smooth change.

Whether a curve changes is tested against a point mass on none. How much it changes must not be estimated under one, or
a change too faint to detect gets a band of no width.
"""

from contextlib import suppress

import numpy as np

from lsb_bayes.core.bases import Leeway
from lsb_bayes.inference import costs, health, odds
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import curve_names, is_costly


def _still(fit: Laplace, unshrunk: bool) -> list[str]:
    """The curves to release. Sigma alone lets every band move, and does not slow a fit down."""
    spec = fit.spec
    shaping = [name for name in curve_names(spec) if name != "sigma"][: policy.FEW_CURVES]
    wide = spec.with_bases({name: Leeway(1.0) for name in shaping})
    slow = is_costly(spec) or not costs.quick_to_sample(wide, wide.carry(spec, fit.theta))
    filtered = bool(spec.difference or (spec.floor and spec.floor.bands))  # then the mean is not the level
    level = ["mean"] if spec.layout.has_mean and not filtered else []
    names = ["sigma"] if unshrunk else ["sigma", *level, *([] if slow else shaping)]
    return [name for name in names if not any(map(odds.drifts, spec.bases[name].terms))]


@np.errstate(all="ignore")
def released(fit: Laplace, fixed: frozenset[str], unshrunk: bool) -> Laplace:
    """The fit with a `Leeway` on those curves, of about the size that the data cannot tell from none.

    If it is `unshrunk`, as under MLE, each function adds its whole variance, so only sigma gets one: a line.
    """
    spec, dense = fit.spec, fit.dense
    sds = dict(zip(dense.spec.bases, np.sqrt(np.diag(dense.cov))[dense.spec.design.levels], strict=True))
    bases = {}
    for name in set(_still(fit, unshrunk)) - fixed:
        scale = min(policy.LEEWAY * sds[name], policy.MOST_LEEWAY)
        bases[name] = spec.bases[name] + Leeway(float(f"{scale:.2g}"), *[1] * unshrunk)
    wider = spec.with_bases(bases)
    with suppress(ValueError, ArithmeticError):  # a very short series has no room for it
        wider.check()
        found = quick_laplace(wider, [wider.carry(spec, fit.theta)], fit.tau_for(wider))
        health.refuse_degenerate(wider, found.theta)
        return found
    return fit
