"""How long a stop waits for a frozen node, on a clock that only time-outs and pauses advance."""

import re
import time
from itertools import count
from types import SimpleNamespace

import pytest
from bed import Bed
from ncclient import manager
from support import ROOT

from iabgym.rapp.config import Endpoint, load_settings
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.nodes import Change
from iabgym.rapp.nodes.netconf import NetconfNodes, edit_of

MANUAL = (ROOT / "docs/rapp.md").read_text()
ENDPOINT = {"host": "127.0.0.1", "user": "u", "host_key_file": "k", "key_file": "k"}
DEFAULTS = Endpoint(**ENDPOINT)
SPARE_RADIOS = 32  # which makes as many radios as the scenarios of 12 sites have


def promised_s(nodes):
    [requests] = re.findall(r"`\(nodes \+ 1\) \* \((\d+) \* timeout_s \+ settle_s \+", MANUAL)
    return (nodes + 1) * (
        int(requests) * DEFAULTS.timeout_s + DEFAULTS.settle_s + DEFAULTS.restart_s
    )


class Node:
    """A session, and a clock. The node answers so many requests, and lets all others time out."""

    server_capabilities = (":candidate", ":confirmed-commit")

    def __init__(self, radios, answers):
        self.awake, self.answers, self.now_s = dict.fromkeys(radios, True), answers, 0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds

    def request(self, *arguments, **keywords):
        self.answers -= 1
        if self.answers < 0:
            self.sleep(DEFAULTS.timeout_s)
            raise TimeoutError
        return self

    lock = unlock = commit = discard_changes = close_session = request

    def get(self, filter):
        self.request()
        return SimpleNamespace(data_ele=None)

    def get_config(self, datastore, filter):
        self.request()
        changes = [Change(radio, None, awake) for radio, awake in self.awake.items()]
        return SimpleNamespace(data_ele=edit_of(changes, lock_only=True))

    def edit_config(self, edit, **how):
        self.request()
        for cell in edit.iterfind(".//{*}NRCellDU"):
            [radio] = [radio for radio in self.awake if radio.cell == cell.findtext("{*}id")]
            self.awake[radio] = cell.findtext(".//{*}administrativeState") == "UNLOCKED"


def first_radio(briefing):
    return lambda situation: [6.3] + [0] * (len(situation.power_w) - 1)


@pytest.mark.slow
def test_a_stop_ends_in_the_promised_time_whenever_a_node_of_many_radios_freezes(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(Endpoint, "host_key", lambda self: "")
    waits_s = []
    for answers in count():
        (folder := tmp_path / str(answers)).mkdir()
        (folder / "k").write_text("a key that the node never asks for")
        sites = (bed := Bed(folder)).keys["sites"]
        sites[0]["radios"] += [{"id": f"spare{n}"} for n in range(SPARE_RADIOS)]
        for cell, radio in enumerate(radio for site in sites for radio in site["radios"]):
            radio.update(endpoint="du", element="site1", cell=cell)
        endpoints = {"du": ENDPOINT | {"lock_only": True}}
        bed.set(endpoints=endpoints, hook=None, controller=f"{__file__}:first_radio")
        bed.report()
        node = Node((settings := load_settings(bed.config)).radios, answers)
        monkeypatch.setattr(manager, "connect", node.request)
        monkeypatch.setattr("iabgym.rapp.nodes.netconf.time", node)
        loop = Loop(settings, NetconfNodes(settings), apply=True)
        loop.period(time.time())
        asleep, faults = list(node.awake.values()).count(False), loop.stop(time.time())["faults"]
        waits_s.append(node.now_s)
        for radio, awake in node.awake.items():
            assert awake or any(f"radio {radio.id} is" in fault for fault in faults)
        if node.answers >= 0:
            break
    assert asleep > SPARE_RADIOS and all(node.awake.values())
    assert 90 < max(waits_s) <= promised_s(nodes=1)  # systemd's default is too short


def test_the_manuals_service_outlasts_the_longest_stop_of_three_nodes():
    [minutes] = re.findall(r"For up to three nodes.*?TimeoutStopSec=(\d+)min", MANUAL, re.S)
    assert 60 * int(minutes) >= promised_s(nodes=3) == pytest.approx(16 * 60, abs=30)
