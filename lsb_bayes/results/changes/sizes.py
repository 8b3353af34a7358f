"""The size of a finding, from the same draws as `contrast` and `components`, and its sentence."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.results import bands, contrasts
from lsb_bayes.results.changes import wording
from lsb_bayes.results.changes.record import Change, Period
from lsb_bayes.results.components import trend_draws
from lsb_bayes.results.draws import Draws
from lsb_bayes.results.spectra import Reading
from lsb_bayes.results.volatility import is_volatile

DRAWS = 400
_FREQUENCIES = 64
_STRATA = 6  # of a period, over which the curves hardly move unless the noise is volatile
_WORTH_SAYING = 3.0  # dB: a change of the whole power that is named beside that of the spectrum's shape

type Size = tuple[float, float, float]


def _size(fields: Array, column: int = 0) -> Size:
    estimate, _, lower, upper = fields[:, 0, column].tolist()
    return estimate, lower, upper


@dataclass(frozen=True)
class Sizes:
    """`signal_band` is the range of frequencies over which power is measured."""

    reading: Reading
    signal_band: tuple[float, float]

    @cached_property
    def _frequencies(self) -> Array:
        """The middles of equal cells, in the bands that hold a signal."""
        spec = self.reading.request.spec
        held = (spec.floor and spec.floor.bands) or ((0.0, 0.5),)
        count = _FREQUENCIES // len(held)
        return spec.series.fs * np.ravel([np.linspace(*ends, 2 * count + 1)[1::2] for ends in held])

    @cached_property
    def _spectra(self) -> list[Draws]:
        return contrasts.log_power(self.reading, self._frequencies, None)[0]

    @cached_property
    def _power(self) -> list[Draws]:
        return contrasts.log_power(self.reading, None, [self.signal_band])[0]

    def _contrast(self, sources: list[Draws], before: Period, after: Period) -> Array:
        request = self.reading.request
        strata = None if any(map(is_volatile, request.members)) else _STRATA
        earlier, later = (np.arange(first, last + 1) for first, last in (before, after))
        return contrasts.ratio(request, sources, earlier, later, strata=strata)

    def _of_trend(self, samples: Sequence[int], weights: Array) -> Size:
        """That of a weighted sum of the trend at these samples."""
        request = replace(self.reading.request, at=np.array(samples))
        request, *values = trend_draws(request)
        return _size(
            request.of_values(*([np.tensordot(weights, one, 1)[None, None] for one in own] for own in values))
        )

    def _of_level(self, before: Period, after: Period) -> Size:
        return self._of_trend([before[1], (after[0] + after[1]) // 2], np.array([-1, 1]))

    def distance(self, of_mean: bool, before: Period, after: Period) -> float:
        """How far apart two states are: in the series' units, or as the root mean square over frequency in dB."""
        if of_mean:
            return abs(self._of_level(before, after)[0])
        return float(np.sqrt(np.mean(self._contrast(self._spectra, before, after)[0] ** 2)))

    def _slope(self, change: Change) -> Change:
        series, periods = self.reading.request.spec.series, np.array([change.before, change.after])
        weights = np.array([[1, -1], [-1, 1]]) * series.fs / np.diff(periods).clip(1)
        size = self._of_trend(periods.ravel().tolist(), weights.ravel())
        return replace(change, size=size, sentence=wording.slope(series, size))

    def _memory(self, change: Change) -> str:
        request = replace(self.reading.request, at=np.array([change.before[1], change.after[0]]))
        delta = bands.curves(request, [False])[0]["estimate"].sel(curve="delta").to_numpy()
        return wording.memory(*delta)

    def _of_power(self, change: Change) -> Change:
        """It is the amplitude that changed if the log spectrum moved as a whole by more than it changed in shape."""
        spec, what = self.reading.request.spec, change.what
        size = _size(self._contrast(self._power, change.before, change.after))
        if what == "amplitude":
            return replace(change, size=size, sentence=wording.amplitude(size))
        fields = self._contrast(self._spectra, change.before, change.after)
        estimate, sd = fields[:2, 0]
        if what == "power":
            whole = abs(estimate.mean()) > max(estimate.std(), abs(size[0] - estimate.mean()))
            only_memory = set(spec.changing) - {"sigma", "mean"} == {"delta"}
            what = "amplitude" if whole else "memory" if only_memory else "spectrum"
        if what == "amplitude":
            return replace(change, what=what, size=size, sentence=wording.amplitude(size))
        if what == "memory" and "delta" in spec.bases:
            sentence = f"{self._memory(change)}, and the power {wording.moved(size, 'dB')}"
            return replace(change, what=what, size=size, sentence=sentence)
        at = int(np.argmax(np.abs(estimate) - 2 * sd))  # where the change is most surely large
        sentence = wording.spectrum(spec.series, self._frequencies[at], _size(fields, at))
        if min(abs(size[1]), abs(size[2])) > _WORTH_SAYING / 2 and abs(size[0]) > _WORTH_SAYING:
            sentence += f", and the amplitude {wording.moved(size, 'dB')}"
        return replace(change, what=what, size=size, sentence=sentence)

    def sized(self, change: Change) -> Change:
        if not change.of_mean:
            return self._of_power(change)
        with suppress(ValueError):  # a long recording that was differenced has no components
            if change.what == "slope":
                return self._slope(change)
            size = self._of_level(change.before, change.after)
            return replace(change, size=size, sentence=wording.level(self.reading.request.spec.series, size))
        return replace(change, sentence=f"The {change.what} changed")

    def in_bands(self, changes: Sequence[Change], asked: Any) -> list[tuple[str, Change]]:
        """Each change of power once for each of these bands, by its name, with its size there."""
        sources, coords = contrasts.log_power(self.reading, None, asked)
        rows: list[tuple[str, Change]] = []
        for change in changes:
            if change.of_mean:
                rows.append(("", change))
                continue
            fields = self._contrast(sources, change.before, change.after)
            for j, name in enumerate(coords["band"]):
                size = _size(fields, j)
                sentence = f"The power in the band {name} {wording.moved(size, 'dB')}"
                rows.append((name, replace(change, size=size, sentence=sentence)))
        return rows
