"""The controllers `fixed` and `timetable`, whose plans are made once and ignore the reports.

A timetable is a plan `x_t` for each hour `t` of the week, which minimises

    sum over t of  expected cost of x_t at the load of t  +  waking from x_(t-1) to x_t.

Hours of like load form a band, and share their samples. Annealing first proposes plans for each
band. Two steps then alternate: dynamic programming picks the cheapest sequence of the plans so
far, and each plan in it is annealed again on a larger sample of its own hours, with the waking that
its neighbours cause. Work is shared out by the load, as the busy hours decide the cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.controllers.contingency import Plans, fallback
from iabgym.baselines.ahead.costs import CostModel, cost_model_of
from iabgym.baselines.ahead.costs.annealing import Sampled, anneal, plan_costs_wh
from iabgym.baselines.ahead.costs.hour_search import idle_wh
from iabgym.plan import watts_at
from iabgym.plumbing.progress import progress_when_slow
from iabgym.plumbing.sharing import shared
from iabgym.records import Count, Seed
from iabgym.reports import WEEK, Briefing, Situation

MOVES = 4_000  # at most, in each of the searches that make a schedule
_RESTARTS = 4
_POLISH_TEMPERATURE = 0.2
# The fixed plan's later searches: their sampled weeks, work in full searches, and temperature.
_REFINEMENTS = ((3, 3.0, 0.6), (10, 3.0, _POLISH_TEMPERATURE))
_LOAD_RATIO = 1.4  # between the bands into which hours are sorted by their number of UEs
_LARGER = 4  # times a band's usual sample, for choosing among the plans and for improving them
_TYPICAL_HOURS = 5  # that a woken radio stays awake
# The work in each stage of a timetable, in full searches, and the rounds of improvement.
_PROPOSING, _IMPROVING, _FALLING_BACK, _ROUNDS = 6.0, 3.0, 2.0, 2
_PROPOSAL = 0.5  # full searches, at the least, for each proposal beyond a band's first two
_IDLE_UES = 20  # an hour gets work as if it had this many more UEs
_MARGIN = 4  # wakings: a plan that costs this much more than a band's best is of no use in it


Levels = tuple[int, ...]  # a plan, as each radio's level


class Timetable(NamedTuple):
    """A week of plans, and their fallbacks.

    Attributes:
        levels: `[plan, r]`, each radio's level.
        week: `[hour]`, the plan for each hour of the week.
        fallbacks: For a plan of the week and one of its radios, the plan for while that is out.
            It is empty if the briefing expects no radio to fail, or the network is large.
    """

    levels: np.ndarray
    week: np.ndarray
    fallbacks: dict[tuple[int, int], int]


def fixed(briefing: Briefing, *, iterations: Count = MOVES, seed: Seed = 0) -> Decide:
    """Start the controller that keeps one plan for all hours, whatever fails.

    Args:
        briefing: The network, its history, the costs and the outage rates.
        iterations: The most moves in each search.
        seed: Decides the samples and the moves.
    """
    power_w = watts_at(briefing.network, _fixed_levels(briefing, iterations, seed))
    return lambda situation: power_w


def timetable(briefing: Briefing, *, iterations: Count = MOVES, seed: Seed = 0) -> Decide:
    """Start the controller that has a plan for each hour of the week, and fallbacks for outages.

    Args:
        briefing: The network, its history, the costs and the outage rates.
        iterations: The most moves in each search. All the work is in proportion to it.
        seed: Decides the samples and the moves.
    """
    levels, week, fallbacks = timetable_of(briefing, iterations, seed)
    model = cost_model_of(briefing)
    plans, power_w = Plans(model, levels), watts_at(briefing.network, levels)

    def decide(situation: Situation) -> np.ndarray:
        hour = situation.hour % WEEK
        losses = [r for r in plans.lost(week[hour], situation) if (week[hour], r) in fallbacks]
        options: list[tuple[int, int | None]]  # a plan, and the loss that it was made for
        options = [(fallbacks[week[hour], r], r) for r in losses] or [(week[hour], None)]
        for plan, foreseen in options:
            if not plans.broken(plan, situation, foreseen):
                return np.asarray(power_w[plan])
        starts = [plan for plan, _ in options]
        return plans.repair(starts, situation, model.forecast.usual, briefing.weekly_ues[hour])

    return decide


def _usual_hours(
    model: CostModel, ues: np.ndarray, times: int, rng: np.random.Generator
) -> Sampled:
    """Sample an hour for each of the loads `ues`, in random order; see `CostModel.usual_hours`."""
    return model.usual_hours(np.rint(rng.permutation(ues)).astype(int), times, rng)


def _sample(model: CostModel, during: np.ndarray, times: int, rng: np.random.Generator) -> Sampled:
    """Sample hours like those of the week that `during[hour]` marks, `times` a band's worth."""
    ues = model.briefing.weekly_ues[during]
    count = times * model.hours_needed(ues.mean())
    return _usual_hours(model, np.resize(rng.permutation(ues), count), times, rng)


def _share_of_work(briefing: Briefing, during: np.ndarray) -> float:
    """Return the share of a stage's work that is spent on the hours that `during[hour]` marks."""
    weight = briefing.weekly_ues + _IDLE_UES
    return float(weight[during].sum() / weight.sum())


@shared
def _fixed_levels(briefing: Briefing, moves: int, seed: int) -> np.ndarray:
    """Return the levels `[r]` of the best of several searches over whole sampled weeks."""
    rng, network, model = np.random.default_rng(seed), briefing.network, cost_model_of(briefing)
    levels_w, awake_wh = network.levels_w, idle_wh(network)

    def weeks(count: int) -> Sampled:
        count = min(count, model.most_weeks)
        hours = _usual_hours(model, np.tile(briefing.weekly_ues, count), count, rng)
        # A plan that never reacts bears every hour of an outage, and not only the first.
        works = np.full(len(awake_wh), 1.0 - briefing.radio_outage)
        return hours._replace(works=works, link_failure=float(briefing.link_outage))

    found: list[np.ndarray] = []
    with progress_when_slow("fixed", _RESTARTS + len(_REFINEMENTS)) as update:
        for n in range(_RESTARTS):  # from all awake and from all asleep, each on a week of its own
            start = np.full(len(awake_wh), len(network.power_steps_db) * (n % 2))
            problem = weeks(1), levels_w, awake_wh
            key = int(rng.integers(2**62))
            found.append(anneal(*problem, start, key, model.budget(moves))[0])
            update(len(found))
        for count, searches, temperature in _REFINEMENTS:  # one week cannot tell plans apart
            problem, budget = (weeks(count), levels_w, awake_wh), model.budget(moves, searches)
            best = found[plan_costs_wh(*problem, found).argmin()]
            found.append(anneal(*problem, best, seed, budget, temperature)[0])
            update(len(found))
    return found[-1]


def load_bands(ues: np.ndarray, ratio: float) -> np.ndarray:
    """Return each hour's band, counted from the lightest. Hours without UEs have their own."""
    below_peak = np.floor(np.log(ues.max() / np.maximum(ues, 1e-9)) / np.log(ratio))
    return np.asarray(np.unique(-below_peak, return_inverse=True)[1])


@shared
def timetable_of(briefing: Briefing, moves: int, seed: int) -> Timetable:
    """Return the briefing's timetable, which is searched for once and then shared."""
    rng, network = np.random.default_rng([seed, 1]), briefing.network
    model, band = cost_model_of(briefing), load_bands(briefing.weekly_ues, _LOAD_RATIO)
    samples = [_sample(model, band == b, _LARGER, rng) for b in range(band.max() + 1)]
    costs_wh: dict[Levels, np.ndarray] = {}  # of each plan, in each band
    margin_wh = _MARGIN * briefing.wake_cost_wh * model.scale

    def cheapest_week(proposed: dict[Levels, float]) -> np.ndarray:
        """Add plans, given with their bands, and return the best sequence's levels `[hour, r]`."""
        new = {plan: np.empty(len(samples)) for plan in proposed if plan not in costs_wh}
        for b, hours in enumerate(samples):
            # With the plans of the nearest bands first, the others are soon given up.
            plans = sorted(new, key=lambda plan: abs(proposed[plan] - b))
            best_wh = min((wh[b] for wh in costs_wh.values()), default=np.inf)
            problem = hours, network.levels_w, idle_wh(network)
            for plan, wh in zip(
                plans, plan_costs_wh(*problem, plans, margin_wh, best_wh), strict=True
            ):
                new[plan][b] = wh
        costs_wh.update(new)
        levels = np.array(list(costs_wh))
        waking_wh = ((levels[:, None] == 0) & (levels > 0)).sum(axis=2) * briefing.wake_cost_wh
        return np.asarray(
            levels[_cheapest_round(np.transpose([*costs_wh.values()])[band], waking_wh)]
        )

    with progress_when_slow("timetable", _PROPOSING + _IMPROVING) as update:
        weekly = cheapest_week(_proposals(model, band, moves, rng, update))
        for n in range(_ROUNDS):
            weekly = cheapest_week(_improvements(model, weekly, band, moves, rng))
            update(_PROPOSING + _IMPROVING * (n + 1) / _ROUNDS)
    return _with_fallbacks(model, weekly, moves, rng)


def _proposals(
    model: CostModel,
    band: np.ndarray,
    moves: int,
    rng: np.random.Generator,
    update: Callable[[float], None],
) -> dict[Levels, float]:
    """Search for plans in each band, from the busiest down, and return them with their bands.

    `update` is told the number of full searches so far.
    """
    briefing, network, plans = model.briefing, model.briefing.network, dict[Levels, float]()
    levels_w, plain_wh = network.levels_w, idle_wh(network)
    busier = np.full(len(plain_wh), len(network.power_steps_db))
    for b in reversed(range(band.max() + 1)):
        work = _PROPOSING * _share_of_work(briefing, band == b)
        count, found = max(int(work / _PROPOSAL), 2), []
        for n in range(count):
            # Every other search has a liking for the radios of the busier hours beside it.
            awake_wh = plain_wh + n % 2 * (busier == 0) * briefing.wake_cost_wh / _TYPICAL_HOURS
            hours, key = _sample(model, band == b, 1, rng), int(rng.integers(2**62))
            budget = model.budget(moves, work / count)
            found.append(anneal(hours, levels_w, awake_wh, busier, key, budget)[0])
        busier = found[plan_costs_wh(hours, levels_w, awake_wh, found).argmin()]
        plans = dict.fromkeys(map(tuple, found), b) | plans
        update(_PROPOSING * _share_of_work(briefing, band >= b))
    return plans


def _stints(weekly: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each plan of `weekly[hour, r]`, with a mask of the hours in which it is used."""
    return [(level, (weekly == level).all(axis=1)) for level in np.unique(weekly, axis=0)]


def _improvements(
    model: CostModel, weekly: np.ndarray, band: np.ndarray, moves: int, rng: np.random.Generator
) -> dict[Levels, float]:
    """Anneal each plan of `weekly[hour, r]` again, given the plans before and after it.

    Return the new plans, each with the mean band of its hours.
    """
    briefing, network, plans = model.briefing, model.briefing.network, dict[Levels, float]()
    for level, during in _stints(weekly):
        before = np.roll(weekly, 1, axis=0)[during & ~np.roll(during, 1)]
        after = np.roll(weekly, -1, axis=0)[during & ~np.roll(during, -1)]
        wakings = (before == 0).sum(axis=0) - (after > 0).sum(axis=0)  # more, if a radio is awake
        awake_wh = idle_wh(network) + briefing.wake_cost_wh * wakings / during.sum()
        problem = _sample(model, during, _LARGER, rng), network.levels_w, awake_wh
        budget = model.budget(moves, _IMPROVING / _ROUNDS * _share_of_work(briefing, during))
        key = int(rng.integers(2**62))
        improved, _ = anneal(*problem, level, key, budget, _POLISH_TEMPERATURE)
        plans[tuple(improved)] = band[during].mean()
    return plans


def _with_fallbacks(
    model: CostModel, weekly: np.ndarray, moves: int, rng: np.random.Generator
) -> Timetable:
    """Make a timetable of `weekly[hour, r]`, with a fallback for each radio of each plan."""
    briefing = model.briefing
    stints = sorted(_stints(weekly), key=lambda stint: -_share_of_work(briefing, stint[1]))
    levels, fallbacks = [level for level, _ in stints], dict[tuple[int, int], int]()
    has_fallbacks = briefing.radio_outage and model.has_fallbacks
    for p, (level, during) in enumerate(stints if has_fallbacks else ()):
        hours, used = _sample(model, during, 1, rng), np.flatnonzero(level).tolist()
        for lost in used:
            budget = model.budget(
                moves, _FALLING_BACK * _share_of_work(briefing, during) / len(used)
            )
            known = [levels[plan] for (_, r), plan in fallbacks.items() if r == lost]
            fallbacks[p, lost] = len(levels)
            levels.append(fallback(briefing, hours, level, lost, known, budget))
    return Timetable(
        np.array(levels), np.argmax([during for _, during in stints], axis=0), fallbacks
    )


def _cheapest_round(cost_wh: np.ndarray, change_wh: np.ndarray) -> np.ndarray:
    """Return the plan for each hour, given `cost_wh[hour, plan]` and `change_wh[plan, next plan]`.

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
