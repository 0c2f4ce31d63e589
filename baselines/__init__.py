"""Solvers, all behind `solve`, and controllers. Pyomo loads only when a solver needs it."""

from iabgym.baselines.ahead.controllers import make_controller
from iabgym.baselines.exact import route_exactly, write_model
from iabgym.baselines.registry import CONTROLLERS, SOLVERS, register_controller, register_solver
from iabgym.baselines.result import Result
from iabgym.baselines.run import Run
from iabgym.baselines.solving import solve

__all__ = [
    "CONTROLLERS",
    "SOLVERS",
    "Result",
    "Run",
    "make_controller",
    "register_controller",
    "register_solver",
    "route_exactly",
    "solve",
    "write_model",
]
