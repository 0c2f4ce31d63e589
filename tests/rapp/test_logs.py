"""`iabgym briefing` on the kinds of log that networks keep."""

import gzip
import shutil

import numpy as np
import pytest
import yaml
from support import DATA

import iabgym
from iabgym.agents.training.config import load_training
from iabgym.scenarios import convert, load_scenario
from iabgym.scenarios.recording import recording_of

LOGS = DATA / "logs"


@pytest.fixture
def brief(tmp_path, cli):
    """Run the command; return the briefing or None, the account, and the warnings or the error."""

    def run(config, *files, **keys):
        keys = yaml.safe_load((LOGS / f"{config}.yaml").read_text()) | keys
        (path := tmp_path / "rapp.yaml").write_text(yaml.safe_dump(keys))
        out = tmp_path / "b.npz"
        code, said, err = cli(
            "briefing", "--config", path, "--out", out, *(LOGS / f for f in files)
        )
        return None if code else iabgym.read_briefing(out), said, err

    return run


def ues(briefing):
    return [len(hour.demand_mbps) for hour in briefing.history]


def write_log(path, rows_of_hour, hours=48, header="radio,receiver,gain_db"):
    """`rows_of_hour(n)` gives the minute and the other cells of each row in hour n."""
    lines = [
        f"{np.datetime64('2026-03-02T00') + np.timedelta64(n, 'h')}:{minute:02},"
        f"{','.join(map(str, cells))}\n"
        for n in range(hours)
        for minute, *cells in rows_of_hour(n)
    ]
    path.write_text(f"time,{header}\n" + "".join(lines))
    return path


def three_ues(minute=0):
    return [(minute, radio, f"u{u}", -90 - u) for u in range(3) for radio in ("a1", "a2")]


@pytest.mark.parametrize(
    ("config", "source", "hours", "reports", "warning"),
    [
        ("net", "ok.csv", 48, 144, ""),
        ("relay", "site_later.csv", 72, 216, ""),
        ("net", "staggered.csv", 100, 600, ""),
        ("numbered", "numbered.csv", 48, 240, "all receivers are taken for UEs"),
        ("net", "blank_ids", 48, 144, "day1.csv: 72 rows without a radio or a receiver"),
        ("net", "daytime.csv", 60, 240, "12 hours of the day were never seen"),
        ("net", "epoch.csv", 48, 110, "set the config's time_zone"),
        ("net", "weekly.csv", 49, 147, ""),
        ("advice", "advice.csv", 48, 144, ""),
        ("net", "placeholder_id.csv", 48, 144, "1 values whose cell has a placeholder"),
        ("net", "date_time.csv", 48, 144, ""),
        ("net", "daily_files", 96, 192, ""),
    ],
)
def test_a_log_is_read_whole_or_its_loss_is_named(brief, config, source, hours, reports, warning):
    briefing, _, warned = brief(config, source)
    assert (len(ues(briefing)), sum(ues(briefing))) == (hours, reports)
    assert warning in warned and warned.count("warning") <= 2 * bool(warning)


def test_a_file_whose_values_are_all_empty_is_named(brief, tmp_path):
    empty = write_log(tmp_path / "empty.csv", lambda n: [(0, "a1", "u0", "")], hours=5)
    briefing, _, warned = brief("net", "ok.csv", empty)
    assert sum(ues(briefing)) == 144 and "empty.csv: 5 rows without a value" in warned


def test_the_advice_of_each_warning_and_refusal_works(brief):
    assert len(ues(brief("net", "blank_ids", columns={"ignore": "imsi"})[0])) == 72
    briefing, _, warned = brief("net", "epoch.csv", time_zone="Asia/Tokyo")
    assert (briefing.weekly_ues[:24].argmax(), warned) == (12, "")
    sites = [{"id": f"s{n}", "donor": n == 1, "radios": [{"id": f"{n}1"}]} for n in (1, 2)]
    briefing = brief("numbered", "numbered.csv", sites=sites)[0]
    assert set(ues(briefing)) == {5} and not np.isfinite(briefing.network.gain_db).any()
    refused, _, error = brief("net", "carriers.csv")
    assert refused is None and "radio=pci+arfcn" in error and "the config's columns" in error
    assert len(ues(brief("net", "carriers.csv", columns={"ignore": "arfcn"})[0])) == 48


def test_a_placeholder_is_no_radio_of_a_converted_network():
    assert list(convert(LOGS / "placeholder_id.csv").instance.radio_index) == ["a1", "a2"]


def test_a_week_is_held_back_by_its_dates(brief, tmp_path):
    brief("net", "sparse.csv")
    keys = {"briefing": tmp_path / "b.npz", "comparison": {"hold_back": True}}
    config = load_training("ahead-twin", keys)
    assert (len(config.sources[0].history), len(config.held_back)) == (168, 56)


def test_columns_of_status_are_not_counts():
    files = {"counts": [str(LOGS / "counts_status.csv")], "places": str(LOGS / "counts_places.csv")}
    with pytest.warns(iabgym.InputWarning, match="C7-status"):
        load = recording_of(load_scenario("centre-fr1-nr", {"recorded": files})).load
    assert load.sum(axis=0) / load.sum() == pytest.approx([0.25, 0.75], abs=0.005)


def test_backhaul_is_the_mean_of_all_hours_and_outlasts_a_silent_donor(brief, tmp_path):
    def rows(n):
        link = [(0, "a1", "B", -70 + 2 * (-1) ** n)] * (n < 44)
        return [*three_ues()[1::2], *link, (0, "a2", "B", -100), *[(0, "a2", "A", -90)] * (n == 3)]

    briefing, _, warned = brief("relay", write_log(tmp_path / "log.csv", rows))
    assert briefing.network.gain_db[0, 1] == -70
    assert "from a1 to B" not in warned


def test_a_backhaul_link_that_has_vanished_is_left_out(brief, tmp_path):
    def rows(n):
        return [*three_ues(), *[(0, "a1", "B", -70)] * (n < 44), (0, "a2", "B", -100)]

    briefing, _, warned = brief("relay", write_log(tmp_path / "log.csv", rows))
    assert np.isfinite(briefing.network.gain_db[:2, 1]).tolist() == [False, True]
    assert "from a1 to B, are left out" in warned


def test_the_account_adds_up_and_names_what_is_missing(brief, tmp_path):
    radios = [{"id": f"a{n}"} for n in range(1, 8)]
    sites = [{"id": "A", "donor": True, "radios": radios}, {"id": "B", "radios": [{"id": "b"}]}]

    def rows(n):
        return [*three_ues(), *three_ues(55), (55, "a1", "u9", "")] * (n // 24 != 1)

    _, account, warned = brief("net", write_log(tmp_path / "log.csv", rows, 72), sites=sites)
    for line in (
        "288 used, from 1 file; dropped: 288 of UEs' earlier reports, or of UEs absent when their "
        "hour was busiest; 48 without a value",
        "2026-03-02 to 2026-03-04; never seen: 2026-03-03",
        "cells in a report: 2.0 of 8",
        "no report names: a3, a4, a5, a6, a7, b",
        "no path to a donor: B",
        "10 Mbps",
    ):
        assert line in account
    assert "names only 2.0 of the 8 radios" in warned and "the sites B" in warned


def test_nested_and_packed_files_are_found_and_one_cause_gives_one_warning(brief, tmp_path):
    header, *rows = (LOGS / "ok.csv").read_text().splitlines(keepends=True)
    for n in range(48):
        (folder := tmp_path / f"logs/day{n // 24}").mkdir(parents=True, exist_ok=True)
        text = header + "".join(rows[3 * n : 3 * n + 3]) + "2026-03-02T00:00,a1,,-80\n"
        (folder / f"{n}.csv.gz").write_bytes(gzip.compress(text.encode()))
    shutil.copytree(LOGS, tmp_path / "logs/.hidden")
    briefing, account, warned = brief("net", tmp_path / "logs")
    assert ues(briefing) == [3] * 48 and "48 without a radio or a receiver" in account
    assert warned.count("warning") == 1 and "likewise in 47 more files" in warned


def test_each_report_of_a_sample_stands_for_several_ues(brief):
    whole, sample = (brief("net", "ok.csv", report_share=share)[0] for share in (1, 0.25))
    assert ues(sample) == [12] * 48
    assert np.array_equal(sample.history[5].gain_db, whole.history[5].gain_db.repeat(4, axis=1))


NUMBERED = [{"id": f"s{n}", "donor": True, "radios": [{"id": f"1{n}"}]} for n in (1, 2, 3)]


def cells(briefing):
    """How many cells the reports name."""
    return {n for hour in briefing.history for n in np.isfinite(hour.gain_db).sum(axis=0)}


def test_a_day_on_which_only_the_relay_reports_is_left_out_and_named(brief, tmp_path):
    def rows(n):
        return [(0, "a1", "B", -70), *three_ues() * (n // 24 != 1)]

    briefing, _, warned = brief("relay", write_log(tmp_path / "log.csv", rows, 96))
    assert ues(briefing) == [3] * 72 and "2026-03-03 00:00 to 2026-03-03 23:00" in warned
    assert briefing.weekly_ues.min() == 3


@pytest.mark.parametrize("is_empty", [lambda n: n % 24 < 8, lambda n: n // 24 % 7 == 6])
def test_hours_that_are_always_empty_stay(brief, tmp_path, is_empty):
    def rows(n):
        return [(0, "a1", "B", -70), *three_ues() * (not is_empty(n))]

    briefing, _, warned = brief("relay", write_log(tmp_path / "log.csv", rows, 336))
    assert (ues(briefing), warned) == ([0 if is_empty(n) else 3 for n in range(336)], "")


def test_a_late_report_of_one_ue_or_of_a_site_replaces_no_ue(brief, tmp_path):
    def rows(n):
        return [*three_ues(), *[(30, "a1", "meter", -90)] * (n % 24 == 12), (55, "a1", "B", -70)]

    found = ues(brief("relay", write_log(tmp_path / "log.csv", rows))[0])
    assert found == [3 + (n % 24 == 12) for n in range(48)]


def test_ues_that_each_report_once_need_a_stated_period(brief, tmp_path):
    def rows(n):
        return [(10 * u, "a1", f"u{n}-{u}", -90) for u in range(6)]

    refused, _, error = brief("net", log := write_log(tmp_path / "log.csv", rows))
    assert refused is None and "period_s: 3600" in error
    assert ues(brief("net", log, period_s=3600)[0]) == [6] * 48


def test_numbered_ues_are_no_sites(brief):
    briefing = brief("numbered", "numbered.csv")[0]
    assert set(ues(briefing)) == {5} and not np.isfinite(briefing.network.gain_db).any()
    assert len(convert(LOGS / "numbered.csv").instance.ues) == 5


@pytest.mark.parametrize("position", ["x,y", "a,b"])
def test_a_ue_that_moves_receives_only_the_cell_where_it_last_was(brief, tmp_path, position):
    def rows(n):
        return [(55 + k, f"u{u}", 1500 * k, u, 11 + k, -85) for k in range(3) for u in range(3)]

    log = write_log(tmp_path / "log.csv", rows, header=f"ue,{position},cell,rsrp")
    briefing = brief("net", log, sites=NUMBERED)[0]
    assert (ues(briefing), cells(briefing)) == ([3] * 48, {1})
    for gain_db in (briefing.history[0].gain_db, convert(log).instance.gain_db):
        assert np.isfinite(gain_db).sum(axis=1).tolist() == [0, 0, 3]


def test_one_phone_is_one_ue_however_often_it_reports(brief, tmp_path):
    def rows(n):
        return [(55 + k, "phone1", 9 + 2e-5 * k, 45, "a1", -85) for k in range(5)]

    log = write_log(tmp_path / "log.csv", rows, 100, "device,longitude,latitude,cell,rsrp")
    assert ues(brief("net", log)[0]) == [1] * 100
    log.write_text(log.read_text().replace("device", "Handy"))
    refused, _, error = brief("net", log)
    assert refused is None and "receiver=HEADER (not used so far: Handy)" in error
    assert ues(brief("net", log, columns={"receiver": "Handy"})[0]) == [1] * 100


def test_ids_that_were_saved_with_decimals_are_the_same_cells(brief, tmp_path):
    def rows(n):
        return [(0, 0, 11, -87, 12.0, -94), (0, 1, 12, -82, 11.0, -92), (0, 2.0, 11, -82, "", "")]

    log = write_log(tmp_path / "log.csv", rows, header="ue,cell,rsrp,n1_cell,n1_rsrp")
    briefing, instance = brief("net", log, sites=NUMBERED)[0], convert(log).instance
    assert (ues(briefing), cells(briefing)) == ([3] * 48, {1, 2})
    assert list(instance.receiver_index) == ["11", "12", "0", "1", "2"]


@pytest.mark.parametrize(
    ("a", "b", "neighbour", "radios"),
    [(5011, 5012, 0, 2), (5011, 5012, 0.0, 2), (5011, 5012, 65535, 2), (311, 312, 0, 3)],
)
def test_a_cell_0_is_unknown_unless_the_ids_may_be_pcis(tmp_path, a, b, neighbour, radios):
    rows = f"u0,{a},-83,{neighbour},-99\nu1,{b},-87,{a},-96\n"
    (log := tmp_path / "log.csv").write_text("ue,cell,rsrp,n1_cell,n1_rsrp\n" + rows)
    assert len(convert(log).instance.radios) == radios


@pytest.mark.parametrize(
    "header",
    [
        "CellID_1,Dbm_1,CellID_2,Dbm_2,CellID_3,Dbm_3",
        "Zelle,Pegel,N1_Zelle,N1_Pegel,N2_Zelle,N2_Pegel",
    ],
)
def test_neighbours_are_found_by_the_headers_of_the_serving_cell(brief, tmp_path, header):
    def rows(n):
        return [(0, f"u{u}", 11, -83, 12, -95, 13, -98) for u in range(3)]

    log = write_log(tmp_path / "log.csv", rows, header=f"ue,{header}")
    columns = dict(zip(("radio", "rsrp_dbm"), header.split(","), strict=False))
    briefing, _, warned = brief("net", log, sites=NUMBERED, columns=columns)
    assert (cells(briefing), warned) == ({3}, "")


def test_an_rsrp_index_is_refused_with_the_rules_of_nr_and_lte(tmp_path):
    (log := tmp_path / "log.csv").write_text("ue,cell,rsrp\nu0,11,50\nu1,12,51\n")
    with pytest.raises(iabgym.InputError, match="156 for NR, or 140 for LTE"):
        convert(log)


def test_a_folders_other_files_are_skipped_and_its_bad_logs_are_not(brief, tmp_path):
    (folder := tmp_path / "logs").mkdir()
    shutil.copy(LOGS / "ok.csv", folder / "ok.txt")
    others = {"README.txt": b"# Logs\n", "desktop.ini": b"[View]\n", "Thumbs.db": b"\xd0\xcf\0\1"}
    for name, content in others.items():
        (folder / name).write_bytes(content)
    briefing, account, warned = brief("net", folder)
    assert sum(ues(briefing)) == 144 and "from 1 file;" in account
    assert "README.txt: is skipped" in warned and "likewise in 2 more files" in warned
    for name in ("bad.txt", "bad.csv"):
        (folder / name).write_text("a,b\n1,2\n")
        refused, _, error = brief("net", folder)
        assert refused is None and f"{name}: line 1: no column" in error
