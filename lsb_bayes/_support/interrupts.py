"""Ctrl-C: held back while it would wedge the work, and never lost."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_AGAIN_SECONDS = 0.01


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver Ctrl-C at the end of this block.

    Inside xarray it can leave a lock held, so that closing the file hangs; h5py's finalisers swallow it.
    """
    if threading.current_thread() is not threading.main_thread() or not callable(
        signal.getsignal(signal.SIGINT)
    ):
        yield
        return
    pressed: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def never_lost() -> Iterator[None]:
    """Deliver Ctrl-C again if it lands where Python drops exceptions, as in JAX's hook in the garbage collector."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous, timers = sys.unraisablehook, list[threading.Timer]()

    def hook(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            timers.append(threading.Timer(_AGAIN_SECONDS, _thread.interrupt_main))  # now, it would land here
            timers[-1].start()
        else:
            previous(dropped)

    sys.unraisablehook = hook
    try:
        yield
        for timer in timers:
            timer.join()
    finally:
        sys.unraisablehook = previous
