"""Simulated annealing over the levels of a subproblem's free radios, with adaptive penalties.

A move changes a few levels and repairs the tree. `metropolis` gives the rule that accepts it, the
cooling, and their sources. For energy, the cost is

    sum over awake radios r of (idle[r] + price[r] * airtime[r])
    + overload_weight * sum over r of max(occupancy[r] - 1, 0)
    + sum of penalty[u] over the UEs u without a parent.

For throughput all UEs have the same load, so the max-min rate is inversely proportional to the
greatest occupancy. A smooth stand-in for the log of that maximum replaces the first two terms:

    log(sum over r of (emphasis[r] * occupancy[r]) ** 16) / 16.

So a run may pass through plans that miss UEs or overload radios. Every few moves, the penalty of
each violated constraint is multiplied by a factor above 1, and the others shrink. Under admission
control the penalty for a UE is fixed instead, so the run seeks the most UEs that fit.

The plan that is kept is the best by `rank`, which does not depend on the penalties. Accepted plans
at or near the lowest cost so far may also be *polished*: their receivers look for better parents,
with the levels fixed and with growing weights on the fullest radios.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.metropolis import acceptance_limit
from iabgym.baselines.search import repair
from iabgym.baselines.search.moves import propose
from iabgym.baselines.search.repair import Workspace
from iabgym.baselines.search.subproblem import Solution, Subproblem, copy_solution, new_solution
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.physics import FULL
from iabgym.kernels.rng import mix
from iabgym.kernels.tree import max_occupancy


class _Scales(NamedTuple):
    """The annealer's settings for one kind of cost.

    They are in `cost_unit_w` for energy, in the log of occupancy for throughput, and in UEs for
    admission control.
    """

    hot: float  # the first temperature
    cold: float  # the last
    repair_gain: float  # the most that repairing the tree is expected to save
    near: float  # to the lowest cost so far: worth a polish now and then
    least_penalty: float


_ENERGY = _Scales(hot=0.2, cold=0.012, repair_gain=0.3, near=0.15, least_penalty=0.2)
_THROUGHPUT = _Scales(hot=0.02, cold=0.0005, repair_gain=0.04, near=0.03, least_penalty=1.0)
_ADMISSION = _Scales(hot=0.45, cold=0.12, repair_gain=6.0, near=1.0, least_penalty=1.0)

_REVIEW_EVERY, _SWEEP_EVERY, _POLISH_EVERY = 16, 64, 8  # moves
FIRST_PENALTY, _MOST_PENALTY = 2.0, 100.0  # for a UE without a parent
_PENALTY_RISE, _PENALTY_FALL = 1.17, 0.992  # at each review
_FIRST_OVERLOAD_WEIGHT, _OVERLOAD_RISE, _OVERLOAD_WEIGHTS = 3.0, 1.1, (0.5, 1e3)
_ADMISSION_WEIGHTS, _ADMISSION_CYCLE = (0.7, 2.0), 256  # times the UEs that fill a radio; moves

_MISSED = 1e7  # what a missed UE adds when plans are ranked
_LEAST_SHORTFALL = 0.01  # UEs, for any overload at all
_COST_SQUARINGS, _RANK_SQUARINGS = 4, 5  # the cost has a 16-norm, and the rank a 32-norm

_SMALL_OVERLOAD = 0.05  # a polish may yet squeeze this out
_SQUEEZES, _OVERLOAD_SQUEEZE, _BOTTLENECK_SQUEEZE = 8, 4.0, 2.0  # sweeps, and the growth of weights
_NEAR_BOTTLENECK = 0.97


@inline
def overload(solution: Solution) -> float:
    """Return the sum over the radios of the occupancy above 1."""
    total = 0.0
    for r in range(len(solution.occupancy)):
        total += solution.occupancy[r] - 1 if solution.occupancy[r] > FULL else 0.0
    return total


@inline
def _energy(problem: Subproblem, solution: Solution) -> float:
    """Return the awake power of the subproblem's radios, in the unit of its costs."""
    total = 0.0
    for r in range(len(solution.airtime)):
        sending = solution.price[r] * solution.airtime[r]
        total += problem.idle[r] + sending if solution.level[r] else 0.0
    return total


@inline
def _soft_maximum(problem: Subproblem, solution: Solution, squarings: int) -> float:
    """Return the log of the p-norm of the emphasised occupancies, for `p = 2 ** squarings`.

    Unlike the maximum, it rewards relief of the second highest too.
    """
    most, total = max_occupancy(problem, solution) + 1e-300, 1e-300
    for r in range(len(solution.occupancy)):
        share = max(solution.occupancy[r] * problem.emphasis[r] / most, 1e-3)
        for _ in range(squarings):
            share *= share
        total += share
    return np.log(most) + np.log(max(total, 1.0)) / 2**squarings


@kernel
def rank(problem: Subproblem, solution: Solution, exact: bool) -> float:
    """Return the figure by which the search compares plans, where lower is better.

    It puts missed UEs and, for energy, overload first. Then comes awake power or, for throughput,
    the log of the greatest occupancy, which is a soft maximum unless `exact`.
    """
    shortfall = 0.0
    for u in range(len(problem.donor), len(solution.parent)):
        shortfall += solution.parent[u] < 0
    if not problem.rules.energy:
        if exact:
            return _MISSED * shortfall + np.log(max_occupancy(problem, solution) + 1e-300)
        return _MISSED * shortfall + _soft_maximum(problem, solution, _RANK_SQUARINGS)
    excess = overload(solution)
    if excess > 0 and problem.rules.admission:
        shortfall += len(solution.parent)  # worse than any plan that fits
    elif excess > 0:
        shortfall += _LEAST_SHORTFALL + excess * problem.rules.ues_per_overload
    return _MISSED * shortfall + _energy(problem, solution)


def meets_demands(problem: Subproblem, ranked: float) -> bool:
    """Return whether a plan with this exact `rank` connects every UE and overloads no radio."""
    return ranked < _MISSED * _LEAST_SHORTFALL if problem.rules.energy else ranked <= 0


@inline
def _scales(problem: Subproblem) -> _Scales:
    if problem.rules.admission:
        return _ADMISSION
    return _ENERGY if problem.rules.energy else _THROUGHPUT


@inline
def _penalties(problem: Subproblem, solution: Solution, work: Workspace) -> float:
    """Return the sum of the penalties of the UEs that have no parent."""
    total = 0.0
    for u in range(len(problem.donor), len(solution.parent)):
        total += work.penalty[u] if solution.parent[u] < 0 else 0.0
    return total


@inline
def _own_cost(problem: Subproblem, solution: Solution, overload_weight: float) -> float:
    """Return the annealer's cost without the penalties for UEs that have no parent."""
    if problem.rules.energy:
        return _energy(problem, solution) + overload_weight * overload(solution)
    return _soft_maximum(problem, solution, _COST_SQUARINGS)


@kernel
def _adapt_penalties(
    problem: Subproblem, current: Solution, work: Workspace, overload_weight: float
) -> float:
    """Raise the penalties of the constraints that the plan violates, and lower the others.

    The UEs' penalties change in `work`, and the new weight on overload is returned.
    """
    for u in range(len(problem.donor), len(current.parent)):
        penalty = work.penalty[u] * (_PENALTY_RISE if current.parent[u] < 0 else _PENALTY_FALL)
        work.penalty[u] = min(max(penalty, _scales(problem).least_penalty), _MOST_PENALTY)
    overload_weight *= _OVERLOAD_RISE if overload(current) else 1 / _OVERLOAD_RISE
    return min(max(overload_weight, _OVERLOAD_WEIGHTS[0]), _OVERLOAD_WEIGHTS[1])


@inline
def _admission_weight(problem: Subproblem, move: int) -> float:
    """Return the weight on overload under admission control, which rises in cycles.

    A low weight lets most UEs in. As it rises, those that take the most airtime leave first.
    """
    most_ues = 1 / (problem.rules.typical_load * problem.rules.time[-1])  # that a radio can serve
    first, last = _ADMISSION_WEIGHTS
    return most_ues * first * (last / first) ** (move % _ADMISSION_CYCLE / _ADMISSION_CYCLE)


@kernel
def _repaired_cost(
    problem: Subproblem,
    trial: Solution,
    work: Workspace,
    own: float,
    limit: float,
    overload_weight: float,
) -> float:
    """Repair the trial's tree after a move has changed its levels, and return the new cost.

    It gives up and returns infinity once an optimistic estimate of the cost exceeds `limit`. `own`
    is the cost before the move, without the penalties for UEs that have no parent.
    """
    energy, optimistic = problem.rules.energy, own - _scales(problem).repair_gain
    if energy:
        optimistic -= overload_weight * overload(trial)
        for r in range(problem.free):
            optimistic += problem.idle[r] * (
                np.int64(trial.level[r] > 0) - np.int64(trial.power_w[r] > 0)
            )
        if optimistic > limit:
            return np.inf
    for v in range(len(trial.parent)):
        work.dirty[v] = energy and v < len(problem.donor)  # any change bears on paths' prices
    for r in range(problem.free):
        if problem.levels_w[r, trial.level[r]] != trial.power_w[r]:
            repair.set_level(problem, trial, work, r)
    repair.update_links(problem, trial, work)
    if not repair.connect(problem, trial, work, limit - optimistic):
        return np.inf
    repair.reattach_dirty(problem, trial, work)
    penalties = _penalties(problem, trial, work)
    if energy and overload(trial) > 0 and penalties + _energy(problem, trial) <= limit:
        repair.sweep(problem, trial, work, FULL)
    if problem.rules.admission:  # those moves may have made room, or left UEs out
        repair.connect(problem, trial, work, np.inf)
        penalties = _penalties(problem, trial, work)
    return penalties + _own_cost(problem, trial, overload_weight)


@kernel
def _polish(
    problem: Subproblem,
    solution: Solution,
    work: Workspace,
    best: Solution,
    least: float,
    exact: bool,
) -> float:
    """Improve a solution's tree at fixed levels, by rerouting with growing weights on bottlenecks.

    `least` is the `rank` of `best`, into which any better plan is copied. The new rank of `best` is
    returned.
    """
    energy, most = problem.rules.energy, 0.0
    for _ in range(_SQUEEZES):
        moved = repair.sweep(problem, solution, work, 0.0 if energy else most * _NEAR_BOTTLENECK)
        ranked, most = rank(problem, solution, exact), max_occupancy(problem, solution)
        if ranked < least:
            least = ranked
            copy_solution(solution, best)
        if energy and ((most <= FULL and not moved) or overload(solution) > _SMALL_OVERLOAD):
            break
        for r in range(len(solution.weight)):
            if solution.occupancy[r] >= (FULL if energy else most / FULL):
                solution.weight[r] *= _OVERLOAD_SQUEEZE if energy else _BOTTLENECK_SQUEEZE
    return least


@compiled
def anneal(
    problem: Subproblem, best: Solution, penalty: np.ndarray, exact: bool, seed: int, moves: int
) -> None:
    """Anneal from the plan in `best`, and overwrite it with the best plan that is met.

    Args:
        problem: The network or neighbourhood.
        best: The start, and afterwards the result.
        penalty: `[v]`, the cost of leaving each UE without a parent. It is adapted in place.
        exact: Passed on to `rank`.
        seed: Decides the moves.
        moves: The length of the run, over which the temperature falls.
    """
    current = new_solution(len(penalty), best.weight)
    trial = new_solution(len(penalty), best.weight)
    work = repair.new_workspace(problem, penalty)
    energy = problem.rules.energy
    scales = _scales(problem)
    copy_solution(best, current)
    least, overload_weight = rank(problem, best, exact), _FIRST_OVERLOAD_WEIGHT
    lowest = np.inf  # cost, of the plans without overload that have been polished
    own = cost = temperature = 0.0
    for move in range(moves):
        key = mix(seed, move)
        if move % _REVIEW_EVERY == 0:
            temperature = scales.hot * (scales.cold / scales.hot) ** (move / moves)
            if problem.rules.admission:
                overload_weight = _admission_weight(problem, move)
            else:
                overload_weight = _adapt_penalties(problem, current, work, overload_weight)
            repair.set_weights(problem, current, overload_weight)
            if move % _SWEEP_EVERY == 0:
                repair.connect(problem, current, work, np.inf)
                repair.sweep(problem, current, work, 0.0)
            own = _own_cost(problem, current, overload_weight)
            cost = own + _penalties(problem, current, work)
        copy_solution(current, trial)
        if move and not propose(problem, trial, key, cost > own):
            continue
        limit = acceptance_limit(cost, temperature, key)
        tried = _repaired_cost(problem, trial, work, own, limit, overload_weight)
        if tried > limit:
            continue
        copy_solution(trial, current)
        cost, own = tried, _own_cost(problem, current, overload_weight)
        ranked = rank(problem, current, exact)
        if ranked < least:
            least = ranked
            copy_solution(current, best)
        acceptable = cost == own or problem.rules.admission
        if acceptable and overload(current) * energy < _SMALL_OVERLOAD:
            base = _energy(problem, current) if energy else own
            plain = base + (cost - own)  # all but the overload
            if plain < lowest or (plain < lowest + scales.near and key % _POLISH_EVERY == 0):
                least = _polish(problem, trial, work, best, least, exact)
                repair.set_weights(problem, current, overload_weight)
                if not (energy and overload(trial)):
                    lowest = min(lowest, base + _penalties(problem, trial, work))
