"""`Sleep-v0` for PettingZoo: one agent for each site."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from iabgym.envs.rendering import RENDER_FPS, RENDER_MODES
from iabgym.envs.sleep.env import SleepEnv
from iabgym.errors import InputError
from iabgym.slots.columns import HIGH, LOW, SLEEP_COLUMNS


class SleepSiteEnv(ParallelEnv):
    """A `SleepEnv` in which each site sees and sets its own radios, for the sum of their rewards.

    `iabgym.envs.parallel_env` makes it. With `pad_sites`, all agents have the spaces of the site
    with the most radios.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "iabgym_sleep_sites_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self, render_mode: str | None = None, pad_sites: bool = False, **settings: Any
    ) -> None:
        self._env, self.render_mode = SleepEnv(render_mode, **settings), render_mode
        self._batch = self._env._simulator
        owners = {tuple(r.site for r in one.radios) for one in self._batch.source.networks}
        if len(owners) > 1:
            raise InputError("instances: with an agent a site, all need the same sites and radios")
        site_of = np.array(owners.pop())
        self.possible_agents: list[str] = list(dict.fromkeys(site_of.tolist()))
        self.agents: list[str] = []
        self._radios = {agent: np.flatnonzero(site_of == agent) for agent in self.possible_agents}
        most = max(map(len, self._radios.values()))
        self._width = {agent: most if pad_sites else len(r) for agent, r in self._radios.items()}
        self.state_space = self._env.observation_space["radios"]
        self._seen = np.zeros(self.state_space.shape, np.float32)
        self.observation_spaces = {
            agent: spaces.Box(LOW, HIGH, (width, len(SLEEP_COLUMNS)), np.float32)
            for agent, width in self._width.items()
        }
        self.action_spaces = {
            agent: spaces.MultiDiscrete([self._batch.depths] * width)
            for agent, width in self._width.items()
        }

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        # PettingZoo's own checker passes {"options": 1}.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        observation, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._views(observation), {agent: dict(info) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, ...]:
        if not (agents := self.agents) or set(actions) != set(agents):
            raise ValueError(f"after a reset, give an action for each of {self.possible_agents}")
        joint = np.zeros(self._batch.radios, np.int64)
        for agent, own in self._radios.items():
            joint[own] = self._batch.checked(actions[agent], (self._width[agent],))[: len(own)]
        observation, _, terminated, truncated, info = self._env.step(joint)
        self.agents = [] if truncated else agents
        rewards = {a: float(info["radio_rewards"][own].sum()) for a, own in self._radios.items()}
        ends = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return self._views(observation), rewards, *ends, {agent: dict(info) for agent in agents}

    def state(self) -> np.ndarray:
        """Return the global state, which is the rows of all radios."""
        return self._seen.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _views(self, observation: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Keep an observation as the state, and return each agent's own rows of it."""
        self._seen = observation["radios"]
        views = {
            a: np.zeros(space.shape, np.float32) for a, space in self.observation_spaces.items()
        }
        for agent, own in self._radios.items():
            views[agent][: len(own)] = self._seen[own]
        return views
