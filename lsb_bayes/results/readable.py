"""All that is read from a posterior's draws."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import xarray as xr

from lsb_bayes._support.checks import Seed, one_of, whole_number
from lsb_bayes.core.observation import Observation
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.search import Search
from lsb_bayes.posterior.selection import selected
from lsb_bayes.results import background, contrasts, every_draw, spectra
from lsb_bayes.results import lags as by_lag
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.components import components
from lsb_bayes.results.curves import curves
from lsb_bayes.results.effects import effects
from lsb_bayes.results.forecasting import forecasts
from lsb_bayes.results.forecasting.future import looking_ahead, with_known
from lsb_bayes.results.signal import signal


class Readable:
    """The part of a `Fit` that gives bands. With channels, each result gains the dimension `channel`."""

    spec: Specification
    estimate: Estimate
    search: Search | None
    _structures: tuple[Member, ...] = ()
    _kept_draws = 0  # in the copy through which `draws` calls a method
    _with_bands: tuple[str, ...] = (
        "curves", "spectrum", "autocovariance", "ar_coefficients", "band_power", "contrast", "peak_frequency",
        "spectral_slope", "components", "effects", "signal", "forecast",
    )  # fmt: skip

    @property
    def members(self) -> tuple[Member, ...]:
        """The posterior's structures, the leading one first. Each has a `weight`, and its model as `spec`."""
        return (
            (self.search and self.search.plausible)
            or self._structures
            or (Member(self.spec, self.estimate, 1.0),)
        )

    @property
    def method(self) -> str:
        """How it was fitted: "nuts", "laplace", "map" or "mle"; from `Model.from_idata`, also "advi" or "mcmc"."""
        return self.estimate.method

    @property
    def signal_band(self) -> tuple[float, float]:
        """The lowest and the highest frequency with signal, in the units of `fs`.

        It is (0, fs/2) unless `auto` found a filter. Outside it, the spectrum shows only a noise floor.
        """
        bands = (self.spec.floor and self.spec.floor.bands) or ((0.0, 0.5),)
        return bands[0][0] * self.spec.series.fs, bands[-1][1] * self.spec.series.fs

    def _bands(self, ci_prob: float, simultaneous: bool, time: Any, draws: int | None = None) -> Any:
        members = self._populations if self.estimate.departures.effects else self.members
        request = ci_prob, simultaneous, time, self._kept_draws or draws, members
        kind = every_draw.EveryDraw if self._kept_draws else Bands
        return kind.build(self.spec, members[0].estimate if members[0].selection else self.estimate, *request)

    @cached_property
    def _populations(self) -> tuple[Member, ...]:
        """With `by` or `pool`, results are for the average of the conditions and the population of the levels."""
        return tuple(selected(member, {}) for member in self.members)

    @property
    def _for_curves(self) -> Self:
        """Itself; but a fit from format 2 gives the curves that it gave when it was saved."""
        if self.search is None or self.search.pools_curves:
            return self
        alone = copy.copy(self)
        alone.search, alone._structures, alone._kept_draws = None, (), self._kept_draws
        return alone

    def _reading(
        self, transformed: bool, ci_prob: float, simultaneous: bool, time: Any, draws: int
    ) -> spectra.Reading:
        return spectra.Reading.of(self._bands(ci_prob, simultaneous, time, draws), transformed)

    def draws(
        self, name: str, *arguments: Any, draws: int = every_draw.USUAL_DRAWS, **options: Any
    ) -> xr.DataArray:
        """The draws behind the method `name`, given that method's options: over `chain`, `draw` and its dimensions.

        Draw k is the same draw in every call, so results can be combined, and `lsb.bands` summarises any function of
        them. Under MLE they are from the estimate's normal law. `draws` is their number, over all the chains.
        A forecast's paths stand apart: they are not paired with the other results' draws.

        >>> import lsb_bayes as lsb
        >>> fit = lsb.Model(lsb.datasets.load("nile"), lsb.AR(1)).fit("laplace", random_seed=1)
        >>> sigma = fit.draws("curves").sel(curve="sigma")
        >>> bool((sigma.isel(time=0) > sigma.isel(time=-1)).mean() > 0.9)  # the probability that it fell
        True
        """
        keeping, sampled = copy.copy(self), self.estimate.draws
        keeping._kept_draws = whole_number(draws, "draws", 20, 100_000)
        options |= {"draws": draws} if name == "forecast" else {}
        found = getattr(keeping, one_of(name, "result", self._with_bands))(*arguments, **options)["draws"]
        return every_draw.by_chain(
            found, 1 if sampled is None else min(len(sampled), draws), self.method
        ).rename(name)

    def curves(self, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None) -> xr.Dataset:
        """Bands over `curve` × `time`, on the natural scale. `sigma` and `mean` are in the series' units.

        Under GARCH, `sigma` is the long-run scale. After `auto`, they are from the models with the leader's curves.
        """
        return self._curves(ci_prob, [bool(simultaneous)], time)[0]

    def _curves(self, ci_prob: float, kinds: Sequence[bool], time: Any) -> list[xr.Dataset]:
        """`curves` for each value of `simultaneous`, which is quicker than one at a time."""
        return curves(self._for_curves._bands(ci_prob, False, time), kinds)

    def spectrum(
        self, frequency: Any = None, db: bool = False, *, baseline: Any = None, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `time` × `frequency`: the one-sided density in units²/Hz.

        It agrees with `scipy.signal.welch` except at exactly 0 and fs/2, where it is twice as large: it is the limit
        of the density beside them, whereas `welch` leaves those two bins undoubled.

        `frequency` defaults to 129 values from 0 to fs/2. With `db`, values are 10 log10 of the density. With a
        period as `baseline`, as in `contrast`, they are in dB against that period's mean density.

        Long memory has no finite density at 0, which then stands for fs/2T. Nor has a differenced model at the
        frequencies that its differences remove, and within fs/2T of those their gain is held. The mean is not
        part of the density: a trend is left out, and so are the lines of a steady season. Under GARCH the density
        includes the volatility of the moment.
        """
        reading = self._reading(transformed, ci_prob, simultaneous, time, draws)
        if baseline is None:
            return spectra.spectrum(reading, frequency, db)
        return contrasts.against(reading, baseline, frequency)

    def autocovariance(
        self, lags: Any, *, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `time` × `lag`, in units². `lags` is a list of lags in samples, or n for 0..n.

        A series that needs a difference has none: this then warns, and gives that of the differences.
        """
        return by_lag.autocovariance(self._reading(transformed, ci_prob, simultaneous, time, draws), lags)

    def ar_coefficients(
        self, lags: int | None = None, *, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `time` × `lag` for the phi of the model's equation, x[t] = phi1 x[t-1] + ...

        Seasonal factors are multiplied in, and so are differences unless `transformed`; x is on the scale of any
        transform. With `lags`, or for a family without an AR part, the first weights (by default 10, or enough
        for a season) of the whole process written as an infinite autoregression.
        """
        reading = self._for_curves._reading(transformed, ci_prob, simultaneous, time, draws)
        return by_lag.ar_coefficients(reading, lags)

    def band_power(
        self, bands: Any, *, baseline: Any = None, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `time` × `band`: the spectrum's integral, in units², or in dB against a `baseline` period.

        `bands` is a dict such as `{"alpha": (8, 12)}`, a list of pairs or one pair, in the units of `fs`.
        """
        reading = self._reading(transformed, ci_prob, simultaneous, time, draws)
        if baseline is None or bands is None:
            return spectra.band_power(reading, bands)
        return contrasts.against(reading, baseline, bands=bands)

    def contrast(
        self, before: Any, after: Any, bands: Any = None, *, frequency: Any = None, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands of the mean power in the period `after` over that in `before`, in dB.

        They are over `frequency`, as in `spectrum`, or over `band` if `bands` are given, as in `band_power`.
        A simultaneous band holds over all of those at once. A period is a slice of time, which includes both its ends;
        a list of slices; a boolean array over time; or the name of an MNE annotation. With `by` or `pool` it may be a
        dict of labels, as `sel` takes them, whose entry "time" is any of those.

        Examples
        --------
        >>> import numpy as np
        >>> import lsb_bayes as lsb
        >>> y = np.random.default_rng(0).standard_normal(2000) * np.repeat([1, 2], 1000)
        >>> fit = lsb.Model(y, lsb.AR(1), basis=lsb.Piecewise([0.5]), fs=100).fit("mle")
        >>> round(fit.contrast(slice(0, 9), slice(11, 20), {"all": (0, 50)}).estimate.item())
        6
        """
        reading = self._reading(transformed, ci_prob, simultaneous, None, draws)
        return contrasts.contrast(reading, before, after, bands, frequency)

    def peak_frequency(
        self, between: Any = None, *, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `time` for the frequency of the spectrum's highest point, `between` (low, high) if given."""
        return spectra.peak_frequency(self._reading(transformed, ci_prob, simultaneous, time, draws), between)

    def spectral_slope(
        self, between: Any, *, transformed: bool = False,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = 1000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `time` for the exponent χ of a background f^-χ, `between` (low, high) in the units of `fs`.

        It is the slope of a line on log scales, in which the frequencies under a peak lose their weight.

        >>> import numpy as np, lsb_bayes as lsb
        >>> walk = np.random.default_rng(0).standard_normal(2000).cumsum()
        >>> fit = lsb.Model(walk, lsb.AR(2), basis=lsb.Constant(), difference=1, fs=200).fit("map")
        >>> round(fit.spectral_slope((2, 30), time=5).estimate.item(), 1)
        2.0
        """
        return background.spectral_slope(
            self._reading(transformed, ci_prob, simultaneous, time, draws), between
        )

    def components(
        self, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, *,
        transformed: bool = False, by_period: bool = False, draws: int = 2000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `component` × `time` for `trend`, `season` and each covariate's effect, in the series' units.

        They add up to the mean, or under a transform to the median; `transformed` gives the transformed series'
        instead. The trend holds the level. `by_period` keeps several seasons apart, as "season 7" and so on. A
        differenced model's trend and season wander, and are smoothed out of the series itself.
        """
        return components(self._for_curves._bands(ci_prob, simultaneous, time, draws), transformed, by_period)

    def effects(
        self, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, *,
        transformed: bool = False, draws: int = 2000,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over `covariate` × `time` for each coefficient in the mean: the series' units for one of the covariate.

        Under a transform that is the slope at the trend of the moment, and `transformed` gives the coefficient itself.

        >>> import numpy as np, lsb_bayes as lsb
        >>> x, noise = np.random.default_rng(0).standard_normal((2, 400))
        >>> y = np.linspace(1, 3, 400) * x + 0.3 * noise
        >>> fit = lsb.Model(y, lsb.AR(1), mean=lsb.Covariates(x) * lsb.Spline(4)).fit("map")
        >>> fit.effects(time=[0, 399]).estimate.round().to_numpy().tolist()
        [[1.0, 3.0]]
        """
        return effects(self._bands(ci_prob, simultaneous, time, draws), transformed)

    def signal(
        self, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, *, draws: int = 1000
    ) -> xr.Dataset:
        """Bands over `time` for the process itself, in the series' units: without any error, and across the gaps.

        For counts it is the rate, for one unit of exposure. With irregular times it is on the grid of the process.
        The bands include the uncertainty of the curves. Within a gap the noise is taken to be Gaussian.

        >>> import numpy as np, lsb_bayes as lsb
        >>> wave = np.sin(np.arange(300) / 10)
        >>> y = wave + np.random.default_rng(0).normal(0, 0.5, 300)
        >>> fit = lsb.Model(y, lsb.AR(2), basis=lsb.Constant(), observation=lsb.Noisy(0.5)).fit("laplace")
        >>> bool(np.std(fit.signal().estimate - wave) < 0.2)
        True
        """
        return signal(self._bands(ci_prob, simultaneous, time, draws), time)

    def forecast(
        self, steps: int, extrapolate: str = "hold", *, covariates: Any = None, observation: Observation | None = None,
        ci_prob: float = 0.95, simultaneous: bool = False, draws: int = 2000, random_seed: Seed = None,
    ) -> xr.Dataset:  # fmt: skip
        """Bands over the next `steps` times, and the paths `draws` (`draw` × `time`), in the series' units.

        Past the end, "hold" keeps each curve at its last value, and "linear" continues its last slope on the
        link scale. A `Seasonal` or a `Trend` goes on either way. `covariates` has a row for each step, or is indexed
        by time; it is not needed if the model's own table runs that far. The bands include the uncertainty of the
        curves. After `auto` the models' weights are flattened, since no model is right far ahead.
        The seed defaults to the fit's own.

        Forecasts are of values as they would be measured: with their error, or as counts. The latest sd or exposure
        is held, unless `observation` gives those of the steps, as in `Poisson(exposure=[900, 950])`.
        """
        request = steps, extrapolate, ci_prob, simultaneous, draws, random_seed
        members = self.search.forecasters if self.search else ()
        ready = looking_ahead(members or self._for_curves.members, steps, covariates)
        ready = with_known(ready, steps, observation) if observation else ready
        return forecasts.forecast(ready, *request, averaged=bool(members))
