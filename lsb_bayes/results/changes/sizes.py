"""The size of a finding, from the same draws as `contrast` and `components`, and its sentence."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.posterior.members import Member
from lsb_bayes.results import contrasts
from lsb_bayes.results.changes import carried, wording
from lsb_bayes.results.changes.record import Change, Period, part_of
from lsb_bayes.results.components import trend_draws
from lsb_bayes.results.curves import curves
from lsb_bayes.results.draws import Draws, Quantity
from lsb_bayes.results.spectra import Reading
from lsb_bayes.results.volatility import is_volatile

DRAWS = 400
_FREQUENCIES, _LAGS = 64, 12
_NEARLY_ONE = 1 - 1e-9
_STRATA = 6  # of a period, over which the curves hardly move unless the noise is volatile
_FEW_CHANNELS = 4  # with more, the draws are taken at one time, since each inverts a matrix at each frequency
_WORTH_SAYING = 3.0  # dB: a change of the whole power that is named beside that of the spectrum's shape

type Size = tuple[float, float, float]


def _size(fields: Array, column: int = 0) -> Size:
    estimate, _, lower, upper = fields[:, 0, column].tolist()
    return estimate, lower, upper


def _surely_largest(fields: Array) -> int:
    return int(np.argmax(np.abs(fields[0, 0]) - 2 * fields[1, 0]))


@dataclass(frozen=True)
class Sizes:
    """`signal_band` is the range of frequencies over which power is measured."""

    reading: Reading
    signal_band: tuple[float, float]
    _contrasts: dict[tuple[Draws, Period, Period], Array] = field(default_factory=dict)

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
        """The findings of all the channels at one time share it."""
        if (key := (sources[0], before, after)) not in self._contrasts:
            strata: int | None = _STRATA if len(self.reading.scale) <= _FEW_CHANNELS else 1
            strata = None if any(map(is_volatile, self.reading.request.members)) else strata
            earlier, later = (np.arange(first, last + 1) for first, last in (before, after))
            self._contrasts[key] = contrasts.ratio(
                self.reading.request, sources, earlier, later, strata=strata
            )
        return self._contrasts[key]

    def _in_channel(self, sources: list[Draws], change: Change) -> Array:
        return self._contrast(sources, change.before, change.after)[
            ..., change.channel :: len(self.reading.scale)
        ]

    def _of_trend(self, samples: Sequence[int], weights: Array) -> Array:
        """The fields of a weighted sum of each channel's trend at these samples."""
        request, *values = trend_draws(replace(self.reading.request, at=np.array(samples)))
        return request.of_values(*([np.tensordot(weights, one, 1)[None] for one in own] for own in values))

    def _of_level(self, before: Period, after: Period) -> Array:
        return self._of_trend([before[1], (after[0] + after[1]) // 2], np.array([-1, 1]))

    def distance(self, of_mean: bool, before: Period, after: Period) -> float:
        """How far apart two states are, as a root mean square: of the levels, or over frequency in dB."""
        if of_mean:
            return float(np.sqrt(np.mean((self._of_level(before, after)[0] / self.reading.scale) ** 2)))
        return float(np.sqrt(np.mean(self._contrast(self._spectra, before, after)[0] ** 2)))

    def _of_link(self, change: Change) -> Change:
        """By the weight whose change is most surely large. A model that lacks that lag has it at zero."""
        request, ends = self.reading.request, np.array([sum(change.before) // 2, sum(change.after) // 2])

        def quantity(member: Member) -> Quantity:
            rows = np.array([member.spec.layout.rows.get(curve.name, -1) for curve in change.curves])
            factors = member.spec.coordinates.in_units[1][rows] * (rows >= 0)
            return Quantity(lambda eta: eta[rows].T * factors, len(rows))

        sources = request.drawn(quantity)
        fields = request.once(sources, [np.diff(one.values(ends), axis=0)[0] for one in sources])
        at = _surely_largest(fields)
        curve, size = change.curves[at], _size(fields, at)
        return replace(
            change, size=size, sentence=wording.link(part_of(request.spec.series, curve), curve.lag, size)
        )

    def _slope(self, change: Change) -> Change:
        series, periods = self.reading.request.spec.series, np.array([change.before, change.after])
        weights = np.array([[1, -1], [-1, 1]]) * series.fs / np.diff(periods).clip(1)
        size = _size(self._of_trend(periods.ravel().tolist(), weights.ravel()), change.channel)
        return replace(change, size=size, sentence=wording.slope(series, size, change.channel))

    def _memory(self, change: Change) -> str:
        request = replace(self.reading.request, at=np.array([change.before[1], change.after[0]]))
        delta = curves(request, [False])[0]["estimate"].sel(curve="delta").to_numpy()
        return wording.memory(*delta)

    @cached_property
    def _correlations(self) -> tuple[Reading, list[Draws]]:
        reading = replace(self.reading, request=self.reading.request.like_the_leader("difference"))
        lags = np.arange(_LAGS + 1)

        def quantity(member: Member) -> Quantity:
            units = reading.units(member)

            def correlations(eta: Array) -> Array:
                covariances = units.covariances(eta, lags)
                return (covariances[..., 1:] / covariances[..., :1].clip(1e-300)).clip(
                    -_NEARLY_ONE, _NEARLY_ONE
                )

            return units.quantity(correlations, _LAGS, np.asarray)

        return reading, reading.request.drawn(quantity)

    def _autocorrelation(self, change: Change) -> str:
        """Nothing, unless the change is clear at lag 1, and not far larger at another."""
        reading, sources = self._correlations
        request, own = reading.request, np.s_[..., change.channel :: len(reading.scale)]
        values = [one.values(np.array([sum(change.before) // 2, sum(change.after) // 2])) for one in sources]
        before, after = (request.once(sources, [one[end] for one in values])[own][0, 0] for end in (0, 1))
        size = _size(request.once(sources, [one[1] - one[0] for one in values])[own])
        moves = np.abs(np.arctanh(after) - np.arctanh(before))
        if size[1] * size[2] <= 0 or 2 * moves[0] < moves.max():
            return ""
        return wording.autocorrelation(before[0], after[0], size, bool(request.spec.difference))

    def _of_power(self, change: Change) -> Change:
        """It is the amplitude that changed if the log spectrum moved as a whole by more than it changed in shape."""
        spec, what = self.reading.request.spec, change.what
        size = _size(self._in_channel(self._power, change))
        if what == "amplitude":
            return replace(change, size=size, sentence=wording.amplitude(spec, size))
        fields = self._in_channel(self._spectra, change)
        estimate = fields[0, 0]
        if what == "power":
            shift = min(abs(estimate.mean()), abs(size[0]))  # of the log spectrum, and of its total
            whole = shift > max(estimate.std(), abs(size[0] - estimate.mean()))
            only_memory = set(spec.changing) - {"sigma", "mean"} == {"delta"}
            what = "amplitude" if whole else "memory" if only_memory else "spectrum"
        if what == "amplitude":
            return replace(change, what=what, size=size, sentence=wording.amplitude(spec, size))
        if what == "memory" and "delta" in spec.bases:
            sentence = f"{self._memory(change)}, and {wording.lowered(wording.amplitude(spec, size))}"
            return replace(change, what=what, size=size, sentence=sentence)
        at = _surely_largest(fields)
        sentence = wording.spectrum(spec, self._frequencies[at], _size(fields, at))
        if not wording.is_recording(spec.series):
            sentence = self._autocorrelation(change) or sentence
        if min(abs(size[1]), abs(size[2])) > _WORTH_SAYING / 2 and abs(size[0]) > _WORTH_SAYING:
            sentence += f", and {wording.lowered(wording.amplitude(spec, size))}"
        return replace(change, what=what, size=size, sentence=sentence)

    def sized(self, change: Change) -> Change:
        if change.subject:
            return carried.sized(self.reading.request, change)
        if not change.of_mean:
            return self._of_link(change) if change.what == "link" else self._of_power(change)
        with suppress(ValueError):  # a very long recording that was differenced has no components
            if change.what == "slope":
                return self._slope(change)
            size = _size(self._of_level(change.before, change.after), change.channel)
            return replace(
                change,
                size=size,
                sentence=wording.level(self.reading.request.spec.series, size, change.channel),
            )
        return replace(change, sentence=f"The {change.what} changed")

    def in_bands(self, changes: Sequence[Change], asked: Any) -> list[tuple[str, Change]]:
        """Each change of power once for each of these bands, by its name, with its size there."""
        sources, coords = contrasts.log_power(self.reading, None, asked)
        rows: list[tuple[str, Change]] = []
        for change in changes:
            if change.of_mean or change.what == "link":
                rows.append(("", change))
                continue
            fields = self._in_channel(sources, change)
            for j, name in enumerate(coords["band"]):
                size = _size(fields, j)
                sentence = wording.power(self.reading.request.spec, f"in the band {name}", size)
                rows.append((name, replace(change, size=size, sentence=sentence)))
        return rows
