"""The two controllers that need no history."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.solving import check_solver, solve
from iabgym.instance import with_extra_idle_power, with_margin
from iabgym.plan import to_arrays
from iabgym.records import NonNegative, Positive, Seed
from iabgym.reports import Briefing, Situation

_MOVES = 4_000  # of `fast`, unless told otherwise


def all_on(briefing: Briefing) -> Decide:
    """Start the controller that keeps every radio at full power."""
    return lambda situation: briefing.network.levels_w[:, -1]


def last_hour(
    briefing: Briefing,
    *,
    margin_db: Annotated[NonNegative, Field(le=100)] = 0,
    solver: str = "fast",
    solver_options: dict[str, Any] | None = None,
    time_limit: Positive | None = None,
    seed: Seed = 0,
) -> Decide:
    """Start the controller that solves the last hour's reports for energy, waking included.

    Args:
        briefing: The network and the costs.
        margin_db: Plan as if every SINR were this much lower.
        solver: The name of the solver.
        solver_options: Passed on to it. `fast` makes 4,000 moves unless it is given a limit.
        time_limit: The most seconds for an hour's solve.
        seed: The solver's seed.
    """
    unbounded = solver == "fast" and time_limit is None
    options = ({"iterations": _MOVES} if unbounded else {}) | (solver_options or {})
    check_solver(solver, options)

    def decide(situation: Situation) -> np.ndarray:
        instance = briefing.instance(situation.reports[0], situation.backhaul_db)
        instance = with_extra_idle_power(instance, (situation.power_w == 0) * briefing.wake_cost_wh)
        result = solve(
            with_margin(instance, margin_db), solver, "energy", time_limit, seed, **options
        )
        if result.interrupted:
            raise KeyboardInterrupt
        return to_arrays(instance, result.plan)[0]

    return decide
