"""netCDF files: which variables are series, of which stations, and along which time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.axes import known_unit
from lsb_bayes.data.parsing.contents import (
    MAX_COLUMNS,
    MAX_VALUES,
    Account,
    Channel,
    Options,
    ReadError,
    check_length,
    check_size,
    held,
    quoted,
)
from lsb_bayes.data.readers.cf_times import are_dates, decode_times
from lsb_bayes.data.readers.netcdf_storage import (
    Variable,
    attribute,
    axes_of,
    classic_size,
    is_numeric,
    unpacked,
)
from lsb_bayes.data.readers.variables import RATE_NAME, TIME_NAME


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The root group, whose variables come as they are stored."""
    import netCDF4

    with netCDF4.Dataset(path.resolve()) as root:
        if root.data_model.startswith("NETCDF3") and path.stat().st_size < classic_size(path, root):
            # The library would read zeros past the end.
            raise ReadError("it is shorter than its header says, so it has been cut short.")
        root.set_auto_maskandscale(False)
        root.set_auto_chartostring(False)
        yield root


def read_netcdf(path: Path, options: Options, account: Account) -> list[Channel]:
    """The variables of every group that run along time, one series for each station or channel."""
    with opened(path) as root:
        groups = list(_groups(root))
        found = [series for group in groups for series in _find_series(group, options)]
        if not found:
            grids = any(len(axes_of(v)) > 2 for group in groups for v in group.variables.values())
            advice = (
                "Select one place from its grid with xarray." if grids else "Name its dimension with time=."
            )
            raise ReadError(f"it has no series along {quoted(options.time or 'time')}. {advice}")
        check_size(sum(variable.size for variable, _, _ in found), MAX_VALUES, "values")
        check_length(max(axes_of(v)[dimension] for v, dimension, _ in found))
        return _channels(found, options, account)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _lineage(group: Any) -> list[Any]:
    """A group and its ancestors, whose coordinates and attributes it inherits."""
    return [] if group is None else [group, *_lineage(group.parent)]


def _in_reach(group: Any) -> list[Variable]:
    """The variables of a group and of its ancestors."""
    return [variable for outer in _lineage(group) for variable in outer.variables.values()]


def _name(variable: Variable) -> str:
    return f"{variable.group().path}/{variable.name}".lstrip("/")


def _find_series(group: Any, options: Options) -> list[tuple[Variable, Any, Variable | None]]:
    """A group's data variables, each with the dimension it runs along and the variable of its times."""
    named = options.time if isinstance(options.time, str) else None
    in_reach = _in_reach(group)
    describing = {
        name.rpartition("/")[2]
        for variable in in_reach
        for role in ("bounds", "climatology", "coordinates")
        for name in attribute(variable, role).split()
    }
    data = [
        variable
        for variable in group.variables.values()
        if is_numeric(variable) and len(axes_of(variable)) in (1, 2) and variable.size
        and variable.name not in (*describing, *variable.dimensions)
        and attribute(variable, "dtype") != "bool"
        and not {"sample_dimension", "instance_dimension"} & set(variable.ncattrs())
    ]  # fmt: skip
    times = [v for v in in_reach if named in (v.name, _name(v))] or filter(_tells_time, in_reach)
    times = sorted((time for time in times if axes_of(time)), key=_time_rank, reverse=True)
    found = []
    for variable in data:
        axes = axes_of(variable)
        along = [d for d in axes if (d.name == named if named else TIME_NAME.fullmatch(d.name))]
        for time in times:
            dimension = list(axes_of(time))[-1] if len(axes_of(time)) == 1 or not along else along[0]
            wanted = dimension in along if along else named in (None, time.name, _name(time))
            if wanted and axes_of(time).keys() <= axes.keys():
                found.append((variable, dimension, time))
                break
        else:
            found += [(variable, dimension, None) for dimension in along[:1]]
    if not found and not named and not (times and any(len(axes_of(v)) > 2 for v in in_reach)):
        longest = max(
            (dimension for variable in data for dimension in axes_of(variable)), key=len, default=None
        )
        found = [(variable, longest, None) for variable in data if longest in axes_of(variable)]
    # The start of each station's record is a time, but no series runs along it.
    across = {d for variable, dimension, _ in found for d in axes_of(variable) if d is not dimension}
    found = [series for series in found if series[1] not in across] or found
    return [
        (variable, dimension, time or next((v for v in in_reach if _is_coordinate(v, dimension)), None))
        for variable, dimension, time in found
        if variable is not time
    ]


def _is_coordinate(variable: Variable, dimension: Any) -> bool:
    return variable.name == dimension.name and list(axes_of(variable)) == [dimension]


def _is_marked_time(variable: Variable) -> bool:
    return attribute(variable, "standard_name") == "time" or attribute(variable, "axis") == "T"


def _tells_time(variable: Variable) -> bool:
    units = attribute(variable, "units")
    if re.search(r"_(bnds|bounds)$", variable.name) or len(axes_of(variable)) > 2:
        return False
    # "T" is also temperature.
    named = TIME_NAME.fullmatch(variable.name) and (
        known_unit(units) or variable.name in variable.dimensions or variable.name.lower().startswith("time")
    )
    return bool(are_dates(units) or _is_marked_time(variable) or named)


def _time_rank(time: Variable) -> tuple[int, ...]:
    """Higher for the likelier time axis: dates may also be data, such as each day's time of high tide."""
    dated, is_coordinate = are_dates(attribute(time, "units")), time.name in time.dimensions
    named = _is_marked_time(time) or bool(re.search("time$|^date", time.name, re.IGNORECASE))
    return dated and (named or is_coordinate), is_coordinate, dated, named, -len(axes_of(time)), time.size


def _channels(
    found: list[tuple[Variable, Any, Variable | None]], options: Options, account: Account
) -> list[Channel]:
    values_of = cache(unpacked)

    def part(variable: Variable, where: dict[Any, Any]) -> np.ndarray:
        return values_of(variable)[
            tuple(where.get(dimension, slice(None)) for dimension in axes_of(variable))
        ]

    channels: list[Channel] = []
    decoded: dict[tuple[Variable, bytes], pd.Index] = {}
    for variable, dimension, time in found:
        owners = [variable, *_lineage(variable.group())]
        rates = (v for owner in owners for key, v in vars(owner).items() if RATE_NAME.fullmatch(key))
        fs = next((float(rate) for rate in rates if isinstance(rate, int | float | np.number)), None)
        for label, where in _stations(variable, dimension):
            values, stamps = part(variable, where), None
            if time is not None and options.time is not False:
                counts = part(time, where)
                written = ~(pd.isna(counts) & pd.isna(values))  # shorter records are padded
                values, counts = values[written], counts[written]
                if (key := (time, counts.tobytes())) not in decoded:
                    decoded[key] = _stamps(time, counts, options, account)
                stamps = decoded[key]
            units, name = attribute(variable, "units") or None, _name(variable) + label
            aliases = (variable.name + label, f"/{name}")
            channels.append(Channel(name, len(channels), held(values), stamps, fs, units, aliases=aliases))
    return channels


def _stations(variable: Variable, dimension: Any) -> list[tuple[str, dict[Any, Any]]]:
    """The label and place of each series in a variable: a row of a matrix, or a part of a ragged array."""
    in_reach = _in_reach(variable.group())
    across = None
    places: list[dict[Any, Any]] = []
    if len(axes_of(variable)) == 2:
        across = next(other for other in axes_of(variable) if other is not dimension)
        check_size(len(across), MAX_COLUMNS, "series")
        places = [{across: index} for index in range(len(across))]
    for other in in_reach if across is None else []:
        if attribute(other, "sample_dimension") == dimension.name and axes_of(other):
            across, sizes = other.get_dims()[0], np.nan_to_num(unpacked(other)).astype(int)
            places = [{dimension: slice(end - n, end)} for n, end in zip(sizes, sizes.cumsum(), strict=True)]
        elif (name := attribute(other, "instance_dimension")) and dimension in axes_of(other):
            across = next(g.dimensions[name] for g in _lineage(other.group()) if name in g.dimensions)
            check_size(len(across), MAX_COLUMNS, "series")
            owner = unpacked(other)
            places = [{dimension: np.flatnonzero(owner == index)} for index in range(len(across))]
    if across is None or len(across) == 1:
        return [("", {})]
    naming = [v for v in in_reach if _is_coordinate(v, across)] or [
        v for v in in_reach if list(axes_of(v)) == [across] and attribute(v, "cf_role")
    ]
    labels = unpacked(naming[0]) if naming else range(len(across))
    return [(f"[{label}]", place) for label, place in zip(labels, places, strict=True)]


def _stamps(time: Variable, counts: np.ndarray, options: Options, account: Account) -> pd.Index:
    account.note(f"time from {quoted(_name(time))}")
    if not is_numeric(time) or len(counts) < 2:
        return pd.Index(counts)
    stamps = decode_times(counts, attribute(time, "units"), attribute(time, "calendar"), account)
    if not isinstance(stamps, pd.DatetimeIndex):
        return stamps
    if options.timezone is None:
        return stamps.tz_localize(None)
    # Under the CF conventions, an origin without a zone is in UTC.
    said = [*vars(time).values(), attribute(_lineage(time.group())[-1], "Conventions")]
    in_utc = re.search(r"\b(UTC|GMT|CF|COARDS)\b", " ".join(map(str, said)))
    return stamps.tz_localize("UTC") if in_utc and stamps.tz is None else stamps
