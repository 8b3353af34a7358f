"""Columns that explain the series beside them, and so join their means and are not fitted themselves."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lsb_bayes.core.bases import Basis, Covariates


@dataclass(frozen=True)
class Explained:
    """A series as the user gave it, with the covariates from its own table or file."""

    series: Any
    covariates: Basis


def as_covariates(columns: Mapping[Hashable, Any]) -> Covariates:
    labelled = {
        name: one.to_series() if hasattr(one, "to_series") else pd.Series(one)
        for name, one in columns.items()
    }
    return Covariates(pd.DataFrame(labelled))


def explained(named: Mapping[Hashable, Any], columns: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Each series that is not one of the `columns`, paired with them."""
    covariates = as_covariates(columns)
    others = {name: one for name, one in named.items() if name not in columns}
    if not others:
        raise ValueError("No series is left to fit: each one is among the covariates.")
    return {
        name: one if isinstance(one, Exception) else Explained(one, covariates)
        for name, one in others.items()
    }


def check_mean(options: Mapping[str, Any]) -> None:
    if options.get("mean", True) is None:
        raise ValueError("Covariates are part of the mean, so it cannot be held at zero. Leave out mean=.")


def with_covariates(options: Mapping[str, Any], covariates: Basis) -> dict[str, Any]:
    """A model's options, with these added to its mean."""
    check_mean(options)
    return {**options, "mean": options["mean"] + covariates if "mean" in options else covariates}
