"""Argument checks and the warning class that every layer shares."""

import os
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep  # warnings point past it, at the user's line

type Array = NDArray[Any]
type Seed = int | np.random.Generator | None


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands. The message says what to try."""


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    """`value` as an int within its limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {value}, above the limit of {most:,}.")
    return int(value)


def positive_number(value: Any, name: str, below: float = np.inf) -> float:
    """`value` as a float strictly between 0 and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < below:
        wanted = "positive and finite" if below == np.inf else f"strictly between 0 and {below:g}"
        raise ValueError(f"{name} must be {wanted}, not {value}.")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def generator(seed: Seed) -> np.random.Generator:
    """A random generator from an int, a Generator or None."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise TypeError(f"random_seed must be an int or a numpy Generator, not {seed!r}.")
    return np.random.default_rng(whole_number(seed, "random_seed", 0))
