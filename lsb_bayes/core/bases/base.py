"""What every basis is, and the sum of several."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes._support.described import Described
from lsb_bayes.data.series import Series

MAX_BASIS_SIZE = 256


def sample_times(length: int) -> Array:
    return np.arange(1, length + 1) / length


@dataclass(frozen=True, repr=False)
class Basis(Described, ABC):
    """A set of functions of u. A new basis needs only `__len__` and `departures`.

    Attributes
    ----------
    steady
        Whether a curve that follows it still counts as unchanging, as under a season.
    continues
        Whether forecasts carry its last slope on, even where other terms hold their last value.
    regressor
        Whether its functions go on past the end, whatever T is, and, in the mean, describe the series' own
        level, so that they are differenced along with it.
    movable
        Whether its functions are breaks at unknown times.
    slight
        Whether its prior keeps it too small to count as change.
    """

    steady: ClassVar[bool] = False
    regressor: ClassVar[bool] = False
    movable: ClassVar[bool] = False
    slight: ClassVar[bool] = False

    def __add__(self, other: "Basis") -> "Basis":
        total = joined([self, other])
        with suppress(TypeError):  # some terms have no size until they meet a series
            check_size(total)
        return total

    def __mul__(self, other: "Basis") -> "Basis":
        first, second = self, check_basis(other, "Each factor of a product")
        if not _can_carry(first) or (first.season or 0) > (second.season or np.inf):
            first, second = second, first
        if not _can_carry(first) or any(term.carrier or term.slight for term in second.terms):
            raise TypeError(
                f"Cannot multiply {self!r} by {other!r}. A product is of Covariates or a season, and the basis that "
                "its coefficients follow, as in Covariates(x) * Spline(5) or Seasonal(12) * Breaks()."
            )
        each = (
            [own, *(term.times(one) for one in own.carriers for term in second.terms)] for own in first.terms
        )
        return joined(term for terms in each for term in terms) + Constant()

    def times(self, carrier: "Basis") -> "Basis":
        """This term as the course of the coefficients of another."""
        from lsb_bayes.core.bases.product import Product

        return Product(carrier, self) if self.terms and carrier.terms else Constant()

    @property
    def carrier(self) -> "Basis | None":
        """If it is a product, the season or the covariate whose coefficients follow its `course`."""
        return None

    @property
    def course(self) -> "Basis":
        """Itself, without any carrier."""
        return self

    @property
    def carriers(self) -> tuple["Basis", ...]:
        """Its parts whose coefficients change together, in a product."""
        return (self,)

    @property
    def subject(self) -> str:
        """The name of its carrier among the results, or nothing."""
        if self.carrier is None:
            return ""
        return f"season {self.carrier.season}" if self.carrier.season else str(self.carrier.labels()[0])

    def positions(self, other: "Basis") -> list[int]:
        """Which of its departures are the other's, if they all are."""
        return list(range(len(self) - 1)) if self.season and self == other else []

    def among(self, terms: Sequence["Basis"]) -> "Basis":
        """This carrier as a part of the sum of these `terms`."""
        return self.beside(terms)

    def __bool__(self) -> bool:
        return True

    @property
    def continues(self) -> bool:
        return False

    @property
    def changes(self) -> bool:
        """Whether a curve that follows this term counts as changing."""
        return len(self) > 1 and not (self.steady or self.slight)

    @property
    def smooth_part(self) -> "Basis":
        """Without any jumps at given times."""
        return self

    @property
    def drifts(self) -> bool:
        """Whether this term lets its curve change smoothly."""
        return self.smooth_part.changes and not self.regressor

    def first_samples(self, length: int) -> list[int]:
        """That of each new state, if it has jumps at given times."""
        return []

    def without_drift(self) -> "Basis":
        return Constant() if self.drifts else self

    def without_jump(self, start: int, length: int) -> "Basis":
        return self

    @property
    def local(self) -> bool:
        """Whether it has so many functions, each over a short stretch, that they are never tabulated."""
        return False

    @property
    def terms(self) -> tuple["Basis", ...]:
        """The bases that this is the sum of: none for a constant, and most often just itself."""
        return (self,) if len(self) > 1 else ()

    @property
    def as_written(self) -> list["Basis"]:
        """Its terms, less those that the next one, a product, brings with it."""
        return [one for one, after in pairwise([*self.terms, Constant()]) if after.carrier != one]

    @abstractmethod
    def __len__(self) -> int:
        """The number of functions, counting the constant."""

    @abstractmethod
    def departures(self, u: Array) -> Array:
        """The functions after the constant at the sample times `u`, shaped (T, size - 1)."""

    def matrix(self, length: int) -> Array:
        """The basis as written, at u = 1/T, .., 1; shaped (T, size)."""
        ones = np.ones((length, 1))
        if len(self) == 1:
            return ones
        if np.shape(departures := self.departures(sample_times(length))) != (length, len(self) - 1):
            raise TypeError(
                f"The departures of {self!r} must be shaped {(length, len(self) - 1)}, not {np.shape(departures)}."
            )
        return np.hstack([ones, departures])

    @property
    def tabulated(self) -> "Basis":
        """Without any local term."""
        local = any(term.local for term in self.terms)
        return joined(term for term in self.terms if not term.local) if local else self

    @property
    def ordinary(self) -> "Basis":
        """With any local spline of few knots as the ordinary `Spline` that has as many, and so needs no band."""
        return self

    @property
    def season(self) -> float | None:
        """The period in samples, if it is a season."""
        return None

    @property
    def frequencies(self) -> list[float]:
        """Those of its functions in cycles per sample, if they are sinusoids."""
        return []

    def continued(self, length: int, steps: int, linear: bool) -> Array:
        """A regressor's departures, with `steps` more rows."""
        return self.matrix(length + steps)[:, 1:]

    def table_of(self, length: int) -> Any:
        """As `matrix`, but sparse if a term is local."""
        if not any(term.local for term in self.terms):
            return self.matrix(length)
        parts = (term.table_of(length)[:, 1:] for term in self.terms)
        return sparse.hstack([sparse.csr_array(one) for one in (np.ones((length, 1)), *parts)], format="csr")

    def knots(self, length: int) -> Sequence[float]:
        """The u after which the functions start a new smooth piece. Only speed depends on this."""
        return ()

    def resolve(self, length: int) -> "Basis":
        """A plain copy for a series of this length, which can be hashed, pickled and saved."""
        return self

    def head(self, fraction: float) -> "Basis":
        """The basis for the first `fraction` of the series."""
        return self

    def beside(self, terms: Sequence["Basis"]) -> "Basis":
        """This basis as one of the `terms` of a sum."""
        return self

    def aligned(self, series: Series) -> "Basis":
        """As `resolve`, with any table of its own matched to the times of the series."""
        return self.resolve(len(series))

    def resized(self, length: int, new: int) -> "Basis":
        """The basis for the series cut or continued from `length` to `new` values. Events keep their samples."""
        return self.head(new / length)

    def slices(self) -> list[tuple["Basis", slice]]:
        """Each term, with its part of the coefficients."""
        edges = accumulate((len(term) - 1 for term in self.terms), initial=1)
        pairs = zip(self.terms, pairwise(edges), strict=True)
        return [(term, slice(*ends)) for term, ends in pairs if len(term) > 1]

    def labels(self) -> list[str | None]:
        """Each departure's name, if it has one."""
        return [None] * (len(self) - 1)

    def coefficient_names(self) -> list[int] | list[str]:
        """The positions of the coefficients, or as text if any has a name to take its position's place."""
        if not any(labels := self.labels()):
            return list(range(len(self)))
        return [label or str(i) for i, label in enumerate([None, *labels])]

    def ranks(self) -> Array | None:
        """What each departure's prior sd is divided by. With None the prior orders them, smoothest first."""
        return None

    def _whole(self, name: str, least: int, most: int) -> None:
        value = whole_number(getattr(self, name), f"The {name} of {type(self).__name__}", least, most)
        object.__setattr__(self, name, value)


def _can_carry(basis: Basis) -> bool:
    return bool(basis.terms) and all(
        one.regressor and not (one.movable or one.carrier) for one in basis.terms
    )


def _is_spare(terms: Sequence[Basis], place: int) -> bool:
    """Whether a term came with a product, and the sum has its functions without it."""
    term = terms[place]
    holders = (i for i, one in enumerate(terms) if i != place and one.positions(term))
    return any(one.carrier and term.positions(one.carrier) for one in terms) and any(
        i < place or not term.positions(terms[i]) for i in holders
    )


def check_basis(basis: object, name: str = "basis") -> Basis:
    if not isinstance(basis, Basis):
        raise TypeError(f"{name} must be a basis such as Spline(5) or Constant(), not {basis!r}.")
    return basis


def check_size(basis: Basis) -> Basis:
    if (size := len(basis.tabulated)) > MAX_BASIS_SIZE:
        raise ValueError(f"This sum has {size} functions, and the limit for a basis is {MAX_BASIS_SIZE}.")
    return basis


@dataclass(frozen=True, repr=False)
class Constant(Basis):
    """A curve that does not change.

    >>> Constant().matrix(2).tolist()
    [[1.0], [1.0]]
    """

    def __len__(self) -> int:
        return 1

    def departures(self, u: Array) -> Array:
        return np.empty((len(u), 0))


@dataclass(frozen=True, repr=False)
class Sum(Basis):
    """What `a + b` makes: one constant, then each term's other functions. Each term has its own learned scale.

    >>> import lsb_bayes as lsb
    >>> basis = lsb.Spline(4) + lsb.Seasonal(12, 2)
    >>> len(basis), basis.terms
    (8, (Spline(4), Seasonal(12, harmonics=2)))
    """

    parts: tuple[Basis, ...]

    def __post_init__(self) -> None:
        terms = [term for part in self.parts for term in check_basis(part, "Each term of a sum").terms]
        if any(term.carrier for term in terms):
            terms = [term for i, term in enumerate(terms) if not _is_spare(terms, i)]
        if repeated := [term for i, term in enumerate(terms) if term in terms[:i]]:
            raise ValueError(f"{repeated[0]!r} is in the sum twice.")
        terms = [term.beside(terms) for term in terms]
        parts = (term.course.times(term.carrier.among(terms)) if term.carrier else term for term in terms)
        object.__setattr__(self, "parts", tuple(parts))

    def __len__(self) -> int:
        return 1 + sum(len(term) - 1 for term in self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.as_written))

    @property
    def terms(self) -> tuple[Basis, ...]:
        return self.parts

    @property
    def ordinary(self) -> Basis:
        return joined(term.ordinary for term in self.parts)

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({at for term in self.parts for at in getattr(term, "breaks", ())}))

    def departures(self, u: Array) -> Array:
        return np.hstack([term.matrix(len(u))[:, 1:] for term in self.parts])

    def knots(self, length: int) -> Sequence[float]:
        return [knot for term in self.parts for knot in term.knots(length)]

    def resolve(self, length: int) -> Basis:
        return joined(term.resolve(length) for term in self.parts)

    def aligned(self, series: Series) -> Basis:
        return joined(term.aligned(series) for term in self.parts)

    def resized(self, length: int, new: int) -> Basis:
        return joined(term.resized(length, new) for term in self.parts)

    def labels(self) -> list[str | None]:
        return [label for term in self.parts for label in term.labels()]


def joined(bases: Iterable[Basis]) -> Basis:
    """The sum of any number of bases: `Constant()` for none, and a lone term as itself."""
    total = Sum(tuple(bases))
    return total if len(total.terms) > 1 else next(iter(total.terms), Constant())
