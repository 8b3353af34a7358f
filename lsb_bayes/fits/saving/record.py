"""A fit as JSON and named arrays. docs/saving.md describes each field.

Every later release must read what this one writes: give a new field a default, and rename none.
"""

# mypy: disable-error-code="type-abstract"

import dataclasses
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from lsb_bayes._support.checks import Array
from lsb_bayes._support.described import Described, parse
from lsb_bayes.core.bases import Basis, Covariates, Sum, Tabulated, joined
from lsb_bayes.core.noise import Noise
from lsb_bayes.core.observation import Observation
from lsb_bayes.core.processes import Process
from lsb_bayes.data.series import Series
from lsb_bayes.likelihood.likelihoods import Likelihood
from lsb_bayes.modelling.laws import Law
from lsb_bayes.modelling.priors import Prior
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member, Placing
from lsb_bayes.posterior.search import Search
from lsb_bayes.posterior.verdict import Stationarity

type Facts = dict[str, Any]


class Saveable(Protocol):
    """What is saved of a `Fit`."""

    spec: Specification
    estimate: Estimate
    search: Search | None
    _structures: tuple[Member, ...]
    _tests: dict[Any, Stationarity]

    @property
    def members(self) -> tuple[Member, ...]: ...

    @property
    def idata(self) -> xr.DataTree: ...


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


def _table(table: pd.DataFrame) -> Facts:
    return {
        "index": [_column(table.index.get_level_values(level)) for level in range(table.index.nlevels)],
        "columns": [_column(column) for _, column in table.items()],
        "attrs": table.attrs,
    }


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.bases: dict[Basis, Facts] = {}
        self.observations: dict[Observation, int] = {}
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
        if basis.carrier:
            return {
                "carrier": self.basis(joined([basis.carrier]), length),
                "course": self.basis(basis.course, length),
            }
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

    def observation(self, observation: Observation) -> Facts:
        if (known := observation.per_value) is None:
            return {"text": _required_text(observation, Observation)}
        number = self.observations.setdefault(observation.knowing(known), len(self.observations))
        return {"text": spelled(observation.knowing(None)), "known": self.array(f"known_{number}", known)}

    def model(self, spec: Specification) -> Facts:
        return {
            "process": _required_text(spec.process, Process),
            "bases": {name: self.basis(basis, len(spec.series)) for name, basis in spec.bases.items()},
            "priors": {name: _required_text(prior, Prior) for name, prior in spec.priors.items()},
            "likelihood": _required_text(spec.likelihood, Likelihood),
            "noise": _required_text(spec.noise, Noise),
            "observation": self.observation(spec.observation),
            "laws": [self.law(*entry) for entry in spec.laws.entries],
            **{
                name: getattr(spec, name)
                for name in ("transform", "difference", "outliers", "skipped", "hum")
            },
            "floor": spec.floor and dataclasses.asdict(spec.floor),
            "grouping": dataclasses.asdict(spec.grouping),
        }

    def estimate(self, estimate: Estimate, prefix: str = "") -> Facts:
        arrays = {name: getattr(estimate, name) for name in ("theta", "tau", "draws", "penalties")}
        arrays |= {
            "cov" if name == "margin" else f"cov_{name}": one for name, one in estimate.cov.parts.items()
        }
        return {
            "method": estimate.method,
            "seed": estimate.seed,
            "progressbar": estimate.progressbar,
            "sampler": estimate.sampler,
            "paired": estimate.paired,
            "log_evidence": estimate.log_evidence,
            "log_evidence_se": estimate.log_evidence_se,
            "findings": [dataclasses.asdict(finding) for finding in estimate.findings],
            "arrays": {
                name: self.array(prefix + name, one) for name, one in arrays.items() if one is not None
            },
            "stats": {name: self.array(f"stat_{name}", one) for name, one in estimate.stats.items()},
            "departures": {
                name: [self.array(f"{prefix}{name}_{i}", one) for i, one in enumerate(parts)]
                for name, parts in vars(estimate.departures).items()
            },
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
            moves, firsts = np.stack([placing.shifts, placing.spreads], 1), dict[bytes, int]()
            same = [firsts.setdefault(one.tobytes(), i) for i, one in enumerate(moves)]
            distinct, rows = np.unique(np.array(same, int), return_inverse=True)
            arrays = {"starts": placing.starts, "moves": moves[distinct], "rows": rows}
            arrays |= {"breaks": breaks, "samples": samples, "chances": placing.chances[breaks, samples]}
            self.placings[id(placing)] = {
                name: self.array(f"{prefix}placing_{name}", one) for name, one in arrays.items()
            }
        return self.placings[id(placing)]

    def members(self, members: Sequence[Member], fit: Saveable, name: str) -> list[Facts]:
        """A member that is the fit itself has only its weight."""
        return [
            {"weight": one.weight}
            | ({} if one.starts is None else {"starts": self.array(f"{name}_{i}_starts", one.starts)})
            | ({} if one.placing is None else {"placing": self.placing(one.placing, f"{name}_{i}_")})
            | ({} if one.estimate is fit.estimate else self.fitted(one.spec, one.estimate, f"{name}_{i}_"))
            for i, one in enumerate(members)
        ]

    def search(self, search: Search, fit: Saveable) -> Facts:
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


def to_record(fit: Saveable) -> tuple[Facts, dict[str, Array]]:
    """Facts as JSON gives them back, and the arrays that they name."""
    if fit.members[0].selection:
        raise ValueError(
            "A selection is read from its whole fit. Save that, and use sel() again once it is loaded."
        )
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
