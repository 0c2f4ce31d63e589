"""EnergyAhead-v0: what it shows, what it hides, and what it charges."""

import copy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from support import TOWN

import iabgym
from iabgym.agents import controller
from iabgym.envs import parallel_env, simulator, state
from iabgym.io.json_files import instance_to_dict, plan_to_dict
from iabgym.scenarios import generate

ID = "iabgym/EnergyAhead-v0"
OUTAGES = {"radio_outage": 0.2, "link_outage": 0.1, "outage_hours": 2}
QUICK = {
    "all-on": {},
    "last-hour": {"margin_db": 2, "solver_options": {"iterations": 200}},
    "fixed": {"iterations": 50},
    "timetable": {"iterations": 50},
    "sampled": {"iterations": 50},
}


def make(**settings):
    return gymnasium.make(ID, **{"scenario": TOWN} | settings).unwrapped


def shown(env, observation, info):
    """All that an agent is meant to use."""
    probe = np.arange(len(env.action_space.nvec)) % 7
    arrays = [*observation.values(), env.action_masks()]
    instances = env.instance, env.instance_with_wake_cost, env.briefing.network
    return [array.tolist() for array in arrays], info, instances, env.simulate(probe)


@pytest.mark.parametrize("kind", ["dict", "flat", "graph"])
def test_the_checkers_pass(kind):
    from gymnasium.utils.env_checker import check_env
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(observation=kind, **OUTAGES), skip_render_check=True)
        if kind != "graph":
            check_for_sb3(make(observation=kind))


@pytest.mark.parametrize("name", ["EnergyAhead", "Energy"])
@pytest.mark.parametrize("kind", ["dict", "flat"])
def test_sites_as_agents_pass_pettingzoos_checkers_and_earn_what_one_agent_does(name, kind):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    settings = {"scenario": TOWN, "hours": 12, "observation": kind, "weeks": 3}
    parallel_api_test(parallel_env(f"iabgym/{name}-v0", **settings), 30)
    parallel_seed_test(lambda: parallel_env(f"iabgym/{name}-v0", **settings), 5)
    sites = parallel_env(f"iabgym/{name}-v0", **settings)
    whole = gymnasium.make(f"iabgym/{name}-v0", **settings | {"observation": "flat"})
    sites.reset(seed=0), whole.reset(seed=0)
    for _ in range(12):
        action = whole.action_space.sample()
        views, rewards, *_ = sites.step(dict(zip(sites.agents, action.reshape(-1, 3), strict=True)))
        observation, reward, *_ = whole.step(action)
        assert set(rewards.values()) == {reward}
        assert np.array_equal(sites.state(), observation)
        assert all(sites.observation_space(a).contains(view) for a, view in views.items())
    assert not sites.agents


@pytest.mark.parametrize("dynamics", [{}, OUTAGES], ids=["plain", "outages"])
def test_nothing_changes_when_only_the_coming_hours_do(dynamics):
    env = make(**dynamics)
    env.reset(seed=0, options={"hour": 10})
    agents = [controller(name, env, **options) for name, options in QUICK.items()]
    for _ in range(5):
        observation, _, _, _, info = env.step(env.action_space.sample())
        other = copy.deepcopy(env)
        inner: simulator.Simulator = other._simulator
        inner.subenvs.clock[0, state.SEED] += 1  # from which every hour is drawn
        inner.seeds["ue_seed"] += 1
        seen, _, other_info = other._outcome(inner.look())
        assert not np.array_equal(*(e.peek_at_coming_hour().gain_db for e in (env, other)))
        assert shown(env, observation, info) == shown(other, seen, other_info)
        for name, act in zip(QUICK, agents, strict=True):
            assert np.array_equal(act(observation), controller(name, other, **QUICK[name])(seen))


def test_a_list_of_instances_hides_its_coming_hour_too():
    hours = [generate(TOWN, hour) for hour in (10, 11, 12, 3)]
    views = []
    for last in hours[2:]:
        env = gymnasium.make(ID, instances=[*hours[:2], last], pad_to=(4, 12, 40)).unwrapped
        steps = [shown(env, *env.reset(seed=0))]
        for _ in range(2):
            observation, *_, info = env.step(np.full(12, 3))
            steps.append(shown(env, observation, info))
        assert env.peek_at_coming_hour() == last
        views.append(steps)
    assert views[0] == views[1]
    with pytest.raises(iabgym.InputError, match="needs a history"):
        controller("sampled", env)


@pytest.mark.parametrize("judge", ["score", "referee"])
def test_an_hours_cost_is_its_score_with_waking_and_the_price(judge, request):
    referee = judge == "referee" and request.getfixturevalue("referee")
    env = make(unserved_wh=35, pad_to=(5, 14, 60), **OUTAGES)
    env.reset(seed=1, options={"hour": 5})
    env.action_space.seed(0)
    rng = np.random.default_rng(0)
    awake, unserved = set(env.instance.radio_index), 0
    for _ in range(30):
        coming = env.peek_at_coming_hour()
        _, reward, _, _, info = env.step(env.action_space.sample() * (rng.random(14) < 0.4))
        instance, plan = env.last_hour
        assert instance == coming
        totals = iabgym.score(instance, plan).totals()
        if referee:
            totals = referee.score(instance_to_dict(instance), plan_to_dict(plan))
        woken, awake = len(set(plan.power_w) - awake), set(plan.power_w)
        cost_wh = totals["awake_power_w"] + 10 * woken + 35 * totals["unserved_ues"]
        assert info["cost_wh"] == pytest.approx(cost_wh)
        assert reward == pytest.approx(-cost_wh / (12 * 17))
        unserved += totals["unserved_ues"]
    assert unserved


def test_reports_have_independent_normal_errors_and_say_who_was_served():
    env, errors = make(report_error_db=3), []
    observation, _ = env.reset(seed=0)
    most = len(observation["ue_mask"]) // 4
    for _ in range(60):
        before, (observation, *_) = observation, env.step(np.arange(12) % 2 * 6)
        truth, plan = env.last_hour
        errors.append((env.instance.gain_db[:, 4:] - truth.gain_db[:, 4:]).T)
        assert np.allclose(env.instance.gain_db[:, :4], truth.gain_db[:, :4])
        missed = [ue.id in iabgym.score(truth, plan).unserved for ue in truth.ues]
        assert observation["unserved"][: len(missed)].tolist() == missed
        assert np.array_equal(
            observation["gain"][12 * (4 + most) :], before["gain"][48 : -12 * most]
        )
    errors = np.vstack(errors)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 3), abs=0.1)
    assert np.mean(abs(errors) > 6) == pytest.approx(0.0455, abs=0.008)
    assert abs(np.corrcoef(errors.T) - np.eye(12)).max() < 0.12


def test_the_history_belongs_to_the_city_and_no_episode_replays_it():
    env = make(report_error_db=0, weeks=0)
    history = env.history  # before any reset
    assert [reports.hour for reports in history] == list(range(4 * 168))
    assert history is make(report_error_db=0, weeks="test").history
    env.reset(options={"hour": 13})
    assert env.instance.gain_db[:, 4:].shape == history[12].gain_db.shape
    assert not np.allclose(env.instance.gain_db[:, 4:], history[12].gain_db)
    assert not np.allclose(make(city=1, report_error_db=0).history[12].gain_db, history[12].gain_db)
    with pytest.raises(ResetNeeded):
        assert make(city="train").history


def test_vector_members_match_scalar_envs():
    settings = {"hours": 5, "start_hour": None, "city": "train", **OUTAGES}
    envs = gymnasium.make_vec(ID, 3, scenario=TOWN, **settings)
    single = make(**settings)
    envs.reset(seed=4), single.reset(seed=6)
    for _ in range(5):
        actions = envs.action_space.sample()
        seen, rewards, _, _, infos = envs.step(actions)
        observation, reward, _, _, info = single.step(actions[2])
        assert all(np.array_equal(seen[key][2], observation[key]) for key in observation)
        assert (rewards[2], infos["cost_wh"][2]) == (reward, info["cost_wh"])
    assert envs.member(2).instance == single.instance


def test_a_controller_decides_alike_from_every_kind_of_observation_and_action():
    plans = []
    for settings in (
        {},
        {"observation": "flat", "pad_to": (6, 15, 50)},
        {"observation": "graph"},
        {"actions": "continuous"},
    ):
        env = make(**settings, **OUTAGES)
        observation, _ = env.reset(seed=0, options={"hour": 9})
        act = controller("sampled", make(**settings), iterations=100)
        for _ in range(4):
            observation, *_ = env.step(act(observation))
        plans.append({radio: round(w, 4) for radio, w in env.last_hour[1].power_w.items()})
    assert plans[0] and all(plan == plans[0] for plan in plans)


def test_it_renders_without_the_coming_hour(monkeypatch):
    env = make(render_mode="rgb_array")
    env.reset(seed=0, options={"hour": 12})
    assert env.render().shape == (800, 800, 3)
    drawn = []
    monkeypatch.setattr("iabgym.envs.view.plot_plan", lambda hour, *_, figure: drawn.append(hour))
    env.render()
    assert drawn == [env.instance]


def test_misuse_is_named():
    for settings, cause in (
        ({"actions": "edit"}, "discrete or continuous"),
        ({"router": "exact"}, "fast router"),
        ({"report_hours": 0}, "report_hours"),
    ):
        with pytest.raises(iabgym.InputError, match=cause):
            make(**settings)
    with pytest.raises(iabgym.InputError, match="unserved_wh is for planning ahead"):
        gymnasium.make("iabgym/Energy-v0", unserved_wh=3)
    with pytest.raises(iabgym.InputError, match="EnergyAhead"):
        controller("all-on", gymnasium.make("iabgym/Energy-v0"))
    with pytest.raises(iabgym.InputError, match="another city"):
        controller("all-on", make())(make(city=1).reset()[0])
    moved = generate(TOWN, 1, city_seed=1)
    with pytest.raises(iabgym.InputError, match="same sites and radios"):
        gymnasium.make(ID, instances=[generate(TOWN, 1), moved])
