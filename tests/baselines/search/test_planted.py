"""Networks in which a plan is hard to find, though one was planted."""

from dataclasses import replace

import numpy as np
import pytest
from support import DATA, OBJECTIVES

import iabgym
from iabgym import UE, Instance, Plan, Radio, Site
from iabgym.baselines import solve
from iabgym.baselines.run import rank
from iabgym.scenarios import generate

LIKE = generate("centre-fr1", 0)


def planted(seed):
    """A chain of relays from the donor to a village, whose sites are all loud to each other."""
    rng = np.random.default_rng(seed)
    sites, sectors = rng.integers(17, 61), rng.integers(1, 4)
    chain = rng.choice([1, 2, 6, sites // 2, sites - 1])  # sites, the donor first
    owner = np.repeat(np.arange(sites), sectors)
    fed = [*range(1, chain + 1), *(chain + 1 + rng.permutation(sites - chain - 1)[:2])]
    ues, power_w, parent = rng.integers(3, 25), {}, {}
    gain_db = np.full((len(owner), sites + ues), -np.inf)
    village = np.ix_(owner >= chain, np.arange(chain, sites))
    gain_db[village] = rng.uniform(-110, -75, gain_db[village].shape)
    for s in fed:
        r = min(s - 1, chain) * sectors + rng.integers(sectors)
        parent[f"s{s}"], gain_db[r, s] = f"r{r}", rng.uniform(-135, -115) if s <= chain else -75
    for u in range(ues):
        near = rng.choice(len(owner), 4)
        gain_db[near, sites + u] = rng.uniform(-135, -110, 4)
        r = rng.choice(fed) * sectors
        parent[f"u{u}"], gain_db[r, sites + u] = f"r{r}", rng.uniform(-120, -100)
    power_w = dict.fromkeys(parent.values(), 6.3)
    awake = [int(r[1:]) for r in power_w]
    for s in fed:  # the planted radios spare the planted backhaul
        others = [r for r in awake if f"r{r}" != parent[f"s{s}"]]
        gain_db[others, s] = np.minimum(gain_db[others, s], -115)
    gain_db[np.arange(len(owner)), owner] = -np.inf
    half_duplex, watts = bool(rng.integers(2)), {"idle_w": 56, "sleep_w": 39, "slope": 2.6}
    instance = Instance(
        sites=[
            Site(id=f"s{s}", donor=s == 0, half_duplex=half_duplex, main_dbi=24, side_dbi=-2)
            for s in range(sites)
        ],
        radios=[Radio(id=f"r{r}", site=f"s{s}", max_w=6.3, **watts) for r, s in enumerate(owner)],
        ues=[UE(id=f"u{u}", demand_mbps=1, main_dbi=0, side_dbi=-17.85) for u in range(ues)],
        gain_db=gain_db,
        rates=LIKE.rates,
        noise_dbm=LIKE.noise_dbm,
        power_steps_db=LIKE.power_steps_db,
    )
    plan = Plan(power_w, parent)
    mbps = rng.uniform(0.3, 0.95) * iabgym.score(instance, plan).min_rate_mbps
    ues = [ue.model_copy(update={"demand_mbps": mbps}) for ue in instance.ues]
    return replace(instance, ues=ues), plan


def faults(seed, iterations=20_000):
    (instance, plan), found = planted(seed), []
    for objective in OBJECTIVES:
        result = solve(instance, "fast", objective, iterations=iterations)
        others = (solve(instance, name, objective).score for name in ("greedy", "all-on"))
        if any(rank(other, objective) < rank(result.score, objective) for other in others):
            found.append(f"{objective}: worse than a simple method")
        if result.value is None and iabgym.score(instance, plan).value(objective):
            found.append(f"{objective}: {result.score.missed(objective)} UEs left out")
    return found


def test_fast_finds_a_plan_whenever_one_was_planted_and_beats_the_simple_methods():
    assert {seed: found for seed in range(30) if (found := faults(seed))} == {}


@pytest.mark.parametrize(
    ("name", "objective", "least", "most"),
    [
        ("village45", "energy", 0, 54.5),
        ("village16", "throughput", 26.6, np.inf),
        ("chain17-tight", "energy", 312.5, 345),
    ],
)
def test_distant_donors_loud_villages_and_long_chains(name, objective, least, most):
    instance = iabgym.read_instance(DATA / f"{name}.npz")
    assert least <= solve(instance, "fast", objective, iterations=30_000).value <= most
