"""Files past the limits are refused by a process that has little memory and processor time."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5netcdf
import h5py
import numpy as np
import pytest

from lsb_bayes.data.parsing import contents

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
CAPPED = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1_200_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from lsb_bayes import read
outcomes = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        outcomes[path.name] = f"read {len(read(path))}"
    except ValueError as error:
        outcomes[path.name] = str(error)
print(json.dumps(outcomes))
"""


def sparse(path, start, size):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(size)


def packed(path, megabyte, count):
    path.write_bytes(gzip.compress(megabyte) * count)


def npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        )


def netcdf(path, length=10**10):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"time": length}
        file.create_variable("x", ("time",), float, chunks=(10**5,))


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as store:
        store.create_dataset("x", (10**10,), float, chunks=(10**5,))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def mat5(path):
    stream = zlib.compressobj()
    tag = struct.pack("<II", 14, contents.MAX_FILE_BYTES + 10**7)
    start, again = (
        stream.compress(head + bytes(10**7)) + stream.flush(zlib.Z_FULL_FLUSH) for head in (tag, b"")
    )
    body = start + again * (contents.MAX_FILE_BYTES // 10**7)
    path.write_bytes(
        b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(body)) + body
    )


def wav(path):
    pytest.importorskip("soundfile")
    size = 10**9
    header = struct.pack(
        "<4sI8sIHHIIHH4sI", b"RIFF", size + 36, b"WAVEfmt ", 16, 1, 1, 8000, 16000, 2, 16, b"data", size
    )
    sparse(path, header, size + 44)


def xlsx(path):
    pytest.importorskip("openpyxl")
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("[Content_Types].xml", "w") as part,
    ):
        for _ in range(contents.MAX_TEXT_BYTES // 10**6 + 1):
            part.write(bytes(10**6))


def parquet(path):
    pyarrow, library = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    library.write_table(pyarrow.table({"x": np.zeros(21_000_000, "int8")}), path)


CASES = {
    "a huge file": (lambda path: sparse(path, b"1\n", contents.MAX_FILE_BYTES + 1), "2,000,000,000 bytes"),
    "much packed text": (lambda path: packed(path, b"1\n" * 500_000, 4000), "bytes of text"),
    "many lines": (lambda path: packed(path, b"1\n" * 500_000, 11), "lines of text"),
    "many cells": (lambda path: packed(path, (b"12," * 332 + b"12\n") * 1000, 80), "cells"),
    "one long line": (lambda path: packed(path, b"12," * 333_333, 80), "cells"),
    "many columns": (lambda path: path.write_text(("7," * 10_001 + "\n") * 3), "columns"),
    "npy": (npy, "values"),
    "netCDF": (netcdf, "values"),
    "a long netCDF series": (lambda path: netcdf(path, 190_000_000), "values in a series"),
    "MAT 7.3": (mat73, "values"),
    "MAT 5": (mat5, "bytes unpacked"),
    "WAV": (wav, "values in a series"),
    "xlsx": (xlsx, "bytes unpacked"),
    "Parquet": (parquet, "values in a series"),
}


def run_capped(folder):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, folder], capture_output=True, text=True, timeout=300, check=True
    )
    for path in folder.iterdir():
        path.unlink()
    return json.loads(done.stdout)


def test_files_past_the_limits_are_refused(tmp_path):
    for name, (write, _) in CASES.items():
        write(tmp_path / name)
    outcomes = run_capped(tmp_path)
    wrong = [outcomes[name] for name, (_, limit) in CASES.items() if f" {limit}. Save" not in outcomes[name]]
    assert not wrong


def test_long_runs_of_one_character_do_not_stall_the_reader(tmp_path):
    for number, piece in enumerate(["1", " ", '"', "'a ", "1.", "-1", "(", "a", "#", "1 ", "<a"]):
        run = piece * 20_000 + "x"
        (tmp_path / f"header {number}").write_text(f"t,{run}\n1,5\n2,3\n3,4\n")
        (tmp_path / f"title {number}").write_text(f"{run}\n\nt x\n1 5\n2 3\n3 4\n")
        (tmp_path / f"cell {number}").write_text(f"x\n5\n3\n{run}\n4\n1\n")
    outcomes = run_capped(tmp_path)
    assert not [text for text in outcomes.values() if "damaged" in text or "memory" in text]
    assert outcomes["header 7"] == outcomes["title 7"] == "read 3"
