"""The size of a change in an effect or a season, from the same draws as `effects` and `components`."""

from dataclasses import replace

import numpy as np

from lsb_bayes._support.checks import Array
from lsb_bayes.core.bases import Basis
from lsb_bayes.results import effects
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.changes import wording
from lsb_bayes.results.changes.record import Change

_FINER = 64  # times than the samples, at which a shift is sought


def _of_effect(request: Bands, change: Change) -> Change:
    """A bend's size is the change of slope."""
    periods, series = np.array([change.before, change.after]), request.spec.series
    at, weights = periods.sum(1) // 2, np.array([-1.0, 1.0])
    if change.kind == "bend":
        at, weights = periods.ravel(), np.ravel([[1, -1], [-1, 1]] / np.diff(periods).clip(1) * series.fs)
    request, row = replace(request, at=at), effects.covariate_names(request.spec).index(change.subject)
    sides = effects.effect_draws(request, False)
    fields = request.of_values(*([weights @ one[:, row, change.channel] for one in side] for side in sides))
    size = tuple(fields[[0, 2, 3]].tolist())
    return replace(
        change, size=size, sentence=wording.effect(series, change.subject, size, change.kind == "bend")
    )


def _compared(cycles: Array) -> Array:
    """From two cycles, shaped (2, samples, n): the root mean square of their difference, the log of the ratio of
    their sds, and how many samples later the second is.
    """
    before, after = np.fft.rfft(cycles, axis=1)
    count = _FINER * cycles.shape[1]
    shift = (np.fft.irfft(after * before.conj(), count, 0).argmax(0) + count // 2) % count - count // 2
    sds = cycles.std(1) + 1e-300
    return np.array([np.std(cycles[1] - cycles[0], 0), np.log(sds[1] / sds[0]), shift / _FINER])


def _of_season(request: Bands, change: Change, carrier: Basis) -> Change:
    transforms = [
        one.spec.transform for one in request.members if effects.holder(one.spec.basis_of("mean"), carrier)
    ]
    request = replace(request, at=np.array([change.before[0], change.after[1]])).only(
        lambda spec: bool(effects.holder(spec.basis_of("mean"), carrier)) and spec.transform == transforms[0]
    )
    sides = effects.season_draws(request, carrier, change.channel)
    distance, log_ratio, shift = request.of_values(*(list(map(_compared, side)) for side in sides))[
        [0, 2, 3]
    ].T
    sentence = wording.season(request.spec.series, carrier.season or 1, np.exp(log_ratio), shift)
    return replace(change, size=tuple(distance.tolist()), sentence=sentence)


def sized(request: Bands, change: Change) -> Change:
    if change.what == "effect":
        return _of_effect(request, change)
    terms = (term for one in request.members for term in one.spec.terms("mean"))
    carrier = next(one.carrier for one in terms if one.carrier and one.subject == change.subject)
    return _of_season(request, change, carrier)
