"""Checks of a VAR against its residuals, and what they mean for a finding of change."""

from dataclasses import replace

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian, StudentT
from lsb_bayes.inference.findings import Finding, finding, listed
from lsb_bayes.inference.laplace import quick_laplace
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results import diagnostics, robustness
from lsb_bayes.results.verdict import leaning

_EXTRA_LAGS = (3, 12)


@diagnostics.autocorrelation.register
def _autocorrelation(spec: VectorSpecification, residuals: Array, theta: Array) -> Finding:
    """The portmanteau test of every channel against the past of each, within trials."""
    scores, order = residuals.reshape(spec.series.cube.shape), spec.process.p
    z, seen = (
        np.nan_to_num(scores / np.nanstd(scores, (0, 2), keepdims=True)),
        np.isfinite(scores).astype(float),
    )

    def products(values: Array, lag: int) -> Array:
        return (values[..., lag:] @ values[..., :-lag].mT).sum(0)

    lags = range(1, min(order + max(_EXTRA_LAGS), len(spec.series) - 1) + 1)
    squares = np.array([products(z, lag) ** 2 / products(seen, lag).clip(1) for lag in lags])
    p_values = [
        special.chdtrc(extra * squares[0].size, squares[: order + extra].sum()) for extra in _EXTRA_LAGS
    ]
    p_value, (lag, target, source) = (
        min(1, 2 * min(p_values)),
        np.unravel_index(squares.argmax(), squares.shape),
    )
    names = spec.layout.channels
    problem = (
        p_value < diagnostics.LEVEL
        and f"The residuals are still correlated over time (p = {p_value:.2g}), most from {names[source]} to "
        f"{names[target]} at lag {lag + 1}. Raise the order; if auto() chose it, look for tones or nonlinearity."
    )
    return finding(
        "autocorrelation",
        [problem],
        f"No correlation over time is left in the residuals (p = {p_value:.2g}).",
    )


@diagnostics.variance.register
def _variance(spec: VectorSpecification, residuals: Array) -> Finding:
    runs = residuals.reshape(spec.series.cube.shape).swapaxes(0, 1).reshape(len(spec.layout.channels), -1)
    p_values = np.minimum(1, len(runs) * np.array([diagnostics.steady_variance(run) for run in runs]))
    problem = (
        p_values.min() < diagnostics.LEVEL
        and f"The variance of the residuals of {listed(np.array(spec.layout.channels)[p_values < diagnostics.LEVEL])} "
        f"still changes (p = {p_values.min():.2g}). Give sigma a larger basis, or use noise=StudentT()."
    )
    return finding("variance", [problem], f"The residuals' variance is steady (p = {p_values.min():.2g}).")


@robustness.doubt.register
def _doubt(
    full: VectorSpecification, theta: Array, null: Specification, scores: Array, penalty: float
) -> tuple[bool, str]:
    if full.noise != Gaussian() or diagnostics.tails(scores).ok:
        return False, ""
    heavy, opening = (
        replace(full, noise=StudentT()),
        "The residuals show heavy tails, which can pass for change.",
    )
    top, smaller = quick_laplace(heavy, [heavy.carry(full, theta)]), heavy.with_bases(null.bases)
    log_bf10 = (
        top.log_evidence - quick_laplace(smaller, [smaller.carry(heavy, top.theta)]).log_evidence - penalty
    )
    if leaning(log_bf10) == "change":
        return False, f"{opening} The change outlasts allowing for that (log BF10 = {log_bf10:.1f})."
    return True, f"{opening} Allowing for that, log BF10 is only {log_bf10:.1f}. Use noise=StudentT()."
