"""What both simulated annealers share: the moves on radios' levels, and the Metropolis rule.

There are two loops because `search.annealing` repairs one tree after each move, while
`ahead.sample_annealing` has no tree to keep: it routes many sampled hours anew.
"""

import numpy as np

from iabgym.kernels.jit import inline
from iabgym.kernels.network import Network
from iabgym.kernels.physics import idling_w, sending_w
from iabgym.kernels.rng import randint, uniform

# A change's kind is a number from 0 to 1. These are the upper ends of a step of one level, a jump
# to any level, sleep, and a swap for a radio that wakes. The rest wake a radio.
STEP, JUMP, SLEEP, SWAP = 0.30, 0.42, 0.55, 0.88
MOST_CHANGES, ONE_MORE = 3, 0.4  # in a move, and the probability of a further one
_FULL_POWER = 0.5  # the probability that a new level is the top one
_TYPICAL_AIRTIME = 0.1


def cost_unit_w(net: Network, full_w: np.ndarray) -> float:
    """What a typical awake radio draws. Temperatures are in this unit."""
    idle_w, busy_w = idling_w(net, ...), sending_w(net, ..., full_w)
    unit_w = np.median(idle_w) + _TYPICAL_AIRTIME * np.median(busy_w)
    return float(unit_w or (idle_w + busy_w).max() or 1.0)


@inline
def acceptance_limit(cost: float, temperature: float, key: int) -> float:
    """The Metropolis rule, drawn before the move is costed, so that costing can stop early."""
    return cost - temperature * np.log(1 - uniform(key, 0))


@inline
def random_radio(level: np.ndarray, radios: int, awake: bool, key: int) -> int:
    """One of the first `radios` that is awake, or asleep; any if there is none such."""
    count = 0
    for r in range(radios):
        count += (level[r] > 0) == awake
    left = randint(key, 0, count)
    for r in range(radios if count else 0):
        left -= (level[r] > 0) == awake
        if left < 0:
            return r
    return randint(key, 0, radios)


@inline
def random_level(top: int, key: int) -> int:
    return top if uniform(key, 2) < _FULL_POWER else 1 + randint(key, 3, top)


@inline
def changed_level(level: int, top: int, kind: float, key: int) -> int:
    """Of the awake radio that a change of this kind picks."""
    if kind < STEP:
        up = level <= 1 or (level < top and uniform(key, 9) < 0.5)
        return min(level + 1, top) if up else level - 1
    if kind < JUMP:
        new = random_level(top, key)
        return new if new != level else 1 + randint(key, 9, top)
    return 0 if kind < SWAP else level
