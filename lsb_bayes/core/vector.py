"""The vector autoregression: its curves, and the matrices that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes.core.curves import MEAN, SIGMA, Curve, Layout
from lsb_bayes.core.factors import Factor
from lsb_bayes.core.processes import MAX_ORDER, Process

MAX_CHANNELS = 40
LARGEST_RADIUS = 0.9995  # of a root, once damped
_MIX_SD = 2.5


@dataclass(frozen=True)
class Matrices:
    """x[t] - mean = sum_l lags[l - 1] (x[t - l] - mean) + e[t], where whitener e[t] has unit covariance.

    The shapes are (points, p, target, source), (points, K, K) and (points, K). `whitener` is lower triangular.
    """

    lags: Array
    whitener: Array
    mean: Array

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of the innovations' covariance."""
        return np.linalg.inv(self.whitener)

    @property
    def stacked(self) -> Array:
        """(points, K, p K): what multiplies the last p values, oldest first."""
        points, order, count, _ = self.lags.shape
        return self.lags[:, ::-1].transpose(0, 2, 1, 3).reshape(points, count, order * count)

    def radius(self) -> Array:
        """The size of the largest inverse root at each point. Below 1, the process frozen there is stable."""
        points, order, count, _ = self.lags.shape
        if not order:
            return np.zeros(points)
        moves = np.r_[True, (self.lags[1:] != self.lags[:-1]).any((1, 2, 3))]
        companion = np.tile(np.eye(order * count, k=count), (moves.sum(), 1, 1))
        companion[:, -count:] = self.stacked[moves]
        return np.abs(np.linalg.eigvals(companion)).max(1)[moves.cumsum() - 1]

    def stable(self) -> "Matrices":
        """With the roots drawn in, at any point at which one has reached the unit circle."""
        damping = LARGEST_RADIUS / self.radius().clip(LARGEST_RADIUS)
        powers = damping[:, None] ** np.arange(1, self.lags.shape[1] + 1)
        return replace(self, lags=self.lags * powers[..., None, None])

    def run(self, shocks: Array, past: Array) -> Array:
        """The values less their mean that follow `past` (p, K, runs), driven by `shocks` (points, K, runs)."""
        order, values, stacked = len(past), np.concatenate([past, self.root @ shocks]), self.stacked
        for t in range(len(shocks) if order else 0):
            values[t + order] += stacked[t] @ values[t : t + order].reshape(-1, values.shape[2])
        return values[order:]


@dataclass(frozen=True)
class VectorLayout(Layout):
    """The lags' curves by target, source and lag; each pair's `mix`; each channel's sigma; and any `means`.

    No curve is named `sigma` or `mean` alone, so `has_mean` is False.
    """

    channels: tuple[str, ...] = ()
    order: int = 0
    means: bool = False

    @classmethod
    def of(cls, channels: Sequence[str], order: int, means: bool = False) -> "VectorLayout":
        names = [name.replace("/", "|") for name in channels]  # netCDF reads a slash as a group
        lags = (
            Curve(f"ar{lag + 1}[{source}->{target}]", "ar", "identity")
            for target in names
            for source in names
            for lag in range(order)
        )
        mixes = (
            Curve(f"mix[{names[j]},{names[k]}]", "mix", "identity", level_sd=_MIX_SD)
            for k, j in zip(*np.tril_indices(len(names), -1), strict=True)
        )
        return cls((*lags, *mixes), False, tuple(names), order, means)

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        kinds = (SIGMA, MEAN) if self.means else (SIGMA,)
        own = (replace(kind, name=f"{kind.name}[{name}]") for kind in kinds for name in self.channels)
        return (*self.shaping, *own)

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The rows of each group."""
        count = len(self.channels)
        edges = np.cumsum(
            [0, self.order * count**2, count * (count - 1) // 2, count, count * self.means]
        ).tolist()
        return dict(zip(("ar", "mix", "sigma", "mean"), map(slice, edges, edges[1:]), strict=True))

    def names(self, group: str) -> list[str]:
        return [curve.name for curve in self.curves[self.parts[group]]]

    def link(self, source: int, target: int) -> list[str]:
        """The curves by which one channel's past predicts another, or itself."""
        first = (target * len(self.channels) + source) * self.order
        return [curve.name for curve in self.shaping[first : first + self.order]]

    @cached_property
    def blocks(self) -> dict[str, list[str]]:
        """The curves that share their learned scales: the lags of each link, and else each curve alone."""
        pairs = np.ndindex(len(self.channels), len(self.channels)) if self.order else ()
        links = {f"{self.channels[j]}->{self.channels[k]}": self.link(j, k) for k, j in pairs}
        return links | {curve.name: [curve.name] for curve in self.curves[self.parts["ar"].stop :]}

    def log_sigma(self, eta: Array) -> Array:
        return eta[self.parts["sigma"]]

    def matrices(self, eta: Array) -> Matrices:
        """From link-scale curves, shaped (curves, points)."""
        count, points = len(self.channels), eta.shape[1]
        lags = eta[self.parts["ar"]].reshape(count, count, self.order, points).transpose(3, 2, 0, 1)
        unit = np.tile(np.eye(count), (points, 1, 1))
        unit[:, *np.tril_indices(count, -1)] = -eta[self.parts["mix"]].T
        mean = eta[self.parts["mean"]].T if self.means else np.zeros((points, count))
        return Matrices(lags, unit * np.exp(-self.log_sigma(eta).clip(-100, 100)).T[:, None], mean)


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", whole_number(self.p, "The order p of VAR", 0, MAX_ORDER))
        if isinstance(self.channels, str) or not np.iterable(self.channels):
            raise TypeError(f"channels must be a list of names, not {self.channels!r}.")
        object.__setattr__(self, "channels", tuple(map(str, self.channels)))
        whole_number(len(self.channels), "The number of channels of a VAR", 0, MAX_CHANNELS)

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

    def equation(self, mean: bool = True) -> str:
        terms = [f"A{lag}(u) B" + ("" if lag == 1 else f"^{lag}") for lag in range(1, self.p + 1)]
        shown = terms if self.p < 4 else [terms[0], "..", terms[-1]]
        return f"({' - '.join(['I', *shown])}) {'(x[t] - mean(u))' if mean else 'x[t]'} = C(u) e[t]"
