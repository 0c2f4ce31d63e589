"""Solving a Pyomo model that minimises, on HiGHS or on any other Pyomo solver."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn import generate_standard_repn

from iabgym.baselines.milp import highs
from iabgym.baselines.milp.outside import OutsideSolver
from iabgym.baselines.milp.program import linear_sum
from iabgym.plumbing.clock import now, setting_up

GAP = 2e-5  # asked of the solver: well inside the 1e-4 that `optimal` promises

# Solvers' tolerances are absolute, so they see a cost in which the cutoff is always the same.
_SCALED_CUTOFF = 100.0
_SCALED_DOUBT = 1e-4  # taken off each bound
_SCALED_RANGE = (1e-6, 1e7)  # smaller costs are dropped and larger ones cut, which only relaxes

# Bits of `presolve_rule_off`. With its aggregator, HiGHS 1.16 cuts off plans of long relay chains.
_AGGREGATOR, _PROBING = 1 << 12, 1 << 15

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": GAP,
    "mip_abs_gap": 0.0,
    "presolve_rule_off": _AGGREGATOR,
}
# These only save time. A version of HiGHS that lacks one runs without it.
_QUICKER: dict[str, Any] = {"mip_find_analytic_centre": False}
_PROOF_ONLY = {
    "presolve_rule_off": _AGGREGATOR | _PROBING,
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
    """A MILP solver by name: HiGHS in a process of its own, or any other that Pyomo finds."""

    def __init__(self, name: str = "highs", seed: int = 0) -> None:
        self._seed = seed % 2**31
        with setting_up():
            self._outside = None if name == "highs" else OutsideSolver(name, GAP)
            if self._outside is None:
                highs.start()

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
        unit = _scale_cost(model, cutoff)

        def on_scaled_bound(bound: float) -> None:
            on_bound(min((bound - _SCALED_DOUBT) * unit, cutoff))

        if self._outside is not None:
            model.del_component("below_cutoff")
            if cutoff < math.inf:
                model.below_cutoff = pyo.Constraint(expr=model.scaled.expr <= cutoff / unit)
            seconds = None if deadline == math.inf else max(deadline - now(), 0.01)
            answer = self._outside.solve(model, seconds)
            if answer.loaded:
                on_values()
            if answer.infeasible:
                on_bound(cutoff)
            elif answer.bound is not None and math.isfinite(answer.bound):
                on_scaled_bound(answer.bound)
            return answer.infeasible or answer.optimal

        try:
            columns, matrices = highs.as_matrices(model)
        except InfeasibleConstraintException:
            on_bound(cutoff)
            return True
        chosen = {id(variable): value for variable, value in getattr(model, "incumbent", ())}
        last = start = [float(chosen.get(id(column), 0)) for column in columns] if chosen else None
        job = highs.Job(
            model=matrices,
            options=_OPTIONS | {"random_seed": self._seed},
            hints=_QUICKER | ({} if heuristics else _PROOF_ONLY),
            start=start,
        )
        with closing(highs.stream(job, deadline)) as messages:  # type: ignore[type-var]
            for kind, content in messages:
                if kind == "bound":
                    on_scaled_bound(content)
                elif kind == "values" and (values := content.tolist()) != last:
                    last = values
                    for column, value in zip(columns, values, strict=True):
                        column.set_value(value, skip_validation=True)
                    if pyo.value(model.scaled) * unit <= cutoff * (1 + 2 * GAP) and on_values():
                        return False
                elif kind == "done":
                    if content in ("kInfeasible", "kUnboundedOrInfeasible", "kObjectiveBound"):
                        on_bound(cutoff)
                        return True
                    return bool(content == "kOptimal")
        return False


def _scale_cost(model: Any, cutoff: float) -> float:
    """Rescale `model.cost` to suit a solver's tolerances, as the new objective `model.scaled`.

    Return the factor that converts a value of `model.scaled` back to the unit of `model.cost`.
    """
    form = generate_standard_repn(model.cost.expr)
    size = cutoff if 0 < cutoff < math.inf else max(map(abs, [form.constant, *form.linear_coefs]))
    unit, (least, most) = (size or 1.0) / _SCALED_CUTOFF, _SCALED_RANGE
    terms = [
        (min(cost / unit, most), variable)
        for cost, variable in zip(form.linear_coefs, form.linear_vars, strict=True)
        if not 0 <= cost / unit < least
    ]
    model.cost.deactivate()
    model.del_component("scaled")
    # Some solvers refuse an objective without a variable.
    terms = terms or [(0.0, next(model.component_data_objects(pyo.Var)))]
    model.scaled = pyo.Objective(expr=linear_sum(terms) + form.constant / unit)
    return float(unit)
