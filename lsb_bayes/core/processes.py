"""Process families. A family is a choice of factors; all else follows from them."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lsb_bayes._support.checks import Array, one_of, whole_number
from lsb_bayes._support.described import Described
from lsb_bayes.core.curves import LINK_LIMIT, Curve, Layout
from lsb_bayes.core.factors import (
    Autoregressive,
    Cepstral,
    Factor,
    Fractional,
    LagPolynomial,
    MovingAverage,
    SeasonalAutoregressive,
    SeasonalMovingAverage,
)
from lsb_bayes.kernels import layout as kernel_layout
from lsb_bayes.kernels.polynomials import multiply_out
from lsb_bayes.kernels.predictors.autocovariance import autocovariances

MAX_ORDER = 200
MAX_SEASONAL_LAG = 800


def flattened(eta: Array, shape: Array) -> Array:
    """Padded curves as the predictors take them: with the polynomial factors multiplied out."""
    padded = kernel_layout.pad_columns(eta)
    if not shape[kernel_layout.PRODUCT]:
        return padded
    polynomial_rows = eta[: shape[kernel_layout.POLYNOMIALS + kernel_layout.ORDER :: 3].sum()]
    return multiply_out(padded, shape, bool((polynomial_rows == polynomial_rows[:, :1]).all()))


@dataclass(frozen=True, repr=False)
class Process(Described, ABC):
    """A family of spectra. Methods take link-scale curves `eta`, shaped (curves, points), in curve order."""

    # Sigma over the series' own sd. Below this, the noise's variance is lost in the rounding of the series' own.
    least_sigma: ClassVar[float] = 1e-9

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may hold what an earlier release had cached."""
        vars(self).update({key: value for key, value in state.items() if key not in ("factors", "layout")})

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.name == "link":
                one_of(getattr(self, "link"), "link", ("identity", "log"))  # noqa: B009
            else:
                name = f"The order {field.name} of {type(self).__name__}"
                object.__setattr__(
                    self, field.name, whole_number(getattr(self, field.name), name, 0, MAX_ORDER)
                )

    @abstractmethod
    def compose(self) -> tuple[Factor, ...]:
        """The family's factors, in curve order."""

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        factors = tuple(factor for factor in self.compose() if factor.order)
        others = [factor.slot for factor in factors if not isinstance(factor, LagPolynomial)]
        names = [curve.name for factor in factors for curve in factor.curves]
        in_order = (
            others == sorted(set(others)) == [one.slot for one in factors[len(factors) - len(others) :]]
        )
        if not in_order or len(set(names)) < len(names):
            raise TypeError(
                f"{self!r} must list its factors once each, in the order: polynomials, cepstral, fractional."
            )
        for factor in factors:
            factor.check()
        return factors

    def on(self, channels: Sequence[str]) -> "Process":
        """This process for a series with these channels, or for one without any."""
        if channels:
            raise ValueError(
                f"For {self!r} the series must be one-dimensional, but there are {len(channels)} channels: "
                f"{list(channels)!r:.200}. Choose one, model them jointly with VAR(p), or use fit_many for each."
            )
        return self

    @cached_property
    def layout(self) -> Layout:
        return Layout(tuple(curve for factor in self.factors for curve in factor.curves))

    @property
    def curves(self) -> tuple[Curve, ...]:
        """The factors' curves, then sigma."""
        return self.layout.curves

    @property
    def long_memory(self) -> bool:
        return "delta" in self.layout.rows

    @property
    def season(self) -> int | None:
        """The period of its seasonal factors, if it has any."""
        return None

    @property
    def plain(self) -> "Process":
        """For one channel, and without seasonal factors."""
        return self

    def shape(self, memory: int | None = None) -> Array:
        """The process as the kernels take it."""
        shape = [0] * kernel_layout.POLYNOMIALS
        for factor in self.factors:
            factor.describe(shape)
        shape[kernel_layout.MEMORY] = min(memory or kernel_layout.UNLIMITED, kernel_layout.UNLIMITED)
        sides = [(one.sign, one.spacing) for one in self.factors if isinstance(one, LagPolynomial)]
        shape[kernel_layout.PRODUCT] = sides not in ([], [(1, 1)], [(-1, 1)], [(1, 1), (-1, 1)])
        return np.array(shape, np.int64)

    def split(self, eta: Array) -> Iterator[tuple[Factor, Array]]:
        """Each factor with its rows of `eta`."""
        first = 0
        for factor in self.factors:
            yield factor, eta[first : first + factor.order]
            first += factor.order

    def log_power(self, eta: Array, frequency: Array) -> Array:
        """log(2 pi f), shaped (points, F), at angular frequencies in (0, pi]; 0 too without long memory."""
        result = np.repeat(2 * self.layout.log_sigma(eta)[:, None], len(frequency), axis=1)
        for factor, rows in self.split(eta):
            result += factor.log_power(rows, frequency)
        return result

    def log_spectra(self, eta: Array, frequency: Array) -> Array:
        """`log_power` for each channel, shaped (points, channels, F)."""
        return self.log_power(eta, frequency)[:, None]

    def autocovariances(self, eta: Array, lags: Array) -> Array:
        """Each channel's own, shaped (points, channels, lags)."""
        flat = flattened(eta[: len(self.curves)].clip(-LINK_LIMIT, LINK_LIMIT), self.shape())
        unit = autocovariances(flat[:-1, : eta.shape[1]].T.copy(), self.shape(), lags)
        return (unit * np.exp(2 * self.layout.log_sigma(eta))[:, None])[:, None]

    def scale_shocks(self, eta: Array, log_gains: Array) -> None:
        """Change `eta` as if each channel's shocks were larger by these logs, shaped (channels, ...)."""
        eta[self.layout.part("sigma")] += log_gains

    def radius(self, eta: Array) -> Array:
        """At each point, a size of the largest inverse root that is 1 or more if the process is unstable there."""
        return np.zeros(eta.shape[1])  # the links keep every factor stable

    def transfer(self, eta: Array, frequency: Array) -> Array:
        """The causal transfer function, shaped (points, F), with |transfer|^2 = 2 pi f."""
        result = np.repeat(np.exp(self.layout.log_sigma(eta) + 0j)[:, None], len(frequency), axis=1)
        for factor, rows in self.split(eta):
            result *= factor.transfer(rows, frequency)
        return result

    def inverse_weights(self, eta: Array, count: int, taps: Array) -> Array:
        """The filter that whitens the series, times the polynomial `taps`: lags 0 to `count`, shaped (points, lags)."""
        # The power series of 1 / transfer, from its values on a circle small enough for no term to wrap round.
        size = 6 * count + 10
        decay = 26 / size
        inside = 2 * np.pi * np.arange(size // 2 + 1) / size - 1j * decay
        inverse = np.tile(np.polynomial.polynomial.polyval(np.exp(-1j * inside), taps), (eta.shape[1], 1))
        for factor, rows in self.split(eta.clip(-LINK_LIMIT, LINK_LIMIT)):
            inverse /= factor.transfer(rows, inside)
        series = np.nan_to_num(np.fft.irfft(inverse, size)[:, : count + 1]).clip(-1e100, 1e100)
        return series * np.exp(decay * np.arange(count + 1))

    def pull_back(self, eta: Array, frequency: Array, weight: Array) -> Array:
        """Re sum_F weight * d log(transfer) / d eta, shaped (curves, points)."""
        rows = [factor.pull_back(rows, frequency, weight) for factor, rows in self.split(eta)]
        return np.vstack([*rows, weight.real.sum(1)])

    def memory(self, eta: Array) -> float:
        """About how many lags the impulse response takes to die out, long memory aside."""
        return max([0, *(factor.memory(rows) for factor, rows in self.split(eta))])

    def poles(self, eta: Array) -> Array:
        """The inverse roots of phi(z), shaped (points, p)."""
        return np.hstack([np.zeros((eta.shape[1], 0)), *(one.poles(rows) for one, rows in self.split(eta))])

    def zeros(self, eta: Array) -> Array:
        """The inverse roots of theta(z), shaped (points, q)."""
        return np.hstack([np.zeros((eta.shape[1], 0)), *(one.zeros(rows) for one, rows in self.split(eta))])

    def equation(self, mean: bool = True) -> str:
        """The model in the backshift operator B, with its signs."""
        left, right = ([factor.equation[side] for factor in self.factors] for side in (0, 1))
        terms = [*left, "(x[t] - mean(u))" if mean else "x[t]", "=", *right, "sigma(u) e[t]"]
        return " ".join(filter(None, terms))


def check_process(process: object) -> Process:
    if not isinstance(process, Process):
        raise TypeError(f"process must be a process such as AR(2) or FD(), not {process!r}.")
    return process


@dataclass(frozen=True, repr=False)
class WhiteNoise(Process):
    """Independent values whose standard deviation `sigma` changes over time.

    >>> WhiteNoise().equation()
    '(x[t] - mean(u)) = sigma(u) e[t]'
    """

    def compose(self) -> tuple[Factor, ...]:
        return ()


@dataclass(frozen=True, repr=False)
class AR(Process):
    """Autoregression of order `p`, with curves `pacf1`.. in (-1, 1) and `sigma`.

    >>> AR(2).equation(mean=False)
    '(1 - phi1(u) B - phi2(u) B^2) x[t] = sigma(u) e[t]'
    """

    p: int

    def compose(self) -> tuple[Factor, ...]:
        return (Autoregressive(self.p),)


@dataclass(frozen=True, repr=False)
class MA(Process):
    """Moving average of order `q`, with curves `ma_pacf1`.. in (-1, 1) and `sigma`.

    MA(1) has theta1 = ma_pacf1.

    >>> MA(1).equation(mean=False)
    'x[t] = (1 + theta1(u) B) sigma(u) e[t]'
    """

    q: int

    def compose(self) -> tuple[Factor, ...]:
        return (MovingAverage(self.q),)


@dataclass(frozen=True, repr=False)
class ARMA(Process):
    """`AR(p)` times `MA(q)`.

    >>> [curve.name for curve in ARMA(2, 1).curves]
    ['pacf1', 'pacf2', 'ma_pacf1', 'sigma']
    """

    p: int
    q: int

    def compose(self) -> tuple[Factor, ...]:
        return Autoregressive(self.p), MovingAverage(self.q)


@dataclass(frozen=True, repr=False)
class SARMA(Process):
    """`ARMA(*order)` times an ARMA of `seasonal_order` in B^period, where `period` is a whole number of samples.

    The seasonal factors have the curves `seasonal_pacf1`.. and `seasonal_ma_pacf1`... For a long or fractional
    period, put `Seasonal(period)` in the mean.

    >>> SARMA((1, 0), (0, 1), period=12).equation(mean=False)
    '(1 - phi1(u) B) x[t] = (1 + Theta1(u) B^12) sigma(u) e[t]'
    """

    order: tuple[int, int]
    seasonal_order: tuple[int, int]
    period: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", whole_number(self.period, "The period of SARMA", 2))
        for name in ("order", "seasonal_order"):
            if np.shape(pair := getattr(self, name)) != (2,):
                raise ValueError(
                    f"The {name} of SARMA is a pair (AR, MA), not {pair!r}. Differences go in Model(difference=)."
                )
            orders = (whole_number(one, f"The {name} of SARMA", 0, MAX_ORDER) for one in pair)
            object.__setattr__(self, name, tuple(orders))
        if max(self.seasonal_order) * self.period > MAX_SEASONAL_LAG:
            raise ValueError(
                f"Seasonal lags are limited to {MAX_SEASONAL_LAG} samples. Use mean=Seasonal({self.period}) instead."
            )

    def __repr__(self) -> str:
        return f"SARMA({self.order}, {self.seasonal_order}, period={self.period})"

    @property
    def season(self) -> int:
        return self.period

    @property
    def plain(self) -> Process:
        p, q = self.order
        return ARMA(p, q) if p and q else AR(p) if p else MA(q) if q else WhiteNoise()

    def compose(self) -> tuple[Factor, ...]:
        return (
            *ARMA(*self.order).compose(),
            SeasonalAutoregressive(self.seasonal_order[0], self.period),
            SeasonalMovingAverage(self.seasonal_order[1], self.period),
        )


@dataclass(frozen=True, repr=False)
class EXP(Process):
    """Bloomfield's exponential model: the log spectrum is a cosine series with curves `cepstrum1`.. to `p`.

    `link="log"` keeps the cepstra positive, as in Ganguly and Craigmile; most spectra have negative ones.

    >>> EXP(1).equation(mean=False)
    'x[t] = exp(c1(u) B) sigma(u) e[t]'
    """

    p: int
    link: str = "identity"

    def compose(self) -> tuple[Factor, ...]:
        return (Cepstral(self.p, self.link == "log"),)


@dataclass(frozen=True, repr=False)
class FD(Process):
    """Fractionally differenced noise: long memory with the curve `delta` in (-1/2, 1/2).

    >>> FD().equation(mean=False)
    '(1 - B)^delta(u) x[t] = sigma(u) e[t]'
    """

    def compose(self) -> tuple[Factor, ...]:
        return (Fractional(),)


@dataclass(frozen=True, repr=False)
class ARFIMA(Process):
    """`ARMA(p, q)` times `FD()`.

    >>> [curve.name for curve in ARFIMA(1, 0).curves]
    ['pacf1', 'delta', 'sigma']
    """

    p: int
    q: int

    def compose(self) -> tuple[Factor, ...]:
        return Autoregressive(self.p), MovingAverage(self.q), Fractional()


@dataclass(frozen=True, repr=False)
class FEXP(Process):
    """`EXP(p, link)` times `FD()`.

    >>> [curve.name for curve in FEXP(1).curves]
    ['cepstrum1', 'delta', 'sigma']
    """

    p: int
    link: str = "identity"

    def compose(self) -> tuple[Factor, ...]:
        return Cepstral(self.p, self.link == "log"), Fractional()
