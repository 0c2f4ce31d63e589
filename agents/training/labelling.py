"""A solver's plans for a scenario's hours, as a Minari dataset."""

import shutil
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from iabgym.baselines import solve
from iabgym.baselines.solving import check_solver, solver_files
from iabgym.envs import NetworkEnv
from iabgym.envs.settings import START_KEYS, Dynamics
from iabgym.errors import InputError
from iabgym.io.arrays import pack_arrays, read_arrays
from iabgym.io.documents import stamp
from iabgym.io.folders import resumable
from iabgym.io.text import PathLike, write_atomic
from iabgym.plumbing.progress import progress_bar
from iabgym.plumbing.workers import run_tasks
from iabgym.records import Count, Positive, Record, Seed
from iabgym.scenarios import Scenario, load_scenario
from iabgym.scenarios.splits import Split
from iabgym.scoring import Objective

STATUSES = ("optimal", "feasible", "infeasible", "not_found")


class Expert(Record):
    """A solver and how it is called."""

    solver: str = "fast"
    time_limit: Positive | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class Labelling(Expert):
    """What `label` solves, with `solver`, its `options` and a `time_limit` in seconds.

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

    def reset_seed(self, episode: int) -> int:
        return int(np.random.default_rng([self.seed, episode]).integers(2**62))

    def make_env(self) -> NetworkEnv:
        return NetworkEnv(
            objective=self.objective,
            scenario=self.scenario,
            city=self.split,
            weeks=self.split,
            hours=self.hours,
            start_hour=None,
            **self.dynamics.model_dump(),
        )


def label(
    scenario: Scenario | PathLike,
    objective: Objective,
    out: PathLike,
    labelling: Labelling | None = None,
    *,
    dynamics: Dynamics | None = None,
    seed: int = 0,
    jobs: int = 1,
    cluster: str | None = None,
    progress: bool = False,
) -> Path:
    """Write a solver's plans as a Minari dataset, and return its folder.

    Each finished episode is saved on its own, so the same call takes up a killed run.

    Args:
        scenario: A name, a YAML file or a `Scenario`.
        objective: What the solver optimises.
        out: The folder, whose name is the dataset's id, such as `centre-v0`.
        labelling: The solver, and how many hours it solves.
        dynamics: Staying UEs, the cost of waking and outages.
        seed: Picks the cities, weeks and hours, and seeds the solver.
        jobs: Local processes.
        cluster: A Dask scheduler's address, in their place.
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
    job = _Job(
        **dict(labelling or Labelling()),
        scenario=load_scenario(scenario),
        objective=objective,
        dynamics=dynamics or Dynamics(),
        seed=seed,
    )
    check_solver(job.solver, job.options)
    inputs = [*job.scenario.files, *solver_files(job.solver, job.options)]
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


def _play(job: _Job, episode: int) -> tuple[int, bytes]:
    env = job.make_env()
    observation, _ = env.reset(seed=job.reset_seed(episode))
    observations, steps = [observation], []
    for _ in range(job.hours):
        instance = env.instance_with_wake_cost
        result = solve(instance, job.solver, job.objective, job.time_limit, job.seed, **job.options)
        if result.interrupted:
            raise KeyboardInterrupt
        [action] = env.plan_to_actions(result.plan)
        observation, reward, _, _, info = env.step(action)
        observations.append(observation)
        steps.append(
            {key: info[key] for key in START_KEYS}
            | {"action": action, "reward": reward}
            | {"status": STATUSES.index(result.status)}
            | {key: np.float64(getattr(result, key)) for key in ("value", "bound")}
        )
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
    arguments: dict[str, Any] = {
        "objective": job.objective,
        "scenario": job.scenario.model_dump(mode="json"),
    }
    arguments |= {"city": job.split, "weeks": job.split, "hours": job.hours, "start_hour": None}
    spec = EnvSpec(
        f"iabgym/{job.objective.title()}-v0",
        entry_point="iabgym.envs:NetworkEnv",
        kwargs=arguments | job.dynamics.model_dump(),
    )
    storage = MinariStorage.new(draft.absolute(), env.observation_space, env.action_space, spec)
    for n in range(job.episodes):
        part = read_arrays(folder / "parts" / f"{n}.npz")
        observations = {
            key.removeprefix("observation."): part.pop(key) for key in list(part) if "." in key
        }
        actions, rewards = part.pop("action"), part.pop("reward")
        part["status"] = np.array(STATUSES, "S")[part["status"]]
        part["solver"] = np.array([job.solver.encode()] * job.hours)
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
            "algorithm_name": job.solver,
            "description": f"Plans of {job.solver} for {job.objective} on {job.scenario.name}",
            "minari_version": minari.__version__,
            "iabgym": stamp("demonstrations") | job.model_dump(mode="json"),
        }
    )
    draft.replace(folder / "data")
