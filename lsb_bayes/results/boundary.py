"""Mending a normal approximation near the limits of a curve's range.

The link stretches the last of the range without bound. There, errors that are normal on the link scale fall short
of the limit, and reach across to the other one. The likelihood is much closer to normal on the natural scale.
"""

from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.curves import LINK_LIMIT
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.limits import skewed


@dataclass(frozen=True)
class NearLimit:
    """The `rows` of the curves that need mending, and how far out on the link scale a value may be moved.

    The methods take link-scale values `eta` and their estimate `centre`, with the curves on the first axis.
    """

    rows: list[int]
    limit: float

    @classmethod
    def of(cls, spec: Specification, estimate: Estimate) -> "NearLimit":
        names = skewed(spec, estimate.theta, estimate.cov) if estimate.is_normal else []
        # T values cannot tell a curve within 1 / 10T of its limit from one at it.
        return cls(
            [spec.layout.rows[name] for name in names], min(LINK_LIMIT, np.log(20 * spec.data.observed))
        )

    def natural(self, eta: Array, centre: Array) -> Array:
        """`eta` with its errors carried to the natural scale by the delta method, and stopped at the limits."""
        if not self.rows:
            return eta
        eta, centre = eta.copy(), centre[self.rows]
        value, limit = np.tanh(centre / 2), np.tanh(np.abs(centre).clip(self.limit, 30) / 2)
        moved = value + (1 - value**2) / 2 * (eta[self.rows] - centre)
        eta[self.rows] = 2 * np.arctanh(moved.clip(-limit, limit))
        return eta

    def wider(self, eta: Array, centre: Array) -> Array:
        """The larger of the two errors, for bands: at the very limit the natural one shrinks to nothing."""
        if not self.rows:
            return eta
        natural = self.natural(eta, centre)
        return np.where(np.abs(natural - centre) > np.abs(eta - centre), natural, eta)
