"""Half duplex and `busy_w`: the score, the files, the solvers, the envs and the schedule."""

import json
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import gymnasium
import numpy as np
import pandas as pd
import pytest
from support import DATA, DUPLEX, OBJECTIVES, any_plan, duplex_instance, enumerate_best, line

import iabgym
from iabgym import Plan, score
from iabgym.baselines import route_exactly, solve, write_model
from iabgym.io.json_files import instance_to_dict, plan_to_dict
from iabgym.plan import from_arrays
from iabgym.scenarios import NR_SCENARIOS, convert, generate

BEST = json.loads((DATA / "duplex-best.json").read_text())
RELAYED = Plan({"d": 1, "r": 1}, {"relay": "d", "near": "d", "far": "r"})


def half_duplex_line(demands):
    plain = line(demands)
    sites = [site.model_copy(update={"half_duplex": True}) for site in plain.sites]
    return replace(
        plain, sites=sites, radios=[r.model_copy(update={"busy_w": 8}) for r in plain.radios]
    )


def random_plans(instances, each):
    for seed in range(instances):
        instance, rng = duplex_instance(seed), np.random.default_rng(seed)
        for _ in range(each):
            yield instance, from_arrays(instance, *any_plan(instance, rng))


def test_a_relayed_plan_by_hand():
    result = score(half_duplex_line((10, 30)), RELAYED)
    assert result.radio_airtime == pytest.approx({"d": 0.4, "r": 0.3})
    assert result.radio_occupancy == pytest.approx({"d": 0.4, "r": 0.6})
    assert (result.awake_power_w, result.hops) == (pytest.approx(34 + 7), {"near": 1, "far": 2})
    frame = iabgym.schedule(half_duplex_line((10, 30)), RELAYED)
    expected = {"relay": [(0, 0.3)], "near": [(0.3, 0.4)], "far": [(0.3, 0.6)]}
    assert all(np.allclose(frame[receiver], expected[receiver]) for receiver in expected)
    assert score(half_duplex_line((10, 60)), RELAYED).unserved == ("far",)
    with pytest.raises(iabgym.InputError, match=r"radio 'r' .* sends for 0.6 .* receives for 0.6"):
        iabgym.schedule(half_duplex_line((10, 60)), RELAYED)


def test_the_score_equals_the_referees_on_10_000_random_plans(referee):
    as_dict = {}
    for instance, plan in random_plans(200, 50):
        if instance not in as_dict:
            as_dict = {instance: instance_to_dict(instance)}
        ours = score(instance, plan).totals()
        for key, value in referee.score(as_dict[instance], plan_to_dict(plan)).items():
            assert abs(ours[key] - value) <= 1e-9 * abs(value) + 1e-9, key


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_schedule_exists_exactly_when_all_fits_and_no_intervals_clash(objective):
    outcomes = set()
    for instance, plan in random_plans(100, 10):
        result = score(instance, plan)
        fits = objective == "throughput" or max(result.radio_occupancy.values()) <= 1 + 1e-9
        outcomes.add(fits)
        if not fits:
            with pytest.raises(iabgym.InputError, match=r"radio 'r\d' does not fit"):
                iabgym.schedule(instance, plan)
            continue
        taken, listens = defaultdict(list), {s.id for s in instance.sites if s.half_duplex}
        for receiver, intervals in iabgym.schedule(instance, plan, objective).items():
            if objective == "energy":
                assert sum(b - a for a, b in intervals) == pytest.approx(
                    result.links[receiver].airtime
                )
            for radio in instance.radios:
                if radio.id == plan.parent[receiver] or (radio.site == receiver in listens):
                    taken[radio.id] += intervals
        for intervals in taken.values():
            edges = [0, *(edge for interval in sorted(intervals) for edge in interval), 1]
            assert all(a <= b for a, b in pairwise(edges))
        if objective == "throughput" and any(taken.values()):
            assert max(sum(b - a for a, b in own) for own in taken.values()) == pytest.approx(1)
    assert outcomes == {True, objective == "throughput"}


@pytest.mark.parametrize("path", DUPLEX, ids=lambda path: path.stem)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_solvers_find_what_trying_every_plan_does(path, objective):
    instance, best = iabgym.read_instance(path), BEST[path.stem][objective]
    for solver, options in (("milp", {}), ("milp-direct", {}), ("selective-reduction", {"k": 9})):
        result = solve(instance, solver, objective, **options)
        assert result.status == ("optimal" if best else "infeasible"), solver
        assert result.value == (best and pytest.approx(best["value"], rel=1e-4)), solver
    if best:
        value = pytest.approx(best["value"], rel=1e-4)
        found = solve(instance, "fast", objective, iterations=20_000)  # which proves nothing
        assert found.value == pytest.approx(best["value"], rel=0.05)
        exact = route_exactly(instance, best["plan"]["power_w"], objective)
        assert score(instance, exact).value(objective) == value


def test_an_exported_model_has_the_same_optimum(tmp_path):
    import highspy

    write_model(iabgym.read_instance(DUPLEX[0]), tmp_path / "model.lp")
    (highs := highspy.Highs()).silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(BEST["duplex-0"]["energy"]["value"], rel=1e-3)


def test_continuous_power_pays_for_airtime_too():
    result = solve(half_duplex_line((10, 30)), "milp-direct", continuous=True)
    assert result.status == "optimal"
    assert 34 + 8 * 0.7 < result.value < enumerate_best(half_duplex_line((10, 30)))["energy"]


def test_the_router_overloads_no_radio_by_listening():
    for seed in range(100):
        instance = duplex_instance(seed)
        plan = solve(instance, "all-on").plan
        assert max(score(instance, plan).radio_occupancy.values()) <= 1 + 1e-9


@pytest.mark.parametrize(
    "name", ["Energy", "Throughput", "EnergyEdit", "ThroughputEdit", "EnergyAhead"]
)
def test_every_env_scores_both_fields(name):
    listed = {"instances": [duplex_instance(0)] + [line()] * ("Ahead" not in name)}
    for settings in (
        *({"scenario": scenario, "start_hour": 9} for scenario in NR_SCENARIOS),
        listed,
    ):
        env = gymnasium.make(f"iabgym/{name}-v0", **settings).unwrapped
        env.reset(seed=0), env.action_space.seed(0)
        for n in range(12):
            commits = "Edit" in name and n % 3 == 2
            info = env.step(env.action_space.n - 1 if commits else env.action_space.sample())[4]
            if info["committed"]:
                totals = score(*env.last_hour).totals()
                assert {key: info[key] for key in totals} == pytest.approx(totals)


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_files_carry_them(tmp_path, suffix):
    instance = half_duplex_line((10, 10))
    iabgym.write_instance(instance, tmp_path / f"i{suffix}")
    assert iabgym.read_instance(tmp_path / f"i{suffix}") == instance


def test_graphs_and_reports_carry_them(tmp_path):
    instance = generate("centre-fr1-nr", 3)
    again = convert(iabgym.to_networkx(instance)).instance
    assert (again.sites, again.radios) == (instance.sites, instance.radios)
    (path := tmp_path / "r.csv").write_text(
        "radio,site,receiver,gain_db\nd,s0,s1,-80\nr,s1,u,-90\n"
    )
    measured = convert(path, "centre-fr1-nr").instance
    assert [site.half_duplex for site in measured.sites] == [False, True]
    assert (measured.radios[0].busy_w, measured.rates) == (
        instance.radios[0].busy_w,
        instance.rates,
    )


def test_the_schedule_is_exported_and_drawn(cli, tmp_path):
    files, out = (tmp_path / "i.json", tmp_path / "p.json"), tmp_path / "frame.csv"
    iabgym.write_instance(half_duplex_line((10, 30)), files[0])
    iabgym.write_plan(RELAYED, files[1])
    assert cli("export", *files, "--schedule", "--out", out)[0] == 0
    assert pd.read_csv(out).query("radio == 'r'")[["start", "end"]].values.tolist() == [[0.3, 0.6]]
    [axes] = iabgym.plot_schedule(half_duplex_line((10, 30)), RELAYED).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["d", "r"]
    iabgym.write_instance(half_duplex_line((10, 60)), files[0])
    for command, name in (("plot", "frame.png"), ("export", "frame.csv")):
        code, _, err = cli(command, *files, "--schedule", "--out", tmp_path / name)
        assert (code, "p.json: radio 'r' does not fit" in err) == (2, True)
