"""A fit saved in any released format must open whole in every later release. Never write its two files again.

The series is simulated. Running this file makes the pair for a new format, and refuses to replace one.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsb_bayes as lsb
from lsb_bayes.fits.saving.storage import FORMAT_VERSION

DATA = Path(__file__).parents[1] / "records"
FORMATS = sorted(int(path.stem.rpartition("_")[2]) for path in DATA.glob("fit_format_*.nc"))


def words(fit):
    test, series = fit.stationarity(), fit.spec.series
    return {
        "model": [fit.method, repr(fit.process), *map(repr, fit.basis.values()), repr(fit.spec.likelihood)],
        "priors": [[type(prior).__name__, prior.scale] for prior in fit.spec.priors.values()],
        "series": [series.name, series.units, str(series.time.tz), *map(str, series.time[[0, -1]])],
        "gaps": np.flatnonzero(np.isnan(series.values)).tolist(),
        "future": list(map(str, fit.forecast(2, draws=20).indexes["time"])),
        "seed": fit.estimate.seed,
        "findings": [[one.check, one.ok, one.message] for one in fit.estimate.findings],
        "search": [fit.search.reason, repr(fit.search.tested.process), *fit.search.table["process"]],
        "test": [test.model, test.conclusion, test.df, *test.curves, *test.notes],
        "groups": sorted(fit.idata.children),
    }


def numbers(fit):
    test, time = fit.stationarity(), fit.spec.series.time[[0, 50, -1]]
    curves = fit.curves(time=time)
    values = {
        "coef": np.concatenate(list(fit.coef.values())),
        "sd": np.sqrt(np.diag(fit.cov)),
        "criteria": [fit.loglik, fit.log_evidence, fit.log_evidence_se, fit.search.log_penalty],
        "curves": [curves[name] for name in ("lower", "estimate", "upper")],
        "spectrum": fit.spectrum([0.1, 0.4], time=time).estimate,
        "test": [test.statistic, test.p_value, test.log_bf10, *test.sensitivity],
        "search": fit.search.table["score"],
        "tau": fit.idata["posterior"]["tau"].mean(("chain", "draw")),
        "energy": fit.idata["sample_stats"]["energy"].mean(),
        "log_likelihood": fit.idata["log_likelihood"]["y"].mean(),
        "replicates": fit.idata["posterior_predictive"]["y"].mean("time"),
    }
    if fit.search.odds:
        values["members"] = [fit.search.odds.log_bf10, *(one.weight for one in fit.members)]
        values["breaks"] = fit.break_probability()[95:105]
    return {name: np.ravel(one).tolist() for name, one in values.items()}


def test_every_earlier_format_has_its_record():
    assert set(FORMATS) >= set(range(1, FORMAT_VERSION))


@pytest.mark.parametrize("version", FORMATS)
def test_a_fit_from_an_earlier_release_opens_whole(version, tmp_path):
    recorded = json.loads((DATA / f"fit_format_{version}.json").read_text())
    fit = lsb.load(DATA / f"fit_format_{version}.nc")
    fit.save(tmp_path / "again.nc")
    for one in (fit, lsb.load(tmp_path / "again.nc")):
        assert words(one) == recorded["words"]
        for name, values in numbers(one).items():
            np.testing.assert_allclose(values, recorded["numbers"][name], rtol=1e-7, err_msg=name)
    written = xr.load_datatree(DATA / f"fit_format_{version}.nc")["posterior"]
    xr.testing.assert_allclose(fit.idata["posterior"].dataset, written.dataset, rtol=1e-7)

    fit._tests.clear()  # so that the model to test is put to work too
    assert fit.stationarity(progressbar=False).statistic == pytest.approx(
        recorded["numbers"]["test"][0], abs=1e-3
    )


def of_study(fit):
    rest, task = {"condition": "rest"}, {"condition": "task"}
    values = {
        "population": fit.contrast(rest, task, (0, 0.2)).to_dataarray(),
        "subject": fit.sel(subject="S1").contrast(rest, task, (0, 0.2)).to_dataarray(),
        "summary": fit.summary(),
    }
    return {name: np.ravel(one).tolist() for name, one in values.items()}


def test_a_study_from_format_5_opens_whole():
    fit, recorded = (
        lsb.load(DATA / "study_format_5.nc"),
        json.loads((DATA / "study_format_5.json").read_text()),
    )
    assert (fit.spec.grouping.by, fit.spec.grouping.pool) == (("condition",), ("subject",))
    for name, values in of_study(fit).items():
        np.testing.assert_allclose(values, recorded[name], rtol=1e-5, err_msg=name)


def of_measured(fit):
    values = {"signal": fit.signal(draws=20)["estimate"], "summary": fit.summary(), "loglik": fit.loglik}
    values |= {"time": fit.spec.series.measured.time, "known": fit.spec.observation.per_value}
    return {name: np.ravel(one).tolist() for name, one in values.items()}


def test_counts_at_irregular_times_from_format_6_open_whole():
    fit, recorded = (
        lsb.load(DATA / "counts_format_6.nc"),
        json.loads((DATA / "counts_format_6.json").read_text()),
    )
    assert isinstance(fit.spec.observation, lsb.NegativeBinomial)
    for name, values in of_measured(fit).items():
        np.testing.assert_allclose(values, recorded[name], rtol=1e-5, err_msg=name)


def make():
    path = DATA / f"fit_format_{FORMAT_VERSION}.nc"
    if path.exists():
        raise SystemExit(f"{path} exists, and must stay as it is.")
    coef = {"pacf1": [1.5, -1.0], "sigma": [0.0, 1.0], "mean": [10.0, 0.0]}
    values = np.array(lsb.simulate(lsb.AR(1), coef, 160, basis=lsb.Polynomial(1), random_seed=1))
    values[[5, 70, 71, 72]] = np.nan
    y = pd.Series(values, pd.date_range("2021-10-28", periods=160, freq="h", tz="Europe/Paris"), name="débit")
    y.attrs["units"] = "m³/s"
    y[100:] += 8
    fit = lsb.auto(y, processes=[lsb.AR(1), lsb.FD()], draws=50, chains=2, random_seed=1)
    fit.add_groups("posterior_predictive", draws=2)
    recorded = {"words": words(fit), "numbers": numbers(fit)}
    fit.save(path)
    path.with_suffix(".json").write_text(json.dumps(recorded, indent=1) + "\n")


if __name__ == "__main__":
    make()
