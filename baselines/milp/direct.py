"""`milp-direct`: the paper's formulation, solved as it stands."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from iabgym.baselines.continuous import least_powers
from iabgym.baselines.milp.backend import Backend, OutOfTime
from iabgym.baselines.milp.direct_model import build_direct
from iabgym.baselines.milp.program import value_of
from iabgym.baselines.milp.scalable import cutoff_of, report_bound
from iabgym.baselines.run import Run
from iabgym.instance import Instance
from iabgym.links import link_rates
from iabgym.plan import from_arrays, pruned, without_idle_radios
from iabgym.plumbing.clock import now


def milp_direct(run: Run, *, backend: str = "highs") -> None:
    """Solve the paper's MILP, which is practical only for tiny instances.

    Big-M rows can pass a false answer within the solver's tolerances. If `score` finds that, the
    answer is ruled out and the model solved again.

    Args:
        run: The problem, which also takes the plans and bounds.
        backend: The name of the Pyomo solver.
    """
    instance, objective = run.instance, run.objective
    solver = Backend(backend, run.seed)
    began, deadline = now(), now() + run.remaining_s

    def tick() -> None:
        # Handing the model over cannot be stopped, and takes up to as long as building it.
        if 2 * now() - began > deadline:
            raise OutOfTime

    if run.settled:
        return
    with suppress(OutOfTime):
        model = build_direct(instance, objective, run.continuous, tick)
        model.ruled_out = pyo.ConstraintList()
        handover_s = now() - began
        while not run.settled:
            answers: list[list[Any]] = []
            ended = solver.solve(
                model,
                cutoff_of(run),
                deadline,
                lambda: answers.append(_offer(run, model)),  # noqa: B023
                lambda cost: report_bound(run, cost, on_steps=not run.continuous),
            )
            if not (ended and answers) or run.remaining_s < handover_s:
                break
            for literals in answers:
                model.ruled_out.add(sum(literals) <= len(literals) - 1)


def _offer(run: Run, model: Any) -> list[Any]:
    """Offer the MILP's current solution to the run as a plan, and return a no-good cut against it.

    The cut is a list of 0-1 expressions that are not all 1 in any better plan.
    """
    instance, net = run.instance, run.instance.arrays
    parent, level = _tree(instance, model)
    links = [(v, int(parent[v]), int(level[v])) for v in np.flatnonzero(level).tolist()]
    tree = [model.meets[link] for link in links]
    no_faster = [1 - model.meets[v, r, m + 1] for v, r, m in links if (v, r, m + 1) in model.meets]
    if run.continuous:
        least_w = least_powers(instance, parent, net.mbps[level])
        if least_w is None:
            return tree
        run.offer(from_arrays(instance, least_w, parent))
        return tree + no_faster

    step = {r: k for (r, k), chosen in model.step.items() if value_of(chosen) > 0.5}
    step = {r: k for r, k in step.items() if r in parent}
    power_w = np.array([row[step.get(r, 0)] for r, row in enumerate(instance.levels_w)])
    run.offer(without_idle_radios(from_arrays(instance, power_w, parent)))
    rates, steps = link_rates(net, power_w), range(1, instance.levels_w.shape[1])
    for v, r, m in links:
        if rates[v, r] < net.mbps[m]:  # and so it stays unless r rises or another falls
            return [model.meets[v, r, m]] + [
                sum(model.step[q, j] for j in steps if (j <= k if q == r else j >= k))
                for q, k in step.items()
            ]
    return tree + [model.step[r, k] for r, k in step.items()]


def _tree(instance: Instance, model: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the parents `[v]` in the MILP's current solution, and the rate index each link claims.

    A receiver that carries no UE's traffic gets -1 and 0.
    """
    parent, level = np.full(len(instance.receivers), -1), np.zeros(len(instance.receivers), int)
    for (v, r, m), meets in model.meets.items():
        if value_of(meets) > 0.5:
            parent[v], level[v] = r, max(level[v], m)
    parent = pruned(instance, parent)
    return parent, level * (parent >= 0)
