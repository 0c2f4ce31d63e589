"""A solver's plans for a scenario's hours, as a Minari dataset."""

import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from iabgym.agents.controlling import controller
from iabgym.baselines import solve
from iabgym.baselines.registry import controllers
from iabgym.baselines.solving import check_solver, files_named_in, solver_files
from iabgym.envs import NetworkEnv
from iabgym.envs.member import view_of
from iabgym.envs.settings import START_KEYS, Dynamics, with_wake_cost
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


class Expert(Record):
    """A solver and how it is called."""

    solver: str = "fast"
    time_limit: Positive | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    def checked_files(self, ahead: bool) -> list[Path]:
        """Fail before long work if it cannot be called; else give the user's files behind it."""
        if not ahead:
            check_solver(self.solver, self.options)
            return solver_files(self.solver, self.options)
        name, options = self.as_controller
        controllers.checked(name, options)
        return source_files(controllers.find(name)) + files_named_in(options)

    @property
    def as_controller(self) -> tuple[str, dict[str, Any]]:
        limit = {"time_limit": self.time_limit} if self.time_limit else {}
        return "sampled" if self.solver == "fast" else self.solver, limit | self.options


class Labelling(Expert):
    """The settings of `label`: the expert `solver`, its `options` and a `time_limit` in seconds.

    Each of the `episodes` is `hours` hours in a row, from a random hour, in a city and week of its
    own from `split`.
    """

    episodes: Annotated[Count, Field(le=1_000_000)] = 20
    hours: Annotated[Count, Field(le=10_000)] = 24
    split: Split = "train"


class _Job(Labelling):
    scenario: Scenario
    objective: Objective
    dynamics: Dynamics
    seed: Seed
    ahead: bool = False
    city: Seed | None = None

    def reset_seed(self, episode: int) -> int:
        return int(np.random.default_rng([self.seed, episode]).integers(2**62))

    @property
    def env_settings(self) -> dict[str, Any]:
        return self.dynamics.model_dump() | {
            "objective": self.objective,
            "ahead": self.ahead,
            "scenario": self.scenario.model_dump(mode="json"),
            "city": self.split if self.city is None else self.city,
            "weeks": self.split,
            "hours": self.hours,
            "start_hour": None,
        }

    def make_env(self) -> NetworkEnv:
        return NetworkEnv(**self.env_settings)


def label(
    scenario: Scenario | PathLike,
    objective: Objective,
    out: PathLike,
    labelling: Labelling | None = None,
    *,
    dynamics: Dynamics | Mapping[str, Any] | None = None,
    ahead: bool = False,
    city: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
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
        seed: Picks the cities, weeks and hours, and seeds the solver.
        jobs: Local processes.
        cluster: A Dask scheduler's address, to use in place of local processes.
        progress: Whether to show progress on stderr.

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
    }
    job = parse(_Job, dict(labelling or Labelling()) | what | {"dynamics": dynamics, "seed": seed})
    inputs = [*job.scenario.files, *job.checked_files(ahead)]
    job.make_env()  # so that it refuses wrong settings before a folder is made
    with resumable(out, "labelling", job, inputs) as folder:
        parts = folder / "parts"
        if not (folder / "data").exists():
            todo = [n for n in range(job.episodes) if not (parts / f"{n}.npz").exists()]
            with progress_bar(f"labelling {job.scenario.name}", job.episodes, progress) as update:
                finished = run_tasks(partial(_play, job), todo, jobs, cluster)
                for done, (n, content) in enumerate(finished, job.episodes - len(todo) + 1):
                    write_atomic(parts / f"{n}.npz", content)
                    update(done)
            _assemble(job, folder)
        shutil.rmtree(parts, ignore_errors=True)
    return folder


def _teacher(job: _Job, env: NetworkEnv) -> Callable[[Any], dict[str, Any]]:
    """From an observation to an action, and what is known of its value."""

    def solved(observation: Any) -> dict[str, Any]:
        instance = env.instance_with_wake_cost
        result = solve(instance, job.solver, job.objective, job.time_limit, job.seed, **job.options)
        if result.interrupted:
            raise KeyboardInterrupt
        figures = {key: np.float64(getattr(result, key)) for key in ("value", "bound")}
        [action] = env.plan_to_actions(result.plan)
        return figures | {"action": action, "status": STATUSES.index(result.status)}

    if not job.ahead:
        return solved
    act = controller(job.as_controller[0], env, **job.as_controller[1])
    unknown = {"status": STATUSES.index("feasible"), "value": np.nan, "bound": np.nan}
    return lambda observation: unknown | {"action": act(observation)}


def _play(job: _Job, episode: int) -> tuple[int, bytes]:
    env = job.make_env()
    observation, _ = env.reset(seed=job.reset_seed(episode))
    observations, steps, teach = [observation], [], _teacher(job, env)
    for _ in range(job.hours):
        answer = teach(observation)
        observation, reward, _, _, info = env.step(answer["action"])
        observations.append(observation)
        seeds = {key: own.item(0) for key, own in view_of(env).simulator.seeds.items()}
        steps.append(seeds | {"hour": info["hour"], "reward": reward} | answer)
    arrays = {f"observation.{key}": np.stack([o[key] for o in observations]) for key in observation}
    return episode, pack_arrays(
        arrays | {key: np.array([s[key] for s in steps]) for key in steps[0]}
    )


def _assemble(job: _Job, folder: Path) -> None:
    import minari
    from gymnasium.envs.registration import EnvSpec
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_storage import MinariStorage

    draft, env = folder / "draft", job.make_env()
    shutil.rmtree(draft, ignore_errors=True)
    task = "EnergyAhead" if job.ahead else job.objective.title()
    spec = EnvSpec(f"iabgym/{task}-v0", "iabgym.envs:NetworkEnv", kwargs=job.env_settings)
    teacher = job.as_controller[0] if job.ahead else job.solver
    storage = MinariStorage.new(draft.absolute(), env.observation_space, env.action_space, spec)
    for n in range(job.episodes):
        part = read_arrays(folder / "parts" / f"{n}.npz")
        observations = {
            key.removeprefix("observation."): part.pop(key) for key in list(part) if "." in key
        }
        actions, rewards = part.pop("action"), part.pop("reward")
        part["status"] = np.array(STATUSES, "S")[part["status"]]
        part["solver"] = np.array([teacher.encode()] * job.hours)
        buffer = EpisodeBuffer(
            id=n,
            seed=job.reset_seed(n),
            options={key: int(part[key][0]) for key in START_KEYS},
            observations=observations,
            actions=actions,
            rewards=rewards.tolist(),
            terminations=[False] * job.hours,
            truncations=[False] * (job.hours - 1) + [True],
            # Minari keeps one info more than actions. Entry t describes action t.
            infos={key: np.append(values, values[-1:]) for key, values in part.items()},
        )
        storage.update_episodes([buffer])
    storage.update_metadata(
        {
            "dataset_id": folder.name,
            "algorithm_name": teacher,
            "description": f"Plans of {teacher} for {job.objective} on {job.scenario.name}",
            "minari_version": minari.__version__,
            "iabgym": stamp("demonstrations") | job.model_dump(mode="json"),
        }
    )
    draft.replace(folder / "data")
