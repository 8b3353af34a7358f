"""Labelled trials, from arrays, Epochs, long tables and lists."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from lsb_bayes.data.gathering import gather
from lsb_bayes.data.series import Series

CUBE = np.random.default_rng(0).standard_normal((4, 2, 30))
ROWS, TIME = CUBE[:, 0], np.arange(-2, 28) / 10
LABELS = {"subject": ("b", "b", "a", "a"), "condition": ("rest", "task", "rest", "task")}
BOTH = tuple(LABELS)
ARRAY = xr.DataArray(
    CUBE,
    {"channel": ["O1", "O2"], "time": TIME} | {name: ("trial", list(one)) for name, one in LABELS.items()},
    ("trial", "channel", "time"),
)
TABLE = pd.DataFrame(
    {name: np.repeat(one, 30) for name, one in LABELS.items()} | {"time": np.tile(TIME, 4), "y": ROWS.ravel()}
)


def in_order(series):
    """The values of a series, with its trials in the order of LABELS."""
    own = list(zip(*(series.trial_labels[name] for name in BOTH), strict=True))
    return series.cube[[own.index(pair) for pair in zip(*LABELS.values(), strict=True)]]


@pytest.mark.parametrize(
    "y",
    [
        ARRAY,
        ARRAY.set_index(trial=list(BOTH)),
        ARRAY.to_dataset("channel"),
        ARRAY.to_dataset(name="eeg").reset_coords("subject"),
    ],
)
def test_coordinates_along_trial_are_labels(y):
    series = gather(y)
    assert series.trial_labels == LABELS
    assert_array_equal(series.cube, CUBE)
    assert gather(series, fs=10).trial_labels == LABELS


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([1.0, 2.0, np.nan, 4.0], (1, 2, None, 4)),
        (np.float32([0.1, 1, 2, 2]), ("0.1", "1", "2", "2")),
        ([True, False, True, True], ("True", "False", "True", "True")),
        ([b"a", b"", b"c", b"d"], ("a", None, "c", "d")),
        (np.array(["2020-01-02", "NaT"] * 2, "M8[s]"), ("2020-01-02", None) * 2),
    ],
)
def test_labels_are_plain_and_come_back(given, expected):
    series = gather(ARRAY.assign_coords(own=("trial", given)))
    for one in series, gather(series.to_dataarray()), Series.from_dataset(series.to_dataset()):
        assert repr(one.trial_labels["own"]) == repr(expected)


def test_dimensions_that_are_labels_are_stacked_and_empty_ones_dropped():
    values = CUBE.reshape(2, 2, 2, 30).copy()
    values[0, 1] = np.nan
    coords = {"subject": ["b", "a"], "age": ("subject", [30, 40])}
    y = xr.DataArray(values, coords, ("subject", "trial", "channel", "time"))
    series = gather(y, labels=["subject"])
    assert series.trial_labels == {"subject": ("b", "a", "a"), "age": (30, 40, 40)}
    assert_array_equal(series.cube, CUBE[[0, 2, 3]])
    assert gather(y.rename(trial="run"), labels=["run", "age"]).trial_labels["run"] == (0, 0, 1)
    with pytest.raises(ValueError, match=r"'run'.* Name the others"):
        gather(y.rename(trial="run"), labels=["subject"])


def test_epochs_give_their_events_and_metadata():
    mne = pytest.importorskip("mne")
    events = np.column_stack([np.arange(4) * 100, np.zeros(4, int), [1, 2, 2, 1]])
    metadata = pd.DataFrame({"run": [1, 2, 3, None], "time": range(4)})
    info, names = mne.create_info(2, 100, "eeg"), {"left": 1, "right": 2}
    epochs = mne.EpochsArray(CUBE, info, events, event_id=names, metadata=metadata, verbose=False)
    series = gather(epochs.drop(1, verbose=False))
    assert series.trial_labels == {"condition": ("left", "right", "left"), "run": (1, 3, None)}
    assert 'by="condition"' in " ".join(series.notes)
    assert "pooled" not in " ".join(gather(epochs, labels=["condition"]).notes)
    epochs.metadata = epochs.metadata.assign(condition=list("xyz"))
    assert gather(epochs).trial_labels["condition"] == tuple("xyz")


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.sample(frac=1, random_state=0).reset_index(),
        TABLE.set_index([*BOTH, "time"])["y"],
        TABLE.set_index("time").rename_axis(None),
        TABLE.astype({"subject": "category", "y": "Float64"}).rename(columns={"time": "t"}),
        TABLE.assign(remark=list("xy") * 60, row=range(120)),
    ],
)
def test_a_long_table_gives_its_trials_on_their_shared_axis(table):
    before = table.copy()
    series = gather(table, labels=BOTH)
    assert_array_equal(in_order(series), CUBE[:, :1])
    assert_allclose(series.time, TIME)
    assert (series.name, set(series.trial_labels)) == ("y", set(BOTH))
    assert table.equals(before)


@pytest.mark.parametrize("timed", [True, False])
def test_channels_are_columns_or_rows_and_steady_columns_are_labels(timed):
    wide = TABLE.assign(age=np.repeat([30.0, 41.0], 60), z=CUBE[:, 1].ravel())
    for table in wide, wide.melt([*BOTH, "time", "age"], var_name="channel"):
        series = gather(table if timed else table.drop(columns="time"), 10, labels=BOTH)
        assert (series.channels, series.frequency_units) == (("y", "z"), "Hz")
        assert series.trial_labels == LABELS | {"age": (30, 30, 41, 41)}
        assert_array_equal(series.cube, CUBE)


def test_trial_numbers_may_restart():
    table = TABLE.assign(trial=np.repeat([1, 2, 1, 2], 30))
    series = gather(table, labels=["subject"])
    assert (series.trials, series.trial_labels) == ((0, 1, 2, 3), LABELS)


def test_blocks_of_rows_that_lie_apart_are_separate_trials():
    series = gather(TABLE.drop(columns="time"), labels=["condition"])
    assert series.trial_labels == LABELS
    assert_array_equal(series.cube[:, 0], ROWS)
    assert "separate trials" in " ".join(series.notes)


def test_rows_that_are_absent_are_gaps_in_their_places():
    absent = [0, 1, 40, 118, 119]
    expected = ROWS.copy()
    expected.flat[absent] = np.nan
    series = gather(TABLE.drop(index=absent), labels=BOTH)
    assert_array_equal(series.cube[:, 0], expected)
    assert_allclose(series.time, TIME)


def test_trials_on_different_dates_count_from_their_own_starts():
    starts = np.repeat(pd.date_range("2020-01-01", periods=4, tz="Europe/Paris"), 30)
    table = TABLE.assign(day=starts, time=starts + pd.to_timedelta(np.tile(range(30), 4) * 100, "ms"))
    series = gather(table[:-5], labels=BOTH)
    assert (series.time[0], series.fs, series.frequency_units) == (0, 10, "Hz")
    assert_array_equal(series.cube.ravel(), [*ROWS.ravel()[:-5], *[np.nan] * 5])


@pytest.mark.parametrize(
    ("table", "labels", "cause"),
    [
        (TABLE, ["hand"], "no label 'hand'.*'subject', 'condition'"),
        (TABLE, ["condition"], "repeated within the trial condition=rest.*missing, such as 'subject'"),
        (TABLE.assign(subject=TABLE["subject"].mask(TABLE.index == 7)), BOTH, "Row 7 has no subject"),
        (TABLE.assign(time=TABLE["time"].mask(TABLE.index == 7)), BOTH, "Row 7 has no time"),
        (TABLE.drop(columns="time"), ["subject"], "'condition' changes within a trial"),
        (TABLE[["subject", "y"]].assign(run=np.arange(120) // 30), ["subject"], "'run' changes within"),
        (TABLE.sort_values("time").drop(columns="time"), BOTH, "Add a column called time"),
        (TABLE.astype({"y": str}), BOTH, "No column of numbers"),
        (TABLE.assign(time=TABLE["time"] * np.repeat([1, 2], 60)), BOTH, "different rates, 10 and 5"),
        (
            TABLE.assign(subject=TABLE["subject"].mask(TABLE.index == 7, "B")),
            BOTH,
            "subject=B.* fewer than two",
        ),
        (TABLE[:30], BOTH, "only one trial"),
    ],
)
def test_a_bad_table_gets_its_cause(table, labels, cause):
    with pytest.raises(ValueError, match=cause):
        gather(table, labels=labels)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, xr.DataArray])
def test_short_trials_are_padded_but_short_channels_refused(kind):
    rows = [kind(ROWS[0, :20]), kind(ROWS[1])]
    series = gather(rows, 10, ("trial", "time"))
    assert_array_equal(series.cube[:, 0], [[*ROWS[0, :20], *[np.nan] * 10], ROWS[1]])
    assert_allclose(series.time, np.arange(30) / 10)
    with pytest.raises(ValueError, match="different lengths"):
        gather(rows, dims=("channel", "time"))


@pytest.mark.parametrize("options", [{"labels": BOTH}, {"dims": ARRAY.dims}])
def test_a_list_of_dataarrays_gives_its_scalar_coordinates(options):
    arrays = [ARRAY[0, :, :20], ARRAY[1, ::-1], *ARRAY[2:]]
    series = gather(arrays, **options)
    assert series.trial_labels == LABELS
    assert_array_equal(series.cube[1:], CUBE[1:])
    assert np.isnan(series.cube[0]).sum() == 20
    assert_allclose(series.time, TIME)
    with pytest.raises(ValueError, match="different channels"):
        gather([ARRAY[0], ARRAY[1].assign_coords(channel=["O1", "Cz"])], **options)
    with pytest.raises(ValueError, match="different units"):
        gather([ARRAY[0].assign_attrs(units="V"), ARRAY[1].assign_attrs(units="uV")], **options)
