"""Periods of several stretches, held to the mean of the spectrum over their samples."""

import numpy as np
import pandas as pd
import pytest

import lsb_bayes as lsb

Y = np.random.default_rng(1).standard_normal(600) * np.repeat([1, 3, 1.5, 2], 150)
SAMPLES, WHOLE = np.arange(600), {"all": (0, 0.5)}
QUIET, LOUD = (side == SAMPLES // 150 % 2 for side in (0, 1))


def fitted(y, **options):
    return lsb.Model(y, lsb.AR(1), basis=lsb.Piecewise([0.25, 0.5, 0.75]), **options).fit("map")


@pytest.fixture(scope="module")
def fit():
    return fitted(Y)


@pytest.mark.parametrize(
    "quiet",
    [
        QUIET,
        QUIET.tolist(),
        pd.Series(QUIET, dtype="boolean"),
        [slice(0, 149), slice(300, 449)],
        [(300, 449), (0, 100), (50, 149)],
        {"time": QUIET},
    ],
)
def test_every_form_is_the_mean_over_its_samples(fit, quiet):
    power = fit.band_power(WHOLE).estimate.to_numpy()[:, 0]
    found = fit.contrast(quiet, LOUD, WHOLE)
    assert found.estimate.item() == pytest.approx(
        10 * np.log10(power[LOUD].mean() / power[QUIET].mean()), abs=0.02
    )
    assert found.attrs["baseline"] == "2 stretches from 0 to 449 samples"
    against = fit.band_power(WHOLE, baseline=quiet).estimate[:, 0]
    np.testing.assert_allclose(against, 10 * np.log10(power / power[QUIET].mean()), atol=0.02)


@pytest.mark.parametrize(
    ("period", "message"),
    [
        (QUIET[1:], "one entry for each of the 600"),
        (QUIET & LOUD, "False at every time"),
        ([], "must be a period"),
    ],
)
def test_a_bad_period_gets_its_cause(fit, period, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit.contrast(period, LOUD)


def test_a_mask_with_other_dates_is_refused():
    days = pd.date_range("2020", periods=600, tz="Europe/Paris")
    dated = fitted(pd.Series(Y, days))
    assert dated.plot("contrast", baseline=pd.Series(QUIET, days), bands=WHOLE).axes
    with pytest.raises(ValueError, match="other dates"):
        dated.contrast(pd.Series(QUIET, days.shift(1)), LOUD)


def test_annotations_name_periods_after_a_crop_and_a_save(fit, tmp_path):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(np.r_[np.zeros(100), Y][None], mne.create_info(1, 100, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([1, 2.5, 4, 5.5], 1.5, ["rest", "task"] * 2))
    fitted(raw.crop(1)).save(tmp_path / "fit.nc")
    loaded = lsb.load(tmp_path / "fit.nc")
    for one in (loaded, fitted(loaded.series)):
        found = one.contrast("rest", "task", (0, 50)).estimate.item()
        assert found == pytest.approx(fit.contrast(QUIET, LOUD, WHOLE).estimate.item(), abs=1e-3)
    with pytest.raises(ValueError, match="has 'rest' and 'task'"):
        loaded.contrast("rest", "sleep")


def test_figures_shade_each_stretch(fit):
    def spans(shaded):
        return [path.get_extents().intervalx.tolist() for path in shaded.get_paths()]

    *_, before, after = fit.plot("contrast", before=QUIET, after=LOUD, draws=50).axes[1].collections
    assert (spans(before), spans(after)) == ([[0, 149], [300, 449]], [[150, 299], [450, 599]])
    lines = fit.plot(fit.band_power(WHOLE, baseline=QUIET, draws=50)).axes[0]
    assert spans(lines.collections[-1]) == spans(before)
