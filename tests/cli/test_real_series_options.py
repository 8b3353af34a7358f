"""Noise, transforms, differences, outliers and seasons through the commands, batches, comparisons and figures."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lsb_bayes as lsb
from lsb_bayes.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")

PROCESS = lsb.SARMA((1, 0), (0, 1), 12)
CHOICES = {"noise": lsb.StudentT(), "transform": "log", "difference": (1, 12), "outliers": ["2005-01"]}
FLAGS = [
    "--process", "SARMA((1,0),(0,1),12)", "--noise", "StudentT()", "--transform", "log", "--difference", "1,12",
    "--outliers", "2005-01", "--basis", "Constant()", "--method", "mle", "--json",
]  # fmt: skip


@pytest.fixture(scope="module")
def sales():
    coef = {"pacf1": 0.5, "seasonal_ma_pacf1": -1.0, "sigma": -3.5, "df": 4}
    values = lsb.simulate(
        PROCESS,
        coef,
        180,
        basis=lsb.Constant(),
        random_seed=1,
        noise=lsb.StudentT(),
        transform="log",
        difference=(1, 12),
    )
    y = pd.Series(np.array(values), pd.date_range("2000", periods=180, freq="MS", name="month"), name="sales")
    y.iloc[60] *= 2
    return y


@pytest.fixture
def file(sales, tmp_path):
    sales.to_csv(tmp_path / "sales.csv")
    return str(tmp_path / "sales.csv")


@pytest.fixture(scope="module")
def fit(sales):
    return lsb.Model(sales, PROCESS, basis=lsb.Constant(), **CHOICES).fit("mle")


def printed(capsys, *words):
    assert main(words) == 0
    return json.loads(capsys.readouterr().out)


def test_analyze_fits_the_same_model_and_reports_it(file, fit, tmp_path, capsys):
    found = printed(capsys, "analyze", file, *FLAGS, "--out", str(tmp_path))
    assert found["loglik"] == pytest.approx(fit.loglik)
    assert found["noise_constants"] == {"df": pytest.approx(fit.coef["df"][0], rel=1e-4)}
    wanted = {"noise": "StudentT()", "transform": "log", "difference": [1, 12], "outliers": ["2005-01-01"]}
    assert found.items() >= wanted.items()
    assert found["series"]["missing"] == 0
    page = (tmp_path / "report.html").read_text()
    assert "2005-01-01" in page.partition('id="outliers"')[2].partition("</section>")[0]
    assert "The mean of the differences is the drift" in page


def test_a_bare_flag_finds_outliers_and_a_mean_may_be_a_sum(file, capsys):
    words = [
        "--process",
        "AR(1)",
        "--mean",
        "Spline(4) + Seasonal(12)",
        "--transform",
        "0",
        "--method",
        "mle",
    ]
    found = printed(capsys, "analyze", file, *words, "--outliers", "--json")
    assert "2005-01-01" in found["outliers"]
    assert (found["basis"]["mean"], found["transform"]) == ("Spline(4) + Seasonal(12)", 0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--noise", "Cauchy()"], "choose from Gaussian"),
        (["--transform", "exp"], "log, sqrt, a Box-Cox power"),
        (["--transform", "nan"], "Box-Cox power must lie"),
        (["--difference", "1.5"], "takes lags"),
        (["--outliers", "kobe"], "Put each SOURCE before it"),
        (["--outliers", "1500", "--process", "AR(1)"], "outside the series"),
        (["--period", "0"], "number of samples"),
        (["--period", "12", "--process", "AR(1)"], "Seasonal(12)"),
    ],
    ids=str,
)
def test_a_bad_flag_is_one_line(words, cause, capsys):
    assert main(["analyze", "nile", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_batch_has_the_choices_in_its_rows(file, capsys):
    (row,) = printed(capsys, "batch", file, *FLAGS)
    wanted = {
        "noise": "StudentT()",
        "transform": "log",
        "difference": "1, 12",
        "outliers": 1,
        "observed": 180,
    }
    assert row.items() >= wanted.items()


def test_a_batch_resumes_only_under_the_same_choices(sales, tmp_path):
    def resumed(**options):
        shared = {"basis": lsb.Constant(), "method": "mle", "out": tmp_path}
        batch = lsb.fit_many({"a": sales}, lsb.AR(1), **shared, **options)
        assert batch.table.loc["a", "error"] == ""
        return bool(batch.resumed)

    assert not resumed()
    assert resumed(noise=lsb.Gaussian(), transform=None, difference=None, outliers=False)
    for name, value in CHOICES.items():
        assert not resumed(**{name: value})
    assert not resumed(difference=[12, 1])
    assert resumed(difference=(1, 12))
    for rate in (2, 3):  # the two have one name
        assert not resumed(
            mean=lsb.Spline(3) + lsb.Custom(lambda u, rate=rate: np.c_[u**0, np.sin(9 * rate * u)])
        )
    with pytest.raises(ValueError, match="transform"):
        resumed(transform="exp")


def test_compare_ranks_on_the_values_that_all_fits_score(sales, fit):
    plain = lsb.Model(sales, lsb.WhiteNoise(), basis=lsb.Constant()).fit("mle")
    both = lsb.compare({"seasonal": fit, "plain": plain})
    common = np.delete(sales.to_numpy(), [*range(13), 60])
    expected = stats.norm.logpdf(common, sales.mean(), sales.std(ddof=0)).sum()
    assert both.table["loglik"].tolist() == pytest.approx([fit.loglik, expected], rel=1e-6)
    assert both.table.loc["plain", "bic"] == pytest.approx(2 * np.log(166) - 2 * expected, rel=1e-6)
    assert np.isnan(both.by_curve.loc[("sigma", "plain"), "shift"])
    assert "166 values that every fit scores" in " ".join(both.notes)
    assert "differenced at lags 1 and 12" in " ".join(repr(both).split())


def test_figures_circle_outliers_name_the_drift_and_use_the_fitted_noise(sales, fit):
    series = fit.plot("series").axes[0]
    assert series.get_title() == "sales (1 outlier, circled)"
    assert series.lines[-1].get_ydata().tolist() == [sales.iloc[60]]
    assert fit.plot("series", time=slice("2010", "2012")).axes[0].get_title() == "sales"
    assert fit.plot("curves").axes[-1].get_title() == "drift, log scale"
    df, largest = fit.coef["df"][0], float(fit.residuals().max())
    drawn = fit.plot("residuals").axes[-1].lines[0].get_ydata()
    assert drawn[-1] == pytest.approx(stats.norm.isf(stats.t.sf(largest * np.sqrt(df / (df - 2)), df)))
    plt.close("all")


def river(slope, seed=0):
    rain, noise = np.random.default_rng(seed).standard_normal((2, 120))
    days = pd.date_range("2021-01-01", periods=120, name="day")
    return pd.DataFrame({"rain (mm)": rain, "flow": 5 + slope * rain + 0.1 * noise}, days)


WHITE = ["--process", "WhiteNoise()", "--basis", "Constant()", "--method", "mle", "--json"]


@pytest.mark.parametrize(
    "words", [["--covariates", "rain"], ["--covariates", "1", "--column", "flow"]], ids=str
)
def test_covariates_are_columns_of_the_file(words, tmp_path, capsys):
    table = river(2)
    table[::-1].to_csv(tmp_path / "a.csv")
    (row,) = printed(capsys, "analyze", str(tmp_path / "a.csv"), *words, *WHITE)["covariates"].values()
    assert row["estimate"] == pytest.approx(np.polyfit(table["rain (mm)"], table["flow"], 1)[0], rel=1e-5)


def test_each_file_of_a_batch_has_its_own_covariates(tmp_path, capsys):
    files = [str(tmp_path / f"{name}.csv") for name in "abc"]
    for file, table in zip(files, [river(2), river(-3, 1), river(1)[["flow"]]], strict=True):
        table.to_csv(file)
    rows = printed(capsys, "batch", *files, "--covariates", "rain", "--out", str(tmp_path / "out"), *WHITE)
    slopes = [lsb.load(tmp_path / "out" / row["file"]).coef["mean"][1] for row in rows[:2]]
    assert slopes == pytest.approx([2, -3], abs=0.05)
    assert [row["series"] for row in rows] == ["a", "b", "c"]
    assert "'rain' is not one of its columns" in rows[2]["error"]


def test_a_batch_in_memory_takes_covariates_and_notices_new_ones(tmp_path):
    options = {"basis": lsb.Constant(), "method": "mle", "covariates": "rain (mm)", "out": tmp_path}
    table = river(2)
    batch = lsb.fit_many(table, lsb.WhiteNoise(), **options)
    assert list(batch.fits) == ["flow"]
    assert batch.fits["flow"].coef["mean"][1] == pytest.approx(2, abs=0.05)
    assert lsb.fit_many(table, lsb.WhiteNoise(), **options).resumed
    table["rain (mm)"] *= 2
    assert not lsb.fit_many(table, lsb.WhiteNoise(), **options).resumed


@pytest.mark.parametrize("command", ["analyze", "batch"])
def test_effects_may_change(command, tmp_path):
    x, noise = np.random.default_rng(1).standard_normal((2, 200))
    pd.DataFrame({"y": np.repeat([1, 3], 100) * x + noise, "x": x}).to_csv(
        tmp_path / "table.csv", index=False
    )
    options = [
        "--column",
        "y",
        "--covariates",
        "x",
        "--effects",
        "Breaks()",
        "--process",
        "AR(1)",
        "--method",
        "map",
    ]
    assert main([command, str(tmp_path / "table.csv"), *options, "--out", str(tmp_path / "out")]) == 0
    (saved,) = (tmp_path / "out").rglob("*.nc")
    assert lsb.load(saved).changes().what[0] == "effect"
