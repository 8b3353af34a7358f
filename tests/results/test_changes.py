import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import lsb_bayes as lsb
from lsb_bayes.results.changes import wording

COLUMNS = [
    "kind",
    "what",
    "time",
    "lower",
    "upper",
    "probability",
    "text",
    "size",
    "size_lower",
    "size_upper",
]
pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
T = np.arange(400)
LATE = T >= 240


def noise(length=400, seed=0):
    return np.random.default_rng(seed).standard_normal(length)


def ar(phi, shocks):
    return signal.lfilter([1], [1, -phi], shocks)


def likely(y, **options):
    fit = lsb.auto(y, method="map", progressbar=False, **options)
    return fit.changes().query("probability > 0.5")


@pytest.fixture(scope="module")
def dated():
    y = pd.Series(20 + noise(120) + 5 * (np.arange(120) >= 72), pd.date_range("2001", periods=120, freq="MS"))
    y.attrs["units"] = "kg"
    return lsb.auto(y, method="laplace", random_seed=1, progressbar=False)


def test_auto_gives_the_date_and_the_size_of_a_jump(dated):
    table, chances = dated.changes(), dated.break_probability()
    assert list(table) == COLUMNS
    first = table.iloc[0]
    assert (first.kind, first.what, first.time) == ("jump", "level", pd.Timestamp("2007-01-01"))
    assert first.text.startswith("The level rose by 5.") or first.text.startswith("The level rose by 4.")
    assert " kg (" in first.text
    assert table.probability.is_monotonic_decreasing
    assert chances.dims == ("time",)
    assert chances.sel(time=slice(first.lower, first.upper)).sum() > 0.9
    assert first.text[:-1] in dated.describe()
    assert " ".join(repr(dated).split()).startswith(dated.describe())


def test_changes_are_the_same_after_saving_and_editing(dated, tmp_path):
    dated.save(tmp_path / "fit.nc")
    edited = dated.changes()
    edited["probability"] = 0.0
    for other in (lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(dated))):
        pd.testing.assert_frame_equal(other.changes(), dated.changes())
        assert other.describe() == dated.describe()


@pytest.mark.parametrize(
    ("y", "kind", "what"),
    [
        (ar(0.5, noise()) + 3 * LATE, "jump", "level"),
        (noise().cumsum() + 12 * LATE, "jump", "level"),
        (1e200 * (noise() + 3 * LATE), "jump", "level"),
        (np.where(noise(seed=1) > 0.7, np.nan, noise() + 3 * LATE), "jump", "level"),
        (noise() + 0.08 * (T - 239) * LATE, "bend", "slope"),
        (ar(0.5, noise() * np.where(LATE, 3, 1)), "jump", "amplitude"),
        (noise() * np.where(LATE, 1, 0.001), "jump", "amplitude"),
        (noise() * np.exp(T / 300) * np.where(LATE, 0.2, 1), "jump", "amplitude"),
        (np.where(LATE, ar(-0.6, noise()), ar(0.6, noise())), "jump", "spectrum"),
    ],
)
def test_one_break_is_found_and_named(y, kind, what):
    (found,) = likely(y).query("kind != 'drift'").itertuples()
    assert (found.kind, found.what) == (kind, what)
    assert found.lower - 2 <= 240 <= found.upper + 2
    assert found.upper - found.lower < 40


def test_many_jumps_are_not_taken_for_wandering():
    assert sorted((likely(noise() + 3 * (T // 50 % 2)).time / 50).round()) == [1, 2, 3, 4, 5, 6, 7]


def test_fifteen_values_are_enough():
    assert likely(0.3 * noise(15) + 5 * (np.arange(15) >= 8)).time.tolist() == [8]


@pytest.mark.slow
def test_a_long_series_is_placed_to_the_sample():
    time = np.arange(30_000)
    found = likely(noise(30_000) * np.where(time < 21_234, 1, 3) + 4 * (time >= 7_111)).set_index("what").time
    assert dict(found) == pytest.approx({"level": 7_111, "amplitude": 21_234}, abs=4)


@pytest.mark.parametrize(
    "y",
    [
        noise().cumsum(),
        noise() + T / 20,
        noise() + 10 * (T / 400) ** 2,
        noise() + 12 * (T % 97 == 50),
        ar(0.5, np.random.default_rng(0).standard_t(3, 400)),
        signal.lfilter(*signal.butter(4, 0.2), noise(500))[100:],
        1.0 * (noise() > 1.5),
        np.sin(0.3 * T),
    ],
)
def test_a_steady_series_has_no_finding(y):
    assert likely(y).empty


@pytest.mark.slow
@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.integers(0, 999),
    st.integers(14, 130),
    st.sampled_from([0, 0.1, 0.4]),
    st.integers(0, 2),
    st.booleans(),
)
def test_any_series_gives_a_well_formed_table(seed, length, missing, sums, rounded):
    rng = np.random.default_rng(seed)
    y = rng.standard_t(2, length) * np.exp(3 * rng.random(4)).repeat(33)[:length]
    for _ in range(sums):
        y = y.cumsum()
    y = y.round() if rounded else y
    y[8:][rng.random(length - 8) < missing] = np.nan
    mean = lsb.Seasonal(2 + seed % 3) + lsb.Breaks()
    fit = lsb.Model(y, lsb.AR(1), basis=lsb.Breaks(), mean=mean).fit("map", progressbar=False)
    table, chances = fit.changes(), fit.break_probability()
    assert ((table.lower <= table.time) & (table.time <= table.upper)).all()
    assert table.probability.between(0.05, 1).all()
    assert not any("nan" in text or "inf" in text for text in table.text)
    assert ((chances >= 0) & (chances <= 1)).all()


def test_a_season_neither_hides_nor_makes_a_jump():
    y = np.exp(0.05 * noise() + np.sin(T * np.pi / 6) + 0.2 * LATE)
    for options in ({}, {"mean": lsb.Seasonal(12) + lsb.Breaks()}, {"difference": 12}):
        assert likely(y, transform="log", **options).time.tolist() == pytest.approx([240], abs=1)


def test_a_drift_is_not_a_staircase():
    assert likely(noise() * np.exp(T / 250))[["kind", "what"]].to_numpy().tolist() == [["drift", "amplitude"]]


@pytest.mark.parametrize("method", ["mle", "map", "laplace"])
def test_a_written_model_gives_its_drifts_and_its_own_jumps(method):
    model = lsb.Model(noise() * np.exp(T / 400) + 4 * LATE, lsb.AR(1), mean=lsb.Piecewise([0.6]), fs=10)
    fit = model.fit(method, random_seed=1, progressbar=False)
    found = fit.changes().query("probability > 0.5").set_index("what")
    assert dict(found.kind) == {"level": "jump", "amplitude": "drift"}
    assert found.time["level"] == 24
    assert float(fit.break_probability().sum()) == pytest.approx(1)
    low, high = map(float, found.text["level"].split("(")[1].split(")")[0].split(" to "))
    assert low < 4 < high


def test_a_model_that_cannot_change_says_so():
    fit = lsb.Model(
        noise() + np.sin(T * np.pi / 6), lsb.AR(1), basis=lsb.Constant(), mean=lsb.Seasonal(12)
    ).fit("map")
    assert list(fit.changes()) == COLUMNS
    assert fit.changes().empty
    assert "a season of 12 samples" in fit.describe()
    assert "cannot show" in fit.describe()


def test_select_reports_the_curves_of_the_bases_that_it_was_given():
    best = lsb.select(noise() + 5 * LATE, [lsb.AR(1)], [lsb.Constant()], method="map", progressbar=False).best
    assert best.changes().empty


@pytest.mark.parametrize(
    ("value", "step", "text"),
    [(1650.2, 1, "1,650"), (0.01234, 0.003, "0.012"), (-0.001, 0.1, "0.0"), (3e20, 1e19, "3.0e+20")],
)
def test_numbers_have_the_digits_that_matter(value, step, text):
    assert wording.number(value, step) == text


@pytest.mark.slow
def test_the_nile_changes_early_in_the_eighth_century():
    assert 700 <= likely(lsb.datasets.load("nile")).time.iloc[0] <= 750


@pytest.mark.slow
def test_the_amplitude_at_kobe_rises_with_the_large_waves():
    (found,) = likely(lsb.datasets.load("kobe")).query("size > 6").itertuples()
    assert found.lower < 1600 < found.upper


@pytest.mark.slow
def test_closed_eyes_raise_the_alpha_rhythm():
    path = Path(os.environ.get("LSB_BAYES_DATA", "."), "eyes.csv")
    if not path.exists():
        pytest.skip("eyes.csv is not in LSB_BAYES_DATA")
    (found,) = likely(lsb.read(path, "O1")).query("29 < time < 31").itertuples()
    assert found.what == "spectrum"
    assert "Hz rose" in found.text


@pytest.mark.parametrize("irregular", [False, True])
def test_a_jump_in_a_gap_could_be_anywhere_in_it(irregular):
    times = np.arange(400) + irregular * np.random.default_rng(1).uniform(0, 0.9, 400)
    y = pd.Series(ar(0.7, noise()) + 8 * (times > 200), times).drop(times[195:207])
    found = likely(y, effort="quick").iloc[0]
    assert found.lower < 197
    assert found.upper > 205


def test_a_ratio_in_great_doubt_is_told_as_a_factor():
    assert wording.scaled([0.8, 0.02, 25]) == "changed by a factor of 0.8 (0.02 to 25)"
    assert wording.scaled([0.8, 0.7, 0.9]) == "fell by 20% (10 to 30)"


def test_a_season_of_the_variance_alone_is_told_as_one():
    y = noise() * np.exp(np.sin(T * np.pi / 10))
    text = lsb.Model(y, lsb.AR(1), basis={"sigma": lsb.Seasonal(20, 1)}).fit("map").describe()
    assert "a variance that swings every 20 samples" in text
    assert "season of" not in text


def test_a_jump_is_likely_however_long_the_gap_that_hides_its_time():
    y = noise() + 5 * (T >= 200)
    y[130:270] = np.nan
    found = likely(y).iloc[0]
    assert found.what == "level"
    assert found.probability > 0.9
    assert 130 <= found.lower < 145 < 255 < found.upper <= 270


@pytest.mark.parametrize(("phi", "wanders"), [(0.7, False), (1, True)])
def test_a_root_near_one_is_told_as_wandering(phi, wanders):
    model = lsb.Model(ar(phi, noise(seed=3)), lsb.AR(1), basis=lsb.Constant())
    with warnings.catch_warnings(action="ignore", category=lsb.FitWarning):
        text = model.fit("mle").describe()
    assert ("a wandering level" in text, "short-range" in text) == (wanders, not wanders)


def test_a_stretch_that_was_left_out_is_told():
    y = np.where(T < 300, noise(), 0.25)
    assert "(300 to 399) are left out" in lsb.auto(y, method="laplace", progressbar=False).describe()


def test_a_jump_and_a_burst_beside_a_gap_are_sized_on_values():
    step, burst = noise(seed=5) + 3 * (T >= 200), noise(seed=5) + 5 * ((T >= 270) & (T < 280))
    step[130:270] = burst[130:270] = np.nan
    (_, of_step), (_, of_burst) = (next(likely(y).iterrows()) for y in (step, burst))
    assert 2 < of_step.size_lower < 3 < of_step.size_upper < 4
    assert (of_burst.kind, of_burst.lower, of_burst.upper) == ("burst", 270, 279)
    assert 3.5 < of_burst.size_lower < 5 < of_burst.size_upper


def test_two_jumps_cannot_share_a_gap():
    y = noise() + 5 * (T >= 200)
    y[130:270] = np.nan
    fit = lsb.Model(y, lsb.WhiteNoise(), mean=lsb.Breaks(2), basis=lsb.Constant()).fit("laplace")
    assert ((fit.members[0].placing.starts >= 130) & (fit.members[0].placing.starts <= 270)).sum(1).max() == 1


def test_a_needless_neighbour_does_not_take_a_jump_out_of_any_draw():
    y = np.random.default_rng(2).poisson(np.repeat([6, 0], [90, 54]))
    model = lsb.Model(
        y, lsb.WhiteNoise(), mean=lsb.Breaks(2), basis=lsb.Constant(), observation=lsb.Poisson()
    )
    starts = model.fit("laplace", random_seed=1).members[0].placing.starts
    assert (np.abs(starts - 90).min(1) <= 5).mean() > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_a_new_correlation_at_the_same_variance_is_no_change_of_amplitude(seed):
    shocks = noise(600, seed)
    y = np.r_[shocks[:300], ar(0.9, np.sqrt(0.19) * shocks[300:])]
    assert likely(y).what.tolist()[0] == "spectrum"
