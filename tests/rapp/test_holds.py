"""`--hold` and `--release`, and the holds that follow from a write that was never confirmed."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from bed import FULL_W, QUIET_W, Bed
from rig import Rig

from iabgym.rapp.config import parse_settings
from iabgym.rapp.control import hold_commands
from iabgym.rapp.control.actuator import Actuator
from iabgym.rapp.control.holds import read_holds
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.control.ownership import HELD_BY_COMMAND
from iabgym.rapp.nodes import LOCKED, UNLOCKED, Fault, NotWritten, Setting

# The hook's `set` says that it has begun, and goes on once the test lets it.
PAUSED = """
(here / 'begun').touch()
for _ in range(2400):
    if (here / 'go').exists(): break
    time.sleep(0.05)
"""


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    rig.period()
    assert rig.power_w == QUIET_W
    return rig


@pytest.fixture
def command(rig, cli):
    return lambda *flags: cli("rapp", "--config", rig.config, *flags)


def test_a_hold_outlasts_the_fail_safe_a_stop_and_a_take_over(rig, command):
    assert command("--hold", "b1")[0] == 0
    entry = [rig.period(None) for _ in range(3)][-1]
    assert (entry["mode"], entry["holds"]) == ("fail-safe", {"b1": HELD_BY_COMMAND})
    assert rig.loop.stop(rig.now_s)["faults"] == []
    rig.loop = Loop(rig.settings, rig.nodes, True, take_over=["all", "b1"])
    rig.period(None)
    assert rig.power_w == FULL_W | {"b1": 0}
    assert command("--release", "b1")[0] == 0
    assert (rig.period(None)["holds"], rig.power_w) == ({}, FULL_W)


def test_a_release_leaves_the_operators_own_lock(rig, command):
    command("--hold", "a1")
    rig.nodes.settings["a1"] = Setting(LOCKED, 6.3)
    command("--release", "a1")
    assert (rig.loop.stop(rig.now_s)["holds"], rig.power_w["a1"]) == ({"a1": LOCKED}, 0)


def test_saving_resumes_after_maintenance_that_the_rapp_never_saw(rig, command):
    command("--hold", "b1")
    rig.nodes.settings["b1"] = Setting(UNLOCKED, 6.3)
    command("--release", "b1")
    rig.restart()
    assert (rig.period()["holds"], rig.power_w) == ({}, QUIET_W)


def test_a_hold_that_comes_after_the_plan_stops_the_write(tmp_path, monkeypatch):
    rig, carry_out = Rig(tmp_path), Actuator._take

    def hold_first(actuator, commit, entry):
        if commit[0].action == "sleep":
            hold_commands.hold(rig.settings, ["d2"], print)
        carry_out(actuator, commit, entry)

    monkeypatch.setattr(Actuator, "_take", hold_first)
    assert (rig.period()["holds"], rig.power_w) == ({"d2": HELD_BY_COMMAND}, FULL_W)


def test_a_held_radio_that_leaves_the_inventory_stays_asleep_until_released(rig, command):
    del rig.keys["sites"][2]
    rig.restart()
    assert command("--hold", "b1")[0] == 0
    assert (rig.loop.stop(rig.now_s)["faults"], rig.power_w["b1"]) == ([], 0)
    command("--release", "b1")
    assert (rig.loop.stop(rig.now_s)["faults"], rig.power_w) == ([], FULL_W)


def test_a_hold_follows_a_cell_that_is_renamed_and_needs_no_secret(rig, command):
    endpoint = {"host": "127.0.0.1", "user": "u", "host_key_file": "k", "password_env": "UNSET"}
    radios = [{"id": "old", "endpoint": "du", "cell": 1}]
    rig.set(hook=None, endpoints={"du": endpoint}, sites=[{"id": "s", "radios": radios}])
    assert command("--hold", "old")[0] == 0
    radios[0]["id"] = "new"
    rig.set()
    stored = read_holds(rig.folder / "state")
    assert stored.covers("127.0.0.1:830/s/1/1", "new") and stored.covers("moved", "old")
    assert command("--release", "new")[0] == 0
    assert read_holds(rig.folder / "state").held == {}


def test_holds_that_are_placed_at_once_are_all_kept(rig):
    settings = parse_settings(rig.config)
    with ThreadPoolExecutor(len(FULL_W)) as pool:
        list(pool.map(lambda radio: hold_commands.hold(settings, [radio], print), FULL_W))
    assert set(read_holds(rig.folder / "state").held) == set(FULL_W)


def test_with_a_damaged_file_of_holds_nothing_is_written(rig, command):
    command("--hold", "b1")
    (rig.folder / "state/holds.json").write_text("{")
    assert "holds.json" in rig.period()["faults"][0]
    assert "radio d2 is left asleep" in str(rig.loop.stop(rig.now_s)["faults"])
    assert (command("--hold", "d2")[0], rig.power_w) == (2, QUIET_W)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--hold", "a1", "--hold", "b7"], "unknown radio 'b7'"),
        (["--release", "all"], "unknown radio 'all'"),
        (["--hold", "a1", "--apply"], "commands of their own"),
        (["--hold", "a1", "--release", "b1"], "commands of their own"),
    ],
)
def test_a_bad_command_holds_nothing(rig, command, flags, cause):
    code, _, err = command(*flags)
    assert (code, cause in err, rig.period()["holds"]) == (2, True, {})


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_hold_waits_for_a_wake_that_has_begun_even_if_the_rapp_is_killed(tmp_path, is_killed):
    bed = Bed(tmp_path)
    bed.set(hook=bed.keys["hook"] | {"time_limit_s": 120})
    bed.report()
    with bed.start("--apply") as rapp:
        bed.wait_for_journal(rapp)
        bed.order(set=PAUSED)
        rapp.terminate()
        while not (tmp_path / "begun").exists():
            time.sleep(0.05)
        if is_killed:
            rapp.kill(), rapp.wait()
        with bed.start("--hold", "d2", "--hold", "b1") as hold:
            first_line = hold.stdout.readline()
            seen = (first_line.split()[0], hold.poll(), bed.power_w)
            (tmp_path / "go").touch()
            assert (seen, hold.wait()) == (("waiting:", None, QUIET_W), 0)
            then_w = bed.power_w
        assert rapp.wait() == (-signal.SIGKILL if is_killed else 1)
    assert bed.power_w == then_w == FULL_W | {"b1": 0}


@pytest.mark.parametrize(("failure", "holds"), [(NotWritten, set()), (Fault, {"d2", "b1"})])
def test_a_wake_with_no_answer_is_not_tried_again_but_a_refused_one_is(rig, failure, holds):
    def fail(changes):
        raise failure("it failed")

    rig.nodes.write = fail
    rig.loop.stop(rig.now_s)
    del rig.nodes.write
    rig.restart()
    entry = rig.loop.stop(rig.now_s)
    assert set(entry["holds"]) == {radio for radio, w in rig.power_w.items() if not w} == holds
    assert len(entry["faults"]) == len(holds)


def test_a_radio_that_is_woken_at_the_rapps_low_power_is_raised_and_stays_awake(tmp_path):
    rig = Rig(tmp_path)
    for controller in ("turned_down", "quiet"):
        rig.restart(controller=f"bed:{controller}")
        rig.period()
    assert rig.nodes.settings["b1"] == (LOCKED, pytest.approx(0.1, abs=1e-3))
    rig.nodes.settings["b1"] = rig.nodes.settings["b1"]._replace(state=UNLOCKED)
    assert [list(rig.period()["holds"]) for _ in range(2)] == [["b1"]] * 2
    assert rig.power_w["b1"] == 6.3


def test_it_says_so_if_every_radio_is_found_locked(tmp_path):
    rig = Rig(tmp_path)
    rig.nodes.settings = dict.fromkeys(FULL_W, Setting(LOCKED, 6.3))
    assert "controls nothing" in rig.period()["faults"][-1]
    assert not any(rig.power_w.values())
