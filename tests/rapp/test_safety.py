"""The loop on radios in memory and a clock of the test's, so that weeks and kills are quick."""

import errno
import json
import os
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from bed import FULL_W, GAINS_DB, QUIET_W
from rig import Rig

from iabgym.rapp.control.loop import Loop
from iabgym.rapp.nodes import LOCKED, UNLOCKED, Reading, Setting

SITES_DB = {site: GAINS_DB[site] for site in "ab"}
SEARCH = {"controller": "sampled", "options": {"iterations": 200}}


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def fill_the_disk(monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_space)


def test_it_learns_first_and_sounds_at_its_interval_across_restarts(rig):
    seen, deciding = [], ("deciding", False)
    for _ in range(5):
        rig.restart(least_history=2, sounding_every=3)
        seen.append((rig.period()["mode"], rig.power_w == FULL_W))
    assert seen == [("learning", True), deciding, deciding, ("sounding", True), deciding]


def test_a_radio_that_must_never_sleep_keeps_a_path(rig):
    rig.keys["sites"][2]["radios"][0]["never_sleep"] = True
    rig.restart()
    assert (rig.period()["confirmed"]["parents"]["b"], rig.power_w) == ("d2", FULL_W)


def test_one_radio_stays_so_that_reports_go_on(rig):
    rig.restart(controller="bed:silent", coverage_floor=0)
    rig.period()
    assert [radio for radio, watts in rig.power_w.items() if watts] == ["d2"]


def test_a_controller_that_raises_wakes_everything(rig):
    rig.period()
    rig.restart(controller="bed:broken")
    assert "ZeroDivisionError" in rig.period()["faults"][0]
    assert rig.power_w == FULL_W


def test_it_plans_round_a_hold_which_ends_when_the_operator_ends_it(rig):
    rig.nodes.settings["d1"] = Setting(LOCKED, 6.3)
    rig.restart(**SEARCH)
    entry = rig.period()
    assert (entry["holds"], entry["confirmed"]["parents"]["a"]) == ({"d1": LOCKED}, "d2")
    assert rig.power_w["d2"] and rig.power_w["a1"]
    rig.nodes.settings["d1"] = Setting(UNLOCKED, 6.3)
    assert (rig.period()["holds"], rig.power_w["d1"]) == ({}, 6.3)  # not judged yet


def test_a_radio_that_the_operator_wakes_is_not_put_back_to_sleep(rig):
    rig.period()
    rig.nodes.settings["b1"] = Setting(UNLOCKED, 6.3)
    assert [rig.period()["holds"] for _ in range(2)] == [{"b1": "set to 6.3 W from outside"}] * 2
    assert rig.power_w["b1"] == 6.3


def test_a_stop_restores_what_was_found_also_after_a_kill(rig):
    rig.nodes.settings["a1"] = Setting(UNLOCKED, 40)
    rig.restart(controller="bed:turned_down")
    rig.period()
    assert 0 < rig.power_w["a1"] < 40
    rig.restart()
    rig.loop.stop(rig.now_s)
    assert rig.power_w == FULL_W | {"a1": 40}


def test_a_radio_that_leaves_the_inventory_asleep_is_woken_or_named(rig):
    rig.period()
    del rig.keys["sites"][2], rig.keys["sites"][0]["radios"][1]
    read = rig.nodes.read
    rig.nodes.read = lambda radios: [
        Reading(None, "gone") if r.id == "d2" else read([r])[0] for r in radios
    ]
    rig.restart(**SEARCH)
    [fault] = rig.period()["faults"]
    assert fault.startswith("radio d2 left the inventory asleep")
    assert rig.power_w == FULL_W | {"d2": 0}
    rig.loop = Loop(rig.settings, rig.nodes, True, take_over=["d2"])
    assert rig.period()["faults"] == []


def test_a_good_link_outlasts_a_report_without_it_but_not_three(rig):
    good = {"a": {"d1": -80, "d2": -160}, "b": {"d1": -80}, "ue": {"a1": -80}}
    rig.restart(**SEARCH, period_s=3600, least_history=2)
    rig.period(good)
    for absences in (1, 2, 3):
        rig.period(good | {"a": {"d2": -160, "b1": -170, "a1": -50}})
        assert np.isfinite(rig.loop.history.network.gain_db[0, 1]) == (absences < 3)
        assert rig.power_w["d1"] and rig.power_w["a1"]


def test_without_backhaul_reports_nothing_that_may_be_needed_sleeps(rig):
    rig.restart(**SEARCH)
    for _ in range(5):
        assert (rig.period({"ue": GAINS_DB["ue"]})["mode"], rig.power_w) == ("deciding", FULL_W)


@pytest.mark.parametrize(("margin_db", "below_db"), [(0, 9), (3, 6)])
def test_backhaul_keeps_a_margin(rig, margin_db, below_db):
    rig.restart(**SEARCH, backhaul_margin_db=margin_db, scenario="centre-fr1")
    # At full power the SNR is 10 dB above the lowest threshold of -5 dB.
    rig.period({"a": {"d1": -87 - 24 - 38 + 5}, "b": {"d1": -80}, "ue": {"a1": -80}})
    assert rig.power_w["d1"] == pytest.approx(6.3 * 10 ** (-below_db / 10))


@pytest.mark.parametrize("period_s", [300, 3600])
def test_learning_and_soundings_follow_time_and_sound_at_full_power(rig, period_s):
    keys = {"least_history": None, "learning_hours": 2, "sounding_every_hours": 3}
    rig.restart(controller="bed:turned_down", period_s=period_s, **keys)
    seen = [(rig.period()["mode"], rig.power_w == FULL_W) for _ in range(5 * 3600 // period_s)]
    hour = 3600 // period_s
    expected = [("learning", True)] * (2 * hour - 1) + [("deciding", False)] * (3 * hour - 1)
    assert seen == [*expected, ("sounding", True), ("deciding", False)]


@pytest.mark.parametrize("period_s", [10, 120, 3600])
def test_radios_sleep_however_short_the_period(rig, period_s):
    rig.restart(**SEARCH, period_s=period_s)
    rig.period()
    assert np.count_nonzero(list(rig.power_w.values())) == 2


@pytest.mark.parametrize("step_s", [-3600, -200, 365 * 86_400])
def test_the_stale_guard_outlasts_a_step_of_the_clock(rig, step_s):
    rig.period()
    rig.now_s += step_s
    if step_s > 0:  # one period ahead, with reports by the same clock, and then back
        rig.period()
        rig.now_s -= step_s
        assert rig.period()["mode"] == "deciding"
    assert [rig.period(None)["mode"] for _ in range(3)][-1] == "fail-safe"
    assert rig.power_w == FULL_W


def test_on_a_full_disk_all_wakes_and_nothing_is_put_to_sleep(rig, monkeypatch):
    rig.period()
    fill_the_disk(monkeypatch)
    for _ in range(6):
        entry = rig.period()
        assert (entry["mode"], rig.power_w) == ("fail-safe", FULL_W)
        assert "No space left" in entry["faults"][0]
    monkeypatch.undo()
    rig.nodes.settings["b1"] = Setting(LOCKED, 6.3)
    rig.restart()
    assert rig.period()["holds"] == {"b1": LOCKED}


@pytest.mark.filterwarnings("error::iabgym.InputWarning")
def test_the_history_outlasts_a_new_order_and_a_new_radio(rig):
    rig.restart(**SEARCH, least_history=3)
    for _ in range(3):
        rig.period()
    rig.keys["sites"].reverse()
    rig.keys["sites"][0]["radios"].insert(0, {"id": "new"})
    rig.nodes.settings["new"] = Setting(UNLOCKED, 6.3)
    rig.restart()
    history = rig.loop.history
    assert history.periods[0].reports.gain_db[:, 0].tolist() == [-np.inf, -100, -80, -np.inf, -135]
    assert history.network.gain_db[3:, 1].tolist() == [-80, -84]
    assert (rig.period()["mode"], rig.power_w["new"]) == ("deciding", 6.3)


def test_one_row_ahead_of_the_clock_and_a_night_without_ues_do_no_harm(rig):
    rig.write(more="2040-01-01T00:00:00Z,d1,other,-70\n")
    entry = rig.period(None)
    assert (entry["read"]["ues"], rig.power_w) == (1, QUIET_W)
    assert "lies ahead" in json.dumps(entry["read"]["notes"])
    for _ in range(5):
        entry = rig.period(SITES_DB)
        assert (entry["mode"], entry["read"]["ues"], entry["read"]["set_aside"]) == (
            "deciding",
            0,
            {},
        )


@pytest.mark.parametrize("gains_db", [{}, {"ue": GAINS_DB["ue"], "b": GAINS_DB["b"]}])
def test_a_site_that_should_report_and_does_not_is_a_fault(rig, gains_db):
    rig.period()
    assert [rig.period(gains_db)["faults"] for _ in range(2)] == [[], []]
    for _ in range(5):
        rig.restart()
        assert "should report and do not: a" in rig.period(gains_db)["faults"][0]
        assert rig.power_w == FULL_W
    assert [rig.period()["mode"] for _ in range(4)] == ["recovering"] * 3 + ["deciding"]


def test_a_sleeping_site_need_not_report_unless_nothing_does(rig):
    rig.restart(controller="bed:silent", coverage_floor=0)
    rig.period()
    assert not any(rig.period({"ue": {"d2": -80}})["faults"] for _ in range(4))
    assert [bool(rig.period({})["faults"]) for _ in range(3)] == [False, False, True]


def test_silent_ues_are_a_fault_only_in_hours_that_are_usually_busy(rig):
    busy_db = SITES_DB | {f"ue{n}": {"a1": -80} for n in range(12)}
    rig.restart(period_s=3600, least_history=24, sounding_every=99, calm_after_fault=1)
    for hour in range(48):  # from 09:00, and nobody is there from 21:00 on
        assert rig.period(busy_db if hour % 24 < 12 else SITES_DB)["faults"] == []
    rig.period(busy_db)
    entries = [rig.period(SITES_DB) for _ in range(24)]
    expected = [False] * 2 + [True] * 9 + [False] * 12 + [True]
    assert [bool(entry["faults"]) for entry in entries] == expected
    assert "no UE has reported for 24 periods" in entries[-1]["faults"][0]
    assert rig.power_w == FULL_W


def test_local_times_are_read_right_when_the_clocks_go_back(rig):
    rig.restart(time_zone="Europe/Rome")
    rig.now_s = datetime(2026, 10, 24, 23, 50, tzinfo=UTC).timestamp()
    for n in range(28):
        local = datetime.fromtimestamp(rig.now_s - 10, ZoneInfo("Europe/Rome"))
        rig.write(GAINS_DB | {"other": {"a1": -80 - n}}, stamp=f"{local:%Y-%m-%d %H:%M:%S}")
        assert rig.period(None)["mode"] == "deciding"
