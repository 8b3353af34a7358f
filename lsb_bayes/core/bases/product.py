"""A season or a covariate whose coefficients are curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases.base import Basis, Constant
from lsb_bayes.core.bases.local import LocalSpline
from lsb_bayes.core.bases.seasonal import Seasonal
from lsb_bayes.data.series import Series


def pairwise_products(first: Array, second: Array) -> Array:
    """Each column of the `first` times each of the `second`, whose columns run fastest."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


@dataclass(frozen=True, repr=False)
class Product(Basis):
    """Each function of the `carrier` times each of the `course`. `a * b` is `a`, then this for each term of `b`.

    A course that drifts is centred, so the carrier's own coefficients are their averages over time.

    >>> import lsb_bayes as lsb
    >>> (lsb.Covariates({"x": [2, 4]}) * lsb.Trend()).matrix(2).tolist()
    [[1.0, 2.0, -0.5], [1.0, 4.0, 1.0]]
    """

    carrier: Basis = Constant()
    course: Basis = Constant()

    regressor = True

    def __post_init__(self) -> None:
        course, period = self.course, self.carrier.season
        if isinstance(course, LocalSpline):  # a band cannot hold products, so they are tabulated
            course = replace(course, natural_up_to=course.intervals)
        if isinstance(course, Seasonal) and period:
            # Any faster, and the products of two of the carrier's harmonics would be the same function.
            most = int(np.ceil(course.period / period / 2)) - 1
            if most < 1:
                raise ValueError(f"In {self!r}, the second season must be over twice as long as the first.")
            course = Seasonal(course.period, min(most, int(course.ranks().max())))
        object.__setattr__(self, "course", course)

    def __len__(self) -> int:
        return 1 + (len(self.carrier) - 1) * (len(self.course) - 1)

    def __repr__(self) -> str:
        return f"{self.carrier!r} * {self.course!r}"

    @property
    def terms(self) -> tuple[Basis, ...]:
        return (self,)

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self.carrier.steady and self.course.steady

    @property
    def frequencies(self) -> list[float]:
        pairs = [(own, other) for own in self.carrier.frequencies for other in self.course.frequencies]
        return [own + sign * other for own, other in pairs for sign in (1, -1)]

    def courses(self, length: int, steps: int = 0, linear: bool = False) -> Array:
        """The course's functions, shaped (length + steps, size - 1). Past the end they go on as a curve's would."""
        if self.course.regressor:
            return self.course.matrix(length + steps)[:, 1:]
        own = self.course.matrix(length)[:, 1:]
        slope = (own[-1] - own[-2]) * (linear or self.course.continues)
        return np.vstack([own, own[-1] + np.outer(np.arange(1, steps + 1), slope)]) - own.mean(0)

    def continued(self, length: int, steps: int, linear: bool) -> Array:
        return pairwise_products(
            self.carrier.matrix(length + steps)[:, 1:], self.courses(length, steps, linear)
        )

    def departures(self, u: Array) -> Array:
        return self.continued(len(u), 0, False)

    def _each(self, changed: Callable[[Basis], Basis]) -> Basis:
        return changed(self.course).times(changed(self.carrier))

    def resolve(self, length: int) -> Basis:
        return self._each(lambda factor: factor.resolve(length))

    def aligned(self, series: Series) -> Basis:
        return self._each(lambda factor: factor.aligned(series))

    def resized(self, length: int, new: int) -> Basis:
        return self._each(lambda factor: factor.resized(length, new))

    def knots(self, length: int) -> Sequence[float]:
        return self.course.knots(length)
