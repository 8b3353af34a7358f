"""Which kind of specification a series calls for, and that of one series with trials."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lsb_bayes.core.bases import Basis, check_basis
from lsb_bayes.core.curves import by_curve
from lsb_bayes.core.noise import Noise, check_noise
from lsb_bayes.core.processes import AR, Process, check_process
from lsb_bayes.core.vector import VAR
from lsb_bayes.data.modelled_panels import ModelledTrials
from lsb_bayes.data.panels import Panel
from lsb_bayes.data.series import Series
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.likelihood.trials import TrialDensity
from lsb_bayes.modelling.priors import AdaptivePrior, Prior, check_prior
from lsb_bayes.modelling.specification import Bases, Specification, resolve_bases
from lsb_bayes.modelling.vector import VectorSpecification


@dataclass(frozen=True, eq=False)
class TrialSpecification(Specification):
    """Independent runs of one series, which share the curves of any family."""

    series: Panel

    def check(self) -> None:
        self.refuse_banded("A model of trials")
        if self.transform is not None and self.difference:
            raise ValueError(
                "Trials take transform= or difference=, but not both. Transform the values first."
            )
        for trial, run in zip(self.series.trials, self.data.runs, strict=True):
            if not run.observed:
                raise ValueError(f"Trial {trial!r} has no values left once it is differenced. Leave it out.")
        super().check()

    def _check_likelihood(self) -> None:
        for run in self.data.runs:
            self.likelihood.check(self.process, run.x[run.start :])
            self.likelihood.check_noise(self.noise, run.observations)

    @cached_property
    def data(self) -> ModelledTrials:
        values, count = self.series.values, len(self.series.trials)
        return ModelledTrials(values, self.layout.has_mean, self.transform, self.difference, count=count)

    @cached_property
    def density(self) -> TrialDensity:
        return TrialDensity(self.data, self.process, self.noise, self.likelihood, self.design)

    def trial(self, index: int) -> Specification:
        """One trial by itself, with the same theta."""
        run = self.density.runs[index]
        spec = dataclasses.replace(
            Specification(**self.__getstate__()), series=self.series.single(run.data.values)
        )
        vars(spec).update(data=run.data, design=self.design, density=run)
        return spec


def kind_for(series: Series) -> type[Specification]:
    if not isinstance(series, Panel):
        return Specification
    return VectorSpecification if series.channels else TrialSpecification


def _vector(
    series: Panel, process: Process, basis: Bases, mean: Basis | None, prior: Any, *options: Any
) -> VectorSpecification:
    if not isinstance(process, VAR):
        raise ValueError(
            f"For {process!r} the series must be one-dimensional, but there are {len(series.channels)} channels: "
            f"{list(series.channels)!r:.200}. Choose one, model them jointly with VAR(p), or use fit_many for each."
        )
    if isinstance(basis, Mapping) and "mean" in basis:
        raise ValueError("The mean's basis has its own argument: mean=.")
    if not isinstance(prior, Prior | Mapping):
        raise TypeError("The prior of a VAR must be AdaptivePrior(), FixedPrior() or a dict of them.")
    names = tuple(map(str, series.channels))
    if process.channels not in ((), names):
        raise ValueError(f"This VAR is of the channels {process.channels}, but the data have {names}.")
    process = dataclasses.replace(process, channels=names)
    layout = dataclasses.replace(process.layout, means=mean is not None)
    bases = resolve_bases(process.curves, basis, series.outline)
    if mean is not None:
        bases |= dict.fromkeys(layout.names("mean"), check_basis(mean, "mean").aligned(series.outline))
    if any(term.movable for one in bases.values() for term in one.terms):
        raise ValueError(
            "A VAR takes no Breaks or Bends. Give the times as Piecewise(at=[...]), or let auto find them."
        )
    priors = {name: check_prior(one) for name, one in by_curve(layout.curves, prior, AdaptivePrior()).items()}
    spec = VectorSpecification(series, process, bases, priors, *options)
    spec.check()
    return spec


def specify(
    series: Series, process: Process, basis: Bases, mean: Basis | None, prior: Any, likelihood: Likelihood,
    noise: Noise, transform: Any = None, difference: Any = None, outliers: Any = False,
) -> Specification:  # fmt: skip
    """As `Specification.build`, for a plain series or a panel."""
    if isinstance(series, Panel) and outliers is not False and outliers is not None:
        raise ValueError("Channels and trials take no outliers=. Mark them as NaN, or use noise=StudentT().")
    if isinstance(series, Panel) and series.channels:
        options: tuple[Any, ...] = likelihood, check_noise(noise), transform, difference or ()
        return _vector(series, check_process(process), basis, mean, prior, *options)
    if isinstance(process, VAR):
        process = AR(process.p)
        if isinstance(basis, Mapping):
            basis = {"pacf" if key == "ar" else key: one for key, one in basis.items()}
    options = likelihood, noise, transform, difference, outliers
    return kind_for(series).build(series, process, basis, mean, prior, *options)
