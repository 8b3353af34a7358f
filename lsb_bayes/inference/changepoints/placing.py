"""The doubt about the places of one structure's breaks, as draws that carry its coefficients along."""

from contextlib import suppress

import numpy as np
from scipy import ndimage

from lsb_bayes._support.checks import Array
from lsb_bayes.inference.changepoints.climb import refit
from lsb_bayes.inference.changepoints.structures import Profile, Structure, is_linear, windows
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


def _followed(
    structure: Structure, family: Family, starts: Array, moves: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The `starts` (rows, breaks) and their `moves`, with the family's own curves following all the places at once.

    Either of two neighbours may leave if the other stays to do its work. Drawn apart, both might, so a row is kept
    only as often as its evidence reaches what the breaks promised one by one. Others that are kept take its place.
    """
    spans, shortfall = windows(structure.spec, family), np.zeros(ROWS + 1)
    with_own = np.vstack([family.starts, starts])
    for name in family.names:
        regression, rows = structure.regression(name), structure.rows(family, name)
        moved, jointly = regression.moves(family.term, rows, with_own)
        moves[..., structure.spec.design.dense_part(name)] = moved[1:]
        if len(spans) > 1:
            each = zip(regression.moved(family.term, rows, spans), with_own.T, spans, strict=True)
            shortfall += sum(logs[own - at[0]] for logs, own, at in each) - jointly
    if len(spans) == 1 or not (kept := shortfall[1:] - shortfall[0] < rng.exponential(size=ROWS)).any():
        return starts, moves
    chosen = np.where(kept, np.arange(ROWS), rng.choice(np.flatnonzero(kept), ROWS))
    return starts[chosen], moves[chosen]


@np.errstate(all="ignore")
def place(structure: Structure, refits: int) -> tuple[Placing | None, float]:
    """The placing, if there are breaks, and the log evidence summed over it. A break gets up to `refits` fits."""
    spec, rng = structure.spec, np.random.default_rng(0)
    placed, chances, total = list[Array](), list[Array](), np.zeros((ROWS, 2, spec.size))
    log_evidence = structure.fit.log_evidence
    for family in families(spec):
        log_evidence += family.log_prior(spec)
        starts, moved = np.zeros((ROWS, len(family.starts)), int), np.zeros_like(total)
        for j in range(len(family.starts)):
            profile, moves, source = _refitted(structure, family, j, refits)
            ranks = (rng.permutation(ROWS) + 0.5) / ROWS
            drawn = np.searchsorted(profile.chances.cumsum(), ranks).clip(max=len(profile.at) - 1)
            if j:  # each is drawn as if its neighbours stayed, so two could meet
                earliest = nearest_starts(spec, family.least, starts[:, j - 1])[1]
                drawn = np.maximum(drawn, earliest - profile.at[0]).clip(max=len(profile.at) - 1)
            moved += moves[source[drawn]]
            starts[:, j] = profile.at[drawn]
            chances.append(
                np.bincount(profile.at, profile.chances * (profile.chances > _NOTHING), len(spec.series))
            )
            log_evidence += profile.log_total
        if is_linear(family) and family.starts:
            starts, moved = _followed(structure, family, starts, moved, rng)
        placed.append(starts)
        total += moved
    if not chances:
        return None, log_evidence
    return Placing(np.hstack(placed), total[:, 0], np.exp(total[:, 1]), np.array(chances)), log_evidence
