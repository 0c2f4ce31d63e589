"""The score, compiled: from powers and parents to rates, occupancy and power drawn.

`kernels.physics` gives each link's rate and each radio's power. On the plan's tree:

    load(v)      = the demand of the connected UEs whose path takes the link into v
    airtime(r)   = the sum of load(v) / rate(v) over the receivers v that r serves
    occupancy(r) = airtime(r), plus load(s) / rate(s) if r's site s is half duplex

A UE is connected if its path reaches a donor at rates above 0, and served if no radio on that path
has an occupancy above 1. Occupancy is linear in the demands, so the highest rate that all UEs can
have at once is 1 over the greatest occupancy when each demands 1 Mbps. See also docs/model.md.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, kernel
from iabgym.kernels.network import Network, is_donor
from iabgym.kernels.physics import FULL, awake_w, occupy, rate_at, sinr

TOTALS: tuple[str, ...] = ("total_power_w", "awake_power_w", "active_radios", "unserved_ues")
TOTALS += ("disconnected_ues", "min_rate_mbps", "efficiency_mbps_per_w")
TOTAL_W, AWAKE_W, ACTIVE, UNSERVED, DISCONNECTED, MIN_RATE, EFFICIENCY = range(len(TOTALS))


class Outcome(NamedTuple):
    """A plan's score as arrays, by receiver `v` and by radio `r`.

    `delivered`, `hops`, `connected` and `served` are filled in for UEs only.
    """

    sinr: np.ndarray  # [v], of the link from the parent
    rate: np.ndarray  # [v]
    load: np.ndarray  # [v], Mbps asked of the link
    behind: np.ndarray  # [v], connected UEs that use the link
    delivered: np.ndarray  # [v]
    hops: np.ndarray  # [v], links between a connected UE and its donor
    connected: np.ndarray  # [v]
    served: np.ndarray  # [v]
    airtime: np.ndarray  # [r]
    occupancy: np.ndarray  # [r]
    occupancy_per_mbps: np.ndarray  # [r], if every UE asked for the same
    totals: np.ndarray  # by TOTALS; NaN where undefined


@compiled
def new_outcome(receivers: int, radios: int) -> Outcome:
    """Allocate an `Outcome` of zeros for `evaluate` to fill."""
    real, flag = np.zeros((6, receivers)), np.zeros((2, receivers), np.bool_)
    air = np.zeros((3, radios))
    totals = np.zeros(len(TOTALS))
    by_receiver = real[0], real[1], real[2], real[3], real[4], real[5], flag[0], flag[1]
    fields = by_receiver + (air[0], air[1], air[2], totals)  # noqa: RUF005  (numba has no *)
    return Outcome(*fields)


@compiled
def evaluate_plan(net: Network, power_w: np.ndarray, parent: np.ndarray) -> Outcome:
    """Return the `Outcome` of `power_w[r]` in W and `parent[v]`, a radio's index or -1 for none."""
    out = new_outcome(len(parent), len(power_w))
    evaluate(net, power_w, parent, out)
    return out


@kernel
def evaluate(net: Network, power_w: np.ndarray, parent: np.ndarray, out: Outcome) -> None:
    """Score a plan as `evaluate_plan` does, but into `out`, so that nothing is allocated."""
    sites, receivers, radios = len(net.donor), len(net.gain), len(power_w)
    for v in range(receivers):
        r = parent[v]
        out.sinr[v] = out.rate[v] = out.load[v] = out.behind[v] = 0.0
        if r >= 0:
            # Summed without r: taking r off a total would lose the noise in rounding.
            signal_w, interference_w = power_w[r] * net.gain[v, r], 0.0
            for q in range(radios):
                interference_w += power_w[q] * net.gain[v, q] if q != r else 0.0
            out.sinr[v] = sinr(signal_w, interference_w, net.noise_w, net.main[v], net.side[v])
            out.rate[v] = rate_at(net, out.sinr[v])

    for r in range(radios):
        out.airtime[r] = out.occupancy[r] = out.occupancy_per_mbps[r] = 0.0
    disconnected = 0
    for u in range(sites, receivers):
        v, hops = u, 0
        while not is_donor(net, v) and out.rate[v] > 0 and hops <= sites:
            v, hops = net.site[parent[v]], hops + 1
        out.connected[u] = is_donor(net, v)
        out.hops[u] = hops * out.connected[u]
        disconnected += not out.connected[u]
        v = u
        while out.connected[u] and not is_donor(net, v):
            out.load[v] += net.demand[u]
            out.behind[v] += 1
            out.airtime[parent[v]] += net.demand[u] / out.rate[v]
            occupy(net, v, parent[v], net.demand[u] / out.rate[v], out.occupancy)
            occupy(net, v, parent[v], 1 / out.rate[v], out.occupancy_per_mbps)
            v = net.site[parent[v]]

    unserved, guaranteed = 0, np.inf
    for u in range(sites, receivers):
        v, bottleneck = u, 0.0
        while out.connected[u] and not is_donor(net, v):
            bottleneck = max(bottleneck, out.occupancy[parent[v]])
            v = net.site[parent[v]]
        out.served[u] = out.connected[u] and bottleneck <= FULL
        unserved += not out.served[u]
        if out.served[u]:
            out.delivered[u] = net.demand[u]
        else:
            out.delivered[u] = net.demand[u] / bottleneck if out.connected[u] else 0.0
        guaranteed = min(guaranteed, out.delivered[u])

    asleep_w, above_w, active, busiest = 0.0, 0.0, 0, 0.0
    for r in range(radios):
        asleep_w += net.sleep_w[r]
        busiest = max(busiest, out.occupancy_per_mbps[r])
        active += power_w[r] > 0
        above_w += awake_w(net, r, power_w[r], min(out.airtime[r], 1.0))
    total_w = asleep_w + above_w
    out.totals[TOTAL_W] = total_w
    out.totals[AWAKE_W] = above_w
    out.totals[ACTIVE] = active
    out.totals[UNSERVED] = unserved
    out.totals[DISCONNECTED] = disconnected
    out.totals[MIN_RATE] = out.totals[EFFICIENCY] = np.nan
    if receivers > sites:
        out.totals[MIN_RATE] = 0.0 if disconnected else 1 / busiest
        if total_w > 0:
            out.totals[EFFICIENCY] = guaranteed / total_w
