"""Load files whose cells come and go, or that overlap."""

import numpy as np
import pandas as pd
import pytest
from support import DATA

from iabgym import InputError, InputWarning
from iabgym.scenarios import build_city, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::iabgym.InputWarning")

TIMES = pd.date_range("2024-03-11", periods=168, freq="h")  # from a Monday
WEEK = 1.0 + np.arange(168) * 7 % 31


def profile(folder, *tables, **load):
    for n, table in enumerate(tables):
        table.to_csv(folder / f"{n}.csv", index=False)
    return load_scenario({"load": {"files": str(folder), **load}}).load.profile


def cell(name, loads):
    return pd.DataFrame({"time": TIMES, "cell": name, "load": loads})


@pytest.mark.parametrize("name", ["cells_missing.csv", "cells_blank.csv"])
def test_cells_that_are_missing_for_a_day_are_not_idle(name):
    with pytest.warns(InputWarning, match="in 72 cases a cell has no load"):
        scenario = load_scenario("centre-fr1", {"load": {"files": str(DATA / "merges" / name)}})
    city = build_city(scenario)
    assert [len(city.instance(24 * day + 15).ues) for day in range(7)] == [82] * 7


@pytest.mark.parametrize("seed", range(3))
def test_an_export_with_other_cells_in_each_hour_gives_the_whole_week(tmp_path, seed):
    rng = np.random.default_rng(seed)
    day = np.tile(rng.uniform(1, 9, 24), 7) * np.where(TIMES.weekday < 5, 1, 0.4)
    rows = pd.concat(cell(n, size * day) for n, size in enumerate(rng.lognormal(size=40)))
    rows = rows[rng.random(len(rows)) < np.tile(rng.uniform(0.2, 0.9, 168), 40)]
    assert profile(tmp_path, rows) == pytest.approx(day / day.max(), rel=1e-4)


def test_a_missing_cell_keeps_its_own_daily_shape(tmp_path):
    offices, homes = 1.0 + 9 * (TIMES.hour == 11), 1.0 + 4 * (TIMES.hour == 21)
    rows = cell("offices", offices)[TIMES.weekday != 2], cell("homes", homes)
    assert profile(tmp_path, *rows) == pytest.approx((offices + homes) / 11)


def test_a_blank_in_one_of_two_load_columns_is_no_zero(tmp_path):
    rows = pd.DataFrame({"time": TIMES, "DL": np.where(TIMES.weekday == 2, np.nan, 9), "UL": 1})
    assert profile(tmp_path, rows, column="DL+UL") == (1,) * 168


@pytest.mark.parametrize("columns", [["time", "load"], ["time", "cell", "load"]])
def test_overlapping_files_count_once_or_are_refused(tmp_path, columns):
    rows = cell("a", WEEK)[columns]
    assert profile(tmp_path, rows[:100], rows[90:]) == pytest.approx(WEEK / 31)
    with pytest.raises(InputError, match=r"0.csv and .*1.csv overlap.* 11 and 2 at 2024-03-14 18"):
        profile(tmp_path, rows[:100], rows[90:].assign(load=2))


def test_files_that_share_only_some_cells_count_each_once(tmp_path):
    a, b, c = cell("a", WEEK), cell("b", WEEK[::-1]), cell("c", 3)
    total = WEEK + WEEK[::-1] + 3
    files = pd.concat([a, b]), pd.concat([b, c])
    assert profile(tmp_path, *files) == pytest.approx(total / total.max())


def test_daily_loads_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot tell day from night"):
        profile(tmp_path, cell("a", WEEK)[::24])


def test_telecom_italias_blanks_are_no_traffic_and_its_files_may_not_overlap(tmp_path):
    times = (TIMES - pd.Timestamp("1970-01-01 01:00")) // pd.Timedelta("1ms")
    rows = pd.DataFrame({"square_id": 1, "time_interval": times, "sms": np.nan, "internet": WEEK})
    assert profile(tmp_path, rows, column="sms+internet") == pytest.approx(WEEK / 31)
    other = rows.assign(square_id=2, internet=31)
    assert profile(tmp_path, rows, other) == pytest.approx((WEEK + 31) / 62)
    with pytest.raises(InputError, match="overlap"):
        profile(tmp_path, rows, other.assign(square_id=1))
    with pytest.raises(InputError, match="squares that other files keep apart"):
        profile(tmp_path, rows, other, pd.concat([rows, other]))
