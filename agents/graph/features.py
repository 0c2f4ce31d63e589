"""The graph that the policy's graph neural network (GNN) reads, built from an Edit observation.

Nodes are receivers (sites and UEs), radios and edits (a radio at a level). An edit's edges say what
it would do to each receiver's links while all else stays; nothing here routes or scores a plan.
`feature_names` lists the features, which all derive from the following quantities.

Rates. Let `x[r]` be radio r's share of its full power, `snr[r, v]` its SNR at receiver v at full
power, and `side[v]` the receiver's side-lobe gain over its main-lobe gain. Then::

    sinr[r, v] = x[r] snr[r, v] / (1 + side[v] * sum over q != r of x[q] snr[q, v])
    rate[r, v] = R(sinr[r, v])

R is the rate table of `centre-fr1` or `centre-fr1-nr`, as shares of its top rate. A link's "free
rate" is `R(snr[r, v])`, at full power and without interference.

Loads. A receiver's load is the airtime that its traffic would take at the top rate, so a link takes
`load[v] / rate[r, v]` of its radio's time. A radio's `airtime[r]` is the sum over its links.

Prices. A unit of a radio's airtime has a price, and a unit of load pays it on each hop::

    price[r] = x[r] + busy (1 - x[r])    for energy, or 0 if the radio sleeps
    price[r] = airtime[r]^7              for throughput
    path_price[v] = sum over the links (r, w) from the donor to v of price[r] / rate[r, w]

For energy this is the power that sending draws, as a share of that at full power; `busy` is the
part that does not depend on the transmit power, and is 0 except in NR. For throughput it is
proportional to the derivative of the "strain", the sum of `airtime[r]^8`, which is a smooth
stand-in for the greatest airtime.

Edits. An edit changes one `x[r]`. The rates are computed again with every receiver kept on its
parent, which gives the links that would break, appear or change speed, and the new airtimes. The
edit's features summarise these, and are only estimates, since the router may then change the tree.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from iabgym.agents.graph.feature_names import EDIT, LINK, OVERALL, RADIO, RECEIVER, by_name
from iabgym.envs.layout import REJECTION_SPAN_DB, SNR_FLOOR_DB, SNR_SPAN_DB
from iabgym.kernels import physics
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.scenarios.power_models import BUSY_SHARE
from iabgym.scenarios.rates import rate_table
from iabgym.scenarios.settings import Band

_RATE_NOW, _FREE_RATE, _IN_TREE = map(list(LINK).index, ("rate", "free_rate", "in_tree"))
_HOPS = 4  # how far from a donor a site is still seen to be online
_SIZE_UNIT = 4  # of the log of the number of UEs
_OFFLINE_PRICE = 30.0  # of a site that no link reaches: above that of any ordinary path


class _Equipment(NamedTuple):
    """What the features assume, since no observation holds the rates or the power model."""

    table: physics.RateTable
    rate: np.ndarray  # by thresholds met
    least_snr: np.float32
    busy_share: np.float32  # of what sending at full power draws


@cache
def _equipment(nr: bool) -> _Equipment:
    rates = rate_table(Band(rates="rank-adaptive" if nr else "paper"))
    threshold = np.array([10 ** (rate.sinr_db / 10) for rate in rates], np.float32)
    shares = np.array([0] + [rate.mbps / rates[-1].mbps for rate in rates], np.float32)
    table = physics.rate_table_of(threshold.astype(float))
    return _Equipment(table, shares, threshold[0], np.float32(BUSY_SHARE * nr))


class Graph(NamedTuple):
    """A batch of graphs, with the axes `b` for the graph, `r` for radios and `v` for receivers."""

    receivers: np.ndarray  # [b, v, feature]
    radios: np.ndarray  # [b, r, feature]
    edits: np.ndarray  # [b, r * levels + level, feature]
    overall: np.ndarray  # [b, feature]
    links: np.ndarray  # [b, kind, r, v]
    effects: np.ndarray  # [b, edit, v]: above 0 for a new or quicker link, below for a slower one
    wires: np.ndarray  # [b, r, site]


def build_graph(
    observation: Mapping[str, np.ndarray],
    power_steps_db: Sequence[float],
    energy: bool,
    nr: bool = False,
) -> Graph:
    """Return the graphs of a batch of Edit observations.

    Args:
        observation: The parts of the dict observation, each as `[batch, entry]`.
        power_steps_db: The power steps, in dB relative to full power. Level 0 is asleep.
        energy: Whether loads and prices are those for energy, or else those for throughput.
        nr: Whether to assume the rates and the power model of the NR scenarios.
    """
    levels = np.array([0, *(10 ** (step / 10) for step in sorted(power_steps_db))], np.float32)
    part = {key: np.ascontiguousarray(value, np.float32) for key, value in observation.items()}
    batch, radios = part["power"].shape
    sites = part["donor"].shape[1]
    ues = part["ue_mask"].sum(axis=1).astype(np.int64)
    size, edits = sites + int(ues.max()), radios * len(levels)
    gain = part["gain"].reshape(batch, -1, radios)[:, :size].transpose(0, 2, 1)
    snr = np.exp((gain * SNR_SPAN_DB + SNR_FLOOR_DB) * np.float32(np.log(10) / 10)) * (gain > 0)
    graph = Graph(
        receivers=np.zeros((batch, size, len(RECEIVER)), np.float32),
        radios=np.zeros((batch, radios, len(RADIO)), np.float32),
        edits=np.zeros((batch, edits, len(EDIT)), np.float32),
        overall=np.zeros((batch, len(OVERALL)), np.float32),
        links=np.zeros((batch, len(LINK), radios, size), np.float32),
        effects=np.zeros((batch, edits, size), np.float32),
        wires=part["radio_site"].reshape(batch, radios, sites),
    )
    seen = _Seen(
        equipment=_equipment(nr),
        ues=ues,
        snr=np.ascontiguousarray(snr, np.float32),
        side=10 ** (part["rejection"] * np.float32(-REJECTION_SPAN_DB / 10)),
        parent=np.rint(part["parent"] * radios).astype(np.int64) - 1,
        site=graph.wires.argmax(axis=2),
        power=part["power"] ** 3,
        wake_cost=part["wake_cost"] * (part["last_power"] == 0),
        donor=part["donor"],
        site_mask=part["site_mask"],
        radio_mask=part["radio_mask"],
        demand=part["demand"],
        unserved=part["unserved"],
        airtime=part["airtime"],
        link_airtime=part["link_airtime"],
    )
    named = graph._replace(
        receivers=by_name(graph.receivers, RECEIVER),
        radios=by_name(graph.radios, RADIO),
        edits=by_name(graph.edits, EDIT),
        overall=by_name(graph.overall, OVERALL),
    )
    _fill(seen, levels, energy, named)
    np.sqrt(graph.links, out=graph.links)  # so that a slow link still carries a message
    return graph


def scale_totals(graph: Graph, share: float) -> None:
    """Rescale, in place, the features that sum over the network, as if it were `share` of its size.

    This keeps a large network's features in the range of training. A policy does badly if it sees
    ten times the load and the awake radios that it was trained on.
    """
    overall = by_name(graph.overall, OVERALL)
    for name in ("load", "awake", "donor_airtime", "strain"):
        overall[name] *= share
    overall["size"] = np.log1p(share * np.expm1(_SIZE_UNIT * overall["size"])) / _SIZE_UNIT


class _Seen(NamedTuple):
    """A batch of observations, decoded to linear units for the compiled code."""

    equipment: _Equipment
    ues: np.ndarray
    snr: np.ndarray  # [b, r, v] at full power
    side: np.ndarray  # [b, v], side lobe over main lobe
    parent: np.ndarray
    site: np.ndarray
    power: np.ndarray
    wake_cost: np.ndarray  # [b, r]
    donor: np.ndarray
    site_mask: np.ndarray
    radio_mask: np.ndarray
    demand: np.ndarray
    unserved: np.ndarray
    airtime: np.ndarray
    link_airtime: np.ndarray


class _Now(NamedTuple):
    """Scratch arrays of one graph's rates, loads and prices before an edit, mostly by receiver."""

    rest: np.ndarray  # all that it receives but from the strongest radio
    strongest: np.ndarray
    rate: np.ndarray  # of the link in the tree
    load: np.ndarray  # airtime that it takes at the top rate
    best: np.ndarray  # rate from the best radio with a path to a donor
    spare: np.ndarray  # the same without the parent
    choices: np.ndarray  # radios that could ever reach it
    price: np.ndarray  # of a unit of load, from its donor down
    online: np.ndarray  # [site]
    radio_price: np.ndarray  # [r], of a unit of airtime
    after: np.ndarray  # [r], airtime after the edit in hand


@inline
def _rate(seen: _Seen, b: int, v: int, signal: float, interference: float) -> Any:
    """Return receiver `v`'s share of the top rate, for received powers in units of the noise.

    Both powers are as the main lobe would receive them.
    """
    sinr = physics.sinr(signal, interference, 1.0, 1.0, seen.side[b, v])
    met = physics.look_up(seen.equipment.table, np.float32(sinr))  # type: ignore[arg-type]
    return seen.equipment.rate[met]


@inline
def _sending(seen: _Seen, power: Any) -> Any:
    """Return the power that a unit of airtime draws, as a share of that at full power."""
    return power + (power > 0) * seen.equipment.busy_share * (np.float32(1) - power)


@inline
def _interference(seen: _Seen, now: _Now, b: int, r: int, v: int) -> float:
    """Return what receiver `v` picks up from all radios but `r`, in units of the noise."""
    return physics.interference_at(
        now.strongest[v], now.rest[v], seen.power[b, r] * seen.snr[b, r, v]
    )


@compiled
def _fill(seen: _Seen, levels: np.ndarray, energy: bool, graph: Graph) -> None:
    """Write all features of the batch into `graph`. `levels` are shares of full power."""
    batch, radios, size = seen.snr.shape
    for b in range(batch):
        v, by_radio = np.zeros((9, size)), np.zeros((2, radios))
        now = _Now(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], by_radio[0], by_radio[1])
        _links(seen, now, b, energy, graph)
        _receivers(seen, now, b, graph)
        _radios(seen, now, b, graph)
        for r in range(radios):
            for k in range(len(levels) if seen.radio_mask[b, r] else 0):
                _edit(seen, now, b, r, levels[k], r * len(levels) + k, graph)


@kernel
def _links(seen: _Seen, now: _Now, b: int, energy: bool, graph: Graph) -> None:
    """Fill in the links of graph `b`, and the rates, loads and prices in `now`."""
    radios, sites = seen.snr.shape[1], seen.donor.shape[1]
    size, links = sites + seen.ues[b], graph.links[b]
    for v in range(size):
        for r in range(radios):
            received = np.float64(seen.power[b, r] * seen.snr[b, r, v])
            now.strongest[v], now.rest[v] = physics.add_received(
                now.strongest[v], now.rest[v], received
            )
        for r in range(0 if v < sites and seen.donor[b, v] else radios):
            if seen.site[b, r] != v and seen.snr[b, r, v] >= seen.equipment.least_snr:
                snr, others = seen.snr[b, r, v], _interference(seen, now, b, r, v)
                links[_RATE_NOW, r, v] = _rate(seen, b, v, seen.power[b, r] * snr, others)
                links[_FREE_RATE, r, v] = _rate(seen, b, v, snr, 0.0)
                now.choices[v] += 1
        if seen.parent[b, v] >= 0:
            links[_IN_TREE, seen.parent[b, v], v] = 1
            now.rate[v] = max(links[_RATE_NOW, seen.parent[b, v], v], seen.equipment.rate[1])
            now.load[v] = seen.link_airtime[b, v] * now.rate[v]
        elif v >= sites:
            now.load[v] = seen.demand[b, v - sites] ** 2 if energy else 1 / seen.ues[b]

    for s in range(sites):
        now.online[s] = seen.donor[b, s]
    for _ in range(_HOPS):
        for r in range(radios):
            for s in range(sites if seen.power[b, r] > 0 and now.online[seen.site[b, r]] else 0):
                if links[_RATE_NOW, r, s] > 0:
                    now.online[s] = 1
    for r in range(radios):
        now.radio_price[r] = _sending(seen, seen.power[b, r]) if energy else seen.airtime[b, r] ** 7
        for v in range(size if seen.power[b, r] > 0 and now.online[seen.site[b, r]] else 0):
            now.best[v] = max(now.best[v], links[_RATE_NOW, r, v])
            if r != seen.parent[b, v]:
                now.spare[v] = max(now.spare[v], links[_RATE_NOW, r, v])
    for v in range(size):
        node, hops = v, 0
        while seen.parent[b, node] >= 0 and hops <= sites:  # a made-up observation may hold a loop
            now.price[v] += now.radio_price[seen.parent[b, node]] / now.rate[node]
            node, hops = seen.site[b, seen.parent[b, node]], hops + 1
    for s in range(sites):  # a site outside the tree costs what its cheapest link would
        if seen.parent[b, s] < 0 and not seen.donor[b, s]:
            now.price[s] = _OFFLINE_PRICE
            for r in range(radios):
                above = seen.site[b, r]
                if links[_RATE_NOW, r, s] > 0 and (
                    seen.donor[b, above] or seen.parent[b, above] >= 0
                ):
                    cost = now.price[above] + now.radio_price[r] / links[_RATE_NOW, r, s]
                    now.price[s] = min(now.price[s], cost)


@kernel
def _receivers(seen: _Seen, now: _Now, b: int, graph: Graph) -> None:
    """Fill in the receivers' features of graph `b`, and the overall features of its UEs."""
    radios, sites, ues = seen.snr.shape[1], seen.donor.shape[1], seen.ues[b]
    free_rate, overall = graph.links[b, _FREE_RATE], graph.overall[b]
    for v in range(sites + ues):
        node, parent = graph.receivers[b, v], seen.parent[b, v]
        if v < sites and not seen.site_mask[b, v]:
            continue
        node.present = 1
        if v < sites:
            node.is_site = 1
            node.donor = seen.donor[b, v]
            node.online = now.online[v]
        else:
            node.unserved = seen.unserved[b, v - sites]
            node.out_of_reach = now.best[v] == 0
            overall.unserved_share += node.unserved / ues
            overall.out_of_reach_share += node.out_of_reach / ues
            overall.load += now.load[v] / 3
        node.rate = now.rate[v]
        node.best_rate = now.best[v]
        node.spare_rate = now.spare[v]
        node.has_spare = now.spare[v] > 0
        node.load = np.sqrt(now.load[v])
        node.link_airtime = np.sqrt(seen.link_airtime[b, v])
        node.rarity = 1 / max(now.choices[v], 1)
        node.path_price = np.log1p(now.price[v]) / 2
        for r in range(radios):
            from_donor = free_rate[r, v] * seen.donor[b, seen.site[b, r]]
            node.free_rate = max(node.free_rate, free_rate[r, v])
            node.free_donor_rate = max(node.free_donor_rate, from_donor)
        if parent >= 0:
            node.parent_airtime = seen.airtime[b, parent]
            node.rate_to_gain = free_rate[parent, v] - now.rate[v]
    overall.size = np.log1p(ues) / _SIZE_UNIT
    overall.any_unserved = overall.unserved_share > 0
    overall.any_out_of_reach = overall.out_of_reach_share > 0


@kernel
def _radios(seen: _Seen, now: _Now, b: int, graph: Graph) -> None:
    """Fill in the radios' features of graph `b`, and the overall features of its radios."""
    radios, sites, ues = seen.snr.shape[1], seen.donor.shape[1], seen.ues[b]
    overall = graph.overall[b]
    for r in range(radios):
        node, s = graph.radios[b, r], seen.site[b, r]
        if not seen.radio_mask[b, r]:
            continue
        node.present = 1
        node.awake = seen.power[b, r] > 0
        node.drive = seen.power[b, r] ** (1 / 3)
        node.at_donor = seen.donor[b, s]
        node.online = now.online[s]
        node.airtime = seen.airtime[b, r]
        node.strain = seen.airtime[b, r] ** 8
        node.in_use = seen.airtime[b, r] > 0
        node.wake_cost = seen.wake_cost[b, r]
        node.backhaul_rate = now.best[s]
        node.path_price = np.log1p(now.price[s]) / 2
        for v in range(sites, sites + ues):
            if graph.links[b, _FREE_RATE, r, v] > 0:
                rescue = (now.best[v] == 0) / now.choices[v]
                node.reach += 1 / ues
                node.rescue_total += rescue
                node.rescue_rarest = max(node.rescue_rarest, rescue)
        node.rescue_total = np.log1p(node.rescue_total)
        overall.awake += node.awake / 10
        overall.bottleneck = max(overall.bottleneck, node.airtime)
        overall.donor_airtime += node.at_donor * node.airtime / 3
        overall.strain += node.strain / 5


@kernel
def _edit(seen: _Seen, now: _Now, b: int, r: int, power: float, edit: int, graph: Graph) -> None:
    """Fill in the features and effects of setting radio `r` to the share `power` of full power."""
    radios, sites, ues = seen.snr.shape[1], seen.donor.shape[1], seen.ues[b]
    effects, site, change = graph.effects[b, edit], seen.site[b, r], power - seen.power[b, r]
    for q in range(radios):
        now.after[q] = seen.airtime[b, q]
    found = rare = needed = waiting = woke = saved = takeable = lost = moved = extra = 0.0
    for v in range(sites + ues):
        snr, parent = seen.snr[b, r, v], seen.parent[b, v]
        if snr == 0 and parent >= 0 and graph.links[b, _RATE_NOW, parent, v] > 0:
            continue  # out of range, as most of a city is
        offer = 0.0
        if graph.links[b, _FREE_RATE, r, v] > 0:
            offer = _rate(seen, b, v, power * snr, _interference(seen, now, b, r, v))
        if parent < 0:
            waiting += v >= sites
            if offer > 0 and v >= sites:
                effects[v] = 0.5 + 0.5 * offer
                found, rare = found + 1, rare + 1 / now.choices[v]
                needed += now.load[v] / offer
            elif offer > now.best[v]:
                effects[v] = offer - now.best[v]
                woke += not now.online[v]
            continue
        rate = offer
        if parent != r:
            others = max(_interference(seen, now, b, parent, v) + change * snr, 0.0)
            rate = _rate(seen, b, v, seen.power[b, parent] * seen.snr[b, parent, v], others)
            if offer > 0:
                effects[v] = 0.5 * max(offer - now.rate[v], 0.0)
                price = (
                    now.radio_price[r] if seen.power[b, r] else _sending(seen, 0.1 * power)
                ) / offer
                saved += now.load[v] * max(now.price[v] - now.price[site] - price, 0.0)
                takeable += (now.spare[v] == 0) * (v >= sites)
        if rate == 0:
            effects[v] = -0.5 if now.spare[v] or offer else -1.0
            lost += now.spare[v] == 0 and offer == 0
            moved += seen.link_airtime[b, v]
            extra += now.load[v] / max(now.spare[v], offer, seen.equipment.rate[1])
            now.after[parent] -= seen.link_airtime[b, v]
        elif rate != now.rate[v]:
            effects[v] = 0.5 * (rate - now.rate[v]) / max(rate, now.rate[v])
            now.after[parent] += now.load[v] / rate - seen.link_airtime[b, v]
    bottleneck = strain = drawn = 0.0
    for q in range(radios):
        bottleneck = max(bottleneck, now.after[q])
        strain += (now.after[q] ** 2) ** 4 - (np.float64(seen.airtime[b, q]) ** 2) ** 4
        drawn += _sending(seen, power if q == r else seen.power[b, q]) * now.after[q]
        drawn -= _sending(seen, seen.power[b, q]) * seen.airtime[b, q]
    node = graph.edits[b, edit]
    node.sleeps = power == 0
    node.drive = power ** (1 / 3)
    node.raises = change > 0
    node.full = power >= 1
    node.found = np.log1p(found) / 2
    node.found_share = found / max(waiting, 1)
    node.finds_all = found > 0 and found == waiting
    node.found_rarity = np.log1p(rare)
    node.airtime = min(needed + now.after[r], 2.0)
    node.overloads = needed + now.after[r] > 1
    node.sites_found = np.log1p(woke)
    node.saving = _squash(saved)
    node.can_relieve = np.log1p(takeable) / 2
    node.lost = min(lost, 2.0)
    node.airtime_broken = _squash(moved)
    node.airtime_to_reroute = _squash(extra)
    node.bottleneck_change = _squash(bottleneck - graph.overall[b].bottleneck)
    node.strain_change = _squash(strain)
    node.sending_change = _squash(drawn)
    node.sending_to_found = _squash(_sending(seen, power) * needed)


@inline
def _squash(x: float) -> float:
    """Map `x` into (-2, 2), keeping its sign, with the finest resolution near 0."""
    return 2 * x / (abs(x) + 0.1 + np.sqrt(0.1 * abs(x)))
