"""The processes that several studies draw from."""

from typing import Any, NamedTuple

import numpy as np

import lsb_bayes as lsb


def link(pacf: Any) -> Any:
    """The link scale of a partial autocorrelation, or of twice delta."""
    return 2 * np.arctanh(pacf)


def times(length: int) -> np.ndarray:
    """Rescaled time, u = t/T."""
    return np.arange(1, length + 1) / length


class Truth(NamedTuple):
    """A process with known curves, on powers of u."""

    process: Any
    coef: dict[str, Any]

    def simulate(self, length: int, seed: Any) -> np.ndarray:
        coef = {name: self._padded(name) for name in self.coef}
        return lsb.simulate(self.process, coef, length, basis=lsb.Polynomial(2), random_seed=seed)

    def _padded(self, name: str) -> np.ndarray:
        return np.pad(np.atleast_1d(self.coef[name]), (0, 2))[:3]

    def curve(self, name: str, u: np.ndarray) -> np.ndarray:
        """One curve on its natural scale."""
        eta = np.polynomial.polynomial.polyval(u, self._padded(name))
        return np.exp(eta) if name == "sigma" else np.tanh(eta / 2) / (2 if name == "delta" else 1)


# The paper writes these on (1, u, u² - 1/3), so a third of the last coefficient leaves the first.
AR2_TO_AR1 = Truth(
    lsb.AR(2), {"pacf1": [0.61 + 1.27 / 3, 1.71, -1.27], "pacf2": [-3.52 + 3 / 3, 5.5, -3], "sigma": 0}
)
GROWING_MEMORY = Truth(lsb.FD(), {"delta": [0.1, 2.5], "sigma": 0})

STATIONARY = {
    "white noise": Truth(lsb.WhiteNoise(), {"sigma": 0}),
    "AR(2)": Truth(lsb.AR(2), {"pacf1": link(0.6), "pacf2": link(-0.5), "sigma": 0}),
    "MA(1)": Truth(lsb.MA(1), {"ma_pacf1": link(0.6), "sigma": 0}),
    "ARMA(1, 1)": Truth(lsb.ARMA(1, 1), {"pacf1": link(0.7), "ma_pacf1": link(0.4), "sigma": 0}),
    "FD": Truth(lsb.FD(), {"delta": link(2 * 0.3), "sigma": 0}),
}
