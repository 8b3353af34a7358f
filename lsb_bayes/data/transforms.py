"""Power transforms and differences: invertible maps from a series to the one that is modelled."""

from collections.abc import Iterable
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array, one_of, whole_number

type Transform = str | float | None

_POWERS = {"log": 0.0, "sqrt": 0.5}
_MOST_DIFFERENCES = 4
_LARGEST_POWER = 5


def check_transform(transform: Any) -> Transform:
    if transform is None or isinstance(transform, str):
        return transform if transform is None else one_of(transform, "transform", _POWERS)
    if isinstance(transform, bool) or not isinstance(transform, Real):
        raise TypeError(f'transform must be None, "log", "sqrt" or a Box-Cox power, not {transform!r}.')
    if not abs(float(transform)) <= _LARGEST_POWER:
        raise ValueError(f"A Box-Cox power must lie within ±{_LARGEST_POWER}, not {transform}.")
    return float(transform)


def power_of(transform: Transform) -> float:
    return 1.0 if transform is None else _POWERS[transform] if isinstance(transform, str) else transform


def transformed(y: Array, transform: Transform) -> Array:
    """The square root of `y`, or its Box-Cox transform (y^power - 1) / power, which is the log at power 0."""
    if transform is None:
        return y
    takes_zero = power_of(transform) > 0
    if (outside := y < 0 if takes_zero else y <= 0).any():
        at, advice = int(outside.argmax()), "Add a constant first" if np.nanmin(y) < 0 else 'Use "sqrt"'
        raise ValueError(
            f"transform={transform!r} needs {'non-negative' if takes_zero else 'positive'} values, but the one at "
            f"position {at} is {y[at]:g}. {advice}, or use no transform."
        )
    return np.sqrt(y) if transform == "sqrt" else special.boxcox(y, power_of(transform))


def untransformed(w: Array, transform: Transform) -> Array:
    """The inverse of `transformed`. What lies past the end of its range is taken to be at that end."""
    if transform is None:
        return w
    if transform == "sqrt":
        return np.maximum(w, 0) ** 2
    with np.errstate(all="ignore"):
        power = power_of(transform)
        log_y = np.log1p(np.maximum(power * w, -1)) / power if power else w
        return np.exp(np.clip(log_y, None if power > 0 else -700, 700))


def log_slope(y: Array, transform: Transform) -> Array:
    """The log of the transform's derivative at `y`.

    A root is infinitely steep at zero, so a zero stands for anything below half of the least positive value.
    """
    if transform is None:
        return np.zeros(np.shape(y))
    power, zero = power_of(transform), y == 0
    slope = (power - 1) * np.log(np.where(zero, np.min(y[y > 0], initial=np.inf) / 2, y))
    if power > 0:
        slope -= zero * np.log(power)
    return slope - np.log(2) if transform == "sqrt" else slope


def check_difference(difference: Any) -> tuple[int, ...]:
    """The lags, in rising order."""
    if difference is None or (np.ndim(difference) == 0 and difference == 0):
        return ()
    lags = (
        difference if isinstance(difference, Iterable) and not isinstance(difference, str) else [difference]
    )
    checked = sorted(whole_number(lag, "The lag of a difference", 1) for lag in lags)
    whole_number(len(checked), "The number of differences", 0, _MOST_DIFFERENCES)
    return tuple(checked)


def taps_of(lags: tuple[int, ...]) -> Array:
    """The coefficients of the product of 1 - z^lag over these lags, from z^0 up."""
    return reduce(np.convolve, (np.r_[1.0, np.zeros(lag - 1), -1.0] for lag in lags), np.ones(1))


def differenced(values: Array, lags: tuple[int, ...]) -> Array:
    """Along the first axis, which becomes shorter by the sum of the lags."""
    for lag in lags:
        values = values[lag:] - values[:-lag]
    return values


def undifferenced(differences: Array, lags: tuple[int, ...], past: Array) -> Array:
    """The values that follow `past` and have these differences, along the last axis of both."""
    if not lags:
        return differences
    *earlier, lag = lags
    before = differenced(past.T, tuple(earlier)).T[..., -lag:]
    values = np.concatenate([np.broadcast_to(before, (*differences.shape[:-1], lag)), differences], axis=-1)
    for phase in range(lag):
        values[..., phase::lag] = values[..., phase::lag].cumsum(-1)
    return undifferenced(values[..., lag:], tuple(earlier), past)
