import json

import pandas as pd
import pytest
from support import OBJECTIVES

import iabgym
from iabgym.baselines.result import gap
from iabgym.scenarios import SPLITS
from iabgym.study import benchmark, load_benchmark, tracks

CASES = load_benchmark("v2")
DISTRICTS = [case for case in CASES if case.track == "districts"]
ONLY = ["--only", "fr3-crowds"]
OWN = """
def broken(run):
    raise RuntimeError("no luck")
"""


def own_row(out):
    return next(line for line in out.splitlines() if "yours: " in line).split()[2:]


def test_the_tracks_are_large_enough_open_and_from_test_seeds():
    assert len(DISTRICTS) >= 16
    assert len(CASES) - len(DISTRICTS) >= 8
    for case in CASES:
        recipe = vars(case)["_entry"]["recipe"]
        assert recipe["seed"] in SPLITS["test"] and recipe["city_seed"] in SPLITS["test"]
        assert all(gap(goal, case.value[goal], case.bound[goal]) >= 0 for goal in OBJECTIVES)
        assert gap("energy", case.value["energy"], case.bound["energy"]) > 1e-4


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, id=c.name, marks=[pytest.mark.slow] * (n > 16)) for n, c in enumerate(CASES)],
)
def test_each_best_known_plan_scores_its_value(case):
    for objective in OBJECTIVES:
        assert case.gap(case.plan[objective], objective) == pytest.approx(0, abs=1e-9)


def test_a_city_that_is_rebuilt_otherwise_is_refused(monkeypatch, tiny):
    monkeypatch.setattr(benchmark, "generate", lambda **recipe: tiny)
    with pytest.raises(iabgym.InputError, match="differs from the frozen one"):
        _ = load_benchmark("v2")[-1].instance


def test_every_shipped_method_has_every_case_and_none_beats_the_best_known():
    rows, by_name = pd.read_csv(tracks.SHIPPED_ROWS), {case.name: case for case in CASES}
    sizes = rows.groupby(["track", "objective", "method"]).size().groupby("track").unique()
    assert sizes.map(list).to_dict() == {"ahead": [16], "cities": [8], "districts": [16]}
    for row in rows.query("track != 'ahead'").dropna(subset="value").itertuples():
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
    assert (code, own_row(out)[:-1]) == (0, shipped.split()[1:-1])
    assert len(pd.read_csv(tmp_path / "rows.csv")) == 2


def test_a_solver_that_raises_serves_none(cli, tmp_path):
    (tmp_path / "unlucky.py").write_text(OWN)
    code, out, err = cli(
        "benchmark", "districts", "--solver", f"{tmp_path}/unlucky.py:broken", *ONLY
    )
    assert (code, "0 of 2" in out, "no luck" in err) == (1, True, True)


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
        assert (code, own_row(out)[:4]) == (0, ["1", "of", "2", "0.00"])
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
        "benchmark", "ahead", "--controller", "all-on", "--only", "centre-fr1", "--jobs", 1
    )
    shipped = next(line for line in out.splitlines() if line.split()[:1] == ["all-on"])
    assert (code, own_row(out)[:-1]) == (0, shipped.split()[1:-1])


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
