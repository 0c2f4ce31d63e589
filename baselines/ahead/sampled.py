"""The controller `sampled`, and the oracles, which are its search with a better view of the hour.

Each hour is a sample-average approximation: draw likely next hours from the forecast, and anneal
from the last powers on their expected cost, outages included. It looks only one hour ahead, so it
charges a share of the cost of waking a radio, and credits a smaller share for keeping one awake.

In a small network the sampled hours are routed one by one (`expected_cost`). A large network, or a
short time limit, gets the fluid model in their place (`large`).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from iabgym.baselines.ahead import large
from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.expected_cost import Hours, costs_by_hour, new_hours
from iabgym.baselines.ahead.forecast import corrected_ues, forecast_of
from iabgym.baselines.ahead.local_forecast import local_forecast_of
from iabgym.baselines.ahead.outages import (
    coming_backhaul_db,
    coming_sites,
    expecting_outages,
    with_outages,
)
from iabgym.baselines.ahead.sample_annealing import Budget, Model, anneal, plan_costs_wh
from iabgym.instance import Instance
from iabgym.kernels.physics import idling_w
from iabgym.kernels.router import ROUNDS
from iabgym.links import link_sinr
from iabgym.plan import levels_at_least, watts_at
from iabgym.plumbing.clock import now
from iabgym.records import Count, Positive, Seed
from iabgym.reports import Briefing, Reports, Situation

_DEFAULT = Budget(moves=5_000, work_s=0.2)
_TEMPERATURE = 0.5  # of the usual temperature, as the last hour's powers are a good start
_FULL_EVALUATIONS = 80  # that a budget should pay for; most moves end far sooner
_PILOT_HOURS, _FEWEST_HOURS, _MOST_HOURS, _MOST_UES = 8, 8, 2_000, 24_000
_QUICK_ROUNDS = 8  # of the router
# A woken radio mostly stays for hours, and one that is put to sleep may be needed again.
WAKE_SHARE, _KEEP_SHARE = 0.3, 0.1
_ORACLE = Budget(moves=10_000)

# With the fluid model. Moves and sampled UEs are counted for each radio.
_LEAST_ROUTED_S = 0.5  # below this time limit, it is the better model in small networks too
_FLUID_MOVES, _MOST_FLUID_MOVES = 40, 120  # by default, and within a time limit
# Within a time limit, the sample is this times the square root of the seconds for each radio.
_SAMPLED_IN_TIME, _SAMPLED_RANGE = 900, (10, 120)
_FLUID_ORACLE_MOVES, _POLISH, _POLISH_TEMPERATURE = 100, Budget(moves=10_000, work_s=0.2), 0.1

Sampler = Callable[[Situation, int, np.random.Generator], Model]  # takes the number of UEs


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
    return hours_of_reports(briefing, forecast_of(briefing).draw(belief, ues, rng), ues, situation)


def hours_of_reports(
    briefing: Briefing, drawn: np.ndarray, ues: np.ndarray, situation: Situation | None = None
) -> Hours:
    """Make hours as `likely_hours` does, from the forecast's reports with the indices `drawn`."""
    forecast, sites = forecast_of(briefing), coming_sites(briefing, situation)
    snr, demand_mbps = forecast.snr[drawn], forecast.demand_mbps[drawn]
    hours = new_hours(briefing, sites, snr, demand_mbps, ues, _QUICK_ROUNDS)
    return with_outages(briefing, hours, situation)


def idle_wh(network: Instance) -> np.ndarray:
    """Return what each radio draws in an hour for being awake, before it sends anything."""
    return np.asarray(idling_w(network.arrays, ...))


def search_hour(
    briefing: Briefing,
    hours: Model,
    last_w: np.ndarray,
    seed: int,
    budget: Budget,
    starts: Sequence[np.ndarray] = (),
    temperature: float = _TEMPERATURE,
) -> np.ndarray:
    """Return the watts `[r]` of least expected cost that annealing finds for the coming hour.

    It starts from the cheapest of the last powers, `last_w[r]`, and the levels in `starts`.
    """
    network = briefing.network
    problem = hours, network.levels_w, awake_wh_after(briefing, last_w)
    plans = [*starts, levels_at_least(network, last_w)]
    start = plans[plan_costs_wh(*problem, plans, 0.0).argmin() if starts else 0]
    return watts_at(network, anneal(*problem, start, seed, budget, temperature)[0])


def awake_wh_after(briefing: Briefing, last_w: np.ndarray) -> np.ndarray:
    """Return what being awake costs each radio after an hour at `last_w[r]`, with its waking."""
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
    """Start the controller that searches anew each hour, on hours drawn from the forecast.

    With neither limit, it does a fixed amount of work, so the same reports give the same powers.

    Args:
        briefing: The network, its history, the costs and the outage rates.
        iterations: The most moves in an hour's search.
        time_limit: The most seconds for an hour's decision.
        seed: Decides the samples and the moves.
        follow_load: Whether recent reports correct the expected number of UEs.
    """
    is_fluid = large.is_large(briefing) or (time_limit or math.inf) < _LEAST_ROUTED_S
    sample, budget = (_fluid_sampler if is_fluid else _sampler)(briefing, iterations, time_limit)

    def decide(situation: Situation) -> np.ndarray:
        deadline = now() + (time_limit or math.inf)
        rng = np.random.default_rng([seed, situation.hour])
        ues = corrected_ues(briefing, situation) if follow_load else situation.expected_ues
        hours = sample(situation, ues, rng)
        left = budget._replace(seconds=max(deadline - now(), 1e-6))
        return search_hour(briefing, hours, situation.power_w, int(rng.integers(2**62)), left)

    return decide


def _sampler(
    briefing: Briefing, moves: int | None, seconds: float | None
) -> tuple[Sampler, Budget]:
    """Return the sampler of routed hours that suits these limits, and the search's budget."""
    forecast, budget, work_s = forecast_of(briefing), _DEFAULT, _DEFAULT.work_s
    if moves or seconds:
        budget = Budget(moves=moves or math.inf)
        work_s = min(seconds or math.inf, work_s * budget.moves / _DEFAULT.moves)

    def sample(situation: Situation, ues: int, rng: np.random.Generator) -> Model:
        belief = forecast.belief(situation.reports)
        # Overloaded hours take far longer to cost, so a few show how many the budget allows.
        pilot = likely_hours(briefing, belief, np.full(_PILOT_HOURS, ues), rng, situation)
        costs_by_hour(pilot, situation.power_w[None].copy())
        count = _PILOT_HOURS * work_s / (_FULL_EVALUATIONS * pilot.work_s[0])
        count = int(max(min(count, _MOST_HOURS, _MOST_UES / max(ues, 1)), _FEWEST_HOURS))
        return likely_hours(briefing, belief, np.full(count, ues), rng, situation)

    return sample, budget


def _fluid_sampler(
    briefing: Briefing, moves: int | None, seconds: float | None
) -> tuple[Sampler, Budget]:
    """Return the sampler of fluid models that suits these limits, and the search's budget."""
    forecast, radios, size = local_forecast_of(briefing), len(briefing.network.radios), 0.0
    if seconds:
        size = np.clip(_SAMPLED_IN_TIME * math.sqrt(seconds / radios), *_SAMPLED_RANGE)

    def sample(situation: Situation, ues: int, rng: np.random.Generator) -> Model:
        belief, loads = forecast.belief(situation.reports), np.full(large.HOURS, ues)
        return large.likely_fluid(briefing, belief, loads, size or large.SAMPLED, rng, situation)

    return sample, Budget(moves or radios * (_MOST_FLUID_MOVES if seconds else _FLUID_MOVES))


def true_hour(briefing: Briefing, coming: Instance, ues: Sequence[int] = ()) -> Hours:
    """Pack the instance `coming` as one hour or, with `ues[h]`, as several that share its UEs."""
    net, sites = coming.arrays, len(coming.sites)
    backhaul = briefing.network.arrays._replace(gain=net.gain[:sites])
    snr = link_sinr(net, net.gain, 0)[sites:]
    counts, rounds = (ues, _QUICK_ROUNDS) if ues else ([len(snr)], ROUNDS)
    return new_hours(briefing, backhaul, snr, net.demand[sites:], np.array(counts), rounds)


def oracle(briefing: Briefing, coming: Instance, last_w: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return the watts that the search finds when it is shown the hour, outages included."""
    hour, network = true_hour(briefing, coming), briefing.network
    if not large.is_large(briefing):
        return search_hour(briefing, hour, last_w, seed, _ORACLE, temperature=1)
    fluid, budget = large.true_fluid(briefing, coming), Budget(_FLUID_ORACLE_MOVES * len(last_w))
    start = levels_at_least(network, search_hour(briefing, fluid, last_w, seed, budget))
    return search_hour(briefing, hour, last_w, seed, _POLISH, [start], _POLISH_TEMPERATURE)


def crowd_oracle(
    briefing: Briefing, situation: Situation, drawn: Reports, ues: Sequence[int], seed: int
) -> np.ndarray:
    """Return the watts that the search finds on hours from the true distribution of the UEs.

    `drawn` holds the UEs of all those hours, and `ues[h]` counts them. Of the outages it knows no
    more than a controller does.
    """
    coming = briefing.instance(drawn, coming_backhaul_db(briefing, situation))
    if large.is_large(briefing):
        fluid = large.true_fluid(briefing, coming, ues)
        fluid = expecting_outages(briefing, fluid, situation)
        budget = Budget(_FLUID_MOVES * len(situation.power_w))
        return search_hour(briefing, fluid, situation.power_w, seed, budget)
    hours = with_outages(briefing, true_hour(briefing, coming, ues), situation)
    return search_hour(briefing, hours, situation.power_w, seed, _DEFAULT)
