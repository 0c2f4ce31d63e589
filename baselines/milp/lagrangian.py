"""A Lagrangian relaxation that bounds awake power, given the levels that each radio may still take.

The problem. Each radio r sleeps or takes an allowed level k, with `fewest` to `most` radios awake.
An *item* i is a link from r at level k, used to a share x[i] from 0 to 1. In full, it carries a
UE's demand, or as much backhaul traffic as fits the frame and is demanded in all.

    minimise    sum over awake r of idling[r]  +  sum over i of cost[i] * x[i]
    subject to  sum of x[i] into u >= 1                        for each UE u           (1)
                load into s >= load out of s                   for each relay site s   (2)
                sum of airtime[i] * x[i] out of r <= 1         for each radio r        (3)

A link's rate counts only the interference that is certain, with every other radio at its lowest
allowed level. True rates are no higher, so every real plan is a solution at no higher cost.

The bound. Rows (1) and (2) move into the objective, with prices `dual[u]` and `dual[s]` of at least
0. Loads are in typical demands, and a donor's price is 0. What is left falls apart into one
fractional knapsack for each radio and level:

    profit[i]   = (dual[u], or dual[s] * load[i])  -  dual[site of r] * load[i]  -  cost[i]
    value[r, k] = idling[r]  -  the most that sum of profit[i] * x[i] can be under (3)
    L(dual)     = sum over u of dual[u]  +  sum over awake r of the least value[r, k].

The awake radios are those that may not sleep, and the others of least value: all below 0, or as
near to that as `fewest` and `most` allow. A solution of (1) and (2) makes the added terms 0 or
less, so L is a lower bound at any prices (weak duality; Geoffrion, 1974). If forcing a radio to a
level would lift L to the cutoff, no cheaper plan has that level, and it is struck out.

The prices. The volume algorithm (Barahona and Anbil, 2000) raises L. The violations g of (1) and
(2) in the relaxed solution are a subgradient of L. Each round t steps from the best prices so far,
along a running average of the subgradients, which zigzags less than g does:

    dual      = max(best_dual + step * scale * direction, 0)
    direction = direction + blend * (g - direction),       blend = max(1 / (t + 1), 0.02)
    step      = pace * (1.01 * cutoff - best L) / sum of scale * direction ** 2.

The last sum leaves out prices that are held at 0. The pace rises when L improves and g agrees with
the direction, and falls after repeated failures. The same average of the chosen levels, `usage`,
approximates a fractional solution, on which `branch_and_bound` branches.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, kernel
from iabgym.kernels.network import Network
from iabgym.kernels.physics import (
    FULL,
    add_received,
    idling_w,
    interference_at,
    rate_at,
    sending_w,
    sinr,
)

# A site's imbalance grows with the UEs that a backhaul link holds, so its price moves less than a
# UE's, by this over their square. With a fixed factor the ascent stalls in wide bands.
_SITE_STEP, _LONGEST_SITE_STEP = 50.0, 0.05
# The pace is the share of the way to the cutoff that a step aims at.
_FIRST_PACE, _MOST_PACE, _PACE_RISE, _PACE_FALL, _PATIENCE = 0.02, 2.0, 1.1, 0.66, 10
_LEAST_BLEND = 0.02  # of a new direction into the old
_NEAR_CRITICAL = 0.8


class Links(NamedTuple):
    """Links by radio: entries `first[r]` to `first[r + 1]` are the links from radio r."""

    first: np.ndarray
    receiver: np.ndarray
    gain: np.ndarray


def list_links(net: Network, usable: np.ndarray) -> Links:
    """Return the links that the mask `usable[v, r]` marks, by radio and then by receiver."""
    radio, receiver = np.nonzero(usable.T)
    first = np.searchsorted(radio, np.arange(len(net.site) + 1))
    return Links(first, receiver.astype(np.int32), net.gain[receiver, radio])


class Ascent(NamedTuple):
    """The state of the volume algorithm, from which it can be resumed."""

    best_dual: np.ndarray  # [v]
    direction: np.ndarray  # [v]
    scale: np.ndarray  # [v], of its steps
    usage: np.ndarray  # [r, level]: how often the relaxation took each
    state: np.ndarray  # by _BEST, _PACE, _FAILURES and _STEP


_BEST, _PACE, _FAILURES, _STEP = range(4)


def new_ascent(net: Network, dual: np.ndarray, shape: tuple[int, ...]) -> Ascent:
    """Return the volume algorithm's initial state, at the Lagrange multipliers `dual[v]` in W.

    `shape` is (radios, levels).
    """
    sites, total = len(net.donor), net.demand.sum() + 1e-12
    ues_on_a_link = (len(dual) - sites) * min(net.mbps[-1] / total, 1)
    scale = np.ones(len(dual))
    scale[:sites] = _SITE_STEP / (ues_on_a_link**2 + _SITE_STEP / _LONGEST_SITE_STEP)
    state = np.array([-np.inf, _FIRST_PACE, 0, 0])
    return Ascent(dual.copy(), np.zeros(len(dual)), scale, np.zeros(shape), state)


class Knapsacks(NamedTuple):
    """The items of one fractional knapsack for each radio and level.

    Items `first[n]` to `first[n + 1]` belong to radio `n // levels` at level `n % levels`.
    """

    first: np.ndarray
    receiver: np.ndarray
    load: np.ndarray  # in typical demands
    airtime: np.ndarray  # with the least time that a half-duplex site needs to receive the load
    cost_w: np.ndarray
    profit: np.ndarray  # scratch, as are the rest
    taken: np.ndarray
    order: np.ndarray
    critical: np.ndarray  # [n]: the profit for its airtime of the last item that went in


@compiled
def knapsacks(net: Network, levels_w: np.ndarray, links: Links, allowed: np.ndarray) -> Knapsacks:
    """Return the Lagrangian subproblems: a knapsack of links for each radio and allowed level.

    Rates count only the interference of every other radio at its lowest allowed level.

    Args:
        net: The network.
        levels_w: `[r, level]`, the watts at each level. Level 0 is sleep.
        links: The links that plans may use.
        allowed: `[r, level]`, whether the radio may take that level.
    """
    (radios, levels), listed = allowed.shape, links.first
    sites, receivers = len(net.donor), len(net.gain)
    total = 1e-12
    for u in range(sites, receivers):
        total += net.demand[u]
    typical = total / (receivers - sites)
    least_w, items = np.zeros(radios), 1
    for r in range(radios):
        least_w[r] = levels_w[r, min(_first_level(allowed, r, 0), levels - 1)]
        for k in range(1, levels):
            items += allowed[r, k] * (listed[r + 1] - listed[r])
    strongest_w, rest_w = np.zeros(receivers), np.zeros(receivers)
    for v in range(receivers):
        for r in range(radios):
            received_w = least_w[r] * net.gain[v, r]
            strongest_w[v], rest_w[v] = add_received(strongest_w[v], rest_w[v], received_w)
    quickest = np.zeros(sites)  # inbound rate
    for r in range(radios if len(net.limits) else 0):
        most_w = levels_w[r, _last_level(allowed, r)]
        for link in range(listed[r], listed[r + 1]):
            s, gain = links.receiver[link], links.gain[link]
            if s >= sites:
                break
            others_w = interference_at(strongest_w[s], rest_w[s], least_w[r] * gain)
            ratio = sinr(most_w * gain, others_w, net.noise_w, net.main[s], net.side[s])
            quickest[s] = max(quickest[s], rate_at(net, ratio))
    listening = np.zeros(radios)  # for each Mbps that the radio sends
    for r in range(radios if len(net.limits) else 0):
        site = net.site[r]
        for k in range(net.limits.shape[1]):
            if net.limits[site, k] == r and quickest[site] > 0:
                listening[r] = 1 / quickest[site]
    whole, real = np.empty((2, items), np.int32), np.empty((5, items))
    first = np.zeros(radios * levels + 1, np.int64)
    items_of = whole[0], real[0], real[1], real[2], real[3], real[4], whole[1]
    fields = (first,) + items_of + (np.zeros(radios * levels),)  # noqa: RUF005  (numba has no *)
    sacks = Knapsacks(*fields)
    n = 0
    for r in range(radios):
        for k in range(levels):
            for link in range(listed[r], listed[r + 1] if k > 0 and allowed[r, k] else 0):
                v, gain = links.receiver[link], links.gain[link]
                others_w = interference_at(strongest_w[v], rest_w[v], least_w[r] * gain)
                ratio = sinr(levels_w[r, k] * gain, others_w, net.noise_w, net.main[v], net.side[v])
                rate = rate_at(net, ratio)
                most = FULL * rate / (1 + rate * listening[r])
                mbps = min(total, most) if v < sites else net.demand[v]
                if rate > 0 and mbps <= most * (1 + 1e-12):
                    sacks.receiver[n], sacks.load[n] = v, mbps / typical
                    sacks.airtime[n] = mbps / rate + mbps * listening[r]
                    sacks.cost_w[n] = sending_w(net, r, levels_w[r, k]) * mbps / rate
                    n += 1
            first[r * levels + k + 1] = n
    return sacks


@kernel
def _first_level(allowed: np.ndarray, r: int, k: int) -> int:
    """Return radio `r`'s lowest allowed level from `k` up, or the number of levels if none."""
    while k < allowed.shape[1] and not allowed[r, k]:
        k += 1
    return k


@kernel
def _last_level(allowed: np.ndarray, r: int) -> int:
    """Return radio `r`'s highest allowed level, or 0 if there is none."""
    k = allowed.shape[1] - 1
    while k > 0 and not allowed[r, k]:
        k -= 1
    return k


@kernel
def _pack(sacks: Knapsacks, n: int, dual: np.ndarray, site: int, sites: int) -> tuple[float, int]:
    """Solve the fractional knapsack `n`, of a radio at `site`, at the prices `dual[v]`.

    Returns:
        The profit in W, and the number of items that were packed. They are listed in `sacks.order`
        from `first[n]` on, with their shares in `sacks.taken`.
    """
    start = end = sacks.first[n]
    airtime = total = 0.0
    # Prices move slowly, so items far below the last critical one are looked at only if need be.
    for least in (_NEAR_CRITICAL * sacks.critical[n], 0.0):
        end, airtime, total = start, 0.0, 0.0
        for i in range(start, sacks.first[n + 1]):
            v = np.uint32(sacks.receiver[i])
            paid = dual[v] * sacks.load[i] if v < sites else dual[v]
            profit = paid - dual[site] * sacks.load[i] - sacks.cost_w[i]
            if profit > least * sacks.airtime[i]:
                sacks.order[end], sacks.profit[i], sacks.taken[i] = i, profit, 1.0
                end, airtime, total = end + 1, airtime + sacks.airtime[i], total + profit
        if airtime > FULL or least == 0:
            break
    if airtime <= FULL:
        sacks.critical[n] = 0.0
        return total, end - start
    # Quickselect: keep the items that earn most for their airtime, and part of the next.
    for j in range(start, end):
        i = sacks.order[j]
        sacks.taken[i] = sacks.profit[i] / (sacks.airtime[i] + 1e-300)
    low, high, room, total = start, end, FULL, 0.0
    while low < high:
        middle = (low + high) // 2
        pivot = sacks.order[middle]
        sacks.order[middle], sacks.order[high - 1] = sacks.order[high - 1], pivot
        split, airtime, profit = low, 0.0, 0.0
        for j in range(low, high - 1):
            i = sacks.order[j]
            if sacks.taken[i] > sacks.taken[pivot]:
                sacks.order[j], sacks.order[split] = sacks.order[split], i
                split = split + 1
                airtime = airtime + sacks.airtime[i]
                profit = profit + sacks.profit[i]
        sacks.order[high - 1], sacks.order[split] = sacks.order[split], pivot
        if airtime > room:
            high = split
            continue
        share = min((room - airtime) / (sacks.airtime[pivot] + 1e-300), 1.0)
        room -= airtime + share * sacks.airtime[pivot]
        total += profit + share * sacks.profit[pivot]
        for j in range(low, split):
            sacks.taken[sacks.order[j]] = 1.0
        sacks.critical[n] = sacks.taken[pivot]
        sacks.taken[pivot], low = share, split + 1
        if share < 1:
            break
    return total, low - start


@compiled
def ascend(
    net: Network,
    sacks: Knapsacks,
    allowed: np.ndarray,
    fewest: int,
    most: int,
    ascent: Ascent,
    cutoff: float,
    first_turn: int,
    last_turn: int,
) -> float:
    """Run rounds of the volume algorithm, and return the best lower bound in W so far.

    Args:
        net: The network.
        sacks: The knapsacks for `allowed`.
        allowed: `[r, level]`. Levels that no plan below `cutoff` can take are struck from it.
        fewest: The least number of awake radios in the plans to bound.
        most: The greatest number.
        ascent: The state to go on from, which is updated in place.
        cutoff: The awake power in W that a plan has to beat.
        first_turn: The number of rounds that this ascent has had already.
        last_turn: The number of rounds at which to stop.

    Returns:
        The bound, or infinity if it shows that none of these plans costs less than `cutoff`.
    """
    radios, levels = allowed.shape
    sites, receivers = len(net.donor), len(net.gain)
    best_dual, direction, scale, usage, state = ascent
    dual, slack, cheapest_w = np.zeros(receivers), np.zeros(receivers), np.zeros(radios)
    value_w, count = np.zeros((radios, levels)), np.zeros((radios, levels), np.int64)
    choice, on = np.zeros(radios, np.int64), np.zeros(radios, np.bool_)
    best, pace, failures, step = state[_BEST], state[_PACE], state[_FAILURES], state[_STEP]
    for turn in range(first_turn, last_turn):
        bound = 0.0
        for v in range(receivers):
            dual[v] = max(best_dual[v] + step * scale[v] * direction[v], 0.0)
            slack[v] = v >= sites
            bound += dual[v] * slack[v]
        forced = 0
        for r in range(radios):
            cheapest_w[r] = np.inf
            for k in range(1, levels):
                if allowed[r, k]:
                    profit, count[r, k] = _pack(sacks, r * levels + k, dual, net.site[r], sites)
                    value_w[r, k] = idling_w(net, r) - profit
                    if value_w[r, k] < cheapest_w[r]:
                        cheapest_w[r], choice[r] = value_w[r, k], k
            on[r] = not allowed[r, 0]
            forced += on[r]
        # Wake the cheapest of the undecided radios, and note the last in and the first out.
        last_in, first_out, awake = -np.inf, np.inf, forced
        while True:
            first_out, pick = np.inf, -1
            for r in range(radios):
                if not on[r] and cheapest_w[r] < first_out:
                    first_out, pick = cheapest_w[r], r
            if awake >= most or pick < 0 or (awake >= fewest and first_out >= 0):
                break
            on[pick], last_in, awake = True, first_out, awake + 1
        for r in range(radios):
            bound += cheapest_w[r] if on[r] else 0.0
        if not fewest <= awake <= most or bound >= cutoff:
            return np.inf
        # One more radio may take the place of another, or of none; and so for one fewer.
        last_in = max(last_in, 0.0) if awake < most else last_in
        first_out = min(first_out, 0.0) if awake > fewest else first_out

        for r in range(radios):
            margin_w = cheapest_w[r] if on[r] else last_in
            for k in range(1, levels):
                if allowed[r, k] and bound + value_w[r, k] - margin_w >= cutoff:
                    allowed[r, k] = False
            if on[r]:
                allowed[r, 0] &= bound + first_out - cheapest_w[r] < cutoff
                start = sacks.first[r * levels + choice[r]]
                for j in range(start, start + count[r, choice[r]]):
                    i = sacks.order[j]
                    v, load = sacks.receiver[i], sacks.taken[i] * sacks.load[i]
                    slack[v] -= load if v < sites else sacks.taken[i]
                    if not net.donor[net.site[r]]:
                        slack[net.site[r]] += load

        agreement = 0.0
        for v in range(receivers):
            agreement += scale[v] * slack[v] * direction[v]
        if bound > best:
            best, failures = bound, 0
            pace = min(pace * _PACE_RISE, _MOST_PACE) if agreement >= 0 else pace
            for v in range(receivers):
                best_dual[v] = dual[v]
        else:
            failures += 1
            pace *= _PACE_FALL if failures % _PATIENCE == 0 else 1.0
        blend, norm = max(1 / (turn + 1), _LEAST_BLEND), 1e-9
        for v in range(receivers):
            direction[v] += blend * (slack[v] - direction[v])
            if direction[v] > 0 or best_dual[v] > 0:
                norm += scale[v] * direction[v] ** 2
        for r in range(radios):
            for k in range(levels):
                usage[r, k] += blend * ((k == (choice[r] if on[r] else 0)) - usage[r, k])
        step = pace * (1.01 * cutoff - best) / norm
    state[_BEST], state[_PACE], state[_FAILURES], state[_STEP] = best, pace, failures, step
    return best
