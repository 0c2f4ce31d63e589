"""`shortlist`: a city's repertoire of plans, made once by search, and each hour the cheapest."""

from functools import lru_cache

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.expected_cost import costs_by_hour
from iabgym.baselines.ahead.forecast import corrected_ues, forecast_of
from iabgym.baselines.ahead.sample_annealing import Budget, anneal
from iabgym.baselines.ahead.sampled import WAKE_SHARE, hours_of_reports, idle_wh, likely_hours
from iabgym.baselines.ahead.schedules import timetable_levels
from iabgym.plan import watts_at
from iabgym.reports import Briefing, Situation

_LOAD_RATIO = 1.45  # between the loads for which plans are made
_MOST_STATES, _PLANNED_STATES = 80, 28  # the likeliest, for costs and for plans
_TIMETABLE_MOVES = 2_500
_CAUTION = 0.15  # the share of a state's hours in which the crowds may be anywhere
_SEARCH, _TEMPERATURE, _STATE_UES = Budget(moves=300, work_s=0.05), 0.5, 2_000
_FEWEST_HOURS, _MOST_HOURS = 16, 400
_STRANGER_SHARE = 0.25  # of waking: what a radio costs more if the load's usual plan lacks it
_CONVEX = 1.5  # how overload grows between two loads
_SOURCE_UES = 1_500
_OUTAGE_COST = 5  # idle radios' worth, for each radio of a plan that is out
_OVERLOAD_HOURS = 4  # for each state
_NO_OVERLOAD, _OUTGROWN = 0.6, 1.05 * _LOAD_RATIO  # times the load that a plan was made for


class Repertoire:
    """Plans `p` for each load: the timetable's, and one for each likely state of the crowds.

    Attributes:
        levels: `[p, r]`.
        power_w: `[p, r]`.
    """

    def __init__(self, briefing: Briefing) -> None:
        self._briefing, self._forecast = briefing, forecast_of(briefing)
        self._rng = np.random.default_rng(0)
        self._peak = max(briefing.weekly_ues.max(), 1)
        self._states = np.argsort(-self._forecast.usual, kind="stable")[:_MOST_STATES]
        made_for = self._search()
        self.levels, self._load = np.array(list(made_for)), np.array(list(made_for.values()))
        self.power_w = watts_at(briefing.network, self.levels)
        self._idle_wh = (self.levels > 0) @ idle_wh(briefing.network)
        self._ue_wh, self._ue_missed = self._costs_of_a_ue()
        self._overload_wh = self._costs_of_overload()

    def _search(self) -> dict[tuple[int, ...], float]:
        """Each plan, and the greatest load for which it was found."""
        briefing, forecast, rng = self._briefing, self._forecast, self._rng
        levels_w, plain_wh = briefing.network.levels_w, idle_wh(briefing.network)

        weekly = timetable_levels(briefing, _TIMETABLE_MOVES, 0)
        made_for: dict[tuple[int, ...], float] = {(0,) * len(levels_w): 0.5}
        steps = np.arange(np.log(self._peak) / np.log(_LOAD_RATIO) + 1)
        for ues in np.unique(np.ceil(self._peak / _LOAD_RATIO**steps).astype(int)).tolist():
            apart = np.abs(np.log((briefing.weekly_ues + 1) / (ues + 1)))
            alike = weekly[apart <= max(apart.min(), np.log(_LOAD_RATIO) / 2)]
            made_for |= dict.fromkeys(map(tuple, alike), ues)
            usual = weekly[apart.argmin()]
            awake_wh = plain_wh + (usual == 0) * _STRANGER_SHARE * briefing.wake_cost_wh
            count = np.clip(_STATE_UES // ues, _FEWEST_HOURS, _MOST_HOURS)
            for state in self._states[:_PLANNED_STATES]:
                belief = (1 - _CAUTION) * forecast.transition[state] + _CAUTION * forecast.usual
                hours = likely_hours(briefing, belief, np.full(count, ues), rng)
                seed = int(rng.integers(2**62))
                level, _ = anneal(hours, levels_w, awake_wh, usual, seed, _SEARCH, _TEMPERATURE)
                made_for[tuple(level)] = ues
        return made_for

    def _costs_of_a_ue(self) -> tuple[np.ndarray, np.ndarray]:
        """`[p, source]`: a UE's expected Wh, and the probability that it has no path."""
        drawn = self._forecast.from_each_source(_SOURCE_UES)
        hours = hours_of_reports(self._briefing, drawn.ravel(), np.full(len(drawn), _SOURCE_UES))
        thin = hours._replace(demand=hours.demand / 1e9, unserved_wh=0.0)  # so that none overloads
        sending_wh, missed = costs_by_hour(thin, self.power_w)
        cost_wh = 1e9 * sending_wh + missed * self._briefing.unserved_wh
        return cost_wh / _SOURCE_UES, missed / _SOURCE_UES

    def _costs_of_overload(self) -> np.ndarray:
        """`[p, (own load, next load), state]`: Wh beyond what cheapest paths would cost."""
        overload_wh = np.zeros((len(self.levels), 2, len(self._states)))
        states = np.repeat(self._states, _OVERLOAD_HOURS)
        for load in np.unique(self._load):
            for k, ues in enumerate(np.minimum([load, load * _LOAD_RATIO], self._peak).astype(int)):
                drawn = self._forecast.in_states(np.repeat(states, ues), self._rng)
                hours = hours_of_reports(self._briefing, drawn, np.full(len(states), ues))
                for p in np.flatnonzero(self._load == load):
                    costs_by_hour(hours, self.power_w[p : p + 1])
                    overload_wh[p, k] = hours.excess.reshape(-1, _OVERLOAD_HOURS).mean(axis=1)
        return overload_wh

    def estimate(self, belief: np.ndarray, ues: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`[p]`: an hour's Wh without waking, the UEs out of reach, and the Wh due to overload."""
        sources = ues * (belief @ self._forecast.sources)
        own, more = (
            self._overload_wh @ belief[self._states] / (belief[self._states].sum() + 1e-9)
        ).T
        ratio = ues / self._load
        overload_wh = own * np.clip((ratio - _NO_OVERLOAD) / (1 - _NO_OVERLOAD), 0, 1) ** 2
        overload_wh += (more - own) * (np.maximum(ratio - 1, 0) / (_LOAD_RATIO - 1)) ** _CONVEX
        # Nothing is known of a plan far past its load, unless it is one for the peak.
        unknown = (ratio > _OUTGROWN) & (self._load < self._load.max())
        overload_wh += unknown * self._briefing.unserved_wh * (ues - self._load * _OUTGROWN) / 2
        total_wh = self._idle_wh + self._ue_wh @ sources + overload_wh
        return total_wh, self._ue_missed @ sources, overload_wh

    def outage_wh(self, working: np.ndarray) -> np.ndarray:
        """`[p]`: a plan that leans on a radio that is out has lost whatever that radio served."""
        unit_wh = np.median(idle_wh(self._briefing.network)) or 1.0
        return np.asarray(_OUTAGE_COST * unit_wh * ((self.levels > 0) & ~working).sum(axis=1))


@lru_cache(maxsize=4)
def repertoire_of(briefing: Briefing) -> Repertoire:
    return Repertoire(briefing)


def shortlist(briefing: Briefing, *, follow_load: bool = True) -> Decide:
    """The plan of least expected cost. It is the `policy` controller without its network."""
    forecast, plans = forecast_of(briefing), repertoire_of(briefing)

    def decide(situation: Situation) -> np.ndarray:
        ues = corrected_ues(briefing, situation) if follow_load else situation.expected_ues
        cost_wh = plans.estimate(forecast.belief(situation.reports), ues)[0]
        woken = ((plans.levels > 0) & (situation.power_w == 0)).sum(axis=1)
        cost_wh += WAKE_SHARE * briefing.wake_cost_wh * woken + plans.outage_wh(situation.working)
        return np.asarray(plans.power_w[cost_wh.argmin()])

    return decide
