"""What a study says beside its costs: the uncovered share, and the data that each method saw."""

import gymnasium
import pytest
from support import TOWN

import iabgym
from iabgym import InputError
from iabgym.agents import train
from iabgym.baselines import solve
from iabgym.scenarios import SPLITS, build_city
from iabgym.study import run_study
from iabgym.study.config import load_study
from iabgym.study.report import summary_of
from iabgym.study.tasks import tasks_of

TEST = SPLITS["test"][0]
FAST = {"solver": "fast", "options": {"iterations": 1500}}
NIGHT = {"scenarios": [TOWN], "hours": [2], "methods": [FAST], "cities": 1}


def test_coverage_points_cost_energy_and_close_the_holes(tmp_path):
    plain, covered = (
        run_study("default", tmp_path / str(n), NIGHT | {"coverage": n}, report=False)
        for n in (0, 100)
    )
    city = build_city(TOWN, TEST)
    result = solve(city.instance(2, TEST, coverage=100), "fast", iterations=1500)
    assert covered["value"].item() == result.value > plain["value"].item()
    assert covered["uncovered"].item() == city.uncovered(result.plan) < 0.05
    assert plain["uncovered"].item() > 0.2 and plain["ues"].item() == covered["ues"].item()
    assert summary_of(plain)["uncovered %"].item() == f"{100 * plain['uncovered'].item():.1f}"


@pytest.mark.parametrize(
    "wrong", [{"objectives": ["energy", "throughput"]}, {"play": "weeks"}, {"coverage": 50_000}]
)
def test_coverage_is_refused_where_it_cannot_hold(tmp_path, wrong):
    with pytest.raises(InputError, match="coverage"):
        run_study("default", tmp_path / "run", NIGHT | {"coverage": 5} | wrong)
    assert not (tmp_path / "run").exists()


def test_generate_takes_coverage(tmp_path, cli):
    code, out, _ = cli("generate", "--hour", 2, "--coverage", 20, "--out", tmp_path / "i.json")
    assert code == 0 and "21 UEs, of which 20 are coverage points" in out
    assert iabgym.read_instance(tmp_path / "i.json") == build_city("centre-fr1-nr").instance(
        2, coverage=20
    )


@pytest.mark.slow
def test_every_row_says_what_its_method_has_seen(tmp_path, monkeypatch):
    monkeypatch.setattr("iabgym.agents.training.comparison.comparison", lambda *_: "")
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario=TOWN, city=TEST, history_weeks=1)
    iabgym.write_briefing(env.briefing, tmp_path / "city.npz")
    brief = {"labels": None, "cloning": None, "rl": {"steps": 20, "envs": 8}}
    where = {
        "twin": {"briefing": tmp_path / "city.npz"},
        "here": {"scenarios": [TOWN], "city": TEST},
        "there": {"scenarios": [TOWN], "city": 0},
    }
    methods = [
        {"name": name, "checkpoint": str(train("ahead-twin", tmp_path / name, brief | own))}
        for name, own in where.items()
    ]
    study = {"scenarios": [TOWN], "cities": 1, "weeks": 1, "hours": [3]}
    study["methods"] = ["all-on", "oracle", "random", *methods]
    summary = summary_of(run_study("failures", tmp_path / "study", study, report=False))
    seen = ["none", "the future", "not known", "briefing", "true city", "other cities"]
    assert summary["data seen"].tolist() == seen


def test_the_track_failures_has_16_test_weeks_in_each_of_four_cities():
    study = load_study("failures", {"methods": ["all-on"]})
    weeks = {task.case.week: task.case.seed for task in tasks_of(study)}
    assert sorted(weeks.values()) == [TEST + n // 16 for n in range(64)]
    assert all(week in SPLITS["test"] for week in weeks)
    assert (study.dynamics.radio_outage, study.dynamics.outage_hours) == (0.03, 4)
