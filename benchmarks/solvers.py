"""Every solver on a folder of instances, as the table in docs/results/solvers.md.

    python benchmarks/solvers.py FOLDER BEST.json --time-limit 20 --rows rows.csv

BEST.json maps each instance's name and objective to a best-known `value` and `plan`.
"""

import argparse
import json
import resource
from collections import defaultdict
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import iabgym
from iabgym.baselines import solve
from iabgym.baselines.result import gap

SOLVERS = "all-on greedy fast milp local-search selective-reduction milp-direct"


def worker_memory_mb() -> float:
    """The peak memory of this process plus that of the HiGHS processes it has started (Linux)."""
    peaks = [resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss]
    for children in Path("/proc/self/task").glob("*/children"):
        for pid in children.read_text().split():
            status = Path(f"/proc/{pid}/status").read_text()
            peaks += [int(row.split()[1]) for row in status.splitlines() if "VmHWM" in row]
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss + max(peaks)) / 1024


def one_run(path: Path, solver: str, objective: str, seconds: float, best: float) -> dict:
    instance = iabgym.read_instance(path)
    result = solve(instance, solver, objective, time_limit=seconds)
    return {
        "instance": path.stem,
        "objective": objective,
        "solver": solver,
        "status": result.status,
        "value": result.value,
        "bound": result.bound,
        "gap": gap(objective, result.value, best),
        "certified": result.gap,
        "seconds": result.runtime_s,
        "memory_mb": worker_memory_mb(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("best", type=Path)
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--fast-limit", type=float, default=1)
    parser.add_argument("--solvers", default=SOLVERS)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--rows", type=Path, help="also write one CSV row a run")
    arguments = parser.parse_args()
    best = json.loads(arguments.best.read_text())
    limits = defaultdict(lambda: arguments.time_limit, fast=arguments.fast_limit)
    runs = Parallel(arguments.jobs, return_as="generator")(
        delayed(one_run)(path, solver, goal, limits[solver], best[path.stem][goal]["value"])
        for solver in arguments.solvers.split()
        for goal in ("energy", "throughput")
        for path in sorted(arguments.folder.glob("*.json"))
    )
    rows = []
    for row in runs:
        rows.append(row)
        if arguments.rows:
            pd.DataFrame(rows).to_csv(arguments.rows, index=False)
    table = pd.DataFrame(rows).astype({"gap": float, "certified": float})
    summary = table.groupby(["objective", "solver"], sort=False).agg(
        plans=("value", "count"),
        gap_percent=("gap", lambda gaps: 100 * gaps.mean()),
        certified_percent=("certified", lambda gaps: 100 * gaps.mean()),
        proved=("status", lambda status: (status == "optimal").sum()),
        mean_s=("seconds", "mean"),
        most_s=("seconds", "max"),
        peak_mb_so_far=("memory_mb", "max"),
    )
    print(summary.round(2).to_string())


if __name__ == "__main__":
    main()
