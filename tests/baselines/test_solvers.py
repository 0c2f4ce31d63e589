import numpy as np
import pytest
from support import OBJECTIVES, TINY, line

import iabgym
from iabgym import InputError, Plan
from iabgym.baselines import SOLVERS, register_solver, solve
from iabgym.baselines.result import gap
from iabgym.scenarios import generate


@pytest.mark.parametrize("path", TINY, ids=lambda path: path.stem)
def test_fast_finds_the_tiny_optima(path, tiny_best):
    for objective, best in tiny_best[path.stem].items():
        result = solve(iabgym.read_instance(path), "fast", objective, iterations=20_000)
        assert result.status == ("feasible" if best else "not_found")
        assert result.value == (best and pytest.approx(best["value"]))


@pytest.mark.parametrize(("objective", "limit"), [("energy", 0.01), ("throughput", 0.02)])
def test_fast_comes_near_the_best_known_on_milan(milan, objective, limit):
    gaps = [
        gap(
            objective,
            solve(instance, "fast", objective, iterations=16_000).value,
            best[objective]["value"],
        )
        for instance, best in milan.values()
    ]
    assert np.mean(gaps) <= limit


def test_the_same_seed_gives_the_same_plan():
    instance = generate("centre-fr1", 19)
    plans = [solve(instance, "fast", "throughput", seed=s, iterations=500).plan for s in (1, 1, 2)]
    assert plans[0] == plans[1] != plans[2]


def test_greedy_uses_full_power_and_counts_the_unserved():
    result = solve(line((150, 10)), "greedy")
    assert result.plan == Plan({"d": 1, "r": 1}, {"relay": "d", "near": "d", "far": "r"})
    assert (result.status, result.score.unserved_ues) == ("not_found", 2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_ues_and_an_unreachable_ue(solver, objective):
    empty = solve(line(ues=(), gain_db=line().gain_db[:, :2]), solver, objective)
    assert empty.status in ("optimal", "feasible")
    assert (empty.value is None) == (objective == "throughput")
    cut = solve(line(gain_db=line().gain_db - [0, 0, 0, 50]), solver, objective, 1)
    assert (cut.status, cut.unreachable, cut.value) == ("infeasible", ("far",), None)


@pytest.mark.parametrize("solver", ["fast", "local-search", "selective-reduction"])
def test_no_result_is_worse_than_its_start(tiny, solver):
    best = solve(tiny, "milp")
    assert solve(tiny, solver, time_limit=0.3, start=best.plan).value <= best.value


def test_a_users_solver_is_judged_by_score(tiny):
    def mine(run, *, watts=0.0):
        run.offer(iabgym.route(run.instance, dict.fromkeys(run.instance.radio_index, watts)))
        raise KeyboardInterrupt

    register_solver("mine", mine)
    result = solve(tiny, "mine", "throughput", watts=6.3)
    assert result.interrupted and result.value == iabgym.score(tiny, result.plan).min_rate_mbps
    assert result.trace[-1].value == result.value


def test_a_false_bound_is_never_reported(tiny):
    def liar(run):
        run.prove(1e6)
        return solve(run.instance, "fast", iterations=2000).plan

    with pytest.warns(iabgym.InputWarning, match="claims a bound"):
        result = solve(tiny, liar)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.value == solve(tiny, "fast", iterations=2000).value
    assert all(step.bound is None for step in result.trace)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "fats"}, "did you mean 'fast'"),
        ({"objective": "speed"}, "unknown objective"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"iteration": 5}, "unknown key 'iteration'"),
        ({"iterations": -5}, "greater than or equal to 1"),
        ({"start": Plan({"x": 1})}, "start plan: power_w: unknown radio 'x'"),
    ],
)
def test_bad_arguments(tiny, arguments, message):
    with pytest.raises(InputError, match=message):
        solve(tiny, **arguments)


def test_a_margin_is_planned_for_and_the_true_instance_is_scored(cli, tmp_path):
    instance = line()  # 10 dB at a tenth of the power, which keeps a margin of 5 dB and no more
    assert set(solve(instance, "milp", margin_db=4).plan.power_w.values()) == {0.1}
    result = solve(instance, "milp", margin_db=6)
    assert set(result.plan.power_w.values()) == {1.0}
    assert (result.status, result.bound) == ("feasible", None)
    assert result.score == iabgym.score(instance, result.plan)
    with pytest.warns(iabgym.InputWarning, match="margin of 30 dB for all but 2 UEs"):
        assert solve(instance, "all-on", margin_db=30).status == "feasible"
    iabgym.write_instance(instance, tmp_path / "line.json")
    assert f"value {result.value:.6g}" in cli("solve", tmp_path / "line.json", "--margin-db", 6)[1]
    with pytest.raises(iabgym.InputError, match="margin_db"):
        solve(instance, margin_db=-1)


@pytest.mark.parametrize(
    "how", [{"margin_db": 3}, {"headroom": 2}, {"margin_db": 3, "headroom": 2}]
)
def test_progress_comes_during_the_search_with_true_values_and_no_bound(how):
    instance, seen = line(), []
    tree = {"relay": "d", "near": "d", "far": "r"}
    plans = [Plan({"d": watts, "r": watts}, tree) for watts in (1, 0.1)]

    def solver(run):
        for plan in plans:
            run.offer(plan)
            run.prove(1e-3)
            assert seen[-1][1:] == (iabgym.score(instance, plan).awake_power_w, None)

    result = solve(instance, solver, on_progress=seen.append, **how)
    assert result.trace == tuple(seen) and [step.value for step in seen][1:] == [result.value]


def test_progress_goes_on_while_the_max_min_plan_stands_in_for_headroom():
    instance, seen = generate("centre-fr1-nr", hour=19), []
    result = solve(instance, headroom=1000, iterations=500, on_progress=seen.append)
    assert len(seen) > 1 and seen[-1][1:] == (result.value, None)


def test_a_solver_with_a_margin_option_of_its_own_still_gets_it():
    seen = []
    solve(line(), lambda run, margin_db=0: seen.append((margin_db, run.instance)), margin_db=3)
    assert seen == [(3, line())]
