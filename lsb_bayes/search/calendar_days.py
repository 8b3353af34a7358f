"""Wild values that follow the calendar, and so are a season and not outliers."""

import numpy as np
import pandas as pd
from scipy import special

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases.calendar import MONTHLY, falls_on

_WILD = 3.0  # robust sds from the week around
_LEAST_TIMES, _LEAST_SHARE = 3, 0.75  # that a day must be wild, as a count and as a share of its turns
_FALSE_ALARMS = 0.01
_MOST_DAYS = 24


def _sides(values: Array, dates: pd.DatetimeIndex) -> pd.Series:
    """For each day with values: 1 or -1 if it is wild, given its neighbours and its day of the week, or else 0."""
    daily = pd.Series(values).groupby(dates.tz_localize(None).normalize()).mean().dropna()
    weekday = daily.index.day_of_week
    level = daily - (daily - daily.rolling(7, 1, center=True).mean()).groupby(weekday).transform("median")
    left = level - level.rolling(9, 1, center=True).median()
    return np.sign(left) * (left.abs() > _WILD * left.abs().quantile(0.75) / 1.15)


def wild_days(values: Array, dates: pd.DatetimeIndex) -> list[str]:
    """The days, as `Calendar` names them, that are wild too often for the series' own rate of wild days."""
    sides = _sides(values, dates)
    yearly = sides.index[sides != 0].strftime("%m-%d").value_counts()
    days, found = [*MONTHLY, *yearly.index[yearly >= _LEAST_TIMES]], list[str]()
    turns, side = np.array([falls_on(sides.index, day) for day in days]), sides.to_numpy()
    while len(found) < _MOST_DAYS:
        counts, hits = (
            turns.sum(1),
            np.maximum(turns @ (side > 0).astype(int), turns @ (side < 0).astype(int)),
        )
        chance = special.bdtrc(hits - 1, counts, np.mean(side != 0))
        chance[(hits < _LEAST_TIMES) | (hits < _LEAST_SHARE * counts)] = 1
        if chance[best := chance.argmin()] > _FALSE_ALARMS / (len(MONTHLY) + 366):
            break
        found.append(days[best])
        turns, side = turns[:, ~turns[best]], side[~turns[best]]
    return found
