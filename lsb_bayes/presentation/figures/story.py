"""What happened over time, on one axis: the series with its changes, any changing effect or season, the amplitude."""

from dataclasses import dataclass

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from lsb_bayes.presentation.figures import canvas, cycles, rhythms
from lsb_bayes.presentation.figures.bands import band_name, draw_course, draw_cycle, scale_panel
from lsb_bayes.presentation.figures.changes import Marked, mark_changes
from lsb_bayes.presentation.figures.components import Season, draw_ends

_PANEL = 1.5  # inches
_OF_THE_MEAN = ("level", "slope", "season", "effect")


def _draw(ax: Axes, course: xr.Dataset, title: str) -> None:
    draw_course(ax, course)
    scale_panel(ax, canvas.places(course.indexes["time"]), [course], "")
    canvas.dress(ax, _titled(title, course), canvas.plain(course.attrs.get("units") or "value", 24))


def _titled(name: str, course: xr.Dataset) -> str:
    if cycles.is_folded(course):
        return f"{name}: highest and lowest in each cycle,\nwith the {band_name(course)}"
    return f"{name}, with its {band_name(course)}"


@dataclass(frozen=True)
class Story:
    marked: Marked
    amplitude: xr.Dataset | None = None
    effects: tuple[xr.Dataset, ...] = ()
    season: Season | None = None

    @property
    def _count(self) -> int:
        return len(self.effects) + (self.season is not None) + (self.amplitude is not None)

    @property
    def height(self) -> float:
        return sum(self.marked.heights) + _PANEL * self._count

    def draw(self, area: FigureBase) -> None:
        folded = self.amplitude is not None and cycles.is_folded(self.amplitude)
        margin = (folded or self.season is not None) and not canvas.is_narrow()
        axes = self.marked.draw(area, self._count, margin)
        panels, changes = iter(axes[len(axes) - self._count :]), self.marked.changes

        def beside(ax: Axes) -> Axes:
            grid = ax.get_gridspec()
            assert grid is not None
            return area.add_subplot(grid[axes.index(ax), 1])

        for effect in self.effects:
            name = str(effect["covariate"].item())
            _draw(ax := next(panels), effect, f"Effect of {canvas.plain(name, 30)}")
            ax.set_ylabel(canvas.plain(effect.attrs.get("units") or "coefficient", 24))
            own = changes[changes["what"] == "effect"]
            mark_changes(ax, own.loc[[name in text for text in own["text"]]], numbers=False)
        if self.season is not None:
            _draw(ax := next(panels), self.season.course, "Season")
            if margin:
                draw_ends(beside(ax), self.season, ax)
            mark_changes(ax, changes[changes["what"] == "season"], numbers=False)
        if self.amplitude is not None:
            ax = next(panels)
            if folded and margin:
                draw_cycle(beside(ax), self.amplitude, ax)
            rhythms.draw_amplitude(ax, self.amplitude, _titled("Local amplitude", self.amplitude))
            mark_changes(ax, changes[~changes["what"].isin(_OF_THE_MEAN)], numbers=False)
