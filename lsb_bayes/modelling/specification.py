"""A model as plain data, and the models that can be derived from it."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis, Constant, check_basis, joined
from lsb_bayes.core.bases.local import FEW_INTERVALS
from lsb_bayes.core.curves import Curve, Layout, by_curve
from lsb_bayes.core.design import Design
from lsb_bayes.core.local_design import LocalDesign
from lsb_bayes.core.noise import Gaussian, Noise, check_noise
from lsb_bayes.core.processes import AR, Process, check_process
from lsb_bayes.core.vector import VAR
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.modelled import ModelledSeries
from lsb_bayes.data.series import Series, check_values
from lsb_bayes.data.transforms import Transform, check_difference, check_transform
from lsb_bayes.likelihood.density import Density
from lsb_bayes.likelihood.evaluators import Evaluator
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.stretches import LocalDensity, check_local
from lsb_bayes.modelling.coordinates import Coordinates, LocalCoordinates
from lsb_bayes.modelling.outliers import find_outliers, given_outliers, is_true
from lsb_bayes.modelling.own_priors import Laws, OwnPriors, split
from lsb_bayes.modelling.prior_table import PriorTable
from lsb_bayes.modelling.priors import AdaptivePrior, Prior, check_prior
from lsb_bayes.modelling.structure import check_breaks

MAX_COEFFICIENTS = 4000

type Bases = Basis | Mapping[str, Basis]
type PriorChoice = Prior | Mapping[str, Prior] | OwnPriors


def resolve_bases(curves: Iterable[Curve], basis: Bases, on: Series | int) -> dict[str, Basis]:
    """A plain basis for each curve, `on` a series or a length. One that several curves share is evaluated once."""
    chosen = by_curve(list(curves), basis, Constant())
    resolved = {id(one): check_basis(one) for one in chosen.values()}
    resolved = {
        key: one.aligned(on) if isinstance(on, Series) else one.resolve(on) for key, one in resolved.items()
    }
    return {name: resolved[id(one)] for name, one in chosen.items()}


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
    outliers: tuple[int, ...] = ()
    skipped: tuple[tuple[int, int], ...] = ()  # the start and the stop of stretches that are treated as gaps
    floor: Floor | None = None
    laws: Laws = Laws()

    @classmethod
    def build(
        cls,
        series: Series,
        process: Process,
        basis: Bases,
        mean: Basis | None,
        prior: PriorChoice,
        likelihood: Likelihood,
        noise: Noise = Gaussian(),
        transform: Transform = None,
        difference: Any = None,
        outliers: Any = False,
    ) -> "Specification":
        """Check a user's arguments and spell them out by curve."""
        check_process(process)
        if not isinstance(likelihood, Likelihood):
            raise TypeError(f"likelihood must be LevinsonDurbin(), Whittle() or Dense(), not {likelihood!r}.")
        if isinstance(basis, Mapping) and "mean" in basis:
            raise ValueError("The mean's basis has its own argument: mean=.")
        bases = resolve_bases(process.curves, basis, series.outline)
        if mean is not None:
            bases["mean"] = check_basis(mean, "mean").aligned(series.outline)
        curves = Layout(process.layout.shaping, mean is not None).curves
        laws, change = split(prior)
        priors = {name: check_prior(one) for name, one in by_curve(curves, change, AdaptivePrior()).items()}
        treatment = check_transform(transform), check_difference(difference), given_outliers(series, outliers)
        spec = cls(series, process, bases, priors, likelihood, check_noise(noise), *treatment, laws=laws)
        laws.check(spec.layout, noise)
        spec.check()
        return (
            dataclasses.replace(spec, outliers=find_outliers(spec).positions) if is_true(outliers) else spec
        )

    def check(self) -> None:
        """Refuse what cannot be fitted, before any long work."""
        if self.dense.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"This model has {self.dense.size} coefficients, above the limit of {MAX_COEFFICIENTS}. "
                "For a long recording use Spline(every=...), which has none."
            )
        if self.data.observed < self.size + 2:
            raise ValueError(
                f"The series is too short: {self.data.observed} observed values for {self.size} coefficients. "
                "Use a lower order or a smaller basis."
            )
        if not self.data.units[1] > 0:
            raise ValueError(
                "Nothing is left to model: the series is constant once differenced or rid of outliers."
            )
        self._check_likelihood()
        check_breaks(self)
        if isinstance(self.design, LocalDesign):
            check_local(self.process, self.likelihood, self.design)
        if self.laws.entries:
            self.refuse_banded("Priors()")

    def _check_likelihood(self) -> None:
        self.likelihood.check(self.process, self.data.x[self.data.start :])
        self.likelihood.check_noise(self.noise, self.data.observations)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the definition, and none of what is cached."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.process.layout.shaping, "mean" in self.bases)

    @property
    def size(self) -> int:
        """The length of theta."""
        return sum(map(len, self.bases.values())) + len(self.noise.parameters)

    @property
    def varying(self) -> list[str]:
        """The curves that are not constant, other than within their leeway."""
        terms = {name: basis.terms for name, basis in self.bases.items()}
        return [name for name in terms if any(len(term) > 1 and not term.slight for term in terms[name])]

    @property
    def changing(self) -> list[str]:
        """The curves that may change over time, other than by a steady season or within their leeway."""
        return [name for name, basis in self.bases.items() if any(term.changes for term in basis.terms)]

    @cached_property
    def data(self) -> ModelledSeries:
        return ModelledSeries(
            self.series.values,
            self.layout.has_mean,
            self.transform,
            self.difference,
            self.outliers,
            self.skipped,
            self.floor,
        )

    @cached_property
    def banded(self) -> bool:
        """Whether a curve has a local spline, so that no matrix of all the coefficients is ever formed."""
        return any(term.local for basis in self.bases.values() for term in basis.terms)

    def refuse_banded(self, what: str) -> None:
        if self.banded:
            raise ValueError(
                f"{what} is not available with Spline(every=...) of more than {FEW_INTERVALS + 1} knots. "
                "Space the knots more widely, or use Spline(size)."
            )

    @property
    def dense(self) -> "Specification":
        """The same model without its local splines."""
        return self._without_local_terms if self.banded else self

    @cached_property
    def _without_local_terms(self) -> "Specification":
        bases = {
            name: joined(one for one in basis.terms if not one.local) for name, basis in self.bases.items()
        }
        dense = self.with_bases(bases)
        vars(dense)["data"] = self.data
        return dense

    @cached_property
    def design(self) -> Design:
        if self.banded:
            return LocalDesign(self.dense.design, self.bases)
        return Design(self.layout, self.bases, len(self.series), self.difference)

    @cached_property
    def coordinates(self) -> Coordinates:
        kind: Any = LocalCoordinates if self.banded else Coordinates
        return kind(self.design, self.noise, self.data.units)

    @cached_property
    def density(self) -> Density:
        kind: Any = LocalDensity if self.banded else Density
        return kind(self.data, self.process, self.noise, self.likelihood, self.design)

    @cached_property
    def prior_table(self) -> PriorTable:
        """The prior of the coefficients that are not local."""
        return PriorTable.build(self.dense.coordinates, self.priors, self.laws)

    @property
    def evaluate(self) -> Evaluator:
        """From theta to the log-likelihood of the standardised series and its gradient."""
        return self.density.evaluate

    def with_bases(self, bases: Mapping[str, Basis]) -> Self:
        return dataclasses.replace(self, bases=self.bases | dict(bases))

    def adopted(self, process: Process) -> Process:
        """A process as it applies to this series."""
        return AR(process.p) if isinstance(process, VAR) else process

    def recast(self, process: Process, basis: Bases) -> "Specification":
        """The same series, mean and likelihood under another process. A new curve takes its group's prior,
        or else sigma's.
        """
        bases = resolve_bases(process.curves, basis, self.series.outline)
        bases |= {"mean": self.bases["mean"]} if self.layout.has_mean else {}
        by_group = {curve.group: self.priors[curve.name] for curve in self.layout.curves}
        priors = {
            curve.name: self.priors.get(curve.name, by_group.get(curve.group, by_group["sigma"]))
            for curve in Layout(process.layout.shaping, self.layout.has_mean).curves
        }
        return dataclasses.replace(self, process=process, bases=bases, priors=priors)

    def with_priors(self, priors: Mapping[str, Prior]) -> Self:
        """The same likelihood, with whatever it has already tabulated, under other priors."""
        changed = dataclasses.replace(self, priors=self.priors | dict(priors))
        changed.__dict__.update(data=self.data, design=self.design, density=self.density)
        return changed

    def constant(self, names: Iterable[str] | None = None) -> Self:
        """The same model with these curves, or all, held constant."""
        return self.with_bases(dict.fromkeys(self.bases if names is None else names, Constant()))

    def steady(self, names: Iterable[str] | None = None) -> Self:
        """The same model with these curves, or all, rid of their changing terms. Seasons stay."""
        terms = {name: self.bases[name].terms for name in (self.bases if names is None else names)}
        return self.with_bases({name: joined(one for one in terms[name] if one.steady) for name in terms})

    def resized(self, series: Series) -> "Specification":
        """The same model, checked, for its series cut short or continued. Breaks and outliers keep their times."""
        moved = {basis: basis.resized(len(self.series), len(series)) for basis in self.bases.values()}
        bases = {name: moved[basis] for name, basis in self.bases.items()}
        outliers = tuple(at for at in self.outliers if at < len(series))
        # A skipped run of equal values at the end goes on for as long as the new values do.
        run = int((series.values[len(self.series) :] == self.series.values[-1]).cumprod().sum())
        skipped = tuple(
            (start, stop + run if stop == len(self.series) else stop)
            for start, stop in self.skipped
            if start < len(series)
        )
        spec = dataclasses.replace(self, series=series, bases=bases, outliers=outliers, skipped=skipped)
        check_values(series.values)
        spec.check()
        return spec

    def reshaped(self, bases: Mapping[str, Basis]) -> Self:
        """The same model with these in place of its curves' changing terms. Seasons stay."""
        seasons = self.steady(bases).bases
        terms = {name: dict.fromkeys([*bases[name].terms, *seasons[name].terms]) for name in bases}
        return self.with_bases({name: joined(terms[name]) for name in bases})

    def with_values(self, values: Array) -> Self:
        """The model for values such as it simulates, which already hold the noise of any floor."""
        return dataclasses.replace(self, series=self.series.with_values(values), floor=None)

    def carry(self, other: "Specification", theta: Array) -> Array:
        """Another model's theta, as near as this one can follow it."""
        return self.coordinates.carry(other.coordinates, theta)
