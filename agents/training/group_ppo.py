"""Proximal policy optimisation (PPO) with a group baseline in place of a critic.

The aim is the greatest expected return. Hours differ far more than the actions in one of them do,
so the same hours are played by a group of K sub-environments, and each is compared with its group,
as in POMO (Kwon et al., 2020) and GRPO (Shao et al., 2024). Stable-Baselines3, which runs the other
RL methods, cannot play an hour more than once.

With `R[t, i]` the reward of sub-environment i in hour t of a rollout, the advantages are::

    G[t, i] = R[t, i] + discount G[t + 1, i]
    D[t, i] = G[t, i] - mean over the group of G[t]
    A[t, i] = D[t, i] / (std over the group of D[t] + 0.1 std of all D)

The others' returns do not depend on i's actions, so subtracting the mean only multiplies the
expected policy gradient by `1 - 1/K`. When planning ahead, A is D unscaled, so that rare and costly
hours keep their weight. All actions of an hour share its A, which is then divided by its standard
deviation over the rollout's steps.

One pass of minibatches over those steps (a sample of them, if there are many edits) maximises the
mean of the clipped objective of Schulman et al. (2017), with two more terms::

    ratio = pi(a | s) / pi_old(a | s)
    min(ratio A, clip(ratio, 0.8, 1.2) A) + regret log pi(commit | s) + c H(pi(. | s))

H is the entropy, and c falls linearly from `rl.entropy` to 0 as the budget is spent. The regret is
our addition, which keeps a policy from forgetting to commit. It is the reward that committing in s
would have earned above the hour's final reward, if any, over the standard deviation of the rewards.
It is 0 in an hour's first step, and unless each hour is an episode of its own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import log_softmax

from iabgym.agents.common.agent import Agent, logits_of
from iabgym.agents.common.architecture import on_device
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import Training
from iabgym.agents.training.imitation import descend
from iabgym.agents.training.rollouts import Envs, Rollouts

_CLIP = 0.2
_LEAST_SPREAD = 0.1  # of a batch's, so that a group of near ties teaches little
_MASKED = -1e4


class _Steps(NamedTuple):
    """The steps of a rollout, with one row for each action taken."""

    observations: np.ndarray
    masks: np.ndarray
    actions: np.ndarray
    logprobs: np.ndarray  # of the actions, when they were sampled
    commit_rewards: np.ndarray  # what a commit would have had in an edit's place, if known
    hours: np.ndarray  # since the last update
    subenvs: np.ndarray


def group_ppo(rollouts: Rollouts, config: Training, run: TrainingRun, update: Update) -> None:
    """Train the run's agent until the RL stage's budget is spent, with one update for each batch.

    The batches come from `rollouts`, and `update` is told the share of the budget spent.
    """
    stage, rng = config.reinforcement, np.random.default_rng([config.seed, run.steps])
    batches = rollouts(config, run.agent, run.steps)
    optimizer = torch.optim.Adam(run.agent.policy.parameters())
    run.restore(optimizer)
    tensor = partial(on_device, run.agent.policy)
    while run.spent < 1:
        # Collect some hours.
        envs = next(batches)
        steps, rewards = _roll_out(run.agent, envs, rng)

        # Compare each sub-environment with its group. When planning ahead, rare hours with many
        # UEs left out must weigh as much as they cost, so no group is scaled.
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
            gain = clipped_objective(ratio, tensor(advantages[rows]))
            gain += tensor(regrets[rows]) * logprobs[:, -1, -1]
            gain -= stage.entropy * (1 - run.spent) * (logprobs.exp() * logprobs).sum((1, 2))
            descend(optimizer, -gain.mean(), stage.learning_rate, run.spent)

        run.steps += len(advantages)
        run.log.add_scalar("hours/reward", rewards.mean(), run.steps)
        run.tick(optimizer)
        update(run.spent)
    run.save(optimizer, done=True)


def clipped_objective(ratio: torch.Tensor, advantage: torch.Tensor) -> torch.Tensor:
    """Return PPO's objective for each ratio of an action's new probability to its old one."""
    return torch.minimum(advantage * ratio, advantage * ratio.clamp(1 - _CLIP, 1 + _CLIP))


def group_advantages(rewards: np.ndarray, size: int, discount: float, scaled: bool) -> np.ndarray:
    """Return each discounted return less its group's mean, as `[hour, env]`.

    Args:
        rewards: `[hour, env]`, where each `size` sub-environments in a row form a group.
        size: The number of sub-environments in a group.
        discount: The factor for each later hour.
        scaled: Whether to divide by the group's standard deviation, plus a share of the batch's.
    """
    returns = rewards.astype(float).reshape(len(rewards), -1, size)
    for t in range(len(returns) - 2, -1, -1):
        returns[t] += discount * returns[t + 1]
    returns -= returns.mean(axis=2, keepdims=True)
    spread = returns.std(axis=2, keepdims=True) + _LEAST_SPREAD * returns.std() + 1e-9
    return np.asarray((returns / spread if scaled else returns).reshape(rewards.shape))


def _roll_out(agent: Agent, envs: Envs, rng: np.random.Generator) -> tuple[_Steps, np.ndarray]:
    """Sample actions until each hour is committed; return the steps and rewards `[hour, env]`."""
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
