"""Compiled: an action becomes powers, a tree, a score and a reward.

The entry points take the state in a one-item typed list (`boxed`). Python then hands over one
pointer, where a tuple of some thirty arrays would take longer to unpack than a step to run.
"""

from typing import Any

import numpy as np
from numba.typed import List

from iabgym.envs import state as s
from iabgym.envs.hours import load_hour, network, observe
from iabgym.envs.pooling import pool
from iabgym.envs.reporting import report
from iabgym.envs.state import State
from iabgym.kernels import evaluate as score
from iabgym.kernels.evaluate import Outcome, evaluate, new_outcome
from iabgym.kernels.jit import compiled, inline, kernel
from iabgym.kernels.physics import awake_w, idling_w
from iabgym.kernels.router import ROUNDS, Tree, new_tree, route

Box = Any


@compiled
def boxed(state: State) -> Box:
    box = List()
    box.append(state)
    return box


@inline
def _is_valid(state: State, action: np.ndarray) -> bool:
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
def _decode(state: State, m: int, action: np.ndarray, power_w: np.ndarray) -> bool:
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


@kernel
def _route_and_score(
    state: State, m: int, power_w: np.ndarray, given: bool, tree: Tree, out: Outcome
) -> tuple[int, float]:
    """Route and score the powers in the present hour, and return (radios woken, reward).

    The results go into `tree` and `out`. If `given`, the tree is `SubEnvs.given_parent` instead of
    the router's. docs/environments.md defines the rewards.
    """
    rules, subenvs, net = state.rules, state.subenvs, network(state, m)
    if given:
        for v in range(len(net.gain)):
            tree.parent[v] = subenvs.given_parent[m, v]
    else:
        route(net, power_w, rules.energy, tree, ROUNDS)
    evaluate(net, power_w, tree.parent, out)

    levels_w, ues = state.topologies.levels_w[subenvs.clock[m, s.TOPOLOGY]], subenvs.clock[m, s.UES]
    woken, most_w, idle_w, donor_radios = 0, 1e-300, 0.0, 0
    for r in range(len(power_w)):
        woken += power_w[r] > 0 and subenvs.committed_w[m, r] == 0
        if levels_w[r, -1] > 0:
            most_w += awake_w(net, r, levels_w[r, -1], 1.0) + rules.wake_cost_wh
            idle_w += idling_w(net, r)
            donor_radios += net.donor[net.site[r]]
    missed = out.totals[score.UNSERVED] if rules.energy else out.totals[score.DISCONNECTED]
    if rules.report_hours:
        cost_wh = (
            out.totals[score.AWAKE_W] + woken * rules.wake_cost_wh + missed * rules.unserved_wh
        )
        return woken, -cost_wh / (idle_w if idle_w > 0 else 1.0)
    if missed:
        return woken, -missed / ues
    if rules.energy:
        return woken, max(
            1 - (out.totals[score.AWAKE_W] + woken * rules.wake_cost_wh) / most_w, 0.0
        )
    if ues == 0:
        return woken, 0.0
    return woken, min(
        out.totals[score.MIN_RATE] / (net.mbps[-1] * min(donor_radios / ues, 1.0)), 1.0
    )


@kernel
def _play(
    state: State,
    m: int,
    action: np.ndarray,
    power_w: np.ndarray,
    figures: np.ndarray,
    tree: Tree,
    out: Outcome,
) -> bool:
    """Write an action's powers and figures, and return whether it commits the hour.

    The clock does not advance.
    """
    clock = state.subenvs.clock[m]
    commits = _decode(state, m, action, power_w)
    woken, reward = _route_and_score(
        state, m, power_w, commits and state.rules.given_tree, tree, out
    )
    for i in range(len(out.totals)):
        figures[i] = out.totals[i]
    figures[s.WOKEN], figures[s.REWARD], figures[s.COMMITTED] = woken, reward, commits
    figures[s.PLAYED_HOUR], figures[s.PLAYED_UES] = clock[s.HOUR], clock[s.UES]
    figures[s.TRUNCATED] = commits and clock[s.HOURS_LEFT] <= 1
    return commits


@inline
def _commit(state: State, m: int, tree: Tree) -> None:
    """Record the present powers and `tree` as played, and advance the clock by an hour."""
    subenvs, clock = state.subenvs, state.subenvs.clock[m]
    for r in range(subenvs.power_w.shape[1]):
        subenvs.committed_w[m, r] = subenvs.power_w[m, r]
    for v in range(state.topologies.donor.shape[1] + clock[s.UES]):
        subenvs.parent[m, v] = tree.parent[v]
    clock[s.HOUR] += 1
    clock[s.HOURS_LEFT] -= 1


@kernel
def _step_ahead(state: State, m: int, observation: np.ndarray, tree: Tree, out: Outcome) -> None:
    """Run `m`'s command when planning ahead, where an hour is loaded only as it is played."""
    subenvs = state.subenvs
    clock, power_w = subenvs.clock[m], subenvs.power_w[m]
    if clock[s.COMMAND] == s.BEGIN:  # after hours at full power
        first = clock[s.HOUR]
        for hour in range(first - state.rules.report_hours, first):
            for r in range(len(power_w)):
                power_w[r] = subenvs.committed_w[m, r] = np.inf  # `load_hour` cuts it down
            clock[s.HOUR] = hour
            load_hour(state, m)
            _route_and_score(state, m, power_w, False, tree, out)
            report(state, m, out.served)
        clock[s.HOUR] = first
    elif clock[s.COMMAND] == s.ACT:
        load_hour(state, m)
        _play(state, m, subenvs.action[m], power_w, subenvs.figures[m], tree, out)
        report(state, m, out.served)
        _commit(state, m, tree)
    clock[s.COMMAND] = s.ACT
    observe(state, m, observation)


@kernel
def _step(state: State, m: int, observation: np.ndarray, tree: Tree, out: Outcome) -> None:
    """Run `m`'s command when an hour's UEs are observed before the agent acts."""
    subenvs = state.subenvs
    clock, power_w = subenvs.clock[m], subenvs.power_w[m]
    radios = len(power_w)
    command, new_hour = clock[s.COMMAND], clock[s.COMMAND] == s.BEGIN or clock[s.COMMAND] == s.JUMP
    if command == s.BEGIN:
        for r in range(radios):
            power_w[r] = subenvs.committed_w[m, r] = np.inf  # cut down to full power below
    elif command == s.ACT:
        new_hour = _play(state, m, subenvs.action[m], power_w, subenvs.figures[m], tree, out)
        clock[s.EDITS] += 1
        if new_hour:
            _commit(state, m, tree)
    if new_hour:
        load_hour(state, m)
        level = state.rules.opening_level
        for r in range(radios if level >= 0 and command != s.JUMP else 0):
            power_w[r] = (
                state.topologies.levels_w[clock[s.TOPOLOGY], r, level] * subenvs.working[m, r]
            )
    if state.rules.actions == s.EDIT and (new_hour or command == s.ACT):
        if new_hour:
            _route_and_score(state, m, power_w, False, tree, out)
        _preview(state, m, tree.parent, out)
    clock[s.COMMAND] = s.ACT
    observe(state, m, observation)


@kernel
def _preview(state: State, m: int, parent: np.ndarray, out: Outcome) -> None:
    """Store the airtimes, parents and missed receivers that an Edit observation shows.

    For throughput, occupancies are those at the max-min rate, so the bottleneck has 1.
    """
    preview, energy = state.subenvs.preview[m], state.rules.energy
    radios, busiest = len(out.airtime), 1e-300
    for r in range(radios):
        busiest = max(busiest, out.occupancy_per_mbps[r])
    for r in range(radios):
        share = out.occupancy[r] if energy else out.occupancy_per_mbps[r] / busiest
        preview[s.RADIO_AIRTIME, r] = min(share, 1.0)
    for v in range(state.topologies.donor.shape[1] + state.subenvs.clock[m, s.UES]):
        load = out.load[v] if energy else out.behind[v] / busiest
        preview[s.LINK_AIRTIME, v] = min(load / out.rate[v], 1.0) if out.rate[v] > 0 else 0.0
        preview[s.PARENT, v] = (parent[v] + 1) / radios
        preview[s.MISSED, v] = not (out.served[v] if energy else out.connected[v])


@compiled
def all_valid(box: Box) -> bool:
    """Return whether every value in `SubEnvs.action` lies in the action space."""
    return _is_valid(box[0], box[0].subenvs.action)


@compiled
def step_some(box: Box, observations: np.ndarray, first: int, stride: int) -> bool:
    """Run the commands of the sub-environments `first`, `first + stride` and so on.

    Each writes its row of `observations[m, entry]`. If any action of the batch is invalid, nothing
    is run and the result is False.
    """
    state = box[0]
    subenvs, receivers, radios = state.subenvs.gain.shape
    if not _is_valid(state, state.subenvs.action):
        return False
    tree, out = new_tree(receivers, radios), new_outcome(receivers, radios)
    scratch = np.empty(state.starts[-1] * state.rules.pooled, np.float32)
    for m in range(first, subenvs, stride):
        flat = scratch if state.rules.pooled else observations[m]
        if state.rules.report_hours:
            _step_ahead(state, m, flat, tree, out)
        else:
            _step(state, m, flat, tree, out)
        if state.rules.pooled:
            pool(flat, state.starts, receivers - state.topologies.donor.shape[1], observations[m])
    return True


@compiled
def simulate(
    box: Box, m: int, actions: np.ndarray, power_w: np.ndarray, figures: np.ndarray
) -> bool:
    """Write `power_w[action, r]` and `figures[action, column]` for `m`, and change no state.

    Return False, with nothing written, if an action is invalid.
    """
    state = box[0]
    if not _is_valid(state, actions):
        return False
    _, receivers, radios = state.subenvs.gain.shape
    tree, out = new_tree(receivers, radios), new_outcome(receivers, radios)
    for i in range(len(actions)):
        _play(state, m, actions[i], power_w[i], figures[i], tree, out)
    return True
