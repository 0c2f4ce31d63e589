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


def write_log(path, rows_of_hour, hours=48):
    """`rows_of_hour(n)` gives the minute, radio, receiver and gain of each row in hour n."""
    lines = [
        f"{np.datetime64('2026-03-02T00') + np.timedelta64(n, 'h')}:{minute:02},"
        f"{radio},{receiver},{gain_db}\n"
        for n in range(hours)
        for minute, radio, receiver, gain_db in rows_of_hour(n)
    ]
    path.write_text("time,radio,receiver,gain_db\n" + "".join(lines))
    return path


def three_ues(minute=0):
    return [(minute, radio, f"u{u}", -90 - u) for u in range(3) for radio in ("a1", "a2")]


@pytest.mark.parametrize(
    ("config", "source", "hours", "reports", "warning"),
    [
        ("net", "ok.csv", 48, 144, ""),
        ("relay", "site_later.csv", 72, 216, ""),
        ("net", "staggered.csv", 100, 100, "500 UEs reported in an hour but not in its last 300 s"),
        ("numbered", "numbered.csv", 48, 144, "['1', '2'] are taken for the sites"),
        ("net", "blank_ids", 48, 144, "day1.csv: 72 rows without a radio or a receiver"),
        ("net", "daytime.csv", 60, 240, "12 hours of the day were never seen"),
        ("net", "epoch.csv", 48, 110, "time zone UTC; the config's time_zone sets another"),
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
    assert ues(brief("net", "staggered.csv", period_s=3600)[0]) == [6] * 100
    assert len(ues(brief("net", "blank_ids", columns={"ignore": "imsi"})[0])) == 72
    briefing, _, warned = brief("net", "epoch.csv", time_zone="Asia/Tokyo")
    assert (briefing.weekly_ues[:24].argmax(), warned) == (12, "")
    sites = [{"id": f"s{n}", "donor": n == 1, "radios": [{"id": f"{n}1"}]} for n in (1, 2)]
    briefing = brief("numbered", "numbered.csv", sites=sites)[0]
    assert set(ues(briefing)) == {5} and not np.isfinite(briefing.network.gain_db).any()
    refused, _, error = brief("net", "carriers.csv")
    assert refused is None and "the config's columns {radio: pci+arfcn}" in error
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


def test_a_last_period_without_ues_counts_if_ues_usually_report_in_it(brief, tmp_path):
    def rows(n):
        return [*three_ues(), *three_ues(55) * (n % 4 > 0), (55, "a1", "B", -70)]

    assert ues(brief("relay", write_log(tmp_path / "log.csv", rows))[0])[:5] == [0, 3, 3, 3, 0]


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
        "288 used, from 1 file; dropped: 288 before their hour's last period; 48 without a value",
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
