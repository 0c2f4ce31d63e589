"""Make the cases of the benchmark's tracks, or improve their best-known plans and bounds.

    python benchmarks/freeze_v2.py districts
    python benchmarks/freeze_v2.py nr
    python benchmarks/freeze_v2.py cities [NAME ...]
    python benchmarks/freeze_v2.py bounds [TEXT ...]         # of the cities, from their best plans
    python benchmarks/freeze_v2.py flows TRACK [TEXT ...]    # the flow bound and probing alone
    python benchmarks/freeze_v2.py rows TRACK [METHOD ...]   # these rows anew, or those missing
    python benchmarks/freeze_v2.py ahead TRACK RESULTS.csv   # from the study of that track
    python benchmarks/freeze_v2.py sleep [CHECKPOINT ...]    # with more seeds of the policy

A case that exists keeps its instance.
"""

import gzip
import itertools
import json
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import iabgym
from iabgym.baselines import solve
from iabgym.baselines.milp.flow_branching import FlowBranching
from iabgym.baselines.result import gap
from iabgym.baselines.sleep.bound import least_cost_j
from iabgym.baselines.sleep.rules import RULES
from iabgym.io.documents import read_json, stamp
from iabgym.io.json_files import plan_from_dict, plan_to_dict
from iabgym.io.text import write_atomic
from iabgym.scenarios import SPLITS, generate
from iabgym.scenarios.loading import DEFAULT_SCENARIO_SLEEP
from iabgym.study.benchmark import BenchmarkCase, fingerprint
from iabgym.study.config import Method
from iabgym.study.entering import TRACKS
from iabgym.study.running import read_run
from iabgym.study.sleep_track import CASES_FILE, CASES_FORMAT
from iabgym.study.tasks import tasks_of
from iabgym.study.tracks import SHIPPED_ROWS

FOLDER = Path(__file__).parent.parent / "study/benchmark-v2"
MILP_S, OBJECTIVES = 20, ("energy", "throughput")
ROOT_S, PROBE_S = 30, 15  # for the flow bound. In a city, one pass of probing takes minutes
MIXED = [{"demand_mbps": d, "share": s} for d, s in ((2, 4), (5, 3), (20, 2), (50, 0.3))]
# Sizes of each kind's districts, in steps up from 16 sites and 2 donors. In FR3, few are hard.
SIZES = {
    "fr1": {"crowds": (0, 1, 2), "mixed": (0, 1, 2), "shadowed": (0, 1), "all": (0, 1, 2)},
    "fr3": {"crowds": (0, 1), "mixed": (), "shadowed": (1,), "all": (0, 1)},
}
KINDS = {
    "crowds": {"crowds": {"count": 3}, "ues": {"classes": [{"demand_mbps": 12}]}},
    "mixed": {"ues": {"classes": MIXED}},
    "shadowed": {"channel": {"shadowing": True}, "ues": {"classes": [{"demand_mbps": 10}]}},
    "all": {"crowds": {"count": 2}, "channel": {"shadowing": True}, "ues": {"classes": MIXED}},
}
# Sites, the band, other settings, and seconds of search for energy and for throughput.
CITIES = {
    "0070-fr1": (70, "fr1", {}, 100, 100),
    "0070-fr3": (70, "fr3", {}, 100, 100),
    "0070-fr1-shadowed": (70, "fr1", {"channel": {"shadowing": True}}, 100, 100),
    "0105-fr3-crowds": (
        105,
        "fr3",
        {"crowds": {"count": 30, "places": 120, "place_share": 1 / 600}},
        100,
        100,
    ),
    "0140-fr3-mixed": (140, "fr3", {"ues": {"classes": MIXED}}, 100, 100),
    "0210-fr1": (210, "fr1", {}, 100, 100),
    "0420-fr3": (420, "fr3", {}, 100, 100),
    "1000-fr1": (1000, "fr1", {}, 1200, 200),
}
# For each NR scenario: its sites and area, and then the cases' sites and hours.
NR = {
    "centre-fr1-nr": (7, 0.092, ((7, 7), (7, 21), (7, 34), (14, 19), (24, 11), (70, 19))),
    "station-fr2-nr": (12, 0.132, ((12, 7), (12, 21), (12, 34), (24, 34), (36, 19), (70, 11))),
}

ROWS = {
    "districts": [
        {"name": "greedy", "solver": "greedy"},
        {"name": "policy", "solver": "policy"},
        {"name": "fast, 0.1 s", "solver": "fast", "time_limit": 0.1},
        {"name": "fast, 2 s", "solver": "fast", "time_limit": 2},
        {"name": "milp", "solver": "milp"},
    ],
    "cities": [
        {"name": "all-on", "solver": "all-on"},
        {"name": "greedy", "solver": "greedy"},
        {"name": "fast, 5 s", "solver": "fast", "time_limit": 5},
        {"name": "fast", "solver": "fast"},
    ],
}
ROWS["nr"] = ROWS["districts"]


def store(path: Path, case: dict) -> None:
    write_atomic(path, gzip.compress(json.dumps(case, separators=(",", ":")).encode(), mtime=0))


def improve(
    name: str, track: str, recipe: dict, instance: iabgym.Instance, objective: str, *runs: tuple
) -> iabgym.baselines.Result:
    """Run each (solver, seconds) from the best plan so far, and store what is known."""
    path = FOLDER / f"{name}.json.gz"
    case = stamp("benchmark-case") | {"track": track, "recipe": recipe, "best": {}}
    case = read_json(path) if path.exists() else case | {"fingerprint": fingerprint(instance)}
    known = case["best"].get(objective)
    plan, bounds = known and plan_from_dict(known["plan"]), [known and known["bound"]]
    for solver, seconds in runs:
        result = solve(instance, solver, objective, seconds, start=plan)
        plan, bounds = result.plan, [*bounds, result.bound]
        print(name, objective, result, flush=True)
    bound = (max if objective == "energy" else min)(filter(None, bounds))
    case["best"][objective] = {"value": result.value, "bound": bound, "plan": plan_to_dict(plan)}
    store(path, case)
    return result


def districts() -> None:
    """The first seeds of each kind in which all can be served, and `milp` proves no energy plan."""
    for n, (kind, band) in enumerate(itertools.product(KINDS, ("fr1", "fr3"))):
        seeds = iter(SPLITS["test"][200 + 20 * n :][:20])
        for k in SIZES[band][kind]:
            name = f"district-{band}-{kind}-{k}"
            size = {"area_km2": 0.22 + 0.06 * k, "sites": {"count": 16 + 4 * k, "donors": 2 + k}}
            for seed in () if (FOLDER / f"{name}.npz").exists() else seeds:
                scenario = {"base": f"station-{band}", "name": name} | size | KINDS[kind]
                recipe = {"scenario": scenario, "hour": 34, "seed": seed, "city_seed": seed}
                instance = replace(generate(**recipe), name=name, buildings=())
                if solve(instance, "fast", time_limit=0.5).value is None:
                    continue
                runs = (name, "districts", recipe, instance)
                if improve(*runs, "energy", ("fast", 3), ("milp", MILP_S)).status == "optimal":
                    (FOLDER / f"{name}.json.gz").unlink()
                    continue
                improve(*runs, "throughput", ("fast", 4), ("milp", MILP_S / 2))
                iabgym.write_instance(instance, FOLDER / f"{name}.npz")
                break


def nr() -> None:
    """One donor for as many sites as in the scenario, and the first seed that can be served."""
    seeds = iter(SPLITS["test"][600:])
    for base, (own_sites, area_km2, hours) in NR.items():
        for sites, hour in hours:
            name, times = f"nr-{base.split('-')[1]}-{sites:02}-h{hour:02}", sites / own_sites
            size = {"area_km2": area_km2 * times, "sites": {"count": sites, "donors": round(times)}}
            for seed in [next(seeds) for _ in range(20)]:
                scenario = {"base": base, "name": name} | size
                recipe = {"scenario": scenario, "hour": hour, "seed": seed, "city_seed": seed}
                instance = replace(generate(**recipe), name=name, buildings=())
                if (path := FOLDER / f"{name}.npz").exists():  # frozen with 0.3.0's power model
                    instance = iabgym.read_instance(path)
                if solve(instance, "fast").value is not None:
                    runs = (name, "nr", recipe, instance)
                    improve(*runs, "energy", ("fast", sites / 3), ("milp", MILP_S / 2))
                    improve(*runs, "throughput", ("fast", sites / 3), ("milp", 2))
                    iabgym.write_instance(instance, FOLDER / f"{name}.npz")
                    break


def city_recipe(name: str) -> dict:
    sites, band, settings, _, _ = CITIES[name]
    size = {"area_km2": 0.092 * (sites / 7), "sites": {"count": sites, "donors": round(sites / 7)}}
    scenario = {"base": f"centre-{band}", "name": f"city-{name}"} | size | settings
    seed = SPLITS["test"][500 + list(CITIES).index(name)]
    return {"scenario": scenario, "hour": 9, "seed": seed, "city_seed": seed}


def cities(*names: str) -> None:
    for name in names or CITIES:
        sites, _, _, energy_s, throughput_s = CITIES[name]
        runs = (f"city-{name}", "cities", city_recipe(name), generate(**city_recipe(name)))
        improve(*runs, "energy", ("fast", energy_s), ("milp", sites / 8))
        improve(*runs, "throughput", ("fast", throughput_s), ("milp", 0.1))


def cases_of(track: str, only: tuple[str, ...] = ()) -> list[BenchmarkCase]:
    return [TRACKS[track].cases[name] for name in TRACKS[track].chosen(only)]


def solved(case: BenchmarkCase, objective: str, method: Method) -> tuple[dict, dict | None]:
    """Run a method on a case; return its row and its plan as it is stored, unless it failed."""
    track = TRACKS[case.track]
    with TemporaryDirectory() as folder:
        [row] = track.run(method, objective, [case.name], Path(folder))
        first = tasks_of(*track.study(method, objective, [case.name]))[0]
        [run] = read_run(Path(folder, "runs", f"{first.key}.json"))["hours"]
    return {key: None if pd.isna(value) else value for key, value in row.items()}, run.get("plan")


def bounds(*only: str) -> None:
    for case in cases_of("cities", only):
        for objective in OBJECTIVES:
            seconds = max(len(case.instance.sites) / 15, 8)
            improve(case.name, "cities", {}, case.instance, objective, ("milp", seconds))


def flows(track: str, *only: str) -> None:
    """Store the probed flow bound on throughput wherever it is lower than the stored bound."""
    for case in cases_of(track, only):
        if not case.is_frozen:
            continue
        search = FlowBranching(case.instance)
        search.bound_root(ROOT_S)
        bound = search.probe(case.value["throughput"], 0 if track == "cities" else PROBE_S)
        print(f"{case.name}: {bound:.3f} Mbps, against {case.bound['throughput']:.3f}", flush=True)
        if bound < case.bound["throughput"]:
            stored = read_json(path := FOLDER / f"{case.name}.json.gz")
            stored["best"]["throughput"]["bound"] = bound
            store(path, stored)


def ship(new: list[dict]) -> None:
    path, keys = FOLDER / SHIPPED_ROWS.name, ["track", "objective", "method", "case"]
    old = pd.read_csv(path).to_dict("records") if path.exists() else []
    table = pd.DataFrame({tuple(map(row.get, keys)): row for row in old + new}.values())
    write_atomic(
        path,
        table.drop(columns="frozen", errors="ignore")
        .assign(format_version=1)
        .to_csv(index=False, float_format="%.9g"),
    )


def sleep(*checkpoints: str) -> None:
    """The cases, unless they exist, and all rows. `checkpoints` are more seeds of the policy."""
    if not CASES_FILE.exists():
        rng, cases = np.random.default_rng(0), {}
        for n, city in enumerate(np.repeat(SPLITS["test"][:16], 4).tolist()):
            recipe = {"scenario": DEFAULT_SCENARIO_SLEEP, "hour": int(rng.integers(168))}
            recipe |= {"seed": SPLITS["test"][n], "city_seed": city}
            instance = generate(**recipe)
            plan = solve(instance, "fast", headroom=2, iterations=20_000).plan
            cases[f"city{city}-{n % 4}"] = {
                "recipe": recipe,
                "fingerprint": fingerprint(instance),
            } | {
                "plan": plan_to_dict(plan),
                "file_seed": n,
            }
        write_atomic(CASES_FILE, json.dumps(stamp(CASES_FORMAT) | {"cases": cases}) + "\n")
    track = TRACKS["sleep"]
    methods = [Method(name=name, controller=name) for name in RULES]
    methods.append(Method(name="policy", checkpoint=("shipped", *checkpoints)))
    for method in methods:
        with TemporaryDirectory() as folder:
            ship(track.run(method, "energy", track.names(), Path(folder)))
    bound = {"track": "sleep", "objective": "energy", "method": "lower bound"}
    ship(
        [bound | {"case": case.name, "value": least_w(case)} for case in track.cases(track.names())]
    )


def least_w(case) -> float:
    settings = case.replay.model_dump() | {"seed": case.seed}
    return least_cost_j(case.instance, case.plan, **settings) / case.replay.seconds


def rows(track: str, *only: str) -> None:
    """A plan or a bound that beats the best known takes its place."""
    methods = [Method(**m) for m in ROWS[track] if not only or m["name"] in only]
    shipped = pd.read_csv(FOLDER / SHIPPED_ROWS.name)
    kept = set() if only else set(shipped[["case", "objective", "method"]].itertuples(index=False))
    for case, objective in itertools.product(cases_of(track), OBJECTIVES):
        for method in methods:
            if (case.name, objective, method.name) in kept:
                continue
            row, plan = solved(case, objective, method)
            print(row, flush=True)
            stored = read_json(path := FOLDER / f"{case.name}.json.gz")
            best = stored["best"][objective]
            if row["value"] and gap(objective, row["value"], best["value"]) < 0:
                best |= {"value": row["value"], "plan": plan}
            if bound := row.pop("bound"):
                best["bound"] = (max if objective == "energy" else min)(bound, best["bound"])
            store(path, stored)
            ship([row])


def ahead(track: str, results: str) -> None:
    ship(TRACKS[track].rows_of(pd.read_csv(results)))


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (districts, nr, cities, bounds, flows, rows, ahead, sleep)
    }
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
