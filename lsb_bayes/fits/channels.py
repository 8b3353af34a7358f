"""What a `Fit` gains with a second channel."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import PACKAGE, FitWarning
from lsb_bayes._support.printing import Block
from lsb_bayes._support.progress import progress
from lsb_bayes.fits.fit import Fit
from lsb_bayes.inference.hypotheses.connections import connections
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.search import Search
from lsb_bayes.results.between import (
    COHERENCE,
    GRANGER,
    IMAGINARY_COHERENCE,
    IMAGINARY_PARTIAL_COHERENCE,
    PARTIAL_COHERENCE,
    PDC,
    PHASE,
    Measure,
    between_channels,
    lag_matrices,
)
from lsb_bayes.results.changes.description import kind_of_series
from lsb_bayes.results.links import describe_links, undirected

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 400


class ChannelFit(Fit):
    """A fit of a `VAR`. It has every method of a `Fit`, whose results gain the dimension `channel`.

    The measures between channels are bands over `time` and `frequency`, or with `bands` (as in `band_power`) their
    averages over `band`. They take the other arguments of `spectrum`. A measure that cannot be negative has a band
    that never reaches zero, so whether a link exists is a question for `connections()`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> import lsb_bayes as lsb
    >>> a, noise = np.random.default_rng(0).standard_normal((2, 3000))
    >>> fit = lsb.Model(pd.DataFrame({"A": a, "B": np.roll(a, 1) + noise}), lsb.VAR(1)).fit("map")
    >>> fit.connections().query("p_adjusted < 0.01")[["source", "target"]].to_numpy().tolist()
    [['A', 'B']]
    >>> round(float(fit.coherence(frequency=0.1).estimate.sel(channel="A", other="B").mean()), 1)
    0.5
    """

    _with_bands = (*Fit._with_bands, "coherence", "phase", "granger", "pdc")

    def _between(self, measure: Measure, frequency: Any, asked: Any, *request: Any) -> xr.Dataset:
        return between_channels(self._bands(*request), measure, frequency, asked)

    def ar_coefficients(  # type: ignore[override]
        self, *, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None
    ) -> xr.Dataset:
        """Bands over `time` × `lag` × `source` × `target`: the weight of the source's past in the target."""
        return lag_matrices(self._for_curves._bands(ci_prob, simultaneous, time))

    def coherence(
        self, partial: bool = False, *, imaginary: bool = False, frequency: Any = None, bands: Any = None,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = _DRAWS,
    ) -> xr.Dataset:  # fmt: skip
        """Over `channel` × `other`: squared, as `scipy.signal.coherence`; if `partial`, given the other channels.

        If `imaginary`, it is the squared imaginary part of the coherency, which mixing without a lag cannot produce.
        """
        if not isinstance(partial, bool | np.bool_):
            raise TypeError(f"partial must be True or False, not {partial!r}. Frequencies go in frequency=.")
        whole = PARTIAL_COHERENCE if partial else COHERENCE
        measure = (IMAGINARY_PARTIAL_COHERENCE if partial else IMAGINARY_COHERENCE) if imaginary else whole
        return self._between(measure, frequency, bands, ci_prob, simultaneous, time, draws)

    def phase(
        self, frequency: Any = None, *, bands: Any = None,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = _DRAWS,
    ) -> xr.Dataset:  # fmt: skip
        """Over `channel` × `other`, in radians: positive where `channel` leads. A band may reach past ±pi.

        With `bands` it is the angle of the mean cross-spectrum. It means little where the coherence is low.
        """
        return self._between(PHASE, frequency, bands, ci_prob, simultaneous, time, draws)

    def granger(
        self, frequency: Any = None, *, bands: Any = None,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = _DRAWS,
    ) -> xr.Dataset:  # fmt: skip
        """Over `source` × `target`: Geweke's spectral measure given the other channels, in natural logs.

        It is 0 from a channel to itself.
        """
        return self._between(GRANGER, frequency, bands, ci_prob, simultaneous, time, draws)

    def pdc(
        self, frequency: Any = None, *, bands: Any = None,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = _DRAWS,
    ) -> xr.Dataset:  # fmt: skip
        """Over `source` × `target`: squared generalised partial directed coherence, which sums to 1 over targets."""
        return self._between(PDC, frequency, bands, ci_prob, simultaneous, time, draws)

    @cached_property
    def _connections(self) -> pd.DataFrame:
        with progress("Testing the links", None, self.estimate.progressbar):
            return connections(self.spec, self.estimate.theta, self.search is not None)

    def connections(self) -> pd.DataFrame:
        """A row for each ordered pair: does the past of `source` help to predict `target`, given all the others?

        `p_value` and `log_bf10` (natural log, by Laplace) are for any such link, and `p_adjusted` is Holm's over all
        the pairs. `change_p_value` and `change_log_bf10` are for a link that changes over time; they are NaN if your
        model holds it constant. `same_reversed` marks a link that is there with time reversed too, and shows no lag,
        as when one source reaches both sensors. If such a link is significant, there is also a warning.
        """
        for doubt in undirected(self._connections):
            warnings.warn(doubt, FitWarning, skip_file_prefixes=(PACKAGE,))
        return self._connections.copy()

    def _links(self) -> Iterable[str]:
        return describe_links(self._connections) if self.spec.layout.names("ar") or self.search else ()

    def _overview(self) -> list[Block]:
        """Printing does not wait for the tests, and there are too many curves to list."""
        kind = " ".join([*self._of_conditions, kind_of_series(self.spec, self.estimate)])
        return [f"{kind} describe() and connections() test their links."]

    def _ranges(self) -> list[Block]:
        return []

    def plot(self, kind: str | xr.Dataset = "overview", **options: Any) -> "Figure":
        """A matrix of panels: each channel's spectrum on the diagonal, and "A → B" off it.

        They are lines with bands over frequency if the curves are constant, and else images over time and frequency.

        `kind` is "granger" (the default), "pdc", "coherence", "partial_coherence", "imaginary_coherence" or "phase"
        for that matrix; or "series", "changes", "spectrum", "band_power", "peak_frequency", "spectral_slope",
        "amplitude", "components", "effects", "contrast" or "forecast", with a panel for each channel; "curves" or
        "residuals"; or a result itself. The options are `time`, `frequency`, `bands` (for lines over time),
        `channels` and `figsize`.
        """
        from lsb_bayes.presentation.channels import plot_channels

        return plot_channels(self, kind, **options)


def fit_of(
    spec: Specification, estimate: Estimate, search: Search | None = None, structures: Sequence[Member] = ()
) -> Fit:
    """The kind of `Fit` that suits the model."""
    return (ChannelFit if spec.layout.channels else Fit)(spec, estimate, search, structures)


def fit_from(members: Sequence[Member], search: Search | None = None) -> Fit:
    """That of a posterior, whose first member leads."""
    return fit_of(members[0].spec, members[0].estimate, search, members)
