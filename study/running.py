"""The one runner of studies and benchmark tracks: it makes the missing runs, and tabulates all."""

import itertools
import logging
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from iabgym.agents.common.checkpoint import SHIPPED, checkpoint_path, read_checkpoint
from iabgym.agents.controlling import checkpoint_used
from iabgym.agents.sleeping import sleep_controller
from iabgym.agents.solver.solving import agent_for
from iabgym.baselines.registry import controllers
from iabgym.baselines.result import gap
from iabgym.baselines.solving import check_solver
from iabgym.envs import SleepEnv
from iabgym.errors import InputError, located
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.folders import check_release, held, resumable
from iabgym.io.tables import write_csv
from iabgym.io.text import PathLike, check_writable, write_atomic
from iabgym.kernels.evaluate import TOTALS
from iabgym.plumbing.progress import progress_bar
from iabgym.plumbing.workers import run_tasks
from iabgym.scenarios import SPLITS, generate
from iabgym.scoring import Objective
from iabgym.study.benchmark import load_benchmark
from iabgym.study.config import BENCHMARK, ORACLES, Method, Study, adds_methods, load_study
from iabgym.study.disclosure import check_learnt_before, disclosure, earlier_disclosure
from iabgym.study.guard import run_guarded
from iabgym.study.own_agents import load_agent_function, settings_asked_by, within_rules
from iabgym.study.slots import REPLAYED
from iabgym.study.tasks import MAX_TASKS, Case, Task, cases_of, methods_of, tasks_of, ue_counts

CASE = ["objective", "source", "instance", "demand_mbps"]  # what rows of one instance share
_FIGURES = ["value", "bound", "runtime_s", *TOTALS, "woken_radios", "energy_wh", "setup_s"]
_FIGURES += ["uncovered"]


def run_study(
    config: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    methods: list[Any] | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study, write `results.csv` and the report, and return the table of results.

    The same call resumes a killed study. With more methods, it runs only those. A user's agent,
    solver or controller starts afresh, as its weights may have changed unseen.

    Args:
        config: A shipped study's name, or a YAML file.
        out: The study's folder.
        settings: Keys that override the config.
        methods: More methods, written as in the config.
        jobs: Local processes.
        cluster: A Dask scheduler's address, to use in place of local processes.
        resume: Whether to keep the finished runs of users' methods too.
        report: Whether to draw figures and write the report.
        progress: Whether to show progress on stderr.

    Returns:
        The table of `results.csv`, with a row for each hour of each run.

    Raises:
        InputError: The config is wrong, or `out` holds a study with another config, code or data,
            or another release's study that would need more runs.
    """
    study = load_study(config, settings, methods)
    how: dict[str, Any] = {"jobs": jobs, "cluster": cluster, "resume": resume, "progress": progress}
    table = play_study(study, config, cases_of(study), out, **how)
    if study.play != "ahead":
        table = _with_gaps(study, table).drop(columns="on_steps")
    results = table.drop(columns="trace")
    with held(out):
        write_rows(Path(out, "results.csv"), results)
        if report:
            from iabgym.study.report import write_report

            write_report(table, Path(out), study.unserved_share)
    return results


def write_rows(path: Path, table: pd.DataFrame) -> None:
    """Write a table of results as a CSV file, with its format's version."""
    stamped = table.assign(format_version=1).astype(object)
    write_csv(path, stamped.where(stamped.notna(), None).to_dict("records"))


def play_study(
    study: Study,
    name: PathLike,
    cases: Iterable[Case],
    out: PathLike,
    *,
    jobs: int = 1,
    cluster: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study's methods on `cases`, and return a row for each hour of each run.

    Each run is stored in the folder `out` as it ends, and only those that it lacks are made. Errors
    are reported under the study's `name`. The other arguments are those of `run_study`.
    """
    with located(name):
        if len(cases := list(itertools.islice(cases, MAX_TASKS + 1))) > MAX_TASKS:
            raise InputError(f"a study needs from 1 to {MAX_TASKS:,} runs")
        methods = methods_of(study, cases)
        _check_methods(study, methods)
        tasks = tasks_of(study, cases)
        for task in tasks:
            check_learnt_before(task)
        for scenario in study.scenarios if study.coverage else ():  # it may have too few spots
            generate(scenario, 0, city_seed=SPLITS[study.split][0], coverage=study.coverage)
    with resumable(out, "study", study, _inputs(study, cases, methods), adds_methods) as folder:
        runs = folder / "runs"
        missing = runs_to_make(folder, {task.key: task.method for task in tasks}, resume)
        todo = {task.key: task for task in tasks if task.key in missing}
        kept = len(tasks) - len(todo)
        with progress_bar("study", len(tasks), progress) as update:
            finished = run_tasks(run_guarded, list(todo.values()), jobs, cluster, threads=True)
            for done, (key, rows) in enumerate(finished, kept + 1):
                run = stamp("run") | {"hours": rows}
                run |= {"disclosure": disclosure(todo[key])} if study.play == "ahead" else {}
                write_atomic(runs / f"{key}.json", dump_json(run))
                update(done)
        return _gather(study, tasks, runs)


def read_run(path: Path) -> dict[str, Any]:
    """Return a run's file: its `hours`, each with its figures and plan, and any `disclosure`."""
    data = read_json(path)
    with located(path):
        return unstamp(data, "run")


def runs_to_make(folder: Path, methods: Mapping[str, Method], resume: bool) -> set[str]:
    """Return the keys of the runs in `methods` that a study's locked folder must still make.

    Those are the runs that are not stored and, unless `resume` is set, all runs of a user's code.
    Stored runs among these first move to `earlier/N`, so that none is lost, and none is mixed with
    new results if the study is stopped again.

    Raises:
        Occupied: Runs are needed, but another release began the folder.
    """
    log = logging.getLogger("iabgym").info
    stored = {name for name in methods if (folder / "runs" / f"{name}.json").exists()}
    doubtful = {name for name in stored if methods[name].may_change_unseen and not resume}
    if needed := methods.keys() - stored | doubtful:
        check_release(folder)
    if doubtful:
        places = (folder / "earlier" / str(n) for n in itertools.count(1))
        earlier = next(place for place in places if not place.exists())
        check_writable(earlier / "results.csv")
        earlier.mkdir((folder / "runs").stat().st_mode & 0o777, parents=True)
        if (folder / "results.csv").exists():
            shutil.copy(folder / "results.csv", earlier)
        for name in doubtful:
            (folder / "runs" / f"{name}.json").replace(earlier / f"{name}.json")
        log(
            f"your own code starts afresh without --resume; {len(doubtful)} of its runs "
            f"moved to {earlier}"
        )
    if kept := len(methods) - len(needed):
        log(f"{folder} holds {kept} of {len(methods)} runs already")
    return needed


def _check_methods(study: Study, methods: Sequence[Method]) -> None:
    """Raise InputError, before any long work, if a method would fail in every run."""
    for method in (run for one in methods for run in one.training_runs or [one]):
        with located(f"method {method.name!r}"):
            if study.play == "slots":
                _check_sleeper(method)
                continue
            if method.agent is not None:
                asked = settings_asked_by(str(method.agent), method.options)
                for objective in study.objectives if study.benchmark_rules else ():
                    task = {"objective": objective, "ahead": study.play == "ahead"}
                    within_rules(asked, study.dynamics.model_dump() | task)
                continue
            solver, options = method.call
            if study.play == "ahead":
                if solver not in ORACLES:
                    controllers.checked(solver, options)
                checkpoint_used(solver, options)
                continue
            check_solver(solver, options)
            if solver == "policy":
                _check_checkpoint(options, set(study.objectives) & set(method.objectives))


def _check_sleeper(method: Method) -> None:
    """Raise InputError unless the method is an agent or a controller of `Sleep-v0`."""
    if method.agent:
        load_agent_function(str(method.agent))
    else:
        sleep_controller(method.call[0], SleepEnv(), **method.call[1])


def _check_checkpoint(options: dict[str, Any], objectives: set[Objective]) -> None:
    """Raise InputError unless the `policy` solver's checkpoint loads and suits these objectives."""
    if (source := options.get("checkpoint", SHIPPED)) == SHIPPED:
        return
    objective = read_checkpoint(checkpoint_path(source, "energy")).description.objective
    if other := objectives - {objective}:
        raise InputError(
            f"{source}: trained for {objective}, not {other.pop()}; "
            f"give its method `objectives: [{objective}]`"
        )
    agent_for(source, objective, options.get("policy_class"))


def _inputs(study: Study, cases: Sequence[Case], methods: Sequence[Method]) -> list[Path]:
    """Return the files that the results depend on, so that no study resumes after one changed."""
    files = [path for scenario in study.scenarios for path in scenario.files]
    files += dict.fromkeys(case.file for case in cases if case.file)
    return files + [path for method in methods for path in method.files]


def _gather(study: Study, tasks: list[Task], runs: Path) -> pd.DataFrame:
    """Read every task's stored run into one table, with a row for each hour."""
    rows, numeric = [], [*_FIGURES, *(REPLAYED if tasks[0].case.replay else ())]
    for task in tasks:
        case, run = task.case, read_run(runs / f"{task.key}.json")
        ahead: dict[str, Any] = {}
        if study.play == "ahead":
            ahead = {"week": case.week, "price_wh": case.price_wh}
            ahead["sees_the_hour"] = task.method.controller in ORACLES
            ahead |= {"monday": str(case.monday)} if case.monday else {}
            ahead |= run.get("disclosure") or earlier_disclosure(task)
        for hour, ues, figures in zip(case.hours, ue_counts(case), run["hours"], strict=True):
            rows.append(
                {
                    "method": task.method.name,
                    "objective": task.objective,
                    "source": case.source,
                    "instance": case.name or f"city{case.seed}-hour{hour}",
                    "city_seed": case.seed,
                    "hour": hour,
                    "demand_mbps": case.demand_mbps,
                    "ues": ues,
                    "seed": task.seed,
                    "time_limit_s": task.time_limit,
                    "run": task.key,
                }
                | ahead
                | {"on_steps": figures.get("on_steps", True)}
                | ({} if task.training_run is None else {"training_run": task.training_run})
                | {
                    key: figures.get(key)
                    for key in ("status", "served", *numeric, "error", "trace")
                }
            )
    numbers = dict.fromkeys([*numeric, "demand_mbps"], float)
    table = pd.DataFrame(rows).astype(numbers | {"city_seed": "Int64", "hour": "Int64"})
    if study.play == "ahead":
        return table.drop(columns=["bound", "on_steps"]).rename(columns={"value": "cost_wh"})
    return table


def _with_gaps(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """Add each instance's best value and bound over all methods, and each row's gaps to them."""
    sign = table["objective"].map({"energy": 1, "throughput": -1})
    cases = [table[key] for key in CASE]
    value, bound = sign * table["value"], sign * table["bound"]
    # Where any plan may lie between the steps, a bound on the steps does not hold for all.
    between = study.is_continuous | ~table["on_steps"].groupby(cases, dropna=False).transform("all")
    on_steps = [method.name for method in study.methods if not method.options.get("continuous")]
    bound = bound.mask(between & table["method"].isin(on_steps))
    if BENCHMARK in study.instances and not (study.demands_mbps or study.is_continuous):
        known = {case.name: case for case in load_benchmark("v1")}
        for row in table[table["source"] == BENCHMARK].itertuples():
            case, i = known[row.instance], row.Index
            value[i] = min(sign[i] * case.value[row.objective], value[i])
            bound[i] = max(sign[i] * case.bound[row.objective], bound[i])
    table["best_value"] = sign * value.groupby(cases, dropna=False).transform("min")
    table["best_bound"] = sign * bound.groupby(cases, dropna=False).transform("max")
    for column, best in (("gap", "best_value"), ("bound_gap", "best_bound")):
        gaps = map(gap, table["objective"], table["value"], table[best])
        table[column] = pd.Series(list(gaps), dtype=float)
    if study.dynamics.wake_cost_wh:
        # Hours trade against each other, so each row carries the gap of its whole stretch.
        energy = table["objective"] == "energy"
        total = table.groupby("run")["value"].transform(lambda values: values.sum(skipna=False))
        weeks = [table[key] for key in ("objective", "source", "city_seed", "demand_mbps")]
        best = total.groupby(weeks, dropna=False).transform("min")
        table.loc[energy, "gap"] = (total / best - 1)[energy]
    return table
