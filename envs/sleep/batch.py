"""A batch of `Sleep-v0` without Gymnasium's interface. The single environment is a batch of one."""

from typing import Any

import numpy as np
from gymnasium import spaces

from iabgym.baselines.sleep.rules import Timing, distinct_depths
from iabgym.envs.box import boxed
from iabgym.envs.settings import parse_arguments
from iabgym.envs.simulator import ActionChecker
from iabgym.envs.sleep import features as f
from iabgym.envs.sleep.cases import Case, cases_of
from iabgym.envs.sleep.settings import SleepOptions, SleepSettings
from iabgym.errors import InputError, located, quoted
from iabgym.plumbing.threads import on_threads
from iabgym.records import parse
from iabgym.slots import state as s
from iabgym.slots.columns import HIGH, LOW, SLEEP_COLUMNS
from iabgym.slots.drawing import draw_radios
from iabgym.slots.settings import SLOT_MS, slots_in

ROW_SPACE = spaces.Box(LOW, HIGH, (len(SLEEP_COLUMNS),), np.float32)  # of one radio
_DRAWN_MS = 500  # the last of an episode, which a rendered picture shows
_NO_OPTIONS = SleepOptions.model_construct()


class SleepBatch(ActionChecker):
    """A batch of `count` sub-environments, which compiled code steps together.

    `begin` starts a sub-environment's episode, and `look` and `step` return all observations. The
    arrays grow to hold the largest case so far, and never with the length of an episode.
    """

    def __init__(
        self, count: int, arguments: dict[str, Any], threads: int = 1, is_drawn: bool = False
    ) -> None:
        self.settings = settings = parse_arguments(SleepSettings, arguments)
        with located("environment arguments"):
            self.source = cases_of(settings)
            networks = self.source.networks
            self.radios = settings.pad_to or max(len(network.radios) for network in networks)
            if any(len(network.radios) > self.radios for network in networks):
                raise InputError(f"pad_to: a network has more than {self.radios} radios")
            for network in networks:
                files_per_ms = network.arrays.demand.sum() / settings.file_mbit / 1000
                s.check_in_flight(files_per_ms * settings.budgets_ms[1])
        self.count, self._threads = count, min(threads, count)
        self.timing = Timing(settings.step_ms, settings.states_of(networks[0]))
        self.depths = len(self.timing.states)
        self.action_space = spaces.MultiDiscrete(np.full(self.radios, self.depths))
        self.length_ms = settings.steps * slots_in(settings.step_ms) * SLOT_MS
        self.started = False
        self.cases: list[Case | None] = [None] * count
        self.starts: dict[str, np.ndarray] = {}  # what each episode was drawn as, by key
        self.figures = np.zeros((count, f.FIGURES + self.radios))
        self._traced = slots_in(_DRAWN_MS) * is_drawn
        self._commands = np.full(count, f.ACT)
        self._actions = np.zeros((count, self.radios), np.int64)
        self._fixed = np.zeros((count, self.radios, len(SLEEP_COLUMNS)), np.float32)
        self._seen = self._fixed.copy()
        self._parent = np.full((count, self.radios), s.NONE)
        self._slots: s.Slots | None = None
        self._parts: list[tuple[Any, slice]] = []  # for each thread, its box and sub-environments

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parts": []}  # a box cannot be pickled

    def observation_space(self) -> spaces.Dict:
        """Return one sub-environment's observation space."""
        rows = spaces.Box(LOW, HIGH, self._fixed.shape[1:], np.float32)
        parent = spaces.Box(s.NONE, self.radios - 1, (self.radios,), np.int64)
        return spaces.Dict({"parent": parent, "radios": rows})

    def begin(self, m: int, rng: np.random.Generator, options: dict[str, Any] | None) -> None:
        """Make sub-environment `m` start an episode at the next `look` or `step`."""
        with located("reset options"):
            chosen = parse(SleepOptions, options) if options else _NO_OPTIONS
            start, case = self.source.draw(rng, chosen)
        least_ms, most_ms = self.settings.budgets_ms
        budget_draw, file_draw = rng.random(2).tolist()
        # Evenly on a log scale, as a few ms matter most to a short budget.
        budget_slots = slots_in(chosen.budget_ms or least_ms * (most_ms / least_ms) ** budget_draw)
        in_flight = float(case.slots.run["files_per_slot"][0]) * budget_slots
        s.check_in_flight(in_flight)
        slots = self._load(m, case.slots, capacity := s.poisson_room(in_flight))
        run = slots.run[m, 0]
        run["capacity"], run["budget_slots"] = capacity, budget_slots
        run["key"] = int(file_draw * 2**53) if chosen.file_seed is None else chosen.file_seed
        column, feeder = case.slots.radios["column"], case.slots.radios["feeder"]
        self._parent[m] = s.NONE
        self._parent[m, column] = np.where(feeder == s.NONE, s.NONE, column[feeder])
        for key, value in (start | {"budget_ms": budget_slots * SLOT_MS}).items():
            if key not in self.starts:
                self.starts[key] = np.zeros(self.count, type(value))
            self.starts[key][m] = value
        self.cases[m], self._commands[m], self.started = case, f.BEGIN, True

    def _load(self, m: int, case: s.Slots, capacity: int) -> s.Slots:
        """Copy a case into the batch's arrays, which grow if need be, and return them."""
        shapes = [array.shape for array in case[: s.PLANNED]]
        shapes += [(capacity,), (capacity, case.paths.shape[1]), (0,)]
        shapes += [(self._traced, len(case.radios))]
        arrays = list(self._slots or (np.zeros((self.count, *[0] * a.ndim), a.dtype) for a in case))
        for k, (array, shape) in enumerate(zip(arrays, shapes, strict=True)):
            if any(needed > has for needed, has in zip(shape, array.shape[1:], strict=True)):
                arrays[k] = np.zeros(np.maximum(array.shape, (0, *shape)), array.dtype)
                arrays[k][tuple(map(slice, array.shape))] = array
                self._parts = []
            if k < s.PLANNED:
                arrays[k][m][tuple(map(slice, shape))] = case[k]
        self._slots = s.Slots(*arrays)
        return self._slots

    def look(self) -> dict[str, np.ndarray]:
        """Return the observations without acting. Episodes that were just begun start."""
        return self.step(0, only=np.zeros(self.count, bool))

    def step(self, actions: Any, only: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Play each sub-environment's action, and return the observations.

        With the mask `only[m]`, the others do not act. One that was just begun starts its episode
        instead of acting. An action out of range raises ValueError, and changes nothing.
        """
        self.check_range(actions, only)
        if only is not None:
            self._commands[~only & (self._commands == f.ACT)] = f.LOOK
        if not self._parts:
            assert self._slots
            ends = np.linspace(0, self.count, self._threads + 1).astype(int).tolist()
            parts = list(map(slice, ends, ends[1:]))
            self._parts = [(boxed(s.Slots(*(a[own] for a in self._slots))), own) for own in parts]
        seen, late_j = np.zeros_like(self._fixed), float(self.settings.late_j)

        def step_part(n: int) -> None:
            box, own = self._parts[n]
            given = self._commands[own], self._actions[own], late_j, self._fixed[own]
            f.step_batch(box, *given, seen[own], self.figures[own])

        on_threads(step_part, self._threads)
        self._seen = seen
        return {"parent": self._parent.copy(), "radios": seen}

    def check_range(self, actions: Any, only: np.ndarray | None) -> None:
        """Stage the actions selected by `only[m]`, and raise ValueError if one is no depth."""
        array = np.asarray(actions)
        if array.dtype.kind == "f" and not np.isin(array, range(self.depths)).all():
            raise self.bad_action(actions)
        self._actions[:] = array
        if only is not None:
            self._actions[~only] = 0
        if self._actions.view(np.uint64).max() >= self.depths:  # so is any below 0
            raise self.bad_action(actions)

    def bad_action(self, action: Any) -> ValueError:
        expected = f"{self.radios} whole numbers from 0 to {self.depths - 1}"
        return ValueError(f"malformed action {quoted(action)}: an action is {expected}")

    @property
    def truncated(self) -> np.ndarray:
        """The mask `[m]` of the episodes that have ended."""
        return self.figures[:, f.TIME_MS] >= self.length_ms

    def info(self, m: int) -> dict[str, Any]:
        """Return one sub-environment's info, with Python's own numbers."""
        starts = {key: values.item(m) for key, values in self.starts.items()}
        totals = self.figures[m, : f.FIGURES].tolist()
        return starts | self._named(totals, int, -self.figures[m, f.FIGURES :])

    def infos(self) -> dict[str, np.ndarray]:
        """Return the infos of all sub-environments, as an array for each key."""
        starts = {key: values.copy() for key, values in self.starts.items()}
        totals = self.figures[:, : f.FIGURES].T.copy()
        return starts | self._named(totals, np.int64, -self.figures[:, f.FIGURES :])

    def _named(self, totals: Any, whole: Any, radio_rewards: np.ndarray) -> dict[str, Any]:
        energy_j, late, delivered, delay_ms, time_ms = totals
        return {
            "time_ms": time_ms,
            "cost_j": energy_j + self.settings.late_j * late,
            "awake_energy_j": energy_j,
            "cost": late + 0.0,
            "late_files": whole(late),
            "delivered_files": whole(delivered),
            "total_delay_ms": delay_ms,
            "radio_rewards": radio_rewards,
        }

    def rewards(self, infos: dict[str, np.ndarray]) -> np.ndarray:
        """Return each sub-environment's reward, from the result of `infos`."""
        return -infos["cost_j"]

    def action_masks(self) -> np.ndarray:
        """Return the mask `[m, radio * depths + depth]` of `distinct_depths`."""
        rows = self._seen.reshape(-1, len(SLEEP_COLUMNS))
        return distinct_depths(rows, self.timing).reshape(self.count, -1)

    def draw(self, m: int, figure: Any) -> None:
        """Draw each radio's depth and sending in the last slots of sub-environment `m`."""
        case = self.cases[m]
        assert self._slots and case
        slot, columns = int(self._slots.run["slot"][m, 0]), case.slots.radios["column"]
        last = np.arange(max(slot - self._traced, 0), slot) % self._traced
        names = [case.instance.radios[column].id for column in columns]
        figure.clear()
        trace = self._slots.trace[m, last, : len(names)]
        draw_radios(figure.add_subplot(), trace, names, self.depths, slot * SLOT_MS)
