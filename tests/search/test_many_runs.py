"""`auto` on channels and trials, where they need what one series needs: differences, floors, tones and breaks."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import lsb_bayes as lsb

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")


def auto(y, dim, **options):
    return lsb.auto(y, method="map", dims=(dim, "time"), **options)


def links(fit):
    return len(fit.connections().query("p_adjusted < 0.01"))


@pytest.mark.parametrize("seed", range(2))
def test_random_walks_are_differenced_and_have_no_link(seed):
    fit = auto(np.random.default_rng(seed).standard_normal((2, 400)).cumsum(1), "channel")
    assert (fit.difference, links(fit)) == ((1,), 0)


@pytest.mark.parametrize("seed", range(2))
def test_shared_hum_is_no_link(seed):
    rng = np.random.default_rng(seed)
    hum = 2 * np.sin(2 * np.pi * 50 * np.arange(1500) / 256 + rng.uniform(0, 6, (2, 1)))
    fit = auto(signal.lfilter([1], [1, -0.6], rng.standard_normal((2, 1500))) + hum, "channel", fs=256)
    assert (fit.process.p, links(fit)) == (1, 0)


def test_low_passed_trials_have_a_signal_band_and_their_step_is_a_jump():
    y = np.random.default_rng(0).standard_normal((8, 600)) * np.where(np.arange(600) < 300, 1, 3)
    fit = auto(signal.sosfiltfilt(signal.butter(6, 0.3, output="sos"), y)[:, 150:450], "trial")
    assert 0.15 < fit.signal_band[1] < 0.3
    assert fit.contrast(slice(0, 120), slice(180, 299), (0.02, 0.1)).estimate.item() == pytest.approx(
        9.5, abs=2
    )


def test_a_step_in_trials_is_a_jump():
    y = np.random.default_rng(0).standard_normal((10, 200)) * np.where(np.arange(200) < 80, 1, 2)
    (change,) = auto(y, "trial").changes().query("probability > 0.5").itertuples()
    assert (change.kind, change.what) == ("jump", "amplitude")
    assert change.lower <= 80 <= change.upper


def test_a_change_is_put_down_to_its_channel():
    y = np.random.default_rng(0).standard_normal((3, 400))
    y[1, 250:] += 2
    y[2, 100:] *= 2.5
    found = auto(y, "channel").changes().query("probability > 0.5").sort_values("time")
    assert found[["channel", "what"]].astype(str).to_numpy().tolist() == [["2", "amplitude"], ["1", "level"]]
    assert list(found["time"]) == pytest.approx([100, 250], abs=8)


def test_an_outlier_in_one_channel_is_set_aside():
    y = np.random.default_rng(0).standard_normal((2, 300))
    y[1, 120] = 40
    fit = auto(y, "channel")
    assert list(fit.outliers) == [120]
    assert fit.stationarity().conclusion != "change"


def test_a_break_of_one_part_is_not_put_down_to_another_that_breaks_at_another_time():
    (a, noise), time = np.random.default_rng(1).standard_normal((2, 600)), np.arange(600)
    a[200:] *= 2.5
    found = auto(np.array([a, noise + 0.5 * np.roll(a, 1) * (time >= 400)]), "channel").changes()
    # By chance, this sample's own lag-1 correlation does step from -0.23 to 0.12 along with the link.
    found = found.query("probability > 0.5 and what != 'spectrum'").sort_values("time")
    assert list(found["what"]) == ["amplitude", "link"]


@pytest.mark.slow
def test_closing_the_eyes_is_a_jump_in_both_channels_though_they_are_volatile():
    path = Path(os.environ.get("LSB_BAYES_DATA", "."), "eyes.csv")
    if not path.exists():
        pytest.skip("eyes.csv is not in LSB_BAYES_DATA")
    fit = lsb.auto(lsb.read(path, channels=["O1", "O2"]), method="map", progressbar=False)
    jumps = fit.changes().query("kind == 'jump' and probability > 0.9")
    assert fit.spec.noise.is_volatile
    assert jumps.query("what != 'level'").time.tolist() == pytest.approx([30, 30], abs=0.5)
    assert jumps.time.between(29.5, 30.5).all()  # two recordings were joined there, so the level jumps too
