"""What solvers return where a plan is hard to find, none serves every UE, or time runs out."""

from dataclasses import replace

import pytest
from support import DATA, OBJECTIVES, duplex_instance, enumerate_best, line, random_instance

import iabgym
from iabgym.baselines import SOLVERS, solve
from iabgym.baselines.run import rank
from iabgym.baselines.search import selection
from iabgym.scenarios import generate


def with_demands(instance, change):
    ues = [ue.model_copy(update={"demand_mbps": change(ue.demand_mbps)}) for ue in instance.ues]
    return replace(instance, ues=ues)


def test_fast_builds_a_start_on_a_small_network_that_all_on_disconnects():
    instance = iabgym.read_instance(DATA / "line10.json")
    assert solve(instance, "all-on", "throughput").score.disconnected_ues == 6
    assert solve(instance, "fast", "throughput", iterations=5_000).value >= 22.877


def test_an_overloaded_hour_serves_the_most_and_its_factor_is_just_enough():
    instance = iabgym.read_instance(DATA / "overload.json")
    result = solve(instance, "fast")
    assert result.status == "not_found" and len(instance.ues) - result.score.unserved_ues >= 63
    factor, radios, plan = result.overload
    assert 1 < factor < 1.6 and radios[0].startswith("s0")  # the donor is the bottleneck
    assert iabgym.score(with_demands(instance, lambda d: d / factor), plan).unserved_ues == 0
    assert iabgym.score(with_demands(instance, lambda d: 1.001 * d / factor), plan).unserved_ues


@pytest.mark.parametrize("whole_sites", [16, 0], ids=["whole", "in neighbourhoods"])
def test_fast_serves_as_many_as_enumeration(whole_sites, monkeypatch):
    monkeypatch.setattr(selection, "_WHOLE_SITES", whole_sites)
    monkeypatch.setattr(selection, "_ENERGY_SITES", 2)
    overloaded = 0
    for seed in range(12):
        instance = with_demands(random_instance(seed, 3, 3, 4), lambda d: 2 * d)
        result = solve(instance, "fast", iterations=4_000)
        assert 4 - result.score.unserved_ues == enumerate_best(instance)["served"], seed
        overloaded += result.overload is not None
    assert overloaded >= 6


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_says_what_is_full(solver):
    # The donor's radio sends 90 + 60 Mbps over links of 100 Mbps, and the relay's sends 60.
    options = {"iterations": 1_000} if solver == "fast" else {}
    overload = solve(line((90, 60)), solver, **options).overload
    assert (overload.factor, overload.radios) == (pytest.approx(1.5), ("d",))


def test_nothing_is_called_full_if_airtime_is_not_the_cause():
    cut = line(gain_db=line().gain_db - [0, 0, 0, 50])
    for instance, objective in (
        (line(), "energy"),
        (cut, "energy"),
        (line((90, 60)), "throughput"),
    ):
        assert solve(instance, "fast", objective, iterations=1_000).overload is None


def test_the_command_says_what_is_full(cli, tmp_path):
    iabgym.write_instance(line((90, 60)), tmp_path / "line.json")
    code, out, _ = cli("solve", tmp_path / "line.json", "--option", "iterations=1000")
    assert code == 1 and "connects 2 of 2 UEs" in out
    assert "full radios (occupancy): d (1.5)" in out and "fell by a factor of 1.500" in out


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seconds", [1e-6, 0.05])
def test_selective_reduction_cut_short_is_no_worse_than_all_on(objective, seconds):
    instance = generate("centre-fr1-nr", 19)
    result = solve(instance, "selective-reduction", objective, seconds)
    assert result.status == "feasible"
    assert rank(result.score, objective) <= rank(
        solve(instance, "all-on", objective).score, objective
    )


def test_an_empty_plan_at_the_time_limit_comes_with_a_warning_that_names_it():
    with pytest.warns(iabgym.InputWarning, match=r"no plan within the time limit of 0\.001 s"):
        assert solve(generate("centre-fr1-nr", 19), "milp-direct", time_limit=1e-3).value is None


def test_the_default_policy_is_never_below_all_on():
    instance = duplex_instance(3)
    assert solve(instance, "policy", "throughput", mode="network").value < 40
    assert solve(instance, "all-on", "throughput").value == pytest.approx(40)
    assert solve(instance, "policy", "throughput", samples=4).value >= 40 - 1e-9


def test_nor_is_it_on_a_ray_traced_city(shared):
    instance = iabgym.read_instance(shared / "benchmark/hard/munich-79ue.json")
    assert solve(instance, "policy", "throughput").value >= 18.402  # what all-on reaches
