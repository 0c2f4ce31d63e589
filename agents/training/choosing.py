"""Cloning and RL for the policy that chooses from a repertoire.

A week's reports do not hang on the plans chosen, so each plan's outlook and true cost in each hour
are worked out once. Learning then needs no more simulation.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from iabgym.agents.policy import chooser
from iabgym.agents.policy.agent import Agent
from iabgym.agents.training.config import Training
from iabgym.agents.training.examples import open_dataset
from iabgym.agents.training.grouped import HORIZON, advantages
from iabgym.agents.training.imitation import Loss, Update, descend
from iabgym.agents.training.journal import Journal
from iabgym.baselines.ahead.costing import costs_by_hour
from iabgym.baselines.ahead.sampled import idle_wh, true_hour
from iabgym.envs import NetworkEnv
from iabgym.envs.member import codec_of

_UPDATES_PER_HOUR = 0.25  # before the next `city_hours` are added to those that it learns from
_LEVEL_DISTANCE = 0.1  # of one step of power, where a radio awake or asleep counts 1


class _Stretch(NamedTuple):
    """Hours `t` in a row in one city."""

    city: chooser.Chooser
    outlook: np.ndarray  # [t, plan, feature]
    cost_wh: np.ndarray  # [t, plan], on the true hour, without waking


def cloning_loss(folders: Sequence[Path], agent: Agent, size: int) -> Loss:
    """The label is the plan on the shortlist that is most like the teacher's."""
    features, labels = [], []
    for folder in folders:
        episodes, made_in = open_dataset(folder, agent)
        for episode in episodes:
            codec = codec_of(NetworkEnv(**made_in, city=int(episode.infos["city_seed"][0])))
            city = chooser.Chooser(codec.briefing)
            for t, taught in enumerate(episode.actions):
                situation = codec.situation(
                    {key: part[t] for key, part in episode.observations.items()}
                )
                plans, seen = city.shortlist(
                    city.outlook(situation)[None], situation.power_w[None] > 0
                )
                levels = city.repertoire.levels[plans[0]]
                apart = ((levels > 0) != (taught > 0)) + _LEVEL_DISTANCE * abs(levels - taught)
                features.append(np.resize(seen[0], (chooser.SHORTLIST, len(chooser.FEATURES))))
                labels.append(apart.sum(axis=1).argmin())
    inputs, right = torch.as_tensor(np.array(features)), torch.as_tensor(np.array(labels))

    def loss(rng: np.random.Generator) -> torch.Tensor:
        rows = rng.integers(len(right), size=size)
        return torch.nn.functional.cross_entropy(
            chooser.logits(agent.policy, inputs[rows]), right[rows]
        )

    return loss


def _new_stretch(config: Training, n: int) -> _Stretch:
    assert config.rl
    rng = np.random.default_rng([config.seed, n])
    settings = config.env_settings(config.scenarios[n % len(config.scenarios)], rng)
    env = NetworkEnv(ahead=True, **settings)
    observation, _ = env.reset(seed=int(rng.integers(2**62)))
    codec, outlook, cost_wh = codec_of(env), [], []
    city = chooser.Chooser(codec.briefing)
    levels, power_w = city.repertoire.levels, city.repertoire.power_w
    for _ in range(max(config.rl.city_hours, 2 * HORIZON)):
        outlook.append(city.outlook(codec.situation(observation)))
        hour = true_hour(codec.briefing, env.peek_at_coming_hour())
        # Plans that are far too dear to make the shortlist are not worth routing.
        near = np.argsort(outlook[-1][:, 0])[: 4 * chooser.SHORTLIST]
        true_wh = costs_by_hour(hour, power_w[near])[0][:, 0] + (levels[near] > 0) @ idle_wh(
            codec.briefing.network
        )
        cost_wh.append(true_wh.mean() + city.unit_wh * outlook[-1][:, 0])
        cost_wh[-1][near] = true_wh
        observation, *_ = env.step(levels[near[0]])
    return _Stretch(city, np.array(outlook), np.array(cost_wh))


def reinforce_choices(config: Training, journal: Journal, update: Update) -> None:
    """As in `grouped`. A step is one hour of one try."""
    stage, network = config.rl, journal.agent.policy
    assert stage
    optimizer = torch.optim.Adam(network.parameters())
    journal.restore(optimizer)
    rng, stretches = np.random.default_rng([config.seed, journal.steps]), list[_Stretch]()
    groups, hours = -(-stage.envs // stage.samples), 2 * HORIZON
    steps_per_stretch = _UPDATES_PER_HOUR * stage.city_hours * groups * stage.samples * hours
    while journal.spent < 1:
        while len(stretches) <= journal.steps // steps_per_stretch:
            stretches.append(_new_stretch(config, len(stretches)))
        city, outlook, cost_wh = stretches[rng.integers(len(stretches))]
        first = rng.integers(len(outlook) - hours + 1, size=groups).repeat(stage.samples)
        members, awake = np.arange(len(first)), city.repertoire.levels > 0
        plan, rewards, log_chances, entropies = outlook[first, :, 0].argmin(axis=1), [], [], []
        for t in range(hours):
            plans, features = city.shortlist(outlook[first + t], awake[plan])
            policy = torch.distributions.Categorical(
                logits=chooser.logits(network, torch.as_tensor(features))
            )
            pick = (policy.logits.detach().numpy() + rng.gumbel(size=plans.shape)).argmax(axis=1)
            woken, plan = (
                (awake[plans[members, pick]] & ~awake[plan]).sum(axis=1),
                plans[members, pick],
            )
            rewards.append(-(cost_wh[first + t, plan] + woken * city.briefing.wake_cost_wh))
            log_chances.append(policy.log_prob(torch.as_tensor(pick)))
            entropies.append(policy.entropy())
        # Rare hours with many UEs left out must weigh as much as they cost, so no group is scaled.
        weight = (
            advantages(np.array(rewards), stage.samples, stage.discount, scaled=False)
            / city.unit_wh
        )
        gain = torch.as_tensor(weight) * torch.stack(log_chances)
        bonus = stage.entropy * (1 - journal.spent) * torch.stack(entropies)
        descend(optimizer, -(gain + bonus).mean(), stage.learning_rate, journal.spent)
        journal.steps += weight.size
        journal.log.add_scalar("hours/cost_wh", -np.mean(rewards), journal.steps)
        journal.tick(optimizer)
        update(journal.spent)
    journal.save(optimizer, done=True)
