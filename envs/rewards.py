"""The rewards, which docs/environments.md defines.

Each task has a compiled default: `energy_reward`, `throughput_reward` or `ahead_reward`. They take
the hour's network, each radio's highest step `full_w[r]` (0 for padding) and the score's `totals`.
An environment's `reward` may replace the default by a function of a step's `info`, such as `NAMED`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from iabgym.cost import hour_cost_wh
from iabgym.envs.state import Rules
from iabgym.kernels.evaluate import AWAKE_W, DISCONNECTED, MIN_RATE, UNSERVED
from iabgym.kernels.jit import inline
from iabgym.kernels.network import Network
from iabgym.kernels.physics import awake_w, idling_w
from iabgym.scoring import Objective

Reward = Callable[[dict[str, Any]], float]

_UNSERVED_WH = 100  # about six idle radios, so that leaving a UE out hardly ever pays


@inline
def energy_reward(
    rules: Rules, net: Network, full_w: np.ndarray, totals: np.ndarray, woken: int
) -> float:
    """Return the share of the most possible energy that is saved, or minus the unserved share."""
    if totals[UNSERVED]:
        return -totals[UNSERVED] / (len(net.gain) - len(net.donor))
    most_wh = 1e-300
    for r in range(len(full_w)):
        if full_w[r] > 0:
            most_wh += awake_w(net, r, full_w[r], 1.0) + rules.wake_cost_wh
    return max(1 - hour_cost_wh(totals[AWAKE_W], woken, 0, rules.wake_cost_wh, 0) / most_wh, 0.0)


@inline
def throughput_reward(net: Network, full_w: np.ndarray, totals: np.ndarray) -> float:
    """Return the max-min rate over a simple bound on it, or minus the disconnected share."""
    ues, donor_radios = len(net.gain) - len(net.donor), 0
    if totals[DISCONNECTED]:
        return -totals[DISCONNECTED] / ues
    if ues == 0:
        return 0.0
    for r in range(len(full_w)):
        donor_radios += full_w[r] > 0 and net.donor[net.site[r]]
    return min(totals[MIN_RATE] / (net.mbps[-1] * min(donor_radios / ues, 1.0)), 1.0)


@inline
def ahead_reward(
    rules: Rules, net: Network, full_w: np.ndarray, totals: np.ndarray, woken: int
) -> float:
    """Return minus the hour's cost, in units of what all radios together draw for idling."""
    cost_wh = hour_cost_wh(
        totals[AWAKE_W], woken, totals[UNSERVED], rules.wake_cost_wh, rules.unserved_wh
    )
    idle_wh = 0.0
    for r in range(len(full_w)):
        if full_w[r] > 0:
            idle_wh += idling_w(net, r)
    return -cost_wh / (idle_wh if idle_wh > 0 else 1.0)


def _log_energy(info: dict[str, Any]) -> float:
    """Return -log(1 + cost in Wh), counting awake power, waking and unserved UEs."""
    waking_wh = info["energy_wh"] - info["total_power_w"]
    cost_wh = info["awake_power_w"] + waking_wh + _UNSERVED_WH * info["unserved_ues"]
    return -math.log1p(info.get("cost_wh", cost_wh))


def _log_throughput(info: dict[str, Any]) -> float:
    """Return log(1 + max-min rate in Mbps) - log(1 + disconnected UEs)."""
    rate_mbps = info["min_rate_mbps"]
    return math.log1p(rate_mbps if rate_mbps and rate_mbps > 0 else 0) - math.log1p(
        info["disconnected_ues"]
    )


NAMED: dict[str, dict[Objective, Reward]] = {
    "log": {"energy": _log_energy, "throughput": _log_throughput}
}
