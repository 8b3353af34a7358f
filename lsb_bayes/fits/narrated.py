"""What a fit says has changed, as a table and in words."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.threads import limit_threads
from lsb_bayes.inference.hypotheses.odds import Weighed
from lsb_bayes.posterior import events
from lsb_bayes.posterior.members import Member
from lsb_bayes.results import spectra
from lsb_bayes.results.changes import description, drifts, findings, sizes
from lsb_bayes.results.changes.record import Changes, table
from lsb_bayes.results.conditions import describe_conditions
from lsb_bayes.results.effects import describe_effects
from lsb_bayes.results.readable import Readable


class Narrated(Readable):
    """The part of a `Fit` that gives findings. Their probabilities may take more fits, which `results` cannot make."""

    @property
    def _from_auto(self) -> bool:
        return self.search is not None and "score" in self.search.table

    @property
    def _sizes(self) -> sizes.Sizes:
        return sizes.Sizes(self._reading(False, 0.95, False, None, sizes.DRAWS), self.signal_band)

    @cached_property
    def _weigher(self) -> Callable[[Member], Weighed]:
        return cache(Weighed)

    @cached_property
    def _changes(self) -> Changes:
        with limit_threads(), np.errstate(all="ignore"):
            return findings.read(
                self._sizes, self._weigher, bool(self.search and self.search.odds), self._from_auto
            )

    def changes(self, bands: Any = None) -> pd.DataFrame:
        """What changed, when and by how much: a row for each finding of probability 0.05 or more, likeliest first.

        `kind` is "jump", "bend" (a change of slope), "drift" or "burst" (a brief state that returns to the one before).
        `what` is "level", "slope", "effect", "season", "amplitude", "spectrum" or "memory". `time`, `lower` and
        `upper` are the first sample of the new state with its 95% interval, or the span of a drift or a burst, in the
        series' own time. `size`, `size_lower` and `size_upper` are what `components` gives for a level or a slope, the
        change in an effect's coefficient, the root mean square of the change in a season, and what `contrast` gives in
        dB for the rest. `text` is one sentence.

        With channels, `channel` names the one that changed. Or it names a link, as "A → B", or "A ↔ B" for one without
        a lag: then `what` is "link", and the size is the change in that weight of the link which changed most surely.

        With `bands`, as in `band_power`, each change of power has a row for each `band`, with its size there.

        >>> import lsb_bayes as lsb
        >>> y = lsb.simulate(lsb.WhiteNoise(), {"sigma": [0, 1]}, 300, basis=lsb.Spline(2), random_seed=1)
        >>> lsb.Model(y, lsb.WhiteNoise()).fit("map").changes()[["kind", "what"]].to_numpy().tolist()
        [['drift', 'amplitude']]
        """
        if bands is None:
            return table(self.spec.series, self._changes.listed())
        spectra.band_axis(self.spec.series, bands)
        listed = self._changes.listed()
        with limit_threads(), np.errstate(all="ignore"):
            rows = self._sizes.in_bands(listed, bands)
        names = pd.Series([name for name, _ in rows], dtype=str)
        return table(self.spec.series, [change for _, change in rows]).assign(band=names)

    def break_probability(self) -> xr.DataArray:
        """The chance that a new state starts at each sample, over `time`. It sums to the expected number of breaks."""
        chances = events.break_chances(self.members)
        leader = self.members[0]
        for known in drifts.known_jumps(leader, self._weigher(leader)):
            chances[known.samples[0]] = max(chances[known.samples[0]], known.probability)
        coords = {"time": self.spec.series.time_coordinate()}
        attrs = {"long_name": "probability that a new state starts"}
        return xr.DataArray(chances, coords, "time", "break_probability", attrs)

    def describe(self) -> str:
        """A few plain sentences: how any conditions differ, what kind of series this is, what changed, and what to
        distrust.
        """
        with np.errstate(all="ignore"):
            others = [*describe_effects(self._sizes.reading.request), *self._links()]
            text = description.describe(self.spec, self.estimate, self._changes, self._from_auto, others)
            return description.Description(" ".join([*self._of_conditions, text]))

    @cached_property
    def _of_conditions(self) -> list[str]:
        return list(describe_conditions(self._reading(False, 0.95, True, None, 1000)))

    def _links(self) -> Iterable[str]:
        return ()
