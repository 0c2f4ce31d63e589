"""The slot-level simulator, against the referee and against outside values."""

import importlib.util
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import any_plan, line, radio, random_instance, with_nr_fields

import iabgym
from iabgym import UE, InputError, Plan, Site, replay
from iabgym.baselines.sleep.bound import least_cost_j
from iabgym.io.json_files import instance_to_dict, plan_to_dict
from iabgym.plan import from_arrays
from iabgym.scenarios import generate

LINE_PLAN = Plan({"d": 1, "r": 1}, {"relay": "d", "near": "d", "far": "r"})
ONE_LINK = Plan({"d": 1}, {"near": "d"})
ODD_STATES = [(1, 0, 0), (0.7, 1, 0.2), (0.3, 9, 4), (0.4, 21, 3)]


@pytest.fixture(scope="module")
def slot_referee(shared, referee):
    spec = importlib.util.spec_from_file_location("slot_referee", shared / "slot_referee.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "referee", referee)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def chain(rng, sites=5):
    """Each site hears the one before well and the others a little, and has two radios and a UE."""
    lobes = {"main_dbi": 0, "side_dbi": -10}
    gain_db = rng.uniform(-125, -108, (2 * sites, 2 * sites))
    parent = {}
    for s in range(sites):
        gain_db[2 * s + s % 2, sites + s] = rng.uniform(-103, -95)
        parent[f"u{s}"] = f"r{2 * s + s % 2}"
        if s:
            gain_db[2 * s - 2, s], parent[f"s{s}"] = rng.uniform(-100, -92), f"r{2 * s - 2}"
    instance = replace(
        random_instance(0),
        sites=[Site(id=f"s{s}", donor=not s, **lobes) for s in range(sites)],
        radios=[radio(f"r{r}", f"s{r // 2}") for r in range(2 * sites)],
        ues=[UE(id=f"u{s}", demand_mbps=5, **lobes) for s in range(sites)],
        gain_db=gain_db,
    )
    return instance, Plan({r.id: 1 for r in instance.radios}, parent)


def random_run(seed):
    """Return an instance, a plan and the arguments of a short run. Loads reach past overload."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        instance, plan = chain(rng)
    else:
        instance = random_instance(seed, 4, 7, 5 * (seed % 10 > 0))
        plan = from_arrays(instance, *any_plan(instance, rng))
    instance = with_nr_fields(instance, rng) if seed % 3 else instance
    states = {"states": ODD_STATES} if seed % 5 == 1 else {}
    step_ms, count = rng.choice([2.5, 10]), rng.choice([3, 10, 60]) * bool(instance.ues)
    depths = rng.integers(4 if states else 3, size=(int(200 / step_ms), len(instance.radios)))
    return (
        instance,
        plan,
        states
        | {
            "arrivals": [(ms, f"u{rng.integers(5)}") for ms in np.sort(rng.uniform(0, 190, count))],
            "depths": (depths * (rng.random(depths.shape) < rng.choice([0.2, 0.9]))).tolist(),
            "budget_ms": rng.choice([30, 100]),
            "ssb_ms": rng.choice([20, 80, 160]),
            "step_ms": step_ms,
            "file_mbit": rng.choice([0.02, 0.3, 1]),
        },
    )


def test_it_agrees_with_the_referee(slot_referee):
    met = set()
    for seed in range(60):
        instance, plan, run = random_run(seed)
        ours = replay(instance, plan, **run)
        theirs = slot_referee.replay(instance_to_dict(instance), plan_to_dict(plan), **run)
        assert ours.awake_energy_j == pytest.approx(theirs["awake_energy_j"], rel=1e-9), seed
        assert ours.late_files == theirs["late_files"], seed
        np.testing.assert_array_equal(ours.delay_ms, np.array(theirs["delay_ms"], float))
        hops = np.array(list(iabgym.score(instance, plan).hops.values()))[ours.ue]
        duplex = "half" if any(site.half_duplex for site in instance.sites) else "full"
        delivered = hops[ours.delay_ms > 0]
        found = {
            f"{duplex} duplex over four hops": (delivered >= 4).any(),
            "several donors": sum(site.donor for site in instance.sites) > 1 and len(delivered),
            "no UEs": not instance.ues,
            "no path": (hops == 0).any(),
            "overload": (ours.is_late & (hops > 0)).sum() > 20,
        }
        met |= {name for name, is_so in found.items() if is_so}
    assert len(met) == 6, met


def test_no_choice_of_depths_beats_the_lower_bound():
    for seed in range(120):
        instance, plan, run = random_run(seed)
        bound_j, shape = least_cost_j(instance, plan, **run), np.shape(run["depths"])
        for depths in (run["depths"], *(np.full(shape, depth) for depth in range(3))):
            assert bound_j <= replay(instance, plan, **run | {"depths": depths}).cost_j + 1e-9, seed


def test_the_bound_is_met_by_an_idle_radio_in_deep_sleep():
    run = {"arrivals": [], "depths": np.full((32, 2), 2)}
    best_j = replay(line(), ONE_LINK, **run).cost_j
    assert least_cost_j(line(), ONE_LINK, **run) == pytest.approx(best_j)


@pytest.mark.parametrize("load", [0.2, 0.5, 0.7])
def test_one_link_is_an_m_d_1_queue(load):
    sending_ms = 5
    run = replay(line((100 * load, 0)), ONE_LINK, 1500, file_mbit=0.5, budget_ms=2000)
    expected_ms = sending_ms + load * sending_ms / (2 * (1 - load))
    assert np.nanmean(run.delay_ms) == pytest.approx(expected_ms, abs=0.5)
    assert len(run.ue) == pytest.approx(1500 * 200 * load, rel=0.02)


def test_longer_ssb_periods_save_what_ericsson_and_qualcomm_report():
    instance = generate("centre-fr1-nr-cat1", 3)
    idle = {"arrivals": [], "depths": np.full((160, len(instance.radios)), 2)}
    plan = Plan({instance.radios[0].id: 6.3})
    energy_j = [
        replay(instance, plan, ssb_ms=ms, **idle).awake_energy_j for ms in (20, 40, 80, 160)
    ]
    energy_j = np.add(energy_j, 1.6 * instance.radios[0].sleep_w)
    saved = 100 * (1 - energy_j[1:] / energy_j[0])
    for reported in ([13, 62, 80], [18, 57, 78]):
        assert saved == pytest.approx(reported, abs=8)


def test_one_awake_radio_under_light_load_draws_the_watts_of_the_score():
    instance = line((10, 0))
    run = replay(instance, ONE_LINK, 1000, ssb_ms=60_000, budget_ms=1000)
    expected_w = iabgym.score(instance, ONE_LINK).awake_power_w
    assert run.totals()["awake_power_w"] - 17 == pytest.approx(expected_w - 17, rel=0.05)


def test_each_ue_has_its_own_figures_and_arrivals_keep_their_order():
    files = [(50, "near"), (0, "far"), (51, "near"), (52, "near")]
    run = replay(line(), LINE_PLAN, arrivals=files)
    np.testing.assert_array_equal(run.delay_ms, [40, 40.5, 79, np.nan])
    near, far = run.by_ue["near"], run.by_ue["far"]
    assert (near["files"], near["late_files"], near["delay_p50_ms"]) == (3, 1, 59.5)
    assert near["upt_mbps"] == pytest.approx((100 + 4000 / 79 + 0) / 3)
    assert (far["late_share"], run.late_share) == (0, 0.25)
    assert run.cost_j == run.awake_energy_j + 20


def test_random_files_follow_the_seed_and_each_demand():
    one, same, other = (replay(line((30, 10)), LINE_PLAN, 400, seed) for seed in (1, 1, 2))
    assert one.totals() == same.totals() != other.totals()
    assert np.bincount(one.ue) == pytest.approx([3000, 1000], rel=0.08)


@pytest.mark.parametrize(
    ("scenario", "light"),
    [
        ("centre-fr1-nr-cat1", (24 / 54, 6, 90 / 54)),
        ("centre-fr1-nr", (1.1 / 4.5, 640, 1088 / 4.5)),
    ],
)
def test_the_depths_are_those_of_the_scenarios_category(scenario, light):
    assert replay(generate(scenario, 3), Plan(), 0.01).settings.states[1] == pytest.approx(light)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seconds": 1e9}, "seconds: .* 3600"),
        ({"seconds": 3000, "file_mbit": 0.01}, "6,000,000 files, past the limit"),
        ({"file_mbit": 0.001, "budget_ms": 5000}, "within one delay budget"),
        ({"arrivals": [(0, "neer")]}, r"arrivals\[0\]: unknown UE 'neer'"),
        ({"arrivals": [(0, "near"), (-1, "far")]}, r"arrivals\[1\]: expected ms"),
        ({"depths": [[0]]}, "rows of 2 radios"),
        ({"depths": [[0, 3]]}, "from 0 to 2"),
        ({"depths": [[0, 0]], "seconds": 1}, "has 1 steps"),
        ({"states": [(0.5, 6, 1), (0, 50, 9)]}, "the first is depth 0"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        replay(line(), LINE_PLAN, **arguments)
