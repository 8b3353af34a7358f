"""Batches on worker processes and on Dask, and batches that are killed."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from batch_samples import assert_same, channels, fit_all
from test_batch import command

import lsb_bayes as lsb
from lsb_bayes._support import threads
from lsb_bayes._support.executors import completed, process_pool
from lsb_bayes.batch import jobs as batch_jobs
from lsb_bayes.batch.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
SERIES = channels(12)
# A lambda, which no worker could unpickle.
CUSTOM = {"mean": lsb.Custom(lambda u: u[:, None] ** [0, 2])}


@pytest.fixture(scope="module")
def serial():
    return fit_all(SERIES, **CUSTOM)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_worker_does_not_outlive_a_parent_that_is_killed():
    script = """if True:
        import os, time
        from lsb_bayes._support.executors import process_pool
        with process_pool(1) as pool:
            print(pool.submit(os.getpid).result(), flush=True)
            pool.submit(time.sleep, 600).result()
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
        finally:
            parent.kill()
    wait_until(lambda: has_ended(worker))


def test_a_job_has_one_thread_and_a_dead_worker_is_an_error_for_each_job():
    with ThreadPoolExecutor(1) as pool:
        assert list(completed(lambda _: threads.available(), [0], pool)) == [(0, 1)]
    with process_pool(1) as pool:
        for _ in range(2):  # it breaks during the first round, and is broken before the second
            outcomes = dict(completed(os._exit, [1, 1], pool))
            assert [isinstance(outcomes[i], BrokenExecutor) for i in range(2)] == [True, True]


def test_cancelled_jobs_are_errors_and_closing_cancels_the_rest():
    class Idle:
        def submit(self, *_):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].cancel()
                futures[0].set_running_or_notify_cancel()
            return futures[-1]

    futures = []
    results = completed(abs, [1, 2], Idle())
    assert isinstance(next(results)[1], CancelledError)
    results.close()
    assert futures[1].cancelled()


@pytest.mark.slow
def test_dask_gives_the_serial_results_even_when_a_worker_is_killed(serial, tmp_path, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            **settings,
            local_directory=tmp_path,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(fit_all(SERIES, executor=client, **CUSTOM), serial)

        pids, killed, save = client.run(os.getpid), [], Folder.save

        def kill_a_busy_worker(*arguments):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if busy and not killed:
                killed.append(pids[busy[0]])
                os.kill(killed[0], signal.SIGKILL)
            save(*arguments)

        monkeypatch.setattr(Folder, "save", kill_a_busy_worker)
        assert_same(fit_all(SERIES, executor=client, out=tmp_path / "out", **CUSTOM), serial)
        assert killed

        by_nuts = {"series": channels(1), "method": "nuts", "chains": 2, "tune": 50, "test": False}
        assert_same(fit_all(**by_nuts, executor=client), fit_all(**by_nuts))

        monkeypatch.setattr("lsb_bayes.model.posterior", None)  # so only a worker can fit
        assert command("nile", "--scheduler", cluster.scheduler_address) == 0
        assert "1 series: 1" in capsys.readouterr().out


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("lsb_bayes.cli.batch._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="Cannot reach a Dask scheduler"):
            command("nile", "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"lsb-bayes\[dask\]"):
        command("nile", "--scheduler", "unused")


SCRIPT = """
import signal, sys, time
import lsb_bayes as lsb
from batch_samples import channels, fit_all
from lsb_bayes.fits.saving import storage

def stall_in_the_fourth_file(image, path, write=storage._write_sealed, written=[]):
    written.append(path)
    write(image, path)
    if len(written) == 4:
        print("writing", flush=True)
        time.sleep(600)

signal.signal(signal.SIGINT, signal.default_int_handler)
storage._write_sealed = stall_in_the_fourth_file
try:
    mean = lsb.Custom(lambda u: u[:, None] ** [0, 2])
    fit_all(channels(12), out=sys.argv[1], workers=int(sys.argv[2]) or None, mean=mean)
except KeyboardInterrupt:
    sys.exit(130)
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_stopped_batch_leaves_no_worker_and_resumes(how, serial, tmp_path, monkeypatch):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, tmp_path, str(int(how == "ctrl-c"))], cwd=Path(__file__).parents[1],
        start_new_session=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
    ) as batch:  # fmt: skip
        try:
            assert batch.stdout.readline() == "writing\n"
            children = psutil.Process(batch.pid).children(recursive=True)
            if how == "kill":
                batch.kill()
            else:
                os.killpg(batch.pid, signal.SIGINT)  # as a terminal does
            errors = batch.communicate(timeout=120)[1]
        finally:
            batch.kill()
    wait_until(lambda: all(map(has_ended, children)))
    if how == "ctrl-c":
        assert children
        assert (batch.returncode, errors) == (130, "")
        assert sorted(os.listdir(tmp_path)) == ["ch0.fit.nc", "ch1.fit.nc", "ch2.fit.nc"]

    fitted, run = [], batch_jobs.run
    monkeypatch.setattr(batch_jobs, "run", lambda job: fitted.append(job.series.name) or run(job))
    assert_same(fit_all(SERIES, out=tmp_path, **CUSTOM), serial)
    assert fitted == list(SERIES)[3:]
    assert len(os.listdir(tmp_path)) == len(SERIES) + 1
