"""Annealing over radios' levels, on the mean cost of many hours."""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.ahead.costing import Hours, mean_cost
from iabgym.kernels.chance import below, mix, uniform
from iabgym.kernels.jit import compiled, inline
from iabgym.plumbing.clock import now

_HOT, _COLD = 0.15, 0.015  # temperatures, in what a typical radio costs when idle
_REMEMBERED = 4_096  # refused plans
_MOVES_PER_CHUNK = 8  # between two looks at the clock

# The kinds of change, by their cumulative chances. The rest wake a radio.
_STEP, _JUMP, _SLEEP, _SWAP = 0.30, 0.40, 0.55, 0.85
_FULL_POWER = 0.5  # the chance that a new level is the top one
_ONE_MORE = 0.35  # the chance of a further change in the same move
_MOST_CHANGES = 3


class Budget(NamedTuple):
    """A search ends when any of these is spent."""

    moves: float = np.inf
    work_s: float = np.inf  # see `costing`
    seconds: float = np.inf


class _Walk(NamedTuple):
    levels_w: np.ndarray  # [r, level]
    awake_wh: np.ndarray  # [r]: what being awake costs, before it sends
    level: np.ndarray  # [r], where the walk stands
    excess: np.ndarray  # [h], there
    best_level: np.ndarray
    cost_wh: np.ndarray  # [(here, best)]
    trial: np.ndarray
    power_w: np.ndarray
    refused: np.ndarray  # [slot]: the hash of a plan
    refused_at: np.ndarray  # [slot]: the limit that it passed


def anneal(
    hours: Hours,
    levels_w: np.ndarray,
    awake_wh: np.ndarray,
    start: np.ndarray,
    seed: int,
    budget: Budget,
    heat: float = 1.0,
) -> tuple[np.ndarray, float]:
    """The best levels found from `start`, and their cost. It cools as the budget runs out."""
    began, worked_s, radios = now(), hours.work_s[0], len(start)
    walk = _Walk(
        levels_w=np.array(levels_w, float),
        awake_wh=np.array(awake_wh, float),
        level=np.array(start, np.int64),
        excess=np.zeros(len(hours.bound)),
        best_level=np.array(start, np.int64),
        cost_wh=np.full(2, np.inf),
        trial=np.zeros(radios, np.int64),
        power_w=np.zeros(radios),
        refused=np.full(_REMEMBERED, -1, np.int64),
        refused_at=np.zeros(_REMEMBERED),
    )
    net = hours.net
    unit_wh = max(np.median(net.idle_w - net.sleep_w + 0.1 * net.slope * levels_w[:, -1]), 1e-6)
    done, spent = 0, 0.0
    while spent < 1:
        temperature = heat * unit_wh * _HOT * (_COLD / _HOT) ** spent
        last = int(min(done + _MOVES_PER_CHUNK, budget.moves))
        _advance(hours, walk, seed, done, last, temperature)
        used = last, hours.work_s[0] - worked_s, now() - began
        done, spent = last, max(part / whole for part, whole in zip(used, budget, strict=True))
    return walk.best_level, float(walk.cost_wh[1])


@inline
def _pick(level: np.ndarray, key: int, awake: bool) -> int:
    """A random radio that is awake, or asleep; any radio if there is none such."""
    count = 0
    for r in range(len(level)):
        count += (level[r] > 0) == awake
    left = below(key, 0, count)
    for r in range(len(level)):
        if (level[r] > 0) == awake:
            if left == 0:
                return r
            left -= 1
    return below(key, 0, len(level))


@inline
def _propose(walk: _Walk, key: int) -> None:
    trial, top = walk.trial, walk.levels_w.shape[1] - 1
    for _ in range(_MOST_CHANGES):
        key = mix(key, 1)
        kind, r = uniform(key, 2), _pick(walk.level, mix(key, 3), True)
        loud = top if uniform(key, 4) < _FULL_POWER else 1 + below(key, 5, top)
        if kind < _STEP:
            up = trial[r] <= 1 or (trial[r] < top and uniform(key, 6) < 0.5)
            trial[r] = min(trial[r] + 1, top) if up else trial[r] - 1
        elif kind < _JUMP:
            trial[r] = 1 + below(key, 6, top)
        else:
            if kind < _SWAP:
                trial[r] = 0
            if kind >= _SLEEP:
                trial[_pick(walk.level, mix(key, 7), False)] = loud
        if uniform(key, 8) >= _ONE_MORE:
            break


@compiled
def _advance(
    hours: Hours, walk: _Walk, seed: int, first: int, last: int, temperature: float
) -> None:
    """Make the moves `first` to `last`. Move 0 only finds the cost of the start."""
    radios = len(walk.level)
    for move in range(first, last):
        key = mix(seed, move)
        for r in range(radios):
            walk.trial[r] = walk.level[r]
        if move:
            _propose(walk, key)
        limit = walk.cost_wh[0] - temperature * np.log(1 - uniform(key, 0))
        cost_wh, mark, changed = 0.0, 0, move == 0
        for r in range(radios):
            walk.power_w[r] = walk.levels_w[r, walk.trial[r]]
            cost_wh += walk.awake_wh[r] if walk.trial[r] else 0.0
            mark = mix(mark, walk.trial[r])
            changed |= walk.trial[r] != walk.level[r]
        slot = mark % _REMEMBERED
        known_to_fail = walk.refused[slot] == mark and walk.refused_at[slot] >= limit
        if not changed or cost_wh > limit or known_to_fail:
            continue
        cost_wh += mean_cost(hours, walk.power_w, limit - cost_wh, walk.excess)
        if cost_wh > limit:
            walk.refused[slot], walk.refused_at[slot] = mark, limit + temperature
            continue
        is_best = cost_wh < walk.cost_wh[1]
        walk.cost_wh[0], walk.cost_wh[1] = cost_wh, min(cost_wh, walk.cost_wh[1])
        for r in range(radios):
            walk.level[r] = walk.trial[r]
            if is_best:
                walk.best_level[r] = walk.trial[r]
        for h in range(len(walk.excess)):
            walk.excess[h] = hours.excess[h]
