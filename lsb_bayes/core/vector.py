"""The vector autoregression: its curves, and the matrices that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core import measures
from lsb_bayes.core.curves import Curve, Layout
from lsb_bayes.core.factors import Factor
from lsb_bayes.core.matrices import Matrices
from lsb_bayes.core.processes import AR, MAX_ORDER, Process, WhiteNoise

MAX_CHANNELS = 40
_MIX_SD = 2.5


@dataclass(frozen=True)
class VectorLayout(Layout):
    """The curves that shape the spectrum are the lags by target, source and lag, and then each pair's `mix`."""

    order: int = 0

    @classmethod
    def of(cls, channels: Sequence[str], order: int) -> "VectorLayout":
        names = [name.replace("/", "|") for name in channels]  # netCDF reads a slash as a group
        links = {(k, j): f"{names[j]}->{names[k]}" for k, j in np.ndindex(len(names), len(names))}
        lags = (
            Curve(f"ar{lag}[{link}]", "ar", "identity", channel=k, source=j, lag=lag, lags_of=link)
            for (k, j), link in links.items()
            for lag in range(1, order + 1)
        )
        mixes = (
            Curve(f"mix[{names[j]},{names[k]}]", "mix", "identity", level_sd=_MIX_SD, channel=k, source=j)
            for k, j in links
            if j < k
        )
        return cls((*lags, *mixes), False, tuple(names), order)

    def link(self, source: int, target: int) -> list[str]:
        """The curves by which one channel's past predicts another, or itself."""
        return self.names(f"{self.channels[source]}->{self.channels[target]}")

    def matrices(self, eta: Array) -> Matrices:
        """From link-scale curves, shaped (curves, points)."""
        count, points = self.count, eta.shape[1]
        lags = eta[self.part("ar")].reshape(count, count, self.order, points).transpose(3, 2, 0, 1)
        unit = np.tile(np.eye(count), (points, 1, 1))
        unit[:, *np.tril_indices(count, -1)] = -eta[self.part("mix")].T
        inverse_sd = np.exp(-eta[self.part("sigma")].clip(-100, 100))
        return Matrices(lags, unit * inverse_sd.T[:, None], self.means(eta).T)


@dataclass(frozen=True, repr=False)
class VAR(Process):
    """Vector autoregression of order `p`, which models several channels jointly. On one channel it is `AR(p)`.

    `ar2[A->B]` is the weight of A's value two samples ago in B's. `sigma[B]` is the sd of B's innovation given those
    of the channels before it, and `mix[A,B]` ties the two innovations, each over its sigma. The groups, for `basis`
    and `prior`, are `ar`, `mix` and `sigma`. A `Model` takes the names of the `channels` from its data.

    >>> [curve.name for curve in VAR(1, channels=["A", "B"]).curves]
    ['ar1[A->A]', 'ar1[B->A]', 'ar1[A->B]', 'ar1[B->B]', 'mix[A,B]', 'sigma[A]', 'sigma[B]']
    """

    p: int
    channels: Sequence[str] = field(default=(), compare=False)

    least_sigma = 1e-6  # below this, the products of the lagged channels lose the noise to rounding

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", whole_number(self.p, "The order p of VAR", 0, MAX_ORDER))
        if isinstance(self.channels, str) or not np.iterable(self.channels):
            raise TypeError(f"channels must be a list of names, not {self.channels!r}.")
        object.__setattr__(self, "channels", tuple(map(str, self.channels)))
        if len(self.channels) > MAX_CHANNELS:
            raise ValueError(
                f"A VAR has curves for every pair of channels, so {len(self.channels)} channels are above its limit of "
                f"{MAX_CHANNELS}. Choose a few of them; or fit their leading principal or independent components; or "
                "fit each channel alone, with fit_many."
            )

    def __repr__(self) -> str:
        return f"VAR({self.p})"

    def compose(self) -> tuple[Factor, ...]:
        return ()

    @cached_property
    def layout(self) -> VectorLayout:
        if len(self.channels) < 2:
            raise ValueError(
                f"{self!r} needs several channels here. Give Model or auto a table of them, or name them, as in "
                f"VAR({self.p}, channels=['A', 'B'])."
            )
        layout = VectorLayout.of(self.channels, self.p)
        if len(layout.rows) < len(layout.curves):
            raise ValueError(
                f"The channels' names {self.channels} do not tell the curves apart. Rename them."
            )
        return layout

    def on(self, channels: Sequence[str]) -> Process:
        if not channels:
            return AR(self.p)
        if self.channels not in ((), tuple(channels)):
            raise ValueError(
                f"This VAR is of the channels {self.channels}, but the data have {tuple(channels)}."
            )
        return self if self.channels else replace(self, channels=channels)

    @property
    def plain(self) -> Process:
        return AR(self.p) if self.p else WhiteNoise()

    def log_spectra(self, eta: Array, frequency: Array) -> Array:
        powers = measures.powers(measures.cross_spectra(self.layout.matrices(eta), frequency))
        return np.log(powers).swapaxes(0, 1)

    def autocovariances(self, eta: Array, lags: Array) -> Array:
        return self.layout.matrices(eta).autocovariances(lags)

    def scale_shocks(self, eta: Array, log_gains: Array) -> None:
        super().scale_shocks(eta, log_gains)
        later, earlier = np.tril_indices(len(self.channels), -1)
        eta[self.layout.part("mix")] *= np.exp(log_gains[earlier] - log_gains[later])

    def radius(self, eta: Array) -> Array:
        return self.layout.matrices(eta).radius()

    def equation(self, mean: bool = True) -> str:
        terms = [f"A{lag}(u) B" + ("" if lag == 1 else f"^{lag}") for lag in range(1, self.p + 1)]
        shown = terms if self.p < 4 else [terms[0], "..", terms[-1]]
        return f"({' - '.join(['I', *shown])}) {'(x[t] - mean(u))' if mean else 'x[t]'} = C(u) e[t]"
