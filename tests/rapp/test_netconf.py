"""Against a real NETCONF server with the 3GPP modules, on 127.0.0.1."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from bed import FULL_W, QUIET_W, RADIOS, Bed, lines
from lxml import etree
from ncclient import manager
from ncclient.operations import RPCError
from rig import shorten_history
from support import TOWN

from iabgym.cli import main
from iabgym.rapp.config import Endpoint, RadioEntry, Settings, load_settings
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.nodes import Change, Setting
from iabgym.rapp.nodes.netconf import NetconfNodes, edit_of
from iabgym.rapp.simulation import Run, SimulatedNetwork, play, saved_share
from iabgym.scenarios import load_scenario

CELLS, URN = 12, "urn:3gpp:sa5:_3gpp-"
on_both_datastores = pytest.mark.parametrize("server", ["candidate", "running"], indirect=True)


class Server:
    def __init__(self, recipe, options):
        self.recipe, self.options, self.target = recipe, options, options["NC_TARGET"]
        self.start()

    def start(self):
        """In its first configuration, and on the same port as before."""
        tell_and_wait = "echo $NC_PORT $NC_USER $NC_KEY $NC_HOSTKEY; cat"
        self.process = subprocess.Popen(
            ["bash", self.recipe, "sh", "-c", tell_and_wait],
            env=os.environ | self.options | {"PY": sys.executable},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        port, user, key, host_key = self.process.stdout.readline().split()
        self.options["NC_PORT"] = port
        self.endpoint = {"host": "127.0.0.1", "port": int(port), "user": user, "key_file": key}
        self.endpoint |= {"host_key_file": host_key, "timeout_s": 5, "settle_s": 0}

    def stop(self):
        if self.process.poll() is None:
            self.process.communicate()

    def reset(self):
        """Back to the first configuration, for the next test."""
        if self.process.poll() is not None:
            return self.start()
        self.edit(*range(1, CELLS + 1), state="UNLOCKED", milliwatts=6300)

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

    def edit(self, *cells, state=None, milliwatts=None, commit=True):
        """As an operator would, without the rApp's code."""

        def part(cell, kind, module, leaf, value):
            body = f"<id>{cell}</id><attributes><{leaf}>{value}</{leaf}></attributes>"
            return f'<{kind} xmlns="{URN}{module}">{body}</{kind}>' * (value is not None)

        of_cell = "NRCellDU", "nr-nrm-nrcelldu", "administrativeState"
        of_carrier = "NRSectorCarrier", "nr-nrm-nrnetwork-nrsectorcarrier", "configuredMaxTxPower"
        parts = "".join(part(n, *of_cell, state) + part(n, *of_carrier, milliwatts) for n in cells)
        du = f'<GNBDUFunction xmlns="{URN}nr-nrm-gnbdufunction"><id>1</id>{parts}</GNBDUFunction>'
        element = f'<ManagedElement xmlns="{URN}common-managed-element"><id>site1</id>'
        element += f"{du}</ManagedElement>"
        with self.connect() as session:
            base = "urn:ietf:params:xml:ns:netconf:base:1.0"
            session.edit_config(f'<config xmlns="{base}">{element}</config>', target=self.target)
            if commit and self.target == "candidate":
                session.commit()

    def keys(self, sites):
        for n, radio in enumerate((radio for site in sites for radio in site["radios"]), 1):
            radio.update(endpoint="du", element="site1", cell=n)
        return {"sites": sites, "endpoints": {"du": self.endpoint}}


@pytest.fixture(scope="module")
def servers():
    """One server of each kind serves all tests."""
    yield (started := {})
    for server in started.values():
        server.stop()


@pytest.fixture
def server(request, servers, shared, tmp_path_factory, monkeypatch):
    monkeypatch.setattr("ncclient.transport.session.TICK", 0.005)  # its wait before each request
    if (kind := getattr(request, "param", "candidate")) in servers:
        servers[kind].reset()
        return servers[kind]
    debs = os.environ.get("NC_DEBS", tmp_path_factory.getbasetemp() / "debs")
    target, _, key_type = kind.partition(" ")
    options = {"NC_TARGET": target, "NC_CELLS": str(CELLS), "NC_DEBS": str(debs)}
    options["NC_KEYTYPE"] = key_type or "ed25519"
    return servers.setdefault(kind, Server(shared / "netconf/recipe.sh", options))


@pytest.fixture
def bed(tmp_path, server):
    bed = Bed(tmp_path)
    bed.set(**server.keys(bed.keys["sites"]), hook=bed.keys["hook"] | {"takes_all": False})
    bed.set(calm_after_fault=1)
    return bed


def once(bed, code, *flags):
    """Run one period of the command in this process, and return its line of the journal."""
    bed.report()
    with pytest.raises(SystemExit) as ended:
        main(["rapp", "--config", str(bed.config), "--once", "--apply", *flags])
    assert (ended.value.code or 0) == code, bed.journal[-1:]
    return bed.journal[-1]


def test_ids_stay_text_and_powers_are_whole_and_bounded():
    name = "</id><x a='1'/>&"
    radio = RadioEntry(id="r", element=name, cell=name, carrier=name)
    for watts, milliwatts in ((6.3, "6300"), (1e-5, "1"), (1e9, "2147483647")):
        sent = etree.fromstring(etree.tostring(edit_of([Change(radio, None, watts)], False)))
        assert [e.text for e in sent.iterfind(".//{*}id")] == [name, "1", name, name]
        assert sent.findtext(".//{*}configuredMaxTxPower") == milliwatts


@pytest.mark.slow
def test_half_a_day_in_which_the_network_takes_its_state_from_the_server(
    server, tmp_path, monkeypatch
):
    shorten_history(monkeypatch)
    network = SimulatedNetwork(load_scenario(TOWN), 0)
    alone = {"coverage_floor": 0, "headroom": 1}
    keys = network.settings(tmp_path, options={"iterations": 200}, sounding_every=6, **alone)
    settings = Settings.model_validate(keys | server.keys(keys["sites"]))
    radios, seen = [radio.id for radio in settings.radios], []
    run, nodes = (
        Run(scenario=settings.scenario, hours=12, seed=0, changes={}),
        NetconfNodes(settings),
    )
    periods = play(run, network, settings, nodes, lambda _: seen.append(server.watts(radios)))
    journal = lines(tmp_path / "journal.jsonl")
    assert [entry["faults"] for entry in journal] == [[]] * 12
    for entry, watts in zip(journal, seen, strict=True):
        assert entry["confirmed"]["power_w"] == pytest.approx(watts, abs=1e-3)
    assert (periods["mode"] == "sounding").sum() == 2
    assert saved_share(periods) > 0.3
    assert len(np.unique([list(watts.values()) for watts in seen])) > 2


@pytest.mark.slow
@on_both_datastores
def test_a_nodes_changes_are_one_commit_and_a_refused_one_changes_nothing(
    bed, server, monkeypatch, cli
):
    edits = []

    def refused_at_first(changes, lock_only):
        edits.append(edit := edit_of(changes, lock_only))
        if len(edits) == 1:
            edit.findall(".//{*}administrativeState")[1].text = "NAPPING"
        return edit

    monkeypatch.setattr("iabgym.rapp.nodes.netconf.edit_of", refused_at_first)
    for code, power_w in ((1, FULL_W), (0, FULL_W), (0, QUIET_W)):
        bed.report()
        assert cli("rapp", "--config", bed.config, "--once", "--apply")[0] == code
        assert server.watts() == power_w
    assert len(edits) == 2


@pytest.mark.slow
@on_both_datastores
def test_a_held_lock_changes_nothing(bed, server):
    with server.connect() as other, other.locked(server.target):
        assert "lock" in once(bed, 1)["faults"][0].lower()
    assert server.watts() == FULL_W
    assert [once(bed, 0)["mode"] for _ in range(2)] == ["recovering", "deciding"]
    assert server.watts() == QUIET_W


@pytest.mark.slow
@on_both_datastores
def test_a_server_that_dies_in_a_change_has_nothing_put_to_sleep(bed, server):
    bed.order(check=f"os.system('pkill -KILL -P {server.process.pid} netconfd')")
    entry = once(bed, 1)
    server.stop()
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
    bed.report()
    with bed.start("--once", "--apply") as process:
        assert process.wait() == -signal.SIGKILL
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


@pytest.mark.slow
@on_both_datastores
def test_locks_and_caps_hold_and_a_stop_restores_a_stronger_carrier(bed, server):
    (
        server.edit(2, milliwatts=100),
        server.edit(3, state="SHUTTINGDOWN"),
        server.edit(4, state="LOCKED"),
    )
    server.edit(1, milliwatts=40_000)
    bed.set(controller=bed.keys["controller"].replace(":quiet", ":turned_down"))
    bed.report()
    with bed.start("--apply") as process:
        bed.wait_for_journal(process)
        running_w = server.watts()
        process.terminate()
    assert running_w == {"d1": 0.634, "d2": 0.1, "a1": 0, "b1": 0}
    assert server.watts() == running_w | {"d1": 40}
    causes = [cause.split()[0] for cause in bed.journal[-1]["holds"].values()]
    assert causes == ["capped", "SHUTTINGDOWN", "LOCKED"]
    bed.set(least_history=9)
    assert once(bed, 0, "--take-over", "all")["holds"] == {}
    assert server.watts() == FULL_W | {"d1": 40}


@pytest.mark.slow
def test_a_renamed_radio_keeps_its_history_and_one_that_leaves_is_woken(bed, server):
    once(bed, 0)
    bed.keys["sites"][0]["radios"][1]["id"] = "renamed"
    del bed.keys["sites"][2]
    bed.set(controller="sampled", options={"iterations": 100})
    entry = once(bed, 0)
    assert (entry["mode"], entry["holds"], server.watts()["b1"]) == ("deciding", {}, 6.3)
    assert server.watts()["d2"] < 6.3  # it would stay at full power if it were new


@pytest.mark.slow
@pytest.mark.parametrize("server", ["candidate rsa"], indirect=True)
def test_an_rsa_host_key_is_taken(bed, server):
    assert once(bed, 0)["confirmed"]["power_w"] == QUIET_W


@pytest.mark.slow
def test_a_node_without_carriers_is_only_locked(bed, server):
    for site in bed.keys["sites"]:
        for radio in site["radios"]:
            radio["carrier"] = f"absent-{radio['id']}"
    bed.set(controller="sampled", options={"iterations": 100})
    assert "lock_only" in once(bed, 1)["faults"][0]
    bed.set(endpoints={"du": server.endpoint | {"lock_only": True}})
    once(bed, 0), once(bed, 0)
    assert sorted(server.watts().values()) == [0, 0, 6.3, 6.3]


@pytest.mark.slow
def test_an_abandoned_edit_is_named_with_its_cure_and_left_alone(bed, server):
    server.edit(9, milliwatts=5, commit=False)
    assert "discard-changes" in once(bed, 1)["faults"][0]
    with server.connect() as session:
        assert ">5<" in session.get_config("candidate").data_xml
        session.discard_changes()
    once(bed, 0), once(bed, 0)
    assert server.watts() == QUIET_W


KILLED_BEFORE_ITS_WRITE = """
import os, signal, sys
from iabgym.cli import main
from iabgym.rapp.nodes.netconf import NetconfNodes
NetconfNodes.write = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


@pytest.fixture
def rapp(bed, cli):
    """Run the command in this process, and return its exit code and its output."""

    def run(*flags):
        code, out, err = cli("rapp", "--config", bed.config, *flags)
        return code, out + err

    return run


def period(bed, rapp, *flags):
    bed.report()
    code, out = rapp("--once", "--apply", *flags)
    assert code == bool(bed.journal[-1]["faults"]), out
    return bed.journal[-1]


def start_and_stop(bed):
    settings = load_settings(bed.config)
    return Loop(settings, NetconfNodes(settings), apply=True).stop(time.time())


@pytest.mark.slow
@on_both_datastores
def test_a_lock_after_a_kill_in_a_write_is_held_and_named(bed, server, rapp, monkeypatch):
    bed.report()
    command = [sys.executable, "-c", KILLED_BEFORE_ITS_WRITE, "rapp", "--config", bed.config]
    assert subprocess.run([*command, "--apply"]).returncode == -signal.SIGKILL
    assert server.watts() == FULL_W
    server.edit(2, state="LOCKED")
    bed.set(least_history=9)
    entry = period(bed, rapp)
    assert (entry["holds"], server.watts()) == ({"d2": "LOCKED"}, FULL_W | {"d2": 0})
    assert "--take-over d2" in entry["faults"][0]
    assert start_and_stop(bed)["faults"] == entry["faults"]

    # The session that has the lock might be that of the killed rApp, with its request still open.
    monkeypatch.setattr("iabgym.rapp.control.hold_commands._longest_write_s", lambda settings: 0)
    with server.connect() as other, other.locked(server.target):
        code, out = rapp("--hold", "d2")
        assert (code, "NOT CERTAIN" in out) == (1, True)
    assert rapp("--hold", "d2")[0] == 0
    assert (period(bed, rapp, "--take-over", "all")["faults"], server.watts()["d2"]) == ([], 0)
    rapp("--release", "d2")
    assert (period(bed, rapp, "--take-over", "d2")["faults"], server.watts()) == ([], FULL_W)


@pytest.mark.slow
def test_a_failed_stop_lists_what_it_left_and_a_hold_then_protects_a_lock(bed, server, rapp):
    bed.report()
    with bed.start("--apply") as process:
        bed.wait_for_journal(process)
        with server.connect() as other, other.locked("candidate"):
            process.terminate()
            out = process.stdout.read()
            assert rapp("--hold", "b1")[0] == 0
    assert process.returncode == 1
    assert [radio for radio in RADIOS if f"radio {radio} is left asleep" in out] == ["d2", "b1"]
    server.edit(4, state="LOCKED")
    assert (start_and_stop(bed)["faults"], server.watts()) == ([], FULL_W | {"b1": 0})


@pytest.mark.slow
def test_a_stop_with_a_frozen_server_ends_by_itself_and_names_what_it_left(bed, server):
    def send(name):
        subprocess.run(["pkill", name, "-P", str(server.process.pid), "netconfd"], check=True)

    bed.set(endpoints={"du": server.endpoint | {"timeout_s": 2}})
    bed.report()
    with bed.start("--apply") as process:
        bed.wait_for_journal(process)
        send("-STOP")
        try:
            process.terminate()
            out = process.stdout.read()
        finally:
            send("-CONT")
            server.stop()  # it may still carry out what it was sent
    assert (process.returncode, bed.journal[-1]["mode"]) == (1, "stopping")
    assert [radio for radio in RADIOS if f"radio {radio} is left asleep" in out] == ["d2", "b1"]


@pytest.mark.slow
def test_a_hold_keeps_a_cell_locked_on_a_node_that_is_only_locked(bed, server, rapp):
    bed.set(endpoints={"du": server.endpoint | {"lock_only": True}})
    period(bed, rapp)
    assert rapp("--hold", "b1")[0] == 0
    server.edit(4, state="LOCKED")
    bed.set(controller="bed:broken")
    assert (period(bed, rapp)["mode"], server.watts()) == ("fail-safe", FULL_W | {"b1": 0})
    assert (start_and_stop(bed)["faults"], server.watts()["b1"]) == ([], 0)
    assert rapp("--release", "b1")[0] == 0
    assert (start_and_stop(bed)["holds"], server.watts()) == ({}, FULL_W)


@pytest.mark.slow
def test_its_own_low_power_is_taken_back_after_a_lock_and_an_unlock(bed, server, rapp):
    bed.set(controller="bed:turned_down")
    period(bed, rapp)
    server.edit(3, state="LOCKED")
    assert list(period(bed, rapp)["holds"]) == ["a1"]
    server.edit(3, state="UNLOCKED")
    assert (period(bed, rapp)["holds"], server.watts()["a1"]) == ({}, 0.1)
    assert (start_and_stop(bed)["faults"], server.watts()) == ([], FULL_W)


@pytest.mark.slow
def test_files_with_only_a_header_wake_everything(bed, server, rapp):
    period(bed, rapp)
    for code, power_w in ((0, QUIET_W), (0, QUIET_W), (1, FULL_W)):
        bed.report(awake=())
        assert (rapp("--once", "--apply")[0], server.watts()) == (code, power_w)
    assert "should report" in bed.journal[-1]["faults"][0]


@pytest.mark.slow
def test_after_a_reboot_it_says_why_it_controls_nothing_and_how_to_resume(bed, server, rapp):
    bed.set(controller="bed:turned_down")
    period(bed, rapp)
    saving_w = server.watts()
    server.stop(), server.start()
    bed.set(endpoints={"du": server.endpoint})
    for _ in range(2):
        entry = period(bed, rapp)
        assert (set(entry["holds"]), server.watts()) == (set(RADIOS), FULL_W)
        [fault] = entry["faults"]
    assert rapp(*fault.partition("To resume, use ")[2].partition(",")[0].split())[0] == 0
    assert (period(bed, rapp)["faults"], server.watts()) == ([], saving_w)


class Restarting:
    """A session with a node that restarts on each commit, and whose cell then takes a while."""

    server_capabilities = (":candidate",)

    def __init__(self, radio, disabled_reads):
        self.radio, self.disabled_reads, self.has_committed = radio, disabled_reads, False

    def __getattr__(self, name):
        return lambda *arguments, **keywords: None

    def commit(self):
        self.has_committed = True
        raise ConnectionResetError

    def get_config(self, datastore, filter):
        change = Change(self.radio, None, 6.3 * self.has_committed)
        return SimpleNamespace(data_ele=edit_of([change], lock_only=True))

    def get(self, filter):
        self.disabled_reads -= self.has_committed
        (data := etree.Element("data")).extend(filter)
        data.find(".//{*}operationalState").text = (
            "DISABLED" if self.disabled_reads >= 0 else "ENABLED"
        )
        return SimpleNamespace(data_ele=data)


@pytest.mark.parametrize(("disabled_reads", "fault"), [(3, None), (10**9, "DISABLED")])
def test_it_waits_for_a_node_that_restarts_and_names_a_dead_cell(
    monkeypatch, disabled_reads, fault
):
    endpoint = {"host": "127.0.0.1", "user": "u", "host_key_file": "k", "key_file": "k"}
    endpoint |= {"lock_only": True, "settle_s": 0, "restart_s": 1 if fault else 60}
    sites = [{"id": "s", "donor": True, "radios": [{"id": "r", "endpoint": "du", "cell": 1}]}]
    settings = Settings(sites=sites, endpoints={"du": endpoint}, inbox="in", folder="out")
    [radio], nodes = settings.radios, NetconfNodes(settings)
    node = Restarting(radio, disabled_reads)
    monkeypatch.setattr(manager, "connect", lambda **arguments: node)
    monkeypatch.setattr(Endpoint, "host_key", lambda self: "")
    monkeypatch.setattr("iabgym.rapp.nodes.netconf._POLL_S", 0.01)
    nodes.write([Change(radio, Setting("LOCKED", 6.3), 6.3)])
    assert nodes.read([radio]) == [(("UNLOCKED", 6.3), fault and f"radio r: unlocked, but {fault}")]


@pytest.mark.parametrize(
    ("cell_state", "refused", "fault", "note"),
    [
        ("ACTIVE", (), None, None),
        (None, (), None, None),
        ("IDLE", (), "unlocked, but IDLE", None),
        ("INACTIVE", (), "unlocked, but INACTIVE", None),
        ("IDLE", ("cellState",), None, "du: cellState cannot be read"),
        ("IDLE", ("operationalState",), None, "operationalState and cellState cannot be read"),
    ],
)
def test_a_cell_is_up_only_if_it_is_active(monkeypatch, cell_state, refused, fault, note):
    class Node(Restarting):
        def get(self, filter):
            data = super().get(filter).data_ele
            if any(data.find(f".//{{*}}{leaf}") is not None for leaf in refused):
                raise RPCError(etree.Element("rpc-error"))
            for leaf in data.iterfind(".//{*}cellState"):
                leaf.text = cell_state
            return SimpleNamespace(data_ele=data)

    endpoint = {"host": "127.0.0.1", "user": "u", "host_key_file": "k", "key_file": "k"}
    sites = [{"id": "s", "donor": True, "radios": [{"id": "r", "endpoint": "du", "cell": 1}]}]
    endpoints = {"du": endpoint | {"lock_only": True}}
    settings = Settings(sites=sites, endpoints=endpoints, inbox="in", folder="out")
    node, nodes = Node(settings.radios[0], 0), NetconfNodes(settings)
    node.has_committed = True
    monkeypatch.setattr(manager, "connect", lambda **arguments: node)
    monkeypatch.setattr(Endpoint, "host_key", lambda self: "")
    assert nodes.read(settings.radios)[0].fault == (fault and f"radio r: {fault}")
    assert [note in one for one in nodes.notes] == [True] * bool(note)


@pytest.mark.slow
def test_the_donors_only_awake_radio_is_held_and_locked_without_an_outage(bed, server, rapp):
    assert period(bed, rapp)["confirmed"]["parents"]["a"] == "d1"
    assert "NOT safe to lock yet" in rapp("--hold", "d1")[1]
    assert rapp("--once", "--apply")[0] == 0  # with no new report
    assert server.watts() == QUIET_W | {"d2": 6.3}
    assert [call["parent"] for call in lines(bed.folder / "calls.jsonl") if "site" in call][
        -1
    ] == "d2"
    assert "d1 is safe to lock" in rapp("--hold", "d1")[1]
    server.edit(1, state="LOCKED")
    entry = period(bed, rapp)
    assert (entry["faults"], entry["confirmed"]["parents"]["a"]) == ([], "d2")
    assert server.watts() == QUIET_W | {"d1": 0, "d2": 6.3}


@pytest.mark.slow
def test_a_cell_that_a_relay_may_hang_on_is_not_safe_to_lock(bed, server, rapp):
    def verdict(radio):
        return next(line for line in rapp("--hold", radio)[1].split("\n") if " to lock" in line)

    bed.set(controller="all-on")
    assert "NOT safe" in verdict("d2")  # b's only feeder, before the first period
    period(bed, rapp)
    assert "would lose their path to a donor: b" in verdict("d2")
    rapp("--release", "d2")
    assert period(bed, rapp)["confirmed"]["parents"]["a"] == "d1"

    bed.order(move="sys.exit(1)")
    assert "NOT safe" in verdict("d1")
    for _ in range(2):
        period(bed, rapp)
        assert "NOT safe" in verdict("d1")
    bed.order()
    server.edit(1, state="SHUTTINGDOWN")
    assert period(bed, rapp)["confirmed"]["parents"]["a"] == "d2"
    assert verdict("d1") == "d1 is safe to lock"


class TwoDatastores:
    """A session with a node on which an operator can edit `running` while we edit the candidate."""

    server_capabilities = (":candidate", ":writable-running")

    def __init__(self, radios, locks_before):
        self.radios, self.locks_before, self.locked = radios, locks_before, set()
        self.running = {radio.cell: "UNLOCKED" for radio in radios}
        self.candidate, self.accepted = dict(self.running), False

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            if name == self.locks_before and "running" not in self.locked:
                self.running["2"], self.accepted = "LOCKED", True
            return getattr(type(self), f"_{name}", lambda *_, **__: None)(
                self, *arguments, **keywords
            )

        return call

    def _lock(self, datastore):
        self.locked.add(datastore)

    def _unlock(self, datastore):
        self.locked.remove(datastore)

    def _discard_changes(self):
        self.candidate = dict(self.running)

    def _edit_config(self, edit, **keywords):
        for cell in edit.iterfind(".//{*}NRCellDU"):
            self.candidate[cell.findtext("{*}id")] = cell.findtext(".//{*}administrativeState")

    def _commit(self):
        self.running = dict(self.candidate)

    def _get_config(self, datastore, filter):
        awake = [Change(r, None, getattr(self, datastore)[r.cell] != "LOCKED") for r in self.radios]
        return SimpleNamespace(data_ele=edit_of(awake, lock_only=True))

    def _get(self, filter):
        return SimpleNamespace(data_ele=None)


@pytest.mark.parametrize("locks_before", ["lock", "edit_config", "commit", "unlock"])
def test_a_commit_never_undoes_an_operators_edit_of_running(monkeypatch, locks_before):
    endpoint = {"host": "127.0.0.1", "user": "u", "host_key_file": "k", "key_file": "k"}
    endpoints = {"du": endpoint | {"lock_only": True, "settle_s": 0}}
    radios = [{"id": f"r{cell}", "endpoint": "du", "cell": cell} for cell in (1, 2)]
    sites = [{"id": "s", "donor": True, "radios": radios}]
    settings = Settings(sites=sites, endpoints=endpoints, inbox="in", folder="out")
    node = TwoDatastores(settings.radios, locks_before)
    monkeypatch.setattr(manager, "connect", lambda **arguments: node)
    monkeypatch.setattr(Endpoint, "host_key", lambda self: "")
    NetconfNodes(settings).write([Change(settings.radios[0], Setting("UNLOCKED", 6.3), 0)])
    assert node.running == {"1": "LOCKED", "2": "LOCKED" if node.accepted else "UNLOCKED"}
    assert (node.accepted, node.locked) == (locks_before == "lock", set())


@pytest.mark.slow
def test_a_pending_confirmed_commit_is_named_with_its_cure(bed, server, rapp):
    with server.connect() as operator:
        server.edit(9, milliwatts=5, commit=False)
        operator.commit(confirmed=True, timeout="60")
        fault = period(bed, rapp)["faults"][0]
        assert "cancel-commit" in fault and "discard-changes" not in fault
        operator.commit()
    period(bed, rapp), period(bed, rapp)
    assert server.watts() == QUIET_W
