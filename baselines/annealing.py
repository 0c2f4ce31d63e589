"""The compiled core of `fast`.

A move changes one to three radios' levels. The tree is then mended rather than built anew, and
the move is kept by the Metropolis rule. A walk may pass through plans that miss UEs or overload
radios, at fines that grow for as long as it stays there.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.chance import below, mix, uniform
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import FULL, Network
from iabgym.kernels.router import (
    ROUNDS,
    balance,
    price_by_energy,
    route,
    set_costs,
    set_loads,
    settle,
)
from iabgym.kernels.tree import (
    HINGE,
    STEEP,
    Tree,
    eighth_power,
    find_links,
    fullest,
    new_tree,
    plant,
    prune,
    sweep,
)

_MISSED = 1e12  # what a missed UE adds to a plan's cost when plans are compared


class Walk(NamedTuple):
    energy: bool
    levels_w: np.ndarray  # [r, level]
    unit_w: float  # what waking a typical radio costs: the scale of fines and temperatures
    tree: Tree
    level: np.ndarray  # [r], where the walk stands
    parent: np.ndarray  # [v]
    trial: np.ndarray  # [r], the levels being tried
    power_w: np.ndarray  # [r], their watts
    fine: np.ndarray  # [v], for leaving a UE out of reach, in units
    standing: np.ndarray  # by _BASE, _OVERLOAD and _OVERLOAD_FINE
    best_level: np.ndarray
    best_parent: np.ndarray
    best_cost: np.ndarray  # [1]


_BASE, _OVERLOAD, _OVERLOAD_FINE = range(3)


def new_walk(net: Network, levels_w: np.ndarray, energy: bool) -> Walk:
    receivers, radios = net.gain.shape
    wake_w = np.median(net.idle_w - net.sleep_w) + 0.1 * np.median(net.slope * levels_w[:, -1])
    return Walk(
        energy=energy,
        levels_w=levels_w,
        unit_w=float(max(wake_w, 1e-6)),
        tree=new_tree(receivers, radios),
        level=np.zeros(radios, np.int64),
        parent=np.full(receivers, -1, np.int64),
        trial=np.zeros(radios, np.int64),
        power_w=np.zeros(radios),
        fine=np.full(receivers, 2.0),
        standing=np.array([np.inf, 0.0, 10.0]),
        best_level=np.zeros(radios, np.int64),
        best_parent=np.full(receivers, -1, np.int64),
        best_cost=np.array([np.inf]),
    )


@compiled
def restart(net: Network, walk: Walk, level: np.ndarray, parent: np.ndarray) -> None:
    """Stand at these levels, keeping those parents that work."""
    for r in range(len(level)):
        walk.trial[r] = level[r]
    for v in range(len(parent)):
        walk.parent[v] = parent[v]
    _try(net, walk, np.inf, True)
    _route_thoroughly(net, walk, ROUNDS)


@compiled
def advance(
    net: Network, walk: Walk, seed: int, cycle_start: int, cycle_end: int, first: int, last: int
) -> None:
    """Make the moves `first` to `last` of a cycle that cools from start to end."""
    hot, cold = (0.25, 0.004) if walk.energy else (0.03, 0.001)
    for i in range(first, last):
        key = mix(mix(seed, 1), i)
        temperature = hot * (cold / hot) ** ((i - cycle_start) / (cycle_end - cycle_start))
        standing = _raise_fines(net, walk)
        _propose(net, walk, key)
        _try(net, walk, standing - temperature * np.log(1 - uniform(key, 0)), i % 16 == 0)
        if i + 1 == cycle_end:
            for r in range(len(walk.level)):
                walk.trial[r] = walk.level[r]
            _route_thoroughly(net, walk, 8 * ROUNDS)


@inline
def _raise_fines(net: Network, walk: Walk) -> float:
    """Make what is wrong with the present plan dearer, and the rest cheaper; return its cost."""
    cost = walk.standing[_BASE]
    for u in range(len(net.donor), len(net.gain)):
        if walk.parent[u] < 0:
            walk.fine[u] = min(walk.fine[u] * 1.01, 100.0)
            cost += walk.fine[u]
        else:
            walk.fine[u] = max(walk.fine[u] * 0.9995, 0.2 if walk.energy else 1.0)
    change = 1.002 if walk.standing[_OVERLOAD] > 0 else 0.998
    walk.standing[_OVERLOAD_FINE] = min(max(walk.standing[_OVERLOAD_FINE] * change, 0.5), 1e3)
    return cost + walk.standing[_OVERLOAD_FINE] * walk.standing[_OVERLOAD]


@inline
def _pick(walk: Walk, key: int, awake: bool) -> int:
    """A random radio that is awake, or asleep; any radio if there is none such."""
    count = 0
    for r in range(len(walk.trial)):
        count += (walk.level[r] > 0) == awake
    left = below(key, 0, count)
    for r in range(len(walk.trial)):
        if (walk.level[r] > 0) == awake:
            if left == 0:
                return r
            left -= 1
    return below(key, 0, len(walk.trial))


@kernel
def _propose(net: Network, walk: Walk, key: int) -> None:
    top = walk.levels_w.shape[1] - 1
    for r in range(len(walk.level)):
        walk.trial[r] = walk.level[r]
    for n in range(3):
        key = mix(key, 9)
        kind = uniform(key, 1)
        loud = top if uniform(key, 2) < 0.4 else 1 + below(key, 3, top)
        r = _pick(walk, mix(key, 4), True)
        if kind < 0.30:  # a step up or down
            up = walk.trial[r] <= 1 or (walk.trial[r] < top and uniform(key, 5) < 0.5)
            walk.trial[r] = min(walk.trial[r] + 1, top) if up else walk.trial[r] - 1
        elif kind < 0.45:
            walk.trial[r] = loud if loud != walk.trial[r] else 1 + below(key, 5, top)
        elif kind < 0.60:
            walk.trial[r] = 0
        else:  # wake one, often in the place of another
            if kind < 0.85:
                walk.trial[r] = 0
            walk.trial[_pick(walk, mix(key, 6), False)] = loud
        if uniform(key, 7) < 0.6 + 0.1 * n:
            break


@inline
def _load_trial(net: Network, walk: Walk) -> float:
    """Set the trial's watts; return what its radios cost when idle, in units."""
    idle_w = 0.0
    for r in range(len(walk.trial)):
        walk.power_w[r] = walk.levels_w[r, walk.trial[r]]
        if walk.trial[r] > 0:
            idle_w += net.idle_w[r] - net.sleep_w[r]
    return idle_w / walk.unit_w


@inline
def _fines(net: Network, walk: Walk) -> float:
    total = 0.0
    for u in range(len(net.donor), len(net.gain)):
        total += walk.fine[u] if walk.tree.parent[u] < 0 else 0.0
    return total


@inline
def _plant_standing_tree(net: Network, walk: Walk) -> int:
    for v in range(len(net.gain)):
        walk.tree.kept[v] = walk.parent[v]
    return plant(net, walk.tree, True)


@inline
def _awake_w(net: Network, walk: Walk) -> float:
    awake_w = 0.0
    for r in range(len(walk.trial)):
        if walk.trial[r] > 0:
            awake_w += net.idle_w[r] - net.sleep_w[r]
            awake_w += net.slope[r] * walk.power_w[r] * walk.tree.airtime[r]
    return awake_w


@inline
def _overload(net: Network, tree: Tree) -> float:
    total = 0.0
    for r in range(len(net.site)):
        total += tree.airtime[r] - 1 if tree.airtime[r] > FULL else 0.0
    return total


@inline
def _soft_maximum(net: Network, tree: Tree) -> float:
    """The log of a norm of the airtimes, which rewards relief of the second fullest radio too."""
    most, total = fullest(net, tree) + 1e-300, 1e-300
    for r in range(len(net.site)):
        total += eighth_power(tree.airtime[r] / most) ** 2
    return np.log(most) + np.log(max(total, 1.0)) / 16


@kernel
def _try(net: Network, walk: Walk, limit: float, polish: bool) -> None:
    """Route the trial levels, and move there if they cost no more than `limit`."""
    tree, overload = walk.tree, 0.0
    if _load_trial(net, walk) > limit and walk.energy:
        return
    find_links(net, walk.power_w, tree)
    probe = set_loads(net, tree, walk.energy, 1.0)
    if walk.energy:
        overload_fine = walk.standing[_OVERLOAD_FINE]
        price_by_energy(net, walk.power_w, tree, overload_fine * walk.unit_w)
        missed = plant(net, tree, False)
        limit -= _fines(net, walk)
        if _awake_w(net, walk) / walk.unit_w > limit:
            return  # no tree is cheaper than the cheapest paths
        if fullest(net, tree) > FULL:
            _plant_standing_tree(net, walk)
            for _ in range(2):
                sweep(net, tree, probe, HINGE, 0.0)
            overload = _overload(net, tree)
        base = _awake_w(net, walk) / walk.unit_w
        if base + overload_fine * overload > limit:
            return
    else:
        set_costs(net, tree, 1.0, 1.0)
        missed = _plant_standing_tree(net, walk)
        limit -= _fines(net, walk)
        if missed and limit < walk.standing[_BASE] - 0.5:
            return
        set_costs(net, tree, 0.0, 1.0)
        for _ in range(3):
            moves = sweep(net, tree, probe, STEEP, 0.0)
            base = _soft_maximum(net, tree)
            if base <= limit or base > limit + 0.05 or not moves:
                break
        if base > limit:
            return
    walk.standing[_BASE], walk.standing[_OVERLOAD] = base, overload
    for r in range(len(walk.trial)):
        walk.level[r] = walk.trial[r]
    for v in range(len(net.gain)):
        walk.parent[v] = tree.parent[v]

    if walk.energy:
        if missed == 0 and 0 < overload < 0.05 and base * walk.unit_w < walk.best_cost[0]:
            settle(net, walk.power_w, tree, probe, ROUNDS)
        if fullest(net, tree) <= FULL:
            _keep_if_best(net, walk)
    else:
        if polish and missed == 0 and fullest(net, tree) < 1.03 * walk.best_cost[0]:
            balance(net, tree, False, 8, 0.0)
        _keep_if_best(net, walk)


@kernel
def _route_thoroughly(net: Network, walk: Walk, rounds: int) -> None:
    _load_trial(net, walk)
    route(net, walk.power_w, walk.energy, walk.tree, rounds)
    _keep_if_best(net, walk)


@kernel
def _keep_if_best(net: Network, walk: Walk) -> None:
    tree = walk.tree
    cost = _awake_w(net, walk) if walk.energy else fullest(net, tree)
    for u in range(len(net.donor), len(net.gain)):
        cost += _MISSED * (tree.parent[u] < 0)
    if cost < walk.best_cost[0] * (1 - 1e-14):
        walk.best_cost[0] = cost
        prune(net, tree)
        for r in range(len(walk.trial)):
            walk.best_level[r] = walk.trial[r]
        for v in range(len(net.gain)):
            walk.best_parent[v] = tree.parent[v]
