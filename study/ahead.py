"""The summary and figures of a study that plans ahead."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iabgym.intervals import paired_savings, ratio_interval, saving_interval, t_half_width
from iabgym.reports import DAY, WEEK
from iabgym.study.figures import Sheet
from iabgym.study.summary import (
    REPLAY_CELLS,
    replay_cells,
    seeds_column,
    uncovered_column,
    uncovered_percent,
    unit_totals,
    values_by_seed,
    with_interval,
)

_HOW_TO_READ = (
    "Every figure is the score of a plan on the true hour. <em>Cost</em> is awake energy, waking "
    "and the price of unserved UEs; <em>awake energy</em> is the first two, and leaves out what "
    "the radios would draw if all slept. Both are means for one "
    "{period}. <em>Saving</em> is of awake energy alone, and <em>cost saving</em> of the cost. "
    "Both are against the cheaper of the fixed plan and the timetable, or else the first method, "
    "on the same hours. A method that failed in any {period} has none of these figures. "
    "<em>Data seen</em> is what a method learnt from, and <em>prepared</em> is its longest "
    "training and set-up for one city. <em>Pre-trained</em> is its training in other cities. "
    "<em>Uncovered</em> is the share of the city in which a plan offers no link."
)
_SCHEDULES = ("fixed", "timetable")
_SETTING = ["source", "demand_mbps", "price_wh"]
_WEEK = ["city_seed", "week"]
_MOST_TIMELINES = 10


def _period(table: pd.DataFrame) -> str:
    """Return what one run is called: a week, or a run of however many hours the study plays."""
    hours = table["hour"].nunique()
    return "week" if hours == WEEK else f"{hours}-hour run"


def how_to_read(table: pd.DataFrame) -> str:
    """Return the paragraph of HTML that explains the summary's columns."""
    return _HOW_TO_READ.format(period=_period(table))


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with display labels: caveats after methods, and demands after scenarios."""
    mark = np.where(table["sees_the_hour"], " (sees the hour)", "")
    if "trained_in" in table:
        mark = np.where(table["trained_in"].notna(), " (trained in another city)", mark)
    demand = table["demand_mbps"].map(lambda mbps: "" if np.isnan(mbps) else f", {mbps:g} Mbps")
    return table.assign(method=table["method"] + mark, source=table["source"] + demand)


def weekly_totals(hours: pd.DataFrame, week: list[str]) -> pd.DataFrame:
    """Return each week's cost in Wh, as `value`, its awake energy, and its counts of UEs.

    `week` lists the columns that identify a week, and the sums are as in `unit_totals`. Awake
    energy is that above a sleeping network's, waking included.
    """
    penalty_wh = hours["unserved_ues"] * hours["price_wh"]
    hours = hours.assign(value=hours["cost_wh"], awake_energy_wh=hours["cost_wh"] - penalty_wh)
    return unit_totals(hours, week, ["value", "awake_energy_wh", "unserved_ues", "ues"])


def _weeks_unless_failed(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one method's `weekly_totals`, or none if it failed in any hour.

    A mean over the other weeks might leave out the hard ones.
    """
    totals = weekly_totals(runs, _WEEK)
    return totals if runs["status"].eq("played").all() else totals.iloc[:0]


def saving_over_seeds(weeks: pd.DataFrame, rival_wh: np.ndarray) -> float:
    """Return the half-width of the 95% t interval, over training seeds, of the percent saved.

    `weeks` are a method's `weekly_totals`, and `rival_wh` is the rival's cost in the same weeks.
    """
    each = (paired_savings(wh.to_numpy(), rival_wh) for wh in values_by_seed(weeks))
    return t_half_width(savings.mean() for savings in each)


def _savings(weeks: pd.DataFrame, reference: pd.DataFrame) -> dict[str, Any]:
    """Return a method's savings of energy and of cost, in the weeks that the reference has too."""
    mine, theirs = weeks.align(reference, "inner", axis=0)
    columns = {"saving": "awake_energy_wh", "cost_saving": "value"}
    return {
        name: saving_interval(mine[column].to_numpy(), theirs[column].to_numpy())
        for name, column in columns.items()
    } | {"over_seeds": saving_over_seeds(mine, theirs["value"].to_numpy())}


def data_seen(runs: pd.DataFrame) -> str:
    """Return the summary's cell "data seen": the kinds of data that one method has learnt from."""
    return "; ".join(runs["data"].dropna().unique()) if "data" in runs else ""


def preparation(runs: pd.DataFrame) -> dict[str, Any]:
    """Return what one method has learnt from, and the most seconds that this took in any run.

    `prepared_s` is its training and set-up for a city, and `pretrained_s` its training in others.
    """
    by_run = runs.assign(training_s=runs.get("training_s", 0.0)).groupby("run")
    return {
        "data": data_seen(runs),
        "prepared_s": float((by_run["setup_s"].sum() + by_run["training_s"].max()).max()),
        "pretrained_s": float(np.max(runs.get("pretraining_s", 0.0))),
    }


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, price and method.

    Cost, energy, unserved share and savings are each (mean, low, high), for a 95% interval.
    """
    rows = []
    for (source, _, price), part in _labelled(table).groupby(_SETTING, sort=False, dropna=False):
        methods = dict(list(part.groupby("method", sort=False)))
        weeks = {method: _weeks_unless_failed(runs) for method, runs in methods.items()}
        schedules = [name for name in _SCHEDULES if len(weeks.get(name, ()))] or list(weeks)[:1]
        reference = min(schedules, key=lambda name: weeks[name]["value"].mean())
        for method, totals in weeks.items():
            each = np.ones(len(totals))
            runs = methods[method]
            rows.append(
                {
                    "source": source,
                    "method": method,
                    "price_wh": price,
                    "weeks": len(totals),
                    "cost_wh": ratio_interval(totals["value"].to_numpy(), each),
                    "energy_wh": ratio_interval(totals["awake_energy_wh"].to_numpy(), each),
                    "unserved": ratio_interval(
                        100 * totals["unserved_ues"].to_numpy(), totals["ues"].to_numpy()
                    ),
                    "hour_s": runs["runtime_s"].mean(),
                    "uncovered": uncovered_percent(runs),
                }
                | _savings(totals, weeks[reference])
                | preparation(runs)
                | replay_cells(runs)
            )
    return pd.DataFrame(rows)


def summary_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `summarise`, with each cell as text."""
    summary = summarise(table)

    def cells(column: str, digits: int) -> list[str]:
        return [with_interval(mean, low, high, digits) for mean, low, high in summary[column]]

    return pd.DataFrame(
        {
            "scenario": summary["source"],
            "method": summary["method"],
            "price Wh": summary["price_wh"].map("{:g}".format),
            f"{_period(table)}s": summary["weeks"],
            "cost Wh": cells("cost_wh", 0),
            "awake energy Wh": cells("energy_wh", 0),
            "unserved %": cells("unserved", 2),
            "saving %": cells("saving", 1),
            "cost saving %": cells("cost_saving", 1),
            **seeds_column(summary["over_seeds"]),
            "s an hour": summary["hour_s"].map("{:.4f}".format),
            **uncovered_column(summary["uncovered"]),
            **summary.filter(REPLAY_CELLS),
            "data seen": summary["data"],
            "prepared s": summary["prepared_s"].map("{:.1f}".format),
            "pre-trained s": summary["pretrained_s"].map("{:.0f}".format),
        }
    ).astype(str)


def energy_at(table: pd.DataFrame, share: float) -> pd.DataFrame:
    """Return, as text, the awake energy at which each method leaves this share of UEs unserved.

    It is interpolated linearly between the two prices whose unserved shares lie on either side.
    A method that stays under the share at every price needs at most its least energy.
    """
    rows = []
    for (source, method), curve in summarise(table).groupby(["source", "method"], sort=False):
        unserved, energy_wh = (curve[key].str[0].astype(float) for key in ("unserved", "energy_wh"))
        points = energy_wh.groupby(unserved).min()
        span = f"{unserved.min():.2f} to {unserved.max():.2f}"
        if points.empty:
            found = span = "n/a"
        elif points.index.max() < 100 * share:
            found = f"at most {points.min():.0f}"
        elif points.index.min() > 100 * share:
            found = "not reached"
        else:
            found = f"{np.interp(100 * share, points.index, points):.0f}"
        rows.append((source, method, found, span))
    return pd.DataFrame(rows, columns=["scenario", "method", "awake energy Wh", "unserved %"])


def figures(table: pd.DataFrame) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure's file name, caption and picture."""
    summary = summarise(table)
    labels = {"xlabel": "UEs unserved (%)", "ylabel": "awake energy (Wh)"}
    if figure := Sheet(summary).panels(summary, "source", _trade_off, **labels):
        caption = (
            "Awake energy against UEs unserved, with 95% intervals; "
            "each point bears its price of an unserved UE in Wh"
        )
        yield "energy-against-unserved", caption, figure
    played = _labelled(table[table["status"] == "played"])
    if len(played):
        first = played.groupby([*_SETTING, *_WEEK, "seed"], sort=False, dropna=False).ngroup() == 0
        first &= played["run"] == played[first].groupby("method")["run"].transform("first").reindex(
            played.index
        )
        caption = f"The radios that are awake in the first {_period(table)}"
        yield "timeline", caption, _timeline(played[first])


def _trade_off(axes: Axes, rows: pd.DataFrame, style: dict) -> None:
    """Draw one method's energy against its share of unserved UEs, with a point for each price."""
    rows = rows.sort_values("price_wh")
    x, y = (np.array(rows[column].tolist(), float).T for column in ("unserved", "energy_wh"))
    x_error, y_error = (np.nan_to_num(np.abs(one[1:] - one[0])) for one in (x, y))
    axes.errorbar(x[0], y[0], y_error, x_error, elinewidth=0.6, **style | {"markersize": 5})
    # A method that ignores the price has one point, and that gets one label.
    for point, prices in rows.groupby([x[0], y[0].round(3)])["price_wh"] if len(rows) > 1 else ():
        label = ", ".join(map("{:g}".format, prices))
        axes.annotate(label, point, (4, 3), textcoords="offset points", fontsize=7)


def _timeline(week: pd.DataFrame) -> Figure:
    """Draw a week's UEs by hour, and below them each method's power by radio and hour."""
    methods = list(week.groupby("method", sort=False))[:_MOST_TIMELINES]
    figure = Figure(figsize=(10, 1.2 + 1.25 * len(methods)), layout="constrained")
    load, *panels = figure.subplots(len(methods) + 1, sharex=True)
    ues = week.groupby("hour")["ues"].first()
    hours = ues.index.to_numpy(int)
    load.fill_between(hours, ues.to_numpy(), step="post", color="#999999")
    load.set_ylabel("UEs")
    load.set_title(week["source"].iloc[0], fontsize=10, parse_math=False)
    most_w = max(map(max, week["trace"])) or 1
    for axes, (method, runs) in zip(panels, methods, strict=True):
        power_w = np.array(runs["trace"].tolist()).T
        extent = (runs["hour"].min(), runs["hour"].max() + 1, len(power_w), 0)
        shown = np.ma.masked_equal(power_w, 0)
        image = axes.imshow(shown, "viridis_r", vmin=0, vmax=most_w, aspect="auto", extent=extent)
        image.set_interpolation("nearest")
        axes.set_title(str(method), fontsize=9, loc="left", pad=2, parse_math=False)
        axes.set_ylabel("radio")
    panels[-1].set(xlabel="hour", xticks=hours[hours % DAY == 0])
    figure.colorbar(image, ax=panels, label="power (W); white is asleep", shrink=0.5)
    return figure
