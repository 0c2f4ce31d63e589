"""`milp`: plans from annealing, and bounds that are tightened until they meet the best plan."""

import math

import numpy as np

from iabgym.baselines.fast import Search
from iabgym.baselines.milp.backend import Backend
from iabgym.baselines.milp.branching import Branching
from iabgym.baselines.milp.refinement import MARGIN, Refinement, to_cost, to_value
from iabgym.baselines.milp.space import Space
from iabgym.baselines.run import Run
from iabgym.plan import without_idle_radios
from iabgym.routing import route

_MOVES_PER_UE = {"energy": 1_500, "throughput": 8_000}
_MOST_MOVES = 130_000
_SEARCH_SHARE = 0.15  # of the time, at most
_LEAF_SHARE = 0.2  # of the time left, for one set of powers


def milp(run: Run, *, backend: str = "highs") -> None:
    """`backend` names the Pyomo solver."""
    instance, objective = run.instance, run.objective
    solver = Backend(backend, run.seed)
    moves = min(_MOVES_PER_UE[objective] * len(instance.ues), _MOST_MOVES)
    Search(run).go(moves, _SEARCH_SHARE * run.remaining_s)
    if objective == "throughput" or run.value is None:
        search = _search(run, solver, Space.whole(instance))
        search.consider(run.plan)
        search.on_bound = lambda cost: report_bound(run, cost)
        if not run.settled:
            search.run(run.remaining_s, until_plan=objective == "energy")
    if objective == "energy" and run.value is not None:
        _branch_on_powers(run, solver)


def cutoff_of(run: Run) -> float:
    """The cost that a plan must stay below to be worth finding."""
    return to_cost(run.instance, run.objective, run.value) * (1 - MARGIN)


def _search(run: Run, solver: Backend, space: Space) -> Refinement:
    instance, objective = run.instance, run.objective
    search = Refinement(instance, objective, space, solver)

    def repair(power_w: np.ndarray) -> None:
        watts = dict(zip(instance.radio_index, power_w.tolist(), strict=True))
        search.consider(without_idle_radios(route(instance, watts, objective)))

    search.on_plan, search.repair = run.offer, repair
    return search


def _branch_on_powers(run: Run, solver: Backend) -> None:
    branching = Branching(run.instance, cutoff_of(run))
    tried: set[bytes] = set()

    def solve_leaf(power_w: np.ndarray) -> float:
        search = _search(run, solver, Space.fixed(run.instance, power_w))
        search.ceiling, search.heuristics = branching.cutoff, False
        search.run(run.remaining_s * (1 if power_w.tobytes() in tried else _LEAF_SHARE))
        tried.add(power_w.tobytes())
        branching.cutoff = cutoff_of(run)
        return search.bound

    while branching.bound < branching.cutoff and run.remaining_s > 0:
        branching.step(solve_leaf)
        if branching.bound > (run.bound or 0) * (1 + 1e-3):  # keeps the trace short
            report_bound(run, branching.bound)
    report_bound(run, branching.bound)


def report_bound(run: Run, cost: float, *, on_steps: bool = True) -> None:
    """Pass on a bound for the whole instance, unless it leaves out powers that the run allows."""
    if on_steps and run.continuous:
        return
    if cost == math.inf:
        run.prove_infeasible()
    elif cost > 0:
        run.prove(to_value(run.instance, run.objective, cost))
