"""The router, a heuristic that chooses the routing tree for given transmit powers.

The powers fix every link's rate, so only the parents are left to choose:

    energy:      minimise the sum of price(r) * airtime(r), with every occupancy(r) at most 1
    throughput:  minimise the greatest occupancy(r) when every UE has a load of 1

Here `price(r)` is the watts that radio `r` draws for sending. Without the limit on occupancy, the
energy is a sum over the UEs of demand times path length, where a link's length is `price / rate`.
The shortest-path tree (Dijkstra, 1959) is therefore optimal whenever it overloads no radio.

Otherwise it is improved by rip-up and reroute, as is the tree of least airtime for throughput. In a
*sweep*, each receiver in turn moves to the parent that adds least to

    the sum of price(r) * airtime(r) + weight(r) * penalty(occupancy(r))

where the penalty is `max(x - 1, 0)` to end an overload, or `x^8` to balance the load. The weight of
an overloaded radio rises from one sweep to the next, until its receivers find room elsewhere, much
as in negotiated-congestion routing (McMurchie and Ebeling, 1995).

A stage that fails is not cut short: its best tree decides which UEs are dropped, and a better one
can turn up in its very last sweep.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels import tree as t
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import Network, is_donor
from iabgym.kernels.physics import (
    FULL,
    add_received,
    interference_at,
    least_signal_w,
    rate_at,
    sending_w,
    sinr,
)
from iabgym.kernels.tree import HINGE, STEEP, TIE

ROUNDS = 32  # sweeps that the environments' router spends on balancing

_WALL = 1e12  # a weight that no saving outbids
_ROUNDS_IF_MISSED = 2  # the max-min rate is 0 anyway
_RELIEF_SHARE, _TRIAL_SHARE = 4, 8  # overload mostly ends within these fractions of the rounds
_HOPEFUL, _CLOSE = 1.5, 1.15  # greatest occupancies that earn all the rounds, and then more
_LAST_TRY = 4  # times the rounds
_BALANCE_GROWTH = 2.0  # of the bottleneck's weight, in a round
_RELIEF_WEIGHT, _RELIEF_GROWTH = 2.0, 4.0  # W for a unit of overload, and its growth in a round
_SAVING_SWEEPS = 4


class Tree(NamedTuple):
    """The router's workspace: a routing tree, each receiver's usable links, and scratch arrays.

    The first seven arrays are described in `kernels.tree`. All may be longer than the network
    needs, so one workspace serves hours with different numbers of UEs.
    """

    parent: np.ndarray
    time: np.ndarray
    load: np.ndarray
    airtime: np.ndarray
    occupancy: np.ndarray
    price: np.ndarray
    weight: np.ndarray
    links: np.ndarray  # [v], the number of usable links into the receiver
    radio: np.ndarray  # [v, link], the radio that sends on the link
    link_time: np.ndarray  # [v, link], 1 / its rate in Mbps
    distance: np.ndarray  # [v], from a donor in the last shortest-path tree; inf if out of reach
    settled: np.ndarray  # [v], in Dijkstra's algorithm
    kept: np.ndarray  # [v], a remembered parent
    received_w: np.ndarray  # [r], scratch
    awake: np.ndarray  # [r], scratch


@compiled
def new_tree(receivers: int, radios: int) -> Tree:
    """Allocate a workspace for networks with up to this many receivers and radios."""
    whole, real = np.zeros((4, receivers), np.int64), np.zeros((3, receivers))
    by_radio, awake = np.zeros((5, radios)), np.empty(radios, np.uint32)
    tree = whole[0], real[0], real[1], by_radio[0], by_radio[1], by_radio[2], by_radio[3]
    links = whole[1], np.empty((receivers, radios), np.uint32), np.empty((receivers, radios))
    fields = tree + links + (real[2], whole[2], whole[3], by_radio[4], awake)
    return Tree(*fields)


@compiled
def route_powers(net: Network, power_w: np.ndarray, energy: bool) -> np.ndarray:
    """Return `parent[v]`, the radio that serves each receiver or -1, as `route` chooses it.

    Args:
        net: The network.
        power_w: `[r]`, each radio's transmit power in W, which is 0 if it sleeps.
        energy: Whether the objective is energy, and not throughput.
    """
    tree = new_tree(len(net.gain), len(power_w))
    route(net, power_w, energy, tree, ROUNDS)
    return tree.parent


@kernel
def route(net: Network, power_w: np.ndarray, energy: bool, tree: Tree, rounds: int) -> None:
    """Choose a routing tree for the given powers, and write it to `tree.parent`.

    A site with no UE behind it gets no parent, nor does a UE that is out of reach or does not fit.

    Args:
        net: The network.
        power_w: `[r]`, each radio's transmit power in W, which is 0 if it sleeps.
        energy: If true, meet the demands with little energy. If false, raise the max-min rate.
        tree: A workspace from `new_tree`, which is overwritten.
        rounds: The number of sweeps for balancing the load, which also scales the other stages.
    """
    find_links(net, power_w, tree)
    if energy:
        _route_energy(net, power_w, tree, rounds)
    else:
        _set_loads(net, tree, False)
        _set_costs(net, tree, 1.0, 1.0)
        missed = shortest_path_tree(net, tree, False)
        _balance(net, tree, False, _ROUNDS_IF_MISSED if missed else rounds, 0.0)
    t.mark_used(net, tree.parent, len(net.gain), tree.settled)
    for s in range(len(net.donor)):
        if not tree.settled[s]:
            tree.parent[s] = -1


@kernel
def find_links(net: Network, power_w: np.ndarray, tree: Tree) -> None:
    """List in `tree` the radios that reach each receiver at a rate above 0, given `power_w[r]`.

    This fills `tree.links`, `tree.radio` and `tree.link_time`. A donor has no inbound links.
    """
    awake = 0
    for r in range(len(power_w)):
        tree.awake[awake] = r
        awake += power_w[r] > 0
    for v in range(len(net.gain)):
        tree.links[v] = 0
        if is_donor(net, v):
            continue
        strongest_w, rest_w = 0.0, 0.0
        for i in range(awake):
            tree.received_w[i] = signal_w = power_w[tree.awake[i]] * net.gain[v, tree.awake[i]]
            strongest_w, rest_w = add_received(strongest_w, rest_w, signal_w)
        main, side, found = net.main[v], net.side[v], 0
        weakest_w = least_signal_w(net.threshold[0], rest_w, net.noise_w, main, side)
        for i in range(awake):
            tree.radio[v, found] = i
            found += tree.received_w[i] >= weakest_w
        links = 0
        for link in range(found):
            r, signal_w = tree.awake[tree.radio[v, link]], tree.received_w[tree.radio[v, link]]
            others_w = interference_at(strongest_w, rest_w, signal_w)
            rate = rate_at(net, sinr(signal_w, others_w, net.noise_w, main, side))
            tree.radio[v, links], tree.link_time[v, links] = r, 1 / rate
            links += (rate > 0) & (net.site[r] != v)
        tree.links[v] = links


@inline
def _attach_nearest(net: Network, tree: Tree, v: int, keep: bool) -> None:
    """Give receiver `v` the parent at a settled site that makes its path from a donor cheapest.

    With `keep`, the parent in `tree.kept` comes first if its link works and its site is settled.
    """
    best, choice = np.inf, -1
    for link in range(tree.links[v]):
        r = tree.radio[v, link]
        above = tree.distance[net.site[r]] if tree.settled[net.site[r]] else np.inf
        distance = above + tree.price[r] * tree.link_time[v, link]
        if keep and r == tree.kept[v] and above < np.inf:
            best, choice = above, link
            break
        if distance < best:
            best, choice = distance, link
    tree.distance[v], tree.parent[v] = best, -1
    if choice >= 0:
        tree.parent[v], tree.time[v] = tree.radio[v, choice], tree.link_time[v, choice]


@kernel
def shortest_path_tree(net: Network, tree: Tree, keep: bool) -> int:
    """Build the shortest-path tree with Dijkstra's algorithm, and recount its loads.

    A link's length is its radio's price times the airtime that it takes for a unit of load.

    Args:
        net: The network.
        tree: A workspace with its links, its prices and the UEs' loads filled in.
        keep: Whether the parents in `tree.kept` stay wherever their links still work.

    Returns:
        The number of UEs that no path from a donor reaches.
    """
    sites = len(net.donor)
    for s in range(sites):
        tree.settled[s], tree.distance[s], tree.parent[s] = net.donor[s], 0.0, -1
    while True:
        nearest, least = -1, np.inf
        for s in range(sites):
            if not tree.settled[s]:
                _attach_nearest(net, tree, s, keep)
                if tree.distance[s] < least:
                    nearest, least = s, tree.distance[s]
        if nearest < 0:
            break
        tree.settled[nearest] = True
    missed = 0
    for u in range(sites, len(net.gain)):
        _attach_nearest(net, tree, u, keep)
        missed += tree.parent[u] < 0
    t.recount(net, tree, len(net.gain))
    return missed


@inline
def _reattach(net: Network, tree: Tree, v: int, typical: float, shape: int) -> bool:
    """Move receiver `v` and its subtree to the cheapest parent; return whether it moved."""
    load, old = t.trial_load(tree, v, typical), tree.parent[v]
    best = t.lift(net, tree, v, load, shape)
    for link in range(tree.links[v]):
        r, time = tree.radio[v, link], tree.link_time[v, link]
        if r == old:
            continue
        cost = t.path_cost(net, tree, v, r, time, load, shape, best)
        if cost < best:
            best, tree.parent[v], tree.time[v] = cost, r, time
    t.push(net, tree, v, tree.load[v])
    return tree.parent[v] != old


@kernel
def _sweep(net: Network, tree: Tree, typical: float, shape: int, above: float) -> int:
    """Reattach the sites and then the UEs, one at a time; return how many of them moved.

    A UE is passed over if the greatest occupancy on its path is less than `above`. `typical` is a
    UE's mean load, and `shape` is that of the penalty on occupancy: `HINGE` or `STEEP`.
    """
    moves = 0
    for v in range(len(net.gain)):
        if tree.links[v] < 2 or tree.parent[v] < 0:
            continue
        if v < len(net.donor) or above <= 0 or t.path_bottleneck(net, tree, v) >= above:
            moves += _reattach(net, tree, v, typical, shape)
    return moves


@kernel
def _set_loads(net: Network, tree: Tree, by_demand: bool) -> float:
    """Set each UE's load to its demand in Mbps, or to 1; return the UEs' mean load."""
    sites, total = len(net.donor), 0.0
    for u in range(sites, len(net.gain)):
        tree.load[u] = net.demand[u] if by_demand else 1.0
        total += tree.load[u]
    return total / max(len(net.gain) - sites, 1)


@inline
def _set_costs(net: Network, tree: Tree, price: float, weight: float) -> None:
    """Give all radios the same price of airtime, and the same weight on their penalties."""
    for r in range(len(net.site)):
        tree.price[r], tree.weight[r] = price, weight


@inline
def price_by_energy(net: Network, power_w: np.ndarray, tree: Tree, weight: float) -> None:
    """Price each radio's airtime at the watts that it draws for sending at `power_w[r]`.

    Every radio's penalty on occupancy gets the same `weight`.
    """
    for r in range(len(power_w)):
        tree.price[r], tree.weight[r] = sending_w(net, r, power_w[r]) + t.LEAST_PRICE, weight


@inline
def _remember(net: Network, tree: Tree) -> None:
    """Copy the present parents to `tree.kept`, from where `shortest_path_tree` restores them."""
    for v in range(len(net.gain)):
        tree.kept[v] = tree.parent[v]


@kernel
def _balance(net: Network, tree: Tree, by_demand: bool, rounds: int, enough: float) -> float:
    """Lower the greatest occupancy of any radio by local search, and return the least found.

    Each of up to `rounds` sweeps lowers a weighted sum of the occupancies' 8th powers, and the
    bottlenecks' weights grow between sweeps. The search stops early at an occupancy of `enough`,
    and leaves the best tree that it saw. `by_demand` is as in `_set_loads`.
    """
    best = t.max_occupancy(net, tree)
    if best <= 0:
        return best
    # No tree beats the slowest UE alone on its best link.
    for u in range(len(net.donor), len(net.gain)):
        if tree.parent[u] >= 0:
            quickest = np.inf
            for link in range(tree.links[u]):
                quickest = min(quickest, tree.link_time[u, link])
            enough = max(enough, quickest * tree.load[u] * FULL)
    _remember(net, tree)
    _set_costs(net, tree, 0.0, 1.0)
    typical = _set_loads(net, tree, by_demand)
    for turn in range(rounds):
        if best <= enough:
            break
        _sweep(net, tree, typical, STEEP, 0.0)
        most = t.max_occupancy(net, tree)
        if most < best * (1 - TIE):
            best = most
            _remember(net, tree)
        for r in range(len(net.site)):
            if turn > 0 and tree.occupancy[r] >= best * (1 - TIE):
                tree.weight[r] *= _BALANCE_GROWTH
    _set_costs(net, tree, 1.0, 1.0)
    shortest_path_tree(net, tree, True)
    return best


@kernel
def _route_energy(net: Network, power_w: np.ndarray, tree: Tree, rounds: int) -> None:
    """Find a tree that meets the demands with little energy, dropping UEs that do not fit.

    If the cheapest paths overload a radio, it tries `_relieve`, which keeps energy low, and then
    `_balance`, which ignores energy. The closer the load comes to fitting, the longer it tries.
    """
    typical = _set_loads(net, tree, True)
    price_by_energy(net, power_w, tree, 0.0)
    shortest_path_tree(net, tree, False)
    if t.max_occupancy(net, tree) <= FULL:
        return  # cheapest paths that fit are the optimum
    if not _relieve(net, power_w, tree, typical, rounds // _RELIEF_SHARE):
        _set_costs(net, tree, 1.0, 1.0)
        shortest_path_tree(net, tree, False)
        most = _balance(net, tree, True, rounds // _TRIAL_SHARE, FULL)
        if FULL < most < _HOPEFUL:
            most = _balance(net, tree, True, rounds, FULL)
        if FULL < most < _CLOSE:
            if _relieve(net, power_w, tree, typical, rounds):
                return
            most = _balance(net, tree, True, _LAST_TRY * rounds, FULL)
        if most > FULL:
            _shed(net, tree, typical)
        _economise(net, power_w, tree, typical)


@kernel
def _relieve(net: Network, power_w: np.ndarray, tree: Tree, typical: float, rounds: int) -> bool:
    """Move receivers off overloaded radios at a small rise in energy; return whether all now fit.

    An overloaded radio's weight grows after each of up to `rounds` sweeps. If the overload ends,
    `_economise` then wins back what energy it can.
    """
    price_by_energy(net, power_w, tree, _RELIEF_WEIGHT)
    for _ in range(rounds):
        _sweep(net, tree, typical, HINGE, FULL)
        if t.max_occupancy(net, tree) <= FULL:
            _economise(net, power_w, tree, typical)
            return True
        for r in range(len(power_w)):
            if tree.occupancy[r] > FULL:
                tree.weight[r] *= _RELIEF_GROWTH
    return False


@kernel
def _economise(net: Network, power_w: np.ndarray, tree: Tree, typical: float) -> None:
    """Lower the tree's energy by moves that overload no radio."""
    price_by_energy(net, power_w, tree, _WALL)
    for _ in range(_SAVING_SWEEPS):
        if not _sweep(net, tree, typical, HINGE, 0.0):
            break


@kernel
def _shed(net: Network, tree: Tree, typical: float) -> None:
    """Drop the UEs that weigh most on overloaded radios, then take back all that fit."""
    sites, receivers = len(net.donor), len(net.gain)
    for u in range(sites, receivers):
        v, burden = u, 0.0
        while tree.parent[v] >= 0:
            if t.link_bottleneck(net, tree, v) > FULL:
                burden += tree.load[u] * tree.time[v]
            v = net.site[tree.parent[v]]
        tree.distance[u] = burden
    dropped = 0
    while t.max_occupancy(net, tree) > FULL:
        worst = sites
        for u in range(sites, receivers):
            if tree.distance[u] > tree.distance[worst]:
                worst = u
        tree.distance[worst] = -1.0
        if t.path_bottleneck(net, tree, worst) > FULL:
            t.detach(net, tree, worst)
            tree.kept[dropped] = worst
            dropped += 1
    t.recount(net, tree, receivers)

    for shape in (STEEP, HINGE):
        if shape == HINGE:  # quickest paths free airtime that balancing has spent
            _set_costs(net, tree, 1.0, _WALL)
            _sweep(net, tree, typical, HINGE, 0.0)
        else:
            _set_costs(net, tree, 0.0, 1.0)
        for i in range(dropped - 1, -1, -1):
            u = tree.kept[i]
            if tree.parent[u] < 0:
                _reattach(net, tree, u, typical, shape)
                if t.path_bottleneck(net, tree, u) > FULL:
                    t.detach(net, tree, u)
