"""The local forecast, the fluid model, and the controllers on them."""

from dataclasses import replace

import gymnasium
import networkx as nx
import numpy as np
import pytest

import iabgym
from iabgym.agents import controller
from iabgym.agents.controlling import crowd_oracle_agent, oracle_agent
from iabgym.agents.training.config import load_training
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.costs import fluid_parts
from iabgym.baselines.ahead.costs.annealing import Budget, anneal, plan_costs_wh
from iabgym.baselines.ahead.costs.fluid import AIRTIME
from iabgym.baselines.ahead.costs.fluid_cost import cost_afresh, cost_of_change
from iabgym.baselines.ahead.costs.fluid_model import likely_fluid, true_fluid
from iabgym.baselines.ahead.costs.hour_search import idle_wh
from iabgym.baselines.ahead.forecasts.factorial_markov import fit_places
from iabgym.baselines.ahead.forecasts.local import local_forecast_of
from iabgym.envs.subenv import codec_of
from iabgym.envs.twin import twin_of
from iabgym.kernels.tree import LEAST_PRICE
from iabgym.routing import routed

AHEAD = "iabgym/EnergyAhead-v0"
DISTRICT = {"scenario": "district-fr1-nr-crowds", "city": 1_000_000, "history_weeks": 2}


@pytest.fixture(scope="module")
def env():
    return gymnasium.make(AHEAD, **DISTRICT, radio_outage=0.03)


def cost_wh(env, act_in, hours=14):
    observation, _ = env.reset(seed=0, options={"ue_seed": 1_000_001, "hour": 0})
    act, total_wh = act_in(env), 0
    for _ in range(hours):
        observation, *_, info = env.step(act(observation))
        total_wh += info["cost_wh"]
    return total_wh


def test_planted_places_and_their_crowds_are_found():
    rng, hours, places = np.random.default_rng(0), 600, 20
    at, shares = rng.integers(places, size=5), np.full((hours, 3 * places), 0.3 / (3 * places))
    for share in shares:
        at = np.where(rng.random(5) < 0.2, rng.integers(places, size=5), at)
        share[: 2 * places] += np.bincount(at, minlength=places).repeat(2) * 0.14 / 2
    found, _ = fit_places(rng.poisson(200 * shares).astype(float))
    assert len(found.crowds) == places
    assert (found.size, found.stay, found.crowds.sum()) == pytest.approx((0.14, 0.8, 5), rel=0.1)


def test_the_fluid_cost_of_a_light_hour_is_that_of_its_score(env):
    env.reset(seed=0, options={"hour": 23})
    hour, rng = env.peek_at_coming_hour(), np.random.default_rng(0)
    found_wh, scored_wh = [], []
    for _ in range(8):
        power_w = hour.levels_w[:, -1] * (rng.random(len(hour.radios)) < 0.4)
        judged, fluid = (
            iabgym.score(hour, routed(hour, power_w)),
            true_fluid(env.briefing, hour),
        )
        fluid_wh = cost_afresh(fluid, power_w) + idle_wh(hour) @ (power_w > 0)
        if not fluid.overload_wh.any():  # which it only estimates
            found_wh.append(fluid_wh)
            scored_wh.append(judged.awake_power_w + 50 * judged.unserved_ues)
    assert len(found_wh) > 4 and found_wh == pytest.approx(scored_wh, rel=0.01)


def test_changes_of_neighbourhoods_add_up_to_the_cost_of_the_whole(env):
    briefing, rng = env.briefing, np.random.default_rng(0)
    usual, full_w = local_forecast_of(briefing).usual, briefing.network.levels_w[:, -1]
    fluid = likely_fluid(briefing, usual, np.full(32, 100), 20, rng)
    cost_afresh(fluid, power_w := full_w * (rng.random(len(full_w)) < 0.4))
    for r in rng.integers(len(full_w), size=30):
        power_w[r] = full_w[r] - power_w[r]
        assert cost_of_change(fluid, power_w, 0.0) == np.inf  # and it must leave no trace
        local_wh = cost_of_change(fluid, power_w, 1e9)
    assert local_wh == pytest.approx(cost_afresh(fluid, power_w), rel=0.02)


def searched_fluid(env):
    """Return a busy hour's model, the other arguments of its search, and good levels for it."""
    briefing, rng = env.briefing, np.random.default_rng(0)
    fluid = likely_fluid(briefing, local_forecast_of(briefing).usual, np.full(32, 250), 40, rng)
    problem = fluid, briefing.network.levels_w, idle_wh(briefing.network)
    return problem, anneal(*problem, np.full(84, 6), 0, Budget(6_000))


def test_a_change_costs_about_the_same_in_a_part_as_in_the_whole(env):
    (whole, levels_w, _), (level, _) = searched_fluid(env)
    power_w, in_part, in_whole, shares = levels_w[range(84), level], [], [], []
    for site in range(0, 28, 3):
        whole_wh = cost_afresh(whole, power_w)
        part, radios = fluid_parts.cut_out(whole, np.arange(28) == site)
        shares.append(len(part.marked) / len(whole.marked))
        part_wh = cost_afresh(part, power_w[radios])
        # With all other radios as noise, its links are as fast as they are in the whole.
        assert part.trial.above == pytest.approx(whole.trial.above[radios])
        airtime = part.traffic.mean[:-1, AIRTIME]
        assert airtime == pytest.approx(whole.traffic.mean[radios, AIRTIME], abs=1e-4)
        for r in radios[: part.free]:
            changed_w = np.where(np.arange(84) == r, 6.3 * (power_w == 0), power_w)
            in_part.append(cost_afresh(part, changed_w[radios]) - part_wh)
            in_whole.append(cost_afresh(whole, changed_w) - whole_wh)
    assert np.mean(shares) < 0.9 and np.abs(in_whole).mean() > 5
    assert np.abs(np.subtract(in_part, in_whole)).mean() < 0.1 * np.abs(in_whole).mean()


def test_a_search_in_parts_is_as_good_as_one_of_the_whole(env, monkeypatch):
    problem, (_, whole_wh) = searched_fluid(env)
    monkeypatch.setattr(fluid_parts, "_MOST_WHOLE_SITES", 0)
    monkeypatch.setattr(fluid_parts, "_CORE_SITES", 12)
    (level, parts_wh), (again, _) = (
        anneal(*problem, np.full(84, 6), 0, Budget(12_000)) for _ in range(2)
    )
    assert (level == again).all() and whole_wh != parts_wh < 1.03 * whole_wh
    assert plan_costs_wh(*problem, [level]) == pytest.approx(parts_wh, rel=0.005)


def backhaul_graph(network, power_w):
    """Return the links from radios to sites, and back by wire, with their W for each Mbps."""
    net, graph = network.arrays, nx.DiGraph()
    graph.add_edges_from((("fibre", s) for s in np.flatnonzero(net.donor)), weight=0)
    for r in np.flatnonzero(power_w):
        graph.add_edge(net.site[r], radio := f"r{r}", weight=0)
        signal = power_w[r] * net.gain[:, r]
        sinr = signal * net.main / (net.noise_w + net.side * (net.gain @ power_w - signal))
        mbps = net.mbps[np.searchsorted(net.threshold, sinr)]
        price = net.busy_w[r] + net.slope[r] * power_w[r] + LEAST_PRICE
        graph.add_weighted_edges_from((radio, s, price / mbps[s]) for s in np.flatnonzero(mbps))
    return graph


@pytest.mark.parametrize("awake_share", [0.05, 0.3, 0.9])
def test_the_fluid_backhaul_has_the_shortest_paths_that_networkx_finds(env, awake_share):
    network, rng = env.briefing.network, np.random.default_rng(0)
    fluid, found, expected = true_fluid(env.briefing, network), [], []
    for _ in range(20):
        power_w = rng.choice(network.levels_w[0, 1:], 84) * (rng.random(84) < awake_share)
        cost_of_change(fluid, power_w, np.inf)
        graph = backhaul_graph(network, power_w)
        distance = nx.single_source_dijkstra_path_length(graph, "fibre")
        found += list(fluid.backhaul.distance)
        expected += [distance.get(s, np.inf) for s in range(28)]
    # The model rounds an SINR down by up to 0.03 dB, which now and then loses a rate.
    assert np.isclose(found, expected).mean() > 0.9
    assert np.isclose(found, expected, rtol=0.35).mean() > 0.99
    assert (np.array(found) >= np.array(expected) * (1 - 1e-6)).all()


def test_sampled_saves_most_of_the_energy_and_only_the_oracles_do_better(env):
    all_on, last_hour, sampled, again = (
        cost_wh(env, lambda env, name=name: controller(name, env))
        for name in ("all-on", "last-hour", "sampled", "sampled")
    )
    assert sampled == again < min(0.35 * all_on, 0.6 * last_hour)
    assert cost_wh(env, lambda env: oracle_agent(env.unwrapped, 0)) < 0.9 * sampled
    assert cost_wh(env, lambda env: crowd_oracle_agent(env.unwrapped, 0)) < 1.1 * sampled


def test_schedules_save_most_of_the_energy_and_a_timetable_more_than_one_plan(env):
    all_on = cost_wh(env, lambda env: controller("all-on", env))
    fixed, timetable = (
        cost_wh(env, lambda env, name=name: controller(name, env, iterations=200)) / all_on
        for name in ("fixed", "timetable")
    )
    assert timetable < 0.36 and timetable < fixed < 0.425


def test_the_timetable_repairs_the_loss_of_its_busiest_radio(env):
    now = codec_of(env.unwrapped).situation(env.reset(seed=0, options={"hour": 12})[0])
    whole = replace(now, working=np.ones(84, bool), backhaul_db=env.briefing.network.gain_db)
    decide, hour = (
        make_controller("timetable", env.briefing, iterations=200),
        env.peek_at_coming_hour(),
    )

    def unserved(power_w):
        return iabgym.score(hour, routed(hour, power_w)).unserved_ues

    planned_w, others = decide(whole), np.arange(84)
    lost = max(np.flatnonzero(planned_w), key=lambda r: unserved(planned_w * (others != r)))
    repaired_w = decide(
        replace(whole, working=others != lost, power_w=planned_w * (others != lost))
    )
    assert unserved(repaired_w * (others != lost)) < unserved(planned_w * (others != lost)) / 2


def test_a_search_without_time_keeps_a_good_plan(env):
    now = codec_of(env.unwrapped).situation(env.reset(seed=0, options={"hour": 12})[0])
    good_w = make_controller("sampled", env.briefing)(now)
    hurried_w = make_controller("sampled", env.briefing, time_limit=1e-6)(
        replace(now, power_w=good_w)
    )
    assert (hurried_w != good_w).sum() <= 6


def test_a_large_twin_has_the_crowds_of_its_city(env):
    twin = gymnasium.make(AHEAD, briefing=env.briefing)
    twin.reset(seed=0)
    population = twin_of(env.briefing).population
    assert (population.crowds, population.crowd_share) == pytest.approx((8, 0.8), rel=0.2)


def test_what_does_not_scale_says_so_before_it_starts(env, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "iabgym.baselines.ahead.controllers.shortlist.joint_forecast_of", lambda briefing: 1 / 0
    )
    with (
        pytest.warns(iabgym.InputWarning, match="28 sites.*use `sampled`"),
        pytest.raises(ZeroDivisionError),
    ):
        make_controller("shortlist", env.briefing)
    iabgym.write_briefing(env.briefing, path := tmp_path / "b.npz")
    with pytest.warns(iabgym.InputWarning, match="use `generalist-twin`"):
        load_training("ahead-twin", {"briefing": path})
