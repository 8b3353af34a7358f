"""Saving a fit as one netCDF file. docs/saving.md describes the format."""

import hashlib
import io
import json
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from lsb_bayes import __version__
from lsb_bayes._support.checks import Array
from lsb_bayes._support.files import atomic_path
from lsb_bayes._support.interrupts import uninterrupted
from lsb_bayes.fits.saving.record import Saveable, to_record
from lsb_bayes.results import inference_data
from lsb_bayes.results.netcdf_groups import for_netcdf

FORMAT_VERSION = 6
GROUP, _POINTWISE = "/lsb_bayes", "/log_likelihood"
HDF5_MARK, SEAL_MARK = b"\x89HDF\r\n\x1a\n", b"\nlsb_bayes sha256 "
SEAL_SIZE = len(SEAL_MARK) + 64


def save(fit: Saveable, path: str | os.PathLike[str], *, log_likelihood: bool = False, tag: str = "") -> None:
    """Write `fit` to one netCDF file, whole or not at all. This is `Fit.save`.

    Parameters
    ----------
    log_likelihood
        Whether to write the per-time log-likelihood, draws × values numbers, for ArviZ to use by itself.
        A loaded fit computes it again when it is read. One that was edited is always written.
    tag
        Any text, for `load_tagged` to find.
    """
    if not isinstance(log_likelihood, bool):
        raise TypeError(f"log_likelihood must be True or False, not {log_likelihood!r}.")
    with atomic_path(as_path(path)) as temporary:
        groups, edits = _arviz_groups(fit, log_likelihood)
        facts, arrays = to_record(fit)
        record = json.dumps(facts | edits | {"tag": str(tag)})
        groups[GROUP] = xr.Dataset(
            {name: ([f"{name}_{axis}" for axis in range(one.ndim)], one) for name, one in arrays.items()},
            attrs={"record": record, "sha256": contents_digest(record, arrays)},
        )
        groups["/"].attrs |= {"lsb_bayes_format": FORMAT_VERSION, "lsb_bayes_version": __version__}
        image = io.BytesIO()  # HDF5 crashes the process if a write to disk fails
        with uninterrupted(), _without_a_cluster():
            try:
                xr.DataTree.from_dict(groups).to_netcdf(image, engine="h5netcdf")
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"Cannot save {path}: netCDF cannot hold something that was added to idata. {error}"
                ) from error
        _write_sealed(image, temporary)


def _without_a_cluster() -> AbstractContextManager:
    """Or xarray asks any Dask cluster for a lock on the file's name, which one in memory lacks."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def groups_in(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def _arviz_groups(fit: Saveable, log_likelihood: bool) -> tuple[dict[str, xr.Dataset], dict[str, list[str]]]:
    """The groups to write, and the names of those that differ from what a loaded fit would make for itself."""
    standard = groups_in(inference_data.build(fit.members))
    groups = groups_in(fit.idata) if "idata" in vars(fit) else standard
    if GROUP in groups:
        raise ValueError(f"Rename idata's group {GROUP[1:]!r}: a saved fit uses that name itself.")

    def is_standard(name: str) -> bool:
        ours, theirs = standard.get(name), groups[name]
        if name == _POINTWISE and inference_data.is_unread(theirs, fit.spec, fit.estimate):
            # Comparing the values would compute them.
            ours, theirs = (one.assign(y=((), 0, one["y"].attrs)) for one in (standard[name], theirs))
        return ours is not None and ours.identical(theirs)

    added = [name for name in groups if not is_standard(name)]
    edits = {"added_groups": added, "removed_groups": [name for name in standard if name not in groups]}
    wanted = [name for name in groups if name != _POINTWISE or log_likelihood or name in added]
    return {name: for_netcdf(groups[name].compute()) for name in wanted}, edits


def contents_digest(record: str, arrays: dict[str, Array]) -> str:
    """A checksum that survives a netCDF tool's copy of the file."""
    digest = hashlib.sha256(record.encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode())
        digest.update(np.ascontiguousarray(values, "<f8" if values.dtype.kind == "f" else "<i8").tobytes())
    return digest.hexdigest()


def bytes_digest(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(min(1 << 20, size - file.tell())):
        digest.update(block)
    return digest.hexdigest().encode()


def _write_sealed(image: io.BytesIO, path: Path) -> None:
    """With a checksum of every byte. HDF5 ignores what follows its data, and drops it on any edit."""
    with path.open("wb") as file:
        file.write(image.getbuffer())
        file.write(SEAL_MARK + bytes_digest(image, file.tell()))
        file.flush()
        os.fsync(file.fileno())
