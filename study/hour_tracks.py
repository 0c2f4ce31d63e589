"""The benchmark's tracks that solve an hour, and whose figures are gaps to known values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from iabgym.baselines.result import gap
from iabgym.errors import InputError, located, quoted, unknown, warn
from iabgym.intervals import t_half_width
from iabgym.io.documents import read_json, stamp, unstamp
from iabgym.io.folders import resumable
from iabgym.io.json_files import plan_from_dict, read_plan
from iabgym.plan import Plan, off_steps
from iabgym.records import Record, parse
from iabgym.scoring import Objective, score
from iabgym.study.benchmark import BenchmarkCase, case_names, load_benchmark
from iabgym.study.config import Method, Study
from iabgym.study.running import read_run
from iabgym.study.summary import unit_totals, values_by_seed
from iabgym.study.tasks import Case
from iabgym.study.tracks import Row, Track, cell

_RULES: dict[str, Any] = {"steps_only": True, "benchmark_rules": True}


class HourTrack(Track):
    """A track of frozen instances, each with its best-known plans and proved bounds."""

    entry_kinds = ("solver", "agent", "checkpoint", "plans")
    objectives = ("energy", "throughput")
    runs_side_by_side = False

    @cached_property
    def cases(self) -> dict[str, BenchmarkCase]:
        """The track's cases by name."""
        return {case.name: case for case in load_benchmark(self.name)}

    def names(self) -> list[str]:
        return list(self.cases)

    def study(
        self, method: Method, objective: Objective, names: Sequence[str]
    ) -> tuple[Study, list[Case]]:
        if method.options.get("continuous"):
            raise InputError("continuous power is against the rules: the benchmark is on the steps")
        if method.placeholders:
            raise InputError("{scenario} and {city} are for the tracks that plan ahead")
        study = _study_of(method, objective, names, time_limit=self.time_limit_s, **_RULES)
        instances = {name: replace(self.cases[name].instance, buildings=()) for name in names}
        return study, [Case(self.name, None, *named, **_RULES) for named in instances.items()]

    def run(
        self, method: Method, objective: Objective, names: Sequence[str], folder: Path, **how: Any
    ) -> list[Row]:
        """Run a method as `Track.run` does, or read the rows that a release up to 0.5.0 stored.

        Those releases kept each case's row in a file named after the case.
        """
        stored = [folder / "runs" / f"{name}.json" for name in names]
        if all(map(Path.exists, stored)) and (how.get("resume") or not method.may_change_unseen):
            with resumable(folder, "study", _study_of(method, objective, names), method.files):
                return [row for path in stored for row in read_run(path)["hours"]]
        return super().run(method, objective, names, folder, **how)

    def rows_of(self, hours: pd.DataFrame) -> list[Row]:
        unit = ["objective", "instance", "method"]
        totals = unit_totals(hours, unit, ["value", "runtime_s"])
        return [
            self._row(run.objective, run.instance, run.method)
            | {"bound": run.bound}
            | totals.loc[run.objective, run.instance, run.method].to_dict()
            for run in hours.drop_duplicates(unit).itertuples()
        ]

    def _row(self, objective: Objective, name: str, method: str) -> Row:
        """Return a method's row for the case of this name, as yet without figures."""
        where = {"track": self.name, "objective": objective, "case": name, "method": method}
        return where | {"value": None, "runtime_s": None, "frozen": self.cases[name].is_frozen}

    def scored(
        self, source: Path, method: str, objective: Objective, names: Sequence[str]
    ) -> Iterator[Row]:
        """Yield a method's row for each named case, from the plans that it has stored in `source`.

        Raises:
            InputError: A plan does not fit its case, or has a power between the steps.
        """
        plans = _read_plans(source)
        if missing := [name for name in names if name not in plans]:
            warn(f"{source}: no plan for {quoted(missing)}, which count as not served")
        for name in names:
            row, instance = self._row(objective, name, method), self.cases[name].instance
            if name in plans:
                with located(source), located(name):
                    if broken := off_steps(instance, plans[name]):
                        raise InputError(f"against the rules: {broken}")
                    row["value"] = score(instance, plans[name]).value(objective)
            yield row

    def cells(self, rows: pd.DataFrame, shipped: pd.DataFrame) -> Row:
        objective, served = rows["objective"].iloc[0], rows.dropna(subset="value")
        judged = served[served["frozen"]] if "frozen" in served else served
        best = [self.cases[name].value[objective] for name in judged["case"]]
        bounds = [self.cases[name].bound[objective] for name in judged["case"]]

        def gaps(values: pd.Series, known: list[float]) -> pd.Series:
            return 100 * pd.Series(map(partial(gap, objective), values, known), dtype=float)

        few = f" on {len(judged)}" * (0 < len(judged) < len(served))
        return {
            "served": f"{len(served)} of {len(rows)}",
            "gap to bound %": cell(gaps(judged["value"], bounds).mean(), "z.2f") + few,
            "gap to our best %": cell(gaps(judged["value"], best).mean(), "z.2f"),
            "worst %": cell(gaps(judged["value"], best).max(), "z.2f"),
            "mean s": cell(rows["runtime_s"].mean(), ".2f"),
            "over_seeds": t_half_width(gaps(one, best).mean() for one in values_by_seed(judged)),
        }


def _study_of(method: Method, objective: Objective, names: Sequence[str], **keys: Any) -> Study:
    return Study(methods=(method,), objectives=(objective,), instances=tuple(names), **keys)


class _Plans(Record):
    plans: dict[str, dict[str, Any]]


def _read_plans(source: Path) -> dict[str, Plan]:
    """Return the plans by case in a file of plans, or in a folder of files named as the cases."""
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
    return plans
