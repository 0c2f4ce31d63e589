import json
import math

import pytest
from odd import provable_instance
from support import SHARED, enumerate_best

import iabgym
from iabgym.baselines import solve
from iabgym.baselines.milp.flow_branching import FlowBranching
from iabgym.baselines.result import gap
from iabgym.scenarios import SPLITS, generate, load_scenario
from iabgym.study import load_benchmark


def test_probing_and_branching_never_cut_the_optimum_off_and_come_close_to_it():
    gaps, chain_gaps, tightened = [], [], 0
    for seed, instance in enumerate(map(provable_instance, range(80))):
        if best := enumerate_best(instance)["throughput"]:
            flows = FlowBranching(instance)
            flows.bound_root(60)
            probed = flows.probe(best / 2, 60)  # so it tries targets on both sides of the optimum
            assert best <= probed <= flows.bound
            tightened += probed < 0.99 * flows.bound
            flows.branch(best / 2, 60)
            assert flows.bound >= best
            (chain_gaps if seed % 2 else gaps).append(gap("throughput", best, flows.bound))
    assert len(gaps) > 30 and sum(gaps) / len(gaps) < 0.02
    assert len(chain_gaps) > 30 and sum(chain_gaps) / len(chain_gaps) < 0.06
    assert tightened >= 5


def test_the_root_reaches_its_linear_program_and_probing_goes_beyond():
    cases = {case.name: case for case in load_benchmark("v2")}
    flows = FlowBranching(cases["district-fr1-all-2"].instance)
    flows.bound_root(math.inf)
    assert flows.bound == pytest.approx(48.75, abs=0.02)

    case = cases["district-fr1-crowds-0"]
    flows = FlowBranching(case.instance)
    flows.bound_root(math.inf)
    assert flows.bound > 37
    assert case.value["throughput"] < flows.probe(case.value["throughput"], math.inf) < 33.2


def test_no_best_known_plan_beats_it():
    for case in load_benchmark("v1") + load_benchmark("nr")[:4] + load_benchmark("v2")[:16:5]:
        flows = FlowBranching(case.instance)
        flows.bound_root(60)
        assert flows.probe(0.9 * case.value["throughput"], 0.03) >= case.value["throughput"]
        flows.branch(0.9 * case.value["throughput"], 0.05)
        assert flows.bound >= case.value["throughput"], case.name


@pytest.mark.skipif(not SHARED.exists(), reason="needs the instances of real cities")
@pytest.mark.parametrize("folder", ["milan", "traced", "hard"])
def test_nor_does_one_on_real_buildings(folder):
    for name, best in json.loads((SHARED / f"benchmark/{folder}-best.json").read_text()).items():
        flows = FlowBranching(iabgym.read_instance(SHARED / f"benchmark/{folder}/{name}.json"))
        flows.bound_root(60)
        flows.branch(0.9 * best["throughput"]["value"], 0.05)
        assert flows.bound >= best["throughput"]["value"], name


@pytest.mark.slow
def test_both_bounds_are_close_in_a_wide_band_city():
    size = {"area_km2": 0.92, "sites": {"count": 70, "donors": 10}}
    seed = SPLITS["validation"][5]
    instance = generate(load_scenario("centre-fr3", size), 9, seed, city_seed=seed)
    for objective in ("energy", "throughput"):
        assert solve(instance, "milp", objective, 10).gap < 0.05
