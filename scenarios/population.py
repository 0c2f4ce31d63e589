"""Who is in the network in a given hour.

Every draw is a function of (seed, hour, slot), so an environment's step and `City.instance`
make the same hour without sharing any state.
"""

from typing import NamedTuple

import numpy as np

from iabgym.kernels.jit import compiled, inline
from iabgym.kernels.rng import CROWD_STREAM, STAY_STREAM, UE_STREAM, mix, randint, uniform
from iabgym.reports import WEEK
from iabgym.scenarios.settings import Scenario, shipped_table


class Population(NamedTuple):
    ues: np.ndarray  # [hour of the week]
    demand_mbps: np.ndarray  # [class]
    cumulative_share: np.ndarray  # [class]
    indoor_share: float
    stay: float
    crowds: int
    crowd_share: float
    move: float
    place_share: float


def population_of(scenario: Scenario) -> Population:
    ues, profile = scenario.ues, scenario.load.profile
    if isinstance(profile, str):
        profile = tuple(float(row[profile]) for row in shipped_table("load_profiles.csv"))
    count = np.floor(np.array(profile) * ues.density_per_km2 * scenario.area_km2 + 1e-9)
    share = np.cumsum([c.share for c in ues.classes], dtype=float)
    return Population(
        ues=count.astype(np.int64),
        demand_mbps=np.array([c.demand_mbps for c in ues.classes], dtype=float),
        cumulative_share=share / share[-1],
        indoor_share=float(ues.indoor_share),
        stay=float(ues.stay),
        crowds=scenario.crowds.count,
        crowd_share=float(scenario.crowds.share),
        move=float(scenario.crowds.move),
        place_share=float(scenario.crowds.place_share),
    )


def gathering_places(scenario: Scenario, xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`[place, n]`: for each place, the spots nearest to a random one."""
    crowds = scenario.crowds
    size = int(np.ceil(len(xy) * crowds.place_share))
    centres = xy[rng.integers(len(xy), size=crowds.places if crowds.count else 0)]
    nearest = [np.argsort(np.hypot(*(xy - at).T), kind="stable")[:size] for at in centres]
    return np.array(nearest, np.int64).reshape(len(centres), size)


@inline
def _place_of(population: Population, seed: int, hour: int, crowd: int, places: int) -> int:
    """Where the crowd went when it last moved. Reports reach back before hour 0, so it does too."""
    key = mix(mix(seed, CROWD_STREAM), crowd)
    if population.move == 0:
        hour = -WEEK
    while hour > -WEEK and uniform(mix(key, hour), 0) >= population.move:
        hour -= 1
    return randint(mix(key, hour), 1, places)


@inline
def arrival(population: Population, seed: int, hour: int, slot: int) -> int:
    """The hour in which the slot's UE came. When the load falls, the last slots empty."""
    while (
        population.stay > 0
        and hour > 0
        and slot < population.ues[(hour - 1) % len(population.ues)]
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
    """The spot and demand of the UE that came in `hour`. Indoor spots come first."""
    key = mix(mix(mix(seed, UE_STREAM), hour), slot)
    if population.crowds and uniform(key, 3) < population.crowd_share:
        place = _place_of(population, seed, hour, randint(key, 4, population.crowds), len(places))
        spot = places[place, randint(key, 1, int(np.ceil(spots * population.place_share)))]
    elif indoor_spots == spots or (indoor_spots > 0 and uniform(key, 0) < population.indoor_share):
        spot = randint(key, 1, indoor_spots)
    else:
        spot = indoor_spots + randint(key, 1, spots - indoor_spots)
    kind, draw = 0, uniform(key, 2)
    while draw >= population.cumulative_share[kind]:
        kind += 1
    return spot, population.demand_mbps[kind]


@compiled
def draw_hour(
    population: Population, seed: int, hour: int, indoor_spots: int, spots: int, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each UE's hour of arrival, spot and demand."""
    count = population.ues[hour % len(population.ues)]
    came, spot, mbps = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    for slot in range(count):
        came[slot] = arrival(population, seed, hour, slot)
        spot[slot], mbps[slot] = draw_ue(
            population, seed, came[slot], slot, indoor_spots, spots, places
        )
    return came, spot, mbps
