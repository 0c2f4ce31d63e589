"""The command that puts a method on the benchmark's table."""

import hashlib
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from iabgym.cli import options as o
from iabgym.cli.experiments import RUNS, in_folder
from iabgym.cli.plans import check_picture, write_picture
from iabgym.cli.tables import print_table
from iabgym.errors import InputError
from iabgym.io.configs import parse_assignments
from iabgym.io.instances import write_instance
from iabgym.io.text import check_writable
from iabgym.plumbing.threads import CORES


def benchmark(
    track: Annotated[
        str, Argument(help="districts, cities, nr, ahead, recorded, failures, scale or sleep.")
    ],
    solver: Annotated[str | None, Option(help="A name, or FILE.py:FUNCTION.")] = None,
    controller: Annotated[
        str | None, Option(help="The same, for planning ahead or sleeping.")
    ] = None,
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
        list[str] | None,
        Option(metavar="TEXT", help="Cases or cities whose name holds it. May be repeated."),
    ] = None,
    out: Annotated[Path | None, Option(help="A CSV to write, with a row for each case.")] = None,
    export: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the instances there, for another tool.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="On the track sleep: a picture of energy against delay.")
    ] = None,
    jobs: Annotated[int, Option(min=1, help="Local processes, for planning ahead.")] = CORES,
    resume: o.Resume = False,
) -> None:
    """Run a method on a track of the benchmark, and print its row below the shipped ones.

    If it is stopped, the same command goes on from the cases that were done. Your own agent,
    solver or controller starts afresh, unless you add --resume.

    \b
    Examples:
      iabgym benchmark districts
      iabgym benchmark cities --solver fast --time-limit 1 --only 0070
      iabgym benchmark districts --plans plans.json --objective throughput
      iabgym benchmark ahead --controller mine.py:strongest --out mine.csv
      iabgym benchmark ahead --agent "runs/{scenario}-{city}/mine.py:agent"
      iabgym benchmark sleep --checkpoint runs/train --plot sleep.png
    """
    from iabgym.study import run_benchmark
    from iabgym.study.running import write_rows

    began = time.perf_counter()
    if out and not (agent or solver or controller or checkpoint or plans):
        raise InputError("give one of --agent, --solver, --controller, --checkpoint and --plans")
    o.spare(out, plans)
    if out:
        check_writable(out)
    if plot:
        if track != "sleep":
            raise InputError("--plot is for the track sleep")
        check_picture(plot)
    if export:
        _export(track, only or [], export)

    entry: dict[str, Any] = {
        "agent": agent,
        "solver": solver,
        "controller": controller,
        "checkpoint": checkpoint,
        "plans": plans,
        "objective": objective.value,
        "options": parse_assignments(option or ()),
        "time_limit": time_limit,
        "only": only or (),
    }
    can_keep = os.access(RUNS if RUNS.exists() else ".", os.W_OK)
    folder, (table, rows) = in_folder(
        None,
        f"benchmark-{hashlib.sha256(repr((track, entry)).encode()).hexdigest()[:8]}",
        lambda folder: run_benchmark(
            track,
            **entry,
            folder=folder if can_keep else None,
            resume=resume,
            jobs=jobs,
            progress=True,
        ),
    )
    if "cost Wh" in table:  # a track that plans ahead has too many columns for one table
        effort = table.loc[:, "ms an hour":"pre-trained s"].columns
        parts = table.loc[:, :"cost Wh"].columns[1:-1]  # its scenarios or cities
        print_table(table.drop(columns=effort), spare=[list(parts)])
        print()
        print_table(table[["method", *effort]])
    else:
        print_table(table)
    if plot:
        from iabgym.study.sleep_track import energy_against_delay

        write_picture(plot, energy_against_delay(table))
        print(f"wrote {plot}")
    if rows.empty:
        return
    print(f"it took {time.perf_counter() - began:.1f} s in all")
    if out:
        write_rows(out, rows)
        print(f"wrote {out}")
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        RUNS.rmdir()
    if rows["value"].isna().all():
        raise Exit(1)


def _export(name: str, only: list[str], folder: Path) -> None:
    """Write the instances of the track's chosen cases into `folder`."""
    from iabgym.study.entering import track_named
    from iabgym.study.hour_tracks import HourTrack

    if not isinstance(track := track_named(name), HourTrack):
        raise InputError(f"the track {name} has no instances to export")
    suffix = ".npz" if name == "cities" else ".json"
    for case in track.chosen(only):
        write_instance(track.cases[case].instance, path := folder / (case + suffix))
        print(f"wrote {path}")
