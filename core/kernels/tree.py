"""A routing tree under fixed powers, and the moves that searches make on it."""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import Network, is_donor, rate_at

# What a radio's airtime `a` costs in a move: price * a, plus weight times one of these.
HINGE = 0  # the part of a above 1
STEEP = 1  # a to the 8th power


class Tree(NamedTuple):
    """Usable links and a tree over them. Arrays may be longer than the network needs."""

    links: np.ndarray  # [v], how many radios v can hear
    radio: np.ndarray  # [v, link]
    link_time: np.ndarray  # [v, link], airtime for each Mbps
    parent: np.ndarray  # [v], -1 for none
    time: np.ndarray  # [v], link_time of the parent's link
    load: np.ndarray  # [v], what a UE asks for, or what flows through a site
    distance: np.ndarray  # [v], from a donor in the last `plant`; inf if out of reach
    settled: np.ndarray  # [v]
    kept: np.ndarray  # [v], a remembered parent
    airtime: np.ndarray  # [r]
    price: np.ndarray  # [r]
    weight: np.ndarray  # [r]
    heard: np.ndarray  # [r], scratch
    awake: np.ndarray  # [r], scratch


@compiled
def new_tree(receivers: int, radios: int) -> Tree:
    whole, real = np.zeros((4, receivers), np.int64), np.zeros((3, receivers))
    by_radio = np.zeros((4, radios))
    return Tree(
        whole[0],
        np.empty((receivers, radios), np.uint32),
        np.empty((receivers, radios)),
        whole[1],
        real[0],
        real[1],
        real[2],
        whole[2],
        whole[3],
        by_radio[0],
        by_radio[1],
        by_radio[2],
        by_radio[3],
        np.empty(radios, np.uint32),
    )


@kernel
def find_links(net: Network, power_w: np.ndarray, tree: Tree) -> None:
    """List, for each receiver, the radios that reach it with a rate above 0."""
    awake = 0
    for r in range(len(power_w)):
        tree.awake[awake] = r
        awake += power_w[r] > 0
    for v in range(len(net.gain)):
        tree.links[v] = 0
        if is_donor(net, v):
            continue
        loudest_w, rest_w = 0.0, 0.0  # kept apart, as the loudest can swamp the rest in a sum
        for i in range(awake):
            heard_w = power_w[tree.awake[i]] * net.gain[v, tree.awake[i]]
            tree.heard[i] = heard_w
            rest_w += min(heard_w, loudest_w)
            loudest_w = max(heard_w, loudest_w)
        main, side = net.main[v], net.side[v]
        faintest_w = net.threshold[0] * (net.noise_w + side * rest_w) / main
        found = 0
        for i in range(awake):
            tree.radio[v, found] = i
            found += tree.heard[i] >= faintest_w
        links = 0
        for link in range(found):
            r, heard_w = tree.awake[tree.radio[v, link]], tree.heard[tree.radio[v, link]]
            others_w = rest_w + (loudest_w - heard_w)
            rate = rate_at(net, heard_w * main / (net.noise_w + side * others_w))
            tree.radio[v, links] = r
            tree.link_time[v, links] = 1 / rate
            links += (rate > 0) & (net.site[r] != v)
        tree.links[v] = links


@inline
def _attach_nearest(net: Network, tree: Tree, v: int, keep: bool) -> None:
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
    tree.distance[v] = best
    tree.parent[v] = -1
    if choice >= 0:
        tree.parent[v] = tree.radio[v, choice]
        tree.time[v] = tree.link_time[v, choice]


@kernel
def plant(net: Network, tree: Tree, keep: bool) -> int:
    """Build the tree of cheapest paths at the radios' prices; return the UEs out of reach.

    With `keep`, the parents in `tree.kept` stay wherever their links still work.
    """
    sites = len(net.donor)
    for s in range(sites):
        tree.settled[s] = net.donor[s]
        tree.distance[s] = 0.0
        tree.parent[s] = -1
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
    recount(net, tree)
    return missed


@inline
def push(net: Network, tree: Tree, v: int, load: float) -> None:
    """Add `load` to every link from `v` up to its donor."""
    while tree.parent[v] >= 0:
        tree.airtime[tree.parent[v]] += load * tree.time[v]
        v = net.site[tree.parent[v]]
        tree.load[v] += load


@kernel
def recount(net: Network, tree: Tree) -> None:
    """Work out airtimes and sites' loads afresh."""
    for r in range(len(net.site)):
        tree.airtime[r] = 0.0
    for s in range(len(net.donor)):
        tree.load[s] = 0.0
    for u in range(len(net.donor), len(net.gain)):
        push(net, tree, u, tree.load[u])


@inline
def fullest(net: Network, tree: Tree) -> float:
    most = 0.0
    for r in range(len(net.site)):
        most = max(most, tree.airtime[r])
    return most


@inline
def fullest_above(net: Network, tree: Tree, v: int) -> float:
    """The greatest airtime on the path from `v` to its donor."""
    most = 0.0
    while tree.parent[v] >= 0:
        most = max(most, tree.airtime[tree.parent[v]])
        v = net.site[tree.parent[v]]
    return most


@inline
def remember(net: Network, tree: Tree) -> None:
    for v in range(len(net.gain)):
        tree.kept[v] = tree.parent[v]


@inline
def eighth_power(x: float) -> float:
    x *= x
    x *= x
    return x * x


@inline
def _added_cost(tree: Tree, r: int, airtime: float, shape: int) -> float:
    before = tree.airtime[r]
    if shape == STEEP:
        strain = eighth_power(before + airtime) - eighth_power(before)
    else:
        strain = max(before + airtime - max(before, 1.0), 0.0)
    return tree.price[r] * airtime + tree.weight[r] * strain


@inline
def reattach(net: Network, tree: Tree, v: int, probe: float, shape: int) -> bool:
    """Move `v`, with all behind it, to its cheapest parent; say whether it moved.

    A site with nothing behind it is placed as if it carried `probe`, ready for UEs to come.
    """
    load, old = tree.load[v], tree.parent[v]
    push(net, tree, v, -load)
    size = load if load > 1e-9 * probe else probe
    best, choice, s = (np.inf if old < 0 else 0.0), -1, v
    while tree.parent[s] >= 0:
        best += _added_cost(tree, tree.parent[s], size * tree.time[s], shape)
        s = net.site[tree.parent[s]]
    best *= 1 - 1e-9  # a tie moves nothing
    for link in range(tree.links[v]):
        r = tree.radio[v, link]
        if r == old:
            continue
        cost = _added_cost(tree, r, size * tree.link_time[v, link], shape)
        s = net.site[r]
        while cost < best and s != v and tree.parent[s] >= 0:
            cost += _added_cost(tree, tree.parent[s], size * tree.time[s], shape)
            s = net.site[tree.parent[s]]
        if cost < best and net.donor[s]:
            best, choice = cost, link
    if choice >= 0:
        tree.parent[v] = tree.radio[v, choice]
        tree.time[v] = tree.link_time[v, choice]
    push(net, tree, v, load)
    return tree.parent[v] != old


@kernel
def sweep(net: Network, tree: Tree, probe: float, shape: int, above: float) -> int:
    """Reattach each site, then each UE behind a radio with at least `above` airtime."""
    moves = 0
    for v in range(len(net.gain)):
        if tree.links[v] < 2 or tree.parent[v] < 0:
            continue
        if v < len(net.donor) or above <= 0 or fullest_above(net, tree, v) >= above:
            moves += reattach(net, tree, v, probe, shape)
    return moves


@kernel
def prune(net: Network, tree: Tree) -> None:
    """Take the parent from every site that has no UE behind it."""
    sites = len(net.donor)
    for s in range(sites):
        tree.settled[s] = False
    for u in range(sites, len(net.gain)):
        v = u
        while tree.parent[v] >= 0 and not tree.settled[net.site[tree.parent[v]]]:
            v = net.site[tree.parent[v]]
            tree.settled[v] = True
    for s in range(sites):
        if not tree.settled[s]:
            tree.parent[s] = -1
