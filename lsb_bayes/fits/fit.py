"""The result of every fit method."""

import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import PACKAGE, Array, FitWarning, Seed, positive_number
from lsb_bayes._support.printing import Block, Printable, with_error
from lsb_bayes._support.threads import limit_threads
from lsb_bayes.core.bases import Basis
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.observation import Observation
from lsb_bayes.core.processes import Process
from lsb_bayes.data.transforms import Transform
from lsb_bayes.fits import extension
from lsb_bayes.fits.backtest import backtest
from lsb_bayes.fits.narrated import Narrated
from lsb_bayes.fits.saving import storage
from lsb_bayes.inference import fitting
from lsb_bayes.inference.hypotheses import diagnostics, stationarity
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import families, unplaced
from lsb_bayes.modelling.words import describe_model, merged_ranges, noise_constants
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.search import Search
from lsb_bayes.posterior.selection import scored_theta, selected
from lsb_bayes.posterior.verdict import Stationarity
from lsb_bayes.results import bands, criteria, departures, inference_data
from lsb_bayes.results.inference_data import EXTRA_GROUPS, extra_groups

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lsb_bayes.model import Model

METHOD_NAMES = {
    "nuts": "NUTS",
    "laplace": "Laplace",
    "map": "MAP",
    "mle": "MLE",
    "advi": "ADVI",
    "mcmc": "MCMC",
}


class NeedsChannels(ValueError, AttributeError):
    """A measure between channels was asked of one. To `hasattr`, such a fit has no such method."""


def _between_channels(name: str) -> Any:
    def refuse(fit: "Fit") -> NoReturn:
        raise NeedsChannels(
            f"{name}() needs several channels, and this fit has one. Fit them together, with VAR(p)."
        )

    return property(refuse, doc="Only for several channels: see `ChannelFit`.")


class Fit(Narrated, Printable):
    """A fitted model, from `Model.fit`, `auto`, `select` or `load`.

    Anything with a band is an xarray Dataset of `estimate`, `sd`, `lower` and `upper`, whose attribute `band`
    says what kind it is. `estimate` is the posterior median under NUTS, and else the plug-in value. Those
    methods share these arguments:

    - `ci_prob`: the band's probability.
    - `simultaneous`: whether the band holds at all the times at once, not at each by itself.
    - `time`: labels or a slice, in the series' own time. By default every sample, thinned evenly past 2000.
    - `draws`: how many draws a band is made from. More are slower and less noisy.
    - `transformed`: whether to describe the modelled series, after its transform and differences.

    Every band, finding and forecast averages over the posterior's `members`: one for a plain model, one for each number
    of unknown breaks, and after `auto` one for each plausible model. `process`, `coef`, `summary()` and `residuals()`
    are the leading member's.

    Where a method takes `progressbar`, the default is the choice that the fit was made with.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> fit = lsb.Model(lsb.datasets.load("nile"), lsb.FD(), basis=lsb.Constant()).fit("mle")
    >>> round(float(fit.curves().estimate.sel(curve="delta")[0]), 3)
    0.393
    """

    coherence, phase, granger, pdc, connections = map(
        _between_channels, ("coherence", "phase", "granger", "pdc", "connections")
    )

    def __init__(
        self,
        spec: Specification,
        estimate: Estimate,
        search: Search | None = None,
        structures: Sequence[Member] = (),
    ) -> None:
        self.spec, self.estimate, self.search = spec, estimate, search
        several = families(spec) or any(one.selection for one in structures)
        self._structures = tuple(structures) if several and not (search and search.plausible) else ()
        self._tests: dict[Any, Stationarity] = {}

    def __getstate__(self) -> dict[str, Any]:
        kept = ("spec", "estimate", "search", "_structures", "_tests", "idata")  # idata may hold added groups
        return {name: value for name, value in vars(self).items() if name in kept}

    @cached_property
    def model(self) -> "Model":
        """The `Model`; after `auto`, the leading one. Printing it includes the Python that builds it."""
        from lsb_bayes.model import Model

        return Model.of(unplaced(self.spec, counted=self._from_auto))

    @property
    def process(self) -> Process:
        """The family and its orders."""
        return self.spec.process

    @property
    def basis(self) -> dict[str, Basis]:
        """Each curve's basis, the mean's included."""
        return dict(self.spec.bases)

    @property
    def noise(self) -> Noise:
        """The law of the standardised innovations. Its learned constants are in `summary()`."""
        return self.spec.noise

    @property
    def observation(self) -> Observation | None:
        """How the values come from the process, or None if they are the process itself."""
        return None if self.spec.observation.is_exact else self.spec.observation

    @property
    def transform(self) -> Transform:
        """None, "log", "sqrt" or a Box-Cox power."""
        return self.spec.transform

    @property
    def difference(self) -> tuple[int, ...]:
        """The lags at which the series was differenced."""
        return self.spec.difference

    @property
    def outliers(self) -> pd.Index:
        """The times of the wild values that were integrated out like gaps."""
        return self.spec.series.time[sorted({at % len(self.spec.series) for at in self.spec.outliers})]

    @property
    def series(self) -> xr.DataArray:
        """The series, over `time`."""
        return self.spec.series.to_dataarray()

    @property
    def coef(self) -> dict[str, Array]:
        """Each curve's link-scale coefficients on its basis as written, then any constants of the noise.

        Under NUTS, the posterior mean.
        """
        return self.spec.coordinates.coef(self.estimate.theta)

    @property
    def cov(self) -> Array:
        """The (k, k) covariance of `coef`, in curve order."""
        return criteria.written_cov(self.spec, self.estimate)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at `coef`."""
        return self.spec.density.loglik(self.estimate.theta)

    @property
    def nic(self) -> float:
        """(k - loglik) / T, for k coefficients and T observed values. Smaller is better."""
        return criteria.nic(self.spec, self.loglik)

    @property
    def bic(self) -> float:
        """k log T - 2 loglik. Smaller is better."""
        return criteria.bic(self.spec, self.loglik)

    @cached_property
    def log_evidence(self) -> float:
        """The log marginal likelihood: by bridge sampling under NUTS, else by Laplace under the model's prior."""
        if self.estimate.log_evidence is not None:
            return self.estimate.log_evidence
        with limit_threads():
            return fitting.log_evidence(self.spec)

    @property
    def log_evidence_se(self) -> float:
        """The Monte Carlo error of `log_evidence`; 0 where it was not sampled."""
        return self.estimate.log_evidence_se

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust this fit, found while it was made. `diagnose` looks further."""
        return tuple(finding.message for finding in self.estimate.findings if not finding.ok)

    @cached_property
    def idata(self) -> xr.DataTree:
        """An ArviZ DataTree: `posterior`, per-time `log_likelihood`, `observed_data`, and NUTS's `sample_stats`.

        `posterior` has a variable for each curve, holding its coefficients, and NUTS's learned scales `tau`.
        With unknown breaks it has their times, sizes and number, such as `mean_break_time`.
        MAP and MLE give one draw. `log_likelihood` is computed when it is first read.
        """
        return inference_data.build(self.members)

    def add_groups(self, *groups: str, draws: int | None = None, random_seed: Seed = None) -> xr.DataTree:
        """Add "prior", "prior_predictive", "posterior_predictive", "replicates" or "log_prior" to `idata`.

        With no names, add all five. Returns `idata`. "posterior_predictive" draws each value given the observed
        past, to match `log_likelihood`; "replicates" are fresh runs of the process. `draws` is the number from the
        prior (500 by default), and the most from each chain of the posterior: leave it out for ArviZ's `loo_*`.
        """
        for name, group in extra_groups(self.members[0], groups or EXTRA_GROUPS, draws, random_seed).items():
            self.idata[name] = type(self.idata)(group)
        return self.idata

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: estimate, sd and interval, and under NUTS its R-hat and ESS.

        With `by` the coefficients are the conditions' average, and each condition's departure from it follows. With
        `pool` so does each curve's spread among the levels, in root mean square on the link scale.
        """
        table = criteria.coefficient_table(
            self.spec, self.estimate, positive_number(ci_prob, "ci_prob", below=1)
        )
        if not self.estimate.departures.effects:
            return table
        return departures.with_rows(table, self.members[0], np.array([1 - ci_prob, 1 + ci_prob]) / 2)

    def sel(self, **labels: Any) -> Self:
        """The fit for some levels of `by` or `pool`, with all the same methods. A list of levels gives their average.

        Where a pooled label is not given, results are for its population: the mean of its levels' own results on the
        log scale, with the doubt that their spread leaves. Conditions that are not given are averaged. Draw k is the
        same draw in every selection. Tests and probabilities of change use the selected trials alone.

        >>> import numpy as np, xarray as xr, lsb_bayes as lsb
        >>> y = np.random.default_rng(0).standard_normal((4, 2000)) * [[1], [3], [1], [3]]
        >>> y = xr.DataArray(y, {"eyes": ("trial", ["open", "shut"] * 2)}, ("trial", "time"))
        >>> fit = lsb.Model(y, lsb.AR(1), basis=lsb.Constant(), by="eyes").fit("map")
        >>> round(float(fit.sel(eyes="shut").curves().estimate.sel(curve="sigma")[0]))
        3
        """
        members = [selected(member, labels) for member in self.members]
        return type(self)(members[0].spec, members[0].estimate, None, members) if labels else self

    def _shows(self, progressbar: bool | None) -> bool:
        return self.estimate.progressbar if progressbar is None else progressbar

    def extend(
        self, new: Any, *, covariates: Any = None, observation: Observation | None = None,
        random_seed: Seed = None, progressbar: bool | None = None,
    ) -> "Fit":  # fmt: skip
        """The same model and method, fitted to this series followed by `new`, from this fit and with no search.

        `new` holds the next values, or is indexed by later times, where any it skips are gaps. With channels
        or trials it has them all: as a table, a DataArray, or an array shaped as `series` is. `covariates` is as
        in `forecast`. Outliers and known breaks keep their times, and a spline's knots spread over the longer series.
        New breaks are sought after `auto`, and in a model that you wrote with `Breaks` or `Bends`.
        If each value has its own sd or exposure, `observation` gives those of the new ones, as in `Noisy(new_sd)`.
        """
        request = new, covariates, observation, random_seed, self._shows(progressbar)
        members, search = extension.extend(self.members, self.search, *request)
        return announced(type(self)(members[0].spec, members[0].estimate, search, members))

    def residuals(self) -> xr.DataArray:
        """One-step innovations at `coef` over their sd, shaped as `series`: independent with variance 1, ideally.

        A channel's are given those of the channels before it. Those of counts are randomised quantile residuals, which
        are standard normal if the model is right.
        """
        theta = scored_theta(self.members[0])
        return self.spec.series.measured.labelled(self.spec.density.residuals(theta), name="residual")

    def diagnose(self) -> diagnostics.Diagnosis:
        """Check the sampler, the optimum, the series and the residuals. Print the result, or read its `ok`."""
        residuals, series = self.residuals(), self.spec.series
        if (
            series.irregular is not None
        ):  # the checks count lags, so they pool the values near each time of the grid
            residuals = series.labelled(self.spec.density.normal_scores(self.estimate.theta), name="residual")
        if residuals.ndim > 1:
            position = xr.Variable("time", np.arange(residuals.size), {"units": "samples, run after run"})
            residuals = xr.DataArray(residuals.to_numpy().ravel(), {"time": position}, name="residual")
        return diagnostics.diagnose(self.spec, self.estimate, residuals)

    def backtest(
        self, steps: int = 1, origins: int = 20, *,
        start: float = 0.7, extrapolate: str = "hold", ci_prob: float = 0.95, progressbar: bool | None = None,
    ) -> xr.Dataset:  # fmt: skip
        """Score forecasts out of sample, from rolling origins between the fraction `start` and the end.

        The model is fitted again to the values up to each origin, by MLE if this fit was and else by Laplace.
        The result has `error`, `crps` (smaller is better) and `covered` over `origin` × `step`; compare models
        by its `.mean()`.
        """
        return backtest(
            self.spec, self.estimate, steps, origins, start, extrapolate, ci_prob, self._shows(progressbar)
        )

    @property
    def testable(self) -> bool:
        """Whether `stationarity()` has a changing curve to test."""
        return self.search is not None or bool(
            stationarity.may_change(self.spec) - set(self.spec.layout.names("mean"))
        )

    def stationarity(
        self, curves: str | Iterable[str] | None = None, bootstrap: int = 0, *,
        random_seed: Seed = None, progressbar: bool | None = None,
    ) -> Stationarity:  # fmt: skip
        """Test whether `curves` (names or groups; by default all but the mean) change over time.

        The result has the LR test and the Bayes factor side by side, and prints a verdict. With `bootstrap=n`
        the p-value comes from n series drawn from the fitted null, in place of the chi-squared limit.
        """
        keys = tuple(curves) if isinstance(curves, Iterable) and not isinstance(curves, str) else curves
        request = (
            self.spec,
            self.estimate,
            self.search,
            keys,
            bootstrap,
            random_seed,
            self._shows(progressbar),
        )
        if bootstrap != 0:
            return stationarity.stationarity(*request)
        if keys not in self._tests:
            self._tests[keys] = stationarity.stationarity(*request)
        return self._tests[keys]

    def plot(self, kind: str | xr.Dataset = "overview", **options: Any) -> "Figure":
        """A Matplotlib figure: by default the series with its level and changes, the amplitude and the spectrum.

        The default also has any effect or season that changes, and the coefficient curves that `curves` names. With
        `by` it is "conditions": their difference, which takes `before`, `after` and `bands` as `contrast` does.

        `kind` is "changes" (the series, break probability and amplitude, above a sentence for each finding unless
        `captions=False`); "series", "spectrum", "amplitude", "rhythms", "curves" or "residuals"; "forecast", "signal",
        "components", "effects", "band_power", "peak_frequency", "spectral_slope", "ar_coefficients", "autocovariance"
        or "contrast" (of `before` and `after`, or against a `baseline`), with that method's arguments; or a result
        itself, as in `fit.plot(fit.forecast(24))`. The options, where they apply, are `time` (a slice zooms),
        `curves`, `ci_prob`, `simultaneous` (curves show both bands by default), `frequency`, `log_frequency`
        (on by default if the power is at low frequencies), `transformed`, `draws`, `history`, `trial`, `ax` and
        `figsize`.
        """
        from lsb_bayes.presentation.plots import plot_fit

        return plot_fit(self, kind, **options)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file that leads with `describe()`."""
        from lsb_bayes.presentation.report import write_report

        write_report(self, path)

    def save(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write one netCDF file, which `lsb_bayes.load` and plain ArviZ both open."""
        storage.save(self, path, **options)

    @property
    def title(self) -> str:
        """The process, the method and the number of coefficients, in one line."""
        return f"{self.process!r} fitted by {METHOD_NAMES[self.method]}, {self.spec.size} coefficients"

    def _overview(self) -> list[Block]:
        try:
            return [self.describe()]
        except (ValueError, ArithmeticError) as error:  # the fit must still print
            return [f"No description could be made: {error}"]

    def _ranges(self) -> list[Block]:
        spec = self.spec
        eta = spec.coordinates.eta(self.estimate.theta, spec.design.samples(bands.MOST_TIMES))
        values = np.array([curve.value(row) for curve, row in zip(spec.layout.curves, eta, strict=True)])
        ranges = {
            "start": values[:, 0],
            "end": values[:, -1],
            "lowest": values.min(1),
            "highest": values.max(1),
        }
        return [merged_ranges(pd.DataFrame(ranges, list(spec.bases)))]

    def blocks(self) -> list[Block]:
        spec, draws = self.spec, self.estimate.draws
        facts = describe_model(spec, priors=self.method != "mle")
        for name, value in noise_constants(spec, self.estimate.theta).items():
            facts["noise" if spec.observation.is_exact else "observation"] += f", {name} {value:.3g}"
        facts["criteria"] = f"log-likelihood {self.loglik:.2f}, NIC {self.nic:.5f}, BIC {self.bic:.2f}"
        if self.estimate.log_evidence is not None:
            facts["criteria"] += f", log evidence {with_error(self.log_evidence, self.log_evidence_se)}"
        if draws is not None and self.estimate.is_chains:
            facts["sampler"] = f"{draws.shape[0]} chains of {draws.shape[1]} draws"
            facts["sampler"] += "" if self.estimate.sampler == "nutpie" else f", by {self.estimate.sampler}"
        if self.search:
            facts["search"] = self.search.reason
        return [
            self.title,
            facts,
            *self._ranges(),
            *(f"Warning: {one}" for one in self.warnings),
        ]


def announced(fit: Fit) -> Fit:
    """`fit`, once its warnings have been raised at the user's own line."""
    for message in fit.warnings:
        warnings.warn(message, FitWarning, skip_file_prefixes=(PACKAGE,))
    return fit
