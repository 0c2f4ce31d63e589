"""The argument `coverage_floor`: a simulator that corrects each action, and measures coverage."""

from typing import Any

import numpy as np

from iabgym.baselines.ahead.floor import Coverage, CoverageFloor
from iabgym.envs import state as s
from iabgym.envs.simulator import Simulator
from iabgym.envs.sources import history_hours
from iabgym.envs.stepping import simulate
from iabgym.envs.view import View
from iabgym.kernels.network import Network

Prepared = tuple[Coverage, CoverageFloor | None]  # a city's true spots, and its floor unless 0


class FlooredSimulator(Simulator):
    """A `Simulator` that applies the coverage floor to every action.

    Its figures have a further, last column, with the share of the true spots that are uncovered.
    """

    def __init__(self, count: int, arguments: dict[str, Any], threads: int = 1) -> None:
        super().__init__(count, arguments, threads)
        self.figures = np.zeros((count, s.FIGURES + 1))
        self.subenvs = self.subenvs._replace(figures=self.figures)
        self._pack()
        self._prepared: dict[int, Prepared] = {}  # by sub-environment
        self._briefed: dict[int, tuple[Any, Prepared]] = {}  # by topology, with what it is of

    def begin(self, m: int, rng: np.random.Generator, options: dict[str, Any] | None) -> dict:
        chosen, clock = super().begin(m, rng, options), self.subenvs.clock[m]
        w = clock.item(s.TOPOLOGY)
        key = chosen["city_seed"], history_hours(self.settings, self.source, clock)
        if w not in self._briefed or self._briefed[w][0] != key:
            source, share = self.source, self.settings.coverage_floor
            radios, spots = source.topologies.size[w, [s.RADIOS, s.SPOTS]]
            gain = source.topologies.gain[w, self.sizes.sites :][:spots, :radios].T
            floor = CoverageFloor(View(self, m).briefing(), share) if share else None
            self._briefed[w] = key, (Coverage(source.network(w), gain, source.ue_lobes_dbi), floor)
        self._prepared[m] = self._briefed[w][1]
        return chosen

    def step(self, actions: Any, only: np.ndarray | None = None) -> Any:
        is_ready = self.subenvs.clock[:, s.COMMAND] == s.ACT
        acting = np.flatnonzero(is_ready if only is None else is_ready & only).tolist()
        rows = np.empty_like(self.subenvs.action)
        rows.flat[:] = actions
        for m in acting:
            self._correct(m, rows[m : m + 1])
        seen = super().step(rows, only)
        for m in acting:
            self.figures[m, -1] = self._uncovered_share(m, self.subenvs.committed_w[m])
        return seen

    def try_actions(self, m: int, actions: np.ndarray) -> np.ndarray:
        rows = np.array(actions, dtype=float).reshape(len(actions), self.sizes.radios)
        shares = [self._uncovered_share(m, power_w) for power_w in self._correct(m, rows)]
        return np.column_stack([super().try_actions(m, rows), shares])

    def _with_step(self, info: dict[str, Any], step: Any, whole: Any, real: Any) -> dict[str, Any]:
        info["uncovered_share"] = real(step[-1])
        return super()._with_step(info, step[:-1], whole, real)

    def _correct(self, m: int, actions: np.ndarray) -> np.ndarray:
        """Apply `m`'s floor to `actions[action, r]` in place, and return their powers in W.

        Like an agent, the floor knows only the outages of the hour before.
        """
        powers_w, subenvs = np.empty_like(actions), self.subenvs
        if not simulate(self._box, m, actions, powers_w, np.empty((len(actions), s.FIGURES))):
            raise self.bad_action(actions[0] if len(actions) == 1 else actions)
        if floor := self._prepared[m][1]:
            net = self._network(m)
            real = slice(len(net.site))
            full = 1 if self.settings.actions == "continuous" else self.sizes.levels - 1
            before = subenvs.committed_w[m, real], subenvs.working[m, real]
            for action, power_w in zip(actions[:, real], powers_w[:, real], strict=True):
                raised_w = floor.raised(net, power_w, *before)
                action[raised_w > power_w], power_w[:] = full, raised_w
        return powers_w

    def _network(self, m: int) -> Network:
        """Return `m`'s sites and radios, without the backhaul that was out in its last hour."""
        net = self._prepared[m][0].net
        return net._replace(gain=self.subenvs.gain[m, : len(net.donor), : len(net.site)])

    def _uncovered_share(self, m: int, power_w: np.ndarray) -> float:
        net = self._network(m)
        return self._prepared[m][0].uncovered_share(net, power_w[: len(net.site)])


def new_simulator(count: int, arguments: dict[str, Any], threads: int = 1) -> Simulator:
    """Return the simulator for an environment's arguments, with a floor only if they give one."""
    kind = Simulator if arguments.get("coverage_floor") is None else FlooredSimulator
    return kind(count, arguments, threads)
