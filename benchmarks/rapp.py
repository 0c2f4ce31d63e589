"""The table in docs/results/rapp.md: a week from a cold start at 02:00, with the defaults.

python benchmarks/rapp.py SPLIT PERIOD_S [PERIOD_S ...]
"""

import sys
import tempfile

from iabgym.rapp.simulation import Run, saved_share, simulate, unserved_share
from iabgym.reports import WEEK
from iabgym.scenarios import SPLITS, load_scenario

CITIES = 3

if __name__ == "__main__":
    for period_s in map(float, sys.argv[2:]):
        for seed in SPLITS[sys.argv[1]][:CITIES]:
            how = {"hours": WEEK, "seed": seed, "start_hour": 2, "cold_start": True}
            run = Run(
                scenario=load_scenario("centre-fr3-crowds"), changes={"period_s": period_s}, **how
            )
            with tempfile.TemporaryDirectory() as folder:
                periods = simulate(run, folder, lambda hours: None)
            days = [unserved_share(own) for _, own in periods.groupby("day")]
            print(
                f"{period_s:g} s, city {seed}: "
                f"{unserved_share(periods[periods['mode'] != 'learning']):.2%} unserved after "
                f"learning, {max(days):.2%} on the worst day, "
                f"{saved_share(periods[periods['day'] >= 3]):.1%} saved from the third day",
                flush=True,
            )
