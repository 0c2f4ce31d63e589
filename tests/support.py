"""Small instances, and an enumeration of their plans that shares no code with the solvers."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from iabgym import UE, Instance, Radio, Rate, Site
from iabgym.plan import to_arrays, watts_at
from iabgym.routing import routed

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
SHARED = ROOT.parent / "shared"
TINY = sorted((DATA / "tiny").glob("*.json"))
DUPLEX = sorted((DATA / "duplex").glob("*.json"))
TOWN = {"base": "centre-fr3-crowds", "name": "town", "area_km2": 0.04, "sites": {"count": 4}}
OBJECTIVES = ("energy", "throughput")


def radio(name, site, **changes):
    numbers = {"max_w": 1, "idle_w": 56, "sleep_w": 39, "slope": 2}
    return Radio(id=name, site=site, **numbers | changes)


def line(demands=(10, 10), **changes):
    """A donor, a relay and two UEs. At 1 W every link has an SNR of 20 dB, and 100 Mbps."""
    lobes = {"main_dbi": 0, "side_dbi": -20}
    none = -np.inf
    parts = {
        "sites": [Site(id="donor", donor=True, **lobes), Site(id="relay", **lobes)],
        "radios": [radio("d", "donor"), radio("r", "relay")],
        "ues": [
            UE(id=n, demand_mbps=d, **lobes) for n, d in zip(("near", "far"), demands, strict=True)
        ],
        "gain_db": [[none, -100, -100, none], [none, none, none, -100]],
        "rates": [Rate(sinr_db=5, mbps=50), Rate(sinr_db=15, mbps=100)],
        "noise_dbm": -90,
        "power_steps_db": [-10, 0],
    }
    return Instance(**parts | changes)


def random_instance(seed, sites=3, radios=4, ues=3):
    """Interference and airtime bind, and some have two donors, no demand or no plan."""
    rng = np.random.default_rng(seed)
    owner = [0, *rng.integers(sites, size=radios - 1)]
    gain_db = rng.uniform(-112, -85, (radios, sites + ues)).round(1)
    gain_db[rng.random(gain_db.shape) < 0.15] = -np.inf
    donors = 1 + (rng.random() < 0.2)
    return Instance(
        sites=[Site(id=f"s{s}", donor=s < donors, main_dbi=8, side_dbi=-5) for s in range(sites)],
        radios=[
            radio(
                f"r{r}",
                f"s{owner[r]}",
                max_w=rng.choice([1.0, 4.0]),
                idle_w=rng.choice([41.0, 56.0]),
            )
            for r in range(radios)
        ],
        ues=[
            UE(id=f"u{u}", demand_mbps=rng.choice([0.0, 15, 30, 60]), main_dbi=0, side_dbi=-9)
            for u in range(ues)
        ],
        gain_db=gain_db,
        rates=[Rate(sinr_db=s, mbps=m) for s, m in ((3, 40), (9, 80), (15, 130), (21, 190))],
        noise_dbm=-87,
        power_steps_db=[-8, 0],
    )


def with_nr_fields(instance, rng, watts=1.0):
    """Most sites are half duplex, and most radios draw a fixed power while they send."""
    sites = [s.model_copy(update={"half_duplex": bool(rng.random() < 0.7)}) for s in instance.sites]
    busy_w = (
        watts * rng.uniform(0, 40, len(instance.radios)) * (rng.random(len(instance.radios)) < 0.7)
    )
    radios = [
        r.model_copy(update={"busy_w": w})
        for r, w in zip(instance.radios, busy_w.tolist(), strict=True)
    ]
    return replace(instance, sites=sites, radios=radios)


def duplex_instance(seed):
    return with_nr_fields(random_instance(seed, 4, 6, 5), np.random.default_rng(seed))


def any_plan(instance, rng):
    """The router's tree with some parents at random, which gives loops and sleeping parents."""
    power_w = watts_at(
        instance, rng.integers(instance.levels_w.shape[1], size=len(instance.radios))
    )
    parent = to_arrays(instance, routed(instance, power_w, "throughput"))[1]
    changed = rng.random(len(parent)) < 0.1
    return power_w, np.where(changed, rng.integers(-1, len(power_w), len(parent)), parent)


def enumerate_best(instance, powers=None, links=None):
    """The best awake power, best common rate and most UEs served, over all plans."""
    sites, gain = len(instance.sites), 10 ** (instance.gain_db / 10)
    owner = [instance.receiver_index[r.site] for r in instance.radios]
    noise = 10 ** (instance.noise_dbm / 10 - 3)
    silenced = [
        [r for r, s in enumerate(owner) if s == v and node.half_duplex]
        for v, node in enumerate(instance.receivers)
    ]
    best = {"energy": None, "throughput": None, "served": 0}
    for power in powers or itertools.product(*instance.levels_w):
        options = []
        for v, node in enumerate(instance.receivers):
            heard, mine = np.array(power) * gain[:, v], [None]
            for r in range(len(power) * (not getattr(node, "donor", False))):
                others = np.delete(heard, r).sum() * 10 ** (node.side_dbi / 10)
                sinr = heard[r] * 10 ** (node.main_dbi / 10) / (noise + others)
                met = [
                    x.mbps for x in instance.rates if sinr >= 10 ** (x.sinr_db / 10) * (1 - 1e-9)
                ]
                if met and (links is None or links[v, r]):
                    mine.append((r, max(met)))
            options.append(mine)
        for tree in itertools.product(*options):
            airtime, occupancy, share = ([0.0] * len(power) for _ in range(3))
            paths = []
            for u, ue in enumerate(instance.ues):
                v, path = sites + u, []
                while tree[v] and len(path) <= sites:
                    path.append((*tree[v], v))
                    v = owner[tree[v][0]]
                if v < sites and instance.sites[v].donor:
                    paths.append(path)
                    for r, rate, to in path:
                        airtime[r] += ue.demand_mbps / rate
                        for q in (r, *silenced[to]):
                            occupancy[q] += ue.demand_mbps / rate
                            share[q] += 1 / rate
            served = sum(all(occupancy[r] <= 1 + 1e-9 for r, *_ in path) for path in paths)
            best["served"] = max(best["served"], served)
            if len(paths) == len(instance.ues) > 0:
                best["throughput"] = max(best["throughput"] or 0, 1 / max(share))
            if served == len(instance.ues):
                awake = sum(
                    x.idle_w - x.sleep_w + (x.busy_w + x.slope * p) * a
                    for x, p, a in zip(instance.radios, power, airtime, strict=True)
                    if p
                )
                best["energy"] = awake if best["energy"] is None else min(best["energy"], awake)
    return best
