import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh

import lsb_bayes as lsb

mpl.use("agg")
pytestmark = pytest.mark.filterwarnings("error", "ignore::lsb_bayes._support.checks.FitWarning")

COEF = {"pacf1": [0, 2.5], "pacf2": [-1.5, 0], "sigma": [0, 1]}
Y = pd.Series(
    np.array(lsb.simulate(lsb.AR(2), COEF, 300, basis=lsb.Polynomial(1), random_seed=2)),
    pd.date_range("2024-01-01", periods=300, freq="D", tz="Europe/Paris"),
)


def fitted(process, method="mle", y=Y, **options):
    model = lsb.Model(y, process, **{"basis": lsb.Spline(4)} | options)
    return model.fit(method, random_seed=1, progressbar=False)


def printed(comparison):
    return " ".join(repr(comparison).split())


@pytest.fixture(scope="module")
def fits():
    return {
        "MLE": fitted(lsb.AR(2)),
        "Bayes": fitted(lsb.AR(2), "laplace"),
        "MA": fitted(lsb.MA(1), "laplace"),
    }


@pytest.fixture(scope="module")
def comparison(fits):
    return lsb.compare(fits)


def test_the_table_has_each_fits_own_criteria(comparison, fits):
    table = comparison.table
    assert table.index.tolist() == list(fits)
    assert table["method"].tolist() == ["MLE", "Laplace", "Laplace"]
    for name, fit in fits.items():
        assert table.loc[name, ["loglik", "nic", "bic"]].tolist() == [fit.loglik, fit.nic, fit.bic]
    np.testing.assert_equal(table["log_evidence"].tolist()[:2], [np.nan, fits["Bayes"].log_evidence])
    assert "p_value" not in table


@pytest.mark.parametrize("band", [{}, {"ci_prob": 0.8, "simultaneous": True}])
def test_widths_and_shifts_follow_their_definitions(fits, band):
    result = lsb.compare({name: fits[name] for name in ("Bayes", "MLE")}, reference="MLE", **band)
    mle, bayes = fits["MLE"].curves(**band), fits["Bayes"].curves(**band)
    widths = [(one["upper"] - one["lower"]).mean("time") for one in (bayes, mle)]
    shift = abs(bayes["estimate"] - mle["estimate"]) / np.maximum(bayes["sd"], mle["sd"])
    expected = [widths[0], widths[0] / widths[1], np.sqrt((shift**2).mean("time")), shift.max("time")]
    np.testing.assert_allclose(result.by_curve.xs("Bayes", level="fit").iloc[:-1].T, expected)
    assert result.table["width_ratio"].tolist() == pytest.approx(
        [float(expected[1][:3].prod()) ** (1 / 3), 1]
    )
    assert result.table["shift"].tolist() == pytest.approx([float(np.sqrt((shift[:3] ** 2).mean())), 0])


def test_families_compare_by_their_spectra(comparison, fits):
    spectrum = fits["MA"].spectrum(db=True, time=Y.index[::5], draws=1000)
    row = comparison.table.loc["MA"]
    assert row["spectrum_width_db"] == pytest.approx(
        float((spectrum["upper"] - spectrum["lower"]).mean()), rel=0.05
    )
    assert row["spectrum_shift"] > 3 * comparison.table.loc["Bayes", "spectrum_shift"]
    assert np.isnan(comparison.by_curve.loc[("ma_pacf1", "MA"), "width_ratio"])
    curves = comparison.curves()
    assert curves["curve"].to_numpy().tolist() == ["pacf1", "pacf2", "ma_pacf1", "sigma", "mean"]
    assert curves["estimate"].sel(fit="MA", curve="pacf1").isnull().all()
    np.testing.assert_equal(
        curves["upper"].sel(fit="MA", curve="sigma").data, fits["MA"].curves()["upper"][1].data
    )
    assert curves["band"].sel(fit="MLE").item() == "95% pointwise confidence band"


def test_only_like_is_ranked_against_like(comparison, fits):
    text = printed(comparison)
    assert "The evidence prefers Bayes to MA" in text
    assert "NIC prefers" not in text
    assert "are at its point estimate" in text
    frequentist = printed(lsb.compare({"low": fitted(lsb.AR(1)), "right": fits["MLE"]}))
    assert "NIC prefers right to low" in frequentist
    assert "point estimate" not in frequentist
    assert "prefers" not in printed(lsb.compare({"a": fits["Bayes"], "b": fitted(lsb.AR(2), "map")}))


def test_a_pseudo_likelihood_is_ranked_only_against_itself(fits):
    whittle, low = (fitted(lsb.AR(order), likelihood=lsb.Whittle()) for order in (2, 1))
    mixed = lsb.compare({"Whittle": whittle, "exact": fits["MLE"], "low": low})
    assert mixed.table["nic"].notna().tolist() == [False, True, False]
    assert mixed.table["width_ratio"].notna().all()
    assert "prefers" not in printed(mixed)
    assert "No criteria are given for Whittle and low" in printed(mixed)
    blocks = lsb.compare({"a": whittle, "b": fitted(lsb.AR(2), likelihood=lsb.Whittle(block=50))})
    assert blocks.table[["loglik", "nic", "bic"]].isna().all(axis=None)
    assert "pseudo-likelihood" in printed(blocks)
    assert "NIC prefers a to b" in printed(lsb.compare({"a": whittle, "b": low}))


def test_both_tests_on_request(fits):
    result = lsb.compare({"MLE": fits["MLE"], "still": fitted(lsb.AR(2), basis=lsb.Constant())}, tests=True)
    test = fits["MLE"].stationarity()
    assert result.table.loc["MLE", ["p_value", "log_bf10"]].tolist() == [test.p_value, test.log_bf10]
    assert np.isnan(result.table.loc["still", "p_value"])
    assert "log_bf10" in repr(result)
    assert result.stationarity("sigma").loc["MLE", "df"] == 3


def test_bad_input_is_refused(fits):
    mle, changed = fits["MLE"], Y.copy()
    changed.iloc[7] += 1
    for given, error, message in [
        ([mle, mle], TypeError, "dict by name"),
        ({"a": mle}, ValueError, "at least two"),
        ({1: mle, "1": mle}, ValueError, "its own name"),
        ({"a": mle, "b": lsb.Model(Y, lsb.AR(1))}, TypeError, "'b' is a Model"),
        ({"a": mle, "b": fitted(lsb.AR(1), y=Y[:200])}, ValueError, "300 and 200 values"),
        ({"a": mle, "b": fitted(lsb.AR(1), y=changed)}, ValueError, "first at position 7"),
        ({"a": mle, "b": fitted(lsb.AR(1), y=Y.to_numpy())}, ValueError, "not their times"),
    ]:
        with pytest.raises(error, match=message):
            lsb.compare(given)
    with pytest.raises(ValueError, match="Unknown reference"):
        lsb.compare(fits, reference="other")


def test_the_same_instants_at_another_resolution_or_zone_are_the_same_series():
    y = Y.set_axis(pd.date_range("2024-03-25", periods=len(Y), freq="h", tz="Europe/Paris"))
    first = fitted(lsb.AR(2), y=y)
    same = lsb.compare({"a": first, "b": first})
    for index in (y.index.as_unit("s"), y.index.tz_convert("UTC")):
        result = lsb.compare({"a": first, "b": fitted(lsb.AR(2), y=y.set_axis(index))})
        assert printed(result) == printed(same)
        assert result.curves().identical(same.curves())
        result.plot().draw_without_rendering()
    for index in (y.index.tz_convert(None), y.index.shift(1)):
        with pytest.raises(ValueError, match="not their times"):
            lsb.compare({"a": first, "b": fitted(lsb.AR(1), y=y.set_axis(index))})


def test_names_stay_text_and_each_fit_keeps_its_colour(fits):
    result = lsb.compare({r"_$\x{$": fits["MLE"], "<i>b</i>": fits["Bayes"], "MA": fits["MA"]})
    assert "<i>" not in result._repr_html_()
    figure = result.plot()
    figure.draw_without_rendering()
    assert figure.subfigs[0].legends[0].texts[1].get_text() == "<i>b</i>: 95% pointwise credible band"
    panels = {ax.get_title(): ax for ax in figure.axes}
    assert panels["ma_pacf1"].lines[0].get_color() == panels["sigma"].lines[2].get_color()
    assert len({line.get_color() for line in panels["sigma"].lines}) == 3
    ratios = result.by_curve.xs("<i>b</i>", level="fit")["width_ratio"]
    np.testing.assert_allclose(figure.axes[-1].lines[1].get_ydata(), ratios)


def test_spectra_are_drawn_on_one_colour_scale(comparison):
    meshes = [ax.findobj(QuadMesh)[0] for ax in comparison.plot("spectrum").axes[:6]]
    assert (
        len({mesh.get_clim() for mesh in meshes[::2]}) == len({mesh.get_clim() for mesh in meshes[1::2]}) == 1
    )


def test_many_curves_are_summed_up_by_group():
    result = lsb.compare({order: fitted(lsb.AR(order), basis=lsb.Constant()) for order in (30, 28)})
    assert "pacf1..30" in repr(result)
    titles = [ax.get_title() for ax in result.plot("curves").axes]
    assert titles == [*(f"pacf{i}" for i in range(1, 11)), "sigma", "mean"]
