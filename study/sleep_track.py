"""The benchmark's track `sleep`, on which a method chooses sleep depths for stored plans."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iabgym.errors import InputError, located
from iabgym.intervals import paired_savings, saving_interval, t_half_width
from iabgym.io.documents import read_json, unstamp
from iabgym.io.json_files import plan_from_dict
from iabgym.method_names import OWN
from iabgym.records import parse
from iabgym.scenarios import generate
from iabgym.scoring import Objective
from iabgym.slots.drawing import new_figure
from iabgym.slots.settings import SlotSettings
from iabgym.study.benchmark import V2_FOLDER, fingerprint
from iabgym.study.config import Method, Study
from iabgym.study.slots import REPLAYED
from iabgym.study.summary import replay_cells, unit_totals, values_by_seed, with_interval
from iabgym.study.tasks import Case
from iabgym.study.tracks import Row, Track, cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CASES_FILE, CASES_FORMAT = V2_FOLDER / "sleep.json", "sleep-cases"
BUDGETS_MS = (100, 300)
_YARDSTICK = "deadline"
_MARKERS = "osD^vP*X"


class SleepTrack(Track):
    """A track of hours with stored plans and files, each played at two delay budgets."""

    entry_kinds = ("controller", "agent", "checkpoint")

    @cached_property
    def _stored(self) -> dict[str, Any]:
        data = read_json(CASES_FILE)
        with located(CASES_FILE):
            return unstamp(data, CASES_FORMAT)["cases"]

    def names(self) -> list[str]:
        return list(self._stored)

    def cases(self, names: Sequence[str]) -> list[Case]:
        """Return each named case at each budget. A case's `seed` is that of its files."""
        cases = []
        for name in names:
            stored = self._stored[name]
            instance, plan = generate(**stored["recipe"]), plan_from_dict(stored["plan"])
            if fingerprint(instance) != stored["fingerprint"]:
                raise InputError(f"{name}: its scenario does not give the track's instance here")
            for ms in BUDGETS_MS:
                how = {"seed": stored["file_seed"], "replay": SlotSettings(budget_ms=ms)}
                cases.append(Case(self.name, None, f"{name}/{ms}", instance, plan=plan, **how))
        return cases

    def study(
        self, method: Method, objective: Objective, names: Sequence[str]
    ) -> tuple[Study, list[Case]]:
        if method.placeholders or (method.agent and method.options):
            raise InputError("on the track sleep, an agent has no placeholders and no options")
        keys = {"methods": [method], "instances": names, "time_limit": self.time_limit_s}
        return parse(Study, keys | {"play": "slots"}), self.cases(names)

    def rows_of(self, hours: pd.DataFrame) -> list[Row]:
        totals = unit_totals(hours, ["method", "instance"], ["value", "runtime_s", *REPLAYED])
        return [
            {"track": self.name, "objective": "energy", "case": case, "method": method} | dict(row)
            for (method, case), row in totals.iterrows()
        ]

    def parts(self, rows: pd.DataFrame) -> list[tuple[Row, pd.DataFrame]]:
        return [
            ({"budget ms": str(ms)}, rows[rows["case"].str.endswith(f"/{ms}")]) for ms in BUDGETS_MS
        ]

    def cells(self, rows: pd.DataFrame, shipped: pd.DataFrame) -> Row:
        yardstick = shipped[shipped["method"] == _YARDSTICK].set_index("case")["value"]
        cities = rows["case"].str.partition("-")[0].to_numpy()  # their hours hang together

        def by_city(cost_w: pd.Series) -> np.ndarray:
            return np.bincount(pd.factorize(cities)[0], cost_w.to_numpy(float))

        rival_w = by_city(yardstick[rows["case"]])
        by_seed = [paired_savings(by_city(one), rival_w).mean() for one in values_by_seed(rows)]
        saved = saving_interval(by_city(rows["value"]), rival_w)
        return {
            "cost W": cell(rows["value"].mean(skipna=False), ".1f"),
            f"below {_YARDSTICK} %": with_interval(*saved, digits=1),
            **replay_cells(rows),
            "us a step": cell(1e6 * rows["runtime_s"].mean() / SlotSettings().steps, ".0f"),
            "over_seeds": t_half_width(by_seed),
        }


def energy_against_delay(table: pd.DataFrame) -> "Figure":
    """Draw each method's awake power against its delay, from the table of the track `sleep`."""
    figure = new_figure()
    figure.set_size_inches(9, 4)
    table = table[table["delay ms"] != "n/a"]
    for axes, (budget, part) in zip(
        figure.subplots(1, 2, sharey=True), table.groupby("budget ms"), strict=True
    ):
        for n, row in enumerate(part.to_dict("records")):
            name = row["method"] if len(row["method"]) < 24 else f"{OWN}...{row['method'][-14:]}"
            label = f"{name}, {row['late %']}% late".replace("$", r"\$")
            point = float(row["delay ms"]), float(row["replay W"])
            axes.plot(*point, _MARKERS[n % len(_MARKERS)], ms=8, label=label)
        axes.set(title=f"budget of {budget} ms", xlabel="mean delay of delivered files, ms")
        axes.legend(frameon=False, fontsize=9)
    figure.axes[0].set_ylabel("awake power, W")
    return figure
