"""A cache that is damaged or cannot be written costs a compilation, and nothing else."""

import errno
import os

import numba
import pytest
from numba.core import caching

from lsb_bayes.kernels import jit


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def run(kind="kernel", value=1.5):
    """Call a kernel as a new process would, and say whether it came from the cache."""

    def double(x):
        return 2 * x

    if kind == "kernel":
        compiled = jit.kernel(double)
        assert compiled(value) == 2 * value
        return bool(compiled.stats.cache_hits)
    compiled = jit.c_function(double, "float64(float64)")
    assert compiled.ctypes(value) == 2 * value
    return bool(compiled.cache_hits)


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "text": lambda data: b"not a pickle",
    "zeroed": lambda data: data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :],
}


@pytest.mark.parametrize("kind", ["kernel", "c_function"])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(folder, kind, suffix, damage):
    assert not run(kind)
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [run(kind), run(kind)] == [False, True]


def test_code_for_other_types_is_never_run(folder):
    run(value=1.5), run(value=3)
    for_floats, for_integers = sorted(folder.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert [run(), run()] == [False, True]


@pytest.mark.parametrize("kind", ["kernel", "c_function"])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
@pytest.mark.parametrize("step", [(os, "replace"), (caching._CacheLocator, "ensure_cache_path")])
def test_a_folder_that_takes_no_writes_is_done_without(monkeypatch, kind, code, step):
    def fail(*args):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(*step, fail)
    assert [run(kind), run(kind)] == [False, False]


def test_the_digest_covers_subfolders(folder):
    (folder / "family").mkdir()
    before = jit.source_hash(folder)
    (folder / "family" / "kernel.py").write_text("x = 1")
    assert jit.source_hash(folder) != before
