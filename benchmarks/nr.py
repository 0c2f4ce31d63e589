"""The figures on the NR scenarios.

python benchmarks/nr.py solvers      # docs/results/solvers.md, on 20 validation hours of each
python benchmarks/nr.py settings     # docs/results/realism.md, on 12 test hours
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

import iabgym
from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.scenarios import NR_SCENARIOS, SPLITS, generate


def hours(scenario: str, split: str) -> Iterator[iabgym.Instance]:
    """A random hour with UEs from each city."""
    rng = np.random.default_rng(0)
    every = (generate(scenario, int(rng.integers(168)), s, city_seed=s) for s in SPLITS[split])
    return (instance for instance in every if instance.ues)


def solvers() -> None:
    for scenario in NR_SCENARIOS:
        rows = []
        for instance in islice(hours(scenario, "validation"), 20):
            best, quick = solve(instance, "milp", "energy", 20), solve(instance, time_limit=0.2)
            rates = [
                solve(instance, "fast", "throughput", s, seed=n).value
                for n, s in enumerate((0.2, 3))
            ]
            row = {"fast, throughput": gap("throughput", rates[0], max(rates))}
            if best.value is not None:
                least_w = min(best.value, quick.value or np.inf)
                routed = iabgym.score(instance, iabgym.route(instance, best.plan.power_w))
                row["fast, energy"] = gap("energy", quick.value, least_w)
                row["milp, certified"] = best.gap
                row["router, loss"] = gap("energy", routed.value("energy"), best.value)
            rows.append(row | {"status": best.status})
        table = pd.DataFrame(rows)
        gaps = 100 * table.drop(columns="status").astype(float)
        print(scenario, table["status"].value_counts().to_dict())
        print(gaps.agg(["count", "mean", "max"]).round(2).to_string(), flush=True)


def settings() -> None:
    """The same UEs and gains in every row, with the parts of `centre-fr1` put back."""
    rows, paper = [], generate("centre-fr1", 0)
    watts = paper.radios[0].model_dump(include={"idle_w", "sleep_w", "slope", "busy_w"})
    for hour, nr in enumerate(islice(hours("centre-fr1-nr", "test"), 12)):
        plain = replace(
            nr,
            sites=[site.model_copy(update={"half_duplex": False}) for site in nr.sites],
            radios=[radio.model_copy(update=watts) for radio in nr.radios],
            rates=paper.rates,
        )
        for name, instance in {
            "the paper's": plain,
            "half duplex": replace(plain, sites=nr.sites),
            "rank-adaptive": replace(plain, rates=nr.rates),
            "tr38864-2": replace(plain, radios=nr.radios),
            "all three": nr,
        }.items():
            result = solve(instance, "milp", "energy", 10)
            row = {"setting": name, "hour": hour, "awake W": result.value, "certified": result.gap}
            row["total W"] = result.score.total_power_w
            row["all-on W"] = solve(instance, "all-on").score.total_power_w
            rows.append(row | {"Mbps": solve(instance, "fast", "throughput").value})
    table = pd.DataFrame(rows).groupby("hour").filter(lambda own: own.notna().all(axis=None))
    means = table.groupby("setting", sort=False).mean().drop(columns="hour")
    means["saved %"] = 100 * (1 - means["total W"] / means["all-on W"])
    print(
        f"{table['hour'].nunique()} hours that all can serve", means.round(4).to_string(), sep="\n"
    )


if __name__ == "__main__":
    {"solvers": solvers, "settings": settings}[sys.argv[1]]()
