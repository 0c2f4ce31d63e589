"""Small instances at the edges of what is valid, and every solver's claims held against them.

python tests/odd.py FIRST_SEED STOP_SEED
"""

import sys
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
from support import OBJECTIVES, enumerate_best

from iabgym import UE, InputWarning, Instance, Radio, Rate, Site
from iabgym.baselines import solve
from iabgym.baselines.milp import scalable

# Each is exact: with nothing pruned, selective reduction is too.
RUNS = (
    ("milp", {}),
    ("milp without annealing", {}),
    ("milp-direct", {}),
    ("selective-reduction", {"k": 9}),
)


def odd_instance(seed):
    """Each oddity is drawn on its own, so they also meet."""
    rng = np.random.default_rng([seed, 1])

    def sometimes(chance=0.25):
        return rng.random() < chance

    sites, radios, ues = rng.integers(2, 4), rng.integers(2, 5), rng.integers(1, 4)
    mbps, watts = (10.0 ** rng.choice([-6, 0, 0, 0, 6]) for _ in range(2))
    spread_db = rng.choice([25, 60, 120])
    gain_db = -112 + spread_db * rng.random((radios, sites + ues)) ** rng.choice([1, 3])
    gain_db[rng.random(gain_db.shape) < 0.15] = -np.inf
    owner = [0, *rng.integers(sites, size=radios - 1)]
    free_idling, flat, alike = sometimes(), sometimes(), sometimes()
    sizes = np.ones((radios, 3)) if alike else 10 ** rng.uniform(-1, 1, (radios, 3))
    levels = rng.integers(1, 5)
    rates = np.cumsum(rng.uniform(5, 80, levels)) * mbps
    thresholds_db = -5 + np.cumsum(rng.uniform(0.5, 10, levels))
    steps_db = -np.cumsum(rng.uniform(1, 15, 2 if radios > 3 else rng.integers(1, 4)))
    donors = 1 + sometimes()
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
    return _with_sinr_at_its_limit(instance, rng) if sometimes() else instance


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


def faults(instance):
    """What any exact solver got wrong, or failed to prove."""
    truth, found = enumerate_best(instance), []
    for objective, sign in zip(OBJECTIVES, (1, -1), strict=True):
        best = truth[objective]
        for name, options in RUNS:
            moves = dict.fromkeys(OBJECTIVES, 0 if "without" in name else 100)
            with (
                mock.patch.object(scalable, "_MOVES_PER_UE", moves),
                warnings.catch_warnings(
                    record=True, action="always", category=InputWarning
                ) as said,
            ):
                result = solve(instance, name.split()[0], objective, 30, **options)
            if best is None:
                right = result.status == "infeasible"
            else:
                bounds = [step.bound for step in result.trace if step.bound is not None]
                right = result.status == "optimal" and abs(result.value - best) <= 1e-4 * best
                right &= all(sign * (bound - best) <= 1e-6 * best for bound in bounds)
            if said or not right:
                claim = f"{result.status} {result.value}, bound {result.bound}"
                found.append(f"{name}, {objective}: {claim}; right is {best} {said or ''}")
    return found


if __name__ == "__main__":
    seeds, wrong = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        for fault in (found := faults(odd_instance(seed))):
            print(f"seed {seed}: {fault}", flush=True)
        wrong += bool(found)
    print(f"{wrong} wrong in {len(seeds)} seeds")
