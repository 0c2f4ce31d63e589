import datetime

import gymnasium
import numpy as np
import pandas as pd
import pytest
from support import SHARED, TOWN

import iabgym
from iabgym import InputError, InputWarning
from iabgym.agents import controller
from iabgym.baselines.ahead.forecasts import corrected_ues
from iabgym.envs.subenv import codec_of
from iabgym.scenarios import SPLITS, build_city, generate, load_scenario
from iabgym.scenarios.recording import recording_of, start_of
from iabgym.study import run_study

TIMES = pd.date_range("2024-01-01", periods=10 * 168, freq="h")  # from a Monday
PLACES = "name;x;y\nNorth Gate;0;100\nMarket;50;0\nunused;9;9\n"
TEST_WEEK = "2024-03-04"


def counts():
    day = 20 + 80 * np.sin(np.pi * TIMES.hour / 24) ** 2
    return pd.DataFrame({"time": TIMES, "North Gate": day.round(), "Market": (day / 4).round()})


def scenario_of(folder, table, name="counts.csv", **recorded):
    table.to_csv(folder / name, index=False)
    (folder / "places.csv").write_text(PLACES)
    files = {"counts": str(folder / name), "places": str(folder / "places.csv")}
    return load_scenario(TOWN, {"crowds": {"count": 0}, "recorded": files | recorded})


def ahead(scenario, **settings):
    return gymnasium.make("iabgym/EnergyAhead-v0", scenario=scenario, **settings).unwrapped


def test_long_and_wide_tables_read_alike(tmp_path):
    wide = recording_of(scenario_of(tmp_path, counts()))
    long = (
        counts().melt("time", var_name="Sensor", value_name="Count").sample(frac=1, random_state=0)
    )
    apart = counts().assign(Date=TIMES.strftime("%d/%m/%Y"), Hour=TIMES.hour).drop(columns="time")
    for name, table in (("long.csv", long), ("apart.csv", apart)):
        assert np.array_equal(recording_of(scenario_of(tmp_path, table, name)).load, wide.load)
    assert wide.weeks == {"train": range(4, 8), "validation": range(8, 9), "test": range(9, 10)}
    assert np.percentile(wide.load[: 8 * 168].sum(axis=1), 99) == pytest.approx(1)
    assert np.allclose(wide.centres_m(100, None), [[30, 90], [70, 10]])
    with pytest.raises(InputError, match="1 places lie outside"):
        wide.centres_m(60, iabgym.Origin(longitude=9, latitude=45))


def test_gaps_are_filled_from_earlier_counts_and_counted(tmp_path):
    table = counts()
    table.loc[400, "Market"], table.loc[568, "Market"] = 77, np.nan
    table = pd.concat([table.drop(index=30), table.loc[[5]]])
    with pytest.warns(InputWarning) as said:
        load = recording_of(scenario_of(tmp_path, table)).load
    assert "1 rows repeat a time" in str(said[0].message)
    assert "3 of 3,360 hourly counts are missing" in str(said[1].message)
    assert load[568, 1] == load[400, 1] > load[232, 1]
    assert np.array_equal(load[30], load[6])


def test_ues_are_poisson_and_stand_at_their_places(tmp_path):
    scenario = scenario_of(tmp_path, counts())
    city, peak = build_city(scenario), len(max((generate(TOWN, h).ues for h in range(48)), key=len))
    noons = [city.instance(12, seed).ues for seed in range(400)]
    sizes = np.array(list(map(len, noons)))
    assert sizes.mean() == pytest.approx(peak, rel=0.08) and 0.7 < sizes.var() / sizes.mean() < 1.3
    north = np.mean([ue.y > scenario.side_m / 2 for ues in noons for ue in ues])
    assert north == pytest.approx(0.8, abs=0.03)


def test_episodes_keep_to_their_split_and_start_on_a_date(tmp_path):
    env = ahead(scenario := scenario_of(tmp_path, counts()), start_hour=None)
    for seed in range(40):
        env.reset(seed=seed)
        assert datetime.date(2024, 1, 29) <= env.date <= datetime.date(2024, 2, 19)
    observation, info = env.reset(seed=0, options={"date": "2024-03-06"})
    assert (str(env.date), info["hour"]) == ("2024-03-06", 48)
    assert env.briefing.end == "2024-03-06T00:00:00"
    for hour in range(120):
        now = codec_of(env).situation(observation)
        assert abs(now.expected_ues - env.briefing.weekly_ues[now.hour]) <= 0.5
        coming = env.peek_at_coming_hour()
        observation, _, _, truncated, info = env.step(np.full(env.action_space.shape, 6))
        assert (info["ues"], truncated) == (len(coming.ues), hour == 119)  # where the record ends
    for date, cause in (("2024-01-10", "not from 2024-01-29 to 2024-03-10"), ("soon", "such as")):
        with pytest.raises(InputError, match=cause):
            env.reset(options={"date": date})
    with pytest.raises(InputError, match="needs a scenario with recorded demand"):
        ahead(TOWN).reset(options={"date": TEST_WEEK})
    assert start_of(scenario, TEST_WEEK) == (SPLITS["test"][0], 0)


@pytest.mark.parametrize(
    ("name", "options"), [("sampled", {"iterations": 50}), ("fixed", {"iterations": 50})]
)
def test_no_later_count_changes_an_observation_the_history_or_an_action(tmp_path, name, options):
    hours, changed = 12, counts()
    later = changed["time"] >= pd.Timestamp(TEST_WEEK) + pd.Timedelta(hours=hours)
    changed.loc[later, ["North Gate", "Market"]] = [0, 9_000]
    seen = []
    for file, table in (("as-it-was.csv", counts()), ("changed.csv", changed)):
        env = ahead(scenario_of(tmp_path, table, file), observation="flat")
        observation, _ = env.reset(seed=0, options={"date": TEST_WEEK})
        act, trace = controller(name, env, **options), [reports.gain_db for reports in env.history]
        for _ in range(hours + 1):
            trace += [observation, action := act(observation)]
            observation, *_ = env.step(action)
        seen.append((trace, observation))
    assert all(map(np.array_equal, seen[0][0], seen[1][0]))
    assert not np.array_equal(seen[0][1], seen[1][1])  # once it has happened, it shows


def test_controllers_notice_a_load_that_has_left_its_history(tmp_path):
    lockdown, ratios = counts(), []
    lockdown.loc[lockdown["time"] >= TEST_WEEK, ["North Gate", "Market"]] *= 0.2
    for file, table in (("usual.csv", counts()), ("lockdown.csv", lockdown)):
        env = ahead(scenario_of(tmp_path, table, file))
        observation, _ = env.reset(seed=0, options={"date": TEST_WEEK, "hour": 14})
        now = codec_of(env).situation(observation)
        ratios.append(corrected_ues(env.briefing, now) / now.expected_ues)
    assert ratios[0] == pytest.approx(1, abs=0.1) and ratios[1] < 0.6


def test_a_study_plays_dates_with_the_crowd_oracle(tmp_path):
    scenario = scenario_of(tmp_path, counts())
    study = {"scenarios": [scenario.model_dump()], "dates": [TEST_WEEK], "hours": [11, 12]}
    study["methods"] = ["all-on", "crowd-oracle"]
    results = run_study("recorded", tmp_path / "study", study)
    env = ahead(scenario, city=SPLITS["test"][0], weeks="test")
    env.reset(options={"ue_seed": SPLITS["test"][0], "hour": 11})
    assert results["ues"][0] == len(env.peek_at_coming_hour().ues)
    assert set(results["monday"]) == {TEST_WEEK}
    assert results.groupby("method")["cost_wh"].sum().idxmin() == "crowd-oracle"
    with pytest.raises(InputError, match="not the Monday of a whole test week"):
        run_study("recorded", tmp_path / "early", study | {"dates": ["2024-02-05"]})


def test_the_rapp_simulates_a_date(cli, tmp_path):
    flags = ["--hours", 2, "--date", "2024-03-05", "--start-hour", 12, "--set", "controller=all-on"]
    code, out, _ = cli("rapp", "--simulate", "auckland", *flags, "--out", tmp_path)
    journal = pd.read_json(tmp_path / "journal.jsonl", lines=True)
    assert (code, journal["hour"].tolist()) == (0, [36, 37]) and journal["ues"].min() > 20, out


def test_aucklands_night_belongs_to_the_next_date():
    record = recording_of(load_scenario("auckland"))
    seed, midnight = start_of(load_scenario("auckland"), "2024-01-01")
    totals = record.load[record.monday_of(seed) + midnight + np.array([-24, 0, 24])].sum(axis=1)
    assert totals[1] > 3 * max(totals[0], totals[2])  # New Year's Eve
    assert (record.load.shape[1], str(record.date_of(168 * record.weeks["test"][0]))) == (
        11,
        "2021-07-05",
    )
    lockdown = record.monday_of(start_of(load_scenario("auckland"), "2021-08-16")[0])
    assert record.load_over_history(lockdown) == pytest.approx(0.34, abs=0.01)
    assert len(generate("auckland", 12, date="2021-08-24").ues) < 15


@pytest.mark.skipif(not SHARED.exists(), reason="needs Melbourne's counts")
def test_melbournes_files_read_as_they_are():
    folder = SHARED / "data/counts"
    files = {"counts": [str(path) for path in sorted(folder.glob("melbourne_2026*"))]}
    files["places"] = str(folder / "melbourne_sensors.csv")
    with pytest.warns(InputWarning) as said:
        record = recording_of(load_scenario("centre-fr1-nr", {"recorded": files}))
    assert any("left out" in str(one.message) for one in said)
    assert record.load.shape[1] > 60 and str(record.date_of(record.monday_of(0))) == "2026-03-02"
    assert iabgym.scenarios.generate(load_scenario("centre-fr1-nr", {"recorded": files}), 13).ues


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda t: t.iloc[:600], "needs 5 whole weeks"),
        (lambda t: t.assign(Market=-2), "line 2, Market: the count -2 is negative"),
        (lambda t: t.assign(Market="many"), "line 2, Market: expected a number"),
        (lambda t: t.set_axis(["time", "a", "b"], axis=1), "no header or id is the name"),
        (lambda t: t.drop(columns="time"), "no column holds dates"),
        (lambda t: t.assign(time=TIMES.date), "time of day"),
        (lambda t: t.assign(**{"North Gate": 0, "Market": 0}), "no counts above 0"),
    ],
)
def test_a_bad_table_is_named(tmp_path, edit, cause):
    with pytest.raises(InputError, match=f"counts.csv.*{cause}"):
        build_city(scenario_of(tmp_path, edit(counts())))
