"""What the figures choose to show: the level and amplitude, envelopes of seasons, and lines for constant measures."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.text import Text

import lsb_bayes as lsb
from lsb_bayes.presentation.plots import brief_curves

mpl.use("agg")
pytestmark = pytest.mark.filterwarnings("error", "ignore::lsb_bayes._support.checks.FitWarning")


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def fitted(y, process, **options):
    return lsb.Model(y, process, **options).fit("laplace", random_seed=1, progressbar=False)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def panel(figure, title):
    return next(ax for ax in figure.axes if ax.get_title().startswith(title))


def words(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def test_the_overview_has_the_level_and_the_amplitude_and_curves_only_on_request():
    level, sd = np.linspace(0, 20, 600), np.geomspace(1, 3, 600)
    fit = fitted(level + sd * noise(600), lsb.AR(2), basis=lsb.Spline(2), mean=lsb.Spline(3))
    figure = fit.plot(ci_prob=0.8)
    x, trend = figure.axes[0].lines[1].get_data()
    np.testing.assert_allclose(trend, level[x.astype(int)], atol=0.6)
    x, amplitude = panel(figure, "Local amplitude, with its 80%").lines[0].get_data()
    np.testing.assert_allclose(amplitude, sd[x.astype(int)], rtol=0.2)
    assert "drift in the level" in words(figure)
    assert "pacf" not in words(figure)
    assert "pacf2" in words(fit.plot(curves="pacf"))


def test_a_level_that_stands_still_is_not_drawn():
    fit = fitted(
        np.tile([3, 0, -3, 0], 50) + noise(200), lsb.AR(1), basis=lsb.Constant(), mean=lsb.Seasonal(4)
    )
    assert len(fit.plot().axes[0].lines) == 1


@pytest.fixture(scope="module")
def seasonal():
    """An sd that swings by a factor of e each way in each cycle, and doubles from start to end."""
    t = np.arange(6000)
    y = noise(6000) * np.exp(np.sin(2 * np.pi * t / 24)) * 2 ** (t / 6000)
    return fitted(y, lsb.AR(1), basis={"sigma": lsb.Spline(2) + lsb.Seasonal(24, 1)})


@pytest.mark.parametrize(
    ("kind", "title"),
    [
        ("overview", "Local"),
        ("changes", "Local"),
        ("amplitude", "Local"),
        ("curves", "sigma"),
        (None, "sigma"),
    ],
)
def test_a_seasonal_sigma_is_an_envelope_beside_one_cycle(seasonal, kind, title):
    figure = seasonal.plot(kind or seasonal.curves(time=seasonal.series.indexes["time"]))
    for line, swing in zip(panel(figure, title).lines, (1, -1), strict=True):
        x, y = line.get_data()
        assert np.ptp(x) > 5800
        np.testing.assert_allclose(y, np.exp(swing) * 2 ** (x / 6000), rtol=0.08)
    x, y = panel(figure, "One cycle").lines[0].get_data()
    assert np.ptp(x) == 23
    np.testing.assert_allclose(y, np.exp(np.sin(2 * np.pi * x / 24)) * 2 ** (x / 6000), rtol=0.08)


def test_a_few_cycles_are_drawn_as_they_are(seasonal):
    (ax,) = seasonal.plot("amplitude", time=slice(0, 99)).axes
    assert ax.lines[0].get_xdata().tolist() == list(range(100))


def test_the_spectrum_of_a_seasonal_sigma_has_no_moire(seasonal):
    power = (
        panel(seasonal.plot("spectrum", draws=20), "Spectrum at one point").findobj(QuadMesh)[0].get_array()
    )
    assert (np.diff(power) > 0).all()
    steady = fitted(seasonal.series, lsb.AR(1), basis={"sigma": lsb.Seasonal(24, 1)})
    levels = [line.get_ydata().mean() for line in steady.plot("spectrum", draws=20).axes[0].lines]
    np.testing.assert_allclose(np.subtract(levels, levels[0]), [0, 8.7, 0, -8.7], atol=0.6)


def linked(**options):
    a, b, c = noise(3, 1500)
    return fitted(pd.DataFrame({"A": a, "B": np.roll(a, 3) + b, "C": c}), lsb.VAR(3), **options)


@pytest.fixture(scope="module")
def constant():
    return linked(basis=lsb.Constant())


@pytest.mark.parametrize(
    ("kind", "title", "expected"),
    [
        ("granger", "A → B", np.log(2)),
        ("pdc", "A → B", 0.5),
        ("coherence", "A and B", 0.5),
        ("spectrum", "B", 6),
    ],
)
def test_constant_measures_are_lines_over_frequency(constant, kind, title, expected):
    for figure in (constant.plot(kind), constant.plot(getattr(constant, kind)(time=[0, 500, 900], draws=20))):
        assert not figure.findobj(QuadMesh)
        ax = panel(figure, title)
        x, y = ax.lines[0].get_data()
        assert (x[0], x[-1], len(ax.collections)) == (0, 0.5, 1)
        assert y.mean() == pytest.approx(expected, rel=0.12)
        assert ax.get_ylim()[0] < y.min() < y.max() < ax.get_ylim()[1]


def test_a_phase_is_not_joined_where_it_wraps(constant):
    phase = panel(constant.plot("phase"), "A leads B").lines[0].get_ydata()
    assert np.nanmax(np.abs(np.diff(phase))) < 0.5 < 6 < np.nanmax(phase) - np.nanmin(phase)


def test_a_leeway_is_no_change_but_a_spline_is():
    assert not linked(basis={"sigma": lsb.Leeway(0.03)}).plot("coherence").findobj(QuadMesh)
    assert linked(basis={"sigma": lsb.Spline(3)}).plot("coherence").findobj(QuadMesh)


def test_a_changing_effect_has_a_panel_with_its_jump_and_a_steady_one_has_none(tmp_path):
    x, z, e = noise(3, 300)
    slope = np.repeat([2.0, -1.0], [200, 100])
    mean = lsb.Covariates({"x": x}) * lsb.Breaks(1) + lsb.Covariates({"z": z})
    fit = fitted(slope * x + z + 0.2 * e, lsb.WhiteNoise(), basis=lsb.Constant(), mean=mean)
    figure = fit.plot()
    course, mark = panel(figure, "Effect of x").lines[0], panel(figure, "Effect of x").lines[-1]
    np.testing.assert_allclose(course.get_ydata()[[0, 190, 210, -1]], [2, 2, -1, -1], atol=0.1)
    assert abs(mark.get_xdata()[0] - 200) <= 2
    assert "jump in the effect" in words(figure)
    assert "Effect of z" not in words(figure)
    np.testing.assert_allclose(panel(fit.plot("effects"), "z").lines[0].get_ydata(), 1, atol=0.05)
    fit.report(tmp_path / "r.html")
    assert '<section id="effects"><h2>Effects of the covariates</h2>\n<figure>' in (
        tmp_path / "r.html"
    ).read_text("utf-8")


@pytest.mark.parametrize("length", [240, 720])
def test_a_changing_season_is_drawn_beside_its_first_and_last_cycle(length):
    t = np.arange(length)
    season = np.where(t < length / 2, 3 * np.cos(np.pi * t / 6), np.cos(np.pi * (t - 2) / 6))
    mean = lsb.Seasonal(12, 1) * lsb.Breaks(1)
    figure = fitted(season + 0.1 * noise(length), lsb.WhiteNoise(), basis=lsb.Constant(), mean=mean).plot()
    x, y = panel(figure, "Season").lines[0].get_data()
    np.testing.assert_allclose(y[[0, -1]], season[x.astype(int)[[0, -1]]], atol=0.1)
    assert (y.min() > 0) == (length > 300)  # the top of an envelope
    first, last = next(ax for ax in figure.axes if ax.get_xlabel() == "sample in the cycle").lines
    np.testing.assert_allclose([first.get_ydata(), last.get_ydata()], [season[:12], season[-12:]], atol=0.1)
    assert "jump in the season" in words(figure)


def test_the_spectral_slope_of_white_noise_is_flat(constant):
    one = fitted(noise(1500), lsb.AR(2), basis=lsb.Constant())
    for fit in (one, constant):
        figure = fit.plot("spectral_slope", between=(0.02, 0.3), draws=20)
        np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 0, atol=0.15)


def test_imaginary_coherence_follows_the_lag(constant):
    x, y = panel(constant.plot("imaginary_coherence"), "A and B").lines[0].get_data()
    np.testing.assert_allclose(y, 0.5 * np.sin(6 * np.pi * x) ** 2, atol=0.1)


def test_each_channel_has_its_own_effects():
    x, a, b = noise(3, 400)
    y = pd.DataFrame({"A": a + 3 * x, "B": b - 2 * x})
    figure = fitted(y, lsb.VAR(1), basis=lsb.Constant(), mean=lsb.Covariates({"x": x})).plot("effects")
    np.testing.assert_allclose([panel(figure, name).lines[0].get_ydata()[0] for name in y], [3, -2], atol=0.2)


def test_the_report_leaves_out_the_constant_coefficients_of_channels():
    figure = brief_curves(linked(basis={"ar3[A->B]": lsb.Spline(3)}))
    assert [ax.get_title() for ax in figure.axes] == ["sigma[A]", "sigma[B]", "sigma[C]", "ar3[A->B]"]
