"""A user's code may read weights that we cannot see, so its runs are kept only on request."""

import json

import pandas as pd
import pytest
from support import TINY

from iabgym.io.folders import provenance
from iabgym.study import run_study, running
from iabgym.study.config import Method

# The "weights" are one power level, which is read when the file is imported.
CODE = """
from pathlib import Path
import numpy as np
import iabgym
level = int(Path(__file__).with_name("weights").read_text())
def solver(run):
    power_w = dict(zip(run.instance.radio_index, run.instance.levels_w[:, level]))
    return iabgym.route(run.instance, power_w, run.objective)
"""
HOURS = ("nr", "--only", "07-h07", "--only", "07-h21")
WEEKS = ("ahead", "--only", "centre-fr1-crowds/city2000001")


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize(
    ("kind", "track"),
    [("solver", HOURS), ("agent", HOURS), ("controller", WEEKS), ("agent", WEEKS)],
)
def test_a_stopped_entry_never_mixes_weights_unless_asked(
    cli, tmp_path, monkeypatch, kind, track, resume
):
    monkeypatch.chdir(tmp_path)
    (code := tmp_path / f"entry_{kind}_{track[0]}_{resume}.py").write_text(
        "def mine(given): pass\n"
    )
    weights = iter(["old", None, "new", "new"])

    def seconds():
        if (now := next(weights)) is None:
            raise KeyboardInterrupt
        return {"old": 0.25, "new": 0.5}[now]

    def played(task):
        hour = {"status": "played", "runtime_s": seconds(), "value": 1, "unserved_ues": 0}
        return task.key, [hour] * len(task.case.hours)

    monkeypatch.setattr(running, "run_guarded", played)
    command = "benchmark", *track, f"--{kind}", f"{code}:mine", "--jobs", 1
    assert cli(*command)[0] == 130
    cli(*command, "--out", "rows.csv", *["--resume"] * resume)
    assert pd.read_csv("rows.csv")["runtime_s"].tolist() == [0.25 if resume else 0.5, 0.5]


@pytest.mark.slow
def test_a_study_runs_new_weights_and_keeps_the_earlier_results_and_our_runs(tmp_path):
    (tmp_path / "by_weights.py").write_text(CODE)
    methods = ["all-on", {"name": "mine", "solver": f"{tmp_path}/by_weights.py:solver"}]
    study = {"scenarios": [], "instances": [str(TINY[0])], "objectives": ["energy"]}

    def results(level, **how):
        (tmp_path / "weights").write_text(str(level))
        rows = run_study(
            "default", tmp_path / "out", study | {"methods": methods}, report=False, **how
        )
        return rows.set_index("method")[["awake_power_w", "runtime_s"]]

    old, kept, new = results(-1), results(0, resume=True), results(0)
    assert old.equals(kept) and new.loc["all-on"].equals(old.loc["all-on"])
    assert new["awake_power_w"]["mine"] == 0 < old["awake_power_w"]["mine"]
    earlier = pd.read_csv(tmp_path / "out/earlier/1/results.csv")
    assert earlier["awake_power_w"].tolist() == pytest.approx(old["awake_power_w"].tolist())
    assert (tmp_path / f"out/earlier/1/{earlier['run'][1]}.json").exists()


def test_a_second_stop_leaves_none_of_the_first_runs_to_resume_from(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "provenance.json").write_text(json.dumps(provenance()))
    methods = {
        "ours": Method(solver="fast"),
        "checkpoint": Method(checkpoint="run"),
        "own class": Method(checkpoint="run", options={"policy_class": "mine.py:Policy"}),
        "entry point": Method(controller="from-a-package"),
        "seeds": Method(agent=("a.py:agent", "b.py:agent")),
    }
    for name in methods:
        (tmp_path / f"runs/{name}.json").touch()
    for resume in (False, True):
        assert running.runs_to_make(tmp_path, methods, resume) == {
            "own class",
            "entry point",
            "seeds",
        }
