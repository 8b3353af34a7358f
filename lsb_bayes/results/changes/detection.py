"""Look for changes anywhere in a series. The fit supplies only its transform, outliers, seasons and covariates."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Seasonal
from lsb_bayes.data.transforms import transformed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.changes.dependence import Dependence
from lsb_bayes.results.changes.description import periods
from lsb_bayes.results.changes.level import Level, Stretch
from lsb_bayes.results.changes.record import Change, Changes

_FEWEST = 8  # observed values in a stretch
_RESTORED = 1.05  # the growth in the variance round the level that calls for a new look at the dependence
_EXACT = 0.1  # the share of values in line with both neighbours from which a series counts as rounded
_NEAR, _SIDE = 2, 20  # samples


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


def _levels(spec: Specification) -> Array:
    """The transformed series without its outliers. A stuck run is a gap to the fit, but a state like any other here."""
    values = spec.data.kept.copy()
    for start, stop in spec.skipped:
        run = spec.series.values[start:stop]
        if np.ptp(run) == 0 and (spec.transform is None or run[0] > 0):
            values[start:stop] = run
    return transformed(values, spec.transform)


def _pattern(spec: Specification, theta: Array) -> Array:
    """What the seasons and covariates of sigma multiply it by."""
    basis, coef = spec.bases["sigma"], spec.coordinates.coef(theta)["sigma"]
    length, steady = len(spec.series), (one for one in basis.slices() if one[0].regressor)
    return np.exp(sum((term.matrix(length)[:, 1:] @ coef[part] for term, part in steady), np.zeros(length)))


def _dithered(y: Array) -> Array:
    """Counts, stuck runs and exact lines lack a noise to weigh a change against. They get one below their step."""
    curvature, distinct = np.abs(np.diff(y[np.isfinite(y)], 2)), np.unique(y[np.isfinite(y)].round(13))
    exact = np.mean(curvature < 1e-13) > _EXACT and len(distinct) > 1
    width = np.median(np.diff(distinct)) / 2 if exact else 1e-6 * np.ptp(distinct) + 1e-14
    return y + width * (np.random.default_rng(0).random(len(y)) - 0.5)


def _stretch(spec: Specification) -> Stretch:
    """From the first observed value to the last."""
    levels = _levels(spec)
    at = np.flatnonzero(np.isfinite(levels))
    part = slice(at[0], at[-1] + 1)
    seen, known = np.isfinite(levels[part]), _regressors(spec)[:, part]
    height = float(np.abs(levels[at]).max()) or 1.0  # squares of the values themselves might overflow
    y = _filled(_dithered(levels[part] / height), seen)
    if 0 < len(known) < seen.sum() - _FEWEST:
        y = _filled(_less_regressors(y, seen, known), seen)
    else:
        known = known[:0]
    whole = [int(period) for period in periods(spec) if period == int(period)]
    return Stretch(y, seen, known, min(whole, default=0), int(at[0]), height)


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


def _at_a_cut(stretch: Stretch, cuts: list[int], change: Change) -> bool:
    near = max(_NEAR, len(stretch.y) // 40)
    return any(abs(stretch.first + cut - change.samples[0]) <= near for cut in cuts)


def _stands_out(stretch: Stretch, change: Change) -> bool:
    """Whether this is a jump too large to be the wandering of the state on either side."""
    at = change.samples[0] - stretch.first
    before, after = stretch.y[:at][::-1][: 15 * _SIDE], stretch.y[at:][: 15 * _SIDE]
    size = abs(np.median(after[:_SIDE]) - np.median(before[:_SIDE]))
    return change.kind == "jump" and size > 2 * max(before.std(), after.std())


def detect(spec: Specification, theta: Array) -> Changes:
    stretch, series = _stretch(spec), spec.series
    if stretch.seen.sum() < _FEWEST:
        return Changes(series, ())
    level = Level(stretch)
    of_level, trend = list(level.changes(series, spec.transform)), level.trend(series, spec.transform)
    pattern = _pattern(spec, theta)[stretch.first :][: len(stretch.y)]
    remainder, whole, pieces = level.remainder.copy(), of_level, [(0, len(stretch.y))]
    dependence = Dependence(series, level.remainder, stretch, pattern)
    # One noise cannot stand for states of unlike persistence: the more persistent would seem full of breaks, and
    # without them less persistent than it is. So the level is found again in each state, and then the states.
    for _ in range(2):
        likely = [one for one in of_level if one.probability > 0.2]
        before, pieces = pieces, dependence.pieces([one.samples[0] - stretch.first for one in likely])
        if not likely or len(pieces) == 1 or pieces == before:
            break
        cuts, earlier = dependence.cuts, remainder.copy()
        of_level = [one for one in whole if _at_a_cut(stretch, cuts, one) and _stands_out(stretch, one)]
        for first, stop in pieces:
            if (piece := stretch.cut(first, stop)).seen.sum() >= 2 * _FEWEST:
                own = Level(piece, len(stretch.y))
                of_level += (
                    one for one in own.changes(series, spec.transform) if not _at_a_cut(stretch, cuts, one)
                )
                remainder[first:stop] = own.remainder * own.unit / level.unit
        if np.var(remainder) < _RESTORED * np.var(earlier):
            break
        dependence = Dependence(series, remainder.copy(), stretch, pattern)
    return Changes(series, tuple(_merged(of_level, dependence.changes)), trend)
