"""fit_many in this process: its inputs, its table and its folder."""

import csv
import dataclasses
import json
import os
import warnings
from argparse import ArgumentParser
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from batch_samples import assert_same, channels, fit_all
from hypothesis import given
from hypothesis import strategies as st
from specs import quick
from statsmodels.stats.multitest import multipletests

import lsb_bayes as lsb
from lsb_bayes.batch import jobs as batch_jobs
from lsb_bayes.batch.folder import file_names
from lsb_bayes.batch.table import adjusted, tabulate
from lsb_bayes.cli import batch as batch_command

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
SERIES = channels()
FRAME, ARRAY = pd.DataFrame(SERIES), np.array(list(SERIES.values()))


@pytest.fixture(scope="module")
def serial():
    return fit_all(SERIES)


@pytest.fixture
def fitted(monkeypatch):
    """The names of the series that are fitted, as they are."""
    names, run = [], batch_jobs.run
    monkeypatch.setattr(batch_jobs, "run", lambda job: names.append(job.series.name) or run(job))
    return names


def test_a_row_is_the_single_fit_with_its_seed(serial):
    row = serial.table.loc["ch1"]
    model = lsb.Model(SERIES["ch1"], lsb.AR(1), basis=lsb.Polynomial(1))
    fit = model.fit("laplace", draws=20, random_seed=row.seed)
    test = fit.stationarity()
    np.testing.assert_array_equal(serial.fits["ch1"].estimate.draws, fit.estimate.draws)
    assert (row.statistic, row.df, row.p_value, row.log_bf10) == (
        test.statistic,
        2,
        test.p_value,
        test.log_bf10,
    )
    assert list(serial.table.verdict == "change") == [False, True, False]
    assert serial.table.seed.is_unique
    np.testing.assert_allclose(
        serial.table.p_adjusted, multipletests(serial.table.p_value, method="fdr_bh")[1]
    )


@quick(50)
@given(st.lists(st.floats(0, 1) | st.just(0.01), min_size=1, max_size=12))
def test_adjustments_agree_with_statsmodels(p_values):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gc.collect", lambda: 0)  # statsmodels collects in each call for Holm
        for ours, theirs in [("bh", "fdr_bh"), ("holm", "holm")]:
            expected = multipletests(p_values, method=theirs)[1]
            np.testing.assert_allclose(adjusted(np.array(p_values), ours), expected, atol=1e-300)
    assert adjusted(np.array(p_values), "none").tolist() == p_values


def test_the_verdict_uses_the_adjusted_p_value(serial):
    fits = {}
    for name, p_value in zip("abc", [0.03, 0.5, 0.9], strict=True):
        fits[name] = lsb.Fit(serial.fits["ch1"].spec, serial.fits["ch1"].estimate)
        fits[name]._tests[None] = dataclasses.replace(serial.fits["ch1"].stationarity(), p_value=p_value)
    verdicts = [tabulate(fits, dict.fromkeys(fits, {}), True, how).verdict["a"] for how in ("none", "holm")]  # noqa: RUF024
    assert verdicts == ["change", "inconclusive"]


@pytest.mark.parametrize(
    ("series", "options"),
    [
        (FRAME, {}),
        (xr.Dataset({name: ("time", values) for name, values in SERIES.items()}), {}),
        (xr.DataArray(ARRAY.T, {"channel": list(SERIES)}, ("time", "channel")), {}),
        (xr.DataArray(ARRAY, {"channel": list(SERIES)}, ("channel", "t")), {"axis": "t"}),
        ([FRAME[name] for name in FRAME], {}),
        (FRAME.assign(label="text"), {"columns": list(SERIES)}),
    ],
    ids=["frame", "dataset", "array", "axis", "list", "columns"],
)
def test_named_inputs_agree(series, options, serial):
    assert_same(fit_all(series, **options), serial)


def test_seeds_do_not_depend_on_order_or_company(serial):
    seeds = fit_all({name: SERIES[name] for name in ("ch2", "ch0")}, test=False).table.seed
    assert seeds.to_dict() == serial.table.seed.drop("ch1").to_dict()
    forward = fit_all(ARRAY, test=False).table
    assert list(forward.verdict) == ["not tested"] * 3
    backward = fit_all([*ARRAY[::-1], ARRAY[0]], test=False).table
    assert list(backward.seed[:3]) == list(forward.seed[::-1])
    assert backward.seed.is_unique
    assert list(fit_all(ARRAY.T, test=False).table.seed) == list(forward.seed)
    assert not set(fit_all(ARRAY, test=False, random_seed=4).table.seed) & set(forward.seed)


def test_labels_rates_and_repeated_names_carry_through():
    dates = pd.date_range("2020-01-01", periods=100, tz="Asia/Tokyo")
    batch = fit_all(FRAME.set_axis(dates).set_axis(["a", "a", "a (1)"], axis=1), test=False)
    assert len(batch.fits) == 3
    assert batch.fits["a (0)"].spec.series.time.equals(dates)
    dataset = xr.Dataset({"eeg": (("channel", "time"), ARRAY[:2])}, attrs={"fs": 250})
    assert {name: fit.spec.series.fs for name, fit in fit_all(dataset, test=False).fits.items()} == {
        "eeg:0": 250,
        "eeg:1": 250,
    }
    assert list(fit_all({("a", 1): ARRAY[0], ("a", 2): ARRAY[1]}, fs=4).fits) == [("a", 1), ("a", 2)]


def test_a_bad_series_is_a_row():
    bad = {"flat": np.ones(50), "text": ["a"] * 50, "short": ARRAY[0, :8], "tone": np.arange(99.0) % 2}
    with pytest.warns(lsb.FitWarning, match="Of 5 series, 4 failed") as caught:
        batch = fit_all(bad | {"<b>\x1b[2J": SERIES["ch1"]}, lsb.AR(2), method="mle")
    assert len(caught) == 1
    assert list(batch.table.verdict) == ["failed"] * 4 + ["change"]
    for error, cause in zip(batch.table.error, ["constant", "text", "too short", "tone"], strict=False):
        assert cause in error
    assert batch.table.p_adjusted.iloc[-1] == batch.table.p_value.iloc[-1]
    assert repr(batch).startswith("5 series: 1 change, 4 failed")
    assert "Failed (flat): The series is constant" in repr(batch)
    assert "\x1b" not in repr(batch)
    assert "<b>" not in batch._repr_html_()


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (SERIES, {"process": "AR(1)"}, "process"),
        (SERIES, {"method": "gibbs"}, "Unknown method"),
        (SERIES, {"draws": 1}, "draws"),
        (SERIES, {"bases": lsb.Spline(3)}, "no option 'bases'"),
        (SERIES, {"basis": 3}, "must be a basis"),
        (SERIES, {"basis": {"delta": lsb.Spline(3)}}, "delta"),
        (SERIES, {"prior": {"pacf7": lsb.FixedPrior()}}, "pacf7"),
        (SERIES, {"mean": 0}, "mean must be"),
        (SERIES, {"likelihood": "whittle"}, "likelihood must be"),
        (SERIES, {"processes": [lsb.FD()]}, "no option 'processes'"),
        (SERIES, {"adjust": "fdr"}, "Unknown adjust"),
        (SERIES, {"executor": ThreadPoolExecutor}, "executor must be"),
        (SERIES, {"workers": 0}, "workers must be at least"),
        (SERIES, {"random_seed": -1}, "random_seed"),
        (SERIES, {"fs": 0}, "fs must be"),
        (SERIES, {"columns": ["ch9"]}, "ch9"),
        (SERIES, {"read_options": {"skip": 1}}, "for files"),
        (SERIES, {"axis": 0}, "for arrays"),
        (SERIES, {"out": __file__}, "Cannot write"),
        (["a.csv", "b.csv"], {"read_options": {"skp": 1}}, "no option 'skp'"),
        ("absent.csv", {}, "absent.csv"),
        ({}, {}, "no series"),
        (ARRAY[0], {}, "two axes"),
        (list(ARRAY[0]), {}, "For one series"),
        (FRAME["ch0"], {}, "For one series"),
        (ARRAY, {"axis": 2}, "axis of time"),
        (np.ones((100, 16)), {}, "axis=0 for 16 series"),
    ],
)
def test_bad_options_are_refused_before_any_work(series, options, message, fitted):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        fit_all(series, **options)
    assert not fitted


def test_without_a_process_each_series_has_its_own_search(tmp_path):
    options = {"processes": [lsb.WhiteNoise(), lsb.AR(1)], "basis": None, "out": tmp_path}
    series = {"white": ARRAY[0], "red": np.convolve(ARRAY[2], 0.8 ** np.arange(30))[:100]}
    batch = fit_all(series, None, **options)
    assert list(batch.table.process) == ["WhiteNoise()", "AR(1)"]
    again = fit_all(series, None, **options)
    assert again.resumed == ("white", "red")
    assert_same(again, batch)
    pd.testing.assert_frame_equal(again.fits["red"].search.table, batch.fits["red"].search.table)


def test_files_and_folders(tmp_path, serial):
    FRAME.to_csv(tmp_path / "all.csv", index=False)
    FRAME["ch1"].to_csv(tmp_path / "one.csv", index=False)
    FRAME[["ch0"]].assign(bad=[np.inf, *ARRAY[1, 1:]]).to_csv(tmp_path / "part.csv", index=False)
    (tmp_path / "empty.csv").touch()
    np.testing.assert_allclose(fit_all(tmp_path / "all.csv").table.statistic, serial.table.statistic)
    for _ in range(2):  # the second run must not take the first one's results for input
        table = fit_all(tmp_path, out=tmp_path, test=False).table
        assert list(table.index) == ["all:ch0", "all:ch1", "all:ch2", "empty", "one", "part:ch0", "part:bad"]
        assert list(table.index[table.verdict == "failed"]) == ["empty", "part:bad"]
    assert "infinite" in table.error["part:bad"]
    batch = fit_all([tmp_path / name for name in ("all.csv", "one.csv", "absent.csv")], columns="ch1", fs=5)
    assert [(name, fit.spec.series.fs) for name, fit in batch.fits.items()] == [("all", 5), ("one", 5)]
    assert batch.table.verdict["absent"] == "failed"
    alike = [tmp_path / name for name in ("a/x.csv", "b/x.csv", "x.txt")]
    assert list(fit_all(alike).table.index) == [*map(str, alike[:2]), "x.txt"]


@pytest.mark.parametrize("seed", [3, None])
def test_a_rerun_refits_only_what_changed(seed, tmp_path, fitted):
    first = fit_all(SERIES, out=tmp_path, random_seed=seed)
    fitted.clear()
    assert_same(fit_all(SERIES, out=tmp_path, random_seed=seed, mean=lsb.Constant()), first)
    assert not fitted
    (tmp_path / "ch0.fit.nc").write_bytes((tmp_path / "ch0.fit.nc").read_bytes()[:5000])
    changed = SERIES | {"ch2": np.r_[ARRAY[2, :-1], 0.5], "new": ARRAY[0]}
    assert fit_all(changed, out=tmp_path, random_seed=seed, adjust="holm").resumed == ("ch1",)
    assert fitted == ["ch0", "ch2", "new"]


def custom(power):
    return lsb.Custom(lambda u: np.c_[u**0, u**power])


@pytest.mark.parametrize(
    "change",
    [
        {"process": lsb.AR(2)}, {"basis": custom(3)}, {"mean": None}, {"prior": lsb.FixedPrior()}, {"fs": 2},
        {"likelihood": lsb.LevinsonDurbin(5)}, {"method": "map"}, {"draws": 21}, {"random_seed": 4},
        {"test": True},
    ],
    ids=lambda change: next(iter(change)),
)  # fmt: skip
def test_a_changed_option_is_not_resumed(change, tmp_path):
    def resumed(**options):
        return fit_all(
            {"a": ARRAY[0]}, **{"out": tmp_path, "basis": custom(2), "test": False} | options
        ).resumed

    assert [resumed(), resumed(), resumed(**change)] == [(), ("a",), ()]


@quick(100)
@given(
    st.sets(
        st.text(max_size=300) | st.integers(0, 2) | st.sampled_from(["1", "Fz", "FZ", "NUL", "..", "a/b"])
    )
)
def test_file_names_are_safe_and_distinct(names):
    files = list(file_names(names).values())
    assert len({file.lower() for file in files}) == len(names)
    for file in files:
        assert file.isascii()
        assert file[0].isalnum()
        assert len(file) < 100
        assert not set(file) & set('/\\:*?"<>|\0 ')
        assert file.partition(".")[0].lower() != "nul"


def test_hostile_names_stay_text_and_stay_in_the_folder(tmp_path):
    names = ["../up", "=1+1", " @x", "\udcff\0", -1]
    batch = fit_all(dict.fromkeys(names, ARRAY[0]), out=tmp_path / "out", test=False)
    assert os.listdir(tmp_path) == ["out"]
    assert sorted(os.listdir(tmp_path / "out")) == sorted([*batch.table.file, "summary.csv"])
    assert lsb.load(tmp_path / "out" / batch.table.file["=1+1"]).series.name == "=1+1"
    with (tmp_path / "out" / "summary.csv").open(newline="") as file:
        assert [row["series"] for row in csv.DictReader(file)] == ["../up", "'=1+1", "' @x", "?\0", "-1"]


def test_the_summary_is_the_table_and_never_replaces_a_users_file(tmp_path):
    batch = fit_all(SERIES | {"flat": np.ones(20)}, out=tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="series")
    for column in ("verdict", "p_adjusted", "log_bf10"):
        pd.testing.assert_series_equal(summary[column], batch.table[column])
    (tmp_path / "summary.csv").write_text("my,own\n")
    with pytest.raises(ValueError, match="not written by a batch"):
        fit_all(SERIES, out=tmp_path)


def test_threads_give_the_serial_results_and_leave_the_warning_filters(serial):
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        assert_same(fit_all(SERIES, executor=pool), serial)
    assert warnings.filters == before


def test_there_is_one_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("lsb_bayes._support.progress._DELAY_SECONDS", 0)
    monkeypatch.setattr("lsb_bayes._support.progress._watched", lambda: True)
    fit_all(SERIES, progressbar=True)
    lines = [line for line in capsys.readouterr().err.split("\r") if line.strip()]
    assert {line.partition(":")[0] for line in lines} == {"Fitting"}


def command(*words):
    parser = ArgumentParser()
    batch_command.add_arguments(parser)
    model = ["--process", "AR(1)", "--basis", "Polynomial(1)", "--method", "laplace", "--seed", "3"]
    return batch_command.run(parser.parse_args([*map(str, words), *model]))


def test_the_command(tmp_path, capsys, serial):
    FRAME.assign(flat=1.0).to_csv(tmp_path / "in.csv", index=False)
    assert command(tmp_path / "in.csv", "--out", tmp_path / "out") == 0
    printed = capsys.readouterr().out
    assert "Read in.csv: 100 values of column 'ch0'" in printed
    assert "Failed (flat)" in printed
    assert command(tmp_path / "in.csv", "nile", "--out", tmp_path / "out", "--json") == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["series"] for row in rows] == ["nile", *SERIES, "flat"]
    assert [row["seed"] for row in rows[1:]] == [*serial.table.seed, None]
    assert command(tmp_path / "in.csv", "--column", "flat") == 2
    assert "no series could be fitted" in capsys.readouterr().err
