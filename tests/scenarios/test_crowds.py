import gymnasium
import numpy as np
import pytest

from iabgym.scenarios import CROWD_SCENARIOS, build_city, generate, load_scenario
from iabgym.scenarios.city import pool_of


def test_crowds_gather_and_move_as_often_as_stated():
    city = build_city(
        load_scenario("centre-fr1-crowds", {"crowds": {"count": 1}, "load": {"profile": [1] * 168}})
    )
    pool = pool_of(city)
    assert pool.places.shape == (8, np.ceil(len(pool.xy) / 40))
    places = [set(map(tuple, pool.xy[spots])) for spots in pool.places]
    hours = [[(ue.x, ue.y) for ue in city.instance(hour).ues] for hour in range(900)]
    inside = np.array(
        [[np.mean([xy in place for xy in hour]) for place in places] for hour in hours]
    )
    assert inside.max(axis=1).mean() == pytest.approx(0.8 + 0.2 / 40, abs=0.01)
    assert np.mean(np.diff(inside.argmax(axis=1)) != 0) == pytest.approx(7 / 8 / 6, abs=0.03)


@pytest.mark.parametrize("name", CROWD_SCENARIOS)
def test_a_crowd_scenario_has_its_siblings_network_and_the_same_hours_in_an_env(name):
    instance, plain = generate(name, 12, 3), generate(name.removesuffix("-crowds"), 12, 3)
    assert (instance.radios, len(instance.ues)) == (plain.radios, len(plain.ues))
    assert {ue.demand_mbps for ue in instance.ues} == {20}
    seen = [
        gymnasium.make("iabgym/Throughput-v0", **source).reset(options=options)[0]["gain"]
        for source, options in (
            ({"scenario": name}, {"hour": 12, "ue_seed": 3}),
            ({"instances": [instance]}, None),
        )
    ]
    assert np.array_equal(seen[0][: len(seen[1])], seen[1])
