"""The datasets of `iabgym label`, as an outside library meets them through Minari."""

import runpy

import minari
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support import ROOT, TOWN

from iabgym.agents import Labelling, label
from iabgym.scenarios import SPLITS
from iabgym.study import run_benchmark

QUICK = Labelling(episodes=2, hours=3, options={"iterations": 200})
AHEAD = {"ahead": True, "city": 3, "dynamics": {"history_weeks": 0, "radio_outage": 0.2}}


@pytest.fixture
def labelled(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))

    def dataset(name="mine-v0", objective="energy", **settings):
        controller = {"solver": "last-hour", "options": {"solver_options": QUICK.options}}
        how = QUICK.model_copy(update=controller if settings.get("ahead") else {})
        return minari.load_dataset(label(TOWN, objective, tmp_path / name, how, **settings).name)

    return dataset


@pytest.mark.parametrize(
    ("task", "form"),
    [
        ({}, {"observation": "flat", "actions": "edit"}),
        ({"objective": "throughput"}, {"actions": "edit"}),
        ({}, {"observation": "pooled"}),
        (AHEAD, {"observation": "pooled", "actions": "continuous"}),
    ],
)
def test_every_form_replays_in_its_env_and_earns_what_the_plain_labels_do(labelled, task, form):
    dataset, plain = labelled(**task | form), labelled("plain-v0", **task)
    env, starts = dataset.recover_environment(), dataset.storage.get_episode_metadata([0, 1])
    for episode, same, start in zip(dataset, plain, starts, strict=True):
        first, _ = env.reset(seed=int(start["seed"]), options=start["options"])
        later, rewards, _, ends, infos = zip(*map(env.step, episode.actions), strict=True)
        assert all(map(env.action_space.contains, episode.actions))
        seen = [first, *later]
        if isinstance(first, dict):
            seen = {key: np.stack([one[key] for one in seen]) for key in first}
        assert data_equivalence(
            seen if isinstance(first, dict) else np.stack(seen), episode.observations
        )
        assert (rewards, ends) == (tuple(episode.rewards), tuple(episode.truncations))
        for key in ("cost", "committed", *["cost_wh"] * ("ahead" in task)):
            assert episode.infos[key][:-1].tolist() == [info[key] for info in infos]
        assert episode.rewards[episode.infos["committed"][:-1]].tolist() == same.rewards.tolist()


@pytest.mark.parametrize(("task", "cities"), [({}, SPLITS["validation"]), (AHEAD, [3])])
def test_a_dataset_has_reference_scores_and_an_env_on_validation_weeks(labelled, task, cities):
    dataset = labelled(**task)
    env, returns = dataset.recover_environment(), []
    for start in dataset.storage.get_episode_metadata([0, 1]):
        env.reset(seed=int(start["seed"]))
        env.action_space.seed(int(start["seed"]))
        returns.append(sum(env.step(env.action_space.sample())[1] for _ in range(3)))
    teachers = [episode.rewards.sum() for episode in dataset]
    scores = minari.get_normalized_score(dataset, np.mean([returns, teachers], axis=1))
    assert scores == pytest.approx([0, 1])

    env = dataset.recover_environment(eval_env=True)
    assert env.reset(seed=0)[1]["city_seed"] in cities
    assert env.spec.kwargs["weeks"] == "validation"
    assert env.observation_space == dataset.observation_space


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--observation", "graph"], "is not one of"),
        (["--observation", "pooled", "--actions", "edit"], "is for discrete or continuous"),
        (["--ahead", "--actions", "edit"], "has discrete or continuous"),
    ],
)
def test_a_form_that_no_env_has_is_refused_before_any_work(cli, tmp_path, flags, cause):
    code, _, err = cli("label", *flags, "--out", tmp_path / "none-v0")
    assert (code, cause in err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.slow
def test_torchrl_learns_from_the_labels_and_enters_a_track(tmp_path, monkeypatch):
    pytest.importorskip("torchrl")
    monkeypatch.chdir(tmp_path)
    path = ROOT / "examples/offline/with_torchrl.py"
    example = runpy.run_path(str(path))
    for city in example["CITIES"]:
        example["train"](city, Labelling(solver="all-on", episodes=4, hours=42), steps=200)
    table = run_benchmark("ahead", agent=f"{path}:city_{{city}}", only="centre-fr1").table
    cost_wh = table.set_index("method")["centre-fr1"].str.replace(",", "").astype(float)
    assert cost_wh.iloc[-1] == pytest.approx(cost_wh["all-on"], rel=0.02)
