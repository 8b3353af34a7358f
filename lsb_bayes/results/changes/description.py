"""A fit in a few plain sentences."""

from collections.abc import Iterable, Iterator

import numpy as np

from lsb_bayes._support.printing import listed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families
from lsb_bayes.modelling.words import counted, describe_stretches, duration, of_laws, on_its_grid
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.events import LIKELY
from lsb_bayes.results.changes import wording
from lsb_bayes.results.changes.record import Change, Changes

_MOST_TOLD = 3
_POSSIBLE = 1 / 3  # a search's prior probability of change: a finding with less has nothing to speak for it
_PEAK = np.log(2)  # by which a rhythm's power stands above the spectrum on both sides of it
_WANDERING = np.log(8)  # the fall in power over the lowest two octaves, where a random walk has 16
_SHORT = 50

_MEMORY = 0.1  # the least delta that is worth a word


class Description(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(str(self))  # type: ignore[attr-defined]


def _periods(spec: Specification) -> list[float]:
    """Those of the model's seasons, in samples, but for any that is only in sigma."""
    terms = spec.terms(*(set(spec.bases) - set(spec.layout.names("sigma"))))
    named = (spec.process.season or 1, *(term.season or 1 for term in terms))
    return sorted({period for period in (*named, *spec.difference) if period > 1})


def _seasons(spec: Specification) -> Iterator[str]:
    """What repeats many times a second is better known by its frequency."""
    series, found = spec.series, _periods(spec)
    tones = [period for period in found if series.frequency_units == "Hz" and period < series.fs]
    yield from (f"a season of {duration(spec.series, period)}" for period in found if period not in tones)
    for period in dict.fromkeys(term.season for term in spec.terms("sigma")):
        if period and period not in found:
            yield f"a variance that swings every {duration(series, period)}"
    if names := dict.fromkeys(wording.frequency(series, 2 * np.pi / period) for period in reversed(tones)):
        yield f"{'steady tones' if len(names) > 1 else 'a steady tone'} at {listed(names)}"


def _persistence(spec: Specification, estimate: Estimate) -> Iterator[str]:
    """A difference adds 1 to the memory parameter, so anti-persistent differences are a series with long memory."""
    delta = 0.0
    if spec.process.long_memory:
        row, eta = spec.layout.rows["delta"], spec.design.curves(estimate.theta, spec.design.samples(25))
        delta = float(spec.layout.curves[row].value(eta[row]).mean())
    if abs(delta) > _MEMORY:
        delta += spec.difference.count(1)
        yield f"{'long memory' if delta > 0 else 'anti-persistence'} (d about {delta:.2f})"
    elif 1 in spec.difference:
        yield "a wandering level (a unit root)"


def _dependence(spec: Specification, estimate: Estimate) -> Iterator[str]:
    eta = spec.design.curves(estimate.theta, spec.design.samples(25))
    if not spec.layout.shaping or spec.process.season or spec.layout.channels:
        return
    angles = np.geomspace(2 * np.pi / len(spec.series), np.pi, 600)
    power = spec.process.log_power(eta, angles).mean(0)
    sides = np.minimum.accumulate(power), np.minimum.accumulate(power[::-1])[::-1]
    height = power - np.maximum(*sides)
    peaks = np.flatnonzero((height[1:-1] > _PEAK) & (power[1:-1] >= np.maximum(power[:-2], power[2:]))) + 1
    if len(peaks):
        angle = angles[peaks[power[peaks].argmax()]]
        period = duration(spec.series, float(f"{2 * np.pi / angle:.3g}"))
        if wording.is_recording(spec.series):
            yield f"a main rhythm near {wording.frequency(spec.series, angle)} (a period of {period})"
        else:
            yield f"a main rhythm with a period of {period}"
    elif not spec.process.long_memory and not spec.difference and abs(tilt := power[0] - power[-1]) > _PEAK:
        if power[0] - np.interp(4 * angles[0], angles, power) > _WANDERING:
            yield "a wandering level (close to a unit root)"
        else:
            yield "short-range correlation" if tilt > 0 else "a tendency to alternate"
    elif not spec.process.long_memory and set(spec.changing) - {"sigma", "mean"}:
        yield "a correlation that changes"


def kind_of_series(spec: Specification, estimate: Estimate, trend: str = "") -> str:
    traits = [
        *filter(None, [trend]),
        *_persistence(spec, estimate),
        *_seasons(spec),
        *_dependence(spec, estimate),
        *of_laws(spec, estimate.theta),
    ]
    if count := len(spec.outliers):
        traits.append(f"{count} outlier{'s' if count > 1 else ''} (set aside)")
    scales: dict[object, str] = {None: "", "log": " on the log scale", "sqrt": " on the square-root scale"}
    scale = scales.get(spec.transform, f" under the Box-Cox power {spec.transform}")
    scale = f" in the log rate of {counted(spec)}" if spec.observation.counts else scale
    if spec.series.labels:
        allowed = f", with {listed(traits, 12)}" if traits else ""
        own = f" Each {listed(spec.grouping.by)} has its own curves." * bool(spec.grouping.by)
        pooled = f" Each {listed(spec.grouping.pool)} departs from the shared curves at random." * bool(
            spec.grouping.pool
        )
        return f"These {spec.series.shape_in_words} are modelled as {spec.process!r}{scale}{allowed}.{own}{pooled}"
    has = (
        f"has {listed(traits, 12)}" if traits else "shows little or no correlation from one value to the next"
    )
    return f"Modelled as {spec.process!r}{scale}, this series of {spec.series.observed:,} values {has}."


def _clarity(change: Change) -> float:
    """Its size, in widths of its interval."""
    return float(np.nan_to_num(abs(change.size[0]) / (change.size[2] - change.size[1] + 1e-300)))


def _findings(spec: Specification, changes: Changes, searched: bool) -> Iterator[str]:
    likely = changes.listed(LIKELY)
    lasting = sorted(
        likely, key=lambda one: (one.kind == "burst", -round(one.probability, 2), -_clarity(one))
    )
    told = lasting[:_MOST_TOLD] or changes.listed(_POSSIBLE)[:1]
    varies = bool(set(spec.changing) - set(spec.layout.names("mean"))) or any(
        not one.of_mean for one in families(spec)
    )
    yield from filter(None, [changes.remark])
    if not likely:
        if varies or searched:
            yield "No jump, bend or drift is likely."
        else:
            yield "This model holds the dependence and the amplitude constant, so it cannot show them change."
    for one in sorted(told, key=lambda one: (one.kind == "burst", one.samples[0])):
        text = one.text(spec.series)
        if one.probability < LIKELY:
            text = f"Possibly {wording.lowered(text)}"
        yield text if one.probability > 0.95 else f"{text[:-1]}, with probability {one.probability:.2f}."
    if len(likely) > len(told):
        yield f"changes() lists {len(likely) - len(told)} more that are likely."


def _doubts(spec: Specification, estimate: Estimate) -> Iterator[str]:
    if spec.skipped:
        yield f"Values without noise ({describe_stretches(spec, spec.skipped)}) are left out."
    if spec.data.observed < _SHORT:
        yield "With so few values, only a large change could be seen."
    if failed := [one.check for one in estimate.findings if not one.ok]:
        yield f"Treat this with care: the fit has warnings ({listed(failed)}), which diagnose() explains."


def describe(
    spec: Specification, estimate: Estimate, changes: Changes, searched: bool, others: Iterable[str] = ()
) -> Description:
    kind = kind_of_series(spec, estimate, changes.trend)
    return Description(
        " ".join(
            [
                kind,
                *on_its_grid(spec.series),
                *others,
                *_findings(spec, changes, searched),
                *_doubts(spec, estimate),
            ]
        )
    )
