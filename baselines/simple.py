"""The two baselines that make no search over powers."""

import numpy as np

from iabgym.baselines.run import Run
from iabgym.coverage import interference_free_rates
from iabgym.plan import Plan, from_arrays, pruned, without_idle_radios
from iabgym.routing import routed


def all_on(run: Run) -> Plan:
    """Every radio at full power, and the router's tree."""
    return routed(run.instance, run.instance.levels_w[:, -1], run.objective)


def greedy(run: Run) -> Plan:
    """The paper's baseline: a tree by gain from the donors down, its radios at full power.

    Sites join one at a time over the strongest link from a site that has joined. Each UE then
    takes its strongest radio. Neither load nor interference is looked at. Sharing airtime for
    the max-min rate is what `score` does with any tree.
    """
    instance = run.instance
    net, full_w, sites = instance.arrays, instance.levels_w[:, -1], len(instance.sites)
    gain = np.where(interference_free_rates(net, full_w) > 0, net.gain, 0.0)
    parent = np.full(len(gain), -1)
    joined = net.donor.copy()
    while (offers := gain[:sites] * joined[net.site] * ~joined[:, None]).any():
        site, radio = np.unravel_index(offers.argmax(), offers.shape)
        parent[site], joined[site] = radio, True
    offers = gain[sites:] * joined[net.site]
    parent[sites:] = np.where(offers.any(axis=1), offers.argmax(axis=1), -1)
    return without_idle_radios(from_arrays(instance, full_w, pruned(instance, parent)))
