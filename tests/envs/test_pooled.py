from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from minari import MinariDataset
from support import TOWN

from iabgym import InputError, InputWarning
from iabgym.agents import Labelling, controller, label, load_agent, train
from iabgym.envs import parallel_env
from iabgym.envs.pooling import BY_RADIO, OVERALL, from_reports
from iabgym.study import run_study


def by_name(pooled):
    blocks = pooled[len(OVERALL) :].reshape(len(BY_RADIO), -1)
    return dict(zip(OVERALL + BY_RADIO, [*pooled[: len(OVERALL)], *blocks], strict=True))


@pytest.mark.parametrize("name", ["Energy", "Throughput", "EnergyAhead"])
def test_it_sums_up_the_dict_observation(name):
    task = {"id": f"iabgym/{name}-v0", "start_hour": 9}
    envs = [gymnasium.make(**task, observation=kind) for kind in ("pooled", "dict")]
    batch = gymnasium.make_vec(**task, num_envs=2, observation="pooled")
    for env in (*envs, batch):
        env.reset(seed=3)
    envs[0].action_space.seed(0)
    for _ in range(5):
        action = envs[0].action_space.sample()
        (pooled, reward, *_), (whole, same_reward, _, _, _) = (env.step(action) for env in envs)
        assert np.array_equal(batch.step([action, action])[0][0], pooled) and reward == same_reward
        assert pooled in envs[0].observation_space and pooled.shape == (154,)
        ues, seen = int(whole["ue_mask"][:82].sum()), by_name(pooled)
        order = np.argsort(-whole["gain"].reshape(-1, 21)[7 : 7 + ues], axis=1, kind="stable")
        assert np.allclose(seen["best"], np.bincount(order[:, 0], minlength=21) / ues, atol=1e-5)
        assert np.allclose(seen["second"], np.bincount(order[:, 1], minlength=21) / ues, atol=1e-5)
        assert np.array_equal(seen["awake"], action > 0) and seen["ues"] == pytest.approx(ues / 82)
        assert seen["best_earlier"].sum() == pytest.approx(float("Ahead" in name), abs=1e-4)


def test_a_site_sees_its_own_radios_entries():
    sites, single = (
        parallel_env(observation="pooled"),
        gymnasium.make("iabgym/EnergyAhead-v0", observation="pooled"),
    )
    views, whole = sites.reset(seed=0)[0], by_name(single.reset(seed=0)[0])
    assert views["s1"] in sites.observation_space("s1")
    assert np.array_equal(by_name(views["s1"][:-7])["best_earlier"], whole["best_earlier"][3:6])
    with pytest.raises(InputError, match="pooled observation is for"):
        gymnasium.make("iabgym/EnergyEdit-v0", observation="pooled")


def test_ahead_ppo_plays_any_form_and_says_when_it_is_in_another_city(tmp_path):
    settings = {"scenarios": [TOWN], "rl": {"steps": 500, "envs": 16}}
    run = train("ahead-ppo", tmp_path / "city-0", settings)
    actions = []
    for kind in ("pooled", "dict"):
        env = gymnasium.make("iabgym/EnergyAhead-v0", scenario=TOWN, observation=kind)
        actions.append(controller("policy", env, checkpoint=run)(env.reset(seed=0)[0]))
    assert np.array_equal(*actions)
    with pytest.warns(InputWarning, match="trained in city 0 of .*, and plays city 1"):
        controller("policy", gymnasium.make(env.spec.id, scenario=TOWN, city=1), checkpoint=run)

    train("ahead-ppo", tmp_path / "city-2000000", settings | {"city": 2_000_000})
    methods = [{"name": "there", "checkpoint": str(run)}]
    methods += [{"name": "here", "checkpoint": str(tmp_path / "city-{city}")}]
    study = {"scenarios": [TOWN], "cities": 1, "weeks": 1, "hours": [9], "methods": methods}
    results = run_study("v2-ahead", tmp_path / "study", study)
    assert results["error"].isna().all() and results["trained_in"].isna().tolist() == [False, True]
    assert "trained in another city" in (tmp_path / "study/report.html").read_text()


def test_without_reports_the_network_cannot_tell_where_the_ues_are(tmp_path):
    settings = {"rl": {"steps": 500, "envs": 16}, "policy": {"arguments": {"reports": False}}}
    policy = load_agent(train("ahead-ppo", tmp_path, settings)).policy
    seen = torch.rand(154).repeat(3, 1)
    seen[1, from_reports(21)], seen[2, 0] = 0.5, 0.123
    logits = policy(seen)
    assert torch.allclose(logits[0], logits[1], atol=1e-6) and not torch.equal(logits[0], logits[2])


@pytest.mark.slow
def test_ahead_ppo_learns_to_cost_far_less_than_all_on(tmp_path):
    rl = {"steps": 200_000, "envs": 128, "learning_rate": 0.006, "entropy": 0.04}
    run = train("ahead-ppo", tmp_path, {"rl": rl})
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario="centre-fr1-crowds", weeks="validation")
    costs_wh = []
    for act in (controller("all-on", env), controller("policy", env, checkpoint=run)):
        observation, total_wh = env.reset(seed=0)[0], 0
        for _ in range(168):
            observation, *_, info = env.step(act(observation))
            total_wh += info["cost_wh"]
        costs_wh.append(total_wh)
    assert costs_wh[1] < 0.4 * costs_wh[0]


def test_the_pooled_policy_is_cloned_alike_from_labels_of_any_form(tmp_path):
    teacher = {"solver": "last-hour", "options": {"solver": "greedy"}, "episodes": 1, "hours": 6}
    settings = {"scenarios": [TOWN], "rl": None, "cloning": {"steps": 120, "learning_rate": 0.01}}
    runs = [train("ahead-ppo", tmp_path / "own", settings | {"labels": teacher})]
    for form in ({"observation": "dict"}, {"actions": "continuous"}):
        data = tmp_path / f"{next(iter(form))}-v0"
        label(TOWN, "energy", data, Labelling(**teacher), ahead=True, city=0, **form)
        cloning = partial(train, "ahead-ppo", f"{data}-run", settings | {"datasets": [str(data)]})
        if "actions" in form:
            with pytest.raises(InputError, match="continuous; this policy needs discrete"):
                cloning()
        else:
            runs.append(cloning())
    [episode] = MinariDataset(tmp_path / "own/labels-0-v0/data")
    for agent in map(load_agent, runs):
        assert np.array_equal(agent.choose(episode.observations[:-1], None, False), episode.actions)
    assert len(np.unique(episode.actions, axis=0)) > 1
