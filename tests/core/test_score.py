import copy
import dataclasses
import json
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import OBJECTIVES, TINY, enumerate_best, line, random_instance

import iabgym
from iabgym import Plan, route, score
from iabgym.baselines.result import gap
from iabgym.io.json_files import instance_to_dict, plan_from_dict, plan_to_dict

RELAYED = Plan({"d": 1, "r": 1}, {"relay": "d", "near": "d", "far": "r"})


def test_a_relayed_plan_by_hand():
    result = score(line(), RELAYED)
    assert result.radio_airtime == pytest.approx({"d": 0.2, "r": 0.1})
    assert result.awake_power_w == pytest.approx(17 + 0.4 + 17 + 0.2)
    assert result.total_power_w == pytest.approx(78 + 34.6)
    assert result.min_rate_mbps == pytest.approx(50)
    assert result.efficiency_mbps_per_w == pytest.approx(10 / 112.6)
    link = result.links["relay"]
    assert (link.sinr_db, link.rate_mbps, link.airtime) == pytest.approx((20, 100, 0.1))


def test_overload_unserves_all_behind_the_radio_and_shares_its_airtime():
    result = score(line((150, 50)), RELAYED)
    assert result.unserved == ("near", "far")
    assert result.delivered_mbps == pytest.approx({"near": 75, "far": 25})
    assert (result.value("energy"), result.value("throughput")) == (None, pytest.approx(50))


def test_no_ues():
    empty = line(ues=(), gain_db=line().gain_db[:, :2])
    result = score(empty, Plan())
    assert (result.awake_power_w, result.min_rate_mbps, result.unserved_ues) == (0, None, 0)


def assert_agrees(referee, instance, plan):
    expected = referee.score(instance_to_dict(instance), plan_to_dict(plan))
    ours = score(instance, plan).totals()
    assert {key: ours[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_equals_the_referee_on_every_best_known_plan(referee, milan, tiny_best):
    tiny = [(iabgym.read_instance(path), tiny_best[path.stem]) for path in TINY]
    for instance, best in [*milan.values(), *tiny]:
        for objective in filter(best.get, OBJECTIVES):
            plan = plan_from_dict(best[objective]["plan"])
            assert_agrees(referee, instance, plan)
            assert score(instance, plan).value(objective) == pytest.approx(best[objective]["value"])


@given(seed=st.integers(0, 50), data=st.data())
def test_equals_the_referee_on_random_plans(referee, seed, data):
    """Any radio may be any receiver's parent, which gives loops and sleeping parents."""
    instance = random_instance(seed, sites=4, radios=6, ues=5)
    radios = st.sampled_from(list(instance.radio_index))
    power_w = {
        r.id: r.max_w * data.draw(st.sampled_from([0, 0.003, 0.3, 1])) for r in instance.radios
    }
    routed = route(instance, power_w, "throughput").parent  # pays no heed to overload
    changes = data.draw(st.dictionaries(st.sampled_from(list(instance.receiver_index)), radios))
    assert_agrees(referee, instance, Plan(power_w, dict(routed) | changes))


def test_data_is_immutable_and_survives_copying(tiny):
    result = score(line(), RELAYED)
    with pytest.raises(dataclasses.FrozenInstanceError):
        tiny.noise_dbm = 0
    with pytest.raises(ValueError, match="read-only"):
        copy.deepcopy(tiny).gain_db[0, 0] = 0
    with pytest.raises(TypeError):
        RELAYED.power_w["d"] = 0
    for thing in (tiny, RELAYED, result):
        assert pickle.loads(pickle.dumps(thing)) == thing


def test_networkx_export():
    tree = iabgym.to_networkx(line(), RELAYED)
    assert nx.is_arborescence(tree)
    assert nx.shortest_path(tree, "donor", "far") == ["donor", "d", "relay", "r", "far"]
    assert iabgym.to_networkx(line()).edges["r", "far"] == {"kind": "access", "gain_db": -100}


@pytest.mark.parametrize(("objective", "limit"), [("energy", 0.005), ("throughput", 0.03)])
def test_the_router_keeps_the_worth_of_the_best_known_powers(milan, objective, limit):
    import gymnasium

    gaps = []
    for instance, best in milan.values():
        env = gymnasium.make(f"iabgym/{objective.title()}-v0", instances=[instance])
        env.reset(seed=0)
        [action] = env.plan_to_actions(plan_from_dict(best[objective]["plan"]))
        info = env.step(action)[4]
        assert info["cost"] == 0
        value = info["awake_power_w" if objective == "energy" else "min_rate_mbps"]
        gaps.append(gap(objective, value, best[objective]["value"]))
    assert np.mean(gaps) <= limit


def test_the_router_serves_nearly_as_many_as_fit_and_overloads_nothing():
    served = most = 0
    for seed in range(40):
        instance = random_instance(seed, ues=4)
        power = instance.levels_w[:, -1]
        result = score(
            instance, route(instance, dict(zip(instance.radio_index, power, strict=True)))
        )
        assert max(result.radio_airtime.values()) <= 1 + 1e-9
        served += 4 - result.unserved_ues
        most += enumerate_best(instance, [power])["served"]
    assert 0.97 * most <= served <= most < 160


def test_files_round_trip(tmp_path, tiny):
    iabgym.write_instance(tiny, tmp_path / "i.json")
    iabgym.write_plan(RELAYED, tmp_path / "p.json")
    expected = json.loads(TINY[0].read_text()) | {"version": 2}
    expected["sites"] = [site | {"half_duplex": False} for site in expected["sites"]]
    expected["radios"] = [radio | {"busy_w": 0} for radio in expected["radios"]]
    assert json.loads((tmp_path / "i.json").read_text()) == expected
    assert iabgym.read_plan(tmp_path / "p.json") == RELAYED
