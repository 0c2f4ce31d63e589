"""Lazy constraint generation: solve a relaxation, add cuts where it breaks the physics, repeat.

The problem is to minimise a *cost* over the plans of a `Space`: awake power in W or, for
throughput, the top rate divided by the max-min rate. A link from radio r to receiver v may claim
the m-th rate only if the powers p satisfy

    main[v] * gain[v, r] * p[r] >= threshold[m] * (noise + side[v] * interference),
    interference = sum over other radios q of gain[v, q] * p[q].

There is such a row for every link, power and rate, and few of them bind. So they are generated as
needed, as in the cutting-plane method of Dantzig, Fulkerson and Johnson (1954):

1. Solve `relaxation` with the rows so far, for a cost below the *cutoff*, which lies just under the
   best plan's. At first each link has the rate that it gets with all others at their least power.
2. Score each answer with the true physics, and keep it if it is the best real plan so far.
3. For each link that claimed a rate that its SINR misses, add the rows of that rate and of the
   lowest rate that it misses. Go back to 1.

Every real plan satisfies every row, so the relaxation's lower bound holds for the problem too. The
search ends when that bound reaches the cutoff. There are finitely many rows, and with all of them
the model is exact. Where a solver's tolerances let a false answer through a row that is already
there, a no-good cut excludes that combination of links and powers.

For energy with free powers, UEs may at first be split between radios, which only relaxes the model
further. They are made whole once a split answer yields no new row.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from iabgym.baselines.milp.backend import GAP, Backend, OutOfTime
from iabgym.baselines.milp.modes import Mode
from iabgym.baselines.milp.program import value_of
from iabgym.baselines.milp.relaxation import Link, NoGood, Relaxation
from iabgym.baselines.milp.space import Space
from iabgym.instance import Instance
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.kernels.physics import FULL, limits_of
from iabgym.links import link_rates
from iabgym.plan import Plan, from_arrays, without_idle_radios
from iabgym.plumbing.clock import now
from iabgym.scoring import Objective, score

_REPAIRS = 2  # in a round
MARGIN = 3 * GAP  # a plan must beat the best by this much to be looked for


def to_cost(instance: Instance, objective: Objective, value: float | None) -> float:
    """Return a value in W or Mbps as the cost that the models minimise; infinity for None."""
    if value is None:
        return math.inf
    return value if objective == "energy" else instance.rates[-1].mbps / value


def to_value(instance: Instance, objective: Objective, cost: float) -> float:
    """Return a cost as awake power in W, or as a max-min rate in Mbps."""
    return cost if objective == "energy" else instance.rates[-1].mbps / cost


class ConstraintGeneration:
    """An exact, resumable search for the best plan in a `Space`, by lazy constraint generation.

    `plan` is the best found and `cost` its cost. No plan of the space costs less than `bound`,
    which is infinite if none meets the objective.
    """

    def __init__(
        self, instance: Instance, objective: Objective, space: Space, backend: Backend
    ) -> None:
        self.instance, self.objective, self.space = instance, objective, space
        self.plan: Plan | None = None
        self.cost = math.inf
        self.ceiling = math.inf  # plans that cost more are of no interest
        self.bound = 0.0
        self.on_plan: Callable[[Plan], object] = lambda plan: None
        self.on_bound: Callable[[float], object] = lambda bound: None
        # Called after a round with the powers of answers that were no real plans.
        self.repair: Callable[[np.ndarray], object] = lambda power_w: None
        self.heuristics = True
        self._backend = backend
        # Letting UEs split between radios keeps most of the bound and is far quicker.
        self._whole_ues = objective == "throughput" or space.is_fixed

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.instance, self.objective, self.space)

    @property
    def cutoff(self) -> float:
        """The cost that a plan must stay below to be worth finding."""
        return min(self.cost * (1 - MARGIN), self.ceiling)

    @property
    def finished(self) -> bool:
        """Whether no plan below the cutoff is left to find."""
        return self.bound >= self.cutoff or not self.instance.ues

    def consider(self, plan: Plan) -> None:
        """Keep a plan of the space if it is the best so far."""
        value = score(self.instance, plan).value(self.objective)
        cost = to_cost(self.instance, self.objective, value)
        if cost < self.cost:
            self.plan, self.cost = plan, cost
            self.on_plan(plan)

    def run(self, seconds: float, until_plan: bool = False) -> None:
        """Search for up to `seconds`, or with `until_plan` only until there is a plan."""
        deadline = now() + seconds
        with suppress(OutOfTime):
            while not self.finished and not (until_plan and self.plan is not None):
                if not self._round(deadline, until_plan):
                    break

    def route(self, power_w: np.ndarray, seconds: float, *, tidy: bool = False) -> float:
        """Search for a better tree at the fixed `power_w[r]`; return that MILP's lower bound.

        With `tidy` and the energy objective, radios that a tree leaves idle are put to sleep. Trees
        above the cutoff are then searched too, as they may fall below it afterwards.
        """
        space = Space.fixed(self.instance, power_w).with_links(self.space.links)
        fixed = ConstraintGeneration(self.instance, self.objective, space, self._backend)
        if tidy and self.objective == "energy":
            fixed.on_plan = lambda plan: self.consider(without_idle_radios(plan))
        else:
            fixed.on_plan, fixed.ceiling, fixed.heuristics = self.consider, self.cutoff, tidy
        fixed.run(seconds)
        return fixed.bound

    def _round(self, deadline: float, until_plan: bool) -> bool:
        """Solve the relaxation once, add cuts, and return whether another round is worthwhile."""
        began, cutoff = now(), self.cutoff
        program = self._relaxation.build(cutoff, self._whole_ues, self.bound, deadline)
        if program.impossible:
            self.raise_bound(cutoff)
            return True
        if now() + (now() - began) / 2 > deadline:
            raise OutOfTime  # not even the time to hand the model over
        self._learnt = 0
        self._split = False
        self._false_w: list[np.ndarray] = []
        self._last: list[Mode] = []
        before = (self.cost, self.bound)

        def on_values() -> bool:
            self._examine()
            return self.finished or (until_plan and self.plan is not None)

        ended = self._backend.solve(
            program.model,
            cutoff,
            deadline,
            on_values,
            self.raise_bound,
            heuristics=self.heuristics,
        )
        for power_w in self._false_w[::-1][:_REPAIRS]:
            if not self.finished:
                self.repair(power_w)
        if not ended or self.finished:
            return now() < deadline and before != (self.cost, self.bound)
        if self._split and not self._learnt:
            self._whole_ues = True
        elif not self._learnt and self.cost == before[0]:
            if not self._last:
                return False
            # The rates are true, so only the solver's tolerances let this tree through.
            self._relaxation.no_goods.append(NoGood(tuple(map(Link.just, self._last)), {}))
        return True

    def raise_bound(self, bound: float) -> None:
        """Take a lower bound on the cost, and pass it to `on_bound` if it is the best so far."""
        if bound > self.bound:
            self.bound = bound
            self.on_bound(bound)

    def _examine(self) -> None:
        """Score the loaded answer, and add a cut for each link whose claimed rate is false."""
        net, relaxation = self.instance.arrays, self._relaxation
        option, modes = relaxation.solution()
        modes = _feeding_ues(modes, net.site, len(net.donor))
        if not modes:
            return  # the way out that stands for the cutoff
        self._last = modes
        self._split = any(value_of(mode.use) < 1 - 1e-4 for mode in modes)
        # A radio need send no more than its modes say, and without any it may sleep.
        option = np.zeros_like(option)
        parent = np.full(len(net.gain), -1)
        for mode in sorted(modes, key=lambda mode: value_of(mode.use)):
            option[mode.r] = max(option[mode.r], mode.k)
            parent[mode.v] = mode.r
        power_w = relaxation.modes.options_w[np.arange(len(option)), option]
        self.consider(from_arrays(self.instance, power_w, parent))

        met = np.searchsorted(net.mbps, link_rates(net, power_w), side="right") - 1
        broken = [mode for mode in modes if met[mode.v, mode.r] < mode.m]
        for mode in broken:
            self._add_cut(mode, int(met[mode.v, mode.r]), option)
        self._learnt += len(broken)
        if broken or self._split:
            self._false_w.append(power_w)
        elif self.objective == "energy":
            self._exclude_overloads(modes, power_w, parent)

    def _exclude_overloads(
        self, modes: list[Mode], power_w: np.ndarray, parent: np.ndarray
    ) -> None:
        """Add a no-good cut for each radio that the MILP overloads within its tolerances.

        The cut forbids using together the links that load the radio and all links downstream of
        them, whatever the powers.
        """
        net = self.instance.arrays
        out = evaluate_plan(net, power_w, parent)
        met = np.searchsorted(net.mbps, out.rate, side="right") - 1
        for r in np.flatnonzero(out.occupancy > FULL).tolist():
            drawing = (mode for mode in modes if r in limits_of(net, mode.v, mode.r))
            links = [Link(mode.v, mode.r, int(met[mode.v])) for mode in drawing]
            for link in links:  # it grows by all that lies behind
                links += [Link(mode.v, mode.r) for mode in modes if net.site[mode.r] == link.v]
            self._relaxation.no_goods.append(NoGood(tuple(links), {}))
            self._learnt += 1

    def _add_cut(self, mode: Mode, met: int, option: np.ndarray) -> None:
        """Add a cut against a mode that claims a higher rate than its link's true SINR allows.

        `option[r]` is each radio's power option in the MILP's solution, and `met` is the number of
        rate thresholds that the link truly meets at those powers.
        """
        modes = self._relaxation.modes
        if mode.cut <= met:
            modes.cuts[mode.v, mode.r] |= {met + 1, mode.m}
            return
        # A tolerance let it through its cut: exclude it beside the radios that jam it.
        shares = modes.shares(mode.v, mode.r, mode.k, mode.cut)[np.arange(len(option)), option]
        strongest = np.argsort(-shares, kind="stable")
        needed = int(np.searchsorted(np.cumsum(shares[strongest]), 1 + 1e-9, side="right")) + 1
        at_least = {q: int(option[q]) for q in strongest[:needed].tolist() if shares[q] > 0}
        self._relaxation.no_goods.append(NoGood((Link.just(mode),), at_least))


def _feeding_ues(modes: list[Mode], site: np.ndarray, sites: int) -> list[Mode]:
    """Return the modes that serve a UE, or a site with a UE behind it."""
    needed = {int(site[mode.r]) for mode in modes if mode.v >= sites}
    while (more := {int(site[mode.r]) for mode in modes if mode.v in needed}) - needed:
        needed |= more
    return [mode for mode in modes if mode.v >= sites or mode.v in needed]
