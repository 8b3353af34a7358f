"""After `auto`, the level, the spectrum, the findings, the verdict and the forecast agree."""

import numpy as np
import pandas as pd
import pytest
from samples import QUIET
from scipy import signal
from statsmodels import datasets

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
T = np.arange(200)


def noise(length=200, seed=0):
    return np.random.default_rng(seed).standard_normal(length)


def auto(y, **options):
    return lsb.auto(y, method="laplace", random_seed=1, **QUIET, **options)


def likely(fit):
    return fit.changes().query("probability > 0.5")


def test_the_nile_drops_after_1898_with_no_long_memory():
    flow = datasets.nile.load_pandas().data
    fit = auto(pd.Series(flow.volume.to_numpy(), flow.year.astype(int)))
    (found,) = likely(fit).itertuples()
    assert (found.kind, found.what, found.time) == ("jump", "level", 1899)
    assert not fit.process.long_memory
    assert not fit.difference
    level = fit.components(time=[1890, 1910]).estimate.sel(component="trend").to_numpy()
    assert found.size == pytest.approx(level[1] - level[0], rel=0.05)
    assert found.size_upper < -100
    assert "breaks in the level" in fit.stationarity().headline


def test_gdp_growth_calms_down_in_1984():
    gdp = datasets.macrodata.load_pandas().data.realgdp.to_numpy()
    growth = pd.Series(np.diff(np.log(gdp)), pd.date_range("1959-04", periods=len(gdp) - 1, freq="QS"))
    fit = auto(growth[:"2006"])
    (found,) = likely(fit).itertuples()
    assert (found.what, found.time.year) == ("amplitude", 1984)
    assert found.probability >= 0.9
    assert fit.stationarity().conclusion == "change"


def test_a_sure_late_step_is_in_the_forecast():
    assert float(auto(noise() + 8 * (T >= 195)).forecast(12).estimate[-1]) == pytest.approx(8, abs=1.5)


def test_no_band_of_a_steady_series_has_zero_width():
    fit = auto(signal.lfilter([1], [1, -0.5], noise()))
    rise = fit.contrast(slice(0, 99), slice(100, 199), (0, 0.5))
    assert rise.lower.item() < -0.3 < 0.3 < rise.upper.item()
    assert likely(fit).empty
    assert fit.stationarity().conclusion != "change"


def test_a_size_is_the_contrast_across_the_jump():
    fit = auto(noise() * np.repeat([1, 4], 100))
    (found,) = likely(fit).itertuples()
    rise = fit.contrast(slice(80, 92), slice(108, 120), (0, 0.5))
    assert found.size == pytest.approx(rise.estimate.item(), abs=0.3)
    assert (found.size_lower, found.size_upper) == pytest.approx(
        (rise.lower.item(), rise.upper.item()), abs=0.7
    )
    assert fit.stationarity().conclusion == "change"
    assert repr(fit.process) in fit.stationarity().model
    by_band = fit.changes(bands={"low": (0, 0.1), "high": (0.4, 0.5)}).query("probability > 0.5")
    assert by_band.band.tolist() == ["low", "high"]
    assert by_band["size"].tolist() == pytest.approx([12, 12], abs=2)


def test_a_burst_is_one_finding_and_is_in_the_power():
    y = noise(1000)
    y[600:630] *= 8
    fit = auto(y)
    (found,) = likely(fit).itertuples()
    assert (found.kind, found.lower, found.upper) == (
        "burst",
        pytest.approx(600, abs=3),
        pytest.approx(629, abs=3),
    )
    rise = fit.contrast(slice(0, 499), slice(500, 999), (0, 0.5)).estimate.item()
    assert rise == pytest.approx(10 * np.log10(y[500:].var() / y[:500].var()), abs=1)
    assert fit.plot("changes").axes


def test_a_ramp_in_the_level_is_no_change_of_amplitude():
    assert set(likely(auto(noise() + 0.4 * np.clip(T - 100, 0, 30))).what) == {"slope"}


def test_the_users_own_breaks_are_placed():
    fit = auto(noise() * np.repeat([1, 3], 100) + 5 * (T >= 40), basis=lsb.Breaks(1), mean=lsb.Breaks(1))
    assert sorted(likely(fit).time) == pytest.approx([40, 100], abs=4)


def test_a_step_in_trials_is_a_jump():
    y = noise(600).reshape(4, 150) + 5 * (np.arange(150) >= 75)
    assert likely(auto(y, dims=("trial", "time")))[["what", "time"]].to_numpy().tolist() == [["level", 75]]


def test_the_evidence_is_that_of_the_model_with_unknown_breaks():
    fit = auto(noise() + 4 * (T >= 100))
    assert fit.log_evidence == pytest.approx(fit.model.fit("map", **QUIET).log_evidence, abs=2)


def test_new_values_may_hold_a_new_break():
    longer = auto(noise()).extend(noise(20, 1) + 6)
    assert likely(longer).time.tolist() == [200]
    assert float(longer.forecast(5).estimate[-1]) == pytest.approx(6, abs=1)


@pytest.mark.slow
def test_a_repeated_shape_keeps_its_power_and_gets_its_break():
    rng = np.random.default_rng(0)
    beats = np.zeros(4000)
    beats[np.cumsum(rng.integers(38, 43, 95))] = 10
    x = beats + 0.2 * noise(4000)
    y = np.r_[signal.lfilter([1], [1, -1.5, 0.7], x[:2400]), signal.lfilter([1], [1, 0.3, 0.7], x[2400:])]
    fit = auto(y)
    assert "repeats a shape" in fit.search.reason
    assert likely(fit).query("kind == 'jump'").time.tolist() == pytest.approx([2400], abs=40)
    rise = fit.contrast(slice(0, 1999), slice(2600, 3799), (0, 0.5)).estimate.item()
    assert rise == pytest.approx(10 * np.log10(y[2600:3800].var() / y[:2000].var()), abs=1)
