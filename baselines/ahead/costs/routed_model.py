"""The `CostModel` of small networks: whole hours from the joint forecast, for `routed_cost`."""

import math
from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead.costs.annealing import Budget, Sampled
from iabgym.baselines.ahead.costs.hour_search import (
    QUICK_TEMPERATURE,
    Broken,
    Sampler,
    Search,
    search_hour,
)
from iabgym.baselines.ahead.costs.routed_cost import Hours, costs_by_hour, new_hours
from iabgym.baselines.ahead.forecasts.joint import JointForecast, joint_forecast_of
from iabgym.baselines.ahead.forecasts.outages import coming_sites, outage_chances
from iabgym.instance import Instance
from iabgym.kernels.router import ROUNDS
from iabgym.links import link_sinr
from iabgym.reports import Briefing, Situation

_QUICK_ROUNDS = 8  # of the router
_HOURLY, _ORACLE = Budget(moves=5_000, work_s=0.2), Budget(moves=10_000)
_FULL_EVALUATIONS = 80  # that a budget should pay for; most moves end far sooner
_PILOT_HOURS, _FEWEST_HOURS, _MOST_HOURS, _MOST_UES = 8, 8, 2_000, 24_000
_USUAL_UES, _USUAL_HOURS = 6_000, (96, 1_024)  # the size of a sample without recent reports
_WORK_S_PER_MOVE = 3e-4  # of a schedule's searches: at most, on average
_QUICK, _QUICK_UES, _QUICK_HOURS = Budget(moves=600, work_s=0.06), 5_000, (32, 500)
_REPAIR = Budget(moves=400, work_s=0.06)
_REPAIR_UES, _REPAIR_HOURS = 2_000, (16, 200)  # the size of a repair's sample


class RoutedModel:
    """The cost model that routes each sampled hour. `CostModel` describes its methods."""

    scale, most_weeks, has_fallbacks = 1.0, 10, True

    def __init__(self, briefing: Briefing) -> None:
        self.briefing = briefing

    @property
    def forecast(self) -> JointForecast:
        return joint_forecast_of(self.briefing)

    def sampler(self, moves: int | None, seconds: float | None) -> Sampler:
        briefing, forecast, budget, work_s = self.briefing, self.forecast, _HOURLY, _HOURLY.work_s
        if moves or seconds:
            budget = Budget(moves=moves or math.inf)
            work_s = min(seconds or math.inf, work_s * budget.moves / _HOURLY.moves)

        def sample(situation: Situation, ues: int, rng: np.random.Generator) -> Search:
            belief = forecast.belief(situation.reports)
            # Overloaded hours take far longer to cost, so a few show how many the budget allows.
            pilot = likely_hours(briefing, belief, np.full(_PILOT_HOURS, ues), rng, situation)
            costs_by_hour(pilot, situation.power_w[None].copy())
            count = _PILOT_HOURS * work_s / (_FULL_EVALUATIONS * pilot.work_s[0])
            count = int(max(min(count, _MOST_HOURS, _MOST_UES / max(ues, 1)), _FEWEST_HOURS))
            hours = likely_hours(briefing, belief, np.full(count, ues), rng, situation)
            return Search(hours, budget)

        return sample

    def quick_sampler(self) -> Sampler:
        forecast = self.forecast

        def sample(situation: Situation, ues: int, rng: np.random.Generator) -> Search:
            loads = np.full(np.clip(_QUICK_UES // max(ues, 1), *_QUICK_HOURS), ues)
            belief = forecast.belief(situation.reports)
            hours = likely_hours(self.briefing, belief, loads, rng, situation)
            return Search(hours, _QUICK, QUICK_TEMPERATURE)

        return sample

    def is_rough(self, hours: Sampled, cost_wh: float) -> bool:
        return False

    def usual_hours(self, ues: np.ndarray, times: int, rng: np.random.Generator) -> Hours:
        return likely_hours(self.briefing, self.forecast.usual, ues, rng)

    def hours_needed(self, ues: float) -> int:
        return int(np.clip(_USUAL_UES / max(ues, 1), *_USUAL_HOURS))

    def budget(self, moves: int, searches: float = 1.0) -> Budget:
        return Budget(moves, searches * moves * _WORK_S_PER_MOVE)

    def repaired(self, plan: Broken, situation: Situation) -> np.ndarray:
        rng, ues = np.random.default_rng(situation.hour), round(plan.ues)
        count = np.clip(_REPAIR_UES // max(ues, 1), *_REPAIR_HOURS)
        hours = likely_hours(self.briefing, plan.belief, np.full(count, ues), rng, situation)
        search = Search(hours, _REPAIR)
        return search_hour(self.briefing, search, situation.power_w, situation.hour, plan.starts)

    def known_hour(self, coming: Instance) -> Sequence[Search]:
        return [Search(true_hour(self.briefing, coming), _ORACLE, temperature=1)]

    def drawn_hours(self, drawn: Instance, ues: Sequence[int], situation: Situation) -> Search:
        hours = true_hour(self.briefing, drawn, ues)
        return Search(_with_outages(self.briefing, hours, situation), _HOURLY)


def likely_hours(
    briefing: Briefing,
    belief: np.ndarray,
    ues: np.ndarray,
    rng: np.random.Generator,
    situation: Situation | None = None,
) -> Hours:
    """Sample hours with `ues[h]` UEs each, given a `belief[state]` about where the crowds are.

    Their outages follow on from those of `situation`, or else from an hour that had none.
    """
    return hours_of_reports(
        briefing, joint_forecast_of(briefing).draw(belief, ues, rng), ues, situation
    )


def hours_of_reports(
    briefing: Briefing, drawn: np.ndarray, ues: np.ndarray, situation: Situation | None = None
) -> Hours:
    """Make hours as `likely_hours` does, from the forecast's reports with the indices `drawn`."""
    forecast, sites = joint_forecast_of(briefing), coming_sites(briefing, situation)
    snr, demand_mbps = forecast.snr[drawn], forecast.demand_mbps[drawn]
    hours = new_hours(briefing, sites, snr, demand_mbps, ues, _QUICK_ROUNDS)
    return _with_outages(briefing, hours, situation)


def true_hour(briefing: Briefing, coming: Instance, ues: Sequence[int] = ()) -> Hours:
    """Pack the instance `coming` as one hour or, with `ues[h]`, as several that share its UEs."""
    net, sites = coming.arrays, len(coming.sites)
    backhaul = briefing.network.arrays._replace(gain=net.gain[:sites])
    snr = link_sinr(net, net.gain, 0)[sites:]
    counts, rounds = (ues, _QUICK_ROUNDS) if ues else ([len(snr)], ROUNDS)
    return new_hours(briefing, backhaul, snr, net.demand[sites:], np.array(counts), rounds)


def _with_outages(briefing: Briefing, hours: Hours, situation: Situation | None) -> Hours:
    """Return the hours with the chances of outages, and with some of the links to UEs cut.

    Those links are so many that their outages are simply sampled.
    """
    if briefing.link_outage:
        is_kept = np.random.default_rng(0).random(hours.snr.shape) >= briefing.link_outage
        hours = hours._replace(snr=hours.snr * is_kept)
    return hours._replace(**outage_chances(briefing, situation))
