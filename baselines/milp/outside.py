"""MILP solvers other than HiGHS, through Pyomo's two interfaces."""

import logging
import math
import subprocess
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from iabgym.errors import InputError
from iabgym.plumbing.clock import now

_ALIASES = {"scip": "scip_direct", "gurobi": "gurobi_direct"}
_IN_TIME = 0.9  # of its limit: a solver that answers later may have been cut short


class Answer(NamedTuple):
    """What a solver reported about a model. `bound` is a lower bound on its objective."""

    infeasible: bool = False
    optimal: bool = False
    loaded: bool = False  # the model holds a solution
    bound: float | None = None


class OutsideSolver:
    """An installed Pyomo solver, asked for the relative `gap` where its interface allows."""

    def __init__(self, name: str, gap: float) -> None:
        self._name, self._gap = name, gap
        self._modern = _ALIASES.get(name, name) in SolverFactory
        with LoggingIntercept(level=logging.WARNING):
            try:
                factory = SolverFactory if self._modern else pyo.SolverFactory
                self._solver: Any = factory(_ALIASES.get(name, name))
                found = bool(self._solver.available())
            except Exception:  # Pyomo has many ways to say that a solver is absent
                found = False
        if not found:
            raise InputError(f"backend: Pyomo finds no installed solver called {name!r}")

    def solve(self, model: Any, seconds: float | None) -> Answer:
        """Solve the model within `seconds`, and load any solution. A failure raises InputError."""
        try:
            with LoggingIntercept(level=logging.WARNING):
                return (self._by_modern if self._modern else self._by_legacy)(model, seconds)
        except subprocess.TimeoutExpired:  # it overran, and Pyomo has killed it
            return Answer()
        except MemoryError:
            raise
        except Exception as error:  # each solver has classes of its own, above all for licences
            cause = " ".join(str(error).split())[:300] or type(error).__name__
            raise InputError(f"backend {self._name!r} failed: {cause}") from None

    def _by_modern(self, model: Any, seconds: float | None) -> Answer:
        """Solve through the interface of `pyomo.contrib.solver`."""
        limits = {"rel_gap": self._gap} if "rel_gap" in self._solver.config else {}
        result = self._solver.solve(
            model,
            time_limit=seconds,
            threads=1,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **limits,
        )
        ended = result.termination_condition
        if ended == TerminationCondition.licensingProblems:
            raise InputError("it has no valid licence")
        loaded = result.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        if loaded:
            result.solution_loader.load_vars()
        infeasible = ended in (
            TerminationCondition.provenInfeasible,
            TerminationCondition.infeasibleOrUnbounded,  # no model of ours is unbounded
        )
        optimal = ended == TerminationCondition.convergenceCriteriaSatisfied
        return Answer(infeasible, optimal, loaded, result.objective_bound)

    def _by_legacy(self, model: Any, seconds: float | None) -> Answer:
        """Solve through the older interface of `pyomo.environ.SolverFactory`."""
        limit = {} if seconds is None else {"timelimit": math.ceil(seconds)}
        if self._name.startswith("cplex"):  # its direct interface ignores the keyword
            self._solver.options.update(limit | {"threads": 1, "mip_tolerances_mipgap": self._gap})
        began = now()
        result = self._solver.solve(model, load_solutions=False, **limit)
        ended = result.solver.termination_condition
        if ended == pyo.TerminationCondition.licensingProblems:
            raise InputError("it has no valid licence")
        # CBC says "infeasible" when its time ends in preprocessing.
        in_time = now() - began < _IN_TIME * limit.get("timelimit", math.inf)
        optimal = in_time and ended == pyo.TerminationCondition.optimal
        none = ended == pyo.TerminationCondition.infeasible
        fractional = ended == pyo.TerminationCondition.intermediateNonInteger
        if loaded := len(result.solution) > 0 and not (none or fractional):
            model.solutions.load_from(result)
        # These solvers' bounds at a time-out are not all to be trusted.
        bound = result.problem.lower_bound if optimal else None
        return Answer(none and in_time, optimal, loaded, bound)
