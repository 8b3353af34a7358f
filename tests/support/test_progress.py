"""What a fit writes to standard error."""

import pickle
import sys

import numpy as np
import pytest
from samples import LINE, drifting

import lsb_bayes as lsb
from lsb_bayes._support.threads import in_parallel, limit_threads

MODEL = lsb.Model(drifting(length=200), lsb.AR(2), basis=LINE)


@pytest.fixture(autouse=True)
def no_delay(monkeypatch):
    monkeypatch.setattr("lsb_bayes._support.progress._DELAY_SECONDS", 0)


def later_work(fit, **options):
    fit.stationarity(bootstrap=2, **options)
    fit.backtest(origins=2, **options)


def test_a_fit_remembers_that_it_is_to_be_quiet(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fit = MODEL.fit("map", progressbar=False)
    fit.save(tmp_path / "fit.nc")
    for one in (fit, pickle.loads(pickle.dumps(fit)), lsb.load(tmp_path / "fit.nc")):
        later_work(one)
        lsb.compare({"a": one, "b": fit}, tests=True)
    assert not capsys.readouterr().err
    later_work(fit, progressbar=True)
    assert "Bootstrap" in capsys.readouterr().err
    later_work(MODEL.fit("map"))
    assert "Refitting" in capsys.readouterr().err


def test_no_bar_goes_to_a_log(capsys):
    later_work(MODEL.fit("map"))
    assert "\r" not in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_overflow_is_silent_on_every_thread(monkeypatch):
    monkeypatch.setenv("LSB_BAYES_THREADS", "2")
    with limit_threads(2):
        assert [np.exp(1e3), *in_parallel(np.exp, [1e3, 1e4])] == [np.inf] * 3
    assert np.geterr()["over"] == "warn"
