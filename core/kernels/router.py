"""The router: the best tree that a few microseconds find for given powers.

Both objectives start from cheapest paths. Radios that are too full then grow dearer from one
sweep to the next, until their receivers find room elsewhere.
"""

import numpy as np

from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import FULL, Network
from iabgym.kernels.tree import (
    HINGE,
    STEEP,
    Tree,
    find_links,
    fullest,
    fullest_above,
    new_tree,
    plant,
    prune,
    push,
    reattach,
    recount,
    remember,
    sweep,
)

ROUNDS = 32  # sweeps that the environments' router spends on balancing
WALL = 1e12  # a weight that no saving outbids

# Any change to these changes the environments' rewards, which are released.
_TIE = 1e-9  # relative
_LEAST_PRICE = 1e-9  # of airtime, so that a radio that sends for free still prefers quick links
_ROUNDS_IF_MISSED = 2  # the common rate is 0 anyway
_SETTLING_SHARE, _TRIAL_SHARE = 4, 8  # overload mostly ends within these fractions of the rounds
_HOPEFUL, _CLOSE = 1.5, 1.15  # greatest airtimes that earn all the rounds, and then more
_LAST_TRY = 4  # times the rounds
_BALANCE_GROWTH = 2.0  # of the fullest radio's weight, in a round
_SETTLE_WEIGHT, _SETTLE_GROWTH = 2.0, 4.0  # W for a unit of overload, and its growth in a round
_SAVING_SWEEPS = 4


@compiled
def route_powers(net: Network, power_w: np.ndarray, energy: bool) -> np.ndarray:
    tree = new_tree(len(net.gain), len(power_w))
    route(net, power_w, energy, tree, ROUNDS)
    return tree.parent


@kernel
def route(net: Network, power_w: np.ndarray, energy: bool, tree: Tree, rounds: int) -> None:
    """Leave the tree in `tree.parent`."""
    find_links(net, power_w, tree)
    if energy:
        _route_energy(net, power_w, tree, rounds)
    else:
        set_loads(net, tree, False, 1.0)
        set_costs(net, tree, 1.0, 1.0)
        missed = plant(net, tree, False)
        balance(net, tree, False, _ROUNDS_IF_MISSED if missed else rounds, 0.0)
    prune(net, tree)


@kernel
def set_loads(net: Network, tree: Tree, by_demand: bool, scale: float) -> float:
    """Give each UE its demand, or 1, times `scale`; return the mean."""
    sites, total = len(net.donor), 0.0
    for u in range(sites, len(net.gain)):
        tree.load[u] = scale * (net.demand[u] if by_demand else 1.0)
        total += tree.load[u]
    return total / max(len(net.gain) - sites, 1)


@inline
def set_costs(net: Network, tree: Tree, price: float, weight: float) -> None:
    for r in range(len(net.site)):
        tree.price[r], tree.weight[r] = price, weight


@inline
def price_by_energy(net: Network, power_w: np.ndarray, tree: Tree, weight: float) -> None:
    for r in range(len(power_w)):
        tree.price[r], tree.weight[r] = net.slope[r] * power_w[r] + _LEAST_PRICE, weight


@kernel
def balance(net: Network, tree: Tree, by_demand: bool, rounds: int, enough: float) -> float:
    """Lower the greatest airtime, stopping at `enough`; return it."""
    best = fullest(net, tree)
    if best <= 0:
        return best
    # No tree beats the slowest UE alone on its best link.
    for u in range(len(net.donor), len(net.gain)):
        if tree.parent[u] >= 0:
            quickest = np.inf
            for link in range(tree.links[u]):
                quickest = min(quickest, tree.link_time[u, link])
            enough = max(enough, quickest * tree.load[u] * FULL)
    remember(net, tree)
    set_costs(net, tree, 0.0, 1.0)
    probe = set_loads(net, tree, by_demand, 1.0)
    for turn in range(rounds):
        if best <= enough:
            break
        sweep(net, tree, probe, STEEP, 0.0)
        most = fullest(net, tree)
        if most < best * (1 - _TIE):
            best = most
            remember(net, tree)
        for r in range(len(net.site)):
            if turn > 0 and tree.airtime[r] >= best * (1 - _TIE):
                tree.weight[r] *= _BALANCE_GROWTH
    set_costs(net, tree, 1.0, 1.0)
    plant(net, tree, True)
    return best


@kernel
def _route_energy(net: Network, power_w: np.ndarray, tree: Tree, rounds: int) -> None:
    probe = set_loads(net, tree, True, 1.0)
    price_by_energy(net, power_w, tree, 0.0)
    plant(net, tree, False)
    if fullest(net, tree) <= FULL:
        return  # cheapest paths that fit are the optimum
    if not settle(net, power_w, tree, probe, rounds // _SETTLING_SHARE):
        set_costs(net, tree, 1.0, 1.0)
        plant(net, tree, False)
        most = balance(net, tree, True, rounds // _TRIAL_SHARE, FULL)
        if FULL < most < _HOPEFUL:
            most = balance(net, tree, True, rounds, FULL)
        if FULL < most < _CLOSE:
            if settle(net, power_w, tree, probe, rounds):
                return
            most = balance(net, tree, True, _LAST_TRY * rounds, FULL)
        if most > FULL:
            _shed(net, tree, probe)
        _economise(net, power_w, tree, probe)


@kernel
def settle(net: Network, power_w: np.ndarray, tree: Tree, probe: float, rounds: int) -> bool:
    """Try to end overload at the least rise in energy; say whether it has ended."""
    price_by_energy(net, power_w, tree, _SETTLE_WEIGHT)
    for _ in range(rounds):
        sweep(net, tree, probe, HINGE, FULL)
        if fullest(net, tree) <= FULL:
            _economise(net, power_w, tree, probe)
            return True
        for r in range(len(power_w)):
            if tree.airtime[r] > FULL:
                tree.weight[r] *= _SETTLE_GROWTH
    return False


@kernel
def _economise(net: Network, power_w: np.ndarray, tree: Tree, probe: float) -> None:
    """Save energy by moves that overload nothing."""
    price_by_energy(net, power_w, tree, WALL)
    for _ in range(_SAVING_SWEEPS):
        if not sweep(net, tree, probe, HINGE, 0.0):
            break


@kernel
def _shed(net: Network, tree: Tree, probe: float) -> None:
    """Drop the UEs that weigh most on overloaded radios, then take back all that fit."""
    sites, receivers = len(net.donor), len(net.gain)
    for u in range(sites, receivers):
        v, burden = u, 0.0
        while tree.parent[v] >= 0:
            if tree.airtime[tree.parent[v]] > FULL:
                burden += tree.load[u] * tree.time[v]
            v = net.site[tree.parent[v]]
        tree.distance[u] = burden
    dropped = 0
    while fullest(net, tree) > FULL:
        worst = sites
        for u in range(sites, receivers):
            if tree.distance[u] > tree.distance[worst]:
                worst = u
        tree.distance[worst] = -1.0
        if fullest_above(net, tree, worst) > FULL:
            _drop(net, tree, worst)
            tree.kept[dropped] = worst
            dropped += 1
    recount(net, tree)

    for shape in (STEEP, HINGE):
        if shape == HINGE:  # quickest paths free airtime that balancing has spent
            set_costs(net, tree, 1.0, WALL)
            sweep(net, tree, probe, HINGE, 0.0)
        else:
            set_costs(net, tree, 0.0, 1.0)
        for i in range(dropped - 1, -1, -1):
            u = tree.kept[i]
            if tree.parent[u] < 0:
                reattach(net, tree, u, probe, shape)
                if fullest_above(net, tree, u) > FULL:
                    _drop(net, tree, u)


@inline
def _drop(net: Network, tree: Tree, u: int) -> None:
    push(net, tree, u, -tree.load[u])
    tree.parent[u] = -1
