"""The keyword arguments that every environment takes."""

from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from iabgym.envs.rewards import NAMED, Reward
from iabgym.envs.twin import as_briefing
from iabgym.errors import UnexpectedArgument, located, unknown
from iabgym.records import Count, Integer, NonNegative, Record, Share, parse
from iabgym.reports import OUTAGE_HOURS, UNSERVED_WH, WAKE_COST_WH, Briefing
from iabgym.scenarios.city import MAX_HOUR
from iabgym.scenarios.loading import DEFAULT_SCENARIO, DEFAULT_SCENARIO_AHEAD
from iabgym.scenarios.settings import Date
from iabgym.scoring import Objective

R = TypeVar("R", bound=Record)
Hour = Annotated[Integer, Field(ge=0, le=MAX_HOUR // 2)]
# The keys of `Dynamics` that a `Briefing` states too, in the order of its fields.
BRIEFED = ("wake_cost_wh", "unserved_wh", "radio_outage", "link_outage", "outage_hours")


class Dynamics(Record):
    """The settings that tie one hour to the next.

    With all of them off, each hour is the paper's problem. docs/environments.md explains each key.
    """

    stay: Share | None = None  # None leaves the scenario's `ues.stay`
    wake_cost_wh: NonNegative = 0
    radio_outage: Share = 0
    link_outage: Share = 0
    outage_hours: Annotated[Count, Field(le=MAX_HOUR)] = OUTAGE_HOURS
    # For planning ahead only:
    unserved_wh: NonNegative = UNSERVED_WH
    report_error_db: Annotated[NonNegative, Field(le=30)] = 2
    report_hours: Annotated[Count, Field(le=48)] = 4
    history_weeks: Annotated[Integer, Field(ge=0, le=52)] = 4

    def check_for(self, ahead: bool) -> None:
        """Raise ValueError if a setting for planning ahead was changed although `ahead` is off."""
        for key in ("unserved_wh", "report_error_db", "report_hours", "history_weeks"):
            if not ahead and getattr(self, key) != Dynamics.model_fields[key].default:
                raise ValueError(f"{key} is for planning ahead, as in EnergyAhead-v0")


def default_scenario(ahead: bool) -> str:
    """Return the name of the scenario that is played if none is given."""
    return DEFAULT_SCENARIO_AHEAD if ahead else DEFAULT_SCENARIO


def with_wake_cost(dynamics: Any) -> Any:
    """Return a dict of `Dynamics` keys with planning ahead's default cost of waking filled in.

    Anything but a dict is returned as it is.
    """
    return {"wake_cost_wh": WAKE_COST_WH} | dynamics if isinstance(dynamics, dict) else dynamics


def terms_of(given: Briefing | Dynamics) -> dict[str, Any]:
    """Return the costs and outage rates that a briefing and an environment both have, by name."""
    return {key: getattr(given, key) for key in BRIEFED}


class EnvSettings(Dynamics):
    """An environment's checked keyword arguments, which docs/environments.md explains."""

    objective: Objective = "energy"
    ahead: bool = False
    scenario: Any = None
    instances: Any = None
    briefing: Any = None
    city: Any = 0
    weeks: Any = "train"
    pad_to: tuple[Count, Count, Count] | None = None  # sites, radios, UEs
    hours: Annotated[Count, Field(le=MAX_HOUR // 2)] | None = None
    start_hour: Hour | None = 0
    actions: Literal["discrete", "continuous", "edit"] = "discrete"
    round_to_steps: bool = False  # other actions than continuous ones are on the steps anyway
    max_edits: Count | None = None
    edit_from: Literal["last", "asleep", "full"] = "last"
    observation: Literal["dict", "flat", "graph", "pooled", "radios"] = "dict"
    router: Literal["fast", "exact"] = "fast"
    reward: Reward | None = None
    coverage_floor: Share | None = None  # 0 only measures the coverage

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, data: Any) -> Any:
        """Resolve a named reward, and fill in the defaults of a briefing and of planning ahead."""
        if not isinstance(data, dict):
            return data
        if isinstance(name := data.get("reward"), str):
            if name not in NAMED:
                raise unknown("reward", name, NAMED)
            data = data | {"reward": NAMED[name].get(data.get("objective", "energy"))}
        if isinstance(data.get("city"), np.ndarray):
            data = data | {"city": data["city"].tolist()}
        if data.get("briefing") is not None:
            briefing = as_briefing(data["briefing"])
            data = terms_of(briefing) | data | {"briefing": briefing}
        return with_wake_cost(data) if data.get("ahead") else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_for(self.ahead)
        if self.ahead and (self.objective, self.router) != ("energy", "fast"):
            raise ValueError("planning ahead has the energy objective and the fast router")
        if self.ahead and self.actions == "edit":
            raise ValueError("planning ahead has discrete or continuous actions")
        if self.actions == "edit" and self.observation == "pooled":
            raise ValueError("the pooled observation is for discrete or continuous actions")
        if self.observation == "radios" and not self.ahead:
            raise ValueError('the observation "radios" is for planning ahead, as in EnergyAhead-v0')
        if self.coverage_floor is not None and (not self.ahead or self.instances is not None):
            raise ValueError("coverage_floor is for EnergyAhead-v0 with a scenario or a briefing")
        if self.coverage_floor and not self.history_weeks:
            raise ValueError("a coverage_floor above 0 needs a history, so history_weeks above 0")
        if self.briefing is not None:
            if not self.ahead:
                raise ValueError("a briefing is for planning ahead, as in EnergyAhead-v0")
            for key in ("scenario", "instances", "city", "stay", "history_weeks"):
                if getattr(self, key) != EnvSettings.model_fields[key].default:
                    raise ValueError(f"give a briefing or {key}, not both")
        if self.instances is not None:
            if self.scenario is not None:
                raise ValueError("give a scenario or instances, not both")
            if self.stay is not None or self.city != 0:
                raise ValueError("stay and city need a scenario; instances have their own UEs")
        if self.actions != "edit" and (self.max_edits or self.edit_from != "last"):
            raise ValueError("max_edits and edit_from are for the Edit environments")
        return self

    def hour_reward(self, info: dict[str, Any]) -> float:
        """Return the reward that the plan behind `info` would earn if it were committed."""
        return info["hour_reward"] if self.reward is None else float(self.reward(info))


# The arguments that fix what an agent observes and how it acts, and leave the task as it is.
INTERFACE_KEYS: tuple[str, ...] = ("observation", "pad_to", "report_hours")
INTERFACE_KEYS += ("actions", "round_to_steps", "max_edits", "edit_from")
# Advice for arguments that other libraries or other parts of iabgym take, and environments do not.
_ELSEWHERE = {
    "max_episode_steps": "set the length of an episode with `hours`",
    "coverage": "coverage points are for solving one hour, as in `generate(..., coverage=N)`; "
    "planning ahead has `coverage_floor` instead",
}
START_KEYS = ("city_seed", "ue_seed", "hour")


def parse_arguments(model: type[R], arguments: dict[str, Any]) -> R:
    """Return an environment's keyword arguments as a checked `model`.

    Raises:
        InputError: One is wrong. For an unknown one, the error is also a TypeError.
    """
    for key in arguments.keys() - model.model_fields.keys():
        advice = _ELSEWHERE.get(key) if "hours" in model.model_fields else None
        cause = advice or unknown("key", key, model.model_fields)
        raise UnexpectedArgument(f"got an unexpected keyword argument {key!r}: {cause}")
    with located("environment arguments"):
        return parse(model, arguments)


class ResetOptions(Record):
    """The checked `options` of a reset."""

    hour: Hour | None = None
    date: Date | None = None
    city_seed: Annotated[Integer, Field(ge=0, lt=2**63)] | None = None
    ue_seed: Annotated[Integer, Field(ge=0, lt=2**63)] | None = None
