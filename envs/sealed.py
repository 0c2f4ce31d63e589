"""The environment as an agent gets it on a track that plans ahead."""

from typing import Any, NoReturn

import gymnasium

from iabgym.envs.scalar import NetworkEnv
from iabgym.envs.subenv import SubEnv, view_of
from iabgym.errors import InputError


class SealedEnv(SubEnv, gymnasium.Env):
    """A read-only view of `EnergyAhead-v0`, which shows only what a controller may know.

    It follows `env` as the benchmark steps that. Whatever would reveal the coming hour or the
    true gains raises InputError, also on a copy. This guards against accidents, not against code
    that reaches into private names.
    """

    def __init__(self, env: NetworkEnv) -> None:
        super().__init__(view_of(env).simulator, 0)
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def step(self, action: Any) -> NoReturn:
        """Raise InputError, because only the benchmark may play an hour."""
        raise _refusal("step() would play the coming hour; simulate() tries an action on reports")

    def reset(self, *, seed: int | None = None, options: Any = None) -> NoReturn:
        """Raise InputError, because only the benchmark may start a test week."""
        raise _refusal("reset() would start a test week; train in an environment of your own")

    def peek_at_coming_hour(self) -> NoReturn:
        """Raise InputError, because only oracles may see the coming hour."""
        raise _refusal("peek_at_coming_hour() is for oracles")

    @property
    def last_hour(self) -> NoReturn:
        """Raise InputError, because a controller knows past hours only as they were reported."""
        raise _refusal("last_hour holds the true gains; instance is that hour as it was reported")


def _refusal(cause: str) -> InputError:
    return InputError(f"against the rules: {cause}")
