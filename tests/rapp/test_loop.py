"""The rApp as a user runs it, on radios that a hook keeps in a file."""

import gzip
import json
import signal

import numpy as np
import pytest
import yaml
from bed import FULL_W, QUIET_W, Bed, lines
from rig import shorten_history
from support import TOWN

import iabgym
from iabgym.io.folders import held
from iabgym.rapp.config import load_settings
from iabgym.rapp.logs.measurements import Measurements
from iabgym.rapp.reports.history import History
from iabgym.scenarios import build_city


@pytest.fixture
def bed(tmp_path):
    return Bed(tmp_path)


@pytest.fixture
def period(bed, cli):
    """Run one period on a fresh report, and return its line of the journal."""

    def run(report=True):
        if report:
            bed.report(awake=[radio for radio, watts in bed.power_w.items() if watts])
        code, _, err = cli("rapp", "--config", bed.config, "--once", "--apply")
        assert code == bool(bed.journal[-1]["faults"]), err
        return bed.journal[-1]

    return run


def test_it_is_a_dry_run_unless_told_to_apply(bed, cli):
    bed.report()
    code, out, _ = cli("rapp", "--config", bed.config, "--once")
    assert (code, bed.power_w) == (0, FULL_W)
    assert "would sleep b1" in out
    assert {call["action"] for call in lines(bed.folder / "calls.jsonl")} == {"read"}


def test_it_moves_then_checks_then_sleeps(bed, period):
    entry = period()
    assert [step["action"] for step in entry["applied"]] == ["move", "check", "sleep", "sleep"]
    assert entry["applied"][0] == {"action": "move", "site": "a", "parent": "d1"}
    assert bed.power_w == entry["confirmed"]["power_w"] == QUIET_W
    assert entry["read"]["files"] == ["0.csv"]
    assert period()["applied"] == []


def test_stale_reports_wake_everything(bed, period):
    period()
    bed.set(period_s=0.01)
    bed.report(age_s=60)
    entry = period(report=False)
    assert (entry["mode"], entry["faults"]) == ("fail-safe", ["the reports are stale"])
    assert bed.power_w == FULL_W


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        ({"move": "sys.exit(3)"}, "exit code 3"),
        ({"check": "sys.exit(1)"}, "failed to check"),
        ({"move": "time.sleep(60)"}, "took over 2 s"),
        ({"set": "if message['radio'] == 'b1': sys.exit(0)"}, "reads 6.3 W, not 0"),
        ({"read": "del radios['b1']"}, "no watts for ['b1']"),
        ({"read": "print('[')"}, "did not print"),
    ],
)
def test_a_failed_hook_ends_with_all_awake(bed, period, orders, cause):
    bed.set(hook=bed.keys["hook"] | {"time_limit_s": 2}, calm_after_fault=1)
    bed.order(**orders)
    assert cause in period()["faults"][0]
    assert bed.power_w == FULL_W
    bed.order()
    assert [period()["mode"] for _ in range(2)] == ["recovering", "deciding"]


def test_bad_half_written_and_repeated_files_never_stop_it(bed, period):
    text = bed.report().read_text()
    (bed.inbox / "again.csv.gz").write_bytes(gzip.compress(text.encode()))
    (bed.inbox / "half.csv").write_text(text[:-2])
    (bed.inbox / "other.csv").write_text("a,b\n1,2\n")
    (bed.inbox / "timeless.csv").write_text("radio,receiver,gain_db\nd1,ue,-80\n")
    (bed.inbox / "upload.csv.part").write_text(text)
    bed.report(age_s=-7200).rename(bed.inbox / "tomorrow.csv")
    entry = period(report=False)
    read = entry["read"]
    assert (entry["faults"], read["files"], read["waiting"]) == ([], ["0.csv"], ["half.csv"])
    assert set(read["set_aside"]) == {"again.csv.gz", "other.csv", "timeless.csv", "tomorrow.csv"}
    assert len(list((bed.inbox / "set-aside").iterdir())) == 4
    (bed.inbox / "half.csv").write_text(text[:-2] + "9\n")
    assert period(report=False)["read"]["files"] == ["half.csv"]


def test_history_fills_in_sleeping_radios_and_stays_bounded(bed):
    bed.set(most_history=3)
    history, nobody = History(load_settings(bed.config), may_write=True), -np.inf
    backhaul_db = np.full((4, 3), -90.0)
    whole_db = np.array([[-80, -120], [-100, -90], [-70, -130], [-110, -75.0]])
    history.add(Measurements(backhaul_db, whole_db, np.full(2, 5.0), 0), np.ones(4), True, 0, 300)
    power_w = np.array([1.0, 1, 0, 0])
    for period in range(2, 18):
        heard_db = np.array([[-119], [-91], [nobody], [nobody]])
        links_db = np.where(power_w[:, None] > 0, backhaul_db, nobody)
        history.add(
            Measurements(links_db, heard_db, np.full(1, 5.0), 0), power_w, False, period // 2, 300
        )
    again = History(load_settings(bed.config), may_write=True)
    assert [period.reports.hour for period in again.periods] == [0, 6, 7, 8]
    assert [period.reports.imputed for period in again.periods] == [False, True, True, True]
    assert again.periods[-1].reports.gain_db[:, 0].tolist() == [-119, -91, -130, -75]
    assert again.network.gain_db[2, 0] == -90


def test_a_dry_run_leaves_a_live_rapp_its_inbox_and_its_folder(bed, cli, period):
    report = bed.report()
    with held(bed.folder / "state"):
        assert "would sleep b1" in cli("rapp", "--config", bed.config, "--once")[1]
    assert report.exists()
    assert {path.name for path in (bed.folder / "state").iterdir()} <= {"journal.jsonl", ".lock"}
    assert (period(report=False)["read"]["files"], bed.power_w) == (["0.csv"], QUIET_W)


def test_through_the_hook_a_lock_and_a_cap_hold_until_they_are_taken_over(bed, cli, period):
    bed.set(coverage_floor=0)
    found_w = FULL_W | {"d2": 0.1, "a1": 0, "b1": 40}
    (bed.folder / "radios.json").write_text(json.dumps(found_w))
    assert set(period()["holds"]) == {"d2", "a1"}
    assert bed.power_w == found_w | {"b1": 0}
    bed.set(controller="bed:broken")
    assert (period()["mode"], bed.power_w) == ("fail-safe", found_w)
    bed.report()
    cli("rapp", "--config", bed.config, "--once", "--apply", "--take-over", "a1")
    assert (bed.journal[-1]["holds"].keys(), bed.power_w) == ({"d2"}, found_w | {"a1": 6.3})
    code, _, err = cli("rapp", "--config", bed.config, "--once", "--apply", "--take-over", "a7")
    assert (code, "unknown radio 'a7'" in err) == (2, True)


def test_the_hook_can_hold_a_radio_that_the_rapp_put_to_sleep_and_report_a_dead_one(bed, period):
    period()
    answer = {"held": ["b1"], "disabled": ["a1"]}
    bed.order(read=f"print(json.dumps(dict(power_w=radios) | {answer})); sys.exit(0)")
    entry = period()
    assert entry["faults"] == ["radio a1: unlocked, but DISABLED"]
    assert (list(entry["holds"]), bed.power_w) == (["b1"], FULL_W | {"b1": 0})


def test_a_radio_that_was_put_to_sleep_just_before_a_kill_is_held_and_named(bed, period):
    applied = "(here / 'radios.json').write_text(json.dumps(radios | {message['radio']: 0}))"
    bed.order(set=f"{applied}; os.kill(os.getppid(), signal.SIGKILL); sys.exit(0)")
    bed.report()
    with bed.start("--once", "--apply") as process:
        assert (process.wait(), bed.power_w) == (-signal.SIGKILL, FULL_W | {"d2": 0})
    bed.order()
    entry = period()
    assert (entry["holds"], entry["mode"], bed.power_w["d2"]) == ({"d2": "LOCKED"}, "deciding", 0)
    assert "--take-over d2" in entry["faults"][0]


def test_ids_are_read_as_they_are_written(tmp_path):
    (path := tmp_path / "rapp.yaml").write_text(
        "inbox: in\nfolder: out\nperiod_s: 0300\nhook: {command: [x, 007], takes_all: true}\n"
        "sites: [{id: 0x1F, donor: true, radios: [{id: 1, cell: 010}, {id: 2, cell: 1_2}, "
        "{id: 3, cell: 008}, {id: 4, cell: 1:30}]}]"
    )
    settings = load_settings(path)
    assert [radio.cell for radio in settings.radios] == ["010", "1_2", "008", "1:30"]
    assert (settings.sites[0].id, settings.hook.command[1], settings.period_s) == (
        "0x1F",
        "007",
        300,
    )


def test_sigterm_wakes_everything(bed):
    bed.report()
    with bed.start("--apply") as process:
        bed.wait_for_journal(process)
        running_w = bed.power_w
        process.send_signal(signal.SIGTERM)
        assert (process.wait(60), running_w) == (0, QUIET_W)
    assert (bed.journal[-1]["mode"], bed.power_w) == ("stopping", FULL_W)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"version": 2}, "version"),
        ({"period": 5}, "period"),
        ({"hook": None}, "needs a cell"),
        ({"controller": "oracle"}, "oracle"),
        ({"time_zone": "Mars/Olympus"}, "Mars/Olympus"),
        (
            {"endpoints": {"n": {"host": "127.0.0.1", "user": "u", "host_key_file": "k"}}},
            "key_file",
        ),
        ({"endpoints": {"n": {"password": "hunter2"}}}, "endpoints.n"),
    ],
)
def test_a_bad_config_is_refused_by_name(bed, cli, keys, cause):
    bed.set(**keys)
    code, out, err = cli("rapp", "--config", bed.config, "--once", "--apply")
    assert code == 2
    assert "rapp.yaml" in err
    assert cause in err
    assert "hunter2" not in out + err


def test_a_simulation_saves_energy_and_shows_what_that_does_to_users(tmp_path, cli, monkeypatch):
    shorten_history(monkeypatch)
    scenario = tmp_path / "town.yaml"
    scenario.write_text(yaml.safe_dump({"format": "iabgym-scenario", "version": 1} | TOWN))
    flags = ["--simulate", scenario, "--hours", 5, "--out", tmp_path / "out"]
    flags += ["--set", "options.iterations=200", "--set", "sounding_every=4"]
    flags += ["--set", "coverage_floor=0"]
    out, journal = cli("rapp", *flags)[1], lines(tmp_path / "out/journal.jsonl")
    assert "5 hours, 1 of them soundings" in out
    watts = [entry["awake_power_w"] for entry in journal]
    assert max(watts[:3]) < watts[3] / 2
    city, late, files = build_city(TOWN), 0, 0
    for entry in journal:
        hour = city.instance(entry["hour"])
        plan = iabgym.route(hour, entry["confirmed"]["power_w"])
        run = iabgym.replay(hour, plan, seed=entry["hour"], budget_ms=300)
        late, files = late + run.late_files, files + run.late_files + (run.delay_ms > 0).sum()
        assert entry["uncovered_share"] == city.uncovered(plan)
    worst = max(entry["uncovered_share"] for entry in journal)
    assert worst > 0.1 and f"{worst:.1%} of the city uncovered, {late / files:.2%} of files" in out
    assert (tmp_path / "out/summary.png").read_bytes().startswith(b"\x89PNG")


def test_a_simulation_takes_a_period_and_starts_cold(tmp_path, cli):
    (scenario := tmp_path / "town.yaml").write_text(yaml.safe_dump(TOWN))
    flags = ["--simulate", scenario, "--hours", 3, "--out", tmp_path / "out", "--period", 600]
    flags += ["--cold-start", "--start-hour", 9, "--set", "learning_hours=2"]
    assert "unserved after learning" in cli("rapp", *flags, "--set", "options.iterations=200")[1]
    journal = lines(tmp_path / "out/journal.jsonl")
    assert [entry["mode"] for entry in journal] == ["learning"] * 11 + ["deciding"] * 7
    assert [entry["hour"] for entry in journal[::6]] == [9, 10, 11]
    assert journal[-1]["active_radios"] < 8
