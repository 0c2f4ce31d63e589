"""A study cut into tasks: one method on one instance, or over one stretch of hours."""

import hashlib
import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from iabgym.envs.settings import Dynamics
from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.io.instances import SUFFIXES, read_instance
from iabgym.plan import Plan
from iabgym.scenarios import SPLITS, Scenario, load_scenario
from iabgym.scenarios.population import population_of, ue_count
from iabgym.scenarios.recording import recording_of, start_of
from iabgym.scoring import Objective
from iabgym.slots.settings import SlotSettings
from iabgym.study import benchmark
from iabgym.study.config import BENCHMARK, PLACEHOLDERS, Method, Study

MAX_TASKS = 1_000_000


@dataclass(frozen=True)
class Case:
    """What a method is run on: an instance, or hours of a scenario's city."""

    source: str
    demand_mbps: float | None
    name: str = ""
    instance: Instance | None = None
    file: Path | None = None  # of the instance, if it is the user's and so may change
    scenario: Scenario | None = None
    seed: int | None = None  # of the city and of its UEs
    hours: tuple[int | None, ...] = (None,)
    week: int | None = None  # when planning ahead: the seed of the UEs
    price_wh: float | None = None  # and the cost of an unserved one
    steps_only: bool = False  # the benchmark's rule: a power between the steps fails the run
    benchmark_rules: bool = False  # whether the benchmark's rules for agents hold
    coverage: int = 0  # how many coverage points a scenario's hour gets
    replay: SlotSettings | None = None  # of a slot-level replay of each hour's plan
    plan: Plan | None = None  # on the track `sleep`, where `seed` is that of the files

    @property
    def monday(self) -> date | None:
        """The date on which its week begins, if it plans ahead for recorded demand."""
        if self.week is None or not (self.scenario and (record := recording_of(self.scenario))):
            return None
        return record.date_of(record.monday_of(self.week))

    @property
    def placeholders(self) -> dict[str, str]:
        """The value of each placeholder that a method may use in this case."""
        price = None if self.price_wh is None else f"{self.price_wh:g}"
        values = zip(PLACEHOLDERS, (self.source, str(self.seed), self.monday, price), strict=True)
        return {key: str(value) for key, value in values if value is not None}


@dataclass(frozen=True)
class Task:
    """One run of a study: a method on a case, for one objective and one seed."""

    method: Method
    objective: Objective
    case: Case
    seed: int
    time_limit: float
    dynamics: Dynamics
    edition: int  # changes with the files of any method, so that no process keeps old code
    training_run: int | None = None  # the number of its training seed, if the method has several

    @property
    def key(self) -> str:
        """A hash that identifies the run within its study, and names its file."""
        case = self.case
        place = (case.source, case.name, case.demand_mbps, case.seed, case.hours)
        ahead = () if case.week is None else (case.week, case.price_wh)
        run = () if self.training_run is None else (self.method.trained,)
        text = repr((self.method.name, self.objective, place + ahead, self.seed, *run))
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def _edition_of(methods: Sequence[Method]) -> int:
    """Return a version number of the methods' code, by which outdated child processes are replaced.

    It changes with any of the methods' files. A user's code may read weights from files that we
    cannot know, so it gets a new number every time.
    """
    if any(method.may_change_unseen for method in methods):
        return time.time_ns()
    return hash(tuple(path.stat().st_mtime_ns for method in methods for path in method.files))


def methods_of(study: Study, cases: Sequence[Case]) -> tuple[Method, ...]:
    """Return the study's methods, with any placeholders such as `{city}` filled in for `cases`.

    A method with placeholders appears once for each distinct checkpoint or agent that results.
    """
    methods = [method for method in study.methods if not method.placeholders]
    for method in (method for method in study.methods if method.placeholders):
        filled = (method.filled_in(case.placeholders) for case in cases)
        methods += {one.trained: one for one in filled}.values()
    return tuple(methods)


def _with_headroom(method: Method, headroom: float) -> Method:
    """Return a solver with the study's headroom among its options, unless it has its own."""
    if headroom == 1 or method.agent:
        return method
    return method.model_copy(update={"options": {"headroom": headroom} | method.options})


def tasks_of(study: Study, cases: Iterable[Case] | None = None) -> list[Task]:
    """Return the runs of a study's methods on `cases`, or else on the cases of its config.

    Raises:
        InputError: There are no runs, or too many.
    """
    edition = _edition_of(study.methods)
    tasks = (
        Task(
            _with_headroom(variant, study.headroom),
            objective,
            case,
            seed,
            method.time_limit or study.time_limit,
            study.dynamics,
            edition,
            n if runs else None,
        )
        for case in (cases_of(study) if cases is None else cases)
        for objective, method, seed in itertools.product(
            study.objectives, study.methods, study.seeds
        )
        for local in [method.filled_in(case.placeholders)]
        for runs in [local.training_runs]
        for n, variant in enumerate(runs or [local])
        # Demands do not enter throughput, so it is run at the first alone.
        if objective in method.objectives
        and (objective == "energy" or case.demand_mbps in (None, *study.demands_mbps[:1]))
        and (method.max_ues is None or max(ue_counts(case)) <= method.max_ues)
    )
    listed = list(itertools.islice(tasks, MAX_TASKS + 1))
    if not 0 < len(listed) <= MAX_TASKS:
        raise InputError(f"a study needs from 1 to {MAX_TASKS:,} runs")
    return listed


def ue_counts(case: Case) -> list[int]:
    """Return the number of UEs in each of the case's hours, without building a city."""
    if case.scenario is None:
        return [len(case.instance.ues) if case.instance else 0]
    population, seed = population_of(case.scenario), case.seed if case.week is None else case.week
    monday = record.monday_of(seed or 0) if (record := recording_of(case.scenario)) else 0
    return [int(ue_count(population, seed or 0, monday + (hour or 0))) for hour in case.hours]


def _files_of(entry: str) -> list[Path]:
    """Return the instance files that an entry of a study's `instances` stands for."""
    place = benchmark.FOLDER if entry == BENCHMARK else Path(entry)
    if not place.is_dir():
        return [place]
    if not (paths := sorted(path for path in place.iterdir() if path.suffix in SUFFIXES)):
        raise InputError(f"{entry}: holds no .json or .npz instance")
    return paths


def _weeks_and_prices(study: Study, case: Case) -> Iterator[Case]:
    """Yield the case once for each week and each price of an unserved UE.

    Each city has weeks of its own, the first under the city's seed.
    """
    seeds = SPLITS[study.split]
    assert case.seed is not None and case.scenario
    first = seeds.index(case.seed)
    weeks = [seeds[(first + n * study.cities) % len(seeds)] for n in range(study.weeks)]
    starts = {day: start_of(case.scenario, day, first) for day in study.dates}
    for day, (week, hour) in starts.items():
        if hour or week not in seeds:
            raise InputError(f"dates: {day} is not the Monday of a whole {study.split} week")
    for price_wh in dict.fromkeys((study.dynamics.unserved_wh, *study.prices_wh)):
        for week in [week for week, _ in starts.values()] or weeks:
            city = case.seed if study.city is None else study.city
            yield replace(case, seed=city, week=week, price_wh=float(price_wh))


def cases_of(study: Study) -> Iterator[Case]:
    """Yield the cases of the study's scenarios, and then those of its instance files."""
    if study.play == "slots":
        raise InputError("play: slots is the benchmark's; see `iabgym benchmark sleep`")
    demands: tuple[float | None, ...] = study.demands_mbps or (None,)
    hours = study.hour_list
    stretches = [tuple(hours)] if study.play != "hours" else [(hour,) for hour in hours]
    for scenario, demand in itertools.product(study.scenarios, demands):
        if demand is not None:
            scenario = load_scenario(scenario, {"ues": {"classes": [{"demand_mbps": demand}]}})
        for seed, stretch in itertools.product(SPLITS[study.split][: study.cities], stretches):
            case = Case(scenario.name, demand, scenario=scenario, seed=seed, hours=stretch)
            case = replace(case, coverage=study.coverage, replay=study.replay)
            case = replace(case, steps_only=study.steps_only, benchmark_rules=study.benchmark_rules)
            yield from _weeks_and_prices(study, case) if study.play == "ahead" else [case]
    seen = set()
    for entry in study.instances:
        paths = _files_of(entry)
        source = BENCHMARK if entry == BENCHMARK else paths[0].parent.name
        for path in paths:
            if (source, path.stem) in seen:
                raise InputError(f"{path}: the study has an instance of this name already")
            seen.add((source, path.stem))
            instance = replace(read_instance(path), buildings=())
            for demand in demands:
                ues = instance.ues
                if demand is not None:
                    ues = tuple(ue.model_copy(update={"demand_mbps": demand}) for ue in ues)
                case = Case(source, demand, path.stem, replace(instance, ues=ues))
                yield replace(
                    case,
                    replay=study.replay,
                    file=None if entry == BENCHMARK else path,
                    steps_only=study.steps_only or (entry == BENCHMARK and not study.is_continuous),
                    benchmark_rules=study.benchmark_rules,
                )
