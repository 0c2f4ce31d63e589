"""One-off loading is set-up: it does not count against a time limit."""

import json
import subprocess
import sys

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


def test_shared_set_up_is_made_once_but_counts_for_each_user(monkeypatch):
    made = []
    monkeypatch.setattr(sharing.time, "perf_counter", lambda: 10.0 * len(made))
    inner = sharing.shared(lambda city: made.append("inner"))
    outer = sharing.shared(lambda city: (inner(city), made.append("outer")))
    spared_s = []
    for use in (inner, outer, outer):
        before_s = sharing.spared_s()
        use(1)
        spared_s.append(sharing.spared_s() - before_s)
    assert made == ["inner", "outer"] and spared_s == pytest.approx([0, 10, 20])
