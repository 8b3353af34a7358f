"""Saving and loading a fit."""

import dataclasses
import json
import os
import pickle
import signal
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from specs import FAMILIES, noise, quick, specs

import lsb_bayes as lsb
from lsb_bayes.core import design
from lsb_bayes.core.bases import Basis
from lsb_bayes.fits.saving import storage
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")
DATA = Path(__file__).parents[1] / "records"
SHORT_RUN = {"random_seed": 1, "draws": 40, "tune": 60, "chains": 2, "progressbar": False}


def fitted(y=None, process=lsb.AR(1), method="laplace", basis=lsb.Spline(3), **options):  # noqa: B008
    return lsb.Model(noise(80) if y is None else y, process, basis=basis, **options).fit(method, **SHORT_RUN)


def reloaded(fit, folder, **options):
    fit.save(folder / "fit.nc", **options)
    return lsb.load(folder / "fit.nc")


def assert_same(loaded, fit):
    assert repr(loaded) == repr(fit)
    assert (loaded.estimate.findings, loaded.estimate.seed) == (fit.estimate.findings, fit.estimate.seed)
    for result in (
        lambda one: one.series,
        lambda one: one.curves(simultaneous=True),
        lambda one: one.spectrum([0.1, 0.3], draws=40),
        lambda one: one.forecast(3, draws=40, random_seed=5),
        lambda one: one.forecast(2, draws=40),
        lambda one: one.idata,
    ):
        xr.testing.assert_identical(result(loaded), result(fit))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fitted().save(path)
    return path


@pytest.mark.parametrize("method", ["mle", "map", "laplace", "nuts"])
@pytest.mark.parametrize("process", FAMILIES, ids=repr)
def test_every_family_and_method_comes_back_identical(process, method, tmp_path, monkeypatch):
    from lsb_bayes.inference.nuts import Settings

    monkeypatch.setattr("lsb_bayes.results.stationarity._FOR_EVIDENCE", Settings(40, 2, 60))
    fit = fitted(noise(64), process, method, {"sigma": lsb.Polynomial(1)})
    loaded = reloaded(fit, tmp_path)
    assert_same(loaded, fit)
    assert loaded.stationarity(progressbar=False).to_dict() == fit.stationarity(progressbar=False).to_dict()
    assert loaded.log_evidence == fit.log_evidence


@quick(15)
@given(specs(gaps=True), st.integers(0, 2**62))
def test_any_model_comes_back(tmp_path_factory, spec, seed):
    theta = np.random.default_rng(seed).normal(0, 0.2, spec.size)
    fit = lsb.Fit(spec, Estimate("mle", seed, theta, np.eye(spec.size) / 100, ()))
    loaded = reloaded(fit, tmp_path_factory.mktemp("any"))
    assert (loaded.loglik, loaded.estimate.seed) == (fit.loglik, seed)
    xr.testing.assert_identical(loaded.curves(), fit.curves())


@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": lsb.Whittle(16, 8), "prior": lsb.FixedPrior(0.3)},
        {"likelihood": lsb.Dense(), "mean": None},
        {"prior": {"sigma": lsb.AdaptivePrior(0.2, decay=1)}, "mean": lsb.Fourier(1), "fs": 250},
    ],
)
def test_priors_and_likelihoods_come_back(options, tmp_path):
    fit = fitted(**options)
    loaded = reloaded(fit, tmp_path)
    assert (loaded.spec.priors, loaded.spec.likelihood) == (fit.spec.priors, fit.spec.likelihood)
    assert_same(loaded, fit)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-10-29", periods=80, freq="h", tz="Europe/Paris"),
        pd.date_range("2021-03-01", periods=80, freq="D", tz="+05:30"),
        pd.date_range("2021-03-01 00:00:00.000000001", periods=80, freq="ms"),
        pd.date_range("1100-01-31", periods=80, freq="ME", unit="s"),
        pd.Index(np.arange(80) / 4, name="days"),
    ],
    ids=["zone", "offset", "nanoseconds", "medieval", "numbers"],
)
def test_times_names_and_added_groups_come_back(index, tmp_path):
    y = pd.Series(noise(80, gaps=[7]), index, name="=<b>é\0")
    y.attrs["units"] = "mm since midnight"
    fit = fitted(y)
    fit.add_groups(draws=5)
    for name in ("observed_data", "prior_predictive"):
        assert "time" in fit.idata[name].coords
    loaded = reloaded(fit, tmp_path)
    assert_same(loaded, fit)
    assert loaded.idata["prior_predictive"]["time"].dtype == fit.idata["prior_predictive"]["time"].dtype
    assert xr.load_datatree(tmp_path / "fit.nc")["observed_data"]["y"].dtype == float


@pytest.mark.parametrize("unit", ["days", "hours", "minutes", "seconds"])
def test_other_readers_get_numbers_where_units_look_like_durations(unit, tmp_path):
    y = pd.Series(noise(80), pd.Index(np.arange(80) / 4, name=unit))
    y.attrs["units"] = unit
    fit = fitted(y)
    assert_same(reloaded(fit, tmp_path), fit)
    observed = xr.load_datatree(tmp_path / "fit.nc", decode_timedelta=True)["observed_data"]
    assert (observed["y"].dtype, observed["time"].dtype) == (float, float)
    np.testing.assert_array_equal(observed["time"], y.index)


def test_a_users_changes_to_idata_come_back(tmp_path):
    fit = fitted()
    fit.idata["posterior"]["twice"] = 2 * fit.idata["posterior"]["sigma"]
    fit.idata["mine/nested"] = xr.Dataset({"flag": ("k", [True, False])}, {"k": ["a", "b"]}, {"by": "me"})
    fit.idata["log_likelihood"]["total"] = fit.idata["log_likelihood"]["y"].sum("time")
    fit.idata.attrs["study"] = "pilot"
    assert_same(reloaded(reloaded(fit, tmp_path), tmp_path), fit)


@pytest.mark.parametrize("order", "CF")
def test_custom_bases_stay_shared_and_a_loaded_fit_does_everything(order, tmp_path):
    basis = lsb.Custom(lambda u: np.array(np.c_[u**0, np.sin(5 * u), u**2], order=order))
    fit = fitted(noise(120), basis=basis)
    loaded = reloaded(fit, tmp_path)
    assert loaded.basis["pacf1"] is loaded.basis["sigma"]
    assert_same(loaded, fit)
    xr.testing.assert_identical(*(one.backtest(origins=2, progressbar=False) for one in (loaded, fit)))
    assert repr(loaded.diagnose()) == repr(fit.diagnose())
    assert repr(loaded.stationarity("sigma", bootstrap=3)) == repr(fit.stationarity("sigma", bootstrap=3))
    assert_same(pickle.loads(pickle.dumps(loaded)), fit)


def test_a_users_basis_class_is_not_needed_to_load(tmp_path):
    @dataclass(frozen=True, repr=False)
    class Root(Basis):
        def __len__(self):
            return 2

        def departures(self, u):
            return np.sqrt(u)[:, None]

    fit = fitted(basis=Root())
    assert reloaded(fit, tmp_path).basis["sigma"] == Root()
    Root.__name__ = "_Forgotten"
    loaded = lsb.load(tmp_path / "fit.nc")
    assert repr(loaded.basis["sigma"]) == "Root()"
    xr.testing.assert_allclose(loaded.curves(), fit.curves(), rtol=1e-12)


@pytest.mark.parametrize("own", [True, False])
def test_a_search_comes_back(own, tmp_path):
    fit = fitted(method="mle")
    table = pd.DataFrame(
        {"process": ["AR(1)", "FD()"], "size": [7, 3], "nic": [0.1, np.nan], "ok": [True, False]}
    )
    tested = fit.spec if own else fit.spec.recast(lsb.AR(2), lsb.Spline(2))
    fit.search = Search(table.set_index("size") if own else table, "It won.", tested, np.log(2) * own)
    loaded = reloaded(fit, tmp_path)
    pd.testing.assert_frame_equal(loaded.search.table, fit.search.table)
    assert (loaded.search.tested is loaded.spec) == own
    assert loaded.stationarity().to_dict() == fit.stationarity().to_dict()
    assert_same(loaded, fit)


def test_a_finished_test_is_kept(tmp_path, monkeypatch):
    fit = fitted()
    tests = {key: fit.stationarity(key) for key in (None, "sigma", ("pacf1", "sigma"))}
    monkeypatch.delattr("lsb_bayes.results.stationarity.stationarity")
    loaded = reloaded(fit, tmp_path)
    for key, test in tests.items():
        assert repr(loaded.stationarity(key)) == repr(test)
        pd.testing.assert_series_equal(loaded.stationarity(key).sensitivity, test.sensitivity)


def test_arviz_opens_the_file_by_itself(tmp_path):
    import arviz as az

    fit = fitted(method="nuts")
    fit.save(tmp_path / "plain.nc")
    with az.from_netcdf(tmp_path / "plain.nc") as tree:
        assert set(tree.children) == {"posterior", "sample_stats", "observed_data", "lsb_bayes"}
        pd.testing.assert_frame_equal(az.summary(tree), az.summary(fit.idata))
    fit.save(tmp_path / "bulky.nc", log_likelihood=True)
    with az.from_netcdf(tmp_path / "bulky.nc") as tree:
        xr.testing.assert_equal(tree["log_likelihood"]["y"], fit.idata["log_likelihood"]["y"])


def test_defaults_are_spelled_out(saved):
    with h5py.File(saved) as file:
        record = json.loads(file["lsb_bayes"].attrs["record"])
    assert (
        record["model"]["priors"]["sigma"] == f"AdaptivePrior(scale=0.5, decay={lsb.AdaptivePrior().decay})"
    )


@pytest.fixture
def turn_the_conditioning(monkeypatch):
    """From the call on, bases are conditioned as another LAPACK might."""
    original = design.condition

    def turned(basis, length, lags):
        plain, turn = original(basis, length, lags), np.eye(len(basis))
        if len(basis) > 1:
            turn[1:, 1:] = (
                -stats.special_ortho_group.rvs(len(basis) - 1, random_state=1) if len(basis) > 2 else -1
            )
        return dataclasses.replace(plain, rows=turn @ plain.rows, to_written=plain.to_written @ turn.T)

    return lambda: monkeypatch.setattr(design, "condition", turned)


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_other_internal_coordinates_are_converted(method, tmp_path, turn_the_conditioning):
    fit = fitted(
        method=method, basis={"pacf": lsb.Fourier(1), "sigma": lsb.Spline(4)}, mean=lsb.Polynomial(1)
    )
    fit.save(tmp_path / "fit.nc")
    turn_the_conditioning()
    loaded = lsb.load(tmp_path / "fit.nc")
    assert not np.allclose(loaded.estimate.theta, fit.estimate.theta, atol=0.01)
    assert loaded.loglik == pytest.approx(fit.loglik, rel=1e-12)
    np.testing.assert_allclose(loaded.cov, fit.cov, atol=1e-12)
    xr.testing.assert_allclose(loaded.curves(), fit.curves(), rtol=1e-10)
    xr.testing.assert_allclose(loaded.idata["posterior"].dataset, fit.idata["posterior"].dataset, rtol=1e-9)


def test_a_flipped_byte_anywhere_is_found(saved, tmp_path):
    contents = saved.read_bytes()
    for position in range(0, len(contents) - 100, 211):
        damaged = bytearray(contents)
        damaged[position] ^= 1 << position % 8
        (tmp_path / "bad.nc").write_bytes(damaged)
        with pytest.raises(ValueError, match=r"bad\.nc: it is damaged"):
            lsb.load(tmp_path / "bad.nc")


@pytest.mark.parametrize("fraction", [0.001, 0.1, 0.5, 0.99])
def test_a_truncated_file_is_refused(fraction, saved, tmp_path):
    contents = saved.read_bytes()
    (tmp_path / "cut.nc").write_bytes(contents[: int(fraction * len(contents))])
    with pytest.raises(ValueError, match="damaged or incomplete"):
        lsb.load(tmp_path / "cut.nc")


def test_a_copy_by_xarray_loads_unless_the_fit_was_altered(saved, tmp_path):
    xr.load_datatree(saved).to_netcdf(tmp_path / "copy.nc")
    assert_same(lsb.load(tmp_path / "copy.nc"), lsb.load(saved))
    with h5py.File(tmp_path / "copy.nc", "r+") as file:
        file["lsb_bayes/theta"][0] += 1e-9
    with pytest.raises(ValueError, match="checksum"):
        lsb.load(tmp_path / "copy.nc")


def test_newer_and_foreign_files_are_refused(saved, tmp_path):
    path = tmp_path / "other.nc"
    path.write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs.modify("lsb_bayes_format", storage.FORMAT_VERSION + 1)
    with pytest.raises(
        ValueError, match=rf"format {storage.FORMAT_VERSION + 1}, from a newer lsb_bayes.*Upgrade"
    ):
        lsb.load(path)
    xr.Dataset({"y": ("t", [1.0, 2.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a saved fit"):
        lsb.load(path)
    for contents, reason in [
        (b"", "empty"),
        (b"1,2\n3,4\n", "not a saved"),
        (pickle.dumps([1]), "not a saved"),
    ]:
        path.write_bytes(contents)
        with pytest.raises(ValueError, match=reason):
            lsb.load(path)
    with pytest.raises(FileNotFoundError):
        lsb.load(tmp_path / "absent.nc")
    with pytest.raises(TypeError, match="file's name"):
        lsb.load(3)


def test_text_in_the_file_is_never_evaluated(tmp_path, monkeypatch):
    fit, mark = fitted(), tmp_path / "ran"
    facts, arrays = storage.to_record(fit)
    facts["model"]["process"] = f"AR(open({str(mark)!r}, 'w').write('1'))"
    monkeypatch.setattr(storage, "to_record", lambda _: (facts, arrays))
    with pytest.raises(ValueError, match="cannot be rebuilt"):
        reloaded(fit, tmp_path)
    assert not mark.exists()


def test_the_file_is_closed_and_not_needed_after_loading(tmp_path):
    import psutil  # comes with Dask

    fit = fitted()
    fit.add_groups("prior", draws=5)
    loaded = reloaded(fit, tmp_path)
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]
    (tmp_path / "fit.nc").write_bytes(b"gone")
    assert_same(loaded, fit)


def test_a_failed_or_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    fit, path = fitted(), tmp_path / "fit.nc"
    path.write_bytes(b"old")
    spoiled = lsb.Fit(fit.spec, dataclasses.replace(fit.estimate))
    spoiled.idata["mine"] = xr.Dataset(attrs={"settings": {"a": 1}})
    with pytest.raises(ValueError, match="added to idata"):
        spoiled.save(path)

    write, finished = xr.DataTree.to_netcdf, []

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        finished.append(write(*arguments, **options))

    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit.save(path)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert finished  # Ctrl-C inside xarray can leave its locks held
    assert os.listdir(tmp_path) == ["fit.nc"]
    assert path.read_bytes() == b"old"


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_noise_transform_differences_and_outliers_are_kept(method, tmp_path):
    y = np.exp(noise(120).cumsum() / 50)
    choices = {
        "noise": lsb.GARCH(lsb.StudentT()),
        "transform": 0.25,
        "difference": (1, 4),
        "outliers": [30, 71],
    }
    fit = fitted(y, lsb.SARMA((1, 0), (0, 1), 4), method, lsb.Constant(), **choices)
    loaded = reloaded(fit, tmp_path)
    assert_same(loaded, fit)
    assert {name: getattr(loaded, name) for name in choices} | {"outliers": list(loaded.outliers)} == choices
