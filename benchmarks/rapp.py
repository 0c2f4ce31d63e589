"""The tables in docs/results/rapp.md. Each run is a simulated week in one of three test cities.

All run the controller alone, with no coverage floor and no headroom.

python benchmarks/rapp.py periods PERIOD_S [PERIOD_S ...]   # from a cold start at 02:00
python benchmarks/rapp.py cold CONTROLLER                   # the same, on NR relays
python benchmarks/rapp.py district                          # 28 sites, in one city
python benchmarks/rapp.py incomplete CONTROLLER             # reports that lack cells or UEs
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from iabgym.rapp.config import Settings
from iabgym.rapp.simulation import (
    MemoryNodes,
    Run,
    SimulatedNetwork,
    late_share,
    play,
    saved_share,
    unserved_share,
)
from iabgym.reports import WEEK
from iabgym.scenarios import SPLITS, load_scenario

SEEDS, NR = SPLITS["test"][:3], "centre-fr1-nr-crowds"
COLD = {"start_hour": 2, "cold_start": True}
ALONE = {"coverage_floor": 0, "headroom": 1}
UNSERVED_WH = Settings.model_fields["unserved_wh"].default


class Network(SimulatedNetwork):
    """A network whose UEs report only their `cells` strongest radios."""

    cells = np.inf

    def reported(self, gain_db: np.ndarray, hour: int, share: float) -> np.ndarray:
        rank = (-gain_db).argsort(axis=0).argsort(axis=0)
        return super().reported(gain_db, hour, share) & (rank < self.cells)


def week(name: str, seed: int, changes: dict, cells: float = np.inf, **how) -> pd.DataFrame:
    run = Run(scenario=load_scenario(name), hours=WEEK, seed=seed, changes=changes, **how)
    network = Network(run.scenario, seed)
    network.cells = cells
    with tempfile.TemporaryDirectory() as folder:
        in_memory = {"hook": {"command": ["none"], "takes_all": True}}
        settings = Settings(**network.settings(Path(folder), **changes | in_memory))
        settings = settings.model_copy(update={"hook": None})
        return play(run, network, settings, MemoryNodes(settings.radios), lambda hours: None)


def show(title: str, periods: pd.DataFrame) -> None:
    cost_wh = periods["awake_wh"].sum() + UNSERVED_WH * periods["unserved_ue_hours"].sum()
    days = [unserved_share(own) for _, own in periods.groupby("day")]
    print(
        f"{title}: {cost_wh:,.0f} Wh, {saved_share(periods):.1%} saved, "
        f"{saved_share(periods[periods['day'] >= 3]):.1%} from the third day; "
        f"{unserved_share(periods[periods['mode'] != 'learning']):.2%} unserved after learning, "
        f"{max(days):.2%} on the worst day; {(periods['mode'] == 'fail-safe').sum()} faults; "
        f"{periods['uncovered_share'].max():.1%} uncovered at worst, "
        f"{late_share(periods):.2%} of files late",
        flush=True,
    )


def periods(*periods_s: str) -> None:
    for period_s in map(float, periods_s):
        for seed in SEEDS:
            played = week("centre-fr3-crowds", seed, ALONE | {"period_s": period_s}, **COLD)
            show(f"{period_s:g} s, city {seed}", played)


def cold(controller: str) -> None:
    for seed in SEEDS:
        played = week(NR, seed, ALONE | {"controller": controller}, **COLD)
        show(f"{controller}, city {seed}", played)


def district() -> None:
    show("28 sites", week("district-fr1-nr-crowds", SEEDS[0], ALONE))


def incomplete(controller: str) -> None:
    for cells, share in ((np.inf, 1), (np.inf, 0.25), (9, 1), (4, 1), (1, 1)):
        for seed in SEEDS if cells == np.inf else SEEDS[:1]:
            changes = ALONE | {"controller": controller, "report_share": share}
            played = week(NR, seed, changes, cells)
            show(f"{controller}, {cells} cells, a share of {share}, city {seed}", played)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (periods, cold, district, incomplete)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
