"""A lower bound on the cost of a slot-level run, which holds for any choice of sleep depths.

It holds even for a controller that knows all files in advance. Three parts add up:

1. Each radio is on, and draws as if it sent, in the slot of every SSB.
2. Between two SSBs it draws at least what its cheapest depth would without any file. Each slot that
   it spends on adds at least its share of the rest up to staying on, as the least energy is
   concave in that time.
3. Each file is either late, or takes every link of its path at no more than the link's rate without
   interference. Only what fits into the slots of SSBs is free.
"""

from typing import Any

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.physics import sinr
from iabgym.links import rates_at
from iabgym.plan import Plan
from iabgym.slots.replaying import replay
from iabgym.slots.settings import SLOT_MS, slots_in
from iabgym.slots.state import planned

_ROUNDING = 1e-6  # of a slot


def least_cost_j(instance: Instance, plan: Plan, **arguments: Any) -> float:
    """Return a cost in J that no sleep controller can beat, on the files of one `replay`.

    Args:
        instance: The network.
        plan: The powers and the routing tree.
        arguments: Those of `replay`, such as `seconds`, `seed` and `budget_ms`.

    Raises:
        InputError: An argument is wrong.
    """
    run = replay(instance, plan, **arguments)
    settings, net = run.settings, instance.arrays
    slots = planned(instance, plan, settings)
    radios, paths, depths = slots.radios, slots.paths, slots.depths
    total, period = slots_in(1000 * settings.seconds), slots_in(settings.ssb_ms)
    if not len(radios):
        ended = run.arrival_ms / SLOT_MS + slots_in(settings.budget_ms) <= total
        return float(settings.late_j * ended.sum())

    # Energies are in W times slots, until the end.
    gap, ssbs = period - 1, -(-total // period)
    idle = np.minimum.accumulate(depths["power"]) * gap + depths["extra_ms"] / SLOT_MS
    least_idle = idle[2 * depths["ramp_slots"] <= gap].min()
    fixed = ssbs * (radios["idle_w"] + radios["sending_w"])
    fixed += total // period * least_idle * radios["idle_w"]
    slot_of_sending = radios["sending_w"] + (1 - least_idle / max(gap, 1)) * radios["idle_w"]

    v, r = paths["receiver"], paths["radio"]
    is_hop = np.arange(v.shape[1]) < slots.ues["hops"][:, None]
    mbps = rates_at(net, sinr(slots.heard_w[v, r], 0, net.noise_w, net.main[v], net.side[v]))
    sending = np.where(is_hop, 1000 * settings.file_mbit / SLOT_MS / np.maximum(mbps, 1e-30), 0)
    in_turn = sending.copy()  # a half-duplex relay receives and sends at different times
    in_turn[:, 1:] += sending[:, :-1] * radios["half_duplex"][r[:, 1:]] * is_hop[:, 1:]
    budget = slots_in(settings.budget_ms)
    can_arrive = is_hop[:, 0] & (in_turn.max(axis=1) <= budget + _ROUNDING)

    late = 1000 * settings.late_j / SLOT_MS
    by_ue = np.where(can_arrive, np.minimum((sending * slot_of_sending[r]).sum(axis=1), late), late)
    files = np.bincount(run.ue[run.arrival_ms / SLOT_MS + budget <= total], minlength=len(v))
    needed = np.bincount(r[is_hop], (files[:, None] * sending)[is_hop], len(radios))
    free = np.minimum(needed, ssbs) * slot_of_sending
    return float((fixed.sum() + max(files @ by_ue - free.sum(), 0)) * SLOT_MS / 1000)
