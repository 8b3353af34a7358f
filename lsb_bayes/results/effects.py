"""The coefficients of the mean's covariates and seasons, as curves over time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from lsb_bayes._support.checks import Array, whole_number
from lsb_bayes._support.printing import listed
from lsb_bayes.core.bases import Basis, Covariates
from lsb_bayes.data.transforms import untransformed
from lsb_bayes.modelling.specification import Specification
from lsb_bayes.results.bands import Bands
from lsb_bayes.results.mean_parts import MOST_ENTRIES, MeanOfRun

_MOST_TOLD = 4
_TIMES = 50  # over which an effect is averaged
_NUDGE = 1e-6  # relative, for the slope of a transform

type Split = tuple[list[Array], list[Array]]  # each member's point estimates, and its draws


def covariate_names(spec: Specification) -> list[str]:
    return [name for term in spec.terms("mean") if isinstance(term, Covariates) for name in term.names]


def scale_of(spec: Specification) -> str:
    """What its coefficients act on."""
    return "level" if spec.link is None else "log" if spec.link == "log" else "transformed series"


def _of_covariates(mean: MeanOfRun, at: Array, transformed: bool) -> Array:
    """Shaped (times, covariates, n). In the series' units, that is the slope at the trend of the moment."""
    terms = [term for term in mean.basis.terms if isinstance(term, Covariates)]
    values = np.hstack([mean.coefficients(term, at) for term in terms])
    if transformed or (transform := mean.member.spec.link) is None:
        return values
    trend = mean.about_usual_values(at, False)["trend"]
    step = _NUDGE * (np.abs(trend) + 1)
    return (
        values * ((untransformed(trend + step, transform) - untransformed(trend, transform)) / step)[:, None]
    )


def _means(request: Bands) -> Iterator[list[MeanOfRun]]:
    for member, which in zip(request.members, request.choices(), strict=True):
        yield MeanOfRun.each(member, which, member.spec.layout.count)


def effect_draws(request: Bands, transformed: bool) -> Split:
    """Each is shaped (times, covariates, channels, n)."""
    pairs = [
        np.split(
            np.stack([_of_covariates(one, request.at, transformed) for one in means], 2),
            [means[0].plug_ins],
            3,
        )
        for means in _means(request)
    ]
    return [first for first, _ in pairs], [rest for _, rest in pairs]


def holder(basis: Basis, carrier: Basis) -> Basis | None:
    """The term of a mean that has this carrier's functions."""
    return next((term for term in basis.terms if term.positions(carrier)), None)


def season_draws(request: Bands, carrier: Basis, channel: int) -> Split:
    """One cycle of a season, with its coefficients held at each time; each is shaped (times, samples, n)."""
    pairs = []
    for mean in (means[channel] for means in _means(request)):
        term = holder(mean.basis, carrier) or carrier
        cycle = term.matrix(round(carrier.season or 1))[:, 1:] @ mean.coefficients(term, request.at)
        pairs.append(np.split(cycle, [mean.plug_ins], 2))
    return [first for first, _ in pairs], [rest for _, rest in pairs]


def effects(request: Bands, transformed: bool) -> xr.Dataset:
    spec, series = request.spec, request.spec.series
    if not (names := covariate_names(spec)):
        raise ValueError(
            "This model's mean has no covariates of its own, so it has no effects. Fit one with mean=Covariates(x), "
            "or with mean=Covariates(x) * Spline(5) for an effect that changes."
        )
    request = request.like_the_leader("transform") if transformed else request
    size = len(request.at) * (request.draws or 1) * len(names) * spec.layout.count
    whole_number(size, "Times times draws times covariates", 1, MOST_ENTRIES)
    sides = (
        [one.reshape(len(one), -1, one.shape[3]) for one in side]
        for side in effect_draws(request, transformed)
    )
    coords = {"covariate": names} | ({"channel": list(series.channels)} if series.channels else {})
    units = f"{series.units} per unit" if series.units and not (transformed and spec.link) else None
    result = request.dataset(request.of_values(*sides), coords, "time", long_name="effect", units=units)
    return result.transpose(..., *coords, "time")


def describe_effects(request: Bands) -> Iterator[str]:
    """The clearest ones, averaged over time, with their intervals. Under a log, an effect is also a percentage."""
    spec, found = request.spec, []
    if not (names := covariate_names(spec)):
        return
    request = replace(request.like_the_leader("transform"), at=spec.design.samples(_TIMES))
    sides = ([one.mean(0) for one in side] for side in effect_draws(request, True))
    sizes, _, lows, highs = request.of_values(*sides)
    seasonal = {term.subject: term.course.steady for term in spec.terms("mean")}
    how = {
        name: " on average" + " over the seasons, with which it varies," * own
        for name, own in seasonal.items()
    }
    for (i, channel), size in np.ndenumerate(sizes):
        low, high = lows[i, channel], highs[i, channel]
        whose = f" in {spec.series.channels[channel]}" if spec.series.channels else ""
        share = f"; {np.expm1(size):+.1%}" if spec.link == "log" and abs(size) < 1 else ""
        text = f"{size:+.3g}{how.get(names[i], '')} for {names[i]}{whose}"
        found.append((-abs(size) / (high - low), f"{text} ({low:.3g} to {high:.3g}{share})"))
    told = listed([text for _, text in sorted(found)], _MOST_TOLD)
    yield f"The effect on the {scale_of(spec)} of one more unit of a covariate is {told}."
