"""The report's figures. Each function draws what the table has data for, or nothing."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from iabgym.study.summary import summarise

Draw = Callable[[Axes, pd.DataFrame, dict[str, Any]], object]

_MOST_PANELS = 12
_MARKERS = "os^vDP*X<>"
_HOURLY = (
    ("throughput", "min_rate_mbps", "Minimum rate in each hour", "Mbps", True),
    ("energy", "active_radios", "Active radios in each hour", "radios", False),
    ("energy", "total_power_w", "Total power in each hour, sleeping radios included", "W", False),
    ("energy", "unserved_ues", "Unserved UEs in each hour", "UEs", False),
)


class Sheet:
    """A maker of figures in which each method of the table keeps its colour and marker."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.styles: dict[str, dict[str, Any]] = {
            method: {"color": colormaps["tab10"](n % 10), "marker": _MARKERS[(n + n // 10) % 10]}
            for n, method in enumerate(table["method"].unique())
        }

    def panels(self, rows: pd.DataFrame, by: str, draw: Draw, **labels: Any) -> Figure | None:
        """Return a figure with a panel for each value of `by`, or None if there are no rows.

        `draw` shows one method in one panel, and `labels` are passed to each panel's `set`.
        """
        groups = list(rows.groupby(by, sort=False))[:_MOST_PANELS]
        if not groups:
            return None
        columns = min(len(groups), 2)
        lines = -(-len(groups) // columns)
        figure = Figure(figsize=(10, 0.7 + 3 * lines), layout="constrained")
        for n, (name, part) in enumerate(groups):
            axes = figure.add_subplot(lines, columns, n + 1)
            for method, runs in part.groupby("method", sort=False):
                draw(axes, runs, self.styles[method] | {"markersize": 3.5, "linewidth": 1.2})
            axes.set(**labels)
            if labels.get("yscale") == "symlog":
                axes.set_yscale("symlog", linthresh=1)
                axes.set_ylim(-0.15, 2 * max(axes.dataLim.ymax, 0.5))
            if labels.get("xlabel") in ("hour", "UEs"):
                axes.locator_params("x", integer=True)
            axes.set_title(str(name), fontsize=10, parse_math=False)
            axes.grid(alpha=0.25)
        methods = [method for method in self.styles if method in set(rows["method"])]
        handles = [Line2D([], [], **self.styles[method]) for method in methods]
        legend = figure.legend(handles, methods, loc="outside lower center", ncols=5, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        return figure


def _mean_against(x: str, y: str) -> Draw:
    return lambda axes, runs, style: axes.plot(runs.groupby(x)[y].mean().astype(float), **style)


def _cdf(column: str) -> Draw:
    def draw(axes: Axes, runs: pd.DataFrame, style: dict[str, Any]) -> None:
        values = np.sort(runs[column].fillna(0))  # a failed run counts as 0
        share = np.linspace(0, 1, len(values) + 1)
        axes.step(np.r_[values[0], values], share, where="post", **style | {"marker": ""})

    return draw


def _gap_bar(axes: Axes, rows: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw one method's mean gap and its interval, labelled with its share of served runs."""
    row, place = rows.iloc[0], len(axes.containers)
    spread = [[max(row["gap"] - row["gap_low"], 0)], [max(row["gap_high"] - row["gap"], 0)]]
    axes.errorbar(place, row["gap"], spread, capsize=4, **style | {"markersize": 6})
    labels = [text.get_text() for text in axes.get_xticklabels()[:place]]
    labels.append(f"{row['method'][-24:]}: {row['served']:.0f}%")
    axes.set_xticks(range(place + 1), labels, rotation=30, ha="right", size=8, parse_math=False)
    axes.set_xlim(-0.5, place + 0.5)


def _quality(axes: Axes, rows: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw one method's mean gap against its median run time."""
    row = rows.iloc[0]
    axes.plot(row["median_s"], row["gap"], **style | {"markersize": 7})
    point = (row["median_s"], row["gap"])
    if np.isfinite(point).all() and row["served"] < 100:
        note = f"{row['served']:.0f}% served"
        axes.annotate(note, point, (5, 4), textcoords="offset points", fontsize=7)
    axes.margins(0.2, 0.15)


def _convergence(axes: Axes, runs: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw the value and the bound of one method's first run against time."""
    run = runs.iloc[0]
    steps = np.array(run["trace"] or [], dtype=float).reshape(-1, 3)
    steps = np.vstack([steps, steps[-1:]])
    steps[-1:, 0] = run["runtime_s"]
    axes.step(steps[:, 0], steps[:, 1], where="post", **style)
    axes.step(steps[:, 0], steps[:, 2], where="post", **style | {"marker": "", "linestyle": ":"})


def _efficiency(axes: Axes, runs: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw one method's kbps per W against demand, for busy hours and for quiet ones."""
    peak = runs["ues"] >= 0.5 * runs["ues"].max()
    for part, dashes in ((runs[peak], "-"), (runs[~peak], "--")):
        axes.plot(part.groupby("demand_mbps")["kbps_per_w"].mean(), linestyle=dashes, **style)


def figures(table: pd.DataFrame) -> Iterator[tuple[str, str, Figure]]:
    """Yield the file name, caption and picture of each figure that the table has data for."""
    for name, caption, figure in _figures(table):
        if figure is not None:
            yield name, caption, figure


def _figures(table: pd.DataFrame) -> Iterator[tuple[str, str, Figure | None]]:
    sheet, summary = Sheet(table), summarise(table)
    has_intervals = bool(summary["gap_low"].notna().any())
    gaps = {"ylabel": "gap to the best plan (%)", "yscale": "symlog"}
    yield (
        "gaps",
        "Gap to the best plan" + ", with 95% bootstrap intervals" * has_intervals,
        sheet.panels(summary, "objective", _gap_bar, xlabel="method: share served", **gaps),
    )
    yield (
        "quality-against-time",
        "Quality against time; a method without a note serves all in every run",
        sheet.panels(
            summary, "objective", _quality, xlabel="median time (s)", xscale="log", **gaps
        ),
    )
    table = table.assign(kbps_per_w=1000 * table["efficiency_mbps_per_w"])
    table["panel"] = table["source"] + ", " + table["objective"]
    first = table[table["demand_mbps"].fillna(-1) == table["demand_mbps"].fillna(-1).iloc[0]]
    busy = first[first["ues"] > 0]
    for objective, column, caption, unit, log in _HOURLY:
        rows = first[(first["objective"] == objective) & first["hour"].notna()]
        rows = rows.assign(
            hour=rows["hour"].astype(int),
            **{column: rows[column].where(rows[column] > 0) if log else rows[column]},
        )
        labels = {"xlabel": "hour", "ylabel": unit, "yscale": "log" if log else "linear"}
        if rows[column].notna().any():
            yield (
                f"week-{column}",
                caption,
                sheet.panels(rows, "source", _mean_against("hour", column), **labels),
            )
    yield (
        "time-against-load",
        "Run time against load",
        sheet.panels(
            busy[busy["runtime_s"].notna()],
            "panel",
            _mean_against("ues", "runtime_s"),
            xlabel="UEs",
            ylabel="s",
            yscale="log",
        ),
    )
    rates, energy = busy[busy["objective"] == "throughput"], table[table["objective"] == "energy"]
    energy = energy[energy["ues"] > 0]
    yield (
        "cdf-rate",
        "Distribution of the minimum rate",
        sheet.panels(rates, "source", _cdf("min_rate_mbps"), xlabel="Mbps", ylabel="share of runs"),
    )
    yield (
        "cdf-efficiency",
        "Distribution of energy efficiency, over all demands",
        sheet.panels(
            energy, "source", _cdf("kbps_per_w"), xlabel="kbps per W", ylabel="share of runs"
        ),
    )
    if energy["demand_mbps"].nunique() > 1:
        yield (
            "efficiency-against-demand",
            "Energy efficiency against demand: solid from half the peak load up, dashed below",
            sheet.panels(
                energy, "source", _efficiency, xlabel="demand (Mbps)", ylabel="kbps per W"
            ),
        )
    traced = busy[busy["value"].notna()]
    busiest = traced.loc[traced.groupby("panel")["ues"].idxmax(), ["panel", "instance"]]
    yield (
        "convergence",
        "Convergence on the busiest instance: value, and dotted the bound",
        sheet.panels(
            traced.merge(busiest),
            "panel",
            _convergence,
            xlabel="s",
            ylabel="W or Mbps",
            xscale="log",
        ),
    )
