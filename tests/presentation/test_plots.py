"""Figures are held to the numbers that they claim to show."""

import io

import matplotlib as mpl
import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.text import Text

import lsb_bayes as lsb
from lsb_bayes.presentation import plots
from lsb_bayes.presentation.figures.bands import log_ticks
from lsb_bayes.presentation.figures.series import draw_series

mpl.use("agg")
pytestmark = pytest.mark.filterwarnings("error", "ignore::lsb_bayes._support.checks.FitWarning")

NAME = r"$\broken{ <b>$ price"


def drifting(length=300):
    coef = {"pacf1": [0, 2], "pacf2": [-1.5, 0], "sigma": [0, 1]}
    return np.array(lsb.simulate(lsb.AR(2), coef, length, basis=lsb.Polynomial(1), random_seed=1))


def mle(y, process, **options):
    return lsb.Model(y, process, **{"basis": lsb.Spline(3)} | options).fit("mle", progressbar=False)


@pytest.fixture(scope="module")
def fit():
    return mle(xr.DataArray(drifting(), name="EEG", attrs={"units": "µV", "fs": 100.0}), lsb.AR(2))


@pytest.fixture(scope="module")
def dated():
    y = pd.Series(drifting(), pd.date_range("2024-03-25", periods=300, freq="h", tz="Asia/Tokyo"), name=NAME)
    y.iloc[[*range(50, 80), 81]] = np.nan
    y.attrs["units"] = r"$\per{$"
    return lsb.Model(y, lsb.AR(2), basis=lsb.Spline(3)).fit("laplace", random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def words(figure):
    return {text.get_text().replace(r"\$", "$").replace("\n", " ") for text in figure.findobj(Text)}


def panel(figure, title):
    return next(ax for ax in figure.axes if ax.get_title().startswith(title))


def limits(area):
    """The lower and the upper edge of a filled band."""
    points = pd.DataFrame(area.get_paths()[0].vertices).groupby(0)[1]
    return points.min().to_numpy(), points.max().to_numpy()


def cells(ax):
    return np.asarray(ax.findobj(QuadMesh)[0].get_array())


def render(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_overview_labels_units_and_both_bands(fit):
    assert words(fit.plot(curves=["pacf", "sigma"])) >= {
        "EEG", "µV", "time (s)", "frequency (Hz)", "Spectrum, dB re 1 µV²/Hz", "sigma (µV)", "pacf2",
        "Width of the 95% pointwise confidence band", "95% pointwise confidence band",
        "95% simultaneous (over time) confidence band",
    }  # fmt: skip


def test_curves_show_the_fits_own_bands(fit):
    figure = fit.plot("curves", curves="sigma", ci_prob=0.8)
    (ax,) = figure.axes
    time, estimate = ax.lines[0].get_data()
    legend = figure.subfigs[0].legends[0]
    shades = {
        text.get_text(): handle.get_facecolor()[3]
        for text, handle in zip(legend.texts[1:], legend.legend_handles[1:], strict=True)
    }
    for area, simultaneous in zip(ax.collections, (False, True), strict=True):
        expected = fit.curves(0.8, simultaneous, time).sel(curve="sigma")
        np.testing.assert_allclose(estimate, expected["estimate"])
        np.testing.assert_allclose(limits(area), [expected["lower"], expected["upper"]])
        assert shades[expected.attrs["band"]] == area.get_alpha()


@pytest.mark.parametrize("db", [True, False])
def test_spectrum_images_are_decibels_and_band_widths(fit, db):
    request = {"frequency": [30, 10, 20], "time": slice(0, 0.2), "draws": 50}
    figure, expected = (
        fit.plot(fit.spectrum(db=db, **request)),
        fit.spectrum(db=True, **request).sortby("frequency"),
    )
    np.testing.assert_allclose(cells(panel(figure, "Spectrum")), expected["estimate"].T)
    np.testing.assert_allclose(cells(panel(figure, "Width")), (expected["upper"] - expected["lower"]).T)


def test_a_spectrum_at_one_time_or_a_constant_one_is_a_line(fit, dated):
    one = fit.spectrum(time=1.5, db=True, draws=50)
    np.testing.assert_allclose(fit.plot(one.isel(time=0)).axes[0].lines[0].get_ydata(), one["estimate"][0])
    assert "at all times" in words(mle(drifting(), lsb.AR(1), basis=lsb.Constant()).plot("spectrum"))
    assert "2024-03-26 00:00:00+09:00" in words(
        dated.plot(dated.spectrum(time="2024-03-26", draws=50).isel(time=0))
    )


def test_the_frequency_axis_is_logarithmic_where_power_is_at_low_frequencies(fit):
    nile, slow = (
        mle(lsb.datasets.load("nile"), lsb.FD(), basis=lsb.Spline(2)),
        mle(drifting().cumsum(), lsb.AR(1)),
    )
    scales = [panel(one.plot("spectrum", draws=20), "Spectrum").get_yscale() for one in (nile, slow, fit)]
    assert scales == ["log", "log", "linear"]
    assert nile.plot("spectrum", log_frequency=False, draws=20).axes[0].get_ylim() == (0, 0.5)


def test_dates_zones_gaps_and_dollar_signs(dated):
    figure = render(dated.plot(curves="pacf"))  # mathematics this broken would raise
    assert {f"{NAME} (31 missing, shaded)", "time (Asia/Tokyo)"} <= words(figure)
    time = dated.series.indexes["time"]
    for title in ("Spectrum", "Width", "pacf1"):
        np.testing.assert_allclose(
            panel(figure, title).get_xlim(), mdates.date2num(time[[0, -1]]), rtol=1e-12
        )
    assert panel(figure, "Spectrum").get_ylim() == (0, 0.5)
    series = figure.axes[0]
    assert {tick.astimezone(time.tz).hour for tick in mdates.num2date(series.get_xticks())} == {0}
    assert len(series.collections[0].get_paths()) == 2
    assert series.lines[1].get_ydata().tolist() == [
        float(dated.series[80])
    ]  # the lone value between the gaps


def test_a_million_values_are_thinned_without_losing_a_spike():
    values = np.zeros(1_000_000)
    values[[123_457, 876_543]], values[400_000:500_000] = (9, -7), np.nan
    ax = plt.subplots()[1]
    draw_series(ax, xr.DataArray(values, {"time": np.arange(len(values))}))
    x, y = ax.lines[0].get_data()
    assert len(x) <= 4000
    assert (np.nanmax(y), np.nanmin(y)) == (9, -7)
    assert abs(x[np.nanargmax(y)] - 123_457) < 500
    assert ax.collections[0].get_paths()[0].get_extents().intervalx.tolist() == [400_000, 500_000]


def test_many_curves_become_an_image_and_changing_ones_keep_a_panel():
    many = lsb.Model(drifting(), lsb.AR(30), basis={"pacf2": lsb.Spline(3)}).fit("map", progressbar=False)
    figure = many.plot("curves")
    expected = many.curves(time=0)["estimate"][:30, 0]
    np.testing.assert_allclose(cells(panel(figure, "pacf1 to pacf30"))[:, 0], expected)
    assert [ax.get_title() for ax in figure.axes if ax.lines] == ["pacf2", "sigma", "mean"]
    assert len(many.plot("curves", curves=[f"pacf{i}" for i in range(1, 21)]).axes) == 20


@pytest.mark.parametrize(
    ("kind", "options", "title"),
    [
        ("band_power", {"bands": {"$_a{$": (5, 20), "b": (20, 50)}}, r"\$_a{\$ (5-20)"),
        ("peak_frequency", {}, ""),
        ("ar_coefficients", {}, "lag 1"),
        ("autocovariance", {"lags": 2}, "lag 0"),
    ],
)
def test_each_result_over_time(fit, kind, options, title):
    ax = render(fit.plot(kind, draws=40, time=slice(1, 2), **options)).axes[0]
    time, estimate = ax.lines[0].get_data()
    expected = getattr(fit, kind)(time=time, draws=40, **options)
    assert (ax.get_title(), time[0], time[-1]) == (title, 1, 2)
    np.testing.assert_allclose(estimate, expected["estimate"].to_numpy().reshape(len(time), -1)[:, 0])
    np.testing.assert_allclose(fit.plot(expected).axes[0].lines[0].get_ydata(), estimate)


def test_a_forecast_follows_the_series(dated):
    forecast = dated.forecast(12, draws=40)
    figure = render(dated.plot(forecast, history=20))
    (ax,) = figure.axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), dated.series[-20:])
    np.testing.assert_allclose(limits(ax.collections[0]), [forecast["lower"], forecast["upper"]])
    assert ax.get_xlim()[1] >= mdates.date2num(forecast.indexes["time"][-1])
    assert "95% pointwise prediction band" in words(figure)
    assert plots.plot_forecast(forecast.drop_vars("draws")).axes[0].get_ylim()[1] >= forecast["upper"].max()
    render(dated.plot("forecast", steps=1, draws=40))


def test_residual_checks_show_what_is_wrong():
    from statsmodels.tsa.stattools import acf

    wrong = mle(drifting(), lsb.WhiteNoise())
    figure, residuals = render(wrong.diagnose().plot()), wrong.residuals().to_numpy()
    drawn = panel(figure, "Autocorrelation: needs attention").lines[0].get_ydata()
    np.testing.assert_allclose(drawn, acf(residuals, adjusted=True, nlags=40)[1:], atol=1e-10)
    assert panel(figure, "Tails").lines[0].get_ydata()[[0, -1]].tolist() == [residuals.min(), residuals.max()]


def test_drawing_on_a_users_axes(fit):
    figure, (left, right) = plt.subplots(1, 2)
    assert fit.plot("spectrum", ax=left, draws=20) is figure
    assert fit.plot("band_power", bands={"_low": (0, 10), "high": (10, 50)}, ax=right, draws=20) is figure
    assert [text.get_text() for text in right.get_legend().texts] == ["_low (0-10)", "high (10-50)"]
    assert plt.get_fignums() == [figure.number]


def test_bad_requests_are_refused_and_leave_no_figure(fit):
    for arguments, options, error, message in [
        (["spectra"], {}, ValueError, "Choose from: overview"),
        ([], {"colour": "red"}, TypeError, "no option 'colour'. Choose from: curves"),
        ([], {"curves": "delta"}, ValueError, "Unknown curve 'delta'"),
        ([], {"time": slice(90, 99)}, ValueError, "outside the series"),
        (["curves"], {"ax": "left"}, TypeError, "Matplotlib axes"),
        ([fit.residuals()], {}, TypeError, "Dataset of estimate"),
        ([fit.curves().isel(time=0)], {}, ValueError, "over time"),
    ]:
        with pytest.raises(error, match=message):
            fit.plot(*arguments, **options)
    assert not plt.get_fignums()


def test_without_a_screen_figures_do_not_pile_up(fit):
    own = plt.figure()
    first, *_, last = (fit.plot("series") for _ in range(25))
    assert plt.get_fignums() == [own.number, last.number]
    assert plt.gcf() is last
    render(first)


@pytest.mark.filterwarnings("default")
def test_a_notebook_shows_each_figure_once(tmp_path, monkeypatch):
    pytest.importorskip("ipykernel")
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    start = "import lsb_bayes as lsb; fit = lsb.Model(lsb.datasets.load('nile'), lsb.AR(1)).fit('mle')"
    cells = [start, "PLOT", "PLOT;", "figure = PLOT", "figure", "PLOT; PLOT", "1"]
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(cell.replace("PLOT", "fit.plot('series')")) for cell in cells]
    )
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    shown = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert shown == [0, 1, 1, 1, 1, 2, 0]


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ((0.5, 2000), ["1", "10", "100", "1000"]),
        ((5e3, 2e7), ["1e+04", "1e+05", "1e+06", "1e+07"]),
        ((5e-6, 2e-2), ["1e-05", "1e-04", "1e-03", "1e-02"]),
        ((0.9e-13, 3.2e-13), ["1e-13", "1.5e-13", "2e-13", "2.5e-13", "3e-13"]),
    ],
)
def test_a_log_axis_keeps_to_one_notation(limits, expected):
    ax = mpl.figure.Figure().add_subplot(yscale="log", ylim=limits)
    log_ticks(ax.yaxis)
    shown = [one for one in ax.get_yticklabels() if limits[0] <= one.get_position()[1] <= limits[1]]
    assert [one.get_text() for one in shown] == expected
