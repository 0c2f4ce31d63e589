"""What every track of the benchmark has: named cases, a study that plays them, and a table.

A kind of track is a subclass of `Track`, and `entering.TRACKS` lists the tracks.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from iabgym.errors import InputError, quoted, warn
from iabgym.scoring import Objective
from iabgym.study.benchmark import V2_FOLDER
from iabgym.study.config import Method, Study
from iabgym.study.running import play_study
from iabgym.study.summary import FAILED, seeds_column
from iabgym.study.tasks import Case

SHIPPED_ROWS = V2_FOLDER / "rows.csv"

Row = dict[str, Any]  # the figures of one method in one case


@dataclass
class Track(ABC):
    """A track of the benchmark, on which methods are run by the runner of studies."""

    name: str
    time_limit_s: float  # for one case, or for one hour of it

    entry_kinds: ClassVar[tuple[str, ...]]  # the arguments of `run_benchmark` that it takes
    objectives: ClassVar[tuple[Objective, ...]] = ("energy",)
    runs_side_by_side: ClassVar[bool] = True  # not if a result depends on having a core to itself

    @abstractmethod
    def names(self) -> list[str]:
        """Return the names by which users select the track's cases.

        The `case` of a row of results is one of these names, perhaps followed by "/" and a suffix.
        """

    @abstractmethod
    def study(
        self, method: Method, objective: Objective, names: Sequence[str]
    ) -> tuple[Study, list[Case]]:
        """Return the study that runs a method under the track's rules, and the named cases."""

    @abstractmethod
    def rows_of(self, hours: pd.DataFrame) -> list[Row]:
        """Return a row for each method and case of a study's table. A failed one has no `value`."""

    @abstractmethod
    def cells(self, rows: pd.DataFrame, shipped: pd.DataFrame) -> Row:
        """Return the text of one method's line in the table, given its rows and the shipped ones.

        The key `over_seeds` holds a number: half the width of the interval over training seeds.
        """

    def parts(self, rows: pd.DataFrame) -> list[tuple[Row, pd.DataFrame]]:
        """Split one method's rows into groups, each of which makes one line of the track's table.

        Each group comes with the cells that label its line. By default there is a single group.
        """
        return [({}, rows)]

    def chosen(self, only: Sequence[str] = ()) -> list[str]:
        """Return the names that contain a text of `only`, or all of them if it is empty.

        A text that is part of a scenario's name, before any "/", chooses by scenario alone.

        Raises:
            InputError: One of the texts chooses nothing.
        """
        known, found = self.names(), set()
        for text in only or [""]:
            by_scenario = [name for name in known if text in name.partition("/")[0]]
            if not (matches := by_scenario or [name for name in known if text in name]):
                raise InputError(f"no name holds {quoted(text)}; the track has {', '.join(known)}")
            found.update(matches)
        return [name for name in known if name in found]

    def run(
        self, method: Method, objective: Objective, names: Sequence[str], folder: Path, **how: Any
    ) -> list[Row]:
        """Run a method on the named cases, warn of its failures, and return its rows.

        `folder` keeps the runs that are done, and `how` holds more arguments of `play_study`.
        """
        study, cases = self.study(method, objective, names)
        how |= {} if self.runs_side_by_side else {"jobs": 1}
        hours = play_study(study, f"track {self.name}", cases, folder, **how)
        failed = hours[hours["status"].isin(FAILED)].fillna({"error": "too slow"})
        for (status, cause), alike in failed.groupby(["status", "error"], sort=False):
            where = alike.drop_duplicates("run")["instance"].tolist()
            warn(f"{method.name} {status} on {quoted(where)}: {cause}")
        if "trained_in" in hours:
            hours["method"] += " (trained in another city)"
        return self.rows_of(hours)

    def table(self, objective: Objective, names: Sequence[str], own: list[Row]) -> pd.DataFrame:
        """Return the track's table as text: the shipped methods on these cases, and then `own`."""
        shipped = pd.read_csv(SHIPPED_ROWS).query("track == @self.name and objective == @objective")
        shipped = shipped[shipped["case"].str.rsplit("/", n=1).str[0].isin(names)]
        methods = [rows for _, rows in shipped.groupby("method", sort=False)]
        methods += [pd.DataFrame(own).astype({"value": float, "runtime_s": float})] if own else []
        lines = [
            heading | {"method": rows["method"].iloc[0]} | self.cells(rows, shipped)
            for part in zip(*map(self.parts, methods), strict=True)
            for heading, rows in part
        ]
        table = pd.DataFrame(lines)
        over_seeds = seeds_column(table.pop("over_seeds"))
        return table.assign(**over_seeds)


def cell(value: float, spec: str) -> str:
    """Return a figure in the format `spec`, or "n/a" if it is NaN."""
    return "n/a" if np.isnan(value) else format(value, spec)
