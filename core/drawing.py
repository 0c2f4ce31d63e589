"""A plan as a picture. matplotlib loads on the first call."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.plan import Plan, to_arrays
from iabgym.scoring import Objective, Score, check_objective, score

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AWAKE, _ASLEEP, _MISSED, _INK, _BUILDING = "#f2a93b", "#ffffff", "#d7191c", "#1b1b1b", "#dcdad5"
_COVERAGE = "#3b75d9"
_DASHES_PT = np.array([5.0, 3.0])  # on and off, for a link through a side lobe
_ROOMY_SITES = 40  # up to which markers keep their size, and sites bear their ids


def plot_plan(
    instance: Instance,
    plan: Plan | None = None,
    objective: Objective = "energy",
    *,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw a plan as a map: buildings, sites, sectors, the tree and its load, and UEs left out.

    Links are coloured by their radio's occupancy. A dashed link leaves through a side lobe, because
    its receiver lies outside the radio's sector. Nodes without coordinates are laid out by their
    links.

    For `energy`, a UE with a demand of 0 is a coverage point. It is drawn as a ring without its
    link, and counted apart from the users.

    Args:
        instance: The network.
        plan: The powers and the routing tree. Without a plan, all radios sleep.
        objective: "energy" shows the occupancy at the demands and marks unserved UEs.
            "throughput" shows it at the max-min rate and marks disconnected UEs.
        figure: A Matplotlib figure to clear and draw into, in place of a new one.

    Returns:
        The Matplotlib `Figure`, which has been neither shown nor saved.

    Raises:
        InputError: The plan does not fit the instance, or the objective is unknown.
    """
    check_objective(objective)
    figure = figure or new_figure((8, 8), layout=None)
    figure.clear()
    plan = plan or Plan()
    result = score(instance, plan)
    axes = figure.add_axes((0.08, 0.15, 0.78, 0.76))
    xy, to_scale = _positions(instance)
    corners = _draw_buildings(axes, instance) if to_scale else []
    extent = np.vstack([xy, *corners])
    low, high = extent.min(axis=0), extent.max(axis=0)
    span = max(float((high - low).max()), 1.0)
    is_point = (instance.arrays.demand[len(instance.sites) :] == 0) & (objective == "energy")
    left_out = _draw_links(axes, instance, plan, objective, xy, is_point)
    _draw_sites(axes, instance, plan, xy, span)
    _draw_ues(axes, xy[len(instance.sites) :], is_point, left_out, _scale(instance))

    (x, y), reach = (low + high) / 2, 0.55 * span
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    if to_scale:
        axes.set(xlabel="east (m)", ylabel="north (m)")
    else:
        axes.set(xticks=[], yticks=[], xlabel="not to scale: the instance lacks coordinates")
    title = _title(instance, result, objective, is_point, left_out)
    axes.set_title(title, fontsize=10, parse_math=False)
    _draw_legend(figure, bool(is_point.any()))
    return figure


def new_figure(
    inches: tuple[float, float] = (10, 6), layout: Literal["constrained"] | None = "constrained"
) -> "Figure":
    """Return an empty figure of this width and height that needs no screen."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    FigureCanvasAgg(figure := Figure(figsize=inches, dpi=100, layout=layout))
    return figure


def through_side_lobe(instance: Instance, r: int, v: int) -> bool:
    """Return whether receiver `v` lies outside radio `r`'s sector, or False if that is unknown.

    A site's radios are taken to share the full circle equally.
    """
    radio, receiver = instance.radios[r], instance.receivers[v]
    site = instance.sites[s := instance.arrays.site[r]]
    east, north = np.array([receiver.x, receiver.y], float) - np.array([site.x, site.y], float)
    off_axis_deg = np.degrees(np.arctan2(east, north)) - np.array(radio.azimuth_deg, float)
    return bool(abs((off_axis_deg + 180) % 360 - 180) > 180 / np.sum(instance.arrays.site == s))


def _scatter(axes: "Axes", xy: np.ndarray, **style: Any) -> None:
    axes.scatter(xy[:, 0], xy[:, 1], **style)


def _scale(instance: Instance) -> float:
    """Return the factor on markers' areas, which falls below 1 so that a city stays legible."""
    return min(_ROOMY_SITES / len(instance.sites), 1.0)


def _positions(instance: Instance) -> tuple[np.ndarray, bool]:
    """Return the receivers' positions `[v, (x, y)]`, and whether all are the instance's own.

    If a site lacks coordinates, all sites are laid out on a spiral with the donors in the middle.
    A UE without a position is put near the site of its strongest radio.
    """
    xy = np.array([(v.x, v.y) for v in instance.receivers], dtype=float)
    if not np.isnan(xy).any():
        return xy, True
    sites = len(instance.sites)
    turn = np.arange(len(xy)) * np.pi * (3 - np.sqrt(5))
    spiral = np.column_stack([np.cos(turn), np.sin(turn)])
    if np.isnan(xy[:sites]).any():
        xy[:] = np.nan
        rank = np.argsort(np.argsort([not site.donor for site in instance.sites], kind="stable"))
        xy[:sites] = 100 * np.sqrt(rank)[:, None] * spiral[rank]
    near = max(np.ptp(xy[:sites], axis=0).max(), 100) / (3 * np.sqrt(sites))
    strongest = xy[instance.arrays.site[instance.gain_db.argmax(axis=0)]]
    return np.where(np.isnan(xy), strongest + near * spiral, xy), False


def _draw_buildings(axes: "Axes", instance: Instance) -> list[np.ndarray]:
    """Draw the footprints, and return each one's corners as `[corner, (x, y)]` in metres."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    shapes = []
    for building in instance.buildings:
        rings = []
        for n, ring in enumerate(building.rings):
            x, y = np.transpose(ring)
            anticlockwise = np.dot(x, np.roll(y, -1)) > np.dot(y, np.roll(x, -1))
            points = ring if anticlockwise == (n == 0) else ring[::-1]  # courtyards run backwards
            rings.append(Path([*points, points[0]], closed=True))
        shapes.append(Path.make_compound_path(*rings))
    axes.add_collection(
        PathCollection(shapes, fc=_BUILDING, ec="#b5b2aa", lw=0.4 * _scale(instance), zorder=1)
    )
    return [np.asarray(shape.vertices) for shape in shapes]


def _draw_links(
    axes: "Axes",
    instance: Instance,
    plan: Plan,
    objective: Objective,
    xy: np.ndarray,
    is_point: np.ndarray,
) -> np.ndarray:
    """Draw the links in use, except those to coverage points, and return which UEs are left out."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap, Normalize

    net, sites, (power_w, parent) = instance.arrays, len(instance.sites), to_arrays(instance, plan)
    out = evaluate_plan(net, power_w, parent)
    occupancy, load, is_in = out.occupancy, out.load, out.served
    if objective == "throughput":
        occupancy = out.occupancy_per_mbps / (out.occupancy_per_mbps.max() or 1)
        load, is_in = out.behind, out.connected
    drawn = (out.behind > 0) & np.append(np.ones(sites, bool), ~is_point)
    v = np.flatnonzero(drawn)[::-1]  # backhaul on top
    segments = list(np.stack([xy[net.site[parent[v]]], xy[v]], axis=1))
    widths = np.where(v < sites, 2 + 4 * load[v] / (load.max() or 1), 0.7) * _scale(instance) ** 0.5
    colours = ListedColormap(colormaps["viridis_r"](np.linspace(0.2, 1, 64)))
    norm = Normalize(0, 1 + 1e-6)
    lines = LineCollection(segments, linewidths=widths, array=occupancy[parent[v]], norm=norm)
    lines.set(cmap=colours.with_extremes(over=_MISSED), zorder=3)
    styles: list[Any] = [
        (0, _DASHES_PT / width) if through_side_lobe(instance, parent[receiver], receiver) else "-"
        for receiver, width in zip(v, widths, strict=True)  # Matplotlib scales dashes by the width
    ]
    lines.set_linestyle(styles or "-")
    axes.add_collection(lines)
    figure: Any = axes.figure
    bar = figure.add_axes((0.88, 0.3, 0.02, 0.46))
    figure.colorbar(lines, cax=bar, extend="max", label="occupancy of the link's radio")
    return np.asarray(~is_in[sites:])


def _draw_sites(axes: "Axes", instance: Instance, plan: Plan, xy: np.ndarray, span: float) -> None:
    """Draw each site's marker, and a wedge for each radio that grows with its transmit power."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Wedge

    size = span * 0.045 * min((12 / len(instance.sites)) ** 0.5, 1)
    wedges, scale = [], _scale(instance)
    for s, site in enumerate(instance.sites):
        radios = [radio for radio in instance.radios if radio.site == site.id]
        for n, radio in enumerate(radios):
            width = 360 / len(radios)
            heading = 90 - (n * width if radio.azimuth_deg is None else radio.azimuth_deg)
            share = plan.power_w.get(radio.id, 0) / radio.max_w
            reach = size * (0.55 + 0.55 * share ** (1 / 3))
            sides = (heading - width / 2, heading + width / 2)
            colour, edge = _AWAKE if share else _ASLEEP, 0.6 * scale**0.5
            wedges.append(Wedge(tuple(xy[s]), reach, *sides, fc=colour, ec="#666666", lw=edge))
        if len(instance.sites) <= _ROOMY_SITES:
            place = (xy[s, 0] + size * 0.8, xy[s, 1] + size * 0.8)
            axes.annotate(site.id[:12], place, fontsize=8, zorder=8, parse_math=False)
    axes.add_collection(PatchCollection(wedges, match_original=True, alpha=0.85, zorder=4))
    donor, sites = instance.arrays.donor, xy[: len(instance.sites)]
    _scatter(axes, sites[~donor], s=22 * scale, c=_INK, marker="s", zorder=6)
    _scatter(axes, sites[donor], s=190 * scale**0.6, c=_INK, marker="*", ec="w", lw=scale, zorder=6)


def _draw_ues(
    axes: "Axes", xy: np.ndarray, is_point: np.ndarray, left_out: np.ndarray, scale: float
) -> None:
    """Draw users as dots or, if left out, crosses, and coverage points as rings."""
    _scatter(axes, xy[~is_point & ~left_out], s=12 * scale, c=_INK, linewidths=0, zorder=5)
    _scatter(axes, xy[~is_point & left_out], s=45, c=_MISSED, marker="x", linewidths=2, zorder=7)
    _scatter(axes, xy[is_point & ~left_out], s=12 * scale, fc="none", ec=_COVERAGE, zorder=2)
    _scatter(axes, xy[is_point & left_out], s=30, fc="none", ec=_MISSED, zorder=6)


def _title(
    instance: Instance,
    result: Score,
    objective: Objective,
    is_point: np.ndarray,
    left_out: np.ndarray,
) -> str:
    """Return the instance's name above the plan's main figures."""
    verb = "served" if objective == "energy" else "connected"
    figures = [
        f"{np.sum(~is_point & ~left_out)} of {np.sum(~is_point)} UEs {verb}",
        f"{result.active_radios} of {len(instance.radios)} radios awake",
        f"{result.awake_power_w:.1f} W awake power",
    ]
    if is_point.any():  # the max-min rate would count them as users
        figures.append(f"{np.sum(is_point & ~left_out)} of {is_point.sum()} points covered")
    elif result.min_rate_mbps is not None:
        figures.append(f"{result.min_rate_mbps:.1f} Mbps max-min rate")
    return f"{(instance.name or '')[:80]}\n{', '.join(figures)}"


def _draw_legend(figure: "Figure", has_points: bool) -> None:
    """Explain the markers below the map, and those of coverage points only if there are any."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def mark(label: str, marker: str, size: float, colour: str = _INK, **style: Any) -> Line2D:
        return Line2D([], [], ls="", marker=marker, ms=size, color=colour, label=label, **style)

    handles = [
        mark("donor", "*", 12),
        mark("site", "s", 5),
        Patch(fc=_BUILDING, ec="#b5b2aa", label="building"),
        Patch(fc=_AWAKE, ec="#666666", label="awake (size: power)"),
        Patch(fc=_ASLEEP, ec="#666666", label="asleep"),
        Line2D([], [], color="#2a788e", lw=4, label="backhaul (width: load)"),
        Line2D([], [], color="#2a788e", lw=0.8, label="access"),
        Line2D([], [], color="#2a788e", lw=1.6, ls="--", label="through a side lobe"),
        mark("UE", "o", 4),
        mark("unserved UE", "x", 7, _MISSED),
    ]
    if has_points:
        handles.append(mark("coverage point", "o", 4, _COVERAGE, mfc="none"))
        handles.append(mark("uncovered point", "o", 6, _MISSED, mfc="none"))
    columns = 4 if has_points else 5
    figure.legend(handles=handles, loc="lower center", ncols=columns, frameon=False, fontsize=8.5)
