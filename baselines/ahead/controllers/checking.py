"""The check that stands between a learned policy's plan and the network.

A policy can be far off in a network unlike those that it trained in, and says nothing of it. The
expected cost, which comes from the network's own history, does. Each hour:

1. A short annealing run on that cost starts from the policy's plan. A small sample can mislead, so
   waking or stopping a radio against the policy has to gain a margin. If the last hour's plan is
   the cheaper even so, the run starts from it, and successive hours add up to a long search.
2. The coverage floor corrects the result. The floor ignores interference, so if it raises the cost
   much, the last hour's plan gets the floor too, and the cheaper of the two is taken.

Under heavy overload, the fluid model is too rough to be sure of a gain. Routing the last hour's
reports then decides between the policy's plan, the search's, and all radios at full power.
"""

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.controllers.schedules import timetable
from iabgym.baselines.ahead.costs import cost_model_of
from iabgym.baselines.ahead.costs.annealing import anneal, plan_costs_wh
from iabgym.baselines.ahead.costs.hour_search import awake_wh_after, idle_wh
from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour
from iabgym.baselines.ahead.costs.routed_model import true_hour
from iabgym.baselines.ahead.floor import CoverageFloor, with_coverage_floor
from iabgym.baselines.ahead.forecasts import corrected_ues
from iabgym.baselines.metropolis import cost_unit_w
from iabgym.plan import levels_at_least, watts_at
from iabgym.reports import Briefing, Situation

_MARGIN_HOURS = 0.1  # of what a typical awake radio draws
_DEAR_WAKING_HOURS = 4  # of an awake radio. If waking costs more, one hour is too short a view
_DEAR_FLOOR = 1.05  # times the cost without the floor


def with_check(
    propose: Decide, briefing: Briefing, coverage_floor: float, follow_load: bool, seed: int
) -> Decide:
    """Return a controller that improves each plan of `propose`, and keeps the coverage floor.

    Where waking is so dear that a plan must last for many hours, neither a policy nor a search that
    looks one hour ahead can judge it. The plans are then those of `timetable`, with the floor.

    Args:
        propose: The policy, as a started controller.
        briefing: The network, its history, the costs and the outage rates.
        coverage_floor: The share of the floor's points to keep covered; 0 for no floor.
        follow_load: Whether recent reports correct the expected number of UEs.
        seed: Decides the samples and the moves.
    """
    network, model = briefing.network, cost_model_of(briefing)
    unit_wh = cost_unit_w(network.arrays, network.levels_w[:, -1])
    if briefing.wake_cost_wh > _DEAR_WAKING_HOURS * max(unit_wh, idle_wh(network).max()):
        return with_coverage_floor(timetable(briefing, seed=seed), briefing, coverage_floor)
    sample, all_on = (
        model.quick_sampler(),
        np.full(len(network.radios), len(network.power_steps_db)),
    )
    floor = CoverageFloor(briefing, coverage_floor) if coverage_floor else None

    def decide(now: Situation) -> np.ndarray:
        def floored(levels: np.ndarray) -> np.ndarray:
            if floor is None:
                return levels
            return levels_at_least(network, floor.after(now, watts_at(network, levels)))

        rng = np.random.default_rng([seed, now.hour])
        ues = corrected_ues(briefing, now) if follow_load else now.expected_ues
        hours, budget, temperature = sample(now, ues, rng)
        proposed, last = (levels_at_least(network, w) for w in (propose(now), now.power_w))
        margins_wh = _MARGIN_HOURS * unit_wh * np.where(proposed, -1, 1)
        problem = hours, network.levels_w, awake_wh_after(briefing, now.power_w) + margins_wh

        def cheapest(*plans: np.ndarray) -> np.ndarray:
            return plans[plan_costs_wh(*problem, plans, 0.0).argmin()]

        start, key = cheapest(proposed, last), int(rng.integers(2**62))
        found, cost_wh = anneal(*problem, start, key, budget, temperature)
        plan = floored(found)
        if now.reports and model.is_rough(hours, cost_wh):
            rivals = np.array([floored(proposed), plan, all_on])
            plan = rivals[_last_hour_costs_wh(briefing, now, watts_at(network, rivals)).argmin()]
        elif (plan != found).any() and plan_costs_wh(*problem, [plan])[0] > _DEAR_FLOOR * cost_wh:
            plan = cheapest(plan, floored(last))
        return watts_at(network, plan)

    return decide


def _last_hour_costs_wh(briefing: Briefing, now: Situation, plans_w: np.ndarray) -> np.ndarray:
    """Return what each of the powers `plans_w[plan, r]` would cost if the last hour came again."""
    hour = true_hour(briefing, briefing.instance(now.reports[0], now.backhaul_db))
    sent_w = plans_w * now.working
    sending_wh = costs_by_hour(hour, sent_w)[0][:, 0]
    return np.asarray(sending_wh + (sent_w > 0) @ awake_wh_after(briefing, now.power_w))
