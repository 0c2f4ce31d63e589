"""A controller as an agent of `EnergyAhead-v0`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iabgym.baselines import make_controller
from iabgym.baselines.registry import Function
from iabgym.envs.member import Member, codec_of
from iabgym.errors import InputError, quoted


def controller(name: str | Function, env: Any, **options: Any) -> Callable[[Any], np.ndarray]:
    """A function from an observation of `EnergyAhead-v0` to an action.

    It reads the network and its history from `env` now, and later only the observations that it
    is handed, which may come from another environment of the same city.

    Args:
        name: As for `iabgym.baselines.make_controller`.
        env: A single environment, wrapped or not, or a vector environment's `member(i)`.
        options: The controller's own; see docs/ahead.md.

    Raises:
        InputError: The name, an option or the environment is wrong. The returned function raises
            it for an observation of another city.
        ResetNeeded: The environment draws its city at each reset, and has had none.
    """
    if not isinstance(member := getattr(env, "unwrapped", env), Member):
        raise InputError(f"expected one environment of iabgym, not {quoted(env)}")
    codec = codec_of(member)
    decide = make_controller(name, codec.briefing, **options)
    return lambda observation: codec.action(decide(codec.situation(observation)))
