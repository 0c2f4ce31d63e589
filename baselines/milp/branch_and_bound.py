"""Best-first branch and bound (Land and Doig, 1960) on radios' levels, for the energy objective.

HiGHS takes seconds for one node of the full-size model, where `lagrangian` takes a millisecond.
This search settles the powers, and leaves the MILP their routing, which it solves quickly.

It splits first on the number of awake radios, and then on one radio's levels at a time. Every plan
below the cutoff lies in an open node, so the lowest bound among those nodes holds for all plans.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from iabgym.baselines.milp.constraint_generation import ConstraintGeneration
from iabgym.baselines.milp.lagrangian import ascend, knapsacks, list_links, new_ascent
from iabgym.instance import Instance
from iabgym.kernels.physics import awake_w
from iabgym.links import usable_links
from iabgym.plumbing.clock import now

_ROOT_ROUNDS, _COUNT_ROUNDS, _ROUNDS = 500, 400, 120
_CONVERGED = 0.02  # the root's ascent is restarted while that closes this share of the gap
_ROUNDING = 1e-11  # of the cutoff: the bound is a difference of sums of about that size
_ITEMS_PER_CHUNK = 20_000_000  # between two looks at the clock
_LEVEL_PRIORITY = 0.3  # of splitting a radio's levels, against deciding whether it is awake
_LEAF_SHARE = 0.2  # of the time left, for the first try at one set of powers
_ROUND_EVERY = 40  # nodes


class Node(NamedTuple):
    """A branch-and-bound node: a set of plans, with a lower bound in W on their awake power.

    Its plans have from `fewest` to `most` radios awake, each at one of its `allowed` levels.
    """

    bound: float
    serial: int
    fewest: int  # radios awake
    most: int
    allowed: np.ndarray  # [r, level]
    dual: np.ndarray | None = None  # None until it has been bounded
    usage: np.ndarray | None = None
    tries: int = 0  # of the MILP, once every radio has one level left


class _Bounder:
    """Computes nodes' Lagrangian lower bounds until a deadline, for plans on `links[v, r]`."""

    def __init__(self, instance: Instance, links: np.ndarray, deadline: float) -> None:
        self._net, self._levels_w, self._deadline = instance.arrays, instance.levels_w, deadline
        self._links = list_links(self._net, links & usable_links(self._net, self._levels_w[:, -1]))
        self._serial = itertools.count()

    def root(self, cutoff: float) -> Node:
        """Return the node of all plans, with its bound raised until it converges or time is up."""
        every_level = np.ones(self._levels_w.shape, bool)
        has_ues = len(self._net.gain) > len(self._net.donor)
        node = Node(0.0, next(self._serial), int(has_ues), len(every_level), every_level)
        while True:
            before, node = node.bound, self.bounded(node, cutoff, _ROOT_ROUNDS)
            converged = node.bound - before <= _CONVERGED * (cutoff - before)
            if converged or node.bound >= cutoff or now() >= self._deadline:
                return node

    def bounded(self, node: Node, cutoff: float, rounds: int) -> Node:
        """Return the node with its bound raised by up to `rounds` of the volume algorithm.

        The Lagrange multipliers start from `node.dual`, which a child inherits from its parent.
        """
        net, allowed, bound = self._net, node.allowed.copy(), -np.inf
        dual = np.zeros(len(net.gain)) if node.dual is None else node.dual
        ascent = new_ascent(net, dual, allowed.shape)
        sacks = knapsacks(net, self._levels_w, self._links, allowed)
        step = _ITEMS_PER_CHUNK // (sacks.first[-1] + 1) + 1
        for first in range(0, rounds, step):
            turns = first, min(first + step, rounds)
            bound = ascend(net, sacks, allowed, node.fewest, node.most, ascent, cutoff, *turns)
            if bound >= cutoff or now() >= self._deadline:
                break
        return node._replace(
            bound=max(bound - _ROUNDING * cutoff, node.bound),
            serial=next(self._serial),
            allowed=allowed,
            dual=ascent.best_dual,
            usage=ascent.usage.astype("f2"),
        )


def bound_without_plan(search: ConstraintGeneration, seconds: float) -> None:
    """Raise the search's bound by the root node alone, while there is no plan to set a cutoff.

    The cutoff is then twice what all radios can draw, so a bound that reaches it proves the
    instance infeasible.
    """
    net, levels_w = search.instance.arrays, search.instance.levels_w
    most_w = 2 * float(awake_w(net, ..., levels_w[:, -1], 1).sum())
    if most_w > 0:
        bounder = _Bounder(search.instance, search.space.links, now() + seconds)
        search.raise_bound(bounder.root(most_w).bound)


def branch_on_powers(search: ConstraintGeneration, seconds: float, *, rounding: bool) -> None:
    """Run branch and bound on the radios' levels for `seconds`, to close an energy search's gap.

    The search needs a finite cutoff, from a plan or a `ceiling`. With `rounding`, the relaxation's
    fractional solutions are rounded to powers now and then, and passed to `search.repair`.
    """
    deadline, levels_w = now() + seconds, search.instance.levels_w
    bounder = _Bounder(search.instance, search.space.links, deadline)
    nodes, branchings = [bounder.root(search.cutoff)], 0
    while nodes and nodes[0].bound < search.cutoff and nodes[0].tries < 2:
        if nodes[0].bound > search.bound * (1 + 1e-3):  # keeps the trace short
            search.raise_bound(nodes[0].bound)
        if (left_s := deadline - now()) <= 0:
            break
        node = heapq.heappop(nodes)
        assert node.usage is not None
        if node.fewest < node.most:  # most of the cost depends on the number of awake radios
            awake = node.usage[:, 1:].sum(dtype=float)
            fewer = min(max(int(awake), node.fewest), node.most - 1)
            halves = node._replace(most=fewer), node._replace(fewest=fewer + 1)
            children = [bounder.bounded(half, search.cutoff, _COUNT_ROUNDS) for half in halves]
        elif (split := _split(node.allowed, node.usage.astype(float))) is None:
            share = 1 if node.tries else _LEAF_SHARE
            bound = search.route(levels_w[node.allowed], share * left_s)
            children = [node._replace(bound=max(bound, node.bound), tries=node.tries + 1)]
        else:
            if rounding and branchings % _ROUND_EVERY == 0:
                search.repair(_round_up(levels_w, node.usage))
            branchings += 1
            (r, k), lower, higher = split, node.allowed.copy(), node.allowed.copy()
            lower[r, k:] = higher[r, :k] = False
            children = [
                bounder.bounded(node._replace(allowed=half), search.cutoff, _ROUNDS)
                for half in (lower, higher)
            ]
        for child in children:
            if child.bound < search.cutoff:
                heapq.heappush(nodes, child)
    search.raise_bound(min(nodes[0].bound, search.cutoff) if nodes else search.cutoff)


def _round_up(levels_w: np.ndarray, usage: np.ndarray) -> np.ndarray:
    """Round the relaxation's fractional solution `usage[r, level]` to a power in W for each radio.

    A radio gets the highest level that has, with the levels above it, a share of at least 0.2.
    """
    at_least = np.cumsum(usage[:, :0:-1], axis=1)
    return np.asarray(levels_w[np.arange(len(usage)), (at_least >= 0.2).sum(axis=1)])


def _split(allowed: np.ndarray, usage: np.ndarray) -> tuple[int, int] | None:
    """Return the radio `r` and level `k` to branch on, or None if each radio has one level left.

    One child keeps the levels below `k`, and the other the rest. The choice is where the relaxation
    is most undecided. Where it is decided, raising an awake radio's least level still adds certain
    interference.
    """
    below = np.cumsum(usage, axis=1)[:, :-1]
    priority = np.minimum(below, 1 - below) + 0.02 * (1 - below) + 1e-9
    priority[:, 1:] *= (
        _LEVEL_PRIORITY * (1 - usage[:, :1]) * np.linspace(0.5, 1, priority.shape[1] - 1)
    )
    left = np.cumsum(allowed, axis=1)
    priority[(left[:, :-1] == 0) | ~allowed[:, 1:]] = -np.inf  # rounding can take others below 0
    r, k = np.unravel_index(priority.argmax(), priority.shape)
    return (int(r), int(k) + 1) if priority[r, k] > -np.inf else None
