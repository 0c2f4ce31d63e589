"""Compiled: the *what-ifs*, which estimate the effect of one radio's sleep, waking or power.

Each what-if is a first-order estimate: the receiver takes its cheapest parent after the change, and
all other paths stay as they are. A site counts as a receiver that asks for the load behind it.
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.envs.radios.columns import FORECAST, PROBES_DB, RELATION, WHAT_IF
from iabgym.envs.radios.links import Links
from iabgym.envs.radios.paths import (
    NO_LINK,
    Choices,
    Loads,
    Model,
    Paths,
    Powers,
    common_site,
    exposure_of,
    may_serve,
    noise_besides,
    side_of,
    time_at,
)
from iabgym.kernels.jit import inline, kernel, signed

_PROBES = (10 ** (np.array(PROBES_DB) / 10)).astype(np.float32)
_FELT = 0.1  # the share of a link's noise and interference from which an interferer counts
_CANDIDATES = 10  # the strongest links of a UE with two parents, on which a sleeping radio counts
_RELIEVED_UES = 5.0  # that a whole frame of relief is worth, when sleeping radios are compared


class Routed(NamedTuple):
    """A network with its reports, routed at the present powers."""

    model: Model
    links: Links
    powers: Powers
    paths: Paths
    choices: Choices
    loads: Loads


class Tallies(NamedTuple):
    """The sums of the what-ifs, by radio `r` and by pair of radios."""

    by_radio: np.ndarray  # [r, what-if, group]
    by_pair: np.ndarray  # [r, q, relation]: what `q` could do for `r`
    worth_wh: np.ndarray  # [link], scratch: what waking the link's radio is worth to a receiver


class Receiver(NamedTuple):
    """A site or a reported UE, with the load and the weights by which its what-ifs are summed."""

    v: int
    hour: int  # its row of `Loads`
    mbps: float
    carried: float  # the UEs that this load stands for
    ues: float  # that are cut off if it is
    weights: Any  # a tuple with its weight in each group


@inline
def forecast_of(by_group: Any) -> float:
    """Return the forecast of a what-if from its sums in the four `GROUPS`.

    The three groups of UEs are mixed by the shares `FORECAST`, and the backhaul's sum is added.
    """
    ues = FORECAST[0] * by_group[0] + FORECAST[1] * by_group[1] + FORECAST[2] * by_group[2]
    return ues + by_group[3]


@inline
def _add(tallies: Tallies, who: Receiver, r: Any, what_if: int, value: float) -> None:
    sums, single = tallies.by_radio[r, what_if], np.float32(value)
    sums[0], sums[1], sums[2], sums[3] = (
        sums[0] + who.weights[0] * single,
        sums[1] + who.weights[1] * single,
        sums[2] + who.weights[2] * single,
        sums[3] + who.weights[3] * single,
    )


@inline
def _tally_parent(net: Routed, tallies: Tallies, who: Receiver, full_sinr: np.float32) -> None:
    """Tally what the receiver would lose or gain if its own parent slept or changed its power."""
    model, choices, v = net.model, net.choices, who.v
    r, second, time = choices.radio[v, 0], choices.radio[v, 1], choices.time[v, 0]
    now_wh, above = who.mbps * choices.length[v, 0], net.paths.length[model.site[r]]
    if second >= 0:
        without_wh = who.mbps * choices.length[v, 1]
        _add(tallies, who, r, WHAT_IF.spilt_airtime, who.mbps * choices.time[v, 1])
        _add(tallies, who, second, WHAT_IF.backup_ues, who.ues * (choices.options[v] == 2))
    else:
        without_wh = now_wh + who.ues * model.unserved_wh
        _add(tallies, who, r, WHAT_IF.sole_ues, who.ues)
    _add(tallies, who, r, WHAT_IF.ues, who.carried)
    _add(tallies, who, r, WHAT_IF.airtime, who.mbps * time)
    _add(tallies, who, r, WHAT_IF.asleep_wh, without_wh - now_wh)
    for probe in range(len(_PROBES)):
        length = above + model.probe_wh[r, probe] * time_at(model, full_sinr * _PROBES[probe])
        then_wh = min(who.mbps * length, without_wh) if length < np.inf else without_wh
        _add(tallies, who, r, WHAT_IF.asleep_wh + 1 + probe, then_wh - now_wh)
    sinr = full_sinr * net.powers.share[r]
    halved = min(time_at(model, sinr / 2), 2 * model.slowest)
    _add(tallies, who, r, WHAT_IF.halved_airtime, who.mbps * (halved - time))
    _add(tallies, who, r, WHAT_IF.doubled_airtime, who.mbps * (time - time_at(model, 2 * sinr)))


@inline
def _tally_candidate(
    net: Routed, tallies: Tallies, who: Receiver, q: Any, full_sinr: np.float32, time: np.float32
) -> float:
    """Tally what radio `q` could do as the receiver's new parent; return its worth in Wh.

    At full power, its link has `full_sinr` and takes `time` for each Mbps. If its site has no path,
    it is taken to get its ideal one.
    """
    model, paths, choices, loads, v = net.model, net.paths, net.choices, net.loads, who.v
    r, s, weight = choices.radio[v, 0], model.site[q], forecast_of(who.weights)
    now_wh = who.mbps * choices.length[v, 0] if r >= 0 else who.ues * model.unserved_wh
    above = paths.length[s] if paths.length[s] < np.inf else paths.ideal[s]
    saved_wh = 0.0
    for probe in range(len(_PROBES) - 1, -1, -1):
        probed = time_at(model, full_sinr * _PROBES[probe])
        if not who.mbps * (above + model.probe_wh[q, 0] * probed) < now_wh:
            break  # nor can any lower power be cheaper
        change_wh = who.mbps * (above + model.probe_wh[q, probe] * probed) - now_wh
        _add(tallies, who, q, WHAT_IF.asleep_wh + 1 + probe, min(change_wh, 0.0))
        saved_wh = max(saved_wh, -change_wh)
    ideal_wh = now_wh - who.mbps * (paths.ideal[s] + model.probe_wh[q, -1] * time)
    if ideal_wh > 0:
        _add(tallies, who, q, WHAT_IF.ideal_wh, ideal_wh)
    if r < 0:
        _add(tallies, who, q, WHAT_IF.reached_ues, who.ues)
        return saved_wh

    saved_ues, pace = 0.0, min(choices.time[v, 0] / time, 1)  # a slower link has room for fewer
    tallies.by_pair[r, q, RELATION.takes_ues] += weight * who.carried * pace
    if choices.options[v] == 1:
        tallies.by_pair[r, q, RELATION.takes_sole_ues] += weight * who.ues
    exposure = exposure_of(paths, choices, v)
    if exposure > 0:
        common = common_site(paths, choices.common[v], s)
        hedged = who.ues * (exposure - (paths.exposure[common] if common >= 0 else 0))
        _add(tallies, who, q, WHAT_IF.hedged_ues, hedged)
        saved_ues += hedged * model.failure_chance
    pressure, strain = loads.pressure[who.hour], loads.strain[who.hour]
    relief = pressure[r] * choices.time[v, 0] + strain[model.site[r]]
    relief = pace * who.mbps * (relief - pressure[q] * time - strain[s])
    if relief > 0:
        _add(tallies, who, q, WHAT_IF.relief_airtime, relief)
        saved_ues += relief * _RELIEVED_UES
    return saved_wh + saved_ues * model.unserved_wh


@kernel
def tally(net: Routed, tallies: Tallies, who: Receiver) -> None:
    """Add to `tallies` how one receiver would fare after a change of each radio that it hears."""
    model, links, powers, v = net.model, net.links, net.powers, who.v
    r, time, received = net.choices.radio[v, 0], net.choices.time[v, 0], net.choices.received[v]
    side, signal = side_of(model, v), np.float32(0)
    for i in range(links.heard[v]):
        signal += links.snr[v, i] * powers.share[r] if links.radio[v, i] == r else np.float32(0)
    noise, leader, most_wh = noise_besides(received, signal, side), -1, 0.0
    is_safe = v >= len(model.donor) and net.choices.options[v] > 1
    for i in range(links.heard[v]):
        q, snr, tallies.worth_wh[i] = links.radio[v, i], links.snr[v, i], 0.0
        share = powers.share[q]
        if share == 0 and i >= _CANDIDATES and is_safe:
            continue
        full_sinr = snr / noise_besides(received, snr * share, side)
        if q == r:
            _tally_parent(net, tallies, who, full_sinr)
            continue
        full_time = time_at(model, full_sinr) if may_serve(model, net.paths, q, v) else NO_LINK
        if r >= 0 and side * snr > _FELT * noise:
            quiet = noise_besides(received - snr * share, signal, side)
            saved = who.mbps * (time - time_at(model, signal / quiet))
            _add(tallies, who, q, WHAT_IF.interference_airtime, saved)
            drowned = min(time_at(model, signal / (quiet + side * snr)), 2 * model.slowest)
            drowned = max(min(drowned, full_time), time)  # it may move to the interferer
            _add(tallies, who, q, WHAT_IF.full_interference_airtime, who.mbps * (drowned - time))
        if full_time < NO_LINK and net.paths.ideal[model.site[q]] < np.inf:
            worth_wh = _tally_candidate(net, tallies, who, q, full_sinr, full_time)
            if share == 0 and powers.working[q]:
                tallies.worth_wh[i] = worth_wh
                if worth_wh > most_wh:
                    leader, most_wh = signed(q), worth_wh
    if leader >= 0:
        _add(tallies, who, leader, WHAT_IF.leading_wh, most_wh)
        for i in range(links.heard[v]):
            rival_wh = forecast_of(who.weights) * tallies.worth_wh[i]
            tallies.by_pair[leader, links.radio[v, i], RELATION.rivals_wh] += rival_wh
