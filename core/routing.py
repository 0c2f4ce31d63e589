"""Powers in, tree out."""

from collections.abc import Mapping

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.router import route_powers
from iabgym.plan import Plan, from_arrays, to_arrays
from iabgym.scoring import Objective, check_objective


def route(
    instance: Instance, power_w: Mapping[str, float], objective: Objective = "energy"
) -> Plan:
    """Find a routing tree for the given powers with the heuristic router, and return the plan.

    If not all UEs fit, it serves as many as it can and leaves the rest without a parent.

    Args:
        instance: The network.
        power_w: Watts by radio id. A radio that is omitted sleeps.
        objective: "energy" or "throughput".

    Raises:
        InputError: An id or the objective is unknown, or a power is outside its radio's range.
    """
    check_objective(objective)
    return routed(instance, to_arrays(instance, Plan(power_w))[0], objective)


def routed(instance: Instance, power_w: np.ndarray, objective: Objective = "energy") -> Plan:
    """`route` for `power_w[r]`."""
    power_w = np.array(power_w, float)
    parent = route_powers(instance.arrays, power_w, objective == "energy")
    return from_arrays(instance, power_w, parent)
