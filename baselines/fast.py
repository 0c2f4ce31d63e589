"""`fast`: compiled annealing over power steps and the tree, in cycles of growing length."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from iabgym.baselines.annealing import advance, new_walk, restart
from iabgym.baselines.run import Run
from iabgym.plan import Plan, from_arrays, levels_at_least, to_arrays, without_idle_radios
from iabgym.records import Count

DEFAULT_ITERATIONS = 100_000
_FIRST_CYCLE = 250
_LONGEST_CYCLE = 32_000
_WORK_PER_CHUNK = 1_000_000  # links looked at between two looks at the clock


def fast(run: Run, *, iterations: Count | None = None) -> None:
    """Search until the time limit or for `iterations` moves, whichever comes first."""
    if iterations is None and run.time_limit is None:
        iterations = DEFAULT_ITERATIONS
    search = Search(run)
    search.go(iterations or math.inf, math.inf)


class Search:
    """A search that can be taken up again. Its path depends on the seed alone, not on the clock."""

    def __init__(self, run: Run) -> None:
        instance = run.instance
        self._run = run
        self._walk = new_walk(instance.arrays, instance.levels_w, run.objective == "energy")
        self._chunk = max(_WORK_PER_CHUNK // instance.gain_db.size, 1)
        self._cycles = self._cycle_lengths()
        self._done = self._cycle_start = self._cycle_end = 0
        self._offered = math.inf
        self.begin_at(run.start)

    @staticmethod
    def _cycle_lengths() -> Iterator[int]:
        for n in itertools.count():
            yield min(_FIRST_CYCLE * 2 ** min(n, 20), _LONGEST_CYCLE)

    def begin_at(self, plan: Plan | None) -> None:
        """Start a new cycle from `plan`, or from every radio at full power."""
        instance = self._run.instance
        levels = np.full(len(instance.radios), len(instance.power_steps_db))
        parent = np.full(len(instance.receivers), -1)
        if plan is not None:
            power_w, parent = to_arrays(instance, plan)
            levels = levels_at_least(instance, power_w)
        restart(instance.arrays, self._walk, levels, parent)
        self._cycle_end = self._done
        self._offer()

    def go(self, iterations: float, seconds: float) -> None:
        run = self._run
        last, end_s = self._done + iterations, run.elapsed_s + min(seconds, run.remaining_s)
        while self._done < last and run.elapsed_s < end_s and run.instance.ues:
            if run.settled and run.value is not None:
                break
            if self._done == self._cycle_end:
                self._cycle_start, self._cycle_end = self._done, self._done + next(self._cycles)
            stop = int(min(self._done + self._chunk, self._cycle_end, last))
            cycle = (self._cycle_start, self._cycle_end)
            advance(run.instance.arrays, self._walk, run.seed, *cycle, self._done, stop)
            self._done = stop
            self._offer()

    def _offer(self) -> None:
        walk, instance = self._walk, self._run.instance
        if walk.best_cost[0] < self._offered:
            self._offered = walk.best_cost[0]
            power_w = walk.levels_w[np.arange(len(walk.best_level)), walk.best_level]
            self._run.offer(without_idle_radios(from_arrays(instance, power_w, walk.best_parent)))
