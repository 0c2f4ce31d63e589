"""The two baselines that make no search over powers."""

import numpy as np

from iabgym.baselines.run import Run
from iabgym.coverage import usable_links
from iabgym.plan import Plan, from_arrays, pruned, without_idle_radios
from iabgym.routing import routed

_UES_AT_ONCE = 100  # whose gains fit the processor's cache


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
    usable = usable_links(net, full_w)
    parent, joined = np.full(len(usable), -1), net.donor.copy()
    backhaul = net.gain[:sites] * usable[:sites]
    strongest = (backhaul * joined[net.site]).max(axis=1)
    while (offers := strongest * ~joined).any():  # Prim's algorithm
        site = offers.argmax()
        parent[site], joined[site] = (backhaul[site] * joined[net.site]).argmax(), True
        strongest = np.maximum(strongest, backhaul[:, net.site == site].max(axis=1, initial=0))
    for first in range(sites, len(usable), _UES_AT_ONCE):
        ues = slice(first, first + _UES_AT_ONCE)
        offers = net.gain[ues] * (usable[ues] & joined[net.site])
        parent[ues] = np.where(offers.any(axis=1), offers.argmax(axis=1), -1)
    return without_idle_radios(from_arrays(instance, full_w, pruned(instance, parent)))
