"""The sleep policy on NumPy, and the controllers of `Sleep-v0` by name."""

from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from iabgym.agents.common.checkpoint import SHIPPED, Checkpoint, checkpoint_path, read_checkpoint
from iabgym.agents.common.layers import NumpyLayers, check_shapes
from iabgym.baselines.sleep.rules import (
    RULES,
    Act,
    Timing,
    distinct_depths,
    radio_by_radio,
    rule_agent,
)
from iabgym.envs.sleep.env import SleepEnv, SleepVectorEnv, SleepView
from iabgym.errors import InputError, located, unknown, whole_number
from iabgym.instance import Instance
from iabgym.plan import Plan
from iabgym.slots.columns import SLEEP_COLUMNS

KIND = "sleep"
CONTROLLERS = (*RULES, "policy")
WIDTH, DEPTHS = 64, 3  # of each hidden layer; of sleep
# The actor's layers, as an MlpPolicy of Stable-Baselines3 names them.
_HIDDEN, _OUTPUT = ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2"), "action_net"


def policy_agent(checkpoint: Checkpoint, timing: Timing) -> Act:
    """Return the agent in which each radio takes its likeliest depth under these weights."""
    if checkpoint.description.policy.kind != KIND:
        raise InputError("not trained for Sleep-v0; see the config `sleep`")
    width = whole_number("width", checkpoint.description.policy.arguments.get("width", WIDTH))
    sizes = [(len(SLEEP_COLUMNS), width), (width, width), (width, len(timing.states))]
    check_shapes(checkpoint.weights, dict(zip((*_HIDDEN, _OUTPUT), sizes, strict=True)))
    layers = NumpyLayers(checkpoint.weights)

    def decide(rows: np.ndarray) -> np.ndarray:
        hidden = rows
        for name in _HIDDEN:
            hidden = np.tanh(layers.linear(name, hidden))
        logits = layers.linear(_OUTPUT, hidden)
        return np.where(distinct_depths(rows, timing), logits, -np.inf).argmax(axis=1)

    return radio_by_radio(decide)


def sleep_controller(name: Any, env: Any, **options: Any) -> Act:
    """Return a rule or the policy as an agent of a single or a vector `Sleep-v0`.

    A rule's options replace its tuned settings, and the policy's only one is `checkpoint`.
    """
    if name not in CONTROLLERS:
        raise unknown("controller of Sleep-v0", name, CONTROLLERS)
    if name in RULES:
        return rule_agent(name, env.timing, **options)
    source: str | Path = options.pop("checkpoint", SHIPPED)
    for key in options:
        raise unknown("option of policy", key, ["checkpoint"])
    with located(source):
        return policy_agent(read_checkpoint(checkpoint_path(source, KIND)), env.timing)


def episode_costs_w(
    envs: SleepVectorEnv, act: Act, options: dict[str, Any] | None = None
) -> np.ndarray:
    """Play one episode in each sub-environment, and return its cost divided by its seconds, in W.

    The seed is fixed, so that all agents meet the same files. `options` are those of the reset.
    """
    observations, total_j = envs.reset(seed=0, options=options)[0], np.zeros(envs.num_envs)
    for _ in range(envs.settings.steps):
        observations, rewards, *_ = envs.step(act(observations))
        total_j -= rewards
    return total_j / envs.settings.seconds


def chosen_depths(
    agent: Callable[[SleepView], Act], instance: Instance, plan: Plan, seed: int, **settings: Any
) -> tuple[list[np.ndarray], float]:
    """Return the `depths` for `replay` that an agent chooses on a seed's files, and its seconds.

    The agent gets a view of the environment that it cannot step. `settings` are `replay`'s.
    """
    env = SleepEnv(instances=[instance], plans=[plan], **settings)
    observation, _ = env.reset(options={"file_seed": seed})
    act, depths, deciding_s = agent(SleepView(env._simulator)), [], 0.0
    for _ in range(env.settings.steps):
        began = perf_counter()
        depths.append(np.array(act(observation)))
        deciding_s += perf_counter() - began
        observation = env.step(depths[-1])[0]
    return depths, deciding_s
