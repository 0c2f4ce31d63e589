"""What `rl.vary` changes in the worlds that a generalist trains in."""

import numpy as np
import pytest
from support import TOWN

from iabgym import InputError
from iabgym.agents.generalist.worlds import World
from iabgym.agents.training.config import load_training

BARE = "demo-generalist"


def world(n=0, **rl):
    config = load_training(BARE, {"scenarios": [TOWN], "rl": {"cities": 1, "envs": 2} | rl})
    return World(config, n, 0).simulator


def test_a_world_draws_keys_of_the_scenario_and_of_the_dynamics():
    simulator = world(vary={"radios.max_w": [40], "sites.sectors": [2], "wake_cost_wh": [300]})
    assert simulator.levels_w[0, :, -1].tolist() == pytest.approx([40] * 8)
    assert simulator.settings.wake_cost_wh == 300


def test_with_a_chance_below_1_some_worlds_keep_the_configs_value():
    rl = {"vary": {"unserved_wh": [500]}, "vary_chance": 0.5}
    assert {world(n, **rl).settings.unserved_wh for n in range(6)} == {50, 500}


def test_report_cells_makes_a_twin_of_reports_that_name_the_strongest_cells():
    three, every = (
        np.hstack([hour.gain_db for hour in world(vary=vary).settings.briefing.history])
        for vary in ({"report_cells": [3]}, {"report_cells": [12]})
    )
    assert np.isfinite(three).sum(axis=0).max() == 3
    assert np.array_equal(np.sort(three, axis=0)[-3:], np.sort(every, axis=0)[-3:])


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"ues.side": [0]}, "side_dbi"),
        ({"radios.max_w": [-1]}, "max_w"),
        ({"report_cells": [0]}, "report_cells"),
        ({"wake_cost": [1]}, "wake_cost_wh"),
    ],
)
def test_a_wrong_key_or_value_is_named(vary, cause):
    with pytest.raises(InputError, match=cause):
        load_training(BARE, {"rl": {"vary": vary}})
