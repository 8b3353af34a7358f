"""A basis as a ready prior on a curve, for a model of one's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lsb_bayes._support.checks import whole_number
from lsb_bayes.core.bases import Basis, check_basis
from lsb_bayes.core.conditioning import condition
from lsb_bayes.graph.ops import Tensor
from lsb_bayes.modelling.prior_table import profile
from lsb_bayes.modelling.priors import AdaptivePrior, Prior, check_prior


def curve_prior(
    name: str,
    basis: Basis,
    length: int | None = None,
    *,
    level: Any = None,
    prior: Prior = AdaptivePrior(),
    dims: str | Sequence[str] | None = None,
) -> Tensor:
    """A link-scale curve on `basis` with the prior that `Model` gives its change, for `LocallyStationary`.

    It adds `<name>_level`, `<name>_departure` and, for a learned scale, `<name>_tau` to the current PyMC model.

    Parameters
    ----------
    length
        The number of times, unless `dims` says.
    level
        The curve's average over time, as a number or a tensor with one value for each channel. By default it is
        standard logistic, which makes a pacf or delta uniform. Give one in the series' units for `sigma` or `mean`.
    prior
        `AdaptivePrior()` or `FixedPrior()`.
    dims
        Dimensions of the model, with time last. Each channel has its own curve, and all share the learned scale.

    Examples
    --------
    >>> import pymc as pm, lsb_bayes as lsb
    >>> with pm.Model(coords={"subject": ["a", "b"], "time": range(100)}):
    ...     pacf = lsb.curve_prior("pacf1", lsb.Spline(4), dims=("subject", "time"))
    >>> pacf.type.shape[-1]
    100
    """
    model, dims = pm.modelcontext(None), [dims] if isinstance(dims, str) else list(dims or ())
    if unknown := [dim for dim in dims if dim not in model.dim_lengths]:
        raise ValueError(f"The model has no dimension {unknown[0]!r}. Give it in pm.Model(coords=...).")
    if dims:
        length, asked = int(model.dim_lengths[dims[-1]].eval()), length
        if asked not in (None, length):
            raise ValueError(f"length is {asked}, but the last of dims, {dims[-1]!r}, has {length} values.")
    if length is None:
        raise ValueError("Give the number of times as length, or as the last of dims.")
    length, prior, channels = whole_number(length, "length", 2), check_prior(prior), dims[:-1]
    conditioned = condition(check_basis(basis).resolve(length).ordinary, length)
    level = pm.Logistic(f"{name}_level", dims=channels or None) if level is None else level
    curve = pt.as_tensor(level)[..., None] + np.zeros(length)
    if terms := conditioned.terms:
        sd = np.concatenate([profile(prior, term) for term in terms])
        model.add_coord(f"{name}_function", range(1, len(sd) + 1))
        departure = pm.Normal(f"{name}_departure", dims=(*channels, f"{name}_function"))
        scale = prior.scale
        if prior.learned and len(terms) == 1:
            scale = pm.HalfNormal(f"{name}_tau", scale)
        elif prior.learned:
            model.add_coord(f"{name}_term", [repr(term.basis) for term in terms])
            which = np.repeat(np.arange(len(terms)), [len(term.gains) for term in terms])
            scale = pm.HalfNormal(f"{name}_tau", scale, dims=f"{name}_term")[which]
        curve = curve + (departure * scale * sd) @ conditioned.rows[1:]
    elif channels:
        curve = pt.broadcast_to(curve, (*(model.dim_lengths[dim] for dim in channels), length))
    return pm.Deterministic(name, curve, dims=dims or None)
