"""What a user gets without naming a scenario, a config or a study."""

import json
import re
import shlex
import subprocess
import sys

import gymnasium
import pandas as pd
import pytest
from support import DATA, ROOT

import iabgym
from iabgym import InputError
from iabgym.agents import GraphPolicy, load_agent, train
from iabgym.agents.training.config import load_training
from iabgym.baselines import solve
from iabgym.cli.trained import default_study
from iabgym.envs.subenv import view_of
from iabgym.io.arrays import read_arrays
from iabgym.scenarios import SPLITS, generate
from iabgym.study.config import load_study

TOWN = {"base": "centre-fr1-nr", "area_km2": 0.02, "sites": {"count": 3}}
BRIEF = {"labels": {"episodes": 1, "hours": 2}, "cloning": {"steps": 1}, "rl": None}
BRIEF |= {"validation": None}


@pytest.mark.parametrize(
    "task", ["Energy", "Throughput", "EnergyEdit", "ThroughputEdit", "EnergyAhead"]
)
def test_every_environment_plays_an_nr_scenario(task):
    env = gymnasium.make(f"iabgym/{task}-v0")
    crowds = "-crowds" * (task == "EnergyAhead")
    assert view_of(env).simulator.source.scenario.name == f"centre-fr1-nr{crowds}"


@pytest.mark.parametrize("band", [[], ["--band", "fr1"]])
def test_generate_and_convert_write_nr_equipment(cli, tmp_path, band):
    nr = generate("centre-fr1-nr", 12)
    assert cli("generate", "--out", tmp_path / "a.json")[0] == 0
    assert iabgym.read_instance(tmp_path / "a.json").name == nr.name
    assert cli("convert", DATA / "reports.csv", *band, "--out", tmp_path / "b.json")[0] == 0
    converted = iabgym.read_instance(tmp_path / "b.json")
    assert (converted.rates, converted.radios[0].busy_w) == (nr.rates, nr.radios[0].busy_w)


@pytest.mark.parametrize(("scenario", "nr"), [("centre-fr1-nr", True), ("centre-fr1", False)])
def test_the_graph_policy_and_its_shipped_weights_follow_the_equipment(scenario, nr):
    env = gymnasium.make("iabgym/EnergyEdit-v0", scenario=scenario)
    assert GraphPolicy(env.observation_space, env.action_space, lambda _: 0.1).nr == nr
    config = load_training("demo", {"scenarios": [scenario], "start": "shipped"})
    start = config.start_path([generate(scenario, 0)])
    assert load_agent(start).policy.nr == load_agent(nr=nr).policy.nr == nr
    assert load_agent().policy.nr


def test_a_run_keeps_its_scenario_and_objective_in_the_default_study(tmp_path):
    paper = TOWN | {"base": "centre-fr1", "name": "town"}
    train("demo", tmp_path, BRIEF | {"scenarios": [paper], "objective": "throughput"})
    assert not load_agent(tmp_path).policy.nr
    study = load_study(*default_study([tmp_path]))
    assert (study.scenarios[0].name, study.objectives) == ("town", ("throughput",))
    assert study.scenarios[0].radios.power_model == "earth"


def test_dagger_labels_hours_with_coverage_points(tmp_path):
    stage = {"steps": 2, "rounds": 1, "cities": 2, "hours": 1, "coverage": [0, 30]}
    train("demo", tmp_path, BRIEF | {"scenarios": [TOWN], "dagger": stage})
    played = read_arrays(tmp_path / "dagger/round-0.npz")
    city_seed, ue_seed, hour = played["0.seeds"][1].tolist()
    instance = generate(TOWN, hour, ue_seed, city_seed=city_seed, coverage=30)
    levels = zip(instance.radios, instance.levels_w, played["0.target"][1], strict=True)
    plan = iabgym.route(instance, {radio.id: watts[level] for radio, watts, level in levels})
    assert played["0.points"].tolist() == [0, 30]
    assert iabgym.score(instance, plan).unserved_ues == 0
    with pytest.raises(InputError, match="coverage needs"):
        load_training("demo", {"dagger": stage, "objective": "throughput"})


def test_the_shipped_nr_weights_keep_coverage_points_cheaply():
    seeds = SPLITS["validation"][:4]
    hours = [
        generate("centre-fr1-nr", 3 + n, s, city_seed=s, coverage=200) for n, s in enumerate(seeds)
    ]
    ours = sum(solve(hour, "policy", samples=4).value for hour in hours)
    assert ours < 1.06 * sum(solve(hour, "fast", iterations=4000).value for hour in hours)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_train_gains_from_rl_and_its_printed_command_confirms_the_gap(tmp_path):
    def run(*words):
        done = subprocess.run(
            [sys.executable, *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, "warning" in done.stderr.lower()) == (0, False), done.stderr
        return done.stdout

    said = run(ROOT / "train.py")
    gaps = dict(re.findall(r"^(cloning|RL) .* ([\d.]+) ±", said, re.M))
    assert float(gaps["RL"]) < 0.8 * float(gaps["cloning"])

    python, *command = shlex.split(said.splitlines()[-1])
    run(*command, "--time-limit", "0.3")
    results = pd.read_csv(tmp_path / "runs/evaluate/results.csv")
    assert python == "python"
    assert {"milp", "local-search", "selective-reduction"} < set(results["method"])
    network = results[results["method"] == "runs/train (network)"]
    assert network["served"].mean() > 0.9
    assert 100 * network["gap"].mean() == pytest.approx(float(gaps["RL"]), abs=3)
    config = json.loads((tmp_path / "runs/evaluate/config.json").read_text())
    assert config["scenarios"][0]["name"] == "centre-fr1-nr"
