"""The settings of the sleep rules, and the figures of docs/results/sleep.md beside the track's.

python benchmarks/sleep.py tune RULE [BUDGET_MS ...]   # on training cities; prints rules.TUNED
python benchmarks/sleep.py speed                       # on one core
python benchmarks/sleep.py headroom                    # what it costs, and the late files
python benchmarks/sleep.py district [CHECKPOINT ...]   # the rules and the policy at 28 sites
"""

import sys
import time
import tracemalloc

import gymnasium
import numpy as np

import iabgym
from iabgym.agents import controller
from iabgym.agents.sleeping import episode_costs_w
from iabgym.baselines import solve
from iabgym.baselines.sleep import rules
from iabgym.intervals import saving_interval
from iabgym.scenarios import SPLITS, generate
from iabgym.study.entering import TRACKS

SLEEP, TEST = "iabgym/Sleep-v0", SPLITS["test"]
SLEEP_TRACK = TRACKS["sleep"]
CATEGORY_1 = {"radios": {"power_model": "tr38864-1"}}
TUNING = {"num_envs": 320, "city": range(100), "seconds": 3}
CHOICES = {
    "cycle_ms": (10, 20, 40, 80, 160),
    "light_after_ms": (0, 5, 20),
    "deep_after_ms": (0, 5, 10, 20, 40, 80, 160, 500),
}
STRIDES = {"deep_files": 2}  # of the search; 16 ms for all others


def tune(name: str, *budgets_ms: str) -> None:
    """Coordinate descent from the present settings, with the same files for every candidate."""
    for budget_ms in map(int, budgets_ms or rules.BUDGETS_MS):
        envs = gymnasium.make_vec(SLEEP, **TUNING, budget_ms=budget_ms, threads=1)
        timing, column = envs.timing, rules.BUDGETS_MS.index(budget_ms)
        best = {key: values[column] for key, values in rules.TUNED[name].items()}
        least_w = episode_costs_w(envs, rules.rule_agent(name, timing, **best)).mean()
        for scale in (1,) if best.keys() <= CHOICES.keys() else (1, 0.5, 0.25):
            for key in best:
                stride = scale * STRIDES.get(key, 16)
                tries = list(CHOICES.get(key, (best[key] + stride, best[key] - stride)))
                while tries:
                    tried = best | {key: (value := tries.pop(0))}
                    cost_w = episode_costs_w(envs, rules.rule_agent(name, timing, **tried)).mean()
                    if cost_w < least_w - 0.01:
                        tries = tries if key in CHOICES else [2 * value - best[key]]
                        best, least_w = tried, cost_w
        print(name, budget_ms, f"{least_w:.2f} W", best, flush=True)


def _played(envs, name: str) -> tuple[float, int]:
    """Return the CPU seconds of an episode under a controller, and the files that ended in it."""
    act, observations, files = controller(name, envs), envs.reset(seed=0)[0], 0
    began = time.process_time()
    for _ in range(envs.settings.steps):
        observations, _, _, _, info = envs.step(act(observations))
        files += info["delivered_files"] + info["late_files"]
    return time.process_time() - began, np.sum(files)


def speed() -> None:
    pool = {"city": SPLITS["validation"][:24], "weeks": "validation"}
    envs, env = gymnasium.make_vec(SLEEP, 256, **pool, threads=1), gymnasium.make(SLEEP, **pool)
    for form, count in ((envs, 256), (env, 1)):
        for name in ("awake", "deadline", "policy"):
            seconds = min(_played(form, name)[0] for _ in range(3))
            print(f"{count} x {name}: {10 * count / seconds:,.0f} times real time")
    began = time.process_time()
    for _ in range(10):
        envs.reset()
    print(f"a reset from the pool: {(time.process_time() - began) / 2560 * 1e6:.0f} us")

    for sites, base in ((7, "centre"), (28, "district"), (70, "city")):
        where = {"scenario": large(base), "city": pool["city"][:2], "hours_per_city": 3}
        envs = gymnasium.make_vec(
            SLEEP, 2240 // sites, **where, start_hour=19, seconds=3, threads=1
        )
        seconds, files = min(_played(envs, "deadline") for _ in range(2))
        print(f"{sites} sites: {1e6 * seconds / files:.1f} us a file")

    for demand_mbps, seconds in ((10, 10), (10, 100), (500, 10), (500, 100)):
        load = {"base": "centre-fr1-nr-cat1", "ues": {"classes": [{"demand_mbps": demand_mbps}]}}
        env = gymnasium.make(SLEEP, scenario=load, start_hour=19, hours_per_city=1, seconds=seconds)
        env.reset(seed=0)
        tracemalloc.start()
        _played(env, "awake")
        print(f"{demand_mbps} Mbps, {seconds} s: {tracemalloc.get_traced_memory()[1] / 1e3:.0f} kB")
        tracemalloc.stop()


def large(base: str) -> dict:
    """Return a crowd scenario with radios of category 1, at 5 Mbps."""
    return CATEGORY_1 | {"base": f"{base}-fr1-nr-crowds", "ues": {"classes": [{"demand_mbps": 5}]}}


def headroom() -> None:
    """The track's 64 hours, with no radio asleep between files."""
    hours = [case.instance for case in SLEEP_TRACK.cases(SLEEP_TRACK.names())[::2]]
    for factor in (1, 1.5, 2):
        plans = [solve(hour, headroom=factor, iterations=5000).plan for hour in hours]
        scored_w = [iabgym.score(*pair).awake_power_w for pair in zip(hours, plans, strict=True)]
        print(f"headroom {factor}: scored {np.mean(scored_w):.1f} W")
        for budget_ms in (100, 300):
            pairs = enumerate(zip(hours, plans, strict=True))
            runs = [iabgym.replay(*pair, seed=n, budget_ms=budget_ms) for n, pair in pairs]
            late = sum(run.late_files for run in runs) / sum(len(run.ue) for run in runs)
            power_w = np.mean([run.awake_energy_j for run in runs]) / 10
            print(f"  {budget_ms} ms: {power_w:.1f} W, {late:.2%} late")


def district(*checkpoints: str) -> None:
    """Four hours in each of six test cities of 28 sites."""
    scenario, rng = large("district"), np.random.default_rng(0)
    seeds = np.repeat(TEST[:6], 4).tolist()
    hours = [generate(scenario, int(rng.integers(168)), seed, city_seed=seed) for seed in seeds]
    plans = [solve(hour, headroom=2, iterations=12_000).plan for hour in hours]
    for budget_ms in (100, 300):
        given = {"instances": hours, "plans": plans, "budget_ms": budget_ms}
        envs = gymnasium.make_vec(SLEEP, len(hours), **given, threads=1)
        each = {"hour": range(len(hours))}
        cost_w = {name: episode_costs_w(envs, controller(name, envs), each) for name in rules.RULES}
        policies = [controller("policy", envs, checkpoint=one) for one in ("shipped", *checkpoints)]
        cost_w["policy"] = np.mean([episode_costs_w(envs, act, each) for act in policies], axis=0)
        for name, own_w in cost_w.items():
            by_city = (w.reshape(-1, 4).sum(axis=1) for w in (own_w, cost_w["deadline"]))
            saved = np.round(saving_interval(*by_city), 1)
            print(f"{budget_ms} ms, {name}: {own_w.mean():.1f} W, below deadline by {saved} %")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tune, speed, headroom, district)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
