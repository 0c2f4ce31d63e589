"""No method of a study keeps anything for a later week, or changes what another method sees."""

import pytest
from support import TINY, TOWN

import iabgym
from iabgym.baselines import solve
from iabgym.study import run_study

WEEKS = {"scenarios": [TOWN], "weeks": 2, "hours": [12, 13], "prices_wh": []}
LEARNER = """
import numpy as np
from memory import notes
def agent(env):
    notes.weeks.append(1)
    return lambda observation: np.full(env.action_space.shape, len(notes.weeks) == 1, int)
def controller(briefing):
    notes.weeks.append(1)
    return lambda situation: briefing.network.levels_w[:, int(len(notes.weeks) == 1)]
"""
ONLY_ONCE = """
import sys
if hasattr(sys, "is_configured"):
    raise RuntimeError("a library cannot be configured twice")
sys.is_configured = True
from learner import agent
"""
MEDDLER = """
import numpy as np
def meddle(briefing):
    weekly_ues, net = briefing.weekly_ues, briefing.network.arrays
    weekly_ues /= 100
    net.gain[:], net.idle_w[:], net.mbps[:] = 0, 0, 1
def agent(env):
    meddle(env.briefing)
    return lambda observation: np.ones(env.action_space.shape, int)
def controller(briefing):
    meddle(briefing)
    return lambda situation: briefing.network.levels_w[:, 1]
def solver(run):
    from iabgym.baselines import solve
    plan = solve(run.instance, "all-on").plan
    run.instance.arrays.idle_w[:] = run.instance.arrays.sleep_w
    return plan
"""


@pytest.mark.slow
def test_each_week_starts_with_a_users_modules_as_they_were_imported(tmp_path):
    (tmp_path / "memory").mkdir()
    (tmp_path / "memory/notes.py").write_text("weeks = []")
    (tmp_path / "learner.py").write_text(LEARNER)
    (tmp_path / "only_once.py").write_text(ONLY_ONCE)
    methods = [
        {"agent": f"{tmp_path}/only_once.py:agent", "name": "once"},
        {"agent": f"{tmp_path}/learner.py:agent"},
        {"controller": f"{tmp_path}/learner.py:controller"},
    ]
    rows = run_study("ahead", tmp_path / "out", WEEKS | {"methods": methods}, report=False)
    assert rows["active_radios"].tolist() == [12] * 12  # a second week would put all to sleep


@pytest.mark.slow
def test_a_method_that_writes_to_its_inputs_changes_no_cost(tmp_path):
    (tmp_path / "meddler.py").write_text(MEDDLER)
    ours = [{"controller": "timetable", "options": {"iterations": 30}}, "last-hour"]
    meddlers = [{kind: f"{tmp_path}/meddler.py:{kind}"} for kind in ("controller", "agent")]
    alone, after = (
        run_study("ahead", tmp_path / name, WEEKS | {"methods": methods}, report=False)
        .query("method in ('timetable', 'last-hour')")["cost_wh"]
        .tolist()
        for name, methods in (("alone", ours), ("after", meddlers + ours))
    )
    assert after == alone and len(alone) == 8

    study = {"scenarios": [], "instances": [str(TINY[0])], "objectives": ["energy"]}
    study["methods"] = [{"solver": f"{tmp_path}/meddler.py:solver"}]
    rows = run_study("default", tmp_path / "hour", study, report=False)
    assert rows["value"].item() == solve(iabgym.read_instance(TINY[0]), "all-on").value > 0
