"""Tests of the directed links between channels, and of whether they change."""

from itertools import permutations
from typing import cast

import numpy as np
import pandas as pd
from scipy import linalg, special

from lsb_bayes._support.algebra import cholesky, inverse
from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Constant, Spline
from lsb_bayes.core.vector import VAR, VectorLayout
from lsb_bayes.inference.hypotheses.reversal import same_reversed
from lsb_bayes.inference.hypotheses.tested import spline_to_test
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.inference.optimiser import ROUGH, maximise
from lsb_bayes.inference.target import Target
from lsb_bayes.modelling.building import check_model
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families

_DECISIVE = np.log(1000)
_STAND_IN = 24  # the size of the ordinary spline that takes the place of a local one


def _after_search(spec: Specification, theta: Array) -> Specification:
    """The winner with room for every link to change. A basis that the search picked would flatter its link, so it
    stays only where the change is beyond doubt.
    """
    found, tested = quick_laplace(spec, [theta]), spec
    if not spec.layout.names("ar"):
        tested = spec.recast(VAR(1), {one.name: spec.bases[one.name] for one in spec.process.curves})
    links = dict.fromkeys(one.block for one in tested.layout.shaping if one.lag and one.is_link)
    names = [link for link in links if found.log_odds(link) < _DECISIVE]
    for basis in (spline_to_test(tested, len(tested.process.curves)), Constant()):
        wider = tested.with_bases(dict.fromkeys(names, basis)).with_priors(
            dict.fromkeys(names, AdaptivePrior())
        )
        try:
            check_model(wider)
        except ValueError:
            continue
        return wider
    raise ValueError("There are too few values to test the links.")


def _unshrunk_lags(spec: Specification, shrunk: Array) -> tuple[Array, Array]:
    """The lags' coefficients, which come first in theta, by maximum likelihood; and their covariance.

    Of the rest only the innovations' overall covariance is fitted again. A flexible sigma would collapse wherever
    the unshrunk lags fit a few values exactly.
    """
    slices, names, target = spec.design.slices, spec.layout.names, Target.likelihood(spec)
    free = np.r_[
        : slices[names("ar")[-1]].stop, [slices[name].start for name in names("mix") + names("sigma")]
    ]

    def whole(part: Array) -> Array:
        theta = shrunk.copy()
        theta[free] = part
        return theta

    def loglik(part: Array) -> tuple[float, Array]:
        value, gradient = target(whole(part))
        return value, gradient[free]

    def precision(part: Array) -> Array:
        return target.expected_precision(whole(part)).edge[np.ix_(free, free)]

    top = maximise(loglik, precision, shrunk[free], ROUGH).theta
    return top, inverse(cholesky(precision(top)))


def _holm(p_values: Array) -> Array:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def connections(spec: Specification, theta: Array, searched: bool) -> pd.DataFrame:
    if not (spec.layout.names("ar") or searched):
        raise ValueError("VAR(0) has no lags, and so no directed link to test. Fit VAR(1) or higher.")
    tested = (
        spec.with_terms(spec.bases, lambda term: Spline(_STAND_IN) if term.local else term)
        if spec.banded
        else spec
    )
    if searched or any(not family.of_mean for family in families(spec)):
        tested = _after_search(tested, tested.carry(spec, theta))
    layout, start = cast(VectorLayout, tested.layout), tested.carry(spec, theta)
    (sizes, scored), channels = tested.equations(), spec.series.channels
    fixed = [name for name in layout.names("ar") if not tested.priors[name].learned]
    tested = tested.with_priors({name: AdaptivePrior(tested.priors[name].scale) for name in fixed})
    shrunk = quick_laplace(tested, [start])
    (top, cov), design, rows = _unshrunk_lags(tested, shrunk.theta), tested.design, []

    def p_value(at: list[int], target: int) -> float:
        """Wald's statistic as an F ratio, which is exact in a Gaussian regression."""
        scores = linalg.solve_triangular(cholesky(cov[np.ix_(at, at)]), top[at], lower=True)
        left = scored[target] - sizes[target]
        freedom = min([left, *map(spec.study.freedom, spec.grouping.pool)])
        return float(special.fdtrc(len(at), freedom, scores @ scores * left / scored[target] / len(at)))

    for source, target in permutations(range(len(layout.channels)), 2):
        names = layout.link(source, target)
        every = np.r_[*(design.slices[name] for name in names)].tolist()
        parts = (at for name in names for term, at in design.parts(name).items() if term.changes)
        moving = [i for at in parts for i in range(at.start, at.stop)]
        steady = [i for i in every if i not in moving]
        group = tested.prior_table.group[every[0]]  # there is none under a user's own prior for the levels
        odds = float(shrunk.scales.log_odds[group]) if group >= 0 else np.nan
        row = {
            "p_value": p_value(steady, target),
            "log_bf10": odds,
            "change_p_value": np.nan,
            "change_log_bf10": np.nan,
        }
        if (
            moving
        ):  # a steady link would be lost among the many coefficients of its change, so it has its own test
            change = shrunk.log_odds(layout[names[0]].block)
            row = {
                "p_value": min(1.0, 2 * min(row["p_value"], p_value(every, target))),
                "log_bf10": odds + np.logaddexp(0, change) - np.log(2),
                "change_p_value": p_value(moving, target),
                "change_log_bf10": change,
            }
        rows.append({"source": channels[source], "target": channels[target]} | row)
    table = pd.DataFrame(rows)
    same = same_reversed(spec.data.shaped(spec.density.centred(theta)), layout.order)
    return table.assign(
        p_adjusted=_holm(table["p_value"].to_numpy()), same_reversed=same[~np.eye(len(same), dtype=bool)]
    )
