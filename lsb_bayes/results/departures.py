"""The departures of conditions and pooled levels, and their spreads, as named variables."""

from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import Array
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.estimate import Estimate
from lsb_bayes.posterior.members import Member
from lsb_bayes.posterior.mixing import Mixing
from lsb_bayes.posterior.selection import selected


def _by_chain(values: Array, estimate: Estimate) -> Array:
    """From the estimate and the numbered draws on the last axis, to (chain, draw, ...). A point is one draw."""
    values = np.moveaxis(values, -1, 0)
    if estimate.draws is None:
        return values[None, :1]
    chains, count = estimate.draws.shape[:2]
    return values[1 : 1 + chains * count].reshape(count, chains, *values.shape[1:]).swapaxes(0, 1)


def variables(spec: Specification, estimate: Estimate) -> dict[str, Any]:
    """For a posterior group, with their coordinates."""
    if not estimate.departures.effects:
        return {}
    sample, strata = ("chain", "draw"), [spec.study.conditions, *spec.study.strata]
    found: dict[str, Any] = {"coefficient": ("coefficient", spec.design.coefficient_names)}
    for stratum, effects in zip(strata, estimate.departures.effects, strict=True):
        if name := stratum.name:
            written = _by_chain(effects, estimate) @ spec.coordinates.to_departure.T
            found[name] = name, stratum.level_names
            found[f"{name}_departure"] = (*sample, name, "coefficient"), written
    for stratum, spread in zip(strata[1:], estimate.departures.spreads, strict=True):
        found["curve"] = "curve", list(spec.bases)
        found[f"{stratum.name}_spread"] = (*sample, "curve"), _by_chain(spread, estimate)
    return found


def _drawn_thetas(member: Member, labels: dict[str, Any]) -> Array:
    """(width, n): those of a selection, the estimate first."""
    own = selected(member, labels).estimate
    return np.vstack([own.theta, own.numbered(own.sample().shape[0])]).T[: member.spec.design.size]


def with_rows(table: pd.DataFrame, member: Member, tails: Array) -> pd.DataFrame:
    """A table of coefficients, and below it each condition's departure from their average, and each spread.

    A normal method holds the spreads at their estimates. So its intervals are from selections, which do not.
    """
    spec, estimate, conditions = member.spec, member.estimate, member.spec.study.conditions
    of_conditions, coefficients = estimate.departures.effects[0], spec.design.coefficient_names
    if estimate.is_normal and spec.grouping.pool:
        average = _drawn_thetas(member, {})
        errors = spec.coordinates.to_departure @ (average[:, 1:] - average[:, :1])
        table.loc[coefficients, "sd"] = errors.std(1)
        centres = table.loc[coefficients, ["estimate"]].to_numpy()
        table.loc[coefficients, ["lower", "upper"]] = centres + np.quantile(errors, tails, axis=1).T
        of_conditions = np.array(
            [_drawn_thetas(member, one) - average for one in conditions.levels.to_dict("records")]
        )
    names, parts = list[str](), list(estimate.departures.spreads)
    if spec.grouping.by:
        parts.insert(0, np.vstack(list(spec.coordinates.to_departure @ of_conditions)))
        names += [
            f"{conditions.name}_departure[{level}, {one}]"
            for level in conditions.level_names
            for one in coefficients
        ]
    names += [f"{stratum.name}_spread[{curve}]" for stratum in spec.study.strata for curve in spec.bases]
    values = np.vstack(parts)
    lower, upper = np.quantile(values[:, 1:], tails, axis=1)
    more = {"estimate": values[:, 0], "sd": values[:, 1:].std(1), "lower": lower, "upper": upper}
    if estimate.is_chains:
        more |= dict(zip(("r_hat", "ess_bulk"), Mixing(_by_chain(values, estimate)).table(), strict=True))
    return pd.concat([table, pd.DataFrame(more, pd.Index(names, name=table.index.name))])
