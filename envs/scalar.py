"""The single environment."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from iabgym.envs.rendering import RENDER_FPS, RENDER_MODES, Screen
from iabgym.envs.simulator import Simulator
from iabgym.envs.state import TRUNCATED
from iabgym.envs.stepping import step_some
from iabgym.instance import Instance
from iabgym.plan import Plan, levels_at_least, to_arrays


class NetworkEnv(gymnasium.Env):
    """Set each radio's power, hour by hour; a router finds the tree.

    docs/environments.md describes the arguments, observations, actions and reward.
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
    }

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self._screen = Screen(render_mode)
        self._simulator = simulator = Simulator(1, settings)
        self.render_mode = render_mode
        self.action_space = simulator.action_space
        self.observation_space = simulator.layout.space(simulator.settings.observation)
        self._kind = simulator.settings.observation
        self._action_shape = self.action_space.shape or ()
        self._parts = [(key, (0, where)) for key, where in simulator.layout.slices.items()]
        self._buffer_shape = (1, simulator.layout.length)
        self._started = self._played = self._committed = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. `options` may set its `hour`, `city_seed` and `ue_seed`."""
        super().reset(seed=seed)
        info = self._simulator.begin(0, self.np_random, options)
        self._started, self._played, self._committed = True, False, False
        observation = self._advance(None)
        if self.render_mode == "human":
            self.render()
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator = self._running()
        members = simulator.members
        members.action[0] = simulator.checked(action, self._action_shape)
        if simulator.rules.given_tree:
            simulator.prepare_exact_trees()
        observation = self._advance(action)
        figures = members.figures.tolist()[0]
        info = simulator.info(figures)
        self._committed = committed = info["committed"]
        self._played |= committed
        if self.render_mode == "human":
            self.render()
        return observation, simulator.reward(info), False, figures[TRUNCATED] > 0, info

    def _running(self) -> Simulator:
        if not self._started:
            raise ResetNeeded("call reset() first")
        return self._simulator

    def _advance(self, action: Any) -> Any:
        buffer = np.empty(self._buffer_shape, np.float32)
        if not step_some(self._simulator.box, buffer, 0, 1):
            raise self._simulator.bad_action(action)
        if self._kind == "dict":
            return {key: buffer[where] for key, where in self._parts}
        return buffer[0] if self._kind == "flat" else self._simulator.layout.graph(buffer[0])

    def action_masks(self) -> np.ndarray:
        """The choices that can change something, in the form that MaskablePPO takes."""
        return np.asarray(self._running().action_masks()[0])

    def simulate(self, action: Any) -> tuple[float, dict[str, Any]]:
        """The reward and info that `step(action)` would return. No state changes."""
        rewards, infos = self.simulate_batch([action])
        return float(rewards[0]), infos[0]

    def simulate_batch(self, actions: Any) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """`simulate` for many actions, in one compiled call."""
        simulator = self._running()
        checked = simulator.checked(actions, (len(actions), *self._action_shape))
        infos = [simulator.info(row) for row in simulator.try_actions(0, checked).tolist()]
        return np.array([simulator.reward(info) for info in infos]), infos

    @property
    def instance(self) -> Instance:
        """The hour now observed, outages included, ready for a solver."""
        return self._running().instance(0)

    @property
    def instance_with_wake_cost(self) -> Instance:
        """`instance`, with the cost of waking added to the `idle_w` of the radios that slept."""
        return self._running().instance_with_wake_cost(0)

    @property
    def last_hour(self) -> tuple[Instance, Plan] | None:
        """The instance and plan of the hour last played; None before the first."""
        if not self._played:
            return None
        instance = self._simulator.instance(0, hours_ago=1)
        return instance, self._simulator.last_plan(0, instance)

    def plan_to_actions(self, plan: Plan) -> list[Any]:
        """The actions that play the plan's powers in the present hour and commit it.

        That is one action, except in the Edit environments. Discrete actions round a power up
        to the next step. The tree is the router's, not the plan's.
        """
        simulator, instance = self._running(), self.instance
        members = simulator.members
        _, radios, _, levels = simulator.source.sizes
        power_w = to_arrays(instance, plan)[0]
        padding = (0, radios - len(power_w))
        if simulator.settings.actions == "continuous":
            drive = np.cbrt(power_w / instance.levels_w[:, -1]) * (1 + 2e-7)  # float32 rounds
            drive = np.where(power_w > 0, np.minimum(drive, 1), -1)
            return [np.pad(drive, padding, constant_values=-1).astype(np.float32)]
        level = np.pad(levels_at_least(instance, power_w), padding)
        if not simulator.edit:
            return [level]
        levels_w = simulator.levels_w[0]
        differs = members.working[0] & (levels_w[np.arange(radios), level] != members.power_w[0])
        edits = [r * levels + int(level[r]) for r in np.flatnonzero(differs).tolist()]
        left = simulator.edits_left(0)
        if len(edits) > left:
            raise ValueError(f"the plan needs {len(edits)} edits, and {left} are left this hour")
        return edits if len(edits) == left else [*edits, radios * levels]

    def render(self) -> Any:
        """Draw the hour just played or, before that and between edits, the present powers."""
        if self.render_mode is None:
            return None
        return self._screen.show(*self._running().picture(0, self._committed))

    def close(self) -> None:
        self._screen.close()
