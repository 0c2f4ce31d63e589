"""Coverage points, and the share of a city that a plan leaves uncovered."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import iabgym
from iabgym.baselines import solve
from iabgym.scenarios import NR_SCENARIOS, SPLITS, build_city, generate, load_scenario
from iabgym.scenarios.city import hour_of, pool_of
from iabgym.scenarios.placement import farthest_points


def test_points_follow_the_hours_own_ues_and_are_fixed_for_the_city():
    plain = generate("centre-fr1-nr", 19, 1)
    instance = generate("centre-fr1-nr", 19, 1, coverage=50)
    users, points = instance.ues[:-50], instance.ues[-50:]
    assert users == plain.ues and np.array_equal(instance.gain_db[:, :-50], plain.gain_db)
    assert {point.demand_mbps for point in points} == {0}
    assert generate("centre-fr1-nr", 3, 2, coverage=80).ues[-80:-30] == points
    assert generate("centre-fr1-nr", 19, 1, coverage=0) == plain
    assert instance.name != plain.name and hour_of(instance) == 19


@pytest.mark.parametrize("seed", range(3))
def test_no_spot_is_farther_from_a_point_than_the_points_are_from_each_other(seed):
    xy = np.random.default_rng(seed).integers(12, size=(300, 2)).astype(float)
    points = xy[farthest_points(xy, 20)]
    assert cdist(xy, points).min(axis=1).max() <= pdist(points).min()
    assert sorted(farthest_points(xy, 300)) == list(range(300))  # although positions repeat


def test_the_uncovered_share_is_that_of_ues_on_every_spot_that_cannot_be_connected():
    city = build_city(load_scenario("centre-fr3", {"ues": {"spots_per_km2": 3000}}))
    spots, rng, shares = len(pool_of(city).xy), np.random.default_rng(0), []
    everywhere = city.instance(3, coverage=spots)
    points = {ue.id for ue in everywhere.ues[-spots:]}
    for _ in range(20):
        power_w = {r.id: rng.choice([0, 0, 0.01, 1]) * r.max_w for r in everywhere.radios}
        plan = iabgym.route(everywhere, power_w)
        shares.append(len(points & set(iabgym.score(everywhere, plan).unserved)) / spots)
        assert city.uncovered(plan) == pytest.approx(shares[-1])
    assert len(set(shares)) > 5
    relays = iabgym.Plan({r.id: r.max_w for r in everywhere.radios if r.site != "s0"})
    assert city.uncovered(relays) == city.uncovered(iabgym.Plan()) == 1
    assert city.uncovered(solve(city.instance(3), "all-on").plan) == 0


def test_wrong_arguments_are_refused():
    city = build_city("centre-fr1-nr")
    for coverage in (-1, 2.5, True, "200", 10**6):
        with pytest.raises(iabgym.InputError, match="coverage: expected"):
            city.instance(3, coverage=coverage)
    with pytest.raises(iabgym.InputError, match="unknown radio 's9a'"):
        city.uncovered(iabgym.Plan({"s9a": 1}))


@pytest.mark.parametrize("scenario", NR_SCENARIOS)
@pytest.mark.parametrize("cities", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_200_points_keep_a_quiet_hours_city_covered(scenario, cities):
    for seed in SPLITS["test"][:cities]:
        city = build_city(scenario, seed)
        bare, kept = (
            solve(city.instance(3, seed, coverage=points), iterations=20_000) for points in (0, 200)
        )
        assert kept.value is not None
        assert city.uncovered(kept.plan) <= 0.03 < city.uncovered(bare.plan)


def test_a_plot_tells_points_from_users():
    instance = generate("centre-fr1-nr", 3, coverage=40)
    plan = solve(generate("centre-fr1-nr", 3), iterations=2_000).plan
    plan = iabgym.route(instance, plan.power_w)
    covered = 40 - iabgym.score(instance, plan).unserved_ues
    figure = iabgym.plot_plan(instance, plan)
    axes, users = figure.axes[0], len(instance.ues) - 40
    assert f"{users} of {users} UEs served" in axes.get_title()
    assert f"{covered} of 40 points covered" in axes.get_title() and 0 < covered < 40
    markers = [len(drawn.get_offsets()) for drawn in axes.collections[-4:]]
    assert markers == [users, 0, covered, 40 - covered]
    assert "coverage point" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert "points" not in iabgym.plot_plan(instance, plan, "throughput").axes[0].get_title()
