"""`selective-reduction`: the paper's Algorithm 3, an exact solve on the best links alone."""

import numpy as np

from iabgym.baselines.milp.backend import Backend
from iabgym.baselines.milp.branch_and_bound import branch_on_powers
from iabgym.baselines.milp.constraint_generation import ConstraintGeneration
from iabgym.baselines.milp.scalable import cutoff_of, report_bound
from iabgym.baselines.milp.space import Space
from iabgym.baselines.run import Run
from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.links import allowed_links
from iabgym.plan import without_idle_radios
from iabgym.records import Count
from iabgym.routing import routed

_REPAIR_SHARE = 0.1  # of the time left, for routing one set of powers


def selective_reduction(
    run: Run, *, k: Count = 5, k_max: Count | None = None, backend: str = "highs"
) -> None:
    """Solve exactly on each receiver's `k` strongest links, and raise `k` until there is a plan.

    If the search is cut short, the router's trees for the powers that it has tried count too.

    Args:
        run: The problem, which also takes the plans and bounds.
        k: The number of links that each receiver keeps at first.
        k_max: The most links to keep. By default it is 10, or `k` if that is more.
        backend: The name of the Pyomo solver.

    Raises:
        InputError: `k_max` is below `k`, or the backend is not installed.
    """
    k_max = max(k, 10) if k_max is None else k_max
    if k_max < k:
        raise InputError(f"k_max ({k_max}) is below k ({k})")
    solver, finished = Backend(backend, run.seed), False
    # The router may use pruned links, so a search that runs to its end takes only a partial plan.
    routed_plans = Run(run.instance, run.objective)
    try:
        _route_into(routed_plans, run.instance.levels_w[:, -1])
        finished = _reduce(run, solver, k, k_max, routed_plans)
    finally:
        if not finished or routed_plans.value is None:
            run.offer(routed_plans.plan)


def _reduce(run: Run, solver: Backend, k: int, k_max: int, routed_plans: Run) -> bool:
    """Solve on ever more links, from `k` to `k_max` a receiver; return whether it ended in time."""
    instance = run.instance
    degree = int(best_links(instance, len(instance.radios)).sum(axis=1).max())
    for kept in range(min(k, degree), min(k_max, degree) + 1):
        if run.settled or run.remaining_s <= 0:
            return run.settled
        search = _pruned_search(run, solver, kept, routed_plans)
        if kept == degree:  # nothing is pruned, so its bounds hold for the whole instance
            search.on_bound = lambda cost: report_bound(run, cost)
        search.repair(instance.levels_w[:, -1])
        last = kept == min(k_max, degree)
        search.run(run.remaining_s / (1 if last else 2), until_plan=True)
        if search.plan is not None:
            if run.objective == "energy":
                branch_on_powers(search, run.remaining_s, rounding=True)
            else:
                search.run(run.remaining_s)
            break
    return search.finished


def _route_into(plans: Run, power_w: np.ndarray) -> None:
    """Offer the compiled router's plan for these powers."""
    plans.offer(without_idle_radios(routed(plans.instance, power_w, plans.objective)))


def best_links(instance: Instance, k: int) -> np.ndarray:
    """Return a mask `[v, r]` of each receiver's `k` allowed inbound links of highest gain."""
    gain = instance.arrays.gain * allowed_links(instance.arrays)
    place = np.argsort(np.argsort(-gain, axis=1, kind="stable"), axis=1)
    return np.asarray((place < k) & (gain > 0))


def _pruned_search(run: Run, solver: Backend, k: int, routed_plans: Run) -> ConstraintGeneration:
    """Return the exact search on each receiver's `k` best links."""
    instance, objective = run.instance, run.objective
    links = best_links(instance, k)
    search = ConstraintGeneration(
        instance, objective, Space.whole(instance).with_links(links), solver
    )
    search.ceiling = cutoff_of(run)
    search.on_plan = lambda plan: run.offer(without_idle_radios(plan))

    def repair(power_w: np.ndarray) -> None:
        _route_into(routed_plans, power_w)
        search.route(power_w, _REPAIR_SHARE * run.remaining_s, tidy=True)

    search.repair = repair
    return search
