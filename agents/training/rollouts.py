"""Batches of sub-environments for `group_ppo`, in which each group plays the same hours."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from iabgym.agents.common.agent import Agent
from iabgym.agents.training.config import Training
from iabgym.envs.simulator import Simulator
from iabgym.envs.state import COMMITTED, REWARD

HORIZON = 6  # hours between updates, where they bear on each other
_MOST_EDITS = 256  # that are learnt from in one update


class Envs(Protocol):
    """A batch of `count` sub-environments, as `group_ppo` plays them."""

    count: int
    hours: int  # to play before an update
    most_steps: int | None  # to learn from in it
    minibatch: int
    action_shape: tuple[int, ...]
    inputs: Callable[[np.ndarray], Any]  # from observations to what the policy reads

    def observe(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every sub-environment's observation and action mask."""

    def step(self, actions: np.ndarray, only: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step the sub-environments in the mask `only`, and return two arrays for just those.

        The first is the reward that a commit earns now, and the second whether the hour goes on.
        """


Rollouts = Callable[[Training, Agent, int], Iterator[Envs]]  # as `simulated`


class _Simulated:
    """The `Envs` that are played in a simulator."""

    def __init__(self, config: Training, simulator: Simulator) -> None:
        self._simulator, self._seen = simulator, simulator.look()
        self.count, self.action_shape = simulator.count, simulator.action_space.shape or ()
        self.hours = 1 if config.hours_apart else HORIZON
        self.minibatch = config.reinforcement.batch
        self.inputs: Callable[[np.ndarray], Any] = simulator.layout.parts
        if simulator.settings.observation == "pooled":
            self.inputs = np.asarray
        self.most_steps = _MOST_EDITS if simulator.edit else None

    def observe(self) -> tuple[np.ndarray, np.ndarray]:
        return self._seen, self._simulator.action_masks()

    def step(self, actions: np.ndarray, only: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        simulator = self._simulator
        self._seen = simulator.step(actions, only)
        if simulator.settings.reward is None:  # at once, for speed
            return simulator.figures[only, REWARD], simulator.figures[only, COMMITTED] == 0
        infos = [
            simulator.info(m, simulator.figures[m].tolist()) for m in np.flatnonzero(only).tolist()
        ]
        rewards = np.array([simulator.settings.hour_reward(info) for info in infos])
        return rewards, np.array([not info["committed"] for info in infos])


def simulated(config: Training, agent: Agent, steps: int) -> Iterator[Envs]:
    """Yield a batch of sub-environments for each update, without end.

    After every `city_hours` hours they get new weeks and, unless a city is set, a new city. `steps`
    is the number trained so far, so that a resumed run draws other hours.
    """
    stage, rng = config.reinforcement, np.random.default_rng([config.seed, steps, 1])
    while True:
        settings = config.env_settings(config.sources[rng.integers(len(config.sources))], rng)
        count = -(-stage.envs // stage.samples) * stage.samples
        simulator = Simulator(count, settings | agent.env_settings)
        for first in range(0, count, stage.samples):
            start = simulator.begin(first, rng, None)
            for m in range(first + 1, first + stage.samples):
                simulator.begin(m, rng, {key: start[key] for key in ("ue_seed", "hour")})
        for _ in range(0, stage.city_hours, 1 if config.hours_apart else HORIZON):
            yield _Simulated(config, simulator)
