"""Whether an estimate can be trusted: checks of the optimum and the chains, in plain words."""

import hashlib
from functools import singledispatch
from itertools import permutations
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.inference.findings import Finding, finding, listed
from lsb_bayes.inference.optimiser import Optimum
from lsb_bayes.inference.series_checks import of_series
from lsb_bayes.modelling.runs import longest_run
from lsb_bayes.modelling.specification import Specification

_EDGE = 6.0  # on the link scale: within half a percent of a bounded curve's limit
_UNDETERMINED = 100.0  # a link-scale sd that only the optimiser's ridge holds in check
# Sigma over the series' own sd. Below the first, the noise's variance is lost in the rounding of the series' own.
_EXACT_PREDICTION, _NEAR_PREDICTION = 1e-9, 1e-4
# From this level a partial autocorrelation is 1 but for rounding, which may hold sigma up as far as the second.
_ROUNDED, _NEAR_ROUNDING = 33.0, 1e-7
_MAX_R_HAT, _LEAST_ESS = 1.01, 400
_MOST_KNOWN = 10_000
_known_mixing: dict[tuple, tuple[float, float]] = {}


class ExactPrediction(ValueError):
    """A model leaves no noise in part of the series."""


def _least_sigma(spec: Specification, theta: Array) -> float:
    return float(np.exp(spec.layout.log_sigma(spec.design.curves(theta, spec.design.samples(1000))).min()))


@singledispatch
def refuse_degenerate(spec: Specification, theta: Array) -> None:
    """With no noise left the likelihood has no upper bound, and no band would mean anything."""
    rounded = np.abs(theta[spec.layout.shape(spec.design.levels)]).max(initial=0) > _ROUNDED
    if _least_sigma(spec, theta) > (_NEAR_ROUNDING if rounded else _EXACT_PREDICTION):
        return
    values = spec.series.values
    (run, position), distinct = longest_run(values), len(np.unique(values[np.isfinite(values)]))
    if distinct < 8 <= run:
        cause = f"it takes only {distinct} distinct values. Sum counts over longer intervals"
    elif run >= 8:
        cause = f"it has {run} equal values from position {position}. Mark silent stretches as missing (NaN)"
    else:
        cause = (
            "it is a pure tone, a polynomial or heavily filtered, or some values dwarf all others. "
            "Remove that part, downsample, or use transform='log'"
        )
    raise ExactPrediction(
        f"The model predicts part of the series exactly, so sigma falls to zero: {cause}. "
        "auto() takes such a series as it is."
    )


def roots_cancel(spec: Specification, theta: Array) -> bool:
    """Whether an AR and an MA root lie closer than the data can tell apart, most of the time.

    A seasonal factor's roots move together, so only another seasonal factor can cancel them.
    """
    factors = list(spec.process.split(spec.design.curves(theta, spec.design.samples(20))))
    for (one, rows), (other, other_rows) in permutations(factors, 2):
        ar, ma = one.poles(rows)[:, :, None], other.zeros(other_rows)[:, None, :]
        if ar.size and ma.size and one.lags[0] == other.lags[0]:
            ar, ma = ar ** one.lags[0], ma ** one.lags[0]
            distance = (np.abs(ar - ma) / (np.abs(1 - ar * ma.conj()) + 1e-12)).min((1, 2))
            size = len(spec.bases[spec.layout.shaping[0].name])
            if np.median(distance) < 3 * np.sqrt(size / spec.data.observed):
                return True
    return False


def link_moments(spec: Specification, name: str, theta: Array, cov: Any, at: Array) -> tuple[Array, Array]:
    """The mean and sd of one curve on the link scale, at the samples `at`."""
    if isinstance(spec.design, LocalDesign):
        index, values = spec.design.entries(name, at)
        return (theta[index] * values).sum(1), np.sqrt(cov.variances(index, values).clip(1e-300))
    rows, part = spec.design.rows(name)[:, at], spec.design.slices[name]
    return theta[part] @ rows, np.sqrt((rows * (cov[part, part] @ rows)).sum(0).clip(1e-300))


def at_boundary(spec: Specification, theta: Array, cov: Array) -> dict[str, bool]:
    """The curves that come close to a limit of their range, and whether the data leave each undetermined there."""
    at = spec.design.samples(200)
    eta, found = spec.design.curves(theta, at), {}
    for curve, row in zip(spec.layout.shaping, spec.layout.shape(eta), strict=True):
        edge = {"bounded": np.abs(row), "log": -row, "identity": 0 * row}[curve.link] > _EDGE
        if edge.any():
            found[curve.name] = bool(
                (link_moments(spec, curve.name, theta, cov, at[edge])[1] > _UNDETERMINED).any()
            )
    return found


def skewed(spec: Specification, theta: Array, cov: Array) -> list[str]:
    """The curves so near a limit, and so loosely determined, that they are far from normal on the link scale."""
    at, names = spec.design.samples(200), []
    for curve in spec.layout.shaping:
        if curve.link == "bounded":
            eta, sd = np.abs(link_moments(spec, curve.name, theta, cov, at))
            widely = ((sd > 0.35) & (eta + 2 * sd > 3.5) & (eta > 1.5)).mean() > 0.25
            if widely or ((sd > 1) & (eta > 3)).any():
                names.append(curve.name)
    return names


def _harmless(spec: Specification, name: str, at_edge: bool, method: str) -> bool:
    """Whether results hold although this curve is near a limit.

    An MA root there only undoes part of a difference, as a steady season or trend makes it do. A constant has a
    proper posterior, whose bands and forecasts `results.boundary` mends; but a memory's band still falls short.
    """
    if spec.difference and "ma_pacf" in name:
        return True
    mended = method != "mle" and name not in (*spec.changing, "delta")
    return mended and (not at_edge or spec.floor is not None)


@singledispatch
def of_curves(spec: Specification, theta: Array, cov: Array, method: str) -> tuple[Finding, ...]:
    """Checks of the series, and of where the fitted curves lie."""
    edges = {} if method == "nuts" else at_boundary(spec, theta, cov)
    unbounded = [name for name, undetermined in edges.items() if undetermined and method == "mle"]
    loose = [] if method == "nuts" else skewed(spec, theta, cov)
    close = [name for name in dict.fromkeys([*edges, *loose]) if name not in unbounded]
    near = [name for name in close if not _harmless(spec, name, name in edges, method)]
    advice = "For" if spec.banded else "Prefer method='nuts'; for"
    boundary = (
        bool(unbounded)
        and f"No MLE exists: the likelihood keeps rising as {listed(unbounded)} reaches the boundary of its range. "
        "The estimate stops just short of it, and its bands and the LR test are unreliable. "
        "Use a smaller basis or a Bayesian method.",
        bool(near)
        and f"The fit puts {listed(near)} close to the boundary of its range, where bands and forecasts from a "
        f"normal approximation are rough. {advice} a trend, a season or an oversampled "
        "recording, try difference=, a basis for the mean, or auto().",
        _least_sigma(spec, theta) < _NEAR_PREDICTION
        and spec.floor is None
        and "Part of the series is predicted almost exactly, so the spectrum's floor reflects rounding or a "
        "filter. Use auto(); or downsample a low-passed recording, and mark silence or spikes as missing (NaN).",
    )
    mild = f"The fit puts {listed(close)} near a limit of its range, which its bands and forecasts allow for."
    roots = [
        roots_cancel(spec, theta)
        and "An AR root and an MA root nearly cancel, so their curves are not identified, though the spectrum "
        "is. Lower both orders by one."
    ]
    return (
        of_series(spec, theta),
        finding("boundary", boundary, mild if close else "No curve is held back by the limits of its range."),
        finding("roots", roots, "No AR root cancels an MA root."),
    )


def of_optimum(spec: Specification, found: Optimum, cov: Array, method: str) -> tuple[Finding, ...]:
    problem = (
        not found.converged
        and "The optimiser did not converge, so the estimate and its bands may be wrong. "
        "Use a lower order, a smaller basis or a tighter prior."
    )
    converged = finding("optimiser", [problem], "The optimiser converged.")
    return (converged, *of_curves(spec, found.theta, cov, method))


def _mixing_of_one(draws: Array) -> tuple[float, float]:
    """The stopping rule, the checks and the summary all ask, so the answer is kept under a digest of the draws."""
    from arviz_stats.base import array_stats

    key = draws.shape, hashlib.sha256(draws.tobytes()).digest()
    if (known := _known_mixing.get(key)) is None:
        half = draws.shape[1] // 2
        split = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
        with np.errstate(all="ignore"):
            r_hat, ess = array_stats.rhat(split), array_stats.ess(draws, method="bulk")
        if len(_known_mixing) > _MOST_KNOWN:
            _known_mixing.clear()
        known = _known_mixing[key] = np.inf if np.isnan(r_hat) else float(r_hat), float(np.nan_to_num(ess))
    return known


def mixing(draws: Array) -> tuple[Array, Array]:
    """Each parameter's R-hat and bulk ESS, from draws shaped (chain, draw, parameter)."""
    r_hat, ess = np.transpose([_mixing_of_one(one) for one in np.moveaxis(draws, 2, 0)])
    return r_hat, ess


def is_mixed(draws: Array) -> bool:
    """Whether R-hat and the ESS pass. The parameters whose half chains differ most in place or spread go first."""
    halves = draws[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1, draws.shape[2])
    folded = np.abs(halves - halves.mean((0, 1)))
    suspicion = np.maximum(*(one.mean(1).var(0) / one.var((0, 1)).clip(1e-300) for one in (halves, folded)))
    results = (_mixing_of_one(draws[..., j]) for j in np.argsort(-suspicion))
    return all(r_hat <= _MAX_R_HAT and ess >= _LEAST_ESS for r_hat, ess in results)


def of_chains(draws: Array, stats: dict[str, Array]) -> tuple[Finding, ...]:
    """The sampler's health."""
    r_hats, sizes = mixing(draws)
    r_hat, ess = float(r_hats.max()), float(sizes.min())
    divergent, deep = (
        int(np.sum(stats.get("diverging", 0))),
        float(np.mean(stats.get("reached_max_treedepth", 0))),
    )
    higher = 0.999 if np.mean(stats.get("acceptance_rate", 0)) > 0.975 else 0.99
    problems = (
        divergent > 0
        and f"{divergent} of {stats['diverging'].size} draws diverged, so the bands may be too narrow. "
        f"Fit again with target_accept={higher}, or use a smaller model.",
        r_hat > _MAX_R_HAT
        and f"The chains disagree (R-hat {r_hat:.3f}, above {_MAX_R_HAT}). Use more draws; if that does not "
        "help, the posterior may have several modes: lower the orders.",
        ess < _LEAST_ESS
        and f"The effective sample size (ESS) is only {ess:.0f}, so the ends of the bands are noisy. Use more draws.",
        deep > 0.2
        and f"{deep:.0%} of the draws hit the sampler's step limit: the posterior is far from normal. "
        "Use a smaller model or a tighter prior.",
    )
    return (
        finding("sampler", problems, f"No divergence; R-hat at most {r_hat:.3f}; ESS at least {ess:.0f}."),
    )
