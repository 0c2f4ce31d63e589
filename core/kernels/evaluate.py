"""The model itself: from powers and parents to rates, airtime and power drawn."""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, kernel
from iabgym.kernels.network import FULL, Network, is_donor, rate_at

TOTALS = (
    "total_power_w",
    "awake_power_w",
    "active_radios",
    "unserved_ues",
    "disconnected_ues",
    "min_rate_mbps",
    "efficiency_mbps_per_w",
)
TOTAL_W, AWAKE_W, ACTIVE, UNSERVED, DISCONNECTED, MIN_RATE, EFFICIENCY = range(len(TOTALS))


class Outcome(NamedTuple):
    sinr: np.ndarray  # [v], of the link from the parent
    rate: np.ndarray  # [v]
    load: np.ndarray  # [v], Mbps asked of the link
    behind: np.ndarray  # [v], connected UEs that use the link
    delivered: np.ndarray  # [v]
    connected: np.ndarray  # [v]
    served: np.ndarray  # [v]
    airtime: np.ndarray  # [r]
    airtime_per_mbps: np.ndarray  # [r], if every UE asked for the same
    totals: np.ndarray  # by TOTALS; NaN where undefined


@compiled
def new_outcome(receivers: int, radios: int) -> Outcome:
    real, flag = np.zeros((5, receivers)), np.zeros((2, receivers), np.bool_)
    air = np.zeros((2, radios))
    totals = np.zeros(len(TOTALS))
    return Outcome(
        real[0], real[1], real[2], real[3], real[4], flag[0], flag[1], air[0], air[1], totals
    )


@compiled
def evaluate_plan(net: Network, power_w: np.ndarray, parent: np.ndarray) -> Outcome:
    out = new_outcome(len(parent), len(power_w))
    evaluate(net, power_w, parent, out)
    return out


@kernel
def evaluate(net: Network, power_w: np.ndarray, parent: np.ndarray, out: Outcome) -> None:
    sites, receivers, radios = len(net.donor), len(net.gain), len(power_w)
    for v in range(receivers):
        r = parent[v]
        out.sinr[v] = out.rate[v] = out.load[v] = out.behind[v] = 0.0
        if r >= 0:
            # Summed without r: taking r off a total would drown the noise in rounding.
            heard_w = 0.0
            for q in range(radios):
                heard_w += power_w[q] * net.gain[v, q] if q != r else 0.0
            signal_w = power_w[r] * net.gain[v, r] * net.main[v]
            out.sinr[v] = signal_w / (net.noise_w + net.side[v] * heard_w)
            out.rate[v] = rate_at(net, out.sinr[v])

    for r in range(radios):
        out.airtime[r] = out.airtime_per_mbps[r] = 0.0
    disconnected = 0
    for u in range(sites, receivers):
        v, hops = u, 0
        while not is_donor(net, v) and out.rate[v] > 0 and hops <= sites:
            v, hops = net.site[parent[v]], hops + 1
        out.connected[u] = is_donor(net, v)
        disconnected += not out.connected[u]
        v = u
        while out.connected[u] and not is_donor(net, v):
            out.load[v] += net.demand[u]
            out.behind[v] += 1
            out.airtime[parent[v]] += net.demand[u] / out.rate[v]
            out.airtime_per_mbps[parent[v]] += 1 / out.rate[v]
            v = net.site[parent[v]]

    unserved, guaranteed = 0, np.inf
    for u in range(sites, receivers):
        v, fullest = u, 0.0
        while out.connected[u] and not is_donor(net, v):
            fullest = max(fullest, out.airtime[parent[v]])
            v = net.site[parent[v]]
        out.served[u] = out.connected[u] and fullest <= FULL
        unserved += not out.served[u]
        if out.served[u]:
            out.delivered[u] = net.demand[u]
        else:
            out.delivered[u] = net.demand[u] / fullest if out.connected[u] else 0.0
        guaranteed = min(guaranteed, out.delivered[u])

    asleep_w, awake_w, active, busiest = 0.0, 0.0, 0, 0.0
    for r in range(radios):
        asleep_w += net.sleep_w[r]
        busiest = max(busiest, out.airtime_per_mbps[r])
        if power_w[r] > 0:
            active += 1
            awake_w += net.idle_w[r] - net.sleep_w[r]
            awake_w += net.slope[r] * power_w[r] * min(out.airtime[r], 1.0)
    total_w = asleep_w + awake_w
    out.totals[TOTAL_W] = total_w
    out.totals[AWAKE_W] = awake_w
    out.totals[ACTIVE] = active
    out.totals[UNSERVED] = unserved
    out.totals[DISCONNECTED] = disconnected
    out.totals[MIN_RATE] = out.totals[EFFICIENCY] = np.nan
    if receivers > sites:
        out.totals[MIN_RATE] = 0.0 if disconnected else 1 / busiest
        if total_w > 0:
            out.totals[EFFICIENCY] = guaranteed / total_w
