"""The observation "radios" for the sub-environments of a simulator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from iabgym.envs import state as s
from iabgym.envs.box import Box, boxed
from iabgym.envs.hours import expected_ues
from iabgym.envs.layout import UNSERVED
from iabgym.envs.radios import columns
from iabgym.envs.radios.graph import Observation, RadioGraph, typical_history
from iabgym.envs.radios.links import typical_hours
from iabgym.envs.settings import EnvSettings, terms_of
from iabgym.envs.sources import CitySource, Source, TwinSource, history_hours
from iabgym.envs.stepping import stepper
from iabgym.kernels.jit import compiled
from iabgym.plumbing.threads import on_threads
from iabgym.reports import Briefing, Reports
from iabgym.scenarios.population import Population, ue_count


class Observer:
    """A `RadioGraph` for each sub-environment, which follows the simulator step by step.

    The simulator itself keeps one hour of reports. Earlier hours, and those of the history, are
    played anew when an episode begins: every draw is a function of the seed and the hour.
    """

    def __init__(self, settings: EnvSettings, source: Source) -> None:
        self._settings, self._source = settings, source
        self._graphs: dict[int, RadioGraph] = {}  # by sub-environment
        self._briefed: dict[int, tuple[Any, RadioGraph]] = {}  # by topology, with what it is of

    def observe(self, state: s.State, box: Box, commands: np.ndarray, threads: int) -> Observation:
        """Return the observations, after the simulator has run `commands[m]` on `state`."""
        count, _, radios = state.subenvs.gain.shape
        for m in np.flatnonzero(commands == s.BEGIN).tolist():
            self._begin(state, m)
        out, expected = columns.empty(count, radios), _all_expected_ues(box)

        def write_some(first: int) -> None:
            for m in range(first, count, threads):
                if commands[m] != s.LOOK:
                    gain, mbps, served = _last_hour(state, m)
                    self._graphs[m].add_hour(gain, False, mbps, served)
                self._write(state, m, round(expected[m]), {key: out[key][m] for key in out})

        on_threads(write_some, threads)
        return out

    def _write(self, state: s.State, m: int, expected: int, out: Observation) -> None:
        subenvs, (w, hour) = state.subenvs, state.subenvs.clock[m, [s.TOPOLOGY, s.HOUR]].tolist()
        sites, radios = state.topologies.size[w, [s.SITES, s.RADIOS]].tolist()
        working, usual = subenvs.working[m, :radios], state.topologies.gain[w, :sites, :radios]
        backhaul = np.where(working, subenvs.gain[m, :sites, :radios], usual)
        self._graphs[m].write(out, hour, expected, subenvs.power_w[m, :radios], working, backhaul)

    def _begin(self, state: s.State, m: int) -> None:
        """Start sub-environment `m`'s `RadioGraph` for a new episode.

        It gets the city's history, and the reports of the recent hours but the last, which
        `observe` adds.
        """
        clock, hours = state.subenvs.clock[m], self._settings.report_hours
        w, history = clock.item(s.TOPOLOGY), history_hours(self._settings, self._source, clock)
        key = clock.item(s.HISTORY_SEED), history
        if w not in self._briefed or self._briefed[w][0] != key:
            lobes, terms = self._source.ue_lobes_dbi, terms_of(self._settings)
            briefing = Briefing(self._source.network(w), (), *lobes, **terms)
            self._briefed[w] = key, RadioGraph(briefing, self._history(state, m, history), hours)
        self._graphs[m] = graph = self._briefed[w][1].copy()
        earlier = range(clock[s.HOUR] - hours, clock[s.HOUR] - 1)
        for gain, mbps, served in _replayed(state, clock, earlier):
            graph.add_hour(gain, False, mbps, served)

    def _history(self, state: s.State, m: int, hours: range) -> list[Reports]:
        """Return sub-environment `m`'s `typical_history`, simulating only the sampled hours."""
        if not isinstance(source := self._source, CitySource):
            return (
                typical_history(source.briefing.history) if isinstance(source, TwinSource) else []
            )
        clock = state.subenvs.clock[m].copy()
        clock[[s.SEED, s.MONDAY]] = clock[s.HISTORY_SEED], 0
        ues = _ue_counts(state.population, clock.item(s.SEED), hours.start, len(hours))
        typical = [hours[n] for n in typical_hours(ues.tolist())]
        calm = state._replace(rules=state.rules._replace(radio_outage=0.0, link_outage=0.0))
        with np.errstate(divide="ignore"):
            return [
                Reports(hour, 10 * np.log10(gain.T), mbps.copy(), served)
                for hour, (gain, mbps, served) in zip(
                    typical, _replayed(calm, clock, typical), strict=True
                )
            ]


def _last_hour(state: s.State, m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return sub-environment `m`'s last reports: linear `gain[ue, radio]`, Mbps and `served`."""
    subenvs, (w, ues) = state.subenvs, state.subenvs.clock[m, [s.TOPOLOGY, s.UES]].tolist()
    rows = slice(state.rules.sites, state.rules.sites + ues)
    gain = subenvs.gain[m, rows, : state.topologies.size[w, s.RADIOS]]
    served = subenvs.reports[m, state.starts[UNSERVED] :][:ues] == 0
    return gain, subenvs.receiver[m, s.RECEIVER_ROW.demand, rows], served


def _replayed(state: s.State, clock: np.ndarray, hours: Any) -> Iterator[tuple[np.ndarray, ...]]:
    """Play some hours of an episode at full power, and yield each as `_last_hour` returns it."""
    state = state._replace(subenvs=s.SubEnvs(*(np.zeros_like(a[:1]) for a in state.subenvs)))
    box, seen = boxed(state), np.empty((1, state.starts[-1]), np.float32)
    step_some = stepper(ahead=True, pooled=False)
    for hour in hours:
        state.subenvs.clock[0] = clock
        state.subenvs.clock[0, [s.COMMAND, s.HOUR]] = s.BEGIN, hour + 1
        step_some(box, seen, 0, 1)
        yield _last_hour(state, 0)


@compiled
def _ue_counts(population: Population, seed: int, first: int, hours: int) -> np.ndarray:
    counts = np.empty(hours, np.int64)
    for n in range(hours):
        counts[n] = ue_count(population, seed, first + n)
    return counts


@compiled
def _all_expected_ues(box: Box) -> np.ndarray:
    clocks = box.state.subenvs.clock
    expected = np.empty(len(clocks))
    for m in range(len(clocks)):
        expected[m] = expected_ues(box.state, clocks[m])
    return expected
