"""What both simulated annealers share: the moves on radios' levels, and the Metropolis rule.

Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983) proposes a random move from a solution of
cost c to one of cost c'. At the temperature T, it accepts the move with the probability

    min(1, exp(-(c' - c) / T))        (Metropolis et al., 1953).

That is the same as drawing U uniformly from (0, 1], and accepting if c' <= c - T * log(U). Drawn in
this form, the limit is known before the move is costed, so costing can stop as soon as it is
passed. Both annealers cool geometrically: with a share f of the budget spent,

    T = hot * (cold / hot) ** f.

A radio's *level* is 0 for sleep, and otherwise counts its power steps from the lowest. A `key` is
the integer from which `kernels.rng` derives random numbers, so the same key gives the same draw.

There are two loops because `search.annealing` repairs one tree after each move, while
`ahead.costs.annealing` has no tree to keep: it routes many sampled hours anew.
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
    """Return the watts that a typical awake radio draws, the unit of temperatures for energy."""
    idle_w, busy_w = idling_w(net, ...), sending_w(net, ..., full_w)
    unit_w = np.median(idle_w) + _TYPICAL_AIRTIME * np.median(busy_w)
    return float(unit_w or (idle_w + busy_w).max() or 1.0)


@inline
def acceptance_limit(cost: float, temperature: float, key: int) -> float:
    """Return the highest cost at which the Metropolis rule accepts a move away from `cost`."""
    return cost - temperature * np.log(1 - uniform(key, 0))


@inline
def random_radio(level: np.ndarray, radios: int, awake: bool, key: int) -> int:
    """Return a random radio, among the first `radios`, that is awake or asleep as `awake` asks.

    If there is none in that state, return any of them.
    """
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
    """Return a random level from 1 to `top`, with extra weight on full power."""
    return top if uniform(key, 2) < _FULL_POWER else 1 + randint(key, 3, top)


@inline
def changed_level(level: int, top: int, kind: float, key: int) -> int:
    """Return a radio's new level after an annealing move, whose type the random `kind` selects.

    `kind` is from 0 to 1, and is compared with `STEP`, `JUMP` and `SWAP`. A step moves the radio by
    one level, and a jump to a random one up to `top`. Sleep and a swap give 0. A move that only
    wakes another radio leaves the level as it is.
    """
    if kind < STEP:
        up = level <= 1 or (level < top and uniform(key, 9) < 0.5)
        return min(level + 1, top) if up else level - 1
    if kind < JUMP:
        new = random_level(top, key)
        return new if new != level else 1 + randint(key, 9, top)
    return 0 if kind < SWAP else level
