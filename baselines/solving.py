"""The one way to run a solver."""

import inspect
import math
import os
import typing
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

from iabgym.baselines.continuous import lower_powers
from iabgym.baselines.registry import Solver, find_solver
from iabgym.baselines.result import Progress, Result
from iabgym.baselines.run import WholeRun
from iabgym.coverage import unreachable_ues
from iabgym.errors import InputError, located, quoted, whole_number
from iabgym.instance import Instance
from iabgym.plan import Plan, from_arrays, levels_at_least, to_arrays
from iabgym.plumbing.clock import setting_up
from iabgym.plumbing.plugins import source_files
from iabgym.records import parse
from iabgym.scoring import Objective, check_objective


def solve(
    instance: Instance,
    solver: str | Solver = "fast",
    objective: Objective = "energy",
    time_limit: float | None = None,
    seed: int = 0,
    start: Plan | None = None,
    *,
    continuous: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Run a solver, named or given as a function, and return its best plan with its score.

    Ctrl-C ends the search and returns the best plan so far, marked `interrupted`.

    Args:
        instance: The network.
        solver: One of `SOLVERS`, a registered name, `file.py:function`, or a function of a `Run`.
        objective: "energy" or "throughput".
        time_limit: Wall-clock seconds. One-off loading does not count; see `Result.setup_s`.
        seed: The same seed gives the same plan, unless the time limit ends the run.
        start: A plan than which the result is never worse. Its powers are rounded up to the steps.
        continuous: Lets powers lie between the steps.
        on_progress: Called whenever the value or the bound improves.
        options: The solver's own.

    Raises:
        InputError: An argument or option is wrong.
    """
    check_objective(objective)
    if not isinstance(instance, Instance):
        raise InputError(f"expected an Instance (see read_instance), not {quoted(instance)}")
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"time limit: expected seconds above 0, not {time_limit}")
    if start is not None:
        with located("start plan"):
            power_w, parent = to_arrays(instance, start)
        if not continuous:  # bounds speak of plans on the steps
            level = levels_at_least(instance, power_w)
            start = from_arrays(instance, instance.levels_w[range(len(level)), level], parent)
    limit = None if time_limit == math.inf else time_limit
    run = WholeRun(
        instance, objective, limit, whole_number("seed", seed), start, on_progress, continuous
    )
    name = solver if isinstance(solver, str) else getattr(solver, "__name__", "custom")
    unreachable, interrupted = unreachable_ues(instance), False
    try:
        with setting_up():
            function = find_solver(solver) if isinstance(solver, str) else solver
            options = _check_options(name, function, options)
        if unreachable:
            run.prove_infeasible()
        if start is not None:
            run.offer(start)
        if isinstance(plan := function(run, **options), Plan):
            run.offer(plan)
    except KeyboardInterrupt:
        interrupted = True
    if continuous:
        run.offer(lower_powers(instance, run.plan))
    return run.result(name, unreachable, interrupted)


def check_solver(name: str, options: Mapping[str, Any]) -> None:
    """Fail before long work if `solve(instance, name, **options)` would."""
    own = {key: value for key, value in options.items() if key != "continuous"}
    _check_options(name, find_solver(name), own)


def solver_files(name: str, options: Mapping[str, Any]) -> list[Path]:
    """The user's files on which a solver's plans depend: its code, and what its options name."""
    return source_files(find_solver(name)) + files_named_in(options)


def files_named_in(value: Any) -> list[Path]:
    """Each string in nested options that names a file or a training run's folder."""
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return [path for item in items for path in files_named_in(item)]
    if isinstance(value, str | os.PathLike):
        with suppress(OSError, ValueError):  # most strings are no path at all
            return [p for p in (Path(value), Path(value, "policy.safetensors")) if p.is_file()]
    return []


def _check_options(name: str, function: Solver, options: Mapping[str, Any]) -> dict[str, Any]:
    """Hold options against the names and annotations of the solver's parameters."""
    with located(f"options of solver {name!r}"):
        checked = parse(_options_model(function), dict(options))
    return {key: value for key, value in checked if key in options}


@cache
def _options_model(function: Solver) -> type[BaseModel]:
    _, *parameters = inspect.signature(function).parameters.values()
    hints = typing.get_type_hints(function, include_extras=True) if _is_ours(function) else {}
    fields: dict[str, Any] = {
        p.name: (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    is_open = any(p.kind is p.VAR_KEYWORD for p in parameters)
    config = ConfigDict(extra="allow" if is_open else "forbid", allow_inf_nan=False)
    return create_model("Options", __config__=config, **fields)


def _is_ours(function: Solver) -> bool:
    return inspect.isfunction(function) and function.__module__.startswith("iabgym.")
