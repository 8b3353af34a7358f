"""Steady tones, such as the hum of the mains: lines in the spectrum that one sinusoid removes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.passband import bridged, standardised

MAINS = (50.0, 60.0)  # Hz
_MAINS_ERROR = 0.2  # Hz
_MOST_TONES, _MOST_TRIES = 12, 24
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
    free = (frequencies >= _LEAST_CYCLES / count) & (frequencies < 0.5 - 2 / count)
    mains = near_mains(frequencies, hertz, 1 / count) if hertz else np.zeros_like(free)
    least = _BACKGROUND_DF * (
        (np.where(mains, mains.sum(), count / 2) / _FALSE_ALARMS) ** (1 / _BACKGROUND_DF) - 1
    )

    def periodogram(rest: Array) -> Array:
        return np.abs(fft.rfft(bridged(rest) * taper)) ** 2 / (taper @ taper) + _FAINTEST

    found, weights, power = list[tuple[float, Array]](), taper * seen, periodogram(x)
    for _ in range(_MOST_TRIES):
        background = ndimage.median_filter(power, 2 * _WIDE + 1, mode="mirror") / np.log(2)
        lines = free & (power > least * background)
        if not lines.any() or len(found) == _MOST_TONES:
            break
        at = int((power * lines).argmax())
        frequency, wave = _sinusoid(np.nan_to_num(x), weights, frequencies[at])
        near, without = slice(at - _NEAR, at + _NEAR + 1), periodogram(x - wave)
        left, around = without[near].mean(), np.median(without[max(0, at - _WIDE) : at + _WIDE + 1])
        steady = left < _MOST_LEFT * around / np.log(2) + _MISFIT * power[at] and power[at] > least[at] * left
        if (steady or mains[at]) and all(abs(frequency - other) > 0.5 / count for other, _ in found):
            found.append((frequency, wave))
            x, power = x - wave, without
        free[at if mains[at] else near] = False
    for i in [*range(len(found))] * 2 * (len(found) > 1):  # each was fitted with the weaker ones still there
        x = x + found[i][1]
        found[i] = _sinusoid(np.nan_to_num(x), weights, found[i][0])
        x = x - found[i][1]
    tones = [Tone(frequency, float(scale * np.sqrt(2) * wave.std())) for frequency, wave in found]
    return tones, values - scale * sum(wave for _, wave in found)
