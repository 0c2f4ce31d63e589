"""Compiled code that loads an hour, outages included, and writes its observation."""

import numpy as np

from iabgym.envs import layout as at
from iabgym.envs import state as s
from iabgym.envs.state import RADIO_ROW, RECEIVER_ROW, Rules, State
from iabgym.kernels.evaluate import Outcome
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import Network
from iabgym.kernels.physics import idling_w
from iabgym.kernels.rng import LINK_OUTAGE_STREAM, RADIO_OUTAGE_STREAM, mix, randint, uniform
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.population import arrival, draw_ue, ue_count


@inline
def _is_out(rules: Rules, share: float, key: int, hour: int) -> bool:
    """Return whether the radio or link with the random key `key` is out in this hour.

    Each has spells of `outage_hours` on a phase of its own, and is out in a spell with probability
    `share`.
    """
    spell = (hour + randint(key, 0, rules.outage_hours)) // rules.outage_hours
    return uniform(key, spell + 1) < share


@inline
def _radio_out(rules: Rules, seed: int, hour: int, r: int) -> bool:
    return _is_out(rules, rules.radio_outage, mix(mix(seed, RADIO_OUTAGE_STREAM), r), hour)


@kernel
def _cut(rules: Rules, seed: int, hour: int, gain: np.ndarray) -> None:
    """Set `gain[v, r]` to 0 wherever the link or its radio is out in this hour."""
    for r in range(gain.shape[1]):
        dead, key = _radio_out(rules, seed, hour, r), mix(mix(seed, LINK_OUTAGE_STREAM), r)
        if dead or rules.link_outage > 0:
            for v in range(len(gain)):
                unpadded = v if v < rules.sites else v - rules.spare_sites
                if dead or _is_out(rules, rules.link_outage, mix(key, unpadded), hour):
                    gain[v, r] = 0.0


@compiled
def surviving_links(rules: Rules, seed: int, hour: int, receivers: int, radios: int) -> np.ndarray:
    """Return `[v, r]`, which is 0 where an outage cuts the link in this hour and 1 elsewhere."""
    alive = np.ones((receivers, radios))
    _cut(rules, seed, hour, alive)
    return alive


@kernel
def load_hour(state: State, m: int) -> None:
    """Fill sub-environment `m` with the UEs, gains and outages of the hour on its clock.

    Powers are kept, but are capped at each radio's top level, and are 0 for a radio that is out.
    """
    rules, population, topologies, subenvs = (
        state.rules,
        state.population,
        state.topologies,
        state.subenvs,
    )
    clock = subenvs.clock[m]
    seed, hour = clock[s.SEED], clock[s.HOUR]
    if rules.listed:
        clock[s.TOPOLOGY] = max(hour, 0) % rules.listed
    w, sites, radios = clock[s.TOPOLOGY], topologies.donor.shape[1], topologies.site.shape[1]
    indoor, spots = topologies.size[w, s.INDOOR_SPOTS], topologies.size[w, s.SPOTS]
    places = topologies.places[w, :, : topologies.size[w, s.PLACE_SPOTS]]
    when = hour + clock[s.MONDAY]
    clock[s.UES] = spots if rules.listed else ue_count(population, seed, when)
    if rules.listed and hour < 0:  # nothing comes before a list
        clock[s.UES] = 0
    clock[s.EDITS] = 0
    for v in range(sites + clock[s.UES]):
        if v < sites or rules.listed:
            row, demand = v, topologies.receiver[w, v, RECEIVER_ROW.demand]
        else:
            came = arrival(population, seed, when, v - sites)
            spot, demand = draw_ue(population, seed, came, v - sites, indoor, spots, places)
            row = sites + spot
        subenvs.pool_row[m, v] = row
        for k in range(len(RECEIVER_ROW)):
            subenvs.receiver[m, k, v] = topologies.receiver[w, row, k]
        subenvs.receiver[m, RECEIVER_ROW.demand, v] = demand
        source, target = topologies.gain[w, row], subenvs.gain[m, v]
        for r in range(radios):
            target[r] = source[r]
    for r in range(radios):
        dead = rules.radio_outage > 0 and _radio_out(rules, seed, hour, r)
        subenvs.working[m, r] = r < topologies.size[w, s.RADIOS] and not dead
        kept_w = min(subenvs.power_w[m, r], topologies.levels_w[w, r, -1])
        subenvs.power_w[m, r] = kept_w if subenvs.working[m, r] else 0.0
    if rules.radio_outage > 0 or rules.link_outage > 0:
        _cut(rules, seed, hour, subenvs.gain[m, : sites + clock[s.UES]])


@inline
def network(state: State, m: int) -> Network:
    """Return the hour that sub-environment `m` holds as a `Network` of views, without copying."""
    topologies, subenvs = state.topologies, state.subenvs
    w = subenvs.clock[m, s.TOPOLOGY]
    receivers = topologies.donor.shape[1] + subenvs.clock[m, s.UES]
    return Network(
        gain=subenvs.gain[m, :receivers],
        main=subenvs.receiver[m, RECEIVER_ROW.main],
        side=subenvs.receiver[m, RECEIVER_ROW.side],
        demand=subenvs.receiver[m, RECEIVER_ROW.demand],
        donor=topologies.donor[w],
        site=topologies.site[w],
        idle_w=topologies.radio[w, RADIO_ROW.idle_w],
        sleep_w=topologies.radio[w, RADIO_ROW.sleep_w],
        slope=topologies.radio[w, RADIO_ROW.slope],
        threshold=topologies.threshold[w],
        mbps=topologies.mbps[w],
        noise_w=topologies.noise_w[w],
        limits=topologies.limits[w],
        busy_w=topologies.radio[w, RADIO_ROW.busy_w],
    )


@inline
def _normalised_power(power_w: float, max_w: float) -> float:
    """Return the cube root of `power_w / max_w`, as in observations and continuous actions."""
    return min(power_w / max_w, 1.0) ** (1 / 3) if power_w > 0 else 0.0


@inline
def clipped(seen: float) -> float:
    """Clip an observed value to the range from 0 to 1."""
    return min(max(seen, np.float32(0)), np.float32(1))  # type: ignore[return-value]


@kernel
def observe_receivers(state: State, m: int, out: np.ndarray) -> None:
    """Write the gains, lobes, demands and UE mask of `m`'s hour into the flat observation `out`."""
    topologies, subenvs, starts = state.topologies, state.subenvs, state.starts
    clock = subenvs.clock[m]
    w, sites, radios = clock[s.TOPOLOGY], topologies.donor.shape[1], topologies.site.shape[1]
    for v in range(sites + clock[s.UES]):
        row = subenvs.pool_row[m, v]
        seen, gain = topologies.seen_gain[w, row], subenvs.gain[m, v]
        target = out[starts[at.GAIN] + v * radios :]
        for r in range(radios):
            target[r] = clipped(seen[r]) * (gain[r] > 0)
        out[starts[at.REJECTION] + v] = topologies.receiver[w, row, s.SEEN_REJECTION]
    for u in range(clock[s.UES]):
        airtime = subenvs.receiver[m, RECEIVER_ROW.demand, sites + u] / topologies.mbps[w, -1]
        out[starts[at.DEMAND] + u] = np.sqrt(min(airtime, 1.0))
        out[starts[at.UE_MASK] + u] = 1


@inline
def expected_ues(state: State, clock: np.ndarray) -> float:
    """Return the number of UEs expected in the coming hour.

    That is the history's mean for this hour of the week or, without a history, the last hour's
    number.
    """
    population, weeks = state.population, state.rules.history_weeks
    if not (state.rules.listed or len(population.recorded)):  # every week has the same
        return population.ues[clock[s.HOUR] % WEEK]
    if state.rules.listed or not weeks:
        return clock[s.UES]
    hour = clock[s.MONDAY] + clock[s.FIRST_HOUR] + (clock[s.HOUR] - clock[s.FIRST_HOUR]) % WEEK
    total = 0
    for back in range(1, weeks + 1):
        total += ue_count(population, clock[s.HISTORY_SEED], hour - back * WEEK)
    return total / weeks


@kernel
def observe(state: State, m: int, out: np.ndarray) -> None:
    """Write sub-environment `m`'s flat observation into `out`."""
    topologies, subenvs, starts = state.topologies, state.subenvs, state.starts
    clock = subenvs.clock[m]
    w, sites = clock[s.TOPOLOGY], topologies.donor.shape[1]
    if state.rules.ahead:
        reports = subenvs.reports[m]
        for i in range(len(out)):
            out[i] = reports[i]
        out[starts[at.EXPECTED_UES]] = expected_ues(state, clock) / (subenvs.gain.shape[1] - sites)
    else:
        for i in range(len(out)):
            out[i] = 0
        observe_receivers(state, m, out)
    for site in range(topologies.size[w, s.SITES]):
        out[starts[at.SITE_MASK] + site] = 1
        out[starts[at.DONOR] + site] = topologies.donor[w, site]
    net, awake_w = network(state, m), 1e-300
    for r in range(topologies.size[w, s.RADIOS]):
        out[starts[at.RADIO_MASK] + r] = subenvs.working[m, r]
        out[starts[at.RADIO_SITE] + r * sites + topologies.site[w, r]] = 1
        out[starts[at.POWER] + r] = _normalised_power(
            subenvs.power_w[m, r], topologies.levels_w[w, r, -1]
        )
        awake_w += idling_w(net, r)
    all_woken_wh = state.rules.wake_cost_wh * topologies.size[w, s.RADIOS]
    out[starts[at.WAKE_COST]] = all_woken_wh / (all_woken_wh + awake_w)
    for i, period in enumerate((DAY, WEEK)):
        angle = 2 * np.pi * (clock[s.HOUR] % period) / period
        out[starts[at.TIME] + 2 * i] = 0.5 + 0.5 * np.sin(angle)
        out[starts[at.TIME] + 2 * i + 1] = 0.5 + 0.5 * np.cos(angle)
    if state.rules.actions == s.EDIT:
        out[starts[at.EDITS_LEFT]] = 1 - clock[s.EDITS] / state.rules.max_edits
        for r in range(topologies.size[w, s.RADIOS]):
            last = _normalised_power(subenvs.committed_w[m, r], topologies.levels_w[w, r, -1])
            out[starts[at.LAST_POWER] + r] = last
            out[starts[at.AIRTIME] + r] = subenvs.preview[m, s.RADIO_AIRTIME, r]
        for v in range(sites + clock[s.UES]):
            out[starts[at.LINK_AIRTIME] + v] = subenvs.preview[m, s.LINK_AIRTIME, v]
            out[starts[at.PARENT] + v] = subenvs.preview[m, s.PARENT, v]
        for u in range(clock[s.UES]):
            out[starts[at.UNSERVED] + u] = subenvs.preview[m, s.MISSED, sites + u]


@kernel
def preview_edits(state: State, m: int, parent: np.ndarray, out: Outcome) -> None:
    """Store the airtimes, parents and missed receivers that an Edit observation shows.

    For throughput, occupancies are those at the max-min rate, so the bottleneck has 1.
    """
    preview, energy = state.subenvs.preview[m], state.rules.energy
    radios, busiest = len(out.airtime), 1e-300
    for r in range(radios):
        busiest = max(busiest, out.occupancy_per_mbps[r])
    for r in range(radios):
        share = out.occupancy[r] if energy else out.occupancy_per_mbps[r] / busiest
        preview[s.RADIO_AIRTIME, r] = min(share, 1.0)
    for v in range(state.topologies.donor.shape[1] + state.subenvs.clock[m, s.UES]):
        load = out.load[v] if energy else out.behind[v] / busiest
        preview[s.LINK_AIRTIME, v] = min(load / out.rate[v], 1.0) if out.rate[v] > 0 else 0.0
        preview[s.PARENT, v] = (parent[v] + 1) / radios
        preview[s.MISSED, v] = not (out.served[v] if energy else out.connected[v])
