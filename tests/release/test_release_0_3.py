"""What 0.3.0 added: NR equipment, recorded demand, the pooled policy and the rApp's ownership."""

import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import interface
import pandas as pd
import pytest
from interface import SMALL_NR, STORED_0_3

import iabgym
from iabgym.agents import train
from iabgym.rapp.config import load_settings
from iabgym.rapp.loop import Loop
from iabgym.rapp.running import nodes_of
from iabgym.scenarios import generate
from iabgym.study import run_study

PROMISED = json.loads((STORED_0_3 / "promised.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED_0_3, tmp_path / "stored")


@pytest.mark.parametrize("name", ["instance.json", "instance.npz"])
def test_an_instance_of_version_2_opens_whole_and_keeps_its_own_power_model(name):
    then, today = iabgym.read_instance(STORED_0_3 / name), generate(SMALL_NR, 19)
    assert replace(then, radios=today.radios) == today
    for key in ("busy_w", "slope"):  # 0.3.0 left the TDD share out
        assert 0.7 * getattr(then.arrays, key) == pytest.approx(getattr(today.arrays, key))
    value = iabgym.score(then, iabgym.read_plan(STORED_0_3 / "plan.json")).awake_power_w
    assert value == pytest.approx(json.loads((STORED_0_3 / "plan.json").read_text())["value"])


def test_a_schedule_is_exported_as_it_was(tmp_path):
    instance = iabgym.read_instance(STORED_0_3 / "instance.json")
    plan = iabgym.read_plan(STORED_0_3 / "plan.json")
    iabgym.export_schedule(instance, plan, tmp_path / "schedule.csv")
    then, today = (pd.read_csv(folder / "schedule.csv") for folder in (STORED_0_3, tmp_path))
    pd.testing.assert_frame_equal(today[then.columns], then)


def test_a_scenario_with_recorded_demand_opens_and_keeps_its_ues(stored):
    interface.write_counts(stored)
    assert interface.recorded_week(stored / "scenario.yaml") == pytest.approx(PROMISED["recorded"])


@pytest.mark.slow
def test_auckland_keeps_its_ues():
    assert interface.recorded_week("auckland") == pytest.approx(PROMISED["auckland"])


def test_a_pooled_and_an_nr_checkpoint_load_and_decide_as_before():
    assert interface.ahead_actions("pooled", STORED_0_3) == PROMISED["actions"]
    assert interface.decision("graph-nr", STORED_0_3) == pytest.approx(PROMISED["decision"])


def test_a_training_folder_is_taken_up(stored):
    shutil.copy(stored / "pooled.safetensors", stored / "training/policy.safetensors")
    path = train(stored / "training.yaml", stored / "training")
    assert path.read_bytes() == (STORED_0_3 / "pooled.safetensors").read_bytes()


def test_a_study_on_an_nr_scenario_keeps_its_results(stored):
    run_study(stored / "study.yaml", stored / "study", report=False)
    then, today = (pd.read_csv(folder / "study/results.csv") for folder in (STORED_0_3, stored))
    pd.testing.assert_frame_equal(today[then.columns], then)


@pytest.mark.slow
def test_plans_for_the_track_nr_score_as_they_did(cli, tmp_path):
    [(name, value)], out = PROMISED["plans"].items(), tmp_path / "rows.csv"
    flags = ["--only", name, "--plans", STORED_0_3 / "plans.json", "--out", out]
    assert cli("benchmark", "nr", *flags)[0] == 0
    assert pd.read_csv(out)["value"].tolist() == [pytest.approx(value)]


@pytest.mark.filterwarnings("error::iabgym.InputWarning")
def test_an_rapp_goes_on_from_its_folder_and_restores_only_the_radios_that_it_owns(stored):
    (stored / "rapp/journal.jsonl").unlink()  # so that only ownership.json can tell whose they are
    assert json.loads((stored / "radios.json").read_text())["d2"] == 0
    settings = load_settings(stored / "rapp.yaml")
    loop = Loop(settings, nodes_of(settings), apply=True)
    assert len(loop.history.periods) == 2
    interface.write_reports(stored, now_s := datetime(2026, 3, 2, 9, 25, tzinfo=UTC).timestamp())
    entry = loop.period(now_s)
    assert (entry["mode"], entry["faults"], list(entry["holds"])) == ("deciding", [], ["a2"])
    loop.stop(now_s)
    power_w = json.loads((stored / "radios.json").read_text())
    assert power_w == {"d1": 6.3, "d2": 6.3, "a1": 2, "a2": 1}
