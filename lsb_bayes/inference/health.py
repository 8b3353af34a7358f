"""Whether an estimate can be trusted: checks of the optimum and the chains, in plain words."""

from itertools import permutations

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.core.precision import Covariance
from lsb_bayes.inference.optimiser import Optimum
from lsb_bayes.inference.series_checks import of_series
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.ties import longest_run
from lsb_bayes.posterior.findings import Finding, finding
from lsb_bayes.posterior.limits import at_boundary, radii, skewed
from lsb_bayes.posterior.mixing import LEAST_ESS, MAX_R_HAT, Mixing

_NEAR_PREDICTION = 1e-4  # sigma over the series' own sd
# From this level a partial autocorrelation is 1 but for rounding, which may hold sigma up as far as the second.
_ROUNDED, _NEAR_ROUNDING = 33.0, 1e-7
_DEEP_SHARE = 0.2  # of the draws that may reach the sampler's limit of steps
_CAREFUL, _MOST_CAREFUL = 0.99, 0.999  # the values of target_accept to advise
_ALREADY_CAREFUL = 0.975


class ExactPrediction(ValueError):
    """A model leaves no noise in part of the series."""


def _least_sigmas(spec: Specification, theta: Array) -> Array:
    """Each channel's."""
    at = spec.design.samples(1000)
    return np.exp([spec.design.curve(name, theta, at).min() for name in spec.layout.names("sigma")])


def refuse_degenerate(spec: Specification, theta: Array) -> None:
    """With no noise left the likelihood has no upper bound, and no band would mean anything."""
    if not spec.observation.is_exact:  # the measuring has noise of its own
        return
    rounded = np.abs(theta[spec.layout.shape(spec.design.levels)]).max(initial=0) > _ROUNDED
    sigmas = _least_sigmas(spec, theta)
    if sigmas.min() > max(_NEAR_ROUNDING * rounded, spec.process.least_sigma):
        return
    values, what = spec.series.cube[:, sigmas.argmin()].ravel(), "part of the series"
    if spec.layout.channels:
        what = f"all or part of channel {spec.series.channels[sigmas.argmin()]!r}"
    (run, position), distinct = longest_run(values), len(np.unique(values[np.isfinite(values)]))
    if distinct < 8 <= run:
        cause = f"it takes only {distinct} distinct values. Sum counts over longer intervals"
    elif run >= 8:
        cause = f"it has {run} equal values from position {position}. Mark silent stretches as missing (NaN)"
    else:
        cause = (
            f"it is {'a delayed copy of another, ' * bool(spec.layout.channels)}a pure tone, a polynomial or heavily "
            "filtered, or some values dwarf all others. "
            "Remove that part, downsample, or use transform='log'"
        )
    raise ExactPrediction(
        f"The model predicts {what} exactly, so sigma falls to zero: {cause}. "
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


def _harmless(spec: Specification, name: str, at_edge: bool, method: str) -> bool:
    """Whether results hold although this curve is near a limit.

    An MA root there only undoes part of a difference, as a steady season or trend makes it do. A constant has a
    proper posterior, whose bands and forecasts `results.boundary` mends; but a memory's band still falls short.
    """
    if spec.difference and "ma_pacf" in name:
        return True
    mended = method != "mle" and name not in (*spec.changing, "delta")
    return mended and (not at_edge or spec.floor is not None)


def of_curves(spec: Specification, theta: Array, cov: Covariance, method: str) -> tuple[Finding, ...]:
    """Checks of the series, and of where the fitted curves lie."""
    edges = {} if method == "nuts" else at_boundary(spec, theta, cov)
    unbounded = [name for name, undetermined in edges.items() if undetermined and method == "mle"]
    loose = [] if method == "nuts" else skewed(spec, theta, cov)
    close = [name for name in dict.fromkeys([*edges, *loose]) if name not in unbounded]
    near = [name for name in close if not _harmless(spec, name, name in edges, method)]
    boundary = (
        bool(unbounded)
        and f"No MLE exists: the likelihood keeps rising as {listed(unbounded)} reaches the boundary of its range. "
        "The estimate stops just short of it, and its bands and the LR test are unreliable. "
        "Use a smaller basis or a Bayesian method.",
        bool(near)
        and f"The fit puts {listed(near)} close to the boundary of its range, where bands and forecasts from a "
        f"normal approximation are rough. Prefer method='nuts'; for a trend, a season or an oversampled "
        "recording, try difference=, a basis for the mean, or auto().",
        _least_sigmas(spec, theta).min() < _NEAR_PREDICTION
        and spec.floor is None
        and spec.observation.is_exact
        and "Part of the series is predicted almost exactly, so the spectrum's floor reflects rounding or a "
        "filter. Use auto(); or downsample a low-passed recording, and mark silence or spikes as missing (NaN).",
    )
    mild = f"The fit puts {listed(close)} near a limit of its range, which its bands and forecasts allow for."
    fine = mild if close else "No curve is held back by the limits of its range."
    of_roots = _of_stability if spec.layout.channels else _of_cancelling
    return of_series(spec, theta), finding("boundary", boundary, fine), of_roots(spec, theta)


def _of_cancelling(spec: Specification, theta: Array) -> Finding:
    problem = (
        roots_cancel(spec, theta)
        and "An AR root and an MA root nearly cancel, so their curves are not identified, though the spectrum "
        "is. Lower both orders by one."
    )
    return finding("roots", [problem], "No AR root cancels an MA root.")


def _of_stability(spec: Specification, theta: Array) -> Finding:
    radius = radii(spec, theta)
    problem = (
        bool(radius.max() >= 1)
        and f"The fitted VAR has a root on or past the unit circle at {(radius >= 1).mean():.1%} of the times "
        f"(up to {radius.max():.4f}). Forecasts and simulations draw it inside, and the spectrum near it is rough. "
        "For a trend or a tone, use a basis for the mean or difference=1; or else a smaller basis."
    )
    stable = f"The VAR is stable throughout: its largest inverse root is {radius.max():.3f}."
    return finding("stability", [problem], stable)


def of_optimum(spec: Specification, found: Optimum, cov: Covariance, method: str) -> tuple[Finding, ...]:
    problem = (
        not found.converged
        and "The optimiser did not converge, so the estimate and its bands may be wrong. "
        "Use a lower order, a smaller basis or a tighter prior."
    )
    converged = finding("optimiser", [problem], "The optimiser converged.")
    return (converged, *of_curves(spec, found.theta, cov, method))


def of_chains(mixing: Mixing, stats: dict[str, Array]) -> tuple[Finding, ...]:
    """The sampler's health."""
    r_hats, sizes = mixing.table()
    r_hat, ess = float(r_hats.max()), float(sizes.min())
    divergent, deep = (
        int(np.sum(stats.get("diverging", 0))),
        float(np.mean(stats.get("reached_max_treedepth", 0))),
    )
    higher = _MOST_CAREFUL if np.mean(stats.get("acceptance_rate", 0)) > _ALREADY_CAREFUL else _CAREFUL
    problems = (
        divergent > 0
        and f"{divergent} of {stats['diverging'].size} draws diverged, so the bands may be too narrow. "
        f"Fit again with target_accept={higher}, or use a smaller model.",
        r_hat > MAX_R_HAT
        and f"The chains disagree (R-hat {r_hat:.3f}, above {MAX_R_HAT}). Use more draws; if that does not "
        "help, the posterior may have several modes: lower the orders.",
        ess < LEAST_ESS
        and f"The effective sample size (ESS) is only {ess:.0f}, so the ends of the bands are noisy. Use more draws.",
        deep > _DEEP_SHARE
        and f"{deep:.0%} of the draws hit the sampler's step limit: the posterior is far from normal. "
        "Use a smaller model or a tighter prior.",
    )
    return (
        finding("sampler", problems, f"No divergence; R-hat at most {r_hat:.3f}; ESS at least {ess:.0f}."),
    )
