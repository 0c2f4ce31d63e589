"""What 0.2.0 added: planning ahead, compact instances, the benchmark's plans and the rApp."""

import json
import shutil
from datetime import UTC, datetime

import interface
import minari
import numpy as np
import pandas as pd
import pytest
from interface import CROWD, DYNAMICS, STORED_0_2

import iabgym
from iabgym.agents import Labelling, label, train
from iabgym.rapp.config import load_settings
from iabgym.rapp.loop import Loop
from iabgym.rapp.running import nodes_of
from iabgym.scenarios import generate
from iabgym.study import run_study

PROMISED = json.loads((STORED_0_2 / "promised.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED_0_2, tmp_path / "stored")


def test_a_citys_history_and_the_pettingzoo_env_are_as_they_were():
    assert interface.history() == pytest.approx(PROMISED["history"], rel=1e-6)
    assert interface.sites_episode() == pytest.approx(PROMISED["sites"], rel=1e-6)


def test_a_compact_instance_and_a_scenario_open_whole():
    instance = iabgym.read_instance(STORED_0_2 / "instance.npz")
    assert instance == generate(CROWD, 19)
    assert np.array_equal(generate(STORED_0_2 / "scenario.yaml", 19).gain_db, instance.gain_db)


def test_checkpoints_that_plan_ahead_load_and_decide():
    assert interface.ahead_actions("ahead-mlp") == PROMISED["actions"]
    # This one chooses among plans from a search, which may find better ones.
    awake = np.count_nonzero(interface.ahead_actions("repertoire"), axis=1)
    assert 0 < awake.min() <= awake.max() < 9


def test_labels_for_planning_ahead_open_replay_and_train(stored, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(stored))
    dataset, folder = minari.load_dataset("ahead-v0"), stored / "ahead-v0"
    episode, env = dataset[0], dataset.recover_environment()
    env.reset(options={key: int(episode.infos[key][0]) for key in ("city_seed", "ue_seed", "hour")})
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)
    how = Labelling(episodes=1, hours=4, options={"iterations": 50})
    assert label(CROWD, "energy", folder, how, ahead=True, city=0, dynamics=DYNAMICS) == folder
    settings = {"datasets": [str(folder)], "cloning": {"steps": 2}, "rl": None}
    assert train(stored / "training.yaml", stored / "new", settings).exists()


def test_a_training_folder_is_taken_up(stored):
    shutil.copy(stored / "repertoire.safetensors", stored / "training/policy.safetensors")
    path = train(stored / "training.yaml", stored / "training")
    assert path.read_bytes() == (STORED_0_2 / "repertoire.safetensors").read_bytes()


def test_a_study_that_plans_ahead_is_taken_up_with_its_results(stored):
    run_study(stored / "study.yaml", stored / "study", report=False)
    then, today = (pd.read_csv(folder / "study/results.csv") for folder in (STORED_0_2, stored))
    pd.testing.assert_frame_equal(today[then.columns], then)


def test_a_file_of_plans_scores_as_it_did(cli, tmp_path):
    [(name, value)], out = PROMISED["plans"].items(), tmp_path / "rows.csv"
    flags = ["--only", name, "--plans", STORED_0_2 / "plans.json", "--out", out]
    assert cli("benchmark", "districts", *flags)[0] == 0
    assert pd.read_csv(out)["value"].tolist() == [pytest.approx(value)]


@pytest.mark.filterwarnings("error::iabgym.InputWarning")
def test_an_rapp_goes_on_from_its_folder_and_wakes_what_it_had_put_to_sleep(stored):
    settings = load_settings(stored / "rapp.yaml")
    loop = Loop(settings, nodes_of(settings), apply=True)
    assert len(loop.history.periods) == 5
    interface.write_reports(stored, now_s := datetime(2026, 3, 2, 9, 25, tzinfo=UTC).timestamp())
    entry = loop.period(now_s)
    assert (entry["mode"], entry["faults"]) == ("deciding", [])
    loop.stop(now_s)
    power_w = json.loads((stored / "radios.json").read_text())
    assert power_w == {"d1": 6.3, "d2": 6.3, "a1": 2, "a2": 6.3}
