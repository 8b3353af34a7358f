"""Saving a fit as one netCDF file, and loading it. docs/saving.md describes the format."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from lsb_bayes import __version__
from lsb_bayes._support.checks import Array
from lsb_bayes._support.files import atomic_path
from lsb_bayes._support.interrupts import uninterrupted
from lsb_bayes.results import inference_data
from lsb_bayes.results.fit import Fit
from lsb_bayes.results.saving.netcdf_groups import DataTree, for_netcdf, from_netcdf
from lsb_bayes.results.saving.record import from_record, to_record

FORMAT_VERSION = 3
_GROUP, _POINTWISE = "/lsb_bayes", "/log_likelihood"
_HDF5_MARK, _SEAL_MARK = b"\x89HDF\r\n\x1a\n", b"\nlsb_bayes sha256 "
_SEAL_SIZE = len(_SEAL_MARK) + 64
_DAMAGED = "it is damaged or incomplete ({}). Copy it again, or repeat the fit"


class _Refusal(ValueError):
    """Why a file is not loaded, as the end of a sentence."""


def save(fit: Fit, path: str | os.PathLike[str], *, log_likelihood: bool = False, tag: str = "") -> None:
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
    with atomic_path(_as_path(path)) as temporary:
        groups, edits = _arviz_groups(fit, log_likelihood)
        facts, arrays = to_record(fit)
        record = json.dumps(facts | edits | {"tag": str(tag)})
        groups[_GROUP] = xr.Dataset(
            {name: ([f"{name}_{axis}" for axis in range(one.ndim)], one) for name, one in arrays.items()},
            attrs={"record": record, "sha256": _contents_digest(record, arrays)},
        )
        groups["/"].attrs |= {"lsb_bayes_format": FORMAT_VERSION, "lsb_bayes_version": __version__}
        with uninterrupted():
            try:
                xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"Cannot save {path}: netCDF cannot hold something that was added to idata. {error}"
                ) from error
        _seal(temporary)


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
        with _as_path(path).open("rb") as file:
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
        kept = {name: group for name, group in _groups(fit.idata).items() if name not in removed}
        fit.idata = DataTree.from_dict(kept | added)
    return fit, facts["tag"]


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _groups(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def _arviz_groups(fit: Fit, log_likelihood: bool) -> tuple[dict[str, xr.Dataset], dict[str, list[str]]]:
    """The groups to write, and the names of those that differ from what a loaded fit would make for itself."""
    standard = _groups(inference_data.build(fit.members))
    groups = _groups(fit.idata) if "idata" in vars(fit) else standard
    if _GROUP in groups:
        raise ValueError(f"Rename idata's group {_GROUP[1:]!r}: a saved fit uses that name itself.")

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


def _contents_digest(record: str, arrays: dict[str, Array]) -> str:
    """A checksum that survives a netCDF tool's copy of the file."""
    digest = hashlib.sha256(record.encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode())
        digest.update(np.ascontiguousarray(values, "<f8" if values.dtype.kind == "f" else "<i8").tobytes())
    return digest.hexdigest()


def _bytes_digest(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(min(1 << 20, size - file.tell())):
        digest.update(block)
    return digest.hexdigest().encode()


def _seal(path: Path) -> None:
    """Append a checksum of every byte. HDF5 ignores what follows its data, and drops it on any edit."""
    with path.open("r+b") as file:
        file.write(_SEAL_MARK + _bytes_digest(file, path.stat().st_size))
        file.flush()
        os.fsync(file.fileno())


def _check_bytes(file: BinaryIO) -> None:
    """Find damage before the HDF5 library does, as some makes it hang or crash."""
    size = file.seek(max(0, file.seek(0, os.SEEK_END) - _SEAL_SIZE))
    seal = file.read()
    if seal.startswith(_SEAL_MARK) and seal[len(_SEAL_MARK) :] != _bytes_digest(file, size):
        raise _Refusal(_DAMAGED.format("its checksum is wrong"))
    file.seek(0)
    if file.read(len(_HDF5_MARK)) != _HDF5_MARK:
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
        stored = group(_GROUP)
        record, arrays = stored.attrs["record"], {str(name): one.to_numpy() for name, one in stored.items()}
        if _contents_digest(record, arrays) != stored.attrs["sha256"]:
            raise _Refusal(_DAMAGED.format("its checksum is wrong"))
        facts = json.loads(record)
        return facts, arrays, {name: from_netcdf(group(name)) for name in facts["added_groups"]}
