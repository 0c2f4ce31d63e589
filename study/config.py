"""What a study's YAML can set."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from iabgym.agents.common.checkpoint import SHIPPED, seed_folders
from iabgym.agents.controlling import crowd_oracle_agent, oracle_agent, takes_checkpoint
from iabgym.baselines.registry import CONTROLLERS, SOLVERS, controllers, solvers
from iabgym.baselines.sleep.rules import RULES
from iabgym.baselines.solving import files_named_in
from iabgym.envs.settings import Dynamics, Hour, with_wake_cost
from iabgym.errors import InputError, located
from iabgym.instance import MAX_UES
from iabgym.io.configs import beside, overlay, read_config
from iabgym.io.text import PathLike
from iabgym.plumbing.plugins import load_object, source_files
from iabgym.records import (
    Count,
    Id,
    Integer,
    NonNegative,
    Number,
    Positive,
    Record,
    Seed,
    Share,
    parse,
)
from iabgym.scenarios import Scenario
from iabgym.scenarios.loading import anchor_scenarios, resolve_scenarios
from iabgym.scenarios.settings import Date
from iabgym.scenarios.splits import Split
from iabgym.scoring import Objective
from iabgym.slots.settings import SlotSettings
from iabgym.study.own_agents import load_agent_function

BENCHMARK = "benchmark"
PLACEHOLDERS = ("{scenario}", "{city}", "{date}", "{price}")  # in a checkpoint's or an agent's name
# Reference agents, which are shown the coming hour.
ORACLES = {"oracle": oracle_agent, "crowd-oracle": crowd_oracle_agent}


class Method(Record):
    """One method of a study: a `solver`, a `checkpoint`, a `controller` or an `agent`."""

    name: Id
    solver: str | None = None
    checkpoint: str | tuple[str, ...] | None = None  # several are runs with other training seeds
    controller: str | None = None
    agent: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None  # likewise
    options: dict[str, Any] = Field(default_factory=dict)
    time_limit: Positive | None = None
    objectives: tuple[Objective, ...] = ("energy", "throughput")
    max_ues: Count | None = None
    aware: bool = True  # of the cost of waking a radio, when whole weeks are played

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, data: Any) -> Any:
        """Expand a method that is given as a string, and fill in a missing `name`.

        A string names a solver, except that "random" is the random agent.
        """
        if isinstance(data, str):
            data = (
                {"agent": "iabgym.study.methods:random_agent", "name": data}
                if data == "random"
                else {"solver": data}
            )
        if isinstance(data, dict):
            name = data.get("solver") or data.get("controller") or data.get("agent")
            if isinstance(name, list | tuple):
                name = next(iter(name), "agent")
            return {"name": name or "checkpoint"} | data
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = (self.solver, self.checkpoint, self.controller, self.agent)
        if sum(kind is not None for kind in kinds) != 1:
            raise ValueError("give one of solver, checkpoint, controller and agent")
        return self

    @property
    def trained(self) -> str | tuple[str, ...]:
        """The checkpoints or agents that the method names, or an empty tuple."""
        return self.agent or self.checkpoint or ()

    def _with_trained(self, trained: str | tuple[str, ...]) -> "Method":
        return self.model_copy(update={"agent" if self.agent else "checkpoint": trained})

    @property
    def training_runs(self) -> list["Method"]:
        """The method once for each training seed, if it has several; otherwise an empty list."""
        several = self.trained
        if isinstance(several, str):
            several = () if self.agent else tuple(map(str, seed_folders(several)))
        return [self._with_trained(one) for one in several]

    @property
    def placeholders(self) -> list[str]:
        """Those of `PLACEHOLDERS` that the names of its checkpoints or agents hold."""
        names = [self.trained] if isinstance(self.trained, str) else self.trained
        return [key for key in PLACEHOLDERS if any(key in name for name in names)]

    def filled_in(self, values: Mapping[str, str]) -> "Method":
        """Return the method with these values in place of its placeholders.

        Raises:
            InputError: A placeholder has no value.
        """
        if not self.placeholders:
            return self
        for key in set(self.placeholders) - set(values):
            needs = "recorded demand and play: ahead" if key == "{date}" else "play: ahead"
            raise InputError(f"method {self.name!r}: {key} needs {needs}")

        def filled(name: str) -> str:
            for key, value in values.items():
                name = name.replace(key, value)
            return name

        named = self.trained
        return self._with_trained(
            filled(named) if isinstance(named, str) else tuple(map(filled, named))
        )

    @property
    def call(self) -> tuple[str, dict[str, Any]]:
        """The name and options of the solver or controller, unless this is an agent."""
        if self.checkpoint is not None:
            return "policy", self.options | {"checkpoint": self.checkpoint}
        return self.solver or self.controller or "", self.options

    @property
    def is_users(self) -> bool:
        """Whether the agent, solver or controller is not iabgym's."""
        name = str(self.agent or self.call[0])
        return not (
            name.startswith("iabgym.") or name in (*SOLVERS, *CONTROLLERS, *ORACLES, *RULES)
        )

    @property
    def may_change_unseen(self) -> bool:
        """Whether the method runs a user's code, which may read files that `files` omits.

        Its weights, for instance, may then change between runs without the study noticing.
        """
        return self.is_users or bool(self.options.get("policy_class"))

    @property
    def files(self) -> list[Path]:
        """The files of the user's code and data that the method runs on."""
        if self.placeholders:
            return []  # it stands for several methods; see `filled_in`
        if self.training_runs:
            return [path for run in self.training_runs for path in run.files]
        if self.agent is not None:
            name = str(self.agent)
            named = [name.rpartition(":")[0], self.options]  # ours may have made the function
            return source_files(load_agent_function(name)) + files_named_in(named)
        if self.controller in (*ORACLES, *RULES):
            return []
        name, options = self.call
        function = (controllers if self.controller else solvers).find(name)
        # A user's own method may mean something else by this option.
        own_class = options.get("policy_class") if takes_checkpoint(name) else None
        code = source_files(load_object(own_class)) if own_class else []
        return source_files(function) + files_named_in(options) + code


class HourRange(Record):
    """The hours `range(start, stop, step)`, by default a whole week."""

    start: Hour = 0
    stop: Hour = 168
    step: Count = 1


class Study(Record):
    """A whole study config; docs/studies.md explains each key."""

    methods: Annotated[tuple[Method, ...], Field(min_length=1)]
    objectives: Annotated[tuple[Objective, ...], Field(min_length=1)] = ("energy",)
    scenarios: tuple[Scenario, ...] = ()
    instances: tuple[str, ...] = ()  # files, folders, or "benchmark"
    split: Split = "test"
    cities: Annotated[Count, Field(le=1000)] = 1
    city: Seed | None = None  # this one in their place, with the split's UEs
    hours: tuple[Hour, ...] | HourRange = HourRange()
    demands_mbps: tuple[NonNegative, ...] = ()
    coverage: Annotated[Integer, Field(ge=0, le=MAX_UES)] = 0  # points in each hour
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)
    time_limit: Positive = 20
    play: Literal["hours", "weeks", "ahead", "slots"] = "hours"
    dynamics: Dynamics = Dynamics()
    weeks: Annotated[Count, Field(le=1000)] = 1  # in each city, when planning ahead
    dates: tuple[Date, ...] = ()  # with recorded demand: Mondays, in place of `weeks`
    prices_wh: tuple[NonNegative, ...] = ()  # of an unserved UE, beside that of the dynamics
    unserved_share: Share = 0.01  # at which the report reads each method's energy off its curve
    headroom: Annotated[Number, Field(ge=1, le=1000)] = 1  # of every solver that sets none itself
    replay: SlotSettings | None = None  # adds the figures of a slot-level replay of each plan
    steps_only: bool = False  # a plan with a power between the steps fails its run
    benchmark_rules: bool = False  # for agents; see docs/benchmark.md

    @model_validator(mode="before")
    @classmethod
    def _planning_ahead(cls, data: Any) -> Any:
        """With `play: ahead`, read bare names as controllers, and fill in the cost of waking."""
        if not isinstance(data, dict) or data.get("play") != "ahead":
            return data
        data = data | {"dynamics": with_wake_cost(data.get("dynamics", {}))}
        if isinstance(data.get("methods"), list):
            data["methods"] = [
                {"controller": entry} if isinstance(entry, str) and entry != "random" else entry
                for entry in data["methods"]
            ]
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for what, items in (
            ("method name", [method.name for method in self.methods]),
            ("scenario name", [scenario.name for scenario in self.scenarios]),
            ("objective", self.objectives),
            ("hour", self.hour_list),
            ("demand", self.demands_mbps),
            ("seed", self.seeds),
            ("date", self.dates),
            ("price", self.prices_wh),
        ):
            if len(set(items)) < len(items):
                raise ValueError(f"a {what} stands twice")
        if self.play == "slots":
            return self
        if self.headroom != 1 and self.play == "ahead":
            raise ValueError("headroom is for solvers, so not for play: ahead")
        if not (self.instances or (self.scenarios and self.hour_list)):
            raise ValueError("give scenarios and hours, or instances")
        if self.play == "hours" and self.dynamics != Dynamics():
            raise ValueError("dynamics need play: weeks")
        if self.coverage and (
            self.objectives != ("energy",) or self.play != "hours" or self.instances
        ):
            raise ValueError("coverage needs objectives: [energy], play: hours, and scenarios only")
        hours = self.hour_list
        ahead = self.play == "ahead"
        self.dynamics.check_for(ahead)
        if ahead and (self.objectives != ("energy",) or any(m.solver for m in self.methods)):
            raise ValueError("play: ahead is for energy, and takes controllers, not solvers")
        if not ahead and (
            self.weeks > 1
            or self.dates
            or self.prices_wh
            or any(m.controller for m in self.methods)
        ):
            raise ValueError("controllers, weeks, dates and prices_wh need play: ahead")
        if self.city is not None and not (ahead and self.cities == 1):
            raise ValueError("city needs play: ahead, and stands in place of cities")
        if self.play != "hours" and (
            self.instances or hours != list(range(hours[0], hours[-1] + 1))
        ):
            raise ValueError(f"play: {self.play} needs scenarios only, and hours without a break")
        return self

    @property
    def is_continuous(self) -> bool:
        """Whether any method is asked for continuous powers, between the steps."""
        return any(method.options.get("continuous") for method in self.methods)

    @property
    def hour_list(self) -> list[int]:
        hours = self.hours
        return list(
            hours if isinstance(hours, tuple) else range(hours.start, hours.stop, hours.step)
        )


def _anchor(data: dict[str, Any], folder: Path) -> None:
    """Resolve the relative paths in a config's data against `folder`, in place."""
    anchor_scenarios(data, folder)
    if isinstance(data.get("instances"), str):
        data["instances"] = [data["instances"]]
    if isinstance(data.get("instances"), list):
        data["instances"] = [beside(folder, name, [BENCHMARK]) for name in data["instances"]]
    for method in data["methods"] if isinstance(data.get("methods"), list) else ():
        if isinstance(method, dict):
            if "checkpoint" in method:
                named = method["checkpoint"]
                method["checkpoint"] = (
                    [beside(folder, one, [SHIPPED]) for one in named]
                    if isinstance(named, list)
                    else beside(folder, named, [SHIPPED])
                )
            for key in ("solver", "controller", "agent"):
                if isinstance(named := method.get(key), list | tuple):
                    method[key] = [_anchored_code(method, one, folder) for one in named]
                elif named is not None:
                    method[key] = _anchored_code(method, named, folder)


def _anchored_code(method: dict[str, Any], name: Any, folder: Path) -> Any:
    """Return `name` with the path of a `file.py:function` resolved against `folder`.

    The function's name also becomes the default `name` of `method`, in place.
    """
    if not (isinstance(name, str) and ".py:" in name):
        return name
    method.setdefault("name", name.rpartition(":")[2])
    return beside(folder, name)


def load_study(
    source: PathLike,
    settings: Mapping[str, Any] | None = None,
    more_methods: list[Any] | None = None,
) -> Study:
    """Return the checked study of this name or YAML file, with overrides and added methods."""
    changes, extra = dict(settings or {}), {"methods": more_methods or []}
    _anchor(changes, Path.cwd())
    _anchor(extra, Path.cwd())
    data = overlay(read_config("study", source, _anchor), changes)
    if isinstance(data.get("methods"), list):
        data["methods"] = data["methods"] + extra["methods"]
    with located(source):
        return parse(Study, resolve_scenarios(data))


def adds_methods(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Return whether the study config `now` may reuse the runs of the earlier config `then`.

    Both are dumped as dicts. They may differ only by added methods and in `unserved_share`.
    """
    kept = all(method in now["methods"] for method in then["methods"])
    return kept and now | {key: then[key] for key in ("methods", "unserved_share")} == then
