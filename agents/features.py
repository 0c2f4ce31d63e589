"""The graph that the policy's network reads, worked out from an Edit observation alone.

Nodes are receivers, radios and edits (a radio at a level). An edit's edges say what it would do
to each receiver's links while all else stays; nothing here routes or scores a plan. Rates are
shares of the top rate on the standard MCS table.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iabgym.envs.layout import REJECTION_SPAN_DB, SNR_FLOOR_DB, SNR_SPAN_DB
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.scenarios.rates import rate_table
from iabgym.scenarios.settings import Band

RECEIVER_FEATURES, RADIO_FEATURES, EDIT_FEATURES, GLOBAL_FEATURES = 18, 14, 20, 10
LINK_KINDS = 3  # rate now, rate at full power without interference, and the tree

_TABLE = rate_table(Band())
_THRESHOLD = np.array([10 ** (rate.sinr_db / 10) for rate in _TABLE] + [np.inf], np.float32)
_RATE = np.array([0] + [rate.mbps / _TABLE[-1].mbps for rate in _TABLE], np.float32)
# A float32's top bits place it to 0.26 dB, which is finer than any two thresholds lie.
_MET = np.searchsorted(
    _THRESHOLD, (np.arange(4080, dtype=np.int32) << 19).view(np.float32), "right"
)


class Graph(NamedTuple):
    """A batch `b` of graphs."""

    receivers: np.ndarray  # [b, v, feature]
    radios: np.ndarray  # [b, r, feature]
    edits: np.ndarray  # [b, r * levels + level, feature]
    overall: np.ndarray  # [b, feature]
    links: np.ndarray  # [b, kind, r, v]
    effects: np.ndarray  # [b, edit, v]: above 0 for a new or quicker link, below for a slower one
    wires: np.ndarray  # [b, r, site]


def build_graph(observation: Mapping[str, np.ndarray], levels: np.ndarray, energy: bool) -> Graph:
    """`levels` are the shares of full power, from 0 up."""
    part = {key: np.ascontiguousarray(value, np.float32) for key, value in observation.items()}
    batch, radios = part["power"].shape
    sites = part["donor"].shape[1]
    ues = part["ue_mask"].sum(axis=1).astype(np.int64)
    size, edits = sites + int(ues.max()), radios * len(levels)
    gain = part["gain"].reshape(batch, -1, radios)[:, :size].transpose(0, 2, 1)
    snr = np.exp((gain * SNR_SPAN_DB + SNR_FLOOR_DB) * np.float32(np.log(10) / 10)) * (gain > 0)
    graph = Graph(
        receivers=np.zeros((batch, size, RECEIVER_FEATURES), np.float32),
        radios=np.zeros((batch, radios, RADIO_FEATURES), np.float32),
        edits=np.zeros((batch, edits, EDIT_FEATURES), np.float32),
        overall=np.zeros((batch, GLOBAL_FEATURES), np.float32),
        links=np.zeros((batch, LINK_KINDS, radios, size), np.float32),
        effects=np.zeros((batch, edits, size), np.float32),
        wires=part["radio_site"].reshape(batch, radios, sites),
    )
    seen = _Seen(
        ues=ues,
        snr=np.ascontiguousarray(snr, np.float32),
        leak=10 ** (part["rejection"] * np.float32(-REJECTION_SPAN_DB / 10)),
        parent=np.rint(part["parent"] * radios).astype(np.int64) - 1,
        site=graph.wires.argmax(axis=2),
        power=part["power"] ** 3,
        wake_cost=part["wake_cost"] * (part["last_power"] == 0),
        **{key: part[key] for key in _Seen._fields[7:]},
    )
    _fill(seen, levels.astype(np.float32), energy, graph)
    np.sqrt(graph.links, out=graph.links)  # so that a slow link still carries a message
    return graph


class _Seen(NamedTuple):
    ues: np.ndarray
    snr: np.ndarray  # [b, r, v] at full power
    leak: np.ndarray  # [b, v], side lobe over main lobe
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
    """One member's present state, by receiver."""

    heard: np.ndarray  # noise and all interference but the loudest radio's
    loudest: np.ndarray
    rate: np.ndarray  # of the link in the tree
    load: np.ndarray  # airtime that it takes at the top rate
    best: np.ndarray  # rate from the best radio with a path to a donor
    spare: np.ndarray  # the same without the parent
    choices: np.ndarray  # radios that could ever reach it
    price: np.ndarray  # of a unit of load, from its donor down
    online: np.ndarray  # [site]
    radio_price: np.ndarray  # [r], of a unit of airtime
    after: np.ndarray  # [r], scratch


@inline
def _rate(sinr: float) -> float:
    value = np.float32(min(sinr, 1e9))
    met = _MET[np.int32(np.float32(value).view(np.int32)) >> 19]
    return _RATE[met + (value >= _THRESHOLD[met])]


@inline
def _floor(seen: _Seen, now: _Now, b: int, r: int, v: int) -> float:
    """Noise and interference at `v` from all radios but `r`."""
    return now.heard[v] + seen.leak[b, v] * (now.loudest[v] - seen.power[b, r] * seen.snr[b, r, v])


@compiled
def _fill(seen: _Seen, levels: np.ndarray, energy: bool, graph: Graph) -> None:
    batch, radios, size = seen.snr.shape
    for b in range(batch):
        x, y = np.zeros((9, size)), np.zeros((2, radios))
        now = _Now(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8], y[0], y[1])
        _links(seen, now, b, energy, graph)
        _nodes(seen, now, b, graph)
        for r in range(radios):
            for k in range(len(levels) if seen.radio_mask[b, r] else 0):
                _edit(seen, now, b, r, levels[k], r * len(levels) + k, graph)


@kernel
def _links(seen: _Seen, now: _Now, b: int, energy: bool, graph: Graph) -> None:
    radios, sites = seen.snr.shape[1], seen.donor.shape[1]
    size, links = sites + seen.ues[b], graph.links[b]
    for v in range(size):
        rest = 0.0
        for r in range(radios):
            heard = np.float64(seen.power[b, r] * seen.snr[b, r, v])
            rest += min(heard, now.loudest[v])
            now.loudest[v] = max(heard, now.loudest[v])
        now.heard[v] = 1 + seen.leak[b, v] * rest
        for r in range(0 if v < sites and seen.donor[b, v] else radios):
            if seen.site[b, r] != v and seen.snr[b, r, v] >= _THRESHOLD[0]:
                links[0, r, v] = _rate(
                    seen.power[b, r] * seen.snr[b, r, v] / _floor(seen, now, b, r, v)
                )
                links[1, r, v] = _rate(seen.snr[b, r, v])
                now.choices[v] += 1
        if seen.parent[b, v] >= 0:
            links[2, seen.parent[b, v], v] = 1
            now.rate[v] = max(links[0, seen.parent[b, v], v], _RATE[1])
            now.load[v] = seen.link_airtime[b, v] * now.rate[v]
        elif v >= sites:
            now.load[v] = seen.demand[b, v - sites] ** 2 if energy else 1 / seen.ues[b]

    for s in range(sites):
        now.online[s] = seen.donor[b, s]
    for _ in range(4):
        for r in range(radios):
            for s in range(sites if seen.power[b, r] > 0 and now.online[seen.site[b, r]] else 0):
                now.online[s] = max(now.online[s], links[0, r, s] > 0)
    for r in range(radios):
        now.radio_price[r] = seen.power[b, r] if energy else seen.airtime[b, r] ** 7
        for v in range(size if seen.power[b, r] > 0 and now.online[seen.site[b, r]] else 0):
            now.best[v] = max(now.best[v], links[0, r, v])
            if r != seen.parent[b, v]:
                now.spare[v] = max(now.spare[v], links[0, r, v])
    for v in range(size):
        node = v
        while seen.parent[b, node] >= 0:
            now.price[v] += now.radio_price[seen.parent[b, node]] / now.rate[node]
            node = seen.site[b, seen.parent[b, node]]
    for s in range(sites):  # a site outside the tree costs what its cheapest link would
        if seen.parent[b, s] < 0 and not seen.donor[b, s]:
            now.price[s] = 30.0
            for r in range(radios):
                above = seen.site[b, r]
                if links[0, r, s] > 0 and (seen.donor[b, above] or seen.parent[b, above] >= 0):
                    cost = now.price[above] + now.radio_price[r] / links[0, r, s]
                    now.price[s] = min(now.price[s], cost)


@kernel
def _nodes(seen: _Seen, now: _Now, b: int, graph: Graph) -> None:
    radios, sites, ues = seen.snr.shape[1], seen.donor.shape[1], seen.ues[b]
    links, overall = graph.links[b], graph.overall[b]
    for v in range(sites + ues):
        f, parent = graph.receivers[b, v], seen.parent[b, v]
        if v < sites and not seen.site_mask[b, v]:
            continue
        f[0] = 1
        if v < sites:
            f[1], f[2], f[3] = 1, seen.donor[b, v], now.online[v]
        else:
            f[4], f[5] = seen.unserved[b, v - sites], now.best[v] == 0
            overall[0] += f[4] / ues
            overall[1] += f[5] / ues
            overall[2] += now.load[v] / 3
        f[6], f[7], f[8], f[9] = now.rate[v], now.best[v], now.spare[v], now.spare[v] > 0
        f[10], f[11] = np.sqrt(now.load[v]), np.sqrt(seen.link_airtime[b, v])
        f[12], f[13] = 1 / max(now.choices[v], 1), np.log1p(now.price[v]) / 2
        for r in range(radios):
            f[14] = max(f[14], links[1, r, v])
            f[15] = max(f[15], links[1, r, v] * seen.donor[b, seen.site[b, r]])
        if parent >= 0:
            f[16], f[17] = seen.airtime[b, parent], links[1, parent, v] - now.rate[v]
    for r in range(radios):
        f, s = graph.radios[b, r], seen.site[b, r]
        if not seen.radio_mask[b, r]:
            continue
        f[0], f[1], f[2] = 1, seen.power[b, r] > 0, seen.power[b, r] ** (1 / 3)
        f[3], f[4], f[5] = seen.donor[b, s], now.online[s], seen.airtime[b, r]
        f[6], f[7], f[8] = seen.airtime[b, r] ** 8, seen.airtime[b, r] > 0, seen.wake_cost[b, r]
        f[9], f[10] = now.best[s], np.log1p(now.price[s]) / 2
        for v in range(sites, sites + ues):
            if links[1, r, v] > 0:
                f[11] += 1 / ues
                f[12] += (now.best[v] == 0) / now.choices[v]
                f[13] = max(f[13], (now.best[v] == 0) / now.choices[v])
        f[12] = np.log1p(f[12])
        overall[3] += f[1] / 10
        overall[4] = max(overall[4], f[5])
        overall[5] += f[3] * f[5] / 3
        overall[6] += f[6] / 5
    overall[7], overall[8], overall[9] = np.log1p(ues) / 4, overall[0] > 0, overall[1] > 0


@kernel
def _edit(seen: _Seen, now: _Now, b: int, r: int, power: float, edit: int, graph: Graph) -> None:
    radios, sites, ues = seen.snr.shape[1], seen.donor.shape[1], seen.ues[b]
    effects, site, change = graph.effects[b, edit], seen.site[b, r], power - seen.power[b, r]
    for q in range(radios):
        now.after[q] = seen.airtime[b, q]
    found = rare = needed = waiting = woke = saved = takeable = lost = moved = extra = 0.0
    for v in range(sites + ues):
        snr, parent = seen.snr[b, r, v], seen.parent[b, v]
        offer = 0.0
        if graph.links[b, 1, r, v] > 0:
            offer = _rate(power * snr / _floor(seen, now, b, r, v))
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
            floor = max(_floor(seen, now, b, parent, v) + seen.leak[b, v] * change * snr, 1.0)
            rate = _rate(seen.power[b, parent] * seen.snr[b, parent, v] / floor)
            if offer > 0:
                effects[v] = 0.5 * max(offer - now.rate[v], 0.0)
                price = (now.radio_price[r] if seen.power[b, r] else 0.1 * power) / offer
                saved += now.load[v] * max(now.price[v] - now.price[site] - price, 0.0)
                takeable += (now.spare[v] == 0) * (v >= sites)
        if rate == 0:
            effects[v] = -0.5 if now.spare[v] or offer else -1.0
            lost += now.spare[v] == 0 and offer == 0
            moved += seen.link_airtime[b, v]
            extra += now.load[v] / max(now.spare[v], offer, _RATE[1])
            now.after[parent] -= seen.link_airtime[b, v]
        elif rate != now.rate[v]:
            effects[v] = 0.5 * (rate - now.rate[v]) / max(rate, now.rate[v])
            now.after[parent] += now.load[v] / rate - seen.link_airtime[b, v]
    fullest = strain = drawn = 0.0
    for q in range(radios):
        fullest = max(fullest, now.after[q])
        strain += (now.after[q] ** 2) ** 4 - (np.float64(seen.airtime[b, q]) ** 2) ** 4
        drawn += (power if q == r else seen.power[b, q]) * now.after[q]
        drawn -= seen.power[b, q] * seen.airtime[b, q]
    f = graph.edits[b, edit]
    f[0], f[1], f[2], f[3] = power == 0, power ** (1 / 3), change > 0, power >= 1
    f[4], f[5] = np.log1p(found) / 2, found / max(waiting, 1)
    f[6], f[7] = found > 0 and found == waiting, np.log1p(rare)
    f[8], f[9] = min(needed + now.after[r], 2.0), needed + now.after[r] > 1
    f[10], f[11], f[12] = np.log1p(woke), _squash(saved), np.log1p(takeable) / 2
    f[13], f[14], f[15] = min(lost, 2.0), _squash(moved), _squash(extra)
    f[16], f[17] = _squash(fullest - graph.overall[b, 4]), _squash(strain)
    f[18], f[19] = _squash(drawn), _squash(power * needed)


@inline
def _squash(x: float) -> float:
    """Fine near 0 and bounded far from it."""
    return 2 * x / (abs(x) + 0.1 + np.sqrt(0.1 * abs(x)))
