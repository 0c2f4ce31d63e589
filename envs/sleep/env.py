"""`Sleep-v0` as a single environment, and in its native vector form."""

from functools import partial
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from iabgym.baselines.sleep.rules import Timing
from iabgym.envs.rendering import RENDER_FPS, RENDER_MODES, Screen
from iabgym.envs.scalar import checked_seed
from iabgym.envs.sleep.batch import SleepBatch
from iabgym.envs.sleep.cases import Case
from iabgym.envs.sleep.settings import SleepSettings
from iabgym.envs.vector import BatchVectorEnv
from iabgym.instance import Instance
from iabgym.plan import Plan


class _Terms:
    """The terms of the task, which the single and the vector environment both show."""

    _simulator: SleepBatch

    @property
    def settings(self) -> SleepSettings:
        """The environment's checked arguments, such as `seconds` and `ssb_ms`."""
        return self._simulator.settings

    @property
    def timing(self) -> Timing:
        """Its `step_ms`, and the sleep depths as `states`."""
        return self._simulator.timing


class SleepView(_Terms):
    """What an agent may know of a `SleepEnv`. On the benchmark's track, it gets only this."""

    def __init__(self, batch: SleepBatch) -> None:
        self._simulator = batch
        self.action_space: Any = batch.action_space
        self.observation_space: Any = batch.observation_space()

    @property
    def unwrapped(self) -> Any:
        """The environment itself, as Gymnasium has it."""
        return self

    def _running(self) -> SleepBatch:
        if not self._simulator.started:
            raise ResetNeeded("call reset() first")
        return self._simulator

    def action_masks(self) -> np.ndarray:
        """Return, as `[radio * depths + depth]`, the choices that MaskablePPO may make."""
        return np.asarray(self._running().action_masks()[0])

    @property
    def _case(self) -> Case:
        case = self._running().cases[0]
        assert case
        return case

    @property
    def instance(self) -> Instance:
        """The hour that the episode plays."""
        return self._case.instance

    @property
    def plan(self) -> Plan:
        """The plan of that hour."""
        return self._case.plan


class SleepEnv(SleepView, gymnasium.Env):
    """A Gymnasium environment in which the agent gives each radio a sleep depth, every few ms.

    An hour's plan fixes the powers and the tree. Files arrive at random and queue at every hop, and
    the reward is minus the awake energy and the price of late files, in J. docs/sleep.md has the
    observation and the arguments.

    Args:
        render_mode: None, "rgb_array" or "human".
        settings: Such as `scenario`, `city`, `budget_ms`, `seconds` and `headroom`.

    Raises:
        InputError: A setting is wrong. For an unknown one, the error is also a TypeError.

    Example:
        Play 10 ms with every radio on.

        >>> import gymnasium
        >>> import iabgym
        >>> env = gymnasium.make("iabgym/Sleep-v0", city=range(100), budget_ms=100)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0] * 21)
        >>> info["time_ms"], reward == -info["cost_j"]
        (10.0, True)
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
    }

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self._screen, self.render_mode = Screen(render_mode), render_mode
        super().__init__(SleepBatch(1, settings, is_drawn=render_mode is not None))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, with all of its plan's radios on and no file in flight.

        Args:
            seed: Seeds the generator from which this and later episodes are drawn.
            options: May fix the episode's `city_seed`, `ue_seed`, `hour` and `budget_ms`, and the
                `file_seed`, which gives the files that `replay` has with that seed.

        Returns:
            The first observation, and the info dict.

        Raises:
            InputError: The seed or an option is wrong.
        """
        super().reset(seed=checked_seed(seed))
        self._simulator.begin(0, self.np_random, options)
        return self._outcome(self._simulator.look())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one step's slots.

        Args:
            action: The wanted depth of each radio of the instance, with 0 for on.

        Returns:
            The observation, the reward, `terminated` (always False), `truncated` and the info dict.

        Raises:
            ValueError: The action is malformed. Nothing has changed.
            ResetNeeded: `reset` has not been called.
        """
        batch = self._running()
        observation, info = self._outcome(batch.step(batch.checked(action, (batch.radios,))))
        return observation, -info["cost_j"], False, info["time_ms"] >= batch.length_ms, info

    def _outcome(self, seen: dict[str, np.ndarray]) -> tuple[Any, dict[str, Any]]:
        if self.render_mode == "human":
            self.render()
        return {key: part[0] for key, part in seen.items()}, self._simulator.info(0)

    def render(self) -> Any:
        """Draw each radio's depth and sending in the last half second.

        Returns:
            An RGB image `[height, width, 3]` in the mode "rgb_array", and otherwise None.
        """
        return self.render_mode and self._screen.show(partial(self._running().draw, 0))

    def close(self) -> None:
        """Close the window, if there is one."""
        self._screen.close()


class SleepVectorEnv(BatchVectorEnv, _Terms):
    """A batch of `SleepEnv`, stepped in compiled code.

    It takes `num_envs`, `render_mode`, `autoreset_mode` and `threads` as `NetworkVectorEnv` does.
    Sub-environment `i` after `reset(seed=n)` matches a `SleepEnv` after `reset(seed=n + i)`.
    """

    def _new_simulator(self, settings: dict[str, Any], threads: int) -> SleepBatch:
        return SleepBatch(self.num_envs, settings, threads, is_drawn=self.render_mode is not None)
