"""The backhaul of the fluid model: each site's cheapest path to a donor, and its second parent.

Sites hear each other from afar, so any change of power bears on all of them. Few links survive the
interference, though, and only sites with a radio awake carry traffic. The work of a move is
therefore kept to the links that lead to such a site and meet the lowest threshold.
"""

import numpy as np

from iabgym.baselines.ahead.costs.fluid import NO_LINK, Fluid
from iabgym.baselines.ahead.costs.routed_cost import EVEN
from iabgym.kernels import physics
from iabgym.kernels.jit import inline, kernel, unsigned
from iabgym.kernels.tree import LEAST_PRICE


@inline
def _list_hearers(fluid: Fluid, r: int, sites: np.ndarray) -> int:
    """List the `sites` at which radio `r` meets the lowest threshold, and return their number."""
    heard, received, count = fluid.paths.heard, fluid.paths.received, unsigned(0)
    watts, snr, lowest = fluid.trial.power_w[r], fluid.site_snr[r], fluid.net.threshold[0]
    for s in sites:
        signal, heard[count] = watts * snr[s], s
        least = physics.least_signal_w(lowest, received[s] - signal, 1.0, 1.0, fluid.site_side[s])
        count += unsigned(signal >= least)
    return count


@inline
def _link_time(fluid: Fluid, r: int, s: int) -> float:
    """Return the airtime for each Mbps from radio `r` to site `s` in the trial, or `NO_LINK`."""
    signal = fluid.trial.power_w[r] * fluid.site_snr[r, s]
    others = max(fluid.paths.received[s] - signal, 0.0)
    sinr = physics.sinr(signal, others, 1.0, 1.0, fluid.site_side[s])
    time: float = fluid.time_by_bucket[physics.bucket_of(fluid.table, sinr)]
    return time


@inline
def _offer(fluid: Fluid, r: int, sites: np.ndarray) -> None:
    """Make radio `r` the parent of those of the `sites` to which it gives a cheaper path."""
    trial = fluid.trial
    for s in fluid.paths.heard[: _list_hearers(fluid, r, sites)]:
        time = _link_time(fluid, r, s)
        offer = trial.above[r] + trial.price[r] * time
        if (offer < trial.distance[s]) & (time < NO_LINK):
            trial.distance[s], trial.parent[s], trial.time[s] = offer, r, time


@kernel
def find_paths(fluid: Fluid, power_w: np.ndarray) -> None:
    """Fill `fluid.trial` for these powers, by Dijkstra's algorithm.

    It covers the sites that have a radio awake, at these powers or at the accepted ones.
    """
    net, trial, paths = fluid.net, fluid.trial, fluid.paths
    distance, waiting, received = trial.distance, paths.sites, paths.received
    for s in range(len(distance)):
        received[s], trial.parent[s], paths.first_radio[s], paths.covered[s] = 0.0, -1, -1, False
        distance[s] = 0.0 if net.donor[s] else np.inf
    for r in range(len(power_w)):
        trial.power_w[r] = watts = power_w[r] if fluid.works[r] > EVEN else 0.0
        trial.price[r] = physics.sending_w(net, r, watts) + LEAST_PRICE
        trial.above[r], trial.serves[r] = 0.0, False
        if watts > 0:
            snr = fluid.site_snr[r]
            for s in range(len(received)):
                received[s] += watts * snr[s]
    for r in range(len(power_w) - 1, -1, -1):
        if trial.power_w[r] > 0:
            paths.next_radio[r], paths.first_radio[net.site[r]] = paths.first_radio[net.site[r]], r
        paths.covered[net.site[r]] |= (trial.power_w[r] > 0) | fluid.backhaul.serves[r]
    left, settled = 0, 0
    for s in range(len(distance)):
        waiting[left], left = s, left + paths.covered[s]
    while left:
        nearest, least = 0, np.inf
        for k in range(left):
            if distance[waiting[k]] < least:
                nearest, least = k, distance[waiting[k]]
        if least == np.inf:
            break
        s, left = waiting[nearest], left - 1
        for k in range(nearest, left):
            waiting[k] = waiting[k + 1]
        r = paths.first_radio[s]
        trial.order[settled], settled = s, settled + (r >= 0)
        while r >= 0:
            trial.above[r], trial.serves[r] = least, True
            _offer(fluid, r, waiting[:left])
            r = paths.next_radio[r]
    trial.order[settled] = -1


@kernel
def find_other_paths(fluid: Fluid) -> None:
    """Add to `fluid.trial` the paths to the sites that `find_paths` did not cover."""
    paths, count = fluid.paths, 0
    for s in range(len(paths.covered)):
        paths.sites[count], count = s, count + (not paths.covered[s])
    for r in range(len(fluid.works)):
        if fluid.trial.serves[r]:
            _offer(fluid, r, paths.sites[:count])


@kernel
def find_second_parents(fluid: Fluid, serving: np.ndarray) -> None:
    """Find the next cheapest parent of each relay that serves, whose path avoids the first parent.

    It is one of the radios `serving`, or -1, and goes to `fluid.paths.second`.
    """
    trial, paths, site, count = fluid.trial, fluid.paths, fluid.net.site, 0
    for s in trial.order:
        if s < 0:
            break
        paths.second[s], paths.second_distance[s] = -1, np.inf
        paths.sites[count], count = s, count + (trial.parent[s] >= 0)
    for r in serving:
        for s in paths.heard[: _list_hearers(fluid, r, paths.sites[:count])]:
            time = _link_time(fluid, r, s)
            offer = trial.above[r] + trial.price[r] * time
            if (offer < paths.second_distance[s]) & (time < NO_LINK):
                above = r
                while above >= 0 and above != trial.parent[s]:
                    above = trial.parent[site[above]]
                if above < 0:
                    paths.second[s], paths.second_distance[s], paths.second_time[s] = r, offer, time
