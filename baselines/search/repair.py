"""Incremental repair of the routing tree after some radios' powers have changed.

Only the *dirty* receivers, whose links a change may have affected, look for a new parent. Link
rates change with every move, so they are computed on demand here, whereas the router lists them
once.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.search.subproblem import Solution, Subproblem, link_time, weakest_signal_w
from iabgym.kernels import tree as t
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.physics import least_signal_w

REFUSAL_COST = 1.0  # of leaving a UE out under admission control


class Workspace(NamedTuple):
    """The arrays that a repair needs besides the solution."""

    dirty: np.ndarray  # [v]: a change has touched it
    busy: np.ndarray  # [site]: it has a radio awake
    queue: np.ndarray  # [v], receivers that wait to look for a parent
    penalty: np.ndarray  # [v], for leaving a UE without one


@compiled
def new_workspace(problem: Subproblem, penalty: np.ndarray) -> Workspace:
    dirty, busy = np.zeros(len(penalty), np.bool_), np.zeros(len(problem.donor), np.bool_)
    return Workspace(dirty, busy, np.zeros(len(penalty), np.int32), penalty)


@inline
def set_weights(problem: Subproblem, solution: Solution, weight: float) -> None:
    """Set the factor on each radio's occupancy penalty to `weight`, scaled by its emphasis."""
    for r in range(len(solution.weight)):
        solution.weight[r] = weight * problem.emphasis[r] ** 8  # as in `tree.STEEP`


@inline
def _reattach(problem: Subproblem, solution: Solution, v: int) -> bool:
    """Move `v`, with all behind it, to its cheapest parent, and return whether it moved.

    Under admission control, a UE is left without a parent if that is cheaper still.
    """
    load, old = t.trial_load(solution, v, problem.rules.typical_load), solution.parent[v]
    shape = t.HINGE if problem.rules.energy else t.STEEP
    weakest_w, best, lifted = weakest_signal_w(problem, solution, v), np.inf, False
    if problem.rules.admission and v >= len(problem.donor):
        load = solution.load[v]
        best, lifted = t.lift(problem, solution, v, load, shape), True
        if best > REFUSAL_COST:
            best, solution.parent[v] = REFUSAL_COST, -1
    for link in range(problem.links[v]):
        r, gain = np.uint32(problem.link_radio[v, link]), problem.link_gain[v, link]
        if gain * problem.levels_w[r, -1] < weakest_w:
            break
        signal_w = gain * solution.power_w[r]
        if signal_w < weakest_w or r == old:
            continue
        if not lifted:  # only now is it known that there is a choice
            best, lifted = t.lift(problem, solution, v, load, shape), True
        time = link_time(problem, solution, v, signal_w)
        cost = t.path_cost(problem, solution, v, r, time, load, shape, best)
        if cost < best:
            best, solution.parent[v], solution.time[v] = cost, r, time
    if lifted:
        t.push(problem, solution, v, solution.load[v])
    return solution.parent[v] != old


@kernel
def _reattach_queue(
    problem: Subproblem, solution: Solution, work: Workspace, count: int, allowance: float
) -> int:
    """Reattach the first `count` receivers of the queue, and return how many moved.

    Return -1 as soon as the penalties of the UEs left without a parent pass `allowance`.
    """
    moved = 0
    for i in range(count):
        v = work.queue[i]
        moved += _reattach(problem, solution, v)
        if solution.parent[v] < 0 and v >= len(problem.donor):
            allowance -= work.penalty[v]
            if allowance < 0:
                return -1
    return moved


@kernel
def set_level(problem: Subproblem, solution: Solution, work: Workspace, r: int) -> None:
    """Apply `solution.level[r]` to radio `r`'s power and price, and to all received powers.

    The receivers that the radio then reaches are marked dirty, so that they reconsider their
    parent.
    """
    watts = problem.levels_w[r, solution.level[r]]
    change_w, solution.power_w[r] = watts - solution.power_w[r], watts
    solution.price[r], gain = problem.price[r, solution.level[r]], problem.gain[r]
    for v in range(len(gain)):
        solution.received_w[v] += change_w * gain[v]
    least = problem.rules.table.threshold[0]
    for v in range(len(gain) if watts > 0 else 0):
        others_w, noise_w = solution.received_w[v] - watts * gain[v], problem.noise_w[v]
        work.dirty[v] |= watts * gain[v] >= least_signal_w(
            least, others_w, noise_w, 1.0, problem.side[v]
        )


@kernel
def update_links(problem: Subproblem, solution: Solution, work: Workspace) -> None:
    """Give every link in the tree its present rate, and cut those that have none."""
    for v in range(len(solution.parent)):
        if solution.parent[v] < 0:
            continue
        r = np.uint32(solution.parent[v])
        time = link_time(problem, solution, v, solution.power_w[r] * problem.gain[r, v])
        if time == np.inf:
            t.detach(problem, solution, v)
        elif time != solution.time[v]:
            t.add_share(problem, solution, v, solution.load[v] * (time - solution.time[v]))
            work.dirty[v] |= time > solution.time[v]
            solution.time[v] = time


@kernel
def connect(problem: Subproblem, solution: Solution, work: Workspace, allowance: float) -> bool:
    """Look for a parent for each UE, and each site with an awake radio, that has none.

    Return False if a pinned site stays cut off, or if the UEs' penalties pass `allowance`.
    """
    sites, receivers, parent = len(problem.donor), len(solution.parent), solution.parent
    for s in range(sites):
        work.busy[s] = False
    for r in range(len(problem.site)):
        work.busy[problem.site[r]] |= solution.level[r] > 0
    while True:
        count = 0
        for s in range(sites):
            work.queue[count] = s
            count += work.busy[s] and parent[s] < 0 and not problem.donor[s]
        if not count:
            break
        if _reattach_queue(problem, solution, work, count, np.inf):
            continue
        freed_sites = 0
        for v in range(receivers):  # the children of a site that is cut off must look elsewhere
            if parent[v] >= 0:
                s = problem.site[parent[v]]
                if parent[s] < 0 and not problem.donor[s]:
                    t.detach(problem, solution, v)
                    freed_sites += v < sites
        if not freed_sites:
            break
    for s in range(sites):
        if problem.pinned[s] and parent[s] < 0 and not problem.donor[s]:
            return False
    count = 0
    for u in range(sites, receivers):
        work.queue[count] = u
        count += parent[u] < 0
        work.dirty[u] &= parent[u] >= 0
    return _reattach_queue(problem, solution, work, count, allowance) >= 0


@kernel
def reattach_dirty(problem: Subproblem, solution: Solution, work: Workspace) -> None:
    """Move each dirty UE, and each dirty site with an awake radio, to its cheapest parent."""
    count = 0
    for v in range(len(solution.parent)):
        work.queue[count] = v
        wanted = v >= len(problem.donor) or work.busy[v]
        count += work.dirty[v] and wanted and solution.parent[v] >= 0
    _reattach_queue(problem, solution, work, count, np.inf)


@kernel
def sweep(problem: Subproblem, solution: Solution, work: Workspace, above: float) -> int:
    """Move receivers to their cheapest parents, and return how many moved.

    Only those whose path has a radio with an occupancy of at least `above` are tried.
    """
    count = 0
    for v in range(len(solution.parent)):
        if solution.parent[v] >= 0 and (v >= len(problem.donor) or work.busy[v]):
            work.queue[count] = v
            count += above <= 0 or t.path_bottleneck(problem, solution, v) >= above
    return _reattach_queue(problem, solution, work, count, np.inf)
