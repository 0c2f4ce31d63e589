"""A solver's view of one call to `solve`: the problem, the clock, and the best so far."""

import math
from collections.abc import Callable
from typing import Any

from iabgym.baselines.result import Overload, Progress, Result, gap
from iabgym.errors import warn
from iabgym.instance import Instance
from iabgym.io.json_files import Status
from iabgym.kernels.physics import FULL
from iabgym.plan import Plan, to_arrays, without_idle_radios
from iabgym.plumbing.clock import now, setup_s
from iabgym.routing import routed
from iabgym.scoring import Objective, Score, score

OPTIMAL_GAP = 1e-4


def rank(result: Score, objective: Objective) -> tuple[float, float, float]:
    """Return a key that sorts plans from best to worst, partial ones included."""
    rate = 0.0 if objective == "energy" else result.min_rate_mbps or 0.0
    return result.missed(objective), -rate, result.awake_power_w


def _congestion(result: Score) -> tuple[int, float]:
    """Return a key that sorts plans by their disconnected UEs, then by their peak occupancy."""
    return result.disconnected_ues, max(result.radio_occupancy.values(), default=0.0)


class Run:
    """The argument of a solver function, which passes plans to `offer` and bounds to `prove`.

    Each plan is judged by `score` as it is offered, and the best is kept, so nothing is lost
    when a solver is interrupted. `solve` makes the run from its own arguments, and all of those
    below but `on_progress` are attributes too.

    Args:
        instance: The network.
        objective: "energy" or "throughput".
        time_limit: Wall-clock seconds, or None for no limit. The solver must watch `remaining_s`.
        seed: The seed for the solver's random choices.
        start: A plan to start from, or None.
        on_progress: Called whenever the value or the bound improves.
        continuous: Whether powers may lie between the steps.
    """

    def __init__(
        self,
        instance: Instance,
        objective: Objective,
        time_limit: float | None = None,
        seed: int = 0,
        start: Plan | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        continuous: bool = False,
    ) -> None:
        self._began, self._setup_before_s = now(), setup_s()
        self.instance = instance
        self.objective = objective
        self.time_limit = time_limit
        self.seed = seed
        self.start = start
        self.continuous = continuous  # whether powers may lie between the steps
        self._on_progress = on_progress
        self._best = self._least_congested = (Plan(), score(instance, Plan()))
        self._offered = False
        self._bound: float | None = None
        self._infeasible = False
        self._contradicted = False
        self._trace: list[Progress] = []

    @property
    def elapsed_s(self) -> float:
        """The seconds since the run began, without one-off set-up."""
        return now() - self._began

    @property
    def remaining_s(self) -> float:
        """The seconds left until the time limit, or infinity if there is none."""
        return math.inf if self.time_limit is None else self.time_limit - self.elapsed_s

    @property
    def plan(self) -> Plan:
        """The best plan offered so far."""
        return self._best[0]

    @property
    def value(self) -> float | None:
        """The best plan's value in W or Mbps, or None while no plan meets the objective."""
        return self._best[1].value(self.objective)

    @property
    def bound(self) -> float | None:
        """The tightest bound proved so far in W or Mbps, or None if there is none."""
        if self._infeasible:
            return None
        if self.objective == "energy" and self.value == 0:
            return 0.0  # no plan draws less than the sleeping network
        distance = gap(self.objective, self.value, self._bound)
        return self.value if distance is not None and distance < 0 else self._bound

    @property
    def settled(self) -> bool:
        """Whether optimality or infeasibility is proved, so that searching on is pointless."""
        return self._status() in ("optimal", "infeasible")

    def offer(self, plan: Plan) -> Score:
        """Score a plan, and keep it if it is the best so far.

        Args:
            plan: Any plan for the instance, even one that leaves UEs out.

        Returns:
            The plan's `Score`.

        Raises:
            InputError: The plan has an unknown id, or a power outside its radio's range.
        """
        result = score(self.instance, plan)
        if not self._offered or rank(result, self.objective) < rank(self._best[1], self.objective):
            self._best, self._offered = (plan, result), True
            self._record()
        if _congestion(result) < _congestion(self._least_congested[1]):
            self._least_congested = plan, result
        return result

    def prove(self, bound: float) -> None:
        """State that no plan of the whole instance beats a bound.

        If a plan does beat it, the run warns, and reports no bound from then on.

        Args:
            bound: A lower bound on awake power in W, or an upper bound on the max-min rate in Mbps.
        """
        sign = 1 if self.objective == "energy" else -1
        if not self._contradicted and (self._bound is None or sign * bound > sign * self._bound):
            self._bound = float(bound)
            self._record()

    def prove_infeasible(self) -> None:
        """State that no plan of the whole instance meets the objective."""
        self._infeasible = not self._contradicted
        self._record()

    def _is_beaten(self) -> bool:
        """Return whether the best plan contradicts the solver's bound or claim of infeasibility."""
        if self.value is None or self._infeasible or self._bound is None:
            return self.value is not None and self._infeasible
        sign = 1 if self.objective == "energy" else -1
        return sign * (self._bound - self.value) > OPTIMAL_GAP * abs(self._bound)

    def _record(self) -> None:
        """Drop any proof that a plan contradicts, and add a new value or bound to the trace."""
        if self._is_beaten():
            claim = "infeasibility" if self._infeasible else f"a bound of {self._bound}"
            warn(f"the solver claims {claim}, yet a plan scores {self.value}; no bound is reported")
            self._contradicted, self._infeasible, self._bound = True, False, None
            self._trace = [step._replace(bound=None) for step in self._trace]
        self._report(self.value, self.bound)

    def _report(self, value: float | None, bound: float | None) -> None:
        """Add this value and bound to the trace and call `on_progress`, unless they are not new."""
        progress = Progress(self.elapsed_s, value, bound)
        if not self._trace or progress[1:] != self._trace[-1][1:]:
            self._trace.append(progress)
            if self._on_progress:
                self._on_progress(progress)

    def _status(self) -> Status:
        if self._best[1].missed(self.objective):
            return "infeasible" if self._infeasible else "not_found"
        if not self.instance.ues and self.objective == "throughput":
            return "optimal"  # no rate to raise
        distance = gap(self.objective, self.value, self.bound)
        return "optimal" if distance is not None and distance <= OPTIMAL_GAP else "feasible"


class WholeRun(Run):
    """A `Run` that can also build the final `Result`, which `solve` needs and solvers do not."""

    _true_run: "WholeRun | None" = None  # for which this one is a `surrogate`

    def surrogate(self, **changes: Any) -> "WholeRun":
        """Return a run on a related problem, such as one with a margin, to find this run's plan.

        `changes` replace arguments of `Run`. As the new run finds feasible plans, the true run
        reports their values on its own instance as its progress, without any bound.
        """
        true_run = self._true_run or self

        def report(progress: Progress) -> None:
            if progress.value is not None:
                true_run._report(score(true_run.instance, run.plan).value(true_run.objective), None)

        same = ("instance", "objective", "time_limit", "seed", "start", "continuous")
        run = WholeRun(on_progress=report, **{key: getattr(self, key) for key in same} | changes)
        run._true_run = true_run
        return run

    def result(self, solver: str, unreachable: tuple[str, ...], interrupted: bool) -> Result:
        """Return the best plan so far, with what was proved and why any UEs are unserved."""
        return Result(
            solver=solver,
            objective=self.objective,
            status=self._status(),
            value=self.value,
            bound=self.bound,
            runtime_s=self.elapsed_s,
            plan=self._best[0],
            score=self._best[1],
            unreachable=unreachable,
            interrupted=interrupted,
            trace=tuple(self._trace),
            setup_s=setup_s() - self._setup_before_s,
            overload=self._overload(),
        )

    def _overload(self) -> Overload | None:
        """Return the `Overload` that explains unserved UEs, or None if no lack of airtime does.

        A plan that drops UEs hides its overload. So unless a tree that was offered connects all
        UEs, the best plan's powers, and then full power, are routed with no regard to the demands.
        """
        if self.objective != "energy" or self.value is not None:
            return None
        instance, trees = self.instance, [self._least_congested]
        for power_w in (to_arrays(instance, self.plan)[0], instance.levels_w[:, -1]):
            if min(result.disconnected_ues for _, result in trees):
                plan = without_idle_radios(routed(instance, power_w, "throughput"))
                trees.append((plan, score(instance, plan)))
        plan, result = min(trees, key=lambda tree: _congestion(tree[1]))
        occupancy = result.radio_occupancy
        full = [r for r in occupancy if occupancy[r] > FULL and r in plan.power_w]
        full.sort(key=lambda r: -occupancy[r])
        return Overload(occupancy[full[0]], tuple(full), plan) if full else None
