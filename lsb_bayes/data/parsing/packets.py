"""Stamps that show when samples arrived, not when they were taken: checking them against a stated rate."""

from itertools import pairwise

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import PER_SECOND
from lsb_bayes.data.irregular import elapsed
from lsb_bayes.data.parsing.contents import Account
from lsb_bayes.data.timeline import MAX_LENGTH, MAX_STRETCH

_FEWEST_STAMPS = 8
_MOST_REPLICATES = 6
_TOGETHER = 0.1  # of the mean step
_WINDOW = 64  # samples, or a second's worth if that is more: a delay that lasts so long is a loss
_USUAL_DELAY = 0.9  # the quantile of the delays that measures the jitter
_JITTER_MARGIN = 1.5
_LEAST_LOSS = 0.75  # samples
_MAX_LOSSES = 0.2  # for each stamp: more mean that the rate is wrong
_MAX_DRIFT = 0.01  # of the rate: stamps that run further from it disagree with it
_CLOCK_DRIFT = 5e-4  # of the rate: what two clocks may differ by without a warning


def come_in_packets(stamps: pd.Index) -> bool:
    """Whether rows arrive together, as many each time, and more than the replicates of a measurement would be."""
    steps = np.abs(np.diff(elapsed(stamps, stamps[0])))
    sizes = np.diff(np.flatnonzero(steps > steps.mean()))
    usual = np.median(sizes) if len(sizes) >= _FEWEST_STAMPS else 0
    together = np.median(steps) < _TOGETHER * steps.mean()
    return bool(together and usual > _MOST_REPLICATES and (np.abs(sizes - usual) <= 1).mean() > _USUAL_DELAY)


def sample_numbers(stamps: pd.Index, fs: float, account: Account) -> np.ndarray | None:
    """Each row's sample number at the rate `fs`, skipping those lost; None if the stamps disagree with it."""
    if stamps.hasnans:
        return None
    seconds = elapsed(stamps, stamps[0])
    has_unit = stamps.dtype.kind == "M" or stamps.name is not None
    for per_second in [1] if has_unit else sorted(set(PER_SECOND.values())):
        lag = seconds / per_second * fs - np.arange(len(stamps))
        if (lost := _lost_before(lag, fs, account)) is not None:
            return np.arange(len(stamps)) + np.cumsum(lost)
    return None


def _lost_before(lag: np.ndarray, fs: float, account: Account) -> np.ndarray | None:
    """The samples lost before each row, from how many samples late its stamp is. Jitter passes; a loss lasts."""
    jumps = np.diff(lag)
    rows = np.flatnonzero(np.append(jumps > -0.5, True))  # of rows that came together, the last
    if len(rows) < _FEWEST_STAMPS:
        return None
    late, together = lag[rows], np.median(np.diff(rows))
    late[-1] -= max(together - (rows[-1] - rows[-2]), 0)  # the last packet may be partial
    window = min(max(int(max(_WINDOW, fs) / together), _FEWEST_STAMPS), len(rows) // 4)
    pace = (late[window:] - late[:-window]) / (rows[window:] - rows[:-window])
    if np.quantile(pace, 0.25) > _MAX_DRIFT or np.quantile(pace, 0.75) < -_MAX_DRIFT:
        return None
    floor = pd.Series(late[::-1]).rolling(window, min_periods=1).min().to_numpy()[::-1]
    delays = late - np.maximum(floor, pd.Series(late).rolling(window, min_periods=1).min().to_numpy())
    slack = max(_LEAST_LOSS, _JITTER_MARGIN * float(np.quantile(delays, _USUAL_DELAY)))
    starts = np.flatnonzero(np.diff(floor) > slack / 3) + 1
    if len(starts) > _MAX_LOSSES * len(rows) + 1:
        return None
    starts = starts[_rises(late, starts, window) > slack]
    sizes = _rises(late, starts, window)
    packet = max(int(np.gcd.reduce(np.diff(np.flatnonzero(jumps > _LEAST_LOSS)))), 1)
    in_packets = packet * np.rint(sizes / packet)
    sizes = np.where(np.abs(in_packets - sizes) < slack, in_packets, np.rint(sizes)).clip(0)
    if len(lag) + sizes.sum() > min(MAX_STRETCH * len(lag), MAX_LENGTH):
        return None
    lost = np.zeros(len(lag), dtype="int64")
    for start, size in zip(starts, sizes, strict=True):
        before = rows[start - 1]
        lost[before + 1 + np.argmax(jumps[before : rows[start]])] = size
    late = late - np.cumsum(lost)[rows]
    drift = np.median(late[-window:]) - np.median(late[:window])
    shifts = _rises(late, np.arange(window, len(late) - window + 1, window), window)
    # Stamps that fall back and stay back mean repeated rows, or a clock that was reset.
    if abs(drift) > slack + _MAX_DRIFT * len(lag) or -shifts.min() > slack + _MAX_DRIFT * window * together:
        return None
    account.note(
        f"the stamps are uneven but agree with {fs:g} Hz, so the rows were taken in order (a loss of under "
        f"{np.ceil(slack):g} sample(s) would not show)"
    )
    if lost.any():
        account.doubt(
            f"the stamps show about {lost.sum():,} sample(s) lost in {np.count_nonzero(lost):,} place(s), "
            "which were made gaps"
        )
    hidden_loss = slack > packet / 2 and shifts.max() > max(_LEAST_LOSS, slack / 2)
    if hidden_loss or abs(drift) > slack + _CLOCK_DRIFT * len(lag):
        account.doubt(
            f"the stamps drift {drift:+.0f} sample(s) from {fs:g} Hz, so the rate is a little off or samples "
            "were lost"
        )
    return lost


def _rises(late: np.ndarray, starts: np.ndarray, window: int) -> np.ndarray:
    """How much later the stamps run after each of `starts` than before it."""
    parts = np.split(late, starts)
    return np.array(
        [np.median(after[:window]) - np.median(before[-window:]) for before, after in pairwise(parts)]
    )
