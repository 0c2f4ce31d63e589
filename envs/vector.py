"""The native vector environment: a whole batch in one compiled, threaded call."""

from typing import Any

import numba
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from iabgym.envs import state as s
from iabgym.envs.rendering import RENDER_FPS, Screen
from iabgym.envs.simulator import Simulator
from iabgym.envs.stepping import all_valid, step_some, step_threaded
from iabgym.errors import InputError, unknown, whole_number
from iabgym.instance import Instance
from iabgym.kernels.evaluate import TOTALS

_COUNTS = ("active_radios", "unserved_ues", "disconnected_ues")


class NetworkVectorEnv(VectorEnv):
    """Member `i` after `reset(seed=n)` matches a `NetworkEnv` after `reset(seed=n + i)`."""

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
        if settings.get("observation") == "graph":
            raise InputError('graphs cannot be stacked: pass vectorization_mode="sync" to make_vec')
        self.num_envs = whole_number("num_envs", num_envs, least=1)
        self.render_mode = render_mode
        self.metadata = self.metadata | {"autoreset_mode": AutoresetMode(autoreset_mode)}
        most = numba.config.NUMBA_NUM_THREADS if threads is None else threads
        self._threads = min(whole_number("threads", most, least=1), self.num_envs)
        self._screen = Screen(render_mode)
        self._simulator = simulator = Simulator(self.num_envs, settings)
        self.single_action_space = simulator.action_space
        self.single_observation_space = simulator.layout.space(simulator.settings.observation)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._rngs = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._ended = np.zeros(self.num_envs, bool)
        self._committed = np.zeros(self.num_envs, bool)
        self._started = False

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`options` are the scalar env's, and `reset_mask` to reset only some members."""
        options = dict(options or {})
        everyone = np.ones(self.num_envs, bool)
        mask = np.asarray(options.pop("reset_mask", everyone), bool)
        if mask.shape != everyone.shape or not (self._started or mask.all()):
            raise ValueError(f"reset_mask needs {self.num_envs} entries, all true at first")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = [int(seed) + m for m in range(self.num_envs)]
        if seed is not None and len(seed) != self.num_envs:
            raise ValueError(f"expected one seed or {self.num_envs}, not {len(seed)}")
        for m, member_seed in enumerate(seed or ()):
            if member_seed is not None and mask[m]:
                self._rngs[m] = seeding.np_random(member_seed)[0]
        info = self._restart(mask, options)
        self._started = True
        return self._advance_only(mask), info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() first")
        simulator, members = self._simulator, self._simulator.members
        checked = simulator.checked(actions, self.action_space.shape or ())
        members.action[:] = checked.reshape(members.action.shape)
        acting, started, mode = ~self._ended, {}, self.metadata["autoreset_mode"]
        if not acting.all():
            if mode is AutoresetMode.DISABLED:
                raise ResetNeeded("reset the members whose episode has ended")
            members.action[self._ended] = 0
            if not all_valid(simulator.box):  # before any reset, so that nothing has changed
                raise simulator.bad_action(actions)
            started = self._restart(self._ended.copy(), None)
        if simulator.rules.given_tree:
            simulator.prepare_exact_trees()
        observations = self._advance(actions)

        figures = members.figures.T * acting if started else members.figures.T.copy()
        info = self._info(figures, acting)
        for key, values in started.items():
            info[key] = np.where(acting, info[key], values) if key in info else values
        self._committed = info["committed"].copy()
        rewards = figures[s.REWARD] * self._committed
        if simulator.settings.reward is not None:
            for m in np.flatnonzero(self._committed):
                rewards[m] = simulator.reward(simulator.info(figures[:, m].tolist()))
        truncated = figures[s.TRUNCATED] > 0
        self._ended = truncated.copy()
        if mode is AutoresetMode.SAME_STEP and truncated.any():
            observations, info = self._reset_in_step(observations, info, truncated)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def _reset_in_step(
        self, last: Any, info: dict[str, Any], ended: np.ndarray
    ) -> tuple[Any, dict]:
        final = np.full(self.num_envs, None, object)
        for m in np.flatnonzero(ended):
            final[m] = {key: last[key][m] for key in last} if isinstance(last, dict) else last[m]
        masks = [key for key in info if key.startswith("_")]
        final_info = info | {key: info[key] & ended for key in masks}
        info = info | {key: info[key] & ~ended for key in masks}
        for key, values in self._restart(ended, None).items():
            info[key] = np.where(ended, values, info[key]) if key in info else values
        info |= {"final_obs": final, "_final_obs": ended.copy()}
        info |= {"final_info": final_info, "_final_info": ended.copy()}
        return self._advance_only(ended), info

    def _restart(self, mask: np.ndarray, options: dict[str, Any] | None) -> dict[str, np.ndarray]:
        info: dict[str, np.ndarray] = {}
        for m in np.flatnonzero(mask).tolist():
            for key, value in self._simulator.begin(m, self._rngs[m], options).items():
                if key not in info:
                    info[key], info[f"_{key}"] = np.zeros(self.num_envs, np.int64), mask.copy()
                info[key][m] = value
        self._ended[mask] = self._committed[mask] = False
        return info

    def _advance_only(self, mask: np.ndarray) -> Any:
        members = self._simulator.members
        members.clock[~mask, s.COMMAND] = s.LOOK
        members.action[:] = 0
        return self._advance(None)

    def _advance(self, actions: Any) -> Any:
        simulator = self._simulator
        buffer = np.empty((self.num_envs, simulator.layout.length), np.float32)
        if self._threads > 1:
            valid = step_threaded(simulator.box, buffer, self._threads)
        else:
            valid = step_some(simulator.box, buffer, 0, 1)
        if not valid:
            raise simulator.bad_action(actions)
        if simulator.settings.observation == "flat":
            return buffer
        return {key: buffer[:, where] for key, where in simulator.layout.slices.items()}

    def _info(self, figures: np.ndarray, acting: np.ndarray) -> dict[str, Any]:
        """The scalar env's keys as arrays, with NaN for None, and Gymnasium's `_key` masks."""
        simulator = self._simulator
        info = dict(zip(TOTALS, figures, strict=False))
        info["cost"] = info["unserved_ues" if simulator.energy else "disconnected_ues"]
        info |= {key: info[key].astype(np.int64) for key in _COUNTS}
        info["hour"] = figures[s.PLAYED_HOUR].astype(np.int64)
        info["ues"] = figures[s.PLAYED_UES].astype(np.int64)
        info["woken_radios"] = figures[s.WOKEN].astype(np.int64)
        info["energy_wh"] = info["total_power_w"] + figures[s.WOKEN] * simulator.rules.wake_cost_wh
        info["hour_reward"] = figures[s.REWARD]
        info["committed"] = figures[s.COMMITTED] > 0
        masks = np.repeat(acting[None], len(info), axis=0)
        return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=True)}

    def action_masks(self) -> np.ndarray:
        """`[member, choice]`: the choices that can change something."""
        return self._simulator.action_masks()

    @property
    def instances(self) -> list[Instance]:
        """The hour that each member now observes."""
        if not self._started:
            raise ResetNeeded("call reset() first")
        return [self._simulator.instance(m) for m in range(self.num_envs)]

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(
            self._screen.show(*self._simulator.picture(m, committed))
            for m, committed in enumerate(self._committed.tolist())
        )
