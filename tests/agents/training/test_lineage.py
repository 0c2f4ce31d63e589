"""What a checkpoint says it has learnt from, and how a run counts and keeps its labelling."""

import time
import warnings
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from support import TOWN

from iabgym import InputWarning, write_briefing
from iabgym.agents import Labelling, controller, label, train
from iabgym.agents.common.checkpoint import checkpoint_path, read_checkpoint, write_checkpoint
from iabgym.agents.common.lineage import includes, origins_of
from iabgym.agents.pooled import training
from iabgym.agents.training.examples import dataset_origin
from iabgym.baselines import make_controller
from iabgym.plumbing import clock
from iabgym.scenarios import SPLITS
from iabgym.study.config import load_study
from iabgym.study.disclosure import disclosure
from iabgym.study.tasks import tasks_of

AHEAD, TEST = "iabgym/EnergyAhead-v0", SPLITS["test"][0]
VILLAGE = TOWN | {"area_km2": 0.02, "sites": {"count": 3}}
TEACHER = {"solver": "last-hour", "options": {"solver": "greedy"}, "episodes": 3, "hours": 4}
CLONING = {"labels": TEACHER, "cloning": {"steps": 2, "batch": 8}, "rl": None}
RL = {"labels": None, "cloning": None, "rl": {"steps": 1, "envs": 8, "city_hours": 2}}


@pytest.fixture(autouse=True)
def no_comparison(monkeypatch):
    monkeypatch.setattr("iabgym.agents.training.comparison.comparison", lambda *_: "")


def briefing_of(city):
    return gymnasium.make(AHEAD, scenario=VILLAGE, city=city, history_weeks=1).briefing


@pytest.fixture
def twin(tmp_path):
    """The settings of a twin of the study's city, whose history ends at this time."""

    def settings(end=None):
        write_briefing(replace(briefing_of(TEST), end=end), path := tmp_path / f"{end}.npz")
        return {"briefing": path}

    return settings


def disclosed(checkpoint):
    methods = [{"name": "mine", "checkpoint": str(checkpoint)}]
    study = {"scenarios": [VILLAGE], "cities": 1, "weeks": 1, "methods": methods}
    [task] = tasks_of(load_study("failures", study))
    return disclosure(task)


def cpu_s(checkpoint):
    return read_checkpoint(checkpoint).notes["cpu_s"]


@pytest.mark.parametrize(
    ("city", "seen", "column"),
    [(TEST, "briefing, true city", "training_s"), (0, "briefing, other cities", "pretraining_s")],
)
def test_fine_tuning_keeps_the_data_and_the_time_of_its_start(tmp_path, twin, city, seen, column):
    first = train("ahead-twin", tmp_path / "first", RL | {"scenarios": [VILLAGE], "city": city})
    start = read_checkpoint(first)
    write_checkpoint(start._replace(notes=start.notes | {"cpu_s": 1000}), first)
    second = train("ahead-twin", tmp_path / "second", RL | twin() | {"start": str(first)})
    third = train("ahead-twin", tmp_path / "third", RL | twin() | {"start": str(second)})
    expected = {"data": seen, "training_s": cpu_s(second) + cpu_s(third), "pretraining_s": 0}
    expected[column] += 1000
    assert disclosed(third) == pytest.approx(expected)


def test_cloning_keeps_the_data_and_the_time_of_its_datasets(tmp_path):
    data = [
        label(VILLAGE, "energy", tmp_path / f"c{n}-v0", Labelling(**TEACHER), ahead=True, city=n)
        for n in (TEST, 0)
    ]
    here_s, there_s = (dataset_origin(one).cpu_s for one in data)
    settings = CLONING | {"scenarios": [VILLAGE], "city": 0, "labels": None}
    run = train("ahead-twin", tmp_path / "here", settings | {"datasets": [str(data[0])]})
    assert here_s > 0 and disclosed(run) == pytest.approx(
        {"data": "true city", "training_s": here_s + cpu_s(run), "pretraining_s": 0}
    )
    both = disclosed(
        train("ahead-twin", tmp_path / "both", settings | {"datasets": [*map(str, data)]})
    )
    assert both["data"] == "other cities, true city" and both["pretraining_s"] > there_s > 0


def test_a_checkpoint_notes_the_latest_end_of_the_briefings_behind_it(tmp_path, twin):
    february, march, april = (f"2024-0{month}-05T00:00:00" for month in (2, 3, 4))
    start, ends = {}, []
    for n, end in enumerate((None, march, february, april)):
        run = train("ahead-twin", tmp_path / str(n), RL | twin(end) | start)
        ends.append(read_checkpoint(run).notes["history_end"])
        start = {"start": str(run)}
    assert ends == [None, march, march, april]


def test_the_shipped_weights_count_as_pretraining():
    [origin] = origins_of(read_checkpoint(checkpoint_path("shipped", "ahead")).notes)
    assert origin.cpu_s > 0 and disclosed("shipped") == {
        "data": "briefing, other cities",
        "training_s": 0,
        "pretraining_s": origin.cpu_s,
    }


def test_a_city_is_among_those_of_a_training_on_several_scenarios():
    cities = ("city 3 of a", "city 3 of bc", "city 3 of b", "city 30 of a")
    assert [includes("city 3 of a, bc", city) for city in cities] == [True, True, False, False]


def test_a_policy_warns_of_another_city_however_it_is_started(tmp_path):
    run = train("ahead-twin", tmp_path / "run", RL | {"scenarios": [VILLAGE], "city": 0})
    with warnings.catch_warnings(action="error", category=InputWarning):
        make_controller("policy", briefing_of(0), checkpoint=run)
    elsewhere = "trained in city 0 of town, and plays city 1 of town"
    with pytest.warns(InputWarning, match=elsewhere):
        make_controller("policy", briefing_of(1), checkpoint=run)
    with pytest.warns(InputWarning, match=elsewhere):
        controller("policy", gymnasium.make(AHEAD, briefing=briefing_of(1)), checkpoint=run)


def test_labelling_does_not_use_up_the_seconds_of_cloning(tmp_path, twin, monkeypatch):
    play, skipped_s = training.play_episode, [0.0]

    class Time:
        perf_counter = staticmethod(lambda: time.perf_counter() + skipped_s[0])

    def for_an_hour(*arguments):
        skipped_s[0] += 3600
        return play(*arguments)

    monkeypatch.setattr(clock, "time", Time)
    monkeypatch.setattr(training, "play_episode", for_an_hour)
    cloning = {"steps": 5, "seconds": 600, "batch": 8}
    run = train("ahead-twin", tmp_path / "run", CLONING | twin() | {"cloning": cloning})
    assert skipped_s == [3 * 3600] and read_checkpoint(run).notes["cloning"]["steps"] == 5


def test_the_labels_of_a_twin_survive_an_interrupt(tmp_path, twin, monkeypatch):
    settings = CLONING | twin()
    whole = read_checkpoint(train("ahead-twin", tmp_path / "whole", settings)).weights
    play, calls = training.play_episode, []

    def interrupted(*arguments):
        calls.append(0)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return play(*arguments)

    monkeypatch.setattr(training, "play_episode", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train("ahead-twin", tmp_path / "cut", settings)
    cut = read_checkpoint(train("ahead-twin", tmp_path / "cut", settings)).weights
    assert len(calls) == 4 and all(np.array_equal(cut[name], whole[name]) for name in whole)
