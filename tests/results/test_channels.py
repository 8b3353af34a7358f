"""What a fit of channels or trials says."""

import pickle

import numpy as np
import pytest
import xarray as xr
from coupled_samples import chain
from scipy import linalg

import lsb_bayes as lsb

FREQUENCY = np.linspace(0.02, 0.48, 7)


@pytest.fixture(scope="module")
def constant():
    return lsb.Model(chain() * [1, 10, 0.1], lsb.VAR(2), basis=lsb.Constant()).fit("mle")


@pytest.fixture(scope="module")
def changing():
    y = chain(basis=lsb.Spline(2), **{"ar1[A->B]": [0.1, 0.9]})
    return lsb.Model(y, lsb.VAR(2), basis=lsb.Spline(3)).fit("laplace", random_seed=1, draws=20)


def _polynomial(lags):
    waves = np.exp(-2j * np.pi * np.outer(FREQUENCY, np.arange(1, len(lags) + 1)))
    return np.eye(lags.shape[1]) - np.tensordot(waves, lags, 1)


def _plain(fit):
    model = fit.spec.layout.matrices(fit.spec.coordinates.eta(fit.estimate.theta, np.array([0])))
    return model.lags[0], (model.root @ model.root.mT)[0]


def test_the_measures_match_their_definitions(constant):
    lags, cov = _plain(constant)
    transfer = np.linalg.inv(_polynomial(lags))
    cross = transfer @ cov @ transfer.conj().mT

    def normalised(matrix):
        return (
            abs(matrix) ** 2 / (matrix.diagonal(0, 1, 2)[:, None] * matrix.diagonal(0, 1, 2)[..., None]).real
        )

    weighted = abs(_polynomial(lags)) ** 2 / cov.diagonal()[:, None]
    asked = {"frequency": FREQUENCY, "time": 0, "draws": 20}
    for result, expected in [
        (constant.spectrum(**asked), 2 * cross.diagonal(0, 1, 2).real),
        (constant.coherence(**asked), normalised(cross)),
        (constant.coherence(True, **asked), normalised(np.linalg.inv(cross))),
        (constant.phase(**asked), np.angle(cross)),
        (constant.pdc(**asked), (weighted / weighted.sum(1, keepdims=True)).mT),
    ]:
        np.testing.assert_allclose(result.estimate[0], expected, atol=1e-9)
        assert ((result.lower <= result.estimate) & (result.estimate <= result.upper)).all()


def test_granger_matches_a_long_autoregression_without_the_source(constant):
    (lags, cov), long = _plain(constant), 60
    companion = np.vstack([np.hstack(lags), np.eye(3, 6)])
    state = linalg.solve_discrete_lyapunov(companion, linalg.block_diag(cov, np.zeros((3, 3))))
    gamma = np.array([(np.linalg.matrix_power(companion, h) @ state)[:3, :3] for h in range(long + 1)])
    ours = constant.granger(FREQUENCY, time=0, draws=20).estimate[0].to_numpy()
    for source in range(3):
        rest = np.delete(np.arange(3), source)
        own = gamma[:, rest][:, :, rest]
        toeplitz = np.block(
            [[own[j - i] if j >= i else own[i - j].T for j in range(long)] for i in range(long)]
        )
        weights = np.linalg.solve(toeplitz, np.hstack(own[1:]).T).T
        reduced = own[0] - weights @ np.hstack(own[1:]).T
        response = (
            _polynomial(weights.reshape(2, long, 2).swapaxes(0, 1))
            @ np.linalg.inv(_polynomial(lags))[:, rest]
        )
        for i, target in enumerate(rest):
            intrinsic = abs(response[:, i] @ cov[:, target]) ** 2 / cov[target, target]
            np.testing.assert_allclose(ours[:, source, target], np.log(reduced[i, i] / intrinsic), atol=1e-7)


def test_phase_is_positive_where_the_channel_leads():
    first, noise = np.random.default_rng(0).standard_normal((2, 500))
    fit = lsb.Model(
        {"early": first, "late": np.roll(first, 2) + 0.1 * noise}, lsb.VAR(2), basis=lsb.Constant()
    ).fit("map")
    phase = fit.phase([0.1, 0.25], time=0).sel(channel="early", other="late").squeeze()
    assert float(phase.estimate[0]) == pytest.approx(2 * np.pi * 0.2, abs=0.03)
    assert float((phase.upper - phase.lower)[1]) < 0.1  # at the cut between pi and -pi


def test_band_power_integrates_the_spectrum(constant):
    grid = np.linspace(0.05, 0.3, 2001)
    integral = constant.spectrum(grid, time=0, draws=20).estimate.integrate("frequency")
    np.testing.assert_allclose(constant.band_power((0.05, 0.3), time=0).estimate[:, 0], integral, rtol=1e-4)


def test_bands_between_the_drawn_times_are_close_to_drawn_ones(changing, monkeypatch):
    quick = changing.coherence(frequency=FREQUENCY, draws=100)
    monkeypatch.setattr("lsb_bayes.results.bands.drawn_times", lambda sources, at: at)
    full = changing.coherence(frequency=FREQUENCY, draws=100)
    np.testing.assert_allclose(quick.estimate, full.estimate, atol=1e-12)
    assert max(float(abs(quick[one] - full[one]).max()) for one in ("lower", "upper", "sd")) < 0.015


def test_connections_find_the_chain_and_its_changing_link(changing):
    table = changing.connections().set_index(["source", "target"])
    assert (
        set(table.query("p_adjusted < 0.01").index)
        == set(table.query("log_bf10 > 0").index)
        == {("A", "B"), ("B", "C")}
    )
    assert list(table.query("change_log_bf10 > 2 and change_p_value < 0.01").index) == [("A", "B")]
    assert "A → B and B → C" in changing.describe()
    assert changing.stationarity(["ar1[A->B]"]).conclusion == "change"
    assert changing.diagnose().ok


@pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
def test_a_flexible_sigma_does_not_make_a_steady_link_change():
    basis, alarms, false_links = {"ar": lsb.Spline(2), "sigma": lsb.Spline(24)}, 0, 0
    for y in np.random.default_rng(0).standard_t(4, (10, 200, 2)):
        y[1:, 1] += y[:-1, 0]
        table = lsb.Model(y, lsb.VAR(10), basis=basis, dims=("time", "channel")).fit("map").connections()
        assert table["p_value"][0] < 0.01
        alarms += table["change_p_value"].lt(0.05).sum()
        false_links += table["p_value"][1] < 0.05
    assert alarms <= 3
    assert false_links <= 2  # of ten at the 5% level, three or more have the chance 0.012


def test_diagnose_sees_too_low_an_order():
    assert (
        not lsb.Model(chain(), lsb.VAR(1), basis=lsb.Constant()).fit("map").diagnose()["autocorrelation"].ok
    )


def test_the_order_of_the_channels_hardly_matters(changing):
    turned = lsb.Model(changing.series[::-1], lsb.VAR(2), basis=lsb.Spline(3)).fit("map")
    one, other = (fit.coherence(frequency=FREQUENCY, draws=20).estimate for fit in (changing, turned))
    assert float(((one - other) ** 2).mean()) ** 0.5 < 0.01


def test_a_forecast_allows_for_a_gap_at_the_end(constant):
    y = constant.series.copy()
    y[:, -2:] = np.nan
    short, gapped = (lsb.Model(one, lsb.VAR(2), basis=lsb.Constant()).fit("mle") for one in (y[:, :-2], y))
    expected, found = short.forecast(3).isel(time=-1), gapped.forecast(1).isel(time=0)
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-3)
    np.testing.assert_allclose(found.sd, expected.sd, rtol=0.08)


def test_an_unstable_var_is_refused_or_flagged_and_its_forecast_is_damped(constant):
    with pytest.raises(ValueError, match="unstable"):
        chain(**{"ar1[C->C]": 1.01})
    y = chain().assign(A=lambda frame: frame["A"] + 1.01 ** np.arange(600) * 100)
    with pytest.warns(lsb.FitWarning, match="unit circle"):
        fit = lsb.Model(y, lsb.VAR(1), basis=lsb.Constant()).fit("map")
    assert abs(fit.forecast(300, draws=20).estimate).max() < 10 * y["A"].max()


@pytest.fixture(scope="module")
def trials():
    """Noise that halves at time 0, and a response after it."""
    time = np.arange(-100, 100) / 50
    noise = np.random.default_rng(0).standard_normal((12, 200)) * np.where(time < 0, 1, 0.5)
    return xr.DataArray(noise + np.exp(-(((time - 1) / 0.3) ** 2)), {"time": time}, ("trial", "time"))


def test_trials_give_the_evoked_response_and_a_contrast(trials):
    fit = lsb.auto(trials, method="laplace", processes=[lsb.WhiteNoise(), lsb.AR(1)], random_seed=1)
    assert float(fit.curves(time=1).estimate.sel(curve="mean")[0]) == pytest.approx(1, abs=0.15)
    change = fit.contrast(slice(-2, -0.1), slice(0.1, 2), (5, 20))
    assert change.lower.item() < -6.02 < change.upper.item() < -5
    assert fit.forecast(2, draws=20).estimate.sizes == {"time": 2, "trial": 12}
    assert fit.residuals().dims == ("trial", "time")
    assert fit.plot().axes


def test_auto_finds_the_order_the_break_and_the_link_that_jumps():
    fit = lsb.auto(
        chain(basis=lsb.Piecewise([0.4]), **{"ar1[A->B]": [0.6, -1.2]}), method="laplace", random_seed=1
    )
    assert fit.process == lsb.VAR(2)
    (change,) = fit.changes().query("probability > 0.5").itertuples()
    assert (change.kind, change.what, change.channel) == ("jump", "link", "A → B")
    assert change.time == pytest.approx(240, abs=6)
    assert change.size_lower < -1.2 < change.size_upper
    assert "ar1[C->A]" not in fit.spec.varying
    assert fit.stationarity().conclusion == "change"
    assert len(fit.connections().query("p_adjusted < 0.05")) == 2


def test_fits_are_saved_and_pickled(changing, trials, tmp_path):
    of_trials = lsb.Model(trials, lsb.AR(1)).fit("map")
    for fit in changing, of_trials:
        fit.save(tmp_path / "fit.nc")
        for copy in lsb.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
            assert (type(copy), repr(copy)) == (type(fit), repr(fit))
            xr.testing.assert_identical(copy.series, fit.series)
            xr.testing.assert_identical(copy.spectrum(0.1, draws=20), fit.spectrum(0.1, draws=20))
        assert float(fit.idata["log_likelihood"]["y"][0, 0].sum()) == pytest.approx(fit.loglik, abs=60)


def test_the_matrix_is_titled_by_its_arrows(changing):
    titles = [ax.get_title() for ax in changing.plot().axes]
    assert titles[0].startswith("A: spectrum")
    assert titles[1:4] == ["A → B", "A → C", "B → A"]


@pytest.mark.slow
def test_nuts_agrees_with_laplace():
    model = lsb.Model(chain(300)[["A", "B"]], lsb.VAR(2), basis={"sigma": lsb.Spline(2)})
    sampled, normal = model.fit(draws=500, chains=2, random_seed=1), model.fit("map")
    assert (
        abs(sampled.estimate.theta - normal.estimate.theta) < 0.5 * sampled.estimate.cov.diagonal() ** 0.5
    ).all()
    assert sampled.log_evidence == pytest.approx(normal.log_evidence, abs=1)


@pytest.mark.slow
def test_pymc_has_the_same_likelihood(changing):
    import pymc as pm
    import pytensor

    spec, y = changing.spec, changing.series.to_numpy()
    eta = dict(zip(spec.bases, spec.coordinates.eta(changing.estimate.theta), strict=True))
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model() as model:
        curves = eta | {"ar1[A->B]": eta["ar1[A->B]"] + pm.Flat("shift")}
        lsb.LocallyStationary("y", lsb.VAR(2, channels=list("ABC")), curves, observed=y)
        logp, slope = model.compile_logp(), model.compile_dlogp()
    assert logp({"shift": 0.0}) == pytest.approx(changing.loglik, abs=0.1)
    assert slope({"shift": 0.1})[0] == pytest.approx((logp({"shift": 0.11}) - logp({"shift": 0.09})) / 0.02)
    assert pm.draw(pm.do(model, {"shift": 0.0})["y"], mode="FAST_COMPILE").shape == y.shape
