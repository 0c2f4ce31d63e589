"""The tables of docs/learning.md: ways to train in equal time, search in equal time, warm starts.

python benchmarks/learning.py methods FOLDER SECONDS
python benchmarks/learning.py search
python benchmarks/learning.py starts
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from iabgym.agents import Labelling, label, train
from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.scenarios import SCENARIOS, SPLITS, generate
from iabgym.study import run_study

TEST, OBJECTIVES = SPLITS["test"][0], ("energy", "throughput")
LARGE = {"base": "centre-fr1", "area_km2": 0.92, "sites": {"count": 70, "donors": 10}}


def methods(folder: Path, seconds: float) -> None:
    """Energy on centre-fr1. All imitation shares one set of labels, which is not counted."""
    how = Labelling(options={"iterations": 3750}, episodes=50, hours=16)
    data = {
        "labels": None,
        "datasets": [str(label("centre-fr1", "energy", folder / "labels-v0", how))],
    }

    def budget(share: float) -> dict:
        return {"steps": None, "seconds": share * seconds}

    dagger = budget(0.6) | {"rounds": 2, "cities": 6, "hours": 12}
    recipes = {
        "ppo": {"rl": budget(1)},
        "cloning": data | {"cloning": budget(1)},
        "dagger": data | {"cloning": budget(0.4), "dagger": dagger},
        "cloning-ppo": data | {"cloning": budget(0.7), "rl": budget(0.3)},
    }
    entries = ["random", {"solver": "fast", "options": {"iterations": 16_000}}]
    for name, settings in recipes.items():
        for seed in range(3):
            path = train(name, folder / f"{name}-{seed}", settings | {"seed": seed})
            entries += [
                {
                    "name": f"{name}, {mode}#{seed}",
                    "checkpoint": str(path),
                    "options": {"mode": mode},
                }
                for mode in ("network", "default")
            ]
    entries += [
        {"name": f"fast, {ms} ms", "solver": "fast", "time_limit": ms / 1e3} for ms in (7, 10)
    ]
    hours = {"start": 4, "stop": 168, "step": 11}
    settings = {"methods": entries, "objectives": ["energy"], "hours": hours, "cities": 2}
    rows = run_study("default", folder / "study", settings, report=False)
    runs = rows.groupby("method", sort=False).agg(
        served=("served", "mean"), gap=("gap", "mean"), ms=("runtime_s", "median")
    )
    by_recipe = (runs * [100, 100, 1000]).groupby(lambda name: name.split("#")[0], sort=False)
    half_width = by_recipe.sem() * stats.t.ppf(0.975, 2)
    print(by_recipe.mean().join(half_width.add_suffix(" +-")).round(1).to_string())


def instances(scenarios: list, hours: tuple[int, ...]) -> list:
    """Test instances, with every solver loaded so that no time includes that."""
    for solver, objective in product(("policy", "milp"), OBJECTIVES):
        solve(generate("centre-fr1", 2), solver, objective)
    return [generate(s, hour, TEST, city_seed=TEST) for s in scenarios for hour in hours]


def show(rows: list[dict], *keys: str) -> None:
    print(pd.DataFrame(rows).groupby(list(keys)).mean().round(3).to_string())


def search() -> None:
    """The shipped policy, and `fast` given the time that it took."""
    rows = []
    for size, scenarios in (("built-in", SCENARIOS), ("70 sites", [LARGE])):
        for instance, objective in product(instances(scenarios, (6, 11, 19, 22)), OBJECTIVES):
            ours = solve(instance, "policy", objective)
            theirs = solve(instance, "fast", objective, ours.runtime_s)
            row = {"size": size, "objective": objective}
            row |= {"policy s": ours.runtime_s, "fast s": theirs.runtime_s}
            row |= {"policy serves": bool(ours.value), "fast serves": bool(theirs.value)}
            worse = np.float64(gap(objective, ours.value, theirs.value))
            rows.append(row | {"policy worse by": worse})
    show(rows, "size", "objective")


def starts() -> None:
    """Seconds to finish, within 20, without a start and from the policy's plan, its time too."""
    rows = []
    for instance, objective in product(instances(SCENARIOS, (6, 19)), OBJECTIVES):
        first = solve(instance, "policy", objective)
        for solver in ("milp", "local-search"):
            cold, warm = (
                solve(instance, solver, objective, 20, start=plan) for plan in (None, first.plan)
            )
            row = {"objective": objective, "solver": solver, "cold s": cold.runtime_s}
            row |= {"warm s": warm.runtime_s + first.runtime_s}
            rows.append(row | {"cold worse by": np.float64(gap(objective, cold.value, warm.value))})
    show(rows, "objective", "solver")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["methods", folder, seconds]:
            methods(Path(folder).absolute(), float(seconds))
        case ["search"]:
            search()
        case ["starts"]:
            starts()
        case _:
            sys.exit(__doc__)
