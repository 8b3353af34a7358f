"""Priors on how much a curve changes.

A curve's departure from its level is expanded on functions with mean 0 and mean square 1, smoothest first, so
a prior does not depend on units or on how the basis is written. Levels have fixed, weak priors of their own.
"""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from lsb_bayes._support.checks import Array, positive_number
from lsb_bayes._support.described import Described


@dataclass(frozen=True, repr=False)
class Prior(Described, ABC):
    """Departure coefficient k is Normal(0, tau * profile[k]); tau is `scale`, or HalfNormal(scale) if learned."""

    scale: float = 0.5

    learned: ClassVar[bool]

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", positive_number(self.scale, "The prior's scale"))

    def __repr__(self) -> str:
        return super().__repr__().replace("()", f"(scale={self.scale})")

    @abstractmethod
    def profile(self, count: int) -> Array:
        """Relative standard deviations, whose squares sum to 1."""

    def scaled(self, factor: float) -> Self:
        return dataclasses.replace(self, scale=self.scale * factor)


@dataclass(frozen=True, repr=False)
class FixedPrior(Prior):
    """Each curve departs from its level by about `scale`, in root mean square on the link scale.

    >>> FixedPrior(0.5).profile(4).tolist()
    [0.5, 0.5, 0.5, 0.5]
    """

    learned = False

    def profile(self, count: int) -> Array:
        return np.ones(count) / np.sqrt(max(count, 1))


@dataclass(frozen=True, repr=False)
class AdaptivePrior(Prior):
    """Each curve learns its own amount of change, tau ~ HalfNormal(scale), on the link scale. The default.

    Coefficient k has a standard deviation proportional to tau k^-decay: curves that do not change shrink flat,
    and a basis that is too rich costs little. A larger `decay` favours smoother curves.

    >>> AdaptivePrior().profile(2).round(2).tolist()
    [0.94, 0.33]
    """

    decay: float = 1.5

    learned = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "decay", positive_number(self.decay, "decay", below=10))

    def profile(self, count: int) -> Array:
        sd = np.arange(1.0, count + 1) ** -self.decay
        return sd / np.linalg.norm(sd)


def check_prior(prior: object) -> Prior:
    if not isinstance(prior, Prior):
        raise TypeError(
            f"prior must be AdaptivePrior(), FixedPrior(), a dict of them, or Priors(), not {prior!r}."
        )
    return prior
