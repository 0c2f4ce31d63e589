import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.vec_env import DummyVecEnv

from iabgym.agents import SB3VecEnv

ENERGY = "iabgym/Energy-v0"


@pytest.fixture
def pair():
    """Ours and SB3's own, each member with a seed and options of its own."""
    pair = (
        SB3VecEnv(gymnasium.make_vec(ENERGY, 3, hours=2)),
        DummyVecEnv([lambda: gymnasium.make(ENERGY, hours=2)] * 3),
    )
    for envs in pair:
        envs.seed(4)
        envs.set_options([{"hour": 7}, {}, {"hour": 19, "ue_seed": 5}])
    return pair


def test_episodes_and_infos_match_dummy_vec_env(pair):
    ours, theirs = pair
    assert data_equivalence(ours.reset(), dict(theirs.reset()))
    assert [info["hour"] for info in ours.reset_infos] == [7, 0, 19]
    for step in range(5):
        got, expected = (envs.step(np.full((3, 21), step + 1)) for envs in pair)
        assert data_equivalence(got[:3], (dict(expected[0]), *expected[1:3]))
        assert data_equivalence(got[3], expected[3]) and ours.reset_infos == theirs.reset_infos


def test_indices_pick_members_as_in_dummy_vec_env(pair):
    answers = []
    for envs in pair:
        envs.reset()
        envs.set_attr("note", "all")
        envs.set_attr("note", "one", indices=1)
        observation, info = envs.env_method("reset", indices=[2], seed=9)[0]
        answers.append(
            [
                envs.get_attr("note"),
                (observation["gain"].tolist(), info),
                envs.get_attr("instance", [2, 0]),
                envs.env_method("simulate", [3] * 21, indices=2),
                np.array(envs.env_method("action_masks", indices=[1])).tolist(),
            ]
        )
    assert answers[0] == answers[1]


def test_an_argument_of_the_environment_cannot_be_set_later(pair):
    with pytest.raises(ValueError, match="hours cannot be changed later"):
        pair[0].set_attr("hours", 6)
