"""Solvers and controllers by name: built in, registered, or from other packages' entry points."""

import inspect
import typing
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from pydantic import BaseModel, ConfigDict, create_model

from iabgym.errors import InputError, located, unknown
from iabgym.plan import Plan
from iabgym.plumbing.plugins import load_object
from iabgym.records import parse

Solver = Callable[..., Plan | None]
Function = Callable[..., Any]

# The only two references from a lower layer to a higher. The second makes a controller from the
# name "policy", or from that of a kind of policy whose weights are shipped under that name.
_POLICY_SOLVER = "iabgym.agents.solver.solving:policy"
_TRAINED = "iabgym.agents.controlling:trained_controller"


class Registry:
    """A table of solvers or of controllers: functions of one argument and keyword options, by name.

    Built-in ones are listed as `module:function`, so that their libraries load only on first use.
    """

    def __init__(self, kind: str, built_in: Mapping[str, str]) -> None:
        self.kind, self.built_in = kind, built_in
        self._registered: dict[str, Function] = {}

    def register(self, name: str, function: Function) -> None:
        if name in self.built_in:
            raise InputError(f"the {self.kind} name {name!r} is built in")
        self._registered[name] = function

    def find(self, name: str | Function) -> Function:
        """Return the function for a name, an entry point or `file.py:function`, or one given."""
        function: Any = name
        if isinstance(name, str):
            function = self._registered.get(name) or self._load(name)
        if not callable(function):
            raise InputError(f"{self.kind} {name!r}: not a function")
        return function

    def _load(self, name: str) -> Any:
        if self.built_in.get(name) == _TRAINED:
            return load_object(_TRAINED)(name)
        if name in self.built_in or ":" in name:
            return load_object(self.built_in.get(name, name))
        announced = entry_points(group=f"iabgym.{self.kind}s")
        if name not in announced.names:
            raise unknown(self.kind, name, [*self.built_in, *self._registered, *announced.names])
        return announced[name].load()

    def checked(self, name: str | Function, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options, validated against the function's parameters, or raise InputError."""
        model = _options_model(self.find(name))
        with located(f"options of {self.kind} {name_of(name)!r}"):
            return {key: value for key, value in parse(model, dict(options)) if key in options}

    def takes(self, name: str | Function, option: str) -> bool:
        """Return whether the function has a parameter for this option."""
        return option in _options_model(self.find(name)).model_fields


def name_of(function: str | Function) -> str:
    return function if isinstance(function, str) else getattr(function, "__name__", "custom")


@cache
def _options_model(function: Function) -> type[BaseModel]:
    """Return a pydantic model of the parameters after the first. Only ours get typed fields."""
    _, *parameters = inspect.signature(function).parameters.values()
    is_ours = inspect.isfunction(function) and function.__module__.startswith("iabgym.")
    hints = typing.get_type_hints(function, include_extras=True) if is_ours else {}
    fields: dict[str, Any] = {
        p.name: (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    is_open = any(p.kind is p.VAR_KEYWORD for p in parameters)
    config = ConfigDict(extra="allow" if is_open else "forbid", allow_inf_nan=False)
    return create_model("Options", __config__=config, **fields)


solvers = Registry(
    "solver",
    {
        "all-on": "iabgym.baselines.simple:all_on",
        "greedy": "iabgym.baselines.simple:greedy",
        "fast": "iabgym.baselines.fast:fast",
        "local-search": "iabgym.baselines.local_search:local_search",
        "selective-reduction": "iabgym.baselines.reduction:selective_reduction",
        "milp": "iabgym.baselines.milp.scalable:milp",
        "milp-direct": "iabgym.baselines.milp.direct:milp_direct",
        "policy": _POLICY_SOLVER,
    },
)
controllers = Registry(
    "controller",
    {
        "all-on": "iabgym.baselines.ahead.controllers.simple:all_on",
        "last-hour": "iabgym.baselines.ahead.controllers.simple:last_hour",
        "fixed": "iabgym.baselines.ahead.controllers.schedules:fixed",
        "timetable": "iabgym.baselines.ahead.controllers.schedules:timetable",
        "sampled": "iabgym.baselines.ahead.controllers.sampled:sampled",
        "policy": _TRAINED,
        "shortlist": "iabgym.baselines.ahead.controllers.shortlist:shortlist",
        "generalist": _TRAINED,
    },
)
SOLVERS, CONTROLLERS = tuple(solvers.built_in), tuple(controllers.built_in)
TRAINED_CONTROLLERS = [name for name in CONTROLLERS if controllers.built_in[name] == _TRAINED]


def register_solver(name: str, solver: Solver) -> None:
    """Make a solver available to `solve` under a name.

    Args:
        name: The name. It replaces any solver that was registered under it before.
        solver: A function `solver(run, **options)` of a `Run`. It returns a `Plan`, or passes its
            plans to `run.offer`.

    Raises:
        InputError: The name is built in.
    """
    solvers.register(name, solver)


def register_controller(name: str, controller: Function) -> None:
    """Make a controller available to `make_controller` under a name.

    Args:
        name: The name. It replaces any controller that was registered under it before.
        controller: A function `controller(briefing, **options)` of a `Briefing`. It returns a
            function from a `Situation` to each radio's watts.

    Raises:
        InputError: The name is built in.
    """
    controllers.register(name, controller)
