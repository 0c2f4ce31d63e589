"""Time and memory on large networks, as in docs/results/speed.md.

python benchmarks/cities.py [SECONDS [THREADS]]   # of the search on 1,000 sites
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import iabgym
from iabgym.baselines import solve
from iabgym.scenarios import generate, load_scenario
from iabgym.study import load_benchmark


def city(sites: int) -> iabgym.Instance:
    """`centre-fr1` grown to this size, at 9 in the morning."""
    size = {"area_km2": 0.092 * (sites / 7), "sites": {"count": sites, "donors": round(sites / 7)}}
    return generate(load_scenario("centre-fr1", size), hour=9, seed=1, city_seed=1_000_001)


def timed(what: str, work: Callable[[], Any]) -> Any:
    began, result = time.perf_counter(), work()
    print(f"{what}: {time.perf_counter() - began:.1f} s", flush=True)
    return result


def print_move_times(instance: iabgym.Instance, moves: int) -> None:
    for objective in ("energy", "throughput"):
        once, twice = (solve(instance, "fast", objective, iterations=n * moves) for n in (1, 2))
        micros = 1e6 * (twice.runtime_s - once.runtime_s) / moves
        print(f"{len(instance.radios)} radios, {objective}: {micros:.1f} us a move", flush=True)


def metropolis(seconds: float = 3, threads: float = 1) -> None:
    """The largest case of benchmark v2, whose best-known plan took 1,200 s on one thread."""
    case = load_benchmark("v2")[-1]
    instance = timed("built", lambda: case.instance)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "city.npz")
        timed("saved", lambda: iabgym.write_instance(instance, path))
        instance = timed(
            f"{path.stat().st_size / 1e6:.0f} MB loaded", lambda: iabgym.read_instance(path)
        )
        result = solve(instance, "fast", "energy", seconds, threads=int(threads))
        print(instance, result, f"{result.score.unserved_ues} unserved", flush=True)
        print(f"gap to the best known: {case.gap(result.plan, 'energy'):.1%}")
        print("W by seconds:", [(round(p.time_s), round(p.value or 0)) for p in result.trace])
        timed("scored", lambda: iabgym.score(instance, result.plan))
        timed(
            "drawn",
            lambda: iabgym.plot_plan(instance, result.plan).savefig(path.with_suffix(".png")),
        )
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    print_move_times(instance, 200_000)


if __name__ == "__main__":
    for sites in (7, 70):
        print_move_times(city(sites), 100_000)
    metropolis(*map(float, sys.argv[1:]))
