import socket
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
import yaml
from support import OBJECTIVES, TINY

import iabgym
from iabgym.agents import Labelling, label
from iabgym.io.configs import shipped
from iabgym.study import load_benchmark, run_study, running
from iabgym.study.config import load_study

UNRULY = """
import os, time
def raises(run): raise RuntimeError("<b>oops</b>")
def dies(run): os._exit(3)
def hangs(run): time.sleep(600)
"""
FAST = {"solver": "fast", "options": {"iterations": 3000}}


def study(tmp_path, **settings):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(settings))
    return tmp_path / "study.yaml"


@pytest.mark.slow
def test_failures_are_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "unruly.py").write_text(UNRULY)
    methods = [
        {"solver": f"unruly.py:{name}", "time_limit": 0.01} for name in ("raises", "dies", "hangs")
    ]
    methods += ["random", FAST | {"name": "=1+1 <i>$x^$"}, "milp"]
    table = run_study(study(tmp_path, methods=methods, instances=[str(TINY[0])]), tmp_path / "out")
    assert list(table["status"][:3]) == ["crashed", "crashed", "overran"]
    assert list(table["served"][:3]) == [False] * 3 and table["gap"][5] == pytest.approx(0)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;oops" in page and "<i>" not in page and 'src="data:image/png' in page
    assert "'=1+1" in (tmp_path / "out/results.csv").read_text()
    assert "| raises | 1 | 0.0 | n/a |" in (tmp_path / "out/summary.md").read_text()


@pytest.mark.slow
def test_compiling_is_not_taken_for_a_hang(tmp_path):
    (tmp_path / "compiles.py").write_text(
        "import time\nfrom numba.core import event\ndef slowly(run):\n"
        "    with event.trigger_event('numba:compile'):\n        time.sleep(5)\n"
    )
    methods = [{"solver": "compiles.py:slowly", "time_limit": 0.01}]
    config = study(tmp_path, methods=methods, instances=[str(TINY[0])])
    assert list(run_study(config, tmp_path / "out", report=False)["status"]) == ["not_found"]


@pytest.mark.slow
def test_a_killed_study_resumes(tmp_path, monkeypatch):
    config = study(
        tmp_path,
        methods=["greedy", FAST],
        scenarios=["centre-fr1"],
        hours=[2, 6],
        objectives=list(OBJECTIVES),
        demands_mbps=[5, 20],
    )
    real, calls = running.run_guarded, []

    def failing(task):
        calls.append(task.key)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(running, "run_guarded", failing)
    with pytest.raises(KeyboardInterrupt):
        run_study(config, tmp_path / "out")
    table = run_study(config, tmp_path / "out")
    assert len(table) == len(set(calls)) == len(calls) - 1 == 12
    assert (table.loc[table["method"] == "fast", "gap"] == 0).all()
    assert {"cdf-rate", "efficiency-against-demand", "convergence"} < {
        p.stem for p in tmp_path.glob("out/figures/*")
    }


@pytest.mark.slow
def test_a_study_is_not_resumed_after_its_code_or_an_instance_changed(tmp_path):
    code, instance = tmp_path / "idle.py", tmp_path / "instance.json"
    code.write_text("def solver(run): pass\n")
    instance.write_bytes(TINY[0].read_bytes())
    config = study(tmp_path, methods=[{"solver": "idle.py:solver"}], instances=["instance.json"])
    run_study(config, tmp_path / "out", report=False)
    for path in (code, instance):
        before = path.read_text()
        path.write_text(before + "\n")
        with pytest.raises(iabgym.InputError, match="another 'files'"):
            run_study(config, tmp_path / "out")
        path.write_text(before)
    assert len(run_study(config, tmp_path / "out", resume=True, report=False)) == 1


def test_whole_weeks_count_the_cost_of_waking(tmp_path):
    methods = [FAST | {"name": "blind", "aware": False}, FAST | {"name": "aware"}]
    config = study(
        tmp_path,
        methods=methods,
        scenarios=["centre-fr1"],
        hours={"stop": 12},
        play="weeks",
        dynamics={"wake_cost_wh": 50},
    )
    table = run_study(config, tmp_path / "out", report=False)
    assert list(table["energy_wh"]) == pytest.approx(
        list(table["total_power_w"] + 50 * table["woken_radios"])
    )
    woken = table.groupby("method")["woken_radios"].sum()
    assert woken["aware"] < woken["blind"]


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]] * 2
    processes = [subprocess.Popen(c, cwd=tmp_path, stderr=subprocess.DEVNULL) for c in commands]
    config = study(tmp_path, methods=[FAST], scenarios=["centre-fr1"], hours={"stop": 48})
    done_at_kill = []

    def kill_midway():
        for _ in range(12_000):
            if (done := len(list(tmp_path.glob("far/runs/*.json")))) >= 4:
                processes[1].kill()
                return done_at_kill.append(done)
            time.sleep(0.01)

    try:
        with distributed.Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        threading.Thread(target=kill_midway, daemon=True).start()
        far = run_study(config, tmp_path / "far", cluster=address, report=False)
        how = Labelling(episodes=2, hours=2, options={"iterations": 250})
        folders = [
            label("centre-fr1", "energy", tmp_path / f"l-v{n}", how, cluster=c)
            for n, c in enumerate((address, None))
        ]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    near = run_study(config, tmp_path / "near", report=False)
    assert 4 <= done_at_kill[0] < 48
    pd.testing.assert_frame_equal(*(t.drop(columns=["runtime_s", "setup_s"]) for t in (far, near)))
    from minari import MinariDataset

    actions = [[e.actions.tolist() for e in MinariDataset(folder / "data")] for folder in folders]
    assert actions[0] == actions[1]


@pytest.mark.parametrize("name", shipped("study"))
def test_shipped_studies_load_and_use_test_cities(name):
    assert load_study(name).split == "test"


@pytest.mark.parametrize(
    ("base", "play", "methods"),
    [("demo-ahead", "ahead", 6), ("demo-nr-ahead", "ahead", 4), ("wake-cost", "weeks", 2)],
)
def test_a_stored_config_opens_on_a_base_that_is_not_shipped(tmp_path, base, play, methods):
    loaded = load_study(study(tmp_path, base=base, hours={"stop": 5}))
    assert (loaded.play, len(loaded.methods), loaded.hour_list) == (play, methods, [0, 1, 2, 3, 4])


def test_the_frozen_benchmark_scores_as_it_says():
    cases = load_benchmark("v1")
    assert len(cases) == 24
    for case in cases:
        for objective, sign in zip(OBJECTIVES, (1, -1), strict=True):
            value = iabgym.score(case.instance, case.plan[objective]).value(objective)
            assert value == pytest.approx(case.value[objective], rel=1e-9)
            assert sign * case.bound[objective] <= sign * case.value[objective]


DRAWS = """
import random, numpy
def agent(env):
    import torch
    draws = lambda: (random.random(), numpy.random.rand(), torch.rand(1).item())
    return lambda observation: [int(7 * x) for _ in range(7) for x in draws()]
"""


@pytest.mark.slow
def test_a_users_module_is_seeded_and_an_edit_to_it_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "draws.py").write_text(DRAWS)
    config = study(
        tmp_path,
        methods=[{"agent": "draws:agent"}],
        scenarios=["centre-fr1"],
        hours=[9],
        seeds=[0, 1],
    )
    one, same = (list(run_study(config, name, report=False)["awake_power_w"]) for name in "ab")
    assert one == same and one[0] != one[1]
    (tmp_path / "draws.py").write_text(DRAWS.replace("int(7 * x)", "0"))
    with pytest.raises(iabgym.InputError, match=r"draws\.py has changed"):
        run_study(config, "a", report=False)
    assert list(run_study(config, "c", report=False)["awake_power_w"]) == [0, 0]


@pytest.mark.slow
def test_a_method_that_always_fails_exits_1_and_one_sample_has_no_interval(tmp_path, cli):
    (tmp_path / "failing.py").write_text(UNRULY)
    methods = ["greedy", "milp", {"solver": "failing.py:raises"}]
    config = study(tmp_path, methods=methods, scenarios=["centre-fr1"], hours=[3])
    code, out, _ = cli("evaluate", "--config", config, "--out", tmp_path / "out", "--jobs", 1)
    assert code == 1 and "raises failed 1 times" in out and "[" not in out
    page = (tmp_path / "out/report.html").read_text()
    assert "too small for confidence intervals" in page and "bootstrap" not in page


def test_a_cluster_says_that_it_waits_and_refuses_another_version(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    from iabgym.plumbing import workers

    ours, asked = workers.version, threading.get_ident()
    monkeypatch.setattr(
        workers, "version", lambda name: ours(name) if threading.get_ident() == asked else "0.0.1"
    )
    settings = {"processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, protocol="tcp://", **settings) as cluster:
        threading.Timer(1, cluster.scale, [1]).start()
        with pytest.raises(iabgym.InputError, match=r"has iabgym 0\.0\.1, not 0\."):
            list(workers.run_tasks(abs, [1], cluster=cluster.scheduler_address))
    assert "has no workers yet" in caplog.text
