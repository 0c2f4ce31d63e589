"""The benchmark's tracks that plan ahead, and whose figures are costs of whole weeks."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from iabgym.intervals import saving_interval
from iabgym.scenarios import load_scenario
from iabgym.scenarios.recording import recording_of
from iabgym.scoring import Objective
from iabgym.study.ahead import data_seen, preparation, saving_over_seeds, weekly_totals
from iabgym.study.config import Method, Study, load_study
from iabgym.study.summary import with_interval
from iabgym.study.tasks import Case, cases_of
from iabgym.study.tracks import Row, Track, cell

# A week is unusual if its load differs from that of the four before it by more than this factor.
UNUSUAL_LOAD = 1.25
_YARDSTICK = "timetable"
_WEEK = ["method", "source", "city_seed", "week"]


@dataclass
class WeekTrack(Track):
    """A track whose cases are the weeks of a shipped study, chosen by "scenario/city" or date."""

    config: str  # the study's name
    column_pattern: str  # finds, in a week's name, the column of the table in which it counts

    entry_kinds = ("controller", "agent", "checkpoint")

    def names(self) -> list[str]:
        study = load_study(self.config)  # its dates spare reading the recorded demand
        return list(study.dates or dict.fromkeys(map(_name_of, cases_of(study))))

    def study(
        self, method: Method, objective: Objective, names: Sequence[str]
    ) -> tuple[Study, list[Case]]:
        settings = {
            "methods": [method.model_dump(mode="json", exclude_defaults=True)],
            "time_limit": self.time_limit_s,
            "benchmark_rules": True,
        }
        study = load_study(self.config, settings)
        return study, [case for case in cases_of(study) if _name_of(case) in names]

    def rows_of(self, hours: pd.DataFrame) -> list[Row]:
        totals = weekly_totals(hours, _WEEK)
        return [
            {"track": self.name, "objective": "energy", "case": _week_name(played.iloc[0])}
            | {"method": week[0], "runtime_s": played["runtime_s"].mean()}
            | {"worst_uncovered": played.groupby("run")["uncovered"].max().mean()}
            | totals.loc[week].to_dict()
            | played[["ues", "unserved_ues"]].sum(skipna=False).to_dict()  # over all seeds
            | preparation(played)
            for week, played in hours.groupby(_WEEK, sort=False)
        ]

    def cells(self, rows: pd.DataFrame, shipped: pd.DataFrame) -> Row:
        yardstick = shipped[shipped["method"] == _YARDSTICK].set_index("case")
        yardstick_wh = yardstick["value"][rows["case"]].to_numpy()
        saved = saving_interval(rows["value"].to_numpy(), yardstick_wh)
        column = rows["case"].str.extract(self.column_pattern, expand=False)
        by_column = rows.groupby(column, sort=False)["value"]
        unserved = rows["unserved_ues"].sum(skipna=False) / rows["ues"].sum()
        return {name: cell(wh.mean(skipna=False), ",.0f") for name, wh in by_column} | {
            "cost Wh": cell(rows["value"].mean(skipna=False), ",.0f"),
            "awake energy Wh": cell(rows["awake_energy_wh"].mean(skipna=False), ",.0f"),
            f"below {_YARDSTICK} %": with_interval(*saved, digits=1),
            "unserved %": cell(100 * unserved, ".2f"),
            "worst hour uncovered %": cell(100 * rows["worst_uncovered"].mean(skipna=False), ".1f"),
            "ms an hour": cell(1000 * rows["runtime_s"].mean(), ".1f"),
            "data seen": data_seen(rows),
            "prepared s": cell(rows["prepared_s"].max(), ".0f"),
            "pre-trained s": cell(rows["pretrained_s"].max(), ".0f"),
            "over_seeds": saving_over_seeds(rows, yardstick_wh),
        }


def _name_of(case: Case) -> str:
    """Return the name by which a week is chosen: its Monday if it has one, or else its city."""
    return str(case.monday or f"{case.source}/city{case.seed}")


def _week_name(hour: pd.Series) -> str:
    """Return the name of the week that a row of results belongs to, for the column `case`.

    It is "SCENARIO/cityN/weekM" or, with recorded demand, the Monday's date followed by "/ordinary"
    or "/unusual" (see `UNUSUAL_LOAD`).
    """
    if "monday" not in hour:
        return f"{hour['source']}/city{hour['city_seed']}/week{hour['week']}"
    record = recording_of(load_scenario(hour["source"]))
    assert record
    ratio = record.load_over_history(record.monday_of(hour["week"]))
    return f"{hour['monday']}/{'unusual' if max(ratio, 1 / ratio) > UNUSUAL_LOAD else 'ordinary'}"
