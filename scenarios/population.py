"""The random UEs of each hour: their number, spots and demands.

Hour t has floor(profile(t) * density * area) UEs or, with recorded demand, a capped Poisson number.
They fill slots 0, 1, ..., and a slot keeps its UE of the hour before with probability `stay`. A new
UE joins a random crowd with probability `crowd_share`, and stands at that crowd's place. Each
crowd's place is a Markov chain: every hour it is drawn anew with probability `move`. With recorded
demand, a UE's place is drawn in proportion to the hour's counts instead.

Every draw is a function of (seed, hour, slot), so an environment's step and `City.instance`
make the same hour without sharing any state.
"""

from typing import NamedTuple

import numpy as np

from iabgym.instance import MAX_UES, Origin
from iabgym.kernels.jit import compiled, inline
from iabgym.kernels.rng import (
    COUNT_STREAM,
    CROWD_STREAM,
    STAY_STREAM,
    UE_STREAM,
    mix,
    poisson,
    randint,
    uniform,
)
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.recording import recording_of
from iabgym.scenarios.settings import Scenario, shipped_table

_MOST_OVER_PEAK = 2  # times the scenario's peak: the most UEs that a recorded hour holds


class Population(NamedTuple):
    """The distribution of each hour's UEs, from a scenario or fitted by a digital twin."""

    ues: np.ndarray  # [hour of the week]; with recorded demand the most, and in a twin the mean
    demand_mbps: np.ndarray  # [class], or [spot] if there are no classes
    cumulative_share: np.ndarray  # [class]
    indoor_share: float
    stay: float
    crowds: int
    crowd_share: float
    move: float
    recorded: np.ndarray  # [hour, place]: the mean UEs there and at the places before it
    cumulative_popularity: np.ndarray = np.zeros(0)  # [place]; empty if all are equally likely
    ues_by_day: np.ndarray = np.zeros((0, 0), np.int64)  # [row, hour of the week], in a twin


def population_of(scenario: Scenario) -> Population:
    """Return the distribution of the scenario's UEs, in the form that compiled code takes."""
    ues, profile = scenario.ues, scenario.load.profile
    if isinstance(profile, str):
        profile = tuple(float(row[profile]) for row in shipped_table("load_profiles.csv"))
    count = np.floor(np.array(profile) * ues.density_per_km2 * scenario.area_km2 + 1e-9)
    share = np.cumsum([c.share for c in ues.classes], dtype=float)
    recorded = np.zeros((0, 0))
    if recording := recording_of(scenario):
        recorded = count.max() * recording.load.cumsum(axis=1)
        count = np.full(WEEK, _MOST_OVER_PEAK * count.max())
    return Population(
        ues=count.astype(np.int64),
        demand_mbps=np.array([c.demand_mbps for c in ues.classes], dtype=float),
        cumulative_share=share / share[-1],
        indoor_share=float(ues.indoor_share),
        stay=float(ues.stay),
        crowds=scenario.crowds.count,
        crowd_share=float(scenario.crowds.share),
        move=float(scenario.crowds.move),
        recorded=recorded,
    )


def place_size(scenario: Scenario, spots: int) -> int:
    """Return how many of a city's `spots` (UE positions) make up one place where UEs gather."""
    return int(np.ceil(spots * (scenario.recorded or scenario.crowds).place_share))


def gathering_places(
    scenario: Scenario, xy: np.ndarray, origin: Origin | None, rng: np.random.Generator
) -> np.ndarray:
    """Return the spots of each place where UEs gather, as `[place, n]` indices into `xy`.

    `xy[spot, (x, y)]` are the positions where UEs can stand. A place holds those nearest to a
    recorded place or, for crowds, to a random spot.
    """
    crowds, size = scenario.crowds, place_size(scenario, len(xy))
    centres = xy[rng.integers(len(xy), size=crowds.places if crowds.count else 0)]
    if recording := recording_of(scenario):
        centres = recording.centres_m(scenario.side_m, origin)
    nearest = [np.argsort(np.hypot(*(xy - at).T), kind="stable")[:size] for at in centres]
    return np.array(nearest, np.int64).reshape(len(centres), size)


@inline
def ue_count(population: Population, seed: int, hour: int) -> int:
    """Return the number of UEs in an hour.

    With recorded demand, `hour` is one of the record, and the count is a Poisson draw. In a twin,
    each day follows a random row of `ues_by_day`.
    """
    if len(population.ues_by_day):
        row = randint(mix(seed, COUNT_STREAM), hour // DAY, len(population.ues_by_day))
        return population.ues_by_day[row, hour % WEEK]
    count = population.ues[hour % len(population.ues)]
    if not len(population.recorded):
        return count
    if not 0 <= hour < len(population.recorded):
        return 0
    key = mix(mix(seed, COUNT_STREAM), hour)
    return min(poisson(key, population.recorded[hour, -1]), count)


@inline
def _first_above(cumulative: np.ndarray, draw: float) -> int:
    """Return the index of the first cumulative weight above `draw`, or else the last index."""
    index = 0
    while index < len(cumulative) - 1 and draw >= cumulative[index]:
        index += 1
    return index


@inline
def _place_of(population: Population, seed: int, hour: int, crowd: int, places: int) -> int:
    """Return a crowd's place in an hour, which is the one that it drew when it last moved.

    The search goes back to a week before hour 0, because a history of reports starts before hour 0.
    """
    key = mix(mix(seed, CROWD_STREAM), crowd)
    if population.move == 0:
        hour = -WEEK
    while hour > -WEEK and uniform(mix(key, hour), 0) >= population.move:
        hour -= 1
    if not len(population.cumulative_popularity):
        return randint(mix(key, hour), 1, places)
    return _first_above(population.cumulative_popularity, uniform(mix(key, hour), 1))


@inline
def arrival(population: Population, seed: int, hour: int, slot: int) -> int:
    """Return the hour in which the UE that is number `slot` of this `hour` arrived.

    It is earlier than `hour` if the UE has stayed. When the load falls, the highest numbers leave.
    """
    while (
        population.stay > 0
        and hour > 0
        and slot < ue_count(population, seed, hour - 1)
        and uniform(mix(mix(seed, STAY_STREAM), hour), slot) < population.stay
    ):
        hour -= 1
    return hour


@inline
def draw_ue(
    population: Population,
    seed: int,
    hour: int,
    slot: int,
    indoor_spots: int,
    spots: int,
    places: np.ndarray,
) -> tuple[int, float]:
    """Return the spot and the demand in Mbps of the UE that arrived in `slot` in `hour`.

    The first `indoor_spots` of the `spots` are indoors, and `places[place, n]` lists each place's.
    """
    key = mix(mix(mix(seed, UE_STREAM), hour), slot)
    place = -1
    if len(population.recorded):
        expected = population.recorded[hour]
        place = _first_above(expected, uniform(key, 3) * expected[-1])
    elif population.crowds and uniform(key, 3) < population.crowd_share:
        place = _place_of(population, seed, hour, randint(key, 4, population.crowds), len(places))
    if place >= 0:
        spot = places[place, randint(key, 1, places.shape[1])]
    elif indoor_spots == spots or (indoor_spots > 0 and uniform(key, 0) < population.indoor_share):
        spot = randint(key, 1, indoor_spots)
    else:
        spot = indoor_spots + randint(key, 1, spots - indoor_spots)
    if not len(population.cumulative_share):
        return spot, population.demand_mbps[spot]
    return spot, population.demand_mbps[_first_above(population.cumulative_share, uniform(key, 2))]


@compiled
def draw_hour(
    population: Population,
    seed: int,
    hour: int,
    indoor_spots: int,
    spots: int,
    places: np.ndarray,
    sample: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return three `[ue]` arrays for one hour: the hour of arrival, spot and demand in Mbps.

    A `sample` above 0 gives an alternative draw of the hour, with the same crowds and other UEs.
    """
    count = ue_count(population, mix(seed, sample) if sample else seed, hour)
    arrived, spot, mbps = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    for slot in range(count):
        arrived[slot] = hour if sample else arrival(population, seed, hour, slot)
        spot[slot], mbps[slot] = draw_ue(
            population, seed, arrived[slot], slot + sample * MAX_UES, indoor_spots, spots, places
        )
    return arrived, spot, mbps
