"""The expected cost of one set of powers, as its mean over sampled hours. Compiled.

Shortest paths, found for all hours' UEs at once, give each hour a lower bound. It is the hour's
cost unless they overload a radio, and only then does the router run.
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.kernels import physics, router
from iabgym.kernels.jit import compiled, kernel
from iabgym.kernels.network import Network, with_ues
from iabgym.kernels.tree import max_occupancy, push, recount
from iabgym.reports import Briefing

_NO_LINK = np.float32(1e30)  # as airtime for each Mbps
_DOUBT = 2.0  # standard errors by which routed hours must show a loss before the rest are skipped
_FEWEST_ROUTED = 3
# Work is counted in nominal seconds, so that a budget of it ends at the same move on any machine.
_LINK_S, _ROUTED_UE_S, _PLAN_S = 1.3e-9, 6e-7, 3e-6


class Hours(NamedTuple):
    """Hours `h` that share a network. Their UEs `u` lie one hour after another."""

    first: np.ndarray  # [h + 1]
    snr: np.ndarray  # [r, u], for each watt
    demand: np.ndarray  # [u], Mbps
    side: np.float32  # a UE's side lobe over its main lobe
    unserved_wh: float
    rounds: int  # of the router
    net: Network  # the sites, and room for the UEs of one hour
    tree: router.Tree
    table: physics.RateTable
    time_by_bucket: np.ndarray  # airtime for each Mbps, with SINRs rounded down to a bucket
    received: np.ndarray  # [u], scratch, as are the rest
    sinr: np.ndarray
    price: np.ndarray  # [u], W for each Mbps on the cheapest path
    time: np.ndarray  # [u]
    radio: np.ndarray  # [u]
    bound: np.ndarray  # [h], Wh
    excess: np.ndarray  # [h], what routing adds to the bound
    missed: np.ndarray  # [h], UEs
    work_s: np.ndarray  # [1], so far


def new_hours(
    briefing: Briefing, sites: Network, snr: np.ndarray, demand: np.ndarray, ues: Any, rounds: int
) -> Hours:
    """`sites` is a network without UEs, `snr[u, r]` is for each watt, and hours have `ues[h]`."""
    side = 10 ** ((briefing.ue_side_dbi - briefing.ue_main_dbi) / 10)
    most, total, radios = int(ues.max()), len(demand), len(sites.site)
    gain = np.vstack([sites.gain / sites.noise_w, np.zeros((most, radios))])
    net = sites._replace(  # in units of the noise
        gain=np.ascontiguousarray(gain),  # another memory layout would be compiled anew
        main=np.append(sites.main, np.ones(most)),
        side=np.append(sites.side, np.full(most, side)),
        demand=np.append(sites.demand, np.zeros(most)),
        noise_w=1.0,
    )
    table = physics.rate_table_of(sites.threshold)
    time_by_bucket = np.append(_NO_LINK, 1 / sites.mbps[1:]).astype(np.float32)[table.sure]
    first, radio = np.append(0, np.cumsum(ues)).astype(np.int64), np.zeros(total, np.int32)
    given = first, np.array(snr.T, np.float32, order="C"), np.array(demand, float), np.float32(side)
    routing = float(briefing.unserved_wh), rounds, net, router.new_tree(len(net.gain), radios)
    scratch = *np.zeros((4, total), np.float32), radio, *np.zeros((3, len(ues))), np.zeros(1)
    return Hours._make((*given, *routing, table, time_by_bucket, *scratch))


@kernel
def _shortest_paths(hours: Hours, power_w: np.ndarray) -> None:
    sites, tree = with_ues(hours.net, 0), hours.tree
    router.find_links(sites, power_w, tree)
    router.price_by_energy(sites, power_w, tree, 0.0)
    router.shortest_path_tree(sites, tree, False)
    received, sinr, price, time = hours.received, hours.sinr, hours.price, hours.time
    for u in range(len(received)):
        received[u], price[u], hours.radio[u] = 0, np.inf, -1
    for r in range(len(power_w)):
        watts, snr = np.float32(power_w[r]), hours.snr[r]
        for u in range(len(received) if watts > 0 else 0):
            received[u] += watts * snr[u]
    zero, one = np.float32(0), np.float32(1)
    hours.work_s[0] += _PLAN_S + 3 * _LINK_S * len(received)
    for r in range(len(power_w)):
        if power_w[r] == 0 or not tree.settled[sites.site[r]]:
            continue
        watts, snr = np.float32(power_w[r]), hours.snr[r]
        hours.work_s[0] += _LINK_S * len(received)
        above, own = np.float32(tree.distance[sites.site[r]]), np.float32(tree.price[r])
        for u in range(len(received)):
            signal = watts * snr[u]
            sinr[u] = physics.sinr(signal, max(received[u] - signal, zero), one, one, hours.side)
        for u in range(len(received)):
            bucket = physics.bucket_of(hours.table, sinr[u])
            sinr[u] = hours.time_by_bucket[bucket]  # from here on, airtime for each Mbps
        for u in range(len(received)):
            offer = above + own * sinr[u]
            better = (offer < price[u]) & (sinr[u] < _NO_LINK)
            price[u] = offer if better else price[u]
            time[u] = sinr[u] if better else time[u]
            hours.radio[u] = np.int32(r) if better else hours.radio[u]


@kernel
def _bound_hour(hours: Hours, h: int) -> bool:
    """Set the hour's bound; say whether its cheapest paths overload a radio."""
    net, tree = hours.net, hours.tree
    recount(net, tree, len(net.donor))
    load = tree.received_w  # of each radio's own UEs
    for r in range(len(net.site)):
        load[r] = 0.0
    sending_wh, missed = 0.0, 0
    for u in range(hours.first[h], hours.first[h + 1]):
        r = hours.radio[u]
        if r < 0:
            missed += 1
        else:
            sending_wh += hours.demand[u] * hours.price[u]
            tree.occupancy[r] += hours.demand[u] * hours.time[u]
            load[r] += hours.demand[u]
    hours.bound[h], hours.missed[h] = sending_wh + missed * hours.unserved_wh, missed
    for r in range(len(net.site)):
        if load[r] > 0:
            push(net, tree, net.site[r], load[r])
    return max_occupancy(net, tree) > physics.FULL


@kernel
def _route_hour(hours: Hours, power_w: np.ndarray, h: int) -> float:
    start, sites, tree = hours.first[h], len(hours.net.donor), hours.tree
    ues = hours.first[h + 1] - start
    net = with_ues(hours.net, ues)
    for r in range(len(power_w)):
        for u in range(ues if power_w[r] > 0 else 0):  # the router reads no other gains
            net.gain[sites + u, r] = hours.snr[r, start + u]
    for u in range(ues):
        net.demand[sites + u] = hours.demand[start + u]
    router.route(net, power_w, True, tree, hours.rounds)
    hours.work_s[0] += _ROUTED_UE_S * len(net.gain)
    sending_wh, missed = 0.0, 0
    for u in range(ues):
        missed += tree.parent[sites + u] < 0
    for r in range(len(power_w)):
        sending_wh += physics.sending_w(net, r, power_w[r]) * tree.airtime[r]
    hours.missed[h] = missed
    return sending_wh + missed * hours.unserved_wh


@kernel
def mean_cost(hours: Hours, power_w: np.ndarray, limit: float, like: np.ndarray) -> float:
    """Wh of sending and of unserved UEs, or infinity once that looks to pass `limit`.

    `like[h]` is the `excess` of similar powers, which stands in for the hours not yet routed.
    """
    count = len(hours.bound)
    _shortest_paths(hours, power_w)
    total, guessed, left = 0.0, 0.0, 0
    for h in range(count):
        hours.excess[h] = np.nan if _bound_hour(hours, h) else 0.0
        total += hours.bound[h]
        if np.isnan(hours.excess[h]):
            guessed, left = guessed + like[h], left + 1
    routed, change, squares = 0, 0.0, 0.0
    for h in range(count):
        if total > limit * count:
            return np.inf
        if np.isnan(hours.excess[h]):
            hours.excess[h] = _route_hour(hours, power_w, h) - hours.bound[h]
            total, guessed = total + hours.excess[h], guessed - like[h]
            routed, left = routed + 1, left - 1
            change += hours.excess[h] - like[h]
            squares += (hours.excess[h] - like[h]) ** 2
            if routed >= _FEWEST_ROUTED and left:
                mean = change / routed
                # One UE more or less is allowed for, even if no routed hour shows it.
                variance = (squares - change * mean + hours.unserved_wh**2) / routed
                doubt = _DOUBT * np.sqrt(variance * (left + left * left / routed))
                if total + guessed + left * mean - doubt > limit * count:
                    return np.inf
    return total / count


@compiled
def costs_by_hour(hours: Hours, power_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[plan, h]`: Wh of sending and of unserved UEs, and those UEs, for `power_w[plan, r]`."""
    count = len(hours.bound)
    cost_wh, missed = np.empty((len(power_w), count)), np.empty((len(power_w), count))
    for plan in range(len(power_w)):
        mean_cost(hours, power_w[plan], np.inf, hours.bound)
        for h in range(count):
            cost_wh[plan, h], missed[plan, h] = hours.bound[h] + hours.excess[h], hours.missed[h]
    return cost_wh, missed
