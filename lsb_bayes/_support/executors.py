"""Running independent jobs here, on any `concurrent.futures` executor, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor, as_completed
from contextlib import closing, contextmanager
from contextvars import ContextVar
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

from lsb_bayes._support.interrupts import uninterrupted
from lsb_bayes._support.threads import in_parallel, limit_threads

_EXECUTOR = ContextVar[Any]("executor", default=None)
_PER_JOB = 4  # calls


def check_executor(executor: Any) -> None:
    if executor is not None and (
        isinstance(executor, type) or not callable(getattr(executor, "submit", None))
    ):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}.")


def _on_one_thread[T, R](function: Callable[[T], R], job: T) -> R:
    with limit_threads(1):
        return function(job)


def _submit(executor: Any, function: Callable[[Any], Any], job: Any) -> Future[Any]:
    try:
        return executor.submit(_on_one_thread, function, job)
    except BrokenExecutor as error:  # the jobs that did end are still worth having
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        return CancelledError("The executor cancelled the job, or lost its connection.")
    error = future.exception()
    return error if isinstance(error, Exception) else future.result()


def completed[T, R](
    function: Callable[[T], R], jobs: Sequence[T], executor: Any
) -> Generator[tuple[int, R | Exception]]:
    """Each job's position with its result or its error, in the order in which they end.

    Closing the generator cancels the jobs that have not started.
    """
    if executor is None:
        for position, job in enumerate(jobs):
            try:
                result: R | Exception = function(job)
            except Exception as error:
                result = error.with_traceback(None)  # its frames would keep the job's arrays alive
            yield position, result
        return
    if hasattr(executor, "get_executor"):  # a Dask Client
        executor = executor.get_executor(pure=False)
    futures: dict[Future[Any], int] = {}
    try:
        for position, job in enumerate(jobs):
            futures[_submit(executor, function, job)] = position
        for future in as_completed(futures):
            yield futures.pop(future), _outcome(future)
    finally:
        for future in futures:
            future.cancel()


class _Worker(SpawnProcess):
    """A process that leaves Ctrl-C to its parent, and never outlives it."""

    def start(self) -> None:
        if not hasattr(signal, "pthread_sigmask"):
            return super().start()
        # The mask is inherited, so it also covers the seconds in which the child imports its modules.
        previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            with uninterrupted():
                super().start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous)

    def run(self) -> None:
        from tqdm import tqdm

        signal.signal(signal.SIGINT, signal.SIG_IGN)
        tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leak
        threading.Thread(target=_end_with_parent, daemon=True).start()
        super().run()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


class _Workers(SpawnContext):
    """Spawned, since a fork would copy locks that the sampler's and BLAS's threads hold."""

    def __init__(self) -> None:
        self.made: list[_Worker] = []

    def Process(self, *arguments: Any, **options: Any) -> _Worker:  # type: ignore[override]
        self.made.append(_Worker(*arguments, **options))
        return self.made[-1]


@contextmanager
def process_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """A pool of fresh processes. An error or Ctrl-C in the block ends them at once, mid-job."""
    context = _Workers()
    pool = ProcessPoolExecutor(workers, context)
    try:
        yield pool
    except BaseException:
        with uninterrupted():
            for worker in context.made:
                if worker.pid is not None:
                    worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def running_on(executor: Any) -> Iterator[None]:
    """Within this, `farmed_out` uses the executor, if there is one."""
    token = _EXECUTOR.set(executor)
    try:
        yield
    finally:
        _EXECUTOR.reset(token)


def _batch(job: tuple[Callable[..., Any], Sequence[tuple]]) -> list[Any]:
    return [job[0](*arguments) for arguments in job[1]]


def farmed_out(function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
    """What `function` gives for each tuple of arguments, in order: from the current executor, or else from threads."""
    if (executor := _EXECUTOR.get()) is None:
        return in_parallel(lambda arguments: function(*arguments), calls)
    jobs, done = [(function, calls[i : i + _PER_JOB]) for i in range(0, len(calls), _PER_JOB)], {}
    with closing(completed(_batch, jobs, executor)) as results:
        for position, result in results:
            if isinstance(result, Exception):
                raise result
            done[position] = result
    return [one for position in sorted(done) for one in done[position]]
