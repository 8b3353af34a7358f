"""A program written for release 0.1.0 gives the same results, and what it saved opens."""

import json
import pickle
import pkgutil
from importlib import import_module

import numpy as np
import plain
import pytest
from release_cases import CASES, KEPT, RECORD, fit_case, results

import lsb_bayes as lsb
from lsb_bayes._support.former_paths import GATHERED, TODAY

RECORDED = json.loads((RECORD / "results.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::lsb_bayes.FitWarning")


def assert_as_recorded(fit, case, tolerance, but=()):
    for name, values in results(fit).items():
        if name not in but:
            np.testing.assert_allclose(
                values, RECORDED[case][name], rtol=tolerance, atol=tolerance, err_msg=name
            )


@pytest.mark.parametrize("path", RECORDED["paths"])
def test_a_path_of_the_manual_gives_the_public_object(path):
    found, name = pkgutil.resolve_name(path), path.rpartition(".")[2]
    assert found.__name__.endswith(name)
    assert found is getattr(lsb, name, found)


@pytest.mark.parametrize("former", sorted(TODAY.keys() - {"workflows"}))
def test_a_former_module_is_todays(former):
    assert import_module(f"lsb_bayes.{former}") is import_module(f"lsb_bayes.{TODAY[former]}")


@pytest.mark.parametrize("former", sorted(GATHERED))
def test_a_module_that_was_shared_out_can_still_be_imported(former):
    module = import_module(f"lsb_bayes.{former}")
    for today in GATHERED[former].split():
        assert {one for one in dir(import_module(f"lsb_bayes.{today}")) if one[0] != "_"} <= set(dir(module))


@pytest.mark.parametrize("case", [case for case in CASES if case != "fd-mle"])
def test_seeded_results_are_unchanged(case):
    assert_as_recorded(fit_case(case), case, 1e-5)


def test_near_a_limit_only_the_mles_covariance_has_changed():
    """The release inverted the expected information there too, and its bands fell short. It is now the observed."""
    fit = fit_case("fd-mle")
    assert any("delta close to the boundary" in one for one in fit.warnings)
    assert_as_recorded(fit, "fd-mle", 1e-5, but=("sd", "curves"))

    model = lsb.Model(fit.series, fit.process, basis=lsb.Spline(3), mean=None)
    expected = np.linalg.inv(len(fit.series) * model.fisher(fit.coef))
    np.testing.assert_allclose(np.sqrt(np.diag(expected)), RECORDED["fd-mle"]["sd"], rtol=1e-3)

    def gradient(at):
        return plain.numerical_gradient(lambda c: model.loglik({"delta": c[:3], "sigma": c[3:]}), at, 1e-3)

    hessian = plain.numerical_gradient(gradient, np.concatenate(list(fit.coef.values())), 1e-3)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("case", KEPT)
def test_a_saved_fit_opens(case):
    assert_as_recorded(lsb.load(RECORD / f"{case}.nc"), case, 1e-8)


@pytest.mark.parametrize("case", KEPT)
def test_a_pickled_fit_opens(case):
    fit = pickle.loads((RECORD / f"{case}.pickle").read_bytes())
    assert_as_recorded(fit, case, 1e-8)
    assert fit.stationarity().df == lsb.load(RECORD / f"{case}.nc").stationarity().df
