"""The specification of a VAR: its coordinates, its prior, and what it refuses."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Constant
from lsb_bayes.core.curves import Curve
from lsb_bayes.core.noise import Gaussian, StudentT
from lsb_bayes.core.processes import Process
from lsb_bayes.core.vector import VAR, VectorLayout
from lsb_bayes.data.modelled_panels import ModelledChannels
from lsb_bayes.data.panels import Panel
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.likelihood.vector.density import VectorDensity
from lsb_bayes.modelling.coordinates import Coordinates
from lsb_bayes.modelling.prior_table import PriorTable
from lsb_bayes.modelling.priors import AdaptivePrior
from lsb_bayes.modelling.specification import MAX_COEFFICIENTS, Bases, Specification, resolve_bases

DEPENDENT = 1e-9  # the least eigenvalue of the channels' correlations
OWN_SCALE, LINK_SCALE = 1.0, 0.3  # of the levels of a channel's own lags, and of another's
_LAG_DECAY = 1.0
_SLOPE = 0.5  # of a partial autocorrelation in its link, so that a prior's scale means the same as for AR
_MOST_ENTRIES = 60_000_000


def dependence(data: ModelledChannels) -> tuple[float, list[int]]:
    """The least variance of a unit combination of the standardised channels, and those that make it up."""
    rows = data.x.swapaxes(1, 2).reshape(-1, data.x.shape[1])
    rows = rows[np.isfinite(rows).all(1)]
    if len(rows) < 2 * rows.shape[1]:
        return 1.0, []
    variances, directions = np.linalg.eigh(np.cov(rows.T))
    weights = np.abs(directions[:, 0])
    return float(variances[0]), np.flatnonzero(weights > 1e-3 * weights.max()).tolist()


def _by_curve(layout: VectorLayout, sizes: Array, **others: Array) -> Array:
    """For each curve: the ratio of `sizes`, target over source, for a lag; that of its group in `others`; or 1."""
    values = np.ones(len(layout.curves))
    values[layout.parts["ar"]] = np.repeat(sizes[:, None] / sizes, layout.order)
    for group, own in others.items():
        values[layout.parts[group]] = own[: len(layout.names(group))]
    return values


@dataclass(frozen=True, eq=False)
class VectorCoordinates(Coordinates):
    """`units` has each channel's centre and scale."""

    units: tuple[Array, Array]  # type: ignore[assignment]

    @cached_property
    def in_units(self) -> tuple[Array, Array]:
        """The offset and the factor that put each link-scale curve into the channels' own units."""
        (centre, scale), layout = self.units, self.design.layout
        assert isinstance(layout, VectorLayout)
        offset = np.zeros(len(layout.curves))
        offset[layout.parts["sigma"]], offset[layout.parts["mean"]] = (
            np.log(scale),
            centre[: layout.means * len(scale)],
        )
        return offset, _by_curve(layout, scale, mean=scale)

    @cached_property
    def to_coef(self) -> tuple[Array, Array]:
        matrix, offset, size = np.eye(self.constants.stop), np.zeros(self.constants.stop), self.design.size
        matrix[:size, :size] = (
            self.design.to_written * np.repeat(self.in_units[1], self.design.blocks[:, 2])[:, None]
        )
        offset[self.design.levels] = self.in_units[0]
        return matrix, offset

    def eta(self, theta: Array, at: Array | slice = slice(None)) -> Array:
        return (self.in_units[0] + self.in_units[1] * self.design.curves(theta, at).T).T


@dataclass(frozen=True, eq=False)
class VectorSpecification(Specification):
    """Several channels under a `VAR`, with or without trials."""

    series: Panel
    process: VAR

    def check(self) -> None:
        self.refuse_banded("A model of several channels")
        self._check_options()
        count, order, length = len(self.series.channels), self.process.p, len(self.series)
        advice = "Use a lower order, fewer channels, or a smaller basis such as basis={'sigma': Spline(5)}."
        if self.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"This model has too many coefficients: {self.size}, above the limit of {MAX_COEFFICIENTS}. {advice}"
            )
        if length * count**2 * (order + 1) > _MOST_ENTRIES:
            raise ValueError(
                f"Length times channels squared times order is above the limit of {_MOST_ENTRIES:,}. "
                "Use a lower order or fewer channels, or fit the recording in parts."
            )
        for k, name in enumerate(self.series.channels):
            if (scored := self.scored(k)) < (needed := self.equation_size(k)) + count + 1:
                raise ValueError(
                    f"The series is too short: too many coefficients ({needed}) for the {scored} values that channel "
                    f"{name!r} has after the first {order}. {advice}"
                )
        variance, members = dependence(self.data)
        if variance < DEPENDENT:
            *others, last = (repr(self.series.channels[k]) for k in members)
            cause = (
                "a duplicate of"
                if len(others) == 1
                else "a combination, as an average reference makes it, of"
            )
            raise ValueError(
                f"The channels are linearly dependent: {last} is {cause} {', '.join(others) or 'a constant'}. "
                f"Drop {last}."
            )
        _ = self.design, self.density.scoring.gaps

    def _check_options(self) -> None:
        if self.transform is not None or self.difference:
            raise ValueError("A VAR takes no transform= or difference=. Apply them to the channels first.")
        if not isinstance(self.noise, Gaussian | StudentT):
            raise ValueError(f"A VAR takes Gaussian() or StudentT() noise, not {self.noise!r}.")
        if self.likelihood != LevinsonDurbin():
            raise ValueError(f"A VAR has its own likelihood, so leave out likelihood={self.likelihood!r}.")

    def scored(self, channel: int) -> int:
        """How many of a channel's values are predicted by the curves."""
        return int((~self.data.missing[self.process.p :, channel]).sum())

    def equation_size(self, channel: int) -> int:
        """How many coefficients predict one channel."""
        layout = self.layout
        names = [name for source in range(len(layout.channels)) for name in layout.link(source, channel)]
        names += layout.names("mean")[channel : channel + 1]
        return sum(len(self.bases[name]) for name in names)

    @cached_property
    def layout(self) -> VectorLayout:
        plain = self.process.layout
        return dataclasses.replace(plain, means=len(self.bases) > len(plain.curves))

    @cached_property
    def data(self) -> Any:
        return ModelledChannels(self.series.cube, self.layout.means)

    @cached_property
    def coordinates(self) -> VectorCoordinates:
        return VectorCoordinates(self.design, self.noise, self.data.units)

    @cached_property
    def density(self) -> Any:
        return VectorDensity(self.data, self.noise, self.layout, self.design)

    @cached_property
    def prior_table(self) -> PriorTable:
        """The lags of one link share a learned scale for their levels, named as the link, which shrinks an absent
        link towards zero; and one for their change. Later lags have less room.
        """
        layout, design, plain = self.layout, self.design, super().prior_table
        sd, group = plain.sd.copy(), np.full(self.size, -1)
        learned: dict[Any, tuple[str, float]] = {}
        room = _by_curve(layout, self.data.innovation_sd)

        def learn(at: int | slice, key: Any, name: str, scale: float) -> None:
            taken = name in (one for one, _ in learned.values())
            learned.setdefault(key, (f"{name} {len(learned)}" if taken else name, scale))
            group[at] = list(learned).index(key)

        for block, names in layout.blocks.items():
            for lag, name in enumerate(names, 1):
                part, prior, is_lag = design.slices[name], self.priors[name], name != block
                if is_lag:
                    target, source = divmod(layout.rows[name] // layout.order, len(layout.channels))
                    scale = OWN_SCALE if source == target else LINK_SCALE
                    sd[part] *= _SLOPE
                    sd[part.start] = 1.0 if prior.learned else scale
                    sd[part] *= room[layout.rows[name]] / lag**_LAG_DECAY
                    if prior.learned:
                        learn(part.start, block, block, scale)
                for term, at in design.parts(name).items() if prior.learned else ():
                    label = f"{block}: {term!r}" if term.steady else f"{block} change"
                    learn(at, (block, term, prior), label, plain.tau_scales[plain.group[at.start]])
        scales = np.array([scale for _, scale in learned.values()])
        return PriorTable(sd, plain.law, group, scales, tuple(name for name, _ in learned.values()))

    def adopted(self, process: Process) -> VAR:
        if not isinstance(process, VAR):
            raise ValueError(
                f"Several channels need a VAR, not {process!r}. To fit each by itself, use fit_many."
            )
        return dataclasses.replace(process, channels=self.process.channels)

    def recast(self, process: Process, basis: Bases = Constant()) -> "VectorSpecification":
        """The same channels and means under another order. A new curve takes its group's prior."""
        process = self.adopted(process)
        bases = resolve_bases(process.curves, basis, self.series.outline)
        bases |= {name: self.bases[name] for name in self.layout.names("mean")}
        by_group = {curve.group: self.priors[curve.name] for curve in self.layout.curves}
        curves: tuple[Curve, ...] = dataclasses.replace(process.layout, means=self.layout.means).curves
        priors = {
            one.name: self.priors.get(one.name, by_group.get(one.group, AdaptivePrior())) for one in curves
        }
        return dataclasses.replace(self, process=process, bases=bases, priors=priors)
