"""Steady tones, such as the hum of the mains: lines in the spectrum that one sinusoid removes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.data.levels import bridged
from lsb_bayes.modelling.passband import standardised

MAINS = (50.0, 60.0)  # Hz
_MAINS_ERROR = 0.2  # Hz
_MOST_TONES, _MOST_TRIES = 12, 24
_TOOTH, _MOST_PAIRS = (
    0.7,
    4,
)  # of the comb that follows a wandering hum; the spacing is in Fourier frequencies
_LEAST_CYCLES = 10
_WIDE, _NEAR = 25, 6  # Fourier frequencies on each side, for the background and for what a tone leaves
_BACKGROUND_DF = 12  # the independent values that a median over so many is worth
_FALSE_ALARMS = 1e-3
_MOST_LEFT = 3.0  # times the background; a rhythm that wanders leaves more
_MISFIT = 1e-5  # of its own power, which even a perfect tone may leave
_FAINTEST = 1e-12  # a share of the variance


@dataclass(frozen=True)
class Tone:
    """`frequency` is in cycles per sample, and `amplitude` in the series' units."""

    frequency: float
    amplitude: float
    beside: tuple[float, ...] = ()  # close frequencies that follow its wandering


def near_mains(frequency: Array, hertz: float, width: float) -> Array:
    """Whether each is within `width` of the mains, its alias or a harmonic, at a rate of `hertz`.

    Aliased harmonics are left out, since they fall among natural rhythms.
    """
    lines = [(k * one / hertz, k) for one in MAINS for k in range(1, 9) if k == 1 or 2 * k * one < hertz]
    gaps = [np.abs(frequency - abs(line - round(line))) - k * _MAINS_ERROR / hertz for line, k in lines]
    return (np.min(gaps, axis=0) < width) & (hertz > max(MAINS))


def _sinusoid(x: Array, weights: Array, frequency: float) -> tuple[float, Array]:
    """The frequency and the values of the best sinusoid near `frequency`, by weighted Gauss-Newton steps."""
    t = np.arange(len(x)) - len(x) / 2
    for steps_left in range(5, -1, -1):
        waves = np.array([np.cos(2 * np.pi * frequency * t), np.sin(2 * np.pi * frequency * t)])
        a, b = np.linalg.lstsq(waves * weights @ waves.T, waves * weights @ x)[0]
        if steps_left:
            rows = np.vstack([waves, 2 * np.pi * t / len(x) * (b * waves[0] - a * waves[1])])
            frequency += np.linalg.lstsq(rows * weights @ rows.T, rows * weights @ x)[0][2].clip(
                -0.3, 0.3
            ) / len(x)
    return float(frequency), a * waves[0] + b * waves[1]


def _comb(x: Array, frequency: float, pairs: int) -> list[tuple[float, Array]]:
    """The frequencies and values of a sinusoid and of `pairs` close ones on each side, fitted together."""
    teeth, seen = frequency + _TOOTH * np.r_[0 : pairs + 1, -pairs:0] / len(x), np.isfinite(x)
    angles = 2 * np.pi * np.outer(teeth, np.arange(len(x)))
    waves = np.vstack([np.cos(angles), np.sin(angles)])
    sizes = np.linalg.lstsq(waves * seen @ waves.T, waves @ np.nan_to_num(x))[0]
    return list(zip(teeth.tolist(), (sizes[:, None] * waves).reshape(2, len(teeth), -1).sum(0), strict=True))


def find_tones(values: Array, hertz: float | None = None) -> tuple[list[Tone], Array]:
    """The tones of a series with NaN at its gaps, strongest first, and the series without them.

    Given the rate in `hertz`, a line at the mains may wander a little, and several close tones then follow it.
    """
    (x, scale), count, seen = standardised(values), len(values), np.isfinite(values)
    ramp = (np.arange(count) + 0.5) / count
    taper, frequencies = (
        np.sin(np.pi * np.minimum(ramp, ramp[::-1]).clip(max=0.25) * 2) ** 2,
        fft.rfftfreq(count),
    )
    free = (frequencies >= _LEAST_CYCLES / count) & (frequencies < 0.5 - 4 / count)
    mains = near_mains(frequencies, hertz, 1 / count) if hertz else np.zeros_like(free)
    least = _BACKGROUND_DF * (
        (np.where(mains, mains.sum(), count / 2) / _FALSE_ALARMS) ** (1 / _BACKGROUND_DF) - 1
    )

    def periodogram(rest: Array) -> Array:
        return np.abs(fft.rfft(bridged(rest) * taper)) ** 2 / (taper @ taper) + _FAINTEST

    def is_gone(without: Array, at: int, peak: float) -> bool:
        left, around = (
            without[at - _NEAR : at + _NEAR + 1].mean(),
            without[max(0, at - _WIDE) : at + _WIDE + 1],
        )
        return bool(left < _MOST_LEFT * np.median(around) / np.log(2) + _MISFIT * peak)

    # Each line is its amplitude and its sinusoids.
    found, weights, power = list[tuple[float, list[tuple[float, Array]]]](), taper * seen, periodogram(x)
    for _ in range(_MOST_TRIES):
        background = ndimage.median_filter(power, 2 * _WIDE + 1, mode="mirror") / np.log(2)
        lines = free & (power > least * background)
        if not lines.any() or sum(len(line) for _, line in found) >= _MOST_TONES:
            break
        at = int((power * lines).argmax())
        frequency, wave = _sinusoid(np.nan_to_num(x), weights, frequencies[at])
        line, without, near = [(frequency, wave)], periodogram(x - wave), slice(at - _NEAR, at + _NEAR + 1)
        free[near] = False
        while mains[at] and not is_gone(without, at, power[at]) and len(line) < 2 * _MOST_PAIRS:
            line = _comb(x, frequency, len(line) // 2 + 1)
            without = periodogram(x - sum(one for _, one in line))
        if mains[at] or (is_gone(without, at, power[at]) and power[at] > least[at] * without[near].mean()):
            found.append((float(scale * np.sqrt(2) * wave.std()), line))
            x, power = x - sum(one for _, one in line), without
    # Each was fitted with the weaker ones still there.
    for line in [line for _, line in found if len(line) == 1] * (2 if len(found) > 1 else 0):
        x = x + line[0][1]
        line[0] = _sinusoid(np.nan_to_num(x), weights, line[0][0])
        x = x - line[0][1]
    tones = [Tone(line[0][0], size, tuple(one for one, _ in line[1:])) for size, line in found]
    return tones, values - scale * sum(wave for _, line in found for _, wave in line)
