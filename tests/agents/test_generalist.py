"""The observation "radios", and the policy that runs on it in any network."""

import re
import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ROOT, TOWN

import iabgym
from iabgym.agents import controller, train
from iabgym.baselines import make_controller
from iabgym.envs.radios import columns
from iabgym.envs.radios.graph import RadioGraph, typical_history
from iabgym.envs.subenv import codec_of

AHEAD = "iabgym/EnergyAhead-v0"
CITY = {"scenario": "centre-fr1-nr-crowds", "city": 1_000_000, "radio_outage": 0.03}
SMALL_RUN = {"worlds": 2, "cities": 2, "vary": {"history_weeks": [1]}}


@pytest.fixture(scope="module")
def env():
    return gymnasium.make(AHEAD, **CITY)


def cost_wh(env, act, hours=72):
    observation, total_wh = env.reset(seed=0, options={"ue_seed": 1_000_001, "hour": 0})[0], 0
    for _ in range(hours):
        observation, *_, info = env.step(act(observation))
        total_wh += info["cost_wh"]
    return total_wh


def test_the_environment_observes_what_a_controller_works_out_from_its_reports(env):
    radios = gymnasium.make(AHEAD, **CITY, observation="radios")
    check_env(radios.unwrapped, skip_render_check=True)
    graph = RadioGraph(env.briefing, typical_history(env.briefing.history), 4)
    act, codec = controller("generalist", radios, checked=False), codec_of(env.unwrapped)
    (seen, _), (reported, _), apart = radios.reset(seed=3), env.reset(seed=3), []
    for _ in range(30):
        worked_out = graph.observe(codec.situation(reported))
        apart.append(~np.isclose(seen["radios"], worked_out["radios"], rtol=0.01, atol=0.01))
        action = act(seen)
        (seen, reward, *_), (reported, same, *_) = radios.step(action), env.step(action)
        assert reward == same and seen in radios.observation_space
    assert np.mean(apart) < 0.01  # the dict's gains are rounded and clipped


def test_every_column_has_its_meaning_beside_it():
    source = (ROOT / "envs/radios/columns.py").read_text()
    probes = {f"down{-db}_wh" for db in columns.PROBES_DB} | {"full_wh"}  # which share one
    for name in {*columns.STATE, *columns.WHAT_IFS, *columns.RELATIONS} - probes:
        assert re.search(rf'"{name}".*,  # \w', source), name


def test_a_pool_of_cities_plays_as_its_single_cities_do():
    task = {"scenario": TOWN, "observation": "radios", "history_weeks": 1}
    envs = gymnasium.make_vec(AHEAD, 3, city=range(5, 8), **task)
    assert {envs.reset(seed=n)[1]["city_seed"][0] for n in range(20)} == {5, 6, 7}
    envs.reset(seed=0, options={"city_seed": np.array([7, 5, 7]), "ue_seed": 4, "hour": 9})
    observations, rewards, *_ = envs.step(np.full((3, 12), 3))
    for m, city in enumerate((7, 5, 7)):
        single = gymnasium.make(AHEAD, city=city, **task)
        single.reset(seed=m, options={"ue_seed": 4, "hour": 9})
        observation, reward, *_ = single.step(np.full(12, 3))
        assert reward == rewards[m] and np.array_equal(
            observation["radios"], observations["radios"][m]
        )


@pytest.mark.parametrize("seed", range(3))
def test_renumbering_the_sites_permutes_the_decision(env, seed):
    briefing, network, rng = env.briefing, env.briefing.network, np.random.default_rng(seed)
    now = codec_of(env.unwrapped).situation(env.reset(seed=seed, options={"hour": 9 + 6 * seed})[0])
    s, r = rng.permutation(len(network.sites)), rng.permutation(len(network.radios))

    def permuted(hours):
        return tuple(replace(hour, gain_db=hour.gain_db[r]) for hour in hours)

    parts = {"sites": [network.sites[i] for i in s], "radios": [network.radios[i] for i in r]}
    other = replace(network, **parts, gain_db=network.gain_db[r][:, s])
    ours = make_controller("generalist", briefing, checked=False)
    theirs = make_controller(
        "generalist",
        replace(briefing, network=other, history=permuted(briefing.history)),
        checked=False,
    )
    for _ in range(3):
        seen = now.power_w[r], permuted(now.reports), now.backhaul_db[r][:, s], now.working[r]
        power_w = ours(now)
        assert (
            theirs(iabgym.Situation(now.hour, now.expected_ues, *seen)).tolist()
            == power_w[r].tolist()
        )
        assert 0 < np.count_nonzero(power_w) < len(power_w)
        now = replace(now, power_w=power_w)


def test_the_shipped_weights_cope_with_a_short_history_and_nine_cells(env):
    def nine(hour):
        rank = (-hour.gain_db).argsort(axis=0).argsort(axis=0)
        return replace(hour, gain_db=np.where(rank < 9, hour.gain_db, -np.inf))

    def limited(briefing):
        decide = make_controller(
            "generalist",
            replace(briefing, history=tuple(map(nine, briefing.history[-48:]))),
            checked=False,
        )
        return lambda now: decide(replace(now, reports=tuple(map(nine, now.reports))))

    alone = controller("generalist", env, checked=False)
    whole, short, all_on = (
        cost_wh(env, act) for act in (alone, controller(limited, env), controller("all-on", env))
    )
    assert whole < 0.48 * all_on and short < 1.15 * whole


def test_a_higher_price_of_an_unserved_ue_keeps_more_radios_awake():
    awake = []
    for price_wh in (15, 50, 150):
        env = gymnasium.make(AHEAD, **CITY, unserved_wh=price_wh)
        act, actions = controller("generalist", env, checked=False), []
        cost_wh(
            env, lambda seen, act=act, actions=actions: actions.append(act(seen)) or actions[-1]
        )
        awake.append(np.count_nonzero(actions))
    assert awake[0] < awake[1] < awake[2]


def test_deciding_loads_no_torch_and_no_code_that_warm_up_has_not_compiled(tmp_path):
    code = """
import gc, sys
from iabgym.cli import main, warm_up

def compiled():
    ours = [one for one in gc.get_objects() if type(one).__name__ == "CPUDispatcher"]
    return {(one, types) for one in ours if "iabgym" in one.__module__ for types in one.overloads}

warm_up._router(), warm_up._scenarios(), warm_up._environments(), warm_up._generalist()
warm_up._controllers(), warm_up._slots()
before = compiled()
try:
    main(sys.argv[1:])
except SystemExit as end:
    assert before and not end.code and "torch" not in sys.modules
    assert compiled() == before, compiled() - before
"""
    flags = "--set", "controller=generalist", "--hours", "2", "--out", tmp_path / "run"
    command = [sys.executable, "-c", code, "rapp", "--simulate", "centre-fr1-nr-crowds", *flags]
    assert subprocess.run(command).returncode == 0
    assert (tmp_path / "run/journal.jsonl").read_text().count('"deciding"') == 2


@pytest.mark.slow
def test_counterfactuals_teach_untrained_weights_and_the_same_seed_repeats_them(env, tmp_path):
    def trained(name, steps):
        settings = {"scenarios": [CITY["scenario"]], "rl": SMALL_RUN | {"steps": steps}}
        run = train("generalist", tmp_path / name, settings)
        return cost_wh(env, controller("generalist", env, checkpoint=run, checked=False))

    assert trained("a", 200) == trained("b", 200)
    assert trained("long", 2_500) < 0.75 * trained("untrained", 1)


@pytest.mark.slow
def test_ppo_improves_untrained_weights_too(env, tmp_path):
    costs_wh = []
    for steps in (1, 15_000):
        settings = {"scenarios": [CITY["scenario"]], "rl": SMALL_RUN | {"steps": steps}}
        run = train("generalist-ppo", tmp_path / str(steps), settings)
        costs_wh.append(cost_wh(env, controller("generalist", env, checkpoint=run, checked=False)))
    assert costs_wh[1] < 0.9 * costs_wh[0]


@pytest.mark.slow
def test_the_example_trains_a_graph_policy_and_enters_it(tmp_path):
    command = [sys.executable, ROOT / "examples/own_graph_policy.py", "300"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    all_on, *_, own = (
        float(line.split()[-2].replace(",", "")) for line in done.stdout.splitlines()[1:]
    )
    assert own < 0.7 * all_on
