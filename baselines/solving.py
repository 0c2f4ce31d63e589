"""The one way to run a solver."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from iabgym.baselines.continuous import lower_powers
from iabgym.baselines.registry import Solver, name_of, solvers
from iabgym.baselines.result import Progress, Result
from iabgym.baselines.run import Run, WholeRun
from iabgym.errors import InputError, located, quoted, warn, whole_number
from iabgym.instance import Instance, with_margin
from iabgym.links import unreachable_ues
from iabgym.plan import Plan, from_arrays, levels_at_least, to_arrays, watts_at, without_idle_radios
from iabgym.plumbing.clock import setting_up
from iabgym.plumbing.plugins import source_files
from iabgym.routing import route
from iabgym.scoring import Objective, check_objective, score

_HEADROOM_SHARE = 0.8  # of the time limit, before the max-min rate is sought instead
_CUT_SHORT = 0.5  # of the time limit: from here on, a MILP method may lack the time for a next step


def solve(
    instance: Instance,
    solver: str | Solver = "fast",
    objective: Objective = "energy",
    time_limit: float | None = None,
    seed: int = 0,
    start: Plan | None = None,
    *,
    continuous: bool = False,
    margin_db: float = 0.0,
    headroom: float = 1.0,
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
        start: A warm start, whose powers are rounded up to the steps. The result is never worse.
        continuous: Lets powers lie between the steps.
        margin_db: Plan as if every SINR were this much lower. The plan is scored on the true
            instance, and no bound is reported.
        headroom: For energy, plan for this many times every demand, which leaves room for bursts.
            If no such plan is found, the result is that of the highest max-min rate. The plan is
            scored on the true demands, and no bound is reported. It may cost more than `start`.
        on_progress: Called whenever the value or the bound improves. With a margin or headroom,
            it gets the true value of each plan that is better under those, so that may rise too.
        options: Passed on to the solver; see docs/solvers.md.

    Returns:
        A `Result`, with the plan, its value in W or Mbps, and any bound that was proved.

    Raises:
        InputError: An argument or option is wrong.

    Example:
        The UE is out of the donor's reach, so the plan serves it through a relay.

        >>> from iabgym import UE, Instance, Radio, Rate, Site
        >>> from iabgym.baselines import solve
        >>> lobes = dict(main_dbi=20, side_dbi=0)
        >>> watts = dict(max_w=10, idle_w=50, sleep_w=10, slope=4)
        >>> instance = Instance(
        ...     sites=[Site(id="donor", donor=True, **lobes), Site(id="relay", **lobes)],
        ...     radios=[Radio(id="d", site="donor", **watts), Radio(id="r", site="relay", **watts)],
        ...     ues=[UE(id="ue", demand_mbps=50, **lobes)],
        ...     gain_db=[[-200, -100, -200], [-200, -200, -100]],
        ...     rates=[Rate(sinr_db=10, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[-10, 0],
        ... )
        >>> result = solve(instance, "fast", "energy", iterations=1_000)
        >>> result.status, round(result.value, 1)
        ('feasible', 84.0)
        >>> dict(result.plan.parent)
        {'relay': 'd', 'ue': 'r'}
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
            start = from_arrays(instance, watts_at(instance, level), parent)
    limit, seed = None if time_limit == math.inf else time_limit, whole_number("seed", seed)
    _check_range("margin_db", margin_db, "dB from", 0, 100)
    _check_range("headroom", headroom, "a factor from", 1, 1000)
    run = WholeRun(instance, objective, limit, seed, start, on_progress, continuous)
    if headroom != 1 and objective == "energy":
        result = _with_headroom(run, headroom, solver, options, margin_db)
    else:
        result = _search(run, solver, options, margin_db)
    is_empty = result.status == "not_found" and not result.plan.parent
    if is_empty and limit and result.runtime_s >= _CUT_SHORT * limit and not result.interrupted:
        warn(f"{result.solver} found no plan within the time limit of {limit:g} s; allow it more")
    return result


def _search(
    run: WholeRun, solver: str | Solver, options: dict[str, Any], margin_db: float
) -> Result:
    """Let the solver work on the run, or on a surrogate with the SINR margin; return the result."""
    instance, start, planning = run.instance, run.start, run
    unreachable, interrupted = unreachable_ues(instance), False
    try:
        with setting_up():
            function = solvers.find(solver)
            if margin_db and solvers.takes(solver, "margin_db"):  # it has a margin of its own
                options, margin_db = options | {"margin_db": margin_db}, 0
            options = solvers.checked(solver, options)
        if margin_db:
            planning = run.surrogate(instance=with_margin(instance, margin_db))
            if unreachable_ues(planning.instance):
                planning.prove_infeasible()
        if unreachable:
            run.prove_infeasible()
        if start is not None:
            planning.offer(start)
            if not instance.ues:  # a search would find nothing to do, and keep the start
                planning.offer(Plan())
        if isinstance(plan := function(planning, **options), Plan):
            planning.offer(plan)
    except KeyboardInterrupt:
        interrupted = True
    if run.continuous:
        planning.offer(lower_powers(planning.instance, planning.plan))
    if planning is not run:
        _take_over(run, planning, margin_db)
    return run.result(name_of(solver), unreachable, interrupted)


def _check_range(name: str, value: object, expected: str, least: float, most: float) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and least <= float(value) <= most):
        raise InputError(f"{name}: expected {expected} {least} to {most}, not {quoted(value)}")


def _with_headroom(
    run: WholeRun, headroom: float, solver: str | Solver, options: dict[str, Any], margin_db: float
) -> Result:
    """Solve the run's instance with all demands raised, and score that plan on the true ones."""
    instance, limit_s = run.instance, run.time_limit
    ues = (ue.model_copy(update={"demand_mbps": headroom * ue.demand_mbps}) for ue in instance.ues)
    busier = run.surrogate(
        instance=replace(instance, ues=tuple(ues)), time_limit=limit_s and _HEADROOM_SHARE * limit_s
    )
    found = _search(busier, solver, options, margin_db)
    if found.value is None and not found.interrupted:
        left_s = limit_s and max(run.remaining_s, (1 - _HEADROOM_SHARE) * limit_s / 2)
        fair = run.surrogate(
            objective="throughput", time_limit=left_s, start=None, continuous=False
        )
        fairest = _search(fair, "fast", options if solver == "fast" else {}, margin_db)
        run.offer(without_idle_radios(fairest.plan))
    if run.value is None:
        run.offer(found.plan)
    if found.unreachable:
        run.prove_infeasible()
    return run.result(found.solver, found.unreachable, found.interrupted)


def _take_over(run: Run, planning: Run, margin_db: float) -> None:
    """Offer `run` the best plan of `planning`, the run that was solved with the SINR margin.

    Bounds proved under the margin do not hold for the true instance, and are not passed on. It
    warns if the final plan does not keep the margin for all UEs.
    """
    run.offer(planning.plan)
    if planning.value is None:
        run.offer(route(run.instance, planning.plan.power_w, run.objective))
    if run.start is not None:
        run.offer(run.start)
    if missed := score(planning.instance, run.plan).missed(run.objective):
        which = "the start is the better plan, and" if run.plan is run.start else "the plan"
        warn(f"{which} keeps a margin of {margin_db:g} dB for all but {missed} UEs")


def check_solver(name: str, options: Mapping[str, Any]) -> None:
    """Raise InputError now, before long work, if `solve` would refuse this name or options."""
    for_solver = {
        key: value for key, value in options.items() if key not in ("continuous", "headroom")
    }
    if not solvers.takes(name, "margin_db"):
        for_solver.pop("margin_db", None)
    solvers.checked(name, for_solver)


def solver_files(name: str, options: Mapping[str, Any]) -> list[Path]:
    """Return the user's files on which a solver's plans depend: code, and those in options."""
    return source_files(solvers.find(name)) + files_named_in(options)


def files_named_in(value: Any) -> list[Path]:
    """Return the files that strings in nested options name; for a run's folder, its weights."""
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return [path for item in items for path in files_named_in(item)]
    if isinstance(value, str | os.PathLike):
        with suppress(OSError, ValueError):  # most strings are no path at all
            return [p for p in (Path(value), Path(value, "policy.safetensors")) if p.is_file()]
    return []
