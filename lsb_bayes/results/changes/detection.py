"""Look for changes anywhere in a series. The fit supplies only its transform, outliers, seasons and covariates."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Seasonal
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.changes.dependence import Dependence
from lsb_bayes.results.changes.description import periods
from lsb_bayes.results.changes.level import Level, Stretch
from lsb_bayes.results.changes.record import Change, Changes

_FEWEST = 8  # observed values in a stretch
_NEAR = 2  # samples


def _regressors(spec: Specification) -> Array:
    """The mean's seasons and covariates, and any season that a lag stands for, as standardised rows."""
    terms = [term for term in getattr(spec.bases.get("mean"), "terms", ()) if term.regressor]
    held = {getattr(term, "period", None) for term in terms}
    terms += [
        Seasonal(period) for period in periods(spec) if period not in held and 2 * period <= len(spec.series)
    ]
    rows = np.vstack([np.zeros(len(spec.series)), *(term.matrix(len(spec.series)).T for term in terms)])
    rows = rows[rows.std(1) > 1e-9 * np.abs(rows).max(1)]
    return (rows - rows.mean(1, keepdims=True)) / rows.std(1, keepdims=True)


def _less_regressors(y: Array, seen: Array, known: Array) -> Array:
    """By a regression beside a cubic, on differences as far as the errors are correlated, that jumps do not sway."""
    columns = np.vstack([known, np.polynomial.legendre.legvander(np.linspace(-1, 1, len(y)), 3).T]).T
    phi, root = 0.0, seen[1:] * 1.0
    for _ in range(3):
        left, right = columns[1:] - phi * columns[:-1], y[1:] - phi * y[:-1]
        sizes = np.linalg.lstsq(left * root[:, None], right * root)[0]
        errors = _filled(y - columns @ sizes, seen)
        phi = float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.98))
        size = np.abs(errors[1:] - phi * errors[:-1]) + 1e-300
        root = seen[1:] * np.minimum(1, 3 * size.mean() / size)
    return y - sizes[: len(known)] @ known


def _filled(y: Array, seen: Array) -> Array:
    return np.interp(np.arange(len(y)), np.flatnonzero(seen), y[seen])


def _stretch(spec: Specification) -> Stretch:
    """From the first observed value to the last."""
    at = np.flatnonzero(np.isfinite(spec.data.levels))
    part = slice(at[0], at[-1] + 1)
    y, seen, known = spec.data.filled[part], np.isfinite(spec.data.levels[part]), _regressors(spec)[:, part]
    if 0 < len(known) < seen.sum() - _FEWEST:
        y = _filled(_less_regressors(y, seen, known), seen)
    else:
        known = known[:0]
    whole = [int(period) for period in periods(spec) if period == int(period)]
    return Stretch(y, seen, known, min(whole, default=0), int(at[0]))


def _coincide(one: Change, other: Change) -> bool:
    (a, a_low, a_high), (b, b_low, b_high) = one.samples, other.samples
    return a_low - _NEAR <= b <= a_high + _NEAR and b_low - _NEAR <= a <= b_high + _NEAR


def _merged(of_level: Iterable[Change], others: Iterable[Change]) -> list[Change]:
    """Likely breaks of the level and of something else at one time are one finding."""
    found, rest = list(of_level), []
    for other in others:
        for i, one in enumerate(found):
            abrupt = "drift" not in (one.kind, other.kind)
            if abrupt and min(one.probability, other.probability) > 0.5 and _coincide(one, other):
                lead, second = (one, other) if one.probability > other.probability - 0.05 else (other, one)
                either = 1 - (1 - one.probability) * (1 - other.probability)
                size = f"{lead.size} and {second.size[0].lower()}{second.size[1:]}"
                found[i] = dataclasses.replace(lead, probability=either, size=size)
                break
        else:
            rest.append(other)
    return found + rest


def detect(spec: Specification) -> Changes:
    stretch, series = _stretch(spec), spec.series
    if stretch.seen.sum() < _FEWEST:
        return Changes(series, ())
    level = Level(stretch)
    of_level, trend = list(level.changes(series, spec.transform)), level.trend(series, spec.transform)
    if level.remainder[stretch.seen].std() < 1e-4:  # there is no noise to change
        return Changes(series, tuple(of_level), trend)
    dependence = Dependence(series, level.remainder, stretch.seen, stretch.period, stretch.first)
    likely = [one for one in of_level if one.probability > 0.2]
    if likely and len(pieces := dependence.pieces([one.samples[0] - stretch.first for one in likely])) > 1:
        # One noise cannot stand for states of unlike persistence: the more persistent would seem full of breaks.
        edges = stretch.first + np.array([-np.inf, *dependence.cuts])
        at_edges = (one for one in likely if np.abs(edges - one.samples[0]).min() <= _NEAR)
        of_level = [one for one in at_edges if one.kind == "jump" and one.probability > 0.99]
        for ends in pieces:
            if (piece := stretch.cut(*ends)).seen.sum() >= 2 * _FEWEST:
                of_level += Level(piece, len(stretch.y)).changes(series, spec.transform)
    return Changes(series, tuple(_merged(of_level, dependence.changes)), trend)
