"""Our vector environment behind the interface of Stable-Baselines3."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from iabgym.envs import NetworkVectorEnv
from iabgym.envs.settings import EnvSettings
from iabgym.errors import InputError


class SB3VecEnv(VecEnv):
    """An adapter that makes a vector environment of iabgym act as SB3's `DummyVecEnv` would.

    A sub-environment resets in the step that ends its episode. `get_attr` and `env_method` reach
    what a single environment offers, such as `instance` and `simulate`. Where a method takes
    `indices`, they choose sub-environments: one index, several, or None for all.

    Args:
        envs: From `gymnasium.make_vec("iabgym/...")`. Its own autoreset is turned off.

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
        """Reset each sub-environment with its own seed and options; return the observations."""
        observations, info = self.envs.reset(seed=list(self._seeds), options=list(self._options))
        self.reset_infos = _by_subenv(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep `actions`, one for each sub-environment, for `step_wait` to play."""
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Play the kept actions, and reset the sub-environments whose episode ends.

        Returns:
            The observations, rewards, ends of episodes and infos, each by sub-environment. Where an
                episode ended, its last observation is in the info's `terminal_observation`.
        """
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
        """Return a rendered picture of each sub-environment."""
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return a list of each chosen sub-environment's attribute `attr_name`.

        Where a sub-environment lacks it, the vector environment's is taken.

        Raises:
            AttributeError: Neither has the attribute.
        """
        subenvs = [self._subenvs[m] for m in self._get_indices(indices)]
        return [getattr(m if hasattr(m, attr_name) else self.envs, attr_name) for m in subenvs]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set the attribute `attr_name` to `value` on each chosen sub-environment.

        With `indices=None`, it is set on the vector environment too.

        Raises:
            InputError: It is an argument of the environment, which is fixed when that is made.
        """
        if attr_name in EnvSettings.model_fields:
            raise InputError(f"{attr_name} cannot be changed later; pass it to gymnasium.make_vec")
        if indices is None:
            setattr(self.envs, attr_name, value)
        for m in self._get_indices(indices):
            setattr(self._subenvs[m], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """Call a method, and return a list of its results for the chosen sub-environments.

        Args:
            method_name: The method's name. Except for `reset`, one that the vector environment has
                is called there once, for all sub-environments.
            args: The method's positional arguments.
            indices: The sub-environments whose results to return, or None for all.
            kwargs: The method's keyword arguments.
        """
        chosen = self._get_indices(indices)
        if method_name == "reset":
            return [self._reset_one(m, *args, **kwargs) for m in chosen]
        if hasattr(self.envs, method_name):  # it answers for all sub-environments at once
            answers = getattr(self.envs, method_name)(*args, **kwargs)
            return [None if answers is None else answers[m] for m in chosen]
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def _reset_one(self, m: int, *, seed: int | None = None, options: Any = None) -> tuple:
        mask = {"reset_mask": np.arange(self.num_envs) == m}
        seen, info = self.envs.reset(seed=[seed] * self.num_envs, options=(options or {}) | mask)
        observation = {key: seen[key][m] for key in seen} if isinstance(seen, dict) else seen[m]
        return observation, _by_subenv(info)[m]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Return False for each chosen sub-environment, since none has a wrapper of any class."""
        return [False for _ in self._get_indices(indices)]


def _by_subenv(info: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """Split Gymnasium's dict of arrays into SB3's list of dicts, one for each sub-environment."""
    keys = [key for key in info if not key.startswith("_")]
    rows = zip(*(info[key].tolist() for key in keys), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]
