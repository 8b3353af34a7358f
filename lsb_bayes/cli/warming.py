"""Compiling on a second core. Numba compiles on one thread, so another process fills the cache that both share."""

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any


@contextmanager
def second_compiler(method: str) -> Iterator[None]:
    """If a kernel has to be compiled inside this block, that process runs until the block ends."""
    from numba.core import event

    from lsb_bayes._support import threads

    class Starter(event.Listener):
        started = threads.available() < 2

        def on_start(self, compiling: Any) -> None:
            if not self.started:
                self.started, quiet = True, subprocess.DEVNULL
                with suppress(OSError):
                    command = [sys.executable, "-P", "-m", __name__, method]
                    other = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                    stack.callback(other.wait)
                    stack.callback(other.kill)

        def on_end(self, compiled: Any) -> None:
            """The other process goes on to the next kernel."""

    with ExitStack() as stack, event.install_listener("numba:compile", Starter()):
        yield


def compile_what_comes_later(method: str) -> None:
    """The analysis itself is busy with the kernels of an autoregression."""
    import numpy as np

    import lsb_bayes as lsb

    y = np.random.default_rng(0).standard_normal(300)
    lsb.Model(y, lsb.AR(2)).fit(method, draws=20, tune=20, chains=1, progressbar=False).spectrum(draws=20)
    for process in lsb.ARFIMA(1, 0), lsb.EXP(1), lsb.FD(), lsb.ARMA(1, 1):  # the search takes them in reverse
        lsb.Model(y, process, basis=lsb.Constant()).fit("map", progressbar=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with suppress(AttributeError, OSError):  # the analysis comes first
        os.nice(10)
    compile_what_comes_later(sys.argv[1])
