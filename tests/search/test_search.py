"""select and auto."""

import dataclasses
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from samples import LINE, QUIET, drifting, steady

import lsb_bayes as lsb
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.inference.changepoints import partitions
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.search import fitting, moves, policy
from lsb_bayes.search.candidate import Proposal
from lsb_bayes.search.loop import SearchState
from lsb_bayes.search.moves import orders
from lsb_bayes.search.setting import Setting

Y = drifting()
PROCESSES, BASES = (
    [lsb.AR(1), lsb.AR(2), lsb.MA(2)],
    [lsb.Constant(), LINE, {"pacf": lsb.Spline(3), "sigma": LINE}],
)


def auto(y, **options):
    return lsb.auto(y, **{"method": "laplace"} | QUIET | options)


@pytest.mark.parametrize(
    ("criterion", "column"), [("nic", "nic"), ("bic", "bic"), ("evidence", "log_evidence")]
)
def test_the_table_holds_what_separate_fits_give_best_first(criterion, column):
    chosen = lsb.select(Y, PROCESSES, BASES[:2], criterion=criterion, **QUIET)
    method = "laplace" if criterion == "evidence" else "mle"
    fits = [lsb.Model(Y, process, basis=basis).fit(method) for process in PROCESSES for basis in BASES[:2]]
    expected = sorted((getattr(fit, column) for fit in fits), reverse=criterion == "evidence")
    np.testing.assert_allclose(chosen.table[column], expected, rtol=2e-5)
    assert getattr(chosen.best, column) == pytest.approx(expected[0], rel=2e-5)
    assert (chosen.best.process, chosen.best.method) == (lsb.AR(2), method)


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as pool:
        spread = lsb.select(Y, PROCESSES, BASES, executor=pool, **QUIET)
    pd.testing.assert_frame_equal(spread.table, lsb.select(Y, PROCESSES, BASES, **QUIET).table)


def test_a_failed_candidate_is_a_row_with_its_reason():
    table = lsb.select(Y[:100], [lsb.AR(60), lsb.AR(1)], LINE, **QUIET).table
    assert list(table["process"]) == ["AR(1)", "AR(60)"]
    assert "too short" in table["error"][1]
    with pytest.raises(ValueError, match=r"No candidate.*too short"):
        lsb.select(Y[:100], lsb.AR(60), LINE)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lsb.select(Y, [], BASES), "empty"),
        (lambda: lsb.select(Y, ["AR(1)"], BASES), "must be a process"),
        (lambda: lsb.select(Y, PROCESSES, [4]), "must be a basis"),
        (lambda: lsb.select(Y, PROCESSES, [{"pcf": LINE}]), "Unknown curve"),
        (lambda: lsb.select(Y, PROCESSES, BASES, criterion="aic"), "Unknown criterion"),
        (lambda: lsb.select(Y, PROCESSES, BASES, executor=2), "executor"),
        (lambda: lsb.auto(Y, method="vi"), "Unknown method"),
        (lambda: lsb.auto(Y, order=3), "order"),
        (lambda: lsb.auto(Y, prior={"sgima": lsb.FixedPrior()}), "Unknown curve"),
    ],
)
def test_bad_searches_are_refused(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def test_the_papers_eeg_grid(eeg):
    bases = [lsb.Spline(size) for size in range(2, 9)]
    table = lsb.select(eeg, [lsb.AR(p) for p in range(8, 21)], bases, mean=None, **QUIET).table
    assert (len(table), table["process"][0], table["basis"][0]) == (91, "AR(19)", "Spline(3)")
    assert table["nic"][0] == pytest.approx(5.07259, abs=1e-5)


def test_the_test_after_a_search_of_noise_does_not_use_the_winning_basis():
    y = steady(lsb.AR(1), 500, pacf1=1)
    plain = lsb.Model(y, lsb.AR(1), basis=lsb.Spline(4)).fit("mle").stationarity()
    picked = lsb.select(y, lsb.AR(1), [lsb.Fourier(k) for k in range(1, 6)], **QUIET).best
    for fit in (picked, auto(y, processes=[lsb.AR(1)], noise=lsb.Gaussian())):
        test = fit.stationarity()
        assert test.statistic == pytest.approx(plain.statistic, abs=1e-3)
        assert "fixed in advance" in test.verdict
    assert picked.stationarity().log_bf10 == pytest.approx(plain.log_bf10, abs=1e-3)


def test_after_a_search_the_lr_test_of_long_memory_holds_the_mean():
    y = steady(lsb.FD(), 500, delta=1.4, mean=7)
    mean = lsb.Model(y, lsb.FD(), basis=lsb.Constant()).fit("mle").coef["mean"][0]
    expected = lsb.Model(y - mean, lsb.FD(), basis=lsb.Spline(4), mean=None).fit("mle").stationarity()
    found = auto(
        y, processes=[lsb.FD()], transform=None, difference=None, mean=lsb.Constant(), noise=lsb.Gaussian()
    )
    assert found.stationarity().statistic == pytest.approx(expected.statistic, abs=1e-3)
    assert "too eager" in lsb.Model(y, lsb.FD(), basis=LINE).fit("map").stationarity().verdict


def test_change_too_fast_for_the_fixed_basis_is_tested_with_a_penalty():
    fast = lsb.Custom(lambda u: np.column_stack([u**0, np.cos(24 * np.pi * u)]))
    penalised = 0
    for seed in range(5):
        y = lsb.simulate(lsb.AR(1), {"pacf1": [0, 1], "sigma": 0}, 600, basis=fast, random_seed=seed)
        test = lsb.select(y, lsb.AR(1), [LINE, fast, lsb.Spline(3)], **QUIET).best.stationarity()
        assert test.conclusion == "change"
        if "divided" in test.verdict:  # now and then the fixed basis sees enough by itself
            plain, penalised = lsb.Model(y, lsb.AR(1), basis=fast).fit("mle").stationarity(), penalised + 1
            assert test.p_value == pytest.approx(3 * plain.p_value, rel=1e-3, abs=0)
            assert test.log_bf10 == pytest.approx(plain.log_bf10 - np.log(3), abs=0.01)
    assert penalised >= 3


@pytest.mark.parametrize(
    ("process", "coef"),
    [
        (lsb.MA(1), {"ma_pacf1": [2.5, -4], "sigma": 0}),
        (lsb.FD(), {"delta": 1.5, "sigma": [0, 1]}),
        (lsb.SARMA((0, 0), (1, 0), 12), {"seasonal_pacf1": 1.6, "sigma": 0}),
    ],
    ids=["ma", "long memory", "seasonal"],
)
def test_auto_finds_the_family_and_says_why(process, coef):
    fit = auto(lsb.simulate(process, coef, 1200, basis=LINE, random_seed=3))
    assert fit.process == process
    assert fit.search.table["process"][0] == repr(process)
    assert f"{process!r} with" in fit.search.reason
    assert fit.search.table["score"].dropna().is_monotonic_decreasing


def test_auto_puts_a_jump_where_it_is():
    y = lsb.simulate(
        lsb.AR(1), {"pacf1": [2, -4], "sigma": 0}, 700, basis=lsb.Piecewise([0.37]), random_seed=1
    )
    fit = auto(y)
    assert fit.basis["pacf1"].terms[0].starts == pytest.approx((259,), abs=7)
    assert "abrupt at 2" in fit.search.reason


def test_quick_change_does_not_pass_for_a_higher_order():
    swing = lsb.Custom(lambda u: np.c_[u**0, np.sin(2 * np.pi * 7 * u)])
    coef = {"pacf1": [1, 1.2], "pacf2": [-2.5, 0], "sigma": [0, 0]}
    fit = auto(lsb.simulate(lsb.AR(2), coef, 1000, basis=swing, random_seed=0))
    assert fit.process == lsb.AR(2)
    true = np.tanh(swing.resolve(1000).matrix(1000) @ coef["pacf1"] / 2)
    assert np.sqrt(np.mean((fit.curves()["estimate"].sel(curve="pacf1") - true) ** 2)) < 0.08


def test_a_seasonal_variance_is_found_and_named():
    log_sigma = 0.6 * np.sin(2 * np.pi * np.arange(1000) / 50)
    fit = auto(np.exp(log_sigma) * np.random.default_rng(0).standard_normal(1000))
    assert np.corrcoef(np.log(fit.curves()["estimate"].sel(curve="sigma")), log_sigma)[0, 1] > 0.95
    assert fit.noise == lsb.Gaussian()
    assert "a seasonal variance" in fit.stationarity().verdict


def test_the_nile_has_heavy_tails_and_long_memory_with_no_unit_root():
    fit = auto(lsb.datasets.load("nile"))
    assert "heavy tails" in fit.stationarity().verdict
    assert (fit.process, fit.difference) == (lsb.FD(), ())


def test_the_orders_around_the_winner_are_tried_on_its_shapes():
    y = np.asarray(
        lsb.simulate(
            lsb.AR(2), {"pacf1": [1], "pacf2": [-1], "sigma": [0]}, 600, basis=lsb.Constant(), random_seed=0
        )
    )
    y = y * np.where(np.arange(600) // 100 % 2, 8, 1)
    table = auto(y).search.table
    jumping = table[table["basis"].str.contains("Breaks")]
    assert table["process"][0] == "AR(2)"
    assert {"AR(1)", "AR(3)"} < set(jumping["process"])
    assert jumping["process"].str.contains("MA|EXP").any()


def test_a_step_in_order_stays_in_the_family_and_within_what_the_series_supports():
    def families(length):
        return Setting.for_search(Y[:length], None, False, False, {}).families

    assert list(orders.neighbours(lsb.FD(), 1, families(500))) == []
    assert list(orders.neighbours(lsb.ARMA(3, 1), -1, families(500))) == [lsb.ARMA(2, 1)]
    assert list(orders.neighbours(lsb.ARMA(3, 1), 1, families(24))) == [lsb.ARMA(3, 2)]
    assert orders.simplifications(lsb.ARMA(3, 2)) == [lsb.AR(3), lsb.MA(2), lsb.ARMA(2, 1)]
    assert orders.simplifications(lsb.AR(3)) == []


def proposing(process, basis=lsb.Constant(), probe=False):  # noqa: B008
    def move(state):
        yield Proposal(state.setting.recast(state.setting.base, process, basis), probe=probe)

    return move


def test_the_loop_fits_a_model_once_and_enters_no_probe(monkeypatch):
    fitted, fit = [], fitting.quick_laplace
    monkeypatch.setattr(
        fitting,
        "quick_laplace",
        lambda spec, *rest, **named: fitted.append(spec) or fit(spec, *rest, **named),
    )
    state = SearchState(Setting.build(Y))
    state.play(proposing(lsb.AR(2), probe=True))
    assert state.candidates == []
    for process in (lsb.AR(2), lsb.AR(2), lsb.AR(1)):
        state.play(proposing(process))
    assert [spec.process for spec in fitted] == [lsb.AR(2), lsb.AR(1)]
    assert [one.spec for one in state.candidates] == fitted


def test_a_move_is_played_again_only_after_another_has_gained():
    played = []

    def idle(state):
        played.append(state.leader.spec.process)
        yield from ()

    refining = [idle, proposing(lsb.AR(2)), proposing(lsb.AR(1))]
    SearchState(Setting.build(Y)).run([proposing(lsb.WhiteNoise())], refining, proposing(lsb.WhiteNoise()))
    assert played == [lsb.WhiteNoise(), lsb.AR(2)]


def test_every_candidate_keeps_the_parts_of_the_model_that_no_move_knows():
    @dataclasses.dataclass(frozen=True, eq=False)
    class Tagged(Specification):
        tag: str = ""

    setting = Setting.build(Y[:200] * np.repeat([1, 4], 100), prior={"pacf": lsb.FixedPrior(0.3)})
    base = Tagged(**setting.base.__getstate__(), tag="kept")
    state = SearchState(
        dataclasses.replace(setting, base=base, fixed={"prior", "processes"}), [lsb.AR(1), lsb.AR(2)]
    )
    state.run(moves.OPENING, moves.REFINING, moves.AFTER_EACH)
    assert state.leader.break_cost > 0
    assert {one.spec.tag for one in state.candidates} == {"kept"}
    assert {one.spec.priors["pacf1"] for one in state.candidates} == {lsb.FixedPrior(0.3)}
    assert {one.spec.process for one in state.candidates} == {lsb.AR(1), lsb.AR(2)}


def test_partitions_match_a_search_of_every_split_between_their_cells():
    x = steady(lsb.AR(1), 120, pacf1=1) * np.where(np.arange(120) < 47, 1, 3)

    def cost(first, stop):
        past, now = np.r_[0, x][first:stop], x[first:stop]
        return 0.5 * len(now) * np.log((now @ now - (past @ now) ** 2 / (past @ past)) / (len(now) - 1))

    gains = {split: cost(0, 120) - cost(0, split) - cost(split, 120) for split in range(16, 106, 4)}
    gain, starts = next(partitions.of_dependence(x[None, None], 1))
    assert (gain, starts) == (pytest.approx(max(gains.values())), [max(gains, key=gains.get)])


def test_a_search_that_runs_out_of_work_says_so_and_still_fits(monkeypatch):
    unlimited = len(auto(Y).search.table)
    monkeypatch.setitem(policy.EFFORTS, "normal", 1e-9)
    fit = auto(Y)
    assert "limit of work" in fit.search.reason
    assert len(fit.search.table) < unlimited / 2
    assert np.isfinite(fit.stationarity().log_bf10)


def test_a_changing_moving_average_near_its_unit_root_is_slow_and_pays_for_it_only_under_nuts():
    def score(level, to_be_sampled, basis=LINE):
        state = SearchState(
            Setting.build(steady(lsb.MA(1), 4000, ma_pacf1=level)), to_be_sampled=to_be_sampled
        )
        state.play(proposing(lsb.MA(1), basis))
        return state.leader.score

    assert score(-9, True) == pytest.approx(score(-9, False) - 20)
    assert score(1, True) == score(1, False)
    assert score(-9, True, lsb.Constant()) == score(-9, False, lsb.Constant())


def test_auto_keeps_to_what_the_user_fixed():
    fit = auto(Y - 3, basis={"pacf": LINE}, prior=lsb.FixedPrior(0.3), mean=None, fs=10, method="map")
    assert (fit.basis["pacf1"], fit.basis["sigma"], "mean" in fit.basis) == (LINE, lsb.Constant(), False)
    assert set(fit.spec.priors.values()) == {lsb.FixedPrior(0.3)}
    assert fit.series.fs == 10


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_auto_serves_every_method(method):
    fit = auto(Y, method=method, random_seed=1, draws=400)
    assert (fit.method, fit.process) == (method, lsb.AR(2))
    assert fit.spec.size < 25
    assert fit.stationarity(**QUIET).conclusion == "change"
    assert fit.stationarity("pacf1", **QUIET).curves == ("pacf1",)


@pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
def test_sampling_stops_when_the_checks_pass_whatever_the_cores():
    options = {"method": "nuts", "random_seed": 1, "processes": [lsb.AR(2)]}
    fit = auto(Y, **options)
    count = fit.idata["posterior"].sizes["draw"]
    assert 400 <= count < 1000
    assert next(one for one in fit.diagnose() if one.check == "sampler").ok
    with limit_threads(1):
        np.testing.assert_array_equal(auto(Y, **options).estimate.draws, fit.estimate.draws)
    whole = auto(Y, **options, draws=1000, tune=150).estimate.draws
    assert whole.shape[1] == 1000
    np.testing.assert_array_equal(whole[:, :count], fit.estimate.draws)


def test_the_test_does_not_sample_a_slow_model():
    """Noise that was differenced once too often: constant curves are quick, and changing ones are not."""
    y = np.diff(np.random.default_rng(0).standard_normal(1501))
    with warnings.catch_warnings(action="ignore", category=lsb.FitWarning):
        fit = lsb.auto(y, processes=lsb.MA(1), draws=100, chains=2, random_seed=1, progressbar=False)
        test = fit.stationarity(["ma_pacf1", "sigma"], progressbar=False)
    assert "ma_pacf1" not in fit.spec.varying
    assert test.evidence_method == "Laplace"
    assert any("slow to sample" in note for note in test.notes)


@pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
@pytest.mark.parametrize("search", [lsb.auto, lsb.select])
def test_the_samplers_options_reach_the_winner(search):
    y, grid = np.random.default_rng(0).standard_normal(100), {"processes": [lsb.AR(1)]}
    grid |= {"bases": lsb.Constant()} if search is lsb.select else {}
    options = {"draws": 150, "chains": 2, "tune": 200, "target_accept": 0.99, "random_seed": 1}
    found = search(y, **grid, method="nuts", progressbar=False, **options)
    rates = getattr(found, "best", found).idata["sample_stats"]["acceptance_rate"]
    assert rates.shape == (2, 150)
    assert rates.mean() > 0.97


def test_fits_that_run_ahead_on_other_threads_change_nothing(monkeypatch):
    with limit_threads(1):
        alone = auto(Y, random_seed=1)
    on_threads, run = set(), fitting.Job.run
    monkeypatch.setattr(fitting, "_WORTH_THREADS", 0)
    monkeypatch.setattr(fitting.threads, "available", lambda: 3)
    monkeypatch.setattr(fitting.Job, "run", lambda job: on_threads.add(threading.get_ident()) or run(job))
    together = auto(Y, random_seed=1)
    assert len(on_threads) > 1
    pd.testing.assert_frame_equal(together.search.table, alone.search.table, check_exact=True)


def test_only_a_changing_moving_average_on_a_long_series_has_its_memory_cut():
    def memory(length, process, basis, **options):
        setting = Setting.for_search(np.resize(Y, length), 1, False, False, options)
        return setting.recast(setting.base, process, basis).likelihood.memory

    assert memory(1000, lsb.ARMA(1, 1), LINE) == policy.MEMORY
    assert memory(1000, lsb.ARMA(1, 1), lsb.Constant()) is None
    assert memory(1000, lsb.AR(1), LINE) is None
    assert memory(600, lsb.ARMA(1, 1), LINE) is None
    assert memory(1000, lsb.ARMA(1, 1), LINE, likelihood=lsb.LevinsonDurbin()) is None
