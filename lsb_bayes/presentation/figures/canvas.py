"""What every figure shares: how it is opened, its colours, its text and its time axis."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from lsb_bayes._support import printing
from lsb_bayes._support.checks import Array

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("solid", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)))
INK = "0.2"
WIDTH_COLOURS = "YlOrBr"  # darker is less certain
_WIDTH, _NARROW_WIDTH = 9.0, 4.4  # inches

type Size = tuple[float, float] | None

_detached = ContextVar("detached", default=False)
_narrow = ContextVar("narrow", default=False)


class _Figure(Figure):
    def _repr_mimebundle_(self, **_: Any) -> None:
        """A notebook is about to show this as a value, so it must not show it again when the cell ends."""
        if "inline" in mpl.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)


@contextmanager
def detached(narrow: bool = False) -> Iterator[None]:
    """Figures made in this block are unknown to pyplot: nothing shows them, and nothing keeps them.

    `narrow` ones are for a phone: what would be side by side is stacked.
    """
    tokens = _detached.set(True), _narrow.set(narrow)
    try:
        yield
    finally:
        _detached.reset(tokens[0])
        _narrow.reset(tokens[1])


def is_narrow() -> bool:
    return _narrow.get()


def abreast(count: int) -> tuple[int, int]:
    """Rows and columns for large panels that belong side by side."""
    return (count, 1) if _narrow.get() else (1, count)


def new_figure(height: float, figsize: Size = None) -> Figure:
    """A figure that `plt.show()` and `plt.savefig()` find.

    Without a screen nobody closes windows, so pyplot lets go of the previous one, which can still be saved.
    """
    size = figsize or (_NARROW_WIDTH if _narrow.get() else _WIDTH, height)
    layout = ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.05, hspace=0, wspace=0)
    if _detached.get():
        return Figure(size, layout=layout)
    import matplotlib.pyplot as plt

    if mpl.get_backend().lower() in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
        for number in plt.get_fignums():
            if isinstance(plt.figure(number), _Figure):
                plt.close(number)
    return plt.figure(figsize=size, layout=layout, FigureClass=_Figure)


def given_axes(ax: Any, counts: Sequence[int]) -> list[Axes]:
    """A user's `ax` as a list, if it has one of the sizes that the plot can fill."""
    axes = list(np.ravel(np.array(ax, object)))
    if not all(isinstance(one, Axes) for one in axes):
        raise TypeError(f"ax must be Matplotlib axes, or a list of them, not {ax!r}.")
    if len(axes) not in counts:
        raise ValueError(
            f"This plot needs {' or '.join(map(str, sorted(set(counts))))} axes, not {len(axes)}."
        )
    return axes


def one_axes(ax: Any, height: float, figsize: Size) -> Axes:
    return new_figure(height, figsize).subplots() if ax is None else given_axes(ax, [1])[0]


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert isinstance(figure, Figure)
    return figure


def sections(figure: Figure, heights: Sequence[float]) -> list[FigureBase]:
    """The figure cut into strips, from the top."""
    return list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0])


def line_style(index: int) -> dict[str, Any]:
    """A colour and dashes, so that lines also differ in grey."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def plain(text: object, most: int = 80) -> str:
    """Text that Matplotlib draws as it is, on one line. Between two dollar signs it would see mathematics."""
    line = "".join(one if one.isprintable() else " " for one in str(text))
    return (line if len(line) <= most else f"{line[: most - 1]}…").replace("$", r"\$")


def with_units(name: object, units: object, most: int = 80) -> str:
    return plain(printing.with_units(name, units), most)


def dress(ax: Axes, title: str = "", ylabel: str = "") -> None:
    """The common look. Both texts have been through `plain`."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize("small")
        axis.label.set_fontsize("small")
    if title:
        title = "\n".join(textwrap.fill(line, 46) for line in title.split("\n")) if _narrow.get() else title
        # A fixed height spares Matplotlib a slow search; centring keeps it off the axis's power of ten.
        ax.set_title(title, fontsize="medium", y=1.0, pad=4)
    if ylabel:
        ax.set_ylabel(ylabel)


def legend(
    place: FigureBase | Axes, entries: dict[str, Any], columns: int = 3, narrow_columns: int = 1
) -> None:
    """A legend above a strip of the figure, or inside a user's axes."""
    handles: list[Artist] = list(entries.values())
    columns = narrow_columns if _narrow.get() else columns
    where: dict[str, Any] = (
        {} if isinstance(place, Axes) else {"loc": "outside upper center", "ncols": columns}
    )
    made = place.legend(handles, [" "] * len(handles), frameon=False, fontsize="small", **where)
    for text, label in zip(made.get_texts(), entries, strict=True):
        text.set_text(label)  # given at the start, a label that begins with an underscore may be dropped


def places(time: pd.Index) -> Array:
    """Where labels lie on a time axis."""
    if isinstance(time, pd.DatetimeIndex):
        return np.asarray(mdates.date2num((time if time.tz is None else time.tz_convert(None)).to_numpy()))
    return time.to_numpy(float)


def time_axis(ax: Axes, coordinate: xr.DataArray, ticks: int = 8, label: bool = True) -> None:
    """At most about `ticks` ticks, as dates in their own zone or as numbers with their units.

    Call it before drawing a band: a change to dates resets the limits to those of the lines.
    """
    time, ticks = coordinate.to_index(), min(ticks, 4) if _narrow.get() else ticks
    if isinstance(time, pd.DatetimeIndex):
        ax.xaxis_date(time.tz)
        # AutoDateLocator warns unless the most ticks are well over twice the fewest.
        locator = mdates.AutoDateLocator(time.tz, minticks=2, maxticks=max(ticks, 6))
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, time.tz, show_offset=label))
        units: object = time.tz
    else:
        ax.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
        units = coordinate.attrs.get("units")
    if label:
        ax.set_xlabel(with_units("time", units))


def edges(centres: Array) -> Array:
    """The borders of cells around `centres`, which end at the first and the last."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    return np.r_[centres[0], (centres[1:] + centres[:-1]) / 2, centres[-1]]


def image(ax: Axes, x: Array, y_edges: Array, values: Array, **style: Any) -> Any:
    """`values`, shaped (x, y), as cells. They are one bitmap in a PDF, whose text stays text."""
    x_edges = edges(x)
    ax.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])  # dates make Matplotlib forget a mesh's extent
    return ax.pcolormesh(x_edges, y_edges, values.T, rasterized=True, **style)


def colour_bar(mesh: Any, axes: Axes | list[Axes], label: str, extend: str = "neither") -> None:
    first = axes[0] if isinstance(axes, list) else axes
    aspect = 18 * (len(axes) if isinstance(axes, list) else 1)
    bar = first.figure.colorbar(mesh, ax=axes, pad=0.02, aspect=aspect, extend=extend)
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    bar.ax.yaxis.get_offset_text().set_fontsize("x-small")


def grid_shape(count: int) -> tuple[int, int]:
    """Rows and columns for small panels."""
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    columns = min(columns, 1 if count <= 4 else 2) if _narrow.get() else columns
    return -(-count // columns), columns


def grid_height(count: int) -> float:
    rows, columns = grid_shape(count)
    if _narrow.get():
        return 1.3 + rows * 1.25
    return 0.8 + rows * {1: 2.3, 2: 1.7, 3: 1.5, 4: 1.2}[columns]


def time_panels(area: FigureBase, count: int, time: xr.DataArray) -> list[Axes]:
    """Small panels over time, of which the lowest in each column labels the axis."""
    rows, columns = grid_shape(count)
    grid = area.add_gridspec(rows, columns)
    axes = [area.add_subplot(grid[i]) for i in range(count)]
    for i, ax in enumerate(axes):
        lowest = i >= count - columns
        time_axis(ax, time, 3 if _narrow.get() and columns > 1 else {1: 8, 2: 6, 3: 4, 4: 3}[columns], lowest)
        ax.tick_params(labelbottom=lowest)
        ax.xaxis.get_offset_text().set_visible(lowest)
    return axes


def units_of(one: xr.DataArray | xr.Dataset) -> Any:
    return one["units"].item() if "units" in one.coords else one.attrs.get("units")
