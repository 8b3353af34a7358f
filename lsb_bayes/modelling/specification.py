"""A model as plain data, and the models that can be derived from it."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Constant, check_basis, joined
from lsb_bayes.core.bases.base import check_size
from lsb_bayes.core.curves import Curve, Layout, by_curve
from lsb_bayes.core.design import Design
from lsb_bayes.core.noise import Constants, Gaussian, Noise
from lsb_bayes.core.observation import Exact, Observation
from lsb_bayes.core.processes import Process
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.grouping import Grouping, Study
from lsb_bayes.data.modelled import Modelled
from lsb_bayes.data.series import Series
from lsb_bayes.data.transforms import Transform
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Evaluator
from lsb_bayes.likelihood.latent.density import LatentDensity
from lsb_bayes.likelihood.latent.measurements import HALF, Measurements
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.scalar.density import ScalarDensity
from lsb_bayes.likelihood.vector.density import VectorDensity
from lsb_bayes.modelling.coordinates import Coordinates
from lsb_bayes.modelling.hierarchy import Hierarchy
from lsb_bayes.modelling.own_priors import Laws, OwnPriors
from lsb_bayes.modelling.pooled import PooledDensity
from lsb_bayes.modelling.prior_table import PriorTable
from lsb_bayes.modelling.priors import Prior

type Bases = Basis | Mapping[str, Basis]
type PriorChoice = Prior | Mapping[str, Prior] | OwnPriors


def resolve_bases(curves: Iterable[Curve], basis: Bases, on: Series | int) -> dict[str, Basis]:
    """A plain basis for each curve, `on` a series or a length. One that several curves share is evaluated once."""
    chosen = by_curve(list(curves), basis, Constant())
    resolved = {id(one): check_basis(one) for one in chosen.values()}
    resolved = {
        key: one.aligned(on) if isinstance(on, Series) else one.resolve(on) for key, one in resolved.items()
    }
    return {name: check_size(resolved[id(one)]) for name, one in chosen.items()}


def _innovation_sd(data: Modelled) -> Array:
    """What a short autoregression leaves of each standardised channel by itself."""
    count, sds = data.cube.shape[1], []
    for k in range(count):
        runs = np.array([run.observations.x for run in data.runs[k::count]])
        lags = min(4, runs.shape[1] // 8)
        rows = sliding_window_view(runs - runs.mean(), lags + 1, 1).reshape(-1, lags + 1)
        sds.append(np.linalg.cholesky(rows.T @ rows / len(rows) + 1e-12 * np.eye(lags + 1))[-1, -1])
    return np.array(sds)


@dataclass(frozen=True, eq=False)
class Specification:
    """Everything that defines a model. `bases` and `priors` have an entry for each curve, in curve order.

    What follows from it is in its parts: `data`, `design`, `coordinates`, `density` and `prior_table`.
    """

    series: Series
    process: Process
    bases: dict[str, Basis]
    priors: dict[str, Prior]
    likelihood: Likelihood
    noise: Noise = Gaussian()
    transform: Transform = None
    difference: tuple[int, ...] = ()
    outliers: tuple[int, ...] = ()  # positions among the series' values, as in `skipped`
    skipped: tuple[tuple[int, int], ...] = ()  # the start and the stop of stretches that are treated as gaps
    floor: Floor | None = None
    laws: Laws = Laws()
    hum: tuple[
        float, ...
    ] = ()  # cycles per sample of tones whose phase differs by trial: each run is rid of them
    grouping: Grouping = Grouping()
    units: tuple[
        tuple[float, ...], ...
    ] = ()  # the centres and the scales of a larger series, of which this is part
    observation: Observation = Exact()

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the definition, and none of what is cached."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def layout(self) -> Layout:
        return self.process.layout.with_mean(len(self.bases) > len(self.process.curves))

    @property
    def size(self) -> int:
        """The length of theta."""
        return sum(map(len, self.bases.values())) + len(self.law.parameters)

    @property
    def is_latent(self) -> bool:
        """Whether the values are other than the process itself at the times of its grid."""
        return self.series.irregular is not None or not self.observation.is_exact

    @property
    def link(self) -> Transform:
        """What takes the series' own scale to that of the process."""
        return "log" if self.observation.counts else self.transform

    @property
    def _measuring(self) -> Observation:
        """Without what it knows of values past the end."""
        return self.observation.part(np.s_[..., : len(self.series.measured)])

    @cached_property
    def law(self) -> Constants:
        """Whose constants end theta."""
        if self.observation.is_exact:
            return self.noise
        return self.observation.constants(self.layout.channels, self.data.units[1])

    @property
    def varying(self) -> list[str]:
        """The curves that are not constant, other than within their leeway."""
        terms = {name: basis.terms for name, basis in self.bases.items()}
        return [name for name in terms if any(len(term) > 1 and not term.slight for term in terms[name])]

    @property
    def changing(self) -> list[str]:
        """The curves that may change over time, other than by a steady season or within their leeway."""
        return [name for name, basis in self.bases.items() if any(term.changes for term in basis.terms)]

    def bases_of(self, *keys: str) -> dict[str, Basis]:
        """Those of the curves that these keys name: themselves, their block or their group."""
        return {name: self.bases[name] for name in self.layout.names(*keys)}

    def basis_of(self, key: str) -> Basis:
        """That of the first such curve. A block's curves have one basis, and so have the means."""
        return next(iter(self.bases_of(key).values()), Constant())

    def prior_of(self, key: str) -> Prior:
        return self.priors[self.layout.names(key)[0]]

    def terms(self, *keys: str) -> tuple[Basis, ...]:
        """The distinct terms of those curves."""
        return tuple(dict.fromkeys(term for basis in self.bases_of(*keys).values() for term in basis.terms))

    def changes(self, *keys: str) -> bool:
        return any(term.changes for term in self.terms(*keys))

    def equations(self) -> tuple[Array, Array]:
        """For each channel, how many coefficients predict its values, and how many values they predict."""
        curves = (curve for curve in self.layout.curves if curve.group not in ("sigma", "mix"))
        sizes = np.array([(curve.channel, len(self.bases[curve.name])) for curve in curves], int).reshape(
            -1, 2
        )
        predicted = self.density.informative.reshape(self.series.measured.cube.shape).sum((0, 2))
        return np.bincount(sizes[:, 0], sizes[:, 1], self.layout.count).astype(int), predicted

    @cached_property
    def data(self) -> Modelled:
        """For counts it has stand-ins for the log rate."""
        series = self.series
        if self.observation.counts:
            series = series.with_values(((series.measured.cube + HALF) / self._measuring.known).ravel())
        treatment = self.link, self.difference, self.outliers, self.skipped, self.floor, self.hum
        units = (np.array(self.units[0]), np.array(self.units[1])) if self.units else None
        return Modelled(series.levelled, self.layout.has_mean, *treatment, units)

    @cached_property
    def study(self) -> Study:
        return Study(self.series, self.grouping)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy.of(self.study, self.dense.design, self.prior_table)

    @cached_property
    def banded(self) -> bool:
        """Whether a curve has a local spline, so that no matrix of all the coefficients is ever formed."""
        return any(term.local for basis in self.bases.values() for term in basis.terms)

    @property
    def dense(self) -> "Specification":
        """The same model without its local splines."""
        return self._without_local_terms if self.banded else self

    @cached_property
    def _without_local_terms(self) -> "Specification":
        dense = self.with_bases({name: basis.tabulated for name, basis in self.bases.items()})
        vars(dense).update(data=self.data, design=self.design.without_splines())
        return dense

    @cached_property
    def design(self) -> Design:
        return Design(self.layout, self.bases, len(self.series), self.difference)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.design, self.law, self.data.units)

    @cached_property
    def density(self) -> Density:
        parts = self.data, self.process, self.noise, self.likelihood, self.design
        if self.is_latent:
            measured = self.series.measured
            values = measured.cube if self.observation.counts else measured.levelled
            shared: Density = LatentDensity(*parts, Measurements(values, self.series.places, self._measuring))
        else:
            shared = (VectorDensity if self.layout.channels else ScalarDensity)(*parts)
        return PooledDensity(*parts, shared, self.hierarchy) if self.grouping else shared

    def release(self) -> None:
        """Let go of the stretches' tables, which take hundreds of bytes a value. They are made again if needed."""
        for cached in ("stretches", "evaluate"):
            vars(self.density).pop(cached, None)

    @cached_property
    def prior_table(self) -> PriorTable:
        """The prior of the border: the coefficients that are not those of local splines."""
        innovation_sd = _innovation_sd(self.data) if self.layout.channels else np.ones(1)
        return PriorTable.build(self.dense.coordinates, self.priors, self.laws, innovation_sd)

    @property
    def scored(self) -> Array:
        """Which of the measured values the likelihood scores."""
        return self.density.informative if self.series.irregular else self.data.seen

    @property
    def evaluate(self) -> Evaluator:
        """From theta to the log-likelihood of the standardised series and its gradient."""
        return self.density.evaluate

    def with_bases(self, bases: Mapping[str, Basis]) -> Self:
        """Here and below, a key names a curve, a block or a group."""
        return dataclasses.replace(self, bases=self.bases | self.layout.spelled_out(bases))

    def with_terms(self, keys: Iterable[str], changed: Callable[[Basis], Basis]) -> Self:
        """The same model with each term of these curves changed. `Constant()` removes one."""
        return self.with_bases(
            {name: joined(map(changed, one.terms)) for name, one in self.bases_of(*keys).items()}
        )

    def with_added(self, key: str, term: Basis) -> Self:
        return self.with_bases({name: joined([basis, term]) for name, basis in self.bases_of(key).items()})

    def known_starts(self, *keys: str) -> list[int]:
        """The first samples of the jumps that these curves have at given times."""
        return sorted({start for term in self.terms(*keys) for start in term.first_samples(len(self.series))})

    def recast(self, process: Process, basis: Bases = Constant()) -> "Specification":
        """The same series, mean and likelihood under another process. A new curve takes its group's prior,
        or else sigma's.
        """
        process = process.on(self.layout.channels)
        bases = resolve_bases(process.curves, basis, self.series.outline) | self.bases_of("mean")
        by_group = {curve.group: self.priors[curve.name] for curve in self.layout.curves}
        priors = {
            curve.name: self.priors.get(curve.name, by_group.get(curve.group, by_group["sigma"]))
            for curve in process.layout.with_mean(self.layout.has_mean).curves
        }
        return dataclasses.replace(self, process=process, bases=bases, priors=priors)

    def with_priors(self, priors: Mapping[str, Prior]) -> Self:
        """The same likelihood, with whatever it has already tabulated, under other priors."""
        changed = dataclasses.replace(self, priors=self.priors | self.layout.spelled_out(priors))
        changed.__dict__.update(data=self.data, design=self.design, density=self.density)
        return changed

    def constant(self, names: Iterable[str] | None = None) -> Self:
        """The same model with these curves, or all, held constant."""
        return self.with_bases(dict.fromkeys(self.bases if names is None else names, Constant()))

    def steady(self, names: Iterable[str] | None = None) -> Self:
        """The same model with these curves, or all, rid of their changing terms. Seasons stay."""
        return self.with_terms(
            self.bases if names is None else names, lambda one: one if one.steady else Constant()
        )

    def resized(self, series: Series) -> "Specification":
        """The same model for its series cut short or continued. Breaks and outliers keep their times."""
        old, new = len(self.series), len(series)
        moved = {basis: basis.resized(old, new) for basis in self.bases.values()}
        runs, skipped = series.values.reshape(-1, new), []
        for start, stop in self.skipped:
            run, first = divmod(start, old)
            if first < new:
                # A skipped run of equal values at the end goes on for as long as the new values do.
                more = int((runs[run, old:] == self.series.values[stop - 1 :][:1]).cumprod().sum()) * (
                    stop % old == 0
                )
                skipped.append((run * new + first, run * new + min(first + stop - start + more, new)))
        return dataclasses.replace(
            self,
            series=series,
            bases={name: moved[basis] for name, basis in self.bases.items()},
            outliers=tuple(at // old * new + at % old for at in self.outliers if at % old < new),
            skipped=tuple(skipped),
        )

    def reshaped(self, bases: Mapping[str, Basis]) -> Self:
        """The same model with these in place of its curves' changing terms. Seasons stay."""
        seasons, bases = self.steady(bases).bases, self.layout.spelled_out(bases)
        terms = {name: dict.fromkeys([*bases[name].terms, *seasons[name].terms]) for name in bases}
        return self.with_bases({name: joined(terms[name]) for name in bases})

    def for_method(self, method: str) -> Self:
        """No prior may shrink the differences between conditions in an MLE."""
        if not self.grouping or self.grouping.shrunk == (method != "mle"):
            return self
        return dataclasses.replace(self, grouping=dataclasses.replace(self.grouping, shrunk=method != "mle"))

    def of_trials(self, trials: Array) -> Self:
        """The same model, in the same coordinates, for some of the trials."""
        size = self.series.cube[0].size
        moves = {old: (new - old) * size for new, old in enumerate(trials.tolist())}
        part = dataclasses.replace(
            self,
            series=self.series.of_trials(trials),
            outliers=tuple(at + moves[at // size] for at in self.outliers if at // size in moves),
            skipped=tuple(
                (start + moves[start // size], stop + moves[start // size])
                for start, stop in self.skipped
                if start // size in moves
            ),
            grouping=self.study.within(trials),
            observation=self.observation.part(trials),
            units=tuple(tuple(one.tolist()) for one in self.data.units),
        )
        vars(part).update(design=self.design, coordinates=self.coordinates, prior_table=self.prior_table)
        return part

    def with_values(self, values: Array) -> Self:
        """The model for values such as it simulates, which already hold the noise of any floor."""
        return dataclasses.replace(self, series=self.series.with_values(values), floor=None, hum=())

    def carry(self, other: "Specification", theta: Array) -> Array:
        """Another model's theta, as near as this one can follow it."""
        return self.coordinates.carry(other.coordinates, theta)
