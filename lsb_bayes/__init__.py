"""Bayesian locally stationary basis processes: time series whose dependence changes over time.

>>> import lsb_bayes as lsb
>>> fit = lsb.Model(lsb.datasets.load("nile"), lsb.FD(), basis=lsb.Spline(3)).fit("laplace")
>>> fit.stationarity().df
4
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lsb_bayes._support import former_paths

if TYPE_CHECKING:
    from lsb_bayes import explore
    from lsb_bayes._support.checks import FitWarning
    from lsb_bayes.batch.many import fit_many
    from lsb_bayes.core.bases import (
        Bends,
        Breaks,
        BSpline,
        Calendar,
        Constant,
        Covariates,
        Custom,
        Fourier,
        Leeway,
        Piecewise,
        Polynomial,
        Seasonal,
        Spline,
        Trend,
        Wavelet,
    )
    from lsb_bayes.core.noise import GARCH, Gaussian, StudentT
    from lsb_bayes.core.observation import NegativeBinomial, Noisy, Poisson
    from lsb_bayes.core.processes import AR, ARFIMA, ARMA, EXP, FD, FEXP, MA, SARMA, WhiteNoise
    from lsb_bayes.core.vector import VAR
    from lsb_bayes.data import datasets
    from lsb_bayes.data.readers import ReadError, ReadWarning, read, read_all
    from lsb_bayes.fits.comparison import compare
    from lsb_bayes.fits.fit import Fit
    from lsb_bayes.graph.curve_prior import curve_prior
    from lsb_bayes.graph.distribution import LocallyStationary
    from lsb_bayes.graph.priors import Priors
    from lsb_bayes.kernels.lanes import load
    from lsb_bayes.likelihood.likelihoods import Dense, LevinsonDurbin, Whittle
    from lsb_bayes.model import Model
    from lsb_bayes.modelling.priors import AdaptivePrior, FixedPrior
    from lsb_bayes.own_model import compute_log_likelihood, from_pymc
    from lsb_bayes.results.every_draw import bands
    from lsb_bayes.search.auto import auto
    from lsb_bayes.search.select import select
    from lsb_bayes.simulation import simulate

__version__ = "0.1.0"
former_paths.install()

__all__ = [
    "AR",
    "ARFIMA",
    "ARMA",
    "EXP",
    "FD",
    "FEXP",
    "GARCH",
    "MA",
    "SARMA",
    "VAR",
    "AdaptivePrior",
    "BSpline",
    "Bends",
    "Breaks",
    "Calendar",
    "Constant",
    "Covariates",
    "Custom",
    "Dense",
    "Fit",
    "FitWarning",
    "FixedPrior",
    "Fourier",
    "Gaussian",
    "Leeway",
    "LevinsonDurbin",
    "LocallyStationary",
    "Model",
    "NegativeBinomial",
    "Noisy",
    "Piecewise",
    "Poisson",
    "Polynomial",
    "Priors",
    "ReadError",
    "ReadWarning",
    "Seasonal",
    "Spline",
    "StudentT",
    "Trend",
    "Wavelet",
    "WhiteNoise",
    "Whittle",
    "auto",
    "bands",
    "compare",
    "compute_log_likelihood",
    "curve_prior",
    "datasets",
    "explore",
    "fit_many",
    "from_pymc",
    "load",
    "read",
    "read_all",
    "select",
    "simulate",
]  # fmt: skip

# Names load on first use, so that importing the package costs nothing and PyMC loads only when needed.
_NAMES_BY_MODULE = {
    "core.bases": "BSpline Bends Breaks Calendar Constant Covariates Custom Fourier Leeway Piecewise Polynomial "
    "Seasonal Spline Trend Wavelet",
    "_support.checks": "FitWarning",
    "likelihood.likelihoods": "Dense LevinsonDurbin Whittle",
    "core.processes": "AR ARFIMA ARMA EXP FD FEXP MA SARMA WhiteNoise",
    "core.vector": "VAR",
    "core.noise": "GARCH Gaussian StudentT",
    "core.observation": "NegativeBinomial Noisy Poisson",
    "graph.curve_prior": "curve_prior",
    "graph.distribution": "LocallyStationary",
    "graph.priors": "Priors",
    "own_model": "compute_log_likelihood from_pymc",
    "modelling.priors": "AdaptivePrior FixedPrior",
    "fits.comparison": "compare",
    "results.every_draw": "bands",
    "fits.fit": "Fit",
    "fits.saving.loading": "load",
    "search.auto": "auto",
    "batch.many": "fit_many",
    "model": "Model",
    "data.readers": "ReadError ReadWarning read read_all",
    "search.select": "select",
    "simulation": "simulate",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "explore", "workflows"):
        return import_module(f"{__name__}.{name}")
    if name in _MODULE_OF:
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
