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
    periods, spec = np.array([change.before, change.after]), request.members[0].spec
    at, weights = periods.sum(1) // 2, np.array([-1.0, 1.0])
    if change.kind == "bend":
        at, weights = (
            periods.ravel(),
            np.ravel([[1, -1], [-1, 1]] / np.diff(periods).clip(1) * spec.series.fs),
        )
    request, row = replace(request, at=at), effects.covariate_names(spec).index(change.subject)
    sides = effects.effect_draws(request, True)
    fields = request.of_values(*([weights @ one[:, row, change.channel] for one in side] for side in sides))
    size, name = tuple(fields[[0, 2, 3]].tolist()), change.subject
    name += "" if spec.link is None else f" on the {effects.scale_of(spec)}"
    return replace(change, size=size, sentence=wording.effect(spec.series, name, size, change.kind == "bend"))


def _compared(cycles: Array, near: float = 0) -> Array:
    """From two cycles, shaped (2, samples, n): the root mean square of their difference, the log of the ratio of
    their sds, and how many samples later the second is, within half a cycle of `near`.
    """
    (before, after), period = np.fft.rfft(cycles, axis=1), cycles.shape[1]
    shift = np.fft.irfft(after * before.conj(), _FINER * period, 0).argmax(0) / _FINER
    sds, shift = cycles.std(1) + 1e-300, near + (shift - near + period / 2) % period - period / 2
    return np.array([np.std(cycles[1] - cycles[0], 0), np.log(sds[1] / sds[0]), shift])


def _of_season(request: Bands, change: Change, carrier: Basis) -> Change:
    ends = np.array([change.before[0], change.after[1]])
    sides = effects.season_draws(replace(request, at=ends), carrier, change.channel)
    near = _compared(sides[0][0])[2, 0]
    fields = request.of_values(*([_compared(one, near) for one in side] for side in sides))
    distance, log_ratio, shift = fields[[0, 2, 3]].T
    sentence = wording.season(request.spec.series, carrier.season or 1, np.exp(log_ratio), shift)
    return replace(change, size=tuple(distance.tolist()), sentence=sentence)


def sized(request: Bands, change: Change) -> Change:
    """On the scale of the heaviest member that has this change, since it is there that a coefficient changes."""
    each = ((one.spec, term) for one in request.members for term in one.spec.terms("mean"))
    spec, carrier = next(
        (spec, one.carrier) for spec, one in each if one.carrier and one.subject == change.subject
    )
    request = request.only(
        lambda one: one.link == spec.link and bool(effects.holder(one.basis_of("mean"), carrier))
    )
    return _of_effect(request, change) if change.what == "effect" else _of_season(request, change, carrier)
