"""Measured values as the kernels take them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.observation import Observation
from lsb_bayes.data import transforms
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.kernels import latent

HALF = 0.5  # is added to a count, for a log rate that suits it


@dataclass(frozen=True, eq=False)
class Trial:
    """One trial's values that are scored, in the order of `kernels.latent`.

    `index` is each one's position among all the values, and `cells` that of its nearest time among all the runs' times.
    `log_slopes` turn the kernels' log densities into those of the user's values.
    """

    table: Array
    nodes: Array
    sizes: Array
    index: Array
    cells: Array
    log_slopes: Array

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.table, self.nodes, self.sizes

    @property
    def channels(self) -> Array:
        return self.nodes % self.sizes[latent.CHANNELS]

    def lines(self, nodes: Array) -> Array:
        """The straight line between the nodes on each side of each value, along the last axis."""
        share, earlier = self.table[latent.SHARE], (self.nodes - self.sizes[latent.CHANNELS]).clip(0)
        return share * nodes[..., self.nodes] + (1 - share) * nodes[..., earlier]


def _along_cells(nodes: Array, share: Array) -> tuple[Array, Array]:
    """The bridge's KEEP and STEP."""
    follows = np.r_[False, nodes[1:] == nodes[:-1]][: len(nodes)]
    before = np.where(follows, np.roll(share, 1), 0)
    keep = np.divide(1 - share, 1 - before, out=np.zeros(len(share)), where=before < 1)
    return keep * follows, keep * (share - before)


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` are shaped (trial, channel, n), with NaN where there is none. `places` are in steps of the grid.

    `first` is the first trial's number in a larger study, so that each part of it has random residuals of its own.
    """

    values: Array
    places: Array
    observation: Observation
    first: int = 0

    def of_trials(self, trials: Array, length: int) -> Self:
        """Some of the trials, on a grid that is cut to this length."""
        index = np.s_[trials, :, : np.searchsorted(self.places, length - 1, "right")]
        return replace(
            self,
            values=self.values[index],
            places=self.places[index[2]],
            observation=self.observation.part(index),
            first=self.first + int(trials[0]),
        )

    def _laws(
        self, data: Modelled, values: Array, known: Array, channels: Array
    ) -> tuple[list[Array], Array]:
        """The table's rows from VALUE to SCALE, and the log slopes."""
        centre, scale = (one[channels] for one in data.units)
        if self.observation.counts:
            log_rate, offset = np.log(values + HALF), centre + np.log(known)
            return [values, (log_rate - offset) / scale, offset, scale], values * log_rate - special.gammaln(
                values + 1
            )
        x = (transforms.transformed(values, data.transform) - centre) / scale
        log_slopes = transforms.log_slope(values, data.transform) - np.log(scale)
        return [x, x, (known * np.exp(log_slopes)) ** 2, scale], log_slopes

    def trials(self, data: Modelled) -> list[Trial]:
        """`data` has the units, and says which times are left out."""
        (_, count, width), length, found = self.values.shape, data.cube.shape[2], []
        nearest, later = np.rint(self.places).astype(int), np.ceil(self.places).astype(int)
        scored = np.isfinite(self.values) & np.isfinite(data.shaped(data.kept))[..., nearest]
        known, sizes = (
            np.broadcast_to(self.observation.known, scored.shape),
            np.array([self.observation.law, count]),
        )
        for trial, own in enumerate(scored):
            channels, at = np.nonzero(own)
            order = np.argsort(later[at] * count + channels, kind="stable")
            channels, at = channels[order], at[order]
            nodes, share, runs = (
                later[at] * count + channels,
                1 - (later - self.places)[at],
                trial * count + channels,
            )
            laws, log_slopes = self._laws(
                data, self.values[trial, channels, at], known[trial, channels, at], channels
            )
            table = np.array([*laws, share, *_along_cells(nodes, share)])
            found.append(
                Trial(table, nodes, sizes, runs * width + at, runs * length + nearest[at], log_slopes)
            )
        return found
