"""Entering a method in a track of the benchmark, from Python or from the command line."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from iabgym.errors import InputError, quoted
from iabgym.io.text import PathLike
from iabgym.records import parse
from iabgym.scoring import Objective, check_objective
from iabgym.study import tracks
from iabgym.study.config import Method

_LONGEST_NAME = 200


class Standings(NamedTuple):
    """The result of `run_benchmark`."""

    table: pd.DataFrame  # as it is printed, with the entry below the shipped methods
    rows: pd.DataFrame  # the entry's figures, with a row for each case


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
        controller: A name or a `file.py:function`, for the tracks that plan ahead.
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
    names, cases = tracks.chosen(track, [only] if isinstance(only, str) else only)
    entries = {"agent": agent, "solver": solver, "controller": controller}
    entries |= {"checkpoint": checkpoint, "plans": plans}  # type: ignore[dict-item]
    given = {kind: _names_in(kind, entry) for kind, entry in entries.items() if entry}
    if len(given) > 1 or (not given and (options or time_limit)):
        raise InputError("give one of --agent, --solver, --controller, --checkpoint and --plans")
    if track in tracks.STUDIES and (solver or plans or objective != "energy"):
        raise InputError(
            f"the track {track} is for energy, and takes --controller, --agent or --checkpoint"
        )
    if track not in tracks.STUDIES and controller:
        raise InputError(f"--controller is for the tracks {', '.join(tracks.STUDIES)}")

    rows: list[tracks.Row] = []
    for kind, (first, *others) in given.items():
        name = f"yours: {first}"[: _LONGEST_NAME - 20] + f" and {len(others)} more" * bool(others)
        if plans:
            rows = list(tracks.scored(cases, objective, Path(plans), name))
            continue
        how = {"name": name, "options": dict(options or {}), "time_limit": time_limit}
        method = parse(Method, how | {kind: [first, *others] if others else first})
        with TemporaryDirectory() as otherwise:
            kept = Path(folder or otherwise)
            if track in tracks.STUDIES:
                rows = tracks.controlled(track, names, method, kept, jobs, resume, progress)
            else:
                rows = tracks.all_solved(cases, objective, method, kept, resume, progress)
    return Standings(tracks.table_of(track, objective, names, cases, rows), pd.DataFrame(rows))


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
