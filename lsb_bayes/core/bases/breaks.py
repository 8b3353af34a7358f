"""Jumps and changes of slope at unknown times."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.bases.base import MAX_BASIS_SIZE, Basis, Constant
from lsb_bayes.core.bases.product import pairwise_products
from lsb_bayes.data.series import Series
from lsb_bayes.data.transforms import differenced, taps_of

MOST_BREAKS = MAX_BASIS_SIZE - 1
LEAST_STATE = 3  # samples between two breaks, or a break and an end: anything briefer is an outlier
SIZE_SD = 2.0  # in units of tau: a jump of 2 tau half-way through moves a curve by tau in root mean square
_STEPS_PER_JUMP = 4  # in a differenced series, a jump is many times the size of a usual step
_BENDS_PER_SERIES = 6  # a bend of size 1 moves a curve as far as a jump of size 1 in this share of the series


@dataclass(frozen=True, repr=False)
class Movable(Basis):
    """A term with a function for each break, whose first sample is in `starts`.

    A user gives only the `count`. Inference tries many `starts`, and the prior of the sizes is the same for all.
    With a `carrier`, each break has a size for each of the carrier's functions. The breaks then run fastest.
    """

    count: int | None = None
    starts: tuple[int, ...] = ()
    carrier: Basis | None = None

    kind: ClassVar[str]
    movable = True
    regressor = True

    def __post_init__(self) -> None:
        if self.count is not None:
            self._whole("count", 1, MOST_BREAKS)
        starts = tuple(whole_number(start, "A break's start", 1) for start in self.starts)
        object.__setattr__(self, "starts", starts)

    def __repr__(self) -> str:
        if self.carrier:
            return f"{self.carrier!r} * {self.course!r}"
        return super().__repr__().replace("count=", "")

    def __len__(self) -> int:
        return 1 + self.width * len(self.starts)

    @property
    def width(self) -> int:
        """The number of sizes of one break."""
        return len(self.carrier) - 1 if self.carrier else 1

    @property
    def shares(self) -> Array:
        """Their prior sds, relative to that of a plain break."""
        sd = 1 / np.asarray(self.carrier.ranks() if self.carrier else [1])
        return sd / np.linalg.norm(sd)

    @property
    def course(self) -> Self:
        return dataclasses.replace(self, carrier=None)

    def times(self, carrier: Basis) -> Basis:
        return dataclasses.replace(self, carrier=carrier) if carrier.terms else Constant()

    def is_like(self, other: Basis) -> bool:
        """Whether the other is the same term, but for its breaks."""
        return type(other) is type(self) and other.subject == self.subject

    @property
    def terms(self) -> tuple[Basis, ...]:
        return (self,)

    @staticmethod
    @abstractmethod
    def shape(since: Array) -> Array:
        """One break's function, from the samples since its start."""

    @abstractmethod
    def unit(self, length: int, lags: tuple[int, ...] = ()) -> float:
        """What `shape` is divided by, so that sizes of about 1 are usual in the modelled series."""

    def units(self, length: int, lags: tuple[int, ...] = ()) -> Array:
        """As `unit`, for each size of a break."""
        if self.carrier:
            return self.unit(length) * _carried(self.carrier, length, lags)[1]
        return np.array([self.unit(length, lags)])

    def at(self, starts: Iterable[int]) -> Self:
        return dataclasses.replace(self, starts=tuple(map(int, starts)))

    def departures(self, u: Array) -> Array:
        shapes = self.shape(np.arange(len(u)) - np.array(self.starts, int)[:, None]).T  # each is contiguous
        return pairwise_products(self.carrier.matrix(len(u))[:, 1:], shapes) if self.carrier else shapes

    def averages(self, starts: Array, length: int, lags: tuple[int, ...] = ()) -> Array:
        """The mean over time of the function of a break at each of `starts`, once it is differenced at `lags`."""
        return _tabulated(type(self), length, lags)[1][2 * length - 1 - starts] / (length - sum(lags))

    def conditioned_rows(self, starts: Array, at: Array, length: int, lags: tuple[int, ...] = ()) -> Array:
        """The functions that the sizes in theta multiply, for breaks at `starts`; shaped (at, *starts.shape).

        They are differenced at `lags` and then centred. A start at `length` gives zeros: that break is absent.
        With a carrier they are not centred, and the second axis is `width` times as long.
        """
        at = at.reshape(-1, *[1] * starts.ndim)
        if self.carrier:
            scaled = _carried(self.carrier, length, lags)[0] / self.units(length, lags)
            rows = sum(
                tap * np.moveaxis(scaled[at - lag], -1, 1) * self.shape(at - lag - starts)[:, None]
                for lag, tap in enumerate(taps_of(lags))
                if tap
            )
            return np.reshape(rows, (len(at), -1, *starts.shape[1:])) * (at >= sum(lags))
        rows = _tabulated(type(self), length, lags)[0][length + at - starts] - self.averages(
            starts, length, lags
        )
        return rows * ((at >= sum(lags)) / self.unit(length, lags))

    def knots(self, length: int) -> Sequence[float]:
        return [(start + 0.5) / length for start in self.starts]

    def aligned(self, series: Series) -> Basis:
        return self.times(self.carrier.aligned(series)) if self.carrier else self

    def resized(self, length: int, new: int) -> Basis:
        kept = self.at(start for start in self.starts if start <= new - max(LEAST_STATE, self.width + 1))
        return kept.times(self.carrier.resized(length, new)) if self.carrier else kept

    def beside(self, terms: Sequence[Basis]) -> Basis:
        if sum(type(term) is type(self) and term.carrier == self.carrier for term in terms) > 1:
            raise ValueError(f"{type(self).__name__} is in the sum twice. Give it the whole count once.")
        return self


@lru_cache(maxsize=8)
def _tabulated(kind: type[Movable], length: int, lags: tuple[int, ...]) -> tuple[Array, Array]:
    """A break's differenced function from `length` samples before its start, and the running sum of that."""
    changes = differenced(kind.shape(np.arange(-length - sum(lags), length)), lags)
    return changes, np.cumsum(changes)


@lru_cache(maxsize=8)
def _carried(carrier: Basis, length: int, lags: tuple[int, ...]) -> tuple[Array, Array]:
    """Its functions, and their root mean squares once differenced."""
    functions = carrier.matrix(length)[:, 1:]
    return functions, np.sqrt(np.mean(differenced(functions, lags) ** 2, 0))


@dataclass(frozen=True, repr=False)
class Breaks(Movable):
    """Jumps at unknown times: `count` of them, or as many as the data show.

    The curves of `basis` share their times, and the mean has its own. Each coefficient after the first is one jump's
    height, on the link scale or in the units of the mean. Every band includes the doubt about their times and number.

    >>> import numpy as np, lsb_bayes as lsb
    >>> y = np.random.default_rng(0).standard_normal(100) + 6 * (np.arange(100) >= 40)
    >>> lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), mean=lsb.Breaks(1)).fit("map").changes().time.tolist()
    [40]
    """

    kind = "jump"

    @staticmethod
    def shape(since: Array) -> Array:
        return 1.0 * (since >= 0)

    def unit(self, length: int, lags: tuple[int, ...] = ()) -> float:
        return 1 / _STEPS_PER_JUMP if lags else 1.0


@dataclass(frozen=True, repr=False)
class Bends(Movable):
    """Changes of slope at unknown times, as `Breaks`. Each coefficient is the change of slope per sample.

    The curve is flat before the first bend; `Trend() + Bends()` gives it a slope there too.

    >>> Bends(starts=(2,)).matrix(5)[:, 1].tolist()
    [0.0, 0.0, 1.0, 2.0, 3.0]
    """

    kind = "bend"

    @staticmethod
    def shape(since: Array) -> Array:
        return np.maximum(since + 1.0, 0)

    def unit(self, length: int, lags: tuple[int, ...] = ()) -> float:
        return float(max(lags)) if lags else length / _BENDS_PER_SERIES
