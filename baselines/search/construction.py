"""A first plan for a large network, by greedy set cover (Chvatal, 1979).

It wakes the radio that can take the most UEs left out for what it costs, together with the radios
on the cheapest path to its site, until nobody is left out or no radio helps. Few radios wake, so
the backhaul is not lost in interference, and a path may be of any length.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.search import repair
from iabgym.baselines.search.repair import Workspace
from iabgym.baselines.search.subproblem import Solution, Subproblem, new_solution
from iabgym.kernels import physics, tree
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.physics import FULL

_OVERLOAD_WEIGHT, _SWEEPS = 1e3, 2
_ROUND_SHARE = 0.15  # of the UEs left out, for which radios wake before the tree is repaired
_LEAST_COST = 1e-6  # of a link, so that paths have no loops


class _Cover(NamedTuple):
    """The state of the set cover: which UEs each radio reaches, and each site's cheapest path."""

    first: np.ndarray  # entries `first[r]` to `first[r + 1]` of `ue` are r's, the strongest first
    ue: np.ndarray
    left_out: np.ndarray  # [v], and not yet counted on by a radio that woke
    barred: np.ndarray  # [r]: it has been tried since the last round that helped
    reach: np.ndarray  # [r]: how many of those it could take, as last counted
    cost: np.ndarray  # [site], of its cheapest path
    parent: np.ndarray  # [site], on that path
    room: np.ndarray  # [site]: the load that the path can still carry


def construct(problem: Subproblem, solution: Solution, penalty: np.ndarray) -> None:
    """Build a plan in `solution`, in which all radios must be asleep at first."""
    sites, radios = len(problem.donor), len(problem.site)
    listed = np.arange(problem.link_radio.shape[1]) < problem.links[sites:, None]
    radio, gain = problem.link_radio[sites:][listed], problem.link_gain[sites:][listed]
    order = np.lexsort((-gain, radio))
    first = np.searchsorted(radio[order], np.arange(radios + 1))
    paths = np.zeros(sites), np.zeros(sites, np.int64), np.zeros(sites)
    ue = sites + np.nonzero(listed)[0][order]
    flags = np.zeros(len(penalty), bool), np.zeros(radios, bool)
    cover = _Cover(first, ue, *flags, np.zeros(radios), *paths)
    work = repair.new_workspace(problem, penalty)
    trial = new_solution(len(penalty), solution.weight)
    trial.real[:], trial.whole[:] = solution.real, solution.whole
    while _wake_some(problem, trial, work, cover):
        if (trial.parent[sites:] < 0).sum() < (solution.parent[sites:] < 0).sum():
            solution.real[:], solution.whole[:] = trial.real, trial.whole
            cover.barred[:] = False
        else:  # they interfere more than they help
            trial.real[:], trial.whole[:] = solution.real, solution.whole


@inline
def _time_at_full_power(problem: Subproblem, solution: Solution, v: int, r: int) -> float:
    """Return the share of the frame for a unit of load from `r` to `v`, were `r` at full power."""
    others_w = max(solution.received_w[v] - solution.power_w[r] * problem.gain[r, v], 0.0)
    signal_w = problem.levels_w[r, -1] * problem.gain[r, v]
    sinr = physics.sinr(signal_w, others_w, problem.noise_w[v], 1.0, problem.side[v])
    return problem.rules.time[physics.look_up(problem.rules.table, sinr)]


@kernel
def _cheapest_paths(problem: Subproblem, solution: Solution, cover: _Cover) -> None:
    """Find each site's cheapest path from a donor, by the Bellman-Ford algorithm.

    A path costs its waking and its airtime. The results are left in `cover`.
    """
    cost, typical = cover.cost, problem.rules.typical_load
    for s in range(len(cost)):
        cost[s], cover.parent[s], cover.room[s] = 0.0 if problem.donor[s] else np.inf, -1, np.inf
    changed = True
    while changed:
        changed = False
        for s in range(len(cost)):
            for link in range(problem.links[s]):
                r = problem.link_radio[s, link]
                path = cost[problem.site[r]] + problem.idle[r] * (solution.level[r] == 0)
                if path >= cost[s]:
                    continue
                time = _time_at_full_power(problem, solution, s, r)
                room = (1 - solution.occupancy[r] * problem.rules.energy) / time
                if room > 0 and path + typical / room + _LEAST_COST < cost[s]:
                    cost[s], cover.parent[s] = path + typical / room + _LEAST_COST, r
                    cover.room[s], changed = min(room, cover.room[problem.site[r]]), True


@kernel
def _reach(problem: Subproblem, solution: Solution, cover: _Cover, r: int, claim: bool) -> int:
    """Return how many uncovered UEs radio `r` could serve, within its airtime and its backhaul.

    With `claim`, those UEs are marked as covered.
    """
    count, airtime, room = 0, 0.0, cover.room[problem.site[r]]
    for u in cover.ue[cover.first[r] : cover.first[r + 1]]:
        time = _time_at_full_power(problem, solution, u, r) if cover.left_out[u] else np.inf
        load = solution.load[u] * problem.rules.energy
        if time < np.inf and airtime + load * time <= FULL and load <= room:
            count, airtime, room = count + 1, airtime + load * time, room - load
            cover.left_out[u] = not claim
    return count


@kernel
def _most_for_its_cost(problem: Subproblem, solution: Solution, cover: _Cover) -> int:
    """Return the sleeping radio that covers the most UEs per unit of cost, or -1 for none.

    This is lazy greedy selection: counts only fall, so just the best radio's is recomputed, until
    that radio stays the best.
    """
    counted = -2
    while True:
        chosen, best = -1, 0.0
        for r in range(len(cover.reach)):
            ratio = cover.reach[r] / (problem.idle[r] + cover.cost[problem.site[r]] + _LEAST_COST)
            if ratio > best and not (solution.level[r] or cover.barred[r]):
                chosen, best = r, ratio
        if chosen < 0 or chosen == counted:
            return chosen
        cover.reach[chosen], counted = _reach(problem, solution, cover, chosen, False), chosen


@kernel
def _shed(problem: Subproblem, solution: Solution) -> None:
    """Drop UEs whose path has an overloaded radio until none has, the slowest links first."""
    for time in problem.rules.time:
        if tree.max_occupancy(problem, solution) <= FULL:
            break
        for u in range(len(problem.donor), len(solution.parent)):
            slow = solution.parent[u] >= 0 and solution.time[u] >= time
            if slow and tree.path_bottleneck(problem, solution, u) > FULL:
                tree.detach(problem, solution, u)


@compiled
def _wake_some(problem: Subproblem, solution: Solution, work: Workspace, cover: _Cover) -> bool:
    """Run one round of the greedy set cover, and return whether it woke any radio.

    It wakes enough radios to cover a share of the UEs without a parent, and then repairs the tree.
    """
    left_out = claimed = 0
    for u in range(len(problem.donor), len(solution.parent)):
        cover.left_out[u] = solution.parent[u] < 0
        left_out += cover.left_out[u]
    _cheapest_paths(problem, solution, cover)
    for r in range(len(cover.reach)):
        cover.reach[r] = _reach(problem, solution, cover, r, False)
    while claimed < _ROUND_SHARE * left_out:
        r = _most_for_its_cost(problem, solution, cover)
        if r < 0:
            break
        claimed += _reach(problem, solution, cover, r, True)
        cover.barred[r] = True
        while r >= 0:
            if not solution.level[r]:
                solution.level[r] = problem.levels_w.shape[1] - 1
                repair.set_level(problem, solution, work, r)
            r = cover.parent[problem.site[r]]
    repair.set_weights(problem, solution, _OVERLOAD_WEIGHT)
    repair.update_links(problem, solution, work)
    repair.connect(problem, solution, work, np.inf)
    if problem.rules.energy:
        for _ in range(_SWEEPS):
            repair.sweep(problem, solution, work, FULL)
        _shed(problem, solution)
    return claimed > 0
