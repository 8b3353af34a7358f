"""Bands, spectra and figures from draws of the curves that no `Model` was fitted to get."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import xarray as xr

from lsb_bayes._support.checks import FitWarning, Seed, generator, whole_number
from lsb_bayes._support.printing import Block, Printable
from lsb_bayes.fits.channels import fit_from
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.words import describe_model, describe_series
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.prior_draws import from_prior
from lsb_bayes.results.changes.record import Changes
from lsb_bayes.results.inference_data import parameters, predictive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NUMBERS = 100_000_000


@contextmanager
def _without_advice_on_bases() -> Iterator[None]:
    """A posterior's bases only span its draws: the user chose none of them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no values past the end", FitWarning)
        yield


class DrawnCurves(Printable):
    """Each method takes and gives what that of a `Fit` does. `estimate` is the median of the draws."""

    def __init__(self, member: Member) -> None:
        self._fit = fit_from([member])  # its criteria and tests would mean nothing, so it is not handed out
        vars(self._fit)["_changes"] = Changes(member.spec.series, ())

    def curves(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `curve` × `time`, on the natural scale."""
        return self._fit.curves(*arguments, **options)

    def spectrum(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `time` × `frequency`, in units²/Hz."""
        return self._fit.spectrum(*arguments, **options)

    def band_power(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `time` × `band`, in units²."""
        return self._fit.band_power(*arguments, **options)

    def peak_frequency(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `time`."""
        return self._fit.peak_frequency(*arguments, **options)

    def autocovariance(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `time` × `lag`, in units²."""
        return self._fit.autocovariance(*arguments, **options)

    def ar_coefficients(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `time` × `lag`."""
        return self._fit.ar_coefficients(*arguments, **options)

    def plot(self, kind: str | xr.Dataset = "overview", **options: Any) -> "Figure":
        """A Matplotlib figure: by default the series, the amplitude, the spectrum and the curves."""
        if isinstance(kind, str) and kind == "overview" and not self._fit.spec.layout.channels:
            options.setdefault("curves", list(self._fit.spec.bases))  # they are what was drawn
        with _without_advice_on_bases():
            return self._fit.plot(kind, **options)


class PriorPredictive(DrawnCurves):
    """What a model's prior implies, from `Model.prior_predictive`. The methods are those of a `Fit`."""

    @classmethod
    def build(cls, spec: Specification, draws: int, random_seed: Seed) -> "PriorPredictive":
        draws, rng = whole_number(draws, "draws", 10, _MOST_NUMBERS // spec.size), generator(random_seed)
        return cls(from_prior(spec, draws, rng, int(rng.integers(2**62))))

    @property
    def idata(self) -> xr.DataTree:
        """An ArviZ DataTree, whose `prior` has each curve's coefficients, `tau` and the noise's constants."""
        return xr.DataTree.from_dict({"prior": parameters(self._fit.members)})

    def series(self, draws: int = 10) -> xr.DataArray:
        """A simulated series for each of the first `draws` draws, over `draw` × `time`."""
        count, rng = whole_number(draws, "draws", 1), generator(self._fit.estimate.seed)
        return predictive(self._fit.members[0], count, rng)["y"].isel(chain=0, drop=True)

    def plot(self, kind: str | xr.Dataset = "overview", **options: Any) -> "Figure":
        """A Matplotlib figure: by default the observed series, then the prior's amplitude, spectrum and curves."""
        if isinstance(kind, str) and kind in ("residuals", "forecast"):
            raise ValueError(f"A prior has no {kind}. Fit the model first.")
        figure = super().plot(kind, **options)
        if "ax" not in options:
            figure.suptitle("What the prior implies, before any fit")
        return figure

    def blocks(self) -> list[Block]:
        spec = self._fit.spec
        middle = self.curves(time=spec.series.time[[len(spec.series) // 2]]).isel(time=0)
        table = middle[["lower", "estimate", "upper"]].reset_coords(drop=True).to_dataframe()
        title = f"{len(self._fit.estimate.sample())} draws from the prior of a {spec.process!r} model"
        return [
            title,
            describe_model(spec),
            "Medians and 95% intervals, half-way through:",
            table.rename_axis(None),
        ]


class Posterior(DrawnCurves):
    """The curves of one series in a PyMC model of one's own, from `from_pymc`. The methods are those of a `Fit`."""

    def forecast(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over future `time`, and `draws`. Each curve holds its last value, or with "linear" its last slope."""
        with _without_advice_on_bases():
            return self._fit.forecast(*arguments, **options)

    def signal(self, *arguments: Any, **options: Any) -> xr.Dataset:
        """Bands over `time` of the process itself, or of the rate of counts."""
        return self._fit.signal(*arguments, **options)

    def residuals(self) -> xr.DataArray:
        """One-step innovations over their sd, under the posterior mean of the link-scale curves."""
        return self._fit.residuals()

    def blocks(self) -> list[Block]:
        spec, count = self._fit.spec, len(self._fit.estimate.sample())
        facts = {"series": describe_series(spec), "noise": repr(spec.noise)}
        ends = self.curves(time=spec.series.time[[0, -1]])["estimate"].to_pandas()
        table = ends.set_axis(["start", "end"], axis=1).rename_axis(None)
        return [f"{count} posterior draws of the curves of a {spec.process!r}", facts, table]
