"""Drawing a series from given curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsb_bayes._support.checks import Array, Seed, generator, whole_number
from lsb_bayes.core.bases import Basis, Movable, joined
from lsb_bayes.core.bases.breaks import LEAST_STATE
from lsb_bayes.core.bases.local import as_written
from lsb_bayes.core.noise import Gaussian, Noise, check_noise
from lsb_bayes.core.observation import Observation, check_observation
from lsb_bayes.core.processes import Process, check_process
from lsb_bayes.core.vector import VAR
from lsb_bayes.data import transforms
from lsb_bayes.data.timeline import MAX_LENGTH
from lsb_bayes.data.transforms import Transform
from lsb_bayes.likelihood.likelihoods import LevinsonDurbin
from lsb_bayes.likelihood.predictors import Predictors
from lsb_bayes.likelihood.vector.simulation import run_in
from lsb_bayes.modelling.coordinates import check_curve_names, coefficient_vector, linked_constants
from lsb_bayes.modelling.specification import Bases, resolve_bases
from lsb_bayes.modelling.structure import breaks_in, draw_starts


def _with_breaks(
    bases: dict[str, Basis], coef: Mapping[str, Any], length: int, rng: np.random.Generator
) -> dict[str, Basis]:
    """With unknown breaks at places drawn from their prior. Without a count, the coefficients tell how many."""
    drawn: dict[tuple[bool, Movable], Basis] = {}

    def placed(name: str, term: Basis) -> Basis:
        if not isinstance(term, Movable) or term.starts or np.size(coef[name]) == 1:
            return term
        if (key := (name.startswith("mean"), term)) not in drawn:
            counted = sum((one.count or 0) * one.width for one in breaks_in(bases[name]) if not one.starts)
            count = term.count or max(np.size(coef[name]) - len(bases[name]) - counted, 0) // term.width
            least = max(LEAST_STATE, term.width + 1)
            drawn[key] = term.at(draw_starts(least, length - least, count, least, rng))
        return drawn[key]

    return {name: joined(placed(name, term) for term in basis.terms) for name, basis in bases.items()}


def _channels(process: VAR, coef: Mapping[str, Any]) -> tuple[VAR, dict[str, Any]]:
    """The process with its channels, and the coefficients with zero for each lag, mix or mean that is left out."""
    check_curve_names(coef, coef)
    process = replace(
        process, channels=process.channels or [key[6:-1] for key in coef if key.startswith("sigma[")]
    )
    return process, dict.fromkeys(process.layout.with_mean(True).names("ar", "mix", "mean"), 0) | dict(coef)


def _run_channels(layout: Any, eta: Array, noise: Noise, free: Array, rng: np.random.Generator) -> Array:
    if (radius := layout.matrices(eta[:, :: 1 + eta.shape[1] // 2000]).radius().max()) >= 1:
        raise ValueError(
            f"These curves make the VAR unstable: an inverse root reaches {radius:.3f}. Keep all below 1."
        )
    return run_in(layout, eta, noise, free, 1, rng)[0]


def _known(observation: Observation, shape: tuple[int, ...]) -> Array:
    """The errors' sd or the exposure of each value."""
    known = np.asarray(observation.known)
    if known.shape not in ((), shape[:1], shape) or not (np.isfinite(known) & (known >= 0)).all():
        raise ValueError(f"{observation!r} needs one number, or {shape[0]} that are finite and not negative.")
    return np.broadcast_to(known.T, shape[::-1]).T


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
    observation: Observation | None = None,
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
    observation
        As in `Model`, with any open `error_sd` or `dispersion` in `coef`. For counts, `mean` is that of the log rate.

    Examples
    --------
    >>> import lsb_bayes as lsb
    >>> lsb.simulate(lsb.AR(1), {"pacf1": [-1, 3], "sigma": 0}, 500, basis=lsb.Polynomial(1), random_seed=1).shape
    (500,)
    """
    length, rng = whole_number(length, "length", 2, MAX_LENGTH), generator(random_seed)
    if isinstance(process, VAR):
        process, coef = _channels(process, coef)
    means = check_process(process).layout.with_mean(True).names("mean")
    layout = process.layout.with_mean(isinstance(coef, Mapping) and means[0] in coef)
    curves = layout.curves
    observation = check_observation(observation)
    law = observation.constants(layout.channels, np.ones(layout.count))
    check_curve_names(
        coef, [*layout.rows, *(one.name for one in check_noise(noise).parameters + law.parameters)]
    )
    if observation.counts and transform is not None:
        raise ValueError("Counts take no transform. The process is already the log of the rate.")
    free, lags = linked_constants(noise, coef), transforms.check_difference(difference)
    transform = transforms.check_transform(transform)
    LevinsonDurbin(memory).check(process, np.zeros(length))
    bases = _with_breaks(as_written(resolve_bases(curves, basis, length), coef), coef, length, rng)
    matrices = {one: one.table_of(length) for one in set(bases.values())}
    eta, regression = np.empty((len(curves), length)), np.zeros((layout.count, length))
    for j, (name, one) in enumerate(bases.items()):
        vector = coefficient_vector(name, coef[name], (1, len(one)), one)
        eta[j] = matrices[one][:, : len(vector)] @ vector
        if name in means and lags and len(vector) > 1:  # regressors are in the level, and the rest is drift
            own = sum(matrices[one][:, at] @ vector[at] for term, at in one.slices() if term.regressor)
            regression[means.index(name)], eta[j] = own, eta[j] - own
    with np.errstate(all="ignore"):
        if layout.channels:
            modelled = _run_channels(layout, eta, noise, free, rng)
        else:
            shocks = noise.from_normals(rng.standard_normal(length), free)
            modelled = Predictors(process, eta, length, memory).simulate(shocks) + layout.means(eta)
        levels = transforms.undifferenced(modelled, lags, np.zeros(sum(lags))) + regression
        values = transforms.untransformed(levels.T if layout.channels else levels[0], transform)
    if not np.isfinite(values).all():
        raise ValueError("These curves make the series overflow. Keep them further from their limits.")
    if observation.is_exact:
        return values
    constant = law.natural(linked_constants(law, coef)) if law.parameters else None
    return observation.drawn(values, _known(observation, values.shape), constant, rng)
