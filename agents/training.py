"""A training run, from top to bottom."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import torch

from iabgym.agents.agent import Agent, Description, checkpoint_path, read_checkpoint
from iabgym.agents.config import Training, load_training
from iabgym.agents.examples import Example, read_dataset
from iabgym.agents.imitation import clone, dagger
from iabgym.agents.journal import Journal
from iabgym.agents.labelling import label
from iabgym.agents.reinforcement import reinforce
from iabgym.agents.rollout import one_thread
from iabgym.baselines.solving import check_solver
from iabgym.envs.simulator import Simulator
from iabgym.errors import InputError, located
from iabgym.io.folders import resumable
from iabgym.io.text import PathLike
from iabgym.progress import progress_bar


def train(
    config: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    jobs: int = 1,
    progress: bool = False,
) -> Path:
    """Run a training config, shipped or from a file, with `settings` laid over it.

    Returns the path of the final checkpoint. The same call takes up a killed run.
    """
    training = load_training(config, settings)
    with located(config):
        for expert in (training.labels, training.dagger and training.dagger.expert):
            if expert:
                check_solver(expert.solver, expert.options)
        agent = _new_agent(training)
    with resumable(out, "training", training.model_dump(mode="json")) as folder, one_thread():
        if (folder / "policy.safetensors").exists():
            return folder / "policy.safetensors"
        journal = Journal(folder, agent)
        with closing(journal.log):
            _run_stages(training, journal, jobs, progress)
        return journal.finish()


def _run_stages(config: Training, journal: Journal, jobs: int, progress: bool) -> None:
    examples: list[Example] = []
    if any(getattr(config, stage) and journal.enter(stage) for stage in ("cloning", "dagger")):
        datasets = [Path(name) for name in config.datasets]
        for n, scenario in enumerate(config.scenarios if config.labels else ()):
            out, seed = journal.folder / f"labels-{n}-v0", 1000 * config.seed + n
            arguments: dict[str, Any] = {
                "dynamics": config.dynamics,
                "jobs": jobs,
                "progress": progress,
            }
            datasets.append(
                label(scenario, config.objective, out, config.labels, seed=seed, **arguments)
            )
        examples = [
            example for folder in datasets for example in read_dataset(folder, journal.agent)
        ]
    for stage in ("cloning", "dagger", "rl"):
        if getattr(config, stage) and journal.enter(stage):
            with progress_bar(stage, 1.0, progress) as update:
                if stage == "cloning":
                    clone(config, journal, examples, update)
                elif stage == "dagger":
                    dagger(config, journal, examples, update, jobs)
                else:
                    reinforce(config, journal, update)
                update(1.0)


def _new_agent(config: Training) -> Agent:
    sizes = [Simulator(1, {"scenario": scenario}).source.sizes for scenario in config.scenarios]
    sites, radios, ues, _ = np.max(sizes, axis=0).tolist()
    torch.manual_seed(config.seed)
    agent = Agent(
        Description(
            objective=config.objective,
            policy=config.policy,
            sites=sites,
            radios=radios,
            ues=ues,
            power_steps_db=tuple(sorted(config.scenarios[0].radios.power_steps_db)),
        )
    )
    if config.start is not None:
        path = checkpoint_path(config.start, config.objective)
        description, tensors, _ = read_checkpoint(path)
        with located(path):
            if description.objective != config.objective:
                raise InputError(f"trained for {description.objective}, not {config.objective}")
            agent.load_weights(tensors)
    return agent
