"""The PettingZoo environments, which have one agent for each site."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from iabgym.envs.layout import action_space, unit_box
from iabgym.envs.pooling import own_entries, pooled_from
from iabgym.envs.scalar import NetworkEnv
from iabgym.envs.subenv import view_of
from iabgym.errors import InputError, warn
from iabgym.instance import Instance

Parts = dict[str, np.ndarray]

_COMMON = ("expected_ues", "time", "wake_cost")
_BY_UE = ("demand", "ue_mask", "unserved")
_BY_RADIO = ("power", "radio_mask")


class BySite(ParallelEnv, ABC):
    """PettingZoo's interface around a single environment, whose radios are shared out by site.

    A subclass sets the spaces, keeps the global state in `_state`, and says what each agent
    observes. With `pad_sites`, all agents have as many entries as the site with the most radios.
    """

    _state: np.ndarray

    def __init__(self, env: Any, network: Instance, same_radios: bool, pad_sites: bool) -> None:
        if not same_radios:
            raise InputError("instances: with an agent a site, all need the same sites and radios")
        self._env, self.render_mode = env, env.render_mode
        self._site = {radio.site: network.receiver_index[radio.site] for radio in network.radios}
        self._radios = {
            agent: np.flatnonzero(network.arrays.site == s) for agent, s in self._site.items()
        }
        self.possible_agents: list[str] = list(self._site)
        self.agents: list[str] = []
        most = max(map(len, self._radios.values()))
        self._width = {agent: most if pad_sites else len(r) for agent, r in self._radios.items()}
        self._has_seed = self._is_new_copy = False

    @abstractmethod
    def _observe(self, observation: Any) -> dict[str, Any]:
        """Keep the single environment's observation as the state, and return each agent's view."""

    def _reward(self, agent: str, shared: float, info: dict[str, Any]) -> float:
        """Return an agent's reward for a step, given the single environment's reward and info."""
        return shared

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _is_new_copy=True)

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        self._has_seed |= seed is not None
        if not self._has_seed:  # so that copies differ, whenever they were made
            self._env.np_random = np.random.default_rng()
        elif self._is_new_copy and seed is None:
            warn("this copy of a seeded environment plays the same weeks as it; give reset a seed")
        # PettingZoo's own checker passes {"options": 1}.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        observation, info = self._env.reset(seed=seed, options=options)
        self.agents, self._is_new_copy = list(self.possible_agents), False
        return self._observe(observation), {agent: dict(info) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, ...]:
        if not (agents := self.agents) or set(actions) != set(agents):
            raise ValueError(f"after a reset, give an action for each of {self.possible_agents}")
        joint, checked = np.zeros(self._env.action_space.shape), self._env._simulator.checked
        for agent, own in self._radios.items():
            joint[own] = checked(actions[agent], (self._width[agent],))[: len(own)]
        observation, reward, terminated, truncated, info = self._env.step(joint)
        self.agents = [] if truncated else agents
        rewards = {agent: self._reward(agent, reward, info) for agent in agents}
        ends = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return self._observe(observation), rewards, *ends, {agent: dict(info) for agent in agents}

    def state(self) -> np.ndarray:
        """Return the global state, which is what a single agent would observe, as one array."""
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


class SiteEnv(BySite):
    """A `NetworkEnv` with one agent for each site. `iabgym.envs.parallel_env` makes it."""

    metadata: ClassVar[dict[str, Any]] = NetworkEnv.metadata | {"name": "iabgym_sites_v0"}

    def __init__(
        self, render_mode: str | None = None, pad_sites: bool = False, **settings: Any
    ) -> None:
        env = NetworkEnv(render_mode, **settings | {"observation": "flat"})
        self._kind = settings.get("observation", "dict")
        self._simulator = simulator = view_of(env).simulator
        if simulator.edit or self._kind not in ("dict", "flat", "pooled"):
            raise InputError("sites take whole actions, and dict, flat or pooled observations")
        super().__init__(env, view_of(env).network(), simulator.same_radios, pad_sites)
        self.state_space = env.observation_space
        self.observation_spaces, self.action_spaces = {}, {}
        for agent, view in self._observe(np.zeros(simulator.layout.length, np.float32)).items():
            self.observation_spaces[agent] = (
                spaces.Dict({key: unit_box(len(part)) for key, part in view.items()})
                if isinstance(view, dict)
                else unit_box(len(view))
            )
            site_sizes = simulator.sizes._replace(radios=self._width[agent])
            self.action_spaces[agent] = action_space(site_sizes, simulator.settings.actions)

    def __getattr__(self, name: str) -> Any:
        if name in ("briefing", "history"):
            return getattr(self._env, name)
        raise AttributeError(name)

    def _observe(self, observation: np.ndarray) -> dict[str, Any]:
        self._state = observation
        if self._kind == "pooled":
            pooled = pooled_from(self._simulator.layout, observation)
            sites = np.eye(self._simulator.sizes.sites, dtype=np.float32)
            return {
                agent: np.append(
                    own_entries(pooled, site_radios, self._width[agent]), sites[self._site[agent]]
                )
                for agent, site_radios in self._radios.items()
            }
        whole = {key: observation[where] for key, where in self._simulator.layout.slices.items()}
        views = {agent: self._view(whole, agent) for agent in self.possible_agents}
        if self._kind == "dict":
            return views
        return {agent: np.concatenate(list(view.values())) for agent, view in views.items()}

    def _view(self, whole: Parts, agent: str) -> Parts:
        """Cut an observation down to the site's radios, and the UEs that receive one of them."""
        (sites, radios, _, _), site_radios = self._simulator.sizes, self._radios[agent]
        padding = (0, self._width[agent] - len(site_radios))
        gain = np.pad(whole["gain"].reshape(-1, radios)[:, site_radios], ((0, 0), padding))
        in_range = gain[sites:].any(axis=1)
        view = {key: whole[key].copy() for key in _COMMON if key in whole}
        view |= {key: whole[key] * in_range for key in _BY_UE if key in whole}
        view |= {key: np.pad(whole[key][site_radios], padding) for key in _BY_RADIO}
        view["gain"] = gain.ravel()
        view["site"] = (np.arange(sites) == self._site[agent]).astype(np.float32)
        view["donor"] = whole["donor"].copy()
        return dict(sorted(view.items()))
