"""The environments that a generalist trains in, and the settings of its RL stage."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from iabgym.agents.training.config import RLStage, Training
from iabgym.envs.settings import Dynamics
from iabgym.envs.simulator import Simulator
from iabgym.records import Count, NonNegative, Positive, Share, parse
from iabgym.scenarios import SPLITS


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
    learning_rate: Positive = 2e-3

    @model_validator(mode="after")
    def _varies_dynamics(self) -> Self:
        for key, values in self.vary.items():
            for value in values:
                parse(Dynamics, {key: value})
        return self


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
        rng, train = np.random.default_rng([config.seed, n]), SPLITS["train"]
        settings = config.env_settings(config.sources[n % len(config.sources)])
        settings |= {key: values[rng.integers(len(values))] for key, values in stage.vary.items()}
        if settings.get("city") == "train":
            settings["city"] = [train[i] for i in rng.integers(len(train), size=stage.cities)]
        self.simulator = Simulator(
            stage.envs * group, settings | {"ahead": True, "observation": "radios"}
        )
        self._rng, self._group = np.random.default_rng([config.seed, n, steps]), group
        self._episode_hours = stage.episode_hours
        # The first episodes differ in length, so that later ones do not all begin together.
        self._hours_left = self._rng.integers(1, stage.episode_hours + 1, stage.envs)
        self._begin(np.arange(stage.envs))
        self.observation: dict[str, np.ndarray] = self.simulator.look()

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
