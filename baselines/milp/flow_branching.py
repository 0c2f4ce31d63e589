"""Best-first branch and bound on radios' levels and on parents, for the throughput objective.

A node's bound is `flow_bound`'s. Splitting a radio's range of levels takes signal from its links in
one half, and adds interference that is certain in the other. Where interference no longer slows
the flows, a receiver that they reach over several links takes one of them, or does not.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iabgym.baselines.milp.flow_bound import blame, first_prices, new_flows, set_ranges, tighten
from iabgym.baselines.milp.flow_probing import probed_bound
from iabgym.instance import Instance
from iabgym.plumbing.clock import now

_ROOT_ROUNDS, _ROOT_CHUNKS, _ROOT_STEPS = 1_000, 50, (0.2, 0.003)
_NODE_STEPS = np.geomspace(0.2, 0.01, 50)  # from its parent's prices
_SPLIT = 0.4  # the share of a range of levels that goes to its lower half
_LINK_PRIORITY = 0.3  # of deciding a link, against splitting a range


class _Node(NamedTuple):
    """A branch-and-bound node: the plans within some ranges of levels and decisions on links.

    The node with the highest bound on the max-min rate sorts first.
    """

    minus_bound: float
    serial: int
    least: np.ndarray  # [r], a level
    most: np.ndarray
    price: np.ndarray
    decided: tuple[tuple[int, bool], ...] = ()  # links, and whether each is its receiver's only one
    radio: int = -1  # to split next, or else
    link: int = -1  # to decide next


class FlowBranching:
    """A resumable branch and bound that gives an upper bound on the max-min rate.

    Nodes are pruned at a rate `enough`, which the caller passes. So no plan on the power steps
    exceeds the greater of `bound` and `enough`.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, self._net, self._levels_w = instance, instance.arrays, instance.levels_w
        self._flows = new_flows(self._net, self._levels_w[:, -1])
        self._receiver = np.repeat(np.arange(len(self._net.gain)), np.diff(self._flows.first))
        self._nodes: list[_Node] = []
        self._serial, self._radio = itertools.count(), np.arange(len(self._levels_w))

    @property
    def bound(self) -> float:
        """The highest bound in Mbps among the open nodes, or 0 if there is none."""
        return -self._nodes[0].minus_bound if self._nodes else 0.0

    def bound_root(self, seconds: float) -> None:
        """Compute the root node's bound, which ignores interference, in about `seconds` at most.

        Each vector of `first_prices` is tried while time remains, and the lowest bound is kept. The
        step size shrinks as the rounds or the seconds run out.
        """
        deadline = now() + seconds

        def chunks() -> Iterator[np.ndarray]:
            began, (first, last) = now(), _ROOT_STEPS
            left_s = max(deadline - began, 1e-9)
            for n in range(_ROOT_CHUNKS):
                spent = max(n / _ROOT_CHUNKS, (now() - began) / left_s * (n > 0))
                if spent < 1:
                    yield np.full(_ROOT_ROUNDS // _ROOT_CHUNKS, first * (last / first) ** spent)

        least = np.zeros(len(self._radio), np.uint8)
        most = np.full_like(least, self._levels_w.shape[1] - 1)
        for price in first_prices(self._net):
            self._add(_Node(-np.inf, 0, least, most, price), chunks(), 0.0)
            if now() >= deadline:
                break
        self._nodes = sorted(self._nodes)[-1:]  # each covers all plans, so keep the lowest bound

    def probe(self, enough: float, seconds: float) -> float:
        """Return `bound` as lowered towards `enough` Mbps by probing. The nodes stay unchanged."""
        if self.bound <= enough:
            return self.bound
        price = self._nodes[0].price
        return probed_bound(self._instance, self._flows, price, self.bound, enough, seconds)

    def branch(self, enough: float, seconds: float) -> None:
        """Split the node with the highest bound, until that is `enough` Mbps or time is up."""
        deadline = now() + seconds
        while self.bound > enough and now() < deadline:
            node = self._nodes[0]
            if (r := node.radio) >= 0:
                least, most = node.least.copy(), node.most.copy()
                most[r] = int(least[r] + _SPLIT * (most[r] - least[r]))
                least[r] = most[r] + 1
                halves = [node._replace(most=most), node._replace(least=least)]
            elif node.link >= 0:
                halves = [
                    node._replace(decided=(*node.decided, (node.link, only)))
                    for only in (False, True)
                ]
            else:
                return
            heapq.heappop(self._nodes)
            for half in halves:
                self._add(half, iter([_NODE_STEPS]), enough)

    def _add(self, node: _Node, chunks: Iterator[np.ndarray], enough: float) -> None:
        """Bound a node, choose how to split it, and queue it if its bound is above `enough` Mbps.

        Each of the `chunks` holds the step sizes for one call of `tighten`.
        """
        net, flows, price = self._net, self._flows, node.price.astype(float)
        ranges_w = self._levels_w[self._radio, node.least], self._levels_w[self._radio, node.most]
        set_ranges(net, flows, *ranges_w)
        for link, only in node.decided:
            time, v = flows.time[link], self._receiver[link]
            if only:
                flows.time[flows.first[v] : flows.first[v + 1]] = np.inf
            flows.time[link] = time if only else np.inf
        bounds = (tighten(net, flows, price, steps, enough) for steps in chunks)
        if (bound := min(-node.minus_bound, *bounds)) <= enough:
            return
        by_radio, by_link = blame(net, flows, price, *ranges_w)
        radio, link = int(by_radio.argmax()), int(by_link.argmax())
        fields = node.least, node.most, price.astype(np.float32), node.decided
        split = (
            radio if by_radio[radio] > _LINK_PRIORITY * by_link[link] else -1,
            link if by_link[link] else -1,
        )
        heapq.heappush(self._nodes, _Node(-bound, next(self._serial), *fields, *split))
