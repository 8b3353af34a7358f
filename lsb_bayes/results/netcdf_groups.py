"""ArviZ groups in a form that netCDF can hold, and back."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes.data.axes import zone_name

_DECODED_UNITS = re.compile("since|^(day|hour|minute|(milli|micro|nano)?second)s$")


class DataTree(xr.DataTree):
    """An xarray DataTree whose `to_netcdf` takes zoned times: it writes them in UTC, and names the zone."""

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        groups = {node.relative_to(self): node.to_dataset(inherit=node is self) for node in self.subtree}
        for name, group in groups.items():
            if any(isinstance(one.dtype, pd.DatetimeTZDtype) for one in group.variables.values()):
                groups[name] = for_netcdf(group)
        return xr.DataTree.from_dict(groups).to_netcdf(*args, **options)


def _storable(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """HDF5 takes no NUL or lone surrogate in text."""
    unfit = re.compile("[\0\ud800-\udfff]")
    return {key: unfit.sub("\ufffd", one) if isinstance(one, str) else one for key, one in attrs.items()}


def for_netcdf(group: xr.Dataset) -> xr.Dataset:
    """netCDF has no time zones, and its readers take numbers in some units for dates or durations."""
    variables = {}
    for name, variable in group.variables.items():
        values, attrs = variable.data, _storable(variable.attrs)
        if variable.dtype.kind == "M" and variable.ndim == 1:
            dates = pd.DatetimeIndex(variable.to_index())
            attrs |= {"time_resolution": dates.unit, "time_zone": zone_name(dates) or "none"}
            values = (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()
            if ((dates.year < 1678) | (dates.year > 2261)).any():  # plain xarray would need cftime for these
                values = np.datetime_as_string(values)
        elif _DECODED_UNITS.search(str(attrs.get("units"))):
            attrs["stated_units"] = attrs.pop("units")
        variables[name] = xr.Variable(variable.dims, values, attrs)
    return _like(group, variables)


def from_netcdf(group: xr.Dataset) -> xr.Dataset:
    variables = {}
    for name, variable in group.variables.items():
        values, attrs = variable.to_numpy(), dict(variable.attrs)
        if "time_resolution" in attrs:
            values = pd.DatetimeIndex(values.astype(f"M8[{attrs.pop('time_resolution')}]"))
            if (zone := attrs.pop("time_zone")) != "none":
                values = values.tz_localize("UTC").tz_convert(zone)
        if "stated_units" in attrs:
            attrs["units"] = attrs.pop("stated_units")
        variables[name] = xr.Variable(variable.dims, values, attrs)
    restored = _like(group, variables)
    for name in ("lsb_bayes_format", "lsb_bayes_version"):
        restored.attrs.pop(name, None)
    return restored


def _like(group: xr.Dataset, variables: dict[Any, xr.Variable]) -> xr.Dataset:
    data, coords = ({name: variables[name] for name in names} for names in (group.data_vars, group.coords))
    return xr.Dataset(data, coords, _storable(group.attrs))
