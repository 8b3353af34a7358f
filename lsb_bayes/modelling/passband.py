"""Whether a series was filtered, which band holds its signal, and the noise floor that covers the rest.

A filter leaves a spectrum that falls off a cliff and that no short autoregression fits. Sharp peaks, trends and
unit roots have as wide a range, but a short autoregression fits them, or their power is at a few frequencies.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.data.floor import Band
from lsb_bayes.data.levels import bridged

_SHORT, _LONG = 8, 32  # orders of autoregression
_LEAST_LENGTH, _MOST_ROWS, _GRID = 100, 4000, 2048
_RIDGE = 1e-9  # as a share of the variance: anything fainter is not resolved
# Either is a filter: the long order's gain over the short one in log variance, with the dB lost in an octave.
_SIGNS = ((0.25, 20.0), (0.07, 33.0))
_STEEP = 7  # the knee is where the spectrum starts to fall faster than this power of the band's width
_CLIFF = 25.0  # dB from the knee down to the stop band
_LEAST_FREQUENCIES = 8  # in the pass band
_DEPTH = 13.0  # dB from the knee down to the floor
_LONGEST_START = 256
_EXACT = 1e-7  # errors as a share of the sd
_STOPPED, _FAINTEST = (
    0.98,
    0.1,
)  # the quantiles of the spectrum that stand for a stop band, and for the weakest signal
_WIDENING = 1.5  # from one width of hole that is sought to the next
_FILLED = 0.2  # of the usual size, from which a filter has filled
_CLEAR = 4.0  # signal is this many times the floor, which then adds less than 1 dB


@dataclass(frozen=True)
class Passband:
    """`spectrum` runs from 0 to half a cycle per sample. It and `floor` are variances of the white noise that has
    the same density, for the series over its sd.
    """

    spectrum: Array
    floor: float
    holes: tuple[Band, ...] = ()  # stop bands that are too narrow for `spectrum` to show

    @property
    def bands(self) -> tuple[Band, ...]:
        """Where the spectrum stands clear of the floor, in cycles per sample."""
        above = self.spectrum > self.floor / 2
        for low, high in self.holes:
            above[int(2 * _GRID * low) : int(2 * _GRID * high) + 1] = False
        edges = np.flatnonzero(np.diff(np.r_[False, above, False])).reshape(-1, 2)
        parts = (low + np.flatnonzero(self.spectrum[low:high] > _CLEAR * self.floor) for low, high in edges)
        # A ripple of the estimate, which stays far below the knee, is no band.
        clear = [at for at in parts if len(at) and self.spectrum[at].max() > _CLEAR**2 * self.floor]
        return tuple((int(at[0]) / (2 * _GRID), int(at[-1] + 1) / (2 * _GRID)) for at in clear)

    @property
    def is_severe(self) -> bool:
        """Whether the stop band is so wide and deep that a model's errors are fainter than the floor."""
        return bool(np.log(self.spectrum).mean() < np.log(self.floor / 2))

    def on(self, count: int) -> Array:
        """The spectrum at `count` frequencies from 0 up."""
        return self.spectrum[np.arange(count) * _GRID // count]


def standardised(values: Array) -> tuple[Array, float]:
    """The values at mean 0 and sd 1, and their own sd."""
    largest = np.nanmax(np.abs(values)) or 1.0  # squares of the raw values might overflow
    x = values / largest
    sd = np.nanstd(x) or 1.0
    return (x - np.nanmean(x)) / sd, float(largest * sd)


def whole_rows(x: Array, order: int) -> Array:
    """Each value after the `order` before it, where none is missing; thinned on a long series. `x` may have trials."""
    rows = sliding_window_view(x, order + 1, -1)[..., :: 1 + x.size // _MOST_ROWS, :]
    return rows[np.isfinite(rows).all(-1)]


def _autoregression(rows: Array) -> tuple[Array, float]:
    """The prediction-error filter, oldest lag first, and the variance that it leaves."""
    products = rows.T @ rows / len(rows) + _RIDGE * np.eye(rows.shape[1])
    last = np.linalg.solve(products, np.eye(len(products))[-1])
    return last / last[-1], len(rows) / (len(rows) - rows.shape[1]) / last[-1]


def _ordinary(rows: Array) -> Array:
    """Without the rows that hold a spike or a filter's transient, which would fill the stop band."""
    kept = rows
    for _ in range(3):
        errors = np.abs(rows @ _autoregression(kept)[0])
        kept = rows[errors <= max(6 * np.median(errors), np.sqrt(_RIDGE))]
    return kept


def _knee(spectrum: Array, least_width: float) -> tuple[float, float] | None:
    """The level at which the cliff starts, and the dB lost in the next octave.

    Sorting the spectrum makes every kind of filter a low-pass.
    """
    level, width = 10 * np.log10(np.sort(spectrum)[::-1]), np.arange(1, _GRID + 1) / _GRID
    allowed = np.flatnonzero((level > level[int(_STOPPED * _GRID)] + _CLIFF) & (width >= least_width))
    if not len(allowed):
        return None
    at = allowed[(level + _STEEP * 10 * np.log10(width))[allowed].argmax()]
    fall = level[at] - level[min(2 * at, int(_STOPPED * _GRID))]
    return None if at in allowed[[0, -1]] else (float(10 ** (level[at] / 10)), float(fall))


def _holes(periodogram: Array) -> tuple[Band, ...]:
    """Narrow stop bands, as of a high-pass or a notch: stretches far below a plateau on both sides."""
    count, empty, width = len(periodogram), np.zeros(len(periodogram), bool), 4
    while 8 * width <= count:
        inside = ndimage.uniform_filter1d(periodogram, width, mode="mirror")
        plateau = np.pad(ndimage.uniform_filter1d(np.log(periodogram), width), 3 * width, "reflect")
        sides = np.exp(np.min([plateau[k * width :][:count] for k in (0, 1, 5, 6)], axis=0))
        sides[: width // 2] = sides[-width // 2 :] = 0  # half a stretch would make a slope look steeper
        if (deep := inside < sides * 10 ** (-_CLIFF / 10)).any():
            low = ndimage.uniform_filter1d(periodogram, 4) < np.median(sides[deep]) / 8
            labels = ndimage.label(low & ndimage.maximum_filter1d(deep, 4 * width))[0]
            empty |= np.isin(labels, labels[deep & (labels > 0)])
        width = int(_WIDENING * width)
    empty[:_LEAST_FREQUENCIES] |= empty[_LEAST_FREQUENCIES]  # transients and the mean leak into these
    edges = np.flatnonzero(np.diff(np.r_[False, empty, False])).reshape(-1, 2) / (2 * count)
    return tuple((low, high) for low, high in edges.tolist())


def find_passband(values: Array, on_record: bool = False) -> Passband | None:
    """That of one run, or of rows of trials, with NaN at the gaps; or None if it shows no filter.

    Where a filter is `on_record`, a cliff in the spectrum needs no other sign.
    """
    if np.isfinite(values).sum() < _LEAST_LENGTH:
        return None
    x = np.atleast_2d(standardised(values)[0])
    order, length = min(_LONG, x.size // 6, 2 * x.shape[1] // 3), x.shape[1]
    if order <= _SHORT or len(rows := whole_rows(x, order)) < 4 * order:
        return None
    rows = _ordinary(rows)
    taps, variance = _autoregression(rows)
    gain = np.log(_autoregression(rows[:, -_SHORT - 1 :])[1] / variance)
    spectrum = variance / np.abs(fft.rfft(taps, 2 * _GRID)[:_GRID]) ** 2
    knee, taper = _knee(spectrum, 2 * _LEAST_FREQUENCIES / x.size), np.hanning(length)
    periodogram = (np.abs(fft.rfft(bridged(x) * taper)) ** 2).mean(0) / (taper @ taper) + _RIDGE
    holes = _holes(periodogram)
    if knee and (on_record or any(gain > least and knee[1] > fall for least, fall in _SIGNS)):
        found = Passband(spectrum, knee[0] * 10 ** (-_DEPTH / 10), holes)
        passed = periodogram[found.on(len(periodogram)) >= knee[0]]
        # Lines and trends leave most of the band that they seem to hold empty.
        return found if len(passed) and np.median(passed) > knee[0] / 4 and found.bands else None
    # The floor must stay below all of the signal, even if it then fills a hole only in part.
    found = Passband(spectrum, float(np.quantile(spectrum, _FAINTEST)) * 10 ** (-_DEPTH / 10), holes)
    return found if holes and found.bands else None


def start_up(values: Array, passband: Passband) -> tuple[tuple[int, int], ...]:
    """The start and the stop of the first values, if they are near zero since a causal filter was still filling."""
    rise = int(1 / sum(high - low for low, high in passband.bands)) + 1
    most = min(_LONGEST_START, len(values) // 6)
    size = np.abs(bridged(values)[: 2 * most])
    quiet = int((size > _FILLED * np.quantile(size, 0.75)).argmax())
    return ((0, quiet + rise),) if rise < quiet <= most else ()


def is_exact(values: Array) -> bool:
    """Whether the past gives each value exactly, as in a polynomial, a few tones, or a season on a line."""
    x = standardised(values)[0]
    rows = whole_rows(x, min(_LONG // 2, len(x) // 4))
    past = np.column_stack([np.ones(len(rows)), rows[:, :-1]])
    enough = len(rows) >= 2 * past.shape[1] and rows[:, -1].std() > _EXACT
    if enough and (rows[:, -1] - past @ np.linalg.lstsq(past, rows[:, -1])[0]).std() < _EXACT:
        return True
    steps = np.diff(x)
    first = int(np.nan_to_num(np.abs(steps[: len(x) // 2])).argmax())
    periods = 1 + np.flatnonzero(np.abs(steps[first + 1 :][: len(x) // 2] - steps[first]) < _EXACT)
    return any(not (np.abs(steps[lag:] - steps[:-lag]) > _EXACT).any() for lag in periods[:_LONG])
