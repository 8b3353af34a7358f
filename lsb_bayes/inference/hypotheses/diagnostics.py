"""Checks of a fitted model against its own residuals, which the noise's law first turns into normal scores.

Each of the four raises a false alarm on about one correct model in a hundred.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special

from lsb_bayes._support.algebra import block_diagonal, cholesky, inverse
from lsb_bayes._support.checks import Array
from lsb_bayes._support.printing import Block, Printable, listed
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.bases import MAX_BASIS_SIZE, Basis, Tabulated
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.inference.costs import is_fractional_product
from lsb_bayes.inference.hypotheses.score_test import spacing
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.findings import Finding, finding

LEVEL = 0.01
_FREQUENCIES = 2048

_EXTRA_LAGS = (3, 12)  # past a VAR's order, in its two portmanteau tests
_STEP = 1e-5  # on the link scale, for slopes
_HEAVY = 3.3  # the least kurtosis that matters
_EXTRA_FUNCTIONS, _MOST_COEFFICIENTS = 6, 3000


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Printable):
    """The checks of one fit. Each finding has `check`, `ok` and a `message` that says what to try next."""

    findings: tuple[Finding, ...]
    residuals: xr.DataArray
    normal_scores: Array | None = (
        None  # the residuals through the fitted noise's law, unless that is Gaussian
    )

    @property
    def problems(self) -> tuple[Finding, ...]:
        """The findings that are not ok."""
        return tuple(one for one in self.findings if not one.ok)

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __getitem__(self, check: str) -> Finding:
        return {one.check: one for one in self.findings}[check]

    def to_frame(self) -> pd.DataFrame:
        """A row for each check."""
        return pd.DataFrame(map(dataclasses.asdict, self.findings)).set_index("check")

    def blocks(self) -> list[Block]:
        title = f"{len(self.problems)} of {len(self.findings)} checks need attention."
        ordered = sorted(self.findings, key=lambda one: one.ok)
        facts = {f"{'ok' if one.ok else '!!'} {one.check}": one.message for one in ordered}
        return [f"All {len(self.findings)} checks passed." if self.ok else title, facts]

    def plot(self) -> Any:
        """A Matplotlib figure of the residuals, their autocorrelation and their tails."""
        from lsb_bayes.presentation.plots import plot_diagnosis

        return plot_diagnosis(self)


def _cosines(length: int, count: int) -> Array:
    """(count, length) orthonormal cosines, from the constant on."""
    rows = np.cos(np.pi * np.outer(np.arange(count), np.arange(length) + 0.5) / length)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _standard(values: Array) -> Array:
    """Centred and scaled, with zeros at the gaps."""
    return np.nan_to_num((values - np.nanmean(values)) / max(np.nanstd(values), 1e-300))


def _lag_scores(values: Array, lags: int, slack: float = 0.0) -> Array:
    """Autocorrelations at lags 1.., moved towards zero by `slack`, as standard normals under independence."""
    z, seen = _standard(values), np.isfinite(values).astype(float)
    sums, counts = (np.array([one[h:] @ one[:-h] for h in range(1, lags + 1)]) for one in (z, seen))
    return (sums - sums.clip(-slack * counts, slack * counts)) / np.sqrt(counts.clip(1))


def _slack(spec: Specification, names: list[str]) -> float:
    """The correlation that fitting these curves on local splines may leave in a right model's residuals.

    A curve takes up the slow part of what it is fitted to. That bias stays as the series grows, and the noise does not.
    """
    terms = (term for name in names for term in spec.bases[name].terms if term.local)
    return max(map(len, terms), default=0) / len(spec.series)


def _smallest(p_values: list[float]) -> float:
    """Bonferroni's p-value for several tests of one thing."""
    return min(1.0, len(p_values) * min(p_values))


def _absorbed(spec: Specification, theta: Array, lags: int) -> Array:
    """What fitting the curves' levels takes from the covariance of the scaled autocorrelations at lags 1...

    The autocorrelation at lag h is the score of a further cepstral coefficient. With X the slopes of the model's
    own cepstrum in its levels, the fit takes X (X'X)^-1 X'. Where the memory is short, that is one lag for each.
    """
    from scipy.fft import dct

    eta, count = (
        spec.design.curves(theta, spec.design.samples(16 if spec.design.shape_changes else 1)),
        len(spec.layout.shaping),
    )
    eta = eta.clip(-LINK_LIMIT, LINK_LIMIT)
    frequency = np.pi * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
    power, steps = spec.process.log_power(eta, frequency), _STEP * np.eye(len(eta))[:count, :, None]
    slopes = np.reshape(
        [spec.process.log_power(eta + step, frequency) - power for step in steps], (count, *power.shape)
    )
    cepstra = dct(slopes / _STEP, norm="ortho")[..., 1:]
    average = cepstra.mean(1)[:, :lags]
    return (
        average.T
        @ np.linalg.pinv(np.tensordot(cepstra, cepstra, ((1, 2), (1, 2))) / len(power), 1e-10, True)
        @ average
    )


def _portmanteau(squares: Array, absorbed: Array) -> float:
    """The p-value of their sum, which is a weighted sum of chi-squares: one with the same two moments stands in."""
    weights = (1 - np.linalg.eigvalsh(absorbed)).clip(0, 1)
    scale = max(weights @ weights / max(weights.sum(), 1e-9), 0.5)
    return float(special.chdtrc(max(weights.sum() / scale, 1), squares.sum() / scale))


def _across_channels(spec: Specification, residuals: Array) -> Finding:
    """The portmanteau test of every channel against the past of each, within trials."""
    scores, order = (
        residuals.reshape(spec.series.cube.shape),
        len(spec.layout.names("ar")) // spec.layout.count**2,
    )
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
        p_value < LEVEL
        and f"The residuals are still correlated over time (p = {p_value:.2g}), most from {names[source]} to "
        f"{names[target]} at lag {lag + 1}. Raise the order; if auto() chose it, look for tones or nonlinearity."
    )
    return finding(
        "autocorrelation",
        [problem],
        f"No correlation over time is left in the residuals (p = {p_value:.2g}).",
    )


def autocorrelation(spec: Specification, residuals: Array, theta: Array) -> Finding:
    if spec.layout.channels:
        return _across_channels(spec, residuals)
    order, length = len(spec.layout.shaping), len(residuals)
    most = min(order + 20, length // 3)
    squares = (
        _lag_scores(residuals, max(most, 1), _slack(spec, [one for one in spec.bases if one != "sigma"])) ** 2
    )
    ends = {min(order + 3, most), most}
    absorbed = _absorbed(spec, theta, most)
    p_values = [_portmanteau(squares[:end], absorbed[:end, :end]) for end in ends]
    # Correlation that changes sign cancels in the sums above, so its course over time is tested as well.
    z, waves = _standard(residuals), _cosines(length, 5)[1:]
    products = [np.r_[np.zeros(h), z[h:] * z[:-h]] for h in range(order + 1, min(order + 3, length))]
    scores = np.array([waves @ _standard(product) for product in products])
    p_value = _smallest([*p_values, special.chdtrc(scores.size, (scores**2).sum())])
    problem = (
        p_value < LEVEL
        and f"The residuals are still autocorrelated (p = {p_value:.2g}), most at lag {squares.argmax() + 1}. "
        "Raise the order or try another family; "
        "if auto() chose this one, look for tones, outliers or nonlinearity."
    )
    return finding(
        "autocorrelation", [problem], f"No autocorrelation is left in the residuals (p = {p_value:.2g})."
    )


def steady_variance(residuals: Array, slack: float = 0.0) -> float:
    """Its p-value."""
    from scipy.fft import dct

    size = np.minimum(np.abs(residuals), 3 * np.nanstd(residuals))  # so that one outlier is not a change
    slow = dct(_standard(size), norm="ortho")[1:] ** 2 / np.isfinite(size).mean()
    counts = {min(count, len(size) // 8) for count in (3, 10, 30)}
    lags = min(5, len(size) // 4)
    p_values = [special.chdtrc(count, slow[:count].sum()) for count in counts]
    return _smallest([*p_values, special.chdtrc(lags, (_lag_scores(size, lags, slack) ** 2).sum())])


def variance(spec: Specification, residuals: Array) -> Finding:
    names, runs = spec.layout.names("sigma"), spec.data.shaped(residuals).swapaxes(0, 1)
    p_values = [steady_variance(run.ravel(), _slack(spec, names)) for run in runs]
    p_value, worst = _smallest(p_values), names[int(np.argmin(p_values))]
    size, slack = min(max(8, 2 * len(spec.bases[worst])), MAX_BASIS_SIZE), _slack(spec, [worst])
    larger = "closer knots" if slack else f"a larger basis, such as Spline({size})"
    problem = (
        p_value < LEVEL
        and f"The residuals' variance still changes (p = {p_value:.2g}). Give {worst} {larger}, or use a transform"
        f"{'' if spec.noise.is_volatile or spec.is_latent else ' or noise=GARCH()'}."
    )
    return finding("variance", [problem], f"The residuals' variance is steady (p = {p_value:.2g}).")


def _kurtosis(residuals: Array) -> float:
    return float((_standard(residuals[np.isfinite(residuals)]) ** 4).mean())


def tails(residuals: Array) -> Finding:
    from scipy import stats

    seen, kurtosis = residuals[np.isfinite(residuals)], _kurtosis(residuals)
    heavy = (
        len(seen) >= 20
        and kurtosis > _HEAVY
        and stats.kurtosistest(seen, alternative="greater").pvalue < LEVEL
    )
    problem = (
        bool(heavy)
        and f"The residuals have heavy tails for the model's noise (kurtosis {kurtosis:.1f}, against 3), which makes "
        "both stationarity tests too eager, above all for sigma. Use noise=StudentT(), outliers=True or a transform."
    )
    return finding(
        "tails",
        [problem],
        f"The residuals' tails suit the model's noise (kurtosis {kurtosis:.1f} on the normal scale).",
    )


def _enlarged(rows: Array) -> Basis:
    """These conditioned functions, and the smoothest cosines that they do not already span."""
    length = rows.shape[1]
    waves = _cosines(length, min(length, len(rows) + _EXTRA_FUNCTIONS))
    left = waves - np.linalg.solve(rows @ rows.T, rows @ waves.T).T @ rows
    extra = linalg.eigh(left @ left.T)[1][:, -min(_EXTRA_FUNCTIONS, length - len(rows) - 1) :].T @ left
    return Tabulated(np.vstack([rows, extra * np.sqrt(length)]).T, "enlarged")


def _basis_p_values(spec: Specification, theta: Array, kurtosis: float) -> dict[str, float]:
    """For each curve, the score test of a few more functions."""
    shared = {name: id(one) for name, one in spec.design.conditioned.items()}
    enlarged = {key: _enlarged(spec.design.rows(name)) for name, key in shared.items()}
    bases = {name: enlarged[key] for name, key in shared.items()}
    memory = spec.likelihood.predictor_memory or (200 if is_fractional_product(spec.process) else None)
    wide = dataclasses.replace(spec, bases=bases, likelihood=LevinsonDurbin(memory))
    start = wide.carry(spec, theta)
    information = spec.data.observed * wide.density.fisher(start, quick=True, exact_mean=True)
    # A standard normal prior's, so that a curve of which the values say nothing cannot be found wanting.
    information += np.eye(wide.size)
    # `own` embeds this model's coefficients in the wide one's; the scores are freed of their share.
    embeddings = (wide.design.rows(name) @ spec.design.rows(name).T / len(spec.series) for name in bases)
    own = block_diagonal(*embeddings, np.eye(len(spec.law.parameters)))
    share = information @ own @ inverse(cholesky(own.T @ information @ own)) @ own.T
    score, cov = (np.eye(wide.size) - share) @ wide.evaluate(start)[1], information - share @ information
    p_values = {}
    for name, part in wide.design.slices.items():
        extra = linalg.null_space(own[part, spec.design.slices[name]].T)
        statistic = (
            score[part] @ extra @ inverse(cholesky(extra.T @ cov[part, part] @ extra)) @ extra.T @ score[part]
        )
        statistic /= max(1, (kurtosis - 1) / 2) if name.startswith("sigma") else 1
        p_values[name] = float(special.chdtrc(extra.shape[1], np.nan_to_num(statistic)))
    return p_values


def _basis(spec: Specification, estimate: Estimate, residuals: Array) -> Finding:
    if spec.banded:
        return spacing(spec, estimate)
    if spec.grouping:
        return Finding(
            "basis", True, "Not checked: with by or pool, fit a larger basis and compare the bands."
        )
    if spec.data.observed < 4 * (spec.size + _EXTRA_FUNCTIONS):
        return Finding("basis", True, "Not checked: the series is too short for a larger basis.")
    if spec.size + _EXTRA_FUNCTIONS * len(spec.bases) > _MOST_COEFFICIENTS:
        return Finding("basis", True, "Not checked: the model is too large for a larger basis.")
    p_values = _basis_p_values(spec, estimate.theta, _kurtosis(residuals))
    cramped = [
        name for name in sorted(p_values, key=p_values.__getitem__) if p_values[name] * len(p_values) < LEVEL
    ]
    p_value = _smallest(list(p_values.values()))
    problem = (
        bool(cramped)
        and f"The basis is too small for {listed(cramped)} (p = {p_value:.2g}). Use a larger one there"
        + (" (the mean has its own argument, mean=)" if "mean" in cramped else "")
        + "; under AdaptivePrior a rich basis costs little."
    )
    return finding("basis", [problem], f"A larger basis would not fit better (p = {p_value:.2g}).")


def diagnose(spec: Specification, estimate: Estimate, residuals: xr.DataArray) -> Diagnosis:
    values = spec.density.normal_scores(estimate.theta)
    with limit_threads(), np.errstate(all="ignore"):
        checks = (
            autocorrelation(spec, values, estimate.theta),
            variance(spec, values),
            tails(values),
            _basis(spec, estimate, values),
        )
    scores = None if spec.noise.is_gaussian else values
    return Diagnosis((*estimate.findings, *checks), residuals, scores)
