"""Improve the best-known plans and bounds of the frozen benchmark set.

    python benchmarks/freeze.py SECONDS

An instance file that exists is never written again.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import iabgym
from iabgym.baselines import solve
from iabgym.io.documents import stamp
from iabgym.io.json_files import instance_to_dict, plan_from_dict, plan_to_dict
from iabgym.io.text import write_atomic
from iabgym.scenarios import SCENARIOS, SPLITS, generate, load_scenario

FOLDER = Path(__file__).parent.parent / "study/benchmark-v1"
BEST = FOLDER.with_name("benchmark-v1-best.json")
MOMENTS = {"night-5": (4, 5), "morning-20": (6, 20), "evening-5": (20, 5), "evening-20": (43, 20)}
MOMENTS |= {"peak-5": (35, 5), "peak-10": (34, 10)}


def main(seconds: float) -> None:
    cases = json.loads(BEST.read_text())["cases"] if BEST.exists() else {}
    for scenario in SCENARIOS:
        for n, (moment, (hour, demand)) in enumerate(MOMENTS.items()):
            name, seed = f"{scenario}-{moment}", SPLITS["test"][100 + n]
            if not (path := FOLDER / f"{name}.json").exists():
                settings = load_scenario(scenario, {"ues": {"classes": [{"demand_mbps": demand}]}})
                made = replace(
                    generate(settings, hour, seed, city_seed=seed), name=name, buildings=()
                )
                write_atomic(path, json.dumps(instance_to_dict(made), separators=(",", ":")) + "\n")
            instance = iabgym.read_instance(path)
            for objective, tighter in (("energy", max), ("throughput", min)):
                known = cases.setdefault(name, {}).get(objective)
                start = known and plan_from_dict(known["plan"])
                result = solve(instance, "milp", objective, seconds, start=start)
                bounds = [b for b in (result.bound, known and known["bound"]) if b is not None]
                entry = {"value": result.value, "bound": tighter(bounds)}
                cases[name][objective] = entry | {"plan": plan_to_dict(result.plan)}
                print(name, objective, result.status, entry, flush=True)
            content = stamp("best-known") | {"cases": cases}
            write_atomic(BEST, json.dumps(content, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(float(sys.argv[1]))
