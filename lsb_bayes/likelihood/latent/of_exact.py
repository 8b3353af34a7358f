"""Exact values with gaps as measurements, so that the process can be drawn across the gaps."""

from dataclasses import dataclass

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.noise import Gaussian
from lsb_bayes.core.observation import Exact
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.data.transforms import taps_of, transformed, undifferenced
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.latent.density import LatentDensity
from lsb_bayes.likelihood.latent.measurements import Measurements, Trial
from lsb_bayes.likelihood.latent.nodes import Nodes

_VAGUE = 1e-4  # one over the sd of the values that differences use up, in sds of the differences


@dataclass(frozen=True, eq=False)
class _Summed(Nodes):
    """The levels of a process that describes their differences at `lags`, which have this `drift` in each channel."""

    inner: Nodes
    lags: tuple[int, ...]
    drift: Array

    def rows(self, eta: Array) -> Array:
        count, used = len(self.drift), sum(self.lags)
        own = self.inner.rows(eta[:, used:])
        rows = np.zeros((len(own) + used * count, eta.shape[1] * count))
        rows[0, : used * count] = _VAGUE
        for lag, tap in enumerate(taps_of(self.lags)):
            rows[lag * count : lag * count + len(own), used * count :] += tap * own
        return rows

    def mean(self, eta: Array) -> Array:
        used = sum(self.lags)
        steps = self.inner.mean(eta[:, used:]).reshape(-1, len(self.drift)) + self.drift
        return np.pad(undifferenced(steps.T, self.lags, np.zeros(used)), ((0, 0), (used, 0))).T.ravel()

    def loglik(self, eta: Array, free: Array, trial: Trial) -> tuple[float, Array, Array]:
        raise NotImplementedError("A differenced series is scored by its own density.")


def as_measured(density: Density) -> LatentDensity:
    """The same process with Gaussian noise, and the transformed series as its values."""
    data, (centres, scales) = density.data, density.data.units
    levels = data.shaped(transformed(data.kept, data.transform))
    units = (np.nanmean(levels, (0, 2)), scales) if data.difference else data.units
    measured = Measurements(levels, np.arange(float(levels.shape[2])), Exact())
    model = density.process, Gaussian(), density.likelihood, density.design
    found = LatentDensity(Modelled(levels, data.centred, given_units=units), *model, measured)
    if data.difference:
        vars(found)["nodes"] = _Summed(found.nodes, data.difference, centres / scales)
    return found
