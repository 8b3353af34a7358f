"""How many threads the numerical work may use."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

_caps: list[int] = []
_lock = threading.Lock()
_blas_limits: list[Any] = []


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available() -> int:
    """The cap of `limit_threads`, else LSB_BAYES_THREADS, else every core."""
    asked = os.environ.get("LSB_BAYES_THREADS", "")
    return min([int(asked) if asked.isdigit() and int(asked) else cores(), *_caps])


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def limit_threads(most: int | None = None) -> Iterator[None]:
    """Inside this block the process uses at most `most` threads for kernels and chains, and one for BLAS.

    The matrices here are small, so BLAS threads only spin and fight with ours. Blocks may overlap on threads.
    NumPy is silent in them: trial points and far draws overflow as a matter of course.
    """
    cap = most or cores()
    with _lock:
        if not _caps:
            _blas_limits.append(_controller().limit(limits=1, user_api="blas"))
        _caps.append(cap)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:
            _caps.remove(cap)
            if not _caps:
                _blas_limits.pop().restore_original_limits()


def in_parallel[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, on the available threads. Work inside it does not spread any further."""
    workers = min(available(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with limit_threads(1), ThreadPoolExecutor(workers) as pool:
        return list(pool.map(np.errstate(all="ignore")(function), items))
