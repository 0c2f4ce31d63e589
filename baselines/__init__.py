"""Solvers, all behind `solve`. Pyomo loads only when one needs it."""

from iabgym.baselines.exact import route_exactly, write_model
from iabgym.baselines.registry import SOLVERS, register_solver
from iabgym.baselines.result import Result
from iabgym.baselines.run import Run
from iabgym.baselines.solving import solve

__all__ = ["SOLVERS", "Result", "Run", "register_solver", "route_exactly", "solve", "write_model"]
