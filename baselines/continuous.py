"""Minimum power control: the least continuous powers at which a tree keeps its rates.

A link l from radio r keeps its rate if the powers p satisfy

    p[r] >= floor[l] + sum over other radios q of coupling[l, q] * p[q],

where the floor comes from the noise, and the coupling from interference. Each radio must satisfy
its neediest link. The greatest of these right-hand sides is a standard interference function, so if
any powers satisfy all links, one solution is the least in every radio at once (Yates, 1995).

With each radio's neediest link fixed, the conditions are linear equations. So solve them, look for
needier links, and repeat. Powers only rise on the way to the least solution.
"""

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.kernels.physics import FULL, least_signal_w
from iabgym.links import max_powers_w
from iabgym.plan import Plan, from_arrays, pruned, to_arrays


def least_powers(instance: Instance, parent: np.ndarray, rate: np.ndarray) -> np.ndarray | None:
    """Return the least watts `[r]` that give each receiver its rate, or None if it finds none.

    Args:
        instance: The network. No power may pass its radio's `max_w`.
        parent: `[v]`, the radio that serves each receiver.
        rate: `[v]`, an entry of the rate table in Mbps, or 0 for a receiver that needs nothing.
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
    """Return the plan with the least powers that keep the rates of the links that carry UEs.

    If no such powers are found, the plan is returned unchanged.
    """
    net = instance.arrays
    power_w, parent = to_arrays(instance, plan)
    out = evaluate_plan(net, power_w, parent)
    parent[len(net.donor) :][~out.connected[len(net.donor) :]] = -1
    parent[np.flatnonzero(net.donor)] = -1
    parent = pruned(instance, parent)
    lowered_w = least_powers(instance, parent, out.rate * (parent >= 0))
    return plan if lowered_w is None else from_arrays(instance, lowered_w, parent)
