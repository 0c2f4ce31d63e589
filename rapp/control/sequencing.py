"""Ordering the changes from one state of the network to another, so that none cuts a site off.

A site is *online* if its chain of parents reaches a donor over links with a rate above 0, under the
interference of all radios at their present powers. It is *in use* if it has a radio awake. A step
is *safe* if every site that was online, and is in use after the step, is still online, and if a
site that it moves ends up online.

The order is make-before-break: wake and raise radios, move sites to their new parents, check, and
only then lower radios and put them to sleep. Within each phase, the search greedily takes the first
safe step. Raising a radio can jam another site's parent, and a *detour* then moves that site out of
the way first. The search is a heuristic, so it may stop short of a goal that can be reached.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from itertools import takewhile
from typing import Any, Literal, NamedTuple

import numpy as np

from iabgym.instance import Instance
from iabgym.kernels.router import route_powers
from iabgym.links import link_rates, reached

Action = Literal["wake", "raise", "move", "check", "lower", "sleep"]


class State(NamedTuple):
    """The radios' powers, and the index of each site's parent radio."""

    power_w: np.ndarray  # [r]
    parent: np.ndarray  # [site], -1 for none or not known


class Step(NamedTuple):
    """One change to a radio's power or to a site's parent, or a check of the earlier changes."""

    action: Action
    target: int = -1  # the radio or, for a move, the site
    value: float = 0  # its watts, or its parent

    def named(self, network: Instance) -> dict[str, Any]:
        """Return the step as a dict with ids in place of indices, for the journal and the hook."""
        if self.action == "move":
            site, parent = network.sites[self.target], network.radios[int(self.value)]
            return {"action": "move", "site": site.id, "parent": parent.id}
        if self.action == "check":
            return {"action": "check"}
        return {
            "action": self.action,
            "radio": network.radios[self.target].id,
            "power_w": self.value,
        }


def after(state: State, step: Step) -> State:
    """Return the state that results from taking `step`."""
    power_w, parent = state.power_w.copy(), state.parent.copy()
    if step.action != "check":
        (parent if step.action == "move" else power_w)[step.target] = step.value
    return State(power_w, parent)


def online(network: Instance, state: State) -> np.ndarray:
    """Return the mask `[site]` of the sites whose parents lead to a donor over working links."""
    is_parent = state.parent[:, None] == np.arange(len(state.power_w))
    return reached(network.arrays, is_parent & (link_rates(network.arrays, state.power_w) > 0))


def in_use(network: Instance, power_w: np.ndarray) -> np.ndarray:
    """Return the mask `[site]` of the sites that have a radio awake."""
    return np.isin(np.arange(len(network.sites)), network.arrays.site[power_w > 0])


def with_parents(hour: Instance, network: Instance, power_w: np.ndarray) -> State:
    """Return the state with these powers, and with parents chosen for the sites.

    The router chooses them for the UEs of `hour`. Any other site in use gets its fastest link from
    a site that is online, if it has one.
    """
    net = network.arrays
    parent = route_powers(hour.arrays, power_w.copy(), True)[: len(network.sites)].copy()
    rates, wanted = link_rates(net, power_w), in_use(network, power_w)
    while (
        offers := rates
        * (up := online(network, State(power_w, parent)))[net.site]
        * (wanted & ~up)[:, None]
    ).any():
        site, radio = np.unravel_index(offers.argmax(), offers.shape)
        parent[site] = radio
    return State(power_w, parent)


class Sequencer(NamedTuple):
    """The search for a safe order of steps.

    `levels_w[r, level]` are the rising powers that each radio `r` may take. No detour leads to a
    radio that is `leaving[r]`, as an operator may lock it at any time.
    """

    network: Instance
    levels_w: np.ndarray
    leaving: np.ndarray | bool = False

    def steps_between(self, start: State, goal: State) -> tuple[list[Step], bool]:
        """Return safe steps from `start` towards `goal`, and whether they reach it.

        A new parent may work only once others are lowered. Its site then keeps its old parent,
        which stays awake, and moves in the next period. Nothing is lowered unless all that the goal
        needs is awake and online.
        """
        steps, state = self._with_detours(start, raises(start, goal.power_w) + _moves(start, goal))
        if _moves(state, goal) or not _covers(self.network, state, goal):
            # Radios that wake may jam a weak parent, which full power for a while prevents.
            parents = np.isin(np.arange(len(goal.power_w)), np.r_[start.parent, goal.parent])
            busy = parents & (np.maximum(start.power_w, goal.power_w) > 0)
            raised_w = np.where(busy, self.levels_w[:, -1], goal.power_w)
            steps, state = self._with_detours(start, raises(start, raised_w) + _moves(start, goal))
            if not _covers(self.network, state, goal):
                return steps, False
        lowered = np.flatnonzero(goal.power_w < state.power_w).tolist()
        lowerings = [
            Step("lower" if goal.power_w[r] else "sleep", r, float(goal.power_w[r]))
            for r in lowered
        ]
        last, state = _safely(self.network, state, lowerings, online(self.network, goal))
        arrives = len(last) == len(lowerings) and not _moves(state, goal)
        return [*steps, *[Step("check")] * bool(last), *last], arrives

    def steps_to_wake(self, start: State, may_move: bool) -> list[Step]:
        """Return the steps that bring the radios as near to full power as is safe.

        A site moves only if `may_move`, and only if a radio would otherwise jam its parent.
        """
        todo = raises(start, self.levels_w[:, -1])
        if may_move:
            return self._with_detours(start, todo)[0]
        return _safely(self.network, start, todo)[0]

    def _with_detours(self, state: State, todo: list[Step]) -> tuple[list[Step], State]:
        """Order `todo` as `_safely` does, but with a detour wherever a raise would stall it.

        Return the steps taken, and the state that they lead to.
        """
        done: list[Step] = []
        while True:
            steps, state = _safely(self.network, state, todo)
            done, todo = done + steps, [step for step in todo if step not in steps]
            for detour in self._detours(state, [step for step in todo if step.action != "move"]):
                steps, then = _safely(self.network, state, detour)
                if len(steps) == len(detour):
                    break
            else:
                return done, state
            done, state = done + steps, then
            todo = [step for step in todo if not _is_done(state, step)]

    def _detours(self, state: State, blocked: list[Step]) -> Iterator[list[Step]]:
        """Yield candidate sequences of steps that would let one of the `blocked` raises happen.

        Each moves the sites whose parents the raise would jam to parents that work both before and
        after it. If need be, that is the raised radio itself, brought up part of the way first.
        """
        net = self.network.arrays
        sites = np.flatnonzero(online(self.network, state) & (state.parent >= 0))
        for step in blocked:
            final = link_rates(net, after(state, step).power_w)
            cut_off = sites[final[sites, state.parent[sites]] == 0].tolist()
            now_w, steps_w = state.power_w[step.target], self.levels_w[step.target]
            for part_w in (now_w, *steps_w[(steps_w > now_w) & (steps_w < step.value)].tolist()):
                part = step._replace(value=part_w)
                rates = np.minimum(final, link_rates(net, after(state, part).power_w))
                moves = []
                for s in cut_off:
                    without = online(self.network, after(state, Step("move", s, -1)))
                    offers = np.where(self.leaving, -1, rates[s] * without[net.site])
                    moves.append(Step("move", s, int(offers.argmax())))
                yield (
                    [part, *moves, step._replace(action="raise")]
                    if part_w > now_w
                    else [*moves, step]
                )


def in_commits(
    network: Instance, state: State, steps: list[Step], node_of: Sequence[Hashable]
) -> list[list[Step]]:
    """Group the steps into commits, each a move, a check, or changes to the radios of one node.

    `node_of[r]` identifies each radio's node. A node's changes up to the next check are made at
    once if that cuts off no site. Otherwise only those that follow each other are.
    """
    commits, todo = [], list(steps)
    while todo:
        commit = todo[:1]
        if todo[0].action not in ("move", "check"):
            phase = list(takewhile(lambda step: step.action != "check", todo))
            node = node_of[todo[0].target]
            at_node = [s for s in phase if s.action != "move" and node_of[s.target] == node]
            others = [[step] for step in phase if step not in at_node]
            commit = list(takewhile(at_node.__contains__, phase))
            if commit != at_node and _is_safe(network, state, [at_node, *others]):
                commit = at_node
        for step in commit:
            todo.remove(step)
            state = after(state, step)
        commits.append(commit)
    return commits


def _is_safe(network: Instance, state: State, groups: list[list[Step]]) -> bool:
    """Return whether the groups can be applied in turn, each at once, with no site cut off."""
    for group in groups:
        then = reduce(after, group, state)
        if not _keeps_paths(network, online(network, state), then, group[0], False):
            return False
        state = then
    return True


def _keeps_paths(
    network: Instance, was_online: np.ndarray, then: State, step: Step, kept: np.ndarray | bool
) -> bool:
    """Return whether a step, which leads to `then`, is safe.

    The sites in the mask `kept` must stay online too, even if they are not in use.
    """
    needed = was_online & (in_use(network, then.power_w) | kept)
    needed[step.target if step.action == "move" else []] = True
    return bool((online(network, then) >= needed).all())


def raises(start: State, power_w: np.ndarray) -> list[Step]:
    """Return a step that wakes or raises each radio that is below `power_w[r]`."""
    return [
        Step("raise" if start.power_w[r] else "wake", r, float(power_w[r]))
        for r in np.flatnonzero(power_w > start.power_w).tolist()
    ]


def _moves(start: State, goal: State) -> list[Step]:
    moved = np.flatnonzero((goal.parent >= 0) & (goal.parent != start.parent)).tolist()
    return [Step("move", s, int(goal.parent[s])) for s in moved]


def _covers(network: Instance, state: State, goal: State) -> bool:
    """Return whether `state` has at least the goal's powers, and all the goal's online sites."""
    is_raised = (state.power_w >= goal.power_w).all()
    return bool(is_raised and (online(network, state) >= online(network, goal)).all())


def _is_done(state: State, step: Step) -> bool:
    return bool(
        (state.parent if step.action == "move" else state.power_w)[step.target] == step.value
    )


def _safely(
    network: Instance, state: State, todo: list[Step], kept: np.ndarray | bool = False
) -> tuple[list[Step], State]:
    """Take the first safe step of `todo` again and again, until none is left.

    Return the steps taken, and the state that they lead to. The sites in the mask `kept` must stay
    online, even if they are not in use.
    """
    todo, done = list(todo), list[Step]()
    while True:
        was_online = online(network, state)
        for step in todo:
            then = after(state, step)
            if _keeps_paths(network, was_online, then, step, kept):
                break
        else:
            return done, state
        todo.remove(step)
        done.append(step)
        state = then
