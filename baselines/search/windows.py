"""Cutting a window out of the network, and putting its better plan back.

A window holds some sites' radios, which are free, the receivers near them, and the awake radios
that those receivers could use. The rest of the network is noise and fixed load to it. Its result
is kept only if it is better on the whole network, with every gain counted.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.search import mending as m
from iabgym.baselines.search.annealing import rank
from iabgym.baselines.search.field import Field, Stand, copy_stand, new_stand, sinr_of, time_at
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import FULL

NEAR_LINKS = 5  # a receiver is near the radios of this many of its strongest links
_OTHER_PARENTS = 3  # awake radios that are brought in for each receiver
_MENDING_SWEEPS, _OVERLOAD_WEIGHT = 3, 1e3


class Window(NamedTuple):
    field: Field
    stand: Stand
    fine: np.ndarray
    radios: np.ndarray  # their indices in the whole network
    receivers: np.ndarray
    first_parent: np.ndarray  # [v], in the window's indices, when it was cut out


@compiled
def _members(whole: Field, stand: Stand, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which radios and receivers belong to the window of the `chosen[site]`."""
    radios, receivers = whole.gain.shape
    has_radio, has_receiver = np.zeros(radios, np.bool_), np.zeros(receivers, np.bool_)
    for r in range(radios):
        has_radio[r] = chosen[whole.site[r]]
    for v in range(receivers):
        is_site, parent = v < len(chosen), stand.parent[v]
        near = (is_site and chosen[v]) or (parent >= 0 and chosen[whole.site[parent]])
        if not is_site or stand.load[v] > 0:
            for link in range(min(whole.links[v], NEAR_LINKS)):
                near |= chosen[whole.site[whole.link_radio[v, link]]]
        if not near:
            continue
        has_receiver[v], others = True, _OTHER_PARENTS
        if parent >= 0:
            has_radio[parent] = True
        for link in range(whole.links[v]):
            r = whole.link_radio[v, link]
            if others and stand.level[r] and not chosen[whole.site[r]]:
                has_radio[r], others = True, others - 1
    for r in range(radios):  # and their paths to a donor
        s = whole.site[r]
        while has_radio[r]:
            has_receiver[s] = True
            if stand.parent[s] < 0:
                break
            has_radio[stand.parent[s]], s = True, whole.site[stand.parent[s]]
    return has_radio, has_receiver


@compiled
def cut(whole: Field, stand: Stand, fine: np.ndarray, chosen: np.ndarray) -> Window:
    has_radio, has_receiver = _members(whole, stand, chosen)
    radios, receivers = np.empty(has_radio.sum(), np.int32), np.empty(has_receiver.sum(), np.int32)
    radio_at = np.full(len(has_radio) + 1, -1, np.int32)  # the last entry is for no parent
    receiver_at = np.full(len(has_receiver), -1, np.int32)
    count = free = 0
    for is_free in (True, False):
        free = count
        for r in range(len(has_radio)):
            if has_radio[r] and chosen[whole.site[r]] == is_free:
                radios[count], radio_at[r], count = r, count, count + 1
    count = sites = 0
    for v in range(len(has_receiver)):
        if has_receiver[v]:
            receivers[count], receiver_at[v], count = v, count, count + 1
            sites += v < len(chosen)

    size, width = len(radios), whole.link_radio.shape[1]
    field = Field(
        whole.rules,
        free,
        np.empty((size, count)),
        np.empty(count),
        np.empty(count),
        np.zeros(count, np.int32),
        np.empty((count, width), np.int32),
        np.empty((count, width)),
        np.empty(sites, np.bool_),
        np.zeros(sites, np.bool_),
        np.empty(size, np.int32),
        np.empty((size, whole.levels_w.shape[1])),
        np.empty(size),
        np.empty(size),
        np.empty(size),
    )
    own = new_stand(count, size)
    window = Window(field, own, np.empty(count), radios, receivers, np.empty(count, np.int32))
    _fill_radios(whole, stand, window, receiver_at)
    _fill_receivers(whole, stand, fine, window, radio_at)
    for v in range(len(has_receiver)):
        if not has_receiver[v] and stand.parent[v] >= 0 and (v >= len(chosen) or stand.load[v] > 0):
            s = receiver_at[whole.site[stand.parent[v]]]
            if s >= 0:
                field.pinned[s] = True
    return window


@kernel
def _fill_radios(whole: Field, stand: Stand, window: Window, receiver_at: np.ndarray) -> None:
    field, own = window.field, window.stand
    for i, r in enumerate(window.radios):
        field.site[i] = receiver_at[whole.site[r]]
        field.idle[i], field.slope[i] = whole.idle[r], whole.slope[r]
        field.emphasis[i] = whole.emphasis[r]
        for k in range(field.levels_w.shape[1]):
            field.levels_w[i, k] = whole.levels_w[r, k]
        own.level[i], own.power_w[i] = stand.level[r], stand.power_w[r]
        own.airtime[i] = stand.airtime[r]
        for j, v in enumerate(window.receivers):
            field.gain[i, j] = whole.gain[r, v]
            own.heard_w[j] += stand.power_w[r] * whole.gain[r, v]


@kernel
def _fill_receivers(
    whole: Field, stand: Stand, fine: np.ndarray, window: Window, radio_at: np.ndarray
) -> None:
    field, own = window.field, window.stand
    for j, v in enumerate(window.receivers):
        outside_w = max(stand.heard_w[v] - own.heard_w[j], 0.0)
        field.floor_w[j] = whole.floor_w[v] + whole.leak[v] * outside_w
        field.leak[j], window.fine[j] = whole.leak[v], fine[v]
        own.parent[j] = window.first_parent[j] = radio_at[stand.parent[v]]
        own.time[j], own.load[j] = stand.time[v], stand.load[v]
        if j < len(field.donor):
            field.donor[j] = whole.donor[v]
        for link in range(whole.links[v]):
            if radio_at[whole.link_radio[v, link]] >= 0:
                field.link_radio[j, field.links[j]] = radio_at[whole.link_radio[v, link]]
                field.link_gain[j, field.links[j]] = whole.link_gain[v, link]
                field.links[j] += 1


@inline
def _leads_to_a_donor(field: Field, stand: Stand, v: int) -> bool:
    for _ in range(len(field.donor) + 1):
        if stand.parent[v] < 0:
            return v < len(field.donor) and field.donor[v]
        v = field.site[stand.parent[v]]
    return False


@compiled
def settle(field: Field, stand: Stand, fine: np.ndarray, afresh: bool) -> None:
    """Make the whole network's stand agree with its levels, keeping those parents that work.

    `afresh` sums all interference anew, which rids it of the rounding of many changes.
    """
    tools, sites, receivers = m.new_tools(field, fine), len(field.donor), len(stand.parent)
    for v in range(receivers if afresh else 0):
        stand.heard_w[v] = 0.0
    for r in range(len(field.site)):
        stand.airtime[r], tools.weight[r] = 0.0, _OVERLOAD_WEIGHT
        if afresh:
            stand.power_w[r] = 0.0
        if field.levels_w[r, stand.level[r]] != stand.power_w[r]:
            m.set_level(field, stand, tools, r)
    for v in range(receivers):
        r = stand.parent[v]
        if r >= 0:
            sinr = sinr_of(field, stand, v, stand.power_w[r] * field.gain[r, v])
            stand.time[v] = time_at(field.rules, sinr)
        if (v < sites and field.donor[v]) or stand.time[v] == np.inf:
            stand.parent[v] = -1
    for v in range(receivers):
        if v < sites:
            stand.load[v] = 0.0
        if not _leads_to_a_donor(field, stand, v):
            stand.parent[v] = -1
    for u in range(sites, receivers):
        m.push(field, stand, u, stand.load[u])
    m.connect(field, stand, tools, np.inf)
    for _ in range(_MENDING_SWEEPS if field.rules.energy else 0):
        if not (m.overload(stand) and m.sweep(field, stand, tools, FULL)):
            break


@compiled
def paste(
    whole: Field, stand: Stand, fine: np.ndarray, window: Window, trial: Stand, exact: bool
) -> float:
    """Put the window's plan into `trial`, and keep that if it is better; return its exact rank."""
    copy_stand(stand, trial)
    for i in range(window.field.free):
        trial.level[window.radios[i]] = window.stand.level[i]
    for j, v in enumerate(window.receivers):
        fine[v], parent = window.fine[j], window.stand.parent[j]
        if parent != window.first_parent[j]:
            trial.parent[v] = window.radios[parent] if parent >= 0 else -1
    settle(whole, trial, fine, exact)
    if rank(whole, trial, exact) <= rank(whole, stand, exact):
        copy_stand(trial, stand)
    return rank(whole, trial, True)
