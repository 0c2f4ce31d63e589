"""Training on counterfactuals: each hour is replayed with one radio's choice changed.

The policy sets the radios independently, so the expected cost J of an hour has the gradient

    grad J = sum over radios r and choices c of grad pi(c | r) * E[D(r, c)]

where `D(r, c)` is the rise in cost if radio r alone leaves the sampled plan for the choice c. This
is the all-action policy gradient with the counterfactual baseline of COMA (Foerster et al., 2018,
"Counterfactual Multi-Agent Policy Gradients"), except that D is simulated and needs no critic.

A choice is to sleep or to be awake and, for a radio that is awake, one of its powers. Replaying all
of them would take too long, so each is replayed with a probability q that grows as the square root
of the policy's doubt about it. The loss is an unbiased estimate of J, less an entropy bonus::

    loss = sum over the replayed (r, c) of pi(c | r) * D(r, c) / q(r, c)  -  T * entropy

The temperature T, in Wh, falls geometrically as the budget is spent. There is no discount: later
hours enter only through the cost of waking. A woken radio is charged the share `wake_share` of it,
since it will serve for some hours, and one that stays awake is credited with `keep_share`.
`replays` says how D allows for failures. Recent hours are kept and learnt from more than once.
D is taken relative to its world's mean cost, so that worlds with high powers or prices do not
drown out the others.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit, softmax

from iabgym.agents.common.agent import checkpoint_of
from iabgym.agents.common.architecture import on_device
from iabgym.agents.common.layers import NumpyLayers
from iabgym.agents.generalist.deciding import shape_of
from iabgym.agents.generalist.network import POWERS, Inputs, inputs_of, levels_of_choices, logits
from iabgym.agents.generalist.replays import Changes, replay
from iabgym.agents.generalist.worlds import Counterfactuals, World
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import Training
from iabgym.agents.training.imitation import descend
from iabgym.envs.radios.columns import AT

_KEPT_BATCHES = 24  # of recent hours, that a batch is drawn from
_POWER_SHARE = 0.15  # of the replays and of the temperature that a power gets, against sleep's
_LEAST_DOUBT = 0.02  # so that every choice is replayed now and then
_RADIO_HOUR_WH = 5.0  # each world's costs are scaled to this, about what the NR scenarios have
_LEAST_RADIO_HOUR_WH = 1.0  # so that a world without UEs is not magnified without bound
_LOSS_UNIT_WH = 10.0  # in which only rare gradients reach the norm at which they are clipped


class Lesson(NamedTuple):
    """A training sample from one step: the policy's inputs, and each choice's estimated cost."""

    inputs: Inputs
    awake_wh: np.ndarray  # [r], the cost of being awake over that of sleeping
    power_wh: np.ndarray  # [r, power], the cost of each power over that of the sampled one
    counted: np.ndarray  # [r, 2], whether its sleep and its power mattered in that hour


def train(config: Training, run: TrainingRun, update: Update) -> None:
    """Train the run's agent until the RL stage's budget is spent."""
    stage = config.rl
    assert isinstance(stage, Counterfactuals)
    rng, rounds = np.random.default_rng([config.seed, run.steps]), _rounds(config)
    optimizer = torch.optim.Adam(run.agent.policy.parameters(), betas=(0.9, 0.99))
    run.restore(optimizer)
    worlds, first_step = dict[int, World](), run.steps
    lessons = deque[Lesson](maxlen=_KEPT_BATCHES * stage.batch)
    hot, cold = stage.temperature_wh
    while run.spent < 1:
        layers = NumpyLayers(checkpoint_of(run.agent).weights)
        for n in rng.integers(stage.worlds, size=stage.batch).tolist():
            if n not in worlds:
                worlds[n] = World(config, n, first_step)
            inputs = inputs_of(worlds[n].observation)
            lessons.append(_play(worlds[n], stage, inputs, logits(layers, inputs, rounds), rng))
            run.steps += stage.envs

        spent = min(run.spent, 1)
        for _ in range(stage.reuse):
            batch = _joined([lessons[i] for i in rng.integers(len(lessons), size=stage.batch)])
            loss = _loss(run, batch, rounds, hot ** (1 - spent) * cold**spent)
            descend(optimizer, loss / _LOSS_UNIT_WH, stage.learning_rate, spent)
        run.tick(optimizer)
        update(run.spent)
    run.save(optimizer, done=True)


def _rounds(config: Training) -> int:
    return shape_of(config.policy.arguments).rounds


def _play(
    world: World,
    stage: Counterfactuals,
    inputs: Inputs,
    scores: np.ndarray,
    rng: np.random.Generator,
) -> Lesson:
    """Take one step in `world` with a plan sampled from the policy, and return the training sample.

    `scores` are the policy's logits for `inputs`. Before the step, the hour is simulated with
    random changes of one radio each, which estimates what the other choices would have cost.
    """
    simulator, radios = world.simulator, world.observation["radios"]
    scores = scores.reshape(*radios.shape[:2], -1)
    awake_chance, power_chance = expit(scores[..., 0]), softmax(scores[..., 1:], axis=-1)
    awake = rng.random(awake_chance.shape) < awake_chance
    power = (scores[..., 1:] + rng.gumbel(size=power_chance.shape)).argmax(axis=-1)
    level_of = levels_of_choices(simulator.levels_w[0, 0])
    choices_w = simulator.levels_w[..., level_of]  # [m, r, sleep and each power]
    chosen_w = np.take_along_axis(choices_w, 1 + power[..., None], -1)[..., 0]
    # A radio that was out may be back. New failures are left to `replay`.
    works = (radios[..., AT.working] > 0) | (
        rng.random(awake.shape) > radios[..., AT.outage_chance]
    )

    # Change 0 wakes a radio or puts it to sleep, and the others give it each other power.
    others = (awake & works)[..., None] & (np.arange(POWERS) != power[..., None])
    doubt = np.sqrt(awake_chance * (1 - awake_chance)) + _LEAST_DOUBT
    doubts = np.dstack(
        [doubt * works, _POWER_SHARE * (np.sqrt(power_chance) + _LEAST_DOUBT) * others]
    )
    chance = np.minimum(stage.changes * doubts / (doubts.sum((1, 2), keepdims=True) + 1e-9), 1)
    m, r, _ = tried = np.nonzero(rng.random(chance.shape) < chance)
    choices_w[..., 0] = chosen_w * ~awake
    changes = Changes(m.copy(), r.copy(), choices_w[tried], rng.random(len(m)))
    state, settings = simulator.state(), simulator.settings
    calm = state._replace(rules=state.rules._replace(radio_outage=0.0))
    failing = settings.radio_outage / settings.outage_hours
    rises_wh = np.zeros(chance.shape, np.float32)
    plans_w = np.ascontiguousarray(chosen_w * awake * works)
    rises_wh[tried] = replay(calm, plans_w, changes, failing) / chance[tried]

    share = np.where(radios[..., AT.awake] > 0, -stage.keep_share, stage.wake_share)
    awake_wh = np.where(awake, -1, 1) * rises_wh[..., 0] + works * share * settings.wake_cost_wh
    world.step(level_of[awake * (1 + power)])
    counted = np.dstack([works, awake & works]).reshape(-1, 2)
    scale = np.float32(_RADIO_HOUR_WH / max(world.radio_hour_wh, _LEAST_RADIO_HOUR_WH))
    power_wh = rises_wh[..., 1:].reshape(-1, POWERS)
    return Lesson(inputs, scale * awake_wh.ravel().astype(np.float32), scale * power_wh, counted)


def _joined(lessons: list[Lesson]) -> Lesson:
    """Return several training samples as one batch, whose graph is the disjoint union of theirs."""
    firsts = np.cumsum([0, *(len(one.counted) for one in lessons)])
    shifted = (
        (*one.inputs._replace(neighbours=one.inputs.neighbours + first), *one[1:])
        for one, first in zip(lessons, firsts, strict=False)
    )
    *inputs, awake_wh, power_wh, counted = map(np.concatenate, zip(*shifted, strict=True))
    return Lesson(Inputs(*inputs), awake_wh, power_wh, counted)


def _loss(run: TrainingRun, batch: Lesson, rounds: int, temperature_wh: float) -> torch.Tensor:
    """Return the loss in this module's docstring, in Wh for each radio."""
    tensor = partial(on_device, run.agent.policy)
    scores = logits(run.agent.policy, Inputs(*map(tensor, batch.inputs)), rounds)
    awake, log_power = scores[:, 0].sigmoid(), scores[:, 1:].log_softmax(1)
    cost_wh = awake * tensor(batch.awake_wh) + (log_power.exp() * tensor(batch.power_wh)).sum(1)
    awake_entropy = torch.nn.functional.softplus(scores[:, 0]) - awake * scores[:, 0]
    power_entropy = -(log_power.exp() * log_power).sum(1)
    counted = tensor(batch.counted)
    entropy = counted[:, 0] * awake_entropy + counted[:, 1] * _POWER_SHARE * power_entropy
    return torch.mean(cost_wh - temperature_wh * entropy)
