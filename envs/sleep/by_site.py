"""`Sleep-v0` for PettingZoo: one agent for each site."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from iabgym.envs.by_site import BySite
from iabgym.envs.sleep.env import SleepEnv
from iabgym.slots.columns import HIGH, LOW, SLEEP_COLUMNS


class SleepSiteEnv(BySite):
    """A `SleepEnv` in which each site sees and sets its own radios, for the sum of their rewards.

    `iabgym.envs.parallel_env` makes it. Its state is the rows of all radios.
    """

    metadata: ClassVar[dict[str, Any]] = SleepEnv.metadata | {"name": "iabgym_sleep_sites_v0"}

    def __init__(
        self, render_mode: str | None = None, pad_sites: bool = False, **settings: Any
    ) -> None:
        env = SleepEnv(render_mode, **settings)
        networks = env._simulator.source.networks
        owners = {tuple(radio.site for radio in network.radios) for network in networks}
        super().__init__(env, networks[0], len(owners) == 1, pad_sites)
        self.state_space = env.observation_space["radios"]
        self._state = np.zeros(self.state_space.shape, np.float32)
        self.observation_spaces = {
            agent: spaces.Box(LOW, HIGH, (width, len(SLEEP_COLUMNS)), np.float32)
            for agent, width in self._width.items()
        }
        self.action_spaces = {
            agent: spaces.MultiDiscrete([len(env.timing.states)] * width)
            for agent, width in self._width.items()
        }

    def _observe(self, observation: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        self._state, views = observation["radios"], {}
        for agent, own in self._radios.items():
            views[agent] = np.zeros((self._width[agent], len(SLEEP_COLUMNS)), np.float32)
            views[agent][: len(own)] = self._state[own]
        return views

    def _reward(self, agent: str, shared: float, info: dict[str, Any]) -> float:
        return float(info["radio_rewards"][self._radios[agent]].sum())
