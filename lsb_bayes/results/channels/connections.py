"""Tests of the directed links between channels, and of whether they change."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy import linalg, special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Constant, Spline
from lsb_bayes.core.vector import VAR
from lsb_bayes.inference.laplace import Laplace, quick_laplace
from lsb_bayes.inference.modes import Target
from lsb_bayes.inference.optimiser import ROUGH, cholesky, inverse, maximise
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results.search import on_test_basis

_LARGEST_SPLINE, _VALUES_PER_COEFFICIENT, _MOST_COEFFICIENTS = 5, 30, 1500
_DECISIVE = np.log(1000)


def _test_basis(spec: VectorSpecification) -> Basis:
    """A spline whose size depends on the size of the data and of the model alone."""
    count = len(spec.layout.channels)
    room = min(map(spec.scored, range(count))) // (_VALUES_PER_COEFFICIENT * (count * spec.process.p + 1))
    return Spline(int(np.clip(min(room, _MOST_COEFFICIENTS // len(spec.bases)), 2, _LARGEST_SPLINE)))


@on_test_basis.register
def _on_test_basis(spec: VectorSpecification) -> Specification:
    return spec.reshaped(dict.fromkeys((curve.name for curve in spec.process.curves), _test_basis(spec)))


def change_odds(fit: Laplace, names: list[str]) -> float:
    """The log Bayes factor for the changing terms of these curves, given all the rest."""
    table, design = fit.spec.prior_table, fit.spec.design
    parts = [at for name in names for term, at in design.parts(name).items() if not term.steady]
    groups = {int(table.group[at.start]) for at in parts}
    if -1 in groups:
        return sum(fit.log_odds(name) for name in names)
    return float(fit.scales.log_odds[list(groups)].sum())


def _after_search(spec: VectorSpecification, theta: Array) -> VectorSpecification:
    """The winner with room for every link to change. A basis that the search picked would flatter its link, so it
    stays only where the change is beyond doubt.
    """
    found, count = quick_laplace(spec, [theta]), len(spec.layout.channels)
    tested = (
        spec
        if spec.process.p
        else spec.recast(VAR(1), {one.name: spec.bases[one.name] for one in spec.process.curves})
    )
    links = [tested.layout.link(*pair) for pair in permutations(range(count), 2)]
    names = [
        name for link in links if not spec.process.p or change_odds(found, link) < _DECISIVE for name in link
    ]
    for basis in (_test_basis(tested), Constant()):
        wider = tested.with_bases(dict.fromkeys(names, basis)).with_priors(
            dict.fromkeys(names, AdaptivePrior())
        )
        try:
            wider.check()
        except ValueError:
            continue
        return wider
    raise ValueError("There are too few values to test the links.")


def _unshrunk_lags(spec: VectorSpecification, shrunk: Array) -> tuple[Array, Array]:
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
        return target.expected_precision(whole(part))[np.ix_(free, free)]

    top = maximise(loglik, precision, shrunk[free], ROUGH).theta
    return top, inverse(cholesky(precision(top)))


def _holm(p_values: Array) -> Array:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def connections(spec: VectorSpecification, theta: Array, searched: bool) -> pd.DataFrame:
    if not (spec.process.p or searched):
        raise ValueError("VAR(0) has no lags, and so no directed link to test. Fit VAR(1) or higher.")
    tested = _after_search(spec, theta) if searched else spec
    layout, start = tested.layout, tested.carry(spec, theta)
    fixed = [name for name in layout.names("ar") if not tested.priors[name].learned]
    tested = tested.with_priors({name: AdaptivePrior(tested.priors[name].scale) for name in fixed})
    shrunk = quick_laplace(tested, [start])
    (top, cov), design, rows = _unshrunk_lags(tested, shrunk.theta), tested.design, []

    def p_value(at: list[int], target: int) -> float:
        """Wald's statistic as an F ratio, which is exact in a Gaussian regression."""
        scores = linalg.solve_triangular(cholesky(cov[np.ix_(at, at)]), top[at], lower=True)
        left = tested.scored(target) - tested.equation_size(target)
        return float(special.fdtrc(len(at), left, scores @ scores * left / tested.scored(target) / len(at)))

    for source, target in permutations(range(len(layout.channels)), 2):
        names = layout.link(source, target)
        every = np.r_[*(design.slices[name] for name in names)].tolist()
        parts = (at for name in names for term, at in design.parts(name).items() if not term.steady)
        moving = [i for at in parts for i in range(at.start, at.stop)]
        steady = [i for i in every if i not in moving]
        odds = float(shrunk.scales.log_odds[tested.prior_table.group[every[0]]])
        row = {
            "p_value": p_value(steady, target),
            "log_bf10": odds,
            "change_p_value": np.nan,
            "change_log_bf10": np.nan,
        }
        if (
            moving
        ):  # a steady link would be lost among the many coefficients of its change, so it has its own test
            change = change_odds(shrunk, names)
            row = {
                "p_value": min(1.0, 2 * min(row["p_value"], p_value(every, target))),
                "log_bf10": odds + np.logaddexp(0, change) - np.log(2),
                "change_p_value": p_value(moving, target),
                "change_log_bf10": change,
            }
        rows.append({"source": spec.series.channels[source], "target": spec.series.channels[target]} | row)
    table = pd.DataFrame(rows)
    return table.assign(p_adjusted=_holm(table["p_value"].to_numpy()))
