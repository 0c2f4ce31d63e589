"""Steps a second, memory and scaling of the environments, as in docs/results/speed.md.

Run it on a quiet machine. With `mobile-env` installed, that is timed in the same run.
`--nr` measures only the NR scenarios. It counts CPU time, so the machine need not be quiet.
"""

import argparse
import importlib.util
import resource
import time
import tracemalloc

import gymnasium
import numpy as np

import iabgym  # noqa: F401
from iabgym.envs import simulator
from iabgym.scenarios import build_city, load_scenario

LARGE = {"base": "centre-fr1", "area_km2": 0.92, "sites": {"count": 70, "donors": 10}}


def resident_mb() -> float:
    with open("/proc/self/statm") as file:  # noqa: PTH123
        return int(file.read().split()[1]) * resource.getpagesize() / 1e6


def rate(env, steps: int) -> float:
    """Steps a second under random actions, resets included."""
    env.action_space.seed(0)
    actions, subenvs = [env.action_space.sample() for _ in range(500)], getattr(env, "num_envs", 0)
    env.reset(seed=0)
    for action in actions[: 170 if subenvs else 2]:  # loads the compiled code
        env.step(action)
    env.reset(seed=0)
    began = time.perf_counter()
    for n in range(steps):
        _, _, ended, truncated, _ = env.step(actions[n % 500])
        if not subenvs and (ended or truncated):
            env.reset()
    return steps * max(subenvs, 1) / (time.perf_counter() - began)


def outside_share(env, steps: int) -> float:
    """The share of the time that is not spent in the compiled call. For one thread."""
    real, inside_s = simulator.step_some, []

    def timed(*arguments):
        began = time.perf_counter()
        result = real(*arguments)
        inside_s.append(time.perf_counter() - began)
        return result

    step_s = 1 / rate(env, steps)
    simulator.step_some = timed
    rate(env, steps)
    simulator.step_some = real
    return 1 - np.mean(inside_s) / step_s


def step_times_s(env, steps: int) -> np.ndarray:
    """Return the CPU time of each step under the same random actions, resets included."""
    env.action_space.seed(0)
    actions, stamps = [env.action_space.sample() for _ in range(steps)], []
    env.reset(seed=0)
    for action in actions:
        stamps.append(time.process_time())
        _, _, ended, truncated, _ = env.step(action)
        if ended or truncated:
            env.reset()
    return np.diff([*stamps, time.process_time()])


def nr_shares(steps: int = 20 * 168) -> None:
    """Print each NR scenario's speed beside that of the paper's scenario that it is made from.

    The two take turns, three times over, and each step counts with its least CPU time. For energy,
    the slowest steps are those whose overload the router tries longest to remove.
    """
    for name in ("Energy", "EnergyAhead", "EnergyEdit", "Throughput", "ThroughputEdit"):
        for pair in (("centre-fr1-nr", "centre-fr1"), ("station-fr2-nr", "station-fr1")):
            envs = [gymnasium.make(f"iabgym/{name}-v0", scenario=scenario) for scenario in pair]
            turns = [[step_times_s(env, steps) for env in envs] for _ in range(3)]
            nr_s, paper_s = np.sort(np.min(turns, axis=0))
            print(
                f"{name}, {pair[0]}: {1 / nr_s.mean():,.0f} steps per CPU second, "
                f"{paper_s.sum() / nr_s.sum():.0%} of {pair[1]}'s; "
                f"median {1e6 * np.median(nr_s):.0f} against {1e6 * np.median(paper_s):.0f} us; "
                f"the slowest 5% take {nr_s[-steps // 20 :].sum() / nr_s.sum():.0%} of the time"
            )


def main() -> None:
    figures = {}
    for name in ("Energy", "Throughput"):
        env, steps = gymnasium.make(f"iabgym/{name}-v0"), 168 * (200 if name == "Energy" else 60)
        figures[name] = rate(env, steps)
        print(f"{name}: {outside_share(env, steps):.0%} outside compiled code")
    print(
        f"peak memory, one env: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )
    for name in ("Energy", "Throughput"):
        envs, steps = (
            gymnasium.make_vec(f"iabgym/{name}-v0", 64),
            169 * (6 if name == "Energy" else 2),
        )
        figures[f"{name} x 64"] = rate(envs, steps)
    other = np.nan
    if importlib.util.find_spec("mobile_env"):
        other = rate(gymnasium.make("mobile_env:mobile-medium-central-v0"), 500)
        print(f"mobile-medium-central-v0: {other:,.0f} steps/s")
    for name, speed in figures.items():
        print(f"{name}: {speed:,.0f} steps/s, {speed / other:.0f} x")

    nr_shares()
    began = time.perf_counter()
    build_city(load_scenario(LARGE))
    print(f"70 sites build in {time.perf_counter() - began:.1f} s")
    for scenario in ("centre-fr1", LARGE):
        tracemalloc.start()
        env = gymnasium.make("iabgym/Energy-v0", scenario=scenario)
        held_mb = tracemalloc.get_traced_memory()[0] / 1e6
        tracemalloc.stop()
        pairs = env.observation_space["gain"].shape[0]
        times = [
            1e6 / rate(gymnasium.make(f"iabgym/{name}-v0", scenario=scenario), 336)
            for name in ("Energy", "Throughput")
        ]
        print(
            f"{pairs:,} pairs: {times[0]:.0f} and {times[1]:.0f} us a step, {held_mb:.1f} MB held"
        )

    env = gymnasium.make("iabgym/Energy-v0")
    rate(env, 10_000)
    before = resident_mb()
    rate(env, 1_000_000)
    print(f"a million steps add {resident_mb() - before:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nr", action="store_true", help="measure only the NR scenarios")
    if parser.parse_args().nr:
        nr_shares()
    else:
        main()
