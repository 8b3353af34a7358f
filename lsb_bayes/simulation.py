"""Drawing a series from given curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, Seed, generator, whole_number
from lsb_bayes.core.bases import Basis, Movable, joined
from lsb_bayes.core.bases.breaks import LEAST_STATE
from lsb_bayes.core.curves import Layout
from lsb_bayes.core.noise import Gaussian, Noise, StudentT, check_noise
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.core.vector import VAR
from lsb_bayes.data import transforms
from lsb_bayes.data.series import MAX_LENGTH
from lsb_bayes.data.transforms import Transform
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.likelihood.vector.density import run_in
from lsb_bayes.likelihood.vector.scoring import degrees_of_freedom
from lsb_bayes.modelling.coordinates import check_curve_names, coefficient_vector, linked_constants
from lsb_bayes.modelling.specification import Bases, resolve_bases
from lsb_bayes.modelling.structure import draw_starts


def _channels(
    process: VAR, coef: Mapping[str, Any], length: int, basis: Bases, noise: Noise, rng: np.random.Generator
) -> Array:
    check_curve_names(coef, coef)
    names = process.channels or [key[6:-1] for key in coef if key.startswith("sigma[")]
    layout = replace(replace(process, channels=names).layout, means=True)
    coef = dict.fromkeys((curve.name for curve in layout.curves if curve.group != "sigma"), 0) | dict(coef)
    check_curve_names(coef, [*layout.rows, *(one.name for one in noise.parameters)])
    bases = resolve_bases(layout.curves, basis, length)
    matrices = {one: one.matrix(length) for one in set(bases.values())}
    vectors = {name: coefficient_vector(name, coef[name], (1, len(one)), one) for name, one in bases.items()}
    eta = np.array([matrices[bases[name]][:, : len(vector)] @ vector for name, vector in vectors.items()])
    if (radius := layout.matrices(eta[:, :: 1 + length // 2000]).radius().max()) >= 1:
        raise ValueError(
            f"These curves make the VAR unstable: an inverse root reaches {radius:.3f}. Keep all below 1."
        )
    return run_in(layout, eta, degrees_of_freedom(noise, linked_constants(noise, coef)), 1, rng)[0].T


def _with_breaks(
    bases: dict[str, Basis], coef: Mapping[str, Any], length: int, rng: np.random.Generator
) -> dict[str, Basis]:
    """With unknown breaks at places drawn from their prior. Without a count, the coefficients tell how many."""
    drawn: dict[tuple[bool, Movable], Basis] = {}

    def placed(name: str, term: Basis) -> Basis:
        if not isinstance(term, Movable) or term.starts or np.size(coef[name]) == 1:
            return term
        if (key := (name == "mean", term)) not in drawn:
            counted = sum(
                one.count or 0 for one in bases[name].terms if isinstance(one, Movable) and not one.starts
            )
            count = term.count or max(np.size(coef[name]) - len(bases[name]) - counted, 0)
            drawn[key] = term.at(draw_starts(LEAST_STATE, length - LEAST_STATE, count, LEAST_STATE, rng))
        return drawn[key]

    return {name: joined(placed(name, term) for term in basis.terms) for name, basis in bases.items()}


def simulate(
    process: Process,
    coef: Mapping[str, Any],
    length: int,
    *,
    basis: Bases,
    random_seed: Seed = None,
    memory: int | None = None,
    noise: Noise = Gaussian(),
    transform: Transform = None,
    difference: int | Sequence[int] | None = None,
) -> Array:
    """Draw a series, shaped (length,), from the process that the Levinson-Durbin likelihood describes.

    A `VAR` gives (length, channels). Its channels are those of the `sigma[..]` in `coef`; a curve left out is zero.

    Parameters
    ----------
    coef
        Each curve's link-scale coefficients, and optionally those of `mean`. One number makes a curve constant.
    basis
        One basis for every curve, the mean included, or a dict by curve or group. `Covariates` give their
        first `length` rows, in order. `Breaks` and `Bends` fall at random times, with a coefficient for each.
    memory
        As in `LevinsonDurbin`. Without it long memory costs O(length²).
    noise, transform, difference
        As in `Model`. Constants that the noise leaves open, such as `df`, go in `coef`. Differences are summed
        from zero.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.simulate(lsb.AR(1), {"pacf1": [-1, 3], "sigma": 0}, 500, basis=lsb.Polynomial(1), random_seed=1).shape
    (500,)
    """
    length, rng = whole_number(length, "length", 2, MAX_LENGTH), generator(random_seed)
    if isinstance(process, VAR):
        if transform is not None or difference or not isinstance(noise, Gaussian | StudentT):
            raise ValueError(
                "A VAR takes no transform or difference, and only Gaussian() or StudentT() noise."
            )
        return _channels(process, coef, length, basis, noise, rng)
    layout = Layout(check_process(process).layout.shaping, isinstance(coef, Mapping) and "mean" in coef)
    curves = layout.curves
    check_curve_names(coef, [*layout.rows, *(one.name for one in check_noise(noise).parameters)])
    free, lags = linked_constants(noise, coef), transforms.check_difference(difference)
    transform = transforms.check_transform(transform)
    LevinsonDurbin(memory).check(process, np.zeros(length))
    bases = _with_breaks(resolve_bases(curves, basis, length), coef, length, rng)
    matrices = {one: one.table_of(length) for one in set(bases.values())}
    eta, regression = np.empty((len(curves), length)), np.zeros(length)
    for j, (name, one) in enumerate(bases.items()):
        vector = coefficient_vector(name, coef[name], (1, len(one)), one)
        eta[j] = matrices[one][:, : len(vector)] @ vector
        if name == "mean" and lags and len(vector) > 1:  # regressors are in the level, and the rest is drift
            regression += sum(
                matrices[one][:, at] @ vector[at] for term, at in one.slices() if term.regressor
            )
            eta[j] -= regression
    with np.errstate(all="ignore"):
        shocks = noise.from_normals(rng.standard_normal(length), free)
        modelled = Predictors(process, eta, length, memory).simulate(shocks) + layout.mean(eta)
        values = transforms.untransformed(
            transforms.undifferenced(modelled, lags, np.zeros(sum(lags))) + regression, transform
        )
    if not np.isfinite(values).all():
        raise ValueError("These curves make the series overflow. Keep them further from their limits.")
    return values
