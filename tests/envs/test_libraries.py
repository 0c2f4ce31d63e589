"""The environments under other libraries, and in other processes."""

import multiprocessing
from copy import deepcopy
from dataclasses import replace

import gymnasium
import minari
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from support import TOWN

import iabgym
from iabgym.envs import parallel_env
from iabgym.scenarios import generate

ENERGY, AHEAD = "iabgym/Energy-v0", "iabgym/EnergyAhead-v0"


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_an_unknown_keyword_is_the_type_error_that_torchrl_retries_on(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        make(ENERGY, frameskip=1)
    assert isinstance(raised.value, iabgym.InputError)


@pytest.mark.parametrize("name", [ENERGY, "iabgym/ThroughputEdit-v0"])
def test_info_has_the_same_keys_and_types_at_reset_and_at_a_step(name):
    for env in (gymnasium.make(name), gymnasium.make_vec(name, 2)):
        first, then = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
        kinds = [{key: np.asarray(v).dtype for key, v in info.items()} for info in (first, then)]
        assert kinds[0] == kinds[1]
        assert np.array_equal(first["ue_seed"], then["ue_seed"])
        assert not np.any(first["committed"])


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_env_names_its_autoreset_mode_as_gymnasiums_own_do(mode):
    ours = gymnasium.make_vec(ENERGY, 2, scenario=TOWN, autoreset_mode=mode.value)
    theirs = gymnasium.make_vec(ENERGY, 2, "sync", {"autoreset_mode": mode}, scenario=TOWN)
    assert ours.autoreset_mode is theirs.autoreset_mode is mode


@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
@pytest.mark.parametrize("observation", ["pooled", "dict", "radios"])
def test_torchrl_rolls_out_the_vector_env_across_episodes(mode, observation):
    wrapper = pytest.importorskip("torchrl.envs").GymWrapper
    task = {"scenario": TOWN, "hours": 3, "observation": observation, "autoreset_mode": mode}
    env = wrapper(gymnasium.make_vec(AHEAD, 2, **task), categorical_action_encoding=True)
    env.set_seed(0)
    rollout = env.rollout(7, break_when_any_done=False)
    assert rollout["next", "truncated"][..., 0].tolist() == [[0, 0, 1, 0, 0, 1, 0]] * 2
    assert (rollout["next", "reward"] < 0).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minari_records_infos(tmp_path, monkeypatch):
    pytest.importorskip("jax")  # Minari's collector needs it
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gymnasium.make(ENERGY, hours=3), record_infos=True)
    env.reset(seed=0)
    power_w = [env.step(env.action_space.sample())[4]["awake_power_w"] for _ in range(3)]
    assert list(env.create_dataset("mine-v0")[0].infos["awake_power_w"]) == [0, *power_w]


def test_seeds_may_be_numpy_numbers_and_arrays():
    envs, env = gymnasium.make_vec(ENERGY, 2), gymnasium.make(ENERGY)
    expected = envs.reset(seed=[3, 4])
    for seed in (np.array([3, 4]), np.int64(3), np.array(3)):
        assert data_equivalence(envs.reset(seed=seed), expected)
    assert env.reset(seed=np.array([3]))[1]["ue_seed"] == expected[1]["ue_seed"][0]
    for bad in (lambda: env.reset(seed=np.array([1, 2])), lambda: envs.reset(seed=[0.5, 1])):
        with pytest.raises(iabgym.InputError, match="seed: expected a whole number"):
            bad()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_worker_steps_after_its_parent_has():
    envs = gymnasium.make_vec(ENERGY, 4, threads=2)

    def rewards():
        envs.reset(seed=0)
        return envs.step(np.full((4, 21), 6))[1].tolist()

    expected, context = rewards(), multiprocessing.get_context("fork")
    answers = context.Queue()
    worker = context.Process(target=lambda: answers.put(rewards()), daemon=True)
    worker.start()
    assert answers.get(timeout=60) == expected
    worker.join()


def weeks(env, **seed):
    env.reset(**seed)
    return [env.reset()[1]["s0"]["ue_seed"] for _ in range(3)]


def test_copies_of_a_vector_env_play_weeks_of_their_own():
    many = gymnasium.make_vec(ENERGY, 3)
    assert len({tuple(deepcopy(many).reset()[1]["ue_seed"]) for _ in range(3)}) == 3


@pytest.mark.parametrize(
    ("name", "settings"),
    [(ENERGY, {}), ("iabgym/Sleep-v0", {"city": "train", "solver": "greedy", "headroom": 1})],
)
def test_copies_play_weeks_of_their_own_or_say_that_they_do_not(name, settings):
    env = parallel_env(name, scenario=TOWN, **settings)
    for _ in range(2):  # before a reset, and after some without a seed
        assert weeks(deepcopy(env)) != weeks(deepcopy(env)) != weeks(env)
    env.reset(seed=0)
    with pytest.warns(iabgym.InputWarning, match="same weeks"):
        assert weeks(deepcopy(env)) == weeks(env)
    assert weeks(deepcopy(env), seed=1) != weeks(deepcopy(env), seed=2)


def test_sites_with_unequal_numbers_of_radios_are_padded_to_one_space():
    whole = generate("centre-fr1", 9)
    instance = replace(whole, radios=whole.radios[2:], gain_db=whole.gain_db[2:])
    plain, padded = (parallel_env(ENERGY, instances=instance, pad_sites=p) for p in (False, True))
    assert plain.action_space("s0") != plain.action_space("s1") == padded.action_space("s0")
    assert padded.observation_space("s0") == padded.observation_space("s1")
    plain.reset(), padded.reset()
    actions = {agent: [6, 3, 0] for agent in padded.agents}
    views, rewards, *_ = padded.step(actions)
    assert rewards == plain.step(actions | {"s0": [6]})[1]
    assert views["s0"]["radio_mask"].tolist() == [1, 0, 0]


def test_sites_get_the_history_and_briefing_of_the_city():
    sites, whole = parallel_env(scenario=TOWN), gymnasium.make(AHEAD, scenario=TOWN).unwrapped
    assert sites.briefing is whole.briefing and sites.history is whole.history
