"""What 0.4.0 added: briefing files, the twin and its policy, coverage, and the rApp's holds."""

import json
import shutil
from datetime import UTC, datetime

import interface
import minari
import numpy as np
import pandas as pd
import pytest
from interface import STORED_0_4

import iabgym
from iabgym.agents import train
from iabgym.rapp import hold_commands
from iabgym.rapp.config import load_settings
from iabgym.rapp.loop import Loop
from iabgym.rapp.running import nodes_of
from iabgym.study import run_benchmark, run_study

PROMISED = json.loads((STORED_0_4 / "promised.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED_0_4, tmp_path / "stored")


def test_a_briefing_of_version_1_opens_whole():
    then = iabgym.read_briefing(STORED_0_4 / "briefing.npz")
    today = interface.briefing_of(interface.CROWD)
    assert then.network == today.network
    assert (then.radio_outage, then.outage_hours, then.end) == (0.1, 3, None)
    for old, new in zip(then.history, today.history, strict=True):
        assert all(np.allclose(value, vars(new)[key]) for key, value in vars(old).items())


@pytest.mark.parametrize("name", PROMISED["twins"])
def test_a_twin_of_up_to_16_sites_keeps_its_weeks(name):
    assert interface.twin_weeks(name) == pytest.approx(PROMISED["twins"][name], rel=1e-6)


def test_coverage_points_stay_where_they_were():
    assert interface.coverage() == pytest.approx(PROMISED["coverage"])


def test_a_checkpoint_from_a_twin_loads_and_decides_as_before():
    assert interface.ahead_actions("twin", STORED_0_4) == PROMISED["actions"]


def test_the_training_folder_of_a_twin_is_taken_up(stored):
    config = stored / "training/config.json"
    config.write_text(config.read_text().replace("{folder}", stored.as_posix()))
    shutil.copy(stored / "twin.safetensors", stored / "training/policy.safetensors")
    shutil.copy(stored / "comparison.txt", stored / "training")
    path = train(stored / "training.yaml", stored / "training")
    assert path.read_bytes() == (STORED_0_4 / "twin.safetensors").read_bytes()


def test_a_dataset_of_pooled_observations_and_continuous_actions_replays(stored, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(stored))
    dataset = minari.load_dataset("labels-v0")
    episode, env = dataset[1], dataset.recover_environment()
    start = {key: int(episode.infos[key][0]) for key in ("city_seed", "ue_seed", "hour")}
    assert env.reset(options=start)[0] == pytest.approx(episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)


def test_a_study_with_outages_keeps_its_results(stored):
    run_study(stored / "study.yaml", stored / "study", report=False)
    then, today = (pd.read_csv(folder / "study/results.csv") for folder in (STORED_0_4, stored))
    pd.testing.assert_frame_equal(today[then.columns], then)


@pytest.mark.slow
def test_an_entrys_rows_keep_their_columns_and_values():
    then = PROMISED["benchmark"]
    today = interface.first_row(run_benchmark("recorded", controller="all-on", only="2021-08").rows)
    assert {key: today[key] for key in then} == pytest.approx(then)


def test_an_rapp_goes_on_from_its_folder_and_leaves_a_held_radio_until_it_is_released(stored):
    def stopped_at(minute):
        loop = Loop(settings, nodes_of(settings), apply=True)
        now_s = datetime(2026, 3, 2, 9, minute, tzinfo=UTC).timestamp()
        interface.write_reports(stored, now_s)
        entry = loop.period(now_s)
        loop.stop(now_s)
        return entry, json.loads((stored / "radios.json").read_text())

    for name, version in (("holds", 1), ("ownership", 2), ("state", 2)):
        assert json.loads((stored / f"rapp/{name}.json").read_text())["version"] == version
    (stored / "rapp/journal.jsonl").unlink()  # so that only the other files can tell
    settings = load_settings(stored / "rapp.yaml")
    entry, power_w = stopped_at(30)
    assert (entry["mode"], entry["faults"], sorted(entry["holds"])) == (
        "deciding",
        [],
        ["a2", "d2"],
    )
    assert power_w == {"d1": 6.3, "d2": 0, "a1": 2, "a2": 1}
    hold_commands.release(settings, ["d2"])
    assert stopped_at(35)[1] == {"d1": 6.3, "d2": 6.3, "a1": 2, "a2": 1}
