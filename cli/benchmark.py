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
from iabgym.plumbing.progress import progress_bar
from iabgym.plumbing.threads import CORES
from iabgym.records import parse
from iabgym.scoring import Objective


def benchmark(
    track: Annotated[str, Argument(help="districts, cities, nr, ahead or recorded.")],
    solver: Annotated[str | None, Option(help="A name, or FILE.py:FUNCTION.")] = None,
    controller: Annotated[str | None, Option(help="The same, for ahead and recorded.")] = None,
    checkpoint: Annotated[str | None, Option(help="A training run's folder or file.")] = None,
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
    jobs: Annotated[int, Option(min=1, help="Local processes, for ahead and recorded.")] = CORES,
) -> None:
    """Run a method on a track of the benchmark, and print its row below the shipped ones.

    \b
    Examples:
      iabgym benchmark districts
      iabgym benchmark cities --solver fast --time-limit 1 --only 0070
      iabgym benchmark districts --plans plans.json --objective throughput
      iabgym benchmark ahead --controller mine.py:strongest --out mine.csv
    """
    from iabgym.study import tracks
    from iabgym.study.config import Method

    (names, cases), began = tracks.chosen(track, only or ()), time.perf_counter()
    goal: Objective = objective.value
    entries = {"solver": solver, "controller": controller, "checkpoint": checkpoint, "plans": plans}
    given = {kind: entry for kind, entry in entries.items() if entry}
    if len(given) > 1 or (not given and (out or option or time_limit)):
        raise InputError("give one of --solver, --controller, --checkpoint and --plans")
    if track in tracks.STUDIES and (solver or plans or export or goal != "energy"):
        raise InputError(f"the track {track} is for energy, and takes --controller or --checkpoint")
    if track not in tracks.STUDIES and controller:
        raise InputError("--controller is for the tracks ahead and recorded")
    o.spare(out, plans)
    for case in cases if export else ():
        suffix = ".npz" if track == "cities" else ".json"
        write_instance(case.instance, path := Path(export or "", case.name + suffix))
        print(f"wrote {path}")

    rows, name = [], f"yours: {next(iter(given.values()), '')}"
    if plans:
        rows = list(tracks.scored(cases, goal, plans, name))
    elif given:
        how = {
            "name": name[:200],
            "options": parse_assignments(option or ()),
            "time_limit": time_limit,
        }
        method = parse(Method, given | how)
        if track in tracks.STUDIES:
            rows = tracks.controlled(track, names, method, jobs, progress=True)
        else:
            with progress_bar(track, len(names)) as update:
                for done, case in enumerate(cases, 1):
                    rows.append(tracks.solved(case, goal, method)[0])
                    update(done)
    print_table(tracks.table_of(track, goal, names, cases, rows))
    if rows:
        print(f"it took {time.perf_counter() - began:.1f} s in all")
    if out:
        write_csv(out, [row | {"format_version": 1} for row in rows])
        print(f"wrote {out}")
    if rows and not any(row["value"] is not None for row in rows):
        raise Exit(1)
