"""Small instances at the edges of what is valid, and every solver's claims held against them.

python tests/odd.py FIRST_SEED STOP_SEED
"""

import sys
import warnings
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from itertools import product
from unittest import mock

import numpy as np
from support import OBJECTIVES, enumerate_best, with_nr_fields

from iabgym import UE, InputWarning, Instance, Plan, Radio, Rate, Site, route, score
from iabgym.baselines import solve
from iabgym.baselines.milp import highs, scalable
from iabgym.baselines.milp.space import MODELLED
from iabgym.baselines.run import rank
from iabgym.baselines.search import selection
from iabgym.instance import PARTS, options_in_use, options_of

# A solver, its arguments, and what is patched for it. With nothing pruned, selective reduction is
# exact too. The path for large networks is cut short by the clock, so it need not end in a proof.
LARGE = [(scalable, "_LARGE_PAIRS", 0), (selection, "_WHOLE_SITES", 0)]
LARGE += [(selection, name, 1) for name in ("_ENERGY_SITES", "_THROUGHPUT_SITES")]
FLOWS = [(scalable, "_MOVES_PER_UE", defaultdict(lambda: 1)), (scalable, "_MILP_SHARE", 0)]
RUNS = {
    "milp": ("milp", {}, []),
    "milp without annealing": ("milp", {}, [(scalable, "_MOVES_PER_UE", defaultdict(int))]),
    "milp for large networks": ("milp", {"time_limit": 0.03}, LARGE),
    "milp with flows first": ("milp", {"time_limit": 1}, FLOWS),
    "milp-direct": ("milp-direct", {}, []),
    "selective-reduction": ("selective-reduction", {"k": 9}, []),
}


def odd_instance(seed):
    """Return a small instance. Each oddity is drawn on its own, so they also meet.

    Every second seed gives a chain of sites, whose end lies two or three backhaul hops away.
    """
    rng = np.random.default_rng([seed, 1])

    def sometimes(chance=0.25):
        return rng.random() < chance

    sites, radios, ues = rng.integers(2, 4), rng.integers(2, 5), rng.integers(1, 4)
    if hops := (0, 2, 0, 3)[seed % 4]:
        sites, radios = hops + 1, hops + 1 + sometimes()
    mbps, watts = (10.0 ** rng.choice([-6, 0, 0, 0, 6]) for _ in range(2))
    spread_db = rng.choice([25, 60, 120])
    gain_db = -112 + spread_db * rng.random((radios, sites + ues)) ** rng.choice([1, 3])
    gain_db[rng.random(gain_db.shape) < 0.15] = -np.inf
    owner = [0, *rng.integers(sites, size=radios - 1)]
    if hops:
        owner[:sites] = range(sites)
        gain_db = _as_chain(gain_db, np.array(owner), sites, rng)
    free_idling, flat, alike = sometimes(), sometimes(), sometimes()
    sizes = np.ones((radios, 3)) if alike else 10 ** rng.uniform(-1, 1, (radios, 3))
    levels = rng.integers(1, 5)
    rates = np.cumsum(rng.uniform(5, 80, levels)) * mbps
    thresholds_db = -5 + np.cumsum(rng.uniform(0.5, 10, levels))
    steps_db = -np.cumsum(rng.uniform(1, 15, 2 if radios > 3 else rng.integers(1, 4)))
    donors = 1 + (sometimes() and not hops)
    instance = Instance(
        sites=[
            Site(id=f"s{s}", donor=s < donors, main_dbi=rng.uniform(0, 10), side_dbi=-9)
            for s in range(sites)
        ],
        radios=[
            Radio(
                id=f"r{r}",
                site=f"s{owner[r]}",
                max_w=4 * loud * watts,
                sleep_w=39 * watts,
                idle_w=(39 + 17 * idle * (not free_idling and not sometimes(0.1))) * watts,
                slope=2.6 * slope * (not flat),
            )
            for r, (loud, idle, slope) in enumerate(sizes)
        ],
        ues=[
            UE(
                id=f"u{u}",
                demand_mbps=rates[-1] * rng.choice([0, 1e-4, 0.1, 0.3, 0.6]) * rng.uniform(0.5, 1),
                main_dbi=0,
                side_dbi=rng.uniform(-25, -3),
            )
            for u in range(ues)
        ],
        gain_db=gain_db,
        rates=[Rate(sinr_db=s, mbps=m) for s, m in zip(thresholds_db, rates, strict=True)],
        noise_dbm=-87 + 10 * np.log10(watts),
        power_steps_db=steps_db if sometimes() else steps_db - steps_db[0],
    )
    if sometimes():
        instance = _with_airtime_at_its_limit(instance, rng)
    if sometimes():
        instance = _with_sinr_at_its_limit(instance, rng)
    if sometimes(0.75):
        instance = with_nr_fields(instance, rng, watts)
    if sometimes(0.05):
        instance = replace(instance, ues=(), gain_db=instance.gain_db[:, :sites])
    return instance


def without(instance, option):
    part, name = option.split(".")
    default = {name: options_of(PARTS[part])[name]}
    records = [record.model_copy(update=default) for record in getattr(instance, part)]
    return replace(instance, **{part: records})


def provable_instance(seed):
    """Return `odd_instance` without the options that the exact methods refuse."""
    instance = odd_instance(seed)
    return reduce(without, options_in_use(instance).keys() - MODELLED, instance)


def odd_start(instance, rng):
    """Mostly none; else any powers, with no tree, the router's, or any parents at all."""
    power_w = dict(zip(instance.radio_index, map(rng.choice, instance.levels_w), strict=True))
    parent = {v: str(rng.choice(list(power_w))) for v in instance.receiver_index}
    starts = [None, None, Plan(power_w), route(instance, power_w), Plan(power_w, parent)]
    return starts[rng.integers(len(starts))]


def _as_chain(gain_db, owner, sites, rng):
    """Return gains with which each site feeds the next, and the last one serves the first UE.

    Short cuts are so weak that few of them work. Most other links among them only interfere.
    """
    onward = np.arange(sites + 1) - owner[:, None]  # the first UE stands behind the last site
    weak = (onward > 1) | (rng.random(onward.shape) < 0.8)
    among = np.where(weak, rng.uniform(-160, -125, onward.shape), gain_db[:, : sites + 1])
    among = np.where(onward == 1, np.maximum(gain_db[:, : sites + 1], -110), among)
    return np.hstack([among, gain_db[:, sites + 1 :]])


def _with_airtime_at_its_limit(instance, rng):
    """Some of the UEs together fill a radio exactly, or by a hair too much."""
    share = rng.choice([1, 1, 1 + 1e-7, 1 - 1e-7]) / rng.integers(1, len(instance.ues) + 1)
    demand = {"demand_mbps": instance.rates[rng.integers(len(instance.rates))].mbps * share}
    return replace(instance, ues=[ue.model_copy(update=demand) for ue in instance.ues])


def _with_sinr_at_its_limit(instance, rng):
    """Each receiver meets a threshold from one radio exactly, or misses it by a hair."""
    gain_db = instance.gain_db.copy()
    power_w = np.array([rng.choice(levels) for levels in instance.levels_w])
    for v, node in enumerate(instance.receivers):
        if power_w[r := rng.integers(len(power_w))]:
            others_w = np.delete(power_w * 10 ** (gain_db[:, v] / 10), r).sum()
            floor_w = 10 ** (instance.noise_dbm / 10 - 3) + others_w * 10 ** (node.side_dbi / 10)
            sinr_db = instance.rates[rng.integers(len(instance.rates))].sinr_db
            sinr_db -= rng.choice([0, 0, 1e-6])
            gain_db[r, v] = sinr_db + 10 * np.log10(floor_w / power_w[r]) - node.main_dbi
    return replace(instance, gain_db=gain_db)


def _is_true(result, best):
    """Whether all that a result claims holds."""
    sign = 1 if result.objective == "energy" else -1
    if best is None:
        return result.value is None
    bounds = [step.bound for step in result.trace if step.bound is not None]
    return (
        result.status != "infeasible"
        and (result.status != "optimal" or abs(result.value - best) <= 1e-4 * best)
        and all(sign * (bound - best) <= 1e-6 * best for bound in bounds)
    )


def _to_its_end(job, deadline, stream=highs.stream):
    """Let HiGHS finish before its messages are read, as stopping it early costs a new process."""
    yield from list(stream(job, deadline))


def check(seed):
    """Return what any exact solver got wrong or failed to prove, and the depth of the optima.

    The depth is the most backhaul hops in `milp`'s optimal plan, for each objective that has one.
    """
    instance, rng = provable_instance(seed), np.random.default_rng([seed, 2])
    truth, found, hops = enumerate_best(instance), [], {}
    for objective, (name, (solver, arguments, patches)) in product(OBJECTIVES, RUNS.items()):
        if patches is FLOWS and objective == "energy":
            continue
        start, best = odd_start(instance, rng), truth[objective]
        with ExitStack() as stack:
            for patch in [(scalable, "_MOVES_PER_UE", defaultdict(lambda: 100)), *patches]:
                stack.enter_context(mock.patch.object(*patch))
            stack.enter_context(mock.patch.object(highs, "stream", _to_its_end))
            said = stack.enter_context(
                warnings.catch_warnings(record=True, action="always", category=InputWarning)
            )
            result = solve(
                instance, solver, objective, start=start, **{"time_limit": 30} | arguments
            )
        right = _is_true(result, best)
        right &= patches in (LARGE, FLOWS) or result.status in ("optimal", "infeasible")
        if start is not None:
            right &= rank(result.score, objective) <= rank(score(instance, start), objective)
        if name == "milp" and best is not None and instance.ues:
            hops[objective] = max(result.score.hops.values()) - 1
        said = [warning for warning in said if "time limit" not in str(warning.message)]
        if said or not right:
            claim = f"{result.status} {result.value}, bound {result.bound}"
            found.append(f"{name}, {objective}: {claim}; right is {best} {said or ''}")
    return found, hops


if __name__ == "__main__":
    seeds, wrong, depths = range(*map(int, sys.argv[1:])), 0, defaultdict(Counter)
    for seed in seeds:
        found, hops = check(seed)
        for objective, depth in hops.items():
            depths[objective][depth] += 1
        for fault in found:
            print(f"seed {seed}: {fault}", flush=True)
        wrong += bool(found)
    print(f"{wrong} wrong in {len(seeds)} seeds")
    for objective, counts in depths.items():
        print(f"{objective}: optima by their backhaul hops: {dict(sorted(counts.items()))}")
