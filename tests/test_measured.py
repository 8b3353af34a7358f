"""Errors, counts and irregular times, as a user meets them."""

import json
import os
import re
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import signal, special, stats

import lsb_bayes as lsb
from lsb_bayes.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

STEADY = {"basis": lsb.Constant()}
QUIET = {"random_seed": 1, "progressbar": False}
LAPLACE = {"method": "laplace", **QUIET}


def process(length, seed, correlation=0.8):
    """Of variance 1."""
    shocks = np.random.default_rng(seed).standard_normal(length + 100)
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)[100:]


def at_random_times(length, seed, decay=4.0):
    rng = np.random.default_rng(seed)
    steps, x = rng.exponential(1, length), rng.standard_normal(length)
    for i, kept in enumerate(np.exp(-steps / decay)[1:], 1):
        x[i] = kept * x[i - 1] + np.sqrt(1 - kept**2) * x[i]
    return pd.Series(x, steps.cumsum())


def case(kind, length=200):
    rng, x = np.random.default_rng(1), process(length, 0)
    sd, exposure = np.linspace(1, 0.2, length), rng.uniform(1, 4, length)
    return {
        "known": (x + sd * rng.standard_normal(length), lsb.Noisy(sd)),
        "learned": (x + 0.5 * rng.standard_normal(length), lsb.Noisy()),
        "poisson": (rng.poisson(exposure * np.exp(1 + x / 2)), lsb.Poisson(exposure)),
        "binomial": (rng.negative_binomial(4, 4 / (4 + np.exp(2 + x / 2))), lsb.NegativeBinomial()),
        "irregular": (at_random_times(length, 2), None),
    }[kind]


KINDS = ["known", "learned", "poisson", "binomial", "irregular"]


def textbook(name):
    if not (path := Path(os.environ.get("LSB_BAYES_DATA", ""), "textbook", name)).is_file():
        pytest.skip(f"LSB_BAYES_DATA does not hold {name}")
    return lsb.read(path)


@pytest.fixture(scope="module", params=KINDS)
def fit(request):
    y, observation = case(request.param)
    return lsb.Model(y, lsb.AR(1), basis=lsb.Polynomial(1), observation=observation).fit(**LAPLACE)


def test_the_curves_are_those_of_the_process(fit):
    curve = fit.curves().sel(curve="pacf1").mean("time")
    assert curve["lower"] < 0.8 < curve["upper"]
    assert curve["lower"] > 0.3
    assert fit.stationarity(progressbar=False).p_value > 0.01


def test_the_residuals_are_white_and_normal(fit):
    scores = np.ravel(fit.residuals())
    assert len(scores) == 200
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.15
    assert fit.diagnose().ok


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = lsb.load(tmp_path / "fit.nc")
    assert again.spec.observation == fit.spec.observation
    assert again.loglik == pytest.approx(fit.loglik)
    xr.testing.assert_allclose(again.signal(draws=20), fit.signal(draws=20))
    xr.testing.assert_allclose(again.forecast(3, draws=20), fit.forecast(3, draws=20))


def test_loo_scores_each_value_as_it_was_measured(fit):
    loo = az.loo(fit.idata)
    assert loo.n_data_points == 200
    assert fit.loglik - 15 < loo.elpd < fit.loglik


def test_the_figures_show_each_value_at_its_own_time(fit):
    measured = fit.spec.series.measured
    lines = fit.plot("signal").axes[0].lines
    assert any(np.array_equal(line.get_xdata(), measured.time) for line in lines)
    assert len(fit.plot().axes) > 2


@pytest.mark.parametrize("kind", ["known", "binomial", "irregular"])
def test_the_methods_and_the_pymc_model_agree(kind):
    y, observation = case(kind)
    model = lsb.Model(y, lsb.AR(1), observation=observation, **STEADY)
    fits = [model.fit(method, draws=300, chains=2, **QUIET) for method in ("nuts", "map", "mle")]
    sd = np.sqrt(np.diag(fits[0].cov))
    for other in fits[1:]:
        apart = np.concatenate(list(other.coef.values())) - np.concatenate(list(fits[0].coef.values()))
        assert (np.abs(apart) < sd).all()
    point = model.pymc.initial_point()
    assert np.isfinite(model.pymc.compile_dlogp()(point)).all()


def test_the_signal_covers_the_truth_and_crosses_gaps():
    y, observation = case("known", 600)
    y[300:310] = np.nan
    bands = lsb.Model(y, lsb.AR(1), observation=observation, **STEADY).fit(**LAPLACE).signal()
    x = process(600, 0)
    assert 0.91 < ((bands["lower"] < x) & (x < bands["upper"])).mean() < 0.99
    assert np.std(bands["estimate"] - x) < 0.75 * np.nanstd(y - x)
    assert bands["sd"][305] > 1.5 * bands["sd"][320]


def test_the_signal_of_exact_values_is_those_values():
    y = process(100, 3)
    y[40:45] = np.nan
    bands = lsb.Model(y, lsb.AR(1), **STEADY).fit(**LAPLACE).signal()
    seen = np.isfinite(y)
    np.testing.assert_allclose(bands["estimate"][seen], y[seen], atol=1e-3)
    assert bands["sd"][42] > 0.5


def test_counts_with_a_steady_rate_have_sober_forecasts():
    y = np.random.default_rng(0).poisson(3, 120)
    for method in "laplace", "mle":
        fit = lsb.Model(y, lsb.WhiteNoise(), observation=lsb.Poisson(), **STEADY).fit(method, **QUIET)
        draws = fit.forecast(2)["draws"].to_numpy()
        assert (draws % 1 == 0).all()
        assert draws.min() == 0
        assert draws.std() == pytest.approx(np.sqrt(3), rel=0.2)
        assert fit.signal()["upper"].max() < 7


def test_ages_may_run_backwards_and_repeat():
    y = at_random_times(150, 4)
    forwards, backwards = (lsb.Model(one, lsb.AR(1), **STEADY).fit("map", **QUIET) for one in (y, y[::-1]))
    assert forwards.loglik == pytest.approx(backwards.loglik)
    twice = pd.concat([y, y[::3] + 0.3]).sort_index()
    assert len(lsb.Model(twice, lsb.AR(1), observation=lsb.Noisy(), **STEADY).fit("map").residuals()) == 200


def test_errors_follow_their_values_when_ages_run_backwards():
    y, sd = at_random_times(100, 4), np.linspace(0.1, 1, 100)
    fits = [
        lsb.Model(values, lsb.AR(1), observation=lsb.Noisy(errors), **STEADY).fit("map")
        for values, errors in [(y, sd), (y[::-1], sd[::-1]), (y[::-1], pd.Series(sd, y.index))]
    ]
    assert [one.loglik for one in fits[1:]] == pytest.approx([fits[0].loglik] * 2)


def test_the_grid_is_that_of_the_sparsest_part_unless_fs_is_given():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.standard_normal(300), (np.repeat([1, 5], 150) * rng.uniform(0.7, 1.3, 300)).cumsum())
    assert lsb.Model(y, lsb.AR(1)).spec.series.fs == pytest.approx(0.2, rel=0.1)
    assert lsb.Model(y, lsb.AR(1), fs=2).spec.series.fs == 2


@pytest.mark.parametrize(
    ("y", "observation", "message"),
    [
        (np.linspace(0, 3, 50), lsb.Poisson(), "whole numbers from zero up"),
        (np.arange(50) - 1, lsb.NegativeBinomial(), "whole numbers from zero up"),
        (np.arange(50), lsb.Poisson(np.zeros(50)), "exposure must be positive"),
        (np.arange(50), lsb.Noisy(np.ones(49)), "49"),
        (np.arange(50), lsb.Noisy(-np.ones(50)), "sd must be zero or more"),
    ],
)
def test_what_cannot_have_been_measured_is_refused(y, observation, message):
    with pytest.raises(ValueError, match=message):
        lsb.Model(y, lsb.AR(1), observation=observation)


def test_simulated_values_follow_their_observation():
    def drawn(observation, **constants):
        coef = {"sigma": [-9.0], "mean": [1.0], **constants}
        return lsb.simulate(lsb.WhiteNoise(), coef, 20_000, observation=observation, random_seed=1, **STEADY)

    assert np.std(drawn(lsb.Noisy(0.5))) == pytest.approx(0.5, rel=0.03)
    assert np.std(drawn(lsb.Noisy(), error_sd=2)) == pytest.approx(2, rel=0.03)
    assert np.mean(drawn(lsb.Poisson(3))) == pytest.approx(3 * np.e, rel=0.03)
    variance = np.e + 0.5 * np.e**2
    assert np.var(drawn(lsb.NegativeBinomial(), dispersion=0.5)) == pytest.approx(variance, rel=0.06)


@pytest.mark.parametrize("kind", ["known", "poisson"])
def test_the_distribution_has_the_likelihood_of_the_model(kind):
    y, observation = case(kind)
    fit = lsb.Model(y, lsb.AR(1), observation=observation, **STEADY).fit("mle")
    with pm.Model() as model:
        curves = {name: pm.Flat(name, initval=coef[0]) for name, coef in fit.coef.items()}
        lsb.LocallyStationary("y", lsb.AR(1), curves, observation=observation, observed=y)
    point = model.initial_point()
    assert model.compile_logp()(point) == pytest.approx(fit.loglik, abs=1e-4)
    assert np.abs(model.compile_dlogp()(point)).max() < 0.02


def test_a_fit_is_extended_by_later_values_with_their_errors():
    y, sd = at_random_times(160, 5), np.linspace(0.5, 0.1, 160)
    early = lsb.Model(y.iloc[:150], lsb.AR(1), fs=1, observation=lsb.Noisy(sd[:150]), **STEADY).fit("map")
    whole = lsb.Model(y, lsb.AR(1), fs=1, observation=lsb.Noisy(sd), **STEADY).fit("map")
    longer = early.extend(y.iloc[150:], observation=lsb.Noisy(sd[150:]))
    assert longer.loglik == pytest.approx(whole.loglik, abs=0.05)
    with pytest.raises(ValueError, match="pass observation="):
        early.extend(y.iloc[150:])


def test_counts_take_seasons_covariates_and_breaks():
    rng, t = np.random.default_rng(0), np.arange(240)
    price = rng.standard_normal(240)
    y = rng.poisson(np.exp(2 + 0.5 * np.sin(np.pi * t / 6) - 0.3 * price - (t >= 150) + process(240, 1) / 10))
    mean = lsb.Seasonal(12, 1) + lsb.Covariates(pd.DataFrame({"price": price})) + lsb.Breaks()
    fit = lsb.Model(y, lsb.AR(1), mean=mean, observation=lsb.Poisson(), **STEADY).fit(**LAPLACE)
    jump = fit.changes().iloc[0]
    assert abs(jump["time"] - 150) < 4
    assert -8 < jump["size"] < -3  # in counts
    assert float(fit.effects(transformed=True)["estimate"].mean()) == pytest.approx(-0.3, abs=0.07)


def test_trials_and_channels_take_an_observation():
    rng = np.random.default_rng(0)
    x = np.array([process(150, seed) for seed in range(6)])
    y = x + 0.7 * rng.standard_normal(x.shape)
    options = {"observation": lsb.Noisy(0.7), **STEADY}
    trials = lsb.Model(y, lsb.AR(1), dims=("trial", "time"), **options).fit(**LAPLACE)
    assert float(trials.curves()["estimate"].sel(curve="pacf1").mean()) == pytest.approx(0.8, abs=0.08)
    channels = lsb.Model(pd.DataFrame(y[:2].T, columns=["a", "b"]), lsb.VAR(1), **options).fit(**LAPLACE)
    for fit, truth in (trials, x), (channels, x[:2]):
        assert np.std(fit.signal(draws=20)["estimate"].to_numpy() - truth) < 0.55


def test_auto_is_not_fooled_by_errors_that_shrink_or_by_denser_sampling():
    y, observation = case("known", 300)
    assert lsb.auto(y, observation=observation, **LAPLACE).stationarity().conclusion != "change"
    y = at_random_times(900, 3, decay=12)
    fit = lsb.auto(pd.concat([y.iloc[:720:6], y.iloc[720:]]), **LAPLACE)
    assert fit.stationarity().conclusion != "change"
    assert "grid with a step of" in fit.search.reason


def test_auto_tells_counts_from_whole_measurements():
    rng = np.random.default_rng(0)
    scattered = rng.negative_binomial(2, 2 / (2 + np.exp(1.5 + process(300, 0, 0.95))))
    assert lsb.auto(scattered, **LAPLACE).spec.observation.counts
    assert lsb.auto(np.rint(500 + 3 * process(200, 0)), **LAPLACE).spec.observation.is_exact


def test_auto_finds_the_fall_in_coal_mining_disasters():
    fit = lsb.auto(textbook("coal.csv"), **LAPLACE)
    fall = fit.changes().iloc[0]
    assert fit.spec.observation == lsb.Poisson()
    assert (fall["kind"], fall["what"]) == ("jump", "level")
    assert 1886 <= fall["time"] <= 1896
    assert fall["probability"] > 0.85
    assert fit.break_probability().sel(time=slice(1886, 1896)).sum() > 0.9
    assert "unit root" not in fit.describe()


def test_the_ice_ages_lengthened():
    y, basis = textbook("lr04.csv"), lsb.Spline(7)
    fit = lsb.Model(y, lsb.AR(7), fs=1 / 8, basis=basis, mean=basis, observation=lsb.Noisy()).fit(**LAPLACE)
    power = fit.spectrum(1 / np.arange(20, 300), time=[300, 2000], draws=20)["estimate"]
    late, early = 1 / power.idxmax("frequency").to_numpy()
    assert 85 < late < 115
    assert 37 < early < 45


def test_the_command_takes_an_irregular_file_with_its_errors(tmp_path, capsys):
    y = at_random_times(120, 6)
    pd.DataFrame({"age": y.index, "value": y.to_numpy(), "se": 0.2}).to_csv(
        tmp_path / "core.csv", index=False
    )
    arguments = ["analyze", str(tmp_path / "core.csv"), "--errors", "se", "--method", "laplace"]
    assert not main([*arguments, "--json", "--out", str(tmp_path / "out")])
    assert "Noisy" in json.dumps(json.loads(capsys.readouterr().out))
    assert lsb.load(tmp_path / "out/fit.nc").spec.observation.per_value.max() == 0.2


@pytest.mark.parametrize("seed", range(3))
def test_rare_counts_are_not_taken_for_a_rate_that_swings(seed):
    y = np.random.default_rng(seed).poisson(0.06, 300)
    fit = lsb.auto(y, **LAPLACE)
    draws = fit.forecast(10)["draws"]
    assert float((draws > 0).mean()) == pytest.approx((y > 0).mean(), rel=0.3)
    assert (draws > y.max() + 1).mean() < 3 / len(y)  # the most that could have gone unseen


def test_channels_of_steady_counts_have_sober_forecasts():
    y = pd.DataFrame(np.random.default_rng(2).poisson(5, (150, 2)), columns=["a", "b"])
    fit = lsb.Model(y, lsb.VAR(1), observation=lsb.Poisson(), **STEADY).fit(**LAPLACE)
    assert fit.forecast(50)["upper"].max() < 16


@pytest.mark.parametrize("seed", range(3))
def test_trials_of_plain_counts_are_pooled(seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(np.exp(1.5 + 0.4 * rng.standard_normal((8, 1))), (8, 80))
    options = {"dims": ("trial", "time"), "pool": "trial", "observation": lsb.Poisson()}
    given = lsb.Model(y, lsb.AR(3), **options, **STEADY).fit(**LAPLACE)
    for fit in given, lsb.auto(y, **options, **LAPLACE):
        assert fit.spec.observation == lsb.Poisson()
        np.testing.assert_allclose(fit.signal(draws=50)["estimate"].mean("time"), y.mean(1), rtol=0.15)


def test_irregular_dates_are_told_to_the_step_of_their_grid():
    y = at_random_times(200, 1) + 6 * (np.arange(200) >= 100)
    y.index = pd.Timestamp("2021-01-01", tz="Europe/Berlin") + pd.to_timedelta(3 * y.index, "D")
    fit = lsb.Model(y, lsb.AR(1), mean=lsb.Breaks(), **STEADY).fit(**LAPLACE)
    assert re.search(r"at 2021-\d\d-\d\d\b[ .](\(|$)", fit.changes()["text"][0])


def test_the_command_takes_the_column_beside_the_exposure(tmp_path, capsys):
    cases = np.random.default_rng(0).poisson(6, 60)
    table = {"date": pd.date_range("2020", periods=60), "cases": cases, "pop": np.linspace(2, 3, 60)}
    pd.DataFrame(table).to_csv(tmp_path / "cases.csv", index=False)
    model = ["--exposure", "pop", "--process", "AR(1)", "--method", "map", "--json"]
    assert not main(["analyze", str(tmp_path / "cases.csv"), *model])
    assert json.loads(capsys.readouterr().out)["series"]["name"] == "cases"


@pytest.mark.parametrize("rates", [(0, 5), (3, 1), (8, 0.1)], ids=str)
def test_the_place_of_a_jump_in_counts_has_its_exact_posterior(rates):
    y = np.random.default_rng(3).poisson(np.repeat(rates, 60))
    model = lsb.Model(y, lsb.WhiteNoise(), mean=lsb.Breaks(1), observation=lsb.Poisson(), **STEADY)
    # Each rate is integrated over a vague gamma prior.
    sizes, totals = np.array([np.arange(1, 120), np.arange(119, 0, -1)]), y.cumsum()[:-1]
    shapes = np.array([totals, y.sum() - totals]) + 0.1
    exact = special.softmax((special.gammaln(shapes) - shapes * np.log(sizes + 0.1)).sum(0))
    found = model.fit(**LAPLACE).break_probability().to_numpy()[1:]
    assert np.abs(found - exact).sum() / 2 < 0.15


def test_counts_that_fall_to_zero_have_a_jump():
    fit = lsb.auto(np.random.default_rng(4).poisson(np.repeat([12, 0], [130, 70])), **LAPLACE)
    first = fit.changes().iloc[0]
    assert fit.observation.counts
    assert (first["what"], first["time"]) == ("level", 130)
    assert first["probability"] > 0.9


def test_one_wild_count_is_an_outlier_and_no_zero_is():
    y = np.random.default_rng(1).poisson(3, 300)
    y[90] = 150
    fit = lsb.auto(y, **LAPLACE)
    assert (y == 0).sum() > 2
    assert fit.outliers.tolist() == [90]
    assert fit.stationarity().conclusion != "change"


def test_a_change_in_the_scatter_of_counts_is_said_to_be_of_the_log_rate():
    y = np.random.default_rng(0).poisson(np.exp(3 + process(300, 0, 0.3) * np.linspace(0.1, 1, 300)))
    fit = lsb.Model(y, lsb.WhiteNoise(), observation=lsb.Poisson()).fit(**LAPLACE)
    assert "The sd of the log rate rose" in fit.describe()


def test_pooled_trials_of_counts_have_independent_residuals():
    y = np.random.default_rng(0).poisson(0.5, (12, 200))
    model = lsb.Model(
        y, lsb.WhiteNoise(), dims=("trial", "time"), pool="trial", observation=lsb.Poisson(), **STEADY
    )
    correlations = np.corrcoef(model.fit(**LAPLACE).residuals())[np.triu_indices(12, 1)]
    assert abs(correlations.mean()) < 0.03


def test_two_campaigns_far_apart_are_irregular_and_one_far_stamp_is_mistyped():
    y = at_random_times(120, 2)
    far = y.set_axis(y.index + 1e4 * (np.arange(120) >= 60))
    assert lsb.Model(far, lsb.AR(1)).spec.series.observed == 120
    with pytest.raises(ValueError, match="stamp"):
        lsb.Model(y.set_axis(y.index + 1e4 * (np.arange(120) == 119)), lsb.AR(1))


def test_a_quick_search_still_weighs_an_error_at_irregular_times():
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(0, 2000, 2000))
    y = pd.Series(np.sin(time / 6) + 0.3 * rng.standard_normal(2000), time)
    assert lsb.auto(y, effort="quick", **LAPLACE).observation == lsb.Noisy()


def test_the_ones_among_rare_counts_are_no_outliers():
    y = np.random.default_rng(0).poisson(0.1, 300)
    y[90] = 30
    model = lsb.Model(y, lsb.AR(1), observation=lsb.Poisson(), outliers=True)
    assert model.spec.outliers == (90,)


def test_forecasts_of_pooled_counts_stay_near_their_rate():
    y = np.random.default_rng(0).poisson(1.5, (12, 100))
    model = lsb.Model(y, lsb.AR(1), dims=("trial", "time"), pool="trial", observation=lsb.Poisson(), **STEADY)
    forecast = model.fit(**LAPLACE).forecast(1)
    assert forecast.draws.mean() == pytest.approx(1.5, abs=0.2)
    assert forecast.upper.max() < 9


def test_a_larger_basis_is_advised_for_a_scale_that_moves_and_seldom_for_one_that_counts_cannot_show():
    def advised(rates):
        counts = np.random.default_rng(0).poisson(rates)
        models = (lsb.Model(y, lsb.WhiteNoise(), observation=lsb.Poisson(), **STEADY) for y in counts)
        return np.mean([not model.fit("map", **QUIET).diagnose()["basis"].ok for model in models])

    shocks = np.random.default_rng(1).standard_normal((10, 400))
    assert advised(np.exp(3 + shocks * np.linspace(0.2, 0.7, 400))) > 0.7
    assert advised(np.full((40, 200), 0.1)) < 0.3


@pytest.mark.slow
def test_a_step_in_years_of_daily_counts_is_found():
    t = np.arange(4000)
    rate = 20 * np.exp(0.4 * np.cos(2 * np.pi * t / 365.25) - 0.5 * (t % 7 > 4)) * np.where(t < 1500, 1, 1.5)
    cases = np.random.default_rng(2).negative_binomial(10, 10 / (10 + rate))
    y = pd.Series(cases, pd.date_range("2010", periods=len(t)))
    first = lsb.auto(y, **LAPLACE).changes().iloc[0]
    assert first["what"] == "level"
    assert abs(first["time"] - y.index[1500]) < pd.Timedelta(days=20)
