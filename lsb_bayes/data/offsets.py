"""pandas' date offsets as text that a saved fit can hold."""

import datetime
import json
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd


def offset_text(offset: pd.DateOffset) -> str:
    """JSON from which `parse_offset` rebuilds an offset, with its holidays and opening hours."""
    kind = next(one for one in type(offset).__mro__ if getattr(pd.offsets, one.__name__, None) is one)
    fields = dict(offset.kwds, n=offset.n, normalize=offset.normalize)
    if (calendar := fields.pop("calendar", None)) is not None:
        fields["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        fields["holidays"] = calendar.holidays.astype(str).tolist()
    return json.dumps([kind.__name__, fields], default=_plain, sort_keys=True)


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.time):
        return value.strftime("%H:%M")
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return value.item() if isinstance(value, np.generic) else [value.weekday, value.n]  # such as FR(3)


@lru_cache(maxsize=16)
def parse_offset(text: str) -> pd.DateOffset:
    """The offset that `offset_text` wrote."""
    from dateutil.relativedelta import weekday

    name, fields = json.loads(text)
    if name not in pd.offsets.__all__:
        raise ValueError(f"pandas has no offset {name!r:.40}.")
    if "offset" in fields:
        fields["offset"] = datetime.timedelta(seconds=fields["offset"])
    if isinstance(fields.get("weekday"), list):
        fields["weekday"] = weekday(*fields["weekday"])
    return getattr(pd.offsets, name)(**fields)
