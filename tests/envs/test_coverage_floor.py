"""The argument `coverage_floor` of EnergyAhead-v0, its vector form and the twin."""

import copy

import gymnasium
import numpy as np
import pytest
from support import TOWN

import iabgym
from iabgym.baselines.ahead.floor import with_coverage_floor
from iabgym.envs.subenv import codec_of
from iabgym.scenarios import build_city

ID, SMALL = "iabgym/EnergyAhead-v0", {"scenario": TOWN, "history_weeks": 1}
ASLEEP = np.zeros(12, int)


def make(**settings):
    return gymnasium.make(ID, **SMALL | settings).unwrapped


def test_a_floor_of_0_gives_the_citys_true_share_and_changes_nothing_else():
    plain, measured = (make(radio_outage=0.1, **more) for more in ({}, {"coverage_floor": 0}))
    plain.reset(seed=1), measured.reset(seed=1)
    rng, shares = np.random.default_rng(0), set()
    for _ in range(10):
        action = rng.integers(plain.action_space.nvec) * (rng.random(12) < 0.6)
        info = measured.step(action)[-1]
        shares.add(share := info.pop("uncovered_share"))
        assert info == plain.step(action)[-1]
        assert share == pytest.approx(build_city(TOWN).uncovered(measured.last_hour[1]))
    assert len(shares) > 4


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_the_floor_is_that_around_a_controller_with_outages_and_padding(actions):
    settings = {"radio_outage": 0.1, "link_outage": 0.1, "actions": actions, "pad_to": (5, 14, 99)}
    plain, floored = make(**settings), make(coverage_floor=0.99, **settings)
    act = codec_of(plain).wrap(with_coverage_floor(lambda now: ASLEEP, plain.briefing))
    (observation, _), _, asleep = plain.reset(seed=2), floored.reset(seed=2), np.zeros(14, int)
    for _ in range(8):
        action = act(observation)
        assert floored.simulate(asleep)[0] == plain.simulate(action)[0]
        observation, reward, *_ = plain.step(action)
        assert floored.step(asleep)[1] == reward
    assert action.max() > 0 and not asleep.any()


def test_a_vector_env_matches_single_ones_through_resets_and_copies():
    settings = {"coverage_floor": 0.99, "hours": 2, "city": [0, 1]}
    envs, single = gymnasium.make_vec(ID, 3, **SMALL | settings), make(**settings)
    envs.reset(seed=0), single.reset(seed=2)
    for step in range(6):
        info = envs.step(np.tile(ASLEEP, (3, 1)))[-1]
        own = single.reset()[-1] if step % 3 == 2 else single.step(ASLEEP)[-1]
        assert info["cost_wh"][2] == own["cost_wh"]
        assert info["uncovered_share"][2] == own["uncovered_share"] < 0.05
        single = copy.deepcopy(single)
    with pytest.raises(ValueError, match="malformed action"):
        single.step(ASLEEP + 99)


def test_a_twin_takes_the_floor():
    briefing, shares = make().briefing, []
    for floor in (0, 0.99):
        twin = gymnasium.make(ID, briefing=briefing, coverage_floor=floor)
        twin.reset(seed=0)
        shares.append(twin.step(ASLEEP)[-1]["uncovered_share"])
    assert shares[0] == 1 and shares[1] < 0.05


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"coverage_floor": 99}, "coverage_floor"),
        ({"coverage_floor": 0.9, "history_weeks": 0}, "needs a history"),
        ({"coverage_floor": 0, "ahead": False, "history_weeks": 4}, "is for EnergyAhead-v0"),
    ],
)
def test_a_floor_that_cannot_work_is_refused(settings, cause):
    with pytest.raises(iabgym.InputError, match=cause):
        make(**settings)
