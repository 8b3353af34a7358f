"""netCDF variables over trials, with the coordinates that label them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from lsb_bayes.data.gathering import gather
from lsb_bayes.data.parsing.contents import (
    MAX_VALUES,
    Account,
    Options,
    ReadError,
    check_size,
    listing,
    quoted,
)
from lsb_bayes.data.parsing.numerals import mask_stated
from lsb_bayes.data.readers.formats import opening
from lsb_bayes.data.readers.labelling import described_trials
from lsb_bayes.data.readers.netcdf import opened
from lsb_bayes.data.readers.netcdf_storage import is_numeric, unpacked
from lsb_bayes.data.readers.variables import RATE_NAME, TIME_NAME


def _loaded(root: Any, labels: Sequence[str], options: Options, account: Account) -> xr.Dataset | None:
    """The variables over time and trials, or over time and a dimension that a label lies along."""
    units = {
        "trial",
        *labels,
        *(dim for name in labels if name in root.variables for dim in root[name].dimensions),
    }
    times = [dim for dim in root.dimensions if dim == options.time or TIME_NAME.fullmatch(dim)]
    units = {dim for dim in units - {"channel", *times} if len(root.dimensions.get(dim, ())) > 1}
    names = [
        name
        for name, one in root.variables.items()
        if times and is_numeric(one) and times[0] in one.dimensions and units & set(one.dimensions)
    ]
    if not names:
        return None
    check_size(sum(one.size for one in root.variables.values()), MAX_VALUES, "values")
    stored = xr.open_dataset(xr.backends.NetCDF4DataStore(root), decode_timedelta=False)
    if stored.coords.keys() & set(names):  # each trial has times of its own
        return None
    dataset = stored.set_coords([name for name, one in stored.items() if one.dims and set(one.dims) <= units])
    dataset = dataset[names].compute()
    for name in names:
        values = mask_stated(unpacked(root[name]).astype(float).ravel(), options, account)
        dataset[name] = dataset[name].copy(data=values.reshape(root[name].shape))
    dataset = dataset.rename({times[0]: "time"} if times[0] != "time" else {})
    return dataset.drop_vars("time", errors="ignore") if options.time is False else dataset


def read_trials(
    file: Path, asked: Any, fs: float | None, options: Options, labels: Sequence[str] = ()
) -> xr.DataArray | None:
    """The variables or channels `asked` for: a list, "all" or None. None if the file has no trials."""
    account = Account()
    if not labels and isinstance(asked, list) and any("[" in str(one) or str(one).isdigit() for one in asked):
        return None  # single trials, as in eeg[3]
    try:
        with opening(file, account) as kind:
            if kind != "netCDF":
                return None
            with opened(file) as root:
                if (dataset := _loaded(root, labels, options, account)) is None:
                    return None
        names = list(map(str, dataset))
        inner = list(map(str, dataset["channel"].values)) if "channel" in dataset.dims else []
        if isinstance(asked, list) and len(names) == 1 and set(asked) <= set(inner):
            dataset = dataset.isel(channel=list(map(inner.index, asked)))
        elif isinstance(asked, list) and set(asked) <= set(names):
            dataset = dataset[asked]
        elif isinstance(asked, list) and not inner and not labels:
            return None  # some other variable
        elif isinstance(asked, list) or (len(names) > 1 and (inner or asked is None)):
            there = listing(list(map(quoted, inner if inner and len(names) == 1 else names)))
            raise ReadError(f"it has trials of {there}. Choose one with column=, or several with channels=.")
        if options.timezone is not None:
            raise ReadError("timezone= is not for trials.")
        facts = [*(one.attrs for one in dataset.values()), dataset.attrs]
        rate = fs or next((v for one in facts for key, v in one.items() if RATE_NAME.fullmatch(key)), None)
        series = gather(dataset, rate, labels=labels)
    except ValueError as error:
        raise ReadError(f"Cannot read {file}: {error}") from error.__cause__
    return described_trials(file.name, series, rate, account)
