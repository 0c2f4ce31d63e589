"""How the model's assumptions move the optimal energy, and the order of the methods.

python benchmarks/sensitivity.py table [CITIES [CHANGE ...]]    # all in docs/results/realism.md
python benchmarks/sensitivity.py policy [CITIES [CHANGE ...]]
python benchmarks/sensitivity.py coverage [CITIES]
"""

import sys

import numpy as np
import pandas as pd

from iabgym.baselines import solve
from iabgym.scenarios import NR_SCENARIOS, SPLITS, City, build_city, load_scenario
from iabgym.scenarios.power_models import BUSY_SHARE, radio_keys
from iabgym.scenarios.settings import Channel

METHODS = ["greedy", "selective-reduction", "fast"]
TIME_LIMITED, TIME_LIMIT_S = ("selective-reduction", "milp"), 10
CUT_SHORT_S = 0.95 * TIME_LIMIT_S
POINTS, QUIET_UES = 200, range(1, 10)
# What ray tracing found without line of sight; see benchmarks/tracer.py.
EXTRA_LOSS_DB, NO_PATH_SHARE = 16, 0.21
BLOCKED = Channel().blocked.model_dump()
BLOCKED["constant_db"] += EXTRA_LOSS_DB
# Medians over the measured 5G stations of ITU's AI/ML Challenge on energy consumption.
SLEEP_OVER_IDLE, IDLE_OVER_FULL = 0.64, 0.51


def measured_ratios() -> dict:
    """Return radio settings with the measured stations' ratios of sleep, idle and full load.

    At full load and power, the radio draws what those of the NR scenarios do. What the load adds
    is split as theirs is, into a constant part and one that follows the transmit power.
    """
    nr = radio_keys(load_scenario(NR_SCENARIOS[0]))
    full_w = nr["idle_w"] + nr["busy_w"] + nr["slope"] * nr["max_w"]
    idle_w = IDLE_OVER_FULL * full_w
    return {
        "power_model": "earth",  # the one model that takes these four values as they are
        "idle_w": idle_w,
        "sleep_w": SLEEP_OVER_IDLE * idle_w,
        "busy_w": BUSY_SHARE * (full_w - idle_w),
        "slope": (1 - BUSY_SHARE) * (full_w - idle_w) / nr["max_w"],
    }


BASE, COVERAGE = "none", "coverage"
CHANGES = {
    BASE: {},
    "shadowing": {"channel": {"shadowing": True, "indoor": "tr38901"}},
    "harsh NLOS": {"channel": {"blocked": BLOCKED, "no_path_share": NO_PATH_SHARE}},
    "omnidirectional UE": {"ues": {"side_dbi": 0}},
    "category 1": {"radios": {"power_model": "tr38864-1"}},
    "measured ratios": {"radios": measured_ratios()},
    COVERAGE: {},
}


def measure(city: City, hour: int, coverage: int, methods: list[str]) -> dict:
    """Return each method's awake power in one hour, and what `milp` proves of the best plan.

    `milp` starts from the best of the methods' plans, so that no method can beat it.
    """
    instance = city.instance(hour, city.seed, coverage=coverage)
    results = [
        solve(instance, name, time_limit=TIME_LIMIT_S if name in TIME_LIMITED else None)
        for name in methods
    ]
    start = min(results, key=lambda result: result.value or np.inf).plan
    best = solve(instance, "milp", time_limit=TIME_LIMIT_S, start=start)
    return {result.solver: result.value for result in results} | {
        "best W": best.value,
        "total W": best.score.total_power_w,
        "all-on total W": solve(instance, "all-on").score.total_power_w,
        "proved": best.status == "optimal",
        "infeasible": best.status == "infeasible",
        "certified %": None if best.gap is None else 100 * best.gap,
        "cut short": any(r.solver in TIME_LIMITED and r.runtime_s >= CUT_SHORT_S for r in results),
        "uncovered %": 100 * city.uncovered(best.plan),
        "removed %": 100 * city.uncovered_share,
    }


def summary(hours: pd.DataFrame, base_w: pd.Series) -> dict:
    """Return one row of the table, over the hours in which some plan serves every UE.

    A method's gap is the mean over the hours that it serves. Methods are ordered by the number of
    hours that they miss, and then by that gap.
    """
    served = hours.dropna(subset="best W")
    gaps = 100 * (served[METHODS].div(served["best W"], axis=0) - 1)
    missed, mean = gaps.isna().sum(), gaps.mean()
    return {
        "hours": len(served),
        **hours[["proved", "infeasible", "cut short"]].sum(),
        "best W": served["best W"].mean(),
        "change %": 100 * (served["best W"].sum() / base_w[served.index].sum(skipna=False) - 1),
        "total saved %": 100 * (1 - served["total W"].sum() / served["all-on total W"].sum()),
        "worst certified %": served["certified %"].max(),
        "removed %": hours["removed %"].mean(),
        **{name: f"{mean[name]:.2f} ({missed[name]})" for name in METHODS},
        "order": " < ".join(sorted(METHODS, key=lambda name: (missed[name], mean[name]))),
    }


def cases(scenario: str, change: str, seeds: range) -> list[tuple[City, int, int]]:
    """Return each city under a change, with its random hour and its number of coverage points."""
    hours = np.random.default_rng(0).integers(168, size=len(seeds)).tolist()
    changed, points = load_scenario(scenario, CHANGES[change]), POINTS * (change == COVERAGE)
    return [
        (build_city(changed, seed), hour, points) for seed, hour in zip(seeds, hours, strict=True)
    ]


def policy(scenario: str, seeds: range, *changes: str) -> pd.DataFrame:
    """Return the shipped policy's mean gap to `fast` under each change, and the hours it misses."""
    rows = {}
    for name in changes or CHANGES:
        hours = [c.instance(h, c.seed, coverage=n) for c, h, n in cases(scenario, name, seeds)]
        best = [solve(hour, "fast", iterations=40_000).value for hour in hours]
        ratios = pd.Series(
            [
                (solve(h, "policy").value or np.nan) / b
                for h, b in zip(hours, best, strict=True)
                if b
            ]
        )
        rows[name] = {"gap %": 100 * (ratios.mean() - 1), "missed": ratios.isna().sum()}
    return pd.DataFrame(rows).T


def table(scenario: str, seeds: range, *changes: str) -> pd.DataFrame:
    """Return a row for no change and for each change, on the same random hour of each city."""
    measured = {}
    for name in dict.fromkeys([BASE, *(changes or CHANGES)]):
        rows = [measure(*case, METHODS) for case in cases(scenario, name, seeds)]
        measured[name] = pd.DataFrame(rows, dtype=float)
        print(scenario, name, measured[name].round(2).to_string(), sep="\n", file=sys.stderr)
    base_w = measured[BASE]["best W"]
    return pd.DataFrame([summary(own, base_w) for own in measured.values()], index=list(measured))


def coverage(scenario: str, seeds: range) -> pd.DataFrame:
    """Return the best plans' figures with and without points, in a quiet hour of each city."""
    rng, rows = np.random.default_rng(0), []
    for city in (build_city(scenario, seed) for seed in seeds):
        quiet = [h for h in range(168) if len(city.instance(h, city.seed).ues) in QUIET_UES]
        hour = int(rng.choice(quiet))
        rows += [measure(city, hour, n, ["fast"]) | {"points": n} for n in (0, POINTS)]
    figures = {"best W": ["count", "mean"], "proved": "sum", "uncovered %": ["min", "mean", "max"]}
    return pd.DataFrame(rows).groupby("points").agg(figures | {"removed %": "max"})


if __name__ == "__main__":
    make = {"table": table, "coverage": coverage, "policy": policy}[sys.argv[1]]
    for scenario in NR_SCENARIOS:
        seeds = SPLITS["test"][: int(sys.argv[2]) if sys.argv[2:] else 10]
        made = make(scenario, seeds, *sys.argv[3:])
        print(scenario, made.round(2).to_string(), sep="\n", flush=True)
