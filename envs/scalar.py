"""The single environment."""

from typing import Any, ClassVar

import gymnasium
import numpy as np

from iabgym.envs.floor import new_simulator
from iabgym.envs.graphs import to_graph
from iabgym.envs.rendering import RENDER_FPS, RENDER_MODES, Screen
from iabgym.envs.state import TRUNCATED
from iabgym.envs.subenv import SubEnv
from iabgym.errors import whole_number


class NetworkEnv(SubEnv, gymnasium.Env):
    """A Gymnasium environment in which the agent sets each radio's power, hour by hour.

    A router finds the tree for those powers. docs/environments.md describes the observations,
    actions and rewards of each environment id.

    Args:
        render_mode: None, "rgb_array" or "human".
        settings: The arguments that docs/environments.md lists, such as `scenario`, `hours` (the
            length of an episode), `observation`, `actions` and `wake_cost_wh`.

    Raises:
        InputError: A setting is wrong. For an unknown one, the error is also a TypeError.

    Example:
        Play an episode of one hour, with every radio at its highest level.

        >>> import gymnasium
        >>> import iabgym
        >>> env = gymnasium.make("iabgym/Energy-v0", scenario="centre-fr1", hours=1)
        >>> observation, info = env.reset(seed=0)
        >>> full_power = env.action_space.nvec - 1
        >>> observation, reward, terminated, truncated, info = env.step(full_power)
        >>> info["active_radios"], terminated, truncated
        (21, False, True)
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
    }

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self._screen = Screen(render_mode)
        simulator = new_simulator(1, settings)
        super().__init__(simulator, 0)
        self.render_mode = render_mode
        self.action_space = simulator.action_space
        self.observation_space = simulator.observation_space()
        self._action_shape = self.action_space.shape or ()
        self._parts = [(key, (0, where)) for key, where in simulator.layout.slices.items()]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Seeds the generator from which this and later episodes are drawn.
            options: May fix the episode's `city_seed`, `ue_seed` and first `hour`, counted from
                Monday 00:00. With recorded demand it may give a `date`, and `hour` then counts from
                that day's midnight.

        Returns:
            The first observation, and the info dict.

        Raises:
            InputError: The seed or an option is wrong.
        """
        super().reset(seed=checked_seed(seed))
        self._simulator.begin(0, self.np_random, options)
        observation, _, info = self._outcome(self._simulator.look())
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play an action, which is a whole hour except in the Edit environments.

        Args:
            action: An element of `action_space`.

        Returns:
            The observation, the reward, `terminated` (always False), `truncated` and the info dict.

        Raises:
            ValueError: The action is malformed. Nothing has changed.
            ResetNeeded: `reset` has not been called.
        """
        simulator = self._running()
        seen = simulator.step(simulator.checked(action, self._action_shape))
        observation, truncated, info = self._outcome(seen)
        return observation, simulator.reward(info), False, truncated, info

    def _outcome(self, seen: Any) -> tuple[Any, bool, dict[str, Any]]:
        """Return (observation, truncated, info) from the simulator's batch of one, and render."""
        simulator = self._simulator
        observation: Any
        if (kind := simulator.settings.observation) == "dict":
            observation = {key: seen[where] for key, where in self._parts}
        elif kind == "radios":
            observation = {key: part[0] for key, part in seen.items()}
        else:
            observation = to_graph(simulator.layout, seen[0]) if kind == "graph" else seen[0]
        if self.render_mode == "human":
            self.render()
        figures = simulator.figures.tolist()[0]
        return observation, figures[TRUNCATED] > 0, simulator.info(0, figures)

    def render(self) -> Any:
        """Draw the hour just played or, before that and between edits, the present powers.

        Returns:
            An RGB image `[height, width, 3]` in the mode "rgb_array", and otherwise None.

        Raises:
            ResetNeeded: There is a render mode, and `reset` has not been called.
        """
        if self.render_mode is None:
            return None
        return self._screen.show(self._running_view().draw)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._screen.close()


def checked_seed(seed: Any) -> int | None:
    """Return any kind of whole number as the plain int that Gymnasium wants, and None as None."""
    if seed is None:
        return None
    if isinstance(seed, np.ndarray) and seed.size == 1:
        seed = seed.item()
    return whole_number("seed", seed, most=2**128)
