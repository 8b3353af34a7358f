"""Describing a model and fitting it."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lsb_bayes._support.checks import PACKAGE, Array, FitWarning, Seed
from lsb_bayes._support.executors import running_on
from lsb_bayes._support.printing import Block, Printable
from lsb_bayes.core.bases import Basis, Constant, Spline
from lsb_bayes.core.bases.local import as_written
from lsb_bayes.core.noise import Gaussian, Noise
from lsb_bayes.core.observation import Observation
from lsb_bayes.core.processes import Process
from lsb_bayes.data.gathering import gather
from lsb_bayes.data.grouping import Grouping
from lsb_bayes.data.transforms import Transform
from lsb_bayes.fits.channels import fit_from
from lsb_bayes.fits.drawn_curves import PriorPredictive
from lsb_bayes.fits.fit import Fit, announced
from lsb_bayes.inference import costs
from lsb_bayes.inference.estimate import NOT_SAMPLED, Options
from lsb_bayes.inference.fitting import posterior
from lsb_bayes.inference.summed_breaks import from_pymc_draws, pymc_model
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin, Likelihood
from lsb_bayes.modelling.building import MAX_COEFFICIENTS, specify
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import Bases, PriorChoice, Specification
from lsb_bayes.modelling.structure import families, refuse_unplaced
from lsb_bayes.modelling.words import describe_model
from lsb_bayes.results.code import python

if TYPE_CHECKING:
    import pymc as pm


class Model(Printable):
    """A locally stationary process for one series: each parameter is a curve over time, on a basis.

    Parameters
    ----------
    y
        A list, array, pandas Series or DataArray, shaped (T,). NaN is missing. Dates, units and `attrs["fs"]`
        carry through to every result. Several channels or trials come as a DataFrame, a DataArray with the
        dimensions `channel` or `trial`, or MNE's Raw or Epochs. Channels need a `VAR`; trials take any family.
    process
        The family, such as `AR(8)` or `FD()`.
    basis
        One basis for every curve but the mean, or a dict by curve or group, such as
        `{"pacf": Spline(4), "sigma": Spline(7)}`. The most specific key wins; a curve not named is constant.
        `Spline(4) + Breaks()` adds jumps at unknown times.
    mean
        The mean's basis, such as `Spline(6) + Seasonal(12) + Covariates(rain)`, or None for a mean of zero.
    fs
        Samples per unit of time. If the times of `y` are irregular, the rate of the grid that the process runs on.
    prior
        `AdaptivePrior()`, `FixedPrior()`, or a dict of them as for `basis`; a curve not named has the default.
        `Priors(...)` takes PyMC distributions.
    likelihood
        `LevinsonDurbin()`, `Whittle()` or `Dense()`.
    noise
        The law of the standardised innovations: `Gaussian()`, `StudentT()` or `GARCH(StudentT())`.
    outliers
        True to find isolated wild values, or their times. They are integrated out like gaps: see `Fit.outliers`.
    transform
        "log", "sqrt" or a Box-Cox power. The curves describe the transformed series.
    difference
        A lag or a tuple of lags: 1 is the first difference, and (1, 12) also the seasonal one. The mean is then
        the drift, but for its seasons and covariates, which are differenced along.
        Forecasts, spectra and likelihoods stay in the series' own units.
    dims
        The axes of a plain array, such as `("time", "channel")` or `("trial", "channel", "time")`.
    by
        A label or several, such as "condition", of which each level has its own curves. Labels are coordinates along
        `trial`, columns of a long table, or the events (as "condition") and metadata of MNE's Epochs.
    pool
        A label or several, such as "subject" or "trial", whose levels depart at random from the shared curves and from
        the differences between conditions, by a learned amount. See `Fit.sel` and `Fit.contrast`.
    observation
        How the values come from the process: `Noisy(sd)` for errors of measurement, or `Poisson()` or
        `NegativeBinomial()` for counts. By default they are the process itself. See `Fit.signal`.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> model = lsb.Model(lsb.datasets.load("sunspots"), lsb.AR(2), basis=lsb.Spline(4))
    >>> list(model.fit("laplace", random_seed=1).coef)
    ['pacf1', 'pacf2', 'sigma', 'mean']
    """

    def __init__(
        self,
        y: Any,
        process: Process,
        *,
        basis: Bases = Spline(5),
        mean: Basis | None = Constant(),
        fs: float | None = None,
        prior: PriorChoice = AdaptivePrior(),
        likelihood: Likelihood = LevinsonDurbin(),
        noise: Noise = Gaussian(),
        outliers: Any = False,
        transform: Transform = None,
        difference: int | Sequence[int] | None = None,
        dims: Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        pool: str | Sequence[str] | None = None,
        observation: Observation | None = None,
    ) -> None:
        grouping = Grouping.of(by, pool)
        self.spec = specify(
            gather(y, fs, dims, grouping.labels),
            process,
            basis,
            mean,
            prior,
            likelihood,
            noise,
            transform,
            difference,
            outliers,
            grouping,
            observation,
        )

    @classmethod
    def of(cls, spec: Specification) -> "Model":
        """The model of a fit's specification."""
        model = cls.__new__(cls)
        model.spec = spec
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {"spec": self.spec}

    @cached_property
    def pymc(self) -> "pm.Model":
        """The same model in PyMC, for `pm.sample`, `pm.fit`, `pm.find_MAP` and predictive sampling.

        The places and the number of any breaks are summed out, and each draw then gets its own, as `break_time`.
        """
        return pymc_model(self.spec)

    def loglik(self, coef: Mapping[str, Any]) -> float:
        """The log-likelihood, not divided by T, at a dict from each curve's name to its coefficients.

        The dict also holds the noise's learned constants, such as `df`, as `Fit.coef` does.
        """
        refuse_unplaced(self.spec, "loglik")
        spec = self._written_as(coef)
        value = spec.density.loglik(spec.coordinates.theta(coef))
        return value if np.isfinite(value) else -np.inf

    def fisher(self, coef: Mapping[str, Any]) -> Array:
        """The Fisher information per observation, shaped (k, k), in curve order."""
        refuse_unplaced(self.spec, "fisher")
        spec = self._written_as(coef)
        if spec.size > MAX_COEFFICIENTS:
            raise ValueError(
                "With so many knots the information is banded, and is never held as a square array."
            )
        theta = spec.coordinates.theta(coef)
        to_coef, border = np.diag(spec.coordinates.factors), spec.coordinates.border
        to_coef[np.ix_(border, border)] = spec.coordinates.jacobian(theta)
        to_theta = np.linalg.inv(to_coef)
        return to_theta.T @ spec.density.information(theta).toarray() @ to_theta / spec.data.observed

    def _written_as(self, coef: Mapping[str, Any]) -> Specification:
        bases = as_written(self.spec.bases, coef)
        return self.spec if bases == self.spec.bases else self.spec.with_bases(bases)

    def fit(
        self,
        method: str = "nuts",
        *,
        random_seed: Seed = None,
        draws: int = 1000,
        chains: int | None = None,
        progressbar: bool = True,
        tune: int | None = None,
        target_accept: float | None = None,
        sampler: str = "nutpie",
        executor: Any = None,
    ) -> Fit:
        """Fit the model. Anything that should not be trusted raises a `FitWarning` that says what to try.

        Parameters
        ----------
        method
            "nuts" for the full posterior; "laplace" for its normal approximation, with draws; "map" for the
            same without draws; "mle" for maximum likelihood with the inverse Fisher matrix.
        random_seed
            An int or a NumPy Generator. The same seed gives the same fit, however many cores run it.
        draws, chains
            Draws in each chain, and their number: by default 4 for NUTS and 1 for Laplace.
        tune, target_accept
            NUTS's warm-up draws and acceptance rate. By default they are 150 and 0.8, or 300 and 0.9 with learned
            scales, and a run with divergences is repeated at 0.99 if that is likely to cure them.
        sampler
            Whose NUTS: "nutpie" calls our kernels directly and is the fastest. "pymc", "numpyro" and "blackjax"
            sample `pymc`, after 500 warm-up draws; the last two need `pip install 'lsb-bayes[jax]'`.
        executor
            A `concurrent.futures.Executor` or a Dask `Client`, over which a long recording on `Spline(every=...)`
            is split. The fit is the same as without. If NUTS would take over ten minutes or so on such a
            model, the fit is by "laplace", with a warning.
        """
        options = Options.build(
            method, random_seed, draws, chains, progressbar, tune, target_accept, sampler, executor
        )
        if method == "nuts" and costs.too_long_to_sample(self.spec, options.sampling.chains, draws, False):
            warnings.warn(NOT_SAMPLED, FitWarning, skip_file_prefixes=(PACKAGE,))
        with running_on(executor):
            return announced(fit_from(posterior(self.spec, options)))

    def from_idata(self, idata: Any, *, random_seed: Seed = 0, progressbar: bool = True) -> Fit:
        """A whole `Fit` from what `pm.sample` or `pm.fit` gave for `pymc`. Draws from another model are refused.

        A variational fit may be given as it is, or as its `.sample()`. Its `method` is "advi", and its evidence is
        Laplace's. `random_seed` is for the evidence, and is the fit's own from then on.

        >>> import lsb_bayes as lsb, pymc as pm
        >>> model = lsb.Model(lsb.datasets.load("nile"), lsb.AR(1))
        >>> fit = model.from_idata(pm.sample(model=model.pymc))  # doctest: +SKIP
        """
        options = Options.build(random_seed=random_seed, progressbar=progressbar)
        return announced(fit_from([from_pymc_draws(self.spec, idata, options)]))

    def prior_predictive(self, draws: int = 1000, *, random_seed: Seed = None) -> PriorPredictive:
        """What the prior implies before any fit: an object with `curves()`, `spectrum()`, `plot()` and more.

        >>> import lsb_bayes as lsb
        >>> prior = lsb.Model(lsb.datasets.load("nile"), lsb.AR(1)).prior_predictive(500, random_seed=1)
        >>> bool(prior.curves().sel(curve="pacf1").upper.min() > 0.9)
        True
        """
        return PriorPredictive.build(self.spec, draws, random_seed)

    def blocks(self) -> list[Block]:
        more = " and those of its breaks" * any(not one.starts for one in families(self.spec))
        return [
            f"{self.spec.process!r} model, {self.spec.size} coefficients{more}",
            describe_model(self.spec),
            python(self.spec),
        ]
