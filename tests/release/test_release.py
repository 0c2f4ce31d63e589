"""The two promises: programs written for a release keep working, and its files keep opening."""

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
from interface import SMALL, STORED, STORED_0_2, STORED_0_3, STORED_0_4

import iabgym
from iabgym.agents import GraphPolicy, Labelling, label, load_agent, train
from iabgym.scenarios import generate
from iabgym.study import run_study

FOLDERS = {"0.1.0": STORED, "0.2.0": STORED_0_2, "0.3.0": STORED_0_3, "0.4.0": STORED_0_4}
RELEASES = {
    version: json.loads((folder / "promised.json").read_text())
    for version, folder in FOLDERS.items()
}
PROMISED = RELEASES["0.1.0"]
NAMES, INSTANCES, EPISODES = (
    {name: then for promised in RELEASES.values() for name, then in promised[key].items()}
    for key in ("names", "instances", "episodes")
)
each_release = pytest.mark.parametrize("promised", RELEASES.values(), ids=RELEASES)
# These defaults gave wrong features on other environments, and now follow the environment.
CORRECTED = {("iabgym.agents:GraphPolicy", key) for key in ("objective", "power_steps_db", "nr")}
# These releases defaulted to the paper's scenarios, whose plans leave most users unserved.
PAPERS, PAPERS_AHEAD = "centre-fr1", "centre-fr1-crowds"
CORRECTED |= {(f"iabgym.scenarios:{name}", "scenario") for name in ("convert", "from_sionna")}
CORRECTED |= {(command, "--scenario") for command in ("generate", "convert", "label", "briefing")}
CORRECTED |= {("evaluate", "--config")}  # it follows the checkpoint
CORRECTED |= {("briefing", "--radio-outage")}  # a policy for the rApp must have met outages
PROGRAMS = [STORED.with_name(f"program{release}.py") for release in ("", "_0_2", "_0_3", "_0_4")]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_the_programs_use_every_public_name():
    text = "".join(program.read_text() for program in PROGRAMS)
    for name in NAMES:
        package, _, attribute = name.partition(":")
        assert "." in attribute or re.search(rf"\b{package.split('.')[-1]}\.{attribute}\b", text)


@pytest.mark.parametrize(
    ("program", "printed"),
    [
        (PROGRAMS[0], "awake_power_w          17.2"),
        (PROGRAMS[1], "2 of 2"),
        pytest.param(PROGRAMS[2], "yours: greedy", marks=pytest.mark.slow),
        (PROGRAMS[3], "wrote b.npz: 7 sites"),
    ],
    ids=RELEASES,
)
@pytest.mark.slow
def test_a_program_written_against_a_release_runs(tmp_path, program, printed):
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert printed in done.stdout


@each_release
def test_every_public_name_takes_the_arguments_that_it_took(promised):
    today = interface.public_names()
    assert set(promised["names"]) <= set(today)
    for name, then in promised["names"].items():
        if then is not None:
            then, today[name] = (
                [p[:2] if (name, p[0]) in CORRECTED else p for p in one]
                for one in (then, today[name])
            )
            positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
            assert today[name][: len(positional)] == positional, name
            assert all(p in today[name] for p in then), name
            assert all(p in then or p[-1] != "required" for p in today[name]), name


@each_release
def test_every_flag_keeps_its_default(promised):
    today = interface.flags()
    for command, then in promised["flags"].items():
        kept = {flag: then[flag] for flag in then if (command, flag) not in CORRECTED}
        assert then.keys() <= today[command].keys(), command
        assert kept.items() <= today[command].items(), command
        assert "required" not in {today[command][flag] for flag in today[command].keys() - then}


@pytest.mark.parametrize("scenario", INSTANCES)
def test_scenarios_keep_their_instances(scenario):
    assert interface.instance_hash(scenario) == INSTANCES[scenario]


@pytest.mark.parametrize("name", EPISODES)
def test_envs_keep_their_spaces_observations_and_rewards(name):
    env_id, variant = name.split()
    default = PAPERS_AHEAD if "Ahead" in env_id else PAPERS
    scenario = interface.VARIANTS[variant].get("scenario", default)
    then, today = EPISODES[name], interface.episode(env_id, variant, scenario=scenario)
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
    run_study(stored / "study.yaml", stored / "study", report=False)
    then, today = (pd.read_csv(folder / "study/results.csv") for folder in (STORED, stored))
    pd.testing.assert_frame_equal(today[then.columns], then)


def test_no_work_is_added_to_a_folder_of_another_release(stored):
    def refused(work, *arguments, **keywords):
        before = contents()
        with pytest.raises(iabgym.InputError, match="adds no work to it"):
            work(*arguments, **keywords)
        assert contents() == before

    def contents():
        files = (path for path in stored.rglob("[!.]*") if path.is_file())
        return {path: path.read_bytes() for path in files}

    refused(
        run_study,
        stored / "study.yaml",
        stored / "study",
        methods=[{"solver": "all-on", "name": "more"}],
    )
    next((stored / "study/runs").iterdir()).unlink()
    refused(run_study, stored / "study.yaml", stored / "study", resume=True)
    refused(train, stored / "training.yaml", stored / "training")
    shutil.copy(stored / "graph.safetensors", stored / "training/policy.safetensors")
    refused(train, stored / "training.yaml", stored / "training", {"cloning": {"steps": 10**6}})
    shutil.rmtree(stored / "labels-v0/data")
    how = Labelling(episodes=2, hours=3, options={"iterations": 250})
    refused(label, SMALL, "energy", stored / "labels-v0", how)
