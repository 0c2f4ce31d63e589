"""An agent's answers for the hours that a simulator's members observe."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from iabgym.agents.agent import Agent
from iabgym.agents.inference import edit_logits, weights_of
from iabgym.agents.policy import GraphPolicy
from iabgym.envs import state as s
from iabgym.envs.simulator import Simulator
from iabgym.kernels.jit import now

_EDITS_PER_RADIO = 3  # in an hour: a policy that goes round in circles has to stop


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are small, and results would vary with the number of threads."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def levels_of(simulator: Simulator, power_w: np.ndarray) -> np.ndarray:
    """`[member, r]`: the level nearest to each power."""
    distance = np.abs(simulator.levels_w - np.minimum(power_w, 1e300)[..., None])
    return np.asarray(distance.argmin(axis=-1))


def edit_until_done(
    agent: Agent,
    simulator: Simulator,
    observations: dict[str, np.ndarray],
    noise: np.ndarray,
    rng: np.random.Generator,
    *,
    same_hour: bool,
    deadline: float,
) -> list[np.ndarray]:
    """Let each member edit until it would commit; return the levels after each round of edits.

    A member with `noise` 0 takes its likeliest edit, and with 1 it samples. With `same_hour`,
    members that stand at the same levels share one pass through the network.
    """
    members = simulator.members
    count, radios, levels = simulator.levels_w.shape
    busy, edits = np.ones(count, bool), np.zeros((count, radios), int)
    path, logits_of = [levels_of(simulator, members.power_w)], _logits_of(agent)
    for _ in range(simulator.rules.max_edits - 1):
        masks = simulator.action_masks()
        masks[:, :-1] &= np.repeat(edits < _EDITS_PER_RADIO, levels, axis=1)
        rows = np.flatnonzero(busy)
        first: dict[bytes | int, int] = {}
        twins = [
            first.setdefault(path[-1][m].tobytes() if same_hour else m, m) for m in rows.tolist()
        ]
        distinct, twin = np.unique(twins, return_inverse=True)
        logits = logits_of({key: value[distinct] for key, value in observations.items()})[twin]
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
        members.action[rows, 0] = actions
        members.clock[:, s.COMMAND] = np.where(busy, s.ACT, s.LOOK)
        observations = simulator.advance()
        if now() > deadline:
            break
    return path


def _logits_of(agent: Agent) -> Callable[[dict[str, np.ndarray]], np.ndarray]:
    """A function from observations to logits, under the agent's present weights."""
    policy = agent.policy
    if type(policy) is GraphPolicy:  # a subclass may compute anything
        weights = weights_of(policy.network)
        return lambda observations: edit_logits(weights, policy._graph(observations))

    @torch.inference_mode()
    def by_torch(observations: dict[str, np.ndarray]) -> np.ndarray:
        if agent.fits_any_size:
            return np.asarray(policy.logits(observations)[0].cpu().numpy())
        tensors = policy.obs_to_tensor(observations)[0]
        return np.asarray(policy.get_distribution(tensors).distribution.logits.cpu().numpy())

    return by_torch


def answer(
    agent: Agent,
    simulator: Simulator,
    observations: dict[str, np.ndarray],
    noise: np.ndarray,
    rng: np.random.Generator,
    *,
    same_hour: bool,
    deadline: float = math.inf,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each member's watts `[member, r]` and, if it edits, the levels on its way there."""
    if simulator.edit:
        path = edit_until_done(
            agent, simulator, observations, noise, rng, same_hour=same_hour, deadline=deadline
        )
        return simulator.members.power_w.copy(), path
    continuous = agent.spec.actions == "continuous"
    masks = None if continuous else simulator.action_masks()
    with torch.random.fork_rng([]):
        torch.manual_seed(int(rng.integers(2**62)))
        sampled, likeliest = (agent.choose(observations, masks, sample) for sample in (True, False))
    actions, levels_w = np.where(noise[:, None] > 0, sampled, likeliest), simulator.levels_w
    if continuous:
        return levels_w[..., -1] * np.clip(actions.astype(float), 0, 1) ** 3, []
    return np.take_along_axis(levels_w, actions[..., None], axis=-1)[..., 0], []
