"""The form of a model: all that says how the series is treated, and what its trend and seasons are."""

from dataclasses import dataclass, replace

import numpy as np

from lsb_bayes.core.bases import Basis, Constant, Covariates, Movable, joined
from lsb_bayes.core.processes import AR, ARMA, MA, SARMA, Process, WhiteNoise
from lsb_bayes.data.transforms import Transform
from lsb_bayes.kernels.layout import AR_ORDER, MA_ORDER
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.modelling.structure import breaks_in, without_breaks
from lsb_bayes.search import policy


def takes_seasons(process: Process) -> bool:
    return isinstance(process, WhiteNoise | AR | MA | ARMA)


def _whole(term: Basis) -> Basis:
    """A season with the harmonics that a sum took from it."""
    return replace(term) if term.season else term


def _cost_of_product(term: Basis) -> float:
    """As far as a covariate is a constant, a curve in its effect is a curved trend."""
    values = term.carrier.values if isinstance(term.carrier, Covariates) else np.array([-1, 1])
    constant = float(np.nanmean(values) ** 2 / np.nanmean(values**2))
    return policy.PRODUCT_COST + constant * policy.TREND_COSTS.get(type(term.course), 0.0)


@dataclass(frozen=True)
class Form:
    """A transform, differences, the terms that the search added to the mean, and seasonal factors.

    `trend` is None where there is no mean. `factors` is (P, Q, period), or empty. `breaks` are the level's, and any
    that the user gave. `products` let a season or an effect change.
    """

    transform: Transform = None
    difference: tuple[int, ...] = ()
    trend: Basis | None = Constant()
    seasons: tuple[Basis, ...] = ()
    factors: tuple[int, ...] = ()
    breaks: tuple[Movable, ...] = ()
    products: tuple[Basis, ...] = ()

    @classmethod
    def of(cls, spec: Specification, base: Specification) -> "Form":
        """What `spec` adds to the `base` that the search started from."""
        given, mean = base.terms("mean"), spec.basis_of("mean")
        own = [one for one in breaks_in(mean) if not one.carrier or any(map(one.is_like, given))]
        new = [term for term in mean.terms if term not in given and term not in own]
        added = [term for term in new if not term.carrier]
        products = tuple(term.course.times(_whole(term.carrier)) for term in new if term.carrier)
        trend = joined(term for term in added if not term.steady) if spec.layout.has_mean else None
        seasons = tuple(_whole(term) for term in added if term.season)
        factors = (*vars(spec.process)["seasonal_order"], spec.process.season) if spec.process.season else ()
        return cls(spec.transform, spec.difference, trend, seasons, factors, tuple(own), products)

    def wrap(self, process: Process) -> Process:
        """`process` times the seasonal factors, if it can take any."""
        if not (self.factors and takes_seasons(process)):
            return process
        seasonal_ar, seasonal_ma, period = self.factors
        p, q = process.shape()[[AR_ORDER, MA_ORDER]].tolist()
        return SARMA((p, q), (seasonal_ar, seasonal_ma), period)

    def put_on(self, spec: Specification, base: Specification) -> Specification:
        """`spec` with this treatment and mean. Its process is left to `wrap`."""
        bases = {curve.name: spec.bases[curve.name] for curve in spec.process.curves}
        priors = {name: spec.priors[name] for name in bases}
        if base.layout.has_mean and (self.trend or self.seasons or self.breaks or base.terms("mean")):
            given = without_breaks(base.basis_of("mean"))
            mean = joined([self.trend or Constant(), *self.seasons, given, *self.products, *self.breaks])
            for name in base.layout.names("mean"):
                bases[name], priors[name] = mean, spec.priors.get(name, base.priors[name])
        return replace(spec, bases=bases, priors=priors, transform=self.transform, difference=self.difference)

    @property
    def cost(self) -> float:
        """Minus its log prior odds against the series as it is, about a constant mean."""
        trend = policy.TREND_COSTS.get(type(self.trend), 0.0)
        trend += policy.BENDS_COST * any(term.kind == "bend" and bool(term.starts) for term in self.breaks)
        transform = 0.0 if self.transform is None else policy.TRANSFORM_COST
        products = sum(map(_cost_of_product, self.products))
        return transform + trend + products + policy.DIFFERENCE_COST * len(self.difference)
