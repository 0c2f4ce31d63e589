"""The tables on the coverage floor and on the rApp's headroom, in docs/results/.

python benchmarks/floor.py controllers SCENARIO CITIES [CONTROLLER ...]   # in realism.md
python benchmarks/floor.py rapp SPLIT CITIES HOURS FLOOR,HEADROOM [...]    # in rapp.md
python benchmarks/floor.py known SPLIT CITIES HOURS HEADROOM               # in rapp.md
"""

import sys
import tempfile
from itertools import product

import numpy as np
import pandas as pd

from iabgym import replay
from iabgym.agents import controller
from iabgym.baselines import solve
from iabgym.baselines.ahead.floor import COVERAGE_FLOOR
from iabgym.baselines.registry import controllers as controllers_by_name
from iabgym.envs import NetworkEnv
from iabgym.rapp.simulation import BUDGET_MS, Run, late_share, saved_share, simulate, unserved_share
from iabgym.scenarios import SPLITS, generate, load_scenario

HOURS, NR = 48, "centre-fr1-nr-crowds"


def controllers(scenario: str, cities: str, *names: str) -> None:
    """Play each controller on the same hours without the floor and with it."""
    for name in names or ("timetable", "sampled", "generalist"):
        played: dict[float, list[dict]] = {0: [], COVERAGE_FLOOR: []}
        for city in SPLITS["test"][: int(cities)]:
            for floor, infos in played.items():
                has_own = controllers_by_name.takes(name, "coverage_floor")
                env = NetworkEnv(
                    ahead=True,
                    scenario=scenario,
                    city=city,
                    weeks="test",
                    coverage_floor=0 if has_own else floor,
                )
                observation, _ = env.reset(seed=city)
                act = controller(name, env, **{"coverage_floor": floor} if has_own else {})
                for _ in range(HOURS):
                    observation, *_, info = env.step(act(observation))
                    infos.append(info)
        bare_wh = sum(info["cost_wh"] for info in played[0])
        for floor, infos in played.items():
            cost_wh, unserved, ues, uncovered = (
                np.array([info[key] for info in infos])
                for key in ("cost_wh", "unserved_ues", "ues", "uncovered_share")
            )
            print(
                f"{scenario}, {name}, floor {floor}: {cost_wh.sum() / int(cities):,.0f} Wh "
                f"({cost_wh.sum() / bare_wh - 1:+.1%}), {unserved.sum() / ues.sum():.2%} unserved, "
                f"uncovered {uncovered.mean():.1%} on average and {uncovered.max():.1%} at worst",
                flush=True,
            )


def rapp(split: str, cities: str, hours: str, *cases: str) -> None:
    """Simulate the rApp with each pair of a coverage floor and a headroom."""
    for case in cases:
        changes = dict(
            zip(("coverage_floor", "headroom"), map(float, case.split(",")), strict=True)
        )
        each = []
        for city in SPLITS[split][: int(cities)]:
            run = Run(scenario=load_scenario(NR), hours=int(hours), seed=city, changes=changes)
            with tempfile.TemporaryDirectory() as folder:
                each.append(simulate(run, folder, lambda done: None))
        periods = pd.concat(each)
        print(
            f"{changes}: {periods['awake_wh'].sum() / len(each):,.0f} Wh, "
            f"{saved_share(periods):.1%} saved, {unserved_share(periods):.2%} unserved, "
            f"{periods['uncovered_share'].max():.1%} uncovered at worst, "
            f"{late_share(periods):.2%} late ({', '.join(f'{late_share(p):.2%}' for p in each)}), "
            f"{late_share(periods[periods['mode'] != 'sounding']):.2%} outside soundings",
            flush=True,
        )


def known(split: str, cities: str, hours: str, headroom: str) -> None:
    """Replay plans that are solved for the very hours that the rApp has to foresee."""
    runs = []
    for city, hour in product(SPLITS[split][: int(cities)], range(int(hours))):
        instance = generate(NR, hour, city, city_seed=city)
        plan = solve(instance, headroom=float(headroom), iterations=3_000).plan
        runs.append(replay(instance, plan, seed=hour, budget_ms=BUDGET_MS))
    late = sum(run.late_files for run in runs)
    print(f"{late / (late + sum(np.isfinite(run.delay_ms).sum() for run in runs)):.2%} late")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (controllers, rapp, known)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
