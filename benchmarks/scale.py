"""The figures of planning ahead in large networks, as in docs/results/scale.md.

    python benchmarks/scale.py limits        # cost and longest decision of `sampled` at 1 s
    python benchmarks/scale.py size SITES [CONTROLLER ...]   # time and memory; a multiple of 7
    python benchmarks/scale.py twin          # costs in a twin of 28 sites, and in its city
    python benchmarks/scale.py steps         # the observations "radios" and "dict" at 70 sites

All play validation cities, in which radios are out for 3% of the time. Run them on a quiet core,
with OMP_NUM_THREADS=1, or NumPy's idle threads count as CPU time.
"""

import resource
import sys
import time
import tracemalloc

import gymnasium
import numpy as np

from iabgym.agents import controller
from iabgym.agents.episodes import play_episode, scored_hour
from iabgym.reports import DAY, WEEK
from iabgym.scenarios import SPLITS

AHEAD, SEEDS = "iabgym/EnergyAhead-v0", SPLITS["validation"]
DISTRICT, CITY = "district-fr1-nr-crowds", "city-fr1-nr-crowds"
NOON = 12


def made(scenario, city: int = SEEDS[0], **settings):
    return gymnasium.make(AHEAD, scenario=scenario, city=city, radio_outage=0.03, **settings)


def played(env, act, hours: int, week: int = SEEDS[1]) -> np.ndarray:
    """Return each hour's cost in Wh, unserved UEs, UEs and seconds for the decision."""
    observation, _ = env.reset(seed=0, options={"ue_seed": week, "hour": 0})
    rows = []
    for step in play_episode(env, act, observation, hours):
        hour = scored_hour(env, step)
        rows.append((hour.cost_wh, hour.score.unserved_ues, step.info["ues"], step.decision_s))
    return np.array(rows)


def of_size(sites: int, city: int = SEEDS[0], mbps: float = 5):
    """Return the environment of the large scenarios, scaled to a multiple of 7 sites."""
    k = sites // 7
    scenario = {
        "base": CITY,
        "area_km2": round(0.092 * k, 3),
        "sites": {"count": sites, "donors": k},
    }
    scenario["crowds"] = {"count": 2 * k, "places": 8 * k, "place_share": 1 / (40 * k)}
    return made(at_demand(scenario, mbps), city, history_weeks=4 if k <= 10 else 1)


def at_demand(scenario: dict, mbps: float) -> dict:
    return scenario | {"ues": {"classes": [{"demand_mbps": mbps}]}}


def limits() -> None:
    def show(title: str, envs, hours: int, limit_s: float = 1) -> None:
        rows = [played(env, controller("sampled", env, time_limit=limit_s), hours) for env in envs]
        cost_wh, unserved, ues, _ = np.mean(rows, axis=0).sum(axis=0)
        print(
            f"{title}: {cost_wh:,.0f} Wh, {unserved / ues:.2%} unserved, "
            f"at most {np.max(rows, axis=(0, 1))[-1]:.3f} s",
            flush=True,
        )

    for sites in (28, 70):
        show(f"{sites} sites", (of_size(sites, city) for city in SEEDS[:3]), 2 * DAY)
    show("70 sites, 10 Mbps", [of_size(70, mbps=10)], DAY)
    show("210 sites", [of_size(210)], DAY)
    show("12 sites, 40 Mbps", [made(at_demand({"base": "station-fr1-crowds"}, 40))], DAY)
    show("70 sites, with no time at all", [of_size(70)], DAY, 1e-6)


def decisions_s(env, act) -> list[float]:
    """Return the CPU time of each decision from 8:00 to 20:00, after two hours to settle."""
    observation, _ = env.reset(seed=0, options={"ue_seed": SEEDS[1], "hour": 6})
    spent_s = []
    for _ in range(14):
        began_s = time.process_time()
        action = act(observation)
        spent_s.append(time.process_time() - began_s)
        observation, *_ = env.step(action)
    return spent_s[2:]


def size(sites: str, *names: str) -> None:
    """Measure one size in CPU time. Each size needs its own process, for the peak memory."""
    env = of_size(int(sites))
    assert env.briefing
    small = made("centre-fr1-nr-crowds", history_weeks=1)
    for name, options in (("generalist", {}), ("sampled", {}), ("sampled", {"time_limit": 0.01})):
        controller(name, small, **options)(small.reset(seed=0)[0])  # loads the compiled code
    for name in names or ("generalist", "sampled", "timetable"):
        began_s = time.process_time()
        act = controller(name, env)
        prepared_s = time.process_time() - began_s
        # The same hours give the same work, so the least of two times has the least noise.
        decision_s = np.min([decisions_s(env, act) for _ in range(2)], axis=0).mean()
        observation, _ = env.reset(seed=0, options={"ue_seed": SEEDS[1], "hour": NOON})
        tracemalloc.start()
        act(observation)
        decision_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"{sites} sites, {name}: prepared in {prepared_s:.2f} s, a decision in "
            f"{1000 * decision_s:.1f} ms and {decision_mb:.1f} MB; the process peaks at "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB",
            flush=True,
        )


def twin(weeks: int = 4) -> None:
    city = made(DISTRICT)
    envs = {"city": city, "twin": gymnasium.make(AHEAD, briefing=city.briefing)}
    for name in ("timetable", "sampled"):
        for place, env in envs.items():
            act = controller(name, env)
            rows = np.vstack([played(env, act, WEEK, week) for week in SEEDS[1 : weeks + 1]])
            cost_wh, unserved, ues, _ = rows.sum(axis=0)
            print(f"{name}, {place}: {cost_wh / weeks:,.0f} Wh, {unserved / ues:.2%}", flush=True)


def steps() -> None:
    envs = {form: made(CITY, observation=form) for form in ("radios", "dict")}
    seen, _ = envs["radios"].reset(seed=0)
    act = controller("generalist", envs["radios"], checked=False)
    actions = [step.action for step in play_episode(envs["radios"], act, seen, WEEK)]
    for form, env in envs.items():
        seen, _ = env.reset(seed=0)
        began_s = time.process_time()
        for action in actions:
            env.step(action)
        rate, size = WEEK / (time.process_time() - began_s), sum(a.nbytes for a in seen.values())
        print(f"{form}: {rate:.0f} steps a second, {size:,} bytes")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (limits, size, twin, steps)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
