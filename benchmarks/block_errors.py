"""Play plans' schedules slot by slot, with block errors from Sionna. It needs sionna-no-rt.

`iabgym.replay` loses no block, so this has queues of its own, in which a lost block waits.

    python benchmarks/block_errors.py nr [--sinr-error-db 1 2] [--margin-db 0 1 2 4]
    python benchmarks/block_errors.py paper

Traffic arrives evenly at the donors and queues at every relay. In a slot, a link with something
to send sends one transport block, and only the radios that send interfere. A failed block stays
in the queue, and gets no extra time. The link's MCS and rank are those that the plan's rate
stands for. The gains, lobes and split of power over layers are the model's own, so only the
decoding of a block is Sionna's. An SINR error is normal in dB, and drawn anew for each block.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from sionna.phy.nr.utils import decode_mcs_index
from sionna.sys import PHYAbstraction

import iabgym
from iabgym import Instance, Plan
from iabgym.baselines import solve
from iabgym.instance import with_margin
from iabgym.scenarios import NR_SCENARIOS, SCENARIOS, SPLITS, generate, load_scenario
from iabgym.scenarios.rates import Transmission, transmissions
from iabgym.scenarios.settings import Band

SLOTS, WARM_UP_SLOTS, SLOTS_PER_FRAME = 10_000, 2_000, 80
ITERATIONS = 20_000  # of `fast`
ENOUGH = 0.95  # of a UE's demand
RESOURCES_PER_PRB = 12 * 14  # in a slot
PDSCH, SIONNAS_MCS = 1, range(3, 28)
GOLDEN_RATIO = (5**0.5 - 1) / 2
CURVE_DB = np.arange(-20, 50, 0.01)  # the SINRs of a layer at which Sionna is asked
phy_abstraction = cache(PHYAbstraction)


class Replayed(NamedTuple):
    """The Mbps that each UE got, and the numbers of transport blocks that were sent and lost."""

    mbps: dict[str, float]
    blocks: int
    lost: int


@cache
def nearest_mcs(bits: float) -> tuple[int, float]:
    """Of Sionna's, and a factor on the SINR that keeps the distance to Shannon's limit."""
    order, code_rate = decode_mcs_index(torch.tensor(SIONNAS_MCS), is_pusch=False)
    theirs = (order * code_rate).numpy().astype(float)
    n = int(abs(theirs - bits).argmin())
    return SIONNAS_MCS[n], (2 ** theirs[n] - 1) / (2**bits - 1)


@cache
def block_error_curve(band: Band, sent: Transmission) -> np.ndarray:
    """Return Sionna's block error rate on an AWGN channel, at each SINR of `CURVE_DB`."""
    index, factor = nearest_mcs(sent.mcs.modulation_order * sent.mcs.code_rate_x1024 / 1024)
    resources = int(band.prbs * RESOURCES_PER_PRB * (1 - band.overhead) * sent.layers)
    outputs = phy_abstraction()(
        torch.full(CURVE_DB.shape, index),
        sinr_eff=torch.tensor(10 ** (CURVE_DB / 10) * factor, dtype=torch.float32),
        num_allocated_re=torch.full(CURVE_DB.shape, resources),
        mcs_category=PDSCH,
    )
    return outputs[3].numpy().astype(float)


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


def replay(
    instance: Instance, plan: Plan, band: Band, sinr_error_db: float, split_power: bool
) -> Replayed:
    """Replay a plan at the rates that it has on `instance`, which also gives the schedule.

    `sinr_error_db` is the error's standard deviation. Without `split_power`, every layer has the
    whole SINR.
    """
    rng, error_rng = np.random.default_rng(0), np.random.default_rng(1)
    links = iabgym.score(instance, plan).links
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
    last_slot, blocks, lost = dict.fromkeys(frame, -1), 0, 0
    sent = {v: by_rate[links[v].rate_mbps] for v in frame}
    curve = {v: block_error_curve(band, sent[v]) for v in frame}

    @cache
    def layer_sinr_db(v: str, senders: frozenset[str]) -> float:
        if v in half_duplex and any(site_of[r] == v for r in senders):
            return -np.inf
        receiver = instance.receivers[column := instance.receiver_index[v]]
        gain_db = {r: instance.gain_db[instance.radio_index[r], column] for r in senders}
        received_w = {r: plan.power_w[r] * 10 ** (gain_db[r] / 10) for r in senders}
        signal_w = received_w.pop(plan.parent[v]) * 10 ** (receiver.main_dbi / 10)
        interference_w = sum(received_w.values()) * 10 ** (receiver.side_dbi / 10)
        sinr = signal_w / (10 ** (instance.noise_dbm / 10 - 3) + interference_w)
        return 10 * np.log10(sinr / sent[v].layers if split_power else sinr)

    def is_decoded(v: str, senders: frozenset[str]) -> bool:
        sinr_db = layer_sinr_db(v, senders) + sinr_error_db * error_rng.standard_normal()
        return rng.random() >= np.interp(sinr_db, CURVE_DB, curve[v], left=1)

    for n, scheduled in enumerate(slots_of(frame)):
        for v in scheduled:
            for ue in sorted(arriving[v]):
                queue[v][ue] = queue[v].get(ue, 0) + demand[ue] * (n - last_slot[v])
            last_slot[v] = n
        sending = [v for v in scheduled if any(queue[v].values())]
        senders = frozenset(plan.parent[v] for v in sending)
        assert len(senders) == len(sending), "a radio serves two links at once"
        decoded = [v for v in sending if is_decoded(v, senders)]
        blocks, lost = blocks + len(sending), lost + len(sending) - len(decoded)
        for v in decoded:
            share = min(links[v].rate_mbps / sum(queue[v].values()), 1)
            for ue, waiting in queue[v].items():
                queue[v][ue] -= share * waiting
                if v != ue:
                    onward = queue[next_hop[v, ue]]
                    onward[ue] = onward.get(ue, 0) + share * waiting
                elif n >= WARM_UP_SLOTS:
                    delivered[ue] += share * waiting / (SLOTS - WARM_UP_SLOTS)
    return Replayed(delivered, blocks, lost)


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


def outcome(
    instance: Instance, plan: Plan, band: Band, sinr_error_db: float, split_power: bool = True
) -> dict:
    """Return one hour's counts of UEs and blocks, and the plan's awake power."""
    real = on_half_duplex_nodes(instance, plan)
    mbps, blocks, lost = replay(real, plan, band, sinr_error_db, split_power)
    result = iabgym.score(instance, plan)
    return {
        "UEs": len(instance.ues),
        "unserved": result.unserved_ues,
        "satisfied": sum(mbps[ue.id] >= ENOUGH * ue.demand_mbps for ue in instance.ues),
        "blocks": blocks,
        "lost": lost,
        "awake W": result.awake_power_w,
    }


def nr_rows(
    instance: Instance, band: Band, errors_db: list[float], margins_db: list[float]
) -> Iterator[dict]:
    """Yield an hour's outcome for each margin and error.

    Links back off to the MCS that their SINR less the margin supports. For the largest margin,
    they also send with the MCS of their true SINR, which is how `solve` scores such a plan.
    """
    for margin_db in margins_db:
        planned = with_margin(instance, margin_db)  # what `solve(margin_db=...)` plans on
        plan = solve(planned, "fast", iterations=ITERATIONS).plan
        for error_db in errors_db:
            row = {"margin dB": margin_db, "error dB": error_db}
            yield row | {"MCS": "backed off"} | outcome(planned, plan, band, error_db)
            if margin_db == max(margins_db) > 0:
                yield row | {"MCS": "as scored"} | outcome(instance, plan, band, error_db)


def paper_rows(instance: Instance, band: Band) -> Iterator[dict]:
    """Yield an hour's outcome with the power split over the layers, and without."""
    plan = solve(instance, "fast", iterations=ITERATIONS).plan
    for split_power in (True, False):
        yield {"power is split": split_power} | outcome(instance, plan, band, 0, split_power)


def main() -> None:
    """Print a table for each scenario, over one random hour in each of the first test cities."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", choices=("nr", "paper"))
    parser.add_argument("--cities", type=int, default=10)
    for flag, default in (("--sinr-error-db", [1, 2]), ("--margin-db", [0, 1, 2, 4])):
        parser.add_argument(flag, type=float, nargs="+", default=default, help="for nr")
    asked = parser.parse_args()
    is_nr, seeds = asked.scenarios == "nr", SPLITS["test"][: asked.cities]
    hours = np.random.default_rng(0).integers(168, size=len(seeds)).tolist()
    for scenario in NR_SCENARIOS if is_nr else SCENARIOS:
        band, rows = load_scenario(scenario).band, []
        for hour, seed in zip(hours, seeds, strict=True):
            instance = generate(scenario, hour, seed, city_seed=seed)
            if is_nr:
                rows += nr_rows(instance, band, asked.sinr_error_db, asked.margin_db)
            else:
                rows += paper_rows(instance, band)
        keys = ["MCS", "error dB", "margin dB"] if is_nr else ["power is split"]
        table = pd.DataFrame(rows).groupby(keys).sum()
        table["awake W"] /= len(seeds)
        table["satisfied %"] = 100 * table["satisfied"] / table["UEs"]
        table["lost %"] = 100 * table["lost"] / table["blocks"]
        print(scenario, table.round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
