"""Isolated wild values: those that the values on both sides of them predict badly.

With pi the weights of an autoregression and e its errors, an error of size w in the value at t adds w pi[k] to
e[t + k]. Its least-squares size is sum(pi[k] e[t + k]) / sum(pi[k]^2). A value is wild if that is significant over
the whole series, on the local scale, and explains the errors better than a shock or a step at or beside t would.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.observation import Exact
from lsb_bayes.data.modelled import Run
from lsb_bayes.data.series import Series
from lsb_bayes.modelling.specification import Specification

_FALSE_ALARMS = 0.02  # the expected number in a Gaussian series
_SIDE = 60  # the values on each side that give the local scale
_MARGIN = 4.0  # in squared sd, by which another explanation must be better
_ROUNDS = 6
_MOST_ROWS = 20_000
_LARGEST_SHARE = 0.1
_ANSCOMBE, _OF_COUNTING = 3 / 8, 0.5  # the root of a Poisson count plus the first has the second as its sd


def is_true(outliers: Any) -> bool:
    return isinstance(outliers, bool | np.bool_) and bool(outliers)


def given_outliers(series: Series, outliers: Any) -> tuple[int, ...]:
    """The positions of the observed values, in every run, at the times that a user lists."""
    if outliers is None or isinstance(outliers, bool | np.bool_) or not np.size(outliers):
        return ()
    if np.asarray(outliers).dtype == bool:
        raise TypeError(
            "outliers takes True, False or times, not a mask. Pass the times at which it is True."
        )
    starts = np.arange(0, series.values.size, len(series))
    everywhere = (starts[:, None] + np.unique(series.positions(outliers))).ravel()
    return tuple(everywhere[np.isfinite(series.values[everywhere])].tolist())


def _local_scale(errors: Array) -> Array:
    """A robust sd from the noisier side of each time, so that an onset is not wild."""
    size = np.abs(errors)
    whole = max(np.quantile(size, 0.75) / 1.15, np.mean(size) / 2, 1e-12)
    if len(size) < 3 * _SIDE:
        return np.full(len(size), whole)
    centred = ndimage.percentile_filter(size, 75, _SIDE + 1, mode="mirror") / 1.15
    padded = np.pad(centred, _SIDE // 2, "edge")
    return np.maximum(np.maximum(padded[:-_SIDE], padded[_SIDE:]), 0.3 * whole)


def _autoregression(x: Array, trend: Array, lags: list[int]) -> tuple[Array, Array]:
    """The weights pi, and the errors, of a regression on `lags` and `trend` that large errors do not sway."""
    x = x - trend @ np.linalg.lstsq(trend, x.clip(*np.quantile(x, [0.01, 0.99])))[0]
    past = np.column_stack([np.ones(len(x)), *(np.r_[np.zeros(lag), x[:-lag]] for lag in lags)])
    rows = np.arange(max(lags), len(x))[:: 1 + len(x) // _MOST_ROWS]
    weight = np.ones(len(rows))
    for _ in range(3):
        phi = np.linalg.lstsq(past[rows] * weight[:, None], x[rows] * weight)[0]
        size = np.abs(x[rows] - past[rows] @ phi)
        weight = 1 / np.sqrt(1 + (size / (4 * np.median(size) + 1e-12)) ** 2)
    pi = np.zeros(max(lags) + 1)
    pi[0], pi[lags] = 1, -phi[1:]
    errors = x - past @ phi
    errors[: max(lags)] *= min(1, errors[rows].std() / (x.std() + 1e-300))  # these lack a past
    return pi, errors


def _ahead(values: Array, weights: Array) -> Array:
    """sum(weights[k] values[t + k]) at each t."""
    return np.correlate(np.r_[values, np.zeros(len(weights) - 1)], weights, "valid")


def find_outliers(spec: Specification) -> tuple[int, ...]:
    """Their positions, under this model's transform, differences and mean. Its process only suggests lags."""
    length, least_sd = len(spec.series), 0.0
    if spec.observation.counts:  # on the log scale every zero would be wild
        series, least_sd = spec.series.with_values(spec.series.measured.values + _ANSCOMBE), _OF_COUNTING
        spec = replace(spec, series=series, observation=Exact(), transform="sqrt")
    return tuple(run.number * length + at for run in spec.data.runs for at in _of_run(spec, run, least_sd))


def _of_run(spec: Specification, run: Run, least_sd: float) -> list[int]:
    data, seen = run.observations, run.observations.seen
    x, count = data.x.copy(), len(data.x)
    means = spec.layout.names("mean")[run.number % spec.layout.count :]
    trend = spec.design.rows(means[0])[:, run.start :].T if means else np.ones((count, 1))
    seasonal = {*spec.difference, *(int(lag) for factor in spec.process.factors for lag in factor.lags)}
    lags = {*range(1, 2 + min(9, count // 40)), *seasonal, *(lag + 1 for lag in seasonal)}
    used = sorted(lag for lag in lags if lag <= count // 4)[: max(1, count // 10)]
    threshold, sizes = special.chdtri(1, _FALSE_ALARMS / count / len(spec.data.runs)), np.zeros(count)
    for _ in range(_ROUNDS):
        pi, errors = _autoregression(x, trend, used)
        # Stand-ins spoil the errors after a gap.
        clean = np.convolve(~seen, data.taps != 0)[:count] == 0
        clean &= np.convolve(~clean, np.abs(pi) > 0.2)[:count] == 0
        if clean.sum() < 8:
            break
        precision, pi = np.zeros(count), np.convolve(pi, data.taps)
        precision[clean] = _local_scale(errors[clean]).clip(least_sd / run.units[1]) ** -2
        score, information = _ahead(errors * precision, pi), _ahead(precision, pi**2) + 1e-300
        gain, step = score**2 / information, np.cumsum(np.r_[pi, np.zeros(10)])
        as_step = _ahead(errors * precision, step) ** 2 / (_ahead(precision, step**2) + 1e-300)
        rival = ndimage.maximum_filter1d(np.maximum(errors**2 * precision, as_step), 3)
        rival *= 1 - len(used) / count  # the weights' own error alone would favour it by that share
        wild = seen & (gain > threshold) & (gain > rival - _MARGIN)
        wild &= gain == ndimage.maximum_filter1d(gain, 2 * len(pi) - 1)
        wild[-1] = False  # only what follows can tell a wild value from a new state
        if not wild.any() or (wild | (sizes != 0)).sum() > _LARGEST_SHARE * count:
            break
        found = np.where(wild | (sizes != 0), score / information, 0)
        sizes += found
        x -= np.convolve(found, data.taps)[:count]
    return (np.flatnonzero(sizes) + run.start).tolist()
