"""The check of a policy's plans, which `generalist` has by default."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from support import SHARED

import iabgym
from iabgym.agents import controller
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers.checking import with_check
from iabgym.baselines.ahead.costs import MOST_ROUTED_SITES
from iabgym.envs.subenv import codec_of

AHEAD, LOGS = "iabgym/EnergyAhead-v0", SHARED / "cases/logs"
SMALL = {"scenario": "centre-fr1-nr-crowds", "city": 1_000_000, "history_weeks": 1}
LARGE = SMALL | {
    "scenario": {"base": SMALL["scenario"], "area_km2": 0.2, "ues": {"density_per_km2": 300}}
    | {"sites": {"count": MOST_ROUTED_SITES + 1, "donors": 3}}
}


def played(env, act, hours=24):
    """Return the actions, the cost in Wh and the worst uncovered share, if that is measured."""
    observation, actions, infos = env.reset(seed=0, options={"hour": 0})[0], [], []
    for _ in range(hours):
        actions.append(act(observation))
        observation, *_, info = env.step(actions[-1])
        infos.append(info)
    worst = max(info.get("uncovered_share", 0) for info in infos)
    return np.array(actions).tolist(), sum(info["cost_wh"] for info in infos), worst


@pytest.fixture(scope="module")
def env():
    return gymnasium.make(AHEAD, **SMALL, coverage_floor=0)


def test_by_default_the_city_keeps_its_signal_and_an_option_gives_the_network_alone(env):
    checked = played(env, controller("generalist", env), hours=8)
    alone = played(env, controller("generalist", env, checked=False), hours=8)
    without_floor = played(env, controller("generalist", env, coverage_floor=0), hours=8)
    assert checked[2] <= 0.03 < min(alone[2], without_floor[2])
    assert checked == played(env, controller("generalist", env), hours=8)
    weights = iabgym.agents.common.checkpoint.checkpoint_path("shipped", "generalist")
    assert alone == played(env, controller("policy", env, checkpoint=weights), hours=8)


@pytest.mark.parametrize("settings", [SMALL, LARGE], ids=["routed", "fluid"])
@pytest.mark.parametrize("share_awake", [0, 0.5, 1])
def test_a_useless_policy_costs_far_less_than_all_on_once_it_is_checked(settings, share_awake):
    env, rng = gymnasium.make(AHEAD, **settings), np.random.default_rng(0)
    full_w = env.briefing.network.levels_w[:, -1]

    def useless(situation):
        return full_w * (rng.random(len(full_w)) < share_awake)

    act = codec_of(env.unwrapped).wrap(with_check(useless, env.briefing, 0.99, True, 0))
    assert played(env, act, 14)[1] < 0.6 * played(env, controller("all-on", env), 14)[1]


def test_without_a_history_or_without_reports_the_network_decides_alone(env):
    now, bare = codec_of(env.unwrapped).situation(env.reset(seed=0)[0]), {"checked": False}
    briefing = replace(env.briefing, history=())
    ours, alone = (make_controller("generalist", briefing, **one)(now) for one in ({}, bare))
    assert ours.tolist() == alone.tolist()
    radios = gymnasium.make(AHEAD, **SMALL, observation="radios")
    with pytest.warns(iabgym.InputWarning, match="no reports to check plans on"):
        act = controller("generalist", radios)
    assert played(radios, act, 3) == played(radios, controller("generalist", radios, **bare), 3)


@pytest.mark.slow
def test_where_waking_is_dear_it_still_saves():
    env = gymnasium.make(AHEAD, **SMALL, wake_cost_wh=2000)
    ours, timetable, all_on = (
        played(env, controller(name, env), 168)[1] for name in ("generalist", "timetable", "all-on")
    )
    assert ours < all_on and ours <= 1.1 * timetable


@pytest.mark.slow
@pytest.mark.skipif(not LOGS.exists(), reason="needs ../shared")
@pytest.mark.parametrize(
    ("config", "log", "rival", "most"),
    [("num", "far_cells", "all-on", 1), ("sectors", "sectors", "timetable", 1.1)],
)
def test_in_the_twin_of_a_log_that_names_few_cells(cli, tmp_path, config, log, rival, most):
    files = LOGS / f"{config}.yaml", LOGS / f"{log}.csv"
    assert cli("briefing", "--config", *files, "--out", tmp_path / "b.npz")[0] == 0
    env = gymnasium.make(AHEAD, briefing=tmp_path / "b.npz")
    ours_wh, rival_wh = (played(env, controller(name, env))[1] for name in ("generalist", rival))
    assert ours_wh <= most * rival_wh


def test_under_heavy_overload_it_is_no_dearer_than_all_on_or_the_network_alone():
    crowded = {"ues": {"density_per_km2": 1500, "classes": [{"demand_mbps": 20}]}}
    env = gymnasium.make(AHEAD, **LARGE | {"scenario": LARGE["scenario"] | crowded})
    acts = controller("generalist", env, checked=False), controller("all-on", env)
    ours_wh = played(env, controller("generalist", env), 14)[1]
    assert ours_wh <= 1.02 * min(played(env, act, 14)[1] for act in acts)
