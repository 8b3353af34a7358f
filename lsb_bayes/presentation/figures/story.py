"""What happened over time, on one axis: the series with its level and its changes, and its amplitude."""

import xarray as xr
from matplotlib.figure import FigureBase

from lsb_bayes.presentation.figures import cycles, rhythms
from lsb_bayes.presentation.figures.bands import band_name, draw_cycle
from lsb_bayes.presentation.figures.changes import Marked, mark_changes

_PANEL = 1.5  # inches
_OF_THE_MEAN = ("level", "slope", "season", "effect")


def height(marked: Marked, amplitude: xr.Dataset | None) -> float:
    return sum(marked.heights) + _PANEL * (amplitude is not None)


def draw(area: FigureBase, marked: Marked, amplitude: xr.Dataset | None) -> None:
    folded = amplitude is not None and cycles.is_folded(amplitude)
    axes = marked.draw(area, more=int(amplitude is not None), margin=folded)
    if amplitude is None:
        return
    ax, title = axes[-1], f"Local amplitude, with its {band_name(amplitude)}"
    if folded and (grid := ax.get_gridspec()):
        title = title.replace(", with its", ": highest and lowest in each cycle,\nwith the")
        draw_cycle(area.add_subplot(grid[-1, 1]), amplitude, ax)
    rhythms.draw_amplitude(ax, amplitude, title)
    mark_changes(ax, marked.changes[~marked.changes["what"].isin(_OF_THE_MEAN)], numbers=False)
