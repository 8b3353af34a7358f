"""The periods, in samples, that a series' seasons may have."""

from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, positive_number
from lsb_bayes.core.bases import Seasonal
from lsb_bayes.data.grids import SECONDS_IN
from lsb_bayes.data.series import Series

_LONGEST = 400  # of a period that is sought in the values
_VALUES_PER_LAG, _MOST_LAGS = 300, 20
_MOST_HARMONICS = 40  # which leaves the mean room for other terms
_PADDING = 8  # of a periodogram
_LEAST_SWINGS = 10  # fewer are change, which a spline follows
_LEAST_GAIN = 6.0  # in log-likelihood, beyond the cost of trying every period


def checked(period: Any, length: int) -> list[float]:
    """A user's period or periods; 1 means none."""
    periods = sorted({positive_number(one, "period") for one in np.ravel(np.array(period, object))} - {1})
    if periods and not 2 <= periods[0] <= periods[-1] < length:
        raise ValueError(
            f"period is in samples: 1 for no season, or from 2 to below the length, {length}; not {period}."
        )
    return periods


def of_dates(series: Series) -> list[float]:
    """The days, weeks and years that the series covers twice, shortest first."""
    grid = series.grid
    if not series.dated:
        unit = series.time_units.removesuffix("s")
        step = SECONDS_IN.get(unit, 0.0) / series.fs if unit != "second" else 0.0
    elif grid.kind in ("weekday", "offset") and grid.natural_rate() == (1, "weekday"):
        week = grid.anchor.count("1") if grid.kind == "weekday" else 5
        return [period for period in (week, week * 365.25 / 7) if 2 <= period <= len(series) / 2]
    else:
        step = grid.step * SECONDS_IN["month"] if grid.kind == "month" else grid.step
    cycles = ["day", "week", "year"] if step >= 1 else []
    periods = [round(SECONDS_IN[cycle] / step, 6) for cycle in cycles]
    return [period for period in periods if 2 <= period <= len(series) / 2]


def season_gain(z: Array, period: int) -> float:
    """What a fixed season would add to the log-likelihood of standardised noise, less its BIC price."""
    phase = np.arange(len(z)) % period
    explained = np.sum(np.bincount(phase, z) ** 2 / np.bincount(phase)) / len(z)
    return (
        -len(z) / 2 * np.log(max(1 - explained, 1e-12))
        - (period - 1) * np.log1p(len(z) / period) / 2
        - period / 2
    )


def _gains(errors: Array, periods: Array) -> tuple[Array, Array]:
    """In log-likelihood, for each period: of a season that wanders, and of the better of that and a fixed one."""
    z = np.clip(errors - errors.mean(), *np.quantile(errors - errors.mean(), [0.005, 0.995]))
    if not len(periods) or not z.std() > 0:
        return np.zeros(len(periods)), np.zeros(len(periods))
    z = (z - z.mean()) / z.std()
    correlation = np.fft.irfft(np.abs(np.fft.rfft(z, 4 * len(z))) ** 2)[: 2 * periods[-1] + 1] / len(z)
    # A season comes back a second time, where a damped cycle has faded.
    repeated = np.minimum(correlation[periods], np.sqrt(correlation[2 * periods].clip(0))).clip(0, 1 - 1e-9)
    wandering = -len(z) / 2 * np.log1p(-(repeated**2))
    return wandering, np.maximum(wandering, [season_gain(z, period) for period in periods.tolist()])


def _outlasts_a_rhythm(x: Array, period: int) -> bool:
    """On a long series a resonance repeats too, but an autoregression far shorter than its period takes it out."""
    if (order := min(2 * period // 3, len(x) // _VALUES_PER_LAG, _MOST_LAGS)) < 2:
        return True
    lagged = np.lib.stride_tricks.sliding_window_view(x, order + 1)
    errors = lagged[:, -1] - lagged[:, :-1] @ np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0]
    return bool(_gains(errors, np.array([period]))[1][0] > _LEAST_GAIN)


def of_values(values: Array) -> list[float]:
    """The whole period at which the series repeats most clearly, as a fixed or a wandering season, if it does.

    Before it comes any shorter one at which the series nearly repeats.
    """
    x = np.nan_to_num(values[-20_000:] - np.nanmean(values))
    x /= np.abs(x).max() or 1.0  # or its squares could overflow or vanish
    periods = np.arange(2, min(_LONGEST, (len(x) - 1) // 3) + 1)
    z = x[1:] - (x[1:] @ x[:-1]) / (x @ x + 1e-300) * x[:-1]
    wandering, gains = _gains(z, periods)
    if not len(periods) or gains.max() < _LEAST_GAIN + np.log(len(periods)):
        return []
    best, strong = periods[gains.argmax()], gains >= 0.7 * gains.max()
    whole = periods[(best % periods == 0) & strong][0]
    if not _outlasts_a_rhythm(x, int(whole)):
        return []
    # A season that has moved in time looks like one whose period is not whole, which repeats after several cycles.
    nearly = (np.abs(whole / periods - np.round(whole / periods)) * periods < 1.5) & (2 * periods < whole)
    nearly &= len(Seasonal(float(whole))) < whole  # or it has every harmonic, and so holds any shorter season
    return [*map(float, periods[nearly & (wandering >= gains.max() / 2)][:1]), float(whole)]


def harmonics_of(values: Array, period: float) -> int:
    """How many harmonics of the period pay their BIC price, each judged against the frequencies around it."""
    x = np.diff(values[-20_000:])  # or a trend would leak over them
    x = np.nan_to_num(x / (np.nanmax(np.abs(x), initial=0) or 1.0))
    power = np.abs(np.fft.rfft(x * np.hanning(len(x)), _PADDING * len(x))) ** 2
    step, count = _PADDING * len(x) / period, min(int(period / 2), _MOST_HARMONICS)
    lines = step * np.arange(1, count + 1)
    around = [np.median(power[int(at - step / 2) : int(at + step / 2)]) / np.log(2) for at in lines]
    ratios = power[np.rint(lines).astype(int).clip(max=len(power) - 1)] / np.clip(around, 1e-300, None)
    return int(np.r_[0, np.cumsum(ratios - np.log(len(x)))].argmax())


def of_sizes(residuals: Array) -> list[float]:
    """The period at which the residuals' sizes swing, if their periodogram has a clear peak."""
    sizes = np.abs(residuals[-20_000:])
    z, count = np.nan_to_num((sizes - np.nanmean(sizes)) / (np.nanstd(sizes) + 1e-300)), len(sizes)
    frequency, gain = np.fft.rfftfreq(16 * count), np.abs(np.fft.rfft(z, 16 * count)) ** 2 / count
    gain[(frequency < _LEAST_SWINGS / count) | (frequency > 0.49)] = 0
    return [float(f"{1 / frequency[gain.argmax()]:.5g}")] if gain.max() > _LEAST_GAIN + np.log(count) else []
