"""The parts of the mean: the series taken apart, and the effects and seasons that change."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lsb_bayes.core.bases import Basis, Covariates
from lsb_bayes.fits.fit import Fit
from lsb_bayes.presentation.figures import canvas, cycles, requests
from lsb_bayes.presentation.figures.bands import band_name, draw_band
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.changes import POSSIBLE
from lsb_bayes.presentation.figures.series import draw_series

_MOST_EFFECTS = 3


def components_figure(fit: Fit, parts: xr.Dataset, figsize: Size = None) -> Figure:
    """The series on its trend, each other component, and what they all leave."""
    names, x = parts["component"].to_numpy().tolist(), canvas.places(parts.indexes["time"])
    series = requests.series_within(fit, parts.indexes["time"])
    series = series.sel(trial=parts["trial"].item()) if "trial" in parts.coords else series
    outliers = requests.outliers(fit)
    figure = canvas.new_figure(2.9 + 1.25 * len(names), figsize)
    axes = figure.subplots(len(names) + 1, sharex=True, height_ratios=[2, *[1] * len(names)])
    draw_series(axes[0], series, outliers)
    units = canvas.plain(parts.attrs.get("units") or "value", 24)
    for ax, name in zip(axes, names, strict=False):
        line, area = draw_band(ax, x, parts.sel(component=name))
        if ax is not axes[0]:
            line.set_linewidth(0.9)
            canvas.dress(ax, canvas.plain(name), units)
    left = requests.less(series, parts["estimate"].sum("component"))
    draw_series(axes[-1], left.rename("remainder").assign_attrs(series.attrs), outliers)
    canvas.dress(axes[-1], "remainder")
    axes[0].set_xlabel("")
    canvas.legend(figure, {"trend, and each other component": line, band_name(parts): area})
    return figure


def drawn_components(fit: Fit, time: Any = None, trial: Any = None, **request: Any) -> xr.Dataset:
    """At every sample if it can be: fewer would turn a season into a slow wave that is not there."""
    time = requests.times([fit.spec], time, requests.SEASONAL_TIMES)
    request.setdefault("draws", requests.LINE_DRAWS)
    return requests.one_trial(fit.components(time=time, **request), trial)


def drawn_effects(fit: Fit, time: Any = None, **request: Any) -> xr.Dataset:
    at = requests.times([fit.spec], time, 2 * requests.LINE_TIMES)
    request.setdefault("draws", requests.LINE_DRAWS)
    return fit.effects(time=at, **request)


def _changing(fit: Fit) -> list[Basis]:
    """The covariates and seasons whose coefficients move, in the leading model or in enough of the others."""
    weights = dict[Any, float]()
    carriers = dict[Any, Basis]()
    for member in fit.members:
        terms = (term for term in member.spec.terms("mean") if len(term) > 1 and not term.steady)
        own = {term.subject: term.carrier for term in terms if term.carrier is not None}
        carriers |= own
        for name in own:
            weights[name] = weights.get(name, 0) + member.weight + (member is fit.members[0])
    return [carrier for name, carrier in carriers.items() if weights[name] > POSSIBLE]


def changing_effects(fit: Fit, time: Any = None, **band: Any) -> tuple[xr.Dataset, ...]:
    """The first few, each over `time`."""
    names = dict.fromkeys(name for one in _changing(fit) if isinstance(one, Covariates) for name in one.names)
    if not names:
        return ()
    effects = drawn_effects(fit, time, **band | {"transformed": True})
    return tuple(effects.sel(covariate=name) for name in effects["covariate"].to_numpy() if name in names)[
        :_MOST_EFFECTS
    ]


class Season(NamedTuple):
    """A changing season over time, folded if it is crowded; and its first and last whole cycle."""

    course: xr.Dataset
    ends: tuple[xr.Dataset, xr.Dataset]


def changing_season(fit: Fit, time: Any = None, **band: Any) -> Season | None:
    """The one of the longest period. None if no season changes, or if `time` does not hold two of its cycles."""
    spec, at = fit.spec, requests.positions(fit.spec, time)
    period = max((one.season for one in _changing(fit) if one.season), default=None)
    if period is None or np.ptp(at) >= len(at) or len(at) < 3 * period:
        return None
    starts = (np.ceil(at[0] / period) * period, (at[-1] + 1) // period * period - period)
    ends = [spec.series.time[round(start) : round(start) + int(period)] for start in starts]
    times = cycles.whole_cycles(spec, period, time).union(ends[0]).union(ends[1])
    parts = fit.components(time=times, by_period=True, draws=requests.IMAGE_DRAWS, **band)
    if (name := f"season {period}") not in parts["component"]:
        return None
    course = parts.sel(component=name)
    course = course.isel(trial=0) if "trial" in course.dims else course
    first, last = (course.isel(time=course.indexes["time"].get_indexer(one)) for one in ends)
    return Season(
        cycles.numbered(course, spec, period if cycles.is_crowded(spec, period, time) else None),
        (first, last),
    )


def draw_ends(ax: Axes, season: Season, beside: Axes) -> None:
    """The two cycles over each other, which shows a shift in time as well as a change of size."""
    entries = {
        name: draw_band(ax, np.arange(cycle.sizes["time"]) + 1.0, cycle, canvas.line_style(i), 0.2)[0]
        for i, (name, cycle) in enumerate(zip(("first", "last"), season.ends, strict=True))
    }
    ax.sharey(beside)
    ax.tick_params(labelleft=False)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set(xlabel="sample in the cycle", xmargin=0)
    canvas.dress(ax)
    ax.legend(
        entries.values(), [f"{name} cycle" for name in entries], loc="lower center", bbox_to_anchor=(0.5, 0.97),
        ncols=2, frameon=False, fontsize="small", handlelength=1.2, columnspacing=0.8, handletextpad=0.4,
    )  # fmt: skip
