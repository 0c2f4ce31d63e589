"""Minimum power control: the least continuous powers at which a tree keeps its rates."""

import numpy as np

from iabgym.coverage import max_powers_w
from iabgym.instance import Instance
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.kernels.physics import FULL, least_signal_w
from iabgym.plan import Plan, from_arrays, pruned, to_arrays


def least_powers(instance: Instance, parent: np.ndarray, rate: np.ndarray) -> np.ndarray | None:
    """The least watts that give each receiver `v` `rate[v]` from `parent[v]`; None if none do.

    Each radio must satisfy its neediest link. With those links fixed the conditions are linear,
    so solve them, look for needier links, and repeat. Powers only rise, to the least solution.
    """
    net, max_w = instance.arrays, max_powers_w(instance)
    power_w = np.zeros(len(max_w))
    v = np.flatnonzero(rate > 0)
    if not len(v):
        return power_w
    r, link = parent[v], np.arange(len(v))
    # Without the tolerance, which is left to absorb rounding.
    threshold = net.threshold[np.searchsorted(net.mbps, rate[v]) - 1] * (1 + 5e-10)
    # The signal that a link needs is linear in the noise and in each radio's power.
    lobes = net.main[v], net.side[v]
    floor_w = least_signal_w(threshold, 0, net.noise_w, *lobes) / net.gain[v, r]
    coupling = (least_signal_w(threshold, 1, 0, *lobes) / net.gain[v, r])[:, None] * net.gain[v]
    coupling[link, r] = 0
    radios = np.unique(r)
    for _ in range(100):
        need_w = floor_w + coupling @ power_w
        if (need_w <= power_w[r] * (1 + 1e-10)).all():
            return np.minimum(power_w, max_w)
        neediest = np.where(r == radios[:, None], need_w, -1).argmax(axis=1)
        system = np.eye(len(radios)) - coupling[neediest][:, radios]
        try:
            power_w[radios] = np.linalg.solve(system, floor_w[neediest])
        except np.linalg.LinAlgError:
            return None
        for _ in range(3):  # watts span many orders of size; this refines the small ones
            power_w[radios] = floor_w[neediest] + coupling[neediest] @ power_w
        if (power_w[radios] <= 0).any() or (power_w > max_w * FULL).any():
            return None
    return None


def lower_powers(instance: Instance, plan: Plan) -> Plan:
    """The plan with each power the least that keeps the rates of the links in use."""
    net = instance.arrays
    power_w, parent = to_arrays(instance, plan)
    out = evaluate_plan(net, power_w, parent)
    parent[len(net.donor) :][~out.connected[len(net.donor) :]] = -1
    parent[np.flatnonzero(net.donor)] = -1
    parent = pruned(instance, parent)
    lowered_w = least_powers(instance, parent, out.rate * (parent >= 0))
    return plan if lowered_w is None else from_arrays(instance, lowered_w, parent)
