"""Signs that a Gaussian process cannot describe a series, whatever the model."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.findings import Finding, finding
from lsb_bayes.modelling.specification import Specification

_PREDICTION_LAGS = 16
_MOST_ROWS = 5000


def longest_run(values: Array) -> tuple[int, int]:
    """The length and the position of the longest run of one value."""
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    longest = int(np.diff(edges).argmax())
    return int(edges[longest + 1] - edges[longest]), int(edges[longest])


def _of_values(values: Array) -> Iterator[str]:
    seen = values[np.isfinite(values)]
    distinct, counts = np.unique(seen, return_counts=True)
    if distinct[-1] - distinct[0] < 1e-13 * np.abs(distinct[0]):
        yield "The series is constant but for its last digits, so the fit describes rounding error."
    if len(distinct) < min(8, len(seen) / 3) or len(distinct) < 3:
        yield (
            f"The series takes only {len(distinct)} distinct values, but the model is Gaussian. "
            "Sum counts over longer intervals, or treat bands and tests as rough."
        )
        return
    # A quantity that cannot be negative may rest at zero now and then without having been clipped.
    share = np.where(distinct[[0, -1]] == 0, 0.05, 0.005)
    at_ends = counts[[0, -1]]
    if piled := at_ends[at_ends > np.maximum(4 * counts[[1, -2]], share * len(seen)).clip(5)].sum():
        yield (
            f"{piled} values sit at the series' minimum or maximum, as if it were clipped, which distorts the "
            "spectrum. If it was, mark them as missing (NaN)."
        )
    run, position = longest_run(values)
    if run >= max(20, 0.01 * len(seen)):
        yield (
            f"The series has {run} equal values from position {position}, which drags sigma towards zero. "
            "Mark silent stretches as missing (NaN)."
        )


def _unexplained(x: Array) -> float:
    """The share of the variance that a least-squares autoregression leaves; 1 if too few rows are whole."""
    rows = sliding_window_view(x, min(_PREDICTION_LAGS, len(x) // 4) + 1)[:: 1 + len(x) // _MOST_ROWS]
    rows = rows[np.isfinite(rows).all(1)]
    if len(rows) < 3 * rows.shape[1] or not rows[:, -1].any():
        return 1.0
    left = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return float(left @ left / (rows[:, -1] @ rows[:, -1]))


def _of_dependence(x: Array) -> Iterator[str]:
    """`x` is the standardised series less its fitted mean."""
    seen, steps = x[np.isfinite(x)], np.diff(x)
    steps = steps[np.isfinite(steps)]
    if len(seen) < 50:
        return
    if np.abs(seen).max() ** 2 > 0.5 * (seen @ seen):
        yield (
            f"The value at position {np.nanargmax(np.abs(x))} holds over half of the series' variance. "
            "If it is an artefact, mark it as missing (NaN)."
        )
    elif _unexplained(x) < 1e-7:
        yield (
            "The series is almost perfectly predictable, as pure tones and low-passed recordings are, so the "
            "spectrum's floor reflects rounding or the filter. Downsample, or subtract the tones."
        )
    # T (1 - rho), which stays below 15 for nine random walks in ten, and grows with T for a stationary series.
    elif len(steps) and len(seen) * np.mean(steps**2) / (2 * seen.var()) < min(15, len(seen) / 20):
        yield (
            "The series wanders like a random walk or a trend, so its level and its lowest frequencies are not "
            "determined. Difference it, or give the mean a basis, such as mean=Spline(6)."
        )


def _of_gaps(spec: Specification) -> Iterator[str]:
    seen = np.isfinite(spec.data.x)
    if not (seen[1:] & seen[:-1]).any():
        yield "No two neighbouring values are observed, so the spectrum is aliased. Fit at the observed spacing."
    elif seen.mean() < 0.6:
        yield (
            f"{1 - seen.mean():.0%} of the values are missing. Across long gaps the curves rest on the basis and "
            "the prior alone: prefer a Bayesian method, and trim gaps at the ends."
        )
    if spec.data.observed < max(30, 3 * spec.size):
        yield (
            f"{spec.data.observed} values are few for {spec.size} coefficients, so large-sample bands and p-values "
            "are rough, and the prior matters. A smaller model is safer."
        )


def of_series(spec: Specification, theta: Array) -> Finding:
    problems = [
        *_of_values(spec.series.values),
        *_of_dependence(spec.density.centred(theta)),
        *_of_gaps(spec),
    ]
    return finding("series", problems, "No clipping, silence, dominant spike, wandering or coarse rounding.")
