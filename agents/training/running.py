"""A training run, from top to bottom."""

import logging
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import torch

from iabgym.agents.policy.agent import Agent, one_thread, set_weights
from iabgym.agents.policy.checkpoint import SHIPPED, Description, checkpoint_path, read_checkpoint
from iabgym.agents.training.config import Training, load_training
from iabgym.agents.training.examples import Example, read_dataset
from iabgym.agents.training.imitation import clone, dagger
from iabgym.agents.training.journal import Journal
from iabgym.agents.training.labelling import label
from iabgym.agents.training.reinforcement import reinforce
from iabgym.baselines.solving import check_solver, solver_files
from iabgym.envs.simulator import Simulator
from iabgym.errors import InputError, located
from iabgym.io.folders import resumable
from iabgym.io.text import PathLike
from iabgym.plumbing.plugins import source_files
from iabgym.plumbing.progress import progress_bar


def train(
    config: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    jobs: int = 1,
    progress: bool = False,
) -> Path:
    """Train a policy, and return the path of its checkpoint. The same call takes up a killed run.

    Args:
        config: A shipped config's name, or a YAML file.
        out: The run's folder.
        settings: Keys to lay over the config.
        jobs: Processes for labelling.
        progress: Whether to show progress on stderr.

    Raises:
        InputError: The config is wrong, or `out` holds a run with another config, code or data.
    """
    training = load_training(config, settings)
    with located(config):
        for expert in training.experts:
            check_solver(expert.solver, expert.options)
        agent = _new_agent(training)
    with resumable(out, "training", training, _inputs(training, agent)) as folder, one_thread():
        if (folder / "policy.safetensors").exists():
            logging.getLogger("iabgym").info("%s holds this run, finished; nothing to train", out)
            return folder / "policy.safetensors"
        journal = Journal(folder, agent)
        with closing(journal.log):
            _run_stages(training, journal, jobs, progress)
        return journal.finish()


def _inputs(config: Training, agent: Agent) -> list[Path]:
    """The files that the weights depend on."""
    files = source_files(agent.policy_class) if ":" in config.policy.kind else []
    files += [path for scenario in config.scenarios for path in scenario.files]
    files += [path for name in config.datasets for path in Path(name).glob("data/*")]
    if config.start not in (None, SHIPPED):
        files.append(checkpoint_path(config.start or "", config.objective))
    for expert in config.experts:
        files += solver_files(expert.solver, expert.options)
    return files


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
    sizes = [Simulator(1, {"scenario": scenario}).sizes for scenario in config.scenarios]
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
        description, weights, _, _ = read_checkpoint(path)
        with located(path):
            if description.objective != config.objective:
                raise InputError(f"trained for {description.objective}, not {config.objective}")
            set_weights(agent, weights)
    return agent
