"""An outside check: play plans' schedules slot by slot, with block errors from Sionna.

    python benchmarks/replay.py [HOURS]     # of each scenario; needs sionna-no-rt

Traffic arrives evenly at the donors and queues at every relay. In a slot, a link with something
to send sends one transport block, and only the radios that send interfere. A failed block stays
in the queue, and gets no extra time. The link's MCS and rank are those that the plan's rate
stands for, but whether a block is decoded is Sionna's word alone.
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from sionna.phy.nr.utils import decode_mcs_index
from sionna.sys import PHYAbstraction

import iabgym
from iabgym.baselines import solve
from iabgym.scenarios import NR_SCENARIOS, SCENARIOS, SPLITS, generate, load_scenario
from iabgym.scenarios.rates import Transmission, transmissions
from iabgym.scenarios.settings import Band

SLOTS, WARM_UP_SLOTS, SLOTS_PER_FRAME = 10_000, 2_000, 80
ENOUGH = 0.95  # of a UE's demand
RESOURCES_PER_PRB = 12 * 14  # in a slot
PDSCH, SIONNAS_MCS = 1, range(3, 28)
GOLDEN_RATIO = (5**0.5 - 1) / 2
phy_abstraction = cache(PHYAbstraction)


@cache
def nearest_mcs(bits: float) -> tuple[int, float]:
    """Of Sionna's, and a factor on the SINR that keeps the distance to Shannon's limit."""
    order, code_rate = decode_mcs_index(torch.tensor(SIONNAS_MCS), is_pusch=False)
    theirs = (order * code_rate).numpy().astype(float)
    n = int(abs(theirs - bits).argmin())
    return SIONNAS_MCS[n], (2 ** theirs[n] - 1) / (2**bits - 1)


def block_error_rate(band: Band, sent: Transmission, layer_sinr: float) -> float:
    index, factor = nearest_mcs(sent.mcs.modulation_order * sent.mcs.code_rate_x1024 / 1024)
    resources = int(band.prbs * RESOURCES_PER_PRB * (1 - band.overhead) * sent.layers)
    outputs = phy_abstraction()(
        torch.tensor([index]),
        sinr_eff=torch.tensor([layer_sinr * factor]),
        num_allocated_re=torch.tensor([resources]),
        mcs_category=PDSCH,
    )
    return float(outputs[3])


def slots_of(frame: dict) -> list[list[str]]:
    """The receivers of each slot. A frame's slots sample it at an offset that never repeats."""
    frames, slot = np.divmod(np.arange(SLOTS), SLOTS_PER_FRAME)
    moment = (slot + frames * GOLDEN_RATIO % 1) / SLOTS_PER_FRAME
    slots = [[] for _ in range(SLOTS)]
    for receiver, intervals in frame.items():
        for start, end in intervals:
            for n in np.flatnonzero((start <= moment) & (moment < end)):
                slots[n].append(receiver)
    return slots


def replay(instance, plan, band: Band, split_power: bool = True, seed: int = 0) -> dict[str, float]:
    """The Mbps that each UE gets. Without `split_power`, every layer has the whole SINR."""
    rng, links = np.random.default_rng(seed), iabgym.score(instance, plan).links
    by_rate = {sent.rate.mbps: sent for sent in transmissions(band)}
    site_of = {radio.id: radio.site for radio in instance.radios}
    half_duplex = {site.id for site in instance.sites if site.half_duplex}
    frame = {v: own for v, own in iabgym.schedule(instance, plan).items() if own}
    # Queues hold Mbps times slots, by the link that they wait for and then by UE.
    queue, delivered = {v: {} for v in frame}, dict.fromkeys((ue.id for ue in instance.ues), 0.0)
    demand, next_hop = {ue.id: ue.demand_mbps for ue in instance.ues}, {}
    arriving = {v: [] for v in frame}
    for ue in demand.keys() & frame.keys():
        v = ue
        while (above := site_of[plan.parent[v]]) in frame:
            next_hop[above, ue], v = v, above
        arriving[v].append(ue)
    last_slot = dict.fromkeys(frame, -1)

    @cache
    def error_rate(v: str, senders: frozenset[str]) -> float:
        if v in half_duplex and any(site_of[r] == v for r in senders):
            return 1.0
        receiver = instance.receivers[column := instance.receiver_index[v]]
        gain_db = {r: instance.gain_db[instance.radio_index[r], column] for r in senders}
        received_w = {r: plan.power_w[r] * 10 ** (gain_db[r] / 10) for r in senders}
        signal_w = received_w.pop(plan.parent[v]) * 10 ** (receiver.main_dbi / 10)
        interference_w = sum(received_w.values()) * 10 ** (receiver.side_dbi / 10)
        sinr = signal_w / (10 ** (instance.noise_dbm / 10 - 3) + interference_w)
        sent = by_rate[links[v].rate_mbps]
        return block_error_rate(band, sent, sinr / sent.layers if split_power else sinr)

    for n, scheduled in enumerate(slots_of(frame)):
        for v in scheduled:
            for ue in sorted(arriving[v]):
                queue[v][ue] = queue[v].get(ue, 0) + demand[ue] * (n - last_slot[v])
            last_slot[v] = n
        sending = [v for v in scheduled if any(queue[v].values())]
        senders = frozenset(plan.parent[v] for v in sending)
        assert len(senders) == len(sending), "a radio serves two links at once"
        for v in [v for v in sending if rng.random() >= error_rate(v, senders)]:
            share = min(links[v].rate_mbps / sum(queue[v].values()), 1)
            for ue, waiting in queue[v].items():
                queue[v][ue] -= share * waiting
                if v != ue:
                    onward = queue[next_hop[v, ue]]
                    onward[ue] = onward.get(ue, 0) + share * waiting
                elif n >= WARM_UP_SLOTS:
                    delivered[ue] += share * waiting / (SLOTS - WARM_UP_SLOTS)
    return delivered


def on_half_duplex_nodes(instance, plan):
    """The instance with such nodes, and the demands behind full radios cut until the plan fits."""
    sites = [site.model_copy(update={"half_duplex": not site.donor}) for site in instance.sites]
    instance = replace(instance, sites=tuple(sites))
    while unserved := set(iabgym.score(instance, plan).unserved) & plan.parent.keys():
        cut = (
            ue.model_copy(update={"demand_mbps": 0.98 * ue.demand_mbps})
            if ue.id in unserved
            else ue
            for ue in instance.ues
        )
        instance = replace(instance, ues=tuple(cut))
    return instance


def satisfied(scenario: str, hour: int, seed: int, split_power: bool = True) -> list[bool]:
    """For each UE that the hour's energy plan serves: whether it gets enough in the replay."""
    instance = generate(scenario, hour, seed, city_seed=seed)
    result = solve(instance, "fast", iterations=20_000)
    real, band = on_half_duplex_nodes(instance, result.plan), load_scenario(scenario).band
    mbps = replay(real, result.plan, band, split_power)
    served = (ue for ue in instance.ues if ue.id not in result.score.unserved)
    return [mbps[ue.id] >= ENOUGH * ue.demand_mbps for ue in served]


if __name__ == "__main__":
    seeds = SPLITS["test"][: int(sys.argv[1]) if sys.argv[1:] else 10]
    hours = np.random.default_rng(0).integers(168, size=len(seeds)).tolist()
    for scenario in (*NR_SCENARIOS, *SCENARIOS):
        for split_power in (True, False)[: 1 + (scenario in SCENARIOS)]:
            ues = np.concatenate(
                [satisfied(scenario, *hour, split_power) for hour in zip(hours, seeds, strict=True)]
            )
            layers = "layers share the power" if split_power else "each layer has all the power"
            print(f"{scenario}, {layers}: {ues.mean():.1%} of {len(ues)} UEs", flush=True)
