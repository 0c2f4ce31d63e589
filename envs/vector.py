"""The native vector environment: a whole batch in one compiled, threaded call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from iabgym.envs.floor import new_simulator
from iabgym.envs.rendering import RENDER_FPS, Screen
from iabgym.envs.scalar import checked_seed
from iabgym.envs.simulator import Simulator
from iabgym.envs.subenv import SubEnv
from iabgym.envs.view import View
from iabgym.errors import InputError, unknown, whole_number
from iabgym.instance import Instance
from iabgym.plumbing.threads import CORES, MAX_THREADS


class BatchVectorEnv(VectorEnv):
    """Gymnasium's vector interface, with its seeds and autoreset modes, around a compiled batch.

    A subclass makes that batch in `_new_simulator`. `NetworkVectorEnv` explains the arguments.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown("render mode of a vector env", render_mode, ["rgb_array"])
        self.num_envs = whole_number("num_envs", num_envs, least=1)
        self.render_mode = render_mode
        self.metadata = self.metadata | {"autoreset_mode": AutoresetMode(autoreset_mode)}
        threads = whole_number("threads", CORES if threads is None else threads, least=1)
        self._screen = Screen(render_mode)
        self._simulator = simulator = self._new_simulator(settings, min(threads, MAX_THREADS))
        self.single_action_space = simulator.action_space
        self.single_observation_space = simulator.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._rngs: dict[int, np.random.Generator] = {}  # made at a reset, so that copies differ
        self._ended = np.zeros(self.num_envs, bool)
        self._everyone = np.ones(self.num_envs, bool)

    def _new_simulator(self, settings: dict[str, Any], threads: int) -> Any:
        """Return the batch, which has the methods of `Simulator` that this class calls."""
        raise NotImplementedError

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a sub-environment whose episode has ended is reset."""
        return AutoresetMode(self.metadata["autoreset_mode"])

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every sub-environment, or in some of them.

        Args:
            seed: One seed `n`, which gives sub-environment `i` the seed `n + i`, or a list with a
                seed for each.
            options: The options of a single reset, as one dict for all or a list with one for
                each. In a single dict, a value may be a list with an entry for each, and a boolean
                `reset_mask` of length `num_envs` selects the sub-environments to reset.

        Returns:
            The stacked observations, and an info dict of arrays of length `num_envs`.

        Raises:
            InputError: A seed or an option is wrong.
            ValueError: A list or the mask has the wrong length, or the first reset is partial.
        """
        mask = self._everyone
        if not isinstance(options, list):
            options = dict(options or {})
            mask = np.asarray(options.pop("reset_mask", mask), bool)
            options = self._for_each(options)
        if mask.shape != self._everyone.shape or not (self._simulator.started or mask.all()):
            raise ValueError(f"reset_mask needs {self.num_envs} entries, all true at first")
        if np.ndim(seed) == 0:
            super().reset(seed=(first := checked_seed(seed)))
            seed = [None if first is None else first + m for m in range(self.num_envs)]
        for what, given in (("seed", seed), ("dict of options", options)):
            if len(given) != self.num_envs:
                raise ValueError(f"expected one {what} or {self.num_envs}, not {len(given)}")
        for m, subenv_seed in enumerate([checked_seed(one) for one in seed]):
            if mask[m] and (subenv_seed is not None or m not in self._rngs):
                self._rngs[m] = seeding.np_random(subenv_seed)[0]
        self._restart(mask, options)
        return self._observations(self._simulator.look()), self._info(mask)

    def _for_each(self, options: dict[str, Any]) -> list[dict[str, Any]]:
        """Split reset options into a dict for each sub-environment."""
        each = [dict(options) for _ in range(self.num_envs)]
        for key, value in options.items():
            values = value.tolist() if isinstance(value, np.ndarray) else value
            if isinstance(values, list | tuple | range):
                if len(values) != self.num_envs:
                    raise ValueError(f"expected one {key} or {self.num_envs}, not {len(values)}")
                for own, one in zip(each, values, strict=True):
                    own[key] = one
        return each

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play an action in each sub-environment.

        Args:
            actions: An element of `action_space`, with a row for each sub-environment.

        Returns:
            The observations, the rewards, `terminated` (always False), `truncated` and an info dict
            of arrays. Every array's first axis has the length `num_envs`.

        Raises:
            ValueError: An action is malformed. Nothing has changed.
            ResetNeeded: `reset` has not been called, or an episode has ended while autoreset is
                disabled.
        """
        simulator, mode = self._simulator, self.metadata["autoreset_mode"]
        if not simulator.started:
            raise ResetNeeded("call reset() first")
        actions, acting = simulator.checked(actions, self.action_space.shape or ()), None
        if self._ended.any():
            if mode is AutoresetMode.DISABLED:
                raise ResetNeeded("reset the sub-environments whose episode has ended")
            acting = ~self._ended
            simulator.check_range(actions, acting)  # before any reset, so that nothing has changed
            self._restart(~acting)
        observations = self._observations(simulator.step(actions, acting))

        info = self._info(self._everyone)
        rewards = simulator.rewards(info)
        truncated = simulator.truncated
        self._ended = truncated.copy()
        if mode is AutoresetMode.SAME_STEP and truncated.any():
            observations, info = self._reset_in_step(observations, truncated)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def _reset_in_step(self, last: Any, ended: np.ndarray) -> tuple[Any, dict]:
        """Reset the ended episodes, and return observations and info as SAME_STEP defines them."""
        final = np.full(self.num_envs, None, object)
        for m in np.flatnonzero(ended):
            final[m] = {key: last[key][m] for key in last} if isinstance(last, dict) else last[m]
        ends = {"final_obs": final, "_final_obs": ended.copy()}
        ends |= {"final_info": self._info(ended), "_final_info": ended.copy()}  # type: ignore[dict-item]
        self._restart(ended)
        return self._observations(self._simulator.look()), self._info(self._everyone) | ends

    def _restart(self, mask: np.ndarray, options: list[Any] | None = None) -> None:
        for m in np.flatnonzero(mask).tolist():
            self._simulator.begin(m, self._rngs[m], options[m] if options else None)
        self._ended[mask] = False

    def _observations(self, seen: Any) -> Any:
        return seen

    def _info(self, valid: np.ndarray) -> dict[str, Any]:
        """Return the info as arrays, with NaN for None and `valid` as Gymnasium's `_key` masks."""
        info = self._simulator.infos()
        masks = np.repeat(valid[None], len(info), axis=0)
        return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=True)}

    def action_masks(self) -> np.ndarray:
        """Return the mask `[num_envs, choice]` of the choices that can change something.

        Raises:
            ValueError: The actions are continuous.
        """
        return self._simulator.action_masks()

    def render(self) -> Any:
        """Return a tuple with an RGB image of each sub-environment, or None with no render mode.

        Raises:
            ResetNeeded: There is a render mode, and `reset` has not been called.
        """
        if self.render_mode is None:
            return None
        if not self._simulator.started:
            raise ResetNeeded("call reset() first")
        return tuple(self._screen.show(self._drawer(m)) for m in range(self.num_envs))

    def _drawer(self, m: int) -> Callable[[Any], object]:
        return partial(self._simulator.draw, m)


class NetworkVectorEnv(BatchVectorEnv):
    """A batch of `NetworkEnv`, stepped in compiled code.

    Sub-environment `i` after `reset(seed=n)` matches a `NetworkEnv` after `reset(seed=n + i)`.

    Args:
        num_envs: The number of sub-environments.
        render_mode: None or "rgb_array".
        autoreset_mode: When a sub-environment whose episode has ended is reset, as in Gymnasium.
        threads: The number of threads that share a step. By default, one for each core.
        settings: Those of `NetworkEnv`, except for graph observations.

    Raises:
        InputError: A setting is wrong.
        ValueError: Gymnasium does not know the `autoreset_mode`.

    Example:
        Play one hour in four sub-environments, with every radio at its highest level.

        >>> import gymnasium
        >>> import numpy as np
        >>> import iabgym
        >>> envs = gymnasium.make_vec("iabgym/Energy-v0", num_envs=4, observation="pooled")
        >>> observations, info = envs.reset(seed=0)
        >>> full_power = np.tile(envs.single_action_space.nvec - 1, (4, 1))
        >>> observations, rewards, terminated, truncated, info = envs.step(full_power)
        >>> observations.shape, rewards.shape
        ((4, 154), (4,))
        >>> info["active_radios"].tolist()
        [21, 21, 21, 21]
    """

    def _new_simulator(self, settings: dict[str, Any], threads: int) -> Simulator:
        if settings.get("observation") == "graph":
            raise InputError('graphs cannot be stacked: pass vectorization_mode="sync" to make_vec')
        return new_simulator(self.num_envs, settings, threads)

    def _observations(self, seen: Any) -> Any:
        flat = self._simulator.settings.observation != "dict"
        return seen if flat else self._simulator.layout.parts(seen)

    def _drawer(self, m: int) -> Callable[[Any], object]:
        return View(self._simulator, m).draw

    def member(self, index: int) -> SubEnv:
        """Return one sub-environment, for inspection.

        Args:
            index: Its position in the batch, from 0.

        Returns:
            An object with the helpers of a `NetworkEnv`, such as `instance`, `last_hour` and
            `simulate`.

        Raises:
            InputError: The index is out of range.
        """
        return SubEnv(self._simulator, whole_number("index", index, most=self.num_envs - 1))

    @property
    def instances(self) -> list[Instance]:
        """The instance of the hour that each sub-environment now observes."""
        return [self.member(m).instance for m in range(self.num_envs)]
