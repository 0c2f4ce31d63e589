"""The summary of a study that solves hours, and the parts that all tables of results share."""

import numpy as np
import pandas as pd

from iabgym.intervals import ratio_interval, t_half_width

REPLAY_CELLS = ("replay W", "late %", "delay ms", "p95 ms", "UPT Mbps")
SMALL_UES = 3
FAILED = ("crashed", "overran")  # the statuses of runs that gave no plan
_SEED_VALUE = "value_run_"  # begins the column of each training seed's value


def unit_totals(hours: pd.DataFrame, unit: list[str], columns: list[str]) -> pd.DataFrame:
    """Return the sums of some columns over each unit, such as a week, averaged over its runs.

    A sum is NaN if any hour of any run lacks its figure. If there are several training seeds,
    `value_run_0`, `value_run_1` and so on hold each one's sum of the column `value`.

    Args:
        hours: A study's table.
        unit: The columns that name a unit, and that index the result.
        columns: The columns to add up, of which one is `value`.
    """

    def means(keys: list[str]) -> pd.DataFrame:
        groups = hours.groupby(keys)
        is_whole = groups[columns].count().eq(groups.size(), axis=0)
        return groups[columns].sum().where(is_whole).div(groups["run"].nunique(), axis=0)

    if "training_run" not in hours or hours["training_run"].nunique() < 2:
        return means(unit)
    by_seed = means([*unit, "training_run"])["value"].unstack()
    return means(unit).join(by_seed.rename(columns=lambda n: f"{_SEED_VALUE}{n:.0f}"))


def values_by_seed(totals: pd.DataFrame) -> list[pd.Series]:
    """Return each training seed's column of `unit_totals`, or none if there is only one seed."""
    return [values for _, values in totals.filter(like=_SEED_VALUE).items() if values.notna().any()]


def _mean_interval(values: pd.Series, groups: pd.Series) -> tuple[float, float, float]:
    """Return the mean and the ends of a 95% bootstrap interval that resamples whole `groups`.

    With only one group, the ends are NaN.
    """
    sums = values.groupby(groups).agg(["sum", "count"]).query("count > 0").to_numpy(float)
    return ratio_interval(sums[:, 0], sums[:, 1])


def seeds_column(half_widths: pd.Series) -> dict[str, list[str]]:
    """Return the column of intervals over training seeds, if any method has several seeds."""
    cells = ["" if np.isnan(width) else _number(width) for width in half_widths]
    return {"± over training seeds": cells} if any(cells) else {}


def uncovered_percent(runs: pd.DataFrame) -> float:
    """Return the mean share of the city without a link, or NaN if the runs do not state it."""
    return 100 * runs["uncovered"].mean() if "uncovered" in runs else np.nan


def uncovered_column(percent: pd.Series) -> dict[str, list[str]]:
    """Return the column of uncovered shares for a summary's text, if any method has one."""
    return {"uncovered %": [_number(one, 1) for one in percent]} if percent.notna().any() else {}


def replay_cells(runs: pd.DataFrame) -> dict[str, str]:
    """Return the cells of `REPLAY_CELLS` for one method's slot-level replays, if it has any.

    The mean delay and the throughput are over files, and the 95th percentile is a mean over
    replays.
    """
    if "late_files" not in runs:
        return {}
    late, delivered = runs["late_files"], runs["delivered_files"]

    def over(files: pd.Series, values: pd.Series) -> float:
        return (values * files).sum() / (files.sum(skipna=False) or np.nan)

    figures = (
        _number(runs["replay_power_w"].mean(skipna=False), 1),
        _number(100 * over(late + delivered, late / (late + delivered))),
        _number(over(delivered, runs["delay_ms"]), 1),
        _number(runs["delay_p95_ms"].mean(), 1),
        _number(over(late + delivered, runs["upt_mbps"]), 0),
    )
    return dict(zip(REPLAY_CELLS, figures, strict=True))


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each objective and method, with gaps in percent over the served runs."""
    rows = []
    for (objective, method), runs in table.groupby(["objective", "method"], sort=False):
        # Hours that were played in a row hang together, so they are resampled as one.
        unit = "city_seed" if runs["run"].duplicated().any() else "instance"
        instances = runs.groupby(["source", unit, "demand_mbps"], dropna=False).ngroup()
        row = {"objective": objective, "method": method, "runs": len(runs)}
        row["served"] = 100 * runs["served"].mean()
        for column in ("gap", "bound_gap"):
            names = (column, f"{column}_low", f"{column}_high")
            row |= dict(zip(names, _mean_interval(100 * runs[column], instances), strict=True))
            row[f"{column}_runs"] = runs[column].count()
        by_seed = runs["gap"].groupby(runs.get("training_run", runs["method"]))
        row["over_seeds"] = t_half_width(100 * by_seed.mean())
        row["uncovered"] = uncovered_percent(runs[runs["served"].astype(bool)])
        row["proved"] = int(runs["status"].isin(["optimal", "infeasible"]).sum())
        row["failed"] = int(runs["status"].isin(FAILED).sum())
        row["median_s"] = (
            runs["runtime_s"].dropna().median() if row["failed"] < len(runs) else np.nan
        )
        rows.append(row | replay_cells(runs))
    return pd.DataFrame(rows).sort_values("objective", kind="stable")


def _number(value: float, digits: int = 2) -> str:
    return "n/a" if pd.isna(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def with_interval(mean: float, low: float, high: float, digits: int = 2) -> str:
    """Format a figure as "mean [low, high]", or as the mean alone if it has no interval."""
    spread = "" if np.isnan(low) else f" [{_number(low, digits)}, {_number(high, digits)}]"
    return _number(mean, digits) + spread


def summary_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `summarise`, with each cell as text."""
    summary = summarise(table)

    def cells_of(column: str) -> list[str]:
        cells = []
        keys = [column, f"{column}_low", f"{column}_high", f"{column}_runs", "gap_runs"]
        for mean, low, high, runs, served in summary[keys].to_numpy():
            few = f" in {runs:.0f} runs" if runs < served else ""  # the rest have no bound
            cells.append("n/a" if np.isnan(mean) else with_interval(mean, low, high) + few)
        return cells

    return pd.DataFrame(
        {
            "objective": summary["objective"],
            "method": summary["method"],
            "runs": summary["runs"],
            "served %": [_number(share, 1) for share in summary["served"]],
            "gap to best %": cells_of("gap"),
            **seeds_column(summary["over_seeds"]),
            "gap to bound %": cells_of("bound_gap"),
            **uncovered_column(summary["uncovered"]),
            **summary.filter(REPLAY_CELLS),
            "proved": summary["proved"],
            "failed": summary["failed"],
            "median s": [_number(seconds, 3) for seconds in summary["median_s"]],
        }
    ).astype(str)


def small_instances(table: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's optimality table: each method's gap to proved optima with a few UEs."""
    small = table[table["ues"].between(1, SMALL_UES) & (table["seed"] == table["seed"].iloc[0])]
    rows = []
    keys = ["objective", "source", "instance", "demand_mbps"]
    for (objective, source, instance, demand), runs in small.groupby(keys, dropna=False):
        if (runs["status"] == "optimal").any():
            at = "" if pd.isna(demand) or objective == "throughput" else f", {demand:g} Mbps"
            row = {"objective": objective, "instance": f"{source} {instance}{at}"}
            row |= {"UEs": str(runs["ues"].iloc[0]), "optimum": _number(runs["best_value"].iloc[0])}
            for run in runs.itertuples():
                row[f"{run.method} gap %"] = _number(100 * run.gap, 1) if run.served else run.status
            rows.append(row)
    return pd.DataFrame(rows).fillna("")
