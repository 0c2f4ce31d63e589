"""The tables on the coverage floor and on the rApp's headroom, in docs/results/.

python benchmarks/floor.py controllers SCENARIO CITIES [CONTROLLER ...]   # in realism.md
"""

import sys

import numpy as np

from iabgym.agents import controller
from iabgym.baselines.ahead.floor import COVERAGE_FLOOR
from iabgym.envs import NetworkEnv
from iabgym.scenarios import SPLITS

HOURS = 48


def controllers(scenario: str, cities: str, *names: str, split: str = "test") -> None:
    """Play each controller on the same hours without the floor and with it."""
    for name in names or ("timetable", "sampled", "generalist"):
        played: dict[float, list[dict]] = {0: [], COVERAGE_FLOOR: []}
        for city in SPLITS[split][: int(cities)]:
            for floor, infos in played.items():
                env = NetworkEnv(
                    ahead=True, scenario=scenario, city=city, weeks=split, coverage_floor=floor
                )
                observation, _ = env.reset(seed=city)
                act = controller(name, env)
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


if __name__ == "__main__":
    parts = {part.__name__: part for part in (controllers,)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
