"""The series with what changed in it, above the chance of a break at each time."""

import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from lsb_bayes.fits.fit import Fit
from lsb_bayes.presentation.figures import canvas, cycles, requests
from lsb_bayes.presentation.figures.bands import band_name, draw_band
from lsb_bayes.presentation.figures.series import draw_series

LIKELY, POSSIBLE = 0.5, 0.2
_MOST_MARKED = 12
_BARS = 200
_STILL, _UNSEEN = 0.5, 0.01  # of a level's band, and of its panel's height
_COLOURS = {"jump": canvas.COLOURS[1], "bend": canvas.COLOURS[3], "drift": canvas.COLOURS[2]}
_COLOURS["burst"] = canvas.COLOURS[4]
_LANE = 0.09  # of the panel's height: the room for a row of numbers, or for one drift
_CAPTION_LINE = 0.17  # inches


def numbered(fit: Fit) -> pd.DataFrame:
    """The findings that a figure marks, in the order of time and indexed from 1."""
    table = fit.changes()
    table = table[table["probability"] >= POSSIBLE].head(_MOST_MARKED).sort_values("time", kind="stable")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def chance_in_words(probability: float) -> str:
    return "over 0.99" if probability > 0.99 else f"{probability:.2f}"


def has_components(fit: Fit) -> bool:
    """Whether the series is more than noise about one level."""
    moving = [one for one in fit.members if set(one.spec.layout.names("mean")) & set(one.spec.varying)]
    leads = bool(moving) and moving[0].spec is fit.spec
    return leads or sum(one.weight for one in moving) > POSSIBLE or bool(fit.difference)


def _number(ax: Axes, x: float, y: float, number: Any, colour: str, likely: bool) -> None:
    box = {"boxstyle": "round,pad=0.22", "facecolor": colour if likely else "white", "edgecolor": colour}
    ax.text(
        x, y, str(number), transform=ax.get_xaxis_transform(), ha="center", va="center", bbox=box,
        color="white" if likely else colour, fontsize="x-small", fontweight="bold", zorder=5,
    ).set_in_layout(False)  # fmt: skip


def mark_changes(ax: Axes, changes: pd.DataFrame, numbers: bool = True) -> dict[str, Any]:
    """A line in its shaded interval for each break in view, and with `numbers` a bar for each drift.

    Returns the legend's entries.
    """
    left, right = ax.get_xlim()
    entries, taken, lanes = dict[str, Any](), list[tuple[int, float, float]](), 0
    places = (canvas.places(pd.Index(changes[name])) for name in ("time", "lower", "upper"))
    for (number, change), at, lower, upper in zip(changes.iterrows(), *places, strict=True):
        kind, likely = change["kind"], change["probability"] >= LIKELY
        ends = (max(lower, left), min(upper, right)) if kind == "drift" else (at, at)
        if not left <= ends[0] <= ends[1] <= right or (kind == "drift" and not numbers):
            continue
        room = 0.018 * (right - left) * (2 if canvas.is_narrow() else 1)
        near = {
            lane
            for lane, start, stop in taken
            if start - room < ends[1] + room and ends[0] - room < stop + room
        }
        lane = min(set(range(len(taken) + 1)) - near)
        taken.append((lane, *ends))
        lanes, y = max(lanes, lane + 1), 1 - _LANE * (lane + 0.6)
        style: dict[str, Any] = {
            "color": _COLOURS[kind],
            "linewidth": 1.3,
            "linestyle": "-" if likely else (0, (2, 2)),
        }
        name = kind if likely else f"possible {kind}"
        if kind == "drift":
            (entries[name],) = ax.plot(ends, [y, y], marker="|", transform=ax.get_xaxis_transform(), **style)
        else:
            entries[name] = ax.axvline(at, **style)
            if kind == "burst":
                ax.axvspan(lower, upper, color=_COLOURS[kind], alpha=0.3, linewidth=0, zorder=0.4)
            elif likely and lower < upper:  # a doubtful break's interval can cover the whole series
                span = ax.axvspan(lower, upper, color=_COLOURS[kind], alpha=0.16, linewidth=0, zorder=0.4)
                entries.setdefault("95% interval", span)
        if numbers:
            _number(ax, np.mean(ends), y, number, _COLOURS[kind], likely)
    ax.set_xlim(left, right)
    if numbers and lanes:
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / max(1 - _LANE * lanes, 0.5))
    return entries


def draw_trend(ax: Axes, parts: xr.Dataset) -> dict[str, Any]:
    """The level, if it moves by enough to see and to matter beside its doubt. The average of trials has no band."""
    trend = parts[["estimate", "lower", "upper"]].sel(component="trend")
    trend = trend.mean("trial") if "trial" in trend.dims else trend
    doubt, view = float((trend["upper"] - trend["lower"]).median()), np.ptp(ax.get_ylim())
    if np.ptp(trend["estimate"].to_numpy()) <= max(_STILL * doubt, _UNSEEN * view):
        return {}
    line, area = draw_band(ax, canvas.places(trend.indexes["time"]), trend)
    line.set(linewidth=1.6, zorder=2.2)
    if "trial" in parts.dims:
        area.remove()
        return {"trend": line}
    area.set_zorder(2.1)
    return {f"trend, with its {band_name(parts)}": (area, line)}


def draw_break_probability(ax: Axes, chances: xr.DataArray) -> None:
    """Summed over bars wide enough to see, so that a break whose time is vague is not lost."""
    time, step = chances.indexes["time"], -(-len(chances) // _BARS)
    starts = np.arange(0, len(chances), step)
    borders = canvas.edges(canvas.places(time))[np.r_[starts, len(chances)]]
    heights = np.add.reduceat(chances.to_numpy(), starts).clip(max=1)
    ax.stairs(heights, borders, fill=True, color=_COLOURS["jump"])
    ax.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    within = "at each sample" if step == 1 else f"in each {step:,} samples"
    canvas.dress(ax, f"Probability of a break {within}", "probability")


class Marked:
    """What the panels of a fit's series and changes need, worked out once."""

    def __init__(self, fit: Fit, time: Any = None, channels: Any = None, **band: Any) -> None:
        self.fit, self.series = fit, requests.series_within(fit, time)
        self.channels = requests.channels(fit, channels) or [None]
        self.changes, self.parts = numbered(fit), None
        self.unmarked = int((fit.changes()["probability"] >= POSSIBLE).sum()) - len(self.changes)
        if has_components(fit):
            self.parts = fit.components(
                time=requests.times([fit.spec], time, 400), draws=requests.IMAGE_DRAWS, **band
            )
        at = requests.positions(fit.spec, time)
        chances = fit.break_probability().isel(time=slice(at[0], at[-1] + 1))
        self.chances = chances if chances.sum() > 0.05 else None

    @property
    def heights(self) -> list[float]:
        others = [1.4] * (len(self.channels) - 1)
        return [2.9, *others] if self.chances is None else [2.7, *others, 0.9]

    def _draw_channel(self, ax: Axes, channel: Any) -> dict[str, Any]:
        """A link's changes are marked on both of its channels."""
        own, changes = {}, self.changes
        if channel is not None:
            own = {"channel": channel}
            changes = changes[
                np.array([str(channel) in re.split(" [→↔] ", str(one)) for one in changes["channel"]], bool)
            ]
        draw_series(ax, self.series.sel(own), requests.outliers(self.fit, channel))
        entries = {} if self.parts is None else draw_trend(ax, self.parts.sel(own))
        return entries | mark_changes(ax, changes)

    def draw(self, area: FigureBase, more: int = 0, margin: bool = False) -> list[Axes]:
        """The series and any break probability, above `more` empty panels on the same time axis.

        With `margin`, their grid has an empty second column.
        """
        heights = [*[2.0] * len(self.channels), *([] if self.chances is None else [0.5]), *[1.1] * more]
        widths = cycles.WIDTHS[: 1 + margin]
        grid = area.add_gridspec(len(heights), len(widths), height_ratios=heights, width_ratios=widths)
        axes = [area.add_subplot(grid[0, 0])]
        axes += [area.add_subplot(grid[row, 0], sharex=axes[0]) for row in range(1, len(heights))]
        entries = dict[str, Any]()
        for ax, channel in zip(axes, self.channels, strict=False):
            entries |= self._draw_channel(ax, channel)
        if self.unmarked:
            axes[0].set_title(f"{self.unmarked} more findings are not marked", loc="right", fontsize="small")
        if self.chances is not None:
            draw_break_probability(axes[len(self.channels)], self.chances)
        axes[-1].set_xlabel(axes[0].get_xlabel())
        for ax in axes[:-1]:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
            ax.xaxis.get_offset_text().set_visible(False)
        if entries:
            canvas.legend(area, entries, 5, narrow_columns=1 if any(len(one) > 20 for one in entries) else 3)
        return axes

    def key(self) -> list[str]:
        """What each number marks, in a few words, as lines that fit the figure."""
        names = (f"{number}: {one['kind']} in the {one['what']}" for number, one in self.changes.iterrows())
        unbroken = "    ".join(one.replace(" ", "\N{NO-BREAK SPACE}") for one in names)
        return [line.replace("\N{NO-BREAK SPACE}", " ") for line in textwrap.wrap(unbroken, 132)]

    def captions(self) -> list[str]:
        """Each marked finding's sentence, as lines that fit the figure."""
        sentences = (
            f"{number}.  {one['text']} Probability {chance_in_words(one['probability'])}."
            for number, one in self.changes.iterrows()
        )
        width = 62 if canvas.is_narrow() else 132
        return [line for one in sentences for line in textwrap.wrap(one, width, subsequent_indent="     ")]


def captions_height(lines: list[str]) -> float:
    return _CAPTION_LINE * len(lines) + 0.15


def write_captions(area: FigureBase, lines: list[str]) -> None:
    text = "\n".join(canvas.plain(line, len(line)) for line in lines)
    area.text(0.012, 0.5, text, va="center", fontsize="small", linespacing=1.45)
