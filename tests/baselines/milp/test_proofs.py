"""Claims of optimality and infeasibility, on instances at the edges of what is valid."""

import shutil
import subprocess
from types import SimpleNamespace

import odd
import pyomo.environ as pyo
import pytest
from support import DATA, OBJECTIVES, enumerate_best, line, random_instance

import iabgym
from iabgym.baselines import SOLVERS, solve
from iabgym.baselines.milp import backend, highs, outside
from iabgym.plumbing.clock import now


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_exact_solvers_agree_with_enumeration_on_odd_instances(first):
    # In seed 502 the optimum is 0 W, and rounding must not lift a bound above it.
    checks = {seed: odd.check(seed) for seed in [*range(first, first + 20), 502]}
    assert {seed: faults for seed, (faults, _) in checks.items() if faults} == {}
    assert {depth for _, hops in checks.values() for depth in hops.values()} >= {2, 3}


@pytest.mark.parametrize("seed", [95, 643])
@pytest.mark.parametrize("rules_off", [backend._AGGREGATOR, 0], ids=["as shipped", "all rules"])
def test_chains_that_the_presolve_of_highs_called_infeasible(seed, rules_off, monkeypatch):
    # With all rules on, it is the second solve without presolve that saves the answer.
    monkeypatch.setitem(backend._OPTIONS, "presolve_rule_off", rules_off)
    assert odd.check(seed)[0] == []


def test_a_start_is_not_called_optimal_where_presolve_wrongly_finds_no_solution(monkeypatch):
    jobs, stream = [], highs.stream

    def answers(job, kind, start=None, **options):
        job = job | {"start": start, "hints": {}, "options": job["options"] | options}
        return [content for said, content in stream(job, now() + 30) if said == kind]

    monkeypatch.setattr(odd, "_to_its_end", lambda job, end: jobs.append(job) or stream(job, end))
    odd.check(95)
    optima = []
    for job in jobs:
        model = job["model"]
        maximising = job | {"model": (*model[:6], -model[6], *model[7:])}
        for worst in answers(maximising, "values", presolve="off")[-1:]:
            optima.append(answers(job, "bound", presolve="off")[-1])
            bounds = answers(job, "bound", worst.tolist(), presolve_rule_off=0)
            assert max(bounds) == pytest.approx(optima[-1], rel=1e-4)
    assert pytest.approx(71.895, abs=1e-3) in optima


@pytest.mark.parametrize(
    ("name", "solver", "arguments", "right"),
    [
        ("seed-206", "milp-direct", {}, 96.78434),
        ("seed-358", "milp-direct", {"objective": "throughput"}, 5.15),
        ("seed-280", "milp-direct", {"objective": "throughput"}, 22041.072),
        ("seed-55-mbps-x1e+06", "selective-reduction", {"k": 6}, 60.8566),
        ("small-cost-1002", "selective-reduction", {"k": 6}, 3.56496e-07),
        ("seed-283", "milp-direct", {}, 0),
        ("seed-70", "milp", {}, 0),
        ("seed-210", "milp", {}, None),
    ],
)
@pytest.mark.filterwarnings("error::iabgym.InputWarning")
def test_instances_that_once_had_false_proofs(name, solver, arguments, right):
    instance = iabgym.read_instance(DATA / f"odd/{name}.json")
    result = solve(instance, solver, time_limit=30, **arguments)
    assert result.status == ("infeasible" if right is None else "optimal")
    assert result.value == (right and pytest.approx(right, rel=1e-4))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_does_not_keep_a_radio_awake_for_nobody(solver):
    instance = iabgym.read_instance(DATA / "odd/empty.json")
    result = solve(instance, solver, start=iabgym.read_plan(DATA / "odd/empty-start.json"))
    assert (result.status, result.value, result.bound) == ("optimal", 0, 0)


def test_a_margin_that_cannot_be_kept_does_not_lose_the_start():
    instance = iabgym.read_instance(DATA / "odd/margin.json")
    start = iabgym.read_plan(DATA / "odd/margin-start.json")
    with pytest.warns(iabgym.InputWarning, match="a margin of 3 dB for all but"):
        result = solve(instance, "fast", start=start, margin_db=3, iterations=5_000)
    assert result.value <= iabgym.score(instance, start).value("energy")


def test_continuous_power_reaches_above_the_top_step():
    instance = iabgym.read_instance(DATA / "odd/continuous-top-step.json")
    assert solve(instance, "milp-direct").status == "infeasible"
    result = solve(instance, "milp-direct", continuous=True)
    assert result.status == "optimal" and 17 < result.value <= 17.13 * 1.0001


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_local_search_stays_on_steps_that_end_below_full_power(objective):
    instance = line(power_steps_db=[-13, -3])
    plan = solve(instance, "local-search", objective, start=iabgym.Plan({"d": 0.5})).plan
    assert set(plan.power_w.values()) <= set(instance.levels_w.flat) and len(plan.power_w) == 2


def test_an_option_that_highs_lacks_is_no_fault(tiny, monkeypatch):
    monkeypatch.setitem(backend._QUICKER, "not_in_this_version", False)
    assert solve(tiny, "milp", "throughput").status == "optimal"


def test_a_failure_of_highs_is_named_and_the_plan_is_kept(tiny, monkeypatch):
    monkeypatch.setitem(backend._OPTIONS, "threads", "many")
    with pytest.warns(iabgym.InputWarning, match="HiGHS refuses the option threads"):
        assert solve(tiny, "milp", "throughput").status == "feasible"


@pytest.mark.parametrize(("name", "program"), [("cbc", "cbc"), ("glpk", "glpsol")])
@pytest.mark.parametrize("solver", ["milp", "milp-direct"])
def test_installed_programs_prove_the_same(name, program, solver):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    instance = random_instance(3)
    for objective in OBJECTIVES:
        result = solve(instance, solver, objective, backend=name)
        assert result.status == "optimal"
        assert result.value == pytest.approx(enumerate_best(instance)[objective], rel=1e-4)


@pytest.fixture
def program(monkeypatch):
    """A solver of Pyomo's older interface, whose `solve` the test supplies."""
    stand_in = SimpleNamespace(available=lambda: True, options={})
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: stand_in)
    return stand_in


@pytest.mark.parametrize(("takes_s", "status"), [(0, "infeasible"), (30, "not_found")])
def test_infeasible_at_the_time_limit_is_no_proof(program, monkeypatch, takes_s, status):
    clock = [0]

    def says_infeasible(model, **arguments):
        clock[0] += takes_s
        ended = SimpleNamespace(termination_condition=pyo.TerminationCondition.infeasible)
        return SimpleNamespace(solver=ended, solution=[])

    program.solve = says_infeasible
    monkeypatch.setattr(outside, "now", lambda: clock[0])
    assert solve(line(), "milp-direct", time_limit=30, backend="cbc").status == status


def test_a_program_that_overruns_loses_no_plan(program, tiny):
    def overruns(model, **arguments):
        raise subprocess.TimeoutExpired("glpsol", 1)

    program.solve = overruns
    assert solve(tiny, "milp", "throughput", 30, backend="glpk").status == "feasible"


def test_cplex_is_given_the_limit_and_its_licence_error_is_bad_input(program):
    def refuses(model, **arguments):
        raise RuntimeError("CPLEX Error  1016: Community Edition.\nProblem size limits exceeded.")

    program.solve = refuses
    with pytest.raises(iabgym.InputError, match=r"'cplex_direct' failed: CPLEX Error 1016: Comm"):
        solve(line(), "milp-direct", time_limit=30, backend="cplex_direct")
    assert program.options["timelimit"] == 30
