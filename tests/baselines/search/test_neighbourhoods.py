"""`fast` on networks of more than one neighbourhood."""

import numpy as np
import pytest
from support import OBJECTIVES, with_nr_fields

from iabgym.baselines import solve
from iabgym.baselines.search import annealing, neighbourhoods
from iabgym.baselines.search.selection import Selector
from iabgym.baselines.search.subproblem import new_solution, whole_problem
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


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_what_the_search_keeps_track_of_is_what_the_model_gives(city, objective):
    city = with_nr_fields(city, np.random.default_rng(0))
    problem, load = whole_problem(city, objective == "energy")
    solution, trial = (new_solution(len(load), np.ones(len(city.radios))) for _ in range(2))
    penalty, selector = np.full(len(load), 2.0), Selector(problem, np.random.default_rng(0))
    solution.load[:], solution.level[:] = load, 6
    solution.parent[:] = to_arrays(city, solve(city, "all-on", objective).plan)[1]
    neighbourhoods.rebuild(problem, solution, penalty, True)
    for seed in range(12):
        part = neighbourhoods.cut(problem, solution, penalty, selector.next_round(solution)[0])
        assert len(part.radios) < len(city.radios)
        annealing.anneal(part.problem, part.solution, part.penalty, False, seed, 300)
        neighbourhoods.paste(problem, solution, penalty, part, trial, False)
        net, power_w = city.arrays._replace(demand=load), solution.power_w.copy()
        out = evaluate_plan(net, power_w, solution.parent.astype(int))
        assert solution.airtime == pytest.approx(out.airtime, abs=1e-9)
        assert solution.occupancy == pytest.approx(out.occupancy, abs=1e-9)
    assert (solution.level < 6).any()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_threads_do_not_change_the_plan(city, objective, monkeypatch):
    monkeypatch.setattr("iabgym.baselines.search.selection._ROOM_FOR_PAIRS", 1)
    monkeypatch.setattr("iabgym.baselines.search.selection._SITES_PER_PAIR", 30)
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
