"""Seeded fits whose results, saved files and pickles were recorded with release 0.1.0.

Running this file under that release wrote tests/records/release. It refuses to replace the record.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import lsb_bayes as lsb

RECORD = Path(__file__).parents[1] / "records" / "release"
KEPT = ("gaps-laplace", "ar-mle")

MODELS = {
    "ar": (lsb.AR(3), [], {}),
    "arma": (lsb.ARMA(1, 1), [], {"mean": lsb.Spline(3)}),
    "exp": (lsb.EXP(2), [], {"prior": lsb.FixedPrior()}),
    "fd": (lsb.FD(), [], {"mean": None}),
    "arfima": (lsb.ARFIMA(1, 0), [], {"likelihood": lsb.LevinsonDurbin(50)}),
    "gaps": (lsb.MA(2), [0, 40, 41, 42, 90, 299], {}),
    "whittle": (lsb.AR(1), [], {"likelihood": lsb.Whittle()}),
}
CASES = [f"{name}-{method}" for name in MODELS for method in ("mle", "map", "laplace")]


def fit_case(case):
    name, method = case.split("-")
    process, gaps, options = MODELS[name]
    shocks = np.random.default_rng(7).standard_normal(302)
    y = (shocks[2:] + 0.4 * shocks[1:-1] + 0.15 * shocks[:-2]) * np.linspace(2, 3, 300)
    y[gaps] = np.nan
    return lsb.Model(y, process, basis=lsb.Spline(3), **options).fit(method, random_seed=1, draws=20)


def results(fit):
    curves = fit.curves(time=[0, 150, 299])
    values = {
        "coef": np.concatenate(list(fit.coef.values())),
        "sd": np.sqrt(np.diag(fit.cov)),
        "criteria": [fit.loglik, fit.nic, fit.log_evidence],
        "curves": [curves["lower"], curves["upper"]],
        "spectrum": fit.spectrum([0.1, 0.4], time=[150]).estimate,
        "residuals": fit.residuals()[43:48],
        "forecast": fit.forecast(3, draws=20).estimate,
    }
    return {name: np.ravel(one).tolist() for name, one in values.items()}


def public_names():
    """Every class and function of the manual's reference, by its dotted path."""
    page = (Path(lsb.__file__).parents[1] / "docs" / "api.md").read_text()
    return [line[4:] for line in page.splitlines() if line.startswith("::: ")]


if __name__ == "__main__":
    if (RECORD / "results.json").exists():
        sys.exit(f"{RECORD} must stay as it is.")
    warnings.simplefilter("ignore")
    fits = {case: fit_case(case) for case in CASES}
    for case in KEPT:
        (RECORD / f"{case}.pickle").write_bytes(pickle.dumps(fits[case]))
        fits[case].save(RECORD / f"{case}.nc")
    recorded = {case: results(fit) for case, fit in fits.items()} | {"paths": public_names()}
    (RECORD / "results.json").write_text(json.dumps(recorded) + "\n")
