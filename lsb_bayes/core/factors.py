"""The factors that spectra are made of. With z = exp(-i lambda), the transfer function is

    A(z) = sigma * theta(z) / phi(z) * exp(sum c_j z^j) * (1 - z)^(-delta).

Methods take link-scale curves `eta`, shaped (curves, points), and angular frequencies shaped (F,).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import Curve
from lsb_bayes.kernels import layout, polynomials


def _step_up(eta: Array, bar: Array | None = None) -> Array:
    """The a_j of 1 - sum a_j z^j from link-scale partial autocorrelations; or, given their cotangent, eta's."""
    padded_bar = np.zeros((0, 0)) if bar is None else layout.pad_columns(bar)
    coefficients = polynomials.coefficients(layout.pad_columns(eta), padded_bar)
    return (coefficients if bar is None else padded_bar)[:, : eta.shape[1]]


def partial_autocorrelations(covariance: Array) -> Array:
    """Lags 1.. from autocovariances at lags 0.., by the Levinson-Durbin recursion."""
    kappa, phi, var = np.zeros(len(covariance) - 1), np.zeros(0), covariance[0]
    for j in range(len(kappa)):
        kappa[j] = np.clip((covariance[j + 1] - phi @ covariance[j:0:-1]) / var, -0.9999, 0.9999)
        phi, var = np.append(phi - kappa[j] * phi[::-1], kappa[j]), var * (1 - kappa[j] ** 2)
    return kappa


def _smoothed(spectrum: Array, order: int) -> Array:
    """The shape of a raw spectrum on [0, pi], by a long autoregression."""
    size = 2 * (len(spectrum) - 1)
    kappa = partial_autocorrelations(np.fft.irfft(spectrum)[: min(2 * order + 12, size // 8) + 1])
    phi = _step_up(2 * np.arctanh(kappa)[:, None])[:, 0]
    return np.abs(np.fft.rfft(np.r_[1, -phi], size)) ** -2


@dataclass(frozen=True)
class Factor(ABC):
    """One factor of the transfer function, with its curves."""

    order: int

    @property
    @abstractmethod
    def slot(self) -> int:
        """Where the kernels look for its order."""

    @property
    def stride(self) -> int:
        """The distance between its lags."""
        return 1

    def check(self) -> None:
        """Refuse a subclass that the kernels would misread. They check no index."""
        expected = self.stride * np.arange(1, self.order + 1)
        if len(self.curves) != self.order or not np.array_equal(self.lags, expected):
            raise TypeError(
                f"{self!r} must have one curve for each of the lags {expected.tolist()}, as the kernels assume. "
                "For other lags, use a polynomial factor with spacing=."
            )

    @property
    def lags(self) -> Array:
        """The power of z that each curve's coefficient multiplies."""
        return self.stride * np.arange(1, self.order + 1)

    @property
    @abstractmethod
    def curves(self) -> tuple[Curve, ...]: ...

    @abstractmethod
    def transfer(self, eta: Array, frequency: Array) -> Array:
        """Complex, shaped (points, F)."""

    @abstractmethod
    def log_power(self, eta: Array, frequency: Array) -> Array:
        """log |transfer|^2, in real arithmetic."""

    @abstractmethod
    def pull_back(self, eta: Array, frequency: Array, weight: Array) -> Array:
        """Re sum_F weight * d log(transfer) / d eta, shaped like `eta`."""

    @abstractmethod
    def guess(self, spectrum: Array) -> Array:
        """Constant curves that roughly fit a raw spectrum, given on an even grid from 0 to pi."""

    @abstractmethod
    def memory(self, eta: Array) -> float:
        """About how many lags the impulse response takes to die out, long memory aside."""

    @property
    @abstractmethod
    def equation(self) -> tuple[str, str]:
        """What it adds to the left and the right side of the model's equation."""

    def values(self, eta: Array) -> Array:
        return self.curves[0].value(eta)

    def poles(self, eta: Array) -> Array:
        """The inverse roots that it puts in the denominator, shaped (points, roots)."""
        return np.zeros((eta.shape[1], 0))

    def zeros(self, eta: Array) -> Array:
        """Those that it puts in the numerator."""
        return np.zeros((eta.shape[1], 0))

    def describe(self, shape: list[int]) -> None:
        """Add it to the kernels' description of a process."""
        shape[self.slot] += int(self.lags[-1])

    def _angles(self, frequency: Array) -> Array:
        return np.outer(self.lags, frequency)

    def _terms(self, sign: str, symbol: str) -> str:
        powers = ["B" if lag == 1 else f"B^{lag}" for lag in self.lags]
        terms = [f"{symbol}{j}(u) {power}" for j, power in enumerate(powers, 1)]
        return f" {sign} ".join(terms if self.order < 4 else [terms[0], "...", terms[-1]])


@dataclass(frozen=True)
class LagPolynomial(Factor):
    """A polynomial in z^spacing, with all its roots outside the unit circle: 1 - sum a_j z^(j spacing).

    The a_j are the step-up of `sign` times the curves. With sign 1 it divides the transfer function, and with
    sign -1 it multiplies it. A subclass needs only its own `group`, which names its curves.
    """

    spacing: int = 1

    sign: ClassVar[int]
    group: ClassVar[str]
    symbol: ClassVar[str]

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(Curve(f"{self.group}{j + 1}", self.group, "bounded", 1.0) for j in range(self.order))

    @property
    def stride(self) -> int:
        return self.spacing

    def coefficients(self, eta: Array) -> Array:
        """phi or theta, with the signs of the model's equation."""
        return self.sign * _step_up(self.sign * eta)

    def describe(self, shape: list[int]) -> None:
        super().describe(shape)
        shape += [self.sign, self.order, self.spacing]

    def _inverse_roots(self, eta: Array) -> Array:
        """Shaped (points, order * spacing), all inside the unit circle."""
        companion = np.tile(np.eye(self.order, k=-1), (eta.shape[1], 1, 1))
        companion[:, 0] = self.sign * self.coefficients(eta).T
        roots = (np.linalg.eigvals(companion) + 0j) ** (1 / self.spacing)
        return np.hstack([roots * np.exp(2j * np.pi * k / self.spacing) for k in range(self.spacing)])

    def _parts(self, eta: Array, frequency: Array) -> tuple[Array, Array]:
        weights, angles = self.sign * self.coefficients(eta).T, self._angles(frequency)
        return 1 - weights @ np.cos(angles), weights @ np.sin(angles)

    def _polynomial(self, eta: Array, frequency: Array) -> Array:
        real, imaginary = self._parts(eta, frequency)
        return real + 1j * imaginary

    def transfer(self, eta: Array, frequency: Array) -> Array:
        return self._polynomial(eta, frequency) ** -self.sign

    def log_power(self, eta: Array, frequency: Array) -> Array:
        real, imaginary = self._parts(eta, frequency)
        real *= real
        imaginary *= imaginary
        real += imaginary
        real += 1e-32  # rounding can put a root exactly on the circle
        return -self.sign * np.log(real, out=real)

    def pull_back(self, eta: Array, frequency: Array, weight: Array) -> Array:
        bar = np.exp(-1j * self._angles(frequency)) @ (weight / self._polynomial(eta, frequency)).T
        return _step_up(self.sign * eta, bar.real)

    def _partial_autocorrelations(self, spectrum: Array) -> Array:
        covariance = np.fft.irfft(spectrum)
        return partial_autocorrelations(covariance.take(np.r_[0, self.lags], mode="wrap"))


@dataclass(frozen=True)
class Autoregressive(LagPolynomial):
    """1 / phi(z)"""

    slot, sign, group, symbol = layout.AR_ORDER, 1, "pacf", "phi"

    def guess(self, spectrum: Array) -> Array:
        return 2 * np.arctanh(self._partial_autocorrelations(spectrum))

    def memory(self, eta: Array) -> float:
        return self.lags[-1] + 26 / -np.log(np.clip(np.abs(self.poles(eta)).max(), 0.1, 1 - 1e-12))

    def poles(self, eta: Array) -> Array:
        return self._inverse_roots(eta)

    @property
    def equation(self) -> tuple[str, str]:
        return f"(1 - {self._terms('-', self.symbol)})", ""


@dataclass(frozen=True)
class MovingAverage(LagPolynomial):
    """theta(z)"""

    slot, sign, group, symbol = layout.MA_ORDER, -1, "ma_pacf", "theta"

    def guess(self, spectrum: Array) -> Array:
        kappa = self._partial_autocorrelations(1 / _smoothed(spectrum, self.lags[-1]))
        return -2 * np.arctanh(kappa.clip(-0.95, 0.95))

    def memory(self, eta: Array) -> float:
        return self.lags[-1]

    def zeros(self, eta: Array) -> Array:
        return self._inverse_roots(eta)

    @property
    def equation(self) -> tuple[str, str]:
        return "", f"(1 + {self._terms('+', self.symbol)})"


@dataclass(frozen=True)
class Cepstral(Factor):
    """exp(sum c_j z^j)"""

    log_link: bool = False

    slot = layout.CEPSTRA

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(
            Curve(f"cepstrum{j}", "cepstrum", "log" if self.log_link else "identity", level_sd=2 / np.sqrt(j))
            for j in range(1, self.order + 1)
        )

    def transfer(self, eta: Array, frequency: Array) -> Array:
        return np.exp(self.values(eta).T @ np.exp(-1j * self._angles(frequency)))

    def log_power(self, eta: Array, frequency: Array) -> Array:
        return self.values(eta).T @ (2 * np.cos(self._angles(frequency)))

    def pull_back(self, eta: Array, frequency: Array, weight: Array) -> Array:
        return (np.exp(-1j * self._angles(frequency)) @ weight.T).real * self.curves[0].slope(eta)

    def guess(self, spectrum: Array) -> Array:
        cepstrum = np.fft.irfft(np.log(_smoothed(spectrum, self.order)))[1 : self.order + 1]
        return np.log(cepstrum.clip(0.02)) if self.log_link else cepstrum

    def memory(self, eta: Array) -> float:
        return self.order * (14 + 3 * float(np.abs(self.values(eta)).sum(0).max()))

    def describe(self, shape: list[int]) -> None:
        super().describe(shape)
        shape[layout.LOG_LINK] = self.log_link

    @property
    def equation(self) -> tuple[str, str]:
        return "", f"exp({self._terms('+', 'c')})"


@dataclass(frozen=True)
class Fractional(Factor):
    """(1 - z)^(-delta)"""

    order: int = 1

    slot = layout.FRACTIONAL

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return (Curve("delta", "delta", "bounded", 0.5),)

    @staticmethod
    def _log_difference(frequency: Array) -> Array:
        """log(1 - z)"""
        return np.log(2 * np.sin(frequency / 2)) + 0.5j * (np.pi - frequency)

    def transfer(self, eta: Array, frequency: Array) -> Array:
        return np.exp(-self.values(eta).T * self._log_difference(frequency))

    def log_power(self, eta: Array, frequency: Array) -> Array:
        return self.values(eta).T * (-2 * self._log_difference(frequency).real)

    def pull_back(self, eta: Array, frequency: Array, weight: Array) -> Array:
        return -(weight @ self._log_difference(frequency)).real * self.curves[0].slope(eta)

    def guess(self, spectrum: Array) -> Array:
        slope = -2 * self._log_difference(np.linspace(0, np.pi, len(spectrum))[1:]).real
        delta = np.polyfit(slope, np.log(spectrum[1:]), 1)[0]
        return 2 * np.arctanh(2 * np.clip([delta], -0.45, 0.45))

    def memory(self, eta: Array) -> float:
        return 0

    @property
    def equation(self) -> tuple[str, str]:
        return "(1 - B)^delta(u)", ""


@dataclass(frozen=True)
class SeasonalAutoregressive(Autoregressive):
    """1 / Phi(z^period)"""

    group, symbol = "seasonal_pacf", "Phi"


@dataclass(frozen=True)
class SeasonalMovingAverage(MovingAverage):
    """Theta(z^period)"""

    group, symbol = "seasonal_ma_pacf", "Theta"
