"""The expected cost of an hour in the fluid model, updated one neighbourhood at a time.

    cost = sending on cheapest paths + unserved_wh * (UEs out of reach
           + sum over r of P(r fails) * UEs that only r reaches) + `fluid_overload`.

The *neighbourhood* of a change of powers is the UEs that would notice it. Only those are attached
anew, and all others stay as fixed load, so the work does not grow with the number of sampled UEs
elsewhere. `fluid_paths` finds the backhaul anew.

Most changes are bad. The neighbourhood is therefore visited in interleaved slices, and a change is
refused as soon as those show that it passes the limit (a sequential test).
"""

import numpy as np

from iabgym.baselines.ahead.costs import fluid as f
from iabgym.baselines.ahead.costs.fluid import NO_LINK, Attachments, Backhaul, Fluid
from iabgym.baselines.ahead.costs.fluid_overload import overload_cost
from iabgym.baselines.ahead.costs.fluid_paths import find_other_paths, find_paths
from iabgym.kernels import physics
from iabgym.kernels.jit import inline, kernel, unsigned
from iabgym.kernels.prefetch import prefetch

# A UE notices a radio with this share of its second radio's signal, or of its noise.
_NOTICED_SIGNAL, _NOTICED_NOISE = 0.5, 0.04
_SLICES, _SLICE_STEP = 16, 7  # coprime
_AHEAD = 2 * _SLICES  # the distance at which UEs are prefetched
_FEWEST_TESTED, _DOUBT = 24, 2.0  # UEs, and the standard errors by which they must show a loss
_HOPE = 3.0  # times its share of a radio's airtime: the part of its overload that a UE may end


@inline
def _attach(fluid: Fluid, u: int, into: Attachments, i: int) -> None:
    """Find the two cheapest radios of UE `u` at the trial's powers, and write them to row `i`."""
    ues, trial, sending = fluid.ues, fluid.trial, fluid.loads.serving
    received, found = 0.0, unsigned(0)
    for link in range(ues.first_link[u], ues.first_link[u + 1]):
        sending[found] = link
        found += unsigned(trial.power_w[ues.radio[link]] > 0)
    for k in range(found):
        link = unsigned(sending[k])
        received += trial.power_w[ues.radio[link]] * ues.snr[link]
    first, first_w, first_time, first_signal = -1, np.inf, 0.0, 0.0
    second, second_w, second_time, second_signal = -1, np.inf, 0.0, 0.0
    longest = min(physics.FULL / ues.traits[u, f.DEMAND], NO_LINK / 2)
    for k in range(found):
        link = unsigned(sending[k])
        r = ues.radio[link]
        signal = trial.power_w[r] * ues.snr[link]
        sinr = physics.sinr(signal, received - signal, 1.0, 1.0, fluid.side)
        time = fluid.time_by_bucket[physics.bucket_of(fluid.table, sinr)]
        offer_w = trial.above[r] + trial.price[r] * time
        if offer_w < second_w and time <= longest and trial.serves[r]:
            if offer_w < first_w:
                second, second_w, second_time = first, first_w, first_time
                second_signal = first_signal
                first, first_w, first_time, first_signal = r, offer_w, time, signal
            else:
                second, second_w, second_time, second_signal = r, offer_w, time, signal
    into.radio[i, 0], into.radio[i, 1] = first, second
    into.time[i, 0], into.time[i, 1] = first_time, second_time
    noise = _NOTICED_NOISE * (1 / fluid.side + received - first_signal)
    into.notice[i] = min(_NOTICED_SIGNAL * min(first_signal, second_signal), noise)


@inline
def _count(fluid: Fluid, u: int, sign: float) -> None:
    """Add UE `u` to the traffic of its radio, or with a `sign` of -1 take it off."""
    traffic, traits, attached = fluid.traffic, fluid.ues.traits[u], fluid.attached
    r, second, s = attached.radio[u, 0], attached.radio[u, 1], fluid.ues.source[u]
    mbps, airtime = traits[f.DEMAND], traits[f.DEMAND] * attached.time[u, 0]
    weight, mean, peak = sign * traits[f.WEIGHT], sign * traits[f.MEAN], sign * traits[f.PEAK]
    sums, by_source, by_second = (
        traffic.mean[r],
        traffic.by_source[r, s],
        traffic.by_second[r, second],
    )
    sums[f.MBPS] += mean * mbps
    sums[f.AIRTIME] += mean * airtime
    sums[f.ALONE] += mean * (second < 0)
    sums[f.PEAK_AIRTIME] += peak * airtime
    by_source[f.MBPS] += weight * mbps
    by_source[f.AIRTIME] += weight * airtime
    by_source[f.SQUARES] += weight * airtime * airtime
    by_second[f.MBPS] += peak * mbps
    by_second[f.AIRTIME] += peak * airtime
    by_second[f.SECOND_AIRTIME] += peak * mbps * attached.time[u, 1]
    traffic.changed[r] = True


@kernel
def _exchange(fluid: Fluid, count: int) -> None:
    """Swap the attachments of the first `count` touched UEs with `fluid.moved`, or swap back."""
    old, new = fluid.attached, fluid.moved
    for i in range(count):
        u, differs = fluid.touched[i], False
        old.notice[u], new.notice[i] = new.notice[i], old.notice[u]
        for k in range(2):
            differs |= (old.radio[u, k] != new.radio[i, k]) | (old.time[u, k] != new.time[i, k])
        if differs:
            _count(fluid, u, -1.0)
            for k in range(2):
                old.radio[u, k], new.radio[i, k] = new.radio[i, k], old.radio[u, k]
                old.time[u, k], new.time[i, k] = new.time[i, k], old.time[u, k]
            _count(fluid, u, 1.0)


@kernel
def _linear_cost(fluid: Fluid) -> float:
    """Return the cost without overload of the present attachments, at the trial's prices."""
    mean, trial = fluid.traffic.mean, fluid.trial
    cost_wh = fluid.unserved_wh * mean[-1, f.ALONE]
    for r in range(len(trial.price)):
        cost_wh += trial.price[r] * mean[r, f.AIRTIME] + trial.above[r] * mean[r, f.MBPS]
        cost_wh += (1 - fluid.works[r]) * fluid.unserved_wh * mean[r, f.ALONE]
    return cost_wh


@inline
def _ue_cost(fluid: Fluid, u: int, attached: Attachments, i: int) -> float:
    """Return the part of `_linear_cost` of one UE like `u`, if it is attached as in row `i`."""
    r, trial = attached.radio[i, 0], fluid.trial
    if r < 0:
        return fluid.unserved_wh
    price_w = trial.above[r] + trial.price[r] * attached.time[i, 0]
    risk_wh = (1 - fluid.works[r]) * fluid.unserved_wh * (attached.radio[i, 1] < 0)
    return fluid.ues.traits[u, f.DEMAND] * price_w + risk_wh


@inline
def _try_ue(fluid: Fluid, i: int) -> float:
    """Attach the touched UE `i` in `fluid.moved`, and return the least that this may add in Wh."""
    u, old, new = fluid.touched[i], fluid.attached, fluid.moved
    _attach(fluid, u, new, i)
    r, traits = old.radio[u, 0], fluid.ues.traits[u]
    change_wh = traits[f.MEAN] * (_ue_cost(fluid, u, new, i) - _ue_cost(fluid, u, old, u))
    if r >= 0 and fluid.overload_wh[r] > 0:
        helps = (new.radio[i, 0] != r) | (new.time[i, 0] < old.time[u, 0])
        helps |= (new.radio[i, 1] >= 0) & (
            (old.radio[u, 1] < 0) | (new.time[i, 1] < old.time[u, 1])
        )
        share = traits[f.PEAK] * traits[f.DEMAND] * old.time[u, 0]
        share /= fluid.traffic.mean[r, f.PEAK_AIRTIME] + 1e-12
        change_wh -= helps * _HOPE * share * fluid.overload_wh[r]
    return change_wh


@kernel
def _touch(fluid: Fluid) -> tuple[int, int]:
    """List the trial's neighbourhood in `fluid.touched`, with the UEs out of reach first.

    Returns:
        The number of UEs that are out of reach, and of all that are listed.
    """
    ues, old, new, touched, count = fluid.ues, fluid.backhaul, fluid.trial, fluid.touched, 0
    for r in range(len(old.power_w)):
        if old.power_w[r] == new.power_w[r] and old.serves[r] == new.serves[r]:
            continue
        watts = max(old.power_w[r], new.power_w[r])
        for link in range(ues.first_hearer[r], ues.first_hearer[r + 1]):
            touched[unsigned(count)] = u = ues.hearer[link]
            notices = watts * ues.hearer_snr[link] >= fluid.attached.notice[u]
            count += notices & (not fluid.marked[u])
            fluid.marked[u] |= notices
    missed = 0
    for i in range(count):
        fluid.marked[touched[i]] = False
        if fluid.attached.radio[touched[i], 0] < 0:
            touched[i], touched[missed], missed = touched[missed], touched[i], missed + 1
    return missed, count


@inline
def _prefetch_ues(fluid: Fluid, i: int, count: int) -> None:
    """Prefetch the UEs that follow the touched UE `i` in its slice, as few are in the cache."""
    ues, attached = fluid.ues, fluid.attached
    u = fluid.touched[min(i + 2 * _AHEAD, count - 1)]
    prefetch(ues.first_link, u)
    prefetch(ues.traits, u)
    prefetch(attached.radio, u)
    prefetch(attached.time, u)
    u = fluid.touched[min(i + _AHEAD, count - 1)]
    for link in (ues.first_link[u], ues.first_link[u + 1]):
        prefetch(ues.radio, link)
        prefetch(ues.snr, link)


@kernel
def _try_neighbourhood(fluid: Fluid, missed: int, count: int, room_wh: float) -> bool:
    """Attach the touched UEs in `fluid.moved`, unless they look to add more than `room_wh`."""
    for i in range(missed):  # they are few and may gain much, so none is left to chance
        room_wh -= _try_ue(fluid, i)
    tried, total, squares = 0, 0.0, 0.0
    for part in range(_SLICES):
        for i in range(missed + part * _SLICE_STEP % _SLICES, count, _SLICES):
            _prefetch_ues(fluid, i, count)
            change_wh = _try_ue(fluid, i)
            tried, total, squares = tried + 1, total + change_wh, squares + change_wh**2
        left = count - missed - tried
        if tried >= _FEWEST_TESTED and left:
            variance = max(squares / tried - (total / tried) ** 2, 0.0)
            doubt = _DOUBT * np.sqrt(variance * (left + left * left / tried))
            if total + left * total / tried - doubt > room_wh:
                return False
    return total <= room_wh


@kernel
def _accept(fluid: Fluid) -> None:
    """Make the trial's powers, paths and overload the present ones."""
    find_other_paths(fluid)
    old: Backhaul = fluid.backhaul
    for r in range(len(old.power_w)):
        old.power_w[r], old.serves[r] = fluid.trial.power_w[r], fluid.trial.serves[r]
        fluid.overload_wh[r] = fluid.loads.cost_wh[r]
    for s in range(len(old.parent)):
        old.distance[s], old.parent[s] = fluid.trial.distance[s], fluid.trial.parent[s]
    for i in range(len(old.order)):
        old.order[i] = fluid.trial.order[i]


@kernel
def cost_afresh(fluid: Fluid, power_w: np.ndarray) -> float:
    """Attach every UE at the powers `power_w[r]`, accept those, and return their cost in Wh."""
    find_paths(fluid, power_w)
    for u in range(len(fluid.marked)):
        fluid.touched[u] = u
        _attach(fluid, u, fluid.moved, u)
    _exchange(fluid, len(fluid.marked))
    cost_wh = _linear_cost(fluid) + overload_cost(fluid)
    _accept(fluid)
    return cost_wh


@kernel
def cost_of_change(fluid: Fluid, power_w: np.ndarray, limit: float) -> float:
    """Accept the powers `power_w[r]` and return their cost in Wh, unless that passes `limit`.

    If it does, or looks to, the model keeps its last powers and the answer is infinity.
    """
    find_paths(fluid, power_w)
    old, new = fluid.backhaul, fluid.trial
    room_wh = limit - _linear_cost(fluid)
    for r in range(len(power_w)):
        room_wh -= fluid.overload_wh[r]
    for s in old.order:  # a site with a better path may end the overload of its parent
        if s < 0:
            break
        if old.parent[s] >= 0 and new.distance[s] < old.distance[s]:
            room_wh += fluid.overload_wh[old.parent[s]]
    missed, count = _touch(fluid)
    if not _try_neighbourhood(fluid, missed, count, room_wh):
        return np.inf
    _exchange(fluid, count)
    cost_wh = _linear_cost(fluid) + overload_cost(fluid)
    if cost_wh > limit:
        _exchange(fluid, count)
        return np.inf
    _accept(fluid)
    return cost_wh
