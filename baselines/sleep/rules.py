"""The rules `awake`, `dtx`, `timers` and `deadline`, which choose each radio's sleep depth.

A rule maps the observed rows of some radios, as `Seen`, to their depths. Its settings were tuned on
training cities for several delay budgets, and a row takes those of the budget nearest to its own.
"""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError, quoted, unknown
from iabgym.slots.columns import AT, HIGH, TIME_UNIT_MS
from iabgym.slots.settings import SLOT_MS, SleepState

Act = Callable[[Mapping[str, np.ndarray]], np.ndarray]
ON, LIGHT = 0, 1


class Timing(NamedTuple):
    """What a rule knows of its environment: the length of a step, and the sleep depths."""

    step_ms: float
    states: Sequence[SleepState]

    @property
    def deep(self) -> int:
        """The deepest depth."""
        return len(self.states) - 1


class Seen:
    """The rows `[radio, column]` of an observation, with each column as an attribute."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows

    def __getattr__(self, column: str) -> np.ndarray:
        return self._rows[:, getattr(AT, column)]

    def ms(self, column: str) -> np.ndarray:
        """Return a column of times, in ms."""
        return np.asarray(TIME_UNIT_MS * getattr(self, column))


def distinct_depths(rows: np.ndarray, timing: Timing) -> np.ndarray:
    """Return the mask `[radio, depth]` of the choices that differ, from observed rows.

    Only 0 is left to a radio that is not active, or is on a ramp or sending for the whole step. A
    depth must fit before the next SSB, and a radio in deep sleep either comes up or stays.
    """
    seen, half_slot_ms = Seen(rows), SLOT_MS / 2
    is_on, step_ms = seen.light + seen.deep == 0, timing.step_ms - half_slot_ms
    is_free = (seen.active > 0) & (seen.ms("ramp_left") < step_ms)
    is_free &= ~is_on | (seen.ms("work_here") < step_ms)
    room_ms = seen.ms("to_ssb") + half_slot_ms
    is_open = (room_ms < timing.step_ms) | (seen.to_ssb >= HIGH)  # the next SSB may be far off
    masks = np.ones((len(rows), len(timing.states)), bool)
    for depth, state in enumerate(timing.states[1:], 1):
        fits = is_open | (state.transition_ms < room_ms) | (depth == LIGHT)
        masks[:, depth] = is_free & np.where(seen.deep > 0, depth == timing.deep, fits)
    return masks


def awake(seen: Seen, timing: Timing, tuned: Any) -> np.ndarray:
    """Never sleep."""
    return np.full(len(seen.active), ON)


def dtx(seen: Seen, timing: Timing, tuned: Any) -> np.ndarray:
    """Cell DTX: be on at the start of each cycle, send what waits, and sleep until the next.

    The cycles are counted back from the next SSB. A radio takes the deepest depth that fits.
    """
    to_cycle_ms = np.rint(seen.ms("to_ssb")) % tuned.cycle_ms
    to_cycle_ms = np.where(to_cycle_ms > 0, to_cycle_ms, tuned.cycle_ms)
    fits = sum(state.transition_ms <= to_cycle_ms for state in timing.states[1:])
    is_asleep = seen.light + seen.deep > 0
    is_due = (to_cycle_ms < seen.ms("to_on") + timing.step_ms) | (to_cycle_ms == tuned.cycle_ms)
    wakes_itself = seen.ms("to_ssb") < seen.ms("to_on") + timing.step_ms
    return np.where(is_asleep & is_due & ~wakes_itself, ON, np.maximum(fits, is_asleep))


def timers(seen: Seen, timing: Timing, tuned: Any) -> np.ndarray:
    """Wake on data. Sleep lightly after one time without any, and deeply after a longer one."""
    quiet_ms = seen.ms("quiet")
    depth = np.where(quiet_ms >= tuned.deep_after_ms, timing.deep, quiet_ms >= tuned.light_after_ms)
    return np.where((seen.has_waiting > 0) & (seen.light + seen.deep > 0), ON, depth)


def deadline(seen: Seen, timing: Timing, tuned: Any) -> np.ndarray:
    """Sleep until the slack of the files here or upstream runs out, and then send them together.

    Busy paths keep a wider margin, for the files that are yet to come. A radio sleeps deeply only
    if its present files allow it, and if a new one would survive the wait for it to come up. It
    does not sleep at all on a path that leaves no time to spare.
    """
    is_on, load = seen.light + seen.deep == 0, seen.path_load**2
    has_files = np.where(is_on, seen.work_coming > 0, seen.has_files > 0)  # it sends the rest first
    slack_ms = np.where(has_files, seen.ms("slack"), np.inf) - tuned.load_margin_ms * load
    margin_ms = np.where(seen.deep > 0, tuned.deep_margin_ms, tuned.light_margin_ms)
    is_due = (slack_ms < margin_ms) & (seen.ms("to_data") < seen.ms("to_on") + tuned.lead_ms)
    spare_ms = seen.ms("budget") - seen.ms("longest_path") - tuned.load_spare_ms * load
    may_go_deep = (spare_ms > tuned.spare_ms) & (slack_ms > tuned.deep_slack_ms)
    may_go_deep &= seen.file_rate**2 < tuned.deep_files
    return np.where(
        is_due | (spare_ms < tuned.stay_on_ms), ON, np.where(may_go_deep, timing.deep, LIGHT)
    )


RULES = {rule.__name__: rule for rule in (awake, dtx, timers, deadline)}
# Each rule's settings at each of these budgets, from `benchmarks/sleep.py tune`.
BUDGETS_MS = (50, 100, 200, 300)
TUNED: dict[str, dict[str, tuple[float, ...]]] = {
    "awake": {},
    "dtx": {"cycle_ms": (20, 20, 80, 80)},
    "timers": {"light_after_ms": (20, 0, 0, 0), "deep_after_ms": (500, 400, 0, 0)},
    "deadline": {
        "light_margin_ms": (70, 70, 54, 30),
        "deep_margin_ms": (22, 22, 78, 46),
        "load_margin_ms": (36, 36, 40, 56),
        "lead_ms": (68, 4, 0, 12),
        "spare_ms": (40, 44, 44, 44),
        "load_spare_ms": (52, 44, 52, 52),
        "deep_slack_ms": (48, 76, 68, 64),
        "deep_files": (4, 4, 16, 16),
        "stay_on_ms": (4, -np.inf, -np.inf, -np.inf),
    },
}


def radio_by_radio(decide: Callable[[np.ndarray], np.ndarray]) -> Act:
    """Return an agent for a single or a vector `Sleep-v0`, from a function of the active rows."""

    def act(observation: Mapping[str, np.ndarray]) -> np.ndarray:
        rows = observation["radios"]
        is_active = rows[..., AT.active] > 0
        depths = np.zeros(is_active.shape, np.int64)
        if len(active := rows[is_active]):
            depths[is_active] = decide(active)
        return depths

    return act


def rule_agent(name: str, timing: Timing, **settings: float) -> Act:
    """Return the agent that follows a rule, with `settings` in place of its tuned ones."""
    rule, table = RULES[name], TUNED[name]
    for key, value in settings.items():
        if key not in table:
            raise unknown(f"option of {name}", key, table)
        if not isinstance(value, int | float) or (key == "cycle_ms" and not value > 0):
            raise InputError(f"{key}: expected a number, not {quoted(value)}")
    values = np.array(
        [np.broadcast_to(settings.get(k, v), len(v)) for k, v in table.items()], float
    )
    between = np.sqrt(np.multiply(BUDGETS_MS[1:], BUDGETS_MS[:-1])) / TIME_UNIT_MS

    def decide(rows: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted(between, rows[:, AT.budget])
        tuned = SimpleNamespace(
            **{key: row[nearest] for key, row in zip(table, values, strict=True)}
        )
        return rule(Seen(rows), timing, tuned)

    return radio_by_radio(decide)
