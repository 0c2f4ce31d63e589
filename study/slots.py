"""A study's slot-level runs: replaying an hour's plan, and playing a case of the track `sleep`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iabgym.agents.sleeping import chosen_depths
from iabgym.envs.sleep.env import SleepView
from iabgym.instance import Instance
from iabgym.plan import Plan
from iabgym.slots.replaying import replay
from iabgym.study.tasks import Case

# The columns that a replay adds to a study's table.
REPLAYED = (
    "replay_power_w",
    "late_files",
    "delivered_files",
    "delay_ms",
    "delay_p95_ms",
    "upt_mbps",
)


def replay_figures(
    case: Case, instance: Instance, plan: Plan, seed: int, depths: Any = None
) -> dict[str, Any]:
    """Replay a plan on a seed's files as the case asks, and return `REPLAYED` and the cost."""
    assert case.replay
    run = replay(instance, plan, seed=seed, depths=depths, **case.replay.model_dump())
    totals, delay_ms = run.totals(), run.delay_ms[~np.isnan(run.delay_ms)]
    return {key: totals[key] for key in ("late_files", "delay_p95_ms", "upt_mbps")} | {
        "replay_power_w": totals["awake_power_w"],
        "replay_cost_w": run.cost_j / run.settings.seconds,
        "delivered_files": len(delay_ms),
        "delay_ms": float(delay_ms.mean()) if len(delay_ms) else None,
    }


def play_sleep(case: Case, agent: Callable[[SleepView], Callable[[Any], Any]]) -> dict[str, Any]:
    """Let an agent choose the depths in a case, and return the figures of replaying its choices.

    The `value` is the cost in W.
    """
    assert case.instance and case.plan is not None and case.replay and case.seed is not None
    settings = case.replay.model_dump()
    depths, deciding_s = chosen_depths(agent, case.instance, case.plan, case.seed, **settings)
    figures = replay_figures(case, case.instance, case.plan, case.seed, depths)
    played = {"status": "played", "served": True, "value": figures["replay_cost_w"]}
    return figures | played | {"runtime_s": deciding_s}
