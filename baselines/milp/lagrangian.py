"""A compiled lower bound on awake power, given the levels that each radio may still take.

Two sets of rows of the MILP move into the objective: each UE is served (price `dual[u]`), and
each site receives what it sends on (price `dual[s]`, for a typical UE's demand). What is left
falls apart into one fractional knapsack for each radio and level. Any prices give a true bound,
and the volume algorithm (Barahona and Anbil, 2000) looks for good ones.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, kernel
from iabgym.kernels.network import FULL, Network, rate_at

_SITE_STEP = 0.01  # sites' imbalances are far larger than UEs', so their prices move less


class Knapsacks(NamedTuple):
    """Items `first[n]` to `first[n + 1]` belong to radio `n // levels` at level `n % levels`."""

    first: np.ndarray
    receiver: np.ndarray
    load: np.ndarray  # in typical demands
    airtime: np.ndarray
    cost_w: np.ndarray
    profit: np.ndarray  # scratch, as are the rest
    taken: np.ndarray
    order: np.ndarray


@compiled
def _knapsacks(
    net: Network, levels_w: np.ndarray, links: np.ndarray, allowed: np.ndarray
) -> Knapsacks:
    radios, levels = allowed.shape
    sites, receivers = len(net.donor), len(net.gain)
    total = 1e-12
    for u in range(sites, receivers):
        total += net.demand[u]
    typical = total / (receivers - sites)
    least_w, items = np.zeros(radios), 0
    for r in range(radios):
        for k in range(levels - 1, -1, -1):
            if allowed[r, k]:
                least_w[r] = levels_w[r, k]
                items += receivers
    whole, real = np.empty((2, items), np.int64), np.empty((5, items))
    first = np.zeros(radios * levels + 1, np.int64)
    sacks = Knapsacks(first, whole[0], real[0], real[1], real[2], real[3], real[4], whole[1])
    floor_w, n = np.empty(receivers), 0
    for r in range(radios):
        if _first_level(allowed, r, 1) < levels:
            for v in range(receivers):
                heard_w = 0.0
                for q in range(radios):
                    heard_w += least_w[q] * net.gain[v, q] if q != r else 0.0
                floor_w[v] = net.noise_w + net.side[v] * heard_w
        for k in range(levels):
            for v in range(receivers if k > 0 and allowed[r, k] else 0):
                rate = rate_at(net, levels_w[r, k] * net.gain[v, r] * net.main[v] / floor_w[v])
                mbps = min(total, rate * FULL) if v < sites else net.demand[v]
                if rate > 0 and mbps <= rate * FULL and links[v, r]:
                    sacks.receiver[n], sacks.load[n] = v, mbps / typical
                    sacks.airtime[n] = mbps / rate
                    sacks.cost_w[n] = net.slope[r] * levels_w[r, k] * mbps / rate
                    n += 1
            first[r * levels + k + 1] = n
    return sacks


@kernel
def _first_level(allowed: np.ndarray, r: int, k: int) -> int:
    """The lowest allowed level from `k` up; the number of levels if there is none."""
    while k < allowed.shape[1] and not allowed[r, k]:
        k += 1
    return k


@kernel
def _pack(sacks: Knapsacks, n: int, dual: np.ndarray, site: int, sites: int) -> tuple[float, int]:
    """Fill one radio's airtime; return the profit and how many entries of `order` it lists."""
    start = end = sacks.first[n]
    airtime = total = 0.0
    for i in range(start, sacks.first[n + 1]):
        v = sacks.receiver[i]
        paid = dual[v] * sacks.load[i] if v < sites else dual[v]
        profit = paid - dual[site] * sacks.load[i] - sacks.cost_w[i]
        if profit > 0:
            sacks.order[end], sacks.profit[i], sacks.taken[i] = i, profit, 1.0
            end, airtime, total = end + 1, airtime + sacks.airtime[i], total + profit
    if airtime <= FULL:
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
                split, airtime, profit = (
                    split + 1,
                    airtime + sacks.airtime[i],
                    profit + sacks.profit[i],
                )
        sacks.order[high - 1], sacks.order[split] = sacks.order[split], pivot
        if airtime > room:
            high = split
            continue
        share = min((room - airtime) / (sacks.airtime[pivot] + 1e-300), 1.0)
        room -= airtime + share * sacks.airtime[pivot]
        total += profit + share * sacks.profit[pivot]
        for j in range(low, split):
            sacks.taken[sacks.order[j]] = 1.0
        sacks.taken[pivot], low = share, split + 1
        if share < 1:
            break
    return total, low - start


@compiled
def bound_node(
    net: Network,
    levels_w: np.ndarray,
    links: np.ndarray,
    allowed: np.ndarray,
    awake: int,
    best_dual: np.ndarray,
    cutoff: float,
    rounds: int,
    usage: np.ndarray,
) -> float:
    """Bound the plans with `awake` radios on `allowed[r, level]` and `links[v, r]`.

    Levels that no plan below `cutoff` can take are struck from `allowed`. `best_dual` is improved
    in place, and `usage[r, level]` is left with how often the relaxation took each level.
    """
    radios, levels = allowed.shape
    sites, receivers = len(net.donor), len(net.gain)
    sacks = _knapsacks(net, levels_w, links, allowed)
    by_receiver, by_radio = np.zeros((3, receivers)), np.zeros((2, radios))
    dual, slack, direction = by_receiver[0], by_receiver[1], by_receiver[2]
    cheapest_w, margin_w = by_radio[0], by_radio[1]
    value_w, count = np.zeros((radios, levels)), np.zeros((radios, levels), np.int64)
    choice, on = np.zeros(radios, np.int64), np.zeros(radios, np.bool_)
    best, pace, failures, step = -np.inf, 0.02, 0, 0.0
    for turn in range(rounds):
        bound = 0.0
        for v in range(receivers):
            scale = _SITE_STEP if v < sites else 1.0
            dual[v] = max(best_dual[v] + step * scale * direction[v], 0.0)
            slack[v] = v >= sites
            bound += dual[v] * slack[v]
        forced = 0
        for r in range(radios):
            cheapest_w[r] = np.inf
            for k in range(1, levels):
                if allowed[r, k]:
                    profit, count[r, k] = _pack(sacks, r * levels + k, dual, net.site[r], sites)
                    value_w[r, k] = net.idle_w[r] - net.sleep_w[r] - profit
                    if value_w[r, k] < cheapest_w[r]:
                        cheapest_w[r], choice[r] = value_w[r, k], k
            on[r] = not allowed[r, 0]
            forced += on[r]
        # Wake the cheapest of the undecided radios, and note the last in and the first out.
        last_in, first_out = -np.inf, np.inf
        for n in range(forced, awake + 1):
            first_out, pick = np.inf, -1
            for r in range(radios):
                if not on[r] and cheapest_w[r] < first_out:
                    first_out, pick = cheapest_w[r], r
            if n < awake:
                if pick < 0:
                    return np.inf
                on[pick], last_in = True, first_out
        for r in range(radios):
            bound += cheapest_w[r] if on[r] else 0.0
        if forced > awake or bound >= cutoff:
            return np.inf

        for r in range(radios):
            margin_w[r] = cheapest_w[r] if on[r] else last_in
            for k in range(1, levels):
                if allowed[r, k] and bound + value_w[r, k] - margin_w[r] >= cutoff:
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
            agreement += (_SITE_STEP if v < sites else 1.0) * slack[v] * direction[v]
        if bound > best:
            best, failures = bound, 0
            pace = min(pace * 1.1, 2.0) if agreement >= 0 else pace
            for v in range(receivers):
                best_dual[v] = dual[v]
        else:
            failures += 1
            pace *= 0.66 if failures % 10 == 0 else 1.0
        blend, norm = max(1 / (turn + 1), 0.02), 1e-9
        for v in range(receivers):
            direction[v] += blend * (slack[v] - direction[v])
            if direction[v] > 0 or best_dual[v] > 0:
                norm += (_SITE_STEP if v < sites else 1.0) * direction[v] ** 2
        for r in range(radios):
            for k in range(levels):
                usage[r, k] += blend * ((k == (choice[r] if on[r] else 0)) - usage[r, k])
        step = pace * (1.01 * cutoff - best) / norm
    return best
