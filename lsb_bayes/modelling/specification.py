"""A model as plain data, and the coordinates that inference works in.

Inference sees the series centred and scaled to unit variance, and `theta`: each curve's level and orthonormal
departures. Users see `coef`: coefficients on the bases as written, in the series' own units.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsb_bayes.core import evaluators
from lsb_bayes.core.bases import Basis, Constant, check_basis
from lsb_bayes.core.checks import Array
from lsb_bayes.core.curves import MEAN, Curve, by_curve
from lsb_bayes.core.design import Design
from lsb_bayes.core.fisher import fisher
from lsb_bayes.core.likelihoods import Likelihood
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.core.series import Series
from lsb_bayes.modelling.priors import AdaptivePrior, Prior, check_prior

MAX_COEFFICIENTS = 4000

type Bases = Basis | Mapping[str, Basis]
type Priors = Prior | Mapping[str, Prior]


def resolve_bases(curves: Iterable[Curve], basis: Bases, length: int) -> dict[str, Basis]:
    """A plain basis for each curve. A Custom basis that several curves share is evaluated once."""
    chosen = by_curve(list(curves), basis, Constant())
    resolved = {id(one): one for one in chosen.values()}
    resolved = {key: check_basis(one).resolve(length) for key, one in resolved.items()}
    return {name: resolved[id(one)] for name, one in chosen.items()}


def coefficient_vector(name: str, values: Any, sizes: Iterable[int], basis: Basis) -> Array:
    """One curve's entry in a `coef` dict, checked."""
    vector = np.atleast_1d(np.asarray(values, dtype=float))
    if vector.ndim != 1 or len(vector) not in sizes:
        raise ValueError(
            f"{name} is on {basis!r} and needs {len(basis)} coefficients, not shape {vector.shape}."
        )
    if not np.isfinite(vector).all():
        raise ValueError(f"The coefficients of {name} must be finite.")
    return vector


def check_curve_names(given: Any, names: Iterable[str], what: str = "coef") -> None:
    names = list(names)
    if not isinstance(given, Mapping):
        raise TypeError(f"{what} must be a dict by curve name: {', '.join(names)}.")
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"Unknown curve {unknown[0]!r} in {what}. This model has: {', '.join(names)}.")
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"{what} lacks {', '.join(missing)}. This model has: {', '.join(names)}.")


@dataclass(frozen=True)
class PriorTable:
    """The prior of each entry of theta. Its sd is `sd`, times the tau of its `group` unless that is -1."""

    sd: Array
    logistic: Array
    group: Array
    tau_scales: Array
    tau_names: tuple[str, ...]

    def sd_at(self, tau: Array) -> Array:
        return self.sd * np.append(tau, 1.0)[self.group]


@dataclass(frozen=True, eq=False)
class Specification:
    """Everything that defines a model. `bases` and `priors` have an entry for each curve, in curve order."""

    series: Series
    process: Process
    bases: dict[str, Basis]
    priors: dict[str, Prior]
    likelihood: Likelihood

    @classmethod
    def build(
        cls,
        series: Series,
        process: Process,
        basis: Bases,
        mean: Basis | None,
        prior: Priors,
        likelihood: Likelihood,
    ) -> "Specification":
        """Check a user's arguments and spell them out by curve."""
        check_process(process)
        if not isinstance(likelihood, Likelihood):
            raise TypeError(f"likelihood must be LevinsonDurbin(), Whittle() or Dense(), not {likelihood!r}.")
        if isinstance(basis, Mapping) and "mean" in basis:
            raise ValueError("The mean's basis has its own argument: mean=.")
        bases = resolve_bases(process.curves, basis, len(series))
        if mean is not None:
            bases["mean"] = check_basis(mean, "mean").resolve(len(series))
        curves = (*process.curves, MEAN)[: len(bases)]
        priors = {name: check_prior(one) for name, one in by_curve(curves, prior, AdaptivePrior()).items()}
        spec = cls(series, process, bases, priors, likelihood)
        spec.check()
        return spec

    def check(self) -> None:
        """Refuse what cannot be fitted, before any long work."""
        if self.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"This model has {self.size} coefficients, above the limit of {MAX_COEFFICIENTS}."
            )
        if self.observed < self.size + 2:
            raise ValueError(
                f"The series is too short: {self.observed} observed values for {self.size} coefficients. "
                "Use a lower order or a smaller basis."
            )
        self.likelihood.check(self.process, self.series.values)
        _ = self.design

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the definition, and none of what is cached."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def has_mean(self) -> bool:
        return "mean" in self.bases

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return (*self.process.curves, MEAN)[: len(self.bases)]

    @property
    def size(self) -> int:
        return sum(map(len, self.bases.values()))

    @cached_property
    def observed(self) -> int:
        return int(np.isfinite(self.series.values).sum())

    @property
    def has_gaps(self) -> bool:
        return self.observed < len(self.series)

    @property
    def varying(self) -> list[str]:
        """The curves that may change over time."""
        return [name for name, basis in self.bases.items() if len(basis) > 1]

    def samples(self, most: int) -> Array:
        """The positions of every sample, thinned evenly past `most`."""
        return np.linspace(0, len(self.series) - 1, min(len(self.series), most)).round().astype(int)

    @cached_property
    def design(self) -> Design:
        return Design(list(self.bases.values()), len(self.series))

    @cached_property
    def slices(self) -> dict[str, slice]:
        return dict(zip(self.bases, self.design.slices, strict=True))

    @cached_property
    def units(self) -> tuple[float, float]:
        """The centre and the scale that standardise the series."""
        largest = np.nanmax(np.abs(self.series.values))  # squares of the raw values might overflow
        values = self.series.values / largest
        return float(self.has_mean * largest * np.nanmean(values)), float(largest * np.nanstd(values))

    @cached_property
    def x(self) -> Array:
        centre, scale = self.units
        return (self.series.values - centre) / scale

    @cached_property
    def evaluate(self) -> evaluators.Evaluator:
        """From theta to the log-likelihood of the standardised series and its gradient."""
        return self.likelihood.bind(self.process, self.design, self.x)

    @cached_property
    def log_jacobian(self) -> float:
        """What turns a log density of the standardised series into one of the series itself."""
        return -self.likelihood.effective_count(self.x) * float(np.log(self.units[1]))

    @cached_property
    def pieces(self) -> Array:
        return evaluators.pieces_for(self.process, self.design)

    def innovations(self, theta: Array, x: Array | None = None) -> tuple[Array, Array]:
        """Prediction errors of the standardised series, or of another centred one, and their log variances."""
        eta = self.design.curves(theta)
        if x is not None:
            eta = eta[: len(self.process.curves)]
        return self.likelihood.innovations(self.process, eta, self.x if x is None else x, self.pieces)

    def centred(self, theta: Array) -> Array:
        """The standardised series less its mean curve."""
        return self.x - theta[self.slices["mean"]] @ self.design.rows(-1) if self.has_mean else self.x

    def residuals(self, theta: Array) -> Array:
        """Standardised innovations; NaN at gaps."""
        error, log_var = self.innovations(theta)
        return error * np.exp(-log_var / 2)

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        """Another series from these curves, in the series' own units and with its gaps."""
        normals = rng.standard_normal(len(self.series))
        values = self.likelihood.simulate(self.process, self.design.curves(theta), normals, self.pieces)
        return np.where(np.isnan(self.x), np.nan, self.units[0] + self.units[1] * values)

    def mean_information(self, theta: Array) -> Array:
        """The finite-sample W'QW per observation: the asymptotic form is degenerate under long memory."""
        seen = np.isfinite(self.x)
        parts = (self.innovations(theta, np.where(seen, row, np.nan)) for row in self.design.rows(-1))
        whitened = np.array([(error * np.exp(-log_var / 2))[seen] for error, log_var in parts])
        return whitened @ whitened.T / self.observed

    def fisher(self, theta: Array) -> Array:
        """Information per observation in theta."""
        information = fisher(self.process, self.design, theta)
        if self.has_mean:
            information[self.slices["mean"], self.slices["mean"]] = self.mean_information(theta)
        return information

    @cached_property
    def prior_table(self) -> PriorTable:
        sd, group = np.empty(self.size), np.full(self.size, -1)
        logistic, learned = np.zeros(self.size, bool), list[str]()
        for curve in self.curves:
            part, prior = self.slices[curve.name], self.priors[curve.name]
            departures = slice(part.start + 1, part.stop)
            sd[part.start], logistic[part.start] = curve.level_sd, curve.link == "bounded"
            sd[departures] = prior.profile(part.stop - part.start - 1) * (1 if prior.learned else prior.scale)
            if prior.learned and curve.name in self.varying:
                group[departures] = len(learned)
                learned.append(curve.name)
        return PriorTable(
            sd, logistic, group, np.array([self.priors[name].scale for name in learned]), tuple(learned)
        )

    @cached_property
    def to_coef(self) -> tuple[Array, Array]:
        """The matrix and the offset of the map from theta to coef."""
        (centre, scale), matrix, offset = self.units, self.design.to_written.copy(), np.zeros(self.size)
        offset[self.slices["sigma"].start] = np.log(scale)
        if self.has_mean:
            matrix[self.slices["mean"]] *= scale
            offset[self.slices["mean"].start] = centre
        return matrix, offset

    def coef(self, theta: Array) -> dict[str, Array]:
        """From theta, shaped (..., k), to coefficients by curve."""
        matrix, offset = self.to_coef
        return {
            name: theta[..., part] @ matrix[part, part].T + offset[part] for name, part in self.slices.items()
        }

    def theta(self, coef: Mapping[str, Any]) -> Array:
        check_curve_names(coef, self.bases)
        matrix, offset = self.to_coef
        written = {
            name: coefficient_vector(name, coef[name], [len(one)], one) for name, one in self.bases.items()
        }
        parts = self.slices.items()
        return np.concatenate(
            [np.linalg.solve(matrix[at, at], written[name] - offset[at]) for name, at in parts]
        )

    def eta(self, theta: Array, at: Array | slice = slice(None)) -> Array:
        """Link-scale curves in the series' own units, shaped as `Design.curves` gives them."""
        (centre, scale), eta = self.units, self.design.curves(theta, at)
        eta[len(self.process.curves) - 1] += np.log(scale)
        if self.has_mean:
            eta[-1] = centre + scale * eta[-1]
        return eta

    def with_bases(self, bases: Mapping[str, Basis]) -> "Specification":
        return dataclasses.replace(self, bases=self.bases | dict(bases))

    def recast(self, process: Process, basis: Bases) -> "Specification":
        """The same series, mean and likelihood under another process. A new curve takes its group's prior,
        or else sigma's.
        """
        bases = resolve_bases(process.curves, basis, len(self.series))
        bases |= {"mean": self.bases["mean"]} if self.has_mean else {}
        by_group = {curve.group: self.priors[curve.name] for curve in self.curves}
        priors = {
            curve.name: self.priors.get(curve.name, by_group.get(curve.group, by_group["sigma"]))
            for curve in (*process.curves, MEAN)[: len(bases)]
        }
        return dataclasses.replace(self, process=process, bases=bases, priors=priors)

    def with_priors(self, priors: Mapping[str, Prior]) -> "Specification":
        """The same likelihood, with whatever it has already tabulated, under other priors."""
        changed = dataclasses.replace(self, priors=self.priors | dict(priors))
        changed.__dict__.update(design=self.design, evaluate=self.evaluate)
        return changed

    def constant(self, names: Iterable[str] | None = None) -> "Specification":
        """The same model with these curves, or all, held constant."""
        return self.with_bases(dict.fromkeys(self.bases if names is None else names, Constant()))

    def with_values(self, values: Array) -> "Specification":
        return dataclasses.replace(self, series=self.series.with_values(values))

    def carry(self, other: "Specification", theta: Array) -> Array:
        """Another model's curves for the same series, projected on these bases. Curves it lacks are zero."""
        result = np.zeros(self.size)
        for j, (name, part) in enumerate(self.slices.items()):
            if other.bases.get(name) == self.bases[name]:
                result[part] = theta[other.slices[name]]
            elif name in other.bases:
                curve = theta[other.slices[name]] @ other.design.rows(list(other.bases).index(name))
                result[part] = self.design.rows(j) @ curve / len(curve)
        return result
