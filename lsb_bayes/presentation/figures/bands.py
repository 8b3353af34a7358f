"""Estimates with bands over time: a panel for each, or an image where there are too many."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from lsb_bayes._support.checks import Array
from lsb_bayes.presentation.figures import canvas, cycles

MOST_PANELS = 24
_CENTRES = dict.fromkeys(("nuts", "mcmc", "advi"), "posterior median") | {"prior": "prior median"}
_IMAGE_HEIGHT, _FOLDED_HEIGHT = 2.8, 2.5
_SMALLEST_IMAGE = 7  # rows
_LOG_RATIO = 50


def draw_band(
    ax: Axes, x: Array, band: xr.Dataset, style: dict[str, Any] | None = None, alpha: float = 0.3
) -> tuple[Any, Any]:
    """The estimate's line and the band's area; at a single point, a dot and a bar."""
    style = style or canvas.line_style(0)
    estimate, lower, upper = (band[name].to_numpy() for name in ("estimate", "lower", "upper"))
    area: Any
    if len(x) == 1:
        area = ax.vlines(x, lower, upper, color=style["color"], alpha=alpha, linewidth=6)
    else:
        area = ax.fill_between(x, lower, upper, color=style["color"], alpha=alpha, linewidth=0)
    return ax.plot(x, estimate, linewidth=1.3, marker=("o" if len(x) == 1 else ""), **style)[0], area


def draw_course(ax: Axes, course: xr.Dataset, alpha: float = 0.3) -> tuple[dict[str, Any], Any]:
    """A band over time, or the two of its envelope if it is folded. Returns the named lines, and an area."""
    centre = _CENTRES.get(course.attrs.get("method", ""), "estimate")
    lines, parts = {}, cycles.envelope(course) if cycles.is_folded(course) else {centre: course}
    for (name, part), dashes in zip(parts.items(), ("solid", "dashed"), strict=False):
        style = canvas.line_style(0) | {"linestyle": dashes}
        lines[name], area = draw_band(ax, canvas.places(part.indexes["time"]), part, style, alpha)
    return lines, area


def draw_cycle(ax: Axes, course: xr.Dataset, beside: Axes) -> None:
    cycle = cycles.middle_cycle(course)
    cycles.dress_cycle(ax, cycle, beside)
    draw_band(ax, canvas.places(cycle.indexes["time"]), cycle)


def log_ticks(axis: Any) -> None:
    """Numbers in one notation on a log axis, plain if short, and enough of them when it spans little."""
    low, high = axis.get_view_interval()
    decades = abs(np.log10(high / low))
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        within_decade = (1, 2, 5) if decades < 1.7 else (1, 3) if decades < 2.8 else (1,)
        axis.set_major_locator(LogLocator(subs=within_decade, numticks=7))
    plain = min(low, high) >= 1e-4 and max(low, high) < 1e6
    label = "{:g}".format if plain else partial(np.format_float_scientific, precision=5, trim="-")
    axis.set_major_formatter(FuncFormatter(lambda value, _: label(float(f"{value:g}"))))
    axis.set_minor_formatter(NullFormatter())


def scale_panel(ax: Axes, x: Array, bands: Sequence[xr.Dataset], quantity: str) -> None:
    """A log axis for power, and for a sigma that spans much; else a line at zero, if zero is in view."""
    low, high = (
        min(float(one["lower"].min()) for one in bands),
        max(float(one["upper"].max()) for one in bands),
    )
    flat = all(np.ptp(one["estimate"].to_numpy()) <= 1e-9 * (high - low) for one in bands)
    ax.set_ymargin(0.6 if flat else 0.1)  # a constant's band should look like a band, not a background
    if len(x) > 1:
        ax.set_xlim(x[0], x[-1])
    if low > 0 and (quantity == "power" or (quantity == "sigma" and _LOG_RATIO * low < high)):
        ax.set_yscale("log")
        log_ticks(ax.yaxis)
        return
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    if low < 0 < high:
        ax.axhline(0, color="0.55", linewidth=0.6, zorder=0.5)


@dataclass(frozen=True)
class Panels:
    """One result over time and at most one other dimension, with a wider band behind it if there is one."""

    result: xr.Dataset
    wider: xr.Dataset | None = None
    titles: dict[str, str] = field(default_factory=dict)  # for curves that their names would misdescribe
    most: int = MOST_PANELS  # past this many, long runs become images
    cycle: Array | None = None  # of each time, as `cycles.numbered` gives it
    seasonal: Sequence[str] = ()  # the curves that are folded by it

    @property
    def dim(self) -> str | None:
        return next((str(dim) for dim in self.result["estimate"].dims if dim != "time"), None)

    def __len__(self) -> int:
        return self.result.sizes[self.dim] if self.dim else 1

    def _member(self, result: xr.Dataset, index: int) -> xr.Dataset:
        member = result.isel({self.dim: index}) if self.dim else result
        return member.assign_coords(cycle=("time", self.cycle)) if index in self._folded else member

    @property
    def _folded(self) -> list[int]:
        return [self.result.indexes["curve"].get_loc(name) for name in self.seasonal]

    def _title(self, index: int) -> str:
        """What tells this panel from the others. A coordinate may be left over from a selection."""
        member = self._member(self.result, index)
        if "curve" in member.coords:
            units = member["units"].item() if "units" in member.coords else ""
            name = member["curve"].item()
            return canvas.with_units(self.titles.get(name, name), units, 26 if len(self) > 2 else 50)
        if "covariate" in member.coords:
            return canvas.plain(member["covariate"].item(), 30)
        if "band" in member.coords:
            name, ends = member["band"].item(), f"{float(member['low']):g}-{float(member['high']):g}"
            return canvas.with_units(name, ends * (name != ends), 30)
        labels = (f"{name} {coord.item()}" for name, coord in member.coords.items() if not coord.ndim)
        return canvas.plain(", ".join(labels), 30)

    @property
    def _quantity(self) -> str:
        return canvas.with_units(self.result.attrs.get("long_name"), self.result.attrs.get("units"), 50)

    def _split(self) -> tuple[dict[str, list[int]], list[int]]:
        """The groups that become images, and the members with a panel: the rest, and those changing most."""
        unfolded = [i for i in range(len(self)) if i not in self._folded]
        if len(self) <= self.most:
            return {}, unfolded
        groups: dict[str, list[int]] = {}
        for i, label in zip(unfolded, self.result[self.dim].to_numpy()[unfolded], strict=True):
            groups.setdefault(label.rstrip("0123456789") if self.dim == "curve" else "", []).append(i)
        images = {name: members for name, members in groups.items() if len(members) >= _SMALLEST_IMAGE}
        imaged = np.array([i for members in images.values() for i in members])
        singles = [i for i in unfolded if i not in imaged]
        if self.dim == "curve" and images:  # one row of an image hides a curve's course
            change = np.ptp(self.result["estimate"].transpose("curve", "time").to_numpy(), axis=1)
            singles += [i for i in imaged[np.argsort(-change[imaged])[: self.most // 4]] if change[i] > 1e-9]
        return images, sorted(singles)

    @property
    def heights(self) -> list[float]:
        """Of the strips that `draw` fills, in inches."""
        images, singles = self._split()
        return [
            *[_IMAGE_HEIGHT * canvas.abreast(2)[0]] * len(images),
            *[_FOLDED_HEIGHT] * len(self.seasonal),
            *([canvas.grid_height(len(singles))] if singles else []),
        ]

    def draw(self, areas: Sequence[FigureBase]) -> None:
        images, singles = self._split()
        for area, (name, members) in zip(areas, images.items(), strict=False):
            self._draw_images(area, name, members)
        for area, index in zip(areas[len(images) :], self._folded, strict=False):
            ax, beside = area.subplots(1, 2, width_ratios=cycles.WIDTHS)
            draw_cycle(beside, self._member(self.result, index), ax)
            canvas.time_axis(ax, self.result["time"])
            canvas.legend(area, self._draw_panel(ax, index), 2)
        if singles:
            axes = canvas.time_panels(areas[-1], len(singles), self.result["time"])
            entries = [self._draw_panel(ax, i) for ax, i in zip(axes, singles, strict=True)]
            if self._quantity:
                areas[-1].supylabel(self._quantity, fontsize="small")
            canvas.legend(areas[-1], entries[0])

    def draw_on(self, axes: Sequence[Axes]) -> None:
        """On a user's axes: one for each member, or one for them all."""
        for ax in axes:
            canvas.time_axis(ax, self.result["time"], 6)
            canvas.dress(ax, ylabel=self._quantity)
        if len(axes) == len(self):
            canvas.legend(axes[0], [self._draw_panel(ax, i) for i, ax in enumerate(axes)][0])  # noqa: RUF015
            return
        x, members = self._x, [self._member(self.result, i) for i in range(len(self))]
        drawn = [draw_band(axes[0], x, one, canvas.line_style(i), 0.2) for i, one in enumerate(members)]
        scale_panel(axes[0], x, members, self.result.attrs.get("long_name", ""))
        canvas.dress(axes[0], band_name(self.result))
        canvas.legend(axes[0], {self._title(i): pair for i, pair in enumerate(drawn)})

    @property
    def _x(self) -> Array:
        return canvas.places(self.result.indexes["time"])

    def _draw_panel(self, ax: Axes, index: int) -> dict[str, Any]:
        x, bands = self._x, [self._member(self.result, index)]
        lines, area = draw_course(ax, bands[0])
        entries = lines | {band_name(self.result): area}
        if self.wider is not None:
            bands.append(self._member(self.wider, index))
            repeated, entries[band_name(self.wider)] = draw_course(ax, bands[1], alpha=0.13)
            for line in repeated.values():
                line.remove()
        curve = bands[0]["curve"].item() if "curve" in bands[0].coords else ""
        scale_panel(ax, x, bands, curve or self.result.attrs.get("long_name", ""))
        canvas.dress(ax, self._title(index))
        return entries

    def _draw_images(self, area: FigureBase, name: str, members: list[int]) -> None:
        part = self.result.isel({str(self.dim): members}).transpose("time", ...)
        labels = [str(label).removeprefix(name) for label in part[self.dim].to_numpy()]
        estimate, width = part["estimate"].to_numpy(), (part["upper"] - part["lower"]).to_numpy()
        reach, rows = np.abs(estimate).max(), np.arange(len(members) + 1) - 0.5
        colours = (
            {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if estimate.min() < 0 else {"cmap": "viridis"}
        )
        step = int(np.diff(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, len(labels)))[0])
        shown = range(step - 1 if labels[0] == "1" else 0, len(labels), step)
        left, right = area.subplots(*canvas.abreast(2))
        for ax, values, style, title in (
            (left, estimate, colours, f"{name}{labels[0]} to {name}{labels[-1]}" if name else "Estimate"),
            (right, width, {"cmap": canvas.WIDTH_COLOURS, "vmin": 0}, width_title(part)),
        ):
            canvas.colour_bar(canvas.image(ax, self._x, rows, values, **style), ax, self._quantity)
            ax.set_yticks(shown, [canvas.plain(labels[i], 16) for i in shown])
            canvas.time_axis(ax, part["time"], 5)
            canvas.dress(ax, title, f"{name} number" if name else canvas.plain(self.dim))


def width_title(result: xr.Dataset) -> str:
    return f"Width of the {band_name(result)}".replace(" (over", "\n(over")


def band_name(result: xr.Dataset) -> str:
    return canvas.plain(result.attrs.get("band", "band"))
