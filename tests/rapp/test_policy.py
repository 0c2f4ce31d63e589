"""From an operator's reports to a briefing, to a policy trained in its twin, to the rApp."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import yaml
from support import ROOT, TOWN

import iabgym
from iabgym import InputError
from iabgym.agents import controller, load_agent, train
from iabgym.agents.training.comparison import verdict
from iabgym.agents.training.config import load_training
from iabgym.baselines import make_controller
from iabgym.envs.subenv import codec_of

AHEAD = "iabgym/EnergyAhead-v0"
VILLAGE = TOWN | {"area_km2": 0.02, "sites": {"count": 3}}
QUICK = {
    "labels": {"solver": "last-hour", "options": {"solver": "greedy"}, "episodes": 2, "hours": 24},
    "cloning": {"steps": 150, "batch": 32, "learning_rate": 0.01},
    "rl": {"steps": 50, "envs": 8, "learning_rate": 1e-4},
    "comparison": {"weeks": 2},
}
INVENTORY = {
    "inbox": "inbox",
    "folder": "state",
    "hook": {"command": ["none"], "takes_all": True},
    "sites": [
        {"id": "d", "donor": True, "radios": [{"id": "d1"}]},
        {"id": "r", "radios": [{"id": "r1"}]},
    ],
}


@pytest.fixture(scope="module")
def city():
    return gymnasium.make(AHEAD, scenario=VILLAGE, radio_outage=0.05, history_weeks=1)


@pytest.fixture(scope="module")
def run(city, tmp_path_factory):
    """Trained in the twin. Only the slow test below prepares the rivals to compare it with."""
    folder = tmp_path_factory.mktemp("policy")
    iabgym.write_briefing(city.briefing, folder / "city.npz")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("iabgym.agents.training.comparison.RIVALS", ("all-on",))
        train("ahead-twin", folder / "run", QUICK | {"briefing": folder / "city.npz"})
    return folder / "run"


def write_reports(folder, hours, radio="r1", zone="Z", **settings):
    """Each hour has three periods, with 9, 1 and 3 UEs. The relay reports only in the first."""
    rows = ["time,radio,receiver,gain_db,demand_mbps"]
    for time in np.datetime64("2026-03-03T00") + np.arange(hours):
        rows.append(f"{time}:01{zone},d1,r,-70,")
        for minute, ues in ((20, 1), (56, 3), (10, 9)):
            rows += [f"{time}:{minute}{zone},{radio},u{u},{-80 - u},7" for u in range(ues)]
    (folder / "exports").mkdir()
    for n in range(2):  # an hour's rows may lie in several files
        (folder / f"exports/{n}.csv").write_text("\n".join(rows[:1] + rows[1 + n :: 2]) + "\n")
    (folder / "rapp.yaml").write_text(yaml.safe_dump(INVENTORY | settings))
    return "briefing", "--config", folder / "rapp.yaml", "--out", folder / "b.npz"


@pytest.mark.parametrize(("zone", "first_hour"), [("Z", 24 + 1), ("", 24)])
def test_report_files_become_a_briefing(tmp_path, cli, zone, first_hour):
    command = write_reports(tmp_path, 50, zone=zone, time_zone="Europe/Rome", backhaul_margin_db=0)
    code, out, _ = cli(*command, "--radio-outage", 0.02, tmp_path / "exports")
    assert code == 0 and "50 hours with 450 reports" in out
    briefing = iabgym.read_briefing(tmp_path / "b.npz")
    assert [hour.hour for hour in briefing.history] == list(range(first_hour, first_hour + 50))
    end = datetime.fromisoformat(briefing.end)
    assert 24 * end.weekday() + end.hour == first_hour + 50
    assert sorted(briefing.history[7].gain_db[1]) == list(range(-88, -79))
    assert briefing.history[7].demand_mbps.tolist() == [7] * 9
    assert briefing.network.gain_db[0].tolist() == [-np.inf, -70]
    assert (briefing.radio_outage, briefing.link_outage, briefing.unserved_wh) == (0.02, 0, 100)
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(("flags", "share"), [((), 0.03), (("--radio-outage", 0), 0)])
def test_by_default_a_policy_meets_missing_radios_in_an_rapps_twin(tmp_path, cli, flags, share):
    assert cli(*write_reports(tmp_path, 50), *flags, tmp_path / "exports")[0] == 0
    twin, working = gymnasium.make(AHEAD, briefing=tmp_path / "b.npz"), []
    for seed in range(20):
        twin.reset(seed=seed)
        for _ in range(100):
            working.append(codec_of(twin).situation(twin.step([1, 1])[0]).working)
    assert 1 - np.mean(working) == pytest.approx(share, rel=0.5)


@pytest.mark.parametrize(
    ("hours", "radio", "source", "cause"),
    [
        (47, "r1", "exports", "rapp.yaml: too little history: it has 47 hours"),
        (50, "r2", "exports", r"0.csv: line 3: unknown radio 'r2'"),
        (50, "r1", "rapp.yaml", "rapp.yaml: "),
        (50, "r1", "absent.csv", "absent.csv: cannot be read"),
        (50, "r1", None, "history: holds no history yet"),
    ],
)
def test_bad_reports_are_named_and_nothing_is_written(tmp_path, cli, hours, radio, source, cause):
    command = write_reports(tmp_path, hours, radio)
    code, _, error = cli(*command, *([tmp_path / source] if source else []))
    assert code == 2 and cause in error and not (tmp_path / "b.npz").exists()


def test_a_scenarios_briefing_is_that_of_its_environment(city, tmp_path, cli):
    (tmp_path / "town.yaml").write_text(yaml.safe_dump(VILLAGE))
    flags = "--scenario", tmp_path / "town.yaml", "--out", tmp_path / "b.npz"
    assert cli("briefing", *flags)[0] == 0
    briefing = iabgym.read_briefing(tmp_path / "b.npz")
    assert np.array_equal(briefing.history[100].gain_db, city.briefing.history[100].gain_db)
    assert briefing.radio_outage == 0 and len(briefing.history) == 672


def test_the_controller_decides_as_the_network_does_in_its_environment(run):
    settings = load_agent(run).env_settings | {"briefing": run.parent / "city.npz"}
    pooled, plain = (
        gymnasium.make(AHEAD, **settings | {"observation": o}) for o in ("pooled", "dict")
    )
    act = controller("policy", pooled, checkpoint=run)
    deployed = codec_of(plain).wrap(make_controller("policy", plain.briefing, checkpoint=run))
    (seen, _), (reported, _), actions = pooled.reset(seed=1), plain.reset(seed=1), set()
    for _ in range(60):
        action = act(seen)
        assert np.array_equal(action, deployed(reported))
        actions.add(tuple(action))
        seen, reported = pooled.step(action)[0], plain.step(action)[0]
    assert len(actions) > 3


def test_radios_in_another_order_and_more_ues_than_in_training_are_taken(run, city):
    briefing, network = city.briefing, city.briefing.network
    now = codec_of(city).situation(city.reset(seed=0, options={"hour": 35})[0])
    power_w = make_controller("policy", briefing, checkpoint=run)(now)
    backwards = replace(network, radios=network.radios[::-1], gain_db=network.gain_db[::-1])
    decide = make_controller("policy", replace(briefing, network=backwards), checkpoint=run)
    reports = tuple(replace(hour, gain_db=hour.gain_db[::-1]) for hour in now.reports)
    mirrored = replace(now, reports=reports, power_w=now.power_w[::-1], working=now.working[::-1])
    assert decide(mirrored)[::-1].tolist() == power_w.tolist() != power_w[::-1].tolist()
    last = reports[0]
    crowd = (np.repeat(part, 20, axis=-1) for part in (last.gain_db, last.demand_mbps, last.served))
    assert decide(replace(mirrored, expected_ues=500, reports=(iabgym.Reports(34, *crowd),))).any()


def test_a_radio_that_is_held_low_looks_like_an_outage(run, city, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "iabgym.agents.common.agent.Agent.choose",
        lambda self, pooled, masks, sample: seen.append(pooled) or np.zeros((1, 9), int),
    )
    briefing, network = city.briefing, city.briefing.network
    now = codec_of(city).situation(city.reset(seed=0, options={"hour": 35})[0])
    now = replace(now, working=np.ones(9, bool))
    capped = (network.radios[0].model_copy(update={"max_w": 0.1}), *network.radios[1:])
    held = replace(briefing, network=replace(network, radios=capped))
    make_controller("policy", held, checkpoint=run)(now)
    is_up = np.arange(9) > 0
    reports = tuple(
        replace(hour, gain_db=np.where(is_up[:, None], hour.gain_db, -np.inf))
        for hour in now.reports
    )
    outage = replace(now, working=is_up, power_w=now.power_w * is_up, reports=reports)
    for situation in (outage, now):
        make_controller("policy", briefing, checkpoint=run)(situation)
    assert np.array_equal(seen[0], seen[1]) and not np.array_equal(seen[0], seen[2])


@pytest.mark.slow
def test_the_rapp_runs_the_policy_and_refuses_another_inventory_before_it_writes(
    run, city, tmp_path, cli
):
    (tmp_path / "town.yaml").write_text(yaml.safe_dump(VILLAGE))
    use = "--set", "controller=policy", "--set", f"options.checkpoint={run}", "--hours", 3
    assert cli("rapp", "--simulate", tmp_path / "town.yaml", *use, "--out", tmp_path / "a")[0] == 0
    periods = list(map(json.loads, (tmp_path / "a/journal.jsonl").read_text().splitlines()))
    assert [(p["mode"], p["faults"]) for p in periods] == [("deciding", [])] * 3
    assert min(periods[-1]["confirmed"]["power_w"].values()) == 0
    assert (
        cli("briefing", "--config", tmp_path / "a/rapp.yaml", "--out", tmp_path / "a.npz")[0] == 0
    )
    stored = iabgym.read_briefing(tmp_path / "a.npz")
    assert np.array_equal(stored.history[100].gain_db, city.briefing.history[101].gain_db)
    end = datetime.fromisoformat(stored.end)
    assert 24 * end.weekday() + end.hour == stored.history[-1].hour

    code, _, error = cli("rapp", "--simulate", "centre-fr1", *use, "--out", tmp_path / "b")
    assert code == 2 and "another inventory: the policy does not know ['s3a'" in error
    shutil.copytree(run, tmp_path / "run")
    own = {"controller": "policy", "options": {"checkpoint": "run"}}
    (tmp_path / "rapp.yaml").write_text(yaml.safe_dump(INVENTORY | own))
    code, _, error = cli("rapp", "--config", tmp_path / "rapp.yaml", "--apply", "--once")
    assert code == 2 and "the network lacks ['s0a'" in error
    assert not (tmp_path / "b").exists() and not (tmp_path / "state").exists()


def test_the_week_that_is_held_back_is_not_learnt_from(city, tmp_path):
    twice = replace(city.briefing, history=city.briefing.history * 2)
    iabgym.write_briefing(twice, path := tmp_path / "b.npz")
    config = load_training("ahead-twin", {"briefing": path, "comparison": {"hold_back": True}})
    assert len(config.sources[0].history) == len(config.held_back) == 168
    assert config.dynamics.radio_outage == 0.05
    iabgym.write_briefing(city.briefing, path)
    with pytest.raises(InputError, match="without the week that is held back: too little history"):
        train("ahead-twin", tmp_path / "run", {"briefing": path, "comparison": {"hold_back": True}})
    with pytest.raises(InputError, match="give a briefing, as with --briefing FILE"):
        train("ahead-twin", tmp_path / "run")


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        ([4, 5, 6], "The policy beat x: it cost 5.0% less (± 2.5)."),
        ([0, 1, 2], "The policy did NOT beat x: it cost 1.0% less (± 2.5), so they tie."),
        ([-4, -5, -6], "The policy did NOT beat x: it cost 5.0% more (± 2.5), so it lost."),
    ],
)
def test_the_verdict_is_plain(saved, words):
    assert verdict("x", np.array(saved, float)) == words


@pytest.mark.slow
def test_the_commands_of_the_how_to_lead_from_report_files_to_a_dry_run(tmp_path):
    """With a token budget: how good the policy is, is for benchmarks/twin.py to measure."""
    script = "".join(
        re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/twin.md").read_text(), re.M | re.S)
    )
    budgets = ["labels.episodes=2", "labels.hours=24", "cloning.steps=150", "cloning.batch=32"]
    budgets += ["rl.steps=50", "rl.envs=8", "comparison.weeks=2"]
    script = script.replace("iabgym train", "iabgym train --set " + " --set ".join(budgets))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert len(re.findall("The policy (did NOT )?beat (timetable|shortlist)", done.stdout)) == 4
    [period] = map(json.loads, (tmp_path / "testbed/state/journal.jsonl").read_text().splitlines())
    assert (period["mode"], period["dry_run"], period["applied"]) == ("deciding", True, [])
    assert period["faults"] == []
    assert any(step["power_w"] == 0 for step in period["planned"] if "power_w" in step)
