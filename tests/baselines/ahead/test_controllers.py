import itertools

import gymnasium
import numba
import numpy as np
import pytest
from support import TOWN

import iabgym
from iabgym.agents import controller
from iabgym.baselines import make_controller, register_controller
from iabgym.baselines.ahead.controllers import schedules
from iabgym.baselines.ahead.costs.annealing import Budget, anneal
from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour, new_hours
from iabgym.baselines.ahead.costs.routed_model import likely_hours
from iabgym.baselines.ahead.forecasts.hidden_markov import fit_crowds
from iabgym.baselines.ahead.forecasts.joint import joint_forecast_of
from iabgym.envs.subenv import codec_of
from iabgym.scenarios import generate


def hours_of(instances):
    sites = len(instances[0].sites)
    nets = [instance.arrays for instance in instances]
    own = {key: getattr(nets[0], key)[:sites] for key in ("gain", "main", "side", "demand")}
    snr = np.vstack([net.gain[sites:] / net.noise_w for net in nets])
    demand = np.concatenate([net.demand[sites:] for net in nets])
    ues = np.array([len(instance.ues) for instance in instances])
    briefing = iabgym.Briefing(instances[0], (), 0, instances[0].ues[0].side_dbi)
    return new_hours(briefing, nets[0]._replace(**own), snr, demand, ues, 32)


@pytest.mark.parametrize("scenario", ["centre-fr1-crowds", "centre-fr1-nr"])
def test_the_searchs_costs_are_those_of_score(scenario):
    instances = [generate(scenario, hour) for hour in range(0, 48, 3)]
    rng, levels_w = np.random.default_rng(0), instances[0].levels_w
    power_w = levels_w[0, rng.integers(7, size=(12, 21)) * (rng.random((12, 21)) < 0.5)]
    cost_wh, _ = costs_by_hour(hours_of(instances), power_w)
    true_wh = np.zeros_like(cost_wh)
    for (p, watts), (h, instance) in itertools.product(enumerate(power_w), enumerate(instances)):
        plan = iabgym.route(instance, dict(zip(instance.radio_index, watts, strict=True)))
        result = iabgym.score(instance, plan)
        idle_w = instance.radios[0].idle_w - instance.radios[0].sleep_w
        true_wh[p, h] = (
            result.awake_power_w - idle_w * result.active_radios + 50 * result.unserved_ues
        )
    assert np.mean(np.isclose(cost_wh, true_wh, rtol=0.01)) > 0.97  # SINRs are rounded by 0.03 dB
    assert cost_wh.mean() == pytest.approx(true_wh.mean(), rel=0.005)


def test_the_search_finds_what_enumeration_does():
    scenario = TOWN | {"sites": {"count": 2}, "radios": {"power_steps_db": [-9, 0]}}
    instances = [generate(scenario, hour) for hour in range(6, 30)]
    hours, levels_w = hours_of(instances), instances[0].levels_w
    plans = np.array(list(itertools.product(range(3), repeat=6)))
    cost_wh = costs_by_hour(hours, levels_w[0, plans])[0].mean(axis=1) + 17 * (plans > 0).sum(
        axis=1
    )
    _, found_wh = anneal(hours, levels_w, np.full(6, 17.0), np.zeros(6, int), 0, Budget(moves=600))
    assert found_wh == pytest.approx(cost_wh.min())


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_fit_recovers_the_crowds_that_made_the_counts(number):
    rng, place, counts = np.random.default_rng(number), np.zeros(number, int), []
    for _ in range(400):
        place = np.where(rng.random(number) < 0.25, rng.integers(12, size=number), place)
        in_crowd = 3 * rng.choice(place, 60) + rng.integers(3, size=60)
        cluster = np.where(rng.random(60) < 0.8, in_crowd, rng.integers(50, size=60))
        counts.append(np.bincount(cluster, minlength=50))
    crowds = fit_crowds(np.array(counts, float)).crowds
    assert crowds.states.shape[1] == number
    assert crowds.stay == pytest.approx(0.75, abs=0.06)
    assert (crowds.sources @ crowds.clusters)[:, 36:].sum(axis=1).mean() == pytest.approx(
        0.2 * 14 / 50, abs=0.01
    )
    assert crowds.transition.sum(axis=1) == pytest.approx(1)


def test_a_timetable_wakes_a_radio_only_where_that_pays():
    cost_wh = np.array([[5.0, 8], [5, 8], [20, 8], [5, 8], [20, 8], [5, 8]])
    change_wh = np.array([[0, 4.0], [0, 0]])
    assert schedules._cheapest_round(cost_wh, change_wh).tolist() == [0, 0, 1, 1, 1, 0]


def test_more_knowledge_costs_less():
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario=TOWN, city=1_000_000, weeks="validation")

    def week_wh(name, **options):
        act, (observation, _), total = controller(name, env, **options), env.reset(seed=0), 0
        for _ in range(168):
            observation, _, _, _, info = env.step(act(observation))
            total += info["cost_wh"]
        return total

    fixed, timetable = (week_wh(name, iterations=400) for name in ("fixed", "timetable"))
    assert week_wh("sampled", iterations=200) < timetable < fixed < week_wh("all-on")


def test_a_users_controller_needs_no_env_and_is_checked():
    briefing = gymnasium.make("iabgym/EnergyAhead-v0", scenario=TOWN).unwrapped.briefing
    network = briefing.network
    now = iabgym.Situation(
        5, 3, np.zeros(12), briefing.history[:1], network.gain_db, np.ones(12, bool)
    )
    register_controller("steady", lambda briefing, watts=1.0: lambda situation: [watts] * 12)
    assert make_controller("steady", briefing, watts=2)(now).tolist() == [2] * 12
    assert make_controller("sampled", briefing, iterations=50)(now).any()
    with pytest.raises(iabgym.InputError, match="expected watts from 0 to max_w"):
        make_controller("steady", briefing, watts=99)(now)
    with pytest.raises(iabgym.InputError, match="did you mean 'watts'"):
        make_controller("steady", briefing, wats=1)
    with pytest.raises(iabgym.InputError, match="did you mean 'sampled'"):
        make_controller("sample", briefing)


@pytest.mark.parametrize("ues", [0, 1, 5])
def test_quiet_hours_need_no_code_that_warm_up_has_not_compiled(ues):
    env = gymnasium.make("iabgym/EnergyAhead-v0", history_weeks=1).unwrapped
    observation, _ = env.reset(seed=0)
    belief, rng = joint_forecast_of(env.briefing).usual, np.random.default_rng(0)
    planned, live = (
        numba.typeof(likely_hours(env.briefing, belief, np.full(3, ues), rng, situation))
        for situation in (None, codec_of(env).situation(observation))
    )
    assert planned == live
