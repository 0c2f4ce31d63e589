"""Entering a method in a track of the benchmark, from Python or from the command line."""

import os
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from iabgym.errors import InputError, quoted, unknown
from iabgym.io.text import PathLike
from iabgym.method_names import OWN
from iabgym.records import parse
from iabgym.scoring import Objective, check_objective
from iabgym.study.config import Method
from iabgym.study.hour_tracks import HourTrack
from iabgym.study.sleep_track import SleepTrack
from iabgym.study.tracks import Row, Track
from iabgym.study.week_tracks import WeekTrack

TRACKS: dict[str, Track] = {
    track.name: track
    for track in (
        HourTrack("districts", time_limit_s=20),
        HourTrack("cities", time_limit_s=30),
        HourTrack("nr", time_limit_s=20),
        WeekTrack("ahead", time_limit_s=1, config="v2-ahead", column_pattern=r"^(.*)-crowds"),
        WeekTrack("recorded", time_limit_s=1, config="recorded", column_pattern=r"/(.*)"),
        WeekTrack("failures", time_limit_s=1, config="failures", column_pattern=r"/(city\d+)"),
        WeekTrack("scale", time_limit_s=1, config="scale", column_pattern=r"^(\w+)"),
        SleepTrack("sleep", time_limit_s=60),
    )
}
_LONGEST_NAME = 200


class Standings(NamedTuple):
    """The result of `run_benchmark`."""

    table: pd.DataFrame  # as it is printed, with the entry below the shipped methods
    rows: pd.DataFrame  # the entry's figures, with a row for each case


def track_named(name: str) -> Track:
    """Return a copy of one of `TRACKS`, so that the instances that it loads are freed with it."""
    if name not in TRACKS:
        raise unknown("track", name, TRACKS)
    return copy(TRACKS[name])


def run_benchmark(
    track: str,
    *,
    agent: str | Sequence[str] | None = None,
    solver: str | None = None,
    controller: str | None = None,
    checkpoint: PathLike | Sequence[PathLike] | None = None,
    plans: PathLike | None = None,
    objective: Objective = "energy",
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    only: str | Sequence[str] = (),
    folder: PathLike | None = None,
    resume: bool = False,
    jobs: int = 1,
    progress: bool = False,
) -> Standings:
    """Run one method on a track of the benchmark, under the track's rules.

    Give one of `agent`, `solver`, `controller`, `checkpoint` and `plans`, or none of them for the
    shipped results alone. The method runs in a process of its own, so code is given by name.

    Args:
        track: A track of docs/benchmark.md.
        agent: A `file.py:function` that takes the environment and returns a function from an
            observation to an action. A list of them stands for several training seeds. On tracks
            that plan ahead, `{scenario}`, `{city}` and `{date}` are filled in for each week.
        solver: A name or a `file.py:function`, for the tracks that solve an hour.
        controller: A name or a `file.py:function`, for the tracks that plan ahead, or one of
            the controllers of `Sleep-v0`.
        checkpoint: A training run's folder or file, with lists and placeholders as for `agent`.
        plans: A file or a folder of plans to score, for the tracks that solve an hour.
        objective: "energy" or, for the tracks that solve an hour, "throughput".
        options: The options of the solver or controller, or an agent's environment arguments.
        time_limit: Seconds for each case or hour, in place of the track's.
        only: Keep only the cases or cities whose name holds this text, or one of these texts.
        folder: Where to keep each finished case, so that the same call resumes a killed one.
        resume: Whether a user's agent, solver or controller goes on from those cases too. By
            default it starts afresh, as its weights may have changed unseen.
        jobs: Local processes, for the tracks that plan ahead.
        progress: Whether to show progress on stderr.

    Returns:
        `table`, which holds the text of `iabgym benchmark` with all its columns, and `rows`,
        which holds the method's figures for each case. A row's `value` is in W, Mbps or Wh a week,
        and is missing where the method failed.

    Raises:
        InputError: An argument is wrong, or the method cannot be loaded or breaks a rule.
    """
    check_objective(objective)
    entered = track_named(track)
    names = entered.chosen([only] if isinstance(only, str) else only)
    entries = {"agent": agent, "solver": solver, "controller": controller}
    entries |= {"checkpoint": checkpoint, "plans": plans}  # type: ignore[dict-item]
    given = {kind: _names_in(kind, entry) for kind, entry in entries.items() if entry}
    if len(given) > 1 or (not given and (options or time_limit)):
        raise InputError("give one of --agent, --solver, --controller, --checkpoint and --plans")
    if given.keys() - entered.entry_kinds or objective not in entered.objectives:
        goals, flags = " or ".join(entered.objectives), " or --".join(entered.entry_kinds)
        raise InputError(f"the track {track} is for {goals}, and takes --{flags}")

    rows: list[Row] = []
    for kind, (first, *others) in given.items():
        name = f"{OWN}{first}"[: _LONGEST_NAME - 20] + f" and {len(others)} more" * bool(others)
        if plans and isinstance(entered, HourTrack):
            rows = list(entered.scored(Path(plans), name, objective, names))
            continue
        keys = {"name": name, "options": dict(options or {}), "time_limit": time_limit}
        method = parse(Method, keys | {kind: [first, *others] if others else first})
        how = {"jobs": jobs, "resume": resume, "progress": progress}
        with TemporaryDirectory() as otherwise:
            rows = entered.run(method, objective, names, Path(folder or otherwise), **how)
    return Standings(entered.table(objective, names, rows), pd.DataFrame(rows))


def _names_in(kind: str, entry: Any) -> list[str]:
    """Return the names or paths in an argument that holds one or several."""
    names = list(entry) if isinstance(entry, list | tuple) else [entry]
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise InputError(
                f'{kind}: expected a name such as "mine.py:function", not {quoted(name)}, '
                "because a method runs in a process of its own"
            )
    if len(set(names := list(map(str, names)))) < len(names):
        raise InputError(f"{kind}: one stands twice, but each must be a training seed of its own")
    return names
