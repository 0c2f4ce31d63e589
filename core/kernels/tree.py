"""Moves on a routing tree that keep its loads up to date, for the router and the local search.

A `net` has the `site`, `donor` and `limits` of a `Network`. A `tree` has these arrays, by receiver
`v` (the sites and then the UEs) or by radio `r`:

    parent     [v], the radio that serves it, or -1 for none
    time       [v], the share of the frame that the link from the parent takes for a unit of load
    load       [v], what a UE asks for, or what flows through a site
    airtime    [r], the share of the frame in which it sends
    occupancy  [r], its airtime, plus the share in which its half-duplex site receives
    price      [r], what a unit of airtime costs
    weight     [r], the factor on the penalty of its occupancy
"""

from typing import Any

import numpy as np

from iabgym.kernels.jit import formula, inline
from iabgym.kernels.physics import occupy

# The shapes of a penalty on occupancy.
HINGE = 0  # the part above 1, for meeting demands
STEEP = 1  # the 8th power, a smooth stand-in for the maximum

TIE = 1e-9  # relative
LEAST_PRICE = 1e-9  # so that a radio that sends for free still prefers quick links


@inline
def add_share(net: Any, tree: Any, v: int, share: float) -> None:
    """Add a `share` of the frame to the airtime and occupancies of the link into `v`."""
    r = np.uint32(tree.parent[v])  # unsigned indices need no check for wrapping round
    tree.airtime[r] += share
    occupy(net, v, r, share, tree.occupancy)  # type: ignore[arg-type]


@inline
def push(net: Any, tree: Any, v: Any, load: float) -> None:
    """Add `load`, which may be negative, to every link on the path from `v` towards its donor."""
    while tree.parent[v] >= 0:
        add_share(net, tree, v, load * tree.time[v])
        v = np.uint32(net.site[np.uint32(tree.parent[v])])
        tree.load[v] += load


@inline
def detach(net: Any, tree: Any, v: int) -> None:
    """Take receiver `v`'s load off its path, and leave it without a parent."""
    push(net, tree, v, -tree.load[v])
    tree.parent[v] = -1


@inline
def recount(net: Any, tree: Any, receivers: int) -> None:
    """Compute airtimes, occupancies and the sites' loads anew from the parents and UEs' loads.

    `receivers` is the number of sites and UEs in use, since the arrays may be longer.
    """
    for r in range(len(net.site)):
        tree.airtime[r] = tree.occupancy[r] = 0.0
    for s in range(len(net.donor)):
        tree.load[s] = 0.0
    for u in range(len(net.donor), receivers):
        push(net, tree, u, tree.load[u])


@inline
def max_occupancy(net: Any, tree: Any) -> float:
    """Return the greatest occupancy of any radio, which is overloaded above 1."""
    most = 0.0
    for r in range(len(net.site)):
        most = max(most, tree.occupancy[r])
    return most


@inline
def link_bottleneck(net: Any, tree: Any, v: int) -> float:
    """Return the greatest occupancy among the radios whose time the link into `v` takes."""
    most = tree.occupancy[tree.parent[v]]
    if v < len(net.limits):
        for k in range(net.limits.shape[1]):
            if net.limits[v, k] >= 0:
                most = max(most, tree.occupancy[net.limits[v, k]])
    return most


@inline
def path_bottleneck(net: Any, tree: Any, v: int) -> float:
    """Return the greatest occupancy on the path from `v` to its donor, or 0 without a parent."""
    most = 0.0
    while tree.parent[v] >= 0:
        most = max(most, link_bottleneck(net, tree, v))
        v = net.site[tree.parent[v]]
    return most


@inline
def _added_penalty(before: float, share: float, shape: int) -> float:
    """Return how much a penalty of this shape rises when `share` is added to an occupancy."""
    if shape == HINGE:
        return max(before + share - max(before, 1.0), 0.0)
    after = before + share
    after, before = after * after, before * before
    after, before = after * after, before * before
    return after * after - before * before


@inline
def path_cost(
    net: Any, tree: Any, v: Any, r: Any, time: float, load: float, shape: int, limit: float
) -> float:
    """Return the added cost of sending a load to a receiver through a candidate parent.

    The cost is the price of the airtime plus the weighted rise in the penalties on occupancy,
    summed over the path to the donor.

    Args:
        net: The network.
        tree: The tree, with the receiver's load taken off by `lift`.
        v: The receiver.
        r: The candidate parent, a radio.
        time: The share of the frame that the link from `r` to `v` takes for a unit of load.
        load: The load to send, in the unit of `tree.load`.
        shape: The shape of the penalty, `HINGE` or `STEEP`.
        limit: The cost to beat. The sum is abandoned once it reaches this.

    Returns:
        The cost, or infinity if it reaches `limit`, or the path meets `v` or ends at no donor.
    """
    cost, receiver, r, below, below_share = 0.0, np.uint32(v), np.uint32(r), -1, 0.0
    while True:
        share = load * time
        penalty = _added_penalty(tree.occupancy[r], share, shape)
        cost += tree.price[r] * share + tree.weight[r] * penalty
        if receiver < len(net.limits):
            for k in range(net.limits.shape[1]):
                q = net.limits[receiver, k]
                if q >= 0:  # the link below may have drawn on the same limit
                    before = tree.occupancy[q] + (below_share if q == below else 0.0)
                    cost += tree.weight[q] * _added_penalty(before, share, shape)
        receiver, below, below_share = np.uint32(net.site[r]), r, share
        if not cost < limit or receiver == v:
            return np.inf
        if tree.parent[receiver] < 0:
            return cost if net.donor[receiver] else np.inf
        r, time = np.uint32(tree.parent[receiver]), tree.time[receiver]


@inline
def lift(net: Any, tree: Any, v: int, load: float, shape: int) -> float:
    """Take receiver `v`'s load off its path; return the cost that another path must beat.

    That is just under the `path_cost` of sending `load` on the present path, so that a tie moves
    nothing. The caller puts the load back with `push`, once it has chosen the parent.
    """
    push(net, tree, v, -tree.load[v])
    if tree.parent[v] < 0:
        return np.inf
    return path_cost(net, tree, v, tree.parent[v], tree.time[v], load, shape, np.inf) * (1 - TIE)


@inline
def trial_load(tree: Any, v: int, typical: float) -> float:
    """Return the load by which to compare parents for `v`: its own, or `typical` if it has none.

    A site with nothing behind it is thus placed as if it had one UE, ready for those to come.
    """
    return tree.load[v] if tree.load[v] > TIE * typical else typical


@formula
def mark_used(net: Any, parent: np.ndarray, receivers: int, used: np.ndarray) -> None:
    """Set `used[site]` to whether the path of any UE passes through that site or ends there."""
    for s in range(len(net.donor)):
        used[s] = False
    for v in range(len(net.donor), receivers):
        while parent[v] >= 0 and not used[net.site[parent[v]]]:
            v = net.site[parent[v]]
            used[v] = True
