"""Weighted sets of fitted models, over which results are averaged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.modelling.specification import Specification


@dataclass(frozen=True, eq=False)
class Member:
    """One model of the series, fitted. The weights of a set sum to 1."""

    spec: Specification
    estimate: Estimate
    weight: float


def shares(members: Sequence[Member], count: int) -> Array:
    """How many of `count` draws each member gets."""
    return np.diff(np.round(count * np.cumsum([0, *(member.weight for member in members)]))).astype(int)
