"""Locks from outside, late reports, and reports from a sample of the UEs."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from bed import GAINS_DB
from rig import Rig, shorten_history
from support import TOWN

from iabgym.rapp import journal
from iabgym.rapp.nodes import Setting
from iabgym.rapp.simulation import Run, simulate
from iabgym.scenarios import load_scenario
from iabgym.scenarios.importing.readings import usual_reference_dbm

TOLD = """
import json
def spy(briefing):
    def decide(now):
        ues = [len(now.reports[0].served), now.expected_ues, briefing.weekly_ues.mean()]
        with open({path!r}, "a") as file:
            print(json.dumps(ues), file=file)
        return briefing.network.levels_w[:, -1]
    return decide
"""


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def period(rig, *gains_db):
    journal.record(rig.folder / "state", entry := rig.period(*gains_db))
    return entry


@pytest.mark.parametrize("restarts", [False, True])
def test_a_lock_from_outside_leads_to_a_new_plan_without_a_report(rig, restarts):
    period(rig)
    assert period(rig, None)["mode"] == "holding"
    rig.nodes.settings["d1"] = Setting("LOCKED", 6.3)
    if restarts:
        rig.restart()
    entry = period(rig, None)
    assert (entry["mode"], entry["confirmed"]["parents"]["a"]) == ("deciding", "d2")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_late_report_is_corrected_with_the_power_at_its_time(rig, restarts):
    rig.restart(controller="bed:turned_down")
    measured_at = datetime.fromtimestamp(rig.now_s - 10, UTC).isoformat()  # at full power
    period(rig)
    assert rig.power_w["a1"] < 0.2
    if restarts:
        rig.restart()
    rsrp_dbm = GAINS_DB["ue"]["a1"] + usual_reference_dbm(rig.settings.scenario)
    late = f"time,radio,receiver,rsrp_dbm\n{measured_at},a1,late,{rsrp_dbm}\n"
    (rig.inbox / "late.csv").write_text(late)
    period(rig, None)
    stored = rig.loop.history.periods[-1]
    assert (stored.reports.gain_db[2, 0], stored.complete) == (pytest.approx(-80), True)


def test_a_controller_is_told_the_whole_load_when_a_quarter_of_the_ues_report(
    tmp_path, monkeypatch
):
    shorten_history(monkeypatch)
    told = []
    for share in (1, 0.25):
        log = tmp_path / f"{share}.jsonl"
        (code := tmp_path / f"spy{int(4 * share)}.py").write_text(TOLD.format(path=str(log)))
        changes = {"controller": f"{code}:spy", "report_share": share}
        run = Run(scenario=load_scenario(TOWN), hours=8, seed=0, changes=changes, start_hour=9)
        simulate(run, tmp_path / f"run-{share}", lambda hours: None)
        told.append(np.mean([json.loads(line) for line in log.read_text().splitlines()], axis=0))
        reported = journal.last_live_entry(tmp_path / f"run-{share}")
        assert reported["read"]["ues"] == pytest.approx(share * reported["ues"], abs=7)
    assert told[1] == pytest.approx(told[0], rel=0.25)
