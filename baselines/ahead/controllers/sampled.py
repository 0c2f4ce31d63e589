"""The controller `sampled`, and the oracles, which are its search with a better view of the hour.

Each hour is a sample-average approximation: draw likely next hours from the forecast, and anneal
from the last powers on their expected cost, outages included.
"""

import math
from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.costs import cost_model_of
from iabgym.baselines.ahead.costs.hour_search import search_hour
from iabgym.baselines.ahead.forecasts import corrected_ues
from iabgym.baselines.ahead.forecasts.outages import coming_backhaul_db
from iabgym.instance import Instance
from iabgym.plan import levels_at_least
from iabgym.plumbing.clock import now
from iabgym.records import Count, Positive, Seed
from iabgym.reports import Briefing, Reports, Situation


def sampled(
    briefing: Briefing,
    *,
    iterations: Count | None = None,
    time_limit: Positive | None = None,
    seed: Seed = 0,
    follow_load: bool = True,
) -> Decide:
    """Start the controller that searches anew each hour, on hours drawn from the forecast.

    With neither limit, it does a fixed amount of work, so the same reports give the same powers.

    Args:
        briefing: The network, its history, the costs and the outage rates.
        iterations: The most moves in an hour's search.
        time_limit: The most seconds for an hour's decision.
        seed: Decides the samples and the moves.
        follow_load: Whether recent reports correct the expected number of UEs.
    """
    sample = cost_model_of(briefing, time_limit).sampler(iterations, time_limit)

    def decide(situation: Situation) -> np.ndarray:
        deadline = now() + (time_limit or math.inf)
        rng = np.random.default_rng([seed, situation.hour])
        ues = corrected_ues(briefing, situation) if follow_load else situation.expected_ues
        search = sample(situation, ues, rng)
        search = search._replace(budget=search.budget._replace(seconds=max(deadline - now(), 1e-6)))
        return search_hour(briefing, search, situation.power_w, int(rng.integers(2**62)))

    return decide


def oracle(briefing: Briefing, coming: Instance, last_w: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return the watts that the search finds when it is shown the hour, outages included."""
    starts: list[np.ndarray] = []
    for search in cost_model_of(briefing).known_hour(coming):
        power_w = search_hour(briefing, search, last_w, seed, starts)
        starts = [levels_at_least(briefing.network, power_w)]
    return power_w


def crowd_oracle(
    briefing: Briefing, situation: Situation, drawn: Reports, ues: Sequence[int], seed: int
) -> np.ndarray:
    """Return the watts that the search finds on hours from the true distribution of the UEs.

    `drawn` holds the UEs of all those hours, and `ues[h]` counts them. Of the outages it knows no
    more than a controller does.
    """
    coming = briefing.instance(drawn, coming_backhaul_db(briefing, situation))
    search = cost_model_of(briefing).drawn_hours(coming, ues, situation)
    return search_hour(briefing, search, situation.power_w, seed)
