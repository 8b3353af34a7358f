"""Sizes and times in words. A size is an estimate and the ends of its 95% interval."""

from collections.abc import Sequence

import numpy as np

from lsb_bayes.data.series import Series

_END = 0.01  # the share of all frequencies that counts as the lowest, or the highest

_FOLD = 1.8  # a smaller factor is told as a percentage
_FACTORS = {0.5: "halved", 2: "doubled", 3: "tripled"}
_SAME_SIZE = 0.1  # a log ratio, or an angle, that is not worth a word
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
    """A sample's time, as in "1,650 s", "sample 12" or "1983-02-01"."""
    if series.dated:
        return str(series.time[[sample, max(sample - 1, 0)]].astype(str)[0])
    time, units = float(series.time[sample]), series.time_units
    text = (
        f"{time:.10g}"
        if time.is_integer()
        else number(time, float(series.time[1] - series.time[0]) * _ROUNDING_UP)
    )
    if units.startswith("sample"):
        return f"sample {text}"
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


def time_unit(series: Series) -> str:
    """That of the rate, such as "month"; or nothing for hertz."""
    return series.frequency_units.partition("per ")[2]


def duration(series: Series, samples: float) -> str:
    return f"{samples / series.fs:.4g} {time_unit(series)}s"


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


def amplitude(size: Sequence[float]) -> str:
    return f"The amplitude {moved(size, 'dB')}"


def link(name: str, lag: int, size: Sequence[float]) -> str:
    return f"In the link {name}, the weight {f'at lag {lag}' if lag else 'without a lag'} {moved(size)}"


def frequency(series: Series, angle: float) -> str:
    value = angle * series.fs / (2 * np.pi)
    return f"{number(value, value / 10)} {series.frequency_units}"


def spectrum(series: Series, at: float, size: Sequence[float]) -> str:
    """The change of power at the frequency `at`."""
    share = 2 * at / series.fs
    where = f"near {frequency(series, np.pi * share)}"
    if min(share, 1 - share) < _END:
        where = f"at the {'lowest' if share < _END else 'highest'} frequencies"
    return f"The power {where} {moved(size, 'dB')}"


def memory(before: float, after: float) -> str:
    return f"The memory parameter went from {before:.2f} to {after:.2f}"
