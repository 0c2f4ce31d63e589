"""What overload and outages cost in the fluid model, beyond the UEs that are out of reach.

In each hour, the sources' traffic on its cheapest paths gives every radio an occupancy. The router
would move traffic off a radio that is too full, and so would it off one that fails. Both are
estimated by how much of that traffic fits its second radio, and the path to that radio's site.

- **Overload.** The occupancy that is left above 1 varies with the UEs that happen to come, which a
  quadratic stand-in for the normal loss function allows for. If it is the share `e` of the radio's
  occupancy, the share `e * (m + (1 - m) * e)` of its traffic is dropped. Here `m` is below 1,
  because the router drops the slowest UEs first.
- **Outages.** Traffic that does not fit its second radio is *stranded* if the first fails, or if
  its backhaul link is cut. Each such contingency is weighted by its probability.
"""

import numpy as np

from iabgym.baselines.ahead.costs import fluid as f
from iabgym.baselines.ahead.costs.fluid import NO_LINK, Fluid
from iabgym.baselines.ahead.costs.fluid_paths import find_second_parents
from iabgym.kernels.jit import inline, kernel

_ZERO, _ONE = np.float32(0), np.float32(1)
# These are estimates, which were checked by the cost of whole weeks in validation cities.
_ROOM = 1.3  # times a second radio's free airtime, as there may be a third
_SLOWEST = np.float32(0.4)  # the `m` above
_SIGMAS = 2.0  # the width of the stand-in for the loss function, in standard deviations
_STRANDED = np.float32(0.6)  # the share of stranded traffic that is lost
_DETOUR = 0.5  # times a radio's price, for the airtime that has to go elsewhere
_TRACE = 1e-9  # of a sum: no more than the rounding error of the UEs that have left it


@inline
def _add(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    """Add `factor` times `values[h]` to `total[h]`."""
    for h in range(len(total)):
        total[h] += np.float32(factor) * values[h]


@inline
def _fill(values: np.ndarray, value: float) -> None:
    for h in range(len(values)):
        values[h] = value


@inline
def _mean(values: np.ndarray) -> float:
    """Return the mean of `values[h]`, which it overwrites with pairwise sums for speed."""
    count = len(values)
    while count > 1:
        half = count // 2
        _add(values[:half], 1.0, values[count - half : count])
        count -= half
    return float(values[0] / len(values))


@inline
def _load_access(fluid: Fluid, r: int, serving: np.ndarray) -> None:
    """Sum up the UEs of radio `r` in each hour, and list their second radios among `serving`."""
    loads, traffic, count = fluid.loads, fluid.traffic, 0
    for k in range(3):
        _fill(loads.access[r, k], 0.0)
    for s in range(len(loads.ues)):
        for k in range(3 if traffic.by_source[r, s, f.MBPS] > _TRACE else 0):
            _add(loads.access[r, k], traffic.by_source[r, s, k], loads.ues[s])
    for second in serving:
        loads.seconds[r, count] = second
        count += traffic.by_second[r, second, f.AIRTIME] > _TRACE
    loads.seconds[r, count] = -1


@kernel
def _load_radios(fluid: Fluid) -> int:
    """Fill in the traffic of each radio that serves, list those radios, and return their number."""
    loads, traffic, count = fluid.loads, fluid.traffic, 0
    for s in range(len(loads.site_mbps)):
        _fill(loads.site_mbps[s], 0.0)
    for r in range(len(loads.cost_wh)):
        loads.cost_wh[r] = 0.0
        loads.serving[count], count = r, count + fluid.trial.serves[r]
    for r in loads.serving[:count]:
        if traffic.changed[r]:
            traffic.changed[r] = False
            _load_access(fluid, r, loads.serving[:count])
        for k in range(3):
            total, access = loads.total[r, k], loads.access[r, k]
            for h in range(len(total)):
                total[h] = access[h]
        _add(loads.site_mbps[fluid.net.site[r]], 1.0, loads.access[r, f.MBPS])
        _fill(loads.relief[r], 0.0)
        _fill(loads.stranded[r], 0.0)
    return count


@kernel
def _load_backhaul(fluid: Fluid) -> int:
    """Add the sites' traffic to their paths, find the room left there, and count those sites."""
    net, loads, trial, count = fluid.net, fluid.loads, fluid.trial, 0
    while trial.order[count] >= 0:
        count += 1
    for i in range(count - 1, -1, -1):
        s = trial.order[i]
        r, mbps = trial.parent[s], loads.site_mbps[s]
        if r < 0:
            continue
        time = trial.time[s]
        _add(loads.site_mbps[net.site[r]], 1.0, mbps)
        _add(loads.total[r, f.MBPS], 1.0, mbps)
        _add(loads.total[r, f.AIRTIME], time, mbps)
        _add(loads.total[r, f.SQUARES], fluid.typical_mbps * time * time, mbps)
        for k in range(net.limits.shape[1]):
            if net.limits[s, k] >= 0 and trial.serves[net.limits[s, k]]:
                _add(loads.total[net.limits[s, k], f.AIRTIME], time, mbps)
    for s in trial.order[:count]:
        r, room = trial.parent[s], loads.room_mbps[s]
        if r < 0:
            _fill(room, float(NO_LINK))
            continue
        above, occupancy = loads.room_mbps[net.site[r]], loads.total[r, f.AIRTIME]
        rate = _ONE / trial.time[s]
        for h in range(len(room)):
            room[h] = min(above[h], max(_ONE - occupancy[h], _ZERO) * rate)
    return count


@inline
def _offload(
    fluid: Fluid,
    r: int,
    second: int,
    amount: np.ndarray,
    mbps: float,
    time: float,
    second_time: float,
    chance: float,
) -> None:
    """Add to the relief of radio `r` what `second` can take over, and strand the rest by `chance`.

    The traffic is `mbps * amount[h]`, and each Mbps takes these airtimes at the two radios.
    """
    loads = fluid.loads
    occupancy, room = loads.total[second, f.AIRTIME], loads.room_mbps[fluid.net.site[second]]
    relief, stranded, rate = (
        loads.relief[r],
        loads.stranded[r],
        np.float32(_ROOM / second_time),
    )
    for h in range(len(amount)):
        traffic = np.float32(mbps) * amount[h]
        fits = min(min(traffic, room[h]), max(_ONE - occupancy[h], _ZERO) * rate)
        relief[h] += np.float32(time) * fits
        stranded[h] += np.float32(chance) * (traffic - fits)


@kernel
def _offload_all(fluid: Fluid, radios: int, sites: int) -> None:
    """Fill in each radio's relief and stranded traffic, from its UEs and the sites it feeds."""
    loads, traffic, trial = fluid.loads, fluid.traffic, fluid.trial
    for r in loads.serving[:radios]:
        airtime, whole = loads.access[r, f.AIRTIME], traffic.mean[r, f.PEAK_AIRTIME]
        for second in loads.seconds[r]:
            if second < 0:
                break
            sums = traffic.by_second[r, second]
            mbps, chance = sums[f.MBPS], 1 - fluid.works[r]
            time, second_time = sums[f.AIRTIME] / mbps, sums[f.SECOND_AIRTIME] / mbps
            _offload(fluid, r, second, airtime, mbps / whole, time, second_time, chance)
    find_second_parents(fluid, loads.serving[:radios])
    for s in trial.order[:sites]:
        r, traffic_mbps = trial.parent[s], loads.site_mbps[s]
        if r < 0:
            continue
        second, chance = fluid.paths.second[s], 1 - fluid.works[r] + fluid.link_failure
        if second < 0:
            _add(loads.stranded[r], chance, traffic_mbps)
        else:
            time, second_time = trial.time[s], fluid.paths.second_time[s]
            _offload(fluid, r, second, traffic_mbps, 1.0, time, second_time, chance)


@kernel
def overload_cost(fluid: Fluid) -> float:
    """Return the Wh of overload and stranded traffic at the trial's powers.

    Each radio's part is left in `fluid.loads.cost_wh`.
    """
    radios = _load_radios(fluid)
    _offload_all(fluid, radios, _load_backhaul(fluid))
    loads, total_wh = fluid.loads, 0.0
    lost_wh = np.float32(fluid.unserved_wh / fluid.typical_mbps)
    sigmas, tiny = np.float32(_SIGMAS * fluid.randomness), np.float32(_TRACE)
    for r in loads.serving[:radios]:
        mbps, occupancy = loads.total[r, f.MBPS], loads.total[r, f.AIRTIME]
        squares, relief, cost_wh = loads.total[r, f.SQUARES], loads.relief[r], loads.stranded[r]
        detour_wh = np.float32(_DETOUR * fluid.trial.price[r])
        for h in range(len(cost_wh)):
            over, width = occupancy[h] - _ONE, sigmas * np.sqrt(max(squares[h], _ZERO)) + tiny
            left = over - relief[h]
            near = max(width - abs(left), _ZERO)
            excess = max(left, _ZERO) + near * near / (np.float32(4) * width)
            share = min(excess / (occupancy[h] + tiny), _ONE)
            dropped = mbps[h] * share * (_SLOWEST + (_ONE - _SLOWEST) * share)
            cost_wh[h] = lost_wh * (dropped + _STRANDED * cost_wh[h]) + detour_wh * max(over, _ZERO)
        loads.cost_wh[r] = _mean(cost_wh)
        total_wh += loads.cost_wh[r]
    return total_wh
