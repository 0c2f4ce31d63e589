import json

import gymnasium
import pandas as pd
import pytest
from support import OBJECTIVES, ROOT, TINY, TOWN

import iabgym
from iabgym.agents import controller
from iabgym.baselines import solve
from iabgym.baselines.continuous import lower_powers
from iabgym.baselines.result import gap
from iabgym.io.documents import read_json
from iabgym.scenarios import SPLITS
from iabgym.study import benchmark, load_benchmark, run_benchmark, run_study, tracks
from iabgym.study.entering import TRACKS

CASES, NR = load_benchmark("v2"), load_benchmark("nr")
DISTRICTS = [case for case in CASES if case.track == "districts"]
ONLY = ["--only", "fr3-crowds"]
OWN = """
import time
from iabgym import Plan
from iabgym.baselines import solve
def broken(run): raise RuntimeError("no luck")
def too_loud(run): return Plan({run.instance.radios[0].id: 7})
def between(run): return Plan({run.instance.radios[0].id: 0.123})
def hung(run): time.sleep(600)
def sound(run): return solve(run.instance, iterations=2_000).plan
turns = iter([broken, too_loud, between, sound, hung])
def in_turn(run): return next(turns)(run)
"""


def own_row(out):
    return next(line for line in out.splitlines() if "yours: " in line).split()[2:]


def test_the_tracks_are_large_enough_open_and_from_test_seeds():
    assert (len(DISTRICTS), len(CASES), len(NR)) == (16, 24, 12)
    assert {7, 70} <= {len(case.instance.sites) for case in NR}
    assert all(len(case.instance.arrays.limits) for case in NR)
    for case in CASES + NR:
        recipe = read_json(benchmark.V2_FOLDER / f"{case.name}.json.gz")["recipe"]
        assert recipe["seed"] in SPLITS["test"] and recipe["city_seed"] in SPLITS["test"]
        assert all(gap(goal, case.value[goal], case.bound[goal]) >= 0 for goal in OBJECTIVES)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, id=c.name, marks=[pytest.mark.slow] * (c.track == "cities"))
        for c in NR + CASES
    ],
)
def test_each_best_known_plan_scores_its_value(case):
    for objective in OBJECTIVES:
        assert case.gap(case.plan[objective], objective) == pytest.approx(0, abs=1e-9)


def test_a_city_that_is_rebuilt_otherwise_is_given_but_has_no_gap(monkeypatch, tiny, cli):
    monkeypatch.setattr(benchmark, "generate", lambda **recipe: tiny)
    case = load_benchmark("v2")[-1]
    with pytest.warns(iabgym.InputWarning, match=r"differs from the frozen one.*numpy==2"):
        assert case.instance == tiny
    assert case.gap(solve(tiny).plan, "energy") is None
    code, out, _ = cli(
        "benchmark", "cities", "--solver", "fast", "--time-limit", 0.1, "--only", "1000"
    )
    assert (code, own_row(out)[:4]) == (0, ["1", "of", "1", "n/a"])


def test_the_versions_said_to_match_are_those_that_the_tests_run_on():
    pinned = (ROOT / "constraints.txt").read_text().split()
    assert set(map("==".join, benchmark.MATCHING_VERSIONS.items())) <= set(pinned)


def test_powers_between_the_steps_are_refused_on_every_way_in(cli, tmp_path):
    case = next(case for case in CASES if "fr3-crowds" in case.name)
    lowered = lower_powers(case.instance, case.plan["energy"])
    assert iabgym.score(case.instance, lowered).value("energy") < case.value["energy"]
    with pytest.warns(iabgym.InputWarning, match="not one of its power steps"):
        assert case.gap(lowered, "energy") is None
    iabgym.write_plan(lowered, tmp_path / f"plans/{case.name}.json")
    for flags in (
        ["--plans", tmp_path / "plans"],
        ["--solver", "fast", "--option", "continuous=true"],
    ):
        code, _, err = cli("benchmark", "districts", *ONLY, *flags)
        assert (code, "against the rules" in err) == (2, True)


@pytest.mark.slow
def test_a_study_refuses_powers_between_the_steps_only_on_the_benchmark(tmp_path):
    (tmp_path / "lowering.py").write_text(OWN)
    mine = {"name": "mine", "solver": f"{tmp_path}/lowering.py:between"}
    study = {"methods": [mine], "objectives": ["energy"]}
    results = run_study("benchmark", tmp_path / "v1", study, report=False)
    assert results.query("method == 'mine'")["error"].str.contains("against the rules").all()
    # Elsewhere such a plan counts, but no bound on the steps is held against it.
    study |= {"methods": [mine, "milp"], "instances": [str(TINY[0])]}
    results = run_study("benchmark", tmp_path / "own", study, report=False)
    assert results["error"].isna().all() and results["bound_gap"].isna().all()


def test_an_agent_ahead_keeps_to_the_steps_too(tmp_path):
    method = {"name": "any", "agent": "iabgym.study.methods:random_agent"}
    study = {"methods": [method | {"options": {"actions": "continuous"}}], "hours": [9]}
    study |= {"scenarios": [TOWN], "cities": 1, "weeks": 1}
    [error] = run_study("v2-ahead", tmp_path, study, report=False)["error"]
    assert "against the rules" in error


def test_every_shipped_method_has_every_case_and_none_beats_the_best_known():
    rows, by_name = pd.read_csv(tracks.SHIPPED_ROWS), {case.name: case for case in CASES + NR}
    sizes = rows.groupby(["track", "objective", "method"]).size().groupby("track").unique()
    assert sizes.map(list).to_dict() == {
        "ahead": [16],
        "failures": [64],
        "cities": [8],
        "districts": [16],
        "nr": [12],
        "recorded": [12],
        "scale": [8],
        "sleep": [128],
    }
    for row in (
        rows[rows["track"].isin(["districts", "cities", "nr"])].dropna(subset="value").itertuples()
    ):
        assert gap(row.objective, row.value, by_name[row.case].value[row.objective]) > -1e-7


def test_a_solvers_row_matches_the_shipped_one(cli, tmp_path):
    code, out, _ = cli(
        "benchmark",
        "districts",
        "--solver",
        "greedy",
        "--objective",
        "throughput",
        *ONLY,
        "--out",
        tmp_path / "rows.csv",
    )
    shipped = next(line for line in out.splitlines() if line.split()[:1] == ["greedy"])
    assert (code, own_row(out)[:-1]) == (0, shipped.split()[1:-1])  # but for the time
    assert len(pd.read_csv(tmp_path / "rows.csv")) == 2


@pytest.mark.slow
def test_a_solver_that_fails_loses_only_that_case(cli, tmp_path):
    (tmp_path / "faulty.py").write_text(OWN)
    flags = ["--solver", f"{tmp_path}/faulty.py:in_turn", "--time-limit", 0.1]
    code, out, err = cli(
        "benchmark", "nr", *flags, "--only", "fr1-07", "--only", "fr1-14", "--only", "12-h21"
    )
    assert (code, own_row(out)[:3]) == (0, ["1", "of", "5"])
    for cause in ("no luck", "outside 0 to", "against the rules", "stopped after"):
        assert cause in err


def test_plans_from_elsewhere_are_scored_from_a_file_or_a_folder(cli, tmp_path):
    case = next(case for case in CASES if "fr3-crowds" in case.name)
    cli("benchmark", "districts", *ONLY, "--export", tmp_path / "instances")
    assert iabgym.read_instance(tmp_path / f"instances/{case.name}.json") == case.instance
    plan = {key: dict(getattr(case.plan["energy"], key)) for key in ("power_w", "parent")}
    stamp = {"format": "iabgym-plans", "version": 1}
    (file := tmp_path / "plans.json").write_text(json.dumps(stamp | {"plans": {case.name: plan}}))
    iabgym.write_plan(case.plan["energy"], tmp_path / f"plans/{case.name}.json")
    for source in (file, tmp_path / "plans"):
        code, out, err = cli("benchmark", "districts", *ONLY, "--plans", source)
        assert (code, own_row(out)[:3], own_row(out)[4]) == (0, ["1", "of", "2"], "0.00")
        assert "no plan for" in err
    for plans, cause in (
        ({"nope": plan}, "unknown case"),
        ({case.name: {"power_w": {"x": 1}, "parent": {}}}, "'x'"),
    ):
        file.write_text(json.dumps(stamp | {"plans": plans}))
        code, _, err = cli("benchmark", "districts", *ONLY, "--plans", file)
        assert (code, "plans.json" in err, cause in err) == (2, True, True)


def test_the_ahead_track_still_plays_the_weeks_that_were_shipped(cli):
    code, out, _ = cli(
        "benchmark",
        "ahead",
        "--controller",
        "all-on",
        "--only",
        "centre-fr1-crowds/city2000001",
        "--jobs",
        1,
    )
    shipped = next(line for line in out.splitlines() if line.split()[:1] == ["all-on"])
    assert (code, own_row(out)) == (0, shipped.split()[1:])


def test_so_does_the_recorded_track(cli):
    flags = ["--controller", "all-on", "--only", "2021-08", "--jobs", 1]
    code, out, _ = cli("benchmark", "recorded", *flags)
    shipped = next(line for line in out.splitlines() if line.split()[:1] == ["all-on"])
    assert (code, own_row(out)) == (0, shipped.split()[1:])


def test_so_does_the_failures_track_with_its_outages(cli, tmp_path):
    hours = run_study("failures", tmp_path, {"methods": ["all-on"], "weeks": 1}, report=False)
    shipped = pd.read_csv(tracks.SHIPPED_ROWS).query("track == 'failures' and method == 'all-on'")
    for week in TRACKS["failures"].rows_of(hours):
        assert week["value"] == pytest.approx(shipped.set_index("case")["value"][week["case"]])
    assert hours["active_radios"].mean() == pytest.approx(21 * 0.97, abs=0.2)
    code, out, _ = cli("benchmark", "failures")
    assert code == 0 and "data seen" in out
    assert "city2000003" in run_benchmark("failures").table


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["town"], "unknown track"),
        (["cities", "--only", "x9"], "no name holds"),
        (["ahead", "--solver", "fast"], "takes --controller"),
        (["districts", "--solver", "fast", "--plans", "p"], "give one of"),
        (["districts", "--solver", "fats"], "fast"),
    ],
)
def test_a_wrong_call_is_named(cli, flags, cause):
    code, _, err = cli("benchmark", *flags)
    assert (code, cause in err) == (2, True)


def test_a_weeks_row_has_the_uncovered_share_of_its_worst_hour(tmp_path):
    study = {"methods": ["last-hour"], "cities": 1, "weeks": 1, "hours": [0, 1, 2, 3]}
    hours = run_study("failures", tmp_path, study, report=False)
    [row], seed = TRACKS["failures"].rows_of(hours), 2_000_000
    env = gymnasium.make(
        "iabgym/EnergyAhead-v0", city=seed, weeks=seed, radio_outage=0.03, coverage_floor=0
    )
    (observation, _), act, shares = env.reset(seed=0), controller("last-hour", env), []
    for _ in range(4):
        observation, *_, info = env.step(act(observation))
        shares.append(info["uncovered_share"])
    assert row["worst_uncovered"] == pytest.approx(max(shares)) and max(shares) > min(shares)
