"""The two promises: programs written for 0.1.0 keep working, and its files keep opening."""

import json
import re
import shutil
import subprocess
import sys

import gymnasium
import interface
import minari
import numpy as np
import pandas as pd
import pytest
from interface import SMALL, STORED

import iabgym
from iabgym.agents import GraphPolicy, Labelling, label, load_agent, train
from iabgym.scenarios import generate
from iabgym.study import run_study

PROMISED = json.loads((STORED / "promised.json").read_text())
# These defaults gave wrong features on other environments, and now follow the environment.
CORRECTED = {("iabgym.agents:GraphPolicy", key) for key in ("objective", "power_steps_db")}
PROGRAM = STORED.with_name("program.py")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_a_program_that_uses_every_public_name_runs(tmp_path):
    for name in PROMISED["names"]:
        package, _, attribute = name.partition(":")
        used = rf"\b{package.split('.')[-1]}\.{attribute}\b"
        assert "." in attribute or re.search(used, PROGRAM.read_text()), name
    done = subprocess.run([sys.executable, PROGRAM], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "awake_power_w          17.2" in done.stdout


def test_every_public_name_takes_the_arguments_that_it_took():
    today = interface.public_names()
    assert set(PROMISED["names"]) <= set(today)
    for name, then in PROMISED["names"].items():
        if then is not None:
            then, today[name] = (
                [p[:2] if (name, p[0]) in CORRECTED else p for p in one]
                for one in (then, today[name])
            )
            positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
            assert today[name][: len(positional)] == positional, name
            assert all(p in today[name] for p in then), name
            assert all(p in then or p[-1] != "required" for p in today[name]), name


def test_every_flag_keeps_its_default():
    today = interface.flags()
    for command, then in PROMISED["flags"].items():
        assert then.items() <= today[command].items(), command
        assert "required" not in {today[command][flag] for flag in today[command].keys() - then}


@pytest.mark.parametrize("scenario", PROMISED["instances"])
def test_scenarios_keep_their_instances(scenario):
    assert interface.instance_hash(scenario) == PROMISED["instances"][scenario]


@pytest.mark.parametrize("name", PROMISED["episodes"])
def test_envs_keep_their_spaces_observations_and_rewards(name):
    then, today = PROMISED["episodes"][name], interface.episode(*name.split())
    assert (today["actions"], today["shapes"]) == (then["actions"], then["shapes"])
    assert today["observations"] == pytest.approx(then["observations"], rel=1e-6)
    assert today["rewards"] == pytest.approx(then["rewards"], rel=1e-9)


def test_an_instance_a_plan_and_a_scenario_open_whole():
    instance = iabgym.read_instance(STORED / "instance.json")
    assert instance == generate(SMALL, 19)
    assert np.array_equal(generate(STORED / "scenario.yaml", 19).gain_db, instance.gain_db)
    value = iabgym.score(instance, iabgym.read_plan(STORED / "plan.json")).awake_power_w
    assert value == pytest.approx(json.loads((STORED / "plan.json").read_text())["value"])


def test_a_dataset_opens_replays_and_trains(stored, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(stored))
    dataset = minari.load_dataset("labels-v0")
    episode, env = dataset[1], dataset.recover_environment()
    env.reset(options={key: int(episode.infos[key][0]) for key in ("city_seed", "ue_seed", "hour")})
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)
    how = Labelling(episodes=2, hours=3, options={"iterations": 250})
    assert label(SMALL, "energy", stored / "labels-v0", how) == stored / "labels-v0"
    settings = {"labels": None, "datasets": [str(stored / "labels-v0")], "cloning": {"steps": 2}}
    assert train(stored / "training.yaml", stored / "new", settings).exists()


@pytest.mark.parametrize("name", PROMISED["decisions"])
def test_checkpoints_load_and_decide_as_before(name):
    assert load_agent(STORED / f"{name}.safetensors").description.objective == "energy"
    assert interface.decision(name) == pytest.approx(PROMISED["decisions"][name])


def test_a_training_folder_is_taken_up(stored):
    shutil.copy(stored / "graph.safetensors", stored / "training/policy.safetensors")
    path = train(stored / "training.yaml", stored / "training")
    assert path.read_bytes() == (STORED / "graph.safetensors").read_bytes()


def test_an_sb3_archive_finds_the_modules_that_it_names():
    from sb3_contrib import MaskablePPO

    model = MaskablePPO.load(STORED / "sb3.zip")
    assert type(model.policy) is GraphPolicy
    observation, _ = gymnasium.make("iabgym/EnergyEdit-v0", scenario=SMALL).reset(seed=0)
    assert model.action_space.contains(model.predict(observation)[0])


def test_a_study_folder_is_taken_up_with_its_results(stored):
    next((stored / "study/runs").iterdir()).unlink()  # as if it had been killed
    run_study(stored / "study.yaml", stored / "study", report=False)
    then, today = (pd.read_csv(folder / "study/results.csv") for folder in (STORED, stored))
    same = today["runtime_s"] == then["runtime_s"]
    assert (~same).sum() == 1
    pd.testing.assert_frame_equal(today.loc[same, then.columns], then[same])
