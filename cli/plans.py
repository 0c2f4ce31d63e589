"""Commands that find, score, draw and export plans."""

import io
import math
import sys
from collections.abc import Sequence
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.console import Console
from typer import Argument, Exit, Option

import iabgym
from iabgym.cli import options as o
from iabgym.errors import InputError, located
from iabgym.io.configs import parse_assignments
from iabgym.io.documents import dump_json, read_json
from iabgym.io.text import check_writable, write_atomic
from iabgym.plan import to_arrays

if TYPE_CHECKING:
    from iabgym.baselines.result import Overload

_MOST_NAMES = 20  # in a printed list
_SOLVERS = "all-on, greedy, fast, local-search, selective-reduction, milp, milp-direct, policy"


def solve(
    instance_file: o.InstanceFile,
    solver: Annotated[str, Option(help=f"{_SOLVERS}, or file.py:function.")] = "fast",
    objective: o.Objective = o.Goal.energy,
    time_limit: o.TimeLimit = None,
    seed: o.Seed = 0,
    out: Annotated[Path | None, Option(help="The plan file to write.")] = None,
    start: Annotated[Path | None, Option(help="A plan to start from.")] = None,
    continuous: Annotated[bool, Option("--continuous", help="Allow powers between steps.")] = False,
    margin_db: Annotated[
        float, Option(help="Plan as if every SINR were this much lower; score on the true one.")
    ] = 0,
    headroom: Annotated[
        float, Option(help="Plan for this many times every demand; score on the true ones.")
    ] = 1,
    option: o.SolverOptions = None,
) -> None:
    """Find a plan for an instance. Ctrl-C stops the search and keeps the best so far.

    \b
    Examples:
      iabgym solve peak.json --solver fast --time-limit 1 --out plan.json
      iabgym solve peak.json --solver milp --objective throughput --time-limit 20
      iabgym solve peak.json --solver policy --option mode=network
    """
    from iabgym import baselines

    o.spare(out, instance_file)
    instance, first = read_with_plan(instance_file, start)
    if out:
        check_writable(out)
    options = ({"margin_db": margin_db} if margin_db else {}) | parse_assignments(option or ())
    if taken := set(options) & set(signature(baselines.solve).parameters) - {"margin_db"}:
        raise InputError(f"--option: {taken.pop()} is not an option of a solver; see --help")
    with Console(file=sys.stderr).status(solver) as spinner:
        result = baselines.solve(
            instance,
            solver,
            objective.value,
            time_limit,
            seed,
            first if start else None,
            continuous=continuous,
            headroom=headroom,
            on_progress=lambda p: spinner.update(f"value {_text(p.value)}, bound {_text(p.bound)}"),
            **options,
        )
    if out:
        result.write(out)
    unit = "W awake power" if objective is o.Goal.energy else "Mbps"
    times = f"{result.runtime_s:.2f} s, after {result.setup_s:.2f} s of set-up"
    print(f"{result.status}{' (interrupted)' * result.interrupted} in {times}")
    if result.value is not None:
        proof = "" if result.gap is None else f", bound {result.bound:.6g}, gap {result.gap:.2%}"
        print(f"value {result.value:.6g} {unit}{proof}")
    _print_score(result.score, objective is o.Goal.energy or result.value is None)
    if result.unreachable:
        print(f"no radio can reach: {', '.join(result.unreachable)}")
    if result.overload:
        _print_overload(instance, result.overload)
    if result.status in ("infeasible", "not_found"):
        raise Exit(1)


def score(
    instance_file: o.InstanceFile,
    plan_file: o.PlanFile,
    json: Annotated[bool, Option("--json", help="Print everything, links too, as JSON.")] = False,
) -> None:
    """Score a plan: its power, rates and unserved UEs.

    \b
    Example:
      iabgym score peak.json plan.json --json
    """
    result = iabgym.score(*read_with_plan(instance_file, plan_file))
    if json:
        print(dump_json(result.to_dict()), end="")
    else:
        _print_score(result, True)


def plot(
    instance_file: o.InstanceFile,
    plan_file: Annotated[Path | None, Argument(metavar="[PLAN]", help="A plan file.")] = None,
    out: Annotated[
        Path | None, Option(help="A .png, .pdf or .svg. Default: beside the plan.")
    ] = None,
    schedule: Annotated[bool, Option("--schedule", help="Draw the plan's TDMA frame.")] = False,
) -> None:
    """Draw a plan: buildings, sectors, the tree, its load and unserved UEs.

    \b
    Examples:
      iabgym plot peak.json plan.json --out plan.png
      iabgym plot peak.json plan.json --schedule --out frame.png
    """
    out = out or (plan_file or instance_file).with_suffix(".png")
    o.spare(out, instance_file, plan_file)
    check_picture(out)
    instance, plan = read_with_plan(instance_file, plan_file)
    objective = _objective_of(plan_file, schedule)
    with located(plan_file):
        figure = (iabgym.plot_schedule if schedule else iabgym.plot_plan)(instance, plan, objective)
    write_picture(out, figure)
    print(f"wrote {out}")


def export(
    instance_file: o.InstanceFile,
    out: Annotated[
        Path, Option(help="A plan as .graphml, .geojson or .csv; a model as .lp or .mps.")
    ],
    plan_file: Annotated[Path | None, Argument(metavar="[PLAN]", help="A plan file.")] = None,
    objective: o.Objective = o.Goal.energy,
    formulation: Annotated[str, Option(help="For a model: milp-direct or milp.")] = "milp-direct",
    continuous: Annotated[bool, Option("--continuous", help="For a model: any power.")] = False,
    schedule: Annotated[bool, Option("--schedule", help="The plan's TDMA frame, as .csv.")] = False,
) -> None:
    """Write a plan, or the instance's MILP, for other tools.

    \b
    Examples:
      iabgym export peak.json plan.json --out plan.graphml
      iabgym export peak.json plan.json --schedule --out frame.csv
      iabgym export peak.json --objective throughput --out model.mps
    """
    o.spare(out, instance_file, plan_file)
    instance, plan = read_with_plan(instance_file, plan_file)
    if schedule:
        goal = _objective_of(plan_file, schedule)
        with located(plan_file):
            iabgym.schedule(instance, plan, goal)
        iabgym.export_schedule(instance, plan, out, goal)
    elif plan_file:
        iabgym.export_plan(instance, plan, out)
    else:
        from iabgym.baselines import write_model

        write_model(instance, out, objective.value, formulation, continuous=continuous)
    print(f"wrote {out}")


def check_picture(path: Path) -> None:
    """Raise InputError, before any long work, if a picture cannot be written to this path."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a picture is written as .png, .pdf or .svg")
    check_writable(path)


def write_picture(path: Path, figure: Any) -> None:
    """Write a Matplotlib figure atomically, in the format of the path's suffix."""
    figure.savefig(content := io.BytesIO(), format=path.suffix.lower()[1:])
    write_atomic(path, content.getvalue())


def read_with_plan(
    instance_file: Path, plan_file: Path | None
) -> tuple[iabgym.Instance, iabgym.Plan]:
    """Return an instance and a plan that is checked against it, which is empty without a file."""
    instance = iabgym.read_instance(instance_file)
    plan = iabgym.read_plan(plan_file) if plan_file else iabgym.Plan()
    with located(plan_file):
        to_arrays(instance, plan)
    return instance, plan


def _objective_of(plan_file: Path | None, is_needed: bool) -> iabgym.Objective:
    """Return the objective that a plan file records, or else "energy".

    `is_needed` says that `--schedule` was given, so that the lack of a file is an InputError.
    """
    if is_needed and not plan_file:
        raise InputError("--schedule needs a plan")
    return (read_json(plan_file).get("objective") if plan_file else None) or "energy"


def _text(value: Any) -> str:
    return "none" if value is None else f"{value:.6g}"


def print_figures(figures: dict[str, Any]) -> None:
    """Print each figure on a line of its own, after its name."""
    for key, value in figures.items():
        print(f"{key:<22} {_text(value)}")


def _print_score(result: iabgym.Score, name_unserved: bool) -> None:
    """Print a score's network-wide figures and, if asked, the ids of its unserved UEs."""
    print_figures(result.totals())
    if result.unserved and name_unserved:
        print(f"unserved: {_listed(result.unserved)}")


def _print_overload(instance: iabgym.Instance, overload: "Overload") -> None:
    """Print which radios are full, and how far the demands would have to fall."""
    result, ues = iabgym.score(instance, overload.plan), len(instance.ues)
    full = [f"{radio} ({result.radio_occupancy[radio]:.3g})" for radio in overload.radios]
    factor = math.ceil(1000 * overload.factor) / 1000  # up, so that the printed factor is enough
    print(f"the best tree found connects {ues - result.disconnected_ues} of {ues} UEs")
    print(f"its full radios (occupancy): {_listed(full)}")
    print(f"it would serve those UEs if all demands fell by a factor of {factor:.3f}")


def _listed(names: Sequence[str]) -> str:
    """Join the first few names, and count the rest."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)
