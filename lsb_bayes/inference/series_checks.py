"""Signs that a model cannot describe a series. What the model already allows for is no such sign."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import listed
from lsb_bayes.likelihood.vector.density import dependence
from lsb_bayes.modelling.passband import find_passband, whole_rows
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.ties import clipped, interpolated_runs, longest_run
from lsb_bayes.modelling.words import describe_stretches
from lsb_bayes.posterior.findings import Finding, finding

_PREDICTION_LAGS = 16
_NEARLY_DEPENDENT = 1e-5  # the least eigenvalue of the channels' correlations
_LONG_SILENCE = 0.01  # as a share of the values
_DWARFING = 0.9  # the share of the variance that one value may hold under heavy tails
_MOSTLY_SEEN = 0.6
_EVOKED = 1e-3  # about the chance of a false alarm in each channel


def _of_values(spec: Specification, channel: int) -> Iterator[str]:
    values, floored = (
        spec.data.shaped(one)[:, channel].ravel() for one in (spec.data.kept, spec.data.floored)
    )
    seen = values[np.isfinite(values)]
    distinct = np.unique(seen)
    if distinct[-1] - distinct[0] < 1e-13 * np.abs(distinct[0]):
        yield "The series is constant but for its last digits, so the fit describes rounding error."
    straight = interpolated_runs(values)
    if sum(stop - start for start, stop in straight) > _LONG_SILENCE * len(seen):
        yield (
            f"The series is exactly straight, or a cubic, at {describe_stretches(spec, straight)}, as if gaps had "
            "been interpolated, which passes for change. Leave gaps as NaN, or use auto(), which leaves those out."
        )
    if spec.floor and not spec.floor.rounding:
        return
    if len(distinct) < min(8, len(seen) / 3) or len(distinct) < 3:
        yield (
            f"The series takes only {len(distinct)} distinct values, but the model is for continuous ones. "
            "Sum counts over longer intervals, or treat bands and tests as rough."
        )
        return
    if piled := clipped(values):
        yield (
            f"{piled} values sit at the series' minimum or maximum, as if it were clipped, which distorts the "
            "spectrum. If it was, mark them as missing (NaN)."
        )
    run, position = longest_run(floored)
    if run >= max(20, _LONG_SILENCE * len(seen)):
        yield (
            f"The series has {run} equal values from position {position}, which drags sigma towards zero. "
            "Mark silent stretches as missing (NaN), or use auto(), which leaves them out."
        )


def _unexplained(x: Array) -> float:
    """The share of the variance that a least-squares autoregression leaves; 1 if too few rows are whole."""
    rows = whole_rows(x, min(_PREDICTION_LAGS, x.shape[1] // 4))
    if len(rows) < 3 * rows.shape[1] or not rows[:, -1].any():
        return 1.0
    left = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return float(left @ left / (rows[:, -1] @ rows[:, -1]))


def _wanders(spec: Specification, x: Array) -> bool:
    """By T (1 - rho), which stays below 15 for nine random walks in ten, and grows with T for a stationary series."""
    mean = spec.terms("mean")
    if spec.difference or (spec.floor and not spec.floor.rounding) or not all(term.steady for term in mean):
        return False
    count, steps = np.isfinite(x).sum() / len(x), np.diff(x)
    steps = steps[np.isfinite(steps)]
    return bool(len(steps) and count * np.mean(steps**2) / (2 * np.nanvar(x)) < min(15, count / 20))


def _of_dependence(spec: Specification, x: Array) -> Iterator[str]:
    """`x` has a row for each trial of one standardised channel, less its fitted mean."""
    seen, on_record = x[np.isfinite(x)], bool(spec.series.history.lowpass)
    if len(seen) < 50:
        return
    if np.abs(seen).max() ** 2 > (0.5 if spec.noise.is_gaussian else _DWARFING) * (seen @ seen):
        yield (
            f"The value at position {np.nanargmax(np.abs(x))} holds over half of the series' variance. "
            "If it is an artefact, use outliers=True or mark it as missing (NaN); if not, try transform='log' "
            "or noise=StudentT()."
        )
    elif not spec.floor and (passband := find_passband(x, on_record)) and passband.is_severe:
        low, high = passband.bands[0][0] * spec.series.fs, passband.bands[-1][1] * spec.series.fs
        yield (
            f"The series was filtered or oversampled: its signal band is {low:.3g} to {high:.3g} "
            f"{spec.series.frequency_units}. It is almost perfectly predictable, so the model spends its order on "
            f"the filter, and the tests find change that is not there. Use auto(), which covers the other "
            "frequencies with a noise floor, or downsample."
        )
    elif not spec.floor and _unexplained(x) < 1e-7:
        yield (
            "The series is almost perfectly predictable, as pure tones and low-passed recordings are, so the "
            "spectrum's floor reflects rounding or the filter. Put a tone in the mean with Seasonal(period, 1), "
            "downsample, or use auto()."
        )
    elif _wanders(spec, x):
        yield (
            "The series wanders like a random walk or a trend, so its level and its lowest frequencies are not "
            "determined. Use difference=1, a basis for the mean such as mean=Spline(6), or auto()."
        )


def _of_trials(scores: Array) -> Iterator[str]:
    """One channel's normal scores have a row for each trial. Their mean is searched in windows of every width."""
    squares = np.nansum(scores**2, 0)
    z, width, least = np.nansum(scores, 0) / np.sqrt(squares + (squares == 0)), 1, 1.0
    while width <= len(z):
        level, energy = (
            sums[width:] - sums[:-width] for sums in (np.r_[0, z.cumsum()], np.r_[0, (z**2).cumsum()])
        )
        chance = min(special.chdtrc(1, (level**2).max() / width), special.chdtrc(width, energy.max()))
        least, width = min(least, chance * len(z) / width), 2 * width
    if least < _EVOKED / np.log2(width):
        yield (
            "The trials share an evoked response that the mean does not follow. It passes for change, and between "
            "channels for a link. Use a finer mean, such as mean=Spline(32), or auto()."
        )


def _of_gaps(spec: Specification) -> Iterator[str]:
    seen = np.isfinite(spec.series.measured.values)
    if not (seen[1:] & seen[:-1]).any():
        yield "No two neighbouring values are observed, so the spectrum is aliased. Fit at the observed spacing."
    elif seen.mean() < _MOSTLY_SEEN:
        yield (
            f"{1 - seen.mean():.0%} of the values are missing. Across long gaps the curves rest on the basis and "
            "the prior alone: prefer a Bayesian method, and trim gaps at the ends."
        )
    # The mean is linear in its coefficients, so they need fewer values.
    if spec.data.observed < max(15, 3 * spec.size - sum(map(len, spec.bases_of("mean").values()))):
        yield (
            f"{spec.data.observed} values are few for {spec.size} coefficients, so large-sample bands and p-values "
            "are rough, and the prior matters. A smaller model is safer."
        )


def _of_channels(spec: Specification) -> Iterator[str]:
    variance, members = dependence(spec.data)
    if variance < _NEARLY_DEPENDENT:
        names = [spec.layout.channels[k] for k in members]
        yield (
            f"The channels {listed(names, 8)} are dependent but for rounding, as under an average "
            f"reference, so their links are not determined. Drop {names[-1]}."
        )


def of_series(spec: Specification, theta: Array) -> Finding:
    centred, whose = spec.data.shaped(spec.density.centred(theta)), defaultdict[str, list[Any]](list)
    scores = spec.data.shaped(spec.density.normal_scores(theta)) if spec.series.trials else None
    for k in range(spec.layout.count):
        evoked = () if scores is None else _of_trials(scores[:, k])
        of_values = () if spec.observation.counts else _of_values(spec, k)
        for problem in (
            *of_values,
            *(() if spec.is_latent else _of_dependence(spec, centred[:, k])),
            *evoked,
        ):
            whose[problem] += spec.layout.channels[k : k + 1]
    problems = [
        f"Channel {listed(names)}: {problem}" if names else problem for problem, names in whose.items()
    ]
    return finding(
        "series",
        [*(_of_channels(spec) if spec.layout.channels else ()), *problems, *_of_gaps(spec)],
        "No clipping, silence, spike, filter or wandering that the model does not allow for.",
    )
