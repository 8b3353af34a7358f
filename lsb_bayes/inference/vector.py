"""What inference does in its own way for a VAR: where it starts, and what it distrusts."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from lsb_bayes._support.checks import Array
from lsb_bayes.inference import health, modes, series_checks
from lsb_bayes.inference.findings import Finding, finding, listed
from lsb_bayes.inference.optimiser import cholesky
from lsb_bayes.likelihood.vector.information import least_squares_mean
from lsb_bayes.likelihood.vector.scoring import slots
from lsb_bayes.modelling.passband import find_passband
from lsb_bayes.modelling.runs import clipped, longest_run
from lsb_bayes.modelling.vector import VectorSpecification, dependence

_EXACT, _NEAR = 1e-6, 1e-4  # sigma over the channel's own sd
_NEARLY_DEPENDENT = 1e-5
_CHECKED_TIMES = 200


@modes.starts.register
def _least_squares(spec: VectorSpecification, thorough: bool = True) -> list[Array]:
    """The likelihood has one mode, and constant curves by least squares are near it."""
    layout, density, count = spec.layout, spec.density, len(spec.layout.channels)
    theta, levels, places = spec.coordinates.origin(), spec.design.levels, slots(layout)
    theta[: spec.design.size] = least_squares_mean(density.scoring, layout, spec.design)
    factor = cholesky(density.rough_information.products.sum(0) * count / sum(map(spec.scored, range(count))))
    rows = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)[-count:]
    whitener = rows[:, -count:]
    theta[levels[layout.parts["ar"]]] = -np.linalg.solve(whitener, rows).ravel()[places["ar"][1]]
    theta[levels[layout.parts["mix"]]] = -(whitener / whitener.diagonal()).ravel()[places["mix"][1]]
    theta[levels[layout.parts["sigma"]]] = -np.log(whitener.diagonal())
    _refuse_degenerate(spec, theta)
    return [theta]


def _least_sigmas(spec: VectorSpecification, theta: Array) -> Array:
    return np.exp(spec.layout.log_sigma(spec.design.curves(theta, spec.design.samples(1000))).min(1))


@health.refuse_degenerate.register
def _refuse_degenerate(spec: VectorSpecification, theta: Array) -> None:
    if (sigmas := _least_sigmas(spec, theta)).min() < _EXACT:
        raise health.ExactPrediction(
            f"The model predicts all or part of channel {spec.series.channels[sigmas.argmin()]!r} exactly, so its "
            "sigma falls to zero. It may be a delayed copy of another, a count of time, a pure tone, heavily filtered "
            "or silent for a while. Drop it, downsample, or mark the silence as missing (NaN)."
        )


def radii(spec: VectorSpecification, theta: Array, count: int = _CHECKED_TIMES) -> Array:
    """The size of the largest inverse root, at evenly spread times."""
    return spec.density.matrices(theta, spec.design.samples(count)).radius()


def _of_channels(spec: VectorSpecification, theta: Array) -> Iterator[str]:
    names, runs = (
        np.array(spec.layout.channels),
        spec.series.cube.swapaxes(0, 1).reshape(len(spec.layout.channels), -1),
    )
    variance, members = dependence(spec.data)
    if variance < _NEARLY_DEPENDENT:
        yield (
            f"The channels {listed(names[members], 8)} are dependent but for rounding, as under an average "
            f"reference, so their links are not determined. Drop {names[members[-1]]}."
        )
    signs = {
        "takes few distinct values, but the model is for continuous ones. Treat bands and tests as rough.": [
            len(np.unique(run[np.isfinite(run)])) < min(8, len(run) / 3) for run in runs
        ],
        "looks clipped or falls silent, which distorts the spectrum. Mark those values as missing (NaN).": [
            bool(clipped(run)) or longest_run(run)[0] >= max(20, 0.01 * len(run)) for run in runs
        ],
        "was filtered or oversampled, so the model spends its order on the filter and may find links and change "
        "that are not there. Downsample, or use the unfiltered recording.": [
            sigma < _NEAR or bool((band := find_passband(run)) and band.is_severe)
            for run, sigma in zip(spec.series.cube[0], _least_sigmas(spec, theta), strict=True)
        ],
    }
    for text, found in signs.items():
        if any(found):
            yield f"{'Each of' if sum(found) > 1 else 'Channel'} {listed(names[found])} {text}"
    if any(spec.scored(k) < 5 * spec.equation_size(k) for k in range(len(names))):
        yield (
            f"{spec.data.observed} values are few for {spec.size} coefficients, so large-sample bands and p-values "
            "are rough, and the prior matters. A smaller model is safer."
        )


@series_checks.of_series.register
def _of_series(spec: VectorSpecification, theta: Array) -> Finding:
    return finding(
        "series", _of_channels(spec, theta), "No channel is clipped, silent, filtered or dependent."
    )


@health.of_curves.register
def _of_curves(spec: VectorSpecification, theta: Array, cov: Array, method: str) -> tuple[Finding, ...]:
    radius = radii(spec, theta)
    problem = (
        radius.max() >= 1
        and f"The fitted VAR has a root on or past the unit circle at {(radius >= 1).mean():.1%} of the times "
        f"(up to {radius.max():.4f}). Forecasts and simulations draw it inside, and the spectrum near it is rough. "
        "For a trend or a tone, use a basis for the mean or difference the channels; or else a smaller basis."
    )
    stable = f"The VAR is stable throughout: its largest inverse root is {radius.max():.3f}."
    return _of_series(spec, theta), finding("stability", [bool(problem) and str(problem)], stable)
