"""A fit as JSON and named arrays, and back. docs/saving.md describes each field.

Every later release must read what this one writes: give a new field a default, and rename none.
"""

# mypy: disable-error-code="type-abstract"

import dataclasses
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes._support.described import Described, parse
from lsb_bayes.core.bases import Basis, Covariates, Sum, Tabulated, joined
from lsb_bayes.core.noise import GARCH, Noise
from lsb_bayes.core.processes import Process
from lsb_bayes.data.floor import Floor
from lsb_bayes.data.panels import Panel
from lsb_bayes.data.series import Series
from lsb_bayes.inference.banded.algebra import BandedCovariance
from lsb_bayes.inference.changepoints.placing import Placing
from lsb_bayes.inference.estimate import Estimate
from lsb_bayes.inference.findings import Finding
from lsb_bayes.inference.odds import Odds
from lsb_bayes.inference.posterior import Member
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.own_priors import Laws
from lsb_bayes.modelling.panels import kind_for
from lsb_bayes.modelling.priors import Prior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.channels.fit import fit_of
from lsb_bayes.results.fit import Fit
from lsb_bayes.results.search import Search
from lsb_bayes.results.verdict import Stationarity

type Facts = dict[str, Any]


def spelled(value: Any) -> str:
    """The call that makes `value`, defaults included, since a later release may change those."""
    if not isinstance(value, Described):
        return repr(value)
    fields = [field.name for field in dataclasses.fields(value) if field.init]  # type: ignore[arg-type]
    return (
        f"{type(value).__name__}({', '.join(f'{name}={spelled(getattr(value, name))}' for name in fields)})"
    )


def _as_text(value: Described, base: type) -> str | None:
    """Text that reads back as `value`, if there is any."""
    with suppress(ValueError):
        if parse(text := spelled(value), base) == value:
            return text
    return None


def _required_text(value: Described, base: type) -> str:
    if (text := _as_text(value, base)) is None:
        raise ValueError(f"Cannot save {value!r}: its fields must be plain numbers, text or tuples of them.")
    return text


def _plain(value: Any) -> Any:
    """What JSON stores for a value that it does not know."""
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def _column(values: pd.Index | pd.Series) -> Facts:
    cells = [None if cell is pd.NA else cell for cell in values.tolist()]
    return {"name": values.name, "dtype": str(values.dtype), "values": cells}


def _index(column: Facts) -> pd.Index:
    return pd.Index(column["values"], dtype=column["dtype"], name=column["name"])


def _table(table: pd.DataFrame) -> Facts:
    return {
        "index": [_column(table.index.get_level_values(level)) for level in range(table.index.nlevels)],
        "columns": [_column(column) for _, column in table.items()],
        "attrs": table.attrs,
    }


def _frame(facts: Facts) -> pd.DataFrame:
    levels = [_index(level) for level in facts["index"]]
    table = pd.DataFrame(
        {column["name"]: _index(column).to_series().reset_index(drop=True) for column in facts["columns"]}
    )
    table.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    table.attrs = facts["attrs"]
    return table


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.bases: dict[Basis, Facts] = {}
        self.placings: dict[int, Facts] = {}

    def array(self, name: str, values: Array) -> Facts:
        # Sums are rounded in memory order, so identical results need the same order.
        self.arrays[name] = values = np.asarray(values)
        return {"array": name, "order": "F" if np.isfortran(values) else "C"}

    def series(self, series: Series, name: str) -> Facts:
        dataset = series.to_dataset()
        arrays = {str(key): self.array(f"{name}_{key}", one.to_numpy()) for key, one in dataset.items()}
        return {"attrs": dataset.attrs, "arrays": arrays}

    def _new_basis(self, basis: Basis, length: int) -> Facts:
        if isinstance(basis, Sum):
            return {"terms": [self.basis(joined([term]), length) for term in basis.terms]}
        if isinstance(basis, Covariates):
            return {"names": basis.names, "covariates": self.array(f"basis_{len(self.bases)}", basis.values)}
        facts: Facts = {"text": _as_text(basis, Basis)}
        if facts["text"] is None or not type(basis).__module__.startswith("lsb_bayes."):
            table = basis.table if isinstance(basis, Tabulated) else basis.matrix(length)
            facts["table"] = self.array(f"basis_{len(self.bases)}", table)
        return facts

    def basis(self, basis: Basis, length: int) -> int:
        if basis not in self.bases:
            facts = self._new_basis(basis, length)  # its terms come before it
            self.bases[basis] = facts | {"label": repr(basis)}
        return list(self.bases).index(basis)

    def law(self, kind: str, key: str, law: Law) -> Facts:
        parts = ("edges", "coefs", "limits")
        arrays = {part: self.array(f"law_{law.digest[:12]}_{part}", getattr(law, part)) for part in parts}
        return {"kind": kind, "key": key, "label": law.label, "arrays": arrays}

    def model(self, spec: Specification) -> Facts:
        return {
            "process": _required_text(spec.process, Process),
            "bases": {name: self.basis(basis, len(spec.series)) for name, basis in spec.bases.items()},
            "priors": {name: _required_text(prior, Prior) for name, prior in spec.priors.items()},
            "likelihood": _required_text(spec.likelihood, Likelihood),
            "noise": _required_text(spec.noise, Noise),
            "laws": [self.law(*entry) for entry in spec.laws.entries],
            **{name: getattr(spec, name) for name in ("transform", "difference", "outliers", "skipped")},
            "floor": spec.floor and dataclasses.asdict(spec.floor),
        }

    def estimate(self, estimate: Estimate, prefix: str = "") -> Facts:
        arrays = {name: getattr(estimate, name) for name in ("theta", "cov", "tau", "draws")}
        if isinstance(estimate.cov, BandedCovariance):
            arrays |= {"cov": None} | {
                f"cov_{name}": one for name, one in estimate.cov.__getstate__().items()
            }
        return {
            "method": estimate.method,
            "seed": estimate.seed,
            "progressbar": estimate.progressbar,
            "sampler": estimate.sampler,
            "log_evidence": estimate.log_evidence,
            "log_evidence_se": estimate.log_evidence_se,
            "findings": [dataclasses.asdict(finding) for finding in estimate.findings],
            "arrays": {
                name: self.array(prefix + name, one) for name, one in arrays.items() if one is not None
            },
            "stats": {name: self.array(f"stat_{name}", one) for name, one in estimate.stats.items()},
        }

    def fitted(self, spec: Specification, estimate: Estimate, prefix: str = "") -> Facts:
        parts = zip(("matrix", "offset"), spec.coordinates.to_coef, strict=True)
        return {
            "model": self.model(spec),
            "estimate": self.estimate(estimate, prefix),
            "to_coef": [self.array(f"{prefix}to_coef_{name}", part) for name, part in parts],
        }

    def placing(self, placing: Placing, prefix: str) -> Facts:
        """Members that share a placing share its arrays. Most chances are zero, and only the others are written."""
        if id(placing) not in self.placings:
            breaks, samples = np.nonzero(placing.chances)
            moves, which = np.unique(
                np.stack([placing.shifts, placing.spreads], 1), axis=0, return_inverse=True
            )
            arrays = {"starts": placing.starts, "moves": moves, "rows": which.ravel()}
            arrays |= {"breaks": breaks, "samples": samples, "chances": placing.chances[breaks, samples]}
            self.placings[id(placing)] = {
                name: self.array(f"{prefix}placing_{name}", one) for name, one in arrays.items()
            }
        return self.placings[id(placing)]

    def members(self, members: Sequence[Member], fit: Fit, name: str) -> list[Facts]:
        """A member that is the fit itself has only its weight."""
        return [
            {"weight": one.weight}
            | ({} if one.starts is None else {"starts": self.array(f"{name}_{i}_starts", one.starts)})
            | ({} if one.placing is None else {"placing": self.placing(one.placing, f"{name}_{i}_")})
            | ({} if one.estimate is fit.estimate else self.fitted(one.spec, one.estimate, f"{name}_{i}_"))
            for i, one in enumerate(members)
        ]

    def search(self, search: Search, fit: Fit) -> Facts:
        spec = fit.spec
        tested = None if search.tested is spec else self.model(search.tested)
        if tested is not None and search.tested.series is not spec.series:
            tested["series"] = self.series(search.tested.series, "tested")
        facts: Facts = {"reason": search.reason, "log_penalty": search.log_penalty}
        facts["forecasters"] = self.members(search.forecasters, fit, "forecaster")
        facts["plausible"] = self.members(search.plausible, fit, "plausible")
        facts["odds"] = search.odds and dataclasses.asdict(search.odds)
        facts["pools_curves"] = search.pools_curves
        return facts | {"table": _table(search.table), "tested": tested}


def _test(key: Any, test: Stationarity) -> Facts:
    fields = {field.name: getattr(test, field.name) for field in dataclasses.fields(test)}
    return {"asked": key, "result": fields | {"sensitivity": _table(test.sensitivity.to_frame())}}


def to_record(fit: Fit) -> tuple[Facts, dict[str, Array]]:
    """Facts as JSON gives them back, and the arrays that they name."""
    writer, spec = _Writer(), fit.spec
    facts = {
        "series": writer.series(spec.series, "series"),
        **writer.fitted(spec, fit.estimate),
        "search": None if fit.search is None else writer.search(fit.search, fit),
        "structures": writer.members(fit._structures, fit, "structure"),
        "tests": [_test(key, test) for key, test in fit._tests.items()],
    }
    facts["bases"] = list(writer.bases.values())
    return json.loads(json.dumps(facts, default=_plain)), writer.arrays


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
        return Panel.from_dataset(xr.Dataset(variables, attrs=facts["attrs"]))

    def basis(self, facts: Facts, series: Facts) -> Basis:
        if "terms" in facts:
            return joined(self.bases[which] for which in facts["terms"])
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

    def model(self, facts: Facts, series: Series) -> Specification:
        return kind_for(series)(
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
            Floor(**{name: _hashable(one) for name, one in facts["floor"].items()})
            if facts.get("floor")
            else None,
            laws=Laws(tuple(map(self.law, facts.get("laws", ())))),
        )

    def estimate(self, facts: Facts) -> Estimate:
        arrays = self.named(facts["arrays"])
        if "cov" not in arrays:
            arrays["cov"] = BandedCovariance(
                *(arrays.pop(f"cov_{name}") for name in ("factor", "order", "spread"))
            )
        return Estimate(
            **{name: facts[name] for name in ("method", "seed", "log_evidence", "log_evidence_se")},
            **arrays,
            findings=tuple(Finding(**one) for one in facts["findings"]),
            stats=self.named(facts["stats"]),
            progressbar=facts.get("progressbar", True),
            sampler=facts.get("sampler", "nutpie"),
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
            border = spec.coordinates.border if spec.banded else slice(None)  # type: ignore[attr-defined]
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
        if not (pools := facts.get("pools_curves", False)) and not isinstance(spec.noise, GARCH):
            plausible = tuple(dataclasses.replace(one, from_format_2=True) for one in plausible)
        return Search(
            _frame(facts["table"]),
            facts["reason"],
            tested,
            facts["log_penalty"],
            forecasters,
            plausible,
            Odds(**facts["odds"]) if facts.get("odds") else None,
            pools,
        )


def _in_own_coordinates(estimate: Estimate, spec: Specification, matrix: Array, offset: Array) -> Estimate:
    """The same coefficients as written. Theta's signs and rotations depend on the LAPACK and the release."""
    own_matrix, own_offset = spec.coordinates.to_coef
    if np.array_equal(matrix, own_matrix) and np.array_equal(offset, own_offset):
        return estimate
    turn, shift = np.linalg.solve(own_matrix, matrix), np.linalg.solve(own_matrix, offset - own_offset)
    if isinstance(estimate.cov, BandedCovariance):  # only the border is conditioned
        border, theta, spread = estimate.cov.border, estimate.theta.copy(), estimate.cov.spread.copy()
        theta[border], spread[border] = turn @ theta[border] + shift, turn @ spread[border]
        if estimate.draws is not None:
            estimate.draws[..., border] = estimate.draws[..., border] @ turn.T + shift
        return dataclasses.replace(
            estimate, theta=theta, cov=dataclasses.replace(estimate.cov, spread=spread)
        )
    draws = None if estimate.draws is None else estimate.draws @ turn.T + shift
    cov = turn @ estimate.cov @ turn.T
    return dataclasses.replace(
        estimate, theta=turn @ estimate.theta + shift, cov=(cov + cov.T) / 2, draws=draws
    )


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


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
