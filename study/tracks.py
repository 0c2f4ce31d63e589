"""A method on a track of the benchmark, and its row beside those that ship with iabgym."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iabgym.baselines.result import gap
from iabgym.envs.settings import Dynamics
from iabgym.errors import InputError, located, quoted, unknown, warn
from iabgym.intervals import ratio_interval, t_half_width
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.folders import resumable
from iabgym.io.json_files import plan_from_dict, read_plan
from iabgym.io.text import write_atomic
from iabgym.plan import Plan, off_steps
from iabgym.plumbing.progress import progress_bar
from iabgym.records import Record, parse
from iabgym.scenarios import SPLITS, load_scenario
from iabgym.scenarios.recording import recording_of
from iabgym.scoring import Objective, score
from iabgym.study.ahead import awake_energy_wh, data_seen, prepared_s, pretrained_s
from iabgym.study.benchmark import V2_FOLDER, BenchmarkCase, case_names, is_frozen, load_benchmark
from iabgym.study.config import Method, Study, load_study
from iabgym.study.guard import run_guarded
from iabgym.study.running import check_methods, play_study, runs_to_make
from iabgym.study.summary import seeds_column, with_interval
from iabgym.study.tasks import Case, Task, edition_of

# The study behind each track that plans ahead.
STUDIES = {"ahead": "v2-ahead", "recorded": "recorded", "failures": "failures", "scale": "scale"}
# For one case, or one hour.
TIME_LIMIT_S = {"districts": 20, "cities": 30, "nr": 20} | dict.fromkeys(STUDIES, 1)
# A week is unusual if its load differs from that of the four before it by more than this factor.
UNUSUAL_LOAD = 1.25
SHIPPED_ROWS = V2_FOLDER / "rows.csv"
_YARDSTICK = "timetable"
# The part of a week's name that says in which column of its track's table the week counts.
_COLUMN_IN_CASE = {
    "ahead": r"^(.*)-crowds",
    "recorded": r"/(.*)",
    "failures": r"/(city\d+)",
    "scale": r"^(\w+)",
}
# With several training seeds, a row's value is their mean, and these columns hold each one's.
_RUN_VALUE = "value_run_"

Row = dict[str, Any]  # of one method and case


def chosen(track: str, only: Sequence[str] = ()) -> tuple[list[str], list[BenchmarkCase]]:
    """Return the track's names that contain a text of `only`, and the cases of those names.

    The tracks that plan ahead have no cases. Their names are "scenario/city" or else dates.

    Raises:
        InputError: The track is unknown, or one of the texts chooses nothing.
    """
    if track not in TIME_LIMIT_S:
        raise unknown("track", track, TIME_LIMIT_S)
    cases = [c for c in load_benchmark("nr" if track == "nr" else "v2") if c.track == track]
    known = [case.name for case in cases]
    if track in STUDIES:
        study = load_study(STUDIES[track])
        seeds = SPLITS[study.split][: study.cities]
        cities = [_city_name(one.name, seed) for one in study.scenarios for seed in seeds]
        known = list(study.dates) or cities
    found: set[str] = set()
    for text in only or [""]:
        by_scenario = [name for name in known if text in name.partition("/")[0]]
        if not (matches := by_scenario or [name for name in known if text in name]):
            raise InputError(f"no name holds {quoted(text)}; the track has {', '.join(known)}")
        found.update(matches)
    names = [name for name in known if name in found]
    return names, [case for case in cases if case.name in names]


def _city_name(scenario: str, seed: int | None) -> str:
    return f"{scenario}/city{seed}"


def row_of(case: BenchmarkCase, objective: Objective, method: str, plan: Plan | None) -> Row:
    """Score a plan, and return the method's row for the case. Without a plan it has no value.

    Raises:
        InputError: A power lies between the steps.
    """
    if plan is not None and (broken := off_steps(case.instance, plan)):
        raise InputError(f"against the rules: {broken}")
    value = None if plan is None else score(case.instance, plan).value(objective)
    where = {"track": case.track, "objective": objective, "case": case.name}
    return where | {"method": method, "value": value, "runtime_s": None, "frozen": is_frozen(case)}


def solved(
    case: BenchmarkCase, objective: Objective, method: Method, edition: int | None = None
) -> tuple[Row, Plan | None]:
    """Run a method on a case as a study would, in a process of its own.

    Args:
        case: A case of a track that solves an hour.
        objective: What the method optimises.
        method: A solver, a checkpoint or an agent. With several training seeds, the case counts
            as served only if all of them serve it, and its value is their mean.
        edition: From `edition_of`, to let several cases share one process.

    Returns:
        The row, and the plan of the first training seed. There is no plan if the method failed,
        hung or broke a rule.

    Raises:
        InputError: The method cannot be loaded, or asks for something that is against the rules.
    """
    if method.options.get("continuous"):
        raise InputError("continuous power is against the rules: the benchmark is on the steps")
    if method.placeholders:
        raise InputError("{scenario} and {city} are for the tracks that plan ahead")
    rules: dict[str, Any] = {"steps_only": True, "benchmark_rules": True}
    check_methods(
        Study(methods=(method,), objectives=(objective,), instances=(case.name,), **rules)
    )
    hour = Case(case.track, None, case.name, replace(case.instance, buildings=()), **rules)
    limit_s = method.time_limit or TIME_LIMIT_S[case.track]
    edition = edition_of([method]) if edition is None else edition
    (row, plan), *others = [
        _solved_once(case, Task(run, objective, hour, 0, limit_s, Dynamics(), edition))
        for run in method.training_runs or [method]
    ]
    if others:
        runs = [row, *(other for other, _ in others)]
        for key in ("value", "runtime_s"):
            figures = [run[key] for run in runs]
            row = row | {key: None if None in figures else float(np.mean(figures))}
        row |= _run_values([run["value"] for run in runs])
    return row, plan


def _solved_once(case: BenchmarkCase, task: Task) -> tuple[Row, Plan | None]:
    method, objective, (_, [run]) = task.method, task.objective, run_guarded(task)
    if failed := run["status"] in ("crashed", "overran"):
        cause = run.get("error") or f"{run['runtime_s']:.1f} s"
        warn(f"{method.name} {run['status']} on {case.name}: {cause}")
    plan = None if failed else plan_from_dict(run["plan"])
    figures = {key: run.get(key) for key in ("runtime_s", "bound")}
    return row_of(case, objective, method.name, plan) | figures, plan


class _Plans(Record):
    plans: dict[str, dict[str, Any]]


def scored(
    cases: Sequence[BenchmarkCase], objective: Objective, source: Path, name: str
) -> Iterator[Row]:
    """Yield a row for each case, from the stored plans of the method called `name`.

    `source` is a file of plans by case, or a folder of plan files named as the cases.
    """
    if source.is_dir():
        plans = {path.stem: read_plan(path) for path in sorted(source.glob("*.json"))}
    else:
        data, plans = read_json(source), {}
        with located(source):
            for key, plan in parse(_Plans, unstamp(data, "plans")).plans.items():
                with located(f"plans.{key}"):
                    plans[key] = plan_from_dict(stamp("plan") | plan)
    with located(source):
        known = case_names()
        if strays := [key for key in plans if key not in known]:
            raise unknown("case", strays[0], known)
        if missing := [case.name for case in cases if case.name not in plans]:
            warn(f"{source}: no plan for {quoted(missing)}, which count as not served")
        for case in cases:
            with located(case.name):
                yield row_of(case, objective, name, plans.get(case.name))


def all_solved(
    cases: Sequence[BenchmarkCase],
    objective: Objective,
    method: Method,
    folder: Path,
    resume: bool,
    progress: bool,
) -> list[Row]:
    """Return the rows of `solved` for these cases. `folder` keeps them, so that it can resume."""
    names = tuple(case.name for case in cases)
    study = Study(methods=(method,), objectives=(objective,), instances=names)
    with located(f"method {method.name!r}"):
        files, edition = method.files, edition_of([method])
    rows = []
    with (
        resumable(folder, "study", study, files),
        progress_bar("cases", len(cases), progress) as update,
    ):
        missing = runs_to_make(folder, dict.fromkeys(names, method), resume)
        for case in cases:
            path = folder / "runs" / f"{case.name}.json"
            if case.name in missing:
                row, _ = solved(case, objective, method, edition)
                write_atomic(path, dump_json(stamp("run") | {"hours": [row]}))
            data = read_json(path)
            with located(path):
                rows += unstamp(data, "run")["hours"]
            update(len(rows))
    return rows


def controlled(
    track: str,
    names: Sequence[str],
    method: Method,
    folder: Path,
    jobs: int,
    resume: bool,
    progress: bool,
) -> list[Row]:
    """Run a method on the named parts of a track that plans ahead; return a row for each week.

    `folder` keeps the weeks that are done, so that it can resume.
    """
    settings = {
        "methods": [method.model_dump(mode="json", exclude_defaults=True)],
        "time_limit": TIME_LIMIT_S[track],
        "benchmark_rules": True,
    }

    def wanted(case: Case) -> bool:
        return str(case.monday or _city_name(case.source, case.seed)) in names

    study = load_study(STUDIES[track], settings)
    hours = play_study(
        study, STUDIES[track], folder, wanted=wanted, jobs=jobs, resume=resume, progress=progress
    )
    for error in hours["error"].dropna().unique():
        warn(f"{method.name} failed: {error}")
    if "trained_in" in hours:
        hours["method"] += " (trained in another city)"
    return weeks_of(track, hours)


def weeks_of(track: str, hours: pd.DataFrame) -> list[Row]:
    """Return a row for each method and week of a study. A week with a failed hour has no cost."""
    return [
        {
            "track": track,
            "objective": "energy",
            "case": _week_name(played.iloc[0]),
            "method": method,
            "value": _week_wh(played["cost_wh"], played),
            "runtime_s": played["runtime_s"].mean(),
            "ues": played["ues"].sum(),
            "unserved_ues": played["unserved_ues"].sum(skipna=False),
            "awake_energy_wh": _week_wh(awake_energy_wh(played), played),
            "data": data_seen(played),
            "prepared_s": prepared_s(played),
            "pretrained_s": pretrained_s(played),
        }
        | _run_values(_cost_of_each_run_wh(played))
        for (method, *_), played in hours.groupby(
            ["method", "source", "city_seed", "week"], sort=False
        )
    ]


def _cost_of_each_run_wh(week: pd.DataFrame) -> list[float | None]:
    """Return a week's cost under each training seed, or an empty list if none are numbered."""
    runs = week.groupby("training_run")["cost_wh"] if "training_run" in week else ()
    return [_week_wh(wh, week) for _, wh in runs]


def _week_wh(hourly_wh: pd.Series, week: pd.DataFrame) -> float | None:
    """Return a week's sum, as a mean over its runs, or None if an hour has failed."""
    return None if hourly_wh.hasnans else hourly_wh.mean() * week["hour"].nunique()


def _run_values(values: Sequence[float | None]) -> Row:
    """Return a column for each training seed's value, or none if there is only one seed."""
    return {f"{_RUN_VALUE}{n}": value for n, value in enumerate(values)} if len(values) > 1 else {}


def _values_by_run(rows: pd.DataFrame) -> list[pd.Series]:
    """Return the cases' values under each training seed, or an empty list if there is only one."""
    return [values for _, values in rows.filter(like=_RUN_VALUE).items() if values.notna().any()]


def _week_name(hour: pd.Series) -> str:
    """Return the name of an hour's week, whose parts are joined by slashes.

    `--only` chooses by all but the last, and `_COLUMN_IN_CASE` finds the table's column in it.
    """
    if "monday" not in hour:
        return f"{_city_name(hour['source'], hour['city_seed'])}/week{hour['week']}"
    record = recording_of(load_scenario(hour["source"]))
    assert record
    ratio = record.load_over_history(record.monday_of(hour["week"]))
    return f"{hour['monday']}/{'unusual' if max(ratio, 1 / ratio) > UNUSUAL_LOAD else 'ordinary'}"


def table_of(
    track: str,
    objective: Objective,
    names: Sequence[str],
    cases: Sequence[BenchmarkCase],
    own: list[Row],
) -> pd.DataFrame:
    """Return a track's table as text: the shipped methods on these cases, and then `own` rows."""
    rows = pd.read_csv(SHIPPED_ROWS).query("track == @track and objective == @objective")
    rows = rows[rows["case"].str.rsplit("/", n=1).str[0].isin(names)]
    groups = [runs for _, runs in rows.groupby("method", sort=False)]
    groups += [pd.DataFrame(own).astype({"value": float, "runtime_s": float})] if own else []
    cells_of = _week_cells(track, rows) if track in STUDIES else _case_cells(cases, objective)
    table = pd.DataFrame([{"method": runs["method"].iloc[0]} | cells_of(runs) for runs in groups])
    over_seeds = seeds_column(table.pop("over_seeds"))
    return table.assign(**over_seeds)


def _figure(value: float, spec: str) -> str:
    return "n/a" if np.isnan(value) else format(value, spec)


def _case_cells(
    cases: Sequence[BenchmarkCase], objective: Objective
) -> Callable[[pd.DataFrame], Row]:
    """Return a function from a method's rows to its cells, for a track that solves an hour."""
    by_name = {case.name: case for case in cases}

    def cells(runs: pd.DataFrame) -> Row:
        served = runs.dropna(subset="value")
        judged = served[served["frozen"]] if "frozen" in served else served
        found = list(zip(judged["value"], map(by_name.__getitem__, judged["case"]), strict=True))
        to_best = pd.Series([gap(objective, v, c.value[objective]) for v, c in found], dtype=float)
        to_bound = pd.Series([gap(objective, v, c.bound[objective]) for v, c in found], dtype=float)
        best = [case.value[objective] for _, case in found]
        each_run = [
            100 * pd.Series(map(partial(gap, objective), values, best), dtype=float).mean()
            for values in _values_by_run(judged)
        ]
        few = f" on {len(judged)}" * (0 < len(judged) < len(served))
        return {
            "served": f"{len(served)} of {len(runs)}",
            "gap to bound %": _figure(100 * to_bound.mean(), "z.2f") + few,
            "gap to our best %": _figure(100 * to_best.mean(), "z.2f"),
            "worst %": _figure(100 * to_best.max(), "z.2f"),
            "mean s": _figure(runs["runtime_s"].mean(), ".2f"),
            "over_seeds": t_half_width(each_run),
        }

    return cells


def _week_cells(track: str, shipped: pd.DataFrame) -> Callable[[pd.DataFrame], Row]:
    """Return a function from a method's rows to its cells, for a track that plans ahead."""
    yardstick_wh = shipped[shipped["method"] == _YARDSTICK].set_index("case")["value"]

    def cells(weeks: pd.DataFrame) -> Row:
        column = weeks["case"].str.extract(_COLUMN_IN_CASE[track], expand=False)
        by_column = weeks.groupby(column, sort=False)["value"]
        theirs = yardstick_wh[weeks["case"]].to_numpy()
        saved = ratio_interval(100 * (theirs - weeks["value"].to_numpy()), theirs)
        unserved = weeks["unserved_ues"].sum(skipna=False)
        each_run = [100 * wh.sum(skipna=False) / theirs.sum() for wh in _values_by_run(weeks)]
        return {name: _figure(wh.mean(skipna=False), ",.0f") for name, wh in by_column} | {
            "cost Wh": _figure(weeks["value"].mean(skipna=False), ",.0f"),
            "awake energy Wh": _figure(
                weeks["awake_energy_wh"].astype(float).mean(skipna=False), ",.0f"
            ),
            f"below {_YARDSTICK} %": with_interval(*saved, digits=1),
            "unserved %": _figure(100 * unserved / weeks["ues"].sum(), ".2f"),
            "ms an hour": _figure(1000 * weeks["runtime_s"].mean(), ".1f"),
            "data seen": data_seen(weeks),
            "prepared s": _figure(weeks["prepared_s"].max(), ".0f"),
            "pre-trained s": _figure(weeks["pretrained_s"].max(), ".0f"),
            "over_seeds": t_half_width(each_run),
        }

    return cells
