"""`milp`: plans from annealing, and bounds that are tightened until they meet the best plan."""

import math

import numpy as np

from iabgym.baselines.fast import Search
from iabgym.baselines.milp.backend import Backend
from iabgym.baselines.milp.branching import branch_on_powers
from iabgym.baselines.milp.refinement import MARGIN, Refinement, to_cost, to_value
from iabgym.baselines.milp.space import Space
from iabgym.baselines.run import Run
from iabgym.plan import without_idle_radios
from iabgym.routing import route

_MOVES_PER_UE = {"energy": 1_500, "throughput": 8_000}
_MOST_MOVES = 130_000
_SEARCH_SHARE = 0.15  # of the time, at most


def milp(run: Run, *, backend: str = "highs") -> None:
    """`backend` names the Pyomo solver."""
    instance, objective = run.instance, run.objective
    solver = Backend(backend, run.seed)
    moves = min(_MOVES_PER_UE[objective] * len(instance.ues), _MOST_MOVES)
    Search(run).go(moves, _SEARCH_SHARE * run.remaining_s)
    if run.settled:
        return
    search = Refinement(instance, objective, Space.whole(instance), solver)

    def repair(power_w: np.ndarray) -> None:
        watts = dict(zip(instance.radio_index, power_w.tolist(), strict=True))
        search.consider(without_idle_radios(route(instance, watts, objective)))

    search.consider(run.plan)
    search.on_plan, search.repair = run.offer, repair
    search.on_bound = lambda cost: report_bound(run, cost)
    search.run(run.remaining_s, until_plan=objective == "energy")
    if objective == "energy" and search.plan is not None:
        branch_on_powers(search, run.remaining_s, rounding=False)


def cutoff_of(run: Run) -> float:
    """The cost that a plan must stay below to be worth finding."""
    return to_cost(run.instance, run.objective, run.value) * (1 - MARGIN)


def report_bound(run: Run, cost: float, *, on_steps: bool = True) -> None:
    """Pass on a bound for the whole instance, unless it leaves out powers that the run allows."""
    if on_steps and run.continuous:
        return
    if cost == math.inf:
        run.prove_infeasible()
    elif cost > 0:
        run.prove(to_value(run.instance, run.objective, cost))
