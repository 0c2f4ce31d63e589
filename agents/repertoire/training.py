"""What the `repertoire` policy learns from: labels on its shortlists, and hours to play.

A week's reports do not depend on the plans chosen, so each plan's outlook and true cost in each
hour are worked out once. Learning then needs no more simulation.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from iabgym.agents.common.agent import Agent
from iabgym.agents.common.architecture import Architecture, on_device
from iabgym.agents.common.torch_layers import TorchNetwork
from iabgym.agents.episodes import play_episode
from iabgym.agents.repertoire.choosing import FEATURES, LAYER_SIZES, SHORTLIST, Shortlist, logits
from iabgym.agents.training.checkpointing import TrainingRun
from iabgym.agents.training.config import Reinforcement, Training
from iabgym.agents.training.examples import open_dataset
from iabgym.agents.training.group_ppo import group_ppo
from iabgym.agents.training.rollouts import HORIZON, Envs
from iabgym.agents.training.trainer import Imitator, RLMethod
from iabgym.baselines.ahead.costs.hour_search import idle_wh
from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour
from iabgym.baselines.ahead.costs.routed_model import true_hour
from iabgym.cost import hour_cost_wh
from iabgym.envs import NetworkEnv
from iabgym.envs.subenv import codec_of
from iabgym.plumbing.clock import setting_up

_UPDATES_PER_HOUR = 0.25  # before the next `city_hours` are added to those that it learns from
_LEVEL_DISTANCE = 0.1  # of one step of power, where a radio awake or asleep counts 1


class _Stretch(NamedTuple):
    """Consecutive hours `t` in one city, with each plan's features and true cost."""

    city: Shortlist
    outlook: np.ndarray  # [t, plan, feature]
    cost_wh: np.ndarray  # [t, plan], on the true hour, without waking


def shortlist_labels(folders: Sequence[Path], agent: Agent) -> tuple[np.ndarray, np.ndarray]:
    """Return the datasets' hours as features `[hour, place, feature]` and labels `[hour, 1]`.

    A label is the place on the shortlist of the plan that is most like the expert's.
    """
    features, labels = [], []
    for episodes, made_in in (open_dataset(folder, agent) for folder in folders):
        for episode in episodes:
            codec = codec_of(NetworkEnv(**made_in, city=int(episode.infos["city_seed"][0])))
            city = Shortlist(codec.briefing)
            for t, taught in enumerate(episode.actions):
                now = codec.situation({key: part[t] for key, part in episode.observations.items()})
                plans, seen = city.choices(city.outlook(now)[None], now.power_w[None] > 0)
                levels = city.repertoire.levels[plans[0]]
                apart = ((levels > 0) != (taught > 0)) + _LEVEL_DISTANCE * abs(levels - taught)
                features.append(np.resize(seen[0], (SHORTLIST, len(FEATURES))))
                labels.append([apart.sum(axis=1).argmin()])
    return np.array(features), np.array(labels)


def _new_stretch(config: Training, n: int) -> _Stretch:
    """Simulate consecutive hours in one city as training data. `n` and the config decide them."""
    rng = np.random.default_rng([config.seed, n])
    settings = config.env_settings(config.scenarios[n % len(config.scenarios)], rng)
    env = NetworkEnv(ahead=True, **settings)
    observation, _ = env.reset(seed=int(rng.integers(2**62)))
    with setting_up():  # preparing a city does not use up the stage's seconds
        codec = codec_of(env)
        city = Shortlist(codec.briefing)
    outlook, cost_wh = [], []
    levels, power_w = city.repertoire.levels, city.repertoire.power_w

    def note_and_act(observation: Any) -> np.ndarray:
        outlook.append(city.outlook(codec.situation(observation)))
        hour = true_hour(codec.briefing, env.peek_at_coming_hour())
        # Plans that cost far too much to make the shortlist are not routed.
        near = np.argsort(outlook[-1][:, 0])[: 4 * SHORTLIST]
        true_wh = costs_by_hour(hour, power_w[near])[0][:, 0]
        true_wh += (levels[near] > 0) @ idle_wh(codec.briefing.network)
        cost_wh.append(true_wh.mean() + city.unit_wh * outlook[-1][:, 0])
        cost_wh[-1][near] = true_wh
        return np.asarray(levels[near[0]])

    hours = max(config.reinforcement.city_hours, 2 * HORIZON)
    deque(play_episode(env, note_and_act, observation, hours), maxlen=0)
    return _Stretch(city, np.array(outlook), np.array(cost_wh))


class _Replayed:
    """The `Envs` that replay a stretch: a step is one hour, rewarded with minus its cost in Wh."""

    hours, minibatch = 2 * HORIZON, 2**62
    most_steps: int | None = None
    action_shape: tuple[int, ...] = ()

    def __init__(self, stretch: _Stretch, first_hours: np.ndarray) -> None:
        self._stretch, self._hour = stretch, first_hours
        self._awake, self.count = stretch.city.repertoire.levels > 0, len(first_hours)
        self.inputs: Callable[[np.ndarray], Any] = np.asarray
        self._plan = stretch.outlook[first_hours, :, 0].argmin(axis=1)

    def observe(self) -> tuple[np.ndarray, np.ndarray]:
        city, outlook, _ = self._stretch
        self._plans, features = city.choices(outlook[self._hour], self._awake[self._plan])
        return features, np.ones(self._plans.shape, bool)

    def step(self, actions: np.ndarray, only: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (city, _, cost_wh), plan = self._stretch, self._plans[np.arange(self.count), actions]
        woken = (self._awake[plan] & ~self._awake[self._plan]).sum(axis=1)
        rewards = -hour_cost_wh(cost_wh[self._hour, plan], woken, 0, city.briefing.wake_cost_wh, 0)
        self._hour, self._plan = self._hour + 1, plan
        return rewards, ~only


def replayed(config: Training, agent: Agent, steps: int) -> Iterator[Envs]:
    """Yield a batch of environments for each PPO update, which replay precomputed hours.

    The hours come from a pool of `_Stretch`es that grows as training goes on. `steps` is the number
    of steps trained so far.
    """
    stage = config.reinforcement
    rng = np.random.default_rng([config.seed, steps, 1])
    stretches = list[_Stretch]()
    groups = -(-stage.envs // stage.samples)
    for update in count(steps // (groups * stage.samples * _Replayed.hours)):
        while len(stretches) <= update // (_UPDATES_PER_HOUR * stage.city_hours):
            stretches.append(_new_stretch(config, len(stretches)))
        stretch = stretches[rng.integers(len(stretches))]
        first = rng.integers(len(stretch.outlook) - _Replayed.hours + 1, size=groups)
        yield _Replayed(stretch, first.repeat(stage.samples))


class RepertoireArchitecture(Architecture):
    """The network of `choosing`, as a torch module."""

    def constructor(self) -> partial[Any]:
        return partial(TorchNetwork, LAYER_SIZES)

    def logits(self, policy: Any, inputs: Any) -> Tensor:
        return logits(policy, on_device(policy, inputs))


class RepertoireTrainer(Imitator):
    """The `repertoire` policy's trainer: imitation of an expert, or PPO on precomputed hours."""

    rl_methods: ClassVar[Mapping[str, RLMethod]] = {
        "group": RLMethod(Reinforcement, partial(group_ppo, replayed))
    }

    def check_config(self, config: Training) -> None:
        if not config.ahead or config.reward:
            raise ValueError("the repertoire policy needs ahead: true, and no reward")

    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        return shortlist_labels(datasets, run.agent)
