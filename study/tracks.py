"""A method on a track of benchmark v2, and its row beside those that ship with iabgym."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.errors import InputError, located, quoted, unknown, warn
from iabgym.io.documents import read_json, stamp, unstamp
from iabgym.io.json_files import plan_from_dict, read_plan
from iabgym.plan import Plan
from iabgym.records import Record, parse
from iabgym.scenarios import CROWD_SCENARIOS
from iabgym.scoring import Objective, score
from iabgym.study.benchmark import V2_FOLDER, BenchmarkCase, load_benchmark
from iabgym.study.config import Method
from iabgym.study.guard import allowed_s
from iabgym.study.running import run_study
from iabgym.study.summary import ratio_interval, with_interval

AHEAD = "ahead"
TIME_LIMIT_S = {"districts": 20, "cities": 30, AHEAD: 1}  # for one case, or one hour
SHIPPED_ROWS = V2_FOLDER / "rows.csv"
_YARDSTICK = "timetable"

Row = dict[str, Any]  # of one method and case


def names_of(track: str, only: Sequence[str] = ()) -> list[str]:
    """A track's cases, or scenarios for planning ahead, whose names hold a text of `only`."""
    if track not in TIME_LIMIT_S:
        raise unknown("track", track, TIME_LIMIT_S)
    names = CROWD_SCENARIOS if track == AHEAD else [c.name for c in cases_of() if c.track == track]
    if not (chosen := [name for name in names if any(part in name for part in only or [""])]):
        raise InputError(f"no name holds {quoted(only[0])}; the track has {', '.join(names)}")
    return chosen


def cases_of(names: Sequence[str] | None = None) -> list[BenchmarkCase]:
    return [case for case in load_benchmark("v2") if names is None or case.name in names]


def row_of(case: BenchmarkCase, objective: Objective, method: str, plan: Plan | None) -> Row:
    value = None if plan is None else score(case.instance, plan).value(objective)
    where = {"track": case.track, "objective": objective, "case": case.name}
    return where | {"method": method, "value": value, "runtime_s": None}


def solved(case: BenchmarkCase, objective: Objective, method: Method) -> tuple[Row, Plan | None]:
    """A solver that raises, or overruns as in a study, has no plan."""
    (solver, options), instance = method.call, case.instance
    limit_s = method.time_limit or TIME_LIMIT_S[case.track]
    try:
        result = solve(instance, solver, objective, limit_s, **options)
    except InputError:
        raise
    except Exception as error:
        warn(f"{method.name} crashed on {case.name}: {type(error).__name__}: {error}")
        return row_of(case, objective, method.name, None), None
    if result.interrupted:
        raise KeyboardInterrupt
    if overran := result.runtime_s > allowed_s(limit_s):
        warn(f"{method.name} overran on {case.name}: {result.runtime_s:.1f} s")
    plan = None if overran else result.plan
    return row_of(case, objective, method.name, plan) | {"runtime_s": result.runtime_s}, plan


class _Plans(Record):
    plans: dict[str, dict[str, Any]]


def scored(names: Sequence[str], objective: Objective, source: Path, name: str) -> Iterator[Row]:
    """`source` is a file of plans by case, or a folder of plan files named as the cases."""
    if source.is_dir():
        plans = {path.stem: read_plan(path) for path in sorted(source.glob("*.json"))}
    else:
        data, plans = read_json(source), {}
        with located(source):
            for key, plan in parse(_Plans, unstamp(data, "plans")).plans.items():
                with located(f"plans.{key}"):
                    plans[key] = plan_from_dict(stamp("plan") | plan)
    with located(source):
        known = [case.name for case in cases_of()]
        if strays := [key for key in plans if key not in known]:
            raise unknown("case", strays[0], known)
        if missing := [key for key in names if key not in plans]:
            warn(f"{source}: no plan for {quoted(missing)}, which count as not served")
        for case in cases_of(names):
            with located(case.name):
                yield row_of(case, objective, name, plans.get(case.name))


def controlled(names: Sequence[str], method: Method, jobs: int, progress: bool) -> list[Row]:
    own = {"methods": [method.model_dump(mode="json", exclude_defaults=True)]}
    settings = own | {"scenarios": list(names), "time_limit": TIME_LIMIT_S[AHEAD]}
    with tempfile.TemporaryDirectory() as out:
        hours = run_study("v2-ahead", out, settings, jobs=jobs, report=False, progress=progress)
    for error in hours["error"].dropna().unique():
        warn(f"{method.name} failed: {error}")
    return weeks_of(hours)


def weeks_of(hours: pd.DataFrame) -> list[Row]:
    """From the results of a study. A week with a failed hour has no cost."""
    return [
        {
            "track": AHEAD,
            "objective": "energy",
            "case": f"{source}/city{city}/week{week}",
            "method": method,
            "value": None
            if played["cost_wh"].hasnans
            else played["cost_wh"].mean() * played["hour"].nunique(),
            "runtime_s": played["runtime_s"].mean(),
            "ues": played["ues"].sum(),
            "unserved_ues": played["unserved_ues"].sum(),
        }
        for (method, source, city, week), played in hours.groupby(
            ["method", "source", "city_seed", "week"], sort=False
        )
    ]


def table_of(
    track: str, objective: Objective, names: Sequence[str], own: list[Row]
) -> pd.DataFrame:
    """The text of each cell: the shipped methods on these cases, and then the rows in `own`."""
    rows = pd.read_csv(SHIPPED_ROWS).query("track == @track and objective == @objective")
    rows = rows[rows["case"].str.split("/").str[0].isin(names)]
    groups = [runs for _, runs in rows.groupby("method", sort=False)]
    groups += [pd.DataFrame(own).astype({"value": float, "runtime_s": float})] if own else []
    cells_of = _week_cells(rows) if track == AHEAD else _case_cells(names, objective)
    return pd.DataFrame([{"method": runs["method"].iloc[0]} | cells_of(runs) for runs in groups])


def _figure(value: float, spec: str) -> str:
    return "n/a" if np.isnan(value) else format(value, spec)


def _case_cells(names: Sequence[str], objective: Objective) -> Callable[[pd.DataFrame], Row]:
    cases = {case.name: case for case in cases_of(names)}

    def cells(runs: pd.DataFrame) -> Row:
        served = runs.dropna(subset="value")
        found = list(zip(served["value"], map(cases.__getitem__, served["case"]), strict=True))
        to_best = pd.Series([gap(objective, v, c.value[objective]) for v, c in found], dtype=float)
        to_bound = pd.Series([gap(objective, v, c.bound[objective]) for v, c in found], dtype=float)
        return {
            "served": f"{len(served)} of {len(runs)}",
            "gap to best %": _figure(100 * to_best.mean(), "z.2f"),
            "worst %": _figure(100 * to_best.max(), "z.2f"),
            "gap to bound %": _figure(100 * to_bound.mean(), "z.2f"),
            "mean s": _figure(runs["runtime_s"].mean(), ".2f"),
        }

    return cells


def _week_cells(shipped: pd.DataFrame) -> Callable[[pd.DataFrame], Row]:
    yardstick_wh = shipped[shipped["method"] == _YARDSTICK].set_index("case")["value"]

    def cells(weeks: pd.DataFrame) -> Row:
        by_scenario = weeks.groupby(weeks["case"].str.partition("-crowds")[0], sort=False)["value"]
        theirs = yardstick_wh[weeks["case"]].to_numpy()
        saved = ratio_interval(100 * (theirs - weeks["value"].to_numpy()), theirs)
        return {name: _figure(wh.mean(skipna=False), ",.0f") for name, wh in by_scenario} | {
            f"below {_YARDSTICK} %": with_interval(*saved, digits=1),
            "unserved %": _figure(100 * weeks["unserved_ues"].sum() / weeks["ues"].sum(), ".2f"),
            "ms an hour": _figure(1000 * weeks["runtime_s"].mean(), ".1f"),
        }

    return cells
