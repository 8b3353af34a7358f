"""Room to move for the curves in which the search found no smooth change.

Whether a curve changes is tested against a point mass on none. How much it changes must not be estimated under one, or
a change too faint to detect gets a band of no width.
"""

from contextlib import suppress

import numpy as np

from lsb_bayes.core.bases import Leeway, joined
from lsb_bayes.inference import costs, health
from lsb_bayes.inference.laplace import Laplace, carried
from lsb_bayes.modelling.building import check_model
from lsb_bayes.search import policy
from lsb_bayes.search.candidate import curve_names, is_costly, spectral


def _still(fit: Laplace, fixed_mean: bool, unshrunk: bool) -> list[str]:
    """The curves to release. Sigma alone lets every band move, and does not slow a fit down."""
    spec = fit.spec
    shaping = spec.layout.names(*spectral(spec, curve_names(spec))[: policy.FEW_CURVES * spec.layout.count])
    wide = spec.with_bases({name: Leeway(1.0) for name in shaping})
    slow = is_costly(spec) or not costs.quick_to_sample(wide, wide.carry(spec, fit.theta))
    filtered = bool(spec.difference or (spec.floor and spec.floor.bands))  # then the mean is not the level
    level = [] if filtered or fixed_mean else ["mean"]
    names = spec.layout.names("sigma", *([] if unshrunk else [*level, *([] if slow else shaping)]))
    return [name for name in names if not any(term.drifts for term in spec.terms(name))]


@np.errstate(all="ignore")
def released(fit: Laplace, fixed_mean: bool, unshrunk: bool) -> Laplace:
    """The fit with a `Leeway` on those curves, of about the size that the data cannot tell from none.

    If it is `unshrunk`, as under MLE, each function adds its whole variance, so only sigma gets one: a line.
    """
    spec = fit.spec
    sds = dict(zip(spec.bases, np.sqrt(fit.cov.diagonal())[spec.design.levels], strict=True))
    bases = {}
    for name in _still(fit, fixed_mean, unshrunk):
        scale = min(policy.LEEWAY * sds[name], policy.MOST_LEEWAY)
        bases[name] = joined([spec.bases[name], Leeway(float(f"{scale:.2g}"), *[1] * unshrunk)])
    wider = spec.with_bases(bases)
    with suppress(ValueError, ArithmeticError):  # a very short series has no room for it
        check_model(wider)
        found = carried(wider, fit)
        health.refuse_degenerate(wider, found.theta)
        return found
    return fit
