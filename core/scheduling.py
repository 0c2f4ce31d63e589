"""A plan's TDMA schedule, by list scheduling from the donors down."""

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

    An interval is a pair `(start, end)` within a frame from 0 to 1. A radio serves one link at a
    time, and the radios of a half-duplex site are silent during its inbound link. A link gets the
    time that its demand needs or, for `throughput`, the time that the max-min rate needs. A link
    without traffic has no intervals.

    Raises:
        InputError: A radio's occupancy is above 1, or the plan is not one of this instance.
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
    """Remove this much from the front of `free`, and return it."""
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
    edges = [0.0, *(edge for interval in intervals for edge in interval), 1.0]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]
