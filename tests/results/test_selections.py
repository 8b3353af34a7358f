"""What is read from a fit with `by` and `pool`."""

import os
import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from study_samples import ALL, REST, TASK, autoregression, fitted, labelled, model, study

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")


@pytest.fixture(scope="module")
def fit():
    return fitted(study())


def real(name):
    if not (path := Path(os.environ.get("LSB_BAYES_DATA", ""), name)).is_file():
        pytest.skip(f"LSB_BAYES_DATA does not hold {name}")
    return xr.load_dataarray(path)


def decibels(y):
    return 10 * np.log10(y.var("time").to_numpy())


def ends(result):
    return [result["lower"].item(), result["upper"].item()]


def precise(y, **options):
    return model(y, **options).fit("laplace", draws=8000, random_seed=1).contrast(REST, TASK, ALL, draws=8000)


def test_with_long_recordings_the_band_is_the_paired_t_interval():
    y = study(length=20_000)
    interval = stats.ttest_rel(decibels(y[1::2]), decibels(y[::2])).confidence_interval()
    np.testing.assert_allclose(ends(precise(y)), interval, atol=0.04 * np.ptp(interval))


def test_between_subjects_it_is_the_two_sample_interval():
    y = study(subjects=7, length=20_000)[[0, 3, 4, 7, 8, 11, 12]]
    interval = stats.ttest_ind(decibels(y[1::2]), decibels(y[::2])).confidence_interval()
    np.testing.assert_allclose(ends(precise(y)), interval, atol=0.04 * np.ptp(interval))


def test_a_subject_who_missed_a_condition_does_not_bring_in_its_own_power():
    y = study(length=3000)
    y[10] *= 30
    whole, without = (fitted(one).contrast(REST, TASK, ALL) for one in (y[:11], y[:10]))
    np.testing.assert_allclose(ends(whole), ends(without), atol=0.5)
    with pytest.raises(ValueError, match="No trial has all of"):
        fitted(y[:11]).sel(subject="S5", condition="task")


def test_a_population_is_the_weighted_mean_of_its_levels_draws():
    """Rhythms at different frequencies: the spectrum of the mean coefficients would have one sharp peak."""
    rng, angles = np.random.default_rng(0), np.linspace(0.6, 1.4, 6)
    fit = fitted(
        labelled([autoregression(rng, [1.9 * np.cos(one), -0.9], 2000) for one in angles]),
        lsb.AR(2),
        by=None,
        pool="trial",
    )
    request = {"frequency": np.linspace(0.05, 0.3, 11), "db": True, "time": 0}
    each = np.array([fit.sel(trial=one).draws("spectrum", **request).squeeze() for one in range(6)])
    weights = fit._populations[0].selection.weights[2:, 1:]
    plain, quick = np.einsum("ln,lnf->nf", weights, each), fit.draws("spectrum", **request).squeeze()
    assert (np.sqrt(((quick - plain) ** 2).mean("draw")) < 0.35 * plain.std(0)).all()
    np.testing.assert_allclose(quick.std("draw"), plain.std(0), rtol=0.05)
    np.testing.assert_allclose(fit.spectrum(**request).estimate[0], each.mean((0, 1)), atol=0.1)


def test_selections_share_their_draws_with_contrasts_and_baselines(fit):
    rest, task = (fit.sel(**one).draws("band_power", ALL, time=0).squeeze() for one in (REST, TASK))
    np.testing.assert_allclose(
        fit.draws("contrast", REST, TASK, ALL).squeeze(), 10 * np.log10(task / rest), atol=1e-3
    )
    against = fit.sel(**TASK).band_power(ALL, baseline=REST | {"time": slice(0, 99)}, time=0)
    np.testing.assert_allclose(ends(against), ends(fit.contrast(REST, TASK, ALL)), atol=1e-3)
    assert against.attrs["baseline"] == "rest, 0 to 99 samples"
    own = fit.contrast(REST | {"subject": "S2"}, TASK | {"subject": "S2"}, ALL)
    np.testing.assert_allclose(ends(fit.sel(subject="S2").contrast(REST, TASK, ALL)), ends(own))


def test_a_selection_has_its_own_trials_and_what_is_not_named_is_averaged(fit):
    one = fit.sel(subject="S2").sel(condition="task")
    np.testing.assert_array_equal(one.series, study()[5])
    np.testing.assert_allclose(one.residuals(), fit.residuals()[5], atol=1e-5)
    assert fit.sel(**REST).series["subject"].to_numpy().tolist() == [f"S{i}" for i in range(6)]
    levels = [fit.sel(subject=name, **side).coef["sigma"] for name in ("S0", "S1") for side in (REST, TASK)]
    np.testing.assert_allclose(fit.sel(subject=["S0", "S1"]).coef["sigma"], np.mean(levels), atol=1e-6)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(one)).curves(), one.curves())


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"item": 0}, "no label 'item'. It has: condition, subject"),
        ({"subject": "S9"}, "no subject 'S9'. Choose from S0"),
    ],
)
def test_an_unknown_label_or_level_is_refused(fit, labels, message):
    with pytest.raises(ValueError, match=message):
        fit.sel(**labels)
    with pytest.raises(ValueError, match=message):
        fit.contrast(REST, labels)
    with pytest.raises(ValueError, match="no label 'condition'"):
        fitted(study(), by=None, pool=None).contrast(REST, TASK)


@pytest.mark.parametrize("channels", [(), (2,)])
def test_each_trial_is_forecast_and_simulated_under_its_own_curves(channels):
    y = study(subjects=3, repeats=2, channels=channels)[np.random.default_rng(0).permutation(12)]
    fit = fitted(y, lsb.VAR(1))
    spread = np.log(y.std("time").to_numpy())
    np.testing.assert_allclose(np.log(fit.forecast(8, draws=1000).sd[-1]), spread, atol=0.25)
    replicates = fit.add_groups("replicates", draws=3).replicates["y"].to_numpy()
    replicates = replicates.reshape(3, *y.shape[:-1], -1)
    np.testing.assert_allclose(np.log(replicates.std((0, -1))), spread, atol=0.25)
    np.testing.assert_allclose(fit.residuals().std("time"), 1, atol=0.15)


def test_idata_and_the_summary_have_the_spreads(fit):
    posterior, table = fit.idata.posterior, fit.summary()
    assert posterior["subject_departure"].dims == ("chain", "draw", "subject", "coefficient")
    assert posterior["subject_spread"].sel(curve="sigma").median() == pytest.approx(
        table.loc["subject_spread[sigma]", "estimate"]
    )
    departure = fit.sel(**TASK).coef["sigma"] - fit.sel(**REST).coef["sigma"]
    assert table.loc["condition_departure[task, sigma[0]]", "estimate"] == pytest.approx(
        departure.item() / 2, abs=1e-6
    )
    scored = fit.idata.log_likelihood["y"][:, :20].sum("value").mean()
    assert scored > fitted(study(), by=None, pool=None).loglik + 100
    assert len(az.summary(fit.idata, var_names="subject_spread", kind="stats")) == 3


@pytest.mark.parametrize("method", ["laplace", "map", "mle"])
def test_a_saved_fit_gives_the_same_selections(method, tmp_path):
    fit = fitted(study(subjects=3, repeats=2), method=method, pool=["subject", "trial"])
    fit.save(tmp_path / "fit.nc")
    again = lsb.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(again.contrast(REST, TASK), fit.contrast(REST, TASK))
    assert again.summary().equals(fit.summary())
    with pytest.raises(ValueError, match="Save that"):
        fit.sel(**REST).save(tmp_path / "part.nc")


def test_the_description_the_figure_and_the_report_lead_with_the_difference(tmp_path):
    y = study(effect=-0.6).assign_coords(condition=("trial", ["rest", "<b>$task$"] * 6))
    fit = fitted(y)
    assert fit.describe().startswith(
        "Power is lower for <b>$task$ than for rest at 0 to 0.5 cycles per sample"
    )
    assert (
        fitted(study(effect=0)).describe().startswith("A search of all frequencies finds no clear difference")
    )
    lines = fit.plot().axes[0].lines
    own = fit.sel(subject="S3").contrast(REST, {"condition": "<b>$task$"}, frequency=lines[3].get_xdata())
    np.testing.assert_allclose(lines[3].get_ydata(), own.estimate, atol=1e-6)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index('id="conditions"') < page.index('id="changes"')
    assert "<b>" not in page


def test_a_brief_difference_and_one_in_the_mean_are_told_with_their_times():
    rng, late = np.random.default_rng(0), np.arange(200) >= 100
    y = rng.standard_normal((20, 200))
    y[1::2] = y[1::2] * np.where(late, 1.34, 0.45) + late
    halves = lsb.Piecewise([0.5])
    fit = fitted(labelled(y, condition=["rest", "task"] * 10), basis=halves, mean=halves, pool="trial")
    assert (
        "Power is lower for task than for rest at 0 to 0.5 cycles per sample from sample 0 to sample 9"
        in fit.describe()
    )
    assert "The mean is higher for task than for rest from sample 100 to sample 199" in fit.describe()
    assert [ax.get_title() for ax in fit.plot().axes[:3]][1:] == [
        "The same over time",
        "Difference in the mean",
    ]


def test_alpha_falls_in_arithmetic_as_the_paired_t_test_has_it():
    fit = fitted(real("arithmetic.nc"), lsb.AR(12))
    found = fit.contrast(REST, {"condition": "arithmetic"}, {"alpha": (8, 13)})
    assert found.estimate.item() == pytest.approx(-2.64, abs=0.5)
    assert np.ptp(ends(found)) == pytest.approx(4.64 - 0.65, rel=0.3)


def test_alpha_falls_more_at_c3_for_the_right_fist():
    fit = fitted(
        real("fist_trials.nc").sel(channel="C3"),
        lsb.AR(12),
        basis=lsb.Piecewise(at=[0]),
        by="hand",
        pool="trial",
    )
    left, right = (
        fit.sel(hand=one).contrast(slice(-2, 0), slice(0, 4), (8, 13)).estimate.item()
        for one in ("left", "right")
    )
    assert right < left - 0.3 < 0


def test_channels_are_described_by_the_one_that_differs():
    y = study(channels=(2,), effect=0)
    y[1::2, 1] *= 3
    assert (
        fitted(y, lsb.VAR(1)).describe().startswith("Power in 1 is higher for task than for rest at 0 to 0.5")
    )


def test_opposite_effects_in_two_groups_are_both_told():
    y = study(subjects=10, effect=0).assign_coords(ill=("trial", np.repeat([False, True], 10)))
    y = y * np.where(y.condition == "task", np.where(y.ill, 2, 0.5), 1)[:, None]
    text = fitted(y, by=["condition", "ill"]).describe()
    assert "Power is lower for task, ill False than for rest, ill False" in text
    assert "Power is higher for task, ill True than for rest, ill True" in text


def test_a_jump_in_one_condition_is_none_in_the_other():
    y = study(subjects=6, length=120, effect=-0.8)
    y[1::2, 60:] *= 5
    fit = fitted(y, basis={"sigma": lsb.Breaks(1)}, mean=None)
    assert fit.sel(**TASK).changes()["probability"].max() > 0.9
    assert not (fit.sel(**REST).changes()["probability"] > 0.5).any()
    assert "Power is lower for task" in fit.describe()
    assert "Power is higher for task" in fit.describe()


def test_new_values_must_have_the_trials_in_their_order(fit):
    new = study(seed=1, length=20)
    assert fit.extend(new).series.shape == (12, 320)
    with pytest.raises(ValueError, match="another order"):
        fit.extend(new[::-1])


def test_changing_channels_are_drawn_from_a_few_times_as_from_all():
    fit = fitted(study(subjects=3, length=150, channels=(2,)), lsb.VAR(1), basis={"sigma": lsb.Spline(3)})
    few, every = (fit.spectrum([0.1], True, time=time, draws=100) for time in ([20, 75], None))
    xr.testing.assert_allclose(every.sel(time=[20, 75]), few, atol=0.1)
