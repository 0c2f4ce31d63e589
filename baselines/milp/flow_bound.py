"""A bound on the max-min rate at any size: the dual of maximum concurrent flow.

The problem is to send the greatest common rate t from the donors to every UE (Shahrokhi and Matula,
1990). Each Mbps on a link takes 1 / rate of the frame from several *limits*, each of size 1: its
radio's occupancy, the time of its receiver's one inbound link, and at a half-duplex site the
occupancy of that site's own radios.

The bound. Put a price y[i] >= 0 on each limit. Give each link the length

    length = (sum of y[i] over the limits that it draws on) / rate,

and let d[u] be the length of the shortest path from a donor to UE u. A plan that gives every UE the
rate t uses at most all of each limit, so at these prices it pays at most the sum of y. Each UE's
path is no shorter than d[u], so it pays at least t times the sum of d. At any prices, therefore,

    t <= (sum over i of y[i]) / (sum over u of d[u]).

The prices. Multiplicative weights look for good ones, in the manner of Garg and Koenemann (2007).
Each round sends the best bound so far to every UE along its shortest path, finds the share use[i]
of each limit that this takes, and sets

    y[i] = y[i] * (1 + step * min(use[i], 8)).

The prices are then scaled so that the greatest is 1, and kept above a small floor.

Interference. Each radio's power lies in a range. A link has the top of its own radio's range for a
signal, and the bottom of every other's for interference, so no plan within the ranges has a higher
rate on it. The bound thus holds for all those plans, and tightens as the ranges narrow.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, inline
from iabgym.kernels.network import Network
from iabgym.kernels.physics import (
    RateTable,
    add_received,
    interference_at,
    look_up,
    occupy,
    rate_table_of,
    sinr,
)
from iabgym.links import usable_links

_MOST_LOAD = 8.0  # times a limit, that counts in a step
_LEAST_PRICE = 1e-6  # of the greatest
_FIRST_UE_PRICE = 0.01  # as a UE's own link is seldom the bottleneck
_MOST_SLOWING = 4.0  # of a link by interference, when blame is shared out


class Flows(NamedTuple):
    """The usable links and their flows. Entries `first[v]` to `first[v + 1]` lead into v."""

    first: np.ndarray
    radio: np.ndarray
    table: RateTable
    time: np.ndarray  # [link], for each Mbps; set by `set_ranges`
    ues: np.ndarray  # [link]: its UEs, summed over the rounds since then


def new_flows(net: Network, full_w: np.ndarray) -> Flows:
    """Return the links that are usable at these powers without interference."""
    receiver, radio = np.nonzero(usable_links(net, full_w))
    first = np.searchsorted(receiver, np.arange(len(net.gain) + 1))
    table = rate_table_of(net.threshold)
    return Flows(first, radio.astype(np.uint32), table, *np.zeros((2, len(radio))))


def first_prices(net: Network) -> tuple[np.ndarray, np.ndarray]:
    """Return two initial vectors of dual prices for `tighten`, by radio and then by receiver.

    The first has all its weight on the donors' radios, which are the bottleneck of most loaded
    networks. The second is even, and does better where the bottleneck lies elsewhere.
    """
    radios = len(net.site)
    on_donors, even = np.full(radios + len(net.gain), _LEAST_PRICE), np.ones(radios + len(net.gain))
    on_donors[:radios][net.donor[net.site]] = 1.0
    even[radios + len(net.donor) :] = _FIRST_UE_PRICE
    return on_donors, even


@inline
def _received(net: Network, power_w: np.ndarray, v: int) -> tuple[float, float]:
    """Return the watts of the strongest signal at `v`, and the sum of the others."""
    strongest_w = rest_w = 0.0
    for r in range(len(power_w)):
        strongest_w, rest_w = add_received(strongest_w, rest_w, power_w[r] * net.gain[v, r])
    return strongest_w, rest_w


@inline
def _time(net: Network, flows: Flows, v: int, signal_w: float, others_w: float) -> float:
    """Return the share of the frame for each Mbps on a link into `v`; infinity without a rate."""
    ratio = sinr(signal_w, others_w, net.noise_w, net.main[v], net.side[v])
    return 1 / net.mbps[look_up(flows.table, ratio)]


@compiled
def set_ranges(net: Network, flows: Flows, least_w: np.ndarray, most_w: np.ndarray) -> None:
    """Give each link its best rate at powers from `least_w[r]` to `most_w[r]`; zero its flow."""
    for v in range(len(net.gain)):
        strongest_w, rest_w = _received(net, least_w, v)
        for link in range(flows.first[v], flows.first[v + 1]):
            r = flows.radio[link]
            others_w = interference_at(strongest_w, rest_w, least_w[r] * net.gain[v, r])
            flows.time[link] = _time(net, flows, v, most_w[r] * net.gain[v, r], others_w)
            flows.ues[link] = 0


@inline
def _inbound_price(net: Network, price: np.ndarray, v: int) -> float:
    """Return the dual price of a unit of time on any link into `v`, without the sender's price.

    It is the price of `v`'s inbound time, plus those of the radios that `v` silences if it is a
    half-duplex site.
    """
    total = price[len(net.site) + v]
    for k in range(net.limits.shape[1] if v < len(net.limits) else 0):
        total += price[net.limits[v, k]] if net.limits[v, k] >= 0 else 0.0
    return total


@inline
def _relax(
    net: Network, flows: Flows, price: np.ndarray, v: int, distance: np.ndarray, via: np.ndarray
) -> bool:
    """Relax the links into `v`, as in Bellman-Ford, and return whether `distance[v]` fell."""
    inbound, before, least = _inbound_price(net, price, v), distance[v], distance[v]
    for link in range(flows.first[v], flows.first[v + 1]):
        r = flows.radio[link]
        through = distance[np.uint32(net.site[r])] + (price[r] + inbound) * flows.time[link]
        if through < least:
            least, via[v] = through, link
    distance[v] = least
    return least < before


@compiled
def tighten(
    net: Network, flows: Flows, price: np.ndarray, steps: np.ndarray, enough: float
) -> float:
    """Improve the prices by multiplicative weights, and return the least bound met, in Mbps.

    Args:
        net: The network.
        flows: The links, after `set_ranges`. Each round adds its paths to `flows.ues`.
        price: `[radios + receivers]`, the prices to start from, which are updated in place.
        steps: `[round]`, the step size of each round.
        enough: It stops at the first bound of this many Mbps or less.
    """
    sites, receivers, radios = len(net.donor), len(net.gain), len(net.site)
    distance, via = np.zeros(receivers), np.zeros(receivers, np.int64)
    load, behind, best = np.zeros(len(price)), np.zeros(sites), np.inf
    for step in steps:
        for v in range(receivers):
            distance[v], via[v] = 0.0 if v < sites and net.donor[v] else np.inf, -1
        changed = True
        while changed:  # the Bellman-Ford algorithm
            changed = False
            for s in range(sites):
                changed |= _relax(net, flows, price, s, distance, via)
        paths = prices = greatest = 0.0
        for u in range(sites, receivers):
            _relax(net, flows, price, u, distance, via)
            paths += distance[u]
        for i in range(len(price)):
            prices, load[i] = prices + price[i], 0.0
        best = min(best, prices / paths * (1 + 1e-12))
        if best <= enough:
            break
        for s in range(sites):
            behind[s] = 0.0
        for start in range(receivers - 1, -1, -1):  # each UE to its site, each site to its donor
            v, ues = start, 1.0 if start >= sites else behind[start]
            for _ in range(1 if start >= sites else sites):
                if via[v] < 0 or not ues:
                    break
                link, r = via[v], int(flows.radio[via[v]])
                occupy(net, v, r, ues * flows.time[link], load)
                load[radios + v] += ues * flows.time[link]
                flows.ues[link] += ues
                v = net.site[r]
                behind[v] += start >= sites
        for i in range(len(price)):
            price[i] *= 1 + step * min(best * load[i], _MOST_LOAD)
            greatest = max(greatest, price[i])
        for i in range(len(price)):
            price[i] = max(price[i] / greatest, _LEAST_PRICE)
    return best


@compiled
def blame(
    net: Network, flows: Flows, price: np.ndarray, least_w: np.ndarray, most_w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return scores for branching, which show where the flows are furthest from a real plan.

    Returns:
        `[r]`, what each radio's interference would add to the flows' cost, were all radios at
        `most_w`; and `[link]`, each link's cost times the share of its receiver's flow that comes
        over other links.
    """
    costs, shared = np.zeros(len(most_w)), np.zeros(len(flows.time))
    for v in range(len(net.gain)):
        strongest_w, rest_w = _received(net, most_w, v)
        inflow = flows.ues[flows.first[v] : flows.first[v + 1]].sum()
        for link in range(flows.first[v], flows.first[v + 1]):
            r, time = flows.radio[link], flows.time[link]
            if not flows.ues[link]:
                continue
            signal_w = most_w[r] * net.gain[v, r]
            others_w = interference_at(strongest_w, rest_w, signal_w)
            slower = min(_time(net, flows, v, signal_w, others_w), _MOST_SLOWING * time) - time
            weight = flows.ues[link] * (price[r] + _inbound_price(net, price, v))
            cost, shared[link] = slower * weight, time * weight * (1 - flows.ues[link] / inflow)
            for q in range(len(most_w) if cost > 0 else 0):
                costs[q] += (q != r) * cost * (most_w[q] - least_w[q]) * net.gain[v, q] / others_w
    return costs, shared
