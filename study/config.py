"""What a study's YAML can set."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from iabgym.baselines.solving import files_named_in, solver_files
from iabgym.envs.settings import Dynamics, Hour
from iabgym.errors import located
from iabgym.io.configs import beside, overlay, read_config
from iabgym.io.text import PathLike
from iabgym.plumbing.plugins import load_object, source_files
from iabgym.records import Count, Id, NonNegative, Positive, Record, Seed, parse
from iabgym.scenarios import Scenario
from iabgym.scenarios.loading import anchor_scenarios, resolve_scenarios
from iabgym.scenarios.splits import Split
from iabgym.scoring import Objective

BENCHMARK = "benchmark"


class Method(Record):
    """A `solver` with its `options`, a `checkpoint`, or an `agent` that acts in an environment."""

    name: Id
    solver: str | None = None
    checkpoint: str | None = None
    agent: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    time_limit: Positive | None = None
    objectives: tuple[Objective, ...] = ("energy", "throughput")
    max_ues: Count | None = None
    aware: bool = True  # of the cost of waking a radio, when whole weeks are played

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, data: Any) -> Any:
        if isinstance(data, str):
            data = (
                {"agent": "iabgym.study.methods:random_agent", "name": data}
                if data == "random"
                else {"solver": data}
            )
        if isinstance(data, dict):
            return {"name": data.get("solver") or data.get("agent") or "checkpoint"} | data
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.solver, self.checkpoint, self.agent)) != 1:
            raise ValueError("give one of solver, checkpoint and agent")
        return self

    @property
    def call(self) -> tuple[str, dict[str, Any]]:
        """The name and options for `solve`, unless this is an agent."""
        if self.checkpoint is not None:
            return "policy", self.options | {"checkpoint": self.checkpoint}
        return self.solver or "", self.options

    @property
    def files(self) -> list[Path]:
        """The user's code and data that it runs on."""
        if self.agent is not None:
            return source_files(load_object(self.agent)) + files_named_in(self.options)
        solver, options = self.call
        own_class = options.get("policy_class") if solver == "policy" else None
        code = source_files(load_object(own_class)) if own_class else []
        return solver_files(solver, options) + code


class HourRange(Record):
    start: Hour = 0
    stop: Hour = 168
    step: Count = 1


class Study(Record):
    methods: Annotated[tuple[Method, ...], Field(min_length=1)]
    objectives: Annotated[tuple[Objective, ...], Field(min_length=1)] = ("energy",)
    scenarios: tuple[Scenario, ...] = ()
    instances: tuple[str, ...] = ()  # files, folders, or "benchmark"
    split: Split = "test"
    cities: Annotated[Count, Field(le=1000)] = 1
    hours: tuple[Hour, ...] | HourRange = HourRange()
    demands_mbps: tuple[NonNegative, ...] = ()
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)
    time_limit: Positive = 20
    play: Literal["hours", "weeks"] = "hours"
    dynamics: Dynamics = Dynamics()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for what, items in (
            ("method name", [method.name for method in self.methods]),
            ("scenario name", [scenario.name for scenario in self.scenarios]),
            ("objective", self.objectives),
            ("hour", self.hour_list),
            ("demand", self.demands_mbps),
            ("seed", self.seeds),
        ):
            if len(set(items)) < len(items):
                raise ValueError(f"a {what} stands twice")
        if not (self.instances or (self.scenarios and self.hour_list)):
            raise ValueError("give scenarios and hours, or instances")
        if self.play == "hours" and self.dynamics != Dynamics():
            raise ValueError("dynamics need play: weeks")
        hours = self.hour_list
        if self.play == "weeks" and (
            self.instances or hours != list(range(hours[0], hours[-1] + 1))
        ):
            raise ValueError("play: weeks needs scenarios only, and hours without a break")
        return self

    @property
    def hour_list(self) -> list[int]:
        hours = self.hours
        return list(
            hours if isinstance(hours, tuple) else range(hours.start, hours.stop, hours.step)
        )


def _anchor(data: dict[str, Any], folder: Path) -> None:
    anchor_scenarios(data, folder)
    if isinstance(data.get("instances"), str):
        data["instances"] = [data["instances"]]
    if isinstance(data.get("instances"), list):
        data["instances"] = [beside(folder, name, [BENCHMARK]) for name in data["instances"]]
    for method in data["methods"] if isinstance(data.get("methods"), list) else ():
        if isinstance(method, dict):
            if "checkpoint" in method:
                method["checkpoint"] = beside(folder, method["checkpoint"], ["shipped"])
            for key in ("solver", "agent"):
                if isinstance(method.get(key), str) and ".py:" in method[key]:
                    method.setdefault("name", method[key].rpartition(":")[2])
                    method[key] = beside(folder, method[key])


def load_study(
    source: PathLike,
    settings: Mapping[str, Any] | None = None,
    more_methods: list[Any] | None = None,
) -> Study:
    changes, extra = dict(settings or {}), {"methods": more_methods or []}
    _anchor(changes, Path.cwd())
    _anchor(extra, Path.cwd())
    data = overlay(read_config("study", source, _anchor), changes)
    if isinstance(data.get("methods"), list):
        data["methods"] = data["methods"] + extra["methods"]
    with located(source):
        return parse(Study, resolve_scenarios(data))
