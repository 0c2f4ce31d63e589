"""Compiled: what the coming hour would cost with one radio's power changed.

Radios seldom fail, and a failure can cost more than a whole day. So the hour is replayed without
new failures, and their expected cost is added by importance sampling. With `D(k)` the change in
cost if radio `k` fails, `D` that if none does, and `p` the chance of a failure, the estimate is

    D + p * (D(k) - D) / q(k)

for one `k` that is drawn with the probability `q(k)`, which grows with the traffic that it carries.
"""

from typing import NamedTuple

import numpy as np

from iabgym.envs.hours import load_hour, network
from iabgym.envs.state import State
from iabgym.kernels.jit import compiled, kernel
from iabgym.kernels.network import Network
from iabgym.kernels.physics import awake_w
from iabgym.kernels.router import Tree, new_tree, route

_ROUNDS = 8  # of the router; a quarter of the environments' rounds drops few more UEs
_HEDGED = 0.5  # the share of the changes that are also replayed with a failure
_IDLE_LOAD = 0.1  # of the awake radios' mean, added to each so that any of them can be drawn


class Changes(NamedTuple):
    """Counterfactual changes `n` to plans, each a new power for one sub-environment's radio."""

    subenv: np.ndarray  # [n]
    radio: np.ndarray  # [n]
    power_w: np.ndarray  # [n], the radio's new power
    draw: np.ndarray  # [n], uniform from 0 to 1


@kernel
def _cost_wh(net: Network, power_w: np.ndarray, unserved_wh: float, tree: Tree) -> float:
    """Route the powers into `tree`, and return the hour's cost without that of waking."""
    route(net, power_w, True, tree, _ROUNDS)
    cost_wh = 0.0
    for r in range(len(power_w)):
        cost_wh += awake_w(net, r, power_w[r], min(tree.airtime[r], 1.0))
    for u in range(len(net.donor), len(net.gain)):
        cost_wh += unserved_wh * (tree.parent[u] < 0)
    return cost_wh


@kernel
def _weigh_failures(net: Network, power_w: np.ndarray, tree: Tree, chance: np.ndarray) -> None:
    """Write into `chance[r]` the importance-sampling probability of simulating `r`'s failure.

    It grows with the traffic that the radio carries in `tree`.
    """
    total, awake = 0.0, 0
    for r in range(len(power_w)):
        chance[r], awake = 0.0, awake + (power_w[r] > 0)
    for v in range(len(net.gain)):
        if tree.parent[v] >= 0:
            chance[tree.parent[v]] += tree.load[v]
            total += tree.load[v]
    for r in range(len(power_w)):
        share = chance[r] / total + _IDLE_LOAD / awake if total > 0 and power_w[r] > 0 else 0.0
        chance[r] = share / (1 + _IDLE_LOAD)


@kernel
def _replay_hour(
    state: State,
    m: int,
    power_w: np.ndarray,
    changes: Changes,
    failing: float,
    tree: Tree,
    scratch: np.ndarray,
    rises_wh: np.ndarray,
) -> None:
    """Estimate the rise in cost from each change `n` of sub-environment `m`, into `rises_wh[n]`."""
    load_hour(state, m)
    net, price_wh, radios = network(state, m), state.rules.unserved_wh, len(power_w)
    chance, failed_wh = scratch[0], scratch[1]  # [k]; the plan's cost if k fails, once it is known
    plan_wh = _cost_wh(net, power_w, price_wh, tree)
    _weigh_failures(net, power_w, tree, chance)
    for k in range(radios):
        failed_wh[k] = np.nan
    for n, r in enumerate(changes.radio):
        if changes.subenv[n] != m:
            continue
        planned_w, power_w[r] = power_w[r], changes.power_w[n]
        rises_wh[n] = _cost_wh(net, power_w, price_wh, tree) - plan_wh

        k, left = 0, changes.draw[n] / _HEDGED
        while k < radios and left >= chance[k]:
            k, left = k + 1, left - chance[k]
        if failing > 0 and k < radios and k != r:
            working_w, power_w[k] = power_w[k], 0.0
            changed_wh = _cost_wh(net, power_w, price_wh, tree)
            if np.isnan(failed_wh[k]):
                power_w[r] = planned_w
                failed_wh[k] = _cost_wh(net, power_w, price_wh, tree)
            weight = failing / (_HEDGED * chance[k])
            rises_wh[n] += weight * (changed_wh - failed_wh[k] - rises_wh[n])
            power_w[k] = working_w
        power_w[r] = planned_w


@compiled
def replay(state: State, powers_w: np.ndarray, changes: Changes, failing: float) -> np.ndarray:
    """Return by how many Wh each change would raise the cost of the coming hour, waking apart.

    This overwrites the hour that the state holds, so the environment must take its step next.

    Args:
        state: That of a simulator that plans ahead, with rules in which no radio fails.
        powers_w: `[m, r]`, the plans that are changed.
        changes: The changes to try.
        failing: The probability that a radio fails in the coming hour.
    """
    subenvs, receivers, radios = state.subenvs.gain.shape
    tree, scratch = new_tree(receivers, radios), np.empty((2, radios))
    rises_wh = np.empty(len(changes.radio))
    for m in range(subenvs):
        _replay_hour(state, m, powers_w[m], changes, failing, tree, scratch, rises_wh)
    return rises_wh
