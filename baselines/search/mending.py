"""Mending the tree after powers have changed. Only the receivers that they touch look around."""

from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines.search.field import Field, Stand, sinr_of, time_at
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import FULL
from iabgym.kernels.tree import eighth_power

_TIE = 1e-9  # relative
_LEAST_PRICE = 1e-9  # of airtime, so that a radio that sends for free still prefers quick links


class Tools(NamedTuple):
    weight: np.ndarray  # [r], on its overload, or for throughput on its strain
    stirred: np.ndarray  # [v]: a change has touched it
    busy: np.ndarray  # [site]: it has a radio awake
    queue: np.ndarray  # [v], receivers that wait to look for a parent
    fine: np.ndarray  # [v], for leaving a UE without one


@compiled
def new_tools(field: Field, fine: np.ndarray) -> Tools:
    radios, receivers = field.gain.shape
    stirred, busy = np.zeros(receivers, np.bool_), np.zeros(len(field.donor), np.bool_)
    return Tools(np.ones(radios), stirred, busy, np.zeros(receivers, np.int32), fine)


@inline
def push(field: Field, stand: Stand, v: int, load: float) -> None:
    """Add `load` to every link from `v` up to the top of its tree."""
    while stand.parent[v] >= 0:
        r = np.uint32(stand.parent[v])
        stand.airtime[r] += load * stand.time[v]
        v = np.uint32(field.site[r])  # type: ignore[assignment]
        stand.load[v] += load


@inline
def detach(field: Field, stand: Stand, v: int) -> None:
    push(field, stand, v, -stand.load[v])
    stand.parent[v] = -1


@inline
def fullest_above(field: Field, stand: Stand, v: int) -> float:
    most = 0.0
    while stand.parent[v] >= 0:
        most = max(most, stand.airtime[stand.parent[v]])
        v = field.site[stand.parent[v]]
    return most


@inline
def _added_cost(field: Field, stand: Stand, tools: Tools, r: Any, airtime: float) -> float:
    before = stand.airtime[r]
    if not field.rules.energy:
        after, before = (before + airtime) * field.emphasis[r], before * field.emphasis[r]
        return tools.weight[r] * (eighth_power(after) - eighth_power(before))
    overload = max(before + airtime - max(before, 1.0), 0.0)
    price = field.slope[r] * stand.power_w[r] + _LEAST_PRICE
    return price * airtime + tools.weight[r] * overload


@inline
def _reattach(field: Field, stand: Stand, tools: Tools, v: int) -> bool:
    """Move `v`, with all behind it, to its cheapest parent; say whether it moved."""
    rules, load, old = field.rules, stand.load[v], stand.parent[v]
    size = load if load > _TIE * rules.probe else rules.probe  # ready for UEs to come
    least, leak = rules.threshold[0], field.leak[v]
    faintest_w = least * (field.floor_w[v] + leak * stand.heard_w[v]) / (1 + least * leak)
    best, lifted, choice, time = np.inf, False, old, stand.time[v]
    for link in range(field.links[v]):
        r, gain = np.uint32(field.link_radio[v, link]), field.link_gain[v, link]
        if gain * field.levels_w[r, -1] < faintest_w:
            break
        if gain * stand.power_w[r] < faintest_w or r == old:
            continue
        if not lifted:  # only now is it known that there is a choice
            push(field, stand, v, -load)
            best, lifted, s = (np.inf if old < 0 else 0.0), True, v
            while stand.parent[s] >= 0:
                best += _added_cost(field, stand, tools, stand.parent[s], size * stand.time[s])
                s = field.site[stand.parent[s]]
            best = best * (1 - _TIE) if s < len(field.donor) and field.donor[s] else np.inf
        link_time = time_at(rules, sinr_of(field, stand, v, gain * stand.power_w[r]))
        cost, s = _added_cost(field, stand, tools, r, size * link_time), field.site[r]
        while cost < best and s != v and stand.parent[s] >= 0:
            cost += _added_cost(field, stand, tools, stand.parent[s], size * stand.time[s])
            s = field.site[stand.parent[s]]
        if cost < best and field.donor[s]:
            best, choice, time = cost, np.int32(r), link_time
    if lifted:
        stand.parent[v], stand.time[v] = choice, time
        push(field, stand, v, load)
    return choice != old


@kernel
def _look_around(field: Field, stand: Stand, tools: Tools, count: int, allowance: float) -> int:
    """Reattach the queue's receivers; return how many moved, or -1 once fines pass `allowance`."""
    moved = 0
    for i in range(count):
        v = tools.queue[i]
        moved += _reattach(field, stand, tools, v)
        if stand.parent[v] < 0 and v >= len(field.donor):
            allowance -= tools.fine[v]
            if allowance < 0:
                return -1
    return moved


@kernel
def set_level(field: Field, stand: Stand, tools: Tools, r: int) -> None:
    """Bring radio r's power to its level, and stir those who can then hear it."""
    change_w = field.levels_w[r, stand.level[r]] - stand.power_w[r]
    stand.power_w[r] = watts = field.levels_w[r, stand.level[r]]
    gain, heard_w = field.gain[r], stand.heard_w
    for v in range(len(gain)):
        heard_w[v] += change_w * gain[v]
    if watts > 0:
        least = field.rules.threshold[0]
        for v in range(len(gain)):
            signal_w = watts * gain[v]
            disturbance_w = field.floor_w[v] + field.leak[v] * (heard_w[v] - signal_w)
            tools.stirred[v] |= signal_w >= least * disturbance_w


@kernel
def update_links(field: Field, stand: Stand, tools: Tools) -> None:
    """Give every link in the tree its present rate, and cut those that have none."""
    for v in range(len(stand.parent)):
        if stand.parent[v] < 0:
            continue
        r = np.uint32(stand.parent[v])
        time = time_at(field.rules, sinr_of(field, stand, v, stand.power_w[r] * field.gain[r, v]))
        if time == np.inf:
            detach(field, stand, v)
        elif time != stand.time[v]:
            stand.airtime[r] += stand.load[v] * (time - stand.time[v])
            tools.stirred[v] |= time > stand.time[v]
            stand.time[v] = time


@kernel
def connect(field: Field, stand: Stand, tools: Tools, allowance: float) -> bool:
    """Find a parent for all that lack one. False if that costs more fines than `allowance`."""
    sites, receivers = len(field.donor), len(stand.parent)
    for s in range(sites):
        tools.busy[s] = False
    for r in range(len(field.site)):
        tools.busy[field.site[r]] |= stand.level[r] > 0
    while True:
        count = 0
        for s in range(sites):
            tools.queue[count] = s
            count += tools.busy[s] and stand.parent[s] < 0 and not field.donor[s]
        if not count:
            break
        if _look_around(field, stand, tools, count, np.inf):
            continue
        freed_sites = 0
        for v in range(receivers):  # what hangs on a site that is cut off must look elsewhere
            if stand.parent[v] >= 0:
                s = field.site[stand.parent[v]]
                if stand.parent[s] < 0 and not field.donor[s]:
                    detach(field, stand, v)
                    freed_sites += v < sites
        if not freed_sites:
            break
    for s in range(sites):
        if field.pinned[s] and stand.parent[s] < 0 and not field.donor[s]:
            return False
    count = 0
    for u in range(sites, receivers):
        tools.queue[count] = u
        count += stand.parent[u] < 0
        tools.stirred[u] &= stand.parent[u] >= 0
    return _look_around(field, stand, tools, count, allowance) >= 0


@kernel
def follow_up(field: Field, stand: Stand, tools: Tools) -> None:
    """Let the receivers that were stirred look for a cheaper parent."""
    count = 0
    for v in range(len(stand.parent)):
        tools.queue[count] = v
        wanted = v >= len(field.donor) or tools.busy[v]
        count += tools.stirred[v] and wanted and stand.parent[v] >= 0
    _look_around(field, stand, tools, count, np.inf)


@kernel
def sweep(field: Field, stand: Stand, tools: Tools, above: float) -> int:
    """The same for all behind a radio with at least `above` airtime; return how many moved."""
    count = 0
    for v in range(len(stand.parent)):
        if stand.parent[v] >= 0 and (v >= len(field.donor) or tools.busy[v]):
            tools.queue[count] = v
            count += above <= 0 or fullest_above(field, stand, v) >= above
    return _look_around(field, stand, tools, count, np.inf)


@inline
def fullest(stand: Stand) -> float:
    most = 0.0
    for r in range(len(stand.airtime)):
        most = max(most, stand.airtime[r])
    return most


@inline
def overload(stand: Stand) -> float:
    total = 0.0
    for r in range(len(stand.airtime)):
        total += stand.airtime[r] - 1 if stand.airtime[r] > FULL else 0.0
    return total


@inline
def energy(field: Field, stand: Stand) -> float:
    total = 0.0
    for r in range(len(stand.airtime)):
        sending = field.slope[r] * stand.power_w[r] * stand.airtime[r]
        total += field.idle[r] + sending if stand.level[r] else 0.0
    return total


@inline
def soft_maximum(field: Field, stand: Stand, squarings: int) -> float:
    """The log of a norm of the airtimes, which rewards relief of the second fullest radio too."""
    most, total = fullest(stand) + 1e-300, 1e-300
    for r in range(len(stand.airtime)):
        share = max(stand.airtime[r] * field.emphasis[r] / most, 1e-3)
        for _ in range(squarings):
            share *= share
        total += share
    return np.log(most) + np.log(max(total, 1.0)) / 2**squarings
