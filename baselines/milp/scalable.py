"""`milp`: simulated annealing for plans, then branch and bound or constraint generation."""

import math

import numpy as np

from iabgym.baselines.fast import Search
from iabgym.baselines.milp.backend import Backend
from iabgym.baselines.milp.branch_and_bound import bound_without_plan, branch_on_powers
from iabgym.baselines.milp.constraint_generation import (
    MARGIN,
    ConstraintGeneration,
    to_cost,
    to_value,
)
from iabgym.baselines.milp.flow_branching import FlowBranching
from iabgym.baselines.milp.space import Space
from iabgym.baselines.run import Run
from iabgym.instance import Instance
from iabgym.kernels.physics import idling_w
from iabgym.links import link_sinr, rates_at
from iabgym.plan import without_idle_radios
from iabgym.routing import routed
from iabgym.scoring import Objective

_MOVES_PER_UE = {"energy": 1_500, "throughput": 8_000}
_LARGE_PAIRS = 50_000  # of radios and receivers: HiGHS gets no bound from such a model in minutes
_SEARCH_SHARE, _LARGE_SEARCH_SHARE = 0.1, 0.5  # of the time, at most
# Shares of the time left, for throughput.
_ROOT_SHARE, _MILP_SHARE, _PROBE_SHARE, _FLOW_SHARE = 0.5, 0.25, 0.4, 0.2
_LARGE_MOVES = 10  # times as many


def milp(run: Run, *, backend: str = "highs") -> None:
    """Find a plan by annealing, and tighten a bound until it meets the best plan or time is up.

    Args:
        run: The problem, which also takes the plans and bounds.
        backend: The name of the Pyomo solver.
    """
    instance, objective, space = run.instance, run.objective, Space.whole(run.instance)
    solver, is_large = Backend(backend, run.seed), instance.gain_db.size > _LARGE_PAIRS
    if instance.ues and not run.settled:
        report_bound(run, _donors_bound(instance, objective))
    annealing, moves = Search(run), _MOVES_PER_UE[objective] * len(instance.ues)
    if is_large:
        annealing.go(_LARGE_MOVES * moves, _LARGE_SEARCH_SHARE * run.remaining_s)
    else:
        annealing.go(moves, _SEARCH_SHARE * run.remaining_s)
    if run.settled or (is_large and run.remaining_s <= 0):
        return
    search = ConstraintGeneration(instance, objective, space, solver)
    search.heuristics = run.value is None

    def repair(power_w: np.ndarray) -> None:
        search.consider(without_idle_radios(routed(instance, power_w, objective)))

    search.consider(run.plan)
    search.on_plan, search.repair = run.offer, repair
    search.on_bound = lambda cost: report_bound(run, cost)
    by_milp = not (is_large and run.time_limit)
    if objective == "throughput":
        _bound_throughput(run, search, by_milp)
        if not by_milp:
            annealing.go(math.inf, math.inf)
        return
    if search.plan is None:
        bound_without_plan(search, run.remaining_s / 2)
    if by_milp:
        search.run(run.remaining_s, until_plan=True)
    if search.plan is not None:
        branch_on_powers(search, run.remaining_s, rounding=False)
    elif not by_milp:
        annealing.go(math.inf, math.inf)


def _bound_throughput(run: Run, search: ConstraintGeneration, by_milp: bool) -> None:
    """Tighten the upper bound on the max-min rate, sharing the time between three methods.

    The MILP proves easy instances soonest, while probing and branching on the flow bound do better
    on hard ones. Each gets a share of the time, and the rest goes to branching or the MILP,
    whichever gave the better bound. Without `by_milp`, only the flow bound and its branching run.
    """
    flows = FlowBranching(run.instance)

    def enough() -> float:
        return to_value(run.instance, "throughput", search.cutoff)

    def report(mbps: float) -> float:
        """Pass a bound on to the search, and return it as a cost."""
        cost = to_cost(run.instance, "throughput", mbps) if mbps > enough() else search.cutoff
        search.raise_bound(cost)
        return cost

    def branch(seconds: float) -> float:
        flows.branch(enough(), seconds)
        return report(flows.bound)

    flows.bound_root(_ROOT_SHARE * run.remaining_s)
    branch(0)
    if not by_milp:
        branch(_FLOW_SHARE * run.remaining_s)
        return
    search.run(_MILP_SHARE * run.remaining_s)
    if not search.finished and run.time_limit:
        milp_bound = search.bound
        report(flows.probe(enough(), _PROBE_SHARE * run.remaining_s))
        if branch(_FLOW_SHARE * run.remaining_s) >= milp_bound:
            branch(run.remaining_s)
        search.run(run.remaining_s)


def _donors_bound(instance: Instance, objective: Objective) -> float:
    """Return a first lower bound on the cost, as all traffic leaves through the donors' radios."""
    net = instance.arrays
    radios = np.flatnonzero(net.donor[net.site])
    if objective == "energy":
        return float(idling_w(net, radios).min())
    snr = link_sinr(net, net.gain[:, radios] * instance.levels_w[radios, -1], 0)
    snr[np.flatnonzero(net.donor)] = 0
    # A radio with n UEs behind it gives each at most its quickest rate over n.
    shares_mbps = rates_at(net, snr.max(axis=0))[:, None] / np.arange(1, len(instance.ues) + 1)
    most_mbps = float(np.sort(shares_mbps, axis=None)[-len(instance.ues)])
    return to_cost(instance, objective, most_mbps or None)


def cutoff_of(run: Run) -> float:
    """Return the cost that a plan must stay below to be worth finding, given the run's best."""
    return to_cost(run.instance, run.objective, run.value) * (1 - MARGIN)


def report_bound(run: Run, cost: float, *, on_steps: bool = True) -> None:
    """Pass a lower bound on the whole instance's cost to the run. Infinity proves infeasibility.

    A bound that holds only `on_steps` is dropped if the run allows powers between the steps.
    """
    if on_steps and run.continuous:
        return
    if cost == math.inf:
        run.prove_infeasible()
    elif cost > 0:
        run.prove(to_value(run.instance, run.objective, cost))
