"""A full disk, a size beyond the limits, another precision and Ctrl-C each end as they should."""

import gc
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import lsb_bayes as lsb
from lsb_bayes._support.interrupts import never_lost

FULL_DISK = """
import resource, signal, sys
import numpy as np, lsb_bayes as lsb
fit = lsb.Model(np.random.default_rng(1).standard_normal(4000), lsb.AR(1)).fit("laplace", progressbar=False)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save(sys.argv[1])
except OSError:
    print("OSError")
"""
SINGLE = """
import numpy as np, lsb_bayes as lsb
model = lsb.Model(np.random.default_rng(1).standard_normal(100), lsb.AR(1), basis=lsb.Constant())
print(model.fit(sampler="pymc", draws=100, chains=1, progressbar=False).idata["posterior"]["sigma"].dtype)
"""


def printed(script, *arguments, **variables):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | variables, capture_output=True, check=True, text=True
    ).stdout


@pytest.mark.skipif(sys.platform == "win32", reason="has no limit on a file's size")
def test_a_full_disk_keeps_the_old_file(tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(b"old")
    assert printed(FULL_DISK, path).strip() == "OSError"
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


@pytest.mark.slow
def test_pymc_samples_whatever_floatx_is():
    assert printed(SINGLE, PYTENSOR_FLAGS="floatX=float32").strip() == "float64"


def test_extend_keeps_the_limit_on_length(monkeypatch):
    values = np.random.default_rng(1).standard_normal(200)
    fit = lsb.Model(values[:100], lsb.AR(1)).fit("mle")
    monkeypatch.setattr("lsb_bayes.data.parts.MAX_LENGTH", 150)
    with pytest.raises(ValueError, match="too long: 200 values"):
        fit.extend(values[100:])


def test_a_sum_keeps_the_limit_on_functions():
    with pytest.raises(ValueError, match="256"):
        lsb.Spline(200) + lsb.Seasonal(1000, 100)


def test_an_interrupt_that_python_drops_comes_again(request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))

    def dropped(phase, info):
        gc.callbacks.remove(dropped)
        raise KeyboardInterrupt

    def work():
        gc.callbacks.append(dropped)
        gc.collect()
        time.sleep(0.05)

    with pytest.raises(KeyboardInterrupt), never_lost():
        work()
