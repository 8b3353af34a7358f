"""Small seeded runs of the studies in models/. Limits come from the targets and each run's Monte Carlo error."""

import importlib
import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import lsb_bayes as lsb

MODELS = Path(__file__).parents[1] / "models"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(MODELS)
    return importlib.import_module


def complete(runs):
    assert set(runs.failure) == {""}
    return runs


def consistent(hits, rate):
    """Whether a count of successes could have come from this rate."""
    return stats.binomtest(int(hits.sum()), len(hits), rate).pvalue > 0.002


def test_scripts_use_only_the_public_api():
    inside = re.compile(r"from lsb_bayes|import lsb_bayes\.|\.spec\b|fit\.estimate|(?<!self)\._[a-z]")
    paths = list(MODELS.glob("*.py"))
    assert len(paths) > 8
    assert [path.name for path in paths if inside.search(path.read_text())] == []


def test_results_do_not_depend_on_workers(script):
    alone, shared = (complete(script("estimation").study(2, workers, (128,))) for workers in (1, 2))
    assert alone.seed.tolist() == shared.seed.tolist()
    np.testing.assert_allclose(alone.phi21, shared.phi21, rtol=1e-6)


def test_a_failed_replicate_is_counted_out_and_fails_the_run(script, tmp_path):
    study = script("_study")
    runs = study.replicate(lambda seed, case: {"value": 1 / seed}, [{"case": "a"}], 3)
    row = study.averages(runs, ["case"], ["value"]).loc["a"]
    assert row.tolist() == pytest.approx([2, 0.75, 0.25])
    with pytest.raises(SystemExit, match="ZeroDivisionError"):
        study.finish(runs, tmp_path)
    assert (tmp_path / "replicates.csv").exists()


def test_the_example_has_the_papers_curves(script):
    u = np.linspace(0, 1, 7)
    eta = -3.52 + 5.5 * u - 3 * (u**2 - 1 / 3)
    np.testing.assert_allclose(script("_processes").AR2_TO_AR1.curve("pacf2", u), 2 / (1 + np.exp(-eta)) - 1)


def test_the_examples_are_recovered(script):
    examples = script("example_processes")
    for truth in examples.EXAMPLES.values():
        table = examples.summary(examples.fitted(truth, "laplace"), truth)
        assert (abs(table.estimate - table.true) < table.upper - table.lower).all()  # four standard errors


def test_estimation_errors_are_the_authors(script):
    estimation = script("estimation")
    table = estimation.summary(complete(estimation.study(40, lengths=(512,)))).droplevel("length")
    for curve in ("phi21", "phi22"):
        limit = table[f"authors_{curve}"].fillna(table.loc["LD", f"authors_{curve}"])
        assert (table[curve] < limit + 3 * table[f"{curve}_se"]).all()
        assert (table[curve] > 0.04).all()


def test_whittle_is_best_with_middling_blocks(script):
    blocks = script("whittle_blocks")
    errors = blocks.summary(complete(blocks.study(5, lengths=(512,)))).error.groupby("exponent").mean()
    assert errors[0.6] < min(errors[0.3], errors[0.8])


def test_size_and_power(script):
    power, replicate = script("size_and_power"), script("_study").replicate
    null = complete(replicate(power.size_trial, [{"length": 300}], 150))
    assert stats.kstest(null.statistic, stats.chi2(1).cdf).pvalue > 0.002
    assert power.power_trial(0, 300, 0)["statistic"] == pytest.approx(null.statistic[0], abs=1e-4)
    changing = complete(replicate(power.power_trial, [{"length": 500, "slope": 0.9}], 30))
    assert power.theoretical_power(500, 0.9) == pytest.approx(0.72, abs=0.02)
    assert consistent(changing.lr_rejects, 0.72)


@pytest.mark.parametrize(("method", "count"), [("mle", 40), ("laplace", 40), ("nuts", 8)])
def test_bands_cover(script, method, count):
    bands, case = script("bands"), {"process": "AR(2)", "length": 1024, "method": method}
    runs = complete(script("_study").replicate(bands.trial, [case], count))
    row = bands.summary(runs).loc["average"].iloc[0]
    assert abs(row.pointwise - 0.95) < 3 * 0.09 / np.sqrt(count)  # one series' coverage has an sd near 0.09
    assert consistent(runs[runs.curve != "average"].simultaneous, 0.95)
    assert row.width < 0.2


def test_the_difference_equations_have_their_spectra(script):
    recovery = script("spectrum_recovery")
    series = [recovery.simulate("ARMA(1, 1)", seed) for seed in range(10)]
    density = signal.welch(np.array(series), nperseg=200, detrend=False)[1].mean(0)
    ratio = np.log(density / recovery.true_spectrum("ARMA(1, 1)")[0])[1:-1]
    assert abs(ratio.mean()) < 0.05
    assert abs(ratio).max() < 0.45


@pytest.mark.slow
def test_auto_recovers_spectra_within_the_targets(script):
    targets = {"tvar2": 0.015, "tvar6": 0.03, "piecewise": 0.07, "tvma1": 0.06}
    runs = complete(script("spectrum_recovery").study(3, processes=tuple(targets)))
    share = runs.ase / runs.process.map(targets)
    assert share.mean() < 1
    # A target is for a mean, and one series scatters by about half of it: allow two standard errors.
    assert share.groupby(runs.process).mean().max() < 1 + 2 * 0.5 / np.sqrt(3)
    assert runs.coverage.mean() > 0.95 - 3 * 0.09 / np.sqrt(len(runs))  # as in test_bands_cover


@pytest.mark.slow
def test_auto_raises_few_false_alarms(script):
    alarms = script("false_alarms")
    runs = complete(alarms.study(3, processes=("changing AR(1)", "white noise", "MA(1)", "FD")))
    changing, steady = runs[:3], runs[3:]
    assert steady.lr_rejects.sum() <= 2
    assert steady.bf_above_10.sum() <= 1
    assert changing.lr_rejects.sum() >= 2


def test_ranks_are_uniform(script):
    runs = complete(script("calibration").study(8))
    for _, ranks in runs.groupby("quantity")["rank"]:  # pooled over curves, which are nearly independent
        assert stats.kstest((ranks + 0.5) / 100, "uniform").pvalue > 0.002


def test_forecasts_cover(script):
    runs = complete(script("forecast_coverage").study(15))
    for _, part in runs.groupby("method"):
        assert consistent(part.step_1, 0.9)
        assert consistent(part.step_10, 0.9)


def test_diagnose_tells_wrong_models_from_right(script):
    runs = complete(script("diagnose_rates").study(6))
    assert runs[runs.model == "wrong"].groupby("case").flagged.mean().min() > 0.8
    assert runs[runs.model == "right"].flagged.mean() < 0.2


@pytest.mark.skipif(not os.environ.get("LSB_BAYES_DATA"), reason="the EEG is found through LSB_BAYES_DATA")
def test_the_eeg(script):
    eeg, y = script("eeg"), lsb.datasets.load("ect_eeg")
    best = eeg.search(y, range(18, 20), range(3, 5)).iloc[0]
    assert (best.process, best.basis, best.nic) == ("AR(19)", "Spline(3)", pytest.approx(5.07259, abs=1e-5))
    fit = eeg.papers_model(y).fit("mle")
    assert fit.stationarity().statistic == pytest.approx(1404.51, abs=0.01)
    assert eeg.peak(fit).estimate[[0, 2700]].tolist() == pytest.approx([0.10, 0.04], abs=0.005)


def test_the_nile(script):
    nile = script("nile")
    fits = nile.fit_all("laplace")
    assert nile.summary(fits["constant, mle"]).most_delta == pytest.approx(0.393, abs=5e-4)
    assert fits["Spline(4), mle"].loglik == pytest.approx(-3744.93, abs=0.01)
    assert "No MLE" in fits["Spline(5), mle"].warnings[0]
    assert 0 < nile.summary(fits["Spline(5), mle"]).band_width < 1
    assert not fits["constant, mle"].warnings
    # The changing delta ends at 0.47. There Laplace's band reaches down to 0.23, and NUTS's only to 0.34.
    assert nile.summary(fits["Spline(5), laplace"]).most_delta > 0.45
    assert ["close to the boundary" in one for one in fits["Spline(5), laplace"].warnings] == [True]


def test_the_pooled_model_has_each_channels_likelihood(script):
    pooled = script("pooled_channels")
    y, own = pooled.simulate(0)[0], np.random.default_rng(0).normal(size=(pooled.CHANNELS, 3))
    model = pooled.pooled_model(y)
    point = {"shared": np.ones(3), "spread_log__": np.log(0.2), "own": own, "log_sigma": own[:, 0] / 5}
    expected = sum(
        lsb.Model(one, lsb.AR(1), basis={"pacf": pooled.BASIS}, mean=None).loglik(
            {"pacf1": 1 + 0.2 * departure, "sigma": [departure[0] / 5]}
        )
        for one, departure in zip(y, own, strict=True)
    )
    logp = model.compile_fn(model.observedlogp, mode="FAST_COMPILE")
    assert logp(point) == pytest.approx(expected)


@pytest.mark.slow
def test_auto_follows_a_long_recording_better_than_a_sliding_window(script):
    found = script("long_recordings").trial(0, 5, 30_000)
    assert found["error"] < found["sliding"]
    assert found["coverage"] > 0.88


@pytest.mark.slow
def test_auto_recovers_coupled_channels_and_their_link(script):
    channels = script("channels")
    found, others = channels.recovery(1, "driven"), channels.rivals(1, "driven")
    assert found["spectra"] < 1.2 * min(one["spectra"] for one in others)
    assert all(one["bf_above_10"] == (one["link"] == "present") for one in channels.links(1, "driven"))


@pytest.mark.slow
def test_untidiness_neither_passes_for_change_nor_hides_it(script):
    runs = complete(script("untidy_series").study(1))
    assert runs.change[~runs.drifting].sum() <= 2
    assert runs.change[runs.drifting].sum() >= 7


@pytest.mark.slow
def test_jumps_are_found_placed_and_named(script):
    changes = script("changes")
    found = [changes.jump(seed, what, 1.0) for what in changes.series.WHATS for seed in range(2)]
    for quality in ("found", "covered", "named"):
        assert sum(one.get(quality, False) for one in found) >= len(found) - 1
