"""The search's budget of work, and the screens that save it."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import lsb_bayes as lsb
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.cli.main import main
from lsb_bayes.inference.budget import SECOND, Budget, work_of
from lsb_bayes.inference.changepoints.partitions import gain_beside_lags
from lsb_bayes.search import moves, periods
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.setting import Setting

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

LAPLACE = {"method": "laplace", "random_seed": 1, "progressbar": False}


def rhythm(length, period=16, radius=0.97, seed=0):
    shocks = np.random.default_rng(seed).standard_normal(length)
    return signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi / period), radius**2], shocks)


LOUDER = rhythm(2000, radius=0.8) * np.repeat([1, 3], 1000)


def test_a_part_is_spent_from_the_whole_and_its_shares_are_told():
    told = []
    whole = Budget(10, told=told.append)
    part = whole.part(0.5)
    part.spend(4)
    assert (part.left, whole.left, whole.part(0.5).total) == (1, 6, 3)
    assert part.affords(1)
    assert not whole.cut_short
    assert not part.affords(2)
    assert whole.cut_short
    whole.spend(100)
    assert told == [0.4, 0.6]


def test_the_work_of_a_fit_grows_with_its_steps_its_length_and_its_size():
    def work(length=2000, order=4, steps=10):
        return work_of(lsb.Model(rhythm(length), lsb.AR(order)).spec, steps)

    assert work() < min(work(length=20_000), work(order=30), work(steps=50))


def test_gaps_are_priced_by_how_many_a_predictor_reaches():
    def work(missing, root):
        y = rhythm(600)
        y[100 : 100 + missing] = np.nan
        spec = lsb.Model(y, lsb.MA(1), basis=lsb.Constant()).spec
        return work_of(spec, 100, np.r_[2 * np.arctanh(root), 0, 0])

    assert work(200, 0.99) > 5 * max(work(200, 0.3), work(10, 0.99))


@pytest.mark.parametrize("seconds", [0.3, 1.0])
def test_a_search_keeps_near_its_budget(seconds):
    state = SearchState(Setting.for_search(LOUDER, None, False, False, {}).prepared())
    state.budget = Budget(seconds * SECOND)
    state.run(moves.OPENING, moves.REFINING, moves.AFTER_EACH)
    for move in moves.CLOSING:
        state.play(move)
    assert state.budget.cut_short
    assert 0.6 * seconds < state.budget.spent / SECOND < 1.2 * seconds


def test_a_quick_search_tries_fewer_models_and_still_finds_a_plain_change():
    quick, normal = (lsb.auto(LOUDER, effort=effort, **LAPLACE) for effort in ("quick", "normal"))
    assert len(quick.search.table) < len(normal.search.table) / 2
    assert "limit of work" in quick.search.reason
    assert quick.stationarity().conclusion == "change"
    assert quick.changes()["size"][0] == pytest.approx(9.5, abs=2)


def test_a_search_that_runs_out_is_the_same_on_one_core():
    both = lsb.auto(LOUDER, effort="quick", **LAPLACE)
    with limit_threads(1):
        alone = lsb.auto(LOUDER, effort="quick", **LAPLACE)
    pd.testing.assert_frame_equal(alone.search.table, both.search.table)


@pytest.mark.parametrize(
    "asked", [{"basis": lsb.Spline(5)}, {"mean": lsb.Breaks(count=3)}, {"processes": [lsb.MA(2), lsb.FD()]}]
)
def test_what_the_user_asks_for_is_fitted_on_any_budget(asked, monkeypatch):
    monkeypatch.setitem(lsb.search.policy.EFFORTS, "quick", 1e-9)
    fit = lsb.auto(LOUDER[800:1200], effort="quick", **asked, **LAPLACE)
    if "basis" in asked:
        assert fit.basis["sigma"] == lsb.Spline(5)
    elif "mean" in asked:
        assert len(fit.basis["mean"].starts) == 3
    else:
        assert set(fit.search.table["process"]) == {"MA(2)", "FD()"}


def test_an_unknown_effort_is_refused_everywhere(capsys):
    with pytest.raises(ValueError, match="effort"):
        lsb.auto(LOUDER, effort="fast")
    with pytest.raises(ValueError, match="effort"):
        lsb.fit_many([LOUDER], effort="fast")
    assert main(["analyze", "nile", "--effort", "quick", "--process", "AR(1)"]) == 2
    assert "--effort is for the search" in capsys.readouterr().err


def test_the_command_passes_its_effort_on(capsys):
    assert not main(["analyze", "nile", "--effort", "quick", "--method", "laplace", "--json"])
    assert "limit of work" in capsys.readouterr().out


def test_too_many_channels_are_refused_with_what_to_do():
    with pytest.raises(ValueError, match=r"64 channels.*components.*fit_many"):
        lsb.auto(pd.DataFrame(np.random.default_rng(0).standard_normal((500, 64))))


def test_breaks_that_only_follow_a_slow_wave_gain_nothing_beside_its_lags():
    starts, x = list(range(50, 1000, 50)), rhythm(1000, period=200, radius=0.95)[None]
    steps = np.repeat(np.arange(20) % 2, 50) * 3 + np.random.default_rng(0).standard_normal(1000)
    assert gain_beside_lags(x, starts, False, 2) < 0
    assert gain_beside_lags(steps[None], starts, False, 2) > 100


def test_a_long_resonance_is_no_season_but_a_pattern_on_top_of_it_is():
    pattern = np.resize(np.random.default_rng(1).standard_normal(24), 6000)
    assert periods.of_values(rhythm(6000, period=20, radius=0.985)) == []
    assert periods.of_values(rhythm(6000, period=20, radius=0.9) + pattern) == [24]


def test_returns_are_not_differenced_but_prices_are():
    returns = pd.Series(np.random.default_rng(0).standard_normal(3000), pd.bdate_range("2000", periods=3000))
    of_returns, of_prices = (
        Setting.for_search(y, None, False, False, {}) for y in (returns, returns.cumsum())
    )
    assert of_returns.differences == [()]
    assert of_prices.differences == [(), (1,), (1, 1)]


def test_the_tones_of_a_repeated_shape_are_one_season():
    phase = 2 * np.pi * np.arange(3000) / 37.3
    y = sum(np.sin(k * phase + k) / k for k in range(1, 6)) + 0.3 * np.random.default_rng(0).standard_normal(
        3000
    )
    (season,) = Setting.for_search(y, None, False, False, {}).prepared().base.terms("mean")
    assert season.period == pytest.approx(37.3, abs=0.01)
    assert season.harmonics == 5


@pytest.mark.parametrize("asked", [{}, {"mean": lsb.Breaks()}])
@pytest.mark.parametrize("seed", range(3))
def test_a_quick_search_finds_a_plain_jump_in_the_level(seed, asked):
    y = np.random.default_rng(seed).standard_normal(300) + np.repeat([0, 4], 150)
    found = lsb.auto(y, effort="quick", **asked, **LAPLACE).changes().iloc[0]
    assert (found["kind"], found["what"]) == ("jump", "level")
    assert found["time"] == pytest.approx(150, abs=2)


def pulses(length=3000, period=50, seed=0):
    shape = 5 * np.exp(-(((np.arange(length) % period - period / 2) / 2) ** 2))
    return shape + 0.2 * np.random.default_rng(seed).standard_normal(length)


@pytest.mark.parametrize("period", [50, 61.3])
def test_a_sharp_shape_shows_more_harmonics_than_a_smooth_one(period):
    wave = np.sin(2 * np.pi * np.arange(3000) / period)
    assert periods.harmonics_of(wave + rhythm(3000, radius=0.5), period) == 1
    assert periods.harmonics_of(rhythm(3000, radius=0.5).cumsum(), period) == 0
    # Its harmonic k has the amplitude 5 sqrt(pi) (4 / period) exp(-(2 pi k / period)^2).
    assert periods.harmonics_of(pulses(period=period), period) / period == pytest.approx(0.29, abs=0.05)


@pytest.mark.parametrize("effort", ["quick", "normal"])
def test_a_sharp_repeated_shape_is_a_fixed_season_and_no_unit_root(effort):
    y = pulses(1500)
    fit = lsb.auto(y, effort=effort, **LAPLACE)
    assert not fit.difference
    assert (fit.changes()["probability"] < 0.5).all()
    assert fit.basis["mean"].terms[0].harmonics > 10
    np.testing.assert_allclose(fit.forecast(50)["estimate"], y.reshape(-1, 50).mean(0), atol=0.15)


def test_a_changing_model_is_priced_by_its_seasonal_moving_average():
    spec = lsb.Model(rhythm(3000), lsb.SARMA((1, 0), (0, 1), 50), basis={"pacf": lsb.Spline(6)}).spec
    steady = lsb.Model(rhythm(3000), lsb.SARMA((1, 0), (0, 1), 50), basis=lsb.Constant()).spec
    assert work_of(steady) < SECOND < 10 * SECOND < work_of(spec)


def test_a_moving_average_among_many_gaps_has_a_limited_memory():
    def memory(gaps, process):
        y = np.where(np.isin(np.arange(2000), 10 + 15 * np.arange(gaps)), np.nan, LOUDER)
        setting = Setting.for_search(y, None, False, False, {})
        return setting.recast(setting.base, process).likelihood.predictor_memory

    assert (memory(100, lsb.MA(1)), memory(10, lsb.MA(1)), memory(100, lsb.AR(1))) == (200, None, None)


@pytest.mark.slow
def test_a_noiseless_chaotic_flow_is_fitted():
    def lorenz(_, x):
        return 10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]

    states = [np.array([1.0, 1, 20])]
    for _ in range(32_000):
        states.append(states[-1] + 0.005 * np.array(lorenz(0, states[-1])))
    fit = lsb.auto(np.array(states)[1::4, 0], **LAPLACE)
    assert np.isfinite(fit.spectrum(time=[100], draws=20)["estimate"]).all()


def test_a_quick_search_finds_a_plain_bend():
    t = np.arange(200)
    y = 0.2 * np.maximum(t - 120, 0) + np.random.default_rng(0).standard_normal(200)
    found = lsb.auto(y, effort="quick", **LAPLACE).changes().iloc[0]
    assert (found["kind"], found["time"]) == ("bend", pytest.approx(120, abs=8))
