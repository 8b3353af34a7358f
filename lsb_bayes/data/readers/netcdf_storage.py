"""netCDF variables as they are stored: their axes, their packed and missing cells, and where they end."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Variable = Any  # netCDF4's
_TYPE_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))  # by netCDF 3's codes


def attribute(owner: Any, name: str) -> str:
    return str(vars(owner).get(name, ""))


def is_numeric(variable: Variable) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf"


def axes_of(variable: Variable) -> dict[Any, int]:
    """The dimensions longer than 1, other than the one along the letters of text."""
    dimensions = variable.get_dims()[: -1 if variable.dtype == "S1" else None]
    return {dimension: len(dimension) for dimension in dimensions if len(dimension) != 1}


def unpacked(variable: Variable) -> np.ndarray:
    """A variable's text, or its numbers unpacked and NaN where missing.

    netCDF4's own masking drops a mark or limit of another type than the variable's, and holds packed
    numbers to limits that are stated unpacked. Real files have both.
    """
    import netCDF4

    raw, shape, facts = np.asarray(variable[...]), tuple(axes_of(variable).values()), vars(variable)
    if not is_numeric(variable):
        text = netCDF4.chartostring(raw, encoding="latin-1") if raw.dtype == "S1" else raw.astype(str)
        return np.char.strip(text).reshape(shape)
    stored = raw.dtype.newbyteorder("=")
    unsigned = stored.kind == "i" and attribute(variable, "_Unsigned").lower() == "true"
    raw = raw.astype(f"u{stored.itemsize}" if unsigned else stored, copy=False).reshape(shape)

    def stated(name: str) -> np.ndarray:
        numbers = np.atleast_1d(facts.get(name, []))
        if numbers.dtype.kind in "US":
            numbers = pd.to_numeric(re.split(r"[\s,]+", str(numbers[0]).strip()), errors="coerce")
        if unsigned and numbers.dtype.kind == "i" and (numbers < 0).any():
            return numbers.astype(raw.dtype)
        return numbers.astype(stored) if stored.kind == "f" else numbers

    is_packed = "scale_factor" in facts or "add_offset" in facts
    scale = np.float64(facts.get("scale_factor", 1))
    values = raw * scale + np.float64(facts.get("add_offset", 0)) if is_packed else raw
    missing = np.isin(raw, stated("_FillValue")) | np.isin(raw, stated("missing_value"))
    if "_FillValue" not in facts and stored.itemsize > 1 and not unsigned:  # any byte may be data
        missing |= raw == stored.type(netCDF4.default_fillvals[stored.str[1:]])
    ends = stated("valid_range")
    limits = (ends[:1], ends[1:]) if len(ends) == 2 else (stated("valid_min"), stated("valid_max"))
    for limit, sign in zip(limits, (-1, 1), strict=True):
        if len(limit) and is_packed and stored.kind != "f" and limit.dtype.kind == "f":
            missing |= sign * (values - limit[0]) > abs(scale) / 2
        elif len(limit):
            missing |= raw < limit[0] if sign < 0 else raw > limit[0]
    return np.where(missing, np.nan, values) if missing.any() else values


def classic_size(path: Path, root: Any) -> int:
    """Where the values of a netCDF 3 file end, from the offsets in its header, which netCDF4 does not give."""
    width = 8 if root.data_model == "NETCDF3_64BIT_DATA" else 4
    with path.open("rb") as file:

        def number(size: int = width) -> int:
            return int.from_bytes(file.read(size))

        def skip(size: int) -> None:
            file.seek(size + -size % 4, 1)

        def entries() -> Iterator[None]:
            skip(4)  # the kind of list
            for _ in range(number()):
                skip(number())  # the name
                yield

        def skip_attributes() -> None:
            for _ in entries():
                skip(_TYPE_SIZES[number(4)] * number())

        skip(4 + width)
        for _ in entries():  # dimensions
            skip(width)
        skip_attributes()
        starts = []
        for _ in entries():  # variables
            skip(number() * width)
            skip_attributes()
            skip(4 + width)
            starts.append(number(4 if root.data_model == "NETCDF3_CLASSIC" else 8))
    # Variables along the unlimited dimension take turns, a record at a time, each padded unless it is alone.
    sizes = {v: int(v.size) * v.dtype.itemsize for v in root.variables.values()}
    parts = {
        v: size // len(v) for v, size in sizes.items() if size and v.ndim and v.get_dims()[0].isunlimited()
    }
    record = sum(part + -part % 4 if len(parts) > 1 else part for part in parts.values())
    spans = [(len(v) - 1) * record + parts[v] if v in parts else size for v, size in sizes.items()]
    return max((start + span for start, span in zip(starts, spans, strict=True) if span), default=0)
