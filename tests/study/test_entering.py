"""A user's agent on the tracks of the benchmark."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iabgym
from iabgym.study import load_benchmark, run_benchmark
from iabgym.study.config import Method
from iabgym.study.own_agents import load_agent_function

WEEKS = {2_000_000: (2_000_000, 2_000_002), 2_000_001: (2_000_001, 2_000_003)}  # by city
AGENT = """
import numpy as np
from level import LEVEL
def agent(env):
    return lambda observation: np.full(env.action_space.shape, LEVEL)
"""
ODD = """
import copy, time
import numpy as np
def peeks(env):
    return lambda observation: env.unwrapped.peek_at_coming_hour()
def rolls_out(env):
    return lambda observation: copy.deepcopy(env).step(env.action_space.sample())
def loud(env):
    time.sleep(0.2)
    return lambda observation: np.full(env.action_space.shape, 0.95)
loud.env_settings = {"actions": "continuous"}
def softer(env):
    return lambda observation: np.full(env.action_space.shape, 5)
"""


def write_run(folder, level):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "entrant.py").write_text(AGENT)
    (folder / "level.py").write_text(f"LEVEL = {level}\n")
    return f"{folder}/entrant.py:agent"


def cost_wh(city, week, level):
    settings = {"scenario": "centre-fr1-crowds", "city": city, "weeks": week}
    env = gymnasium.make("iabgym/EnergyAhead-v0", **settings)
    env.reset(seed=0)
    return sum(env.step(np.full(21, level))[4]["cost_wh"] for _ in range(168))


def test_runs_whose_files_have_the_same_names_keep_their_own_code(tmp_path):
    names = [write_run(tmp_path / f"seed-{level}", level) for level in (1, 2)]
    env = gymnasium.make("iabgym/Energy-v0")
    assert [load_agent_function(name)(env)(None)[0] for name in names * 2] == [1, 2, 1, 2]


def test_each_seed_of_a_method_gets_its_citys_name():
    method = Method(agent=["a/{city}.py:f", "b.py:{scenario}"])
    method = method.filled_in({"{scenario}": "town", "{city}": "7"})
    assert [run.agent for run in method.training_runs] == ["a/7.py:f", "b.py:town"]


@pytest.mark.slow
def test_each_city_and_seed_has_its_own_agent_and_seeds_get_an_interval(cli, tmp_path):
    levels = {2_000_000: (6, 4), 2_000_001: (5, 3)}  # by city, for each seed
    for city, by_seed in levels.items():
        for seed, level in enumerate(by_seed):
            write_run(tmp_path / f"centre-fr1-crowds-{city}/seed-{seed}", level)
    flags = [f"--agent={tmp_path}/{{scenario}}-{{city}}/seed-{n}/entrant.py:agent" for n in (0, 1)]
    flags += ["--only", "centre-fr1", "--jobs", 1, "--out", tmp_path / "rows.csv"]
    code, out, _ = cli("benchmark", "ahead", *flags)

    by_hand = np.array(
        [[cost_wh(c, week, level) for level in levels[c]] for c in WEEKS for week in WEEKS[c]]
    )
    rows = pd.read_csv(tmp_path / "rows.csv")
    assert rows[["value_run_0", "value_run_1"]].to_numpy() == pytest.approx(by_hand)
    assert (code, rows["value"].to_numpy()) == (0, pytest.approx(by_hand.mean(axis=1)))
    timetable = next(line for line in out.splitlines() if line.split()[:1] == ["timetable"])
    shares = 100 * by_hand.mean(axis=0) / float(timetable.split()[1].replace(",", ""))
    low, high = stats.ttest_1samp(shares, 0).confidence_interval()
    own = next(line for line in out.splitlines() if "yours: " in line)
    assert float(own.split()[-1]) == pytest.approx((high - low) / 2, rel=2e-3)


@pytest.mark.slow
def test_an_agent_that_looks_at_the_coming_hour_has_no_score(tmp_path):
    (tmp_path / "foreseeing.py").write_text(ODD)
    agents = [f"{tmp_path}/foreseeing.py:{name}" for name in ("peeks", "rolls_out")]
    with pytest.warns(iabgym.InputWarning) as caught:
        rows = run_benchmark("ahead", agent=agents, only="centre-fr1").rows
    assert rows[["value", "value_run_0", "value_run_1"]].isna().all(axis=None)
    assert ["against the rules" in str(one.message) for one in caught] == [True, True]


@pytest.mark.slow
def test_an_agent_that_solves_an_hour_is_rounded_and_timed_from_its_first_look(tmp_path):
    (tmp_path / "hourly.py").write_text(ODD)
    case = next(case for case in load_benchmark("nr") if case.name == "nr-fr1-07-h21")
    agents = [f"{tmp_path}/hourly.py:{name}" for name in ("loud", "softer")]
    table, rows = run_benchmark("nr", agent=agents, only=case.name)
    for run, level in enumerate((6, 5)):
        power_w = dict.fromkeys(case.instance.radio_index, case.instance.levels_w[0, level])
        judged = iabgym.score(case.instance, iabgym.route(case.instance, power_w, "energy"))
        assert rows[f"value_run_{run}"][0] == pytest.approx(judged.value("energy"))
    assert rows["runtime_s"][0] >= 0.1
    assert (table["± over training seeds"] != "").tolist() == [False] * (len(table) - 1) + [True]


@pytest.mark.parametrize(
    ("track", "arguments", "cause"),
    [
        ("ahead", {"options": {"report_error_db": 0}}, "rules: the agent sets report_error_db"),
        ("ahead", {"options": {"ahead": False}}, "rules: the agent sets ahead"),
        ("ahead", {"options": {"weeks": "train"}}, "rules: the agent sets weeks"),
        ("nr", {"options": {"objective": "throughput"}}, "rules: the agent sets objective"),
        ("nr", {"agent": "{city}.py:agent"}, "for the tracks that plan ahead"),
        ("ahead", {"agent": "{city}.py:agent"}, "2000000.py: cannot be read"),
        ("ahead", {"agent": "unloadable.py:agent"}, "importing it raised FileNotFoundError"),
        ("ahead", {"agent": print}, "expected a name such as"),
        ("ahead", {"agent": ["a.py:f", "a.py:f"]}, "stands twice"),
        ("ahead", {"controller": "all-on"}, "give one of"),
    ],
)
def test_a_wrong_entry_is_refused_before_any_run(tmp_path, monkeypatch, track, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unloadable.py").write_text("open('mine.zip')")
    with pytest.raises(iabgym.InputError, match=cause):
        run_benchmark(track, **{"agent": "iabgym.study.methods:random_agent"} | arguments)
