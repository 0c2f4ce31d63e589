"""Proximal policy optimisation (PPO) with a group baseline for a critic, as in POMO or GRPO.

Hours differ far more than the actions in one of them do. So each hour is played by a group of
copies, and an action's advantage is its return less its group's mean. Stable-Baselines3, which
runs the other RL methods, cannot play an hour more than once.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import log_softmax

from iabgym.agents.policy.agent import Agent, logits_of, on_device
from iabgym.agents.training.checkpointing import TrainingRun
from iabgym.agents.training.config import Training
from iabgym.agents.training.imitation import Update, descend
from iabgym.agents.training.rollouts import Envs

_CLIP = 0.2
_LEAST_SPREAD = 0.1  # of a batch's, so that a group of near ties teaches little
_MASKED = -1e4


class _Steps(NamedTuple):
    observations: np.ndarray
    masks: np.ndarray
    actions: np.ndarray
    logprobs: np.ndarray  # of the actions, when they were sampled
    commit_rewards: np.ndarray  # what a commit would have had in an edit's place, if known
    hours: np.ndarray  # since the last update
    subenvs: np.ndarray


def group_ppo(config: Training, run: TrainingRun, batches: Iterator[Envs], update: Update) -> None:
    stage, rng = config.rl, np.random.default_rng([config.seed, run.steps])
    assert stage
    optimizer = torch.optim.Adam(run.agent.policy.parameters())
    run.restore(optimizer)
    tensor = partial(on_device, run.agent)
    while run.spent < 1:
        # Collect some hours.
        envs = next(batches)
        steps, rewards = _roll_out(run.agent, envs, rng)

        # Compare each member with its group. When planning ahead, rare hours with many UEs left
        # out must weigh as much as they cost, so no group is scaled.
        advantages = group_advantages(rewards, stage.samples, stage.discount, not config.ahead)
        advantages = advantages[steps.hours, steps.subenvs]
        advantages /= advantages.std() + 1e-9
        # What was lost by editing on. It keeps a policy from forgetting to commit.
        regrets = np.maximum(steps.commit_rewards - rewards[steps.hours, steps.subenvs], 0)
        regrets *= config.hours_apart / (rewards.std() + 1e-9)

        # Climb the clipped objective, with an entropy bonus that falls to 0.
        order = rng.permutation(len(advantages))[: envs.most_steps]
        for rows in np.array_split(order, -(-len(order) // envs.minibatch)):
            logits = logits_of(run.agent, envs.inputs(steps.observations[rows]))
            logits = logits.masked_fill(~tensor(steps.masks[rows]), _MASKED)
            actions = tensor(steps.actions[rows]).reshape(len(rows), -1)
            logprobs = logits.reshape(*actions.shape, -1).log_softmax(2)
            taken = logprobs.gather(2, actions[..., None]).sum((1, 2))
            ratio = (taken - tensor(steps.logprobs[rows])).exp()
            advantage = tensor(advantages[rows])
            gain = torch.minimum(advantage * ratio, advantage * ratio.clamp(1 - _CLIP, 1 + _CLIP))
            gain += tensor(regrets[rows]) * logprobs[:, -1, -1]
            gain -= stage.entropy * (1 - run.spent) * (logprobs.exp() * logprobs).sum((1, 2))
            descend(optimizer, -gain.mean(), stage.learning_rate, run.spent)

        run.steps += len(advantages)
        run.log.add_scalar("hours/reward", rewards.mean(), run.steps)
        run.tick(optimizer)
        update(run.spent)
    run.save(optimizer, done=True)


def group_advantages(rewards: np.ndarray, size: int, discount: float, scaled: bool) -> np.ndarray:
    """`[hour, member]`: each return less its group's mean; if `scaled`, over their spread."""
    returns = rewards.astype(float).reshape(len(rewards), -1, size)
    for t in range(len(returns) - 2, -1, -1):
        returns[t] += discount * returns[t + 1]
    returns -= returns.mean(axis=2, keepdims=True)
    spread = returns.std(axis=2, keepdims=True) + _LEAST_SPREAD * returns.std() + 1e-9
    return np.asarray((returns / spread if scaled else returns).reshape(rewards.shape))


def _roll_out(agent: Agent, envs: Envs, rng: np.random.Generator) -> tuple[_Steps, np.ndarray]:
    """Each hour, sample actions until every member has committed. Rewards are `[hour, member]`."""
    steps, rewards = [], np.full((envs.hours, envs.count), -np.inf)
    logits_for = agent.edit_logits(agent.description.power_steps_db)  # without gradients
    for hour, reward in enumerate(rewards):
        busy = np.ones(envs.count, bool)
        while len(rows := np.flatnonzero(busy)):
            observations, masks = (part[rows] for part in envs.observe())
            logits = np.where(masks, logits_for(envs.inputs(observations)), _MASKED)
            logprobs = log_softmax(logits.reshape(len(rows), *envs.action_shape, -1), -1)
            actions = np.zeros((envs.count, *envs.action_shape), int)
            actions[rows] = (logprobs + rng.gumbel(size=logprobs.shape)).argmax(axis=-1)
            taken = np.take_along_axis(logprobs, actions[rows, ..., None], -1)
            sampled = actions[rows], taken.reshape(len(rows), -1).sum(axis=1)
            steps.append(_Steps(observations, masks, *sampled, reward[rows], 0 * rows + hour, rows))
            reward[rows], busy[rows] = envs.step(actions, busy)
    return _Steps(*map(np.concatenate, zip(*steps, strict=True))), rewards
