"""Large neighbourhood search: cutting a subproblem out, and pasting its better plan back.

A neighbourhood holds some sites' radios, which are free, the receivers near them, and the awake
radios that those could use. The rest of the network is noise and fixed load to it. Its result is
kept only if it is better on the whole network, with every gain counted.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.search import repair
from iabgym.baselines.search.annealing import overload, rank
from iabgym.baselines.search.subproblem import (
    Solution,
    Subproblem,
    copy_solution,
    link_time,
    new_solution,
)
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.physics import FULL, TOLERANCE
from iabgym.kernels.tree import recount

NEAR_LINKS = 5  # a receiver is near the radios of this many of its strongest links
_OTHER_PARENTS = 3  # awake radios that are brought in for each receiver
_REPAIR_SWEEPS, _OVERLOAD_WEIGHT = 3, 1e3
_NO_OVERLOAD = repair.REFUSAL_COST / TOLERANCE  # a weight at which no UE overloads a radio


class Neighbourhood(NamedTuple):
    """A subproblem with its solution, and its place in the whole network."""

    problem: Subproblem
    solution: Solution
    penalty: np.ndarray
    radios: np.ndarray  # their indices in the whole network
    receivers: np.ndarray
    first_parent: np.ndarray  # [v], in its own indices, when it was cut out


@compiled
def _included(
    whole: Subproblem, solution: Solution, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks `[r]` and `[v]` of what lies in the neighbourhood of `chosen[site]`."""
    radios, receivers = whole.gain.shape
    has_radio, has_receiver = np.zeros(radios, np.bool_), np.zeros(receivers, np.bool_)
    for r in range(radios):
        has_radio[r] = chosen[whole.site[r]]
    for v in range(receivers):
        is_site, parent = v < len(chosen), solution.parent[v]
        near = (is_site and chosen[v]) or (parent >= 0 and chosen[whole.site[parent]])
        if not is_site or solution.load[v] > 0:
            for link in range(min(whole.links[v], NEAR_LINKS)):
                near |= chosen[whole.site[whole.link_radio[v, link]]]
        if not near:
            continue
        has_receiver[v], others = True, _OTHER_PARENTS
        if parent >= 0:
            has_radio[parent] = True
        for link in range(whole.links[v]):
            r = whole.link_radio[v, link]
            if others and solution.level[r] and not chosen[whole.site[r]]:
                has_radio[r], others = True, others - 1
    for r in range(radios):  # and their paths to a donor
        s = whole.site[r]
        while has_radio[r]:
            has_receiver[s] = True
            if solution.parent[s] < 0:
                break
            has_radio[solution.parent[s]], s = True, whole.site[solution.parent[s]]
    for s in range(len(whole.limits)):  # and the awake radios whose time these links take
        for r in whole.limits[s]:
            if r >= 0 and has_receiver[s] and solution.level[r]:
                has_radio[r] = has_receiver[whole.site[r]] = True
    return has_radio, has_receiver


@compiled
def cut(
    whole: Subproblem, solution: Solution, penalty: np.ndarray, chosen: np.ndarray
) -> Neighbourhood:
    """Return a copy of the neighbourhood in which the radios of `chosen[site]` are free."""
    has_radio, has_receiver = _included(whole, solution, chosen)
    radios, receivers = np.empty(has_radio.sum(), np.int32), np.empty(has_receiver.sum(), np.int32)
    radio_at = np.full(len(has_radio) + 1, -1, np.int32)  # the last entry is for no parent
    receiver_at = np.full(len(has_receiver), -1, np.int32)
    count = free = 0
    for is_free in (True, False):
        free = count
        for r in range(len(has_radio)):
            if has_radio[r] and chosen[whole.site[r]] == is_free:
                radios[count], radio_at[r], count = r, count, count + 1
    count = sites = 0
    for v in range(len(has_receiver)):
        if has_receiver[v]:
            receivers[count], receiver_at[v], count = v, count, count + 1
            sites += v < len(chosen)

    size, width = len(radios), whole.link_radio.shape[1]
    problem = Subproblem(
        whole.rules,
        free,
        np.empty((size, count)),
        np.empty(count),
        np.empty(count),
        np.zeros(count, np.int32),
        np.empty((count, width), np.int32),
        np.empty((count, width)),
        np.empty(sites, np.bool_),
        np.zeros(sites, np.bool_),
        np.empty((sites if len(whole.limits) else 0, whole.limits.shape[1]), np.int64),
        np.empty(size, np.int32),
        np.empty((size, whole.levels_w.shape[1])),
        np.empty((size, whole.levels_w.shape[1])),
        np.empty(size),
        np.empty(size),
    )
    local = new_solution(count, np.empty(size))
    part = Neighbourhood(
        problem, local, np.empty(count), radios, receivers, np.empty(count, np.int32)
    )
    _fill_radios(whole, solution, part, receiver_at)
    _fill_receivers(whole, solution, penalty, part, radio_at)
    for v in range(len(has_receiver)):
        if (
            not has_receiver[v]
            and solution.parent[v] >= 0
            and (v >= len(chosen) or solution.load[v] > 0)
        ):
            s = receiver_at[whole.site[solution.parent[v]]]
            if s >= 0:
                problem.pinned[s] = True
    return part


@kernel
def _fill_radios(
    whole: Subproblem, solution: Solution, part: Neighbourhood, receiver_at: np.ndarray
) -> None:
    """Copy the radios' data into `part`, and sum what its receivers get from those radios.

    `receiver_at[v]` is a receiver's index in the neighbourhood, or -1.
    """
    problem, local = part.problem, part.solution
    for i, r in enumerate(part.radios):
        problem.site[i] = receiver_at[whole.site[r]]
        problem.idle[i], problem.emphasis[i] = whole.idle[r], whole.emphasis[r]
        for k in range(problem.levels_w.shape[1]):
            problem.levels_w[i, k], problem.price[i, k] = whole.levels_w[r, k], whole.price[r, k]
        local.level[i], local.power_w[i] = solution.level[r], solution.power_w[r]
        local.airtime[i], local.occupancy[i] = solution.airtime[r], solution.occupancy[r]
        local.price[i] = solution.price[r]
        for j, v in enumerate(part.receivers):
            problem.gain[i, j] = whole.gain[r, v]
            local.received_w[j] += solution.power_w[r] * whole.gain[r, v]


@kernel
def _fill_receivers(
    whole: Subproblem,
    solution: Solution,
    penalty: np.ndarray,
    part: Neighbourhood,
    radio_at: np.ndarray,
) -> None:
    """Copy the receivers' data into `part`, with interference from outside it added to the noise.

    `radio_at[r]` is a radio's index in the neighbourhood, or -1.
    """
    problem, local = part.problem, part.solution
    for j, v in enumerate(part.receivers):
        outside_w = max(solution.received_w[v] - local.received_w[j], 0.0)
        problem.noise_w[j] = whole.noise_w[v] + whole.side[v] * outside_w
        problem.side[j], part.penalty[j] = whole.side[v], penalty[v]
        local.parent[j] = part.first_parent[j] = radio_at[solution.parent[v]]
        local.time[j], local.load[j] = solution.time[v], solution.load[v]
        if j < len(problem.donor):
            problem.donor[j] = whole.donor[v]
            for k in range(problem.limits.shape[1]):
                problem.limits[j, k] = radio_at[whole.limits[v, k]]
        for link in range(whole.links[v]):
            if radio_at[whole.link_radio[v, link]] >= 0:
                problem.link_radio[j, problem.links[j]] = radio_at[whole.link_radio[v, link]]
                problem.link_gain[j, problem.links[j]] = whole.link_gain[v, link]
                problem.links[j] += 1


@inline
def _leads_to_a_donor(problem: Subproblem, solution: Solution, v: int) -> bool:
    for _ in range(len(problem.donor) + 1):
        if solution.parent[v] < 0:
            return v < len(problem.donor) and problem.donor[v]
        v = problem.site[solution.parent[v]]
    return False


@compiled
def rebuild(problem: Subproblem, solution: Solution, penalty: np.ndarray, afresh: bool) -> None:
    """Make the whole network's solution agree with its levels, keeping those parents that work.

    `afresh` sums all interference anew, which rids it of the rounding of many changes.
    """
    work = repair.new_workspace(problem, penalty)
    sites = len(problem.donor)
    receivers = len(solution.parent)
    for v in range(receivers if afresh else 0):
        solution.received_w[v] = 0.0
    weight = _NO_OVERLOAD if problem.rules.admission else _OVERLOAD_WEIGHT
    repair.set_weights(problem, solution, weight)
    for r in range(len(problem.site)):
        if afresh:
            solution.power_w[r] = 0.0
        if problem.levels_w[r, solution.level[r]] != solution.power_w[r]:
            repair.set_level(problem, solution, work, r)
    for v in range(receivers):
        r = solution.parent[v]
        if r >= 0:
            signal_w = solution.power_w[r] * problem.gain[r, v]
            solution.time[v] = link_time(problem, solution, v, signal_w)
        if (v < sites and problem.donor[v]) or solution.time[v] == np.inf:
            solution.parent[v] = -1
    for v in range(receivers):
        if not _leads_to_a_donor(problem, solution, v):
            solution.parent[v] = -1
    recount(problem, solution, receivers)
    repair.connect(problem, solution, work, np.inf)
    for _ in range(_REPAIR_SWEEPS if problem.rules.energy else 0):
        if not (overload(solution) and repair.sweep(problem, solution, work, FULL)):
            break


@compiled
def paste(
    whole: Subproblem,
    solution: Solution,
    penalty: np.ndarray,
    part: Neighbourhood,
    trial: Solution,
    exact: bool,
) -> float:
    """Merge a neighbourhood's plan into `solution`, unless the whole network then ranks worse.

    The merged plan is left in `trial` either way, and its exact `rank` is returned. The
    neighbourhood's penalties are copied back to `penalty[v]`.
    """
    copy_solution(solution, trial)
    for i in range(part.problem.free):
        trial.level[part.radios[i]] = part.solution.level[i]
    for j, v in enumerate(part.receivers):
        penalty[v], parent = part.penalty[j], part.solution.parent[j]
        if parent != part.first_parent[j]:
            trial.parent[v] = part.radios[parent] if parent >= 0 else -1
    rebuild(whole, trial, penalty, exact)
    if rank(whole, trial, exact) <= rank(whole, solution, exact):
        copy_solution(trial, solution)
    return rank(whole, trial, True)
