"""The summary and figures of a study that plans ahead."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iabgym.intervals import ratio_interval
from iabgym.reports import DAY, WEEK
from iabgym.study.figures import Sheet
from iabgym.study.summary import (
    over_training_seeds,
    seeds_column,
    uncovered_column,
    uncovered_percent,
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
    """Return the table with caveats added to the methods' names, and demands to the sources'."""
    mark = np.where(table["sees_the_hour"], " (sees the hour)", "")
    if "trained_in" in table:
        mark = np.where(table["trained_in"].notna(), " (trained in another city)", mark)
    demand = table["demand_mbps"].map(lambda mbps: "" if np.isnan(mbps) else f", {mbps:g} Mbps")
    return table.assign(method=table["method"] + mark, source=table["source"] + demand)


def _by_week(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one method's totals in each week, as means over its seeds.

    After any failure it has no weeks, because a mean over the rest may leave out the hard ones.
    """
    hours = runs.assign(energy_wh=awake_energy_wh(runs))
    hours = hours if runs["status"].eq("played").all() else hours.iloc[:0]
    totals = hours.groupby([*_WEEK, "run"])[["cost_wh", "energy_wh", "unserved_ues", "ues"]].sum()
    return totals.groupby(_WEEK).mean()


def awake_energy_wh(runs: pd.DataFrame) -> pd.Series:
    """Return each hour's energy above that of a sleeping network, waking included."""
    return runs["cost_wh"] - runs["unserved_ues"] * runs["price_wh"]


def _saving(mine: pd.Series, theirs: pd.Series) -> tuple[float, float, float]:
    """Return the percent by which weekly totals lie below others, and its paired interval."""
    mine, theirs = mine.align(theirs, "inner")
    return ratio_interval(100 * (theirs - mine).to_numpy(), theirs.to_numpy())


def _shares(runs: pd.DataFrame, reference: pd.DataFrame) -> pd.Series:
    """Return each hour's cost, in percent of the reference's mean hourly cost."""
    return 100 * runs["cost_wh"] * runs["hour"].nunique() / reference["cost_wh"].mean()


def data_seen(runs: pd.DataFrame) -> str:
    """Return what one method's rows say that it has learnt from."""
    return "; ".join(runs["data"].dropna().unique()) if "data" in runs else ""


def prepared_s(runs: pd.DataFrame) -> float:
    """Return the most seconds that one method took to train and to set up, before any week."""
    by_run = runs.assign(training_s=runs.get("training_s", 0.0)).groupby("run")
    return float((by_run["setup_s"].sum() + by_run["training_s"].max()).max())


def pretrained_s(runs: pd.DataFrame) -> float:
    """Return the most seconds for which one method was trained in other cities."""
    return float(np.max(runs.get("pretraining_s", 0.0)))


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, price and method.

    Cost, energy, unserved share and savings are each (mean, low, high), for a 95% interval.
    """
    rows = []
    for (source, _, price), part in _labelled(table).groupby(_SETTING, sort=False, dropna=False):
        methods = dict(list(part.groupby("method", sort=False)))
        weeks = {method: _by_week(runs) for method, runs in methods.items()}
        schedules = [name for name in _SCHEDULES if len(weeks.get(name, ()))] or list(weeks)[:1]
        reference = min(schedules, key=lambda name: weeks[name]["cost_wh"].mean())
        for method, totals in weeks.items():
            each = np.ones(len(totals))
            runs = methods[method]
            rows.append(
                {
                    "source": source,
                    "method": method,
                    "price_wh": price,
                    "weeks": len(totals),
                    "cost_wh": ratio_interval(totals["cost_wh"].to_numpy(), each),
                    "energy_wh": ratio_interval(totals["energy_wh"].to_numpy(), each),
                    "unserved": ratio_interval(
                        100 * totals["unserved_ues"].to_numpy(), totals["ues"].to_numpy()
                    ),
                    "saving": _saving(totals["energy_wh"], weeks[reference]["energy_wh"]),
                    "cost_saving": _saving(totals["cost_wh"], weeks[reference]["cost_wh"]),
                    "over_seeds": over_training_seeds(_shares(runs, weeks[reference]), runs),
                    "hour_s": runs["runtime_s"].mean(),
                    "uncovered": uncovered_percent(runs),
                    "data": data_seen(runs),
                    "prepared_s": prepared_s(runs),
                    "pretrained_s": pretrained_s(runs),
                }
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
