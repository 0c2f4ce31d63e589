"""The compiled slots: files arrive, radios sleep and wake, links send, and late files are dropped.

docs/sleep.md gives the rules, and `state` explains the arrays.

A radio's files all reach it over one link, oldest first. So if bits of any file wait at a radio,
bits of the first file in its queue do, and a slot looks at no other unless it has room left.
"""

import numpy as np

from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.physics import sinr
from iabgym.kernels.rng import uniform
from iabgym.slots.settings import SLOT_MS
from iabgym.slots.state import NONE, Slots

CRUMB_MBIT = 1e-9  # less than this is rounding


@inline
def arrived_mbit(slots: Slots, f: int, h: int) -> float:
    """Return how much of file `f` has reached the radio of its hop `h`."""
    return slots.progress[f, h - 1].sent_mbit if h else slots.run[0].file_mbit


@inline
def waiting_mbit(slots: Slots, f: int, h: int) -> float:
    """Return how much of file `f` waits to cross its hop `h`."""
    return arrived_mbit(slots, f, h) - slots.progress[f, h].sent_mbit


@inline
def slots_to_ssb(slots: Slots) -> int:
    """Return the number of slots until the next SSB, which is 0 in the slot of one."""
    return -slots.run[0].slot % slots.run[0].ssb_slots


@kernel
def draw_file(slots: Slots, number: int) -> None:
    """Set the time and the UE of the next random file, from the run's key and the file's number."""
    run = slots.run[0]
    if run.files_per_slot == 0:
        run.due = np.inf
        return
    run.due -= np.log(1 - uniform(run.key, 2 * number)) / run.files_per_slot
    share = uniform(run.key, 2 * number + 1) * slots.ues[run.ues - 1].share_so_far
    low, high = 0, run.ues - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if slots.ues[middle].share_so_far <= share else (low, middle)
    run.due_ue = low


@kernel
def await_file(slots: Slots) -> None:
    """Look up or draw the next file to arrive. A run starts with this."""
    run = slots.run[0]
    if len(slots.arrivals) == 0:
        draw_file(slots, run.arrived)
    elif run.arrived < len(slots.arrivals):
        run.due, run.due_ue = slots.arrivals[run.arrived].slot, slots.arrivals[run.arrived].ue
    else:
        run.due = np.inf


@kernel
def _admit(slots: Slots) -> None:
    """Put the file that is due at the end of the queue of each radio on its path."""
    run = slots.run[0]
    f = run.arrived % run.capacity
    file = slots.files[f]
    file.number, file.ue, file.born, file.is_over = run.arrived, run.due_ue, run.slot, False
    for h in range(slots.ues[file.ue].hops):
        radio = slots.radios[slots.paths[file.ue, h].radio]
        slots.progress[f, h].sent_mbit, slots.progress[f, h].next = 0.0, NONE
        if radio.head == NONE:
            radio.head = f
        else:
            slots.progress[radio.tail, h].next = f
        radio.tail = f
    run.arrived += 1
    await_file(slots)


@inline
def _skip_sent(slots: Slots, r: int) -> None:
    """Take the files that a radio has passed on whole off the front of its queue."""
    radio, whole_mbit = slots.radios[r], slots.run[0].file_mbit
    while radio.head != NONE and slots.progress[radio.head, radio.hop].sent_mbit == whole_mbit:
        radio.head = slots.progress[radio.head, radio.hop].next


@inline
def _follow(slots: Slots, r: int, wanted: int, has_work: bool, to_ssb: int) -> None:
    """Move a radio that is not on a ramp towards its wanted depth, but have it on for the SSB."""
    radio, slot, depths = slots.radios[r], slots.run[0].slot, slots.depths
    if radio.rising:
        radio.depth, radio.rising = 0, False
    now = radio.depth
    if now and (wanted == 0 or depths[now].ramp_slots >= to_ssb):
        radio.rising, radio.ramp_end = True, slot + depths[now].ramp_slots
    elif now or not has_work:
        while wanted > now and 2 * depths[wanted].ramp_slots > to_ssb:
            wanted -= 1
        if wanted > now:
            radio.depth, radio.ramp_end = wanted, slot + depths[wanted].ramp_slots
            radio.energy_mj += (depths[wanted].extra_ms - depths[now].extra_ms) * radio.idle_w


@inline
def _choose_links(slots: Slots, wanted: np.ndarray, to_ssb: int) -> bool:
    """Set each radio's depth and link for this slot, and return whether any link has changed."""
    run, has_changed = slots.run[0], False
    for r in range(run.radios):
        radio = slots.radios[r]
        has_work = radio.head != NONE and waiting_mbit(slots, radio.head, radio.hop) > CRUMB_MBIT
        radio.quiet = 0 if has_work else radio.quiet + 1
        if run.slot >= radio.ramp_end:
            _follow(slots, r, wanted[radio.column], has_work, to_ssb)
        link = NONE
        if has_work and radio.depth == 0:
            is_fed = radio.feeder != NONE and slots.radios[radio.feeder].link == radio.site
            if not (is_fed and radio.half_duplex):
                link = slots.paths[slots.files[radio.head].ue, radio.hop].receiver
        has_changed |= link != radio.link
        radio.link = link
    return has_changed


@kernel
def _rate_links(slots: Slots, senders: np.ndarray) -> None:
    """Set the Mbit that each link takes in a slot, while only the radios that send interfere."""
    run, count = slots.run[0], 0
    for r in range(run.radios):
        senders[count] = r
        count += slots.radios[r].link != NONE
    for i in range(count):
        r, interference_w = senders[i], 0.0
        v = slots.radios[r].link
        for k in range(count):
            interference_w += slots.heard_w[v, senders[k]] if k != i else 0.0
        lobes = slots.receivers[v]
        ratio = sinr(slots.heard_w[v, r], interference_w, run.noise_w, lobes.main, lobes.side)
        met = 0
        while ratio >= slots.rates[met].threshold:
            met += 1
        slots.radios[r].room_mbit = slots.rates[met].mbit


@inline
def _end(slots: Slots, f: int, delay_slots: int) -> None:
    """Take a file out of flight, with its delay, or with NONE if it is late."""
    slots.files[f].is_over = True
    if len(slots.arrivals):
        slots.arrivals[slots.files[f].number].delay_slots = delay_slots


@inline
def _send(slots: Slots, r: int) -> float:
    """Fill a radio's slot with its link's files, oldest first, and return the share used."""
    run, radio = slots.run[0], slots.radios[r]
    f, h, left_mbit = radio.head, radio.hop, radio.room_mbit
    while f != NONE and left_mbit > 0 and arrived_mbit(slots, f, h) > 0:
        file, progress = slots.files[f], slots.progress[f, h]
        if slots.paths[file.ue, h].receiver == radio.link and progress.sent_mbit < run.file_mbit:
            mbit = min(left_mbit, waiting_mbit(slots, f, h))
            progress.sent_mbit += mbit
            left_mbit -= mbit
            if progress.sent_mbit > run.file_mbit - CRUMB_MBIT:
                progress.sent_mbit = run.file_mbit
                if h == slots.ues[file.ue].hops - 1:
                    run.delivered += 1
                    run.delay_slots += run.slot + 1 - file.born
                    _end(slots, f, run.slot + 1 - file.born)
        f = progress.next
    _skip_sent(slots, r)
    return 1 - left_mbit / radio.room_mbit


@inline
def _drop_late(slots: Slots) -> None:
    """Drop the files whose budget ends with this slot, and charge each radio on their paths."""
    run = slots.run[0]
    while run.oldest < run.arrived:
        f = run.oldest % run.capacity
        file = slots.files[f]
        if not file.is_over:
            if run.slot + 1 - file.born < run.budget_slots:
                return
            run.late += 1
            _end(slots, f, NONE)
            for h in range(slots.ues[file.ue].hops):
                r = slots.paths[file.ue, h].radio
                slots.progress[f, h].sent_mbit = run.file_mbit
                slots.radios[r].late += 1
                _skip_sent(slots, r)
        run.oldest += 1


@kernel
def play_step(slots: Slots, wanted: np.ndarray, senders: np.ndarray) -> None:
    """Play one step's slots, and leave its totals in `slots`.

    `wanted` has a depth for each radio of the instance. `senders` is scratch, with an integer for
    each radio that is awake.
    """
    run = slots.run[0]
    run.late = run.delivered = run.delay_slots = 0
    for r in range(run.radios):
        slots.radios[r].energy_mj, slots.radios[r].late = 0.0, 0
    for _ in range(run.step_slots):
        while run.due < run.slot + 1 and run.arrived - run.oldest < run.capacity:
            _admit(slots)
        to_ssb = slots_to_ssb(slots)
        if _choose_links(slots, wanted, to_ssb):
            _rate_links(slots, senders)
        for r in range(run.radios - 1, -1, -1):  # feeders last, so that no bit crosses two links
            radio = slots.radios[r]
            used = _send(slots, r) if radio.link != NONE else 0.0
            airtime = used if to_ssb else 1.0
            power_w = radio.idle_w * slots.depths[radio.depth].power + radio.sending_w * airtime
            radio.energy_mj += power_w * SLOT_MS
            if len(slots.trace):
                traced = slots.trace[run.slot % len(slots.trace), r]
                traced.depth, traced.used = radio.depth, used
        _drop_late(slots)
        run.slot += 1


@compiled
def play_all(slots: Slots, depths: np.ndarray, steps: int) -> np.ndarray:
    """Play a whole run, and return each awake radio's energy in J.

    `depths[step, column]` are the wanted depths. Its last row holds for all later steps.
    """
    energy_j, senders = np.zeros(len(slots.radios)), np.zeros(len(slots.radios), np.int64)
    await_file(slots)
    for step in range(steps):
        play_step(slots, depths[min(step, len(depths) - 1)], senders)
        for r in range(len(energy_j)):
            energy_j[r] += slots.radios[r].energy_mj / 1000
    return energy_j


@compiled
def draw_files(slots: Slots, end_slot: int, arrivals: np.ndarray) -> int:
    """Fill `arrivals` with the run's random files before a slot, and return their number."""
    run = slots.run[0]
    for number in range(len(arrivals)):
        draw_file(slots, number)
        if run.due >= end_slot:
            return number
        arrivals[number].slot, arrivals[number].ue = int(run.due), run.due_ue
    return len(arrivals)
