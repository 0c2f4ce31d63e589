"""The MILP relaxation behind `milp`: a binary for each way to use a link, and one flow.

It minimises awake power, or for throughput the top rate over the max-min rate. See `modes` for
how interference enters, and `constraint_generation` for why its optimum is a true bound.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines.milp.backend import GAP, OutOfTime
from iabgym.baselines.milp.modes import Mode, Modes
from iabgym.baselines.milp.program import Program, Term, ones, value_of
from iabgym.baselines.milp.space import Space
from iabgym.baselines.milp.units import in_units
from iabgym.instance import Instance
from iabgym.kernels.physics import FULL, idling_w, limits_of, sending_w
from iabgym.links import reached
from iabgym.plumbing.clock import now
from iabgym.scoring import Objective

_CLEARLY = 1 + 1e-9  # a share of room above this is no rounding error
_NEGLIGIBLE = 1e-4  # smaller shares are left out of rows, which only relaxes them


class Link(NamedTuple):
    """A set of the modes of the link from radio `r` to receiver `v`, as a term of a no-good cut.

    It holds all modes up to the `m`-th rate or, if `k` is given, only the mode with that rate and
    the power option `k`.
    """

    v: int
    r: int
    m: float = math.inf
    k: int | None = None

    def holds(self, mode: Mode) -> bool:
        """Return whether a mode into `v` is in this set. A given `k` must be the mode's option."""
        if self.k is None:
            return mode.r == self.r and mode.m <= self.m
        return (mode.r, mode.k, mode.m) == (self.r, self.k, self.m)

    @classmethod
    def just(cls, mode: Mode) -> "Link":
        """Return the set that holds this mode alone."""
        return cls(mode.v, mode.r, mode.m, mode.k)


class NoGood(NamedTuple):
    """A no-good cut, which forbids a combination of links and powers.

    The `links` may not all be used while every radio `q` in `at_least` is at the power option
    `at_least[q]` or higher.
    """

    links: tuple[Link, ...]
    at_least: dict[int, int]


class Relaxation:
    """The builder of the MILP relaxation over a `Space`, which keeps the cuts found so far."""

    def __init__(self, instance: Instance, objective: Objective, space: Space) -> None:
        self.energy = objective == "energy"
        self.net, self.space = in_units(instance.arrays, self.energy), space
        self.modes = Modes(instance, space, by_power=self.energy)
        self.no_goods: list[NoGood] = []
        self.sites = len(instance.sites)
        self.weight = self.net.demand  # for throughput 1, so that flows count UEs
        self.chosen_from: list[Mode] = []

    def build(
        self, cutoff: float, whole_ues: bool, floor: float = 0.0, deadline: float = math.inf
    ) -> Program:
        """Return a model that holds every plan of the space that costs from `floor` to `cutoff`.

        Unless `whole_ues`, a UE may be split between modes. It raises OutOfTime once `now()` passes
        `deadline`.
        """
        self._program = program = Program()
        self._deadline = deadline
        self._room = FULL if self.energy else cutoff * FULL
        # A way out that serves nobody and costs the cutoff. Handed to the solver as its first
        # incumbent, it lets the solver prune and fix variables as a real plan of that cost would.
        self._escape = program.binary() if self.energy and cutoff < math.inf else 0.0
        self._add_powers()
        self._add_modes(whole_ues)
        self._add_tree()
        if self.energy:
            self._add_energy(cutoff)
        else:
            self._add_throughput(floor)
        self._add_cuts()
        for no_good in self.no_goods:
            uses = [[m.use for m in self._into[link.v] if link.holds(m)] for link in no_good.links]
            if all(uses):
                terms = ones(use for link in uses for use in link)
                terms += ones(self._at_least[q][j] for q, j in no_good.at_least.items())
                program.row(terms, most=len(uses) + len(no_good.at_least) - 1)
        return program

    def solution(self) -> tuple[np.ndarray, list[Mode]]:
        """Return each radio's option `[r]` and the modes in use, in the values now loaded."""
        option = [sum(value_of(y) > 0.5 for y in row) - 1 for row in self._at_least]
        return np.array(option), [mode for mode in self.chosen_from if value_of(mode.use) > 1e-4]

    def _tick(self) -> None:
        if now() > self._deadline:
            raise OutOfTime

    def _add_powers(self) -> None:
        """Add the binaries `_at_least[r][k]`: whether radio `r` is at power option `k` or higher.

        Each radio's list starts with the constant 1, and ends with the constant 0.
        """
        self._at_least: list[list[Any]] = []
        for options in self.space.options_w:
            row = [1.0, *(self._program.binary() for _ in options[1:]), 0.0]
            for k in range(2, len(options)):
                self._program.row([(1, row[k]), (-1, row[k - 1])])
            self._at_least.append(row)

    def _awake(self, r: int) -> Any:
        return self._at_least[r][int(self.space.options_w[r][0] == 0)]

    def _exactly(self, r: int, k: int, coefficient: float) -> list[Term]:
        """Return terms that sum to `coefficient` if radio `r` is at option `k`, and else to 0."""
        return [(coefficient, self._at_least[r][k]), (-coefficient, self._at_least[r][k + 1])]

    def _add_modes(self, whole_ues: bool) -> None:
        """Add a variable for each mode that can carry a UE, tied to its radio's option."""
        net, program, sites = self.net, self._program, self.sites
        lightest = self.weight[sites:].min(initial=np.inf)
        load = np.where(np.arange(len(self.weight)) < sites, lightest, self.weight)
        least = np.maximum(np.searchsorted(net.mbps, load / self._room), 1)  # slower cannot fit
        usable = self.modes.best[..., -1] >= least[:, None]
        usable &= reached(net, usable)[net.site]
        self._into: list[list[Mode]] = [[] for _ in self.weight]
        self._out_of: list[list[Mode]] = [[] for _ in net.site]
        self._drawing_on: list[list[Mode]] = [[] for _ in net.site]  # each radio's limit
        for v, r in np.argwhere(usable).tolist():
            self._tick()
            modes = self.modes.of_link(v, r, int(least[v]))
            for mode in modes:
                mode.use = program.binary() if whole_ues or v < sites else program.number(1)
            for k in {mode.k for mode in modes}:
                if self.energy:
                    uses, allowed = (m.use for m in modes if m.k == k), self._exactly(r, k, -1)
                else:
                    uses, allowed = (m.use for m in modes if m.k >= k), [(-1, self._at_least[r][k])]
                if len(self.space.options_w[r]) > 1:
                    program.row(ones(uses) + allowed)
            self._into[v] += modes
            self._out_of[r] += modes
            for q in limits_of(net, v, r):
                self._drawing_on[q] += modes
        self.chosen_from = [mode for modes in self._into for mode in modes]

    def _add_tree(self) -> None:
        """Add one parent for each receiver, and a flow from the donors that feeds every UE."""
        net, program, sites = self.net, self._program, self.sites
        total = float(self.weight.sum())
        self._load: dict[Mode, Term] = {}
        for u in range(sites, len(self.weight)):
            program.row(ones([self._escape, *(mode.use for mode in self._into[u])]), 1, 1)
            self._load |= {mode: (float(self.weight[u]), mode.use) for mode in self._into[u]}
        for s in range(sites):
            for mode in self._into[s]:
                most = min(total, self._room * float(net.mbps[mode.m]))
                most = most if self.energy else math.floor(most + 1e-9)
                mode.flow = program.number(most, whole=not self.energy)
                program.row([(1, mode.flow), (-most, mode.use)])
                self._load[mode] = (1.0, mode.flow)

        for s in np.flatnonzero(~net.donor).tolist():
            self._tick()
            radios = np.flatnonzero(net.site == s).tolist()
            onward = [mode for r in radios for mode in self._out_of[r]]
            online = program.number(1)
            program.row([*ones(mode.use for mode in self._into[s]), (-1, online)], 0, 0)
            balance = ones((mode.flow for mode in self._into[s]), -1)
            program.row(balance + [self._load[mode] for mode in onward], 0, 0)
            # What follows only tightens: an offline site serves nobody, two sites are not each
            # other's parent, and a radio that can sleep has no reason to be awake offline.
            served = defaultdict(list)
            for mode in onward:
                served[mode.v].append(mode.use)
            for v, uses in served.items():
                back = [m.use for m in self._into[s] if net.site[m.r] == v]
                program.row([*ones(uses + back), (-1, online)])
            for r in radios:
                if self.space.options_w[r][0] == 0:
                    program.row([(1, self._awake(r)), (-1, online)])
        if self.energy and self.weight[sites:].min(initial=np.inf) <= 1e-4 * total:
            self._forbid_loops()

    def _forbid_loops(self) -> None:
        """Forbid routing loops by giving each site a depth (Miller-Tucker-Zemlin constraints).

        Flow conservation alone lets a loop serve UEs whose demand is next to nothing.
        """
        program, sites = self._program, self.sites
        depth = [program.number(sites) for _ in range(sites)]
        for s in range(sites):
            for above in {int(self.net.site[mode.r]) for mode in self._into[s]}:
                uses = (m.use for m in self._into[s] if self.net.site[m.r] == above)
                terms = [(1.0, depth[above]), (-1.0, depth[s]), *ones(uses, sites + 1)]
                program.row(terms, most=sites)

    def _airtime(self, modes: list[Mode], scale: float = 1.0) -> list[Term]:
        """Return terms for `scale` times the share of the frame that these modes take."""
        mbps = self.net.mbps.tolist()
        return [(scale * self._load[m][0] / mbps[m.m], self._load[m][1]) for m in modes]

    def _add_energy(self, cutoff: float) -> None:
        """Add the limits on airtime and occupancy, and the objective of awake power in W."""
        net, cost = self.net, []
        # Most of the cost depends on how many radios are awake, so that gets a whole variable.
        wake_w = idling_w(net, ...).tolist()
        awake = self._program.number(len(wake_w), whole=True)
        self._program.row([*ones(map(self._awake, range(len(wake_w)))), (-1, awake)])
        cost.append((min(wake_w), awake))
        for r, options in enumerate(self.space.options_w):
            self._tick()
            cost.append((wake_w[r] - min(wake_w), self._awake(r)))
            for k in {mode.k for mode in self._out_of[r]}:
                modes = [mode for mode in self._out_of[r] if mode.k == k]
                self._program.row(self._airtime(modes) + self._exactly(r, k, -FULL))
                cost += self._airtime(modes, float(sending_w(net, r, options[k])))
            if len(self._drawing_on[r]) > len(self._out_of[r]):
                self._program.row(self._airtime(self._drawing_on[r]), most=FULL)
        if not isinstance(self._escape, float):
            fixed_w = float(np.dot(wake_w, self.space.least_w > 0))
            cost.append((cutoff * (1 + 1.5 * GAP) - fixed_w, self._escape))  # past the solver's gap
            self._program.model.incumbent = [
                (self._escape, 1),
                (awake, np.count_nonzero(self.space.least_w)),
            ]
        self._program.minimise(cost)

    def _add_throughput(self, floor: float) -> None:
        """Add the objective of the greatest occupancy, when every UE asks for the top rate."""
        net, program = self.net, self._program
        busiest = program.number(None if self._room == math.inf else self._room)
        busiest.setlb(min(floor, self._room))
        for modes, drawing in zip(self._out_of, self._drawing_on, strict=True):
            self._tick()
            program.row([*self._airtime(drawing), (-1, busiest)])
            if modes and self._room < math.inf:
                # UEs come whole: a radio carries no more than fit at its quickest rate.
                most = math.floor(self._room * net.mbps[max(m.m for m in modes)] + 1e-9)
                program.row([self._load[m] for m in modes], most=most)
        for u in range(self.sites, len(self.weight)):
            program.row([*self._airtime(self._into[u]), (-1, busiest)])
        program.minimise([(1, busiest)])

    def _add_cuts(self) -> None:
        """Add the SINR rows of the modes that have a cut."""
        for modes in self._into:
            self._tick()
            jammed_at: dict[int, list[tuple[int, Any]]] = defaultdict(list)
            for mode in modes:
                if not mode.cut:
                    continue
                shares = self.modes.shares(mode.v, mode.r, mode.k, mode.cut)
                too_strong = shares > _CLEARLY
                for q in np.flatnonzero(too_strong[:, -1]).tolist():
                    jammed_at[q].append((int(too_strong[q].argmax()), mode.use))
                self._add_room(mode, np.maximum.accumulate(np.where(too_strong, 0, shares), axis=1))
            # A receiver uses one mode, so all that one radio jams alone share a row.
            for q, jammed in jammed_at.items():
                for j in {j for j, _ in jammed}:
                    uses = [use for at, use in jammed if at <= j]
                    self._program.row(ones([*uses, self._at_least[q][j]]), most=1)

    def _add_room(self, mode: Mode, shares: np.ndarray) -> None:
        """Add a mode's big-M SINR constraint: if it is used, its `shares` sum to at most 1.

        `shares[q, j]` are from `Modes.shares`, without the power options that break the link on
        their own, which `_add_cuts` excludes.
        """
        steps = np.diff(shares, axis=1)
        terms = [
            (float(steps[q, j]), self._at_least[q][j + 1])
            for q, j in np.argwhere(steps > _NEGLIGIBLE).tolist()
        ]
        excess = sum(share for share, _ in terms) - _CLEARLY
        if excess > _NEGLIGIBLE:
            self._program.row([*terms, (excess, mode.use)], most=_CLEARLY + excess)
