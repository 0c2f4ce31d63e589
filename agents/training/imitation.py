"""Behaviour cloning, and DAgger (Ross, Gordon and Bagnell, 2011).

Both minimise a cross-entropy with an expert's plan. Edits can be made in any order, so every edit
that sets a radio to the expert's level is right, and the commit is right once none is left. A
policy that sets all levels at once has one label for each radio::

    edits:   loss = -log(sum over the right actions a of pi(a | s))
    levels:  loss = -sum over radios r of ((1 - e) log pi[r](label) + e mean of log pi[r])

Here e is the label smoothing, and the mean is over the radio's levels. Cloning learns from states
on and near the way to the expert's plans. DAgger adds the states that the learner itself visits,
labelled by the expert, so that it learns to recover from its own mistakes.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from iabgym.agents.common.agent import Agent, logits_of
from iabgym.agents.common.architecture import on_device
from iabgym.agents.solver.rollout import answer, answer_each
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import Cloning, Dagger, Training
from iabgym.agents.training.examples import Batches, Example, nearest_equal, replay
from iabgym.agents.training.labelling import Expert
from iabgym.baselines import solve
from iabgym.envs.simulator import Simulator
from iabgym.envs.view import View
from iabgym.instance import Instance
from iabgym.io.arrays import pack_arrays, read_arrays
from iabgym.io.text import write_atomic
from iabgym.plan import from_arrays, levels_at_least, to_arrays, watts_at
from iabgym.plumbing.workers import run_tasks
from iabgym.scenarios import generate
from iabgym.scoring import Objective

Draw = Callable[[np.random.Generator], tuple[Any, np.ndarray, np.ndarray]]  # as `Batches.draw`

_WARM_UP_STEPS = 50  # over which the learning rate rises
_SAMPLING_SHARE = 0.3  # of DAgger's hours, in which the learner samples its edits


def clone(config: Training, run: TrainingRun, draw: Draw, update: Update) -> None:
    """Train the run's agent on batches from `draw`, until the cloning stage's budget is spent."""
    assert config.cloning
    optimizer = torch.optim.Adam(run.agent.policy.parameters())
    run.restore(optimizer)
    _fit(config, config.cloning, run, optimizer, draw, 1.0, update)
    run.save(optimizer, done=True)


def descend(
    optimizer: torch.optim.Optimizer, loss: torch.Tensor, rate: float, spent: float
) -> None:
    """Take one gradient step on `loss`, with the gradient's norm clipped to 1.

    The learning rate falls along a cosine from `rate` to 2% of it, as `spent` goes from 0 to 1.
    """
    for group in optimizer.param_groups:
        group["lr"] = rate * (0.51 + 0.49 * math.cos(math.pi * min(spent, 1)))
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], 1.0)
    optimizer.step()


def dagger(
    config: Training, run: TrainingRun, examples: list[Example], update: Update, jobs: int
) -> None:
    """Run DAgger's rounds: the learner plays, the expert labels, and all hours so far are learnt.

    Each round's hours are saved, so that a resumed run need not label them again.
    """
    stage = config.dagger
    assert stage
    optimizer = torch.optim.Adam(run.agent.policy.parameters())
    run.restore(optimizer)
    examples = list(examples)
    for n in range(stage.rounds):
        path = run.folder / "dagger" / f"round-{n}.npz"
        if not path.exists():
            if run.spent >= 1:
                break
            with run.paused():
                write_atomic(path, pack_arrays(_play_round(config, stage, run.agent, n, jobs)))
            run.save(optimizer)
        with run.paused():
            examples += _read_round(config, read_arrays(path))
        if run.spent < (until := (n + 1) / stage.rounds):
            with run.paused():
                batches = Batches(examples, run.agent, stage.batch, config.dynamics.wake_cost_wh)
            _fit(config, stage, run, optimizer, batches.draw, until, update)
    run.save(optimizer, done=True)


def _fit(
    config: Training,
    stage: Cloning,
    run: TrainingRun,
    optimizer: torch.optim.Optimizer,
    draw: Draw,
    until: float,
    update: Update,
) -> None:
    """Take gradient steps on batches from `draw`, up to the share `until` of the budget."""
    agent = run.agent
    agent.policy.train(True)
    while (spent := run.spent) < until:
        batch = draw(np.random.default_rng([config.seed, len(run.stage), run.steps]))
        loss = _loss(agent, *batch, stage.smoothing)
        warm = min((run.steps + 1) / _WARM_UP_STEPS, 1)
        descend(optimizer, loss, stage.learning_rate * warm, spent)
        run.steps += 1
        if run.steps % 10 == 1:
            run.log.add_scalar(f"{run.stage}/loss", loss.item(), run.steps)
        run.tick(optimizer)
        update(spent)
    agent.policy.train(False)


def _loss(
    agent: Agent, observations: Any, masks: np.ndarray, right: np.ndarray, smoothing: float
) -> torch.Tensor:
    """Return a batch's cross-entropy with the `right` levels, or with any of the right edits."""
    logits, labels = logits_of(agent, observations), on_device(agent.policy, right)
    if agent.spec.actions != "edit":
        by_radio = logits.reshape(*labels.shape, -1).log_softmax(2)
        of_label = by_radio.gather(2, labels[..., None])[..., 0]
        return -torch.lerp(of_label, by_radio.mean(2), smoothing).sum(1).mean()
    log_p = logits.masked_fill(~on_device(agent.policy, masks) & ~labels, -1e4).log_softmax(1)
    # Any edit towards the label is right, so the policy may start with what it is surest of.
    return -log_p.masked_fill(~labels, -1e4).logsumexp(1).mean()


def _play_round(
    config: Training, stage: Dagger, agent: Agent, n: int, jobs: int
) -> dict[str, np.ndarray]:
    """Play round `n` with the learner, and return its hours with the expert's labels.

    For scenario `i`, the arrays `i.seeds`, `i.points`, `i.last` and `i.target` have a row for each
    hour. `i.visited` joins the levels that the learner passed through, `i.lengths` rows an hour.
    """
    arrays: dict[str, np.ndarray] = {}
    points = np.resize(stage.coverage or 0, stage.cities).tolist()  # of coverage, in each city
    for i, scenario in enumerate(config.scenarios):
        rng = np.random.default_rng([config.seed, n, i])
        simulator = Simulator(stage.cities, config.env_settings(scenario) | agent.env_settings)
        starts = [simulator.begin(m, rng, None) for m in range(stage.cities)]
        observations, rows = simulator.layout.parts(simulator.look()), []
        questions: list[tuple[int, Instance, np.ndarray]] = []
        for t in range(stage.hours):
            seeds = [(start["city_seed"], start["ue_seed"], start["hour"] + t) for start in starts]
            last = simulator.levels_of(simulator.last_power_w)
            noise = 1.0 * (rng.random(stage.cities) < _SAMPLING_SHARE)
            if stage.coverage:  # an environment's own hours have no coverage points
                instances = [
                    generate(scenario, hour, ue_seed, city_seed=city_seed, coverage=count)
                    for (city_seed, ue_seed, hour), count in zip(seeds, points, strict=True)
                ]
                power_w, path = answer_each(agent, instances, noise, rng)
            else:
                views = (View(simulator, m) for m in range(stage.cities))
                instances = [view.instance_with_wake_cost() for view in views]
                power_w, path = answer(agent, simulator, observations, noise, rng, same_hour=False)
            radios, final = len(instances[0].radios), simulator.levels_of(power_w)
            for m in range(stage.cities):
                visited = np.array([levels[m, :radios] for levels in path or [final]])
                moved = np.append(True, np.diff(visited, axis=0).any(axis=1))
                rows.append((seeds[m], last[m, :radios], visited[moved]))
                questions.append((len(questions), instances[m], final[m, :radios]))
            actions = np.full(stage.cities, simulator.commit_action) if simulator.edit else final
            observations = simulator.layout.parts(simulator.step(actions))
        ask = partial(_ask_expert, stage.expert, config.objective, config.seed)
        targets = dict(run_tasks(ask, questions, jobs))
        arrays |= {
            f"{i}.seeds": np.array([row[0] for row in rows]),
            f"{i}.points": np.tile(points, stage.hours),
            f"{i}.last": np.array([row[1] for row in rows]),
            f"{i}.target": np.array([targets[k] for k in range(len(rows))]),
            f"{i}.lengths": np.array([len(row[2]) for row in rows]),
            f"{i}.visited": np.concatenate([row[2] for row in rows]),
        }
    return arrays


def _ask_expert(
    expert: Expert, objective: Objective, seed: int, question: tuple[int, Instance, np.ndarray]
) -> tuple[int, np.ndarray]:
    """Label one hour for DAgger: return its index and the expert's levels, or all -1 for no label.

    `question` holds the index, the instance and the learner's levels, from which the expert starts.
    """
    k, instance, levels = question
    power_w = watts_at(instance, levels)
    start = from_arrays(instance, power_w, np.full(len(instance.receivers), -1))
    result = solve(
        instance, expert.solver, objective, expert.time_limit, seed, start, **expert.options
    )
    if result.interrupted:
        raise KeyboardInterrupt
    if result.value is None or not instance.ues:
        return k, np.full(len(levels), -1)
    target = levels_at_least(instance, to_arrays(instance, result.plan)[0])
    return k, nearest_equal(instance, objective, target, levels)


def _read_round(config: Training, arrays: dict[str, np.ndarray]) -> list[Example]:
    """Rebuild the labelled hours from the arrays of `_play_round`."""
    examples, rng = [], np.random.default_rng(0)
    for i, scenario in enumerate(config.scenarios):
        seeds, last, target = (arrays[f"{i}.{key}"] for key in ("seeds", "last", "target"))
        paths = np.split(arrays[f"{i}.visited"], np.cumsum(arrays[f"{i}.lengths"])[:-1])
        arguments = {"scenario": scenario, "city": int(seeds[0, 0]), **config.dynamics.model_dump()}
        simulator = Simulator(1, arguments)
        for k in np.argsort(seeds[:, 0], kind="stable").tolist():  # city by city
            if target[k, 0] >= 0:
                city_seed, ue_seed, hour = seeds[k].tolist()
                if points := int(arrays[f"{i}.points"][k]):
                    instance = generate(
                        scenario, hour, ue_seed, city_seed=city_seed, coverage=points
                    )
                else:
                    instance = replay(simulator, city_seed, ue_seed, hour, rng)
                examples.append(Example(instance, last[k], target[k], paths[k]))
    return examples
