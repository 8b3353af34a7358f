"""The `Fit` of several trials, and of several channels."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.progress import progress
from lsb_bayes.data.panels import Panel
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.findings import listed
from lsb_bayes.inference.posterior import Member
from lsb_bayes.modelling.panels import TrialSpecification
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.vector import VectorSpecification
from lsb_bayes.results import diagnostics, display
from lsb_bayes.results.changes.description import Description
from lsb_bayes.results.channels import checks, connections, forecasts, words  # noqa: F401  (they register)
from lsb_bayes.results.channels.bands import (
    COHERENCE,
    GRANGER,
    PARTIAL_COHERENCE,
    PDC,
    PHASE,
    ChannelBands,
    ChannelReading,
    EveryChannelDraw,
    Measure,
    ar_coefficients,
    between_channels,
    curves,
)
from lsb_bayes.results.fit import Fit
from lsb_bayes.results.search import Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 400


def _unbuilt(name: str, what: str, instead: str) -> Any:
    def method(self: Fit, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError(f"{name}() is not available for a fit of several {what}. {instead}")

    method.__doc__ = f"Not available for several {what}. {instead}"
    return method


class PanelFit(Fit):
    """A fit of trials or of channels. `series`, `residuals()` and `forecast()` are over those as well as `time`."""

    @property
    def _panel(self) -> Panel:
        assert isinstance(self.spec.series, Panel)
        return self.spec.series

    def residuals(self) -> xr.DataArray:
        """One-step innovations at `coef` over their sd. A channel's are given those of the channels before it."""
        return self._panel.labelled(self.spec.density.residuals(self.estimate.theta), name="residual")

    def diagnose(self) -> diagnostics.Diagnosis:
        """As `Fit.diagnose`. Its figure has the residuals of all the runs end to end."""
        values = self.spec.density.residuals(self.estimate.theta)
        position = xr.Variable("time", np.arange(len(values)), {"units": "samples, run after run"})
        return diagnostics.diagnose(
            self.spec, self.estimate, xr.DataArray(values, {"time": position}, name="residual")
        )

    extend = _unbuilt("extend", "channels or trials", "Fit the longer data again.")
    backtest = _unbuilt("backtest", "channels or trials", "Fit the earlier values, and forecast from those.")


class ChannelFit(PanelFit):
    """A fit of a `VAR`. `spectrum`, `band_power`, `contrast` and `peak_frequency` gain the dimension `channel`.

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

    spec: VectorSpecification

    _kinds_of_request = ChannelBands, EveryChannelDraw
    _with_bands = (*Fit._with_bands, "coherence", "phase", "granger", "pdc")

    def _reading(
        self, transformed: bool, ci_prob: float, simultaneous: bool, time: Any, draws: int
    ) -> ChannelReading:
        return ChannelReading(self._bands(ci_prob, simultaneous, time, draws), False, 1.0)

    @property
    def _forecasters(self) -> tuple[Member, ...]:
        return (Member(self.spec, self.estimate, 1.0),)

    def _between(self, measure: Measure, frequency: Any, asked: Any, *request: Any) -> xr.Dataset:
        return between_channels(self._reading(False, *request).request, measure, frequency, asked)

    def curves(self, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None) -> xr.Dataset:
        """Bands over `curve` × `time`, in the channels' own units. `VAR` says what each curve is."""
        return curves(self._bands(ci_prob, simultaneous, time))

    def _curves(self, ci_prob: float, kinds: Sequence[bool], time: Any) -> list[xr.Dataset]:
        return [self.curves(ci_prob, kind, time) for kind in kinds]

    def ar_coefficients(  # type: ignore[override]
        self, *, ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None
    ) -> xr.Dataset:
        """Bands over `time` × `lag` × `source` × `target`: the weight of the source's past in the target."""
        return ar_coefficients(self._bands(ci_prob, simultaneous, time))

    def coherence(
        self, partial: bool = False, *, frequency: Any = None, bands: Any = None,
        ci_prob: float = 0.95, simultaneous: bool = False, time: Any = None, draws: int = _DRAWS,
    ) -> xr.Dataset:  # fmt: skip
        """Over `channel` × `other`: squared, as `scipy.signal.coherence`; if `partial`, given the other channels."""
        if not isinstance(partial, bool | np.bool_):
            raise TypeError(f"partial must be True or False, not {partial!r}. Frequencies go in frequency=.")
        measure = PARTIAL_COHERENCE if partial else COHERENCE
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
            return connections.connections(self.spec, self.estimate.theta, self.search is not None)

    def connections(self) -> pd.DataFrame:
        """A row for each ordered pair: does the past of `source` help to predict `target`, given all the others?

        `p_value` and `log_bf10` (natural log, by Laplace) are for any such link, and `p_adjusted` is Holm's over all
        the pairs. `change_p_value` and `change_log_bf10` are for a link that changes over time; they are NaN if your
        model holds it constant.
        """
        return self._connections.copy()

    @property
    def testable(self) -> bool:
        return self.search is not None or bool(set(self.spec.changing) - set(self.spec.layout.names("mean")))

    def _kind(self) -> str:
        features = display.steady_features(self.spec, self.estimate.theta)
        allowed = f", with {listed(features)}" if features else ""
        return f"These {self._panel.shape_in_words} are modelled as {self.process!r}{allowed}."

    def describe(self) -> str:
        """A few plain sentences: the model, which channel drives which, and what to distrust."""
        sentences = [self._kind()]
        if self.spec.process.p or self.search:
            sentences += words.describe_links(self._connections)
        if failed := [one.check for one in self.estimate.findings if not one.ok]:
            sentences.append(
                f"Treat this with care: the fit has warnings ({listed(failed)}), which diagnose() explains."
            )
        return Description(" ".join(sentences))

    def _overview(self) -> list[display.Block]:
        """Printing does not wait for the tests, and there are too many curves to list."""
        return [f"{self._kind()} connections() tests the links between them."]

    def _ranges(self) -> list[display.Block]:
        return []

    def plot(self, kind: str | xr.Dataset = "overview", **options: Any) -> "Figure":
        """A matrix of time-frequency panels: each channel's spectrum on the diagonal, and "A → B" off it.

        `kind` is "granger" (the default), "pdc", "coherence", "partial_coherence" or "phase" for that matrix;
        "spectrum", "series", "curves" or "residuals"; "band_power", "contrast" or "forecast" with that method's
        arguments; or a result itself. The options are
        `time`, `frequency`, `bands` (for lines over time), `channels` and `figsize`.
        """
        from lsb_bayes.presentation.channels import plot_channels

        if isinstance(kind, str) and kind in ("curves", "residuals"):
            return super().plot(kind, **options)
        return plot_channels(self, kind, **options)

    _ONE_CHANNEL = "Fit one channel by itself for that."
    autocovariance = _unbuilt("autocovariance", "channels", _ONE_CHANNEL)
    components = _unbuilt("components", "channels", "curves() has each channel's mean.")
    changes = _unbuilt("changes", "channels", "See stationarity(), connections() and search.reason.")
    break_probability = _unbuilt("break_probability", "channels", "search.reason names the breaks.")


def fit_of(
    spec: Specification, estimate: Estimate, search: Search | None = None, structures: Sequence[Member] = ()
) -> Fit:
    """The kind of `Fit` that suits the model."""
    kinds: dict[type, type[Fit]] = {VectorSpecification: ChannelFit, TrialSpecification: PanelFit}
    return kinds.get(type(spec), Fit)(spec, estimate, search, structures)


def fit_from(members: Sequence[Member], search: Search | None = None) -> Fit:
    """That of a posterior, whose first member leads."""
    return fit_of(members[0].spec, members[0].estimate, search, members)
