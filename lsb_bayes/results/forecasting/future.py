"""What a model's bases need to go on past the end of its series."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lsb_bayes._support.checks import PACKAGE, Array, FitWarning, whole_number
from lsb_bayes.core.bases import Basis, Covariates, Tabulated, joined
from lsb_bayes.core.observation import Observation
from lsb_bayes.data.alignment import as_frame, counts_rows
from lsb_bayes.data.timeline import MAX_LENGTH
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.posterior.members import Member


def _terms[T](spec: Specification, kind: type[T]) -> list[T]:
    factors = (one for term in spec.terms(*spec.bases) for one in (term.carrier, term.course))
    return list(dict.fromkeys(one for one in factors if isinstance(one, kind)))


def warn_if_frozen(spec: Specification) -> None:
    for term in _terms(spec, Tabulated):
        warnings.warn(
            f"{term!r} has no values past the end of the series, so the forecast freezes its columns at their "
            "last values (or slopes). For a season or covariates use Seasonal or Covariates, which go on.",
            FitWarning,
            skip_file_prefixes=(PACKAGE,),
        )


def _given(spec: Specification, terms: list[Covariates], steps: int, table: Any) -> dict[str, Array]:
    """Each covariate's next values, from a user's table."""
    past: dict[str, Array] = {}
    for term in terms:
        for name, column in zip(term.names, term.values[: len(spec.series)].T, strict=True):
            if not np.array_equal(past.setdefault(name, column), column):
                raise ValueError(f"Two different covariates are called {name!r}. Give each its own name.")
    names, (frame, indexed) = list(past), as_frame(table, "covariates")
    if not indexed and steps == 1 and frame.shape == (len(names), 1):
        frame = frame.T
    if counts_rows(frame.columns) or (all(term.unnamed for term in terms) and names[0] not in frame):
        if frame.shape[1] != len(names):
            raise ValueError(
                f"covariates needs a column for each of {', '.join(names)}, not {frame.shape[1]}."
            )
        frame = frame.set_axis(names, axis=1)
    frame = frame.rename(columns=str)
    if lacking := [name for name in names if name not in frame]:
        raise ValueError(f"covariates lacks {', '.join(lacking)}. It has: {', '.join(frame.columns)}.")
    future = Covariates(frame[names] if indexed else {name: frame[name].to_numpy() for name in names})
    return dict(zip(names, future.at(spec.series.future(steps), spec.series).T, strict=True))


def with_future(spec: Specification, steps: int, table: Any, needed: Array | None = None) -> Specification:
    """The same model, with its covariates known for `steps` more times: from `table`, or else from their own rows.

    They may be missing at steps that are not `needed`.
    """
    if not (terms := _terms(spec, Covariates)):
        return spec
    series, given = spec.series.outline, None if table is None else _given(spec, terms, steps, table)
    length = len(series)

    def continued(term: Basis) -> Basis:
        if term.carrier:
            return continued(term.course).times(continued(term.carrier))
        if not isinstance(term, Covariates):
            return term
        values = np.pad(
            term.values, ((0, max(0, length + steps - len(term.values))), (0, 0)), constant_values=np.nan
        )
        ahead = values[length : length + steps]
        if given:
            ahead[:] = np.column_stack([given[name] for name in term.names])
        lacking = np.isnan(ahead) if needed is None else np.isnan(ahead) & needed[:, None]
        if lacking.any():
            step, column = np.argwhere(lacking)[0]
            raise ValueError(
                f"The covariate {term.names[column]!r} is not known at {series.future(steps)[step]}. Pass "
                f"covariates= with its values at the {steps} times after {series.time[-1]}."
            )
        values[: length + steps] = pd.DataFrame(values[: length + steps]).interpolate().to_numpy()
        return term.starting_with(series, values)

    bases = {
        name: joined(map(continued, basis.terms))
        for name, basis in spec.bases.items()
        if any(term.carrier or term in terms for term in basis.terms)
    }
    return spec.with_bases(bases)


def refuse_unused(specs: Sequence[Specification], table: Any) -> None:
    if table is not None and not any(_terms(spec, Covariates) for spec in specs):
        raise ValueError("This model has no Covariates, so it has no use for covariates=.")


def looking_ahead(members: Sequence[Member], steps: int, table: Any) -> list[Member]:
    """The members, ready to forecast `steps` times."""
    steps = whole_number(steps, "steps", 1, MAX_LENGTH)
    refuse_unused([member.spec for member in members], table)
    ready = [dataclasses.replace(member, spec=with_future(member.spec, steps, table)) for member in members]
    warn_if_frozen(members[0].spec)
    return ready


def with_known(members: Sequence[Member], steps: int, observation: Observation | None) -> list[Member]:
    """The members, knowing the errors or the exposure of the next values."""
    shape = members[0].spec.series.measured.cube.shape

    def arranged(table: Any) -> Array:
        try:
            return np.broadcast_to(
                np.transpose(table) if isinstance(table, pd.DataFrame) else table, (*shape[:2], steps)
            )
        except ValueError:
            raise ValueError(
                f"observation= needs one number, or one for each of the {steps} steps, not shape {np.shape(table)}."
            ) from None

    ready = []
    for member in members:
        spec = member.spec
        longer = dataclasses.replace(
            spec, observation=spec.observation.followed_by(observation, arranged, shape)
        )
        ready.append(dataclasses.replace(member, spec=longer))
    return ready
