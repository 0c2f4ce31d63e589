"""The expected cost of one set of powers in the coming hour, from routing whole sampled hours.

Let `c(x)` be the mean cost, over sampled hours, of sending and of unserved UEs at the powers `x`.
Shortest paths, found for all hours' UEs at once, give each hour a lower bound. It is the hour's
cost unless they overload a radio, and only then does the router run.

Outages are too rare and too costly to be sampled, so they are enumerated. In the base case, each
radio is in its likelier state, working or out. A *contingency* `k` is one departure from that: a
radio that `x` asks for fails or returns, or a backhaul link that it uses is cut. If `k` has the
probability `p_k` and the mean cost `c_k(x)`, then to first order

    expected cost = c(x) + sum over k of p_k * (c_k(x) - c(x)).

Each term of the sum is the *risk* of its contingency. The difference in it is taken on the same
few hours with and without the contingency (common random numbers).
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines.ahead.costs.fluid import NO_LINK, airtime_table
from iabgym.baselines.ahead.forecasts.outages import EVEN
from iabgym.instance import with_spots
from iabgym.kernels import physics, router
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import Network, with_ues
from iabgym.kernels.tree import max_occupancy, push, recount
from iabgym.reports import Briefing

_DOUBT = 2.0  # standard errors by which routed hours must show a loss before the rest are skipped
_FEWEST_ROUTED = 3
# A contingency of probability p is costed on this times sqrt(p) of the hours, but not on too few.
_CONTINGENCY_SHARE, _FEWEST_CONTINGENCY_HOURS = 1.5, 8
# Work is counted in nominal seconds, so that a budget of it ends at the same move on any machine.
_LINK_S, _ROUTED_UE_S, _PLAN_S = 1.3e-9, 6e-7, 3e-6


class Hours(NamedTuple):
    """Sampled hours `h` of one network with radios `r`. Their UEs `u` lie hour after hour."""

    first: np.ndarray  # [h + 1]
    snr: np.ndarray  # [r, u], for each watt
    demand: np.ndarray  # [u], Mbps
    side: np.float32  # a UE's side lobe over its main lobe
    unserved_wh: float
    rounds: int  # of the router
    works: np.ndarray  # [r], the probability that the radio is in service
    link_failure: float  # the probability that a backhaul link is cut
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
    base_wh: np.ndarray  # [h], the cost in the base case
    live_w: np.ndarray  # [r], the powers of the radios that are in service
    feed: np.ndarray  # [site], the radio that feeds a site whose own radios send, or -1
    risk_wh: np.ndarray  # [k], for each radio, and then for the link into each site
    work_s: np.ndarray  # [1], so far


def new_hours(
    briefing: Briefing, sites: Network, snr: np.ndarray, demand: np.ndarray, ues: Any, rounds: int
) -> Hours:
    """Pack sampled hours into the arrays that `expected_cost` evaluates. Nothing fails in them.

    Args:
        briefing: Gives the UEs' antenna and the cost of an unserved UE.
        sites: The network without UEs.
        snr: `[u, r]`, each UE's SNR for each watt that a radio sends, hour after hour.
        demand: `[u]`, in Mbps.
        ues: `[h]`, the number of UEs in each hour.
        rounds: The sweeps that the router may spend on an overloaded hour.
    """
    side_db = briefing.ue_side_dbi - briefing.ue_main_dbi
    most, total, radios = int(ues.max()), len(demand), len(sites.site)
    over_noise = sites._replace(gain=sites.gain / sites.noise_w, noise_w=1.0)
    net = with_spots(over_noise, np.zeros((most, radios)), main_dbi=0, side_dbi=side_db)
    side = 10 ** (side_db / 10)
    first, radio = np.append(0, np.cumsum(ues)).astype(np.int64), np.zeros(total, np.int32)
    given = first, np.array(snr.T, np.float32, order="C"), np.array(demand, float), np.float32(side)
    model = float(briefing.unserved_wh), rounds, np.ones(radios), 0.0
    routing = net, router.new_tree(len(net.gain), radios), *airtime_table(sites)
    scratch = *np.zeros((4, total), np.float32), radio, *np.zeros((4, len(ues)))
    feed = np.zeros(len(sites.donor), np.int64)
    outages = np.zeros(radios), feed, np.zeros(radios + len(feed))
    return Hours._make((*given, *model, *routing, *scratch, *outages, np.zeros(1)))


@kernel
def _shortest_paths(hours: Hours, power_w: np.ndarray, count: int) -> None:
    """Find the cheapest path to each site, and to each UE of the first `count` hours."""
    sites, tree = with_ues(hours.net, 0), hours.tree
    router.find_links(sites, power_w, tree)
    router.price_by_energy(sites, power_w, tree, 0.0)
    router.shortest_path_tree(sites, tree, False)
    received = hours.received[: hours.first[count]]
    sinr, price, time = hours.sinr, hours.price, hours.time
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
        above, airtime_price = np.float32(tree.distance[sites.site[r]]), np.float32(tree.price[r])
        for u in range(len(received)):
            signal = watts * snr[u]
            sinr[u] = physics.sinr(signal, max(received[u] - signal, zero), one, one, hours.side)
        for u in range(len(received)):
            bucket = physics.bucket_of(hours.table, sinr[u])
            sinr[u] = hours.time_by_bucket[bucket]  # from here on, airtime for each Mbps
        for u in range(len(received)):
            offer = above + airtime_price * sinr[u]
            better = (offer < price[u]) & (sinr[u] < NO_LINK)
            price[u] = offer if better else price[u]
            time[u] = sinr[u] if better else time[u]
            hours.radio[u] = np.int32(r) if better else hours.radio[u]


@kernel
def _bound_hour(hours: Hours, h: int) -> bool:
    """Set an hour's lower bound, and say whether its cheapest paths overload a radio."""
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
    """Run the router on one hour, and return the Wh of its sending and unserved UEs."""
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
def _mean_cost(hours: Hours, power_w: np.ndarray, limit: float, like: np.ndarray) -> float:
    """Return `c(power_w)` in Wh, or infinity once it looks to pass `limit`.

    `like[h]` is the `excess` of similar powers, which stands in for the hours not yet routed.
    """
    count = len(hours.bound)
    _shortest_paths(hours, power_w, count)
    for s in range(len(hours.feed)):
        hours.feed[s] = -1
    for r in range(len(power_w)):
        if power_w[r] > 0:
            hours.feed[hours.net.site[r]] = hours.tree.parent[hours.net.site[r]]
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


@kernel
def _risk(hours: Hours, chance: float) -> float:
    """Return the risk in Wh of the contingency that `live_w` and the gains now hold.

    `chance` is its probability.
    """
    count = int(_CONTINGENCY_SHARE * np.sqrt(chance) * len(hours.bound))
    count = min(max(count, _FEWEST_CONTINGENCY_HOURS), len(hours.bound))
    _shortest_paths(hours, hours.live_w, count)
    for h in range(count):  # all bounds come first, as the router overwrites the sites' paths
        if _bound_hour(hours, h):
            hours.bound[h] = np.nan
    total_wh = 0.0
    for h in range(count):
        overloaded = np.isnan(hours.bound[h])
        total_wh += _route_hour(hours, hours.live_w, h) if overloaded else hours.bound[h]
        total_wh -= hours.base_wh[h]
    return chance * total_wh / count


@inline
def _chance(hours: Hours, power_w: np.ndarray, k: int) -> float:
    """Return the probability of a contingency, or 0 if it does not touch these powers."""
    if k < len(power_w):
        return min(hours.works[k], 1 - hours.works[k]) if power_w[k] > 0 else 0.0
    return hours.link_failure if hours.feed[k - len(power_w)] >= 0 else 0.0


@kernel
def expected_cost(
    hours: Hours, power_w: np.ndarray, limit: float, like: np.ndarray, like_risk: np.ndarray
) -> float:
    """Return the expected Wh of sending and of unserved UEs, and leave its parts in `hours`.

    Args:
        hours: The sampled hours, and the chances of outages in them.
        power_w: `[r]`, the powers that are asked for.
        limit: The answer is infinity once the cost looks to pass this many Wh.
        like: `[h]`, the `excess` of similar powers, which stands in for hours not yet routed.
        like_risk: `[k]`, their `risk_wh`, which stands in for contingencies not yet costed.
    """
    radios, live_w = len(power_w), hours.live_w
    guess_wh, hope_wh = 0.0, 0.0  # the powers may have done away with the greatest of the risks
    for k in range(len(like_risk)):
        if k >= radios or power_w[k] > 0:
            guess_wh, hope_wh = guess_wh + like_risk[k], max(hope_wh, like_risk[k])
    for r in range(radios):
        live_w[r] = power_w[r] if hours.works[r] > EVEN else 0.0
    cost_wh = _mean_cost(hours, live_w, limit - guess_wh + hope_wh, like)
    for h in range(len(hours.bound) if cost_wh < np.inf else 0):
        hours.base_wh[h] = hours.bound[h] + hours.excess[h]
    for k in range(len(like_risk)):
        if cost_wh + guess_wh - hope_wh > limit or cost_wh == np.inf:
            return np.inf
        chance, hours.risk_wh[k] = _chance(hours, power_w, k), 0.0
        if chance > 0 and k < radios:
            live_w[k] = power_w[k] - live_w[k]
            hours.risk_wh[k] = _risk(hours, chance)
            live_w[k] = power_w[k] - live_w[k]
        elif chance > 0:
            gain, feed = hours.net.gain[k - radios], hours.feed[k - radios]
            kept, gain[feed] = gain[feed], 0.0
            hours.risk_wh[k] = _risk(hours, chance)
            gain[feed] = kept
        cost_wh += hours.risk_wh[k]
        guess_wh -= like_risk[k] if k >= radios or power_w[k] > 0 else 0.0
    return cost_wh


@compiled
def costs_by_hour(hours: Hours, power_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cost each of the plans `power_w[plan, r]` in each hour, with every radio in service.

    Returns:
        The Wh of sending and of unserved UEs, and the number of those UEs. Both are `[plan, h]`.
    """
    count = len(hours.bound)
    cost_wh, missed = np.empty((len(power_w), count)), np.empty((len(power_w), count))
    for plan in range(len(power_w)):
        _mean_cost(hours, power_w[plan], np.inf, hours.bound)
        for h in range(count):
            cost_wh[plan, h], missed[plan, h] = hours.bound[h] + hours.excess[h], hours.missed[h]
    return cost_wh, missed
