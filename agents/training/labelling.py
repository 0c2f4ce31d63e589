"""A solver's plans for a scenario's hours, as a Minari dataset."""

import shutil
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from iabgym.agents.controlling import controller
from iabgym.agents.episodes import play_episode
from iabgym.baselines import solve
from iabgym.baselines.registry import CONTROLLERS, SOLVERS, controllers
from iabgym.baselines.solving import check_solver, files_named_in, solver_files
from iabgym.envs import NetworkEnv
from iabgym.envs.pooling import pooled_from
from iabgym.envs.settings import START_KEYS, Dynamics, with_wake_cost
from iabgym.envs.subenv import view_of
from iabgym.errors import InputError, located
from iabgym.io.arrays import pack_arrays, read_arrays
from iabgym.io.documents import stamp
from iabgym.io.folders import resumable
from iabgym.io.text import PathLike, write_atomic
from iabgym.plumbing.plugins import source_files
from iabgym.plumbing.progress import progress_bar
from iabgym.plumbing.workers import run_tasks
from iabgym.records import Count, Positive, Record, Seed, parse
from iabgym.scenarios import Scenario, load_scenario
from iabgym.scenarios.splits import Split
from iabgym.scoring import Objective

STATUSES = ("optimal", "feasible", "infeasible", "not_found")
CPU_S = "cpu_s"  # the key of the CPU time that labels took, in their files and a dataset's metadata
# What a dataset keeps of each step's `info`, where the environment has it.
_INFO_KEYS = ("hour", "cost", "cost_wh", "committed")

Observation = Literal["dict", "flat", "pooled"]
Actions = Literal["discrete", "continuous", "edit"]


class Expert(Record):
    """The solver or controller whose plans are imitated, and how it is called."""

    solver: str = "fast"
    time_limit: Positive | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    def checked_files(self, ahead: bool) -> list[Path]:
        """Return the user's files behind the expert, or raise InputError if it cannot be called.

        This lets a wrong name or option fail before any long work.
        """
        if not ahead:
            check_solver(self.solver, self.options)
            return solver_files(self.solver, self.options)
        name, options = self.as_controller
        controllers.checked(name, options)
        return source_files(controllers.find(name)) + files_named_in(options)

    @property
    def as_controller(self) -> tuple[str, dict[str, Any]]:
        """The expert's name and options when planning ahead, where "fast" stands for "sampled"."""
        limit = {"time_limit": self.time_limit} if self.time_limit else {}
        return "sampled" if self.solver == "fast" else self.solver, limit | self.options


class Labelling(Expert):
    """The settings of `label`: which expert solves how many hours.

    Attributes:
        solver: The expert: a solver or, when planning ahead, a controller.
        time_limit: The expert's seconds for each hour, or None for its default.
        options: The expert's options.
        episodes: The number of episodes, each in a city and a week of its own.
        hours: The consecutive hours in each episode, which starts at a random hour.
        split: The split that the cities and weeks come from.
    """

    episodes: Annotated[Count, Field(le=1_000_000)] = 20
    hours: Annotated[Count, Field(le=10_000)] = 24
    split: Split = "train"


class _Job(Labelling):
    """All that decides a dataset's contents, which must be the same for a run to resume."""

    scenario: Scenario
    objective: Objective
    dynamics: Dynamics
    seed: Seed
    ahead: bool = False
    city: Seed | None = None
    observation: Observation = "dict"
    actions: Actions = "discrete"

    def reset_seed(self, episode: int) -> int:
        return int(np.random.default_rng([self.seed, episode]).integers(2**62))

    def env_settings(self, split: Split) -> dict[str, Any]:
        """Return the arguments of the dataset's environment, for the weeks of this split."""
        settings = self.dynamics.model_dump() | {
            "objective": self.objective,
            "ahead": self.ahead,
            "scenario": self.scenario.model_dump(mode="json"),
            "city": split if self.city is None else self.city,
            "weeks": split,
            "hours": self.hours,
            "start_hour": None,
            "observation": self.observation,
            "actions": self.actions,
        }
        if self.actions == "edit":  # as for our own policies, so that a plan has one list of edits
            settings["edit_from"] = "asleep" if self.objective == "energy" else "full"
        if self.actions == "continuous":
            settings["round_to_steps"] = not self.options.get("continuous")
        return settings


def label(
    scenario: Scenario | PathLike,
    objective: Objective,
    out: PathLike,
    labelling: Labelling | None = None,
    *,
    dynamics: Dynamics | Mapping[str, Any] | None = None,
    ahead: bool = False,
    city: int | None = None,
    observation: Observation = "dict",
    actions: Actions = "discrete",
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Path:
    """Write a solver's plans as a Minari dataset, and return its folder.

    Each finished episode is saved on its own, so the same call resumes a killed run.

    Args:
        scenario: A name, a YAML file or a `Scenario`.
        objective: What the solver optimises.
        out: The folder, whose name is the dataset's id, such as `centre-v0`.
        labelling: The solver, and how many hours it solves.
        dynamics: The environment's arguments for staying UEs, waking, outages and reports.
        ahead: Label `EnergyAhead-v0`. `solver` then names a controller, by default `sampled`.
        city: A city's seed, in place of a new city for each episode.
        observation: The form in which the dataset holds observations.
        actions: The form of its actions. With "edit", an hour takes a step for each radio that
            the plan changes, and one to commit.
        seed: Picks the cities, weeks and hours, and seeds the solver.
        jobs: Local processes.
        cluster: A Dask scheduler's address, to use in place of local processes.
        resume: Whether to keep the episodes that a solver of your own has finished. It may have
            changed since, in ways that no file shows.
        progress: Whether to show progress on stderr.

    Returns:
        The dataset's folder, which a training config can name under `datasets`.

    Raises:
        InputError: An argument is wrong, or `out` holds other work.
    """
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        if parse_dataset_id(Path(out).name)[2] is None:
            raise ValueError
    except (ValueError, TypeError):
        raise InputError(f"{out}: Minari needs a dataset's folder named like NAME-v0") from None
    if not isinstance(dynamics, Dynamics):
        given = dict(dynamics or {})
        with located("dynamics"):
            dynamics = parse(Dynamics, with_wake_cost(given) if ahead else given)
    what = {
        "scenario": load_scenario(scenario),
        "objective": objective,
        "ahead": ahead,
        "city": city,
        "observation": observation,
        "actions": actions,
    }
    job = parse(_Job, dict(labelling or Labelling()) | what | {"dynamics": dynamics, "seed": seed})
    inputs = [*job.scenario.files, *job.checked_files(ahead)]
    NetworkEnv(**job.env_settings(job.split))  # it refuses wrong settings before a folder is made
    with resumable(out, "labelling", job, inputs) as folder:
        if not (folder / "data").exists():
            if not (resume or job.solver in (*SOLVERS, *CONTROLLERS)):
                shutil.rmtree(_part(folder, 0).parent, ignore_errors=True)
            todo = [n for n in range(job.episodes) if not _part(folder, n).exists()]
            with progress_bar(f"labelling {job.scenario.name}", job.episodes, progress) as update:
                finished = run_tasks(partial(_play, job), todo, jobs, cluster)
                for done, (n, content) in enumerate(finished, job.episodes - len(todo) + 1):
                    write_atomic(_part(folder, n), content)
                    update(done)
            _assemble(job, folder)
        shutil.rmtree(_part(folder, 0).parent, ignore_errors=True)
    return folder


def _part(folder: Path, episode: int) -> Path:
    """Return the file that holds a finished episode until the dataset is assembled."""
    return folder / "parts" / f"episode-{episode}.npz"


def _expert(job: _Job, env: NetworkEnv) -> Callable[[Any], tuple[list[Any], dict[str, Any]]]:
    """Return the expert as a function from an observation to the actions that play its hour's plan.

    The function also returns a dict of the solver's status, value and bound.
    """

    def solved(observation: Any) -> tuple[list[Any], dict[str, Any]]:
        instance = env.instance_with_wake_cost
        result = solve(instance, job.solver, job.objective, job.time_limit, job.seed, **job.options)
        if result.interrupted:
            raise KeyboardInterrupt
        figures = {key: np.float64(getattr(result, key)) for key in ("value", "bound")}
        return env.plan_to_actions(result.plan), figures | {"status": STATUSES.index(result.status)}

    if not job.ahead:
        return solved
    act = controller(job.as_controller[0], env, **job.as_controller[1])
    unknown = {"status": STATUSES.index("feasible"), "value": np.nan, "bound": np.nan}
    return lambda observation: ([act(observation)], unknown)


def _play(job: _Job, episode: int) -> tuple[int, bytes]:
    """Play an episode with the expert, and return its number and its packed arrays."""
    began_s = time.process_time()
    # Controllers read the single reports, so observations are pooled only afterwards.
    shown = "flat" if job.observation == "pooled" else job.observation
    env = NetworkEnv(**job.env_settings(job.split) | {"observation": shown})
    observation, _ = env.reset(seed=job.reset_seed(episode))
    simulator, teach = view_of(env).simulator, _expert(job, env)
    seeds = {key: by_subenv.item(0) for key, by_subenv in simulator.seeds.items()}
    observations, steps = [observation], []
    planned: list[Any] = []  # the hour's actions that are still to be played
    verdict: dict[str, Any] = {}

    def act(observation: Any) -> Any:
        nonlocal planned, verdict
        if not planned:
            planned, verdict = teach(observation)
        return planned.pop(0)

    for step in play_episode(env, act, observation, job.hours):
        observations.append(step.next_observation)
        kept = {key: step.info[key] for key in _INFO_KEYS if key in step.info}
        steps.append(seeds | kept | verdict | {"action": step.action, "reward": step.reward})
    if job.observation == "pooled":
        observations = [pooled_from(simulator.layout, flat) for flat in observations]
    arrays = {key: np.array([step[key] for step in steps]) for key in steps[0]}
    arrays["random_return"] = np.array([_random_return(env, job.reset_seed(episode))])
    if job.observation == "dict":
        for key in observation:
            arrays[f"observation.{key}"] = np.stack([seen[key] for seen in observations])
    else:
        arrays["observation"] = np.stack(observations)
    return episode, pack_arrays(arrays | {CPU_S: time.process_time() - began_s})


def _random_return(env: NetworkEnv, seed: int) -> float:
    """Return the sum of the rewards that uniformly random actions earn in this seed's episode."""
    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    steps = play_episode(env, lambda _: env.action_space.sample(), observation)
    return sum(step.reward for step in steps)


def _assemble(job: _Job, folder: Path) -> None:
    """Join the finished episodes into the Minari dataset `folder / "data"`, atomically."""
    import minari
    from gymnasium.envs.registration import EnvSpec
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    draft, env = folder / "draft", NetworkEnv(**job.env_settings(job.split))
    shutil.rmtree(draft, ignore_errors=True)
    task = "EnergyAhead" if job.ahead else job.objective.title() + "Edit" * (job.actions == "edit")
    spec, evaluation_spec = (
        EnvSpec(f"iabgym/{task}-v0", "iabgym.envs:NetworkEnv", kwargs=job.env_settings(split))
        for split in (job.split, "validation")
    )
    teacher = job.as_controller[0] if job.ahead else job.solver
    storage = MinariStorage.new(draft.absolute(), env.observation_space, env.action_space, spec)
    returns = []  # of the random policy and of the expert, in each episode
    cpu_s = 0.0
    for n in range(job.episodes):
        part = read_arrays(_part(folder, n))
        cpu_s += float(part.pop(CPU_S, 0))
        by_key = {
            key.removeprefix("observation."): part.pop(key) for key in list(part) if "." in key
        }
        observations = by_key or part.pop("observation")
        actions, rewards = part.pop("action"), part.pop("reward")
        returns.append((part.pop("random_return").item(), rewards.sum()))
        part["status"] = np.array(STATUSES, "S")[part["status"]]
        part["solver"] = np.array([teacher.encode()] * len(actions))
        buffer = EpisodeBuffer(
            id=n,
            seed=job.reset_seed(n),
            options={key: int(part[key][0]) for key in START_KEYS},
            observations=observations,
            actions=actions,
            rewards=rewards.tolist(),
            terminations=[False] * len(actions),
            truncations=[False] * (len(actions) - 1) + [True],
            # Minari keeps one info more than actions. Entry t describes action t.
            infos={key: np.append(values, values[-1:]) for key, values in part.items()},
        )
        storage.update_episodes([buffer])
    random_return, teacher_return = np.mean(returns, axis=0).tolist()
    storage.update_metadata(
        {
            "dataset_id": folder.name,
            "algorithm_name": teacher,
            "description": f"Plans of {teacher} for {job.objective} on {job.scenario.name}",
            "minari_version": minari.__version__,
            "eval_env_spec": evaluation_spec.to_json(),
            "ref_min_score": random_return,
            "ref_max_score": teacher_return,
            "num_episodes_average_score": job.episodes,
            CPU_S: cpu_s,
            "iabgym": stamp("demonstrations") | job.model_dump(mode="json"),
        }
    )
    draft.replace(folder / "data")
