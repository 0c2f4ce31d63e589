"""One sub-environment as Python objects: its instances, reports, history and plans."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from iabgym.drawing import plot_plan
from iabgym.envs import state as s
from iabgym.envs.settings import terms_of
from iabgym.envs.simulator import Simulator
from iabgym.envs.sources import CitySource, TwinSource, history_hours
from iabgym.instance import Instance, with_extra_idle_power
from iabgym.plan import Plan, from_arrays
from iabgym.reports import DAY, Briefing, Reports
from iabgym.routing import routed
from iabgym.scenarios import City


class View:
    """A read-only view of sub-environment `m` of a simulator."""

    def __init__(self, simulator: Simulator, m: int) -> None:
        self.simulator, self.m = simulator, m

    @property
    def _clock(self) -> np.ndarray:
        return np.asarray(self.simulator.subenvs.clock[self.m])

    def network(self) -> Instance:
        """Return the sites and radios, without UEs or outages."""
        return self.simulator.source.network(self._clock.item(s.TOPOLOGY))

    def city(self) -> City | None:
        """Return the city that is played, or None for a twin or listed instances."""
        source, topology = self.simulator.source, self._clock.item(s.TOPOLOGY)
        return source.city(topology) if isinstance(source, CitySource) else None

    def episodes_begun(self) -> int:
        """Return how often the sub-environment has been reset."""
        return self.simulator.episodes[self.m]

    def coming(self) -> tuple[int, int]:
        """Return the hour that is about to be played, and the seed of its UEs."""
        return self._clock.item(s.HOUR), self._clock.item(s.SEED)

    def date(self) -> datetime.date | None:
        """Return the date of the coming hour, or None without recorded demand."""
        hour, record = int(self._clock[[s.MONDAY, s.HOUR]].sum()), self.simulator.source.recording
        return record.date_of(hour) if record else None

    def known_instance(self) -> Instance:
        """Return the present hour's instance or, when planning ahead, the last one as reported."""
        simulator = self.simulator
        if not simulator.ahead:
            return simulator.instance(self.m)
        network, gain = self.network(), simulator.subenvs.gain[self.m]
        backhaul_db = _decibels(gain[: len(network.sites), : len(network.radios)].T)
        briefing = Briefing(network, (), *simulator.source.ue_lobes_dbi)
        return briefing.instance(self.reports(), backhaul_db)

    def instance_with_wake_cost(self) -> Instance:
        """Return `known_instance` with the cost of waking added to sleeping radios' `idle_w`."""
        instance, wake_cost_wh = self.known_instance(), self.simulator.settings.wake_cost_wh
        if not wake_cost_wh:
            return instance
        asleep = self.simulator.subenvs.committed_w[self.m, : len(instance.radios)] == 0
        return with_extra_idle_power(instance, asleep * float(wake_cost_wh))

    def reports(self) -> Reports:
        """Return the last hour's reports. They exist only when planning ahead."""
        simulator, subenvs, m, clock = self.simulator, self.simulator.subenvs, self.m, self._clock
        ues = slice(simulator.sizes.sites, simulator.sizes.sites + clock[s.UES])
        radios = simulator.source.topologies.size[clock[s.TOPOLOGY], s.RADIOS]
        return Reports(
            hour=int(clock[s.HOUR]) - 1,
            gain_db=_decibels(subenvs.gain[m, ues, :radios].T),
            demand_mbps=subenvs.receiver[m, s.RECEIVER_ROW.demand, ues].copy(),
            served=subenvs.reports[m, simulator.layout.slices["unserved"]][: clock[s.UES]] == 0,
        )

    def briefing(self) -> Briefing:
        """Return what a controller is told of the city.

        Raises ResetNeeded if the city or the date is still to be picked by a reset.
        """
        source, settings = self.simulator.source, self.simulator.settings
        if isinstance(source, TwinSource):
            return source.briefing
        if not self.simulator.started and (len(source.city_seeds) > 1 or source.recording):
            raise ResetNeeded("call reset() first: it picks the city and the date")
        terms = tuple(terms_of(settings).values())
        if (city := self.city()) is None:
            return Briefing(self.network(), (), *source.ue_lobes_dbi, *terms)
        hours = history_hours(settings, source, self._clock)
        return _briefing(city, settings.report_error_db, hours, terms)

    def last_hour(self) -> tuple[Instance, Plan] | None:
        """Return the instance and plan of the hour last played, or None before the first."""
        simulator, subenvs = self.simulator, self.simulator.subenvs
        if self._clock[s.HOUR] == self._clock[s.FIRST_HOUR]:
            return None
        instance = simulator.instance(self.m, hours_ago=1)
        power_w = subenvs.committed_w[self.m, : len(instance.radios)]
        parent = subenvs.parent[self.m, simulator.receiver_rows(instance)]
        return instance, from_arrays(instance, power_w, parent)

    def draw(self, figure: Any) -> None:
        """Draw the hour just played into a figure, or else the present hour and powers."""
        simulator, objective = self.simulator, self.simulator.settings.objective
        shown = self.last_hour() if simulator.figures[self.m, s.COMMITTED] > 0 else None
        if shown is None:
            instance = self.known_instance()
            power_w = simulator.subenvs.power_w[self.m, : len(instance.radios)]
            shown = instance, routed(instance, power_w, objective)
        plot_plan(*shown, objective, figure=figure)


def city_name(scenarios: Iterable[str], seed: int | None) -> str:
    """Return the name of a city in its briefing, and in checkpoints trained only there."""
    return f"city {seed} of {', '.join(scenarios)}"


def _decibels(gain: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(gain))


@lru_cache(maxsize=4)
def _briefing(city: City, error_db: float, hours: range, terms: tuple[Any, ...]) -> Briefing:
    """Simulate a city's history over `hours`, and return its briefing with the `BRIEFED` terms.

    The result is cached, so the environments of one city share it, and their controllers share what
    they fit to it.
    """
    settings = {"scenario": city.scenario, "city": city.seed, "report_error_db": error_db}
    view = View(Simulator(1, settings | {"ahead": True, "report_hours": 1}), 0)
    history = tuple(_play_history(view, hours))
    for reports in history:
        for array in (reports.gain_db, reports.demand_mbps, reports.served):
            array.flags.writeable = False
    ues, name = city.scenario.ues, city_name([city.scenario.name], city.seed)
    network, record = replace(view.network(), name=name), view.simulator.source.recording
    end = f"{record.date_of(hours.stop)}T{hours.stop % DAY:02}:00" if record else None
    return replace(Briefing(network, history, ues.main_dbi, ues.side_dbi, *terms), end=end)


def _play_history(view: View, hours: range) -> Iterator[Reports]:
    """Yield each hour's reports at full power, under a seed that no episode can have."""
    simulator = view.simulator
    simulator.begin(view.m, np.random.default_rng(0), None)
    clock = simulator.subenvs.clock[view.m]
    clock[[s.SEED, s.MONDAY, s.HOUR]] = clock[s.HISTORY_SEED], 0, hours.start
    simulator.look()
    for _ in hours:
        simulator.step(simulator.sizes.levels - 1)
        yield view.reports()
