"""Compiled: what an action means, in each kind of action space."""

import numpy as np

from iabgym.envs import state as s
from iabgym.envs.state import State
from iabgym.kernels.jit import inline, kernel


@inline
def is_valid(state: State, action: np.ndarray) -> bool:
    """Return whether every value of one or more actions lies in the action space."""
    _, radios, levels = state.topologies.levels_w.shape
    last = radios * levels if state.rules.actions == s.EDIT else levels - 1
    valid = True
    for a in action.flat:
        if state.rules.actions == s.CONTINUOUS or state.rules.actions == s.ROUNDED:
            valid &= abs(a) <= 1 + 1e-6
        else:
            valid &= (a >= 0) & (a <= last) & (a == np.floor(a))
    return valid


@inline
def _nearest_step_w(levels_w: np.ndarray, action: float) -> float:
    """Return the power step nearest to a continuous action, on the action's cube-root scale.

    The radio sleeps exactly if it would without rounding, which is for an action of 0 or less.
    """
    if action <= 0 or levels_w[-1] == 0:
        return 0.0
    level = 1
    while level < len(levels_w) - 1:
        midpoint = (np.cbrt(levels_w[level]) + np.cbrt(levels_w[level + 1])) / 2
        if action * np.cbrt(levels_w[-1]) < midpoint:
            break
        level += 1
    return levels_w[level]


@kernel
def decode(state: State, m: int, action: np.ndarray, power_w: np.ndarray) -> bool:
    """Write the action's powers into `power_w[r]`, and return whether it commits the hour."""
    subenvs = state.subenvs
    levels_w = state.topologies.levels_w[subenvs.clock[m, s.TOPOLOGY]]
    radios, levels = levels_w.shape
    for r in range(radios):
        if state.rules.actions == s.EDIT:
            edited = int(action[0]) // levels == r
            watts = levels_w[r, int(action[0]) % levels] if edited else subenvs.power_w[m, r]
        elif state.rules.actions == s.CONTINUOUS:
            watts = levels_w[r, -1] * min(max(action[r], 0.0), 1.0) ** 3
        elif state.rules.actions == s.ROUNDED:
            watts = _nearest_step_w(levels_w[r], action[r])
        else:
            watts = levels_w[r, int(action[r])]
        power_w[r] = watts if subenvs.working[m, r] else 0.0
    if state.rules.actions == s.EDIT:
        return (
            action[0] == radios * levels or subenvs.clock[m, s.EDITS] + 1 >= state.rules.max_edits
        )
    return True
