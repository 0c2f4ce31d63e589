"""Rewards that an environment's `reward` may name. Each is a function of a step's `info`."""

import math
from collections.abc import Callable
from typing import Any

from iabgym.scoring import Objective

Reward = Callable[[dict[str, Any]], float]

_UNSERVED_WH = 100  # about six idle radios, so that leaving a UE out hardly ever pays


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
