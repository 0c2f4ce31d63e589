"""`fixed` and `timetable`: plans made once from the history, which then ignore the reports."""

from functools import lru_cache

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.expected_cost import Hours, costs_by_hour
from iabgym.baselines.ahead.forecast import forecast_of
from iabgym.baselines.ahead.sample_annealing import Budget, anneal
from iabgym.baselines.ahead.sampled import idle_wh, likely_hours
from iabgym.plan import watts_at
from iabgym.records import Count, Seed
from iabgym.reports import WEEK, Briefing

MOVES = 4_000  # in each of the searches that make a schedule
_WORK_S_PER_MOVE = 3e-4  # at most, on average
_RESTARTS = 4
_POLISH_WEEKS, _POLISH_TEMPERATURE = 4, 0.2
_LOAD_RATIO = 1.4  # between the bands into which hours are sorted by their number of UEs
_BAND_UES, _BAND_HOURS = 6_000, (96, 1_024)  # the size of a band's sample
_VALIDATION = 4  # times that size, for choosing among the plans
_TYPICAL_HOURS = 5  # that a woken radio stays awake


def fixed(briefing: Briefing, *, iterations: Count = MOVES, seed: Seed = 0) -> Decide:
    """One plan for all hours."""
    power_w = watts_at(briefing.network, _fixed_levels(briefing, iterations, seed))
    return lambda situation: power_w


def timetable(briefing: Briefing, *, iterations: Count = MOVES, seed: Seed = 0) -> Decide:
    """A plan for each hour of the week, chosen with the cost of waking between them."""
    power_w = watts_at(briefing.network, timetable_levels(briefing, iterations, seed))
    return lambda situation: power_w[situation.hour % WEEK]


def _budget(moves: int) -> Budget:
    return Budget(moves, moves * _WORK_S_PER_MOVE)


def _usual_hours(briefing: Briefing, ues: np.ndarray, rng: np.random.Generator) -> Hours:
    ues = np.rint(rng.permutation(ues)).astype(int)
    return likely_hours(briefing, forecast_of(briefing).usual, ues, rng)


def mean_costs_wh(briefing: Briefing, hours: Hours, levels: np.ndarray) -> np.ndarray:
    """`[plan]`, without waking."""
    cost_wh = costs_by_hour(hours, watts_at(briefing.network, levels))[0].mean(axis=1)
    return np.asarray(cost_wh + (levels > 0) @ idle_wh(briefing.network))


@lru_cache(maxsize=8)
def _fixed_levels(briefing: Briefing, moves: int, seed: int) -> np.ndarray:
    rng, network = np.random.default_rng(seed), briefing.network
    levels_w, awake_wh = network.levels_w, idle_wh(network)
    found = []
    for n in range(_RESTARTS):  # from all awake and from all asleep, each on a week of its own
        start = np.full(len(awake_wh), len(network.power_steps_db) * (n % 2))
        week = _usual_hours(briefing, briefing.weekly_ues, rng)
        found.append(
            anneal(week, levels_w, awake_wh, start, int(rng.integers(2**62)), _budget(moves))[0]
        )
    weeks = _usual_hours(briefing, np.tile(briefing.weekly_ues, _POLISH_WEEKS), rng)
    best = found[mean_costs_wh(briefing, weeks, np.array(found)).argmin()]
    return anneal(weeks, levels_w, awake_wh, best, seed, _budget(moves), _POLISH_TEMPERATURE)[0]


def load_bands(ues: np.ndarray, ratio: float) -> np.ndarray:
    """Each hour's band, counted from the lightest. Hours without UEs have one of their own."""
    below_peak = np.floor(np.log(ues.max() / np.maximum(ues, 1e-9)) / np.log(ratio))
    return np.asarray(np.unique(-below_peak, return_inverse=True)[1])


@lru_cache(maxsize=8)
def timetable_levels(briefing: Briefing, moves: int, seed: int) -> np.ndarray:
    """`[hour, r]`. Hours of like load share samples: four of the same hour would be too few."""
    rng, network, ues = np.random.default_rng([seed, 1]), briefing.network, briefing.weekly_ues
    plans = [_fixed_levels(briefing, moves, seed)]
    band = load_bands(ues, _LOAD_RATIO)
    loads = [ues[band == b] for b in range(band.max() + 1)]
    loads = [
        np.resize(load, np.clip(int(_BAND_UES / max(load.mean(), 1)), *_BAND_HOURS))
        for load in loads
    ]
    busier = plans[0]
    for load in reversed(loads):
        hours = _usual_hours(briefing, load, rng)
        # Once on its own, and once with a liking for the radios of the busier hours beside it.
        for extra_wh in (0.0, (busier == 0) * briefing.wake_cost_wh / _TYPICAL_HOURS):
            awake_wh, key = idle_wh(network) + extra_wh, int(rng.integers(2**62))
            plans.append(anneal(hours, network.levels_w, awake_wh, busier, key, _budget(moves))[0])
        busier = plans[-1]
    levels = np.unique(plans, axis=0)
    samples = (_usual_hours(briefing, np.tile(load, _VALIDATION), rng) for load in loads)
    cost_wh = np.array([mean_costs_wh(briefing, hours, levels) for hours in samples])[band]
    woken = ((levels[:, None] == 0) & (levels > 0)).sum(axis=2)
    return np.asarray(levels[_cheapest_round(cost_wh, woken * briefing.wake_cost_wh)])


def _cheapest_round(cost_wh: np.ndarray, change_wh: np.ndarray) -> np.ndarray:
    """The plan for each hour, given `cost_wh[hour, plan]` and `change_wh[plan, next plan]`.

    This is the Viterbi algorithm over three weeks, whose middle one has forgotten both ends.
    """
    total_wh, before = np.zeros(len(change_wh)), []
    for hour_wh in np.tile(cost_wh, (3, 1)):
        through = total_wh[:, None] + change_wh
        before.append(through.argmin(axis=0))
        total_wh = through.min(axis=0) + hour_wh
    path = [total_wh.argmin()]
    for choice in reversed(before[1:]):
        path.append(choice[path[-1]])
    return np.array(path[::-1][len(cost_wh) : 2 * len(cost_wh)])
