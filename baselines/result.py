"""What a solver returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from iabgym.io.documents import dump_json
from iabgym.io.json_files import Status, plan_to_dict
from iabgym.io.text import PathLike, write_atomic
from iabgym.plan import Plan
from iabgym.scoring import Objective, Score


class Progress(NamedTuple):
    """The best value and bound at some moment of a run."""

    time_s: float
    value: float | None
    bound: float | None


class Overload(NamedTuple):
    """Why not all UEs are served: what is full in the least overloaded tree that was found.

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
    """How far `value` falls short of `best`, as a share of `best`."""
    if value is None or best is None or (best == 0 and value != 0):
        return None
    if value == best:
        return 0.0
    return value / best - 1 if objective == "energy" else 1 - value / best


@dataclass(frozen=True)
class Result:
    """A plan, its score and what was proved.

    `value` and `bound` are awake power in W or max-min rate in Mbps. Unless the status is
    `optimal` or `feasible`, the plan is the best partial one and `value` is None. `runtime_s` is
    what counted against the time limit, and `setup_s` the one-off loading that did not.
    `overload` says what is full if a lack of airtime leaves UEs unserved, and is None otherwise.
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
        """The certified gap, which is the most that the value can be from the optimum."""
        return gap(self.objective, self.value, self.bound)

    def write(self, path: PathLike) -> None:
        """Write a plan file that also holds the status, value, bound and trace."""
        keys = ("solver", "status", "objective", "value", "bound", "runtime_s", "setup_s")
        report = {key: getattr(self, key) for key in (*keys, "unreachable")}
        report |= {"unserved": self.score.unserved, "trace": self.trace}
        write_atomic(path, dump_json(plan_to_dict(self.plan) | report))
