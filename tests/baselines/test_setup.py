"""One-off loading is set-up: it does not count against a time limit."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import TINY

from iabgym.baselines import solve
from iabgym.plumbing import sharing

# It lists what is imported, or loaded by numba, while the clock of the time limit runs.
FIRST_CALL = """
import json, sys, iabgym
from iabgym.baselines import solve
from iabgym.plumbing import clock
instance, stopped, timed = iabgym.read_instance(sys.argv[1]), [False], []
clock.watch_setup(stopped.append)
sys.addaudithook(lambda event, a: event == "import" and not stopped[-1] and timed.append(a[0]))
result = solve(instance, sys.argv[2], time_limit=3)
heavy = {"torch", "stable_baselines3"} & set(sys.modules)
print(json.dumps([timed, sorted(heavy), result.setup_s, result.value]))
"""


@pytest.mark.parametrize("solver", ["fast", "milp", "policy", "selective-reduction"])
def test_a_first_call_imports_nothing_on_the_clock_and_never_torch(solver):
    printed = subprocess.check_output([sys.executable, "-c", FIRST_CALL, TINY[0], solver])
    timed, heavy, setup_s, value = json.loads(printed)
    assert (timed, heavy) == ([], [])
    assert setup_s > 0 and value is not None


def test_importing_a_users_solver_is_reported_apart(tiny, tmp_path):
    (tmp_path / "slow_to_load.py").write_text(
        "import time\ntime.sleep(0.6)\ndef solver(run): assert run.remaining_s > 0\n"
    )
    result = solve(tiny, f"{tmp_path}/slow_to_load.py:solver", time_limit=0.5)
    result.write(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["setup_s"] == result.setup_s >= 0.6


def test_a_run_is_charged_for_a_shared_result_once_however_often_it_asks(monkeypatch):
    clock = [0]
    monkeypatch.setattr(sharing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(sharing, "_spared_s", 0)

    @sharing.shared
    def timetable():
        clock[0] += 30

    @sharing.shared
    def repertoire():
        timetable()
        clock[0] += 20

    def charged_s(*calls):
        sharing.begin_run()
        began_s = clock[0] + sharing.spared_s()
        for call in calls:
            call()
        return clock[0] + sharing.spared_s() - began_s

    assert charged_s(timetable, timetable) == charged_s(timetable) == 30
    assert charged_s(*[repertoire] * 150) == charged_s(*[repertoire] * 150) == 50
    assert clock == [50]
