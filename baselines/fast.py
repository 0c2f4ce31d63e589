"""`fast`: annealing over power steps and the tree, in windows of the network."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from iabgym.baselines.run import Run
from iabgym.baselines.search import annealing, windows
from iabgym.baselines.search.choosing import Chooser
from iabgym.baselines.search.field import new_stand, whole_field
from iabgym.plan import Plan, from_arrays, levels_at_least, to_arrays, without_idle_radios
from iabgym.plumbing.threads import MAX_THREADS, on_threads
from iabgym.records import Count
from iabgym.routing import route

DEFAULT_ITERATIONS = 100_000  # and more on a large network
_MOVES_PER_SITE = 5_000
_SHORTEST_COOLING, _FIRST_COOLING, _LONGEST_COOLING = 32, 250, 32_000  # moves
_PASSES_TO_DOUBLE = 8  # over all sites; a network that is one window doubles its cooling each time
_STRETCH = 1.5  # a cooling is lengthened by up to this to use up the budget
# In a pass, radios within a band of the fullest gain emphasis, and all lose a share of theirs.
_BOTTLENECK, _EMPHASIS_GAIN, _EMPHASIS_LOSS = 0.95, 0.08, 0.3
_AFRESH_EVERY = 64  # rounds
# For throughput, a cooling hardly ever leaves its backhaul tree. So if the network is one window,
# each long cooling is followed by as many moves in short ones from random powers.
_SCOUT_COOLING = 4_000
_OFFER_SPACING = 1.3  # the ratio of the rounds at which plans are scored on the way


def fast(
    run: Run,
    *,
    iterations: Count | None = None,
    threads: Annotated[Count, Field(le=MAX_THREADS)] = 1,
) -> None:
    """Search until the time limit or for `iterations` moves, whichever comes first.

    `threads` changes how soon those moves are made, and not the plan.
    """
    if iterations is None and run.time_limit is None:
        iterations = max(DEFAULT_ITERATIONS, _MOVES_PER_SITE * len(run.instance.sites))
    Search(run, threads).go(iterations or math.inf, math.inf)


class Search:
    """Rounds of windows: they are cut from one plan, annealed apart, and pasted back in order."""

    def __init__(self, run: Run, threads: int = 1) -> None:
        instance = run.instance
        self._run, self._threads = run, threads
        self._rng = np.random.default_rng(run.seed)
        self._field, load = whole_field(instance, run.objective == "energy")
        self._chooser = Chooser(self._field, self._rng)
        self._fine = np.full(len(load), annealing.FIRST_FINE)
        self._stand, self._trial = (new_stand(len(load), len(instance.radios)) for _ in range(2))
        self._stand.load[:] = load
        power_w, self._stand.parent[:] = to_arrays(instance, self._first_plan())
        self._stand.level[:] = levels_at_least(instance, power_w)
        windows.settle(self._field, self._stand, self._fine, True)
        self._best = self._stand.level.copy(), self._stand.parent.copy()
        self._best_rank = self._offered_rank = math.inf
        self._rounds, self._cooling = 0, float(_FIRST_COOLING)
        self._move_s = self._next_offer = 0.0
        self._scouts = 0  # that are due

    def _first_plan(self) -> Plan:
        run, instance = self._run, self._run.instance
        if run.start is not None:
            if run.start.parent:
                return run.start
            routed = route(instance, run.start.power_w, run.objective)
            run.offer(without_idle_radios(routed))
            return routed
        full_w = dict(zip(instance.radio_index, instance.levels_w[:, -1], strict=True))
        all_on = route(instance, full_w, run.objective)
        run.offer(without_idle_radios(all_on))
        # Few radios stay awake, and windows with few awake are small.
        return Plan() if run.objective == "energy" and not self._chooser.is_whole else all_on

    def go(self, iterations: float, seconds: float) -> None:
        """Search on for this many moves or seconds, within the run's time."""
        run = self._run
        end_s = run.elapsed_s + min(seconds, run.remaining_s)
        try:
            while (
                iterations > 0 and run.instance.ues and not (run.settled and run.value is not None)
            ):
                began_s, chosen = run.elapsed_s, self._chooser.next_round(self._stand)
                in_time = (end_s - began_s) / (self._move_s or 1e-300) / len(chosen)
                if in_time < _SHORTEST_COOLING:
                    break
                left = min(iterations / len(chosen), in_time)
                if self._scouts and left > _STRETCH * _SCOUT_COOLING:
                    self._scout(chosen[0], moves := _SCOUT_COOLING)
                else:
                    moves = math.ceil(left if left < _STRETCH * self._cooling else self._cooling)
                    self._round(chosen, moves)
                iterations -= moves * len(chosen)
                self._move_s = (run.elapsed_s - began_s) / (moves * len(chosen))
                if self._rounds >= self._next_offer:  # not by the clock, lest the plan hang on it
                    self._offer()
        finally:
            self._offer()

    def _round(self, chosen: np.ndarray, moves: int) -> None:
        field, stand, fine, exact = self._field, self._stand, self._fine, self._chooser.is_whole
        todo = enumerate(self._rng.integers(2**62, size=len(chosen)).tolist())  # threads share it
        done: dict[int, windows.Window] = {}

        def work(_: int) -> None:
            for n, seed in todo:
                done[n] = window = windows.cut(field, stand, fine, chosen[n])
                if window.field.free and len(window.receivers) > len(window.field.donor):
                    annealing.anneal(window.field, window.stand, window.fine, exact, seed, moves)

        on_threads(work, min(self._threads, len(chosen)))
        for n in sorted(done):
            self._paste(done[n])

        if exact and not field.rules.energy:
            self._scouts = moves // _SCOUT_COOLING
        self._rounds, passes = self._rounds + 1, chosen.sum() / chosen.shape[1]
        growth = 2 ** (1 if exact else passes / _PASSES_TO_DOUBLE)
        self._cooling = min(self._cooling * growth, _LONGEST_COOLING)
        if not (field.rules.energy or exact):  # so that load drifts away from lasting bottlenecks
            field.emphasis[:] **= 1 - _EMPHASIS_LOSS * passes
            full = stand.airtime >= _BOTTLENECK * stand.airtime.max()
            field.emphasis[full] *= 1 + _EMPHASIS_GAIN * passes
        if self._rounds % _AFRESH_EVERY == 0:
            windows.settle(field, stand, fine, True)

    def _scout(self, chosen: np.ndarray, moves: int) -> None:
        window = windows.cut(self._field, self._stand, self._fine, chosen)
        field, stand = window.field, window.stand
        stand.level[:] = self._rng.integers(field.levels_w.shape[1], size=len(stand.level))
        stand.parent[:] = -1
        windows.settle(field, stand, window.fine, True)
        annealing.anneal(field, stand, window.fine, True, int(self._rng.integers(2**62)), moves)
        self._paste(window)
        self._scouts -= 1

    def _paste(self, window: windows.Window) -> None:
        trial, exact = self._trial, self._chooser.is_whole
        ranked = windows.paste(self._field, self._stand, self._fine, window, trial, exact)
        if ranked < self._best_rank:
            self._best_rank, self._best = ranked, (trial.level.copy(), trial.parent.copy())

    def _offer(self) -> None:
        if self._best_rank >= self._offered_rank:
            return
        run, instance = self._run, self._run.instance
        self._offered_rank, (level, parent) = self._best_rank, self._best
        power_w = self._field.levels_w[np.arange(len(level)), level]
        parent = _without_idle_sites(self._field.site, len(instance.sites), parent)
        plan = without_idle_radios(from_arrays(instance, power_w, parent))
        if run.offer(plan).missed(run.objective):  # the router sheds overload
            run.offer(without_idle_radios(route(instance, plan.power_w, run.objective)))
        self._next_offer = self._rounds * _OFFER_SPACING


def _without_idle_sites(site: np.ndarray, sites: int, parent: np.ndarray) -> np.ndarray:
    """The tree without the sites that have no UE behind them."""
    used = np.arange(len(parent)) >= sites
    while not used[above := site[parent[used & (parent >= 0)]]].all():
        used[above] = True
    return np.where(used, parent, -1)
