"""Compiled: reports routed over cheapest paths at the present powers, and the load that results.

A link's length is the Wh that it takes to carry 1 Mbps, as in the router's first stage. Nothing is
rerouted when a radio is overloaded. Each hour of reports is scaled to the expected number of UEs,
and so gives one sample of the radios' occupancies.
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.envs.radios.links import Links
from iabgym.kernels.jit import compiled, inline, kernel, signed
from iabgym.kernels.physics import RateTable, bucket_of

NO_LINK = np.float32(np.inf)  # as airtime for each Mbps
# A radio's pressure rises from 0 to 1 between these occupancies.
_EASY, _JAMMED = 0.6, 1.2


class Model(NamedTuple):
    """A network's radios `r` and sites `s`, with what their airtime and failures cost."""

    site: np.ndarray  # [r]
    donor: np.ndarray  # [s]
    half_duplex: np.ndarray  # [s]
    site_side: np.ndarray  # [s], the side lobe over the main lobe
    ue_side: np.float32
    idle_wh: np.ndarray  # [r]
    probe_wh: np.ndarray  # [r, probe], for a whole hour of sending at each probed power
    table: RateTable
    time_by_bucket: np.ndarray  # airtime for each Mbps, with SINRs rounded down to a bucket
    slowest: np.float32  # airtime for each Mbps at the lowest rate
    quickest: np.float32
    wake_wh: float
    unserved_wh: float
    failure_chance: float  # of a radio that works, in the coming hour
    return_chance: float  # of one that is out


class Powers(NamedTuple):
    """The radios `r` as they were in the last hour."""

    share: np.ndarray  # [r], of the highest step
    price_wh: np.ndarray  # [r], for a whole hour of sending at that power
    working: np.ndarray  # [r]


class Paths(NamedTuple):
    """Each site's cheapest path from a donor. Lengths are in Wh for each Mbps."""

    length: np.ndarray  # [s], infinite without a path
    ideal: np.ndarray  # [s], the length if each radio on the path were at full power
    parent: np.ndarray  # [s], a radio or -1
    above: np.ndarray  # [s], that radio's site or -1
    time: np.ndarray  # [s], airtime for each Mbps on the link from the parent
    hops: np.ndarray  # [s]
    order: np.ndarray  # the sites, each after those above it
    exposure: np.ndarray  # [s], the number of radios whose failure alone would cut it off


class Choices(NamedTuple):
    """The two cheapest parents of each receiver `v`, among the awake radios that have a path."""

    radio: np.ndarray  # [v, 2], -1 for none
    time: np.ndarray  # [v, 2], airtime for each Mbps
    length: np.ndarray  # [v, 2], of the whole path
    options: np.ndarray  # [v], the number of possible parents
    common: np.ndarray  # [v], the lowest site on the paths through all of them, or -1
    received: np.ndarray  # [v], the sum of all signals over the noise


class Loads(NamedTuple):
    """The load on radios and sites if the coming UEs were like those reported in each hour `h`.

    An extra last row holds the forecast, a weighted mean over the hours.
    """

    occupancy: np.ndarray  # [h, r]
    mbps: np.ndarray  # [h, s], that flow into the site
    bottleneck: np.ndarray  # [h, s], the greatest occupancy on the path to the site
    pressure: np.ndarray  # [h, r], from 0 to 1 as the radio nears overload
    strain: np.ndarray  # [h, s], the path's airtime for each Mbps, weighted by pressure


@inline
def time_at(model: Model, sinr: Any) -> Any:
    """Return the airtime for each Mbps at a linear SINR, or `NO_LINK`."""
    return model.time_by_bucket[bucket_of(model.table, sinr)]


@inline
def noise_besides(received: np.float32, signal: np.float32, side: np.float32) -> np.float32:
    """Return the noise and the interference to one signal, in units of the noise."""
    return np.float32(1) + side * max(received - signal, np.float32(0))


@inline
def side_of(model: Model, v: int) -> np.float32:
    """Return a receiver's side lobe over its main lobe."""
    return model.site_side[v] if v < len(model.donor) else model.ue_side


@inline
def _received(links: Links, powers: Powers, v: int) -> np.float32:
    total = np.float32(0)
    for i in range(links.heard[v]):
        total += links.snr[v, i] * powers.share[links.radio[v, i]]
    return total


@inline
def common_site(paths: Paths, a: int, b: int) -> int:
    """Return the lowest common ancestor of sites `a` and `b` in the routing tree, or else -1."""
    while a != b and a >= 0 and b >= 0:
        if paths.hops[a] >= paths.hops[b]:
            a = paths.above[a]
        else:
            b = paths.above[b]
    return a if a == b else -1


@inline
def may_serve(model: Model, paths: Paths, r: int, v: int) -> bool:
    """Return whether radio `r` can be the parent of receiver `v` without making a routing loop."""
    return v >= len(model.donor) or common_site(paths, model.site[r], v) != v


@kernel
def _shortest(
    model: Model,
    links: Links,
    powers: Powers,
    at_full: bool,
    length: np.ndarray,
    parent: np.ndarray,
) -> None:
    """Find each site's path length and parent by the Bellman-Ford algorithm.

    With `at_full`, each working radio is taken at full power, under the present interference. Of
    equal paths the one with the stronger last link wins, so the sites' order decides nothing.
    """
    for s in range(len(length)):
        length[s], parent[s] = 0.0 if model.donor[s] else np.inf, -1
    changed = True
    while changed:
        changed = False
        for s in range(len(length)):
            received, least = _received(links, powers, s), np.inf
            for i in range(0 if model.donor[s] else links.heard[s]):
                r, snr = links.radio[s, i], links.snr[s, i]
                share = np.float32(powers.working[r]) if at_full else powers.share[r]
                if share > 0 and length[model.site[r]] < least and model.site[r] != s:
                    noise = noise_besides(received, snr * powers.share[r], model.site_side[s])
                    price_wh = model.probe_wh[r, -1] if at_full else powers.price_wh[r]
                    offer = length[model.site[r]] + price_wh * time_at(model, snr * share / noise)
                    if offer < least:
                        least, parent[s] = offer, r
            if least < length[s]:
                length[s], changed = least, True


@kernel
def _choose(
    model: Model, links: Links, powers: Powers, paths: Paths, choices: Choices, v: int
) -> None:
    """Fill in the `Choices` of receiver `v`."""
    received, side = _received(links, powers, v), side_of(model, v)
    best = second = common = -1
    best_time = second_time = NO_LINK
    least, next_least, count = np.inf, np.inf, 0
    for i in range(links.heard[v]):
        r = links.radio[v, i]
        if powers.share[r] == 0:
            continue
        signal, s = links.snr[v, i] * powers.share[r], model.site[r]
        time = time_at(model, signal / noise_besides(received, signal, side))
        length = paths.length[s] + powers.price_wh[r] * time
        if length < np.inf and may_serve(model, paths, r, v):
            common, count = common_site(paths, common, s) if count else s, count + 1
            if length < least:
                second, second_time, next_least = best, best_time, least
                best, best_time, least = signed(r), time, length
            elif length < next_least:
                second, second_time, next_least = signed(r), time, length
    choices.radio[v, 0], choices.time[v, 0], choices.length[v, 0] = best, best_time, least
    choices.radio[v, 1], choices.time[v, 1] = second, second_time
    choices.length[v, 1], choices.options[v] = next_least, count
    choices.common[v], choices.received[v] = common, received


@inline
def exposure_of(paths: Paths, choices: Choices, v: int) -> int:
    """Return the number of radios whose failure alone would cut receiver `v` off."""
    common = choices.common[v]
    return (choices.options[v] == 1) + (paths.exposure[common] if common >= 0 else 0)


@compiled
def route_reports(model: Model, links: Links, powers: Powers) -> tuple[Paths, Choices]:
    """Return the sites' cheapest paths, and the two cheapest parents of every site and report."""
    sites, receivers = len(model.donor), len(links.heard)
    length, whole = np.empty((2, sites)), np.zeros((5, sites), np.int64)
    paths = Paths(
        length[0], length[1], whole[0], whole[1], np.zeros(sites), whole[2], whole[3], whole[4]
    )
    _shortest(model, links, powers, True, paths.ideal, paths.parent)
    _shortest(model, links, powers, False, paths.length, paths.parent)
    for s in range(sites):
        paths.above[s] = model.site[paths.parent[s]] if paths.parent[s] >= 0 else -1
    for s in range(sites):
        above = paths.above[s]
        while above >= 0:
            above, paths.hops[s] = paths.above[above], paths.hops[s] + 1
    placed = hops = 0
    while placed < sites:
        for s in range(sites):
            if paths.hops[s] == hops:
                paths.order[placed], placed = s, placed + 1
        hops += 1

    choices = Choices(
        np.empty((receivers, 2), np.int64),
        np.empty((receivers, 2), np.float32),
        np.empty((receivers, 2)),
        np.empty(receivers, np.int64),
        np.empty(receivers, np.int64),
        np.empty(receivers, np.float32),
    )
    for s in paths.order:
        _choose(model, links, powers, paths, choices, s)
        if paths.parent[s] >= 0:
            paths.time[s], paths.exposure[s] = choices.time[s, 0], exposure_of(paths, choices, s)
    for h in range(len(links.first)):
        for v in range(links.first[h], links.first[h] + links.kept[h]):
            _choose(model, links, powers, paths, choices, v)
    return paths, choices


@compiled
def load_network(
    model: Model, links: Links, paths: Paths, choices: Choices, ues: float, shares: np.ndarray
) -> Loads:
    """Return the load of each hour if it had `ues` UEs, and their mean weighted by `shares[h]`."""
    hours, sites, radios = len(links.first), len(model.donor), len(model.site)
    by_radio, by_site = np.zeros((2, hours + 1, radios)), np.zeros((3, hours + 1, sites))
    loads = Loads(by_radio[0], by_site[0], by_site[1], by_radio[1], by_site[2])
    own_pressure = np.empty(sites)
    for h in range(hours):
        occupancy, mbps, pressure = loads.occupancy[h], loads.mbps[h], loads.pressure[h]
        for v in range(links.first[h], links.first[h] + links.kept[h]):
            r = choices.radio[v, 0]
            if r >= 0:
                demand = links.weight[v] * links.demand[v] * ues / links.kept[h]
                occupancy[r] += demand * choices.time[v, 0]
                mbps[model.site[r]] += demand
        for n in range(sites - 1, -1, -1):
            s = paths.order[n]
            own_pressure[s] = 0.0
            if paths.parent[s] >= 0:
                occupancy[paths.parent[s]] += mbps[s] * paths.time[s]
                mbps[paths.above[s]] += mbps[s]
        for r in range(radios):
            s = model.site[r]
            if model.half_duplex[s]:
                occupancy[r] += mbps[s] * paths.time[s]
            pressure[r] = min(max(occupancy[r] - _EASY, 0.0) / (_JAMMED - _EASY), 1.0)
            own_pressure[s] = max(own_pressure[s], pressure[r] * model.half_duplex[s])
            loads.occupancy[hours, r] += shares[h] * occupancy[r]
            loads.pressure[hours, r] += shares[h] * pressure[r]
        for s in paths.order:
            r = paths.parent[s]
            if r >= 0:
                above, strain = paths.above[s], paths.time[s] * (pressure[r] + own_pressure[s])
                loads.strain[h, s] = loads.strain[h, above] + strain
                loads.bottleneck[h, s] = max(loads.bottleneck[h, above], occupancy[r])
            loads.mbps[hours, s] += shares[h] * mbps[s]
            loads.strain[hours, s] += shares[h] * loads.strain[h, s]
    return loads
