"""The check that stands between a learned policy's plan and the network.

A policy can be far off in a network unlike those that it trained in, and says nothing of it. The
expected cost, which comes from the network's own history, does. So a short search on that cost
starts from the policy's plan, and the coverage floor corrects what the search ends with.
"""

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.controllers.schedules import timetable
from iabgym.baselines.ahead.costs import cost_model_of
from iabgym.baselines.ahead.costs.annealing import anneal, plan_costs_wh
from iabgym.baselines.ahead.costs.hour_search import awake_wh_after
from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour
from iabgym.baselines.ahead.costs.routed_model import true_hour
from iabgym.baselines.ahead.floor import with_coverage_floor
from iabgym.baselines.ahead.forecasts import corrected_ues
from iabgym.baselines.metropolis import cost_unit_w
from iabgym.plan import levels_at_least, watts_at
from iabgym.reports import Briefing, Situation

_SURE = 0.1  # of what a radio draws in an hour: the gain that waking or stopping one has to show
_DEAR_WAKING_HOURS = 4  # of a radio's draw. If waking costs more, one hour is too short a view


def with_check(
    propose: Decide, briefing: Briefing, coverage_floor: float, follow_load: bool, seed: int
) -> Decide:
    """Return a controller that improves each plan of `propose`, and keeps the coverage floor.

    Where waking is so dear that a plan must last for many hours, neither a policy nor a search that
    looks one hour ahead can judge it. The plans are then those of `timetable`.

    Args:
        propose: The policy, as a started controller.
        briefing: The network, its history, the costs and the outage rates.
        coverage_floor: The share of the floor's points to keep covered; 0 for no floor.
        follow_load: Whether recent reports correct the expected number of UEs.
        seed: Decides the samples and the moves.
    """
    network = briefing.network
    unit_wh = cost_unit_w(network.arrays, network.levels_w[:, -1])
    if briefing.wake_cost_wh > _DEAR_WAKING_HOURS * unit_wh:
        decide = timetable(briefing, seed=seed)
    else:
        decide = _searching_from(propose, briefing, _SURE * unit_wh, follow_load, seed)
    return with_coverage_floor(decide, briefing, coverage_floor) if coverage_floor else decide


def _searching_from(
    propose: Decide, briefing: Briefing, margin_wh: float, follow_load: bool, seed: int
) -> Decide:
    """Return the controller that anneals briefly from the proposed plan.

    A small sample can mislead, so each radio that leaves its proposed state, awake or asleep, is
    charged `margin_wh`. If the last hour's plan is the cheaper even so, the search starts from it.
    Successive hours then add up to a long search where the policy is of no use.

    Under heavy overload the fluid model is too rough to be sure of a gain. Routing the last hour's
    reports then decides between the proposed plan, the one found, and all radios at full power.
    """
    network, model = briefing.network, cost_model_of(briefing)
    sample = model.quick_sampler()

    def decide(situation: Situation) -> np.ndarray:
        rng = np.random.default_rng([seed, situation.hour])
        ues = corrected_ues(briefing, situation) if follow_load else situation.expected_ues
        hours, budget, temperature = sample(situation, ues, rng)
        plans = [levels_at_least(network, w) for w in (propose(situation), situation.power_w)]
        margins_wh = np.where(plans[0], -margin_wh, margin_wh)
        problem = hours, network.levels_w, awake_wh_after(briefing, situation.power_w) + margins_wh
        start = plans[plan_costs_wh(*problem, plans, 0.0).argmin()]
        found, cost_wh = anneal(*problem, start, int(rng.integers(2**62)), budget, temperature)
        if not (situation.reports and model.is_rough(hours, cost_wh)):
            return watts_at(network, found)
        all_on = np.full(len(found), len(network.power_steps_db))
        plans_w = watts_at(network, np.array([plans[0], found, all_on]))
        return np.asarray(plans_w[_last_hour_costs_wh(briefing, situation, plans_w).argmin()])

    return decide


def _last_hour_costs_wh(
    briefing: Briefing, situation: Situation, plans_w: np.ndarray
) -> np.ndarray:
    """Return what each of the powers `plans_w[plan, r]` would cost if the last hour came again."""
    hour = true_hour(briefing, briefing.instance(situation.reports[0], situation.backhaul_db))
    sent_w = plans_w * situation.working
    sending_wh = costs_by_hour(hour, sent_w)[0][:, 0]
    return np.asarray(sending_wh + (sent_w > 0) @ awake_wh_after(briefing, situation.power_w))
