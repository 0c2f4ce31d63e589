"""`fast` on networks of more than one window."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from support import OBJECTIVES

import iabgym
from iabgym.baselines import solve
from iabgym.baselines.search import annealing, windows
from iabgym.baselines.search.choosing import Chooser
from iabgym.baselines.search.field import new_stand, time_at, whole_field
from iabgym.coverage import rates_at
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.plan import to_arrays
from iabgym.scenarios import generate


@pytest.fixture(scope="module")
def city():
    settings = {
        "area_km2": 0.3,
        "sites": {"count": 42, "donors": 5},
        "ues": {"spots_per_km2": 3000},
    }
    return generate(settings, 9, 1_000_000, city_seed=1_000_000)


@numba.njit
def times_at(rules, sinr):
    return np.array([time_at(rules, one) for one in sinr])


def test_the_table_of_rates_is_exact_at_every_threshold(city):
    close = [iabgym.Rate(sinr_db=n / 100, mbps=n + 1) for n in range(9)]
    for instance in (city, replace(city, rates=close)):
        edge = instance.arrays.threshold
        sinr = np.r_[0, edge, np.nextafter(edge, 0), np.geomspace(1e-9, 1e9, 999), np.inf]
        rate = 1 / times_at(whole_field(instance, True)[0].rules, sinr)
        assert rate == pytest.approx(rates_at(instance.arrays, sinr))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_what_the_search_keeps_track_of_is_what_the_model_gives(city, objective):
    field, load = whole_field(city, objective == "energy")
    stand, trial = (new_stand(len(load), len(city.radios)) for _ in range(2))
    fine, chooser = np.full(len(load), 2.0), Chooser(field, np.random.default_rng(0))
    stand.load[:], stand.level[:] = load, 6
    stand.parent[:] = to_arrays(city, solve(city, "all-on", objective).plan)[1]
    windows.settle(field, stand, fine, True)
    for seed in range(12):
        window = windows.cut(field, stand, fine, chooser.next_round(stand)[0])
        assert len(window.radios) < len(city.radios)
        annealing.anneal(window.field, window.stand, window.fine, False, seed, 300)
        windows.paste(field, stand, fine, window, trial, False)
        out = evaluate_plan(
            city.arrays._replace(demand=load), stand.power_w.copy(), stand.parent.astype(int)
        )
        assert stand.airtime == pytest.approx(out.airtime, abs=1e-9)
    assert (stand.level < 6).any()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_threads_do_not_change_the_plan(city, objective, monkeypatch):
    monkeypatch.setattr("iabgym.baselines.search.choosing._WINDOWS_FOR_PAIRS", 1)
    monkeypatch.setattr("iabgym.baselines.search.choosing._SITES_PER_PAIR", 30)
    one, *others = (solve(city, "fast", objective, iterations=12_000, threads=n) for n in (1, 2, 5))
    assert all(other.plan == one.plan for other in others)
    all_on = solve(city, "all-on", objective).value
    assert one.value < all_on / 4 if objective == "energy" else one.value > 1.1 * all_on


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_milp_has_a_bound_however_little_time_it_gets(city, objective):
    best = solve(city, "fast", objective, iterations=20_000).value
    for seconds in (0.001, 1):
        bound = solve(city, "milp", objective, seconds).bound
        assert 0 < bound <= best if objective == "energy" else best <= bound < 2 * best
