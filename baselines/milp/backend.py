"""Solving a Pyomo model that minimises, on HiGHS or on any other Pyomo solver."""

import logging
import math
from collections.abc import Callable
from contextlib import closing
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from iabgym.baselines.milp import highs
from iabgym.errors import InputError
from iabgym.kernels.jit import now

GAP = 2e-5  # asked of the solver: well inside the 1e-4 that `optimal` promises

_ALIASES = {"scip": "scip_direct", "gurobi": "gurobi_direct"}
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": GAP,
    "mip_abs_gap": 0.0,
    "mip_find_analytic_centre": False,
}
_PROOF_ONLY = {
    "presolve_rule_off": 1 << 15,  # probing
    "mip_pscost_minreliable": 2,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class OutOfTime(Exception):
    """The deadline passed while a model was being built."""


class Backend:
    def __init__(self, name: str = "highs", seed: int = 0) -> None:
        self._seed = seed % 2**31
        self._solver: Any = None
        if name == "highs":
            highs.worker()  # starts up while the model is built
            return
        self._modern = _ALIASES.get(name, name) in SolverFactory
        with LoggingIntercept(level=logging.WARNING):
            try:
                factory = SolverFactory if self._modern else pyo.SolverFactory
                self._solver = factory(_ALIASES.get(name, name))
                found = bool(self._solver.available())
            except Exception:  # Pyomo has many ways to say that a solver is absent
                found = False
        if not found:
            raise InputError(f"backend: Pyomo finds no installed solver called {name!r}")

    def solve(
        self,
        model: Any,
        cutoff: float,
        deadline: float,
        on_values: Callable[[], bool | None],
        on_bound: Callable[[float], None],
        *,
        heuristics: bool = True,
    ) -> bool:
        """Minimise `model.cost` among solutions below `cutoff`; say whether the search ended.

        `on_values` is called with each solution loaded into the model, and may return True to
        stop. `on_bound` gets lower bounds, none above the cutoff, and the cutoff itself if no
        solution lies below it. `deadline` is on the clock of `now`.
        """
        if self._solver is not None:
            return self._solve_by_pyomo(model, cutoff, deadline, on_values, on_bound)
        try:
            columns, matrices = highs.as_matrices(model)
        except InfeasibleConstraintException:
            on_bound(cutoff)
            return True
        settings = _OPTIONS | {"random_seed": self._seed} | ({} if heuristics else _PROOF_ONLY)
        chosen = {id(variable): value for variable, value in getattr(model, "incumbent", ())}
        last = start = [float(chosen.get(id(column), 0)) for column in columns] if chosen else None
        with closing(highs.stream(matrices, settings, start, deadline)) as messages:  # type: ignore[type-var]
            for kind, content in messages:
                if kind == "bound":
                    on_bound(min(content, cutoff))
                elif kind == "values" and (values := content.tolist()) != last:
                    last = values
                    for column, value in zip(columns, values, strict=True):
                        column.set_value(value, skip_validation=True)
                    if pyo.value(model.cost) <= cutoff * (1 + 2 * GAP) and on_values():
                        return False
                elif kind == "done":
                    if content in ("kInfeasible", "kUnboundedOrInfeasible", "kObjectiveBound"):
                        on_bound(cutoff)
                        return True
                    return bool(content == "kOptimal")
        return False

    def _solve_by_pyomo(
        self,
        model: Any,
        cutoff: float,
        deadline: float,
        on_values: Callable[[], bool | None],
        on_bound: Callable[[float], None],
    ) -> bool:
        model.del_component("below_cutoff")
        if cutoff < math.inf:
            model.below_cutoff = pyo.Constraint(expr=model.cost.expr <= cutoff)
        seconds = None if deadline == math.inf else max(deadline - now(), 0.01)
        solve = self._solve_modern if self._modern else self._solve_legacy
        infeasible, optimal, loaded, bound = solve(model, seconds)
        if loaded:
            on_values()
        if infeasible:
            on_bound(cutoff)
        elif bound is not None and math.isfinite(bound):
            on_bound(min(bound, cutoff))
        return infeasible or optimal

    def _solve_modern(self, model: Any, seconds: float | None) -> tuple[bool, bool, bool, Any]:
        limits = {"rel_gap": GAP} if "rel_gap" in self._solver.config else {}
        result = self._solver.solve(
            model,
            time_limit=seconds,
            threads=1,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **limits,
        )
        ended = result.termination_condition
        loaded = result.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        if loaded:
            result.solution_loader.load_vars()
        infeasible = ended in (
            TerminationCondition.provenInfeasible,
            TerminationCondition.infeasibleOrUnbounded,  # no model of ours is unbounded
        )
        optimal = ended == TerminationCondition.convergenceCriteriaSatisfied
        return infeasible, optimal, loaded, result.objective_bound

    def _solve_legacy(self, model: Any, seconds: float | None) -> tuple[bool, bool, bool, Any]:
        limit = {} if seconds is None else {"timelimit": math.ceil(seconds)}
        result = self._solver.solve(model, load_solutions=False, **limit)
        ended = result.solver.termination_condition
        optimal = ended == pyo.TerminationCondition.optimal
        infeasible = ended == pyo.TerminationCondition.infeasible
        loaded = len(result.solution) > 0 and not infeasible
        if loaded:
            with LoggingIntercept(level=logging.WARNING):
                model.solutions.load_from(result)
        # These solvers' bounds at a time-out are not all to be trusted.
        return infeasible, optimal, loaded, result.problem.lower_bound if optimal else None
