"""A model with the places of its breaks summed out, so that a sampler sees only continuous parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import placed

_SCRAMBLE = 10_000  # theta's digits this far down are uniform, and independent of all that matters


@dataclass(frozen=True, eq=False)
class Mixture:
    """`spec` has the most breaks. Each row of `starts` places them, or leaves some out, and has a prior weight."""

    spec: Specification
    starts: Array
    log_weights: Array

    def __getstate__(self) -> dict[str, object]:
        return {"spec": self.spec, "starts": self.starts, "log_weights": self.log_weights}

    @cached_property
    def structures(self) -> list[tuple[Specification, Array]]:
        return [placed(self.spec, row) for row in self.starts]

    def _each(self, theta: Array) -> tuple[Array, Array]:
        logs, gradients = self.log_weights.copy(), np.zeros((len(self.starts), len(theta)))
        for i, (spec, kept) in enumerate(self.structures):
            value, gradients[i, kept] = spec.evaluate(theta[kept])
            logs[i] += value if np.isfinite(value) else -np.inf
        return logs, np.nan_to_num(gradients)

    def loglik(self, theta: Array) -> tuple[float, Array]:
        """In the series' own units, with its gradient."""
        logs, gradients = self._each(theta)
        if (total := np.logaddexp.reduce(logs)) == -np.inf:
            return -np.inf, np.zeros(len(theta))
        return total + self.spec.density.log_jacobian, np.exp(logs - total) @ gradients

    def probabilities(self, theta: Array) -> Array:
        """That of each row, given theta."""
        logs = np.maximum(self._each(theta)[0], -1e300)
        return np.exp(logs - np.logaddexp.reduce(logs))

    def chosen(self, theta: Array, probabilities: Array | None = None) -> int:
        """A row drawn given theta, whose own far digits are the random number. So a draw always gets the same row."""
        shares = np.cumsum(self.probabilities(theta) if probabilities is None else probabilities)
        return min(int(np.searchsorted(shares, _SCRAMBLE * theta.sum() % 1)), len(shares) - 1)
