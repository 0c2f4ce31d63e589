"""Best-first branching on radios' levels, for the energy objective.

HiGHS takes seconds for one node of the full-size model, where `lagrangian` takes a millisecond.
This search settles the powers, and leaves the MILP their routing, which it solves quickly.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iabgym.baselines.milp.lagrangian import bound_node
from iabgym.instance import Instance

_ROOT_ROUNDS, _ROUNDS = 1000, 120
_LEVEL_WORTH = 0.3  # of splitting a radio's levels, against deciding whether it is awake


class _Node(NamedTuple):
    bound: float
    serial: int
    awake: int
    allowed: np.ndarray
    dual: np.ndarray | None  # None until it has been bounded
    split: tuple[int, int] | None  # this radio's levels below this one, or from it up


class Branching:
    """No plan costs less than `bound`. Plans that cost `cutoff` or more are of no interest."""

    def __init__(self, instance: Instance, cutoff: float) -> None:
        self._net, self._levels_w, self.cutoff = instance._network, instance.levels_w, cutoff
        self._serial = itertools.count()
        self._root_dual = np.zeros(len(self._net.gain))
        wake_w = np.cumsum(np.sort(self._net.idle_w - self._net.sleep_w))
        allowed = np.ones(self._levels_w.shape, bool)
        self._open = [  # one root for each number of awake radios
            _Node(float(wake_w[n]), next(self._serial), n + 1, allowed, None, None)
            for n in np.flatnonzero(wake_w < cutoff).tolist()
        ]

    @property
    def bound(self) -> float:
        return min(self._open[0].bound, self.cutoff) if self._open else self.cutoff

    def step(self, solve_leaf: Callable[[np.ndarray], float]) -> None:
        """Work on the weakest node. `solve_leaf` bounds the plans that have the given powers."""
        node = self._open[0]
        if node.dual is None:
            children = [self._evaluate(node, node.allowed.copy(), _ROOT_ROUNDS)]
        elif node.split is None:
            bound = solve_leaf(self._levels_w[node.allowed])
            children = [node._replace(bound=max(bound, node.bound))]
        else:
            r, k = node.split
            quieter, louder = node.allowed.copy(), node.allowed.copy()
            quieter[r, k:] = louder[r, :k] = False
            children = [self._evaluate(node, allowed, _ROUNDS) for allowed in (quieter, louder)]
        heapq.heappop(self._open)
        for child in children:
            if child.bound < self.cutoff:
                heapq.heappush(self._open, child)

    def _evaluate(self, parent: _Node, allowed: np.ndarray, rounds: int) -> _Node:
        dual = self._root_dual if parent.dual is None else parent.dual.copy()
        usage = np.zeros(allowed.shape)
        bound = bound_node(
            self._net, self._levels_w, allowed, parent.awake, dual, self.cutoff, rounds, usage
        )
        bound, split = max(bound * (1 - 1e-12), parent.bound), _split(allowed, usage)
        return _Node(bound, next(self._serial), parent.awake, allowed, dual.copy(), split)


def _split(allowed: np.ndarray, usage: np.ndarray) -> tuple[int, int] | None:
    """The cut through one radio's levels on which the relaxation is most undecided.

    Where it is decided, raising an awake radio's least level still adds sure interference.
    """
    below = np.cumsum(usage, axis=1)[:, :-1]
    worth = np.minimum(below, 1 - below) + 0.02 * (1 - below) + 1e-9
    worth[:, 1:] *= _LEVEL_WORTH * (1 - usage[:, :1]) * np.linspace(0.5, 1, worth.shape[1] - 1)
    left = np.cumsum(allowed, axis=1)
    worth[(left[:, :-1] == 0) | ~allowed[:, 1:]] = -1
    r, k = np.unravel_index(worth.argmax(), worth.shape)
    return (int(r), int(k) + 1) if worth[r, k] >= 0 else None
