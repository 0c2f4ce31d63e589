"""The paper's formulation: a flow for each UE, an indicator for each rate, power as a variable.

`v` is a receiver, `r` and `q` are radios, `u` is a UE and `m` is a rate, counted from 1.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from iabgym.baselines.milp.space import check_covered
from iabgym.baselines.milp.units import FAINT, in_units, without_faint
from iabgym.instance import Instance
from iabgym.kernels.physics import FULL, idling_w, least_signal_w, limits_of, sending_w
from iabgym.links import interference_free_rates, max_powers_w
from iabgym.scoring import Objective


def build_direct(
    instance: Instance, objective: Objective, continuous: bool, tick: Callable[[], None]
) -> Any:
    """Return the paper's MILP as a Pyomo model that minimises `model.cost`.

    With `continuous`, powers may lie between the steps. `tick` is called often, and may raise to
    give the building up.
    """
    check_covered(instance)
    builder = _Builder(instance, objective == "energy", continuous, tick)
    builder.add_powers()
    builder.add_rates()
    builder.add_flows()
    if objective == "throughput":
        builder.add_throughput()
    elif continuous:
        builder.add_continuous_energy()
    else:
        builder.add_stepped_energy()
    return builder.model


class _Builder:
    """The model while it is being built, and the index sets that its parts share."""

    def __init__(
        self, instance: Instance, energy: bool, continuous: bool, tick: Callable[[], None]
    ) -> None:
        self.net = net = in_units(instance.arrays, energy)
        self.tick, self.continuous = tick, continuous
        self.model = pyo.ConcreteModel(name="iabgym")
        self.levels_w = instance.levels_w
        self.max_w = max_powers_w(instance) if continuous else self.levels_w[:, -1]
        self.share = (self.levels_w / self.max_w[:, None]).tolist()
        self.radios, self.sites = range(len(instance.radios)), range(len(instance.sites))
        self.ues = range(len(instance.sites), len(instance.receivers))
        self.asked = {u: float(net.demand[u]) for u in self.ues}
        # Rates that a link misses even without interference get no indicator.
        top = np.searchsorted(net.mbps, interference_free_rates(net, self.max_w), side="right") - 1
        self.rates = {(v, r): range(1, top[v, r] + 1) for v, r in np.argwhere(top).tolist()}
        self.into, self.out_of, self.drawing_on = (defaultdict[int, list](list) for _ in range(3))
        for v, r in self.rates:
            self.into[v].append(r)
            self.out_of[r].append((v, r))
            for q in limits_of(net, v, r):
                self.drawing_on[q].append((v, r))
        self.link_rates = [(v, r, m) for (v, r), rates in self.rates.items() for m in rates]

    def rows(self, name: str) -> Callable[[Any], None]:
        """Add a named list of constraints to the model, and return a function that adds to it."""
        rows = pyo.ConstraintList()
        self.model.add_component(name, rows)

        def add(row: Any) -> None:
            self.tick()
            if row is False:  # a UE without links: written so that any solver can read it
                row = self.model.awake[0] >= 2
            if row is not True:
                rows.add(row)

        return add

    def add_powers(self) -> None:
        """Add each radio's `power`, whether it is `awake` and, unless continuous, its `step`."""
        model, add = self.model, self.rows("power_range")
        model.power = pyo.Var(self.radios, bounds=(0, 1))  # as a share of max_w
        model.awake = pyo.Var(self.radios, domain=pyo.Binary)
        self.steps = range(1, self.levels_w.shape[1])
        if self.continuous:
            for r in self.radios:
                add(model.power[r] <= model.awake[r])
            return
        model.step = pyo.Var(self.radios, self.steps, domain=pyo.Binary)
        for r in self.radios:
            share = [without_faint(share) for share in self.share[r]]
            add(model.awake[r] == sum(model.step[r, k] for k in self.steps))
            add(model.power[r] == sum(share[k] * model.step[r, k] for k in self.steps))

    def add_rates(self) -> None:
        """Add `meets[v, r, m]`: r is v's parent, and the link's SINR meets the m-th threshold."""
        model, net = self.model, self.net
        model.meets = pyo.Var(self.link_rates, domain=pyo.Binary)
        sinr, ladder, one_parent = self.rows("sinr"), self.rows("ladder"), self.rows("one_parent")
        for (v, r), rates in self.rates.items():
            # The signal that an SINR of 1 needs is linear in the noise and in each radio's power.
            # Each row is divided by its big M.
            received_w, lobes = net.gain[v] * self.max_w, (net.main[v], net.side[v])
            noise, signal = float(least_signal_w(1, 0, net.noise_w, *lobes)), float(received_w[r])
            others = dict(enumerate((least_signal_w(1, 1, 0, *lobes) * received_w).tolist()))
            del others[r]
            worst = noise + sum(others.values())
            disturbance = without_faint(noise / worst) + sum(
                w / worst * model.power[q] for q, w in others.items() if w / worst >= FAINT
            )
            for m in rates:
                margin = signal / (float(net.threshold[m - 1]) * worst)
                sinr(self.signal(r, margin) - disturbance >= model.meets[v, r, m] - 1)
                ladder(
                    model.meets[v, r, m] <= (model.meets[v, r, m - 1] if m > 1 else model.awake[r])
                )
        for v, radios in self.into.items():
            one_parent(sum(model.meets[v, r, 1] for r in radios) <= 1)

    def signal(self, r: int, margin: float) -> Any:
        """Return the signal term of an SINR constraint: `margin` times `r`'s share of power.

        The constraint is scaled so that noise plus interference is at most 1. Gains span more
        orders of magnitude than a solver can hold in one row, so a weak signal is rounded up, never
        down. Every feasible plan thus stays feasible, and `score` rules out false ones.
        """
        if self.continuous:
            return max(margin, FAINT) * self.model.power[r] if margin * FAINT < 1 else 1.0
        levels = {k: min(max(margin * self.share[r][k], FAINT), 1.0) for k in self.steps}
        return sum(level * self.model.step[r, k] for k, level in levels.items())

    def add_flows(self) -> None:
        """Add a unit of flow from the donors to each UE, carried at rates that the links meet."""
        model, net = self.model, self.net
        self.users = {(v, r): [v] if v in self.asked else self.ues for v, r in self.rates}
        paths = [(u, v, r) for (v, r), users in self.users.items() for u in users]
        model.flow = pyo.Var(paths, bounds=(0, 1))
        model.carried = pyo.Var(self.link_rates, domain=pyo.NonNegativeReals)
        conserve, carry = self.rows("conservation"), self.rows("capacity")
        for u in self.ues:
            conserve(sum(model.flow[u, u, r] for r in self.into[u]) == 1)
            for s in np.flatnonzero(~net.donor).tolist():
                arrives = sum(model.flow[u, s, r] for r in self.into[s])
                leaves = sum(
                    model.flow[u, v, r]
                    for r in np.flatnonzero(net.site == s).tolist()
                    for v in (u, *self.sites)
                    if (v, r) in self.rates
                )
                conserve(arrives == leaves)
        for (v, r), users in self.users.items():
            for u in users:
                carry(model.flow[u, v, r] <= model.meets[v, r, 1])
            asked = sum(self.asked[u] * model.flow[u, v, r] for u in users)
            carry(sum(model.carried[v, r, m] for m in self.rates[v, r]) == asked)
            for m in self.rates[v, r]:
                carry(model.carried[v, r, m] <= self.most(v, r) * model.meets[v, r, m])

    def most(self, v: int, r: int) -> float:
        """Return the most load that the link from `r` to `v` can be asked to carry."""
        return sum(self.asked[u] for u in self.users[v, r])

    def frame_share(self, links: list[tuple[int, int]], load: Any) -> Any:
        """Return the expression for the share of the frame that `load[v, r, m]` takes on links."""
        mbps = self.net.mbps.tolist()
        return sum(load[v, r, m] / mbps[m] for v, r in links for m in self.rates[v, r])

    def add_throughput(self) -> None:
        """Add the objective of the greatest occupancy, when every UE asks for the top rate."""
        model, add = self.model, self.rows("schedule")
        model.busiest = pyo.Var(domain=pyo.NonNegativeReals)
        for r in self.radios:
            add(self.frame_share(self.drawing_on[r], model.carried) <= model.busiest)
        model.cost = pyo.Objective(expr=model.busiest)

    def idle_w(self) -> Any:
        """Return the expression for the watts that the awake radios draw above sleep when idle."""
        above_sleep_w = idling_w(self.net, ...).tolist()
        return sum(above_sleep_w[r] * self.model.awake[r] for r in self.radios)

    def add_stepped_energy(self) -> None:
        """Add the frame's limits and the objective of awake power, for powers on the steps.

        Power times airtime is linear once each step has an airtime of its own.
        """
        model, add = self.model, self.rows("schedule")
        model.time = pyo.Var(self.radios, self.steps, domain=pyo.NonNegativeReals)
        for r in self.radios:
            airtime = self.frame_share(self.out_of[r], model.carried)
            add(sum(model.time[r, k] for k in self.steps) == airtime)
            add(self.frame_share(self.drawing_on[r], model.carried) <= FULL)
            for k in self.steps:
                add(model.time[r, k] <= FULL * model.step[r, k])
        drawn_w = sending_w(self.net, ..., self.levels_w.T).tolist()
        cost = sum(drawn_w[k][r] * model.time[r, k] for r, k in model.time)
        model.cost = pyo.Objective(expr=self.idle_w() + cost)

    def add_continuous_energy(self) -> None:
        """Add the frame's limits and the objective of awake power, for continuous powers.

        On a tree flows are 0 or 1, so power times flow is exactly `max(power + flow - 1, 0)`.
        """
        model, add = self.model, self.rows("schedule")
        model.powered_flow = pyo.Var(model.flow.index_set(), domain=pyo.NonNegativeReals)
        model.powered_load = pyo.Var(self.link_rates, domain=pyo.NonNegativeReals)
        for r in self.radios:
            add(self.frame_share(self.drawing_on[r], model.carried) <= FULL)
        for (v, r), users in self.users.items():
            for u in users:
                add(model.powered_flow[u, v, r] >= model.power[r] + model.flow[u, v, r] - 1)
            asked = sum(self.asked[u] * model.powered_flow[u, v, r] for u in users)
            add(sum(model.powered_load[v, r, m] for m in self.rates[v, r]) == asked)
            for m in self.rates[v, r]:
                add(model.powered_load[v, r, m] <= model.carried[v, r, m])
        least_w, most_w = (sending_w(self.net, ..., x * self.max_w).tolist() for x in (0, 1))
        cost = sum(  # what sending draws is linear in the power
            least_w[r] * self.frame_share(self.out_of[r], model.carried)
            + (most_w[r] - least_w[r]) * self.frame_share(self.out_of[r], model.powered_load)
            for r in self.radios
        )
        model.cost = pyo.Objective(expr=self.idle_w() + cost)
