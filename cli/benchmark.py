"""The command that puts a method on the benchmark's table."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from iabgym.cli import options as o
from iabgym.cli.experiments import print_table
from iabgym.errors import InputError
from iabgym.io.configs import parse_assignments
from iabgym.io.instances import write_instance
from iabgym.io.tables import write_csv
from iabgym.plumbing.threads import CORES


def benchmark(
    track: Annotated[str, Argument(help="districts, cities, nr, ahead, recorded or failures.")],
    solver: Annotated[str | None, Option(help="A name, or FILE.py:FUNCTION.")] = None,
    controller: Annotated[str | None, Option(help="The same, for planning ahead.")] = None,
    agent: Annotated[
        list[str] | None,
        Option(metavar="FILE.py:FUNCTION", help="An agent. Repeat it for each training seed."),
    ] = None,
    checkpoint: Annotated[
        list[str] | None, Option(help="A training run's folder or file. May be repeated too.")
    ] = None,
    plans: Annotated[Path | None, Option(help="A file or folder of plans to score.")] = None,
    objective: o.Objective = o.Goal.energy,
    option: o.SolverOptions = None,
    time_limit: Annotated[float | None, Option(help="Seconds. Default: the track's.")] = None,
    only: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Cases whose name holds it. May be repeated.")
    ] = None,
    out: Annotated[Path | None, Option(help="A CSV to write, with a row for each case.")] = None,
    export: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the instances there, for another tool.")
    ] = None,
    jobs: Annotated[int, Option(min=1, help="Local processes, for planning ahead.")] = CORES,
) -> None:
    """Run a method on a track of the benchmark, and print its row below the shipped ones.

    \b
    Examples:
      iabgym benchmark districts
      iabgym benchmark cities --solver fast --time-limit 1 --only 0070
      iabgym benchmark districts --plans plans.json --objective throughput
      iabgym benchmark ahead --controller mine.py:strongest --out mine.csv
      iabgym benchmark ahead --agent "runs/{scenario}-{city}/mine.py:agent"
    """
    from iabgym.study import run_benchmark, tracks

    began = time.perf_counter()
    if out and not (agent or solver or controller or checkpoint or plans):
        raise InputError("give one of --agent, --solver, --controller, --checkpoint and --plans")
    if export and track in tracks.STUDIES:
        raise InputError(f"the track {track} plans ahead, so it has no instances to export")
    o.spare(out, plans)
    for case in tracks.chosen(track, only or ())[1] if export else ():
        suffix = ".npz" if track == "cities" else ".json"
        write_instance(case.instance, path := Path(export or "", case.name + suffix))
        print(f"wrote {path}")

    table, rows = run_benchmark(
        track,
        agent=agent,
        solver=solver,
        controller=controller,
        checkpoint=checkpoint,
        plans=plans,
        objective=objective.value,
        options=parse_assignments(option or ()),
        time_limit=time_limit,
        only=only or (),
        jobs=jobs,
        progress=True,
    )
    print_table(table)
    if rows.empty:
        return
    print(f"it took {time.perf_counter() - began:.1f} s in all")
    if out:
        stamped = rows.assign(format_version=1).astype(object)
        write_csv(out, stamped.where(stamped.notna(), None).to_dict("records"))
        print(f"wrote {out}")
    if rows["value"].isna().all():
        raise Exit(1)
