"""Figures of contrasts and baselines."""

import numpy as np
import pytest
from samples import drifting

import lsb_bayes as lsb

EARLY, LATE = slice(0, 99), slice(300, 399)
BANDS = {"$slow$": (0, 0.1), "fast": (0.2, 0.5)}


@pytest.fixture(scope="module")
def fit():
    return lsb.Model(drifting(length=400), lsb.AR(2), basis=lsb.Spline(2)).fit("map")


def test_the_marks_are_where_the_simultaneous_band_leaves_zero(fit):
    frequency = np.linspace(0, 0.5, 21)
    band = fit.contrast(EARLY, LATE, frequency=frequency, simultaneous=True)
    expected = ((band.lower > 0) | (band.upper < 0)).to_numpy()
    strip = fit.plot("contrast", before=EARLY, after=LATE, frequency=frequency).axes[0].collections[-1]
    spans = [(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in strip.get_paths()]
    assert 0 < expected.mean() < 1
    assert [any(low <= one <= high for low, high in spans) for one in frequency] == expected.tolist()


@pytest.mark.parametrize(
    ("draw", "axes"),
    [
        (lambda fit: fit.plot("spectrum", baseline=EARLY, draws=50, log_frequency=True), 2),
        (lambda fit: fit.plot("band_power", bands=BANDS, baseline=EARLY, draws=50), 2),
        (lambda fit: fit.plot(fit.contrast(EARLY, LATE, BANDS)), 1),
        (lambda fit: fit.plot(fit.spectrum(baseline=EARLY, time=350)), 1),
    ],
)
def test_each_shape_is_drawn_and_names_its_baseline(fit, draw, axes):
    figure = draw(fit)
    figure.draw_without_rendering()
    assert len(figure.axes) == axes
    assert "against 0 to 99" in figure.axes[0].get_title()


def test_a_contrast_needs_its_periods(fit):
    with pytest.raises(TypeError, match="before and after, or baseline"):
        fit.plot("contrast", before=EARLY)
