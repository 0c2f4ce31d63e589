"""Solvers, all behind `solve`."""

from iabgym.baselines.registry import SOLVERS, register_solver
from iabgym.baselines.result import Result
from iabgym.baselines.run import Run
from iabgym.baselines.solving import solve

__all__ = ["SOLVERS", "Result", "Run", "register_solver", "solve"]
