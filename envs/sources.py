"""Where an environment's hours come from: a scenario's cities, a twin, or a list of instances.

The three sources have one interface. `topologies` holds the arrays from which compiled code loads
an hour, and `instance` builds the same hour, without outages, as an `Instance`. `listed` is the
number of listed instances, `period` the default length of an episode in hours, and `sites` the
number of sites before `pad_to`.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from iabgym.envs.layout import Sizes
from iabgym.envs.settings import EnvSettings, default_scenario, terms_of
from iabgym.envs.state import FIRST_HOUR, MONDAY, Topologies, fill_topology, new_topologies
from iabgym.envs.twin import twin_of, with_terms
from iabgym.errors import InputError, located, quoted, whole_number
from iabgym.instance import Instance, check_size, with_spots, without_ues
from iabgym.io.instances import read_instance
from iabgym.reports import WEEK, Reports
from iabgym.scenarios import City, Scenario, build_city, load_scenario
from iabgym.scenarios.city import pool_of, pool_size
from iabgym.scenarios.population import Population, draw_hour, place_size, population_of
from iabgym.scenarios.splits import seed_range

MOST_POOL_GB, _MOST_POOLED = 8, 100_000
_BYTES_PER_GAIN = 20  # in a city, and twice in its topology


def city_seeds(given: Any) -> Sequence[int]:
    """Return the seeds from which a reset draws its city: of a split, of a pool, or just one."""
    if not isinstance(given, list | tuple | range):
        return seed_range("city", given)
    if not 0 < len(given[: _MOST_POOLED + 1]) <= _MOST_POOLED:
        raise InputError(f"city: a pool holds from 1 to {_MOST_POOLED:,} seeds")
    return [whole_number("city", seed, most=2**63 - 1) for seed in given]


class CitySource:
    """The hours of a scenario's cities.

    Sub-environments in the same city share its topology. The cities of a pool each keep theirs,
    so they are built only once. Those of a split make way for the next.
    """

    listed = 0
    same_radios = True
    period = WEEK

    def __init__(self, settings: EnvSettings, subenvs: int) -> None:
        stay = None if settings.stay is None else {"ues": {"stay": settings.stay}}
        self.scenario = load_scenario(settings.scenario or default_scenario(settings.ahead), stay)
        self.ue_lobes_dbi = self.scenario.ues.main_dbi, self.scenario.ues.side_dbi
        self.city_seeds = city_seeds(settings.city)
        self.population = population_of(self.scenario)
        pool = pool_of(build_city(self.scenario, self.city_seeds[0]))
        self.first_network = empty = pool.network
        self.recording = pool.recording
        ues = int(self.population.ues.max())
        self.power_steps_db = empty.power_steps_db
        self.sites = len(empty.sites)
        self.sizes = _sizes(settings, (self.sites, len(empty.radios), ues), empty)
        self._spots = pool_size(self.scenario)
        self._places = len(pool.places), place_size(self.scenario, self._spots)
        slots = subenvs if isinstance(settings.city, str) else len(set(self.city_seeds))
        pool_gb = slots * self._spots * self.sizes.radios * _BYTES_PER_GAIN / 1e9
        if not isinstance(settings.city, str) and pool_gb > MOST_POOL_GB:
            raise InputError(
                f"city: a pool of {slots:,} such cities would take {pool_gb:,.0f} GB, and the "
                f"limit is {MOST_POOL_GB}; name fewer, or a split"
            )
        self._subenvs, self.topologies = subenvs, self._new_topologies(slots)
        self._cities: dict[int, City] = {}  # by topology
        self._topology_of: dict[int, int] = {}  # by sub-environment

    def _new_topologies(self, slots: int) -> Topologies:
        return new_topologies(slots, self.sizes, self._spots, [self.first_network], self._places)

    def topology(self, subenv: int, city_seed: int) -> int:
        """Move a sub-environment to a city, and return the index of that city's topology."""
        w = next((w for w, city in self._cities.items() if city.seed == city_seed), None)
        if w is None:
            city, w = build_city(self.scenario, city_seed), self._free_topology(subenv)
            pool, common = pool_of(city), self.scenario.ues.common_keys()
            net = with_spots(pool.network.arrays, 10 ** (pool.gain_db / 10), **common)
            fill_topology(self.topologies, w, pool.network, net, pool.indoor_spots, pool.places)
            self._cities[w] = city
        self._topology_of[subenv] = w
        return w

    def _free_topology(self, subenv: int) -> int:
        """Return an empty topology, or one that no other sub-environment is in, or a new one."""
        slots = len(self.topologies.size)
        if len(self._cities) < slots:
            return len(self._cities)
        taken = {w for other, w in self._topology_of.items() if other != subenv}
        if len(taken) < slots:
            return min(set(range(slots)) - taken)
        before, self.topologies = self.topologies, self._new_topologies(self._subenvs)
        for old, new in zip(before, self.topologies, strict=True):
            new[:slots] = old
        return slots

    def city(self, topology: int) -> City:
        """Return the city of a topology or, before any has been loaded, the first city."""
        return self._cities.get(topology) or build_city(self.scenario, self.city_seeds[0])

    def instance(self, topology: int, seed: int, hour: int) -> Instance:
        return self._cities[topology].instance(hour, seed)

    def network(self, topology: int) -> Instance:
        """Return the topology's sites and radios, without UEs."""
        return pool_of(self.city(topology)).network


class TwinSource:
    """New weeks from a model of a briefing's history. It reads nothing but the briefing."""

    listed = 0
    same_radios = True
    period = WEEK
    city_seeds = range(1)
    scenario, recording = Scenario(), None

    def __init__(self, settings: EnvSettings) -> None:
        self.briefing = briefing = with_terms(settings.briefing, terms_of(settings))
        with located("briefing"):
            self._twin = twin = twin_of(settings.briefing)
        network, spots = briefing.network, len(twin.gain_db)
        self.ue_lobes_dbi = briefing.ue_main_dbi, briefing.ue_side_dbi
        self.population, self.power_steps_db = twin.population, network.power_steps_db
        ues = int(twin.population.ues_by_day.max())
        self.sites = len(network.sites)
        self.sizes = _sizes(settings, (self.sites, len(network.radios), ues), network)
        self.topologies = new_topologies(1, self.sizes, spots, [network], twin.places.shape)
        lobes = {"main_dbi": briefing.ue_main_dbi, "side_dbi": briefing.ue_side_dbi}
        net = with_spots(network.arrays, 10 ** (twin.gain_db / 10), **lobes)
        fill_topology(self.topologies, 0, network, net, twin.background_spots, twin.places)

    def topology(self, subenv: int, city_seed: int) -> int:
        return 0

    def instance(self, topology: int, seed: int, hour: int) -> Instance:
        population, gain_db, background, places = self._twin
        _, spots, mbps = draw_hour(population, seed, hour, background, len(gain_db), places, 0)
        ues = Reports(hour, gain_db[spots].T, mbps, np.ones(len(mbps), bool))
        return self.briefing.instance(ues)

    def network(self, topology: int) -> Instance:
        return self.briefing.network


@cache
def no_population() -> Population:
    """Return a placeholder for compiled code when instances bring their own UEs.

    It is never drawn from.
    """
    return population_of(Scenario())


class ListSource:
    """Instances played in turn, one an hour."""

    city_seeds = range(1)
    scenario, recording = Scenario(), None

    def __init__(self, settings: EnvSettings) -> None:
        self._instances = instances = as_instances(settings.instances)
        if len({len(instance.power_steps_db) for instance in instances}) > 1:
            raise InputError("instances: all need the same number of power steps")
        self.same_radios = (
            len({(i.radios, tuple((s.id, s.half_duplex) for s in i.sites)) for i in instances}) == 1
        )
        if settings.ahead and not self.same_radios:
            raise InputError("instances: to plan ahead, all need the same sites and radios")
        lobes = ((ue.main_dbi, ue.side_dbi) for instance in instances for ue in instance.ues)
        self.ue_lobes_dbi = next(lobes, (0.0, 0.0))
        self.listed = self.period = len(instances)
        self.power_steps_db = instances[0].power_steps_db
        self.population = no_population()
        needed = np.max([(len(i.sites), len(i.radios), len(i.ues)) for i in instances], axis=0)
        self.sites = int(needed[0])
        self.sizes = _sizes(settings, tuple(needed.tolist()), instances[0])
        self.topologies = new_topologies(len(instances), self.sizes, self.sizes.ues, instances)
        for w, instance in enumerate(instances):
            fill_topology(self.topologies, w, instance, instance.arrays)

    def topology(self, subenv: int, city_seed: int) -> int:
        return 0  # the step picks each hour's own

    def instance(self, topology: int, seed: int, hour: int) -> Instance:
        return self._instances[hour % self.listed]

    def network(self, topology: int) -> Instance:
        """Return a listed instance's sites and radios, for a briefing.

        Its name is removed too, as the seed and the hour in a name would reveal the coming UEs.
        """
        return replace(without_ues(self._instances[topology]), name=None)


Source = CitySource | TwinSource | ListSource


def history_hours(settings: EnvSettings, source: Source, clock: np.ndarray) -> range:
    """Return the hours of a city's history, for the episode on a sub-environment's `clock`."""
    stop = length = WEEK * settings.history_weeks
    if source.recording:  # the history ends where the episode starts
        stop = int(clock[[MONDAY, FIRST_HOUR]].sum())
    return range(stop - length, stop)


def _sizes(settings: EnvSettings, needed: tuple[int, int, int], instance: Instance) -> Sizes:
    """Return the padded sizes, or raise InputError if `needed` (sites, radios, UEs) won't fit."""
    sites, radios, ues = settings.pad_to or needed
    if np.less((sites, radios, ues), needed).any():
        raise InputError(
            f"sites, radios and UEs number {needed}, past the padding {settings.pad_to}"
        )
    check_size(sites, radios, ues)
    return Sizes(sites, radios, max(ues, 1), len(instance.power_steps_db) + 1)


def as_instances(given: Any) -> list[Instance]:
    """Return the instances of the argument `instances`, which holds one or many, or their paths."""
    if isinstance(given, Instance | str | os.PathLike) or not isinstance(given, Iterable):
        given = [given]
    if not (instances := [_as_instance(item) for item in given]):
        raise InputError("instances: the list is empty")
    return instances


def _as_instance(item: object) -> Instance:
    if isinstance(item, Instance):
        return item
    if isinstance(item, str | os.PathLike):
        return read_instance(item)
    raise InputError(f"instances: expected an Instance or a path, not {quoted(item)}")
