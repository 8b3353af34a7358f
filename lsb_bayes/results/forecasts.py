"""Forecasts, with the uncertainty of the curves in their bands, and their score out of sample."""

import dataclasses
from collections.abc import Callable

import numpy as np
import xarray as xr

from lsb_bayes.core.checks import Array, Seed, generator, one_of, positive_number, whole_number
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.core.gaps import Gaps
from lsb_bayes.core.predictors import Predictors
from lsb_bayes.core.progress import progress
from lsb_bayes.core.series import check_values
from lsb_bayes.inference.estimate import Estimate, Options
from lsb_bayes.inference.estimate import estimate as fit_model
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.bands import band_dataset, straying
from lsb_bayes.results.boundary import NearLimit

RULES = ("hold", "linear")
_MOST_VALUES = 50_000_000


def _shocks(paths: int, steps: int, rng: np.random.Generator) -> Array:
    """Standard normals in opposite pairs and, if there are enough, with exactly unit covariance."""
    half = rng.standard_normal(((paths + 1) // 2, steps))
    if len(half) >= 4 * steps:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.stack([half, -half], axis=1).reshape(-1, steps)[:paths]


type _Curves = Callable[[Array, bool], Array]


def _curves(spec: Specification, estimate: Estimate, steps: int, linear: bool) -> _Curves:
    """A function from theta to the curves to forecast with: over the steps ahead, or over the past."""
    near_limit = NearLimit.of(spec, estimate)

    def on_link_scale(theta: Array, ahead: bool) -> Array:
        if not ahead:
            return spec.design.curves(theta)
        before, last = spec.design.curves(theta, slice(-2, None)).T
        return last[:, None] + linear * np.outer(last - before, np.arange(1, steps + 1))

    def curves(theta: Array, ahead: bool) -> Array:
        eta = on_link_scale(theta, ahead)
        if near_limit.rows:
            eta = near_limit.natural(eta, on_link_scale(estimate.theta, ahead))
        return _tame(spec, eta)

    return curves


def _pasts(
    spec: Specification, theta: Array, curves: _Curves, count: int, rng: np.random.Generator | None
) -> list[Array]:
    """The centred series with its gaps drawn, or without `rng` at their conditional mean."""
    past = spec.centred(theta)
    if not spec.has_gaps:
        return [past] * count
    eta, memory = curves(theta, False), spec.likelihood.predictor_memory
    try:
        gaps = Gaps(Predictors(spec.process, eta, len(past), memory, 0, spec.pieces), past)
        return [gaps.draw(rng) if rng else gaps.expected() for _ in range(count)]
    except np.linalg.LinAlgError:
        raise ValueError(
            "The curves are so poorly determined within the gaps that no forecast can cross them. "
            "Use a Bayesian method or a smaller basis, or trim the gap at the end."
        ) from None


def _paths(
    spec: Specification, theta: Array, shocks: Array, curves: _Curves, rng: np.random.Generator | None
) -> Array:
    """Standardised paths under one theta."""
    steps, eta = shocks.shape[1], curves(theta, True)
    ahead = Predictors(spec.process, eta, steps, spec.likelihood.predictor_memory, len(spec.series))
    pairs = zip(shocks, _pasts(spec, theta, curves, len(shocks), rng), strict=True)
    return np.array([ahead.simulate(*pair) for pair in pairs]) + spec.has_mean * eta[-1]


def _tame(spec: Specification, eta: Array) -> Array:
    """Curves kept where the recursions hold: a line, or a draw from an undetermined MLE, can leave that range."""
    count = len(spec.process.curves) - 1
    eta[:count] = eta[:count].clip(-LINK_LIMIT, LINK_LIMIT)
    eta[count] = eta[count].clip(-100, 100)
    return eta


def forecast(
    spec: Specification,
    estimate: Estimate,
    steps: int,
    extrapolate: str,
    ci_prob: float,
    simultaneous: bool,
    draws: int,
    random_seed: Seed,
) -> xr.Dataset:
    steps, draws = whole_number(steps, "steps", 1), whole_number(draws, "draws", 20)
    whole_number(steps * draws, "Steps times draws", 1, _MOST_VALUES)
    linear, ci_prob = (
        one_of(extrapolate, "extrapolate", RULES) == "linear",
        positive_number(ci_prob, "ci_prob", 1),
    )
    rng = generator(estimate.seed + 1 if random_seed is None else random_seed)
    time = spec.series.future(steps)
    with progress("Forecasting", None, False):
        curves = _curves(spec, estimate, steps, linear)
        thetas = rng.permutation(estimate.sample((draws + 1) // 2))
        shares = np.array_split(_shocks(draws, steps, rng), len(thetas))
        paths = np.vstack([_paths(spec, *pair, curves, rng) for pair in zip(thetas, shares, strict=True)])
        paths = np.nan_to_num(paths).clip(-1e100, 1e100)
        centre, lower, upper = np.quantile(paths, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
        if estimate.is_normal:
            centre = _paths(spec, estimate.theta, np.zeros((1, steps)), curves, None)[0]
    lower, upper = np.minimum(lower, centre), np.maximum(upper, centre)
    if simultaneous:
        widening = max(1, np.quantile(straying(paths.T, centre, lower, upper), ci_prob))
        lower, upper = centre + widening * (lower - centre), centre + widening * (upper - centre)
    shift, scale = spec.units
    fields = scale * np.array([centre, paths.std(0, ddof=1), lower, upper]) + shift * np.array(
        [[1], [0], [1], [1]]
    )
    kind = "simultaneous (over time)" if simultaneous else "pointwise"
    about = {"band": f"{100 * ci_prob:g}% {kind} prediction band", "ci_prob": ci_prob}
    about |= {"method": estimate.method, "extrapolate": extrapolate}
    attrs = {"long_name": spec.series.name, "units": spec.series.units}
    result = band_dataset(fields, {"time": spec.series.time_coordinate(time)}, about, attrs)
    return result.assign(draws=(("draw", "time"), shift + scale * paths, result["estimate"].attrs))


def _head(spec: Specification, length: int) -> Specification:
    """The same model for the first `length` values."""
    shortened = {id(basis): basis.head(length / len(spec.series)) for basis in spec.bases.values()}
    bases = {name: shortened[id(basis)] for name, basis in spec.bases.items()}
    head = dataclasses.replace(spec, series=spec.series.head(length), bases=bases)
    check_values(head.series.values)
    head.check()
    return head


def _crps(paths: Array, actual: Array) -> Array:
    """The continuous ranked probability score of each column's sample."""
    weights = (2 * np.arange(1, len(paths) + 1) - len(paths) - 1) / len(paths) ** 2
    return np.abs(paths - actual).mean(0) - weights @ np.sort(paths, axis=0)


def backtest(
    spec: Specification,
    estimate: Estimate,
    steps: int,
    origins: int,
    start: float,
    extrapolate: str,
    ci_prob: float,
    progressbar: bool,
) -> xr.Dataset:
    series = spec.series
    first = round(positive_number(start, "start", below=1) * len(series))
    steps = whole_number(steps, "steps", 1, len(series) - first)
    lengths = np.unique(
        np.linspace(first, len(series) - steps, whole_number(origins, "origins", 1, 10_000)).round()
    )
    _head(spec, first)
    options = Options.build("mle" if estimate.method == "mle" else "map", estimate.seed, progressbar=False)
    scores = np.empty((3, len(lengths), steps))
    with progress("Refitting", len(lengths), progressbar, "origin") as bar:
        for i, length in enumerate(lengths.astype(int)):
            head, actual = _head(spec, length), series.values[length : length + steps]
            ahead = forecast(head, fit_model(head, options), steps, extrapolate, ci_prob, False, 400, None)
            covered = (ahead["lower"].to_numpy() <= actual) & (actual <= ahead["upper"].to_numpy())
            scores[0, i] = actual - ahead["estimate"].to_numpy()
            scores[1, i] = _crps(ahead["draws"].to_numpy(), actual)
            scores[2, i] = np.where(np.isnan(actual), np.nan, covered)
            bar.update()
    variables = {
        name: (("origin", "step"), one)
        for name, one in zip(("error", "crps", "covered"), scores, strict=True)
    }
    coords = {
        "origin": series.time[lengths.astype(int) - 1].rename("origin"),
        "step": np.arange(1, steps + 1),
    }
    return xr.Dataset(variables, coords, {"ci_prob": ci_prob, "units": series.units or ""})
