"""The environments that a generalist trains in, and the settings of its RL stage."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from iabgym.agents.training.config import RLStage, Training
from iabgym.envs.settings import Dynamics
from iabgym.envs.simulator import Simulator
from iabgym.envs.view import View
from iabgym.errors import located, whole_number
from iabgym.io.configs import nested
from iabgym.records import Count, NonNegative, Positive, Share, parse
from iabgym.reports import Briefing
from iabgym.scenarios import SPLITS, Scenario, load_scenario

_REPORT_CELLS = "report_cells"  # the key of `vary` that makes a world the twin of a network's logs
_LOGGED_WEEKS = 2  # of such logs
_FADING = 0.1  # the weight of the latest step in a world's mean cost


class Worlds(RLStage):
    """The settings of an RL stage that plays in many worlds, in which a step is one hour.

    A world is a batch of environments in one scenario, with its own pool of cities and its own
    costs. docs/generalist.md explains each key.
    """

    worlds: Annotated[Count, Field(le=1000)] = 48
    cities: Annotated[Count, Field(le=1000)] = 4  # in the pool of each world
    envs: Annotated[Count, Field(le=4096)] = 8  # in each world
    episode_hours: Count = 48
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    vary_chance: Share = 1  # that a world draws a key of `vary`, and does not leave it as it is
    learning_rate: Positive = 2e-3

    @model_validator(mode="after")
    def _varies_known_keys(self) -> Self:
        for key, values in self.vary.items():
            for value in values:
                if key == _REPORT_CELLS:
                    whole_number(key, value, least=1)
                elif "." in key:
                    load_scenario(Scenario(), nested(key, value))
                else:
                    parse(Dynamics, {key: value})
        return self

    @property
    def varies_the_city(self) -> bool:
        """Whether `vary` has a key that only a scenario can follow, and a briefing cannot."""
        return not self.vary.keys() <= Dynamics.model_fields.keys()


def logged_briefing(settings: dict[str, Any], cells: int) -> Briefing:
    """Return the briefing of the city in an environment's `settings`, as real logs would give it.

    Each report names only its `cells` strongest radios.
    """
    simulator = Simulator(1, settings | {"ahead": True, "history_weeks": _LOGGED_WEEKS})
    simulator.begin(0, np.random.default_rng(0), None)
    briefing, history = View(simulator, 0).briefing(), []
    for hour in briefing.history:
        is_named = (-hour.gain_db).argsort(axis=0).argsort(axis=0) < cells
        history.append(replace(hour, gain_db=np.where(is_named, hour.gain_db, -np.inf)))
    return replace(briefing, history=tuple(history))


def _world_settings(config: Training, stage: Worlds, n: int) -> dict[str, Any]:
    """Return the environment arguments of world `n`, with its draws from `vary` and its cities."""
    rng, train = np.random.default_rng([config.seed, n]), SPLITS["train"]
    settings = config.env_settings(config.sources[n % len(config.sources)])
    for key, values in stage.vary.items():
        if stage.vary_chance < 1 and rng.random() >= stage.vary_chance:
            continue
        value = values[rng.integers(len(values))]
        if "." not in key:
            settings[key] = value
        else:
            with located(f"rl.vary.{key}"):
                settings["scenario"] = load_scenario(settings["scenario"], nested(key, value))
    if settings.get("city") == "train":
        settings["city"] = [train[i] for i in rng.integers(len(train), size=stage.cities)]
    if cells := settings.pop(_REPORT_CELLS, None):
        settings["briefing"] = logged_briefing(settings, cells)
        for key in ("scenario", "city", "stay", "history_weeks"):  # the briefing stands for these
            del settings[key]
    return settings


class Counterfactuals(Worlds):
    """The settings of the method `counterfactual`."""

    changes: Annotated[Count, Field(le=4096)] = 32  # that are replayed in each hour, on average
    batch: Annotated[Count, Field(le=256)] = 8  # steps of a world, in each update
    reuse: Annotated[Count, Field(le=64)] = 2  # how often an hour is learnt from, on average
    temperature_wh: tuple[NonNegative, NonNegative] = (5, 1)  # at the start and at the end
    wake_share: Share = 0.3  # of the cost of waking, charged to the hour that wakes a radio
    keep_share: Share = 0.1  # of that cost, credited to an hour that keeps it awake


class World:
    """One batch of training environments, with its own scenario, cities and costs, that autoresets.

    `n` is its number in the run, which picks those settings. Every `group` consecutive
    sub-environments play the same hours. `steps` is the number trained so far, so that a resumed
    run plays other hours in the same cities.
    """

    def __init__(self, config: Training, n: int, steps: int, group: int = 1) -> None:
        stage = config.rl
        assert isinstance(stage, Worlds)
        settings = _world_settings(config, stage, n) | {"ahead": True, "observation": "radios"}
        self.simulator = Simulator(stage.envs * group, settings)
        self._rng, self._group = np.random.default_rng([config.seed, n, steps]), group
        self._episode_hours = stage.episode_hours
        # The first episodes differ in length, so that later ones do not all begin together.
        self._hours_left = self._rng.integers(1, stage.episode_hours + 1, stage.envs)
        self._begin(np.arange(stage.envs))
        self.observation: dict[str, np.ndarray] = self.simulator.look()
        self.radio_hour_wh = 0.0  # the recent mean cost of an hour, for each radio

    def _begin(self, groups: np.ndarray) -> None:
        for first in (groups * self._group).tolist():
            start = self.simulator.begin(first, self._rng, None)
            if self.simulator.settings.briefing is not None:
                del start["city_seed"]
            for m in range(first + 1, first + self._group):
                self.simulator.begin(m, self._rng, start)

    def step(self, levels: np.ndarray) -> None:
        """Step each sub-environment with `levels[m, r]`, or reset it if its episode has ended."""
        self._hours_left -= 1
        self._begin(ended := np.flatnonzero(self._hours_left < 0))
        self._hours_left[ended] = self._episode_hours
        self.observation = self.simulator.step(levels)
        cost_wh = self.simulator.infos()["cost_wh"].mean() / levels.shape[1]
        weight = _FADING if self.radio_hour_wh else 1
        self.radio_hour_wh += weight * (cost_wh - self.radio_hour_wh)
