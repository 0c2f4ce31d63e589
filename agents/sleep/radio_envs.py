"""A vector `Sleep-v0` as Stable-Baselines3 sees it, with each radio as an environment."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from iabgym.baselines.sleep.rules import distinct_depths
from iabgym.envs import SleepVectorEnv
from iabgym.envs.sleep.batch import ROW_SPACE
from iabgym.errors import InputError, whole_number
from iabgym.slots.columns import AT

_USUALLY_AWAKE = 4  # radios of a plan, at the least


class RadioVecEnv(VecEnv):
    """An SB3 vector environment whose environments are the awake radios of a vector `Sleep-v0`.

    A radio observes its own row, chooses its own depth, and gets its own reward. So any SB3
    algorithm trains one network that all radios share, and that fits networks of any size.

    SB3 needs a fixed number of environments, whereas plans differ in their awake radios. Each round
    of episodes therefore takes the networks that fit, and any environments left over observe zeros.

    Args:
        envs: From `gymnasium.make_vec("iabgym/Sleep-v0")`.
        num_envs: The number of radios. By default, four for each of the sub-environments.

    Raises:
        InputError: `envs` is wrapped or not that environment, or no plan fits into `num_envs`.
    """

    def __init__(self, envs: Any, num_envs: int | None = None) -> None:
        if not isinstance(envs, SleepVectorEnv):
            raise InputError('RadioVecEnv takes gymnasium.make_vec("iabgym/Sleep-v0"), unwrapped')
        self.envs = envs
        count = _USUALLY_AWAKE * envs.num_envs if num_envs is None else num_envs
        super().__init__(
            whole_number("num_envs", count, 1), ROW_SPACE, spaces.Discrete(len(envs.timing.states))
        )
        self._depths = np.zeros(envs.action_space.shape or (), np.int64)
        self._radios = np.zeros(0, np.int64)  # those that learn, as indices into a flat `_depths`
        self._rows = np.zeros((self.num_envs, *ROW_SPACE.shape), np.float32)

    def _own(self, by_radio: np.ndarray) -> np.ndarray:
        """Return the entries of the radios that learn from `[m, r, ...]`, padded with zeros."""
        own = np.zeros((self.num_envs, *by_radio.shape[2:]), np.float32)
        own[: len(self._radios)] = by_radio.reshape(-1, *by_radio.shape[2:])[self._radios]
        return own

    def reset(self) -> np.ndarray:
        """Start new episodes in all networks, and return the row of each radio that learns."""
        rows = self.envs.reset(seed=self._seeds[0])[0]["radios"]
        self._reset_seeds()
        is_active, room = rows[..., AT.active] > 0, self.num_envs
        if (least := is_active.sum(axis=1).min()) > room:
            raise InputError(f"num_envs: a plan keeps {least} radios awake, and {room} is fewer")
        for awake in is_active:
            awake &= awake.sum() <= room
            room -= awake.sum()
        self._radios, self._depths[:] = np.flatnonzero(is_active), 0
        self._rows = self._own(rows)
        return self._rows

    def step_async(self, actions: np.ndarray) -> None:
        """Keep each radio's depth for `step_wait` to play."""
        self._depths.flat[self._radios] = actions[: len(self._radios)]

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Play a step, and return the rows, rewards, ends of episodes and infos, by radio."""
        seen, _, _, truncated, info = self.envs.step(self._depths)
        self._rows, rewards = self._own(seen["radios"]), self._own(info["radio_rewards"])
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended := truncated.all():  # all episodes have one length
            infos = [
                {"terminal_observation": row, "TimeLimit.truncated": True} for row in self._rows
            ]
            self.reset()
        return self._rows, rewards, np.full(self.num_envs, ended), infos

    def close(self) -> None:
        """Close the vector environment."""
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return the vector environment's attribute, once for each chosen radio."""
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the vector environment, which all radios share."""
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """Return each chosen radio's mask for `action_masks`, which is a radio's only method."""
        if method_name != "action_masks":
            raise AttributeError(method_name)
        masks = distinct_depths(self._rows, self.envs.timing)
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Return False for each chosen radio, since none has a wrapper of any class."""
        return [False for _ in self._get_indices(indices)]
