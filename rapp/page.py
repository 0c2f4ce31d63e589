"""The page of pictures that ends a simulation: what the rApp saved, and what that did to users."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from iabgym.rapp.simulation import BUDGET_MS, Run, late_share, saved_share
from iabgym.reports import DAY
from iabgym.scenarios import City, build_city
from iabgym.scenarios.city import covered, pool_of

_LINE, _HARM, _AWAKE, _GREY, _SHADE = "#2a788e", "#c0392b", "#f2a93b", "#9a9a9a", "#ececec"
_COUNTS = ["hours", "awake_wh", "all_on_wh", "files", "late_files", "woken_radios", "moved_sites"]
_AT_FULL_POWER = ("learning", "sounding", "fail-safe", "recovering")  # the loop's modes
_MOST_NAMED = 30  # sites


def summary_line(periods: pd.DataFrame) -> str:
    """Return the energy saved, the worst uncovered share and the late share of a simulation."""
    return (
        f"{saved_share(periods):.1%} of the awake energy saved, "
        f"at worst {periods['uncovered_share'].max():.1%} of the city uncovered, "
        f"{late_share(periods):.2%} of files late at {BUDGET_MS} ms"
    )


def draw_page(run: Run, periods: pd.DataFrame) -> Figure:
    """Draw a simulation's periods hour by hour, beside a map of the one that covers the least."""
    FigureCanvasAgg(figure := Figure(figsize=(14, 8), dpi=100))
    margins = {"left": 0.05, "right": 0.98, "top": 0.89, "bottom": 0.07, "hspace": 0.45}
    charts = figure.subplots(5, sharex=True, gridspec_kw=margins | {"right": 0.52})
    _draw_hours(charts, periods)
    worst = int(periods["uncovered_share"].to_numpy().argmax())
    axes = figure.add_axes((0.58, 0.13, 0.4, 0.76))
    _draw_map(axes, build_city(run.scenario, run.seed), periods["power_w"].iloc[worst])
    start_h, share = periods["hours"].iloc[:worst].sum(), periods["uncovered_share"].iloc[worst]
    clock = f"{periods['hour'].iloc[worst] % DAY:02}:00"
    title = f"The worst period, {start_h:.4g} h in (the hour from {clock}): {share:.1%} uncovered"
    axes.set_title(title, size=10, loc="left")
    name = f"The rApp in city {run.seed} of {run.scenario.name[:60]}"
    figure.suptitle(f"{name}\n{summary_line(periods)}", size=12, parse_math=False)
    return figure


def _draw_hours(charts: Any, periods: pd.DataFrame) -> None:
    """Draw the five series, and shade the periods in which all radios were at full power."""
    by_hour = periods.groupby("hour")
    total = by_hour[_COUNTS].sum()
    edges_h = np.append(0, total["hours"].cumsum())
    late_percent = 100 * total["late_files"] / total["files"].clip(lower=1)
    series = {
        "Awake power with waking, W": (total["awake_wh"] / total["hours"], _LINE),
        "City uncovered, %": (100 * by_hour["uncovered_share"].max(), _HARM),
        f"Files late at {BUDGET_MS} ms, %": (late_percent, _HARM),
        f"Wake-ups: {total['woken_radios'].sum()} in all": (total["woken_radios"], _LINE),
        f"Sites that changed parent: {total['moved_sites'].sum()}": (total["moved_sites"], _LINE),
    }
    shaded = periods["mode"].isin(_AT_FULL_POWER), np.append(0, periods["hours"].cumsum())
    all_on_w = total["all_on_wh"] / total["hours"]
    for axes, (title, (values, colour)) in zip(charts, series.items(), strict=True):
        top = 1.1 * max(values.max(), all_on_w.max() if axes is charts[0] else 1)
        shade = axes.stairs(top * shaded[0], shaded[1], fill=True, color=_SHADE)
        axes.stairs(values, edges_h, fill=True, color=colour)
        axes.set(xlim=(0, edges_h[-1]), ylim=(0, top))
        axes.set_title(title, size=10, loc="left")
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=colour == _LINE))
    all_on = charts[0].stairs(all_on_w, edges_h, baseline=None, color="black")
    where = {"loc": "lower right", "bbox_to_anchor": (1, 0.95), "ncols": 2, "frameon": False}
    charts[0].legend([all_on, shade], ["all-on", "sounding, learning or fault"], **where)
    charts[-1].set_xlabel("hours since the start")


def _draw_map(axes: Any, city: City, power_w: np.ndarray) -> None:
    """Draw the city's spots, by whether these powers cover them, and its sites."""
    pool = pool_of(city)
    network, net = pool.network, pool.network.arrays
    has_signal = covered(city.scenario, network, pool.gain_db, power_w)
    axes.plot(*pool.xy[has_signal].T, ".", c=_GREY, ms=2, alpha=0.5, label="covered")
    axes.plot(*pool.xy[~has_signal].T, ".", c=_HARM, ms=5, label="no signal")
    xy = np.array([(site.x, site.y) for site in network.sites])
    awake, radios = (np.bincount(net.site, w, len(xy)).astype(int) for w in (power_w > 0, None))
    for chosen, colour, label in ((awake > 0, _AWAKE, "site awake"), (awake == 0, "w", "asleep")):
        axes.plot(*xy[chosen].T, "s", mfc=colour, mec="black", ms=10, label=label)
    axes.plot(*xy[net.donor].T, "*", c="black", ms=8, label="donor")
    for s, site in enumerate(network.sites if len(xy) <= _MOST_NAMED else ()):
        text = f"{site.id[:12]}: {awake[s]}/{radios[s]} on"
        axes.annotate(text, xy[s], (8, 6), textcoords="offset points", size=8, parse_math=False)
    axes.set(aspect="equal", xlabel="east (m)", ylabel="north (m)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=5, columnspacing=1)
