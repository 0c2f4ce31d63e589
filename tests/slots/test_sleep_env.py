"""`Sleep-v0` in its three forms, its controllers, and the libraries that train in it."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import line

import iabgym
from iabgym import InputError, Plan
from iabgym.agents import RadioVecEnv, controller, sb3_agent, train
from iabgym.agents.sleeping import CONTROLLERS
from iabgym.baselines.sleep.bound import least_cost_j
from iabgym.envs import SLEEP_COLUMNS, parallel_env
from iabgym.scenarios import SPLITS

SLEEP = "iabgym/Sleep-v0"
POOL = {"city": SPLITS["validation"][:3], "hours_per_city": 2}
LINE = {
    "instances": [line()],
    "plans": [Plan({"d": 1, "r": 1}, {"relay": "d", "near": "d", "far": "r"})],
}


def play(env, act, **reset):
    """Return an episode's actions and infos."""
    observation, _ = env.reset(**reset)
    actions, infos, truncated = [], [], False
    while not np.all(truncated):
        actions.append(act(observation))
        observation, _, _, truncated, info = env.step(actions[-1])
        assert len(infos) % 50 or observation in env.observation_space
        infos.append(info)
    return actions, infos


@pytest.mark.filterwarnings("ignore:.*unconventional shape")
def test_it_passes_the_checks_of_gymnasium_sb3_and_pettingzoo():
    from stable_baselines3.common.env_checker import check_env as sb3_check

    check_env(gymnasium.make(SLEEP, **POOL), skip_render_check=True)
    sb3_check(gymnasium.make(SLEEP, **POOL))
    checks = pytest.importorskip("pettingzoo.test")
    checks.parallel_api_test(parallel_env(SLEEP, **POOL, seconds=0.2), 30)
    checks.parallel_seed_test(lambda: parallel_env(SLEEP, **POOL, seconds=0.2), 10)


def test_the_default_episode_is_ten_seconds_of_a_plan_with_headroom():
    env = gymnasium.make(SLEEP, hours_per_city=1, start_hour=7)
    actions, infos = play(env, controller("awake", env), seed=0)
    assert (len(actions), infos[-1]["time_ms"], infos[-1]["budget_ms"]) == (1000, 10_000, 100)
    assert env.instance.name.startswith("centre-fr1-nr-cat1")
    assert max(iabgym.score(env.instance, env.plan).radio_occupancy.values()) <= 0.5 + 1e-9


@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.parametrize("budget_ms", [50, 300])
def test_an_episode_costs_what_its_replay_does_and_no_less_than_the_bound(name, budget_ms):
    env = gymnasium.make(SLEEP, **POOL, seconds=2, budget_ms=budget_ms)
    for seed in range(2):
        depths, infos = play(env, controller(name, env), seed=seed, options={"file_seed": 7})
        run = {"seed": 7, "depths": depths, "budget_ms": budget_ms}
        replayed = iabgym.replay(env.instance, env.plan, **run)
        assert sum(info["cost_j"] for info in infos) == pytest.approx(replayed.cost_j)
        assert sum(info["cost"] for info in infos) == replayed.late_files
        assert sum(info["total_delay_ms"] for info in infos) == np.nansum(replayed.delay_ms)
        assert least_cost_j(env.instance, env.plan, **run) < replayed.cost_j


@pytest.mark.parametrize(("budget_ms", "most"), [(100, 0.76), (300, 0.6)])
def test_the_rules_rank_as_published_and_the_policy_is_near_the_best(budget_ms, most):
    pool = {"city": SPLITS["validation"][:12], "weeks": "validation"}
    envs = gymnasium.make_vec(SLEEP, 96, **pool, seconds=2, budget_ms=budget_ms, threads=1)
    cost = {
        name: sum(info["cost_j"].sum() for info in play(envs, controller(name, envs), seed=0)[1])
        for name in CONTROLLERS
    }
    assert cost["deadline"] < cost["timers"] < cost["awake"] > cost["dtx"] > cost["deadline"]
    assert cost["deadline"] < most * cost["awake"] and cost["policy"] < 1.02 * cost["deadline"]


def test_a_vector_environment_plays_as_single_ones_do_across_resets():
    settings = POOL | {"seconds": 0.05, "budget_ms": (20, 60)}
    native = gymnasium.make_vec(SLEEP, 3, threads=2, **settings)
    singles = gymnasium.make_vec(SLEEP, 3, vectorization_mode="sync", **settings)
    native.reset(seed=4), singles.reset(seed=4), native.action_space.seed(0)
    for step in range(30):
        native = pickle.loads(pickle.dumps(native)) if step == 8 else native
        actions = native.action_space.sample()
        (ours, *figures, _), (theirs, *expected, _) = native.step(actions), singles.step(actions)
        np.testing.assert_equal((ours, figures), (dict(theirs), expected))


def test_a_radio_answers_for_its_own_energy_and_the_late_files_on_its_paths():
    env = gymnasium.make(SLEEP, **LINE, seconds=5)
    _, infos = play(env, lambda _: [0, 2], seed=0, options={"file_seed": 1})
    run = iabgym.replay(line(), LINE["plans"][0], seed=1, depths=[[0, 2]] * 500)
    late = [run.late_files, run.by_ue["far"]["late_files"]]
    expected = np.array(list(run.radio_energy_j.values())) + 20 * np.array(late)
    assert min(late) > 0
    assert -sum(info["radio_rewards"] for info in infos) == pytest.approx(expected)


def test_a_site_gets_the_sum_of_its_radios_rewards():
    pytest.importorskip("pettingzoo")
    sites, whole = parallel_env(SLEEP, **POOL), gymnasium.make(SLEEP, **POOL)
    sites.reset(seed=1), whole.reset(seed=1)
    rows, rewards, *_ = sites.step(dict.fromkeys(sites.agents, (1, 1, 1)))
    observation, *_, info = whole.step([1] * 21)
    assert list(rewards.values()) == pytest.approx(info["radio_rewards"].reshape(7, 3).sum(axis=1))
    assert np.array_equal(np.vstack(list(rows.values())), observation["radios"])


def test_the_observation_of_a_file_that_waits_upstream():
    """It takes 40 ms on each of two full-duplex hops, and the donor sleeps deeply."""
    far_only = LINE | {"instances": [line((0, 10))]}
    env = gymnasium.make(SLEEP, **far_only, budget_ms=200, ssb_ms=60_000)
    observation, _ = env.reset(seed=0)
    while not observation["radios"][0, SLEEP_COLUMNS.index("has_files")]:
        observation, *_, info = env.step([2, 1])
    donor, relay = (dict(zip(SLEEP_COLUMNS, 100 * r, strict=True)) for r in observation["radios"])
    assert info["time_ms"] > 30 and observation["parent"].tolist() == [-1, 0]
    assert (donor["work_here"], donor["to_on"], donor["budget"]) == pytest.approx((40, 25, 200))
    assert (relay["work_coming"], relay["to_data"], relay["to_on"]) == pytest.approx((40, 25, 3))
    assert donor["slack"] == pytest.approx(200 - donor["age"] - 40 - 25)
    assert env.action_masks().tolist() == [True, False, True, True, True, True]


def test_no_observation_depends_on_a_file_before_it_arrives():
    env = gymnasium.make(SLEEP, **LINE)
    first = [env.reset(seed=0, options={"file_seed": seed})[0]["radios"] for seed in (1, 2)]
    assert np.array_equal(*first) and "file_seed" not in env.step([0, 0])[4]


def test_networks_of_any_size_mix_and_overload_takes_no_more_memory():
    big = iabgym.scenarios.generate("centre-fr1-nr-cat1", 19)
    envs = gymnasium.make_vec(SLEEP, 2, instances=[line((4000, 4000)), big], seconds=1)
    envs.reset(seed=0, options={"hour": [0, 1]})
    before = [array.shape for array in envs._simulator._slots]
    infos = play(envs, controller("policy", envs), seed=0, options={"hour": [0, 1]})[1]
    assert sum(info["late_files"] for info in infos)[0] > 1500
    assert [array.shape for array in envs._simulator._slots] == before


def test_it_renders_the_depths():
    env = gymnasium.make(SLEEP, **LINE, render_mode="rgb_array")
    env.reset(seed=0)
    empty = env.render()
    env.step([2, 0])
    assert env.render().shape == (800, 800, 3) and env.render().mean() < empty.mean() - 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seconds": 1e6}, "seconds"),
        ({"file_mbit": 0.001, "budget_ms": 9000}, "past the limit"),
        ({"solver": "fats"}, "did you mean 'fast'"),
        ({"budget": 100}, "did you mean 'budget_ms'"),
        ({"instances": [line()], "plans": []}, "plans: expected 1"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(SLEEP, **settings)


@pytest.mark.parametrize("action", [[0], [0, 3], [-1, 0], [0.5, 0], [np.nan, 0], ["a", "b"]])
def test_a_malformed_action_changes_nothing(action):
    env = gymnasium.make(SLEEP, **LINE)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="2 whole numbers from 0 to 2"):
        env.step(action)
    assert env.step([0, 0])[4]["time_ms"] == 10


def test_sb3_sees_each_awake_radio_and_its_model_plays_the_whole_network():
    from stable_baselines3 import PPO

    radios = RadioVecEnv(gymnasium.make_vec(SLEEP, 3, **LINE, seconds=0.05), 5)
    assert radios.reset()[:, SLEEP_COLUMNS.index("active")].tolist() == [1, 1, 1, 1, 0]
    rewards = radios.step(np.array([0, 1, 0, 0, 2]))[1]
    assert rewards[1] > rewards[0] < 0 == rewards[4]
    model = PPO("MlpPolicy", radios, n_steps=8, batch_size=40, n_epochs=1).learn(80)
    env = gymnasium.make(SLEEP, **POOL, seconds=0.05)
    assert len(play(env, sb3_agent(model)(env), seed=0)[0]) == 5


def test_a_trained_checkpoint_decides_as_its_torch_policy_does_and_only_in_sleep(tmp_path):
    small = {"steps": 2000, "cities": 1, "envs": 4, "radios": 32, "arguments": {"batch_size": 512}}
    small["environment"] = {"hours_per_city": 2, "seconds": 0.2}
    run = train("sleep", tmp_path, {"rl": small, "validation": {"hours": 2, "checks": 1}})
    env, policy = gymnasium.make(SLEEP, **POOL), iabgym.agents.load_agent(run).policy
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        masks = env.action_masks().reshape(21, 3)
        depths = policy.predict(observation["radios"], deterministic=True, action_masks=masks)[0]
        assert np.array_equal(depths, controller("policy", env, checkpoint=run)(observation))
        observation = env.step(depths)[0]
    with pytest.raises(InputError, match="trained for Sleep-v0"):
        iabgym.baselines.solve(line(), "policy", checkpoint=run)
