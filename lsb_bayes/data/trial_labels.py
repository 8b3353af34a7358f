"""What tells trials apart, such as subject and condition: as plain values, and as xarray holds it."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes.data.parts import is_instance
from lsb_bayes.data.series import Label

DIMS = ("trial", "channel", "time")


def _plain(value: Any) -> Label | None:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return int(value if isinstance(value, Integral) else float(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.removesuffix(" 00:00:00").strip() or None


def plain(values: Iterable[Any]) -> tuple[Label | None, ...]:
    """All whole numbers or all text, so that they sort and save; None where one is missing."""
    labels = tuple(map(_plain, values))
    if any(isinstance(one, str) for one in labels):
        return tuple(None if one is None else str(one) for one in labels)
    return labels


def of_kept(labels: Mapping[Any, Iterable[Any]], kept: np.ndarray) -> dict[str, tuple[Label | None, ...]]:
    """The labels of the trials that a mask keeps. One trial has none."""
    return {
        str(name): plain(one for one, keep in zip(values, kept, strict=True) if keep)
        for name, values in labels.items()
        if name not in DIMS and kept.sum() > 1
    }


def along_trial(y: Any, labels: Sequence[str]) -> Any:
    """A DataArray or Dataset, with the dimensions that `labels` lie along stacked as `trial`."""
    if is_instance(y, "xarray", "Dataset"):
        describing = [name for name, one in y.items() if one.dims == ("trial",) or name in labels]
        y = y.set_coords(describing) if y.sizes.keys() - {"trial"} else y
    elif not is_instance(y, "xarray", "DataArray"):
        return y
    named = {dim for name in labels if name in y.coords for dim in y[name].dims} | set(labels)
    units = [dim for dim in y.dims if dim == "trial" or (dim in named and dim not in DIMS)]
    others = [dim for dim in y.dims if dim not in (*units, "channel") and y.sizes[dim] > 1]
    if labels and len(others) > 1:
        raise ValueError(
            f"Each dimension must be time, channel, trial or a label. The dimensions are {tuple(y.dims)}, "
            f"and the labels {tuple(labels)}. Name the others in by= or pool=, or rename them."
        )
    if units in ([], ["trial"]) or not others:
        return y
    y = y.assign_coords({dim: y[dim] for dim in units if dim not in y.coords})
    y = y.reset_index([dim for dim in units if dim in y.indexes]).drop_vars("trial", errors="ignore")
    return y.stack(_stacked=units, create_index=False).rename(_stacked="trial")
