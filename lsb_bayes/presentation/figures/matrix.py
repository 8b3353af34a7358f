"""A panel for each channel, or a matrix of panels for each pair of channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from lsb_bayes.presentation.figures import canvas, cycles
from lsb_bayes.presentation.figures.bands import band_name, draw_band, draw_course
from lsb_bayes.presentation.figures.canvas import Size
from lsb_bayes.presentation.figures.contrasts import draw_bars

_ROOMY = 4  # channels; a larger matrix has no room for each panel's own ticks
_FAINT = "0.55"
_NOT_FOUND = "Grey titles: connections() finds no link, so what those panels show may be chance."
_NEVER_ZERO = "This measure is never zero, even by chance. connections() tests whether a link exists."


def _is_image(result: xr.Dataset) -> bool:
    return result.sizes.get("time", 1) > 1 and result.sizes.get("frequency", 1) > 1


def _in_decibels(result: xr.Dataset) -> xr.Dataset:
    """A spectrum or a power, unless it is in dB already."""
    if "power" not in result.attrs.get("long_name", "") or result.attrs.get("units", "").startswith("dB"):
        return result
    units = f"dB re 1 {result.attrs.get('units', 'unit²')}"
    return result.map(lambda one: 10 * np.log10(one.clip(1e-300))).assign_attrs(
        result.attrs | {"units": units}
    )


def _colours(result: xr.Dataset, values: Any) -> dict[str, Any]:
    name, reach = result.attrs.get("long_name", ""), max(float(np.abs(values).max()), 1e-9)
    if name == "phase":
        return {"cmap": "twilight_shifted", "vmin": -np.pi, "vmax": np.pi}
    if "baseline" in result.attrs:
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if "power" in name:
        return {"cmap": "viridis", "vmin": max(values.min(), values.max() - 80), "vmax": values.max()}
    return {"cmap": "magma_r", "vmin": 0, "vmax": 1 if "coherence" in name else max(reach, 0.1)}


def _label(result: xr.Dataset) -> str:
    return canvas.with_units(
        result.attrs.get("long_name", "").partition(":")[0], result.attrs.get("units"), 60
    )


def _panel(ax: Axes, one: xr.Dataset, colours: dict[str, Any], ticks: int, colour: str | None = None) -> Any:
    """An image over time and frequency, whose mesh it returns; or else bands, whose legend it returns."""
    along = next(dim for dim in ("time", "frequency", "band") if one.sizes.get(dim, 1) > 1 or dim == "band")
    if along == "time":
        canvas.time_axis(ax, one["time"], ticks)
    if _is_image(one):
        one = one.sortby("frequency")
        ax.set_ylabel(
            canvas.with_units("frequency", one["frequency"].attrs.get("units")).replace(" (cy", "\n(cy")
        )
        values = one["estimate"].transpose("time", "frequency").to_numpy()
        return canvas.image(
            ax,
            canvas.places(one.indexes["time"]),
            canvas.edges(one["frequency"].to_numpy()),
            values,
            **colours,
        )
    if along == "band":
        ax.set_ylabel("")
        return draw_bars(ax, [one])
    if along == "frequency":
        ax.set_xlabel(canvas.with_units("frequency", one["frequency"].attrs.get("units")))
        ax.xaxis.set_major_locator(MaxNLocator(ticks + 1, steps=[1, 2, 4, 5, 10]))
    ax.set_xmargin(0)
    if cycles.is_folded(one):
        return draw_course(ax, one)[0]
    if "baseline" in one.attrs:
        ax.axhline(0, color="0.6", linewidth=0.7)
    lines = next((dim for dim in ("band", "lag") if dim in one.dims), None)
    one, entries = one.squeeze([dim for dim in one.dims if dim not in (along, lines)]), {}
    for i, name in enumerate(one[lines].to_numpy() if lines else [""]):
        line = one.sel({lines: name}) if lines else one
        line = _cut_at_wraps(line, along) if one.attrs.get("long_name") == "phase" else line
        style = canvas.line_style(i) | ({"color": colour} if colour and not lines else {})
        entries[canvas.plain(name)] = draw_band(ax, canvas.places(line.indexes[along]), line, style)[0]
    return entries


def _cut_at_wraps(phase: xr.Dataset, along: str) -> xr.Dataset:
    """With a gap where it passes between pi and -pi, which is no jump."""
    wraps = np.flatnonzero(np.abs(np.diff(phase["estimate"].to_numpy())) > np.pi) + 1
    count = phase.sizes[along]
    kept = xr.DataArray(np.insert(np.ones(count, bool), wraps, False), dims=along)
    return (
        phase[["estimate", "lower", "upper"]]
        .isel({along: np.insert(np.arange(count), wraps, wraps)})
        .where(kept)
    )


def _finish(figure: Figure, axes: Sequence[Axes], drawn: Any, result: xr.Dataset) -> None:
    if not isinstance(drawn, dict):
        figure.colorbar(drawn, ax=list(axes), pad=0.015, aspect=35).set_label(
            _label(result), fontsize="small"
        )
        return
    figure.supylabel(_label(result), fontsize="small")
    if any(drawn):
        canvas.legend(figure, drawn, 5)
    else:
        key = Patch(color=canvas.COLOURS[0], alpha=0.3, linewidth=0), Line2D([], [], color=canvas.COLOURS[0])
        canvas.legend(figure, {f"estimate and {band_name(result)}{result.attrs.get('when', '')}": key})


def by_channel(result: xr.Dataset, dim: str, figsize: Size) -> Figure:
    result, count = _in_decibels(result), result.sizes[dim]
    (rows, columns), colours = canvas.grid_shape(count), _colours(result, result["estimate"].to_numpy())
    figure = canvas.new_figure(canvas.grid_height(count) + 0.6 * rows, figsize)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax, name in zip(axes, result[dim].to_numpy(), strict=True):
        drawn = _panel(ax, result.sel({dim: name}), colours, 4)
        canvas.dress(ax, canvas.plain(name, 30))
        ax.label_outer() if _is_image(result) else None
    for ax in axes[:-columns]:
        ax.set_xlabel("")
    _finish(figure, axes, drawn, result)
    return figure


def by_component(parts: xr.Dataset, figsize: Size) -> Figure:
    """A row for each component or covariate, and a column for each channel."""
    rows = "component" if "component" in parts.dims else "covariate"
    names, channels = (parts[dim].to_numpy() for dim in (rows, "channel"))
    figure = canvas.new_figure(0.8 + 1.5 * len(names), figsize)
    for (i, j), ax in np.ndenumerate(figure.subplots(len(names), len(channels), sharex=True, squeeze=False)):
        canvas.time_axis(ax, parts["time"], 4, label=i == len(names) - 1)
        line, area = draw_band(ax, canvas.places(parts.indexes["time"]), parts.isel({rows: i, "channel": j}))
        line.set_linewidth(0.8 if rows == "component" else 1.3)
        canvas.dress(ax, canvas.plain(channels[j], 30) * (i == 0), canvas.plain(names[i], 20) * (j == 0))
    canvas.legend(figure, {"estimate": line, band_name(parts): area})
    return figure


def _share_scale(axes: Sequence[Axes], result: xr.Dataset, pairs: xr.Dataset) -> None:
    """One vertical scale for the lines of all the pairs."""
    name = result.attrs.get("long_name", "")
    low, high = min(0.0, float(pairs["lower"].min())), max(0.1, 1.05 * float(pairs["upper"].max()))
    if name == "phase":
        low, high = -1.1 * np.pi, 1.1 * np.pi
    for ax in axes:
        ax.set_ylim(low - 0.03 * high, high)
        ax.yaxis.set_major_locator(MaxNLocator(3 if len(axes) > _ROOMY**2 else 5, steps=[1, 2, 5, 10]))


def _draw_own(ax: Axes, spectrum: xr.Dataset, name: str, count: int) -> None:
    """A channel's spectrum, which has its own scale."""
    own = _in_decibels(spectrum)
    scale = _colours(own, own["estimate"].to_numpy())
    _panel(ax, own, scale, max(2, 7 - count), canvas.INK)
    span = f"{scale['vmin']:.0f} to {scale['vmax']:.0f} dB"
    if _is_image(own):
        canvas.dress(ax, f"{name}: spectrum" + f", {span}" * (count < 4) if count < 6 else name)
        return
    canvas.dress(ax, f"{name}: spectrum, dB" if count <= _ROOMY else name)
    ax.set_facecolor("0.96")
    if count > _ROOMY:
        ax.set_yticks([])
        ax.text(0.97, 0.95, span, ha="right", va="top", transform=ax.transAxes, fontsize="x-small")
        ax.set_ymargin(0.25)


def by_pair(
    result: xr.Dataset,
    dims: Sequence[str],
    diagonal: xr.Dataset | None,
    found: set[Any] | None,
    figsize: Size,
) -> Figure:
    """A row for each source and a column for each target. `found` has the links that a test finds."""
    names, phase = result[dims[0]].to_numpy().tolist(), result.attrs.get("long_name") == "phase"
    count, arrow = len(names), "→" if "source" in dims else "leads" if phase else "and"
    if count < 2:
        raise ValueError("A matrix needs at least two channels.")
    between, image = ~np.eye(count, dtype=bool), _is_image(result)
    colours = _colours(result, result["estimate"].transpose(..., *dims).to_numpy()[..., between])
    width = max(9.0, (1.5 if image else 1.15) * count + 1)
    figure = canvas.new_figure(0, figsize or (width, min(2.4, 0.75 * width / count) * count + 1.2))
    axes = figure.subplots(count, count, sharex=True, sharey=image)
    for (i, j), ax in np.ndenumerate(axes):
        first, second = (canvas.plain(names[k], 36 // count + 2) for k in (i, j))
        if i != j:
            faint = found is not None and (names[i], names[j]) not in found
            one = result.sel({dims[0]: names[i], dims[1]: names[j]})
            drawn = _panel(ax, one, colours, max(2, 7 - count), _FAINT if faint else None)
            canvas.dress(ax, f"{first} {arrow} {second}")
            if faint:
                ax.title.set_color(_FAINT)
        elif diagonal is not None:
            _draw_own(ax, diagonal.sel(channel=names[i]), first, count)
        else:
            ax.text(0.5, 0.5, first, ha="center", va="center", transform=ax.transAxes)
            canvas.dress(ax)
            ax.set_yticks([]) if not image else None
        ax.label_outer()
        if not image and count <= _ROOMY:
            ax.tick_params(labelleft=True)
        elif not image:
            ax.title.set_fontsize("small")
            ax.set_xlabel(ax.get_xlabel() * (j == count // 2))
    if not image:
        _share_scale(
            axes[between], result, result[["lower", "upper"]].where(xr.DataArray(between, dims=dims))
        )
    _finish(figure, axes.ravel(), drawn, result)
    if not phase:
        figure.supxlabel(
            _NEVER_ZERO if found is None or len(found) == count * (count - 1) else _NOT_FOUND,
            fontsize="small",
        )
    return figure
