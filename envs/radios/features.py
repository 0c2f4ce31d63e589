"""Compiled: the one function that turns reports and powers into the observation "radios"."""

from typing import NamedTuple

import numpy as np

from iabgym.envs.radios.columns import AT, FORECAST, GROUPS, RELATIONS, STATE, WHAT_IF, WHAT_IFS
from iabgym.envs.radios.edges import connect
from iabgym.envs.radios.links import Links
from iabgym.envs.radios.paths import Model, Powers, load_network, route_reports
from iabgym.envs.radios.what_ifs import Receiver, Routed, Tallies, forecast_of, tally
from iabgym.kernels.jit import compiled, kernel
from iabgym.reports import DAY

FADING = 0.4  # a recent report's weight, against that of one an hour newer
_LEAST_UES = 0.25  # that are allowed for in an hour in which none is expected
_LEAST_MBPS = 1e-6
_STATE, _WHAT_IFS, _GROUPS, _RELATIONS = map(len, (STATE, WHAT_IFS, GROUPS, RELATIONS))


class Weights(NamedTuple):
    """The weights that turn past reports into a forecast, in UEs of the coming hour.

    `recent` weights favour the latest hours `h`, and `usual` ones count all kept reports alike. A
    report's cell is the radio that it receives best.
    """

    recent: np.ndarray  # [h], for each report
    usual: float  # for each report
    recent_cell: np.ndarray  # [r], for all reports of the cell
    usual_cell: np.ndarray  # [r]
    mean_mbps: float  # of a UE


@compiled
def _weigh(links: Links, radios: int, ues: float) -> Weights:
    """Return the reports' `Weights`. The recent and the usual ones each add up to `ues` UEs."""
    recent, faded, kept = np.zeros(len(links.first)), 0.0, 0
    for h in range(len(recent)):
        if links.age[h] >= 0 and links.kept[h]:
            recent[h] = FADING ** float(links.age[h]) * links.reported[h] / links.kept[h]
        faded, kept = faded + recent[h] * links.kept[h], kept + links.kept[h]
    usual, cells, mbps = ues / max(kept, 1), np.zeros((2, radios)), _LEAST_MBPS
    for h in range(len(recent)):
        recent[h] = recent[h] * ues / faded if faded else usual
        for v in range(links.first[h], links.first[h] + links.kept[h]):
            mbps += links.weight[v] * links.demand[v] / kept
            if links.heard[v]:
                cells[0, links.radio[v, 0]] += links.weight[v] * recent[h]
                cells[1, links.radio[v, 0]] += links.weight[v] * usual
    return Weights(recent, usual, cells[0], cells[1], mbps)


@compiled
def _tally_all(net: Routed, weights: Weights) -> Tallies:
    """Return the what-if estimates of all reports and sites, summed by radio; see `what_ifs`."""
    model, links, choices = net.model, net.links, net.choices
    hours, sites, radios = len(links.first), len(model.donor), len(model.site)
    tallies = Tallies(
        np.zeros((radios, _WHAT_IFS, _GROUPS), np.float32),
        np.zeros((radios, radios, _RELATIONS), np.float32),
        np.empty(links.radio.shape[1]),
    )
    zero = np.float32(0)
    backhaul = zero, zero, zero, np.float32(1)
    dependants, waiting = np.zeros(sites), np.zeros(sites)  # in UEs
    for h in range(hours):
        for v in range(links.first[h], links.first[h] + links.kept[h]):
            if links.heard[v]:
                cell, usual = links.radio[v, 0], np.float32(links.weight[v] * weights.usual)
                similar = np.float32(usual * weights.recent_cell[cell] / weights.usual_cell[cell])
                shares = np.float32(links.weight[v] * weights.recent[h]), similar, usual, zero
                tally(net, tallies, Receiver(v, h, np.float64(links.demand[v]), 1.0, 1.0, shares))
                if choices.common[v] >= 0:
                    dependants[choices.common[v]] += forecast_of(shares)

    for r in range(radios):  # a site without a path stands for the UEs that it could reach
        reached = forecast_of(tallies.by_radio[r, WHAT_IF.reached_ues])
        waiting[model.site[r]] = max(waiting[model.site[r]], reached)
    for n in range(sites - 1, -1, -1):
        s = net.paths.order[n]
        ues, mbps = dependants[s], net.loads.mbps[hours, s]
        if net.paths.parent[s] < 0:
            ues, mbps = waiting[s], waiting[s] * weights.mean_mbps
        elif choices.common[s] >= 0:
            dependants[choices.common[s]] += ues
        tally(net, tallies, Receiver(s, hours, mbps, mbps / weights.mean_mbps, ues, backhaul))
    return tallies


@kernel
def _describe_radio(net: Routed, weights: Weights, r: int, out: np.ndarray) -> None:
    """Write radio `r`'s features of state, cost and backhaul path into its row `out`."""
    model, powers, paths, s = net.model, net.powers, net.paths, net.model.site[r]
    has_path = paths.length[s] < np.inf
    out[AT.present], out[AT.working] = 1, powers.working[r]
    out[AT.outage_chance] = model.failure_chance if powers.working[r] else 1 - model.return_chance
    out[AT.awake], out[AT.power] = powers.share[r] > 0, powers.share[r] ** (1 / 3)
    out[AT.donor], out[AT.half_duplex] = model.donor[s], model.half_duplex[s]
    out[AT.hops], out[AT.has_path], out[AT.exposure] = paths.hops[s], has_path, paths.exposure[s]
    out[AT.idle_wh], out[AT.wake_wh] = model.idle_wh[r], model.wake_wh
    out[AT.least_sending_wh] = model.probe_wh[r, 0]
    out[AT.most_sending_wh], out[AT.unserved_wh] = model.probe_wh[r, -1], model.unserved_wh
    out[AT.path_wh] = weights.mean_mbps * paths.length[s] if has_path else 0
    out[AT.ideal_path_wh] = weights.mean_mbps * paths.ideal[s] if paths.ideal[s] < np.inf else 0
    out[AT.ue_airtime] = weights.mean_mbps * model.quickest
    out[AT.recent_cell_ues], out[AT.usual_cell_ues] = weights.recent_cell[r], weights.usual_cell[r]
    out[AT.listening] = net.loads.mbps[-1, s] * paths.time[s]


@kernel
def _describe_hour(net: Routed, weights: Weights, h: int, ues: float, out: np.ndarray) -> None:
    """Add one hour of reports to the columns `out[r, column]` that say how busy each radio is."""
    model, links, loads, is_last = net.model, net.links, net.loads, net.links.age[h] == 0
    recent, usual = weights.recent[h] * links.kept[h] / ues, weights.usual * links.kept[h] / ues
    for r in range(len(model.site)):
        occupancy, bottleneck = loads.occupancy[h, r], loads.bottleneck[h, model.site[r]]
        out[r, AT.reports_per_radio] += links.kept[h] / len(model.site)
        out[r, AT.last_hour_ues] += is_last * links.reported[h] / len(model.site)
        out[r, AT.last_hour_occupancy] += is_last * occupancy
        out[r, AT.recent_occupancy] += recent * occupancy
        out[r, AT.usual_occupancy] += usual * occupancy
        out[r, AT.peak_occupancy] = max(out[r, AT.peak_occupancy], occupancy)
        out[r, AT.recent_overload] += recent * max(occupancy - 1, 0)
        out[r, AT.usual_overload] += usual * max(occupancy - 1, 0)
        out[r, AT.recent_path_occupancy] += recent * bottleneck
        out[r, AT.usual_path_overload] += usual * max(bottleneck - 1, 0)
    for v in range(links.first[h], links.first[h] + is_last * links.kept[h]):
        if links.heard[v]:
            cell, share = links.radio[v, 0], links.weight[v] / links.kept[h]
            out[cell, AT.last_hour_cell_ues] += share * ues
            out[cell, AT.last_hour_unserved_ues] += share * links.reported[h] * links.unserved[v]


@compiled
def describe(
    model: Model,
    links: Links,
    powers: Powers,
    hour: int,
    expected_ues: float,
    radios: np.ndarray,
    neighbours: np.ndarray,
    edges: np.ndarray,
) -> None:
    """Write the observation for the coming `hour` into the arrays of `columns.empty`."""
    count, ues = len(model.site), max(expected_ues, _LEAST_UES)
    weights, shares = _weigh(links, count, ues), np.empty(len(links.first))
    for h in range(len(shares)):
        share = (FORECAST[0] + FORECAST[1]) * weights.recent[h] + FORECAST[2] * weights.usual
        shares[h] = share * links.kept[h] / ues
    paths, choices = route_reports(model, links, powers)
    loads = load_network(model, links, paths, choices, ues, shares)
    net = Routed(model, links, powers, paths, choices, loads)
    tallies = _tally_all(net, weights)
    connect(net, tallies, neighbours, edges)
    for h in range(len(shares)):
        _describe_hour(net, weights, h, ues, radios)
    angle = 2 * np.pi * (hour % DAY) / DAY
    for r in range(count):
        _describe_radio(net, weights, r, radios[r])
        radios[r, AT.day_sin], radios[r, AT.day_cos] = np.sin(angle), np.cos(angle)
        radios[r, AT.expected_ues] = expected_ues / count
        for what_if in range(_WHAT_IFS):
            for group in range(_GROUPS):
                column = _STATE + what_if * _GROUPS + group
                radios[r, column] = tallies.by_radio[r, what_if, group]
