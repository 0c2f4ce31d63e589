"""Running a policy for one hour in each sub-environment of a simulator."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Union

import numpy as np

from iabgym.agents.common.layers import Logits, Observations
from iabgym.agents.graph.frozen import FrozenAgent
from iabgym.envs.simulator import Simulator
from iabgym.instance import Instance
from iabgym.plumbing.clock import now

if TYPE_CHECKING:
    from iabgym.agents.common.agent import Agent

AnyAgent = Union["Agent", FrozenAgent]

_EDITS_PER_RADIO = 3  # in an hour: a policy that goes round in circles has to stop


def edit_until_done(
    logits_of: Logits,
    simulator: Simulator,
    observations: Observations,
    noise: np.ndarray,
    rng: np.random.Generator,
    *,
    same_hour: bool,
    deadline: float,
) -> list[np.ndarray]:
    """Let each sub-environment edit its plan until the policy would commit.

    Args:
        logits_of: Returns the policy's logits for a batch of observations.
        simulator: Holds the sub-environments. It is left with their final powers, uncommitted.
        observations: What the sub-environments observe now.
        noise: `[env]`: 0 to take the likeliest edit, or 1 to sample it by the Gumbel-max trick.
        rng: Draws the samples.
        same_hour: Whether all play the same hour, so that those at the same levels can share one
            forward pass.
        deadline: The time in seconds, on the clock of `now`, after which editing stops.

    Returns:
        The levels `[env, radio]` at the start and after each round of edits.
    """
    count, radios, levels = simulator.levels_w.shape
    busy, edits = np.ones(count, bool), np.zeros((count, radios), int)
    path, chosen = [simulator.levels_of(simulator.power_w)], np.zeros(count, int)
    for _ in range(simulator.max_edits - 1):
        masks = simulator.action_masks()
        masks[:, :-1] &= np.repeat(edits < _EDITS_PER_RADIO, levels, axis=1)
        rows = np.flatnonzero(busy)
        first: dict[bytes | int, int] = {}
        representatives = [
            first.setdefault(path[-1][m].tobytes() if same_hour else m, m) for m in rows.tolist()
        ]
        distinct, inverse = np.unique(representatives, return_inverse=True)
        logits = logits_of({key: value[distinct] for key, value in observations.items()})[inverse]
        logits = logits + noise[rows, None] * rng.gumbel(size=logits.shape)
        actions = np.where(masks[rows], logits, -np.inf).argmax(axis=1)
        editing = actions < radios * levels
        busy[rows] = editing
        if not busy.any():
            break
        rows, actions = rows[editing], actions[editing]
        edits[rows, actions // levels] += 1
        path.append(path[-1].copy())
        path[-1][rows, actions // levels] = actions % levels
        chosen[rows] = actions
        observations = simulator.layout.parts(simulator.step(chosen, only=busy))
        if now() > deadline:
            break
    return path


def answer(
    agent: AnyAgent,
    simulator: Simulator,
    observations: Observations,
    noise: np.ndarray,
    rng: np.random.Generator,
    *,
    same_hour: bool,
    deadline: float = math.inf,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Run the agent for one hour in each sub-environment, and return its watts `[env, radio]`.

    The second result lists the levels after each round of edits, and is empty for an agent that
    sets all powers in one action. That list and the arguments are as in `edit_until_done`.
    """
    if isinstance(agent, FrozenAgent) or simulator.edit:
        logits_of = agent.edit_logits(simulator.power_steps_db)
        path = edit_until_done(
            logits_of, simulator, observations, noise, rng, same_hour=same_hour, deadline=deadline
        )
        return simulator.power_w, path
    from iabgym.agents.common.agent import likeliest_and_sampled

    continuous = agent.spec.actions == "continuous"
    masks = None if continuous else simulator.action_masks()
    likeliest, sampled = likeliest_and_sampled(agent, observations, masks, int(rng.integers(2**62)))
    actions, levels_w = np.where(noise[:, None] > 0, sampled, likeliest), simulator.levels_w
    if continuous:
        return levels_w[..., -1] * np.clip(actions.astype(float), 0, 1) ** 3, []
    return np.take_along_axis(levels_w, actions[..., None], axis=-1)[..., 0], []


def answer_each(
    agent: AnyAgent, instances: Sequence[Instance], noise: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Run the agent on several instances as one batch, and return what `answer` does."""
    simulator = Simulator(len(instances), agent.env_settings | {"instances": instances})
    for m in range(len(instances)):
        simulator.begin(m, rng, {"hour": m})
    observations = simulator.layout.parts(simulator.look())
    return answer(agent, simulator, observations, noise, rng, same_hour=False)
