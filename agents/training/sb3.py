"""Our vector environment behind the interface of Stable-Baselines3."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from iabgym.envs import NetworkVectorEnv
from iabgym.errors import InputError


class SB3VecEnv(VecEnv):
    """Makes `envs`, from `gymnasium.make_vec("iabgym/...")`, act as SB3's `DummyVecEnv` would.

    A member resets in the step that ends it. `get_attr` and `env_method` reach what a single
    environment offers, such as `instance` and `simulate`.

    Raises:
        InputError: `envs` is wrapped, or not a native vector environment of iabgym.
    """

    def __init__(self, envs: Any) -> None:
        if not isinstance(envs, NetworkVectorEnv):
            raise InputError("SB3VecEnv takes an unwrapped vector env from gymnasium.make_vec")
        self.envs = envs
        envs.metadata = envs.metadata | {"autoreset_mode": AutoresetMode.DISABLED}
        self._actions = np.empty(0)
        self._subenvs = [envs.member(m) for m in range(envs.num_envs)]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        """Start every member, each with its own seed and options."""
        observations, info = self.envs.reset(seed=list(self._seeds), options=list(self._options))
        self.reset_infos = _by_subenv(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Play them, and reset the members whose episode ends."""
        observations, rewards, _, ended, info = self.envs.step(self._actions)
        infos = _by_subenv(info | {"TimeLimit.truncated": ended})
        if ended.any():
            last = observations
            observations, started = self.envs.reset(options={"reset_mask": ended})
            starts = _by_subenv(started)
            for m in np.flatnonzero(ended).tolist():
                final = {key: last[key][m] for key in last} if isinstance(last, dict) else last[m]
                infos[m]["terminal_observation"], self.reset_infos[m] = final, starts[m]
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the vector environment."""
        self.envs.close()

    def get_images(self) -> Any:
        """A picture of each member."""
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of each chosen member, or else of the vector environment."""
        subenvs = [self._subenvs[m] for m in self._get_indices(indices)]
        return [getattr(m if hasattr(m, attr_name) else self.envs, attr_name) for m in subenvs]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute on each chosen member."""
        if indices is None:
            setattr(self.envs, attr_name, value)
        for m in self._get_indices(indices):
            setattr(self._subenvs[m], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """What a method returns for each chosen member."""
        chosen = self._get_indices(indices)
        if method_name == "reset":
            return [self._reset_one(m, *args, **kwargs) for m in chosen]
        if hasattr(self.envs, method_name):  # it answers for all members at once
            answers = getattr(self.envs, method_name)(*args, **kwargs)
            return [None if answers is None else answers[m] for m in chosen]
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def _reset_one(self, m: int, *, seed: int | None = None, options: Any = None) -> tuple:
        mask = {"reset_mask": np.arange(self.num_envs) == m}
        seen, info = self.envs.reset(seed=[seed] * self.num_envs, options=(options or {}) | mask)
        own = {key: seen[key][m] for key in seen} if isinstance(seen, dict) else seen[m]
        return own, _by_subenv(info)[m]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """False for each chosen member: members have no wrappers."""
        return [False for _ in self._get_indices(indices)]


def _by_subenv(info: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith("_")]
    rows = zip(*(info[key].tolist() for key in keys), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]
