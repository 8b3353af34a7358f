"""What a container holds, before it is checked."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lsb_bayes.data.timeline import MAX_LENGTH


@dataclass(frozen=True)
class Parts:
    """A series' values, not yet checked, and all that its container says about them."""

    values: Any
    index: pd.Index | None = None
    name: Any = None
    attrs: Mapping[Any, Any] = field(
        default_factory=dict
    )  # "fs", "units", "start_time" and those of `History`
    time_unit: str | None = None
    notes: tuple[str, ...] = ()


def is_instance(y: Any, module: str, name: str) -> bool:
    """`isinstance` without an import: no object of a class exists before its module is loaded."""
    return isinstance(y, getattr(sys.modules.get(module), name, ()))


def check_shape(shape: tuple[int, ...]) -> None:
    length = math.prod(shape)
    if length not in shape:  # a single row or column will do
        advice = (
            "Choose one column, name the axes with dims=, or use fit_many for all."
            if shape
            else "Give a list or an array."
        )
        raise ValueError(f"The series must be one-dimensional, but its shape is {tuple(shape)}. {advice}")
    if length > MAX_LENGTH:
        raise ValueError(
            f"The series is too long: {length:,} values, and the limit is {MAX_LENGTH:,}. "
            "Analyse a part, or resample it."
        )


def check_total(count: int) -> None:
    """Over all the channels and trials."""
    if count > 10 * MAX_LENGTH:
        raise ValueError(f"There are too many values: the limit is {10 * MAX_LENGTH:,} in all.")
