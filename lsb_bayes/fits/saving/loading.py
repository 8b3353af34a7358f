"""Loading a saved fit. docs/saving.md describes the format."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from lsb_bayes import __version__
from lsb_bayes._support.checks import Array
from lsb_bayes._support.interrupts import uninterrupted
from lsb_bayes.fits.fit import Fit
from lsb_bayes.fits.saving.rebuilding import from_record
from lsb_bayes.fits.saving.storage import (
    FORMAT_VERSION,
    GROUP,
    HDF5_MARK,
    SEAL_MARK,
    SEAL_SIZE,
    as_path,
    bytes_digest,
    contents_digest,
    groups_in,
)
from lsb_bayes.results.netcdf_groups import DataTree, from_netcdf

_DAMAGED = "it is damaged or incomplete ({}). Copy it again, or repeat the fit"


class _Refusal(ValueError):
    """Why a file is not loaded, as the end of a sentence."""


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote, able to do all that the original could.

    Nothing in the file is run or unpickled. A damaged, foreign or newer file raises a ValueError.

    Examples
    --------
    >>> import tempfile
    >>> import lsb_bayes as lsb
    >>> fit = lsb.Model(lsb.datasets.load("nile"), lsb.FD(), basis=lsb.Constant()).fit("mle")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/nile.nc")
    ...     lsb.load(f"{folder}/nile.nc").loglik == fit.loglik
    True
    """
    return load_tagged(path)[0]


def load_tagged(path: str | os.PathLike[str]) -> tuple[Fit, str]:
    """A saved fit, and the `tag` that it was saved with."""
    try:
        with as_path(path).open("rb") as file:
            _check_bytes(file)
            facts, arrays, added = _read(file)
        try:
            fit = from_record(facts, arrays)
        except (ValueError, TypeError, KeyError, IndexError) as error:
            raise _Refusal(f"its model cannot be rebuilt here. {str(error).rstrip('.')}") from error
    except _Refusal as refusal:
        raise ValueError(f"Cannot load {path}: {refusal}.") from refusal.__cause__
    removed = facts.get("removed_groups", [])
    if added or removed:
        kept = {name: group for name, group in groups_in(fit.idata).items() if name not in removed}
        fit.idata = DataTree.from_dict(kept | added)
    return fit, facts["tag"]


def _check_bytes(file: BinaryIO) -> None:
    """Find damage before the HDF5 library does, as some makes it hang or crash."""
    size = file.seek(max(0, file.seek(0, os.SEEK_END) - SEAL_SIZE))
    seal = file.read()
    if seal.startswith(SEAL_MARK) and seal[len(SEAL_MARK) :] != bytes_digest(file, size):
        raise _Refusal(_DAMAGED.format("its checksum is wrong"))
    file.seek(0)
    if file.read(len(HDF5_MARK)) != HDF5_MARK:
        raise _Refusal(
            "it is not a saved fit. To read a series from a file, use lsb_bayes.read"
            if seal
            else "it is empty"
        )
    file.seek(0)


@contextmanager
def _failures_as_damage() -> Iterator[None]:
    try:
        yield
    except (_Refusal, ImportError):
        raise
    except Exception as error:  # HDF5's failures come as many types
        raise _Refusal(_DAMAGED.format(f"{error!s:.150}")) from error


def _check_version(attrs: dict[Any, Any]) -> None:
    if "lsb_bayes_format" not in attrs:
        raise _Refusal(
            "it is not a saved fit, but another netCDF or HDF5 file. Try arviz.from_netcdf or lsb_bayes.read"
        )
    if (version := int(attrs["lsb_bayes_format"])) > FORMAT_VERSION:
        raise _Refusal(
            f"it has format {version}, from a newer lsb_bayes ({attrs.get('lsb_bayes_version')!s:.40}), and "
            f"{__version__} reads up to format {FORMAT_VERSION}. Upgrade with: pip install -U lsb-bayes"
        )


def _read(file: BinaryIO) -> tuple[dict[str, Any], dict[str, Array], dict[str, xr.Dataset]]:
    import h5py

    def group(name: str) -> xr.Dataset:
        with xr.open_dataset(file, engine="h5netcdf", group=name, decode_timedelta=False) as opened:
            return opened.load()

    with uninterrupted(), _failures_as_damage():
        with h5py.File(file, "r") as root:
            _check_version(
                {name: np.ravel(root.attrs[name])[0] for name in root.attrs if name.startswith("lsb_bayes_")}
            )
        stored = group(GROUP)
        record, arrays = stored.attrs["record"], {str(name): one.to_numpy() for name, one in stored.items()}
        if contents_digest(record, arrays) != stored.attrs["sha256"]:
            raise _Refusal(_DAMAGED.format("its checksum is wrong"))
        facts = json.loads(record)
        return facts, arrays, {name: from_netcdf(group(name)) for name in facts["added_groups"]}
