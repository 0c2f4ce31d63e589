"""What a UE and an hour are, on random logs, for `convert`, `briefing` and the live inbox alike."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from bed import RADIOS
from rig import MONDAY_S, Rig

from iabgym.rapp.briefings import stored_briefing
from iabgym.rapp.logs.archive import Archive
from iabgym.scenarios import convert

pytestmark = pytest.mark.filterwarnings("ignore::iabgym.InputWarning")

HOUR_S, PERIOD_S = 3600, 300


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    rig.restart(controller="all-on", least_history=999)
    return rig


def rows_of(rng, ue, times_s, moves):
    """A UE's reports of two cells, stamped up to a second apart. One that moves changes cells."""
    radios, rows = rng.permutation(list(RADIOS)), []
    for n, time_s in enumerate(times_s):
        cells = np.roll(radios, n * moves)[:2]
        for radio, gain_db in zip(cells, (-80, -100), strict=True):
            rows.append((time_s + rng.random(), radio, ue, gain_db, 200 * n * moves, 0))
    return rows


def frame(rows):
    log = pd.DataFrame(rows, columns=["time", "radio", "receiver", "gain_db", "x", "y"])
    return log.sort_values("time")


def write(log, path):
    stamps = [datetime.fromtimestamp(time_s, UTC).isoformat() for time_s in log["time"]]
    log.assign(time=stamps).to_csv(path, index=False)
    return path


def run_live(rig, log, hours):
    """Feed each period its rows and the relay's report; return the number of UEs in each."""
    counts = []
    for start_s in MONDAY_S + np.arange(0, hours * HOUR_S, PERIOD_S):
        rig.now_s, rows = start_s + PERIOD_S, log[log["time"].between(start_s, start_s + PERIOD_S)]
        relay = frame([(rig.now_s - 1, "d1", "a", -80, 0, 0)])[log.columns]
        write(pd.concat([rows, relay]), rig.inbox / "now.csv")
        counts.append(rig.period(None)["read"]["ues"])
    return counts


@pytest.mark.parametrize("seed", range(6))
def test_an_hour_has_each_ue_once_at_any_interval_and_however_it_moves(rig, seed):
    rng, rows = np.random.default_rng(seed), []
    for u in range(count := rng.integers(2, 9)):
        interval_s = rng.choice([20, 300, 420, 900, 2400, 3600])
        times_s = np.arange(rng.integers(interval_s - 1), 3 * HOUR_S - 1, interval_s)
        rows += rows_of(rng, f"u{u}", MONDAY_S + times_s, moves=rng.random() < 0.5)
    log = frame(rows).drop(columns=["x", "y"] * (seed % 2))
    shuffled = log.sample(frac=1, random_state=rng)
    files = [write(shuffled[n::3], rig.folder / f"{n}.csv") for n in range(3)]
    hours = [hour.gain_db for hour in Archive(rig.settings, files).hours.values()]
    if seed < 2:
        assert set(run_live(rig, log, 3)[-12:]) == {count}
        hours.append(stored_briefing(rig.settings).history[-1].gain_db)
    assert len(hours) == 3 + (seed < 2)
    for gain_db in hours:  # and each UE has the two cells of one report
        assert np.sort(gain_db, axis=0).T.tolist() == [[-np.inf, -np.inf, -100, -80]] * count


@pytest.mark.parametrize("seed", range(3))
def test_ues_that_come_and_go_count_only_while_they_are_there(rig, seed):
    rng, rows, present = np.random.default_rng(seed), [], np.zeros(24, int)
    for u in range(40):
        periods = np.arange(first := rng.integers(23), min(first + rng.integers(2, 5), 24))
        rows += rows_of(rng, f"u{u}", MONDAY_S + 100 + PERIOD_S * periods, moves=False)
        present[periods] += 1
    peaks = present.reshape(2, 12).max(axis=1).tolist()
    hours = Archive(rig.settings, [write(frame(rows), rig.folder / "log.csv")]).hours
    assert [len(hour.demand_mbps) for hour in hours.values()] == peaks
    if not seed:
        assert run_live(rig, frame(rows), 2) == present.tolist()
        rig.restart()
        assert [len(hour.served) for hour in rig.loop.history.hours()] == peaks
        assert rig.loop.history.full_s.max() == 2 * HOUR_S


@pytest.mark.parametrize("seed", range(4))
def test_the_three_entrances_agree_on_a_file(rig, seed):
    rng = np.random.default_rng(seed)
    rows = [row for u in range(6) for row in rows_of(rng, u, MONDAY_S + np.r_[0:200:50], u % 2)]
    log = frame([*rows, (MONDAY_S, "d1", "a", -70, 9, 9), (MONDAY_S, "0", 0, -90, 0, 0)])
    log = pd.concat([log.assign(beam=0), log.assign(beam=1.0)]).assign(
        site=lambda rows: rows["radio"].map(RADIOS)
    )
    log["rsrp"] = log.pop("gain_db") + rng.normal(0, 2, len(log))
    log["demand"] = rng.integers(1, 20, len(log))
    path = write(log.drop(columns=["x", "y"] * (seed % 2)), rig.inbox / "log.csv")

    instance = convert(path).instance
    gain_db = instance.gain_db[[instance.radio_index[radio] for radio in RADIOS]]
    [hour] = Archive(rig.settings, [path]).hours.values()
    rig.now_s += PERIOD_S
    rig.period(None)
    [live], backhaul_db = rig.loop.history.hours(), rig.loop.history.network.gain_db
    for found, found_backhaul_db in ((hour, hour.backhaul_db), (live, backhaul_db)):
        order = np.argsort(found.gain_db.max(axis=0))
        converted = np.argsort(gain_db[:, 3:].max(axis=0))
        assert found.gain_db[:, order] == pytest.approx(gain_db[:, 3 + converted])
        assert found.demand_mbps[order] == pytest.approx(instance.arrays.demand[3 + converted])
        assert found_backhaul_db[:, 1] == pytest.approx(gain_db[:, instance.receiver_index["a"]])
        assert np.isfinite(found.gain_db).sum(axis=0).tolist() == [2] * 6


def test_a_sounding_lasts_until_slow_ues_have_reported_at_full_power(rig):
    rig.restart(controller="bed:quiet", least_history=6, sounding_every=6, coverage_floor=0)
    sites = {"a": {"d1": -80}, "b": {"d2": -80}}
    ue = {"ue": {"a1": -80, "b1": -100}}
    modes = [rig.period(sites | (ue if n % 4 == 1 else {}))["mode"] for n in range(16)]
    assert modes[10:14] == ["sounding"] * 3 + ["deciding"]
    complete = [period.reports.gain_db for period in rig.loop.history.periods if period.complete]
    assert np.isfinite(complete[-1][2:]).all() and complete[-1].shape == (4, 1)
