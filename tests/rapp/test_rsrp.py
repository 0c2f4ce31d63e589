"""An RSRP includes its receiver's main lobe, and a gain does not, wherever reports are read."""

import json
import math
from datetime import UTC, datetime

import networkx as nx
import numpy as np
import pytest
from bed import GAINS_DB
from rig import Rig
from support import TOWN

import iabgym
from iabgym import InputError
from iabgym.rapp import journal
from iabgym.rapp.briefings import stored_briefing
from iabgym.rapp.config import Settings, parse_settings
from iabgym.rapp.logs.archive import Archive
from iabgym.rapp.reports.history import History
from iabgym.rapp.simulation import Run, SimulatedNetwork, simulate
from iabgym.scenarios import convert, load_scenario

REFERENCE_DBM = 10 * math.log10(6300 / 3276)  # 6.3 W over 273 PRBs
LOBES = {"base": "centre-fr1-nr", "sites": {"main_dbi": 18}, "ues": {"main_dbi": 5}}


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def table(times, quantity="rsrp"):
    links = ("d1,donor,a,-110", "a1,a,u0,-90", "a1,a,u1,-90", "a1,a,u2,-90")
    rows = [f"{time},{link}\n" for time in times for link in links]
    return f"time,radio,site,receiver,{quantity}\n" + "".join(rows)


def now(rig):
    return datetime.fromtimestamp(rig.now_s, UTC).isoformat()


@pytest.mark.parametrize(("scenario", "site_dbi", "ue_dbi"), [(None, 24, 0), (LOBES, 18, 5)])
@pytest.mark.parametrize("reader", ["live", "briefing", "convert"])
def test_each_receivers_own_lobe_comes_off(rig, cli, reader, scenario, site_dbi, ue_dbi):
    rig.restart(**(keys := {"scenario": scenario} if scenario else {}))
    if reader == "live":
        (rig.inbox / "r.csv").write_text(table([now(rig)]))
        rig.period(None)
        backhaul_db, ue_db = rig.loop.history.network.gain_db, rig.loop.history.hours()[0].gain_db
    elif reader == "briefing":
        (log := rig.folder / "r.csv").write_text(
            table(np.datetime64("2026-03-02T00:00") + 60 * np.arange(48))
        )
        assert cli("briefing", "--config", rig.config, "--out", rig.folder / "b.npz", log)[0] == 0
        briefing = iabgym.read_briefing(rig.folder / "b.npz")
        backhaul_db, ue_db = briefing.network.gain_db, briefing.history[0].gain_db
    else:
        (log := rig.folder / "r.csv").write_text(table([now(rig)]))
        backhaul_db, ue_db = np.hsplit(convert(log, **keys).instance.gain_db, [2])
    assert backhaul_db.max() == pytest.approx(-110 - REFERENCE_DBM - site_dbi)
    assert ue_db.max() == pytest.approx(-90 - REFERENCE_DBM - ue_dbi)


def test_a_relay_that_reports_minus_110_dbm_has_an_snr_of_12_db(tmp_path):
    (log := tmp_path / "r.csv").write_text(table(["10:00"]))
    net = convert(log).instance.arrays
    snr_db = 10 * math.log10(6.3 * net.gain[1, 0] * net.main[1] / net.noise_w)
    assert snr_db == pytest.approx(12.2, abs=0.05)
    assert convert(log, rx_gain_dbi=3).instance.gain_db[0, 1] == pytest.approx(-113 - REFERENCE_DBM)


def test_the_command_convert_takes_the_lobe_off_too(tmp_path, cli):
    (log := tmp_path / "r.csv").write_text(table(["10:00"]))
    assert cli("convert", log, "--out", out := tmp_path / "i.json")[0] == 0
    assert iabgym.read_instance(out).gain_db[0, 1] == pytest.approx(-134 - REFERENCE_DBM)


@pytest.mark.filterwarnings("error::iabgym.InputWarning")
def test_an_earlier_briefing_of_an_rapp_opens_whole_and_is_told_apart(rig):
    rig.period()
    iabgym.write_briefing(made := stored_briefing(rig.settings), path := rig.folder / "b.npz")
    assert iabgym.read_briefing(path).network == made.network
    arrays = dict(np.load(path))
    header = arrays["briefing"].tobytes().replace(b'"version": 3', b'"version": 2', 1)
    np.savez(path, **arrays | {"briefing": np.frombuffer(header, np.uint8)})
    with pytest.warns(iabgym.InputWarning, match="run that command again"):
        assert iabgym.read_briefing(path).network == made.network


def test_a_graphs_own_lobes_come_off():
    graph = nx.DiGraph([("d", "u", {"rsrp_dbm": -80})])
    graph.nodes["d"]["kind"] = "donor"
    graph.nodes["u"].update(kind="ue", main_dbi=7)
    assert convert(graph).instance.gain_db.max() == pytest.approx(-87 - REFERENCE_DBM)
    graph.nodes["u"]["main_dbi"] = "high"
    with pytest.raises(InputError, match="'u': main_dbi"):
        convert(graph)


def test_the_default_scenario_is_the_nr_one(rig):
    built = Settings(sites=rig.keys["sites"], hook=rig.keys["hook"], inbox="in", folder="out")
    assert built.scenario == rig.settings.scenario == load_scenario("centre-fr1-nr")
    (log := rig.folder / "r.csv").write_text(table(["10:00"]))
    assert convert(log).instance == convert(log, "centre-fr1-nr").instance


def test_a_simulations_rsrps_give_the_citys_backhaul_back(tmp_path):
    changes = {"controller": "all-on"}
    run = Run(scenario=load_scenario(TOWN), hours=1, seed=0, changes=changes, cold_start=True)
    simulate(run, tmp_path, lambda hours: None)
    true_db = SimulatedNetwork(run.scenario, 0).instance(0).gain_db[:, :4]
    read_db = History(parse_settings(tmp_path / "rapp.yaml"), False).network.gain_db
    is_in_range = np.abs(true_db + 24 + REFERENCE_DBM + 93) < 63
    assert is_in_range.sum() > 12 and read_db[is_in_range] == pytest.approx(
        true_db[is_in_range], abs=0.01
    )


def test_kept_files_from_while_radios_were_turned_down_are_not_taken_for_full_power(rig):
    rig.restart(controller="bed:turned_down", period_s=3600, sounding_every=3)
    were_full = []
    for _ in range(7):
        were_full.append(min(rig.power_w.values()) == 6.3)
        journal.record(rig.folder / "state", rig.period())
    with pytest.warns(iabgym.InputWarning, match="asleep or turned down"):
        log = Archive(rig.settings, [rig.inbox / "read"])
    assert (
        [start.hour - 9 for start in log.hours] == np.flatnonzero(were_full).tolist() == [0, 3, 6]
    )


def as_stored_by_0_5(rig, excess_db):
    for path in (rig.folder / "state/history").iterdir():
        with np.load(path) as file:
            arrays = {name: file[name] for name in file if name != "history_version"}
        np.savez(path, **arrays | {"backhaul_db": arrays["backhaul_db"] + excess_db})


@pytest.mark.parametrize(
    ("quantity", "is_simulated", "excess_db"),
    [("rsrp", False, 24), ("gain", False, 0), ("rsrp", True, 0)],
)
def test_an_earlier_history_is_migrated_by_the_files_that_it_kept(
    rig, quantity, is_simulated, excess_db
):
    (rig.inbox / "r.csv").write_text(table([now(rig)], quantity))
    rig.period(None)
    true_db = rig.loop.history.network.gain_db
    as_stored_by_0_5(rig, excess_db)
    if is_simulated:
        record = {"format": "iabgym-rapp-simulation", "version": 1}
        (rig.folder / "state/config.json").write_text(json.dumps(record))
    for _ in range(2):  # only once, however often it is opened and stored again
        rig.restart()
        assert rig.loop.history.network.gain_db == pytest.approx(true_db)
        assert stored_briefing(rig.settings).network.gain_db == pytest.approx(true_db)
        rig.now_s += 3600
        rig.period({"ue": GAINS_DB["ue"]})


def test_without_those_files_the_backhaul_is_measured_anew(rig):
    rig.period()
    true_db = rig.loop.history.network.gain_db
    as_stored_by_0_5(rig, 24)
    (rig.inbox / "read").rename(rig.folder / "archive")
    rig.restart(sounding_every=2)
    assert len(rig.loop.history.periods) == 1 and np.isinf(rig.loop.history.network.gain_db).all()
    with pytest.raises(InputError, match="until its next sounding"):
        stored_briefing(rig.settings)
    assert [rig.period()["faults"] for _ in range(2)] == [[], []]
    assert rig.loop.history.network.gain_db == pytest.approx(true_db)
