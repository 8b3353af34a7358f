"""Scoring forecasts out of sample, from rolling origins."""

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, positive_number, whole_number
from lsb_bayes._support.progress import progress
from lsb_bayes.inference.estimate import Options
from lsb_bayes.inference.fitting import posterior
from lsb_bayes.modelling.building import resized
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import unplaced
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.results.forecasting.forecasts import forecast
from lsb_bayes.results.forecasting.future import warn_if_frozen


def _crps(paths: Array, actual: Array) -> Array:
    """The continuous ranked probability score of each column's sample."""
    weights = (2 * np.arange(1, len(paths) + 1) - len(paths) - 1) / len(paths) ** 2
    return np.abs(paths - actual).mean(0) - np.tensordot(weights, np.sort(paths, axis=0), 1)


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
    if (series := spec.series).irregular is not None:
        raise ValueError(
            "Forecasts are for the times of a grid, so irregular ones have none to score. See az.loo."
        )
    first = round(positive_number(start, "start", below=1) * len(series))
    steps = whole_number(steps, "steps", 1, len(series) - first)
    lengths = np.unique(
        np.linspace(first, len(series) - steps, whole_number(origins, "origins", 1, 10_000)).round()
    )
    resized(spec, series.head(first))
    warn_if_frozen(spec)
    options = Options.build("mle" if estimate.method == "mle" else "map", estimate.seed, progressbar=False)
    values = series.labelled(series.values).transpose("time", ...).to_numpy()
    scores = np.empty((3, len(lengths), steps, *values.shape[1:]))
    with progress("Refitting", len(lengths), progressbar, "origin") as bar:
        for i, length in enumerate(lengths.astype(int)):
            head, actual = resized(spec, series.head(length)), values[length : length + steps]
            ahead = forecast(
                posterior(unplaced(head), options), steps, extrapolate, ci_prob, False, 400, None
            )
            covered = (ahead["lower"].to_numpy() <= actual) & (actual <= ahead["upper"].to_numpy())
            scores[0, i] = actual - ahead["estimate"].to_numpy()
            scores[1, i] = _crps(ahead["draws"].to_numpy(), actual)
            scores[2, i] = np.where(np.isnan(actual), np.nan, covered)
            bar.update()
    variables = {
        name: (("origin", "step", *series.labels), one)
        for name, one in zip(("error", "crps", "covered"), scores, strict=True)
    }
    coords = {
        "origin": series.time[lengths.astype(int) - 1].rename("origin"),
        "step": np.arange(1, steps + 1),
    }
    return xr.Dataset(variables, coords | series.labels, {"ci_prob": ci_prob, "units": series.units or ""})
