"""A training run: labelling, behaviour cloning, DAgger and RL, in that order."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from iabgym.agents.common.agent import Agent, one_thread, set_weights
from iabgym.agents.common.checkpoint import SHIPPED, Description, read_checkpoint
from iabgym.agents.training import comparison
from iabgym.agents.training.checkpointing import TrainingRun, Update
from iabgym.agents.training.config import Training, asks_for_more, load_training
from iabgym.agents.training.examples import Batches, dataset_origin, draw_rows, read_dataset
from iabgym.agents.training.imitation import Draw, clone, dagger
from iabgym.agents.training.labelling import label
from iabgym.agents.training.notes import notes_of
from iabgym.agents.training.trainer import Imitator, trainer_of
from iabgym.envs.simulator import Simulator
from iabgym.envs.view import View
from iabgym.errors import InputError, located, whole_number
from iabgym.instance import Instance
from iabgym.io.folders import check_release, resumable
from iabgym.io.text import PathLike, write_atomic
from iabgym.plumbing.plugins import load_object, source_files
from iabgym.plumbing.progress import progress_bar


def train(
    config: PathLike,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    jobs: int = 1,
    progress: bool = False,
) -> Path:
    """Train a policy, and return the path of its checkpoint.

    The same call resumes a killed run. With a larger budget for the last stage, it continues a
    finished one.

    Args:
        config: A shipped config's name, or a YAML file.
        out: The run's folder.
        settings: Keys that override the config.
        seeds: Above 1, that many runs are made in `out/seed-N`, with consecutive seeds.
        jobs: Processes for labelling.
        progress: Whether to show progress on stderr.

    Returns:
        The path of `policy.safetensors` in `out`, or `out` itself for several seeds.

    Raises:
        InputError: The config is wrong, or `out` holds a run with another config, code or data.
    """
    training = load_training(config, settings)
    if whole_number("seeds", seeds, least=1, most=1000) > 1:
        for seed in range(training.seed, training.seed + seeds):
            seeded = {**(settings or {}), "seed": seed}
            train(config, Path(out, f"seed-{seed}"), seeded, jobs=jobs, progress=progress)
        return Path(out)
    with located(config):
        device = _device(training.device)
        task = {"ahead": training.ahead, "objective": training.objective}
        simulators = [Simulator(1, training.env_settings(one) | task) for one in training.sources]
        networks = [View(simulator, 0).network() for simulator in simulators]
        agent = _new_agent(training, simulators, networks)
        agent.policy.to(device)
        inputs = _inputs(training, networks)
        measure = trainer_of(training).validator(training, agent) if training.validation else None
        notes = notes_of(training, networks)
    with resumable(out, "training", training, inputs, asks_for_more) as folder, one_thread():
        run = TrainingRun(folder, agent, training, notes, measure)
        with closing(run.log):
            if run.is_finished:
                logging.getLogger("iabgym").info(
                    "%s holds this run, finished; nothing to train", out
                )
            else:
                check_release(folder)
                (folder / comparison.NAME).unlink(missing_ok=True)
                _run_stages(training, run, jobs, progress)
                run.finish()
        if training.briefing and not (folder / comparison.NAME).exists():
            twin = training.env_settings(training.sources[0])
            weeks, held_back = training.comparison.weeks, training.held_back
            outcome = comparison.comparison(folder, twin, weeks, held_back)
            write_atomic(folder / comparison.NAME, outcome)
        return folder / "policy.safetensors"


def _device(choice: str) -> torch.device:
    """Return the device that a config's `device` means, or raise InputError if it is absent."""
    if choice == "cuda" and not torch.cuda.is_available():
        cause = "no GPU is visible" if torch.version.cuda else "this PyTorch is built without CUDA"
        raise InputError(f"device: cuda is not available, as {cause}; use cpu or auto")
    return torch.device("cuda" if choice != "cpu" and torch.cuda.is_available() else "cpu")


def _inputs(config: Training, networks: list[Instance]) -> list[Path]:
    """Return the files that the weights depend on, so that no run resumes after one changed."""
    user_code = (name for name in (config.policy.kind, config.reward) if name and ":" in name)
    files = [path for name in user_code for path in source_files(load_object(name))]
    files += [path for scenario in config.scenarios for path in scenario.files]
    files += [Path(config.briefing)] if config.briefing else []
    files += [path for name in config.datasets for path in Path(name).glob("data/*")]
    files += [start] if (start := config.start_path(networks)) and config.start != SHIPPED else []
    return files + [
        path for expert in config.experts for path in expert.checked_files(config.ahead)
    ]


def _datasets(config: Training, run: TrainingRun, jobs: int, progress: bool) -> list[Path]:
    """Return the config's datasets, and one for each scenario that is labelled now if need be."""
    how: dict[str, Any] = {"jobs": jobs, "progress": progress, "dynamics": config.dynamics}
    how |= {"ahead": config.ahead, "city": config.city}
    how["observation"] = trainer_of(config).label_observation
    began_s = time.process_time()
    made = [
        label(
            scenario,
            config.objective,
            run.folder / f"labels-{n}-v0",
            config.labels,
            seed=1000 * config.seed + n,
            **how,
        )
        for n, scenario in enumerate(config.scenarios if config.labels else ())
    ]
    in_all_s, here_s = sum(dataset_origin(one).cpu_s for one in made), time.process_time() - began_s
    run.count_labelling(max(in_all_s - here_s, 0))
    return [Path(name) for name in config.datasets] + made


def _run_stages(config: Training, run: TrainingRun, jobs: int, progress: bool) -> None:
    agent, trainer = run.agent, trainer_of(config)
    run.validate_start()
    datasets: list[Path] = []
    if any(getattr(config, stage) and run.enter(stage) for stage in ("cloning", "dagger")):
        datasets = _datasets(config, run, jobs, progress)
    examples = [e for folder in datasets if not config.ahead for e in read_dataset(folder, agent)]

    if config.cloning and run.enter("cloning"):
        size, wake_wh = config.cloning.batch, config.dynamics.wake_cost_wh
        with run.paused():
            if config.ahead:
                assert isinstance(trainer, Imitator)
                hours = trainer.labelled_hours(config, run, datasets, progress)
                draw: Draw = partial(draw_rows, hours, size)
            else:
                draw = Batches(examples, agent, size, wake_wh).draw
        with _stage_progress("cloning", progress) as update:
            clone(config, run, draw, update)
    if config.dagger and run.enter("dagger"):
        with _stage_progress("dagger", progress) as update:
            dagger(config, run, examples, update, jobs)
    if config.rl and run.enter("rl"):
        with _stage_progress("rl", progress) as update:
            trainer.rl_methods[config.rl.method].train(config, run, update)


@contextmanager
def _stage_progress(stage: str, progress: bool) -> Iterator[Update]:
    """Show a stage's progress bar, and yield the function that sets the share done."""
    with progress_bar(stage, 1.0, progress) as update:
        yield update
        update(1.0)


def _new_agent(config: Training, simulators: list[Simulator], networks: list[Instance]) -> Agent:
    """Return an agent that fits all the simulators, with new weights or those of `start`."""
    sites, radios, ues, _ = np.max([one.sizes for one in simulators], axis=0).tolist()
    start = read_checkpoint(path) if (path := config.start_path(networks)) else None
    defaults = trainer_of(config).default_arguments(config.policy, networks, start)
    spec = config.policy.model_copy(update={"arguments": defaults | config.policy.arguments})
    torch.manual_seed(config.seed)
    agent = Agent(
        Description(
            objective=config.objective,
            policy=spec,
            sites=sites,
            radios=radios,
            ues=ues,
            power_steps_db=simulators[0].power_steps_db,
            report_hours=config.dynamics.report_hours * config.ahead,
        )
    )
    if start:
        with located(str(path)):
            if (trained_for := start.description.objective) != config.objective:
                raise InputError(f"trained for {trained_for}, not {config.objective}")
            set_weights(agent, start.weights)
    return agent
