"""What a training YAML can set. The stages that it names run in the order written here."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, SerializeAsAny, model_validator

from iabgym.agents.common.checkpoint import SHIPPED, PolicySpec, checkpoint_path
from iabgym.agents.kinds import DEFAULT_KIND_AHEAD, kind_named, load_part
from iabgym.agents.training.labelling import Expert, Labelling
from iabgym.baselines.registry import TRAINED_CONTROLLERS
from iabgym.envs.layout import is_nr
from iabgym.envs.settings import Dynamics, default_scenario, terms_of, with_wake_cost
from iabgym.envs.twin import as_briefing, check_enough_history
from iabgym.errors import located, quoted
from iabgym.instance import MAX_UES, Instance
from iabgym.io.configs import beside, overlay, read_config
from iabgym.io.text import PathLike
from iabgym.plumbing.plugins import load_object
from iabgym.records import Count, Integer, NonNegative, Positive, Record, Seed, Share, parse
from iabgym.reports import WEEK, Briefing, Reports
from iabgym.scenarios import SPLITS, Scenario
from iabgym.scenarios.loading import anchor_scenarios, resolve_scenarios
from iabgym.scoring import Objective

R = TypeVar("R", bound=Record)

STAGES = ("cloning", "dagger", "rl")
_DEFAULT_METHOD = "sb3"
# Arguments of an SB3 algorithm that training fills in, and the keys that it takes them from.
_SET_ELSEWHERE = {
    "device": "the top-level key device",
    "seed": "the top-level key seed",
    "env": "the keys scenarios and dynamics",
    "policy": "the key policy.kind",
    "policy_kwargs": "the key policy.arguments",
}


class Budget(Record):
    """The length of a stage, which ends after `steps` or after `seconds`, whichever comes first."""

    steps: Count | None = None
    seconds: Positive | None = None

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.steps is None and self.seconds is None:
            raise ValueError("give steps or seconds")
        return self

    def spent(self, steps: int, seconds: float) -> float:
        """Return the share of the budget used, which is the greater of the two limits' shares."""
        return max(steps / (self.steps or 1e300), seconds / (self.seconds or 1e300))


class Cloning(Budget):
    """The settings of behaviour cloning, in which a step is one gradient step on one batch."""

    batch: Annotated[Count, Field(le=4096)] = 24
    learning_rate: Positive = 3e-3
    smoothing: Share = 0  # the share of each radio's label that is spread over all its levels


class Dagger(Cloning):
    """The settings of DAgger.

    Each round plays `hours` hours in `cities` new cities, then trains on all hours so far. The
    cities take the numbers of coverage points in `coverage` in turn.
    """

    rounds: Count = 4
    cities: Annotated[Count, Field(le=256)] = 8
    hours: Annotated[Count, Field(le=10_000)] = 12
    coverage: tuple[Annotated[Integer, Field(ge=0, le=MAX_UES)], ...] = ()
    expert: Expert = Expert(options={"iterations": 1750})


class RLStage(Budget):
    """The settings that all RL methods have. Each method's own model extends this one."""

    # Older releases of pydantic cannot dump a subclass whose serialiser is not built yet.
    model_config = ConfigDict(defer_build=False)

    method: str = _DEFAULT_METHOD


class Reinforcement(RLStage):
    """The settings of the methods `sb3` and `group`, in which a step is one environment step."""

    envs: Annotated[Count, Field(le=4096)] = 32
    hours_apart: bool | None = None  # by default, unless waking costs or powers are set ahead
    # For sb3:
    arguments: dict[str, Any] = Field(default_factory=dict)
    reward_scale: Positive = 5
    early_credit: bool = True
    # For group:
    samples: Annotated[Count, Field(ge=2, le=256)] = 8
    batch: Annotated[Count, Field(le=4096)] = 256
    learning_rate: Positive = 2e-3
    entropy: NonNegative = 0.01
    discount: Share = 0.7
    city_hours: Count = 24

    @model_validator(mode="after")
    def _leaves_the_rest_to_the_config(self) -> Self:
        for name in sorted(_SET_ELSEWHERE.keys() & self.arguments.keys()):
            raise ValueError(f"arguments.{name} cannot be set here; use {_SET_ELSEWHERE[name]}")
        return self


class Validation(Record):
    """The settings of validation, which tries the policy on `hours` hours of each scenario."""

    hours: Annotated[Count, Field(le=10_000)] = 96
    checks: Annotated[Count, Field(le=1000)] = 5  # in each stage


class Comparison(Record):
    """The settings of the comparison with `timetable` and `shortlist` after training in a twin."""

    weeks: Annotated[Count, Field(ge=2, le=1000)] = 16  # fresh ones of the twin
    hold_back: bool = False  # the history's last week, to play on as well


class Rules(ABC):
    """The part of a `Trainer` that says which training configs its kind of policy accepts."""

    trains_in_twin = False  # whether a config may give a briefing in place of scenarios
    label_observation: str | None = None  # the form in which labels are stored, if it imitates

    @abstractmethod
    def rl_settings(self) -> Mapping[str, type[RLStage]]:
        """Return, for each allowed `rl.method`, the pydantic model that validates the key `rl`."""

    def takes_coverage(self, spec: PolicySpec) -> bool:
        """Return whether DAgger may add coverage points to the hours that this policy plays."""
        return False

    def check_config(self, config: "Training") -> None:  # noqa: B027
        """Raise ValueError if the policy cannot be trained as this config says."""


def _rules_of(spec: PolicySpec) -> Rules:
    rules: Rules = load_part(kind_named(spec.kind).trainer)()
    return rules


class _PolicyKey(Record):
    """A config's key `policy` alone, so that a fault in it is reported with its whole path."""

    policy: PolicySpec = PolicySpec()


class _RLKey(Record, Generic[R]):
    """A config's key `rl` alone, so that a fault in it is reported with its whole path."""

    rl: R


def _rl_stage(data: dict[str, Any]) -> Any:
    """Return a config's key `rl`, validated as the settings of the RL method that it names."""
    spec = parse(_PolicyKey, {key: data[key] for key in data.keys() & {"policy"}}).policy
    methods, method = _rules_of(spec).rl_settings(), data["rl"].get("method", _DEFAULT_METHOD)
    if not isinstance(method, str) or method not in methods:
        known = " or ".join(methods)
        raise ValueError(f"the {spec.kind} policy needs rl.method: {known}, not {quoted(method)}")
    model = methods[method]
    return parse(_RLKey[model], {"rl": data["rl"]}).rl  # type: ignore[valid-type]


class Training(Record):
    """A whole training config; docs/learning.md explains each key."""

    objective: Objective = "energy"
    ahead: bool = False
    scenarios: tuple[Scenario, ...] = ()
    briefing: str | None = None  # a file, whose twin stands in for the scenarios
    city: Seed | None = None  # one city, in place of ever new ones
    dynamics: Dynamics = Dynamics()
    reward: str | None = None  # a name, or `file.py:function`
    seed: Seed = 0
    device: Literal["auto", "cpu", "cuda"] = "cpu"
    policy: PolicySpec = PolicySpec()
    start: str | None = None  # a checkpoint, or "shipped"
    datasets: tuple[str, ...] = ()
    labels: Labelling | None = None
    cloning: Cloning | None = None
    dagger: Dagger | None = None
    rl: SerializeAsAny[RLStage] | None = None  # in the model of its method
    validation: Validation | None = Validation()
    comparison: Comparison = Comparison()

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, data: Any) -> Any:
        """Fill in the defaults of planning ahead, and read `rl` as its method's settings."""
        if not isinstance(data, dict):
            return data
        if data.get("ahead"):
            policy = data.get("policy", {"kind": DEFAULT_KIND_AHEAD})
            policy = {"actions": "discrete"} | policy if isinstance(policy, dict) else policy
            data = data | {"policy": policy, "dynamics": with_wake_cost(data.get("dynamics", {}))}
        return data | {"rl": _rl_stage(data)} if isinstance(data.get("rl"), dict) else data

    @model_validator(mode="after")
    def _fits_the_task(self) -> Self:
        self.dynamics.check_for(self.ahead)
        rules = _rules_of(self.policy)
        if not (self.scenarios or self.briefing):
            raise ValueError("give a briefing, as with --briefing FILE, or scenarios")
        if self.briefing and (self.scenarios or self.city is not None or not self.ahead):
            raise ValueError("a briefing needs ahead: true, and stands in for scenarios and city")
        if self.briefing and not rules.trains_in_twin:
            raise ValueError(
                f"a briefing cannot train the {self.policy.kind} policy; see the config ahead-twin"
            )
        if self.briefing and self.datasets:
            raise ValueError("with a briefing the labels come from its twin, not from datasets")
        if not self.briefing and self.comparison != Comparison():
            raise ValueError("comparison and --hold-back need a briefing")
        if self.ahead and (
            self.dagger or self.objective != "energy" or self.policy.actions == "edit"
        ):
            raise ValueError("planning ahead is for energy, without dagger or actions: edit")
        if self.dagger and self.dagger.coverage:
            plain_hours = self.objective == "energy" and self.dynamics == Dynamics()
            if not (plain_hours and rules.takes_coverage(self.policy)):
                raise ValueError("dagger.coverage needs the graph policy, energy, and no dynamics")
        rules.check_config(self)
        if self.rl and self.rl.method == "group" and self.policy.actions == "continuous":
            raise ValueError("rl.method: group needs actions: edit or discrete")
        return self

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not (self.cloning or self.dagger or self.rl):
            raise ValueError("nothing to train: give cloning, dagger or rl")
        imitates = self.labels or self.datasets or self.cloning or self.dagger
        if imitates and not _rules_of(self.policy).label_observation:
            raise ValueError(f"the {self.policy.kind} policy learns by rl alone, without labels")
        if self.cloning and not (self.labels or self.datasets):
            raise ValueError("cloning needs labels or datasets")
        if (self.cloning or self.dagger) and self.policy.actions == "continuous":
            raise ValueError("imitation needs actions: edit or discrete")
        if len({scenario.radios.power_steps_db for scenario in self.scenarios}) > 1:
            raise ValueError("all scenarios need the same power steps")
        return self

    @property
    def reinforcement(self) -> Reinforcement:
        """The key `rl` of a config that trains by the method `sb3` or `group`."""
        assert isinstance(self.rl, Reinforcement)
        return self.rl

    @property
    def hours_apart(self) -> bool:
        """Whether RL takes each hour for an episode of its own."""
        if self.reinforcement.hours_apart is None:
            return not (self.dynamics.wake_cost_wh or self.ahead)
        return self.reinforcement.hours_apart

    @property
    def sources(self) -> tuple[Scenario | Briefing, ...]:
        """The scenarios to train in, or else the briefing without any week that is held back."""
        if self.briefing is None:
            return self.scenarios
        whole = as_briefing(self.briefing)
        return (_without_last_week(whole) if self.comparison.hold_back else whole,)

    @property
    def held_back(self) -> tuple[Reports, ...]:
        """The last week of the briefing's history if it is held out from training, or else ()."""
        if not (self.briefing and self.comparison.hold_back):
            return ()
        return (history := as_briefing(self.briefing).history)[_start_of_last_week(history) :]

    def env_settings(
        self, source: Scenario | Briefing, rng: np.random.Generator | None = None
    ) -> dict[str, Any]:
        """Return the arguments of a training environment for `source`, besides the agent's own.

        Unless the config sets a city, each episode has a new one or, with `rng`, all episodes share
        one that is drawn now.
        """
        reward = load_object(self.reward) if self.reward and ":" in self.reward else self.reward
        common = self.dynamics.model_dump() | {"start_hour": None, "reward": reward}
        if isinstance(source, Briefing):
            return common | {"briefing": source}
        city: int | str | None = self.city
        if city is None:
            city = SPLITS["train"][rng.integers(len(SPLITS["train"]))] if rng else "train"
        return common | {"scenario": source, "city": city}

    def start_path(self, networks: Sequence[Instance]) -> Path | None:
        """Return the checkpoint file that holds the initial weights, or None to train from scratch.

        The shipped weights are those for the equipment of `networks`, one for each of `sources`.
        """
        if self.start is None:
            return None
        task, kind = "ahead" if self.ahead else self.objective, self.policy.kind
        shipped_as = kind if kind in TRAINED_CONTROLLERS or kind_named(kind).sets_depths else task
        return checkpoint_path(self.start, shipped_as, any(map(is_nr, networks)))

    @property
    def experts(self) -> list[Expert]:
        experts = (self.labels, self.dagger.expert if self.dagger else None)
        return [expert for expert in experts if expert]


def _start_of_last_week(history: Sequence[Reports]) -> int:
    """Return the index of the first hour in a history's last seven days, which may have gaps."""
    steps = (np.diff([reports.hour for reports in history]) - 1) % WEEK + 1
    elapsed = np.append(0, np.cumsum(steps))
    return int(np.searchsorted(elapsed, elapsed[-1] - WEEK, side="right"))


@lru_cache(maxsize=2)
def _without_last_week(briefing: Briefing) -> Briefing:
    shorter = replace(briefing, history=briefing.history[: _start_of_last_week(briefing.history)])
    with located("without the week that is held back"):
        check_enough_history(shorter)
    return shorter


def _anchor(data: dict[str, Any], folder: Path) -> None:
    """Resolve the relative paths in a config's data against `folder`, in place."""
    anchor_scenarios(data, folder)
    if isinstance(data.get("briefing"), str | os.PathLike):
        data["briefing"] = beside(folder, os.fspath(data["briefing"]))
    if ".py:" in str(data.get("reward")):
        data["reward"] = beside(folder, data["reward"])
    if "start" in data:
        data["start"] = beside(folder, data["start"], [SHIPPED])
    if isinstance(data.get("datasets"), list):
        data["datasets"] = [beside(folder, name) for name in data["datasets"]]


def load_training(source: PathLike, settings: Mapping[str, Any] | None = None) -> Training:
    """Return the checked config of this name or YAML file, with `settings` overriding its keys."""
    changes = dict(settings or {})
    _anchor(changes, Path.cwd())
    data = overlay(read_config("training", source, _anchor), changes)
    if data.get("briefing") is None:
        data = {"scenarios": [default_scenario(bool(data.get("ahead")))]} | data
    else:
        briefing = as_briefing(data["briefing"])
        with located(data["briefing"]):
            check_enough_history(briefing)
        data = overlay({"dynamics": terms_of(briefing)}, data)
    with located(source):
        return parse(Training, resolve_scenarios(data))


def asks_for_more(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Return whether the config `now` may continue a run that was begun with the config `then`.

    Both are dumped as dicts. They may differ only in the device, and by a larger budget for the
    last stage.
    """
    last = [stage for stage in STAGES if then[stage]][-1]
    before, after = then[last], now[last] or {}
    budget = {key: before[key] for key in Budget.model_fields}
    grown = all((after.get(key) or math.inf) >= (old or math.inf) for key, old in budget.items())
    return grown and now | {last: after | budget, "device": then["device"]} == then
