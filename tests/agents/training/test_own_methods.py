"""What a researcher does with a method of their own, from the reward to the study's table."""

import logging
import shutil
from pathlib import Path

import gymnasium
import minari
import numpy as np
import pytest
from support import ROOT, TOWN

from iabgym import InputError
from iabgym.agents import Labelling, controller, label, train
from iabgym.agents.common.checkpoint import checkpoint_path, read_checkpoint, write_checkpoint
from iabgym.agents.episodes import play_episode
from iabgym.agents.repertoire.choosing import FEATURES
from iabgym.agents.training.group_ppo import group_advantages
from iabgym.baselines import solve
from iabgym.scenarios import generate
from iabgym.study import run_study
from iabgym.study.summary import summarise

SMALL = {"base": "centre-fr1", "area_km2": 0.02, "sites": {"count": 3}}
GROUP = {"scenarios": [SMALL], "rl": {"steps": 100, "envs": 8, "samples": 4}, "validation": None}
STUDY = {"scenarios": [SMALL], "cities": 1, "hours": [8, 19]}
LARGE = {"area_km2": 0.37, "sites": {"count": 28, "donors": 4}}
NET = f"{ROOT / 'examples/own_network.py'}:Net"
MODULE = {"policy": {"kind": NET, "actions": "discrete"}, "scenarios": [SMALL]}


def test_samples_are_compared_within_their_hour():
    rewards = np.array([[0, 2, 100, 104], [4, 0, 7, 7]])
    assert group_advantages(rewards, 2, 0.5, scaled=False).tolist() == [
        [0, 0, -2, 2],
        [2, -2, 0, 0],
    ]


def test_the_log_reward_pays_alike_for_a_share_saved_and_ranks_leaving_out_last():
    env = gymnasium.make("iabgym/Energy-v0", reward="log", start_hour=19).unwrapped
    env.reset(seed=0)
    best = env.plan_to_actions(solve(env.instance, "fast", iterations=2000).plan)[0]
    (good, lean), (loud, full), (none, _) = map(env.simulate, (best, [6] * 21, [0] * 21))
    assert good - loud == pytest.approx(
        np.log((1 + full["awake_power_w"]) / (1 + lean["awake_power_w"]))
    )
    assert none < loud < good


@pytest.mark.parametrize(
    "rl", [{"method": "group"}, {"method": "sb3", "arguments": {"n_steps": 8}}]
)
def test_a_plain_module_learns_a_users_reward(tmp_path, rl):
    (tmp_path / f"pay_{rl['method']}.py").write_text("def few(info): return -info['active_radios']")
    settings = MODULE | {"reward": f"{tmp_path}/pay_{rl['method']}.py:few", "validation": None}
    rl = rl | {"steps": 4096, "envs": 32, "learning_rate": 0.05}
    rl["arguments"] = rl.get("arguments", {}) | {"learning_rate": 0.05}
    path = train("group", tmp_path / "run", settings | {"rl": rl})
    result = solve(generate(SMALL, 19), "policy", checkpoint=path, policy_class=NET, mode="network")
    assert result.score.active_radios <= 1


def test_a_module_of_the_wrong_shape_is_told_so(tmp_path):
    (tmp_path / "narrow.py").write_text(
        "import torch\nclass Net(torch.nn.Module):\n"
        "    def __init__(self, *spaces): super().__init__()\n"
        "    def forward(self, seen): return seen['power']\n"
    )
    policy = {"kind": f"{tmp_path}/narrow.py:Net", "actions": "discrete"}
    with pytest.raises(InputError, match="not 63 logits"):
        train("group", tmp_path / "run", GROUP | {"policy": policy})


def test_a_run_validates_keeps_its_best_and_goes_on_with_more_steps(tmp_path, caplog):
    settings = GROUP | {"validation": {"hours": 2, "checks": 2}}
    with caplog.at_level(logging.INFO, "iabgym"):
        first = read_checkpoint(train("group", tmp_path, settings)).notes["rl"]["steps"]
    assert "validation gap" in caplog.text
    assert read_checkpoint(tmp_path / "best.safetensors").notes["best"]
    more = settings | {"rl": GROUP["rl"] | {"steps": 2 * first}}
    assert read_checkpoint(train("group", tmp_path, more)).notes["rl"]["steps"] >= 2 * first
    with pytest.raises(InputError, match="another"):
        train("group", tmp_path, more | {"seed": 5})


def test_seeds_give_an_interval_and_a_method_joins_a_finished_study(tmp_path):
    runs, out = train("group", tmp_path / "runs", GROUP, seeds=2), tmp_path / "study"
    run_study("default", out, STUDY | {"methods": ["greedy"]}, report=False)
    before = {path: path.stat().st_mtime_ns for path in out.glob("runs/*")}
    mine = {"name": "mine", "checkpoint": str(runs)}
    results = run_study("default", out, STUDY | {"methods": ["greedy", mine]}, report=False)
    assert before.items() < {path: path.stat().st_mtime_ns for path in out.glob("runs/*")}.items()
    assert results.query("method == 'mine'")["training_run"].tolist() == [0, 1, 0, 1]
    assert summarise(results)["over_seeds"].notna().tolist() == [False, True]


@pytest.mark.slow
def test_an_sb3_model_from_elsewhere_joins_a_study(tmp_path):
    from stable_baselines3 import PPO

    env = gymnasium.make("iabgym/Energy-v0", scenario=SMALL, observation="flat")
    PPO("MlpPolicy", env, n_steps=8, batch_size=8).learn(8).save(tmp_path / "mine.zip")
    (tmp_path / "from_elsewhere.py").write_text(
        "from stable_baselines3 import PPO\nfrom iabgym.agents import sb3_agent\n"
        f"mine = sb3_agent(PPO.load({str(tmp_path / 'mine.zip')!r}))\n"
    )
    methods = [{"agent": f"{tmp_path}/from_elsewhere.py:mine"}]
    results = run_study("default", tmp_path / "out", STUDY | {"methods": methods}, report=False)
    assert results["error"].isna().all()
    assert (results["active_radios"] > 0).all()


def test_labels_for_planning_ahead_replay_and_teach_a_module(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    how = Labelling(solver="all-on", episodes=1, hours=4)
    dynamics = {"wake_cost_wh": 3, "history_weeks": 1}
    labels = label(TOWN, "energy", tmp_path / "a-v0", how, ahead=True, city=2, dynamics=dynamics)
    dataset = minari.load_dataset("a-v0")
    env, start = (
        dataset.recover_environment(),
        next(iter(dataset.storage.get_episode_metadata([0]))),
    )
    env.reset(seed=int(start["seed"]), options=start["options"])
    assert [env.step(action)[1] for action in dataset[0].actions] == list(dataset[0].rewards)
    assert env.unwrapped.briefing.wake_cost_wh == 3

    settings = MODULE | {"scenarios": [TOWN], "datasets": [str(labels)], "validation": None}
    settings |= {"cloning": {"steps": 80, "learning_rate": 0.05}, "rl": None}
    path = train("shipped-ahead", tmp_path / "run", settings | {"city": 0})
    act = controller("policy", env, checkpoint=path, policy_class=NET)
    assert act(env.reset(seed=1)[0]).tolist() == [6] * 12


@pytest.mark.slow
def test_the_repertoire_policy_learns_by_cloning_and_by_rl(tmp_path, monkeypatch):
    monkeypatch.setattr("iabgym.baselines.ahead.controllers.shortlist.MOVES", 200)
    scenario, dynamics = TOWN | {"ues": {"density_per_km2": 200}}, {"history_weeks": 1}
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario=scenario, **dynamics)

    def cost_wh(name, **options):
        steps = play_episode(env, controller(name, env, **options), env.reset(seed=0)[0])
        return sum(step.info["cost_wh"] for step in steps)

    # Without weights it takes the first plan on its shortlist, and with this one the dearest.
    shipped = read_checkpoint(checkpoint_path("shipped", "ahead"))
    weights = {key: 0 * value for key, value in shipped.weights.items()}
    write_checkpoint(shipped._replace(weights=weights), zeros := str(tmp_path / "zeros"))
    weights["plain.weight"][0, list(FEATURES).index("cost")] = 0.01
    write_checkpoint(shipped._replace(weights=weights), poor := str(tmp_path / "poor"))
    settings = {"scenarios": [scenario], "city": 0, "dynamics": dynamics, "start": poor}
    cloning = {"labels": {"solver": "shortlist", "episodes": 1, "hours": 48}, "rl": None}
    cloning["cloning"] = {"steps": 200, "learning_rate": 0.01}
    rl = {"rl": {"steps": 20_000, "envs": 16, "city_hours": 168}}
    cloned = train("shipped-ahead", tmp_path / "cloned", settings | cloning)
    reinforced = train("shipped-ahead", tmp_path / "reinforced", settings | rl)
    teacher_wh = cost_wh("shortlist")
    ratios = [
        cost_wh("policy", checkpoint=one) / teacher_wh
        for one in (zeros, poor, cloned, reinforced, "shipped")
    ]
    assert ratios[0] == 1 and ratios[1] > 1.8 and max(ratios[2:]) < 1.02
    with pytest.raises(InputError, match="a controller, not a solver"):
        solve(generate(SMALL, 8), "policy", checkpoint=cloned)


@pytest.mark.parametrize(("sites", "hour", "gap"), [(28, 7, 0.13), (70, 11, 0.2)])
def test_the_shipped_policy_is_near_the_search_far_beyond_its_sizes_in_training(sites, hour, gap):
    size = {"area_km2": 0.092 * sites / 7, "sites": {"count": sites, "donors": sites // 7}}
    instance = generate(size, hour, 1_000_000, city_seed=1_000_000)
    best = solve(instance, "fast", iterations=20_000).value
    assert solve(instance, "policy").value < (1 + gap) * best


@pytest.mark.slow
def test_rl_without_labels_learns_to_stop_waking_radios(tmp_path):
    run = train("group", tmp_path, {"rl": {"steps": 40_000}, "seed": 1, "validation": None})
    hours = [generate("centre-fr1", hour, 1_000_000, city_seed=1_000_000) for hour in (3, 9, 19)]
    ours = sum(solve(hour, "policy", checkpoint=run).value for hour in hours)
    assert ours < 1.5 * sum(solve(hour, "milp").value for hour in hours)


@pytest.mark.parametrize("size", [{}, LARGE])
def test_a_copy_of_the_shipped_weights_decides_as_they_do(tmp_path, size):
    copy = shutil.copy(checkpoint_path("shipped", "energy"), tmp_path)
    spec = read_checkpoint(Path(copy)).description.policy
    assert (spec.samples, spec.at_once) == (64, True)
    instance = generate({"base": "centre-fr3"} | size, 7)
    assert solve(instance, "policy", checkpoint=copy).plan == solve(instance, "policy").plan
