"""Probing the radios' ranges of levels, which tightens the flow bound without branching.

Suppose that some plan beats a target rate. If the flow bound is at most the target with a radio
held at one end of its range, that plan has the radio elsewhere, so the range shrinks. A narrower
range means less signal or more certain interference, which lets other ranges shrink in turn. If the
bound over all that is left falls to the target, no such plan exists, and the target is a bound.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.milp.flow_bound import Flows, set_ranges, tighten
from iabgym.instance import Instance
from iabgym.plan import watts_at
from iabgym.plumbing.clock import now

_PROBE_STEPS = np.geomspace(0.5, 0.01, 60)  # from the prices of the ranges that are left
_FIRST_STRIDE = 0.01  # of the bound, down to the first target. Each success doubles it
_PRECISION = 0.002  # relative, at which the search for the lowest target ends


class _Ranges(NamedTuple):
    """Each radio's lowest and highest level, and good prices for the flow bound over them."""

    least: np.ndarray  # [r], a level
    most: np.ndarray
    price: np.ndarray


def probed_bound(
    instance: Instance, flows: Flows, price: np.ndarray, bound: float, enough: float, seconds: float
) -> float:
    """Return an upper bound in Mbps on the max-min rate of plans on the power steps, by probing.

    Args:
        instance: The network.
        flows: Its links, which serve as scratch space.
        price: Good prices for the whole ranges.
        bound: A bound in Mbps that is known already. The result is no higher.
        enough: The rate in Mbps below which no target is tried.
        seconds: The time allowed.
    """
    deadline, (radios, levels) = now() + seconds, instance.levels_w.shape
    ranges = _Ranges(np.zeros(radios, int), np.full(radios, levels - 1), price.astype(float))
    failed, stride = enough, _FIRST_STRIDE
    while bound - failed > _PRECISION * bound and now() < deadline:
        target = max(bound * (1 - stride), (bound + failed) / 2)
        left = _shrunk(instance, flows, ranges, target, deadline)
        if left is None:
            bound, stride = target, 2 * stride
        else:  # all later targets are higher, so the levels that were ruled out stay so
            failed, ranges = target, left
    return bound


def _shrunk(
    instance: Instance, flows: Flows, ranges: _Ranges, target: float, deadline: float
) -> _Ranges | None:
    """Narrow the radios' ranges of levels by probing, keeping every plan that beats `target` Mbps.

    It passes over the radios until no range shrinks, or until the deadline. The result is None if
    it proves that no plan within `ranges` beats the target.
    """
    least, most, price = (array.copy() for array in ranges)

    def is_ruled_out(low: np.ndarray, high: np.ndarray, prices: np.ndarray) -> bool:
        set_ranges(instance.arrays, flows, watts_at(instance, low), watts_at(instance, high))
        return tighten(instance.arrays, flows, prices, _PROBE_STEPS, target) <= target

    shrinking = True
    while shrinking:
        shrinking = False
        for r in range(len(least)):
            for end, inward in ((least, 1), (most, -1)):
                while least[r] < most[r] and now() < deadline:
                    low, high = least.copy(), most.copy()
                    low[r] = high[r] = end[r]
                    if not is_ruled_out(low, high, price.copy()):
                        break
                    end[r] += inward
                    shrinking = True
                    if is_ruled_out(least, most, price):
                        return None
    return _Ranges(least, most, price)
