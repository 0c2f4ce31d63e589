import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from support import TINY, line

import iabgym
from iabgym.baselines import solve
from iabgym.scenarios import SPLITS, generate

IDS = [f"iabgym/{name}-v0" for name in ("Energy", "Throughput", "EnergyEdit", "ThroughputEdit")]
ENERGY, THROUGHPUT, ENERGY_EDIT, _ = IDS
DYNAMICS = {"stay": 0.7, "wake_cost_wh": 10, "radio_outage": 0.1, "link_outage": 0.1}
VARIANTS = [
    *((name, {}) for name in IDS),
    (ENERGY, {"actions": "continuous", "observation": "flat"}),
    (ENERGY_EDIT, DYNAMICS | {"city": "train", "max_edits": 2}),
    (THROUGHPUT, {"instances": [TINY[0], TINY[1]]}),
]


def play(env, seed, steps=12):
    env.action_space.seed(0)
    return [env.reset(seed=seed)] + [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_both_checkers_pass_without_warnings(name, settings):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    env = gymnasium.make(name, **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=name != ENERGY or bool(settings))
        sb3_check(env)


@pytest.mark.parametrize("name", [ENERGY, ENERGY_EDIT])
def test_observation_kinds_hold_the_same(name):
    envs = [
        gymnasium.make(name, observation=kind, start_hour=9) for kind in ("dict", "flat", "graph")
    ]
    as_dict, flat, graph = (env.reset(seed=3)[0] for env in envs)
    assert np.array_equal(gymnasium.spaces.flatten(envs[0].observation_space, as_dict), flat)
    assert graph.nodes.shape[0] == 21 + 7 + 82
    assert graph.edges[:, 0].sum() == pytest.approx(as_dict["gain"].sum())
    check_env(envs[2], skip_render_check=True)


@pytest.mark.parametrize(("name", "settings"), VARIANTS[:-1])
def test_the_seed_decides_the_episode(name, settings):
    env = gymnasium.make(name, **settings)
    first = play(env, 1)
    assert data_equivalence(first, play(env, 1), exact=True)
    assert not data_equivalence(first, play(env, 2))


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_copies_go_on_alike(name, settings):
    env = gymnasium.make(name, **settings)
    play(env, 0, 3)
    action = env.action_space.sample()
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    steps = [(twin.step(action), twin.reset()) for twin in twins]
    assert data_equivalence(steps[0], steps[2]) and data_equivalence(steps[1], steps[2])


@pytest.mark.parametrize("name", [ENERGY, THROUGHPUT])
@pytest.mark.parametrize("settings", [{}, DYNAMICS])
def test_a_week_is_scored_on_the_hours_observed(name, settings):
    env = gymnasium.make(name, scenario="station-fr3", **settings)
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    served, missed = [], []
    for hour in range(168):
        instance = env.instance
        assert observation in env.observation_space
        assert observation["ue_mask"].sum() == len(instance.ues)
        assert np.count_nonzero(observation["gain"]) <= np.isfinite(instance.gain_db).sum()
        observation, reward, ended, truncated, info = env.step(env.action_space.sample())
        played, plan = env.last_hour
        totals = iabgym.score(instance, plan).totals()
        assert played == instance and {key: info[key] for key in totals} == pytest.approx(totals)
        assert (ended, truncated) == (False, hour == 167)
        (missed if info["cost"] else served).append(reward)
    assert -1 <= min(missed) <= max(missed) < 0 <= min(served) <= max(served) <= 1


def test_an_hour_is_the_one_that_generate_makes():
    env = gymnasium.make(ENERGY, city="test", weeks="test")
    _, info = env.reset(seed=0, options={"hour": 40})
    assert info["city_seed"] in SPLITS["test"] and info["ue_seed"] in SPLITS["test"]
    assert env.instance == generate(
        "centre-fr1-nr", 40, info["ue_seed"], city_seed=info["city_seed"]
    )
    assert env.reset()[1]["city_seed"] != info["city_seed"]


@pytest.mark.parametrize(
    "action",
    [
        [1] * 20,
        [7] * 21,
        [-1] * 21,
        [0.5] * 21,
        [np.nan] * 21,
        "on",
        None,
        [[1], [1, 2]],
        [True] * 21,
    ],
)
def test_a_malformed_action_raises_and_changes_nothing(action):
    env = gymnasium.make(ENERGY)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="malformed action"):
        env.step(action)
    assert env.step([1] * 21)[4]["hour"] == 0


def test_bad_arguments_are_named():
    with pytest.raises(iabgym.InputError, match="unknown key 'senario'"):
        gymnasium.make(ENERGY, senario="centre-fr1")


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_members_match_scalar_envs_across_resets(name, settings, mode):
    settings = (
        {"hours": 3, "start_hour": None} | settings | ({"max_edits": 2} if "Edit" in name else {})
    )
    native = gymnasium.make_vec(name, 3, autoreset_mode=mode, **settings)
    plain = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert data_equivalence(native.reset(seed=5), plain.reset(seed=5))
    native.action_space.seed(0)
    for _ in range(15):
        actions = native.action_space.sample()
        (*ours, info), (*theirs, expected) = native.step(actions), plain.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        for key in {"awake_power_w", "hour", "cost", "ue_seed"} & set(expected):
            assert np.array_equal(info[f"_{key}"], mask := expected[f"_{key}"])
            assert np.array_equal(info[key][mask], expected[key][mask])
    twin = pickle.loads(pickle.dumps(native))
    assert data_equivalence(twin.step(actions)[:4], native.step(actions)[:4])


@pytest.mark.parametrize("objective", ["energy", "throughput"])
def test_a_plan_earns_the_same_in_every_kind_of_env(objective):
    instance = generate("centre-fr1", 19)
    plan, sums = solve(instance, "fast", objective, iterations=2000).plan, []
    for actions in ("discrete", "continuous", "edit"):
        env = gymnasium.make(
            f"iabgym/{objective.title()}-v0", instances=[instance], actions=actions
        )
        env.reset(seed=0)
        steps = [env.step(action) for action in env.plan_to_actions(plan)]
        assert steps[-1][3]
        sums.append(sum(step[1] for step in steps))
    assert sums == pytest.approx([sums[0]] * 3, rel=1e-5)


def test_edits_show_who_is_unserved_and_end_at_the_cap():
    env = gymnasium.make(ENERGY_EDIT, instances=[line((90, 10))], max_edits=2)
    observation, _ = env.reset(seed=0)
    assert observation["airtime"] == pytest.approx([1, 0.1])
    assert list(env.action_masks()) == [True, True, False, True, True, False, True]
    observation, reward, _, _, info = env.step(3)  # the relay's radio sleeps
    assert (list(observation["unserved"]), reward, info["committed"]) == ([0, 1], 0, False)
    assert env.step(4)[4]["committed"]


@pytest.mark.parametrize(("name", "settings"), VARIANTS)
def test_simulate_foretells_the_step_and_changes_nothing(name, settings):
    env = gymnasium.make(name, **settings)
    play(env, 0, 1)
    twin, actions = copy.deepcopy(env), [env.action_space.sample() for _ in range(4)]
    rewards, infos = env.simulate_batch(actions)
    assert env.simulate(actions[2]) == (rewards[2], infos[2])
    step = env.step(actions[2])
    assert (step[1], step[4]) == (rewards[2], infos[2])
    assert data_equivalence(step, twin.step(actions[2]))


def test_with_a_wake_cost_the_best_hours_are_not_the_best_week():
    hours = [line(), line(ues=line().ues[:1], gain_db=line().gain_db[:, :3]), line()]

    def week_wh(actions):
        env = gymnasium.make(ENERGY, instances=hours, wake_cost_wh=30)
        env.reset(seed=0)
        return sum(env.step(action)[4]["energy_wh"] for action in actions), env

    myopic, _ = week_wh([[1, 1], [1, 0], [1, 1]])
    assert myopic - week_wh([[1, 1]] * 3)[0] == pytest.approx(30 - 17)
    _, env = week_wh([[1, 1], [1, 0]])
    assert [radio.idle_w for radio in env.instance_with_wake_cost.radios] == [56, 86]


def test_a_reward_of_ones_own():
    settings = {"reward": lambda info: -info["active_radios"]}
    env, envs = gymnasium.make(ENERGY, **settings), gymnasium.make_vec(ENERGY, 2, **settings)
    env.reset(), envs.reset()
    assert [env.step([1] * 21)[1], *envs.step(np.ones((2, 21), int))[1]] == [-21] * 3


def test_the_exact_router_is_never_worse():
    envs = [gymnasium.make(THROUGHPUT, start_hour=6, router=r) for r in ("fast", "exact")]
    fast, exact = (play(env, 0, 1)[1][4]["min_rate_mbps"] for env in envs)
    instance, plan = envs[1].last_hour
    assert fast <= exact == iabgym.score(instance, plan).min_rate_mbps


def test_record_video(tmp_path):
    env = gymnasium.make(ENERGY, render_mode="rgb_array", hours=2, start_hour=8)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "video"))
    play(env, 0, 2)
    frame = env.unwrapped.render()
    env.close()
    assert frame.shape == (800, 800, 3) and frame.std() > 10
    assert next(tmp_path.glob("video/*.mp4")).stat().st_size > 1000


def test_a_vector_env_renders_each_sub_environment_once_it_is_reset():
    envs = gymnasium.make_vec(ENERGY, 2, render_mode="rgb_array")
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.render()
    envs.reset(seed=0)
    first, second = envs.render()
    assert first.shape == second.shape == (800, 800, 3) and (first != second).any()
