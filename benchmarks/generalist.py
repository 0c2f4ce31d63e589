"""The generalist's ablations, as in docs/results/scale.md. It resumes in its FOLDER.

python benchmarks/generalist.py FOLDER
"""

import sys
from pathlib import Path

from iabgym.agents import train
from iabgym.study import run_study

BUDGET = {"steps": None, "seconds": 150, "worlds": 20, "cities": 2, "vary_chance": 0}
VARIANTS = {
    "untrained": ("generalist", {"rl": BUDGET | {"steps": 1, "learning_rate": 1e-12}}),
    "counterfactuals": ("generalist", {"rl": BUDGET}),
    "no message passing": ("generalist", {"rl": BUDGET, "policy": {"arguments": {"rounds": 0}}}),
    "no history": ("generalist", {"rl": BUDGET, "dynamics": {"history_weeks": 0}}),
    "PPO": ("generalist-ppo", {"rl": BUDGET}),
}
WEEKS = {"centre-fr1-nr-crowds": (8, 2), "district-fr1-nr-crowds": (4, 1)}  # cities, and in each

if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    runs = {name: train(config, folder / name, keys) for name, (config, keys) in VARIANTS.items()}
    for name, run in (runs | {"shipped": "shipped"}).items():
        options = {"checkpoint": str(run), "checked": False}
        method = {"controller": "generalist", "options": options}
        for scenario, (cities, weeks) in WEEKS.items():
            study = {"split": "validation", "cities": cities, "weeks": weeks, "methods": [method]}
            study["dynamics"] = {"history_weeks": 0 if name == "no history" else 4}
            out = folder / f"{name}-{scenario}"
            hours = run_study("failures", out, study | {"scenarios": [scenario]}, report=False)
            print(
                f"{name}, {scenario}: {hours['cost_wh'].sum() / cities / weeks:,.0f} Wh a week, "
                f"{hours['unserved_ues'].sum() / hours['ues'].sum():.2%} unserved",
                flush=True,
            )
