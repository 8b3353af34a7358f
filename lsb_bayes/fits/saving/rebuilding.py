"""A fit from its record, in any format."""

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes._support.described import parse
from lsb_bayes.core.bases import Basis, Covariates, Tabulated, joined
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.observation import Observation
from lsb_bayes.core.precision import Covariance
from lsb_bayes.core.processes import Process
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.grouping import Grouping
from lsb_bayes.data.series import Series
from lsb_bayes.fits.channels import fit_of
from lsb_bayes.fits.fit import Fit
from lsb_bayes.fits.saving.record import Facts
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.own_priors import Laws
from lsb_bayes.modelling.priors import Prior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Departures, Estimate
from lsb_bayes.posterior.findings import Finding
from lsb_bayes.posterior.members import Member, Placing
from lsb_bayes.posterior.search import Odds, Search
from lsb_bayes.posterior.verdict import Stationarity

# mypy: disable-error-code="type-abstract"


def _index(column: Facts) -> pd.Index:
    return pd.Index(column["values"], dtype=column["dtype"], name=column["name"])


def _frame(facts: Facts) -> pd.DataFrame:
    levels = [_index(level) for level in facts["index"]]
    table = pd.DataFrame(
        {column["name"]: _index(column).to_series().reset_index(drop=True) for column in facts["columns"]}
    )
    table.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    table.attrs = facts["attrs"]
    return table


class _Reader:
    def __init__(self, facts: Facts, arrays: dict[str, Array]) -> None:
        self.arrays, self.to_coef = arrays, facts["to_coef"]
        self.bases: list[Basis] = []
        for one in facts["bases"]:
            self.bases.append(self.basis(one, facts["series"]))

    def array(self, facts: Facts) -> Array:
        return np.array(self.arrays[facts["array"]], order=facts["order"])

    def named(self, facts: Facts) -> dict[str, Any]:
        return {name: self.array(one) for name, one in facts.items()}

    def series(self, facts: Facts) -> Series:
        variables = {
            name: (("position", "run")[: values.ndim], values)
            for name, values in self.named(facts["arrays"]).items()
        }
        return Series.from_dataset(xr.Dataset(variables, attrs=facts["attrs"]))

    def basis(self, facts: Facts, series: Facts) -> Basis:
        if "terms" in facts:
            return joined(self.bases[which] for which in facts["terms"])
        if "carrier" in facts:
            return self.bases[facts["course"]].times(self.bases[facts["carrier"]])
        if "covariates" in facts:
            values = self.array(facts["covariates"])
            return Covariates(pd.DataFrame(values, columns=facts["names"])).starting_with(
                self.series(series), values
            )
        if "table" not in facts:
            return parse(facts["text"], Basis)
        with suppress(ValueError):  # a user's own class, if this program defines it too
            return parse(facts["text"] or "", Basis)
        return Tabulated(self.array(facts["table"]), facts["label"])

    def law(self, facts: Facts) -> tuple[str, str, Law]:
        arrays = self.named(facts["arrays"])
        lower, upper = arrays["limits"].tolist()
        return (
            facts["kind"],
            facts["key"],
            Law(facts["label"], arrays["edges"], arrays["coefs"], (lower, upper)),
        )

    def observation(self, facts: Facts) -> Observation:
        observation: Observation = parse(facts["text"], Observation)
        return observation.knowing(self.array(facts["known"])) if "known" in facts else observation

    def model(self, facts: Facts, series: Series) -> Specification:
        return Specification(
            self.series(facts["series"]) if "series" in facts else series,
            parse(facts["process"], Process),
            {name: self.bases[which] for name, which in facts["bases"].items()},
            {name: parse(text, Prior) for name, text in facts["priors"].items()},
            parse(facts["likelihood"], Likelihood),
            parse(facts.get("noise", "Gaussian()"), Noise),
            facts.get("transform"),
            tuple(facts.get("difference", ())),
            tuple(facts.get("outliers", ())),
            _hashable(facts.get("skipped", ())),
            _floor(facts["floor"]) if facts.get("floor") else None,
            Laws(tuple(map(self.law, facts.get("laws", ())))),
            tuple(facts.get("hum", ())),
            Grouping(**{name: _hashable(one) for name, one in facts.get("grouping", {}).items()}),
            observation=self.observation(facts.get("observation", {"text": "Exact()"})),
        )

    def estimate(self, facts: Facts) -> Estimate:
        arrays = self.named(facts["arrays"])
        parts = [
            arrays.pop(name) for name in ("cov", "cov_factor", "cov_order", "cov_spread") if name in arrays
        ]
        arrays["cov"] = Covariance(*parts) if parts[1:] else Covariance.of(*parts)
        return Estimate(
            **{name: facts[name] for name in ("method", "seed", "log_evidence", "log_evidence_se")},
            **arrays,
            findings=tuple(Finding(**one) for one in facts["findings"]),
            stats=self.named(facts["stats"]),
            progressbar=facts.get("progressbar", True),
            sampler=facts.get("sampler", "nutpie"),
            paired=facts.get("paired", False),
            departures=Departures(
                **{name: tuple(map(self.array, parts)) for name, parts in facts.get("departures", {}).items()}
            ),
        )

    def fitted(self, facts: Facts, series: Series) -> tuple[Specification, Estimate]:
        spec = self.model(facts["model"], series)
        return spec, _in_own_coordinates(
            self.estimate(facts["estimate"]), spec, *map(self.array, facts["to_coef"])
        )

    def placing(self, facts: Facts, spec: Specification, to_coef: list[Facts]) -> Placing:
        arrays = self.named(facts)
        chances = np.zeros((arrays["starts"].shape[1], len(spec.series)))
        shifts, spreads = arrays["moves"][arrays["rows"]].transpose(1, 0, 2)
        chances[arrays["breaks"], arrays["samples"]] = arrays["chances"]
        if not np.array_equal(matrix := self.array(to_coef[0]), own := spec.coordinates.to_coef[0]):
            border = spec.coordinates.border
            shifts[:, border] = shifts[:, border] @ np.linalg.solve(own, matrix).T
        return Placing(arrays["starts"], shifts, spreads, chances)

    def members(self, facts: list[Facts], spec: Specification, estimate: Estimate) -> tuple[Member, ...]:
        members = []
        for one in facts:
            own = self.fitted(one, spec.series) if "model" in one else (spec, estimate)
            starts = self.array(one["starts"]) if "starts" in one else None
            to_coef: Any = one.get("to_coef", self.to_coef)
            placing = self.placing(one["placing"], own[0], to_coef) if one.get("placing") else None
            members.append(Member(*own, one["weight"], starts, placing))
        return tuple(members)

    def search(self, facts: Facts, spec: Specification, estimate: Estimate) -> Search:
        tested = spec if facts["tested"] is None else self.model(facts["tested"], spec.series)
        forecasters = self.members(facts.get("forecasters", []), spec, estimate)
        plausible = self.members(facts.get("plausible", []), spec, estimate)
        if not (pools := facts.get("pools_curves", False)) and not spec.noise.is_volatile:
            plausible = tuple(dataclasses.replace(one, from_format_2=True) for one in plausible)
        return Search(
            _frame(facts["table"]),
            facts["reason"],
            tested,
            facts["log_penalty"],
            forecasters,
            plausible,
            Odds(**facts["odds"]) if facts.get("odds") else None,
            pools
            and bool(forecasters or not spec.layout.channels),  # channels were first pooled with forecasters
        )


def _in_own_coordinates(estimate: Estimate, spec: Specification, matrix: Array, offset: Array) -> Estimate:
    """The same coefficients as written. Theta's signs and rotations depend on the LAPACK and the release."""
    own_matrix, own_offset = spec.coordinates.to_coef
    if np.array_equal(matrix, own_matrix) and np.array_equal(offset, own_offset):
        return estimate
    turn, shift = np.linalg.solve(own_matrix, matrix), np.linalg.solve(own_matrix, offset - own_offset)

    def moved(thetas: Array) -> Array:
        thetas, border = thetas.copy(), spec.coordinates.border  # only the border is conditioned
        thetas[..., border] = thetas[..., border] @ turn.T + shift
        return thetas

    draws = None if estimate.draws is None else moved(estimate.draws)
    effects = tuple(turn[: one.shape[1], : one.shape[1]] @ one for one in estimate.departures.effects)
    departures = dataclasses.replace(estimate.departures, effects=effects)
    return dataclasses.replace(
        estimate,
        theta=moved(estimate.theta),
        cov=estimate.cov.turned(turn),
        draws=draws,
        departures=departures,
    )


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _floor(facts: Facts) -> Floor:
    own = {name: _hashable(one) for name, one in facts.items()}
    own["channels"] = tuple(map(_floor, facts.get("channels", ())))
    return Floor(**own)


def from_record(facts: Facts, arrays: dict[str, Array]) -> Fit:
    """The fit that `to_record` was given."""
    reader = _Reader(facts, arrays)
    spec, estimate = reader.fitted(facts, reader.series(facts["series"]))
    search = facts["search"] and reader.search(facts["search"], spec, estimate)
    fit = fit_of(spec, estimate, search, reader.members(facts.get("structures", []), spec, estimate))
    for test in facts["tests"]:
        fields = {name: _hashable(value) for name, value in test["result"].items()}
        fields["sensitivity"] = _frame(fields["sensitivity"]).iloc[:, 0]
        fit._tests[_hashable(test["asked"])] = Stationarity(**fields)
    return fit
