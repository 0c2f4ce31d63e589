"""Headroom, the command `replay`, replays in studies, and the track `sleep`."""

import json

import pandas as pd
import pytest
from matplotlib.image import imread
from support import enumerate_best, line, random_instance

import iabgym
from iabgym import InputError, Plan
from iabgym.baselines import solve
from iabgym.study import run_benchmark, run_study
from iabgym.study.report import summary_of

TOWN = {"base": "centre-fr1-nr-cat1", "area_km2": 0.03, "sites": {"count": 3}}


def busier(instance, factor):
    ues = [ue.model_copy(update={"demand_mbps": factor * ue.demand_mbps}) for ue in instance.ues]
    return iabgym.Instance(**instance.__getstate__() | {"ues": ues})


def test_headroom_gives_the_optimum_of_higher_demands_or_else_the_max_min_plan():
    met = set()
    for instance in map(random_instance, range(14)):
        best, result = (
            enumerate_best(busier(instance, 2)),
            solve(instance, headroom=2, iterations=3000),
        )
        assert result.bound is None and result.score == iabgym.score(instance, result.plan)
        if best["energy"] is not None:
            planned = iabgym.score(busier(instance, 2), result.plan).value("energy")
            assert planned == pytest.approx(best["energy"])
            met.add("room")
        elif best["throughput"] and result.value:
            assert result.score.min_rate_mbps == pytest.approx(best["throughput"])
            met.add("none")
    assert met == {"room", "none"}
    with pytest.raises(InputError, match="headroom: expected a factor from 1"):
        solve(line(), headroom=0.5)


@pytest.fixture
def files(tmp_path):
    iabgym.write_instance(line(), tmp_path / "i.json")
    plan = Plan({"d": 1, "r": 1}, {"relay": "d", "near": "d", "far": "r"})
    iabgym.write_plan(plan, tmp_path / "p.json")
    return tmp_path / "i.json", tmp_path / "p.json"


def test_the_command_solves_with_headroom(cli, files):
    for headroom, watts in ((1, 0.1), (3, 1)):
        assert cli("solve", files[0], "--headroom", headroom, "--out", files[1])[0] == 0
        assert iabgym.read_plan(files[1]).power_w["d"] == pytest.approx(watts)


@pytest.mark.parametrize(
    "table", ["ms,ue\n0,near\n10,near\n", "Files\n\nUE;Time (s)\nnear;0\n\nnear;0,01\n"]
)
def test_the_command_replays_a_users_arrivals(cli, files, tmp_path, table):
    (tmp_path / "a.csv").write_text(table)
    own = ["--arrivals", tmp_path / "a.csv", "--out", tmp_path / "u.csv"]
    code, out, _ = cli("replay", *files, *own, "--json")
    assert (code, json.loads(out)["delay_p50_ms"]) == (0, 55)
    assert pd.read_csv(tmp_path / "u.csv")["files"].tolist() == [2, 0]
    (tmp_path / "a.csv").write_text("ms,ue\n0,near\n5,nobody\n")
    assert "a.csv: line 3: unknown UE 'nobody'" in cli("replay", *files, *own)[2]


def test_the_command_sleeps_by_a_rule_and_draws_it(cli, files, tmp_path):
    on = json.loads(cli("replay", *files, "--json")[1])
    asleep = ["--sleep", "timers", "--plot", tmp_path / "r.png"]
    slept = json.loads(cli("replay", *files, *asleep, "--json")[1])
    assert on["files"] == slept["files"] and slept["awake_energy_j"] < 0.7 * on["awake_energy_j"]
    assert imread(tmp_path / "r.png").std() > 0.1


def test_a_study_plans_with_headroom_and_replays_all_methods_on_the_same_files(tmp_path):
    fast = {"solver": "fast", "options": {"iterations": 1000}}
    tight = {"name": "tight", "solver": "fast", "options": {"iterations": 1000, "headroom": 1}}
    settings = {"scenarios": [TOWN], "cities": 2, "hours": [12], "methods": [fast, tight]}
    table = run_study("default", tmp_path, settings | {"headroom": 3, "replay": {}}, report=False)
    roomy, tight = (
        table.query("method == @name").sum(numeric_only=True) for name in ("fast", "tight")
    )
    assert roomy["value"] > tight["value"] and roomy["delay_ms"] < tight["delay_ms"]
    ended = [one["late_files"] + one["delivered_files"] for one in (roomy, tight)]
    assert ended[0] == pytest.approx(ended[1], abs=10)
    assert {"late %", "delay ms", "UPT Mbps"} < set(summary_of(table))


def test_an_outside_agent_enters_the_track_and_meets_the_shipped_files(tmp_path):
    (tmp_path / "sleeper.py").write_text(
        "def never(env):\n"
        "    assert not hasattr(env, 'step') and env.plan.power_w\n"
        "    return lambda observation: [0] * len(observation['parent'])\n"
    )
    table = run_benchmark("sleep", agent=f"{tmp_path}/sleeper.py:never", only="2000003-1").table
    columns = table.columns.drop(["method", "us a step", "± over training seeds"], errors="ignore")
    own = table[table["method"].str.startswith("yours")][columns]
    assert own.values.tolist() == table.query("method == 'awake'")[columns].values.tolist()


def test_the_track_prints_its_table_and_draws_energy_against_delay(cli, tmp_path):
    assert cli("benchmark", "sleep", "--plot", tmp_path / "s.png")[0] == 0
    assert imread(tmp_path / "s.png").std() > 0.02
    table = run_benchmark("sleep").table
    cost_w = table.pivot(index="method", columns="budget ms", values="cost W").astype(float)
    assert (cost_w.idxmin() == "lower bound").all()
    assert (cost_w.loc["deadline"] / cost_w.loc["awake"] <= [0.76, 0.59]).all()
