"""A noise floor: faint seeded noise that is added to a series, where it would otherwise have none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.data.rounding import unrounded

_SEED = 1_618_033_988

type Band = tuple[float, float]


@dataclass(frozen=True)
class Floor:
    """White noise that depends on the position alone, so a longer or shorter series gets the same.

    Attributes
    ----------
    knots
        Pairs of a position and the noise's sd there, in the series' units. Straight lines join them.
    bands
        If the series was filtered, where its spectrum stands clear of the noise, in cycles per sample.
    rounding
        A further sd, for values that equal both of their neighbours.
    cells
        If the values were coarsely rounded: the step, and the samples over which their level is smooth. The noise
        then puts each value somewhere in its cell, and `rounding` only says how large that is.
    channels
        Each channel's own floor. The other attributes then sum them up.
    """

    knots: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    bands: tuple[Band, ...] = ()
    rounding: float = 0.0
    channels: tuple["Floor", ...] = ()
    cells: tuple[float, ...] = ()

    @classmethod
    def of_all(cls, floors: Sequence["Floor | None"]) -> "Floor | None":
        """From each channel's. The one with the widest signal band speaks for them all."""
        if len(floors) == 1 or not any(floors):
            return floors[0]
        widest = max(filter(None, floors), key=lambda one: (bool(one.bands), one.share))
        return replace(widest, channels=tuple(one or cls() for one in floors))

    def of(self, channel: int) -> "Floor":
        return self.channels[channel] if self.channels else self

    def sd(self, values: Array) -> Array:
        inside = np.r_[False, (values[1:-1] == values[:-2]) & (values[1:-1] == values[2:]), False]
        everywhere = np.interp(np.arange(len(values)), *np.transpose(self.knots))
        return np.hypot(everywhere, self.rounding * inside)

    def added_to(self, values: Array, run: int = 0) -> Array:
        # Saved fits rely on this stream, and NumPy promises never to change RandomState's.
        stream = np.random.RandomState(_SEED + run)
        if self.cells and np.isfinite(values).any():
            step, width = self.cells
            return unrounded(values, step, width, stream.random_sample(len(values)))
        return values + self.sd(values) * stream.standard_normal(len(values))

    @property
    def share(self) -> float:
        """The share of the frequencies that hold signal, which is that of the values that are independent."""
        return 2 * sum(high - low for low, high in self.bands) or 1.0

    @property
    def moves(self) -> bool:
        return len(self.knots) > 1

    @property
    def empty_bands(self) -> list[Band]:
        """What `bands` leave out, if there are any."""
        edges = [0.0, *(edge for band in self.bands for edge in band), 0.5] if self.bands else []
        return [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]
