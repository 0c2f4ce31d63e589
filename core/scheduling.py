"""A plan's TDMA schedule, by list scheduling from the donors down.

The link into receiver `v` needs the share `load(v) / rate(v)` of a frame, and may be split into
several intervals. The links of one radio must not overlap each other, nor the inbound link of its
site if that is half duplex. So no schedule exists if a radio's occupancy, the sum of all those
shares, is above 1.

On a tree that condition is also enough. The sites are visited breadth first, and each link takes
the earliest time that its radio has free. A site's inbound link is thus fixed before any link of
its own radios, and each of them has all the rest of the frame for its airtime.
"""

import numpy as np

from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.kernels.physics import FULL, limits_of
from iabgym.plan import Plan, to_arrays
from iabgym.scoring import Objective, check_objective

Intervals = tuple[tuple[float, float], ...]

_ROUNDING = 1e-13  # of the frame


def schedule(
    instance: Instance, plan: Plan, objective: Objective = "energy"
) -> dict[str, Intervals]:
    """Return the plan's TDMA schedule: for each receiver, the intervals in which its link is on.

    A radio serves one link at a time, and the radios of a half-duplex site are silent during its
    inbound link.

    Args:
        instance: The network.
        plan: The powers and the routing tree.
        objective: "energy" gives each link the time that its demand needs, and "throughput" the
            time that the max-min rate needs.

    Returns:
        The intervals by id, for each receiver that has a parent. An interval is a pair
        `(start, end)` within a frame from 0 to 1. A link without traffic has none.

    Raises:
        InputError: The plan does not fit the instance, the objective is unknown or, for energy, a
            radio's occupancy is above 1.

    Example:
        Two UEs ask for 25 Mbps each of a radio whose links carry 100 Mbps:

        >>> from iabgym import UE, Instance, Plan, Radio, Rate, Site, schedule
        >>> instance = Instance(
        ...     sites=[Site(id="s", donor=True, main_dbi=0, side_dbi=0)],
        ...     radios=[Radio(id="r", site="s", max_w=10, idle_w=50, sleep_w=10, slope=2)],
        ...     ues=[UE(id=name, demand_mbps=25, main_dbi=0, side_dbi=0) for name in "uv"],
        ...     gain_db=[[float("-inf"), -100, -100]],
        ...     rates=[Rate(sinr_db=0, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[0],
        ... )
        >>> schedule(instance, Plan(power_w={"r": 10}, parent={"u": "r", "v": "r"}))
        {'u': ((0.0, 0.25),), 'v': ((0.25, 0.5),)}
    """
    check_objective(objective)
    net, (power_w, parent) = instance.arrays, to_arrays(instance, plan)
    out = evaluate_plan(net, power_w, parent)
    load = out.load if objective == "energy" else out.behind / (out.occupancy_per_mbps.max() or 1)
    if objective == "energy" and out.occupancy.max() > FULL:
        r = int((out.occupancy * (out.airtime > 0)).argmax())
        cause = f"it sends for {out.airtime[r]:.6g} of it"
        if listening := out.occupancy[r] - out.airtime[r]:
            cause += f", and its site receives for {listening:.6g}"
        raise InputError(f"radio {instance.radios[r].id!r} does not fit the frame: {cause}")
    free = [[(0.0, 1.0)] for _ in instance.radios]
    given: dict[int, Intervals] = dict.fromkeys(np.flatnonzero(parent >= 0).tolist(), ())
    sites = np.flatnonzero(net.donor).tolist()
    for site in sites:  # it grows as the tree is walked
        for v in np.flatnonzero((load > 0) & (net.site[parent] == site)).tolist():
            r, *silenced = limits_of(net, v, parent[v])
            given[v] = _take(free[r], float(load[v] / out.rate[v]))
            for q in silenced:  # it has no link yet, as its site is reached only now
                free[q] = _gaps(given[v])
            sites += [v] * (v < len(net.donor))
    return {instance.receivers[v].id: intervals for v, intervals in given.items()}


def _take(free: list[tuple[float, float]], share: float) -> Intervals:
    """Remove a `share` of the frame from the earliest `free` intervals, and return those taken."""
    taken: list[tuple[float, float]] = []
    while free and share > _ROUNDING * bool(taken):
        start, end = free.pop(0)
        if (stop := min(start + share, end)) < end:
            free.insert(0, (stop, end))
        if stop > start:
            taken.append((start, stop))
        share = share - (end - start) if stop == end else 0
    return tuple(taken)


def _gaps(intervals: Intervals) -> list[tuple[float, float]]:
    """Return the parts of the frame that these sorted intervals leave free."""
    edges = [0.0, *(edge for interval in intervals for edge in interval), 1.0]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]
