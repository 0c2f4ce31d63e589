"""The router's entry from Python. `kernels.router` describes the algorithm."""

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
        power_w: The transmit power in W, by radio id. A radio that is omitted sleeps.
        objective: "energy" to meet the demands with little power, or "throughput" to raise the
            max-min rate.

    Returns:
        A `Plan` with these powers and the tree. A radio that serves nobody stays awake.

    Raises:
        InputError: An id or the objective is unknown, or a power is outside its radio's range.

    Example:
        The donor cannot reach the UE, so the route leads through the relay:

        >>> from iabgym import UE, Instance, Radio, Rate, Site, route
        >>> lobes, off = {"main_dbi": 0, "side_dbi": -20}, float("-inf")
        >>> power = {"max_w": 10, "idle_w": 50, "sleep_w": 10, "slope": 2}
        >>> instance = Instance(
        ...     sites=[Site(id="donor", donor=True, **lobes), Site(id="relay", **lobes)],
        ...     radios=[Radio(id="a", site="donor", **power), Radio(id="b", site="relay", **power)],
        ...     ues=[UE(id="u", demand_mbps=25, **lobes)],
        ...     gain_db=[[off, -100, off], [off, off, -100]],
        ...     rates=[Rate(sinr_db=0, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[0],
        ... )
        >>> route(instance, {"a": 10, "b": 10}).parent
        {'relay': 'a', 'u': 'b'}
    """
    check_objective(objective)
    return routed(instance, to_arrays(instance, Plan(power_w))[0], objective)


def routed(instance: Instance, power_w: np.ndarray, objective: Objective = "energy") -> Plan:
    """Return the plan that `route` gives for the array `power_w[r]` in W, without its checks."""
    power_w = np.array(power_w, float)
    parent = route_powers(instance.arrays, power_w, objective == "energy")
    return from_arrays(instance, power_w, parent)
