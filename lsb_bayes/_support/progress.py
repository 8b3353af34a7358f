"""Progress bars, which appear only once the work has taken long enough to need one, and only if someone watches."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from lsb_bayes._support.compiling import announce_compiling
from lsb_bayes._support.interrupts import never_lost
from lsb_bayes._support.threads import limit_threads

_DELAY_SECONDS = 0.7
_steps = ContextVar("steps", default=0)
_open_ended: ContextVar[Any] = ContextVar("open_ended", default=None)


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook. In a log file every update would stay."""
    if type(sys.stderr).__module__.startswith(("ipykernel", "marimo")):
        return True
    return not getattr(sys.stderr, "closed", False) and bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress(label: str, total: int | None, enabled: bool, unit: str = "step") -> Iterator[Any]:
    """A tqdm bar around numerical work. Without a `total`, the optimiser advances it through `tick`."""
    from tqdm import tqdm

    if enabled and (outer := _open_ended.get()) is not None:
        outer.close()  # one bar at a time: nested ones leave debris in notebooks and logs
    hidden = not (enabled and _watched())
    bar = tqdm(desc=label, total=total, unit=f" {unit}s", disable=hidden, leave=False, delay=_DELAY_SECONDS)
    token = _open_ended.set(bar if total is None else None)
    try:
        with never_lost(), bar, announce_compiling(enabled), limit_threads():
            yield bar
    finally:
        _open_ended.reset(token)


def steps_taken() -> int:
    """How many steps the optimiser has taken on this thread: a measure of work that, unlike time, repeats."""
    return _steps.get()


def tick() -> None:
    _steps.set(_steps.get() + 1)
    if (bar := _open_ended.get()) is not None:
        bar.update()
