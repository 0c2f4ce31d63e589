"""The picture of a day: maps of a few hours, and the radios that each method keeps awake."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Wedge

from iabgym.agents.episodes import ScoredHour

_SHOWN_HOURS = (3, 7, 13, 21)
_AWAKE, _UE, _BACKHAUL, _BUILDING = "#e08214", "#1f4e79", "#555555", "#e8e8e8"
_LINES = ("#999999", "#1b9e77", _AWAKE, "#7570b3")
_DONOR: dict[str, Any] = {"marker": "*", "ms": 10, "color": "black", "mec": "white", "zorder": 4}
_RELAY: dict[str, Any] = {"marker": "s", "ms": 2.5, "color": "black", "zorder": 4}
_SECTOR_M, _SECTOR_DEG = 45, 55


def day_picture(days: Mapping[str, Sequence[ScoredHour]], mapped: str) -> Figure:
    """Draw each method's day in a generated city, with maps of the method that is `mapped`."""
    figure = Figure(figsize=(12, 5.4), dpi=100, layout="constrained")
    grid = figure.add_gridspec(2, len(_SHOWN_HOURS), height_ratios=(5, 3))
    draw_hours(figure, grid, days[mapped], mapped)
    day = figure.add_subplot(grid[1, :])
    for (name, hours), colour in zip(days.items(), _LINES, strict=False):
        day.plot([hour.score.active_radios for hour in hours], color=colour, label=name, lw=2)
    day.set(xlabel="hour", ylabel="radios awake", ylim=(0, None), xticks=range(len(days[mapped])))
    day.spines[["top", "right"]].set_visible(False)
    day.legend(ncols=len(days), frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0.85))
    return figure


def draw_hours(
    figure: Figure | SubFigure, grid: GridSpec, day: Sequence[ScoredHour], method: str
) -> None:
    """Draw maps of four hours of a method's day in a grid's first row, with a legend above."""
    for n, time in enumerate(_SHOWN_HOURS):
        _draw_map(axes := figure.add_subplot(grid[0, n]), hour := day[time])
        users = len(hour.instance.ues)
        axes.set_title(
            f"{time}:00, {users - hour.score.unserved_ues} of {users} users served", size=10
        )
    marks = {
        "user": Line2D([], [], marker=".", color=_UE, linewidth=0),
        "donor": Line2D([], [], linewidth=0, **_DONOR),
        "relay": Line2D([], [], linewidth=0, **_RELAY),
        f"awake radio ({method})": Patch(color=_AWAKE),
        "backhaul": Line2D([], [], color=_BACKHAUL),
    }
    figure.legend(
        marks.values(), marks, ncols=len(marks), frameon=False, loc="outside upper center"
    )


def _draw_map(axes: Axes, hour: ScoredHour) -> None:
    instance, plan = hour.instance, hour.plan
    outlines = [building.rings[0] for building in instance.buildings]
    axes.add_collection(PolyCollection(outlines, color=_BUILDING, linewidths=0))
    xy = np.array([(node.x, node.y) for node in instance.receivers], float)
    place = dict(zip(instance.receiver_index, map(tuple, xy), strict=True))
    site_of = {radio.id: radio.site for radio in instance.radios}
    awake = [radio for radio in instance.radios if plan.power_w.get(radio.id)]
    for radio in awake:
        middle = 90 - (radio.azimuth_deg or 0)
        sector = place[radio.site], _SECTOR_M, middle - _SECTOR_DEG, middle + _SECTOR_DEG
        axes.add_patch(Wedge(*sector, color=_AWAKE, alpha=0.85, linewidth=0))
    for site in sorted({radio.site for radio in awake} & plan.parent.keys()):
        ends = np.array([place[site], place[site_of[plan.parent[site]]]])
        axes.plot(*ends.T, color=_BACKHAUL, linewidth=0.8)
    for one in instance.sites:
        axes.plot(*place[one.id], **_DONOR if one.donor else _RELAY)
    axes.plot(*xy[len(instance.sites) :].T, ".", color=_UE, ms=2.5)
    shown_m = (-_SECTOR_M / 2, np.vstack(outlines).max() + _SECTOR_M / 2)
    axes.set(aspect="equal", xlim=shown_m, ylim=shown_m, xticks=[], yticks=[], frame_on=False)
