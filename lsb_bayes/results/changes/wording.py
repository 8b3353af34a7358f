"""Sizes and times in words. A size is an estimate and the ends of its 95% interval."""

from collections.abc import Sequence

import numpy as np

from lsb_bayes.data.axes import UNKNOWN_UNIT
from lsb_bayes.data.series import Series
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.words import dates_in_words, duration, time_unit

_END = 0.01  # the share of all frequencies that counts as the lowest, or the highest

_FOLD = 1.8  # a smaller factor is told as a percentage
_FACTORS = {0.5: "halved", 2: "doubled", 3: "tripled"}
_SAME_SIZE = 0.1  # a log ratio, or an angle, that is not worth a word
_PERIODS = {(1.0, "year"): "Y", (1.0, "quarter"): "Q", (1.0, "month"): "M"}
_ROUNDING_UP = 1.001  # so that a step just under a power of ten has that many decimals


def number(value: float, step: float) -> str:
    """`value`, to the decimal place of the first digit of `step`."""
    step = max(step, 1e-6 * abs(value)) or 1.0
    if not np.isfinite(step):
        return f"{value:g}"
    places = -int(np.floor(np.log10(step)))
    if -9 < places < 7 and abs(value) < 1e12:
        return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"
    return f"{value:.{int(np.clip(np.log10(abs(value) / step + 1), 1, 6))}e}"


def when(series: Series, sample: int) -> str:
    """A sample's time, as in "1,650 s", "sample 12", "1984Q1" or "1983-02-07"."""
    if series.dated and (period := _PERIODS.get(series.grid.natural_rate())):
        return str(series.time[sample].tz_localize(None).to_period(period))
    if series.dated:
        return dates_in_words(series, series.time[[sample, max(sample - 1, 0)]])[0]
    time, units = float(series.time[sample]), series.time_units
    if units.startswith("year") and series.grid.step == 1 / 4 and (4 * time).is_integer():
        return f"{time // 1:.0f}Q{4 * (time % 1) + 1:.0f}"
    text = (
        f"{time:.10g}"
        if time.is_integer()
        else number(time, float(series.time[1] - series.time[0]) * _ROUNDING_UP)
    )
    if units.startswith(("sample", UNKNOWN_UNIT)):
        return f"{'sample' if units.startswith('sample') else 'time'} {text}"
    return f"{text} {units}" if units and not units.startswith("year") else text


def interval(size: Sequence[float], units: str = "") -> str:
    """As in "14 dB (12 to 16)"."""
    middle, low, high = size
    step = max(min(high - low, abs(middle)) / 3, (high - low) / 30, abs(middle) / 1000)
    gap = "" if units in ("", "%", "-fold") else " "
    return f"{number(middle, step)}{gap}{units} ({number(low, step)} to {number(high, step)})"


def moved(size: Sequence[float], units: str = "") -> str:
    """As in "fell by 14 dB (12 to 16)"."""
    middle, low, high = size
    return (
        f"rose by {interval(size, units)}"
        if middle >= 0
        else f"fell by {interval((-middle, -high, -low), units)}"
    )


def level(series: Series, size: Sequence[float], channel: int) -> str:
    return f"The level {moved(size, series.units_of(channel))}"


def slope(series: Series, size: Sequence[float], channel: int) -> str:
    units = f"{series.units_of(channel)} per {time_unit(series) or 'second'}"
    return f"The slope {moved(size, units.strip())}"


def effect(series: Series, name: str, size: Sequence[float], bent: bool) -> str:
    if bent:
        return f"The slope of the effect of {name} {moved(size, 'per ' + (time_unit(series) or 'second'))}"
    return f"The effect of {name} {moved(size)}"


def scaled(ratio: Sequence[float], verbs: tuple[str, str] = ("rose", "fell")) -> str:
    """As in "halved (a factor of 0.45 to 0.55)" or "rose by 30% (20 to 40)"."""
    middle, low, high = ratio
    if 1 / _FOLD < middle < _FOLD and high > _FOLD**2:  # in percentages, such doubt runs to thousands
        return f"changed by a factor of {middle:.2g} ({low:.2g} to {number(high, high / 10)})"
    if 1 / _FOLD < middle < _FOLD:
        verb, _, rest = moved([100 * (one - 1) for one in ratio], "%").partition(" ")
        return f"{verbs[verb == 'fell']} {rest}"
    for factor, word in _FACTORS.items():
        if low <= factor <= high and abs(np.log(middle / factor)) < _SAME_SIZE:
            return f"{word} (a factor of {low:.2g} to {high:.2g})"
    if middle > 1:
        return f"{verbs[0]} {interval(ratio, '-fold')}"
    return f"{verbs[1]} to {interval([100 * one for one in ratio], '%')} of its size"


def season(series: Series, period: float, ratio: Sequence[float], shift: Sequence[float]) -> str:
    """From the ratio of its sds, and its delay in samples."""
    said = []
    if (ratio[1] > 1 or ratio[2] < 1) and abs(np.log(ratio[0])) > _SAME_SIZE:
        said.append(scaled(ratio, ("grew", "shrank")))
    if shift[1] * shift[2] > 0 and abs(shift[0]) > _SAME_SIZE * period / (2 * np.pi):
        size = [abs(shift[0]) / series.fs, *sorted(abs(one) / series.fs for one in shift[1:])]
        said.append(
            f"moved {interval(size, time_unit(series) + 's')} {'later' if shift[0] > 0 else 'earlier'}"
        )
    return f"The season of {duration(series, period)} {' and '.join(said) or 'changed its shape'}"


def trend(series: Series, sentence: str, ends: Sequence[int]) -> str:
    return f"a trend ({lowered(sentence)} from {when(series, ends[0])} to {when(series, ends[1])})"


def lowered(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]


def is_recording(series: Series) -> bool:
    """Whether its readers think in hertz and dB, and not in sds and autocorrelations."""
    return series.frequency_units == "Hz"


def _whose(spec: Specification) -> str:
    return " of the log rate" * spec.observation.counts


def amplitude(spec: Specification, size: Sequence[float]) -> str:
    """From the change of the whole power in dB."""
    if is_recording(spec.series):
        return f"The amplitude{_whose(spec)} {moved(size, 'dB')}"
    return f"The sd{_whose(spec)} {scaled([10 ** (one / 20) for one in size])}"


def power(spec: Specification, where: str, size: Sequence[float]) -> str:
    if is_recording(spec.series):
        return f"The power{_whose(spec)} {where} {moved(size, 'dB')}"
    return f"The variance{_whose(spec)} {where} {scaled([10 ** (one / 10) for one in size])}"


def autocorrelation(before: float, after: float, size: Sequence[float], differenced: bool) -> str:
    places = 2 if abs(after - before) > _SAME_SIZE / 3 else 3
    low, high = sorted(map(abs, size[1:]))
    return (
        f"The lag-1 autocorrelation{' of the differences' * differenced} {'rose' if after > before else 'fell'} "
        f"from {before:.{places}f} to {after:.{places}f} (by {low:.{places}f} to {high:.{places}f})"
    )


def link(name: str, lag: int, size: Sequence[float]) -> str:
    return f"In the link {name}, the weight {f'at lag {lag}' if lag else 'without a lag'} {moved(size)}"


def frequency(series: Series, angle: float) -> str:
    value = angle * series.fs / (2 * np.pi)
    return f"{number(value, value / 10)} {series.frequency_units}"


def spectrum(spec: Specification, at: float, size: Sequence[float]) -> str:
    """The change of power at the frequency `at`."""
    series, share = spec.series, 2 * at / spec.series.fs
    where = f"near {frequency(series, np.pi * share)}"
    if not is_recording(series):
        where = f"at periods near {duration(series, float(f'{2 / share:.2g}'))}"
    if min(share, 1 - share) < _END:
        ends = ("lowest", "highest") if is_recording(series) else ("longest", "shortest")
        where = f"at the {ends[bool(share > _END)]} {'frequencies' if is_recording(series) else 'periods'}"
    return power(spec, where, size)


def memory(before: float, after: float) -> str:
    return f"The memory parameter went from {before:.2f} to {after:.2f}"
