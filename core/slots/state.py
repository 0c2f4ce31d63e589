"""The arrays in which compiled code plays plans slot by slot.

Only the radios that a plan keeps awake are here, numbered `r` with each after the one that feeds
its site. `u` is a UE, `v` a receiver, `h` a hop counted from the donor, and `m` one run of a batch.

Files are numbered as they arrive, and file `n` lies at `f = n % capacity`. No file outlasts its
budget, so that ring has a fixed size. Each radio has a queue of the files that it has yet to pass
on, oldest first, whether or not they have reached it: a linked list through `Slots.progress`.
"""

import math
from typing import NamedTuple

import numpy as np

from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.kernels.jit import inline
from iabgym.kernels.physics import idling_w, sending_w
from iabgym.plan import Plan, to_arrays
from iabgym.slots.settings import MAX_FILES_IN_FLIGHT, SLOT_MS, SlotSettings, slots_in

NONE = -1


def _record(whole: str, real: str = "") -> np.dtype:
    """Return the type of a record with these integer and floating-point fields."""
    return np.dtype([(n, np.int64) for n in whole.split()] + [(n, float) for n in real.split()])


# `oldest` and `arrived` number the first file in flight and the next to come, which is `due` at
# that time in slots, for `due_ue`. `late`, `delivered` and `delay_slots` are totals of the last
# step.
RUN = _record(
    "radios ues capacity key step_slots ssb_slots budget_slots "
    "slot oldest arrived due_ue late delivered delay_slots",
    "file_mbit files_per_slot noise_w due",
)
# `column` is its index in the instance, and `hop` the place of its links in any path. `link` is
# the receiver that it sends to in this slot, which takes `room_mbit`. `quiet` counts the slots
# since bits last waited at it. `energy_mj` and `late` are its own totals of the last step.
RADIO = _record(
    "column site hop feeder half_duplex depth ramp_end rising head tail link quiet late",
    "idle_w sending_w occupancy room_mbit energy_mj",
)
UE = _record("hops", "share share_so_far")  # of all files; a UE that is not connected has no hops
HOP = _record("radio receiver", "slots")  # that a whole file takes, at the plan's rate
RECEIVER = _record("", "main side")
RATE = _record("", "threshold mbit")  # in a slot
DEPTH = _record("ramp_slots", "power extra_ms")
FILE = _record("number ue born is_over")
PROGRESS = _record("next", "sent_mbit")
ARRIVAL = _record("slot ue delay_slots")  # the delay is 0 while it is unfinished, and NONE if late
TRACE = np.dtype([("depth", np.int8), ("used", np.float32)])


class Slots(NamedTuple):
    """One run's plan and state or, with a leading axis `m`, those of a batch.

    Attributes:
        run: `[1]`, its settings, clock and totals.
        radios: `[r]`.
        ues: `[u]`.
        paths: `[u, h]`.
        receivers: `[v]`, with their antenna gains.
        heard_w: `[v, r]`, the power that reaches a receiver, before its antenna.
        rates: The rate table, ending in a threshold that nothing meets.
        depths: The sleep depths.
        files: `[f]`.
        progress: `[f, h]`, how much of a file has crossed a hop, and the next file in that queue.
        arrivals: The files to play, each with its outcome. If it is empty, they are drawn.
        trace: `[slot % length, r]`, the last slots, for a picture. It may be empty.
    """

    run: np.ndarray
    radios: np.ndarray
    ues: np.ndarray
    paths: np.ndarray
    receivers: np.ndarray
    heard_w: np.ndarray
    rates: np.ndarray
    depths: np.ndarray
    files: np.ndarray = np.zeros(0, FILE)
    progress: np.ndarray = np.zeros((0, 0), PROGRESS)
    arrivals: np.ndarray = np.zeros(0, ARRIVAL)
    trace: np.ndarray = np.zeros((0, 0), TRACE)


PLANNED = Slots._fields.index("files")  # the number of arrays that a plan alone decides


@inline
def run_of(batch: Slots, m: int) -> Slots:
    """Return a view of one run of a batch."""
    b = batch
    return Slots(
        b.run[m],
        b.radios[m],
        b.ues[m],
        b.paths[m],
        b.receivers[m],
        b.heard_w[m],
        b.rates[m],
        b.depths[m],
        b.files[m],
        b.progress[m],
        b.arrivals[m],
        b.trace[m],
    )


def _table(kind: np.dtype, rows: int | tuple[int, ...], **columns: object) -> np.ndarray:
    table = np.zeros(rows, kind)
    for name, values in columns.items():
        table[name] = values
    return table


def planned(instance: Instance, plan: Plan, settings: SlotSettings) -> Slots:
    """Return a plan's radios and paths at the start of a run, without room for files yet.

    Raises:
        InputError: The plan does not fit the instance.
    """
    net, sites, ues = instance.arrays, len(instance.sites), len(instance.ues)
    power_w, parent = to_arrays(instance, plan)
    scored = evaluate_plan(net, power_w, parent)
    hops = scored.hops[sites:].astype(np.int64)
    receiver = np.zeros((ues, max(hops.max(initial=0), 1)), np.int64)
    hop_of = np.zeros(len(power_w), np.int64)
    for u, count in enumerate(hops.tolist()):
        v = sites + u
        for h in reversed(range(count)):
            receiver[u, h], hop_of[parent[v]] = v, h
            v = net.site[parent[v]]

    awake = np.flatnonzero(power_w > 0)
    awake = awake[np.argsort(hop_of[awake], kind="stable")]
    number = np.full(len(power_w) + 1, NONE)  # by column; the last entry serves a parent of -1
    number[awake] = np.arange(len(awake))
    site, demand_mbps = net.site[awake], net.demand[sites:]
    share = demand_mbps / (demand_mbps.sum() or 1)
    mbit_in_a_slot = scored.rate[receiver] * SLOT_MS / 1000
    states = settings.states_of(instance)
    return Slots(
        run=_table(
            RUN,
            1,
            radios=len(awake),
            ues=ues,
            step_slots=slots_in(settings.step_ms),
            ssb_slots=slots_in(settings.ssb_ms),
            file_mbit=settings.file_mbit,
            files_per_slot=demand_mbps.sum() / settings.file_mbit * SLOT_MS / 1000,
            noise_w=net.noise_w,
        ),
        radios=_table(
            RADIO,
            len(awake),
            column=awake,
            site=site,
            hop=hop_of[awake],
            feeder=np.where(hop_of[awake] > 0, number[parent[site]], NONE),
            half_duplex=[instance.sites[s].half_duplex for s in site],
            head=NONE,
            link=NONE,
            idle_w=idling_w(net, awake),
            sending_w=sending_w(net, awake, power_w[awake]),
            occupancy=scored.occupancy[awake],
        ),
        ues=_table(UE, ues, hops=hops, share=share, share_so_far=share.cumsum()),
        paths=_table(
            HOP,
            receiver.shape,
            radio=number[parent[receiver]],
            receiver=receiver,
            slots=settings.file_mbit / np.maximum(mbit_in_a_slot, 1e-30),
        ),
        receivers=_table(RECEIVER, len(net.main), main=net.main, side=net.side),
        heard_w=np.ascontiguousarray(net.gain[:, awake] * power_w[awake]),
        rates=_table(
            RATE,
            len(net.mbps),
            threshold=np.append(net.threshold, np.nan),
            mbit=net.mbps * SLOT_MS / 1000,
        ),
        depths=_table(
            DEPTH,
            len(states),
            ramp_slots=[slots_in(state.transition_ms / 2) for state in states],
            power=[state.power for state in states],
            extra_ms=[state.extra_ms for state in states],
        ),
    )


def check_in_flight(files: float) -> None:
    """Raise InputError if too many files arrive within one delay budget."""
    if files > MAX_FILES_IN_FLIGHT:
        raise InputError(
            f"{files:,.0f} files arrive within one delay budget, past the limit of "
            f"{MAX_FILES_IN_FLIGHT:,}; raise file_mbit or lower budget_ms"
        )


def poisson_room(mean: float) -> int:
    """Return a number that a Poisson draw of this mean exceeds with a chance below 1e-30."""
    return math.ceil(mean + 12 * math.sqrt(mean)) + 50
