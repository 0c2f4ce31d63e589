"""RL that plays each hour several times and compares the tries with each other, as POMO does.

Hours differ far more than the actions in one of them do. Comparing within an hour takes that
luck out, with no critic to learn first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import log_softmax

from iabgym.agents.policy.agent import Agent, logits_of
from iabgym.agents.training.config import Training
from iabgym.agents.training.imitation import Update, descend
from iabgym.agents.training.journal import Journal
from iabgym.envs.simulator import Simulator

HORIZON = 6  # hours between updates, where they bear on each other
_MOST_CHOICES = 256  # that are learnt from after one play; more are sampled down
_CLIP = 0.2  # as in PPO, since all batches but the first were played by older weights
_LEAST_SPREAD = 0.1  # of a batch's, so that a group of near ties teaches little
_MASKED = -1e4


class _Choices(NamedTuple):
    seen: np.ndarray  # [choice, :], flat observations
    masks: np.ndarray
    actions: np.ndarray
    log_chance: np.ndarray  # of the action, when it was chosen
    worth: np.ndarray  # the reward that a commit would have had in its place, if known
    member: np.ndarray
    hour: np.ndarray  # of those since the last update


def advantages(rewards: np.ndarray, samples: int, discount: float, scaled: bool) -> np.ndarray:
    """`[hour, member]`: each try's return against its group's; if `scaled`, in their spread."""
    returns = rewards.astype(float).reshape(len(rewards), -1, samples)
    for t in range(len(returns) - 2, -1, -1):
        returns[t] += discount * returns[t + 1]
    returns -= returns.mean(axis=2, keepdims=True)
    spread = returns.std(axis=2, keepdims=True) + _LEAST_SPREAD * returns.std() + 1e-9
    return np.asarray((returns / spread if scaled else returns).reshape(rewards.shape))


def reinforce_by_group(config: Training, journal: Journal, update: Update) -> None:
    stage, agent = config.rl, journal.agent
    assert stage
    optimizer = torch.optim.Adam(agent.policy.parameters())
    journal.restore(optimizer)
    rng = np.random.default_rng([config.seed, journal.steps])
    for simulator in _cities(config, agent, rng):
        horizon = 1 if config.hours_apart else HORIZON
        for _ in range(-(-stage.city_hours // horizon)):
            if journal.spent >= 1:
                journal.save(optimizer, done=True)
                return
            played = [_play_hour(agent, simulator, t, rng) for t in range(horizon)]
            choices = _Choices(
                *map(np.concatenate, zip(*(c for made, _ in played for c in made), strict=True))
            )
            rewards = np.array([reward for _, reward in played])
            by_try = advantages(rewards, stage.samples, stage.discount, not config.ahead)
            weight = by_try[choices.hour, choices.member]
            weight /= weight.std() + 1e-9
            regret = np.maximum(choices.worth - rewards[choices.hour, choices.member], 0)
            regret *= config.hours_apart / (rewards.std() + 1e-9)
            entropy = stage.entropy * (1 - journal.spent)
            chosen = rng.permutation(len(weight))[:_MOST_CHOICES]
            for rows in np.array_split(chosen, -(-len(chosen) // stage.batch)):
                batch = _Choices(*(part[rows] for part in choices))
                loss = _loss(agent, simulator, batch, weight[rows], regret[rows], entropy)
                descend(optimizer, loss, stage.learning_rate, journal.spent)

            journal.steps += len(weight)
            journal.log.add_scalar("hours/reward", rewards.mean(), journal.steps)
            journal.tick(optimizer)
            update(journal.spent)


def _loss(
    agent: Agent,
    simulator: Simulator,
    batch: _Choices,
    weight: np.ndarray,
    regret: np.ndarray,
    entropy: float,
) -> torch.Tensor:
    """`regret` is what was lost by editing on. It keeps a policy from forgetting to commit."""
    logits = logits_of(agent, simulator.layout.parts(batch.seen))
    logits = logits.masked_fill(~torch.as_tensor(batch.masks), _MASKED)
    actions = torch.as_tensor(batch.actions).reshape(len(weight), -1)
    policy = torch.distributions.Categorical(logits=logits.reshape(*actions.shape, -1))
    ratio = (policy.log_prob(actions).sum(1) - torch.as_tensor(batch.log_chance)).exp()
    advantage = torch.as_tensor(weight)
    gain = torch.minimum(advantage * ratio, advantage * ratio.clamp(1 - _CLIP, 1 + _CLIP))
    gain += torch.as_tensor(regret) * logits.log_softmax(1)[:, -1]
    return torch.as_tensor(-(gain + entropy * policy.entropy().sum(1)).mean())


def _cities(config: Training, agent: Agent, rng: np.random.Generator) -> Iterator[Simulator]:
    """A new city each time, unless one is set. A group's members share their week and hour."""
    assert config.rl
    samples, groups = config.rl.samples, -(-config.rl.envs // config.rl.samples)
    while True:
        settings = config.env_settings(config.scenarios[rng.integers(len(config.scenarios))], rng)
        simulator = Simulator(groups * samples, settings | agent.env_settings)
        for first in range(0, simulator.count, samples):
            start = simulator.begin(first, rng, None)
            for m in range(first + 1, first + samples):
                simulator.begin(m, rng, {key: start[key] for key in ("ue_seed", "hour")})
        yield simulator


def _play_hour(
    agent: Agent, simulator: Simulator, hour: int, rng: np.random.Generator
) -> tuple[list[_Choices], np.ndarray]:
    """Sample actions until every member has committed; return them, and each member's reward."""
    seen, made, count = simulator.look(), [], simulator.count
    busy, worth = np.ones(count, bool), np.full(count, -np.inf)
    quick = agent.edit_logits(simulator.power_steps_db) if simulator.edit else None
    while busy.any():
        rows = np.flatnonzero(busy)
        observations, masks = simulator.layout.parts(seen[rows]), simulator.action_masks()[rows]
        with torch.no_grad():
            logits = quick(observations) if quick else logits_of(agent, observations).numpy()
        shape = simulator.action_space.shape or ()
        log_chances = log_softmax(
            np.where(masks, logits, _MASKED).reshape(len(rows), *shape, -1), -1
        )
        actions = np.zeros((count, *shape), int)
        actions[rows] = (log_chances + rng.gumbel(size=log_chances.shape)).argmax(axis=-1)
        taken = np.take_along_axis(log_chances, actions[rows, ..., None], -1)
        log_chance = taken.reshape(len(rows), -1).sum(axis=1)
        hours = np.full(len(rows), hour)
        made.append(
            _Choices(seen[rows], masks, actions[rows], log_chance, worth[rows], rows, hours)
        )
        seen = simulator.step(actions, only=busy)
        for m in rows.tolist():
            info = simulator.info(m, simulator.figures[m].tolist())
            worth[m], busy[m] = simulator.settings.hour_reward(info), not info["committed"]
    return made, worth
