"""What a solver returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from iabgym.io.documents import dump_json
from iabgym.io.json_files import Status, plan_to_dict
from iabgym.io.text import PathLike, write_atomic
from iabgym.plan import Plan
from iabgym.scoring import Objective, Score


class Progress(NamedTuple):
    """The best value and bound, in W or Mbps, at `time_s` seconds into a run."""

    time_s: float
    value: float | None
    bound: float | None


class Overload(NamedTuple):
    """Why not all UEs are served: the overloaded radios of the least congested tree that was found.

    Attributes:
        factor: The tree's greatest occupancy. If every demand is divided by this, the tree serves
            all the UEs that it connects. It is no bound, as a better tree may exist.
        radios: The ids of the radios whose occupancy is above 1 in the tree, the fullest first.
        plan: The tree and its powers. No plan that was found connects more UEs.
    """

    factor: float
    radios: tuple[str, ...]
    plan: Plan

    def __repr__(self) -> str:
        return f"Overload(factor={self.factor}, radios={self.radios})"


def gap(objective: Objective, value: float | None, best: float | None) -> float | None:
    """Return how far `value` falls short of `best`, as a share of it, or None if undefined."""
    if value is None or best is None or (best == 0 and value != 0):
        return None
    if value == best:
        return 0.0
    return value / best - 1 if objective == "energy" else 1 - value / best


@dataclass(frozen=True)
class Result:
    """What `solve` returns: the best plan, its score and what was proved.

    Attributes:
        solver: The solver's name.
        objective: "energy" or "throughput".
        status: "optimal" is proved to a relative 1e-4, and "feasible" is a plan without that proof.
            "infeasible" is proved to have no plan, and "not_found" is neither a plan nor a proof.
        value: The plan's awake power in W, or its max-min rate in Mbps. It is None if the plan is
            partial, and for throughput if there are no UEs.
        bound: A value that no plan can beat, in the same unit, or None if none was proved.
        runtime_s: The seconds that counted against the time limit.
        plan: The best plan. Unless the status is "optimal" or "feasible", it is a partial one.
        score: The plan's `Score`.
        unreachable: The ids of the UEs that no plan can connect.
        interrupted: Whether Ctrl-C ended the search.
        trace: The `time_s`, `value` and `bound` at each improvement.
        setup_s: The seconds of one-off loading, which did not count against the time limit.
        overload: What is full, if a lack of airtime leaves UEs unserved, and otherwise None. It has
            the overloaded `radios`, their greatest occupancy as `factor`, and that tree's `plan`.
    """

    solver: str
    objective: Objective
    status: Status
    value: float | None
    bound: float | None
    runtime_s: float
    plan: Plan = field(repr=False)
    score: Score = field(repr=False)
    unreachable: tuple[str, ...] = ()
    interrupted: bool = False
    trace: tuple[Progress, ...] = field(default=(), repr=False)
    setup_s: float = 0.0
    overload: Overload | None = None

    @property
    def gap(self) -> float | None:
        """The certified gap between value and bound as a share of the bound, or None."""
        return gap(self.objective, self.value, self.bound)

    def write(self, path: PathLike) -> None:
        """Write a plan file that also holds the status, value, bound and trace.

        Args:
            path: The JSON file to write.

        Raises:
            InputError: The file cannot be written.
        """
        keys = ("solver", "status", "objective", "value", "bound", "runtime_s", "setup_s")
        report = {key: getattr(self, key) for key in (*keys, "unreachable")}
        report |= {"unserved": self.score.unserved, "trace": self.trace}
        write_atomic(path, dump_json(plan_to_dict(self.plan) | report))
