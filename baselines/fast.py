"""`fast`: large neighbourhood search over power steps and the tree, by simulated annealing.

Large neighbourhood search (Shaw, 1998) frees a part of a plan, optimises that part, and keeps the
result unless the whole gets worse. `search.selection` picks the parts, `search.neighbourhoods` cuts
them out, and `search.annealing` optimises them. A small network is annealed whole.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from iabgym.baselines.run import Run
from iabgym.baselines.search import annealing, neighbourhoods
from iabgym.baselines.search.aims import Aim, aim_for, problem_for
from iabgym.baselines.search.construction import construct
from iabgym.baselines.search.repair import REFUSAL_COST
from iabgym.baselines.search.selection import Selector
from iabgym.baselines.search.subproblem import new_solution, whole_problem
from iabgym.baselines.simple import greedy
from iabgym.kernels.physics import idling_w
from iabgym.plan import (
    Plan,
    from_arrays,
    levels_at_least,
    pruned,
    to_arrays,
    watts_at,
    without_idle_radios,
)
from iabgym.plumbing.threads import MAX_THREADS, on_threads
from iabgym.records import Count
from iabgym.routing import route, routed

DEFAULT_ITERATIONS = 100_000  # and more on a large network
_MOVES_PER_SITE = 5_000
_SHORTEST_RUN, _FIRST_RUN, _LONGEST_RUN = 32, 250, 32_000  # moves of an annealing run
_PASSES_TO_DOUBLE = 8  # over all sites; a network that is annealed whole doubles each run
_SHORTER_RUNS = 8  # times, after a change of aim, so that each aim gets several
_STRETCH = 1.5  # a run is lengthened by up to this to use up the budget
# In a pass, radios within a band of the bottleneck gain emphasis, and all lose a share of theirs.
_BOTTLENECK, _EMPHASIS_GAIN, _EMPHASIS_LOSS = 0.95, 0.08, 0.3
_AFRESH_EVERY = 64  # rounds
# For throughput, a run hardly ever leaves the backhaul tree that it starts with. So on a small
# network, each long run is followed by as many moves in short restarts from random powers.
_RESTART_MOVES = 4_000
_OFFER_SPACING = 1.3  # the ratio of the rounds at which plans are scored on the way


def fast(
    run: Run,
    *,
    iterations: Count | None = None,
    threads: Annotated[Count, Field(le=MAX_THREADS)] = 1,
) -> None:
    """Search until the time limit or for `iterations` moves, whichever comes first.

    If no plan meets all demands, it seeks the plan that serves the most UEs.

    Args:
        run: The problem, which also takes the plans.
        iterations: The most moves. With no time limit either, it is 100,000, or 5,000 for each site
            if that is more.
        threads: Changes how soon those moves are made, and not the plan.
    """
    if iterations is None and run.time_limit is None:
        iterations = max(DEFAULT_ITERATIONS, _MOVES_PER_SITE * len(run.instance.sites))
    Search(run, threads).go(iterations or math.inf, math.inf)


class Search:
    """A large neighbourhood search, which can be stopped and resumed.

    Each round's neighbourhoods are cut from one plan, annealed, and pasted back in order.
    """

    def __init__(self, run: Run, threads: int = 1) -> None:
        instance = run.instance
        self._run, self._threads = run, threads
        self._rng = np.random.default_rng(run.seed)
        self._whole, load = whole_problem(instance, run.objective == "energy")
        self._problem, self._aim = self._whole, Aim.OBJECTIVE
        self._selector = Selector(self._problem, self._rng)
        self._penalty = np.full(len(load), annealing.FIRST_PENALTY)
        self._solution, self._trial = (
            new_solution(len(load), np.ones(len(instance.radios))) for _ in range(2)
        )
        self._solution.load[:] = load
        self._take(self._first_plan())
        self._best = self._solution.level.copy(), self._solution.parent.copy()
        self._best_rank = self._offered_rank = math.inf
        self._rounds, self._run_moves = 0, float(_FIRST_RUN)
        self._move_s = self._next_offer = 0.0
        self._restarts = 0  # that are due

    def _take(self, plan: Plan) -> None:
        """Make this plan the current solution, with its powers rounded up to the steps."""
        power_w, self._solution.parent[:] = to_arrays(self._run.instance, plan)
        self._solution.level[:] = levels_at_least(self._run.instance, power_w)
        neighbourhoods.rebuild(self._problem, self._solution, self._penalty, True)

    def _first_plan(self) -> Plan:
        """Return the initial plan: the warm start, all-on, or one built by greedy set cover."""
        run, instance = self._run, self._run.instance
        if run.start is not None:
            if run.start.parent:
                return run.start
            start = route(instance, run.start.power_w, run.objective)
            run.offer(without_idle_radios(start))
            return start
        energy, is_large = run.objective == "energy", not self._selector.is_whole
        run.offer(greedy(run))
        built = self._constructed() if is_large and energy else None
        if built and run.value is not None and run.value <= idling_w(instance.arrays, ...).sum():
            return run.plan  # all-on draws more, and takes long to route
        all_on = routed(instance, instance.levels_w[:, -1], run.objective)
        missed = run.offer(without_idle_radios(all_on)).missed(run.objective)
        if not (missed or (is_large and energy)):
            return all_on
        built = built or self._constructed()
        return built if run.value is None else run.plan

    def _constructed(self) -> Plan:
        """Build a plan by greedy set cover, offer it to the run, and return it."""
        self._take(Plan())
        construct(self._problem, self._solution, self._penalty)
        self._run.offer(plan := self._plan_of(self._solution.level, self._solution.parent))
        return plan

    def _plan_of(self, level: np.ndarray, parent: np.ndarray) -> Plan:
        """Return the plan for `level[r]` and `parent[v]`, without unused links and radios."""
        instance = self._run.instance
        return without_idle_radios(
            from_arrays(instance, watts_at(instance, level), pruned(instance, parent))
        )

    def go(self, iterations: float, seconds: float) -> None:
        """Continue the search for `iterations` moves or `seconds`, within the run's time limit.

        While no plan meets all demands, `aim_for` chooses what to optimise from the share of this
        budget that is left.
        """
        run = self._run
        seconds, all_iterations = min(seconds, run.remaining_s), iterations
        end_s = run.elapsed_s + seconds
        try:
            while (
                iterations > 0 and run.instance.ues and not (run.settled and run.value is not None)
            ):
                share_left = min(
                    iterations / all_iterations if iterations < math.inf else 1,
                    (end_s - run.elapsed_s) / seconds if 0 < seconds < math.inf else 1,
                )
                if run.value is None and annealing.meets_demands(self._problem, self._best_rank):
                    self._offer()  # at once, since the aim depends on it
                self._turn_to(aim_for(run, share_left))
                began_s, chosen = run.elapsed_s, self._selector.next_round(self._solution)
                in_time = (end_s - began_s) / (self._move_s or 1e-300) / len(chosen)
                if in_time < _SHORTEST_RUN:
                    break
                left = min(iterations / len(chosen), in_time)
                if self._restarts and left > _STRETCH * _RESTART_MOVES:
                    self._restart(chosen[0], moves := _RESTART_MOVES)
                else:
                    moves = math.ceil(
                        left if left < _STRETCH * self._run_moves else self._run_moves
                    )
                    self._round(chosen, moves)
                iterations -= moves * len(chosen)
                self._move_s = (run.elapsed_s - began_s) / (moves * len(chosen))
                if self._rounds >= self._next_offer:  # not by the clock, so that runs repeat
                    self._offer()
        finally:
            self._offer()

    def _turn_to(self, aim: Aim) -> None:
        """Switch the search to `aim`, if that is new, and go on from the run's best plan."""
        if aim is self._aim:
            return
        self._offer()
        self._problem, self._aim = problem_for(self._whole, aim), aim
        self._penalty[:] = REFUSAL_COST if aim is Aim.ADMISSION else annealing.FIRST_PENALTY
        self._take(self._run.plan)
        self._best_rank = self._offered_rank = math.inf
        self._run_moves = max(self._run_moves / _SHORTER_RUNS, _FIRST_RUN)
        self._restarts = 0

    def _round(self, chosen: np.ndarray, moves: int) -> None:
        """Anneal each neighbourhood of `chosen[neighbourhood, site]`, and paste them all back."""
        problem, solution, penalty = self._problem, self._solution, self._penalty
        exact = self._selector.is_whole
        todo = enumerate(self._rng.integers(2**62, size=len(chosen)).tolist())  # threads share it
        done: dict[int, neighbourhoods.Neighbourhood] = {}

        def work(_: int) -> None:
            for n, seed in todo:
                done[n] = part = neighbourhoods.cut(problem, solution, penalty, chosen[n])
                if part.problem.free and len(part.receivers) > len(part.problem.donor):
                    annealing.anneal(part.problem, part.solution, part.penalty, exact, seed, moves)

        on_threads(work, min(self._threads, len(chosen)))
        for n in sorted(done):
            self._paste(done[n])

        if exact and not problem.rules.energy:
            self._restarts = moves // _RESTART_MOVES
        self._rounds, passes = self._rounds + 1, chosen.sum() / chosen.shape[1]
        growth = 2 ** (1 if exact else passes / _PASSES_TO_DOUBLE)
        self._run_moves = min(self._run_moves * growth, _LONGEST_RUN)
        if not (problem.rules.energy or exact):  # so that load drifts away from lasting bottlenecks
            problem.emphasis[:] **= 1 - _EMPHASIS_LOSS * passes
            full = solution.occupancy >= _BOTTLENECK * solution.occupancy.max()
            problem.emphasis[full] *= 1 + _EMPHASIS_GAIN * passes
        if self._rounds % _AFRESH_EVERY == 0:
            neighbourhoods.rebuild(problem, solution, penalty, True)

    def _restart(self, chosen: np.ndarray, moves: int) -> None:
        """Anneal the sites `chosen[site]` from random levels, and paste the outcome back."""
        part = neighbourhoods.cut(self._problem, self._solution, self._penalty, chosen)
        problem, solution = part.problem, part.solution
        solution.level[:] = self._rng.integers(problem.levels_w.shape[1], size=len(solution.level))
        solution.parent[:] = -1
        neighbourhoods.rebuild(problem, solution, part.penalty, True)
        annealing.anneal(
            problem, solution, part.penalty, True, int(self._rng.integers(2**62)), moves
        )
        self._paste(part)
        self._restarts -= 1

    def _paste(self, part: neighbourhoods.Neighbourhood) -> None:
        """Merge an annealed neighbourhood into the solution, and note a new best plan."""
        trial, exact = self._trial, self._selector.is_whole
        ranked = neighbourhoods.paste(
            self._problem, self._solution, self._penalty, part, trial, exact
        )
        if ranked < self._best_rank:
            self._best_rank, self._best = ranked, (trial.level.copy(), trial.parent.copy())

    def _offer(self) -> None:
        """Offer the search's best plan to the run, if it has improved since the last offer."""
        if self._best_rank >= self._offered_rank:
            return
        run, instance = self._run, self._run.instance
        self._offered_rank, plan = self._best_rank, self._plan_of(*self._best)
        if run.offer(plan).missed(run.objective):  # the router sheds overload
            run.offer(without_idle_radios(route(instance, plan.power_w, run.objective)))
        self._next_offer = self._rounds * _OFFER_SPACING
