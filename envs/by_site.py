"""The PettingZoo environment: one agent for each site."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from iabgym.envs.layout import action_space, unit_box
from iabgym.envs.rendering import RENDER_FPS, RENDER_MODES, Screen
from iabgym.envs.scalar import checked_seed
from iabgym.envs.simulator import Simulator
from iabgym.envs.state import TRUNCATED
from iabgym.errors import InputError, warn
from iabgym.reports import Briefing, Reports

Parts = dict[str, np.ndarray]

_COMMON = ("expected_ues", "time", "wake_cost")
_BY_UE = ("demand", "ue_mask", "unserved")
_BY_RADIO = ("power", "radio_mask")


class SiteEnv(ParallelEnv):
    """See `iabgym.envs.parallel_env`."""

    metadata: ClassVar[dict[str, Any]] = {
        "name": "iabgym_sites_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self, render_mode: str | None = None, pad_sites: bool = False, **settings: Any
    ) -> None:
        self.render_mode, self._screen = render_mode, Screen(render_mode)
        self._simulator = simulator = Simulator(1, settings)
        if simulator.edit or simulator.settings.observation == "graph":
            raise InputError("sites take whole actions, and dict or flat observations")
        if not simulator.same_radios:
            raise InputError("instances: with an agent a site, all need the same sites and radios")
        network = simulator.network(0)
        self._site = {radio.site: network.receiver_index[radio.site] for radio in network.radios}
        self._radios = {
            agent: np.flatnonzero(network.arrays.site == s) for agent, s in self._site.items()
        }
        self.possible_agents: list[str] = list(self._site)
        self.agents: list[str] = []
        most = max(map(len, self._radios.values()))
        self._width = {agent: most if pad_sites else len(r) for agent, r in self._radios.items()}
        self._rng: np.random.Generator | None = None  # until a reset gives a seed
        self._is_unseeded_copy = False
        self._seen = np.zeros((1, simulator.layout.length), np.float32)
        self.state_space = simulator.layout.space("flat")
        self.observation_spaces, self.action_spaces = {}, {}
        for agent, view in self._views().items():
            self.observation_spaces[agent] = (
                spaces.Dict({key: unit_box(len(part)) for key, part in view.items()})
                if isinstance(view, dict)
                else unit_box(len(view))
            )
            own = simulator.sizes._replace(radios=self._width[agent])
            self.action_spaces[agent] = action_space(own, simulator.settings.actions)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _is_unseeded_copy=True)

    @property
    def briefing(self) -> Briefing:
        """As in the Gymnasium environments."""
        return self._simulator.briefing(0)

    @property
    def history(self) -> tuple[Reports, ...]:
        """As in the Gymnasium environments."""
        return self.briefing.history

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        if seed is not None:
            self._rng = np.random.default_rng(checked_seed(seed))
        elif self._is_unseeded_copy and self._rng is not None:
            warn(
                "this copy of a seeded environment plays the same weeks as it; pass a seed to reset"
            )
        self._is_unseeded_copy = False
        # PettingZoo's own checker passes {"options": 1}.
        options = {key: value for key, value in (options or {}).items() if key != "options"}
        self._simulator.begin(0, self._rng or np.random.default_rng(), options)
        self._seen, self.agents = self._simulator.look(), list(self.possible_agents)
        return self._views(), {agent: self._info() for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        simulator, agents = self._simulator, self.agents
        if not agents or set(actions) != set(agents):
            raise ValueError(f"after a reset, give an action for each of {self.possible_agents}")
        joint = np.zeros(simulator.sizes.radios)
        for agent, radios in self._radios.items():
            joint[radios] = simulator.checked(actions[agent], (self._width[agent],))[: len(radios)]
        self._seen = simulator.step(joint)
        info, truncated = self._info(), bool(simulator.figures[0, TRUNCATED])
        self.agents = [] if truncated else agents
        if self.render_mode == "human":
            self.render()
        return (
            self._views(),
            dict.fromkeys(agents, simulator.reward(info)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def state(self) -> np.ndarray:
        """The single agent's flat observation."""
        return self._seen[0].copy()

    def render(self) -> Any:
        return self._screen.show(*self._simulator.picture(0)) if self.render_mode else None

    def close(self) -> None:
        self._screen.close()

    def _info(self) -> dict[str, Any]:
        return self._simulator.info(0, self._simulator.figures[0].tolist())

    def _views(self) -> dict[str, Any]:
        simulator = self._simulator
        whole = {key: part[0] for key, part in simulator.layout.parts(self._seen).items()}
        views = {agent: self._view(whole, agent) for agent in self.possible_agents}
        if simulator.settings.observation == "dict":
            return views
        return {agent: np.concatenate(list(view.values())) for agent, view in views.items()}

    def _view(self, whole: Parts, agent: str) -> Parts:
        """Only the site's own radios, and only the UEs that hear one of them."""
        (sites, radios, _, _), own = self._simulator.sizes, self._radios[agent]
        padding = (0, self._width[agent] - len(own))
        gain = np.pad(whole["gain"].reshape(-1, radios)[:, own], ((0, 0), padding))
        heard = gain[sites:].any(axis=1)
        view = {key: whole[key].copy() for key in _COMMON if key in whole}
        view |= {key: whole[key] * heard for key in _BY_UE if key in whole}
        view |= {key: np.pad(whole[key][own], padding) for key in _BY_RADIO}
        view["gain"] = gain.ravel()
        view["site"] = (np.arange(sites) == self._site[agent]).astype(np.float32)
        view["donor"] = whole["donor"].copy()
        return dict(sorted(view.items()))
