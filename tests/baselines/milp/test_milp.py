import itertools
import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import highspy
import numpy as np
import pytest
from support import OBJECTIVES, TINY, enumerate_best, line, random_instance

import iabgym
from iabgym.baselines import route_exactly, solve, write_model
from iabgym.baselines.milp import scalable
from iabgym.baselines.milp.backend import Backend
from iabgym.baselines.milp.branch_and_bound import _split
from iabgym.baselines.milp.constraint_generation import ConstraintGeneration, to_value
from iabgym.baselines.milp.space import Space
from iabgym.baselines.reduction import best_links
from iabgym.scenarios import generate


def about(value):
    return None if value is None else pytest.approx(value, rel=1e-4)


def assert_proves(result, best):
    if best is None:
        assert (result.status, result.value, result.bound) == ("infeasible", None, None)
        return
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=1e-4)
    sign = 1 if result.objective == "energy" else -1
    for step in result.trace:
        assert step.bound is None or sign * step.bound <= sign * best + 1e-6 * best


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("path", TINY, ids=lambda path: path.stem)
@pytest.mark.parametrize("solver", ["milp", pytest.param("milp-direct", marks=pytest.mark.slow)])
def test_proves_the_tiny_benchmark(solver, path, objective, tiny_best):
    best = tiny_best[path.stem][objective]
    assert_proves(solve(iabgym.read_instance(path), solver, objective), best and best["value"])


@pytest.mark.parametrize("seed", range(24))
def test_solvers_agree_with_enumeration(seed, monkeypatch):
    instance = random_instance(seed)
    best = enumerate_best(instance)
    # With no annealing, the exact search has to find the optimum by itself.
    monkeypatch.setattr(scalable, "_SEARCH_SHARE", 0)
    for objective in OBJECTIVES:
        for solver in ("milp", "milp-direct"):
            assert_proves(solve(instance, solver, objective), best[objective])
        for solver in ("all-on", "greedy", "local-search", "selective-reduction"):
            value = solve(instance, solver, objective).value
            sign = 1 if objective == "energy" else -1
            assert value is None or sign * value >= sign * best[objective] - 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_pruned_search_is_exact_and_dropped_links_still_interfere(seed):
    instance = random_instance(seed)
    links = best_links(instance, 2)
    best = enumerate_best(instance, links=links)
    for objective in OBJECTIVES:
        search = ConstraintGeneration(
            instance, objective, Space.whole(instance).with_links(links), Backend()
        )
        search.run(np.inf)
        found = search.plan and to_value(instance, objective, search.cost)
        assert found == about(best[objective])
        result = solve(instance, "selective-reduction", objective, k=2, k_max=2)
        assert result.value == about(best[objective])


@pytest.mark.parametrize("seed", range(24, 40))
def test_reduction_finds_a_plan_whenever_one_exists(seed):
    instance = random_instance(seed)
    best = enumerate_best(instance)
    for objective in OBJECTIVES:
        result = solve(instance, "selective-reduction", objective, k=1, k_max=len(instance.radios))
        assert (result.value is None) == (best[objective] is None)


def test_a_pruned_graph_gives_no_bound(tiny):
    result = solve(tiny, "selective-reduction", k=3, k_max=4)
    assert (result.status, result.bound) == ("feasible", None)
    kept = best_links(tiny, 4)
    for receiver, radio in result.plan.parent.items():
        assert kept[tiny.receiver_index[receiver], tiny.radio_index[radio]]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_local_search_ends_where_no_single_radio_helps(objective):
    instance = random_instance(3)
    result = solve(instance, "local-search", objective)
    assert result.status == "feasible"
    again = solve(instance, "local-search", "energy", start=result.plan)
    power = [again.plan.power_w.get(radio.id, 0) for radio in instance.radios]
    neighbours = [
        [*power[:r], watts, *power[r + 1 :]]
        for r, levels in enumerate(instance.levels_w)
        for watts in levels
    ]
    assert again.value == pytest.approx(enumerate_best(instance, neighbours)["energy"], rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_exact_routing_agrees_with_enumeration(seed):
    instance = random_instance(seed, ues=4)
    power = [np.random.default_rng(seed).choice(levels[1:]) for levels in instance.levels_w]
    watts = dict(zip(instance.radio_index, power, strict=True))
    best = enumerate_best(instance, [power])
    for objective in OBJECTIVES:
        plan = route_exactly(instance, watts, objective)
        assert plan.power_w == watts
        assert iabgym.score(instance, plan).value(objective) == about(best[objective])


def test_continuous_power_by_hand():
    # 100 Mbps needs 15 dB, so 10^-0.5 W. 50 Mbps needs a tenth of that, for twice the airtime.
    result = solve(line(), "milp-direct", continuous=True)
    assert result.status == "optimal"
    assert result.value == pytest.approx(34 + 2 * 10**-1.5 * (0.4 + 0.2), rel=1e-4)
    polished = solve(line(), "all-on", continuous=True)
    assert list(polished.plan.power_w.values()) == pytest.approx([10**-0.5] * 2)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_continuous_optimum_is_no_worse_than_a_fine_grid(seed, objective):
    instance = random_instance(seed, sites=2, radios=3, ues=2)
    grid = [[0, *(r.max_w * 10 ** -np.linspace(0, 2, 7))] for r in instance.radios]
    best = enumerate_best(instance, list(itertools.product(*grid)))[objective]
    result = solve(instance, "milp-direct", objective, continuous=True)
    assert result.status in ("optimal", "infeasible")
    sign = 1 if objective == "energy" else -1
    assert best is None or sign * result.value <= sign * best + 1e-4 * best


def test_lowering_powers_keeps_rates_and_claims_no_bound(tiny):
    stepped, lowered = solve(tiny, "milp"), solve(tiny, "milp", continuous=True)
    assert lowered.value < stepped.value
    assert (lowered.status, lowered.bound) == ("feasible", None)
    for receiver, link in stepped.score.links.items():
        assert lowered.score.links[receiver].rate_mbps >= link.rate_mbps
    assert solve(tiny, "milp", start=lowered.plan).status == "optimal"


@pytest.mark.parametrize("solver", ["milp", "milp-direct"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_scip_proves_the_same(solver, objective):
    pytest.importorskip("pyscipopt")
    for seed in (0, 3):
        instance = random_instance(seed)
        result = solve(instance, solver, objective, backend="scip")
        assert_proves(result, enumerate_best(instance)[objective])


def test_an_unknown_backend_is_bad_input(tiny):
    with pytest.raises(iabgym.InputError, match="no installed solver called 'nope'"):
        solve(tiny, "milp", backend="nope")


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("formulation", ["milp", "milp-direct"])
def test_a_written_model_has_the_optimum(tmp_path, suffix, formulation):
    path = tmp_path / f"model.{suffix}"
    write_model(line(), path, formulation=formulation)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(enumerate_best(line())["energy"])


def test_a_loop_cannot_serve_ues_without_demand():
    base = random_instance(5)
    instance = replace(base, ues=[ue.model_copy(update={"demand_mbps": 0}) for ue in base.ues])
    search = ConstraintGeneration(instance, "energy", Space.whole(instance), Backend())
    search.run(np.inf)
    assert search.cost == pytest.approx(enumerate_best(instance)["energy"])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_bounds_on_milan_hold_against_the_best_known(milan, objective):
    for name, (instance, best) in milan.items():
        if "night" in name or name == "duomo-fr3-evening-mix":
            assert_proves(solve(instance, "milp", objective), best[objective]["value"])


def test_ctrl_c_keeps_the_best_plan(tmp_path):
    iabgym.write_instance(generate("station-fr1", 35), tmp_path / "peak.json")
    script = (
        "import iabgym, iabgym.baselines as b\n"
        "def seen(step):\n"
        "    if step.value: print(flush=True)\n"
        "instance = iabgym.read_instance('peak.json')\n"
        "result = b.solve(instance, 'selective-reduction', 'throughput', on_progress=seen)\n"
        "assert result.interrupted\n"
        "result.write('plan.json')\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    assert process.returncode == 0
    assert json.loads((tmp_path / "plan.json").read_text())["status"] == "feasible"


def test_a_node_is_split_while_a_radio_has_two_levels_whatever_the_rounding():
    allowed = np.array([[False, True, True]])
    assert _split(allowed, np.array([[0, 1.001, 0]])) == (0, 2)
    assert _split(np.array([[False, True, False]]), np.array([[0, 1.001, 0]])) is None
