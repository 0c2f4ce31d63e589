"""The generalist trained by PPO, against which training on counterfactuals is measured.

The advantages are those of `training.group_ppo`: a group of sub-environments plays the same hours,
and each is compared with the group's mean. All radios share their hour's advantage, and each has
its own clipped ratio, so that the clipping does not tighten as networks grow.
"""

from functools import partial
from typing import Annotated

import numpy as np
import torch
from pydantic import Field

from iabgym.agents.common.architecture import on_device
from iabgym.agents.generalist.deciding import shape_of
from iabgym.agents.generalist.network import Inputs, inputs_of, levels_of_choices, logits
from iabgym.agents.generalist.worlds import World, Worlds
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import Training
from iabgym.agents.training.group_ppo import clipped_objective, group_advantages
from iabgym.agents.training.imitation import descend
from iabgym.records import Count, NonNegative, Share

_HOURS, _MINIBATCHES = 8, 2  # of a rollout


class GroupPPO(Worlds):
    """The settings of the method `group`, in which `envs` counts the groups of a world."""

    samples: Annotated[Count, Field(ge=2, le=256)] = 4  # sub-environments in a group
    discount: Share = 0.5
    entropy: NonNegative = 0.01


def train(config: Training, run: TrainingRun, update: Update) -> None:
    """Train the run's agent until the RL stage's budget is spent."""
    stage, rng = config.rl, np.random.default_rng([config.seed, run.steps])
    assert isinstance(stage, GroupPPO)
    optimizer = torch.optim.Adam(run.agent.policy.parameters())
    run.restore(optimizer)
    worlds, first_step = dict[int, World](), run.steps
    tensor, rounds = partial(on_device, run.agent.policy), shape_of(config.policy.arguments).rounds

    def log_chances(inputs: Inputs) -> torch.Tensor:
        """Return `[r, choice]`, the log-probabilities of sleep and of each power."""
        scores = logits(run.agent.policy, Inputs(*map(tensor, inputs)), rounds)
        asleep, awake = (torch.nn.functional.logsigmoid(sign * scores[:, :1]) for sign in (-1, 1))
        return torch.hstack([asleep, awake + scores[:, 1:].log_softmax(1)])

    while run.spent < 1:
        if (n := int(rng.integers(stage.worlds))) not in worlds:
            worlds[n] = World(config, n, first_step, stage.samples)
        world, hours, costs_wh = worlds[n], [], []
        level_of = levels_of_choices(world.simulator.levels_w[0, 0])
        for _ in range(_HOURS):
            with torch.no_grad():
                old = log_chances(inputs := inputs_of(world.observation))
            chosen = (old.numpy(force=True) + rng.gumbel(size=old.shape)).argmax(axis=1)
            world.step(level_of[chosen].reshape(stage.envs * stage.samples, -1))
            hours.append((inputs, old, tensor(chosen[:, None])))
            costs_wh.append(world.simulator.infos()["cost_wh"].copy())
        advantages = group_advantages(-np.array(costs_wh), stage.samples, stage.discount, False)
        advantages /= advantages.std() + 1e-9

        for batch in np.split(rng.permutation(_HOURS), _MINIBATCHES):
            gains = []
            for h in batch:
                inputs, old, taken = hours[h]
                new = log_chances(inputs)
                ratio = (new - old).gather(1, taken).exp().reshape(advantages.shape[1], -1)
                gain = clipped_objective(ratio, tensor(advantages[h, :, None]))
                entropy = -(new.exp() * new).sum(1).mean()
                gains.append(gain.mean() + stage.entropy * (1 - run.spent) * entropy)
            descend(optimizer, -torch.stack(gains).mean(), stage.learning_rate, run.spent)
        run.steps += advantages.size
        run.tick(optimizer)
        update(run.spent)
    run.save(optimizer, done=True)
