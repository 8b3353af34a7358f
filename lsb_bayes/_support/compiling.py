"""Telling the user why a first run takes long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("lsb_bayes"):
            self.announced = True
            print("Compiling kernels for this machine. This happens once; they are cached.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Nothing to add: the work that was asked for goes on."""


@contextmanager
def announce_compiling(enabled: bool = True) -> Iterator[None]:
    """Say so on standard error if a kernel has to be compiled inside this block."""
    if not enabled:
        yield
        return
    with event.install_listener("numba:compile", _Announcer()):
        yield
