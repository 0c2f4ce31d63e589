"""A network, or a neighbourhood of one, as the search reads it, and a solution of it."""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.metropolis import cost_unit_w
from iabgym.instance import Instance
from iabgym.kernels import physics
from iabgym.kernels.jit import compiled, inline
from iabgym.kernels.network import Network
from iabgym.kernels.tree import LEAST_PRICE
from iabgym.links import usable_links

MOST_LINKS = 48  # of a receiver. Weaker radios never become its parent, though they interfere
_UPSTREAM_LINKS = 6  # of those are kept for radios nearer a donor, to keep a path to it


class Rules(NamedTuple):
    """The objective and the rate table, which a network shares with all its neighbourhoods."""

    energy: bool
    table: physics.RateTable
    time: np.ndarray  # by thresholds met: the share of the frame for a unit of load; inf for none
    typical_load: float  # of a UE
    ues_per_overload: float  # roughly: how many UEs a unit of overload leaves out
    admission: bool  # whether a UE is left out, at a cost of 1, if its cheapest path costs more


class Subproblem(NamedTuple):
    """A network or a neighbourhood, as arrays for the search.

    Receivers `v` are sites and then UEs, and radios are `r`. Costs are in `cost_unit_w`.
    """

    rules: Rules
    free: int  # the radios whose levels may change come first
    gain: np.ndarray  # [r, v]
    noise_w: np.ndarray  # [v], with all outside interference, for a main lobe of 1
    side: np.ndarray  # [v], for a main lobe of 1
    links: np.ndarray  # [v]: how many it has
    link_radio: np.ndarray  # [v, link], strongest first
    link_gain: np.ndarray  # [v, link]
    donor: np.ndarray  # [site]
    pinned: np.ndarray  # [site]: receivers outside the neighbourhood depend on it
    limits: np.ndarray  # as in `Network`
    site: np.ndarray  # [r]
    levels_w: np.ndarray  # [r, level]
    price: np.ndarray  # [r, level], of a unit of airtime; 0 for throughput
    idle: np.ndarray  # [r], the cost of being awake
    emphasis: np.ndarray  # [r], for throughput: a factor on the occupancy of a lasting bottleneck


class Solution(NamedTuple):
    """The radios' levels, and a tree with the arrays that `kernels.tree` describes.

    It is copied as the two blocks `real` and `whole` (the integers), of which the other arrays are
    views. Only `weight` stands apart: it belongs to the search, and is not copied.
    """

    real: np.ndarray
    whole: np.ndarray
    level: np.ndarray  # [r]
    parent: np.ndarray
    power_w: np.ndarray  # [r]
    airtime: np.ndarray
    occupancy: np.ndarray
    price: np.ndarray
    received_w: np.ndarray  # [v], from all radios of the subproblem
    time: np.ndarray
    load: np.ndarray
    weight: np.ndarray


@compiled
def new_solution(receivers: int, weight: np.ndarray) -> Solution:
    """Return a solution filled with zeros, which shares the array `weight[r]`."""
    radios = len(weight)
    real, whole = np.zeros(4 * radios + 3 * receivers), np.zeros(radios + receivers, np.int32)
    r, v = real[: 4 * radios].reshape(4, radios), real[4 * radios :].reshape(3, receivers)
    level, parent = whole[:radios], whole[radios:]
    return Solution(real, whole, level, parent, r[0], r[1], r[2], r[3], v[0], v[1], v[2], weight)


@inline
def copy_solution(source: Solution, target: Solution) -> None:
    for i in range(len(source.real)):
        target.real[i] = source.real[i]
    for i in range(len(source.whole)):
        target.whole[i] = source.whole[i]


@inline
def link_time(problem: Subproblem, solution: Solution, v: int, signal_w: float) -> float:
    """Return the share of the frame that a link into `v` takes for a unit of load.

    `signal_w` is the link's part of all that `v` receives. Without a rate, the share is infinite.
    """
    interference_w = max(solution.received_w[v] - signal_w, 0.0)
    sinr = physics.sinr(signal_w, interference_w, problem.noise_w[v], 1.0, problem.side[v])
    return problem.rules.time[physics.look_up(problem.rules.table, sinr)]


@inline
def weakest_signal_w(problem: Subproblem, solution: Solution, v: int) -> float:
    """Return the weakest signal in W that gives `v` a link, if all else it receives interferes."""
    least, side = problem.rules.table.threshold[0], problem.side[v]
    against_all_w = physics.least_signal_w(
        least, solution.received_w[v], problem.noise_w[v], 1.0, side
    )
    return against_all_w / (1 + least * side)


def whole_problem(instance: Instance, energy: bool) -> tuple[Subproblem, np.ndarray]:
    """Return the instance as a subproblem, and each receiver's own load `[v]` in Mbps."""
    net, levels_w = instance.arrays, instance.levels_w
    is_ue = np.arange(len(net.gain)) >= len(net.donor)
    # For throughput, loads are such that the donors' radios alone would be just full.
    even_mbps = net.mbps[-1] * max(net.donor[net.site].sum(), 1) / max(is_ue.sum(), 1)
    load = net.demand.copy() if energy else even_mbps * is_ue
    typical = float(load.sum() / max(is_ue.sum(), 1) or net.mbps[-1] * 1e-6)
    unit_w, time = cost_unit_w(net, levels_w[:, -1]), np.append(np.inf, 1 / net.mbps[1:])
    ues_per_overload = float(min(np.median(net.mbps) / typical, is_ue.sum()))
    full_w = np.ascontiguousarray(levels_w[:, -1])
    problem = Subproblem(
        Rules(energy, physics.rate_table_of(net.threshold), time, typical, ues_per_overload, False),
        len(net.site),
        _transposed(net.gain),
        net.noise_w / net.main,
        net.side / net.main,
        *_strongest_links(net, full_w, _hops(net, full_w)[net.site]),
        net.donor,
        np.zeros(len(net.donor), bool),
        net.limits,
        net.site.astype(np.int32),
        levels_w,
        energy * (physics.sending_w(net, ..., levels_w.T).T.copy() / unit_w + LEAST_PRICE),
        physics.idling_w(net, ...) / unit_w,
        np.ones(len(net.site)),
    )
    return problem, load


@compiled
def _transposed(values: np.ndarray) -> np.ndarray:
    """Return a transposed copy, made in tiles that fit the cache, many times quicker than NumPy."""
    (rows, columns), tile = values.shape, 32
    result = np.empty((columns, rows))
    for first in range(0, rows, tile):
        for j in range(columns):
            for i in range(first, min(first + tile, rows)):
                result[j, i] = values[i, j]
    return result


def _hops(net: Network, full_w: np.ndarray) -> np.ndarray:
    """Return each site's fewest hops from a donor without interference; infinity for no path."""
    sites = len(net.donor)
    backhaul = net._replace(gain=net.gain[:sites], main=net.main[:sites], side=net.side[:sites])
    usable = usable_links(backhaul, full_w)
    hops, count = np.where(net.donor, 0, np.inf), 0
    while (last := hops[net.site] == count).any():
        count += 1
        hops[usable[:, last].any(axis=1) & (hops > count)] = count
    return hops


@inline
def _insert(radio: np.ndarray, strength: np.ndarray, count: int, r: int, received_w: float) -> int:
    """Insert radio `r` into a list sorted by falling strength, and return its new length.

    A full list drops its weakest entry.
    """
    place = min(count, len(radio) - 1)
    if count == len(radio) and received_w <= strength[place]:
        return count
    while place and strength[place - 1] < received_w:
        radio[place], strength[place] = radio[place - 1], strength[place - 1]
        place -= 1
    radio[place], strength[place] = r, received_w
    return min(count + 1, len(radio))


@compiled
def _strongest_links(
    net: Network, full_w: np.ndarray, hops: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List each receiver's candidate parents: its strongest radios, and some nearest a donor.

    Args:
        net: The network.
        full_w: `[r]`, each radio's top power.
        hops: `[r]`, the hops from a donor to the radio's site.

    Returns:
        The `links`, `link_radio` and `link_gain` of a `Subproblem`.
    """
    receivers, radios = net.gain.shape
    most = min(radios, MOST_LINKS)
    links = np.zeros(receivers, np.int32)
    radio, gain = np.zeros((receivers, most), np.int32), np.zeros((receivers, most))
    strength, upstream_w = np.zeros(most), np.zeros(min(most, _UPSTREAM_LINKS))
    upstream = np.zeros(len(upstream_w), np.int32)
    for v in range(receivers):
        weakest_w = physics.least_signal_w(net.threshold[0], 0.0, net.noise_w, net.main[v], 0.0)
        count, ups, fewest, listed = 0, 0, np.inf, radio[v]
        for r in range(0 if v < len(net.donor) and net.donor[v] else radios):
            received_w = net.gain[v, r] * full_w[r]
            if received_w < weakest_w or net.site[r] == v or hops[r] == np.inf:
                continue
            count = _insert(listed, strength, count, r, received_w)
            if hops[r] <= fewest:
                ups = _insert(upstream, upstream_w, ups * (hops[r] == fewest), r, received_w)
                fewest = hops[r]
        weaker = 0  # upstream radios that are not listed take the places of the weakest others
        for i in range(ups if count == most else 0):
            weaker += upstream_w[i] < strength[most - 1]
        for _ in range(weaker):
            place = count - 1
            while place and hops[listed[place]] == fewest:
                place -= 1
            for link in range(place, count - 1):
                listed[link] = listed[link + 1]
            count -= 1
        for i in range(ups - weaker, ups):
            listed[count], count = upstream[i], count + 1
        links[v] = count
        for link in range(count):
            gain[v, link] = net.gain[v, listed[link]]
    return links, radio, gain
