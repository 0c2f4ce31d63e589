"""What the controllers that store their plans do once they see an outage.

For the loss of any one radio of a plan, a *fallback* is searched for beforehand (N-1 contingency
planning). Other outages, such as a second loss or a cut backhaul link, are too many to prepare for
and rarely break a plan. When one does, the plan is *repaired* by a short search on the spot. A
large network nearly always has some radio out, so it stores no fallbacks, and repairs locally.
"""

from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead import large
from iabgym.baselines.ahead.expected_cost import costs_by_hour
from iabgym.baselines.ahead.local_forecast import local_forecast_of
from iabgym.baselines.ahead.outages import chance_of_working, staying_out
from iabgym.baselines.ahead.sample_annealing import Budget, Model, anneal, plan_costs_wh
from iabgym.baselines.ahead.sampled import (
    awake_wh_after,
    idle_wh,
    likely_hours,
    search_hour,
    true_hour,
)
from iabgym.plan import watts_at
from iabgym.reports import Briefing, Situation

_TEMPERATURE = 0.5  # of the usual temperature
_REPAIR = Budget(moves=400, work_s=0.06)
_REPAIR_UES, _REPAIR_HOURS = 2_000, (16, 200)  # the size of a repair's sample
_LOCAL_MOVES, _LOCAL_TEMPERATURE = 400, 0.2  # around each radio that is out or has lost a link


def fallback(
    briefing: Briefing,
    hours: Model,
    level: np.ndarray,
    lost: int,
    known: Sequence[np.ndarray],
    budget: Budget,
) -> np.ndarray:
    """Search for the levels that replace a plan while one of its radios is out.

    Args:
        briefing: The network, the costs and the outage rates.
        hours: A sample of the hours for which the plan was made.
        level: `[r]`, the plan.
        lost: The radio that is out.
        known: Fallbacks of other plans for the same radio, from which the search may start.
        budget: Of the search.

    Returns:
        Levels `[r]`. They still ask for the lost radio if its return is worth more than it draws.
    """
    network, working = briefing.network, np.arange(len(level)) != lost
    hours = hours._replace(works=chance_of_working(briefing, working))
    # Once in an outage, a radio that joins has to wake, and one that leaves has to wake after it.
    change_wh = np.where(level > 0, -1, 1) * briefing.wake_cost_wh / briefing.outage_hours
    problem = hours, network.levels_w, idle_wh(network) + change_wh * working
    starts = [*reversed(known), level]
    start = starts[plan_costs_wh(*problem, starts, 0.0).argmin()]
    # Overloaded hours leave the annealer few moves, so every single stand-in is tried first.
    top = len(network.power_steps_db)
    starts = [start, *(np.where(r, top, start) for r in np.diag(start == 0)[start == 0])]
    start = starts[plan_costs_wh(*problem, starts, 0.0).argmin()]
    return anneal(*problem, start, lost, budget, _TEMPERATURE)[0]


class Plans:
    """Stored plans `p`, given as `levels[p, r]`, and the radios and links on which they rely."""

    def __init__(self, briefing: Briefing, levels: np.ndarray) -> None:
        self._briefing, self._levels = briefing, levels
        empty = true_hour(briefing, briefing.network)
        self._links = np.zeros((len(levels), *briefing.network.gain_db.shape), bool)
        for links, power_w in zip(self._links, watts_at(briefing.network, levels), strict=True):
            costs_by_hour(empty, power_w[None])
            links[:] = np.arange(len(links))[:, None] == empty.feed

    def lost(self, p: int, situation: Situation) -> list[int]:
        """Return the radios that a plan asks for, and that are likely to stay out."""
        out = staying_out(self._briefing, situation.working)
        return list(np.flatnonzero(out & (self._levels[p] > 0)).tolist())

    def broken(self, p: int, situation: Situation, foreseen: int | None = None) -> bool:
        """Say whether a plan has lost a backhaul link, or a radio other than `foreseen`."""
        return bool(self._cut(p, situation)) or any(r != foreseen for r in self.lost(p, situation))

    def _cut(self, p: int, situation: Situation) -> list[int]:
        """Return the working radios of a plan that have lost a backhaul link which it uses."""
        cut = (self._links[p] & np.isneginf(situation.backhaul_db)).any(axis=1)
        return list(np.flatnonzero(cut & situation.working).tolist())

    def repair_locally(self, p: int, situation: Situation, ues: float) -> np.ndarray:
        """Return a plan's watts `[r]`, after a search around its outages for hours of `ues` UEs."""
        briefing, level, rng = self._briefing, self._levels[p], np.random.default_rng(p)
        if centres := self.lost(p, situation) + self._cut(p, situation):
            usual, loads = local_forecast_of(briefing).usual, np.full(large.BLIND_HOURS, ues)
            fluid = large.likely_fluid(briefing, usual, loads, large.BLIND_SAMPLED, rng, situation)
            # The plan's own radios wake anyway, and last hour's stand-ins need not wake again.
            awake_wh = awake_wh_after(briefing, situation.power_w + level)
            problem = fluid._replace(centres=np.array(centres)), briefing.network.levels_w, awake_wh
            budget = Budget(_LOCAL_MOVES * len(centres))
            level, _ = anneal(*problem, level, p, budget, _LOCAL_TEMPERATURE)
        return watts_at(briefing.network, level)

    def repair(
        self, starts: Sequence[int], situation: Situation, belief: np.ndarray, ues: float
    ) -> np.ndarray:
        """Return the watts `[r]` that a short search finds for the situation's outages.

        It starts from the best of the plans `starts` and the last powers, on hours of `ues` UEs
        that are drawn with the `belief[state]` about the crowds.
        """
        rng = np.random.default_rng(situation.hour)
        count = np.clip(_REPAIR_UES // max(round(ues), 1), *_REPAIR_HOURS)
        hours = likely_hours(self._briefing, belief, np.full(count, round(ues)), rng, situation)
        levels = [self._levels[p] for p in starts]
        return search_hour(
            self._briefing, hours, situation.power_w, situation.hour, _REPAIR, levels
        )
