"""Each measurement returns plain figures. `run.py` gives each one a process of its own."""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import PAPER, curves_for, eeg, fastest, gradient_of, once, peak_megabytes

import lsb_bayes as lsb

QUIET = {"progressbar": False}


def _sampled(draw):
    import arviz as az
    import nutpie  # noqa: F401  (imports are timed apart)

    posterior, seconds = once(draw)
    ess = az.ess(posterior)
    return {"seconds": seconds, "ess": min(float(ess[name].min()) for name in ess.data_vars)}


def baseline_sampling(seed=1):
    import baseline

    x = eeg()
    return _sampled(lambda: baseline.posterior(x, int(seed)))


def our_sampling(prior="FixedPrior", seed=1):
    x, prior = eeg(), getattr(lsb, prior)(0.5)
    return _sampled(
        lambda: (
            lsb.Model(x, lsb.AR(18), prior=prior, **PAPER)
            .fit(chains=2, random_seed=int(seed), **QUIET)
            .idata.posterior
        )
    )


def plain_pymc_sampling():
    """`pm.sample` with nothing set, under the default prior. The time includes building and linking the graph."""
    import pymc as pm

    x, runs = eeg(), []

    def draw():
        runs.append(
            pm.sample(chains=2, cores=2, random_seed=1, model=lsb.Model(x, lsb.AR(18), **PAPER).pymc, **QUIET)
        )
        return runs[0].posterior

    return _sampled(draw) | {"divergences": int(runs[0].sample_stats["diverging"].sum())}


def study(copies):
    """The EEG of mental arithmetic, with each subject taken so many times: a Laplace fit and its contrast."""
    import xarray as xr

    eeg = xr.load_dataarray(Path(os.environ["LSB_BAYES_DATA"], "arithmetic.nc"))
    eeg = xr.concat([eeg.assign_coords(subject=eeg.subject + str(i)) for i in range(int(copies))], "trial")

    def run(y):
        model = lsb.Model(y, lsb.AR(12), basis=lsb.Constant(), by="condition", pool="subject")
        return model.fit("laplace", **QUIET).contrast(
            {"condition": "rest"}, {"condition": "arithmetic"}, (8, 13)
        )

    run(eeg[:6])  # which loads the kernels
    return {"seconds": once(lambda: run(eeg))[1], "megabytes": peak_megabytes()}


def pymc_gradient():
    import baseline

    def compiled(model):
        function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        point = np.concatenate([np.ravel(value) for value in model.initial_point().values()])
        point = point + np.random.default_rng(0).normal(0, 0.1, len(point))
        return lambda: function(point)

    ours = lsb.Model(eeg(), lsb.AR(18), prior=lsb.FixedPrior(), **PAPER).pymc
    return dict(
        zip(("ours", "baseline"), fastest(compiled(ours), compiled(baseline.model(eeg()))), strict=True)
    )


def searches():
    x, orders, sizes = eeg(), [lsb.AR(p) for p in range(8, 21)], [lsb.Spline(size) for size in range(2, 9)]
    lsb.select(x[:300], lsb.AR(1), lsb.Spline(2), **QUIET)
    grid = once(lambda: lsb.select(x, orders, sizes, mean=None, **QUIET))[1]
    processes = [lsb.AR(2), lsb.AR(6), lsb.MA(1), lsb.ARMA(1, 1), lsb.FD(), lsb.ARFIMA(1, 0)]
    series = [
        lsb.simulate(one, curves_for(one), 1024, basis=lsb.Spline(4), random_seed=1) for one in processes
    ]
    lsb.auto(series[-1][:300], method="laplace", **QUIET)
    seconds = [once(lambda y=y: lsb.auto(y, method="laplace", **QUIET))[1] for y in [*series, x[:1024]]]
    return {"grid": grid, "auto_median": np.median(seconds), "auto_slowest": max(seconds)}


def measured_gradients(order):
    """Of one autoregression on 4096 values, as they are and as measured."""
    process, basis, rng = lsb.AR(int(order)), lsb.Spline(4), np.random.default_rng(0)
    x = lsb.simulate(process, curves_for(process), 4096, basis=basis, random_seed=0)
    x = x / x.std()
    cases = {
        "exact values": (x, None),
        "errors": (x + 0.5 * rng.standard_normal(len(x)), lsb.Noisy()),
        "Poisson counts": (rng.poisson(np.exp(1 + x / 2)), lsb.Poisson()),
        "negative binomial counts": (
            rng.negative_binomial(5, 5 / (5 + np.exp(1 + x / 2))),
            lsb.NegativeBinomial(),
        ),
    }
    fits = [
        lsb.Model(y, process, basis=basis, observation=one).fit("map", **QUIET) for y, one in cases.values()
    ]
    seconds = fastest(*(lambda fit=fit: fit.spec.evaluate(fit.estimate.theta) for fit in fits))
    return dict(zip(cases, seconds, strict=True))


def irregular_fits():
    import pandas as pd

    def fit_of(length):
        x = lsb.simulate(lsb.AR(1), {"pacf1": 4, "sigma": 0}, 8 * length, basis=lsb.Constant(), random_seed=0)
        rng = np.random.default_rng(0)
        at = np.sort(rng.choice(len(x), length, replace=False))
        y = pd.Series(x[at] + rng.standard_normal(length), at + rng.uniform(0, 0.5, length))
        return lambda: lsb.Model(y, lsb.AR(2), observation=lsb.Noisy(1.0)).fit("laplace", **QUIET)

    return fastest(fit_of(100_000), fit_of(10_000)).tolist()


def arma_mle():
    from statsmodels.tsa.arima.model import ARIMA

    y = lsb.simulate(
        lsb.ARMA(2, 2), curves_for(lsb.ARMA(2, 2), 1), 10_000, basis=lsb.Constant(), random_seed=0
    )
    ours, theirs = fastest(
        lambda: lsb.Model(y, lsb.ARMA(2, 2), basis=lsb.Constant()).fit("mle", **QUIET),
        lambda: ARIMA(y, order=(2, 0, 2)).fit(),
    )
    return {"ours": ours, "statsmodels": theirs}


def families():
    cases = [
        (lsb.AR(18), None),
        (lsb.FD(), None),
        (lsb.MA(2), None),
        (lsb.ARMA(2, 2), None),
        (lsb.EXP(4), None),
    ]
    cases += [(lsb.ARFIMA(1, 1), 200), (lsb.FEXP(2), 200)]
    seconds = fastest(*(gradient_of(process, 4096, memory) for process, memory in cases))
    return {repr(process): one for (process, _), one in zip(cases, seconds, strict=True)}


def exact_arfima():
    import numba

    from lsb_bayes.kernels.predictors.autocovariance import autocovariances

    @numba.njit(fastmath=True)
    def plain(covariances, x):
        """The value alone, by a whole Levinson-Durbin recursion at every time."""
        value, phi, old = 0.0, np.zeros(len(x)), np.zeros(len(x))
        for t in range(len(x)):
            covariance, var = covariances[t], covariances[t, 0]
            for n in range(t):
                kappa = covariance[n + 1]
                for j in range(n):
                    kappa -= phi[j] * covariance[n - j]
                kappa /= var
                phi, old = old, phi
                for j in range(n):
                    phi[j] = old[j] - kappa * old[n - 1 - j]
                phi[n], var = kappa, var * (1 - kappa**2)
            error = x[t]
            for j in range(t):
                error -= phi[j] * x[t - 1 - j]
            value -= 0.5 * (np.log(2 * np.pi * var) + error**2 / var)
        return value

    process, basis = lsb.ARFIMA(1, 1), lsb.Spline(4)
    coef = curves_for(process) | {"sigma": np.zeros(4)}
    y = lsb.simulate(process, coef, 4096, basis=basis, random_seed=0)
    model = lsb.Model(y, process, basis=basis, mean=None)
    eta = basis.matrix(4096) @ np.array(list(coef.values())[:-1]).T
    covariances = autocovariances(eta, process.shape(), np.arange(4096))
    plain(covariances[:9], y[:9])
    value, seconds = once(lambda: plain(covariances, y))
    assert abs(value - model.loglik(coef)) < 1e-5
    return {"plain": seconds, "ours": fastest(lambda: model.loglik(coef))[0]}


def exact_growth(length):
    function = gradient_of(lsb.ARFIMA(1, 1), int(length))
    gradient_of(lsb.ARFIMA(1, 1), 100)()
    before = peak_megabytes()
    return {"seconds": fastest(function, budget=0.5)[0], "megabytes": peak_megabytes() - before}


def long_fit(length):
    y = lsb.simulate(lsb.AR(10), curves_for(lsb.AR(10)), int(length), basis=lsb.Spline(4), random_seed=0)
    lsb.Model(y[:1000], lsb.AR(10)).fit("laplace", **QUIET)
    seconds = once(lambda: lsb.Model(y, lsb.AR(10)).fit("laplace", **QUIET))[1]
    return {"seconds": seconds, "megabytes": peak_megabytes()}


def long_spectrum():
    y = lsb.simulate(lsb.AR(4), curves_for(lsb.AR(4)), 100_000, basis=lsb.Spline(4), random_seed=0)
    fit = lsb.Model(y, lsb.AR(4)).fit("laplace", draws=4000, random_seed=0, **QUIET)
    return {"seconds": once(lambda: fit.spectrum(draws=4000))[1], "megabytes": peak_megabytes()}


def batch():
    import batch_workers

    return batch_workers.measure()


def scaling():
    """Milliseconds for a value and gradient, by family and length."""
    cases = [(lsb.AR(p), None) for p in (2, 18, 60)] + [(lsb.MA(q), None) for q in (2, 8)]
    cases += [(lsb.ARMA(2, 2), None), (lsb.EXP(2), None), (lsb.EXP(8), None), (lsb.FD(), None)]
    cases += [(one, memory) for one in (lsb.ARFIMA(1, 1), lsb.FEXP(2)) for memory in (200, None)]
    return {
        f"{process!r}{f', memory={memory}' * bool(memory)}": [
            1000 * fastest(gradient_of(process, length, memory), budget=0.3)[0]
            for length in (1024, 4096, 16384)
        ]
        for process, memory in cases
    }


def the_wait():
    """Seconds for each step of a first analysis of the Kobe series."""
    import io

    import matplotlib as mpl

    mpl.use("Agg")
    steps = {
        "import": once(lambda: lsb.Model)[1],
        "import nutpie and ArviZ": once(lambda: __import__("nutpie"))[1],
    }
    y = lsb.datasets.load("kobe")
    steps["search"] = once(lambda: lsb.auto(y, method="laplace", **QUIET))[1]
    fit, seconds = once(lambda: lsb.auto(y, random_seed=1, **QUIET))
    steps["NUTS and evidence"] = seconds - steps["search"]
    steps["stationarity()"] = once(lambda: fit.stationarity(**QUIET))[1]
    steps["plot()"] = once(lambda: fit.plot().savefig(io.BytesIO()))[1]
    steps |= {f"{name}()": once(getattr(fit, name))[1] for name in ("diagnose", "curves", "spectrum")}
    return steps


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
