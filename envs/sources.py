"""Where an environment's hours come from: a scenario's cities, a twin, or a list of instances.

The three sources have one interface. `topologies` holds the arrays from which compiled code loads
an hour, and `instance` builds the same hour, without outages, as an `Instance`. `listed` is the
number of listed instances, `period` the default length of an episode in hours, and `sites` the
number of sites before `pad_to`.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from iabgym.envs.layout import Sizes
from iabgym.envs.settings import EnvSettings, default_scenario, terms_of
from iabgym.envs.state import fill_topology, new_topologies
from iabgym.envs.twin import twin_of, with_terms
from iabgym.errors import InputError, located, quoted
from iabgym.instance import Instance, check_size, with_spots, without_ues
from iabgym.io.instances import read_instance
from iabgym.reports import WEEK, Reports
from iabgym.scenarios import City, Scenario, build_city, load_scenario
from iabgym.scenarios.city import pool_of, pool_size
from iabgym.scenarios.population import Population, draw_hour, place_size, population_of
from iabgym.scenarios.splits import seed_range


class CitySource:
    """The hours of a scenario's cities.

    With a single city, all sub-environments share one topology. With a split, each has its own.
    """

    listed = 0
    same_radios = True
    period = WEEK

    def __init__(self, settings: EnvSettings, subenvs: int) -> None:
        stay = None if settings.stay is None else {"ues": {"stay": settings.stay}}
        self.scenario = load_scenario(settings.scenario or default_scenario(settings.ahead), stay)
        self.ue_lobes_dbi = self.scenario.ues.main_dbi, self.scenario.ues.side_dbi
        self.city_seeds = seed_range("city", settings.city)
        self.population = population_of(self.scenario)
        pool = pool_of(build_city(self.scenario, self.city_seeds[0]))
        self.first_network = empty = pool.network
        self.recording = pool.recording
        ues = int(self.population.ues.max())
        self.power_steps_db = empty.power_steps_db
        self.sites = len(empty.sites)
        self.sizes = _sizes(settings, (self.sites, len(empty.radios), ues), empty)
        slots = 1 if len(self.city_seeds) == 1 else subenvs
        spots = pool_size(self.scenario)
        places = len(pool.places), place_size(self.scenario, spots)
        self.topologies = new_topologies(slots, self.sizes, spots, [empty], places)
        self._cities: dict[int, City] = {}

    def topology(self, subenv: int, city_seed: int) -> int:
        """Load the city into the sub-environment's topology, and return that topology's index."""
        w = subenv % len(self.topologies.size)
        if w not in self._cities or self._cities[w].seed != city_seed:
            city = self._cities[w] = build_city(self.scenario, city_seed)
            pool = pool_of(city)
            common = self.scenario.ues.common_keys()
            net = with_spots(pool.network.arrays, 10 ** (pool.gain_db / 10), **common)
            fill_topology(self.topologies, w, pool.network, net, pool.indoor_spots, pool.places)
        return w

    def instance(self, topology: int, seed: int, hour: int) -> Instance:
        return self._cities[topology].instance(hour, seed)

    def network(self, topology: int) -> Instance:
        """Return the topology's sites and radios, without UEs."""
        return pool_of(self._cities[topology]).network if self._cities else self.first_network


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
        given = settings.instances
        if isinstance(given, Instance | str | os.PathLike) or not isinstance(given, Iterable):
            given = [given]
        self._instances = instances = [_as_instance(item) for item in given]
        if not instances:
            raise InputError("instances: the list is empty")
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
        """Return the listed instance without its UEs, or a name that may give them away."""
        return replace(without_ues(self._instances[topology]), name=None)


def _sizes(settings: EnvSettings, needed: tuple[int, int, int], instance: Instance) -> Sizes:
    """Return the padded sizes, or raise InputError if `needed` (sites, radios, UEs) won't fit."""
    sites, radios, ues = settings.pad_to or needed
    if np.less((sites, radios, ues), needed).any():
        raise InputError(
            f"sites, radios and UEs number {needed}, past the padding {settings.pad_to}"
        )
    check_size(sites, radios, ues)
    return Sizes(sites, radios, max(ues, 1), len(instance.power_steps_db) + 1)


def _as_instance(item: object) -> Instance:
    if isinstance(item, Instance):
        return item
    if isinstance(item, str | os.PathLike):
        return read_instance(item)
    raise InputError(f"instances: expected an Instance or a path, not {quoted(item)}")
