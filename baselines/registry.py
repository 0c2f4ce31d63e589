"""Solvers by name: ours, those that users register, and those that other packages announce."""

from collections.abc import Callable
from importlib.metadata import entry_points

from iabgym.errors import InputError, unknown
from iabgym.plan import Plan
from iabgym.plumbing.plugins import load_object

Solver = Callable[..., Plan | None]

# Named, not imported, so that a solver's libraries load only when it is used.
_BUILT_IN = {
    "all-on": "iabgym.baselines.simple:all_on",
    "greedy": "iabgym.baselines.simple:greedy",
    "fast": "iabgym.baselines.fast:fast",
    "local-search": "iabgym.baselines.local_search:local_search",
    "selective-reduction": "iabgym.baselines.reduction:selective_reduction",
    "milp": "iabgym.baselines.milp.scalable:milp",
    "milp-direct": "iabgym.baselines.milp.direct:milp_direct",
    "policy": "iabgym.agents.solver.solving:policy",
}
SOLVERS = tuple(_BUILT_IN)
_registered: dict[str, Solver] = {}


def register_solver(name: str, solver: Solver) -> None:
    """Make `solver(run, **options)` available to `solve` under `name`.

    Raises InputError if the name is built in.
    """
    if name in _BUILT_IN:
        raise InputError(f"the solver name {name!r} is built in")
    _registered[name] = solver


def find_solver(name: str) -> Solver:
    if name in _registered:
        return _registered[name]
    if name in _BUILT_IN or ":" in name:
        solver: Solver = load_object(_BUILT_IN.get(name, name))
    else:
        announced = entry_points(group="iabgym.solvers")
        if name not in announced.names:
            raise unknown("solver", name, [*_BUILT_IN, *_registered, *announced.names])
        solver = announced[name].load()
    if not callable(solver):
        raise InputError(f"solver {name!r}: not a function")
    return solver
