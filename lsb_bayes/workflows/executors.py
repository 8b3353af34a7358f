"""Running independent jobs here, on any `concurrent.futures` executor, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any

from lsb_bayes.core.threads import limit_threads


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}.")


def _on_one_thread[T, R](function: Callable[[T], R], job: T) -> R:
    with limit_threads(1):
        return function(job)


def completed[T, R](
    function: Callable[[T], R], jobs: Sequence[T], executor: Any
) -> Iterator[tuple[int, R | Exception]]:
    """Each job's position with its result or its error, in the order in which they end."""
    if executor is None:
        for position, job in enumerate(jobs):
            try:
                yield position, function(job)
            except Exception as error:
                yield position, error
        return
    if hasattr(executor, "get_executor"):  # a Dask Client
        executor = executor.get_executor(pure=False)
    futures = {executor.submit(_on_one_thread, function, job): position for position, job in enumerate(jobs)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
