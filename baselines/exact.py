"""Optimal routing at fixed powers, and export of the MILP. Pyomo loads on the first call."""

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path

from iabgym.errors import InputError, unknown
from iabgym.instance import Instance
from iabgym.io.text import PathLike, write_atomic
from iabgym.plan import Plan, to_arrays
from iabgym.routing import route
from iabgym.scoring import Objective, check_objective


def route_exactly(
    instance: Instance,
    power_w: Mapping[str, float],
    objective: Objective = "energy",
    time_limit: float | None = None,
) -> Plan:
    """Find the optimal tree for the given powers with a MILP, to a relative gap of 1e-4.

    Args:
        instance: The network.
        power_w: Watts by radio id. A radio that is omitted sleeps.
        objective: "energy" or "throughput".
        time_limit: Seconds, after which the best tree so far is returned.

    Returns:
        A plan with these powers. If no tree is found that meets the objective, it is the partial
        plan of `iabgym.route`.

    Raises:
        InputError: An id or the objective is unknown, a power is outside its radio's range, or the
            instance uses an option that the MILP does not model.
    """
    from iabgym.baselines.milp.backend import Backend
    from iabgym.baselines.milp.constraint_generation import ConstraintGeneration
    from iabgym.baselines.milp.space import Space

    plan = route(instance, power_w, objective)
    space = Space.fixed(instance, to_arrays(instance, plan)[0])
    search = ConstraintGeneration(instance, objective, space, Backend())
    search.consider(plan)
    search.run(math.inf if time_limit is None else time_limit)
    return search.plan or plan


def write_model(
    instance: Instance,
    path: PathLike,
    objective: Objective = "energy",
    formulation: str = "milp-direct",
    *,
    continuous: bool = False,
) -> None:
    """Write an instance's MILP to a file that other solvers can read.

    The model minimises awake power in W or, for throughput, the top rate of the rate table divided
    by the max-min rate.

    Args:
        instance: The network.
        path: The file to write. Its suffix, `.lp` or `.mps`, sets the format.
        objective: "energy" or "throughput".
        formulation: "milp-direct" is the whole problem. "milp" is the relaxation from which the
            solver of that name starts.
        continuous: Lets powers lie between the steps. Only "milp-direct" allows it.

    Raises:
        InputError: An argument is wrong, or the file cannot be written.
    """
    from iabgym.baselines.milp.direct_model import build_direct
    from iabgym.baselines.milp.relaxation import Relaxation
    from iabgym.baselines.milp.space import Space

    check_objective(objective)
    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError(f"{path}: a model file ends in .lp or .mps")
    if formulation not in ("milp", "milp-direct"):
        raise unknown("formulation", formulation, ["milp", "milp-direct"])
    if formulation == "milp" and continuous:
        raise InputError("only the milp-direct formulation has continuous power")
    if formulation == "milp":
        model = Relaxation(instance, objective, Space.whole(instance)).build(math.inf, True).model
    else:
        model = build_direct(instance, objective, continuous, lambda: None)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"model{suffix}")
        model.write(str(draft), io_options={"symbolic_solver_labels": True})
        write_atomic(path, draft.read_bytes())
