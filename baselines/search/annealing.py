"""Annealing over the levels of a field's free radios.

A move changes a few radios' levels and mends the tree, and is kept by the Metropolis rule. A walk
may pass through plans that miss UEs or overload radios, at fines that grow while it stays there.
"""

from typing import NamedTuple

import numpy as np

from iabgym.baselines.search import mending as m
from iabgym.baselines.search.field import Field, Stand, copy_stand, new_stand
from iabgym.baselines.search.mending import Tools
from iabgym.baselines.search.moves import propose
from iabgym.kernels.chance import mix, uniform
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.network import FULL


class _Scales(NamedTuple):
    """In the field's units for energy, and in the log of airtime for throughput."""

    hot: float
    cold: float
    hope: float  # the most that mending the tree is expected to save
    near: float  # to the lowest cost so far: worth a polish now and then
    least_fine: float


_ENERGY = _Scales(hot=0.2, cold=0.012, hope=0.3, near=0.15, least_fine=0.2)
_THROUGHPUT = _Scales(hot=0.02, cold=0.0005, hope=0.04, near=0.03, least_fine=1.0)

_REVIEW_EVERY, _SWEEP_EVERY, _POLISH_EVERY = 16, 64, 8  # moves
FIRST_FINE, _MOST_FINE = 2.0, 100.0  # for a UE without a parent
_FINE_RISE, _FINE_FALL = 1.17, 0.992  # at each review
_FIRST_OVERLOAD_FINE, _OVERLOAD_RISE, _OVERLOAD_FINES = 3.0, 1.1, (0.5, 1e3)

_MISSED = 1e7  # what a missed UE adds when plans are ranked
_LEAST_SHORTFALL = 0.01  # UEs, for any overload at all
_WALK_SQUARINGS, _RANK_SQUARINGS = 4, 5  # the walk sees airtimes' 16-norm, and ranking the 32-norm

_SMALL_OVERLOAD = 0.05  # a polish may yet squeeze this out
_SQUEEZES, _OVERLOAD_SQUEEZE, _FULLEST_SQUEEZE = 8, 4.0, 2.0  # sweeps, and the growth of weights
_NEARLY_FULLEST = 0.97


@kernel
def rank(field: Field, stand: Stand, exact: bool) -> float:
    """Lower is better. For throughput, unless `exact`, nearly full radios count too."""
    shortfall = 0.0
    for u in range(len(field.donor), len(stand.parent)):
        shortfall += stand.parent[u] < 0
    if not field.rules.energy:
        if exact:
            return _MISSED * shortfall + np.log(m.fullest(stand) + 1e-300)
        return _MISSED * shortfall + m.soft_maximum(field, stand, _RANK_SQUARINGS)
    excess = m.overload(stand)
    if excess > 0:
        shortfall += _LEAST_SHORTFALL + excess * field.rules.ues_per_airtime
    return _MISSED * shortfall + m.energy(field, stand)


@inline
def _scales(field: Field) -> _Scales:
    return _ENERGY if field.rules.energy else _THROUGHPUT


@inline
def _fines(field: Field, stand: Stand, tools: Tools) -> float:
    total = 0.0
    for u in range(len(field.donor), len(stand.parent)):
        total += tools.fine[u] if stand.parent[u] < 0 else 0.0
    return total


@inline
def _own_cost(field: Field, stand: Stand, overload_fine: float) -> float:
    """All but the fines for UEs."""
    if field.rules.energy:
        return m.energy(field, stand) + overload_fine * m.overload(stand)
    return m.soft_maximum(field, stand, _WALK_SQUARINGS)


@inline
def _set_weights(tools: Tools, weight: float) -> None:
    for r in range(len(tools.weight)):
        tools.weight[r] = weight


@kernel
def _review_fines(field: Field, here: Stand, tools: Tools, overload_fine: float) -> float:
    """Make what is wrong with the present plan dearer, and the rest cheaper."""
    for u in range(len(field.donor), len(here.parent)):
        fine = tools.fine[u] * (_FINE_RISE if here.parent[u] < 0 else _FINE_FALL)
        tools.fine[u] = min(max(fine, _scales(field).least_fine), _MOST_FINE)
    overload_fine *= _OVERLOAD_RISE if m.overload(here) else 1 / _OVERLOAD_RISE
    return min(max(overload_fine, _OVERLOAD_FINES[0]), _OVERLOAD_FINES[1])


@kernel
def _try(
    field: Field, trial: Stand, tools: Tools, own: float, limit: float, overload_fine: float
) -> float:
    """The cost of the trial's levels with its tree mended; infinite if it looks to pass `limit`.

    The trial holds the tree from before its levels changed, and `own` is that one's own cost.
    """
    energy, hoped = field.rules.energy, own - _scales(field).hope
    if energy:
        hoped -= overload_fine * m.overload(trial)
        for r in range(field.free):
            hoped += field.idle[r] * (np.int64(trial.level[r] > 0) - np.int64(trial.power_w[r] > 0))
        if hoped > limit:
            return np.inf
    for v in range(len(trial.parent)):
        tools.stirred[v] = energy and v < len(field.donor)  # any change bears on paths' prices
    for r in range(field.free):
        if field.levels_w[r, trial.level[r]] != trial.power_w[r]:
            m.set_level(field, trial, tools, r)
    m.update_links(field, trial, tools)
    if not m.connect(field, trial, tools, limit - hoped):
        return np.inf
    m.follow_up(field, trial, tools)
    fines = _fines(field, trial, tools)
    if energy and m.overload(trial) > 0 and fines + m.energy(field, trial) <= limit:
        m.sweep(field, trial, tools, FULL)
    return fines + _own_cost(field, trial, overload_fine)


@kernel
def _polish(
    field: Field, stand: Stand, tools: Tools, best: Stand, least: float, exact: bool
) -> float:
    """Press on the fullest radios by growing weights. Keep what ranks below `least` in `best`."""
    energy, most = field.rules.energy, 0.0
    for _ in range(_SQUEEZES):
        moved = m.sweep(field, stand, tools, 0.0 if energy else most * _NEARLY_FULLEST)
        ranked, most = rank(field, stand, exact), m.fullest(stand)
        if ranked < least:
            least = ranked
            copy_stand(stand, best)
        if energy and ((most <= FULL and not moved) or m.overload(stand) > _SMALL_OVERLOAD):
            break
        for r in range(len(tools.weight)):
            if stand.airtime[r] >= (FULL if energy else most / FULL):
                tools.weight[r] *= _OVERLOAD_SQUEEZE if energy else _FULLEST_SQUEEZE
    return least


@compiled
def anneal(field: Field, best: Stand, fine: np.ndarray, exact: bool, seed: int, moves: int) -> None:
    """One cooling from `best`, which is left at the best plan on the way."""
    radios, receivers = field.gain.shape
    here, trial = new_stand(receivers, radios), new_stand(receivers, radios)
    tools, energy, scales = m.new_tools(field, fine), field.rules.energy, _scales(field)
    copy_stand(best, here)
    least, overload_fine = rank(field, best, exact), _FIRST_OVERLOAD_FINE
    lowest = np.inf  # cost, of the plans that serve all
    own = cost = temperature = 0.0
    for move in range(moves):
        key = mix(seed, move)
        if move % _REVIEW_EVERY == 0:
            temperature = scales.hot * (scales.cold / scales.hot) ** (move / moves)
            overload_fine = _review_fines(field, here, tools, overload_fine)
            _set_weights(tools, overload_fine)
            if move % _SWEEP_EVERY == 0:
                m.connect(field, here, tools, np.inf)
                m.sweep(field, here, tools, 0.0)
            own = _own_cost(field, here, overload_fine)
            cost = own + _fines(field, here, tools)
        copy_stand(here, trial)
        if move and not propose(field, trial, key, cost > own):
            continue
        limit = cost - temperature * np.log(1 - uniform(key, 0))
        tried = _try(field, trial, tools, own, limit, overload_fine)
        if tried > limit:
            continue
        copy_stand(trial, here)
        cost, own = tried, _own_cost(field, here, overload_fine)
        ranked = rank(field, here, exact)
        if ranked < least:
            least = ranked
            copy_stand(here, best)
        if cost == own and m.overload(here) * energy < _SMALL_OVERLOAD:
            plain = m.energy(field, here) if energy else own
            if plain < lowest or (plain < lowest + scales.near and key % _POLISH_EVERY == 0):
                least = _polish(field, trial, tools, best, least, exact)
                _set_weights(tools, overload_fine)
                if not (energy and m.overload(trial)):
                    lowest = min(lowest, plain)
