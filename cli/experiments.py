"""The commands `label`, `train` and `evaluate`. Repeating one resumes its killed run."""

import time
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Exit, Option

from iabgym.cli import options as o
from iabgym.cli.tables import OWN, print_table
from iabgym.io.configs import parse_assignments
from iabgym.io.folders import Occupied
from iabgym.io.text import read_text
from iabgym.plumbing.threads import CORES
from iabgym.records import parse

T = TypeVar("T")

RUNS = Path("runs")
# What a study's printed table leaves to summary.md if it is too wide, the least needed first.
_SPARE = (
    "uncovered %",
    "UPT Mbps",
    "p95 ms",
    "prepared s",
    "pre-trained s",
    "proved",
    "awake energy Wh",
    "s an hour",
    "gap to bound %",
    "cost Wh",
)


class Observation(StrEnum):
    dict = "dict"
    flat = "flat"
    pooled = "pooled"


class Actions(StrEnum):
    discrete = "discrete"
    continuous = "continuous"
    edit = "edit"


def in_folder(out: Path | None, name: str, work: Callable[[Path], T]) -> tuple[Path, T]:
    """Call `work` with an output folder, and return that folder and the result.

    The folder is `out`, or else the first of runs/NAME, runs/NAME-2, ... that holds no other run.
    """
    if out is not None:
        return out, work(out)
    folder, n = RUNS / name, 1
    while True:
        try:
            return folder, work(folder)
        except Occupied:
            n += 1
            folder = RUNS / f"{name}-{n}"


def label(
    out: Annotated[Path, Option(help="The dataset's folder, named as its id: NAME-v0.")],
    scenario: Annotated[
        str | None, Option(help="A name or a YAML file. Default: centre-fr1-nr.")
    ] = None,
    solver: Annotated[str, Option(help="Any solver of `iabgym solve`.")] = "fast",
    objective: o.Objective = o.Goal.energy,
    episodes: Annotated[int, Option(help="Each in a city and week of its own.")] = 10,
    hours: Annotated[int, Option(help="In an episode.")] = 24,
    split: Annotated[str, Option(help="train, validation or test.")] = "train",
    time_limit: o.TimeLimit = None,
    option: o.SolverOptions = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = CORES,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    ahead: Annotated[
        bool,
        Option(
            "--ahead",
            help="Label EnergyAhead-v0, by default with crowds; --solver names a controller.",
        ),
    ] = False,
    city: Annotated[int | None, Option(min=0, help="One city's seed, for all episodes.")] = None,
    dynamics: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Such as wake_cost_wh=20. May be repeated."),
    ] = None,
    observation: Annotated[Observation, Option(help="As in the environments.")] = Observation.dict,
    actions: Annotated[Actions, Option(help="As in the environments.")] = Actions.discrete,
    resume: o.Resume = False,
) -> None:
    """Solve a scenario's hours, and write the expert's actions as a Minari dataset.

    \b
    Examples:
      iabgym label --option iterations=4000 --episodes 20 --out data/centre-v0
      iabgym label --ahead --scenario centre-fr3-crowds --city 5 --out data/ahead-v0
      iabgym label --ahead --observation pooled --actions continuous --out data/pooled-v0
      iabgym label --solver milp --time-limit 20 --cluster tcp://127.0.0.1:8786 --out data/exact-v0
    """
    from iabgym.agents.training import labelling
    from iabgym.envs.settings import default_scenario
    from iabgym.scenarios import load_scenario

    how = {"solver": solver, "time_limit": time_limit, "options": parse_assignments(option or ())}
    folder = labelling.label(
        load_scenario(scenario or default_scenario(ahead), o.settings_of(settings)),
        objective.value,
        out,
        parse(labelling.Labelling, how | {"episodes": episodes, "hours": hours, "split": split}),
        dynamics=parse_assignments(dynamics or ()),
        ahead=ahead,
        city=city,
        observation=observation.value,
        actions=actions.value,
        seed=seed,
        jobs=jobs,
        cluster=cluster,
        resume=resume,
        progress=True,
    )
    print(f"wrote {episodes * hours} labels to {folder}")
    print(f"with MINARI_DATASETS_PATH={folder.parent}: minari.load_dataset({folder.name!r})")


def train(
    config: Annotated[str, Option(help="A YAML file, or demo, ppo, generalist, ...")] = "demo",
    out: Annotated[Path | None, Option(help="The run's folder. Default: runs/train.")] = None,
    objective: Annotated[o.Goal | None, Option(help="In place of the config's.")] = None,
    scenario: Annotated[list[str] | None, Option(help="In place of the config's.")] = None,
    seed: Annotated[int | None, Option(help="In place of the config's.")] = None,
    jobs: o.Jobs = CORES,
    settings: o.Settings = None,
    seeds: Annotated[int, Option(min=1, help="Runs to make, each with the next seed.")] = 1,
    briefing: Annotated[
        str | None, Option(metavar="FILE", help="Train in the digital twin of this briefing.")
    ] = None,
    hold_back: Annotated[
        bool,
        Option("--hold-back", help="With --briefing: keep its last week apart, to compare on."),
    ] = False,
) -> None:
    """Train a policy: label, imitate and reinforce, as the config says.

    \b
    Examples:
      iabgym train
      iabgym train --objective throughput --out runs/throughput
      iabgym train --config group --seeds 3 --out runs/group
      iabgym train --config ahead-twin --briefing city.npz --out runs/twin
    """
    from iabgym.agents.training import comparison, running
    from iabgym.cli import trained

    changes = o.settings_of(
        settings,
        objective=objective and objective.value,
        scenarios=scenario,
        seed=seed,
        briefing=briefing,
        comparison={"hold_back": hold_back or None},
    )
    began_ns = time.time_ns()
    out, path = in_folder(
        out,
        "train",
        lambda folder: running.train(
            config, folder, changes, seeds=seeds, jobs=jobs, progress=True
        ),
    )
    print(f"{'wrote' if path.stat().st_mtime_ns >= began_ns else 'kept'} {path}")
    for outcome in sorted(out.rglob(comparison.NAME)):
        print(f"{outcome}:\n{read_text(outcome, 1)}", end="")
    for run in trained.seed_folders(out) or [out]:
        trained.print_gains(run)
    trained.print_next_command(out)


def evaluate(
    config: Annotated[
        str | None,
        Option(
            help="A YAML file, or ahead, benchmark, paper, ... Default: one for the checkpoint."
        ),
    ] = None,
    out: Annotated[Path | None, Option(help="Its folder. Default: runs/evaluate.")] = None,
    checkpoint: Annotated[
        list[Path] | None,
        Option(help="A policy to add. The default study takes the newest runs/train*."),
    ] = None,
    policy_class: Annotated[
        str | None, Option(metavar="FILE.py:CLASS", help="Of a checkpoint of your own class.")
    ] = None,
    instances: Annotated[
        list[str] | None, Option(help="Files or folders, in place of scenarios.")
    ] = None,
    scenario: Annotated[list[str] | None, Option(help="In place of the config's.")] = None,
    objective: Annotated[list[o.Goal] | None, Option(help="In place of the config's.")] = None,
    time_limit: o.TimeLimit = None,
    jobs: o.Jobs = CORES,
    cluster: o.Cluster = None,
    settings: o.Settings = None,
    resume: o.Resume = False,
) -> None:
    """Compare methods on the same instances; write a CSV and a report.

    \b
    Examples:
      iabgym evaluate
      iabgym evaluate --checkpoint runs/dagger --instances my-instances/ --out runs/mine
      iabgym evaluate --config ahead
      iabgym evaluate --config paper --cluster tcp://127.0.0.1:8786 --out runs/paper
    """
    from iabgym.cli import trained
    from iabgym.study import run_study
    from iabgym.study.report import summary_of

    changes = o.settings_of(
        settings,
        scenarios=scenario,
        objectives=[goal.value for goal in objective or ()],
        time_limit=time_limit,
    )
    if instances:
        changes = {"scenarios": [], "instances": instances} | changes
    if not checkpoint and config in (None, "default"):
        written = sorted(RUNS.glob("train*/policy.safetensors"), key=lambda p: p.stat().st_mtime)
        described = ((p.parent, trained.checkpoint_in(p).description) for p in written)
        solvers = [run for run, d in described if not (d.report_hours or d.kind.sets_depths)]
        checkpoint = solvers[-1:]
    if config is None:
        config, suited = trained.default_study(checkpoint or ())
        changes = suited | changes
    methods = [one for path in checkpoint or () for one in trained.methods_of(path, policy_class)]
    out, results = in_folder(
        out,
        "evaluate",
        lambda folder: run_study(
            config,
            folder,
            changes,
            methods=methods,
            jobs=jobs,
            cluster=cluster,
            resume=resume,
            progress=True,
        ),
    )
    summary, own = summary_of(results), [method["name"] for method in methods]
    without_caveat = summary["method"].str.replace(r" \([^(]*\)$", "", regex=True)
    is_own = summary["method"].isin(own) | without_caveat.isin(own)
    summary.loc[is_own, "method"] = OWN + summary["method"]
    print_table(summary, spare=[[column] for column in _SPARE])
    for (method, error), count in results.groupby(["method", "error"]).size().items():
        print(f"{method} failed {count} times: {error}")
    print(f"wrote {out / 'results.csv'} and {out / 'report.html'}")
    if results["error"].notna().groupby(results["method"]).all().any():
        raise Exit(1)  # a method failed in every run
