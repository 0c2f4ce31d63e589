"""A built scenario: buildings, sites, and a pool of traced spots from which UEs are drawn."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from iabgym.errors import InputError, located, whole_number
from iabgym.instance import MAX_UES, UE, Instance, Radio, Site, check_size, with_spots
from iabgym.io.text import PathLike
from iabgym.links import connectable
from iabgym.plan import Plan, to_arrays
from iabgym.plumbing.progress import progress_bar
from iabgym.scenarios.gains import access_db, azimuths_deg, backhaul_db
from iabgym.scenarios.importing.buildings import read_terrain
from iabgym.scenarios.importing.sites import read_sites
from iabgym.scenarios.loading import load_scenario
from iabgym.scenarios.placement import Layout, farthest_points, place_sites
from iabgym.scenarios.population import Population, draw_hour, gathering_places, population_of
from iabgym.scenarios.power_models import radio_keys
from iabgym.scenarios.rates import noise_dbm, rate_table
from iabgym.scenarios.recording import Recording, recording_of, start_of
from iabgym.scenarios.settings import Scenario, file_versions
from iabgym.scenarios.streets import lay_out

_MOST_POOL_GAINS = 10_000_000
_LARGE_GAINS, _SPOTS_PER_UE = 20_000_000, 1.25  # a larger network's pool follows its UEs instead
_GAINS_AT_ONCE = 2_000_000  # their SINRs take several arrays of this size
_SLOW_SITES = 50  # from here on a build is worth a progress bar
MAX_HOUR = 1_000_000


class Pool(NamedTuple):
    """A city's network without UEs, and the spots (candidate positions) at which UEs can stand."""

    network: Instance
    population: Population
    xy: np.ndarray  # [spot, (x, y)], indoor spots first
    gain_db: np.ndarray  # [spot, radio]
    indoor_spots: int
    places: np.ndarray  # [place, n]: the spots at which crowds gather
    recording: Recording | None

    def draw(self, hour: int, seed: int, sample: int = 0) -> tuple[np.ndarray, ...]:
        """Return each UE's hour of arrival, spot and demand in Mbps; see `draw_hour`.

        With recorded demand, `hour` counts from the Monday of the week that `seed` picks, and an
        hour past the end of the record raises InputError.
        """
        if self.recording:
            hour += self.recording.monday_of(seed)
            self.recording.hours_from(hour)
        spots = self.indoor_spots, len(self.xy), self.places
        return draw_hour(self.population, seed, hour, *spots, sample)


@dataclass(frozen=True, eq=False, repr=False)
class City:
    """One city of a scenario: fixed buildings and sites, from which any hour can be drawn.

    Make it with `build_city`. Its UEs stand on spots, which are candidate positions whose gains
    are computed once.

    Attributes:
        scenario: The settings from which it was built.
        seed: The city seed, which picked its streets, sites and spots.
        uncovered_share: The share of spots, from 0 to 1, that hold no UE because no radio with a
            path to a donor serves them when all are at full power. Indoor and outdoor spots are
            weighted by their shares of the UEs.
    """

    scenario: Scenario
    seed: int
    uncovered_share: float
    _pool: Pool

    def instance(
        self, hour: int, seed: int = 0, *, date: str | None = None, coverage: int = 0
    ) -> Instance:
        """Return the network in one hour, with that hour's UEs.

        Args:
            hour: Counted from Monday 00:00, up to 1,000,000.
            seed: Picks the UEs. With recorded demand it also picks the week, from its own split.
            date: With recorded demand, the day (YYYY-MM-DD) from whose 00:00 `hour` is counted.
            coverage: How many coverage points follow the hour's UEs. They are UEs with a demand
                of 0, spread over the city and the same in every hour, which a plan has to keep
                connected. Use them for energy only, as the max-min rate counts them as users.

        Returns:
            An `Instance` whose name gives the scenario, both seeds and the hour.

        Raises:
            InputError: An argument is not a whole number in its range, or the date is wrong.
        """
        pool, indoor = self._pool, self._pool.indoor_spots
        hour, seed = whole_number("hour", hour, most=MAX_HOUR), whole_number("seed", seed)
        coverage = whole_number("coverage", coverage, most=min(len(pool.xy), MAX_UES))
        if date is not None:
            seed, midnight = start_of(self.scenario, date, seed)
            hour += midnight
        arrival_hours, spots, demands = pool.draw(hour, seed)
        # With staying UEs an id names the same UE for as long as it stays.
        stay = pool.population.stay
        ids = [f"u{u}-{h}" if stay else f"u{u}" for u, h in enumerate(arrival_hours.tolist())]
        prefix = self.scenario.name
        if coverage:
            prefix += f"-coverage{coverage}"
            ids += [f"coverage{n}" for n in range(coverage)]
            spots = np.append(spots, farthest_points(pool.xy, coverage))
            demands = np.append(demands, np.zeros(coverage))
        common = self.scenario.ues.common_keys()
        ues = tuple(
            UE(id=name, demand_mbps=demand, x=x, y=y, indoor=spot < indoor, **common)
            for name, spot, demand, (x, y) in zip(
                ids, spots.tolist(), demands.tolist(), pool.xy[spots].tolist(), strict=True
            )
        )
        return replace(
            pool.network,
            name=f"{prefix}-city{self.seed}-seed{seed}-hour{hour}",
            ues=ues,
            gain_db=np.hstack([pool.network.gain_db, pool.gain_db[spots].T]),
        )

    def uncovered(self, plan: Plan) -> float:
        """Return the share of the city's spots, from 0 to 1, that a plan leaves without a link.

        A spot is covered if a UE there would get a rate above 0 from an awake radio that has a
        path to a donor. The spots of `uncovered_share` hold no UE, and are not counted.

        Args:
            plan: A plan for any hour of this city, as only its transmit powers matter.

        Raises:
            InputError: The plan names a radio that the city lacks, or a power outside its range.
        """
        network = self._pool.network
        power_w, _ = to_arrays(network, Plan(plan.power_w))
        return float(np.mean(~covered(self.scenario, network, self._pool.gain_db, power_w)))

    def __repr__(self) -> str:
        return f"<City {self.seed} of {self.scenario.name}>"


def pool_of(city: City) -> Pool:
    """Return a city's `Pool` of UE positions and gains, to draw hours without making instances."""
    return city._pool


def hour_of(instance: Instance) -> int:
    """Return the hour in the name that `City.instance` gave, or 0 for any other instance."""
    named = re.search(r"-city\d+-seed\d+-hour(\d{1,7})$", instance.name or "")
    return int(named[1]) if named else 0


def generate(
    scenario: Scenario | PathLike,
    hour: int,
    seed: int = 0,
    *,
    city_seed: int = 0,
    date: str | None = None,
    coverage: int = 0,
) -> Instance:
    """Return the instance for one hour of a scenario.

    This is short for `build_city(scenario, city_seed).instance(hour, seed)`.

    Args:
        scenario: A built-in name, a YAML file or a `Scenario`.
        hour: Counted from Monday 00:00.
        seed: Picks the UEs. With recorded demand it also picks the week.
        city_seed: Picks the streets and sites.
        date: With recorded demand, the day (YYYY-MM-DD) from whose 00:00 `hour` is counted.
        coverage: How many coverage points to add, for the energy objective; see `City.instance`.

    Returns:
        An `Instance` with the city's sites and radios, and that hour's UEs.

    Raises:
        InputError: An argument is wrong, or the city cannot be built.

    Example:
        >>> from iabgym.scenarios import generate
        >>> generate("centre-fr1", hour=35, seed=1)  # Tuesday, 11:00
        <Instance centre-fr1-city0-seed1-hour35: 7 sites, 21 radios, 78 UEs>
    """
    return build_city(scenario, city_seed).instance(hour, seed, date=date, coverage=coverage)


def build_city(scenario: Scenario | PathLike, seed: int = 0, *, progress: bool = False) -> City:
    """Build a city: lay out its streets, place its sites, and compute the gains to its UE spots.

    Args:
        scenario: A built-in name, a YAML file or a `Scenario`.
        seed: Picks the streets, sites and spots.
        progress: Whether a long build shows its progress on stderr.

    Returns:
        A `City`, which gives the instance of any hour. The last few cities are cached.

    Raises:
        InputError: A setting or file is wrong, the sites do not fit, or no spot is covered.

    Example:
        >>> from iabgym.scenarios import build_city
        >>> city = build_city("centre-fr1", seed=0)
        >>> city
        <City 0 of centre-fr1>
        >>> [len(city.instance(hour).ues) for hour in (3, 12)]  # Monday, at night and at noon
        [1, 80]
    """
    scenario = load_scenario(scenario)
    changed = file_versions(scenario)
    is_slow = scenario.sites.count >= _SLOW_SITES or scenario.area_km2 > 1
    with located(f"scenario {scenario.name}"):
        build = _build_large if is_slow else _build_small
        return build(scenario, whole_number("city seed", seed), changed, progress and is_slow)


def _build(scenario: Scenario, seed: int, changed: tuple[object, ...], progress: bool) -> City:
    """Build a city. `changed` only keys the caches, so that an edited file is read again."""
    with progress_bar("building the city", 1, progress) as update:
        return _build_in_steps(scenario, seed, update)


_build_small, _build_large = lru_cache(maxsize=64)(_build), lru_cache(maxsize=2)(_build)


def _build_in_steps(scenario: Scenario, seed: int, update: Callable[[float], None]) -> City:
    """Build a city, and pass the share of the work that is done to `update` after each step."""
    population = population_of(scenario)
    sites = scenario.sites
    check_size(sites.count, sites.count * sites.sectors, int(population.ues.max()))
    # A stream each, so that a change to one setting leaves the rest of the city as it was.
    streets_rng, sites_rng, spots_rng, fading_rng, places_rng = np.random.default_rng(seed).spawn(5)
    if scenario.buildings.file is None:
        terrain = lay_out(scenario.streets, scenario.side_m, streets_rng)
    else:
        terrain = read_terrain(scenario.buildings, scenario.side_m, scenario.text)
    update(0.25)
    layout = (
        read_sites(scenario, terrain) if sites.file else place_sites(scenario, terrain, sites_rng)
    )
    empty = network_of(scenario, layout, backhaul_db(scenario, terrain, layout, fading_rng))
    empty = replace(empty, buildings=terrain.buildings, origin=terrain.origin)
    update(0.5)

    spots = pool_size(scenario) - 2  # each of the two shares is rounded up
    xy, gain_db, uncovered = [], [], 0.0
    for indoor, share in ((True, population.indoor_share), (False, 1 - population.indoor_share)):
        points = terrain.scatter(int(np.ceil(spots * share)), indoor, spots_rng)
        gains = access_db(scenario, terrain, layout, points, indoor, fading_rng).T
        served = covered(scenario, empty, gains)
        uncovered += share * (1 - served.sum() / max(len(served), 1))
        xy.append(points[served])
        gain_db.append(gains[served])
        del gains
        update(0.75 if indoor else 1)
    if not len(xy[0]) + len(xy[1]):
        raise InputError("no radio serves any spot, so the city can hold no UE")
    spot_xy = np.concatenate(xy).round(2)
    places = gathering_places(scenario, spot_xy, terrain.origin, places_rng)
    pool = Pool(
        empty,
        population,
        spot_xy,
        np.concatenate(gain_db),
        len(xy[0]),
        places,
        recording_of(scenario),
    )
    return City(scenario, seed, float(uncovered), pool)


def pool_size(scenario: Scenario) -> int:
    """Return the most spots that a city of the scenario holds."""
    spots = max(round(scenario.ues.spots_per_km2 * scenario.area_km2), 200)
    sites, ues = scenario.sites.count, int(population_of(scenario).ues.max())
    radios = sites * scenario.sites.sectors
    is_large = radios * (sites + ues) > _LARGE_GAINS
    return min(spots, int(_SPOTS_PER_UE * ues) + 200 if is_large else _MOST_POOL_GAINS // radios)


def network_of(scenario: Scenario, layout: Layout, gain_db: np.ndarray) -> Instance:
    """Return the instance without UEs that has the layout's sites and `gain_db[radio, site]`."""
    sites = tuple(
        Site(id=name, x=x, y=y, height_m=z, **scenario.sites.keys_of(donor))
        for name, donor, (x, y, z) in zip(
            layout.ids, layout.donor.tolist(), layout.xyz.round(2).tolist(), strict=True
        )
    )
    model, azimuth_deg = scenario.radios, azimuths_deg(scenario, layout)
    radios = tuple(
        Radio(
            id=site + letter,
            site=site,
            azimuth_deg=round(azimuth, 6),
            **radio_keys(scenario),
        )
        for site, azimuths in zip(layout.ids, azimuth_deg.tolist(), strict=True)
        for letter, azimuth in zip(ascii_lowercase, azimuths, strict=False)
        if np.isfinite(azimuth)
    )
    gain_db, each = gain_db.copy(), np.arange(len(radios))
    # A site does not receive itself.
    gain_db[each, np.nonzero(np.isfinite(azimuth_deg))[0]] = -np.inf
    return Instance(
        sites=sites,
        radios=radios,
        ues=(),
        gain_db=gain_db,
        rates=rate_table(scenario.band),
        noise_dbm=noise_dbm(scenario.band),
        power_steps_db=model.power_steps_db,
    )


def covered(
    scenario: Scenario, empty: Instance, gain_db: np.ndarray, power_w: np.ndarray | None = None
) -> np.ndarray:
    """Return for each spot whether a UE there could be connected to a donor.

    Args:
        scenario: Gives the UE's antenna gains.
        empty: The network without UEs.
        gain_db: The gains to the spots in dB, as `[spot, radio]`.
        power_w: Each radio's transmit power in W; by default its highest step.
    """
    power_w = empty.levels_w[:, -1] if power_w is None else power_w
    parts, common = [np.zeros(0, bool)], scenario.ues.common_keys()
    for first in range(0, len(gain_db), step := _GAINS_AT_ONCE // len(empty.radios)):
        bels = gain_db[first : first + step] / 10
        gain = np.power(10, bels, out=np.zeros_like(bels), where=power_w > 0)  # most radios sleep
        net = with_spots(empty.arrays, gain, **common)
        parts.append(connectable(net, power_w)[len(empty.sites) :])
    return np.concatenate(parts)
