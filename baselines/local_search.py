"""`local-search`: coordinate descent on the radios' powers, the paper's Algorithms 1 and 2."""

import math
from collections.abc import Callable

import numpy as np

from iabgym.baselines.milp.backend import Backend
from iabgym.baselines.milp.constraint_generation import MARGIN, ConstraintGeneration, to_cost
from iabgym.baselines.milp.space import Space
from iabgym.baselines.run import Run, rank
from iabgym.plan import Plan, to_arrays, without_idle_radios
from iabgym.routing import routed
from iabgym.scoring import Objective, score

_SAME = 1e-9  # relative: closer values are a tie


def local_search(run: Run, *, backend: str = "highs") -> None:
    """Improve one radio's power at a time, by a MILP for each move, until no move gains.

    A `start` plan takes the place of full power for throughput, and of the throughput result
    for energy. Without one, the energy search has at least half of the time.

    Args:
        run: The problem, which also takes the plans.
        backend: The name of the Pyomo solver.
    """
    instance, solver = run.instance, Backend(backend, run.seed)
    if run.settled and run.value is not None:
        return
    full_w = dict(zip(instance.radio_index, instance.levels_w[:, -1], strict=True))
    plan = run.start or Plan(full_w)
    if run.objective == "throughput" or run.start is None:
        share = 1.0 if run.objective == "throughput" else 0.5
        search = _Descent(run, "throughput", solver, plan, share * run.remaining_s)
        search.repeat(search.toggle)
        search.repeat(search.free)
        plan = search.plan
    if run.objective == "energy":
        search = _Descent(run, "energy", solver, plan, run.remaining_s)
        search.repeat(search.free)


class _Descent:
    """A coordinate descent on one objective, from `plan` and for at most `seconds`."""

    def __init__(
        self, run: Run, objective: Objective, solver: Backend, plan: Plan, seconds: float
    ) -> None:
        self.run, self.objective, self.solver = run, objective, solver
        self.instance = instance = run.instance
        self.end_s = run.elapsed_s + seconds
        self._stand_at(plan)
        self._move(Space.fixed(instance, self.power_w), 0, take_ties=False)

    def _stand_at(self, plan: Plan) -> None:
        """Make this the current plan, and offer it to the run."""
        self.plan, self.score = plan, score(self.instance, plan)
        self.power_w = to_arrays(self.instance, plan)[0]
        self.run.offer(without_idle_radios(plan))

    def _key(self, plan: Plan) -> tuple[float, float]:
        """Return a plan's missed UEs and then its cost, so that the better plan sorts first."""
        missed, rate, awake_w = rank(score(self.instance, plan), self.objective)
        return missed, awake_w if self.objective == "energy" else rate

    def repeat(self, move: Callable[[int], None]) -> None:
        """Pass over the radios until a pass gains nothing."""
        before = (math.inf, math.inf)
        while _better(now := self._key(self.plan), before):
            before = now
            for r in range(len(self.power_w)):
                if self.run.elapsed_s >= self.end_s:
                    return
                move(r)

    def toggle(self, r: int) -> None:
        """Try radio `r` asleep if it is awake, or else at full power. A tie takes the change."""
        other_w = 0.0 if self.power_w[r] > 0 else self.instance.levels_w[r, -1]
        space = Space.fixed(self.instance, self.power_w).with_options(r, np.array([other_w]))
        self._move(space, r, take_ties=True)

    def free(self, r: int) -> None:
        """Try radio `r` at all its levels, with the other powers fixed."""
        space = Space.fixed(self.instance, self.power_w).with_options(r, self.instance.levels_w[r])
        self._move(space, r, take_ties=False)

    def _move(self, space: Space, r: int, take_ties: bool) -> None:
        """Solve the MILP over `space`, in which only radio `r` may vary; keep a better plan.

        With `take_ties`, a plan that is just as good replaces the current one too.
        """
        instance, objective = self.instance, self.objective
        search = ConstraintGeneration(instance, objective, space, self.solver)
        present = to_cost(instance, objective, self.score.value(objective))
        search.ceiling = present * (1 + _SAME if take_ties else 1 - MARGIN)
        is_free = np.arange(len(self.power_w)) == r
        powers_w = (np.where(is_free, watts, space.least_w) for watts in space.options_w[r])
        best = min((routed(instance, power_w, objective) for power_w in powers_w), key=self._key)
        search.consider(best)  # the MILP's first incumbent
        # No move may take so long that the passes cannot go round.
        search.run((self.end_s - self.run.elapsed_s) / (1.5 * len(self.power_w)))
        best = search.plan or best
        new, old = self._key(best), self._key(self.plan)
        if _better(new, old) or (take_ties and not _better(old, new)):
            self._stand_at(best)


def _better(new: tuple[float, float], old: tuple[float, float]) -> bool:
    """Return whether the key `new` beats `old` by more than rounding."""
    return new[0] < old[0] or (new[0] == old[0] and new[1] < old[1] - _SAME * abs(old[1]))
