"""Simulated annealing over radios' levels, on the expected cost of an hour.

Over the levels `x`, it minimises

    expected_cost(x)  +  sum of works[r] * awake_wh[r] over the radios r that x asks to be awake,

where `works[r]` is the probability that the radio is in service. A radio that is out draws nothing,
so asking for it costs only if it is back.

The sampled hours stay the same for the whole search, which makes it a sample-average approximation
(Kleywegt, Shapiro and Homem-de-Mello, 2002). `metropolis` gives the moves, the rule that accepts
them, and the cooling, for which the share of the budget that is spent is the greatest of its moves,
work and seconds. Costing a move stops once it looks to pass the Metropolis limit. Refused plans are
remembered by a hash, and are costed again only when the limit is clearly higher. In a very large
network, each chunk of moves is made in one part of it; see `fluid_parts`.
"""

from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines import metropolis as m
from iabgym.baselines.ahead.costs.fluid import Fluid
from iabgym.baselines.ahead.costs.fluid_cost import cost_afresh, cost_of_change
from iabgym.baselines.ahead.costs.fluid_moves import propose_nearby
from iabgym.baselines.ahead.costs.fluid_parts import Part, cut_out, is_searched_in_parts, next_core
from iabgym.baselines.ahead.costs.routed_cost import Hours, expected_cost
from iabgym.baselines.ahead.forecasts.outages import EVEN
from iabgym.kernels.jit import compiled, inline
from iabgym.kernels.rng import mix, uniform
from iabgym.plumbing.clock import now

_HOT, _COLD = 0.15, 0.015  # the first and last temperatures, in `cost_unit_w`
_REMEMBERED = 4_096  # refused plans
_MOVES_PER_CHUNK, _MOST_PER_CHUNK = 8, 64  # between two looks at the clock
_FEWEST_PER_PART, _MOST_PER_PART = 300, 700  # moves; fewer do not repay cutting a part out
_CHUNKS_LEFT = 4  # a chunk is shortened until this many would fit into the time that is left

Sampled = Hours | Fluid  # hours, as either cost model holds them


class Budget(NamedTuple):
    """The moves, nominal work and seconds for a search, which ends when any of them is spent."""

    moves: float = np.inf
    work_s: float = np.inf  # see `routed_cost`
    seconds: float = np.inf


class _Chain(NamedTuple):
    """The state of one annealing run, which lasts from one call of `_advance` to the next."""

    levels_w: np.ndarray  # [r, level]
    awake_wh: np.ndarray  # [r]: what being awake costs, before it sends
    level: np.ndarray  # [r], the current solution
    excess: np.ndarray  # [h], there
    risk_wh: np.ndarray  # [k], there
    best_level: np.ndarray
    cost_wh: np.ndarray  # [(current, best)]
    trial: np.ndarray
    power_w: np.ndarray
    refused: np.ndarray  # [slot]: the hash of a plan
    refused_at: np.ndarray  # [slot]: the limit that it passed


def _expected_wh(hours: Sampled, awake_wh: np.ndarray) -> np.ndarray:
    """Return the cost `[r]` of asking for each radio to be awake, given that it may be out."""
    # A radio that cannot return is charged in full, or the search would ask for it at random.
    may_work = hours.works > (0 if isinstance(hours, Hours) else EVEN)
    return np.asarray(awake_wh * np.where(may_work, hours.works, 1))


def _new_chain(
    hours: Sampled, levels_w: np.ndarray, awake_wh: np.ndarray, start: np.ndarray
) -> _Chain:
    """Return a chain at the levels `start[r]`, whose cost is not yet known."""
    routed = hours if isinstance(hours, Hours) else None
    return _Chain(
        levels_w=np.array(levels_w, float),
        awake_wh=np.array(awake_wh, float),
        level=np.array(start, np.int64),
        excess=np.zeros(len(routed.bound) if routed else 0),
        risk_wh=np.zeros(len(routed.risk_wh) if routed else 0),
        best_level=np.array(start, np.int64),
        cost_wh=np.full(2, np.inf),
        trial=np.zeros(len(start), np.int64),
        power_w=np.zeros(len(start)),
        refused=np.full(_REMEMBERED, -1, np.int64),
        refused_at=np.zeros(_REMEMBERED),
    )


def plan_costs_wh(
    hours: Sampled,
    levels_w: np.ndarray,
    awake_wh: np.ndarray,
    plans: Any,
    margin_wh: float = np.inf,
    best_wh: float = np.inf,
) -> np.ndarray:
    """Return the cost that `anneal` minimises for each of the levels `plans[plan, r]`.

    A plan that looks to cost `margin_wh` more than an earlier one, or than `best_wh`, is given up.
    Its cost is then infinity.
    """
    costs_wh = np.full(len(plans), np.inf)
    for p, level in enumerate(plans):
        chain = _new_chain(hours, levels_w, _expected_wh(hours, awake_wh), level)
        chain.cost_wh[0] = min(costs_wh.min(), best_wh) + margin_wh
        _advance(*_either(hours), chain, 0, 0, 1, 0.0)
        costs_wh[p] = chain.cost_wh[1]
    return costs_wh


def anneal(
    hours: Sampled,
    levels_w: np.ndarray,
    awake_wh: np.ndarray,
    start: np.ndarray,
    seed: int,
    budget: Budget,
    relative_temperature: float = 1.0,
) -> tuple[np.ndarray, float]:
    """Search for the cheapest levels, cooling as the budget runs out.

    Args:
        hours: The sampled hours, and the chances of outages in them.
        levels_w: `[r, level]`, the watts at each level. Level 0 is sleep.
        awake_wh: `[r]`, what being awake costs before anything is sent.
        start: `[r]`, the first levels.
        seed: Decides the moves.
        budget: When to stop.
        relative_temperature: Below 1, the search stays nearer to its start.

    Returns:
        The best levels `[r]` that it found, and their cost in Wh.
    """
    began, worked_s = now(), _work_s(hours)
    chain = _new_chain(hours, levels_w, _expected_wh(hours, awake_wh), start)
    done, spent, unit_wh = 0, 0.0, m.cost_unit_w(hours.net, levels_w[:, -1])
    chunk, most, visits = _MOVES_PER_CHUNK, _MOVES_PER_CHUNK, np.zeros(len(hours.net.donor), int)
    if isinstance(hours, Fluid):
        most = _MOST_PER_PART if is_searched_in_parts(hours) else _MOST_PER_CHUNK
    while spent < 1:
        temperature = relative_temperature * unit_wh * _HOT * (_COLD / _HOT) ** spent
        last = int(min(done + chunk, budget.moves))
        if isinstance(hours, Fluid) and last - done >= _FEWEST_PER_PART:
            rng = np.random.default_rng([seed, done])
            part = cut_out(hours, next_core(hours, visits, rng))
            _advance_part(hours, part, chain, int(rng.integers(2**62)), last - done, temperature)
        else:
            _advance(*_either(hours), chain, seed, done, last, temperature)
        used = last, _work_s(hours) - worked_s, now() - began
        done, spent = last, max(part / whole for part, whole in zip(used, budget, strict=True))
        in_time = done * (budget.seconds - used[2]) / max(used[2], 1e-9) / _CHUNKS_LEFT
        chunk = int(max(min(in_time, most), 1))
    return chain.best_level, float(chain.cost_wh[1])


def _advance_part(
    whole: Fluid, part: Part, chain: _Chain, seed: int, moves: int, temperature: float
) -> None:
    """Make the moves in a part of the network, and move the chain to where they end."""
    fluid, radios = part
    own = _new_chain(fluid, chain.levels_w[radios], chain.awake_wh[radios], chain.level[radios])
    _advance(None, fluid, own, seed, 0, moves, temperature)
    chain.level[radios], chain.cost_wh[0] = own.level, np.inf
    _advance(None, whole, chain, seed, 0, 1, 0.0)


def _work_s(hours: Sampled) -> float:
    """Return the nominal work so far. The fluid model counts none, as its moves cost alike."""
    return float(hours.work_s[0]) if isinstance(hours, Hours) else 0.0


def _either(hours: Sampled) -> tuple[Hours | None, Fluid | None]:
    """Return the model as two arguments, so that numba compiles only the code of its kind."""
    return (hours, None) if isinstance(hours, Hours) else (None, hours)


@inline
def _propose(chain: _Chain, key: int) -> None:
    """Make a random move in `chain.trial`, which must hold the current levels."""
    trial, radios, top = chain.trial, len(chain.trial), chain.levels_w.shape[1] - 1
    for _ in range(m.MOST_CHANGES):
        key = mix(key, 1)
        kind, r = uniform(key, 7), m.random_radio(chain.level, radios, True, mix(key, 8))
        trial[r] = m.changed_level(trial[r], top, kind, key)
        if kind >= m.SLEEP:
            trial[m.random_radio(chain.level, radios, False, mix(key, 6))] = m.random_level(
                top, key
            )
        if uniform(key, 10) >= m.ONE_MORE:
            break


@compiled
def _advance(
    hours: Hours | None,
    fluid: Fluid | None,
    chain: _Chain,
    seed: int,
    first: int,
    last: int,
    temperature: float,
) -> None:
    """Make the moves `first` to `last`. Move 0 only finds the cost of the present levels."""
    radios = len(chain.level)
    for move in range(first, last):
        key = mix(seed, move)
        for r in range(radios):
            chain.trial[r] = chain.level[r]
        if hours is not None and move:
            _propose(chain, key)
        if fluid is not None and move:
            propose_nearby(fluid, chain.trial, chain.levels_w.shape[1] - 1, key)
        limit = m.acceptance_limit(chain.cost_wh[0], temperature, key)
        cost_wh, mark, changed = 0.0, 0, move == 0
        for r in range(radios):
            chain.power_w[r] = chain.levels_w[r, chain.trial[r]]
            cost_wh += chain.awake_wh[r] if chain.trial[r] else 0.0
            mark = mix(mark, chain.trial[r])
            changed |= chain.trial[r] != chain.level[r]
        slot = mark % _REMEMBERED
        known_to_fail = chain.refused[slot] == mark and chain.refused_at[slot] >= limit
        if not changed or cost_wh > limit or known_to_fail:
            continue
        power_w, room_wh = chain.power_w, limit - cost_wh
        if hours is not None:
            cost_wh += expected_cost(hours, power_w, room_wh, chain.excess, chain.risk_wh)
        if fluid is not None:
            if chain.cost_wh[1] < np.inf:
                added_wh = cost_of_change(fluid, power_w, room_wh)
            else:
                added_wh = cost_afresh(fluid, power_w)
            # Whatever the model has accepted, rounding must not refuse.
            cost_wh = min(cost_wh + added_wh, limit) if added_wh <= room_wh else np.inf
        if cost_wh > limit:
            chain.refused[slot], chain.refused_at[slot] = mark, limit + temperature
            continue
        is_best = cost_wh < chain.cost_wh[1]
        chain.cost_wh[0], chain.cost_wh[1] = cost_wh, min(cost_wh, chain.cost_wh[1])
        for r in range(radios):
            chain.level[r] = chain.trial[r]
            if is_best:
                chain.best_level[r] = chain.trial[r]
        if hours is not None:
            _note_parts(hours, chain, cost_wh)


@inline
def _note_parts(hours: Hours, chain: _Chain, cost_wh: float) -> None:
    """Keep the parts of the accepted plan's cost, as guesses for those of the next moves."""
    for h in range(len(chain.excess)):
        chain.excess[h] = hours.excess[h]
    for k in range(len(chain.risk_wh)):
        chain.risk_wh[k] = hours.risk_wh[k]
    for r in range(len(chain.level)):  # at best, a radio that returns does away with all the cost
        if hours.works[r] <= EVEN and not chain.level[r]:
            chain.risk_wh[r] = -hours.works[r] * cost_wh
