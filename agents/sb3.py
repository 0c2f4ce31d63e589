"""The native vector environment behind Stable-Baselines3's interface."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from iabgym.envs import NetworkVectorEnv
from iabgym.errors import InputError


class SB3VecEnv(VecEnv):
    """Wraps `gymnasium.make_vec("iabgym/...")`. A member resets in the step that ends it."""

    def __init__(self, envs: Any) -> None:
        if not isinstance(envs, NetworkVectorEnv):
            raise InputError("SB3VecEnv takes an unwrapped vector env from gymnasium.make_vec")
        self.envs = envs
        envs.metadata = envs.metadata | {"autoreset_mode": AutoresetMode.DISABLED}
        self._actions = np.empty(0)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        observations, info = self.envs.reset(seed=list(self._seeds), options=self._options[0])
        self.reset_infos = _by_member(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, _, ended, info = self.envs.step(self._actions)
        infos = _by_member(info | {"TimeLimit.truncated": ended})
        if ended.any():
            last = observations
            observations, started = self.envs.reset(options={"reset_mask": ended})
            starts = _by_member(started)
            for m in np.flatnonzero(ended).tolist():
                final = {key: last[key][m] for key in last} if isinstance(last, dict) else last[m]
                infos[m]["terminal_observation"], self.reset_infos[m] = final, starts[m]
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name == "instance":
            return [self.envs.instances[m] for m in self._get_indices(indices)]
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """Call a method that answers for all members at once, such as `action_masks`."""
        answers = getattr(self.envs, method_name)(*args, **kwargs)
        return [answers[m] for m in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_member(info: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith("_")]
    rows = zip(*(info[key].tolist() for key in keys), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]
