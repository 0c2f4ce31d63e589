"""The tables of docs/results/learning.md.

python benchmarks/learning.py default FOLDER   # the default training beside plain PPO, three seeds
python benchmarks/learning.py ahead FOLDER [SCENARIO]   # RL alone in one city, three seeds
python benchmarks/learning.py group FOLDER   # RL without labels on centre-fr1, three seeds
python benchmarks/learning.py untrained FOLDER OBJECTIVE   # the shipped solver without learning
python benchmarks/learning.py search         # the shipped solver against `fast` in equal time
python benchmarks/learning.py transfer FOLDER BEST.json   # the shipped solver on other instances
"""

import json
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from iabgym import read_instance
from iabgym.agents import Agent, load_agent, train
from iabgym.agents.common.checkpoint import VALIDATED, read_checkpoint, seed_folders
from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.scenarios import SCENARIOS, SPLITS, generate
from iabgym.study import run_study
from iabgym.study.report import summary_of

TEST, OBJECTIVES = SPLITS["test"][0], ("energy", "throughput")
SEEDS = 3
MODES = ("network", "default")
LARGE = {"base": "centre-fr1", "area_km2": 0.92, "sites": {"count": 70, "donors": 10}}


def default(folder: Path) -> None:
    """The default training after each stage, and PPO from scratch, on 128 hours of test cities."""
    methods: list = [{"solver": "fast", "options": {"iterations": 20_000}}]
    for config in ("demo", "ppo", "ppo-mlp"):
        runs = seed_folders(train(config, folder / config, seeds=SEEDS))
        for first in sorted(runs[0].glob("checkpoints/*")):
            stage, paths = first.stem, [run / "checkpoints" / first.name for run in runs]
            notes = [read_checkpoint(path).notes for path in paths]
            print(
                config, stage, [(one["cpu_s"], one[VALIDATED][stage]) for one in notes], flush=True
            )
            named = {"name": f"{config}, {stage}", "checkpoint": list(map(str, paths))}
            methods.append(named | {"options": {"mode": "network"}})
    study = {"cities": 32, "methods": methods}
    print(summary_of(run_study("default", folder / "study", study, jobs=1)).to_string())


def ahead(folder: Path, scenario: str = "centre-fr1-crowds") -> None:
    """`ahead-ppo` in its city, with and without reports, beside the controllers.

    `auckland` is played on the city and weeks of the track `recorded`, any other scenario on
    eight test weeks of city 0.
    """
    recorded = scenario == "auckland"
    city = {"city": TEST if recorded else 0, "scenarios": [scenario]}
    methods: list = [] if recorded else ["timetable", "shortlist"]  # the track has their rows
    for name, reports in (("ahead-ppo", True), ("without-reports", False)):
        began = time.perf_counter()
        settings = city | {"policy": {"arguments": {"reports": reports}}}
        runs = train("ahead-ppo", folder / name, settings, seeds=SEEDS)
        print(f"{name}: {(time.perf_counter() - began) / SEEDS:.0f} s a seed", flush=True)
        methods.append({"name": name, "checkpoint": str(runs)})
    weeks = {} if recorded else city | {"weeks": 8, "prices_wh": []}
    study = "recorded" if recorded else "ahead"
    hours = run_study(study, folder / "study", weeks | {"methods": methods}, jobs=1)
    print(summary_of(hours).to_string())


def group(folder: Path) -> None:
    began, runs = time.perf_counter(), str(train("group", folder / "runs", seeds=SEEDS))
    print(f"{(time.perf_counter() - began) / SEEDS:.0f} s a seed", flush=True)
    methods = [{"name": m, "checkpoint": runs, "options": {"mode": m}} for m in MODES]
    study = {"objectives": ["energy"], "scenarios": ["centre-fr1"], "cities": 4}
    study |= {"methods": [*methods, "milp"]}
    print(summary_of(run_study("policy", folder / "study", study, jobs=1)).to_string())


def instances(scenarios: list, hours: tuple[int, ...]) -> list:
    return [generate(s, hour, TEST, city_seed=TEST) for s in scenarios for hour in hours]


def show(rows: list[dict], *keys: str) -> None:
    print(pd.DataFrame(rows).groupby(list(keys)).mean().round(3).to_string())


def untrained(folder: Path, objective: str) -> None:
    """The shipped solver's ablation without learning: sampling and repair, on random weights."""
    torch.manual_seed(0)
    Agent(load_agent("shipped", objective, nr=False).description).save(
        path := folder / "new.safetensors"
    )
    methods = [
        {"name": "untrained", "checkpoint": str(path)},
        {"solver": "fast", "time_limit": 0.1},
    ]
    study = {"objectives": [objective], "methods": methods}
    print(summary_of(run_study("policy", folder / "study", study, report=False)).to_string())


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


def transfer(folder: Path, best_file: Path) -> None:
    """`best_file` is as for benchmarks/solvers.py."""
    best, rows = json.loads(best_file.read_text()), []
    for name, objective, mode in product(best, OBJECTIVES, MODES):
        result = solve(read_instance(folder / f"{name}.json"), "policy", objective, mode=mode)
        worse = np.float64(gap(objective, result.value or None, best[name][objective]["value"]))
        row = {"objective": objective, "mode": mode, "served": bool(result.value), "gap": worse}
        rows.append(row | {"s": result.runtime_s})
    show(rows, "objective", "mode")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["default", folder]:
            default(Path(folder).absolute())
        case ["ahead", folder, *scenario]:
            ahead(Path(folder).absolute(), *scenario)
        case ["group", folder]:
            group(Path(folder).absolute())
        case ["untrained", folder, objective]:
            untrained(Path(folder).absolute(), objective)
        case ["search"]:
            search()
        case ["transfer", folder, best_file]:
            transfer(Path(folder), Path(best_file))
        case _:
            sys.exit(__doc__)
