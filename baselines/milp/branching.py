"""Best-first branching on radios' levels, for the energy objective.

HiGHS takes seconds for one node of the full-size model, where `lagrangian` takes a millisecond.
This search settles the powers, and leaves the MILP their routing, which it solves quickly.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from iabgym.baselines.milp.lagrangian import bound_node
from iabgym.baselines.milp.refinement import Refinement
from iabgym.plumbing.clock import now

_ROOT_ROUNDS, _ROUNDS = 1000, 120
_LEVEL_WORTH = 0.3  # of splitting a radio's levels, against deciding whether it is awake
_LEAF_SHARE = 0.2  # of the time left, for the first try at one set of powers
_ROUND_EVERY = 40  # nodes


class _Node(NamedTuple):
    bound: float
    serial: int
    awake: int
    allowed: np.ndarray  # [r, level]
    dual: np.ndarray | None = None  # None until it has been bounded
    usage: np.ndarray | None = None
    tries: int = 0  # of the MILP, once every radio has one level left


def branch_on_powers(search: Refinement, seconds: float, *, rounding: bool) -> None:
    """Finish an energy search over all levels that has a plan or a ceiling already.

    With `rounding`, relaxed answers are made into plans on the way.
    """
    deadline, instance = now() + seconds, search.instance
    net, levels_w, serial = instance.arrays, instance.levels_w, itertools.count()
    root_dual = np.zeros(len(net.gain))

    def evaluate(parent: _Node, allowed: np.ndarray) -> _Node:
        is_root = parent.dual is None
        dual = root_dual if parent.dual is None else parent.dual.copy()
        usage, rounds = np.zeros(allowed.shape), _ROOT_ROUNDS if is_root else _ROUNDS
        bound = bound_node(
            net,
            levels_w,
            search.space.links,
            allowed,
            parent.awake,
            dual,
            search.cutoff,
            rounds,
            usage,
        )
        bound = max(bound * (1 - 1e-12), parent.bound)
        return _Node(bound, next(serial), parent.awake, allowed, dual.copy(), usage.astype("f2"))

    # One root for each number of awake radios.
    wake_w = np.cumsum(np.sort(net.idle_w - net.sleep_w)).tolist()
    every_level = np.ones(levels_w.shape, bool)
    nodes = [_Node(w, next(serial), n + 1, every_level) for n, w in enumerate(wake_w)]
    branchings = 0
    while nodes and nodes[0].bound < search.cutoff and nodes[0].tries < 2:
        if nodes[0].bound > search.bound * (1 + 1e-3):  # keeps the trace short
            search.raise_bound(nodes[0].bound)
        if (left_s := deadline - now()) <= 0:
            break
        node = heapq.heappop(nodes)
        if node.usage is None:
            children = [evaluate(node, node.allowed.copy())]
        elif (split := _split(node.allowed, node.usage.astype(float))) is None:
            share = 1 if node.tries else _LEAF_SHARE
            bound = search.route(levels_w[node.allowed], share * left_s)
            children = [node._replace(bound=max(bound, node.bound), tries=node.tries + 1)]
        else:
            if rounding and branchings % _ROUND_EVERY == 0:
                search.repair(_round_up(levels_w, node.usage))
            branchings += 1
            (r, k), quieter, louder = split, node.allowed.copy(), node.allowed.copy()
            quieter[r, k:] = louder[r, :k] = False
            children = [evaluate(node, quieter), evaluate(node, louder)]
        for child in children:
            if child.bound < search.cutoff:
                heapq.heappush(nodes, child)
    search.raise_bound(min(nodes[0].bound, search.cutoff) if nodes else search.cutoff)


def _round_up(levels_w: np.ndarray, usage: np.ndarray) -> np.ndarray:
    """Each radio at the loudest level that the relaxation reaches a fifth of the time."""
    at_least = np.cumsum(usage[:, :0:-1], axis=1)
    return np.asarray(levels_w[np.arange(len(usage)), (at_least >= 0.2).sum(axis=1)])


def _split(allowed: np.ndarray, usage: np.ndarray) -> tuple[int, int] | None:
    """The cut through one radio's levels on which the relaxation is most undecided.

    Where it is decided, raising an awake radio's least level still adds sure interference.
    """
    below = np.cumsum(usage, axis=1)[:, :-1]
    worth = np.minimum(below, 1 - below) + 0.02 * (1 - below) + 1e-9
    worth[:, 1:] *= _LEVEL_WORTH * (1 - usage[:, :1]) * np.linspace(0.5, 1, worth.shape[1] - 1)
    left = np.cumsum(allowed, axis=1)
    worth[(left[:, :-1] == 0) | ~allowed[:, 1:]] = -np.inf  # rounding can take others below 0
    r, k = np.unravel_index(worth.argmax(), worth.shape)
    return (int(r), int(k) + 1) if worth[r, k] > -np.inf else None
