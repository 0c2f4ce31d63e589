"""What the controllers that store their plans do once they see an outage.

For the loss of any one radio of a plan, a *fallback* is searched for beforehand (N-1 contingency
planning). Other outages, such as a second loss or a cut backhaul link, are too many to prepare for
and rarely break a plan. When one does, the plan is *repaired* by a short search on the spot. A
large network nearly always has some radio out, so it stores no fallbacks, and repairs locally.
"""

from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead.costs import CostModel
from iabgym.baselines.ahead.costs.annealing import Budget, Sampled, anneal, plan_costs_wh
from iabgym.baselines.ahead.costs.hour_search import Broken, idle_wh
from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour
from iabgym.baselines.ahead.costs.routed_model import true_hour
from iabgym.baselines.ahead.forecasts.outages import chance_of_working, staying_out
from iabgym.plan import watts_at
from iabgym.reports import Briefing, Situation

_TEMPERATURE = 0.5  # of the usual temperature


def fallback(
    briefing: Briefing,
    hours: Sampled,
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

    def __init__(self, model: CostModel, levels: np.ndarray) -> None:
        self._model, self._levels, briefing = model, levels, model.briefing
        empty = true_hour(briefing, briefing.network)
        self._links = np.zeros((len(levels), *briefing.network.gain_db.shape), bool)
        for links, power_w in zip(self._links, watts_at(briefing.network, levels), strict=True):
            costs_by_hour(empty, power_w[None])
            links[:] = np.arange(len(links))[:, None] == empty.feed

    def lost(self, p: int, situation: Situation) -> list[int]:
        """Return the radios that a plan asks for, and that are likely to stay out."""
        out = staying_out(self._model.briefing, situation.working)
        return list(np.flatnonzero(out & (self._levels[p] > 0)).tolist())

    def broken(self, p: int, situation: Situation, foreseen: int | None = None) -> bool:
        """Say whether a plan has lost a backhaul link, or a radio other than `foreseen`."""
        return bool(self._cut(p, situation)) or any(r != foreseen for r in self.lost(p, situation))

    def _cut(self, p: int, situation: Situation) -> list[int]:
        """Return the working radios of a plan that have lost a backhaul link which it uses."""
        cut = (self._links[p] & np.isneginf(situation.backhaul_db)).any(axis=1)
        return list(np.flatnonzero(cut & situation.working).tolist())

    def repair(
        self, starts: Sequence[int], situation: Situation, belief: np.ndarray, ues: float
    ) -> np.ndarray:
        """Return the watts `[r]` that a short search finds for the situation's outages.

        It starts from the plans `starts`, on hours of `ues` UEs that are drawn with the forecast's
        `belief` about the crowds.
        """
        p, levels = starts[0], [self._levels[p] for p in starts]
        radios = self.lost(p, situation) + self._cut(p, situation)
        return self._model.repaired(Broken(p, levels, radios, belief, ues), situation)
