"""The two baselines that make no search over powers."""

import numpy as np

from iabgym.baselines.run import Run
from iabgym.kernels.physics import least_signal_w
from iabgym.plan import Plan, from_arrays, pruned, without_idle_radios
from iabgym.routing import routed


def all_on(run: Run) -> Plan:
    """Return the plan with every radio at full power, and the router's tree."""
    return routed(run.instance, run.instance.levels_w[:, -1], run.objective)


def greedy(run: Run) -> Plan:
    """Return the paper's baseline: a tree by gain from the donors down, at full power.

    Sites join one at a time over the strongest link from a site that has joined. Each UE then
    takes its strongest radio. Neither load nor interference is looked at. Sharing airtime for
    the max-min rate is what `score` does with any tree.
    """
    instance = run.instance
    net, full_w, sites = instance.arrays, instance.levels_w[:, -1], len(instance.sites)
    weakest_w = least_signal_w(net.threshold[0], 0, net.noise_w, net.main, net.side)
    backhaul = net.gain[:sites] * (net.gain[:sites] * full_w >= weakest_w[:sites, None])
    parent, joined = np.full(len(net.gain), -1), net.donor.copy()
    strongest = (backhaul * joined[net.site]).max(axis=1)
    while (offers := strongest * ~joined).any():  # Prim's algorithm
        site = offers.argmax()
        parent[site], joined[site] = (backhaul[site] * joined[net.site]).argmax(), True
        strongest = np.maximum(strongest, backhaul[:, net.site == site].max(axis=1, initial=0))
    online_w = full_w * joined[net.site]
    for u, r in enumerate(net.gain[sites:].argmax(axis=1).tolist(), sites):
        if net.gain[u, r] * online_w[r] < weakest_w[u]:  # the strongest of all is of no use
            offers = net.gain[u] * (net.gain[u] * online_w >= weakest_w[u])
            r = offers.argmax() if offers.any() else -1
        parent[u] = r
    return without_idle_radios(from_arrays(instance, full_w, pruned(instance, parent)))
