"""The doubt about the places of one structure's breaks, as draws that carry its coefficients along."""

from contextlib import suppress

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.changepoints.climb import refit
from lsb_bayes.inference.changepoints.structures import Profile, Structure, is_linear
from lsb_bayes.inference.laplace import Laplace
from lsb_bayes.modelling.structure import Family, families, nearest_starts
from lsb_bayes.posterior.members import Placing

ROWS = 251  # a prime, so that each chain meets them all
_NEAR = 0.15  # on the logit of a place between its neighbours: so small a move leaves the coefficients as they are
_TEMPERATURE = 2.0  # a profile falls too fast far from where it was fitted
_NOTHING = 1e-12  # a chance that is not worth storing
_CLIFF = (
    0.1  # with less than this share of the mass around it, a place is a poor one to stand for its neighbours
)
_UNSEEN = 0.02  # the mass far from every fit that may be left


def _move(base: Laplace, other: Laplace) -> Array:
    widening = np.log(other.cov.diagonal() / base.cov.diagonal()) / 2 * (not base.cov.banded)
    return np.array([other.theta - base.theta, widening])


def _refitted(structure: Structure, family: Family, j: int, most: int) -> tuple[Profile, Array, Array]:
    """One break's profile from up to `most` more fits; each fit's move; and which fit each place has.

    A move is shaped (2, k): the shift of theta, and that of the log of its sd.

    A profile holds the curves as they were fitted, so it understates the evidence of far places. The model is
    fitted again wherever that leaves much mass, and each place takes the highest evidence that any fit gives it.
    """
    profile, base = structure.profiles(family)[j], structure.fit
    at, logs, moves = profile.at, profile.logs, [np.zeros((2, structure.spec.size))]
    share = (np.arange(len(at)) + 2) / (len(at) + 3)
    logits, source = np.log(share / (1 - share)), np.zeros(len(at), int)
    distance = np.abs(logits - logits[family.starts[j] - at[0]])
    for _ in range(most):
        mass = Profile(at, logs / _TEMPERATURE).chances * (distance > _NEAR)
        if mass.sum() < _UNSEEN:
            break
        around = ndimage.uniform_filter1d(mass, 3)
        new = int((around * (mass > _CLIFF * around) * distance).argmax())
        distance = np.minimum(distance, np.abs(logits - logits[new]))
        starts = [*family.starts[:j], at[new], *family.starts[j + 1 :]]
        with suppress(ValueError, ArithmeticError):
            other = Structure(refit(family.put_on(structure.spec, starts), base))
            own = other.profiles(other.family(family))[j].logs + other.fit.log_evidence - base.log_evidence
            # A fit tells how the evidence varies near its own place; further off, it only bounds it from below.
            taken = (np.abs(logits - logits[new]) <= np.minimum(distance, _NEAR)) | (
                (own > logs) & (distance > _NEAR)
            )
            logs, source = np.where(taken, own, logs), np.where(taken, len(moves), source)
            moves.append(_move(base, other.fit))
    return Profile(at, logs), np.array(moves), source


@np.errstate(all="ignore")
def place(structure: Structure, refits: int) -> tuple[Placing | None, float]:
    """The placing, if there are breaks, and the log evidence summed over it. A break gets up to `refits` fits."""
    spec, rng = structure.spec, np.random.default_rng(0)
    starts, chances, total = list[Array](), list[Array](), np.zeros((ROWS, 2, spec.size))
    log_evidence = structure.fit.log_evidence
    for family in families(spec):
        log_evidence += family.log_prior(spec)
        for j in range(len(family.starts)):
            profile, moves, source = _refitted(structure, family, j, refits)
            if is_linear(family):  # these curves follow all the places at once, below
                for name in family.names:
                    moves[..., spec.design.dense_part(name)] = 0
            ranks = (rng.permutation(ROWS) + 0.5) / ROWS
            drawn = np.searchsorted(profile.chances.cumsum(), ranks).clip(max=len(profile.at) - 1)
            if j:  # each is drawn as if its neighbours stayed, so two could meet
                earliest = nearest_starts(spec, family.least, starts[-1])[1]
                drawn = np.maximum(drawn, earliest - profile.at[0]).clip(max=len(profile.at) - 1)
            total += moves[source[drawn]]
            starts.append(profile.at[drawn])
            chances.append(
                np.bincount(profile.at, profile.chances * (profile.chances > _NOTHING), len(spec.series))
            )
            log_evidence += profile.log_total
        for name in family.names if is_linear(family) and family.starts else ():
            own = np.transpose(starts[-len(family.starts) :])
            moved = structure.regression(name).moves(family.term, structure.rows(family, name), own)
            total[..., spec.design.dense_part(name)] += moved
    if not starts:
        return None, log_evidence
    return Placing(np.transpose(starts), total[:, 0], np.exp(total[:, 1]), np.array(chances)), log_evidence
