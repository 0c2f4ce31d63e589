"""The compiled step of `Sleep-v0`, and its observation. `slots.columns` explains the entries."""

import numpy as np

from iabgym.envs.box import Box
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.slots.columns import AT, HIGH, LOW, QUICK_MS, SLOW_MS, TIME_UNIT_MS
from iabgym.slots.playing import CRUMB_MBIT, await_file, play_step, slots_to_ssb, waiting_mbit
from iabgym.slots.settings import SLOT_MS
from iabgym.slots.state import NONE, Slots, run_of

ACT, BEGIN, LOOK = range(3)  # what a call does with a sub-environment
ENERGY_J, LATE, DELIVERED, DELAY_MS, TIME_MS = range(
    5
)  # a step's figures, before the radios' costs
FIGURES = 5

_UNIT = SLOT_MS / TIME_UNIT_MS  # of a slot
_NEVER = 1e9  # slots
# What the passes over the files in flight work out for each radio, in slots from now.
_ESTIMATE = np.dtype(
    [
        (name, float)
        for name in ["to_on", "free", "here", "coming", "margin", "to_data", "next_to_on", "start"]
    ]
)


@inline
def _scaled(slots: float) -> float:
    return min(max(slots * _UNIT, LOW), HIGH)


@inline
def _unsent_slots(slots: Slots, f: int, h: int) -> float:
    """Return the time that the rest of file `f` takes on its hop `h`."""
    unsent = 1 - slots.progress[f, h].sent_mbit / slots.run[0].file_mbit
    return unsent * slots.paths[slots.files[f].ue, h].slots


@kernel
def _describe(slots: Slots, rows: np.ndarray) -> None:
    """Write the columns that hold for a whole episode into `rows[r]`."""
    run = slots.run[0]
    rows[:] = 0
    for u in range(run.ues):
        hops, rate = slots.ues[u].hops, slots.ues[u].share * run.files_per_slot / _UNIT
        path_slots = load = 0.0
        for h in range(hops):
            path_slots += slots.paths[u, h].slots
            load = max(load, slots.radios[slots.paths[u, h].radio].occupancy)
        spare_ms = (run.budget_slots - path_slots) * SLOT_MS
        for h in range(hops if rate else 0):
            row = rows[slots.paths[u, h].radio]
            row[AT.path_load] = max(row[AT.path_load], np.sqrt(load))
            row[AT.hops_below] = max(row[AT.hops_below], (hops - 1 - h) / 2)
            row[AT.longest_path] = max(row[AT.longest_path], path_slots * _UNIT)
            row[AT.mean_path] += rate * path_slots * _UNIT
            row[AT.file_rate] += rate
            row[AT.tight_rate] += rate * (spare_ms < SLOW_MS)
            row[AT.very_tight_rate] += rate * (spare_ms < QUICK_MS)
    for r in range(run.radios):
        row, radio = rows[r], slots.radios[r]
        row[AT.active], row[AT.budget] = 1, run.budget_slots * _UNIT
        row[AT.load], row[AT.hops_above] = np.sqrt(radio.occupancy), radio.hop / 2
        row[AT.mean_path] /= max(row[AT.file_rate], 1e-30)
        for k in (AT.file_rate, AT.tight_rate, AT.very_tight_rate):
            row[k] = np.sqrt(row[k])
        for k in range(len(row)):
            row[k] = min(row[k], HIGH)


@kernel
def _earliest(slots: Slots, estimates: np.ndarray) -> None:
    """Schedule the files in flight oldest first and without delay, as if all radios came up now."""
    run = slots.run[0]
    for number in range(run.oldest, run.arrived):
        f = number % run.capacity
        file = slots.files[f]
        hops, start, end = 0 if file.is_over else slots.ues[file.ue].hops, 0.0, 0.0
        for h in range(hops):
            work = _unsent_slots(slots, f, h)
            if work > 0:
                r, waiting = slots.paths[file.ue, h].radio, waiting_mbit(slots, f, h)
                own, here = estimates[r], waiting / run.file_mbit * slots.paths[file.ue, h].slots
                own.here += here
                own.coming += work - here
                own.to_data = 0.0 if waiting > CRUMB_MBIT else min(own.to_data, start)
                start = end if slots.radios[r].half_duplex else start
                start = max(own.free, start)
                own.free = end = max(start + work, end)
        margin, next_to_on = file.born + run.budget_slots - run.slot - end, 0.0
        for h in range(hops - 1, -1, -1):
            if slots.progress[f, h].sent_mbit < run.file_mbit:
                own = estimates[slots.paths[file.ue, h].radio]
                own.margin = min(own.margin, margin)
                own.next_to_on = max(own.next_to_on, next_to_on)
                next_to_on = max(next_to_on, own.to_on)


@kernel
def _latest(slots: Slots, estimates: np.ndarray) -> None:
    """Schedule the files in flight as late as their budgets allow, to find each radio's `start`."""
    run = slots.run[0]
    for r in range(run.radios):
        estimates[r].free = _NEVER
    for number in range(run.arrived - 1, run.oldest - 1, -1):
        f = number % run.capacity
        file = slots.files[f]
        end, listener = float(file.born + run.budget_slots - run.slot), NONE
        for h in range((0 if file.is_over else slots.ues[file.ue].hops) - 1, -1, -1):
            work = _unsent_slots(slots, f, h)
            if work > 0:
                r = slots.paths[file.ue, h].radio
                own = estimates[r]
                own.free = own.start = min(end, own.free) - work
                if listener != NONE:  # it cannot send while it receives
                    estimates[listener].free = own.start
                listener = r if slots.radios[r].half_duplex else NONE
                end = own.start if listener != NONE else own.start + work


@kernel
def _observe(slots: Slots, fixed: np.ndarray, estimates: np.ndarray, seen: np.ndarray) -> None:
    """Write the awake radios' rows into `seen`, which has one for each radio of the instance."""
    run, to_ssb = slots.run[0], slots_to_ssb(slots)
    for r in range(run.radios):
        radio, own = slots.radios[r], estimates[r]
        up = 0 if radio.rising else slots.depths[radio.depth].ramp_slots
        own.free = own.to_on = max(radio.ramp_end - run.slot, 0) + up
        own.here = own.coming = own.next_to_on = 0.0
        own.margin = own.to_data = own.start = _NEVER
    _earliest(slots, estimates)
    _latest(slots, estimates)
    for r in range(run.radios):
        radio, own = slots.radios[r], estimates[r]
        row = seen[radio.column]
        for k in range(len(row)):
            row[k] = fixed[r, k]
        depth = radio.depth if own.to_on else 0  # its ramp up may just have ended
        row[AT.deep] = depth == len(slots.depths) - 1
        row[AT.light], row[AT.rising] = 0 < depth < len(slots.depths) - 1, depth and radio.rising
        row[AT.ramp_left] = _scaled(max(radio.ramp_end - run.slot, 0))
        row[AT.to_on], row[AT.to_ssb] = _scaled(own.to_on), _scaled(to_ssb)
        row[AT.quiet], row[AT.to_data] = _scaled(radio.quiet), _scaled(own.to_data)
        row[AT.work_here], row[AT.work_coming] = _scaled(own.here), _scaled(own.coming)
        row[AT.slack], row[AT.margin] = _scaled(own.start - own.to_on), _scaled(own.margin)
        row[AT.slack_at_ssb], row[AT.next_to_on] = (
            _scaled(own.start - to_ssb),
            _scaled(own.next_to_on),
        )
        if radio.head != NONE:
            row[AT.has_files] = 1
            row[AT.has_waiting] = waiting_mbit(slots, radio.head, radio.hop) > CRUMB_MBIT
            row[AT.age] = _scaled(run.slot - slots.files[radio.head].born)
        row[AT.feeder_slack] = HIGH
        if radio.feeder != NONE:
            feeder = seen[slots.radios[radio.feeder].column]
            row[AT.feeder_to_on], row[AT.feeder_slack] = feeder[AT.to_on], feeder[AT.slack]


@kernel
def _account(slots: Slots, late_j: float, figures: np.ndarray) -> None:
    """Write the last step's figures, and after them each radio's own cost in J."""
    run = slots.run[0]
    figures[:] = 0
    figures[LATE], figures[DELIVERED] = run.late, run.delivered
    figures[DELAY_MS], figures[TIME_MS] = run.delay_slots * SLOT_MS, run.slot * SLOT_MS
    for r in range(run.radios):
        radio = slots.radios[r]
        figures[ENERGY_J] += radio.energy_mj / 1000
        figures[FIGURES + radio.column] = radio.energy_mj / 1000 + late_j * radio.late


@compiled
def step_batch(
    box: Box,
    commands: np.ndarray,
    actions: np.ndarray,
    late_j: float,
    fixed: np.ndarray,
    seen: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Carry out each sub-environment's command, and write what it observes and its figures.

    `box` holds the batch's `Slots`. `fixed[m]` keeps the columns that an episode does not change.
    """
    batch = box.state
    senders, estimates = np.zeros(seen.shape[1], np.int64), np.zeros(seen.shape[1], _ESTIMATE)
    for m in range(len(commands)):
        _step_one(batch, m, commands[m], actions, late_j, fixed, seen, figures, senders, estimates)
        commands[m] = ACT


@kernel
def _step_one(
    batch: Slots,
    m: int,
    command: int,
    actions: np.ndarray,
    late_j: float,
    fixed: np.ndarray,
    seen: np.ndarray,
    figures: np.ndarray,
    senders: np.ndarray,
    estimates: np.ndarray,
) -> None:
    slots = run_of(batch, m)
    if command == BEGIN:
        await_file(slots)
        _describe(slots, fixed[m])
    elif command == ACT:
        play_step(slots, actions[m], senders)
    _account(slots, late_j, figures[m])
    _observe(slots, fixed[m], estimates, seen[m])
