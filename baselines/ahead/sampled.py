"""`sampled`: sample-average approximation of the next hour. The oracles are shown more of it."""

import math
from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.expected_cost import Hours, costs_by_hour, new_hours
from iabgym.baselines.ahead.forecast import corrected_ues, forecast_of
from iabgym.baselines.ahead.sample_annealing import Budget, anneal
from iabgym.coverage import link_sinr
from iabgym.instance import Instance
from iabgym.kernels.physics import idling_w
from iabgym.kernels.router import ROUNDS
from iabgym.plan import levels_at_least, watts_at
from iabgym.plumbing.clock import now
from iabgym.records import Count, Positive, Seed
from iabgym.reports import Briefing, Situation

_DEFAULT = Budget(moves=5_000, work_s=0.2)
_TEMPERATURE = 0.5  # of the usual temperature, as the last hour's powers are a good start
_FULL_EVALUATIONS = 80  # that a budget should pay for; most moves end far sooner
_PILOT_HOURS, _FEWEST_HOURS, _MOST_HOURS, _MOST_UES = 8, 8, 2_000, 24_000
_QUICK_ROUNDS = 8  # of the router
# A woken radio mostly stays for hours, and one that is put to sleep may be needed again.
WAKE_SHARE, _KEEP_SHARE = 0.3, 0.1
_ORACLE = Budget(moves=10_000)


def likely_hours(
    briefing: Briefing,
    belief: np.ndarray,
    ues: np.ndarray,
    rng: np.random.Generator,
    situation: Situation | None = None,
) -> Hours:
    """Hours with `ues[h]` UEs each."""
    return hours_of_reports(briefing, forecast_of(briefing).draw(belief, ues, rng), ues, situation)


def hours_of_reports(
    briefing: Briefing, drawn: np.ndarray, ues: np.ndarray, situation: Situation | None = None
) -> Hours:
    """Of the forecast's reports `drawn`. What was out in the situation's last hour stays out."""
    forecast, sites = forecast_of(briefing), briefing.network.arrays
    snr = forecast.snr[drawn]
    if situation is not None:
        sites = sites._replace(gain=10 ** (situation.backhaul_db.T / 10))
        snr *= situation.working
    return new_hours(briefing, sites, snr, forecast.demand_mbps[drawn], ues, _QUICK_ROUNDS)


def idle_wh(network: Instance) -> np.ndarray:
    return np.asarray(idling_w(network.arrays, ...))


def _awake_wh(briefing: Briefing, last_w: np.ndarray) -> np.ndarray:
    share = np.where(last_w > 0, -_KEEP_SHARE, WAKE_SHARE)
    return np.asarray(idle_wh(briefing.network) + share * briefing.wake_cost_wh)


def sampled(
    briefing: Briefing,
    *,
    iterations: Count | None = None,
    time_limit: Positive | None = None,
    seed: Seed = 0,
    follow_load: bool = True,
) -> Decide:
    """Each hour, search for `time_limit` seconds or `iterations` moves, whichever ends first.

    With neither, it does a fixed amount of work, so that the same reports give the same powers.
    """
    forecast, network = forecast_of(briefing), briefing.network
    levels_w, budget, work_s = network.levels_w, _DEFAULT, _DEFAULT.work_s
    if iterations or time_limit:
        budget = Budget(moves=iterations or math.inf)
        work_s = min(time_limit or math.inf, work_s * budget.moves / _DEFAULT.moves)

    def decide(situation: Situation) -> np.ndarray:
        deadline = now() + (time_limit or math.inf)
        rng = np.random.default_rng([seed, situation.hour])
        ues = corrected_ues(briefing, situation) if follow_load else situation.expected_ues
        belief = forecast.belief(situation.reports)
        # Overloaded hours take far longer to cost, so a few show how many the budget allows.
        pilot = likely_hours(briefing, belief, np.full(_PILOT_HOURS, ues), rng, situation)
        costs_by_hour(pilot, situation.power_w[None].copy())
        count = _PILOT_HOURS * work_s / (_FULL_EVALUATIONS * pilot.work_s[0])
        count = int(max(min(count, _MOST_HOURS, _MOST_UES / max(ues, 1)), _FEWEST_HOURS))
        hours = likely_hours(briefing, belief, np.full(count, ues), rng, situation)
        level, _ = anneal(
            hours,
            levels_w,
            _awake_wh(briefing, situation.power_w),
            levels_at_least(network, situation.power_w),
            int(rng.integers(2**62)),
            budget._replace(seconds=max(deadline - now(), 1e-6)),
            _TEMPERATURE,
        )
        return watts_at(network, level)

    return decide


def true_hour(briefing: Briefing, coming: Instance, ues: Sequence[int] = ()) -> Hours:
    """For the oracles and for teachers. With `ues`, its UEs are those of several hours."""
    net, sites = coming.arrays, len(coming.sites)
    backhaul = briefing.network.arrays._replace(gain=net.gain[:sites])
    snr = link_sinr(net, net.gain, 0)[sites:]
    counts, rounds = (ues, _QUICK_ROUNDS) if ues else ([len(snr)], ROUNDS)
    return new_hours(briefing, backhaul, snr, net.demand[sites:], np.array(counts), rounds)


def oracle(
    briefing: Briefing, coming: Instance, last_w: np.ndarray, seed: int = 0, ues: Sequence[int] = ()
) -> np.ndarray:
    """The watts that the same search finds when it is shown the hour. It is no controller."""
    hours, start = true_hour(briefing, coming, ues), levels_at_least(coming, last_w)
    budget = (_DEFAULT, _TEMPERATURE) if ues else (_ORACLE,)
    level, _ = anneal(hours, coming.levels_w, _awake_wh(briefing, last_w), start, seed, *budget)
    return watts_at(coming, level)
