import itertools
from dataclasses import replace
from functools import cache

import gymnasium
import numpy as np
import pytest
from support import TOWN

import iabgym
from iabgym.agents import controller
from iabgym.agents.controlling import crowd_oracle_agent
from iabgym.baselines import make_controller
from iabgym.baselines.ahead.controllers.shortlist import repertoire_of
from iabgym.baselines.ahead.costs import routed_model
from iabgym.baselines.ahead.costs.annealing import Budget, anneal, plan_costs_wh
from iabgym.baselines.ahead.costs.hour_search import idle_wh
from iabgym.baselines.ahead.costs.routed_cost import costs_by_hour
from iabgym.baselines.ahead.costs.routed_model import likely_hours
from iabgym.baselines.ahead.forecasts.joint import joint_forecast_of
from iabgym.baselines.ahead.forecasts.outages import chance_of_working
from iabgym.envs.subenv import codec_of
from iabgym.reports import Reports

BUSY_HOUR = 12
QUICK = {"iterations": 300}


@cache
def town(**outages):
    settings = {"scenario": TOWN, "city": 1_000_000, "weeks": "validation", "history_weeks": 1}
    env = gymnasium.make("iabgym/EnergyAhead-v0", **settings, **outages).unwrapped
    env.reset(seed=0)
    return env


def some_hours(briefing, count=8):
    ues = np.full(count, round(briefing.weekly_ues[BUSY_HOUR]))
    return likely_hours(briefing, joint_forecast_of(briefing).usual, ues, np.random.default_rng(0))


def situation_of(briefing, out=(), last_w=None):
    radios = len(briefing.network.radios)
    working = ~np.isin(np.arange(radios), out)
    nobody = Reports(BUSY_HOUR - 1, np.zeros((radios, 0)), np.zeros(0), np.zeros(0, bool))
    return iabgym.Situation(
        BUSY_HOUR,
        round(briefing.weekly_ues[BUSY_HOUR]),
        np.zeros(radios) if last_w is None else last_w * working,
        (nobody,),
        np.where(working[:, None], briefing.network.gain_db, -np.inf),
        working,
    )


def cost_wh(briefing, hours, power_w):
    return costs_by_hour(hours, power_w[None])[0].mean() + (power_w > 0) @ idle_wh(briefing.network)


def test_the_chances_are_those_of_the_environments_outages():
    env = town(radio_outage=0.2, outage_hours=3)
    up = []
    for week in range(3):
        env.reset(seed=week)
        up += [env.step(np.zeros(12, int))[0] for _ in range(167)]
    up = np.array([codec_of(env).parts(observation)["radio_mask"] > 0 for observation in up])
    seen = [up[1:][up[:-1]].mean(), up[1:][~up[:-1]].mean()]
    assert chance_of_working(env.briefing, np.array([True, False])) == pytest.approx(seen, abs=0.03)
    assert chance_of_working(town().briefing, np.array([True, False])).tolist() == [1, 0]


def test_the_expected_cost_is_the_mean_over_all_sets_of_outages():
    briefing = town().briefing
    hours, levels_w = some_hours(briefing), briefing.network.levels_w
    level = np.array([6, 6, 4, 6, 0, 0, 0, 5, 0, 0, 0, 0])
    power_w, asked = levels_w[0, level], np.flatnonzero(level)
    works = np.full(12, 0.995)
    works[asked[0]] = 0.01  # it is out, and may return
    exact_wh = 0
    for up in itertools.product([False, True], repeat=len(asked)):
        live_w = power_w.copy()
        live_w[asked] *= up
        chance = np.where(up, works[asked], 1 - works[asked]).prod()
        exact_wh += chance * cost_wh(briefing, hours, live_w)
    base_wh = cost_wh(briefing, hours, power_w * (works > 0.5))
    [found_wh] = plan_costs_wh(
        hours._replace(works=works), levels_w, idle_wh(briefing.network), [level]
    )
    assert abs(exact_wh - base_wh) > 1
    assert found_wh - base_wh == pytest.approx(exact_wh - base_wh, rel=0.05)


def test_a_backhaul_link_that_may_be_cut_adds_its_risk():
    briefing = town().briefing
    hours, levels_w = some_hours(briefing), briefing.network.levels_w
    power_w = levels_w[:, -1].copy()
    base_wh, feeds, risk_wh = cost_wh(briefing, hours, power_w), hours.feed.copy(), 0
    for site in np.flatnonzero(feeds >= 0):
        gain = hours.net.gain.copy()
        gain[site, feeds[site]] = 0
        cut = hours._replace(net=hours.net._replace(gain=gain))
        risk_wh += 0.01 * (cost_wh(briefing, cut, power_w) - base_wh)
    [found_wh] = plan_costs_wh(
        hours._replace(link_failure=0.01), levels_w, idle_wh(briefing.network), [np.full(12, 6)]
    )
    assert risk_wh > 0
    assert found_wh - base_wh == pytest.approx(risk_wh)


@pytest.mark.parametrize("name", ["fixed", "sampled"])
def test_a_controller_that_expects_failures_pays_a_premium_to_lose_less_by_them(name):
    def premium_and_loss_wh(briefing):
        options = QUICK | ({"follow_load": False} if name == "sampled" else {})
        power_w = make_controller(name, briefing, **options)(situation_of(briefing))
        hours = some_hours(town().briefing, 32)
        after_wh = [cost_wh(briefing, hours, power_w * (np.arange(12) != r)) for r in range(12)]
        idling_wh = (power_w > 0) @ idle_wh(briefing.network)
        return idling_wh, sum(after_wh) - 12 * cost_wh(briefing, hours, power_w)

    hedged = premium_and_loss_wh(town(radio_outage=0.3, outage_hours=1).briefing)
    plain = premium_and_loss_wh(town().briefing)
    assert hedged[0] > plain[0]
    assert hedged[1] < plain[1]


def test_the_crowd_oracle_may_ask_for_a_radio_that_is_out_but_likely_to_return():
    env = town(radio_outage=0.3, outage_hours=1)
    act, (observation, _) = crowd_oracle_agent(env, 0), env.reset(seed=0)
    asked_while_out = False
    for _ in range(6):
        action = act(observation)
        asked_while_out |= action[~codec_of(env).situation(observation).working].any()
        observation, *_ = env.step(action)
    assert asked_while_out


def assert_it_copes_with_losses(name, briefing, **options):
    """After the loss of any one or two radios, it is near to the best that a long search finds."""
    decide, hours = make_controller(name, briefing, **options), some_hours(briefing, 64)
    usual_w, network = decide(situation_of(briefing)), briefing.network
    used, regret = np.flatnonzero(usual_w), []
    for out in [*itertools.combinations(used, 1), *itertools.combinations(used[:3], 2)]:
        now = situation_of(briefing, out, usual_w)
        problem = hours._replace(works=1.0 * now.working), network.levels_w, idle_wh(network)
        best_wh = anneal(*problem, 6 * now.working, 0, Budget(moves=500, work_s=0.05))[1]
        plans_w = usual_w * now.working, decide(now) * now.working
        regret.append([cost_wh(briefing, hours, power_w) - best_wh for power_w in plans_w])
    unmoved_wh, reacting_wh = np.sum(regret, axis=0)
    assert reacting_wh < 0.25 * unmoved_wh


@pytest.mark.parametrize(
    "outages", [{}, pytest.param({"radio_outage": 0.03}, marks=pytest.mark.slow)]
)
def test_a_timetable_copes_with_losses_whether_or_not_it_expected_them(outages):
    assert_it_copes_with_losses("timetable", town(**outages).briefing, **QUICK)


@pytest.mark.slow
def test_a_single_loss_needs_no_search(monkeypatch):
    briefing = town(radio_outage=0.03).briefing
    decide = make_controller("timetable", briefing, **QUICK)
    usual_w = decide(situation_of(briefing))
    monkeypatch.delattr(routed_model, "search_hour")
    answers = [decide(situation_of(briefing, [r], usual_w)) for r in range(12)]
    changed = np.array([(power_w != usual_w).any() for power_w in answers])
    assert changed.any()
    assert not changed[usual_w == 0].any()


def test_a_timetable_replaces_a_backhaul_link_that_is_cut():
    briefing = town().briefing
    decide, now = make_controller("timetable", briefing, **QUICK), situation_of(briefing)
    usual_w, hours = decide(now), some_hours(briefing)
    costs_by_hour(hours, usual_w[None])
    site = hours.feed.argmax()
    assert hours.feed[site] >= 0
    backhaul_db = now.backhaul_db.copy()
    backhaul_db[:, site] = -np.inf
    power_w = decide(replace(now, backhaul_db=backhaul_db, power_w=usual_w))
    assert not power_w[briefing.network.arrays.site == site].any()


@pytest.fixture
def briefing(monkeypatch):
    monkeypatch.setattr("iabgym.baselines.ahead.controllers.shortlist.MOVES", QUICK["iterations"])
    return town(radio_outage=0.03).briefing


@pytest.mark.slow
def test_the_repertoire_copes_with_losses(briefing):
    assert_it_copes_with_losses("shortlist", briefing, follow_load=False)
    assert_it_copes_with_losses("policy", briefing)


@pytest.mark.slow
def test_no_plan_of_the_repertoire_looks_less_overloaded_under_more_load(briefing):
    repertoire = repertoire_of(briefing)
    for belief in np.eye(len(joint_forecast_of(briefing).usual)):
        overload_wh = [repertoire.estimate(belief, ues)[2] for ues in (2, 5, 10, 20, 40, 80)]
        assert np.diff(overload_wh, axis=0).min() > -1  # rounded SINRs leave a little noise


@pytest.mark.slow
def test_knowing_the_outage_rates_pays_in_the_environment():
    env = town(radio_outage=0.2, outage_hours=2, link_outage=0.01)

    def told_nothing(briefing, **options):
        unaware = replace(briefing, radio_outage=0.0, link_outage=0.0)
        return make_controller("timetable", unaware, **options)

    def total_wh(act):
        total = 0
        for week in range(2):
            observation, _ = env.reset(seed=week)
            for _ in range(168):
                observation, _, _, _, info = env.step(act(observation))
                total += info["cost_wh"]
        return total

    hedging = total_wh(controller("timetable", env, **QUICK))
    assert hedging < total_wh(controller(lambda briefing: told_nothing(briefing, **QUICK), env))
