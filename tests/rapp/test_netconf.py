"""Against a real NETCONF server with the 3GPP modules, on 127.0.0.1."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bed import FULL_W, QUIET_W, RADIOS, Bed, lines
from lxml import etree
from ncclient import manager
from support import TOWN

from iabgym.rapp.config import RadioEntry, Settings
from iabgym.rapp.netconf import NetconfNodes, edit_of
from iabgym.rapp.simulation import SimulatedNetwork, play_hours
from iabgym.scenarios import load_scenario

CELLS = 12


class Server:
    def __init__(self, process, target):
        self.process, self.target = process, target
        port, user, key, host_key = process.stdout.readline().split()
        self.endpoint = {"host": "127.0.0.1", "port": int(port), "user": user, "key_file": key}
        self.endpoint |= {"host_key_file": host_key, "timeout_s": 5}

    def connect(self):
        return manager.connect(
            host="127.0.0.1",
            port=self.endpoint["port"],
            username=self.endpoint["user"],
            key_filename=self.endpoint["key_file"],
            hostkey_b64=Path(self.endpoint["host_key_file"]).read_text().split()[1],
            allow_agent=False,
            look_for_keys=False,
        )

    def watts(self, radios=RADIOS):
        """Read without the rApp's code."""
        with self.connect() as session:
            data = session.get_config("running").data_ele

        def leaves(kind, leaf):
            found = data.iterfind(f".//{{*}}{kind}")
            return {e.findtext("{*}id"): e.findtext(f".//{{*}}{leaf}") for e in found}

        state = leaves("NRCellDU", "administrativeState")
        milliwatts = leaves("NRSectorCarrier", "configuredMaxTxPower")
        return {
            radio: int(milliwatts[str(n)]) / 1000 * (state[str(n)] == "UNLOCKED")
            for n, radio in enumerate(radios, 1)
        }

    def keys(self, sites):
        for n, radio in enumerate((radio for site in sites for radio in site["radios"]), 1):
            radio.update(endpoint="du", element="site1", cell=n)
        return {"sites": sites, "endpoints": {"du": self.endpoint}}


@pytest.fixture(params=["candidate", "running"])
def server(request, shared, tmp_path_factory):
    debs = os.environ.get("NC_DEBS", tmp_path_factory.getbasetemp() / "debs")
    options = {"NC_TARGET": request.param, "NC_CELLS": str(CELLS), "NC_DEBS": str(debs)}
    tell_and_wait = "echo $NC_PORT $NC_USER $NC_KEY $NC_HOSTKEY; cat"
    with subprocess.Popen(
        ["bash", shared / "netconf/recipe.sh", "sh", "-c", tell_and_wait],
        env=os.environ | options | {"PY": sys.executable},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield Server(process, request.param)


@pytest.fixture
def bed(tmp_path, server):
    bed = Bed(tmp_path)
    bed.set(**server.keys(bed.keys["sites"]), hook=bed.keys["hook"] | {"takes_all": False})
    bed.set(calm_after_fault=1)
    return bed


def once(bed, code):
    bed.report()
    with bed.start("--once", "--apply") as process:
        out = process.stdout.read()
    assert (process.returncode, "Traceback" in out) == (code, False), out
    return bed.journal[-1] if bed.journal else None


def test_ids_stay_text_and_powers_are_whole_and_bounded():
    name = "</id><x a='1'/>&"
    radio = RadioEntry(id="r", element=name, cell=name, carrier=name)
    for watts, milliwatts in ((6.3, "6300"), (1e-5, "1"), (1e9, "2147483647")):
        sent = etree.fromstring(etree.tostring(edit_of(radio, watts)))
        assert [e.text for e in sent.iterfind(".//{*}id")] == [name, "1", name, name]
        assert sent.findtext(".//{*}configuredMaxTxPower") == milliwatts


@pytest.mark.slow
def test_a_day_in_which_the_network_takes_its_state_from_the_server(server, tmp_path):
    network = SimulatedNetwork(load_scenario(TOWN), 0)
    keys = network.settings(tmp_path, options={"iterations": 200}, sounding_every=12)
    settings = Settings.model_validate(keys | server.keys(keys["sites"]))
    radios, seen = [radio.id for radio in settings.radios], []
    outcome = play_hours(
        network, settings, NetconfNodes(settings), 24, lambda _: seen.append(server.watts(radios))
    )
    journal = lines(tmp_path / "journal.jsonl")
    assert [entry["faults"] for entry in journal] == [[]] * 24
    for entry, watts in zip(journal, seen, strict=True):
        assert entry["confirmed"]["power_w"] == pytest.approx(watts, abs=1e-3)
    assert outcome.soundings == 2
    assert outcome.awake_wh < 0.7 * outcome.all_on_wh
    assert len(np.unique([list(watts.values()) for watts in seen])) > 2


@pytest.mark.slow
def test_a_refused_edit_wakes_what_had_been_put_to_sleep(bed, server, monkeypatch, cli):
    def refused_for_b1(radio, power_w):
        edit = edit_of(radio, power_w)
        if radio.id == "b1":
            edit.find(".//{*}administrativeState").text = "NAPPING"
        return edit

    monkeypatch.setattr("iabgym.rapp.netconf.edit_of", refused_for_b1)
    bed.report()
    assert cli("rapp", "--config", bed.config, "--once", "--apply")[0] == 1
    done = [(step["action"], step.get("radio")) for step in bed.journal[-1]["applied"]]
    assert done[-2:] == [("sleep", "d2"), ("wake", "d2")]
    assert server.watts() == FULL_W


@pytest.mark.slow
def test_a_held_lock_changes_nothing(bed, server):
    with server.connect() as other, other.locked(server.target):
        assert "lock" in once(bed, 1)["faults"][0].lower()
    assert server.watts() == FULL_W
    assert [once(bed, 0)["mode"] for _ in range(2)] == ["recovering", "deciding"]
    assert server.watts() == QUIET_W


@pytest.mark.slow
def test_a_server_that_dies_in_a_change_has_nothing_put_to_sleep(bed, server):
    bed.order(check=f"os.system('pkill -KILL -P {server.process.pid} netconfd')")
    entry = once(bed, 1)
    assert entry["mode"] == "fail-safe"
    assert [step["action"] for step in entry["applied"]] == ["move", "check"]
    assert set(entry["confirmed"]["power_w"].values()) == {None}


@pytest.mark.slow
def test_a_wrong_host_key_is_refused(bed, server):
    wrong = server.endpoint | {"host_key_file": server.endpoint["key_file"] + ".pub"}
    bed.set(endpoints={"du": wrong})
    entry = once(bed, 1)
    assert "host key" in entry["faults"][0].lower()
    assert (entry["applied"], server.watts()) == ([], FULL_W)


@pytest.mark.slow
def test_after_a_kill_it_starts_from_what_the_nodes_report(bed, server):
    bed.order(check="os.kill(os.getppid(), signal.SIGKILL)")
    once(bed, -signal.SIGKILL)
    assert server.watts() == FULL_W
    bed.order()
    bed.report()
    with bed.start("--apply") as process:
        bed.wait_for_journal(process)
        process.kill()
    assert server.watts() == QUIET_W
    bed.set(period_s=0.01)
    entry = once(bed, 1)
    assert (entry["read"]["power_w"], server.watts()) == (QUIET_W, FULL_W)
