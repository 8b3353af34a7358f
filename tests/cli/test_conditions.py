"""Labelled trials from files, and --by and --pool."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lsb_bayes as lsb
from lsb_bayes.cli import analyze
from lsb_bayes.cli.main import main
from lsb_bayes.data.gathering import gather

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes._support.checks.FitWarning")

LABELS = {"subject": ("01", "01", "02", "02", "03", "03"), "condition": ("rest", "task") * 3}
CUBE = np.random.default_rng(0).standard_normal((6, 2, 60)) * np.tile([1, 3], 3)[:, None, None]
ARRAY = xr.DataArray(
    CUBE,
    {"channel": ["O1", "O2"], "time": np.arange(-10, 50) / 50}
    | {name: ("trial", list(one)) for name, one in LABELS.items()},
    ("trial", "channel", "time"),
    "eeg",
    {"fs": 50, "units": "uV"},
)
TABLE = ARRAY.to_dataset("channel").to_dataframe(["trial", "time"]).reset_index().drop(columns="trial")
BOTH = ["--by", "condition", "--pool", "subject"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def passed(monkeypatch):
    """The series and the options that the command would fit."""

    class Reached(Exception):
        pass

    def stop(series, process, model_options, options):
        raise Reached(gather(series), model_options)

    def run(*words):
        with pytest.raises(Reached) as reached:
            main(["analyze", *words])
        return reached.value.args

    monkeypatch.setattr(analyze, "_fit", stop)
    return run


def write_files(pattern):
    names = []
    for (subject, condition), rows in TABLE.groupby(list(LABELS)):
        names.append(pattern.format(subject=subject, condition=condition))
        Path(names[-1]).parent.mkdir(exist_ok=True)
        rows[["time", "O1"]][: 50 if len(names) == 1 else None].to_csv(names[-1], index=False)
    return names


def test_read_keeps_the_trials_of_a_netcdf_file():
    ARRAY.to_netcdf("cube.nc")
    ARRAY.to_dataset("channel").reset_coords("subject").to_netcdf("two.nc")
    for y in lsb.read("cube.nc"), lsb.read("two.nc", channels="all"):
        series = gather(y)
        assert (series.trial_labels, series.channels, series.fs) == (LABELS, ("O1", "O2"), 50)
        assert_allclose(series.cube, CUBE)
    assert "6 trials of 2 channels of 60 values" in y.description
    for file in "cube.nc", "two.nc":
        assert_allclose(lsb.read(file, "O2"), CUBE[:, 1])
    assert_allclose(lsb.read("two.nc", "O2[3]"), CUBE[3, 1])
    for file, column in ("two.nc", None), ("cube.nc", "Cz"):
        with pytest.raises(lsb.ReadError, match="trials of 'O1', 'O2'"):
            lsb.read(file, column)


def test_netcdf_dimensions_may_be_the_labels(passed):
    ARRAY.set_index(trial=list(LABELS)).unstack().to_netcdf("study.nc")
    series, options = passed("study.nc", *BOTH, "--column", "O1")
    assert (series.trial_labels, options) == (LABELS, {"by": ["condition"], "pool": ["subject"]})
    assert_allclose(series.cube, CUBE[:, :1])


@pytest.mark.parametrize("shape", ["columns", "shuffled", "rows"])
def test_a_long_table(passed, shape):
    table = TABLE.melt(["time", *LABELS], var_name="channel") if shape == "rows" else TABLE
    table = table.sample(frac=1, random_state=0) if shape == "shuffled" else table
    table.assign(recorded="2020-01-02").to_csv("long.csv", sep=";", decimal=",", index=False)
    series, options = passed("long.csv", "--by", "subject,condition", "--pool", "none", "--column", "O2")
    assert options == {"by": list(LABELS), "pool": None}
    order = pd.DataFrame(series.trial_labels).sort_values(list(LABELS)).index
    assert {name: tuple(np.array(series.trial_labels[name])[order]) for name in LABELS} == LABELS
    assert_allclose(series.cube[order], CUBE[:, 1:])
    assert (series.fs, series.frequency_units, series.time[0]) == (50, "Hz", -0.2)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("sub-{subject}_condition-{condition}_eeg.csv", False),
        ("{subject}_{condition}.csv", True),
        ("{subject}/{condition}.csv", True),
    ],
)
def test_many_files_have_their_labels_in_their_names(passed, pattern, names):
    files = write_files(pattern)
    series, _ = passed(*files, *BOTH, *["--names", pattern] * names)
    assert series.trial_labels.items() >= (LABELS | {"file": tuple(files)}).items()
    assert_allclose(series.cube[1:], CUBE[1:, :1])
    assert (series.observed, series.fs, series.frequency_units) == (350, 50, "Hz")


def test_a_label_that_is_not_in_the_name_may_be_in_the_file(passed):
    for subject, rows in TABLE.groupby("subject"):
        rows.drop(columns="subject").to_csv(f"sub-{subject}.csv", index=False)
    series, _ = passed("sub-01.csv", "sub-02.csv", "sub-03.csv", *BOTH, "--channels", "all")
    assert series.trial_labels.items() >= LABELS.items()
    assert_allclose(series.cube, CUBE)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("long.csv --by hand", "'hand' is not in long.csv, which has 'O1'"),
        ("long.csv --by condition --column O1", "such as 'subject'. Name it in --by or --pool"),
        ("long.csv --by subject --column O1 --time none", "'condition' changes within a trial"),
        ("long.csv --by subject,,condition", "different labels"),
        ("cube.nc --by hand", "'hand' is not in cube.nc, which has"),
        ("01_rest.csv 01_task.csv --by condition", "--names"),
        ("01_rest.csv 01_task.csv --names {subject}-{condition}.csv", "01_rest.csv does not match"),
        ("01_rest.csv 01_task.csv --names {subject}{condition}.csv", "two ways"),
        ("01_rest.csv ./01_rest.csv", "given twice"),
        ("01_rest.csv slow.csv", "01_rest.csv and slow.csv have different rates"),
        ("nile --by condition", "built-in"),
    ],
)
def test_bad_input_gets_its_cause(capsys, words, cause):
    write_files("{subject}_{condition}.csv")
    TABLE.to_csv("long.csv", index=False)
    TABLE[["time", "O1"]][:60:2].to_csv("slow.csv", index=False)
    ARRAY.to_netcdf("cube.nc")
    assert main(["analyze", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_skipped_sample_numbers_are_gaps(passed):
    table = TABLE.drop(columns="time")
    table.insert(0, "sample", table.index % 60)
    table.drop(index=5).to_csv("long.csv", index=False)
    series, _ = passed("long.csv", *BOTH, "--column", "O1")
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [5]


def test_the_command_fits_each_condition(capsys):
    files = write_files("sub-{subject}_condition-{condition}.csv")
    model = ["--process", "AR(1)", "--basis", "Constant()", "--method", "laplace", "--seed", "1", "--json"]
    logliks = []
    for options in [], BOTH:
        assert main(["analyze", *files, *model, *options]) == 0
        printed = json.loads(capsys.readouterr().out)
        assert printed["series"]["missing"] == 10
        logliks.append(printed["loglik"])
    assert logliks[1] > logliks[0] + 50  # one condition is three times the size of the other


def test_all_channels_of_a_lone_variable_are_its_rows():
    rows = xr.DataArray(np.random.default_rng(0).standard_normal((3, 60)), dims=("trial", "time"), name="y")
    rows.assign_coords(time=np.arange(60)).to_netcdf("rows.nc")
    assert lsb.read("rows.nc").dims == ("trial", "time")
    assert lsb.read("rows.nc", channels="all").dims == ("channel", "time")
