"""Telling a file's format from its first bytes, and handing it to its reader."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lsb_bayes.data.parsing.contents import (
    MAX_FILE_BYTES,
    TOO_LARGE,
    Account,
    Channel,
    Options,
    ReadError,
    check_size,
    library_warnings,
)
from lsb_bayes.data.readers import arrays, audio, edf, eeg, matlab, netcdf, seismic, typed_tables
from lsb_bayes.data.readers.decoding import ZIP_SIGNATURE, read_lines
from lsb_bayes.data.readers.splitting import split_lines
from lsb_bayes.data.readers.tables import sheet_channels


def read_text(path: Path, options: Options, account: Account) -> list[Channel]:
    """The series in a text file."""
    lines = read_lines(path, options.encoding, account)
    return sheet_channels(split_lines(lines, options, account), options, account)


_READERS: dict[str, Callable[[Path, Options, Account], list[Channel]]] = {
    "text": read_text, "Excel": typed_tables.read_excel, "Parquet": typed_tables.read_parquet,
    "npy": arrays.read_npy, "npz": arrays.read_npz, "MAT": matlab.read_mat, "netCDF": netcdf.read_netcdf,
    "audio": audio.read_audio, "EDF": edf.read_edf, "miniSEED": seismic.read_mseed,
    "SAC": seismic.read_sac, "BrainVision": eeg.read_brainvision, "FIF": eeg.read_recording,
    "GDF": eeg.read_recording,
}  # fmt: skip
_SIGNATURES = {
    rb"PAR1[\x00-\x1f]": "Parquet",
    rb"(\xef\xbb\xbf)?Brain ?Vision[^\n]{0,40}Header File": "BrainVision",
    rb"\x00\x00\x00\x64\x00\x00\x00\x1f\x00\x00\x00\x14": "FIF",
    rb"GDF \d\.\d\d": "GDF",
    rb"\x93NUMPY": "npy",
    rb"MATLAB \d\.\d MAT-file": "MAT",
    rb"CDF[\x01\x02\x05]|\x89HDF": "netCDF",
    rb"(RIFF|RIFX|RF64)....WAVE|fLaC[\x00\x80]|OggS\x00|FORM....AIF": "audio",
    rb"riff\x2e\x91\xcf\x11|caff\x00\x01|\.snd\x00": "audio",
    rb"\xffBIOSEMI|0 {7}[^\n]{160}\d\d\D\d\d\D[\dy]{2}\d\d\D\d\d\D\d\d": "EDF",
    rb"[\d ]{6}[DRQM][ \x00].{12}[^\n]{0,36}\x00": "miniSEED",
    rb".{304}(\x00\x00\x00[\x06\x07]|[\x06\x07]\x00\x00\x00)": "SAC",
}
_SUFFIXES = {
    ".mat": "MAT",
    ".edf": "EDF",
    ".bdf": "EDF",
    ".mseed": "miniSEED",
    ".wav": "audio",
    ".flac": "audio",
}
_HEADER_SUFFIXES = {".fdt": ".set", ".eeg": ".vhdr", ".vmrk": ".vhdr"}
_REFUSED = {
    rb"\x80[\x02-\x05]": "it is a Python pickle, which is never loaded. Save it as CSV, Parquet or npy.",
    rb"\xd0\xcf\x11\xe0": "it is an old or password-protected Excel file. Save it as xlsx or CSV.",
}


@contextmanager
def opening(path: Path, account: Account) -> Iterator[str]:
    """A file's format. Whatever fails within the block is a `ReadError`."""
    if not path.is_file():
        raise ReadError("it is not a file." if path.exists() else "there is no such file.")
    check_size(path.stat().st_size, MAX_FILE_BYTES, "bytes")
    kind = "data"
    try:
        kind = _format_of(path)
        account.note(kind)
        with library_warnings(account):
            yield kind
    except ReadError:
        raise
    except MemoryError:
        raise ReadError(TOO_LARGE) from None
    except PermissionError:
        raise ReadError("permission to open it is denied.") from None
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ReadError(f"it is damaged, or cannot be opened as {kind} ({cause}).") from error


def read_channels(path: Path, options: Options, account: Account) -> list[Channel]:
    """Every series in a file, not yet parsed."""
    with opening(path, account) as kind:
        channels = _READERS[kind](path, options, account)
    if not channels:
        raise ReadError("it has no column of numbers, other than its times.")
    return channels


def _format_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL) and not start.startswith((b"\x1f\x8b", ZIP_SIGNATURE)):
            return kind
    for signature, refusal in _REFUSED.items():
        if re.match(signature, start):
            raise ReadError(refusal)
    if suffix := _HEADER_SUFFIXES.get(path.suffix.lower()):
        header = path.with_suffix(suffix)
        is_table = path.suffix.lower() == ".eeg" and start.isascii() and b"\x00" not in start
        if header.exists() or not is_table:
            raise ReadError(f"it is one part of a recording. Read the header, {header.name}, in its place.")
    if path.name.lower().endswith(".fif.gz"):
        return "FIF"
    if start.startswith(ZIP_SIGNATURE):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if "[Content_Types].xml" in members:
            return "Excel"
        return "npz" if all(name.endswith(".npy") for name in members) else "text"
    return _SUFFIXES.get(path.suffix.lower(), "text") if b"\x00" in start else "text"
