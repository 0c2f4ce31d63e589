"""The generalist in unusual networks, as in docs/results/scale.md. It resumes in its FOLDER.

    python benchmarks/any_network.py FOLDER SPLIT cases [FILE ...]   # briefings or maps to add
    python benchmarks/any_network.py FOLDER SPLIT random COUNT

Each network is played for one week. The environment variable CHECKPOINT names other weights.
"""

import json
import math
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from iabgym.agents import controller
from iabgym.agents.generalist.worlds import logged_briefing
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.floor import with_coverage_floor
from iabgym.envs import NetworkEnv
from iabgym.reports import WEEK
from iabgym.scenarios import SPLITS

NR, FR2 = "centre-fr1-nr-crowds", {"base": "station-fr2-nr", "crowds": {"count": 2}}
CASES = {
    "ues.side_dbi: 0": {"scenario": {"base": NR, "ues": {"side_dbi": 0}}},
    "wake_cost_wh: 2000": {"scenario": NR, "wake_cost_wh": 2000},
    "radios.max_w: 200": {"scenario": {"base": NR, "radios": {"max_w": 200}}},
    "28 GHz, four sectors": {"scenario": FR2 | {"sites": {"sectors": 4}}},
}
BASES = NR, "centre-fr1-crowds", "centre-fr3-crowds", "station-fr2-nr"
CHECKPOINT = os.environ.get("CHECKPOINT", "shipped")


def floored_timetable(briefing):
    return with_coverage_floor(make_controller("timetable", briefing), briefing)


METHODS = {
    "all-on": partial(controller, "all-on"),
    "timetable": partial(controller, "timetable"),
    "timetable with the floor": partial(controller, floored_timetable),
    "network alone": partial(controller, "generalist", checkpoint=CHECKPOINT, checked=False),
    "no floor": partial(controller, "generalist", checkpoint=CHECKPOINT, coverage_floor=0),
    "generalist": partial(controller, "generalist", checkpoint=CHECKPOINT),
}


def random_network(seed: int) -> dict:
    """Return an environment's arguments, from ranges wider than those of the generalist's training.

    The size and the crowds are always drawn, and each other setting with a chance of one half.
    """
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    def even(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 2)

    def some(**drawn: object) -> dict:
        return {key: value for key, value in drawn.items() if rng.random() < 0.5}

    sites = round(spread(2, 48))
    scenario = {
        "base": BASES[rng.integers(len(BASES))],
        "area_km2": round(sites * spread(0.009, 0.03), 3),
        "sites": {"count": sites, "donors": math.ceil(sites * spread(0.07, 1))}
        | some(sectors=int(rng.integers(1, 7)), side_dbi=even(-12, 14)),
        "radios": some(max_w=spread(0.5, 300), main_dbi=even(12, 30), side_dbi=even(-12, 10)),
        "ues": some(
            density_per_km2=spread(40, 1200),
            indoor_share=even(0, 1),
            side_dbi=even(-30, 0),
            classes=[{"demand_mbps": spread(2, 30)}],
        ),
        "crowds": {"count": int(rng.integers(sites // 2 + 2)), "places": sites + 1}
        | {"place_share": min(0.175 / sites, 0.05)}
        | some(move=even(0, 0.6), share=even(0.5, 1)),
    }
    return {"scenario": scenario} | some(
        wake_cost_wh=spread(0.5, 3000),
        unserved_wh=spread(5, 1000),
        radio_outage=even(0, 0.08),
        history_weeks=int(rng.integers(1, 5)),
        report_cells=int(rng.integers(1, 13)),
    )


def week_of(env: NetworkEnv, method: str) -> dict:
    observation, _ = env.reset(seed=0, options={"hour": 0})
    act, infos = METHODS[method](env), []
    for _ in range(WEEK):
        observation, *_, info = env.step(act(observation))
        infos.append(info)
    hours = pd.DataFrame(infos)
    return {
        "cost Wh": hours["cost_wh"].sum(),
        "unserved %": 100 * hours["unserved_ues"].sum() / hours["ues"].sum(),
        "worst uncovered %": 100 * hours["uncovered_share"].max(),
    }


def played(folder: Path, name: str, settings: dict, seed: int) -> dict:
    """Return each method's figures in one network, playing those that the folder lacks."""
    path = folder / f"{name}, {seed}.json"
    found = json.loads(path.read_text()) if path.exists() else {}
    if missing := [method for method in METHODS if method not in found]:
        if "briefing" not in settings:
            settings = settings | {"city": seed}
        if cells := settings.pop("report_cells", None):
            settings = {"briefing": logged_briefing(settings, cells)}
        env = NetworkEnv(ahead=True, weeks=seed, coverage_floor=0, **settings)
        found |= {method: week_of(env, method) for method in missing}
        path.write_text(json.dumps(found))
    costs = ", ".join(f"{method} {found[method]['cost Wh']:,.0f}" for method in METHODS)
    print(f"{name}, {seed}: {costs}", flush=True)
    return found


def case_of(file: Path) -> dict:
    """Return the arguments that play a briefing's twin, or a city with a map's buildings."""
    if file.suffix == ".npz":
        return {"briefing": file}
    return {"scenario": {"base": NR, "buildings": {"file": str(file)}}}


def main(folder: Path, split: str, kind: str, *more: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if kind == "random":
        networks = [("random", random_network(n), n) for n in SPLITS[split][: int(more[0])]]
    else:
        cases = CASES | {Path(file).stem: case_of(Path(file)) for file in more}
        networks = [(*case, seed) for case in cases.items() for seed in SPLITS[split][:2]]
    figures = {(name, seed): played(folder, name, one, seed) for name, one, seed in networks}
    table = pd.concat({key: pd.DataFrame(one).T for key, one in figures.items()})
    table = table.groupby(level=[1 if kind == "random" else 0, 2], sort=False).mean().unstack()
    cost_wh = table["cost Wh"]
    for figure in ("unserved %", "worst uncovered %"):
        print(f"\n{figure}\n{table[figure].round(2).to_string()}")
    for method in ("network alone", "no floor", "generalist"):
        ratio = cost_wh[list(METHODS)[:3]].rdiv(cost_wh[method], axis=0)
        print(f"\n{method}, over each rival\n{ratio.round(3).to_string()}")
        summary = {"median": ratio.median(), "worst": ratio.max()}
        summary |= {"at most 1": (ratio <= 1).sum(), "at most 1.1": (ratio <= 1.1).sum()}
        print(pd.DataFrame(summary).round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
